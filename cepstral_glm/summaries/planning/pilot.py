"""Draw new studies from a pilot's people, and run the default test on them.

A new person has the covariates of one in the pilot, and that one's residual curves with a random
sign. So groups, unequal variances, absent channels and the correlation between channels carry
over. The signs make copies of a person uncorrelated, and the errors symmetric, which is what the
test assumes: it keeps its level however often a person is copied.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._parallel import cached_property, in_batches
from ..._typing import Array
from ...basis.axes import Basis
from ...inference.choice import respected_groups
from ...inference.core import Inference
from ...inference.errors.group_variances import residual_sizes, variances_along
from ...inference.errors.least_squares import LeastSquares
from ...inference.flip_tests import flip_regression
from ...inference.flips.signs import Flips
from ...inference.hypothesis.evidence import CLOSED_FORM_FACTOR, Evidence, pooled
from ...inference.hypothesis.sign_flip_test import SignFlipTest
from ...inputs.design.matrix import COLLINEAR_TOLERANCE

# Beyond so many degrees of freedom, power depends on effect * sqrt(n) alone, so a larger study is
# simulated as one of that size with a larger effect. A t test at the level 0.001, about that of
# one frequency in the whole test, then loses at most 2.5 points. Chosen by judgement.
AMPLE_DF = 150

# For each part, the effect (q, M) of the term's q columns on the M responses that are tested.
Effect = list[Array]
# The test of some parts, the rows (q, Q) of its hypothesis, and its flips.
StackedTest = tuple[SignFlipTest, Array, Flips]


@dataclass(frozen=True)
class PilotPart:
    """One part of a pilot, such as a channel. A mixed model's rows are decorrelated.

    Attributes
    ----------
    present : ndarray (N,)
        Which recordings have the part. In the other rows, the arrays below are zero.
    term, others : ndarray (N, q), (N, Q - q)
        The term's columns, and an orthonormal basis of the other ones.
    errors : ndarray (N, M)
        The residuals, enlarged as in CR2 by what the fit took from them.
    sizes : ndarray (N,)
        The errors' relative standard deviations, as far as the term tells them.
    fitted : ndarray (q, M)
        The term's coefficients.
    shown, finer, lines
        The M responses are curves in one or two bases, and then lines at these frequencies.
    """

    present: Array
    term: Array
    others: Array
    errors: Array
    sizes: Array
    fitted: Array
    shown: Basis
    finer: Basis | None
    lines: Array

    @classmethod
    def of(cls, inference: Inference, present: Array, columns: Array) -> "PilotPart":
        """Read the ``inference`` of one part, for the term with these ``columns`` (q,)."""
        stage1 = inference.stage1
        fit, finer = flip_regression(stage1, inference.fit)
        x = fit.q @ np.linalg.inv(fit.root)

        def padded(values: Array) -> Array:
            result = np.zeros((len(present), values.shape[1]))
            result[present] = values
            return result

        variances = variances_along(x[:, columns], residual_sizes(fit, fit.resid))
        return cls(
            present=present,
            term=padded(x[:, columns]),
            others=padded(np.linalg.qr(np.delete(x, columns, axis=1))[0]),
            errors=padded(fit.unshrunk(fit.resid, inference.fit.data.groups)),
            sizes=padded(np.sqrt(variances)[:, None])[:, 0],
            fitted=fit.coefs[columns],
            shown=stage1.basis,
            finer=finer,
            lines=np.empty(0) if stage1.lines is None else stage1.lines.freq,
        )

    @property
    def design(self) -> tuple[bytes, ...]:
        """A key that is equal for parts that can be tested as one stack."""
        return tuple(a.tobytes() for a in (self.present, self.term, self.others, self.lines))


@dataclass(frozen=True)
class Copies:
    """A new study: copies of the pilot's ``rows`` (R,), in ``groups`` (R,) if it has any.

    They get the errors of the ``donors`` (R,) that have the part, times the ``signs`` (R,).
    """

    rows: Array
    donors: Array
    signs: Array
    groups: Array | None
    flips: Flips

    def test(self, parts: list[PilotPart], effects: Array) -> StackedTest | None:
        """Set up the test of ``parts`` of one design, with their ``effects`` (P, q, M).

        There is none if the copies are too few.
        """
        first, q = parts[0], effects.shape[1]
        kept = first.present[self.rows]
        donors = np.where(first.present[self.donors], self.donors, self.rows)[kept]
        rows, groups = self.rows[kept], self.groups
        if len(rows) <= q:
            return None
        term, others = first.term[rows], first.others[rows]
        if others.size:  # a small study may lack a level of another factor
            others = linalg.orth(others, COLLINEAR_TOLERANCE)
        x = np.hstack([term, others])
        if len(x) <= x.shape[1] or not _has_full_rank(x):
            return None
        if groups is not None:
            groups = np.unique(groups[kept], return_inverse=True)[1]
        y, signs = term @ effects, self.signs[kept]
        for own, part in zip(y, parts, strict=True):
            own += (signs * part.sizes[rows] / part.sizes[donors])[:, None] * part.errors[donors]
        test = SignFlipTest(LeastSquares(x, y, groups), first.shown, first.finer)
        return test, np.eye(q, x.shape[1]), self.flips.take(kept)


@dataclass(frozen=True)
class Pilot:
    """The ``parts`` of a study, and its own ``evidence`` for one term.

    ``members`` has each person's rows, and ``traits`` (any, people) the values whose proportions a
    new study keeps, the most important last. The test flips whole people if it ``has_groups``.
    """

    parts: list[PilotPart]
    members: list[Array]
    traits: Array
    has_groups: bool
    evidence: Evidence

    @classmethod
    def of(cls, inference: Inference, columns: Array) -> "Pilot | None":
        """Prepare for the term with these ``columns`` (q,); None if it cannot be tested."""
        data = inference.fit.data
        by_part = list(zip(inference.parts, data.present.T, strict=True))
        hypothesis = np.eye(data.x.shape[1])[columns]
        if (joint := pooled(inference.flip_tests.by_part([hypothesis], 0.0)[0])) is None:
            return None
        people = np.arange(len(data.x)) if data.groups is None else data.groups
        members = np.split(np.argsort(people, kind="stable"), np.cumsum(np.bincount(people))[:-1])
        return cls(
            parts=[PilotPart.of(part, present, columns) for part, present in by_part],
            members=members,
            traits=_traits(data.x, members, columns),
            has_groups=respected_groups(inference.fit) is not None,
            evidence=joint,
        )

    @property
    def size(self) -> int:
        """The number of people."""
        return len(self.members)

    @cached_property
    def _alike(self) -> list[list[int]]:
        """The indices of the parts that share each design."""
        alike: dict[tuple[bytes, ...], list[int]] = {}
        for i, part in enumerate(self.parts):
            alike.setdefault(part.design, []).append(i)
        return list(alike.values())

    def people(self, n: int, rng: np.random.Generator) -> Array:
        """Choose n people at equal steps through the sorted pilot, which keeps its proportions."""
        order = np.lexsort([rng.random(self.size), *self.traits])
        return order[(np.arange(n) * self.size + rng.integers(self.size)) // n]

    def _donors(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the rows (R,) whose errors the copies of ``rows`` (R,) get.

        A small group's few curves are nearly zero at some frequencies by chance, where a large
        study of their copies would find any effect. So they borrow others' curves, as often as the
        term's test lacks degrees of freedom. A group's recordings must stay together, and do not.
        """
        if len(self.members) < len(self.parts[0].present):
            return rows
        df_resid = self.size - self.parts[0].term.shape[1] - self.parts[0].others.shape[1]
        borrows = rng.random(len(rows)) > self.evidence.df_den / df_resid
        return np.where(borrows, rng.integers(self.size, size=len(rows)), rows)

    def simulate(self, n: int, effect: Effect, seed: int, all_flips: bool) -> Evidence | None:
        """Test one new study of n people, with ``all_flips`` or the first of them."""
        tests = self._tests(n, effect, seed, all_flips)
        return pooled([own for test, rows, flips in tests for own in test.evidence(rows, 0, flips)])

    def pvalue(self, n: int, effect: Effect, seed: int, all_flips: bool, alpha: float) -> float:
        """Return the p-value of that study or NaN; or a bound on it, if that is below ``alpha``.

        The flips can only lower what the closed form gives, and take most of the time.
        """
        closed_form, by_part = 0.0, []
        for test, rows, flips in self._tests(n, effect, seed, all_flips):
            closed_form += (test.closed_forms(rows, 0) / len(self.parts)).sum()
            if alpha * closed_form > CLOSED_FORM_FACTOR:
                return CLOSED_FORM_FACTOR / closed_form
            by_part += test.evidence(rows, 0, flips)
        evidence = pooled(by_part)
        return np.nan if evidence is None else evidence.pvalue()

    def _tests(self, n: int, effect: Effect, seed: int, all_flips: bool) -> Iterator[StackedTest]:
        """Draw a study, and yield the tests of its parts, as many at once as share a design."""
        rng = np.random.default_rng(seed)
        ample = max(math.ceil(AMPLE_DF * self.size / self.evidence.df_den), self.size)
        count = min(n, ample)
        members = [self.members[person] for person in self.people(count, rng)]
        rows = np.concatenate(members)
        people = np.repeat(np.arange(count), [len(own) for own in members])
        signs = rng.choice([-1.0, 1.0], count)[people]
        groups = people if self.has_groups else None
        flips = Flips.dealt(rng.random((len(rows), 1, 1)), groups)  # dealt at random
        if not all_flips:
            flips = flips.first()
        copies = Copies(rows, self._donors(rows, rng), signs, groups, flips)
        gain = math.sqrt(n / count)
        for alike in self._alike:
            for some in in_batches(len(alike), len(rows) * effect[alike[0]].shape[1]):
                effects = gain * np.array([effect[i] for i in alike[some]])
                if test := copies.test([self.parts[i] for i in alike[some]], effects):
                    yield test


def _traits(x: Array, members: list[Array], columns: Array) -> Array:
    """Return each person's mean of each column (Q, people), in the order that ``lexsort`` needs.

    The last row sorts first. Those are the term's own ``columns`` unless they are continuous, and
    then the columns with the fewest values, which are factors.
    """
    means = np.array([x[rows].mean(axis=0) for rows in members]).T
    counts = np.array([len(np.unique(column)) for column in x.T])
    # No coding of a factor gives a column more values than the factor has levels.
    is_own_factor = np.isin(np.arange(len(counts)), columns) & (counts <= len(columns) + 1)
    return means[np.lexsort([-counts, is_own_factor])]


def _has_full_rank(x: Array) -> bool:
    norms = np.linalg.norm(x, axis=0)
    return bool(norms.all() and linalg.svdvals(x / norms)[-1] > COLLINEAR_TOLERANCE)
