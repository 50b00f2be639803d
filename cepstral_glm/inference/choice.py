"""Which errors, intervals and tests are valid for a fit."""

from dataclasses import dataclass, replace

import numpy as np

from .._kronecker import Kronecker
from .._parallel import Runner, cached_property
from .._typing import Array
from ..basis.axes import Basis, Interval, Labels
from ..basis.relative import varying, with_axis
from ..estimators import OLS, Estimator
from ..estimators.solvers.moments import is_regular
from ..estimators.solvers.random_effects.reml import decorrelated
from ..spectral.outcome import Cepstra
from .bootstrap.refits import Draws
from .errors.covariance import Classical, Clustered, Covariance, Heteroscedastic, RandomCurves
from .errors.least_squares import LeastSquares
from .fit import Fit
from .flips.bands import FlipBands
from .flips.signs import Flips
from .hypothesis.evidence import Evidence, as_test, pooled, step_down
from .hypothesis.linear import CurveTest, classical_choice, integrated_test, multivariate_test
from .hypothesis.manova import MULTIVARIATE
from .hypothesis.sign_flip_test import SignFlipTest
from .intervals.by_part import Parted
from .intervals.estimates import Analytic, Resampled, Uncertainty
from .intervals.family_wise import adjusted, holm
from .subset import draws_of, fit_of, stage1_of

