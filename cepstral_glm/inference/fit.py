"""A stage 2 fit: coefficients, and what their estimator declares about them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_choice
from .._parallel import cached_property, in_batches
from .._typing import Array
from ..cepstra.value import Cepstra
from ..estimators import Estimate, Estimator
from ..estimators.protocol import COV_TYPES, Tags
from ..estimators.regression import Regression
from ..estimators.solvers.incomplete import fill_absent_parts
from ..inputs.study import Study
from .errors.least_squares import LeastSquares
from .errors.mixed import Weighting, decorrelated_fit

# With fewer residual degrees of freedom, OLS is no yardstick for a restricted estimator.
# Chosen by judgement.
FEWEST_REFERENCE_DF = 4
# The names under which an estimate carries a mixed model's covariances.
COVARIANCES = ("within", "between", "ratios")
GROUPS_CAUTION = (
    "The likelihood behind this choice takes recordings as independent, so it favours terms that "
    "are constant within groups. Cross-validation ('cv') and the p-values respect the groups."
)


def regression_of(study: Study, stage1: Cepstra) -> Regression:
    """Pair a study's design with the coefficients of its recordings."""
    design, codes = study.design, None if study.groups is None else study.groups.codes
    x, y = design.matrix, stage1.values
    return Regression(
        x,
        y,
        design.terms,
        design.intercept,
        codes,
        stage1.k_is_for_study,
        stage1.basis.parts,
        stage1.basis.to_cells,
        design.random,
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
        tags = Tags.of(estimator)
        cov_type = tags.cov_type
        if cov_type is not None:
            check_choice("cov_type", cov_type, COV_TYPES)
        coefs, estimate = data.fit(estimator)
        if cov_type == "cluster" and data.groups is None:
            raise ValueError("cov_type='cluster' needs a model with groups=.")
        cov_type = cov_type or ("HC2" if data.groups is None else "cluster")
        rules = {choice.criterion for choice in estimate.selections.values()}
        if data.groups is not None and rules - {"cv"}:
            estimate = replace(estimate, cautions=(*estimate.cautions, GROUPS_CAUTION))
        unbiased = bool(tags.unbiased)
        fit = cls(data, estimator, tags.name, cov_type, unbiased, coefs, estimate)
        # A subclass inherits the declaration, but OLS's errors describe only OLS's slopes.
        if unbiased and not fit.weightings and not fit._is_least_squares():
            return replace(fit, unbiased=False)
        return fit

    def _is_least_squares(self) -> bool:
        if self.ols is None:
            return False
        x, y, change = self.data.x, self.data.y, self.coefs - self.ols.coefs
        gap = np.max([np.abs(x[rows] @ change).max() for rows in in_batches(*y.shape)])
        return bool(gap <= 1e-6 * max(np.nanmax(y), -np.nanmin(y)))

    @cached_property
    def weightings(self) -> list[Weighting]:
        """How each part's rows were weighted, if the estimator has a covariance within groups."""
        arrays, parts = self.estimate.arrays, self.data.parts
        if self.data.groups is None or "within" not in arrays:
            return []
        if not {"between", "ratios"} & set(arrays):
            return []

        def of_part(name: str, part: int) -> Any:
            if name not in arrays:
                return None
            return arrays[name] if parts == 1 else arrays[name][part]

        return [
            Weighting(np.flatnonzero(rows), *(of_part(name, part) for name in COVARIANCES))
            for part, rows in enumerate(self.data.present.T)
        ]

    @property
    def is_mixed(self) -> bool:
        """Whether the coefficients are those of generalised least squares, and can be tested."""
        return self.unbiased and bool(self.weightings)

    def decorrelated(self, y: Array) -> LeastSquares:
        """Fit complete values (N, any) by least squares, on rows weighted as a mixed fit's were.

        All values get one weighting, pooled over coefficients and parts.
        """
        data = self.data
        assert data.groups is not None
        ratios = np.mean([weighting.pooled for weighting in self.weightings], axis=0)
        return decorrelated_fit(data.x, data.z, y, data.groups, ratios)

    @cached_property
    def gls(self) -> LeastSquares:
        """A mixed fit as least squares on decorrelated rows."""
        data = self.data
        return self.decorrelated(fill_absent_parts(data.x, data.y, data.parts, inflate=True))

    @cached_property
    def gls_scores(self) -> Array:
        """Each group's contribution (G, Q, K) to the error of a mixed fit's coefficients."""
        data, z = self.data, self.data.z
        assert data.groups is not None
        by_part = zip(self.weightings, np.hsplit(data.y, data.parts), strict=True)
        return np.dstack([weighting.scores(data.x, z, y, data.groups) for weighting, y in by_part])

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
