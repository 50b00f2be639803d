"""Regress other numbers about the same recordings on a fit's design, with its kind of errors."""

from dataclasses import replace

import numpy as np

from .._checks import warn
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Interval, Labels
from ..cepstra.value import side_by_side
from ..estimators import OLS, Estimator
from ..estimators.registry import method_of
from ..exceptions import SelectionWarning
from ..inference.bootstrapping import bootstrapped_like
from ..inference.core import Inference

# Singular values below about the root of the precision of doubles are rounding.
RANK_TOLERANCE = 1e-8


def regress_by_ols(inference: Inference, values: Array) -> Inference:
    """Regress ``values`` (N, ...) by OLS with closed-form errors, whatever the fit's method."""
    return _regress(inference, values, OLS())


def regress_as_fitted(inference: Inference, values: Array, runner: Runner) -> Inference:
    """Regress ``values`` (N, ...) by the fit's method if that is unbiased, and otherwise by OLS.

    If the fit was bootstrapped, so is this regression, with as many draws.
    """
    fit, draws = inference.fit, inference.draws
    estimator: Estimator = OLS()
    if fit.unbiased and fit.estimator and method_of(fit.estimator):
        estimator = fit.estimator
    try:
        regression = _regress(inference, values, estimator)
    except ValueError as error:
        if not fit.is_mixed:
            raise
        # Values that many recordings lack, such as a peak's, may leave too few in each group.
        warn(f"These values were regressed by OLS with the groups. {error}", SelectionWarning)
        regression = _regress(inference, values, OLS())
    return regression if draws is None else bootstrapped_like(regression, draws, runner)


def estimable_columns(inference: Inference, columns: Array) -> Array:
    """Mark the ``columns`` (N, M) whose recordings, those that are not NaN, can carry the design.

    They must span it, with one to spare for the error; with groups, they must be of two groups.
    """
    data, known = inference.fit.data, ~np.isnan(columns)
    estimable = np.ones(columns.shape[1], bool)
    orthonormal = np.linalg.qr(data.x)[0]  # so that no covariate's unit decides the rank
    for column in np.flatnonzero(~known.all(axis=0)):
        rows = known[:, column]
        x = orthonormal[rows]
        estimable[column] = (
            len(x) > x.shape[1]
            and np.linalg.matrix_rank(x, tol=RANK_TOLERANCE) == x.shape[1]
            and (data.groups is None or np.ptp(data.groups[rows]) > 0)
        )
    return estimable


def regress_finer_curves(inference: Inference) -> Inference | None:
    """Regress by OLS the finer coefficients that stage 1 keeps for tests; None if it has none."""
    stage1 = inference.stage1
    if stage1.detail is None:
        return None
    finer_basis = stage1.basis.resized(stage1.detail[0].size)
    return inference.of_values(side_by_side(stage1.detail), finer_basis, OLS())


def regress_changes(inference: Inference) -> dict[str, Inference]:
    """Regress by OLS what varies along each further smooth axis, such as time; by its name."""
    if inference.fit.ols is None:
        return {}
    return {
        axis.dim: inference.change_along(axis)
        for axis in inference.stage1.basis.part.others
        if isinstance(axis, Interval) and axis.size > 1
    }


def is_plain_ols(inference: Inference) -> bool:
    """Whether the fit is by OLS with closed-form errors, as the regressions by OLS here are."""
    return inference.fit.title == OLS.name and inference.draws is None


def _regress(inference: Inference, values: Array, estimator: Estimator) -> Inference:
    """Flatten ``values`` (N, ...) to (N, M), and fit each column as a part with one coefficient.

    As a part of its own, a column is fitted to the recordings in which it is not NaN.
    """
    columns = values.reshape(len(values), -1)
    count = columns.shape[1]
    others = (Labels("value", tuple(range(count))),) if count > 1 else ()
    basis = inference.stage1.basis
    basis = replace(basis, main=replace(basis.main, size=1), others=others)
    return inference.of_values(columns, basis, estimator)
