"""Effects on numbers that each recording has besides its curve: lines, and the power in bands."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_flag, listing, warn
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Interval, Labels, Span
from ...estimators import OLS, Estimator
from ...estimators.registry import method_of
from ...exceptions import DataWarning, SelectionWarning
from ...inference.bootstrapping import bootstrapped
from ...inference.choice import Inference
from ...spectral.periodogram.sampling import Sampling
from ...summaries.total_power import log_totals
from ..analysis import Analysis
from ..requests import band_contrasts, checked_span, named_spans
from ..slices import Viewpoint, time_axis
from . import curves
from .curves import VARIABLES, table_at
from .labels import level, part_levels, product_index

RESTRICTED = (
    "Total power is not linear in the cepstra, so it was regressed by OLS on all terms: the "
    "restriction of this fit ({}) does not apply to it."
)
FROM_CURVES = (
    "This saved fit does not hold the periodograms, so total power is that of each series' smooth "
    "curve, which is wrong for bands narrower than its detail. Fit the model again."
)
UNSEEN = (
    "Most of the band {} lies below {:.3g} {}, the slowest cycle that fits into a window or a "
    "series, so its effect is extrapolated. Give a longer window=, or use longer recordings."
)
BLURRED = (
    "The band {} is narrower than the {:.3g} {} that these curves resolve, so its effect is mixed "
    "with that of its neighbours. power='total' uses the observed spectra instead."
)
# Chance gives a smooth effect that warning in this share of the calls.
BLUR_LEVEL = 0.01
# A level, a tilt and a bend say that the study has no detail, so no band is too fine for them.
FEWEST_WITH_DETAIL = 4


def line_effects(
    analysis: Analysis, alpha: float, scale: str, above_background: bool
) -> pd.DataFrame:
    """Regress each line's value on the design, by OLS with the fit's kind of errors."""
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
        return pd.DataFrame(np.empty((0, 5)), index, [*VARIABLES, "pvalue"])
    values = lines.above_background if above_background else lines.values
    if values is None:
        raise ValueError(
            "This saved fit does not hold the lines' backgrounds; fit the model again."
        )
    return _table(analysis, _regressed(analysis, values, OLS()), levels, alpha, scale)


def band_effects(
    analysis: Analysis,
    bands: Any,
    contrasts: Any,
    alpha: float,
    scale: str,
    times: Any,
    view: Viewpoint,
    runner: Runner,
) -> pd.DataFrame:
    """Return effects on band means: of the curves, or where those are too smooth, as observed."""
    stage1 = analysis.stage1
    axis, spans = stage1.basis.main, named_spans("bands", bands, stage1.basis.main)
    if unseen := [name for name, span in spans.items() if sum(span) / 2 < axis.lowest / 2]:
        warn(UNSEEN.format(listing(unseen), axis.lowest, axis.unit), SelectionWarning)
    fine = [name for name in spans if name not in unseen and _cells_in(axis, spans[name]) < 1]
    missed = _missed_by_curves(analysis, [spans[name] for name in fine]) if fine else None
    is_default = stage1.coarse_k is not None and stage1.diagnostics.criterion in ("auto", None)
    if missed is None or not (is_default and analysis.fit.unbiased):
        if blurred := _blurred(analysis, {name: spans[name] for name in fine}, missed):
            warn(BLURRED.format(listing(blurred), axis.resolution, axis.unit), SelectionWarning)
        return curves.bands(analysis, bands, contrasts, alpha, scale, times, view)

    if times is not None:
        time_axis(stage1.basis, "times")
    shown = view(stage1.basis)
    coefs = stage1.values.reshape(len(stage1.values), stage1.basis.parts, -1)
    means = coefs @ np.transpose([shown.main.mean(span) for span in spans.values()])
    means[..., [list(spans).index(name) for name in fine]] += missed
    names, weights = band_contrasts(list(spans), contrasts)
    inference = _regressed_as_fitted(analysis, (means @ weights.T).reshape(len(means), -1), runner)
    table = _table(analysis, inference, [*part_levels(shown), level("band", names)], alpha, scale)
    table.attrs["observed"] = fine
    return table


def _cells_in(axis: Interval, span: Span) -> float:
    """Return how many of the axis' K cells of resolution a span holds."""
    return float(np.ptp(np.interp(span, axis.grid(axis.size + 1), np.arange(axis.size + 1)))) + 1e-9


def _missed_by_curves(analysis: Analysis, spans: list[Span]) -> Array | None:
    """Return each recording's observed mean less its curve's (N, parts, spans), if it is known."""
    stage1 = analysis.stage1
    if stage1.observed is None:
        return None
    observed, axis = stage1.observed, stage1.basis.main
    overlaps = np.array([np.ptp(np.clip(observed.edges, *span), axis=0) for span in spans])
    if not overlaps.any(axis=1).all():
        return None
    coefs = stage1.values.reshape(len(stage1.values), stage1.basis.parts, -1)
    of_curves = coefs @ np.transpose([axis.mean(span) for span in spans])
    return observed.by_part @ (overlaps / overlaps.sum(axis=1, keepdims=True)).T - of_curves


