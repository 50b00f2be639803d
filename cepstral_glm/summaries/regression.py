"""Regress other numbers about the same recordings on a fit's design, with its kind of errors."""

from dataclasses import dataclass

import numpy as np

from .._checks import warn
from .._kronecker import Kronecker
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Basis, Interval, Labels, Span
from ..estimators import OLS, Estimator
from ..estimators.registry import method_of
from ..exceptions import SelectionWarning
from ..inference.bootstrapping import bootstrapped_like
from ..inference.core import Inference
from ..inference.goodness import RANK_TOLERANCE


@dataclass(frozen=True, kw_only=True)
class Constant(Interval):
    """The axis of a plain number: its one function is 1, so the coefficient is the value."""

    size: int = 1
    limits: Span = (0.0, 1.0)
    unit: str = ""

    def values(self, points: Array) -> Array:
        """Return ones (F, 1)."""
        return np.ones((len(points), 1))

    def mean(self, span: Span | None = None) -> Array:
        """Return the function's mean (1,), which is 1 over any span."""
        return np.ones(1)

    @property
    def constant(self) -> Array:
        """The coefficient (1,) of the function that is 1 everywhere."""
        return np.ones(1)


@dataclass(frozen=True)
class ValueRegression:
    """The regression of M values per recording, to be read at any ``rows`` (m, Q) of the design.

    Each value is a part of the ``inference``, and so is fitted to the recordings in which it is
    not NaN.
    """

    inference: Inference

    @classmethod
    def by_ols(cls, fitted: Inference, values: Array) -> "ValueRegression":
        """Regress ``values`` (N, ...) by OLS with closed-form errors, whatever the fit's method."""
        return cls(_regress(fitted, values, OLS()))

    @classmethod
    def as_fitted(cls, fitted: Inference, values: Array, runner: Runner) -> "ValueRegression":
        """Regress ``values`` (N, ...) by the fit's method if that is unbiased, and else by OLS.

        If the fit was bootstrapped, so is this regression.
        """
        fit, draws = fitted.fit, fitted.draws
        estimator: Estimator = OLS()
        if fit.unbiased and fit.estimator and method_of(fit.estimator):
            estimator = fit.estimator
        try:
            inference = _regress(fitted, values, estimator)
        except ValueError as error:
            if not fit.is_mixed:
                raise
            # Values that many recordings lack, such as a peak's, may leave too few in each group.
            warn(
                "These values were regressed by OLS with groups=, because the mixed model could "
                f"not be fitted to them. {error}",
                SelectionWarning,
            )
            inference = _regress(fitted, values, OLS())
        return cls(inference if draws is None else bootstrapped_like(inference, draws, runner))

    @property
    def at(self) -> Kronecker:
        """The map from the coefficients to the M values."""
        return self.inference.stage1.basis.identity()

    @property
    def resid(self) -> Array:
        """The residuals (N, M)."""
        return self.inference.fit.resid

    def intervals(self, rows: Array, alpha: float) -> Array:
        """Return the estimate, standard error, lower and upper limit, as (4, m, M)."""
        return self.inference.uncertainty.intervals(rows, self.at, alpha, False)

    def pvalues(self, rows: Array) -> Array:
        """Test each row's effect on each value (m, M) against zero."""
        return self.inference.pvalues(rows, self.at)

    def joint_pvalue(self, rows: Array) -> float:
        """Test all of those effects at once, by the fit's default test."""
        return float(self.inference.curve_test(rows).pvalue)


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


def _regress(fitted: Inference, values: Array, estimator: Estimator) -> Inference:
    """Flatten ``values`` (N, ...) to (N, M), and fit each column as a part."""
    columns = values.reshape(len(values), -1)
    count = columns.shape[1]
    parts = (Labels("value", tuple(range(count))),) if count > 1 else ()
    basis = Basis(Constant(), fitted.stage1.basis.quantity, parts)
    return fitted.of_values(columns, basis, estimator)
