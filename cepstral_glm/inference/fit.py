"""A stage 2 fit: coefficients, and what their estimator declares about them."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice
from .._parallel import cached_property
from .._typing import Array
from ..estimators import Estimate, Estimator
from ..estimators.protocol import COV_TYPES
from ..estimators.registry import title_of
from ..estimators.regression import Regression
from ..estimators.solvers.incomplete import fill_absent_parts
from ..inputs.study import Study
from ..spectral.outcome import Cepstra
from .errors.least_squares import LeastSquares

# With fewer residual degrees of freedom, OLS is no yardstick for a restricted estimator.
FEWEST_REFERENCE_DF = 4
GROUPS_CAUTION = (
    "The likelihood behind this choice takes recordings as independent, so it favours terms that "
    "are constant within groups. Cross-validation ('cv') and the p-values respect the groups."
)


def regression_of(study: Study, stage1: Cepstra) -> Regression:
    """Pair a study's design with the coefficients of its recordings."""
    design, codes = study.design, None if study.groups is None else study.groups.codes
    fine, parts = stage1.is_projection or stage1.basis.parts > 1, stage1.basis.parts
    x, y = design.matrix, stage1.values
    return Regression(
        x, y, design.terms, design.intercept, codes, fine, parts, stage1.basis.to_cells
    )


@dataclass(frozen=True)
class Fit:
    """Coefficients (Q, K) with the data and the estimator behind them.

    ``unbiased`` coefficients are neither shrunken nor selected, and have closed-form errors.
    ``estimator`` is None once the fit of one that is not built in was saved and loaded.
    """

    data: Regression
    estimator: Estimator | None
    title: str
    cov_type: str
    unbiased: bool
    coefs: Array
    estimate: Estimate

    @classmethod
    def of(cls, data: Regression, estimator: Estimator) -> "Fit":
        """Run an estimator."""
        cov_type = getattr(estimator, "cov_type", None)
        if cov_type is not None:
            check_choice("cov_type", cov_type, COV_TYPES)
        if cov_type == "cluster" and data.groups is None:
            raise ValueError("cov_type='cluster' needs a model with groups=.")
        cov_type = cov_type or ("HC2" if data.groups is None else "cluster")
        coefs, estimate = data.fit(estimator)
        rules = {choice.criterion for choice in estimate.selections.values()}
        if data.groups is not None and rules - {"cv"}:
            estimate = replace(estimate, cautions=(*estimate.cautions, GROUPS_CAUTION))
        unbiased = bool(getattr(estimator, "unbiased", False))
        fit = cls(data, estimator, title_of(estimator), cov_type, unbiased, coefs, estimate)
        # A subclass inherits the declaration, but OLS's errors describe only OLS's slopes.
        if unbiased and fit.components is None and not fit._is_least_squares():
            return replace(fit, unbiased=False)
        return fit

    def _is_least_squares(self) -> bool:
        if self.ols is None:
            return False
        gap = self.data.x @ (self.coefs - self.ols.coefs)
        return bool(np.abs(gap).max() <= 1e-6 * np.nanmax(np.abs(self.data.y)))

    @property
    def components(self) -> tuple[Array, Array] | None:
        """The covariances within and between groups, if the estimator has its own.

        With several parts, there is one of each per part.
        """
        arrays = self.estimate.arrays
        if self.data.groups is None or not {"within", "between"} <= set(arrays):
            return None
        return arrays["within"], arrays["between"]

    @cached_property
    def resid(self) -> Array:
        """Residual cepstra (N, K); NaN for a part that a recording lacks."""
        return self.data.y - self.data.x @ self.coefs

    @cached_property
    def ols(self) -> LeastSquares | None:
        """The unrestricted fit, if there are subjects enough for it."""
        return self._least_squares(self.data.x)

    @cached_property
    def reference(self) -> LeastSquares | None:
        """The unrestricted fit, or failing that the one of the selected columns."""
        if self.ols is not None or self.estimate.selected is None:
            return self.ols
        left_out = self.data.slopes[~self.estimate.selected]
        return self._least_squares(np.delete(self.data.x, left_out, axis=1))

    def _least_squares(self, x: Array) -> LeastSquares | None:
        enough = x.shape[0] - x.shape[1] >= (1 if self.unbiased else FEWEST_REFERENCE_DF)
        if not enough:
            return None
        y = fill_absent_parts(x, self.data.y, self.data.parts, inflate=True)
        return LeastSquares(x, y, self.data.groups)
