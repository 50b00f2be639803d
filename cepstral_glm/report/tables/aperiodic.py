"""Effects on the 1/f background: a straight line through the curves, or a curve with a knee."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_flag, listing, warn
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis, Span, remainder
from ...basis.power_law import PowerLaw, TooCoarseError
from ...cepstra.value import Cepstra
from ...exceptions import DataWarning, SelectionWarning
from ...spectra.value import mean_by_owner
from ...summaries.observed import LogSpectra, log_spectra, piece_spectra
from ...summaries.regions import of_sides
from ...summaries.regression import is_plain_ols, regress_finer_curves
from ...summaries.shapes.knee import GREATEST_EXPONENT, LEAST_EXPONENT, fit_knees, has_part
from ...summaries.shapes.misfit import LEAST_CELLS, Misfit, find_misfit
from ..analysis import Analysis
from ..slices import AS_FITTED, Slice, line_pieces, power_law, time_axis
from .curves import linear_table, warn_if_blurred
from .labels import level, part_levels, product_index
from .values import effects_on

LINE_NAMES = ("offset", "exponent")
KNEE_NAMES = (*LINE_NAMES, "knee")

FINER_CURVES = "This fit's curves are too coarse for the line, so plain OLS fitted finer ones."
NO_KNEE = (
    "The mean spectrum shows no knee from {:.3g} to {:.3g} {}{}. Use knee=False, or, if the "
    "spectrum levels off outside that range, widen freq_range."
)
KNEES_OUTSIDE = (
    "{} of {} recordings ({}) show no knee between {:.3g} and {:.3g} {} with an exponent between "
    "{:g} and {:g}{}. They are kept with values at those limits, since leaving them out would bias "
    "the effects. If they are many, effects are understated. Noise does this to short recordings, "
    "and so does a knee outside freq_range, or a filter's edge inside it."
)
RESTRICTION_IGNORED = (
    "A knee is not linear in the cepstra, so it was regressed by OLS on all terms: the "
    "restriction of this fit ({}) does not apply to it."
)


def effects(
    analysis: Analysis,
    freq_range: Any,
    exclude: Any,
    knee: bool,
    alpha: float,
    times: Any,
    view: Slice,
    runner: Runner,
) -> pd.DataFrame:
    """Return effects on the offset and the exponent, and with a ``knee`` on its log frequency."""
    check_flag("knee", knee)
    check_between("alpha", alpha, 0, 1)
    basis = view(analysis.basis)
    if times is not None:
        time_axis(basis, "times")  # refuses times= for a fit without an axis of time
    if not knee:
        analysis, line = _line(analysis, freq_range, exclude, view)
        names = level("parameter", LINE_NAMES)
        return linear_table(
            analysis, view(analysis.basis), line.weights, names, alpha, "log", times
        )

    values, outside = _knees(analysis, freq_range, exclude)
    levels = [*part_levels(basis), level("parameter", KNEE_NAMES)]
    table = effects_on(analysis, values, levels, alpha, "log", runner)
    table.attrs["knee_outside"] = int(outside.any(axis=1).sum())
    if not analysis.fit.unbiased:
        table.attrs["note"] = RESTRICTION_IGNORED.format(analysis.fit.title)
        warn(table.attrs["note"], SelectionWarning)
    return table


def per_recording(
    analysis: Analysis, freq_range: Any = None, exclude: Any = (), knee: bool = False
) -> tuple[list[str], Array]:
    """Return the parameters' names, and the values (N, parts, names) that ``effects`` is about.

    If spectra vary in time, the line is that of their mean over it.
    """
    check_flag("knee", knee)
    if knee:
        return list(KNEE_NAMES), _knees(analysis, freq_range, exclude)[0]
    analysis, line = _line(analysis, freq_range, exclude, AS_FITTED)
    basis, stage1 = analysis.basis, analysis.stage1
    coefs = basis.adopt(stage1.values).reshape(len(stage1.values), basis.parts, -1)
    weights = line.weights
    for axis in reversed(basis.part.others):
        weights = np.kron(axis.mean(), weights)
    return list(LINE_NAMES), coefs @ weights.T


def _line(
    analysis: Analysis, freq_range: Any, exclude: Any, view: Slice
) -> tuple[Analysis, PowerLaw]:
    """Return an analysis whose curves are fine enough for the line, and the line."""
    try:
        line = power_law(view(analysis.basis), freq_range, exclude)
    except TooCoarseError:
        # Nearly flat spectra get a small K, but have a 1/f line all the same.
        finer = regress_finer_curves(analysis.inference)
        if finer is None:
            raise
        if not is_plain_ols(analysis.inference):
            warn(FINER_CURVES, SelectionWarning)
        return _line(replace(analysis, inference=finer), freq_range, exclude, view)
    warn_if_blurred(analysis, line)
    stage1 = analysis.stage1
    holds_spectra = stage1.observed is not None or stage1.pieces is not None
    if holds_spectra and not stage1.basis.part.others and _are_spectra(stage1.basis):
        spectra = log_spectra(analysis.study, stage1, "A 1/f line")
        ranges = line_pieces(stage1.basis, freq_range, exclude)
        _warn_of_misfit(stage1.basis, _within(spectra, ranges), with_knee=False)
    return analysis, line


def _knees(analysis: Analysis, freq_range: Any, exclude: Any) -> tuple[Array, Array]:
    """Return the parameters (N, parts, 3), and which show no knee in the range (N, parts)."""
    basis = analysis.stage1.basis
    ranges = line_pieces(basis, freq_range, exclude)
    spectra = _within(log_spectra(analysis.study, analysis.stage1, "knee=True"), ranges)
    if len(spectra.freq) < LEAST_CELLS:
        raise ValueError(
            f"A knee needs at least {LEAST_CELLS} observed frequencies, and freq_range and exclude "
            f"leave {len(spectra.freq)}. Widen the range, or leave out less."
        )
    span = max(spectra.edges[0, 0], ranges[0][0]), min(spectra.edges[1, -1], ranges[-1][1])

    def measure(stage1: Cepstra) -> Array:
        """Return the mean parameters of each recording's pieces, and if most are at a limit."""
        pieces = _within(piece_spectra(analysis.study, stage1, "knee=True"), ranges)
        assert pieces.owners is not None
        parameters, at_limit = fit_knees(pieces, span)
        at_limit = np.where(np.isnan(parameters[..., 0]), np.nan, at_limit)
        mostly = mean_by_owner(at_limit, pieces.owners) > 0.5
        return np.dstack([mean_by_owner(parameters, pieces.owners), mostly])

    measured = of_sides(analysis.stage1, measure)
    values, outside = measured[..., :-1], np.abs(measured[..., -1]) > 0
    if _are_spectra(basis):
        _warn_of_misfit(basis, spectra, with_knee=True)

    has_knee = np.isfinite(values[..., 0]).any(axis=0)
    if not has_knee.any():
        raise ValueError(NO_KNEE.format(*span, basis.main.unit, ""))
    if len(without := np.flatnonzero(has_part(spectra).any(axis=0) & ~has_knee)):
        where = f"{_in_parts(basis, without)}, where the values are therefore NaN"
        warn(NO_KNEE.format(*span, basis.main.unit, where), DataWarning)

    if outside.any():
        labels = analysis.study.labels[outside.any(axis=1)]
        where = _in_parts(basis, np.flatnonzero(outside.any(axis=0)))
        counts = len(labels), len(outside), listing(labels, 5)
        limits = *span, basis.main.unit, LEAST_EXPONENT, GREATEST_EXPONENT
        warn(KNEES_OUTSIDE.format(*counts, *limits, where), DataWarning)
    return values, outside