# With so many parts, a joint test first tries whether a fifth of the flips settles it.
MANY_PARTS = 8
# Flips take every part as complete, so each must be present in this share of the recordings.
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Inference:
    """A ``fit`` to the outcome of ``stage1``, and the ``draws`` of its bootstrap if it has one."""

    stage1: Cepstra
    fit: Fit
    draws: Draws | None = None
    threads: int = 1

    def of_parts(self, parts: Array, basis: Basis, rows: Array) -> "Inference":
        """Return the inference for some parts in their ``basis``, from some recordings."""
        draws = self.draws and draws_of(self.draws, self.stage1.basis.parts, parts)
        return Inference(
            stage1_of(self.stage1, parts, basis, rows),
            fit_of(self.fit, parts, rows),
            draws,
            self.threads,
        )

    def change_along(self, axis: Interval) -> "Inference":
        """Return the inference by OLS for what varies along a smooth axis, such as time."""
        stage1, rest = self.stage1, varying(axis)
        factors = [rest.mixing.T if a is axis else np.eye(a.size) for a in stage1.basis.part.axes]
        by_part = stage1.values.reshape(len(stage1.values), stage1.basis.parts, -1)
        values = Kronecker(tuple(factors))(by_part).reshape(len(by_part), -1)
        basis = with_axis(stage1.basis, axis.dim, lambda _: rest)
        return self.of_values(values, basis, OLS())

    def of_values(self, values: Array, basis: Basis, estimator: Estimator) -> "Inference":
        """Regress other numbers about the same recordings, with this fit's kind of errors."""
        stage1 = Cepstra(values, basis, self.stage1.measurement, coarse_k=self.stage1.coarse_k)
        fit = Fit.of(replace(self.fit.data, y=values, parts=basis.parts, fine=False), estimator)
        return Inference(stage1, replace(fit, cov_type=self.fit.cov_type), threads=self.threads)

    @cached_property
    def parts(self) -> list["Inference"]:
        """The inference for each labelled part by itself."""
        basis, present = self.stage1.basis, self.fit.data.present
        if basis.parts == 1 and not basis.labelled:
            return [self]
        return [
            self.of_parts(np.array([i]), basis.part, np.flatnonzero(rows))
            for i, rows in enumerate(present.T)
        ]

    def _over_parts(self, whole: Uncertainty, name: str) -> Uncertainty:
        """Let bands hold over all parts and times, by flips of sign where those are valid."""
        basis, ols, result = whole.basis, self.fit.ols, whole
        if basis.labelled:
            result = Parted(whole.coefs, basis, whole, lambda i: getattr(self.parts[i], name))
        is_robust = isinstance(whole, Analytic) and isinstance(whole.covariance, Clustered)
        is_surface = basis.parts > 1 or bool(basis.part.others)
        if not (is_robust and is_surface) or self.fit.data.present.mean(axis=0).min() < NEARLY_ALL:
            return result
        assert isinstance(whole, Analytic) and ols is not None
        fit = ols if self._groups is ols.groups else LeastSquares(self.fit.data.x, ols.resid, None)
        df = Clustered(fit, self._groups).df
        return FlipBands(whole.coefs, basis, result, fit, self._flips, df)

    @cached_property
    def analytic(self) -> Analytic | None:
        """Closed-form inference: the fit's own if it is unbiased, and otherwise that of OLS."""
        fit = self.fit
        ols, groups, basis = fit.ols, fit.data.groups, self.stage1.basis
        if ols is None:
            return None
        covariance: Covariance
        if fit.unbiased and fit.components is not None and groups is not None and basis.parts == 1:
            covariance = RandomCurves(ols, groups, *fit.components)
        elif fit.cov_type == "nonrobust":
            covariance = Classical(ols)
        elif fit.cov_type == "HC3":
            covariance = Heteroscedastic(ols, basis)
        else:
            covariance = Clustered(ols, groups if fit.cov_type == "cluster" else None, basis)
        return Analytic(fit.coefs if fit.unbiased else ols.coefs, basis, covariance)

    @property
    def uncertainty(self) -> Uncertainty:
        """The source of standard errors and intervals."""
        return self._over_parts(self._whole, "uncertainty")

    @cached_property
    def _whole(self) -> Uncertainty:
        if self.draws is not None:
            basis = self.stage1.basis.resized(self.draws.values.shape[2])
            df = self._draws_df if self.draws.adjust else None
            coefs = basis.adopt(self.fit.coefs)
            return Resampled(coefs, basis, self.draws.values, df, self.draws.bias)
        return self.analytic if self.fit.unbiased and self.analytic else self._bare

    @property
    def evidence(self) -> Uncertainty:
        """The source of tests. A shrunken estimate cannot be tested, so OLS stands in for it."""
        whole = self._whole if self.fit.unbiased else self.analytic or self._bare
        return self._over_parts(whole, "evidence")

    @property
    def _bare(self) -> Uncertainty:
        return Uncertainty(self.fit.coefs, self.stage1.basis)

    @cached_property
    def _resampling_covariance(self) -> Covariance | None:
        fit = self.fit
        if fit.ols is None or self.draws is None:
            return None
        if fit.components is not None and self.analytic:
            return self.analytic.covariance
        if fit.data.groups is not None or not self.draws.pooled:
            return Clustered(fit.ols, fit.data.groups, self.stage1.basis)
        return Classical(fit.ols)

    def _draws_df(self, rows: Array, band: bool) -> Array:
        """Return the degrees of freedom of the variance that the draws take as known."""
        data, reference = self.fit.data, self.fit.reference
        if self._resampling_covariance is not None:
            return self._resampling_covariance.df(rows, band)
        if data.groups is not None:
            return np.full(len(rows), float(data.groups.max()))
        return np.full(len(rows), reference.df if reference else len(data.y) - 1.0)

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test values against zero, or give NaN where there are no standard errors either."""
        source = self.uncertainty if self.draws is None else self.evidence
        *others, main = at.factors
        return source.pvalues(rows, Kronecker((*others, main[:, : source.basis.main.size])))

    def adjusted(self, row: Array, at: Kronecker, pvalues: Array) -> Array:
        """Adjust the ``pvalues`` of one row's values for all of them."""
        errors, known = self.evidence.errors(row[None]), ~np.isnan(pvalues)
        result = np.full(len(pvalues), np.nan)
        if errors is not None and known.any():
            root = at(self.uncertainty.basis.adopt(errors[0]))[:, known]
            result[known] = adjusted(pvalues[known], root, errors[1])
        return result

    def family_tests(
        self, rows: Array, members: Array, test: str | None
    ) -> tuple[list[CurveTest], Array]:
        """Test each set of parts, a row of ``members``; add p-values that hold for all the sets.

        Named and classical tests have no draws to share, and are adjusted by Holm's (1979) rule.
        """
        basis = self.stage1.basis
        if test is None and self._has_default_test:
            each = self._evidence(rows, 0.0)
            evidence = [pooled([each[i] for i in parts]) for parts in members]
            return [self._labelled(as_test(one)) for one in evidence], step_down(evidence)
        if members.shape[1] == 1:
            sets = [self.parts[i] for i in members[:, 0]]
        else:
            inner = replace(basis, others=(Labels("", tuple(members[0])), *basis.part.others))
            present = self.fit.data.present
            sets = [self.of_parts(m, inner, np.flatnonzero(present[:, m].any(1))) for m in members]
        tests = [one.curve_test(rows, test=test) for one in sets]
        return tests, holm(np.array([one.pvalue for one in tests]))

    @property
    def _has_default_test(self) -> bool:
        """Whether the sign-flip test is the default, and not a classical or a bootstrap test."""
        is_classical = self.fit.cov_type == "nonrobust"
        return self.fit.ols is not None and not is_classical and not self._tests_by_bootstrap

    @property
    def _tests_by_bootstrap(self) -> bool:
        fit = self.fit
        ignores_groups = fit.data.groups is not None and fit.cov_type != "cluster"
        has_draws = fit.unbiased and self.draws is not None
        return has_draws and (fit.cov_type == "nonrobust" or ignores_groups)

    def curve_test(self, rows: Array, level: float = 0.0, test: str | None = None) -> CurveTest:
        """Test that the curves of ``rows`` equal a constant ``level``."""
        ols = self.fit.ols
        if test is None and self._tests_by_bootstrap:
            assert isinstance(self._whole, Resampled)
            statistic, pvalue = self._whole.curve_test(rows, level)
            return CurveTest(statistic, pvalue=pvalue, test="bootstrap sup-t")
        if ols is None:
            return CurveTest()
        if test is None and self._has_default_test:
            return self._labelled(self._joint_test(rows, level))
        return self._labelled(self._named(ols, rows, level, test or classical_choice(ols)))

    def _labelled(self, result: CurveTest) -> CurveTest:
        return result if self.fit.unbiased else replace(result, test=f"{result.test} (OLS)")

    def _joint_test(self, rows: Array, level: float) -> CurveTest:
        if len(self.parts) >= MANY_PARTS:
            joint = pooled(self._weigh(rows, level, self._flips.first()))
            if joint is None or joint.settled:
                return as_test(joint)
        return as_test(pooled(self._evidence(rows, level)))

    def _evidence(self, rows: Array, level: float) -> list[Evidence | None]:
        """Weigh each part's evidence under the same flips of sign, once for each hypothesis."""
        key = rows.tobytes(), float(level)
        if key not in self._weighed:
            self._weighed[key] = self._weigh(rows, level, self._flips)
        return self._weighed[key]

    @cached_property
    def _weighed(self) -> dict[tuple[bytes, float], list[Evidence | None]]:
        return {}

    @property
    def _groups(self) -> Array | None:
        """The groups that errors respect."""
        return self.fit.data.groups if self.fit.cov_type == "cluster" else None

    @cached_property
    def _flips(self) -> Flips:
        assert self.fit.ols is not None
        resid = self.fit.ols.resid
        return Flips.dealt(resid.reshape(len(resid), self.stage1.basis.parts, -1), self._groups)

    def _weigh(self, rows: Array, level: float, flips: Flips) -> list[Evidence | None]:
        parts, present = self.parts, self.fit.data.present

        def weigh(i: int) -> Evidence | None:
            test = parts[i]._sign_flip_test
            return None if test is None else test.evidence(rows, level, flips.take(present[:, i]))

        return list(Runner(self.threads).map(weigh, range(len(parts)), ""))

    @cached_property
    def _sign_flip_test(self) -> SignFlipTest | None:
        fit, stage1, groups = self.fit, self.stage1, self._groups
        if fit.ols is None:
            return None
        columns, finer = [fit.data.y], None
        if stage1.detail is not None:
            columns.append(stage1.detail)
            finer = stage1.basis.resized(stage1.detail.shape[1])
        if stage1.lines is not None:
            columns.append(stage1.lines.values)
        x, y = fit.data.x, np.hstack(columns)
        if fit.unbiased and fit.components is not None and groups is not None:
            within, between = map(np.trace, fit.components)
            x, y = (decorrelated(one, groups, between / within) for one in (x, y))
        return SignFlipTest(LeastSquares(x, y, groups), stage1.basis, finer)

    def _named(self, ols: LeastSquares, rows: Array, level: float, test: str) -> CurveTest:
        assert self.analytic is not None
        basis, covariance = self.stage1.basis, self.analytic.covariance
        value = rows @ self.analytic.coefs - level * basis.constant
        if self.fit.cov_type == "HC2":
            covariance = Classical(ols)
        if test not in MULTIVARIATE:
            if isinstance(covariance, Clustered):  # HC3 would make it reject far too seldom
                covariance = Clustered(ols, ols.groups if self.fit.cov_type == "cluster" else None)
            return integrated_test(covariance, rows, value)
        if not isinstance(covariance, Classical):
            raise ValueError(
                f"{MULTIVARIATE[test][0]} assumes independent subjects of equal variance, so it "
                f"does not go with {covariance.name} errors. Leave out test=, or use 'ise'."
            )
        columns, coarse_k = np.arange(basis.size), self.stage1.coarse_k
        if coarse_k is None or (basis.size <= ols.df and is_regular(ols.sigma)):
            return multivariate_test(ols, rows, value, test, columns)
        result = multivariate_test(
            ols, rows, value, test, columns[columns % basis.main.size < coarse_k]
        )
        return replace(result, test=f"{result.test}, first {coarse_k} coefficients")
