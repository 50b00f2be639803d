"""The one object through which tables and plots get errors, intervals and tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._kronecker import Kronecker
from .._parallel import Runner, cached_property
from .._typing import Array
from ..basis.axes import Basis, Interval, Labels
from ..basis.relative import varying, with_axis
from ..cepstra.value import Cepstra, numbered, side_by_side
from ..estimators import OLS, Estimator
from .batches import PartBatch, batches_of, one_by_one
from .bootstrap.refits import Draws
from .choice import (
    closed_form_covariance,
    covariance_behind_draws,
    default_test,
    has_flip_bands,
    respected_groups,
)
from .errors.covariance import Clustered, Covariance
from .errors.least_squares import LeastSquares
from .fit import Fit
from .flip_tests import FlipTests, flip_test_of
from .flips.bands import FlipBands
from .flips.signs import Flips
from .hypothesis.linear import CurveTest, classical_choice
from .intervals.by_part import ByPart, EachPart
from .intervals.estimates import Analytic, Resampled, Uncertainty
from .intervals.family_wise import adjusted, holm
from .named_tests import named_test
from .subset import draws_of, fit_of


@dataclass(frozen=True)
class Inference:
    """A ``fit`` to the outcome of ``stage1``, and the ``draws`` of its bootstrap if it has one."""

    stage1: Cepstra
    fit: Fit
    draws: Draws | None = None
    runner: Runner = field(default_factory=Runner)

    def of_parts(self, parts: Array, basis: Basis, rows: Array) -> "Inference":
        """Return the inference for some parts in their ``basis``, from some recordings."""
        draws = self.draws and draws_of(self.draws, self.stage1.basis.parts, parts)
        return Inference(
            self.stage1.take(parts, rows, basis),
            fit_of(self.fit, parts, rows),
            draws,
            self.runner,
        )

    def change_along(self, axis: Interval) -> "Inference":
        """Return the inference by OLS for what varies along a smooth axis, such as time."""
        stage1, rest = self.stage1, varying(axis)
        factors = [rest.mixing.T if a is axis else np.eye(a.size) for a in stage1.basis.part.axes]
        values = side_by_side(Kronecker(tuple(factors))(stage1.coefs))
        basis = with_axis(stage1.basis, axis.dim, lambda _: rest)
        return self.of_values(values, basis, OLS())

    def of_values(self, values: Array, basis: Basis, estimator: Estimator) -> "Inference":
        """Regress other numbers about the same recordings, with this fit's kind of errors."""
        stage1 = Cepstra.of(values, basis, k_choice=self.stage1.k_choice, route=self.stage1.route)
        fit = Fit.of(replace(self.fit.data, y=values, parts=basis.parts, fine=False), estimator)
        # Least squares has no errors that take a mixed model as true, and must keep the groups.
        cov_type = "cluster" if self.fit.is_mixed and not fit.is_mixed else self.fit.cov_type
        return Inference(stage1, replace(fit, cov_type=cov_type), runner=self.runner)

    @cached_property
    def parts(self) -> list["Inference"]:
        """The inference for each labelled part by itself. The whole has the threads and the bar."""
        basis, present = self.stage1.basis, self.fit.data.present
        if basis.parts == 1 and not basis.labelled:
            return [self]
        return [
            replace(self.of_parts(np.array([i]), basis.part, np.flatnonzero(rows)), runner=Runner())
            for i, rows in enumerate(present.T)
        ]

    @cached_property
    def _batches(self) -> list[tuple[PartBatch, "Inference"]]:
        """The parts that share a design, with their inference. A mixed model weights each anew."""
        stage1, present = self.stage1, self.fit.data.present
        if self.fit.weightings or not stage1.basis.labelled:
            return list(zip(one_by_one(present), self.parts, strict=True))
        size = stage1.basis.size + (0 if stage1.detail is None else stage1.detail[0].size)
        return [
            (
                batch,
                self.of_parts(batch.parts, numbered(stage1.basis, len(batch.parts)), batch.rows),
            )
            for batch in batches_of(present, size // stage1.basis.parts)
        ]

    # Errors and intervals

    @cached_property
    def analytic(self) -> Analytic | None:
        """Closed-form inference: the fit's own if it is unbiased, and otherwise that of OLS."""
        fit, basis = self.fit, self.stage1.basis
        covariance = closed_form_covariance(fit, basis)
        if fit.ols is None or covariance is None:
            return None
        return Analytic(fit.coefs if fit.unbiased else fit.ols.coefs, basis, covariance)

    @property
    def uncertainty(self) -> Uncertainty:
        """The source of standard errors and intervals."""
        return self._over_parts(lambda inference: inference._side_by_side)

    @property
    def evidence(self) -> Uncertainty:
        """The source of tests. A shrunken estimate cannot be tested, so OLS stands in for it."""
        return self._over_parts(lambda inference: inference._tested_side_by_side)

    @property
    def _tested_side_by_side(self) -> Uncertainty:
        if self.fit.unbiased:
            return self._side_by_side
        return self.analytic or self._without_errors

    @cached_property
    def _side_by_side(self) -> Uncertainty:
        """The errors of all parts' coefficients, taken as one long vector."""
        if self.draws is not None:
            basis = self.stage1.basis.resized(self.draws.values.shape[2])
            df = self._draws_df if self.draws.adjust else None
            coefs = basis.adopt(self.fit.coefs)
            return Resampled(coefs, basis, self.draws.values, df, self.draws.bias)
        if self.fit.unbiased and self.analytic:
            return self.analytic
        return self._without_errors

    @property
    def _without_errors(self) -> Uncertainty:
        return Uncertainty(self.fit.coefs, self.stage1.basis)

    def _over_parts(self, source: Callable[["Inference"], Uncertainty]) -> Uncertainty:
        """Let bands hold over all parts and times, by flips of sign where those are valid.

        ``source`` gives the errors of an inference's parts, side by side.
        """
        closed_form = whole = source(self)
        basis, fit = whole.basis, self.fit
        if basis.labelled:
            closed_form = ByPart(
                whole.coefs, basis, whole, partial(self._by_batch, source), self.runner
            )
        if not (isinstance(whole, Analytic) and has_flip_bands(fit, basis, whole.covariance)):
            return closed_form
        ols, groups = fit.gls if fit.is_mixed else fit.ols, respected_groups(fit)
        assert ols is not None
        if groups is not ols.groups:
            ols = LeastSquares(fit.data.x, ols.resid, None)
        df = Clustered(ols, groups).df
        return FlipBands(whole.coefs, basis, closed_form, ols, self.flips, df, self.runner)

    def _by_batch(
        self, source: Callable[["Inference"], Uncertainty]
    ) -> list[tuple[Array, Uncertainty]]:
        """Return some parts at a time with their own errors; only curves' closed forms stack."""
        can_stack = isinstance(source(self), Analytic) and not self.stage1.basis.part.others
        if self.fit.weightings or not can_stack:
            return [(np.array([i]), part._over_parts(source)) for i, part in enumerate(self.parts)]
        by_batch: list[tuple[Array, Uncertainty]] = []
        for batch, inference in self._batches:
            errors = source(inference)
            if isinstance(errors, Analytic):
                errors = EachPart(errors.coefs, errors.basis, errors.covariance)
            by_batch.append((batch.parts, errors))
        return by_batch

    @cached_property
    def _covariance_behind_draws(self) -> Covariance | None:
        assert self.draws is not None
        return covariance_behind_draws(self.fit, self.stage1.basis, self.draws)

    def _draws_df(self, rows: Array, band: bool) -> Array:
        """Return the degrees of freedom (m,) of the variance that the draws take as known."""
        data, reference = self.fit.data, self.fit.reference
        if self._covariance_behind_draws is not None:
            return self._covariance_behind_draws.df(rows, band)
        if data.groups is not None:
            return np.full(len(rows), float(data.groups.max()))
        return np.full(len(rows), reference.df if reference else len(data.y) - 1.0)

    # Tests

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test values (m, F) against zero, by OLS if the fit is restricted; NaN if it cannot be."""
        source = self.evidence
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

    def curve_test(self, rows: Array, level: float = 0.0, test: str | None = None) -> CurveTest:
        """Test that the curves of ``rows`` (q, Q) equal a constant ``level``."""
        default = default_test(self.fit, self.draws)
        if test is None and default == "bootstrap":
            assert isinstance(self._side_by_side, Resampled)
            statistic, pvalue = self._side_by_side.curve_test(rows, level)
            return CurveTest(statistic, pvalue=pvalue, test="bootstrap sup-t")
        if self.fit.ols is None or self.analytic is None:
            return CurveTest()
        if test is None and default == "sign-flip":
            return self._labelled(self.flip_tests.joint([rows], level)[0])
        test = test or classical_choice(self.fit.ols)
        return self._labelled(named_test(test, self.stage1, self.fit, self.analytic, rows, level))

    def curve_tests(self, hypotheses: Sequence[Array], test: str | None) -> list[CurveTest]:
        """Test each of several sets of rows against zero. Flips then share their set-up."""
        if test is None and default_test(self.fit, self.draws) == "sign-flip":
            return [self._labelled(result) for result in self.flip_tests.joint(hypotheses, 0.0)]
        return [self.curve_test(rows, test=test) for rows in hypotheses]

    def family_tests(
        self, families: Sequence[Sequence[Array]], members: Array | None, test: str | None
    ) -> list[tuple[list[CurveTest], Array]]:
        """Test each family's hypotheses in each set of parts; add p-values that hold for them all.

        A hypothesis is rows (q, Q). A set is a row of ``members``, or without those all parts.
        Named and classical tests have no draws to share, and are adjusted by Holm's (1979) rule.
        """
        if test is None and default_test(self.fit, self.draws) == "sign-flip":
            if members is None:
                members = np.arange(self.stage1.basis.parts)[None]
            return [
                ([self._labelled(result) for result in results], family_wise)
                for results, family_wise in self.flip_tests.by_set(families, members)
            ]
        sets, tested = [self] if members is None else self._of_sets(members), []
        for family in families:
            results = [each.curve_test(rows, test=test) for rows in family for each in sets]
            tested.append((results, holm(np.array([result.pvalue for result in results]))))
        return tested

    def _of_sets(self, members: Array) -> list["Inference"]:
        """Return the inference for each set of parts, a row of ``members`` (sets, size)."""
        if members.shape[1] == 1:
            return [self.parts[i] for i in members[:, 0]]
        basis, present = self.stage1.basis, self.fit.data.present
        of_set = replace(basis, others=(Labels("", tuple(members[0])), *basis.part.others))
        return [
            self.of_parts(parts, of_set, np.flatnonzero(present[:, parts].any(axis=1)))
            for parts in members
        ]

    def _labelled(self, result: CurveTest) -> CurveTest:
        """Say so where OLS was tested in place of a shrunken estimate."""
        return result if self.fit.unbiased else replace(result, test=f"{result.test} (OLS)")

    @cached_property
    def flips(self) -> Flips:
        """The patterns of signs that all tests and bands of this fit share."""
        assert self.fit.ols is not None
        resid = (self.fit.gls if self.fit.is_mixed else self.fit.ols).resid
        by_part = resid.reshape(len(resid), self.stage1.basis.parts, -1)
        return Flips.dealt(by_part, respected_groups(self.fit))

    @cached_property
    def flip_tests(self) -> FlipTests:
        """The default test of every part."""
        tests = [partial(flip_test_of, own.stage1, own.fit) for _, own in self._batches]
        return FlipTests(tests, [batch for batch, _ in self._batches], self.flips, self.runner)
