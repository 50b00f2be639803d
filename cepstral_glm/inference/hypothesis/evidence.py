"""From the default test's statistic and its draws to p-values, for one part or for many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..._typing import Array
from ..intervals.family_wise import within_holm
from .linear import CurveTest

NAME = "multiscale sign-flip"
# Ten of 999 draws lie beyond this share. Fewer say too little, so p is extrapolated from there,
# but by no more than four orders of magnitude. Chosen by judgement.
FAR_TAIL, SMALLEST_EXTRAPOLATED = 0.01, 1e-6
# Taking the smaller of two p-values rejects too often unless one seldom decides. Without this
# factor, nulls with 8 to 16 subjects were rejected 1 to 4 points more often.
# Chosen by judgement; no script repeats that measurement.
CLOSED_FORM_FACTOR = 10
# With so few groups the flips cannot go below 0.05, so the closed form decides alone, unscaled.
GROUPS_WITHOUT_FLIPS = 4
# After 199 draws, a p-value of 0.2 is five standard errors above 0.05.
CLEARLY_NULL = 0.2
# Single precision makes equal draws differ by this share.
TIED = 1e-5


@dataclass(frozen=True)
class Evidence:
    """The test's statistic, ``observed`` and ``drawn`` (B,) under flips of so many ``groups``.

    ``closed_form`` is one over a bound on p from F distributions with ``df_num`` and ``df_den``
    degrees of freedom. It reaches where flips cannot: to very small values, and with few groups.
    """

    observed: float
    drawn: Array
    closed_form: float
    df_num: float
    df_den: float
    groups: float

    @property
    def settled(self) -> bool:
        """Whether further draws would hardly matter (after Besag and Clifford 1991)."""
        return not SMALLEST_EXTRAPOLATED <= self.pvalue() <= CLEARLY_NULL

    def pvalue(self) -> float:
        """Return the smaller of the flips' p-value and the closed form's."""
        least = max(0.5**self.groups, SMALLEST_EXTRAPOLATED)
        by_flips = max(share_beyond(self.observed, self.drawn), least)
        factor = CLOSED_FORM_FACTOR if self.groups > GROUPS_WITHOUT_FLIPS else 1
        return min(by_flips, factor / self.closed_form)


def share_beyond(observed: float, drawn: Array) -> float:
    """Give the j-th largest of B drawn values the p-value ``(j + 1/2) / (B + 1)``, and interpolate.

    That is the middle of the step that the usual ``(1 + count) / (B + 1)`` takes there.
    Beyond the ``FAR_TAIL``, p is inversely proportional to the observed value.
    """
    # Flips of groups that have no weight give ties, with each other and with the data themselves.
    tied = np.abs(drawn - observed) <= TIED * observed
    knots = np.sort(1 / drawn[~tied])
    if not len(knots):
        return 1.0
    shares = (np.arange(1, len(knots) + 1) + 0.5) / (len(drawn) + 1)
    kept = np.r_[(np.diff(knots) > TIED * knots[1:]) & (shares[:-1] >= FAR_TAIL), True]
    knots = knots[kept]
    pvalue = np.interp(1 / observed, np.r_[0, knots, 2 * knots[-1]], np.r_[0, shares[kept], 1])
    return float(min(pvalue + tied.mean() / 2, 1))


def pooled(parts: Sequence[Evidence | None]) -> Evidence | None:
    """Take the mean over the parts that can be tested."""
    tested = [part for part in parts if part is not None]
    if len(tested) < 2:
        return tested[0] if tested else None
    means = {}
    for field in fields(Evidence):
        values = [getattr(part, field.name) for part in tested]
        means[field.name] = np.divide(values, len(tested)).sum(axis=0)  # divided first: no overflow
    return Evidence(**means)


def as_test(evidence: Evidence | None) -> CurveTest:
    """Report the evidence; the statistic is its logarithm to the base 10."""
    if evidence is None:
        return CurveTest()
    df = float(evidence.df_num), float(evidence.df_den)
    return CurveTest(math.log10(evidence.observed), np.nan, *df, float(evidence.pvalue()), NAME)


def step_down(parts: Sequence[Evidence | None]) -> Array:
    """Return family-wise p-values: each part against the largest draw of those no stronger.

    This is the step-down of Westfall and Young (1993).
    """
    tested = {i: part for i, part in enumerate(parts) if part is not None}
    plain, adjusted = np.full((2, len(parts)), np.nan)
    plain[list(tested)] = [part.pvalue() for part in tested.values()]
    largest = np.zeros(1)
    for i in sorted(tested, key=lambda i: -plain[i]):  # from the weakest up
        largest = np.maximum(largest, tested[i].drawn)
        adjusted[i] = share_beyond(tested[i].observed, largest)
    return within_holm(plain, adjusted)
