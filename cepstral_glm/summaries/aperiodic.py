"""The 1/f background: a straight line through each recording's curve, or a curve with a knee.

``ranges`` are the spans of frequency that it is fitted over, in rising order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import warn
from .._typing import Array
from ..basis.axes import Basis, Span, remainder
from ..basis.power_law import PowerLaw, TooCoarseError
from ..cepstra.value import Cepstra, side_by_side
from ..estimators import OLS
from ..exceptions import SelectionWarning
from ..inference.core import Inference
from ..inputs.study import Study
from ..spectra.value import mean_by_owner
from .observed import LogSpectra, log_spectra, piece_spectra
from .regions import of_sides
from .shapes.knee import GREATEST_EXPONENT, LEAST_EXPONENT, fit_knees, has_part
from .shapes.misfit import LEAST_CELLS, Misfit, find_misfit

FINER_CURVES = (
    "This fit's curves are too coarse for the 1/f fit, which was therefore made from finer curves, "
    "fitted by plain OLS."
)


@dataclass(frozen=True)
class Knees:
    """Each recording's offset, exponent and log knee, as ``values`` (N, parts, 3).

    The knee was sought in a ``span``, and the exponent between two ``exponents``. ``outside``
    (N, parts) marks those that lie at such a limit. ``measured`` (parts,) marks the parts that any
    recording has, and ``misfit`` says how their mean spectra depart from the curve, if they do.
    """

    values: Array
    outside: Array
    measured: Array
    misfit: Misfit | None
    span: Span
    exponents: Span = LEAST_EXPONENT, GREATEST_EXPONENT


def fine_enough(
    inference: Inference, line_in: Callable[[Basis], PowerLaw]
) -> tuple[Inference, PowerLaw]:
    """Return a regression whose curves are fine enough for the line, and the line in its basis."""
    stage1 = inference.stage1
    try:
        return inference, line_in(inference.uncertainty.basis)
    except TooCoarseError:
        if stage1.detail is None:
            raise
    # Nearly flat spectra get a small K, but have a 1/f line all the same.
    basis = stage1.basis.resized(stage1.detail[0].size)
    finer = inference.of_values(side_by_side(stage1.detail), basis, OLS())
    if inference.fit.title != OLS.name or inference.draws is not None:
        warn(FINER_CURVES, SelectionWarning)
    return finer, line_in(finer.uncertainty.basis)


def line_parameters(inference: Inference, line: PowerLaw) -> Array:
    """Return each recording's offset and exponent (N, parts, 2), of its mean over any time."""
    basis, values = inference.uncertainty.basis, inference.stage1.values
    coefs = basis.adopt(values).reshape(len(values), basis.parts, -1)
    weights = line.weights
    for axis in reversed(basis.part.others):
        weights = np.kron(axis.mean(), weights)
    return np.asarray(coefs @ weights.T)


def line_misfit(study: Study, stage1: Cepstra, ranges: Sequence[Span]) -> Misfit | None:
    """Return how the mean spectra depart from a straight line, if they are known and do."""
    holds_spectra = stage1.observed is not None or stage1.pieces is not None
    if not holds_spectra or stage1.basis.part.others or not _are_spectra(stage1.basis):
        return None
    return find_misfit(_within(log_spectra(study, stage1, "A 1/f fit"), ranges), False)


def measure_knees(study: Study, stage1: Cepstra, ranges: Sequence[Span]) -> Knees:
    """Fit a curve with a knee to each piece of each recording, and average over the pieces."""
    spectra = _within(log_spectra(study, stage1, "knee=True"), ranges)
    if len(spectra.freq) < LEAST_CELLS:
        raise ValueError(
            f"A knee needs at least {LEAST_CELLS} observed frequencies, and freq_range and exclude "
            f"leave {len(spectra.freq)}. Widen the range, or leave out less."
        )
    span = max(spectra.edges[0, 0], ranges[0][0]), min(spectra.edges[1, -1], ranges[-1][1])

    def measure(sides: Cepstra) -> Array:
        """Return the mean parameters of each recording's pieces, and if most are at a limit."""
        pieces = _within(piece_spectra(study, sides, "knee=True"), ranges)
        assert pieces.owners is not None
        parameters, at_limit = fit_knees(pieces, span)
        at_limit = np.where(np.isnan(parameters[..., 0]), np.nan, at_limit)
        mostly = mean_by_owner(at_limit, pieces.owners) > 0.5
        return np.dstack([mean_by_owner(parameters, pieces.owners), mostly])

    measured = of_sides(stage1, measure)
    values, outside = measured[..., :-1], np.abs(measured[..., -1]) > 0
    misfit = find_misfit(spectra, True) if _are_spectra(stage1.basis) else None
    return Knees(values, outside, np.asarray(has_part(spectra).any(axis=0)), misfit, span)


def _are_spectra(basis: Basis) -> bool:
    """Say whether all parts are spectra; a contrast of channels need not follow a 1/f curve."""
    return "density" in basis.quantity.scales


def _within(spectra: LogSpectra, ranges: Sequence[Span]) -> LogSpectra:
    """Keep the cells whose centres lie between the ends of ``ranges``, and that avoid its gaps."""
    span: Span = ranges[0][0], ranges[-1][1]
    inside = (spectra.freq >= span[0]) & (spectra.freq <= span[1]) & (spectra.edges[0] > 0)
    return spectra.take(inside).without(remainder(span, tuple(ranges)))
