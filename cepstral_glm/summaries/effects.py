"""The numbers in a table of effects: on a fit's curves, or on values that each recording has."""

import numpy as np

from .._kronecker import Kronecker
from .._parallel import Runner
from .._typing import Array
from ..inference.core import Inference
from .effect_sizes import standardized
from .regression import ValueRegression, estimable_columns

STATISTICS = ("estimate", "se", "lower", "upper", "pvalue", "pvalue_adj")


def statistics(adjust: bool) -> list[str]:
    """Name the S statistics of an effect; the last is there only if p-values are adjusted."""
    return list(STATISTICS if adjust else STATISTICS[:-1])


def effects_at(
    inference: Inference, rows: Array, at: Kronecker, alpha: float, scale: str, adjust: bool
) -> Array:
    """Return the ``statistics`` (S, m, F) of design ``rows`` (m, Q), at the F values of ``at``.

    To ``adjust`` is to add p-values that hold for all the values of a row.
    """
    uncertainty = inference.uncertainty
    shown = uncertainty.basis.quantity.scale(scale, effect=True)
    values = uncertainty.intervals(rows, at, alpha, False)
    values = standardized(values, inference, at) if scale == "sd" else shown.intervals(values)
    pvalues = inference.pvalues(rows, at)
    if not adjust:
        return np.array([*values, pvalues])
    adjusted = [inference.adjusted(row, at, p) for row, p in zip(rows, pvalues, strict=True)]
    return np.array([*values, pvalues, adjusted])


def effects_on_values(
    fitted: Inference,
    rows: Array,
    values: Array,
    alpha: float,
    scale: str,
    adjust: bool,
    runner: Runner | None,
) -> Array:
    """Regress ``values`` (N, M) on the design; return the ``statistics`` (S, m, M) of ``rows``.

    NaN leaves a recording out of that value's regression, and a value that too few recordings have
    gets NaN. Without a ``runner`` it is plain OLS, whatever the fit's method and bootstrap.
    """
    effects = np.full((len(statistics(adjust)), len(rows), values.shape[1]), np.nan)
    estimable = estimable_columns(fitted, values)
    if not estimable.any():
        return effects
    if runner is None:
        regression = ValueRegression.by_ols(fitted, values[:, estimable])
    else:
        regression = ValueRegression.as_fitted(fitted, values[:, estimable], runner)
    inference, at = regression.inference, regression.at
    effects[..., estimable] = effects_at(inference, rows, at, alpha, scale, adjust)
    return effects
