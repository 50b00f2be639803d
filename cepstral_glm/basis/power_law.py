"""The straight line ``offset - exponent log f`` through a curve, as a linear map of it."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .axes import Interval, Span

# A basis that keeps less than this share of a line's slope, or more than its inverse, is too
# coarse for the range: the estimate would be mostly correction. Chosen by judgement.
LEAST_SLOPE_SHARE = 0.5
# Least squares drops directions below this share of the largest singular value: about the root of
# the precision of doubles, so that at least half of the digits remain.
SINGULAR_VALUE_CUTOFF = 1e-8


class TooCoarseError(ValueError):
    """The basis has too little detail for a line over the range."""


@dataclass(frozen=True)
class PowerLaw:
    """The ``weights`` (2, K) that give offset and exponent, and a line's ``coefs`` (K, 2).

    If ``blurred``, the functions are so coarse that what lies below the range reaches into it.
    """

    weights: Array
    coefs: Array
    blurred: bool

    @classmethod
    def of(cls, axis: Interval, pieces: list[Span]) -> "PowerLaw":
        """Fit by least squares over evenly spaced frequencies in some pieces of the axis.

        K functions flatten a line's ends, and so its fitted slope. That is undone: with ``W`` the
        least-squares map and ``L`` the coefficients of the two lines, the weights are
        ``(W L)^-1 W``, so the projection of a power law gives its own exponent. For ``L`` the
        line is continued to an octave below the pieces, and is level from there on.
        """
        freq, widths = np.hstack([axis.nodes(piece) for piece in pieces])
        if len(freq) < 2:
            raise ValueError("No frequencies are left for the 1/f fit.")
        line_of_coefs = _least_squares(power_laws(freq), axis.values(freq), widths)  # W (2, K)
        low, high = pieces[0][0], pieces[-1][1]
        freq, widths = axis.nodes(axis.limits)
        lines = power_laws(np.maximum(freq, low / 2))
        coefs = _least_squares(axis.values(freq), lines, widths)  # L (K, 2)
        recovered = line_of_coefs @ coefs  # the identity, if the functions could draw a line
        slope_share = recovered[1, 1]
        if not LEAST_SLOPE_SHARE < slope_share < 1 / LEAST_SLOPE_SHARE:
            is_whole_range = low <= axis.lowest and high >= axis.limits[1]
            remedy = "Give" if is_whole_range else "Widen that range, or give"
            raise TooCoarseError(
                f"K = {axis.size} coefficients are too few for a 1/f fit from {low:g} to "
                f"{high:g} {axis.unit}. {remedy} a finer resolution."
            )
        edges = axis.grid(axis.size + 1)
        cell_width = np.interp(low, edges[:-1], np.diff(edges))
        # The range starts within two cells of zero, so that power from below it reaches in.
        blurred = bool(axis.limits[0] < low < 2 * cell_width)
        return cls(np.linalg.solve(recovered, line_of_coefs), coefs, blurred)


def power_laws(freq: Array) -> Array:
    """Return the columns 1 and ``-log f`` (F, 2) at ``freq`` (F,)."""
    return np.column_stack([np.ones(len(freq)), -np.log(freq)])


def _least_squares(x: Array, y: Array, weights: Array) -> Array:
    """Return the coefficients (a, b) of ``y`` (F, b) on ``x`` (F, a), with ``weights`` (F,)."""
    root = np.sqrt(weights)[:, None]
    return np.linalg.lstsq(x * root, y * root, rcond=SINGULAR_VALUE_CUTOFF)[0]
