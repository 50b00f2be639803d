"""Effects on numbers that each recording has besides its curve: lines, and the power in bands."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_flag, listing, warn
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Interval, Span
from ...exceptions import DataWarning, SelectionWarning
from ...summaries import band_means
from ...summaries.effects import statistics
from ...summaries.lines import line_values
from ...summaries.total_power import log_band_power
from ..analysis import Analysis
from ..requests import band_contrasts, checked_span, named_spans
from ..slices import Slice, time_axis
from . import curves
from .labels import level, part_levels, product_index
from .values import effects_on

RESTRICTION_IGNORED = (
    "Total power is not linear in the cepstra, so it was regressed by OLS on all terms. The "
    "reduction or selection that this fit's method ({}) makes does not apply to it."
)
TOTAL_FROM_CURVES = (
    "This saved fit does not hold the periodograms, so total power is that of each series' smooth "
    "curve, which is wrong for bands narrower than its detail. Fit the model again."
)
BAND_EXTRAPOLATED = (
    "Most of the band {} lies below {:.3g} {}, the slowest cycle that fits into a window or a "
    "series, so its effect is extrapolated. Give a longer window=, or use longer recordings."
)
BAND_TOO_SLOW = (
    "Most of the band {} lies below {:.3g} {}, the slowest cycle that fits into a window or a "
    "series, so most of its total power is not measured. Gaps shorten the windows. Give a longer "
    "window=, or use longer recordings."
)
BAND_BLURRED = (
    "The band {} is narrower than the {:.3g} {} that these curves resolve, so its effect is mixed "
    "with that at neighbouring frequencies. power='total' uses the observed spectra instead."
)


def line_effects(
    analysis: Analysis, alpha: float, scale: str, above_background: bool
) -> pd.DataFrame:
    """Tabulate the effects on each line's value, from OLS with the fit's kind of errors."""
    lines, basis = analysis.stage1.lines, analysis.stage1.basis
    check_flag("above_background", above_background)
    if above_background:
        basis.quantity.require_power("above_background=True")
    others = [level(axis.coefficient_dim, axis.coefficient_labels) for axis in basis.others]
    levels = [*others, level(basis.main.dim, np.empty(0) if lines is None else lines.freq)]
    if lines is None:
        basis.quantity.scale(scale, effect=True)
        check_between("alpha", alpha, 0, 1)
        index = product_index([analysis.columns, *levels])
        columns = statistics(analysis.question.is_family)
        return pd.DataFrame(np.empty((0, len(columns))), index, columns)
    return effects_on(analysis, line_values(lines, above_background), levels, alpha, scale, None)


def band_effects(
    analysis: Analysis,
    bands: Any,
    contrasts: Any,
    alpha: float,
    scale: str,
    times: Any,
    view: Slice,
    runner: Runner,
) -> pd.DataFrame:
    """Return effects on band means: of the curves, or where those are too smooth, as observed."""
    stage1, inference = analysis.stage1, analysis.inference
    axis = stage1.basis.main
    spans = named_spans("bands", bands, axis)
    if extrapolated := band_means.extrapolated_bands(axis, spans):
        message = BAND_EXTRAPOLATED.format(listing(extrapolated), axis.lowest, axis.unit)
        warn(message, SelectionWarning)
    narrow = band_means.narrow_bands(axis, spans)
    missed = band_means.missed_by_curves(stage1, narrow)
    if missed is None or not band_means.allows_observed_means(inference):
        question = analysis.question
        rows = question.rows[[i != question.intercept for i in range(len(question.rows))]]
        if blurred := band_means.blurred_bands(inference, rows, narrow, missed):
            message = BAND_BLURRED.format(listing(blurred), axis.resolution, axis.unit)
            warn(message, SelectionWarning)
        return curves.bands(analysis, bands, contrasts, alpha, scale, times, view)

    if times is not None:
        time_axis(stage1.basis, "times")  # refuses times= for a fit without an axis of time
    shown = view(stage1.basis)
    means = band_means.corrected_means(stage1, shown.main, spans, list(narrow), missed)
    names, weights = band_contrasts(list(spans), contrasts)
    levels = [*part_levels(shown), level("band", names)]
    table = effects_on(analysis, means @ weights.T, levels, alpha, scale, runner)
    table.attrs["observed"] = list(narrow)
    return table


def total_effects(
    analysis: Analysis,
    bands: Any,
    contrasts: Any,
    alpha: float,
    scale: str,
    times: Any,
    view: Slice,
    runner: Runner,
) -> pd.DataFrame:
    """Tabulate the effects on the log of total power in bands, and on its ratios."""
    fit, basis = analysis.fit, analysis.stage1.basis
    basis.quantity.require_power("power='total'")
    view(basis)  # checks the baseline and the reference
    if view.relative not in (None, "mean"):
        raise ValueError("With power='total', relative must be 'mean', for a share of all power.")
    spans = named_spans("bands", bands, basis.main)
    warn_if_too_slow(basis.main, spans)
    names, weights = band_contrasts(list(spans), contrasts)
    levels = [level("band", names)]
    periods: list[Span | None] = [None]
    if times is not None:
        named_periods = named_spans("times", times, time_axis(basis, "times"))
        periods = list(named_periods.values())
        levels.insert(0, level("time", named_periods))

    def log_power_in(period: Span | None) -> Array:
        """Return the values (N, parts, names) of the bands and of their contrasts."""
        as_share = view.relative == "mean"
        return log_band_power(analysis.study, analysis.stage1, spans, period, as_share) @ weights.T

    values = np.stack([log_power_in(period) for period in periods], axis=2)
    if view.baseline is not None:
        baseline = checked_span("baseline", view.baseline, time_axis(basis, "baseline"))
        values -= log_power_in(baseline)[:, :, None]
    table = effects_on(analysis, values, [*part_levels(basis), *levels], alpha, scale, runner)
    if analysis.stage1.pieces is None:
        warn(TOTAL_FROM_CURVES, DataWarning)
    if not fit.unbiased:
        table.attrs["note"] = RESTRICTION_IGNORED.format(fit.title)
        warn(table.attrs["note"], SelectionWarning)
    return table


def warn_if_too_slow(axis: Interval, bands: dict[str, Span]) -> None:
    """Warn of bands whose power is mostly lost with each window's straight line."""
    if slow := [name for name, (low, high) in bands.items() if (low + high) / 2 < axis.lowest]:
        warn(BAND_TOO_SLOW.format(listing(slow), axis.lowest, axis.unit), SelectionWarning)
