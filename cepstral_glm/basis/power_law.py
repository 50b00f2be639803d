"""The straight line ``offset - exponent log f`` through a curve, as a linear map of it."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .axes import Interval, Span

# A basis that keeps less than this share of a line's slope, or more than its inverse, is too
# coarse for the range: the estimate would be mostly correction.
LEAST_KEPT = 0.5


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
            raise ValueError("No frequencies are left to fit the 1/f line to.")
        fitted = _least_squares(power_laws(freq), axis.values(freq), widths)
        freq, widths = axis.nodes(axis.limits)
        lines = power_laws(np.maximum(freq, pieces[0][0] / 2))
        coefs = _least_squares(axis.values(freq), lines, widths)
        kept = fitted @ coefs
        if not LEAST_KEPT < kept[1, 1] < 1 / LEAST_KEPT:
            raise TooCoarseError(
                f"K = {axis.size} coefficients are too few for a 1/f line from {pieces[0][0]:g} to "
                f"{pieces[-1][1]:g} {axis.unit}. Widen that range, or give a finer resolution."
            )
        low, cells = pieces[0][0], axis.grid(axis.size + 1)
        detail = np.interp(low, cells[:-1], np.diff(cells))
        return cls(np.linalg.solve(kept, fitted), coefs, bool(axis.limits[0] < low < 2 * detail))


def power_laws(freq: Array) -> Array:
    """Return the columns 1 and ``-log f``."""
    return np.column_stack([np.ones(len(freq)), -np.log(freq)])


def _least_squares(x: Array, y: Array, weights: Array) -> Array:
    root = np.sqrt(weights)[:, None]
    return np.linalg.lstsq(x * root, y * root, rcond=1e-8)[0]