def _are_spectra(basis: Basis) -> bool:
    """Say whether all parts are spectra; a contrast of channels need not follow a 1/f curve."""
    return "density" in basis.quantity.scales


def _within(spectra: LogSpectra, ranges: Sequence[Span]) -> LogSpectra:
    """Keep the cells whose centres lie between the ends of ``ranges``, and that avoid its gaps."""
    span: Span = ranges[0][0], ranges[-1][1]
    inside = (spectra.freq >= span[0]) & (spectra.freq <= span[1]) & (spectra.edges[0] > 0)
    return spectra.take(inside).without(remainder(span, tuple(ranges)))


def _warn_of_misfit(basis: Basis, spectra: LogSpectra, with_knee: bool) -> None:
    misfit = find_misfit(spectra, with_knee)
    if misfit is None:
        return
    curve = "A 1/f curve with a knee" if with_knee else "A straight 1/f line"
    subject = "It"
    if len(misfit.parts) > 1:
        subject = f"At worst,{_in_parts(basis, misfit.parts[:1])}, it"
    warn(
        f"{curve} does not fit the mean spectrum{_in_parts(basis, misfit.parts)}, so other changes "
        f"can read as one in the exponent. {subject} is off by {misfit.size:.2f} in log power "
        f"(root mean square). {_advice(misfit, basis.main.unit, with_knee)}",
        SelectionWarning,
    )


def _advice(misfit: Misfit, unit: str, with_knee: bool) -> str:
    """Say what would make the curve fit."""
    remedies = []
    if misfit.peak is not None:
        low, high = misfit.peak
        remedies.append(f"There is a peak: add ({low:.3g}, {high:.3g}) to exclude.")
    if misfit.knee is not None and not with_knee:
        remedies.append(
            f"The spectrum levels off below about {misfit.knee:.2g} {unit}: use "
            "aperiodic(knee=True)."
        )
    return " ".join(remedies) or (
        f"It departs most at {misfit.worst:.3g} {unit}, and neither a knee nor one peak explains "
        "it. Look at plot_spectra(), add every peak to exclude, and keep freq_range clear of any "
        "floor of noise or filter's edge."
    )


def _in_parts(basis: Basis, parts: Any) -> str:
    """Name some channels, as in " in channel Fz, Cz"; nothing if the fit has none."""
    levels = part_levels(basis)
    if not levels:
        return ""
    return f" in {levels[0].name} {listing(product_index(levels)[parts], 5)}"
