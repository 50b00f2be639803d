"""Effects on numbers that each recording has besides its curve: lines, and total band power."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_between, check_flag, warn
from .._parallel import Runner
from .._typing import Array
from ..estimators import OLS, Estimator
from ..estimators.registry import method_of
from ..exceptions import DataWarning, SelectionWarning
from ..inference.choice import Inference
from ..inference.planning import bootstrapped
from ..spectral.basis import Labels, Span
from ..spectral.sampling import Sampling
from ..spectral.totals import log_totals
from .analysis import Analysis
from .curves import VARIABLES, table_at
from .labels import level, part_levels, product_index
from .requests import band_contrasts, checked_span, named_spans
from .viewpoints import Viewpoint, time_axis

RESTRICTED = (
    "Total power is not linear in the cepstra, so it was regressed by OLS on all terms: the "
    "restriction of this fit ({}) does not apply to it."
)
FROM_CURVES = (
    "This saved fit does not hold the periodograms, so total power is that of each series' smooth "
    "curve, which is wrong for bands narrower than its detail. Fit the model again."
)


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
    fit, basis, draws = analysis.fit, analysis.stage1.basis, analysis.inference.draws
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
    own = fit.estimator if fit.unbiased and fit.estimator and method_of(fit.estimator) else OLS()
    inference = _regressed(analysis, values.reshape(len(values), -1), own)
    if draws is not None:
        kind = draws.kind if draws.kind != "spectral" else "residual" if draws.pooled else "wild"
        # The fit's own draws seed these, so that they too depend on its seed alone.
        rng = np.random.default_rng(np.frombuffer(draws.values[0].tobytes()[:32], np.uint32))
        inference = bootstrapped(
            inference, len(draws.values), kind, rng, draws.adjust, False, runner
        )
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
