"""A stage 2 fit, and which errors and tests are valid for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._parallel import Runner
from .._typing import Array, Seed
from ..estimators import Estimate, Estimator
from ..estimators.moments import information_criteria, is_regular, normal_loglik
from ..estimators.registry import method_of, title_of
from ..estimators.regression import Regression
from .bootstrap import Draws, Plan, padded, run_bootstrap
from .covariance import Classical, Clustered, Covariance, Heteroscedastic, RandomCurves
from .hypothesis import CurveTest, curve_test
from .intervals import Analytic, Resampled, Uncertainty
from .least_squares import LeastSquares
from .resampling import KINDS, Remeasure, World

MOST_DRAWS, MOST_DRAWN_NUMBERS = 10**6, 2**27
# With fewer residual degrees of freedom, OLS is no yardstick for a restricted estimator.
FEWEST_REFERENCE_DF = 4
GROUPS_CAUTION = (
    "The likelihood behind this choice takes recordings as independent, so it favours terms that "
    "are constant within groups. Cross-validation ('cv') and the p-values respect the groups."
)


@dataclass(frozen=True)
class Fit:
    """Coefficients (Q, K) with the data and the estimator behind them.

    ``method`` is None for an estimator that is not built in, and so is ``estimator`` once such a
    fit was saved and loaded.
    """

    data: Regression
    estimator: Estimator | None
    method: str | None
    title: str
    cov_type: str
    coefs: Array
    estimate: Estimate
    draws: Draws | None = None

    @classmethod
    def of(cls, data: Regression, estimator: Estimator) -> "Fit":
        """Run an estimator."""
        method = method_of(estimator)
        cov_type = getattr(estimator, "cov_type", None) if method else None
        if cov_type == "cluster" and data.groups is None:
            raise ValueError("cov_type='cluster' needs a model with groups=.")
        cov_type = cov_type or ("nonrobust" if data.groups is None else "cluster")
        coefs, estimate = data.fit(estimator)
        rules = {choice.criterion for choice in estimate.selections.values()}
        if data.groups is not None and rules - {"cv"}:
            estimate = replace(estimate, cautions=(*estimate.cautions, GROUPS_CAUTION))
        return cls(data, estimator, method, title_of(estimator), cov_type, coefs, estimate)

    @property
    def unbiased(self) -> bool:
        """Whether the estimate is neither shrunken nor selected, so that it can be tested."""
        return self.method in ("ols", "mixed")

    @cached_property
    def resid(self) -> Array:
        """Residual cepstra (N, K)."""
        return self.data.y - self.data.x @ self.coefs

    @cached_property
    def loglik(self) -> float:
        """The estimator's own log-likelihood, or that of independent normal residuals."""
        if self.estimate.loglik is not None:
            return self.estimate.loglik
        covariance = self.resid.T @ self.resid / len(self.resid)
        return (
            float(normal_loglik(covariance, len(self.resid))) if is_regular(covariance) else np.nan
        )

    @property
    def mean_params(self) -> float:
        """Number of free parameters in the coefficients."""
        slopes = np.nan if self.estimate.n_params is None else float(self.estimate.n_params)
        return slopes + self.coefs.shape[1] * (self.data.intercept is not None)

    @property
    def rsquared(self) -> float:
        """Share of the cepstra's variance explained, uncentred if the design has no constant."""
        y, ones = self.data.y, np.ones(len(self.resid))
        centred = self.data.intercept is not None or (
            self.ols is not None and np.allclose(self.ols.q @ (ones @ self.ols.q), ones)
        )
        total = ((y - y.mean(axis=0) * centred) ** 2).sum()
        return float(1 - (self.resid**2).sum() / total) if total else np.nan

    def criterion(self, name: str) -> float:
        """Return the AIC or the BIC."""
        n, k = self.resid.shape
        count = self.mean_params + (self.estimate.covariance_params or k * (k + 1) // 2)
        return float(information_criteria(np.array(self.loglik), count, n)[name])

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
        return LeastSquares(x, self.data.y, self.data.groups) if enough else None

    @cached_property
    def analytic(self) -> Analytic | None:
        """Closed-form inference: the fit's own if it is unbiased, and otherwise that of OLS."""
        ols, groups = self.ols, self.data.groups
        if ols is None:
            return None
        covariance: Covariance
        if self.method == "mixed" and groups is not None:
            arrays = self.estimate.arrays
            covariance = RandomCurves(ols, groups, arrays["within"], arrays["between"])
        elif self.cov_type == "cluster":
            covariance = Clustered(ols, groups)
        else:
            covariance = Heteroscedastic(ols) if self.cov_type == "HC3" else Classical(ols)
        return Analytic(self.coefs if self.unbiased else ols.coefs, covariance)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The source of standard errors and intervals."""
        if self.draws is not None:
            coefs = padded(self.coefs, self.draws.values.shape[2])
            return Resampled(
                coefs, self.draws.values, self._draws_df if self.draws.adjust else None
            )
        return self.analytic if self.unbiased and self.analytic else Uncertainty(self.coefs)

    @cached_property
    def _resampling_covariance(self) -> Covariance | None:
        if self.ols is None or self.draws is None:
            return None
        if self.method == "mixed" and self.analytic:
            return self.analytic.covariance
        if self.data.groups is not None or self.draws.kind in ("wild", "case"):
            return Clustered(self.ols, self.data.groups)
        return Classical(self.ols)

    def _draws_df(self, rows: Array, band: bool) -> Array:
        """Return the degrees of freedom of the variance that the draws take as known."""
        if self._resampling_covariance is not None:
            return self._resampling_covariance.df(rows, band)
        if self.data.groups is not None:
            return np.full(len(rows), float(self.data.groups.max()))
        return np.full(len(rows), self.reference.df if self.reference else len(self.resid) - 1.0)

    @property
    def evidence(self) -> Uncertainty:
        """The source of tests. A shrunken estimate is no evidence, so OLS stands in for it."""
        return self.uncertainty if self.unbiased else self.analytic or Uncertainty(self.coefs)

    def pvalues(self, rows: Array, basis: Array) -> Array:
        """Test values against zero, or give NaN where there are no standard errors either."""
        source = self.uncertainty if self.draws is None else self.evidence
        return source.pvalues(rows, basis[:, : source.coefs.shape[1]])

    def curve_test(
        self, rows: Array, level: Array | float = 0, test: str | None = None
    ) -> CurveTest:
        """Test that the curves of ``rows`` equal a constant ``level``."""
        source = self.evidence if test is None else self.analytic
        if isinstance(source, Resampled):
            statistic, pvalue = source.curve_test(rows, level)
            return CurveTest(statistic, pvalue=pvalue, test="bootstrap sup-t")
        if not isinstance(source, Analytic):
            return CurveTest()
        value = rows @ source.coefs
        value[:, 0] -= level
        result = curve_test(source.covariance, rows, value, test)
        return result if self.unbiased else replace(result, test=f"{result.test} (OLS)")

    def default_kind(self) -> str:
        """Return the kind of bootstrap that suits these data."""
        if self.reference is None:
            return "case"
        return "spectral" if self.data.groups is None and self.cov_type != "HC3" else "wild"

    def bootstrap(
        self,
        n_boot: int,
        kind: str,
        seed: Seed,
        adjust: bool,
        reselect: bool,
        remeasure: Remeasure,
        samples: int,
        runner: Runner,
    ) -> "Fit":
        """Return this fit with draws; ``samples`` is what ``remeasure`` simulates per replicate."""
        check_integer("n_boot", n_boot, 2, min(MOST_DRAWS, MOST_DRAWN_NUMBERS // self.coefs.size))
        check_choice("kind", kind, KINDS)
        check_flag("adjust", adjust)
        check_flag("reselect", reselect)
        estimator, data = self.estimator, self.data
        if estimator is None:
            raise ValueError(f"A saved fit does not hold its {self.title} estimator; fit it again.")
        if adjust and self.reference is None and kind != "case":
            raise ValueError(
                f"With {len(data.x)} subjects for {len(data.terms)} columns the residuals "
                "understate the noise, so intervals would be too narrow. Use kind='case'."
            )
        hold = getattr(estimator, "hold", None)
        reference = self.reference if adjust else None
        residuals = reference.unshrunk(reference.resid, data.groups) if reference else self.resid
        tie_copies = reselect and hold is not None
        plan = Plan(
            world=World(data, data.x @ self.coefs, residuals, remeasure, tie_copies),
            estimator=hold(self.estimate) if hold and not reselect else estimator,
            kind=kind,
            reference=reference,
            compare=adjust and not self.unbiased and self.ols is not None,
            identified=self.ols is not None or self.method == "rrr",
            cost=max(
                samples * (kind == "spectral"), data.x.size + data.y.size, data.x.shape[1] ** 2 // 4
            ),
        )
        rng = np.random.default_rng(seed)
        draws = run_bootstrap(
            plan, self.coefs, n_boot, rng, runner, adjust=adjust, reselect=reselect
        )
        return replace(self, draws=draws)