def _blurred(analysis: Analysis, fine: Mapping[str, Span], missed: Array | None) -> list[str]:
    """Name the ``fine`` bands whose effects the curves get wrong, or may."""
    axis, slopes = analysis.stage1.basis.main, analysis.study.design.slopes
    if missed is None:
        is_flat = axis.size < FEWEST_WITH_DETAIL
        return [name for name in fine if not is_flat and _cells_in(axis, fine[name]) < 0.5]
    if analysis.fit.ols is None or not len(slopes):
        return []
    inference = _regressed(analysis, missed.reshape(len(missed), -1), OLS())
    rows = np.eye(len(analysis.columns))[slopes]
    pvalues = inference.pvalues(rows, inference.stage1.basis.identity()).reshape(-1, len(fine))
    wrong = np.fmin.reduce(pvalues, axis=0) < BLUR_LEVEL / pvalues.size
    return [name for name, is_wrong in zip(fine, wrong, strict=True) if is_wrong]


def total_effects(
    analysis: Analysis,
    bands: Any,
    contrasts: Any,
    alpha: float,
    scale: str,
    times: Any,
    view: Viewpoint,
    runner: Runner,
) -> pd.DataFrame:
    """Regress the log of each recording's total power in bands, and its ratios."""
    fit, basis = analysis.fit, analysis.stage1.basis
    basis.quantity.require_power("power='total'")
    view(basis)
    if view.relative not in (None, "mean"):
        raise ValueError("With power='total', relative must be 'mean', for a share of all power.")
    spans = named_spans("bands", bands, basis.main)
    names, weights = band_contrasts(list(spans), contrasts)
    levels = [level("band", names)]
    periods: list[tuple[Span, ...]] = [tuple(axis.limits for axis in basis.part.others)]  # type: ignore[attr-defined]
    if times is not None:
        named = named_spans("times", times, time_axis(basis, "times"))
        periods, levels = [(span,) for span in named.values()], [level("time", named), *levels]

    def totals(period: tuple[Span, ...]) -> Array:
        found = _totals(analysis, spans, period)
        if view.relative is not None:
            found -= _totals(analysis, {"all": basis.main.limits}, period)
        return found @ weights.T

    values = np.stack([totals(period) for period in periods], axis=2)
    if view.baseline is not None:
        values -= totals((checked_span("baseline", view.baseline, time_axis(basis, "baseline")),))[
            :, :, None
        ]
    inference = _regressed_as_fitted(analysis, values.reshape(len(values), -1), runner)
    table = _table(analysis, inference, [*part_levels(basis), *levels], alpha, scale)
    if analysis.stage1.power is None:
        warn(FROM_CURVES, DataWarning)
    if not fit.unbiased:
        table.attrs["note"] = RESTRICTED.format(fit.title)
        warn(table.attrs["note"], SelectionWarning)
    return table


def _totals(analysis: Analysis, spans: Mapping[str, Span], period: tuple[Span, ...]) -> Array:
    """Return the log of the variance (N, parts, bands) that each band holds."""
    study, found = analysis.study, []
    sampling = Sampling.of(study.shapes)
    seconds, repeats, table = sampling.periods / study.fs, sampling.repeats, analysis.stage1.power
    if table is not None and table.repeats is not None:
        seconds, repeats = np.full(len(seconds), table.duration), table.repeats
    for name, span in spans.items():
        try:
            found.append(log_totals(analysis.stage1, (*period, span), seconds, repeats))
        except ValueError as error:
            raise ValueError(f"Band {name!r}: {error}") from None
    return np.dstack(found) + np.log(2 / study.fs)


def _regressed_as_fitted(analysis: Analysis, values: Array, runner: Runner) -> Inference:
    """Regress values (N, any) by the fit's method if that is unbiased, with its kind of draws."""
    fit, draws = analysis.fit, analysis.inference.draws
    own = fit.estimator if fit.unbiased and fit.estimator and method_of(fit.estimator) else OLS()
    inference = _regressed(analysis, values, own)
    if draws is None:
        return inference
    kind = draws.kind if draws.kind != "spectral" else "residual" if draws.pooled else "wild"
    # The fit's own draws seed these, so that they too depend on its seed alone.
    rng = np.random.default_rng(np.frombuffer(draws.values[0].tobytes()[:32], np.uint32))
    return bootstrapped(inference, len(draws.values), kind, rng, draws.adjust, False, runner)


def _regressed(analysis: Analysis, values: Array, estimator: Estimator) -> Inference:
    """Fit each column of ``values`` by itself, as a part with a single coefficient."""
    basis, count = analysis.stage1.basis, values.shape[1]
    others = (Labels("value", tuple(range(count))),) * (count > 1)
    basis = replace(basis, main=replace(basis.main, size=1), others=others)
    return analysis.inference.of_values(values, basis, estimator)


def _table(
    analysis: Analysis, inference: Inference, levels: list[pd.Index], alpha: float, scale: str
) -> pd.DataFrame:
    at, adjust = inference.stage1.basis.identity(), bool(analysis.basis.others)
    return table_at(replace(analysis, inference=inference), at, levels, alpha, scale, adjust)
