"""The default test that some curves are zero: several views of them, combined and calibrated.

The views' closed-form p-values have the weighted harmonic mean ``sum(w) / sum(w / p)``, which far
in the tail is itself a p-value (Wilson 2019). A wild bootstrap of that mean corrects the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..spectral.basis import Basis
from .covariance import ESTIMABLE
from .hypothesis import CurveTest
from .intervals import SMALLEST_P
from .least_squares import LeastSquares, members_by_size
from .scores import FLIPS, Ranks, Scores, WildBootstrap
from .spread import probed, relative_variances
from .views import Largest, Leading, Samples, curve_maps

NAME = "combined broad and narrow"
# Ten of 999 draws lie beyond this share. Fewer say too little, so the closed form takes over.
FAR_TAIL = 0.01
# Draws rescale a p-value by far less than this. Once it is so much below its bound, they move the
# result by under 0.1%.
BEYOND_DRAWS = 1e3
# Many parts first get a fifth of the draws, and all only if p may lie between these (after Besag
# and Clifford 1991). At that count, 0.2 is five standard errors above 0.05.
MANY_PARTS, FIRST_FLIPS, OPEN = 8, 199, (1e-4, 0.2)
# The degrees of freedom at which F is a chi-square over its own, to three digits.
KNOWN_VARIANCE = 1e4
# Values closer than this, relatively, differ by rounding.
TIED = 1e-8
# A sum of squares under this share of the terms that cancelled in it is zero.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Evidence:
    """One over the harmonic mean of the views' p-values, ``observed`` and ``drawn`` (B,).

    ``cautious`` is the observed value with F's own tails, which hold whatever the variances.
    Of so many ``flips`` of signs, only the first may have been ``drawn``, or none.
    """

    observed: float
    cautious: float
    drawn: Array
    df_num: float
    df_den: float
    flips: float

    @property
    def settled(self) -> bool:
        """Whether further draws would hardly matter, since p is far from any usual level."""
        if not len(self.drawn):
            return self.observed / BEYOND_DRAWS > FLIPS + self.cautious
        return len(self.drawn) >= self.flips or not OPEN[0] < self.pvalue() < OPEN[1]

    def pvalue(self, drawn: Array | None = None, count: int = 1) -> float:
        """Rank the observed value among its draws, or among the largest of ``count`` parts'."""
        drawn = self.drawn if drawn is None else drawn
        # Beyond the draws nothing vouches for a known variance, so F's own tail sets a bound.
        bound = 1 / (self.flips + 1 + self.cautious / count)
        return min(math.hypot(calibrated(1 / self.observed, 1 / drawn), bound), 1)


def pooled(parts: Sequence[Evidence | None]) -> Evidence | None:
    """Take the harmonic mean over the parts that can be tested."""
    found = [vars(part).values() for part in parts if part is not None]
    if not found:
        return None
    return Evidence(*(np.divide(one, len(found)).sum(axis=0) for one in zip(*found, strict=True)))


def joint_test(parts: Sequence[Evidence | None]) -> CurveTest:
    """Test all parts at once."""
    joint = pooled(parts)
    if joint is None:
        return CurveTest()
    df = float(joint.df_num), float(joint.df_den)
    return CurveTest(math.log10(joint.observed), np.nan, *df, joint.pvalue(), NAME)


def step_down(parts: Sequence[Evidence | None]) -> Array:
    """Return family-wise p-values: each part against the largest draw of those no stronger.

    This is the step-down of Westfall and Young (1993).
    """
    found = {i: part for i, part in enumerate(parts) if part is not None}
    order, result = sorted(found, key=lambda i: found[i].observed), np.full(len(parts), np.nan)
    largest: Any = 0
    for count, i in enumerate(order, 1):
        largest = np.maximum(largest, found[i].drawn)
        result[i] = found[i].pvalue(largest, count)
    result[order[::-1]] = np.maximum.accumulate(result[order[::-1]])
    return result


class CombinedTest:
    """Tests in a ``fit`` whose columns are the coefficients of a ``basis``, and then any lines."""

    def __init__(self, fit: LeastSquares, basis: Basis) -> None:
        self._fit, self._basis, groups = fit, basis, fit.groups
        self._weights = fit.unshrunk(fit.q, groups)
        self._members = members_by_size(np.arange(len(fit.q)) if groups is None else groups)
        self._probed = probed(fit.resid[:, : basis.size], basis)
        self._variances = relative_variances(fit, self._probed, groups)
        extra = fit.resid.shape[1] - basis.size
        self._constant = np.r_[basis.constant, _line_constant(basis, extra)]
        self._maps = curve_maps(basis, extra * basis.main.size // basis.size)

    def evidence(
        self, rows: Array, level: float, ranks: Ranks | None, flips: int
    ) -> Evidence | None:
        """Weigh the evidence that the curves of ``rows`` (q, Q) are not a constant ``level``."""
        fit, resid = self._fit, self._fit.resid
        coordinates, b = fit.contrasts(rows, rows @ fit.coefs - level * self._constant)
        scores = Scores(fit, self._weights @ coordinates, self._members)
        if len(rows) - scores.expected.sum() > 1 - ESTIMABLE or not self._probed.any():
            return None
        root = scores.root(resid)
        if np.vdot(root, root) < ROUNDING * np.vdot(resid, resid):  # exact copies, paired
            return None
        directions = fit.q @ coordinates
        wild = WildBootstrap(fit, directions, fit.groups, ranks)
        df_num = scores.df_num(self._probed)
        df_den, df_wild = (one.df(self._variances) for one in (scores, wild.scores))
        leading = Leading.of(self._basis, min(df_den, df_wild))
        weights = np.r_[leading.weights(min(df_den, df_wild)), [w for w, *_ in self._maps]]

        def inverse_means(samples: Samples, df: float, *tails: float) -> Array:
            broad = leading.pvalues(samples, df_num, df)
            views = [Largest.of(samples, columns, at) for _, columns, at in self._maps]
            found = [
                np.column_stack([broad, *(v.pvalues(df_num, t) for v in views)]) for t in tails
            ]
            return 1 / np.maximum(np.vstack(found), SMALLEST_P) @ (weights / weights.sum())

        own = Samples(len(rows), root, np.array([[b, np.zeros_like(b)]]), np.ones((1, 1)))
        observed, null = inverse_means(own, df_den, KNOWN_VARIANCE, df_den), resid + directions @ b
        drawn = np.empty(0)
        if flips:
            signs = wild.signs[:flips] if len(wild.signs) == FLIPS else wild.signs
            flipped = Samples(len(rows), wild.scores.root(null), wild.parts(null), signs.T)
            drawn = inverse_means(flipped, df_wild, KNOWN_VARIANCE)
        return Evidence(
            float(observed[0]), float(observed[1]), drawn, df_num, df_den, len(wild.signs)
        )


def _line_constant(basis: Basis, size: int) -> Array:
    """Return the lines' values where every curve is 1."""
    others: Array = np.ones(1)
    for axis in basis.others:
        others = np.kron(others, axis.constant)
    return np.repeat(others, size // len(others))


def calibrated(observed: float, drawn: Array) -> float:
    """Give the j-th smallest of B drawn values the p-value ``j / (B + 1)``, and interpolate.

    Below the ``FAR_TAIL``, p is proportional to the observed value.
    """
    # Flips of groups that have no weight give ties, with each other and with the data themselves.
    knots = np.sort(drawn[np.abs(drawn - observed) > TIED * observed])
    if not len(knots):
        return min(observed, 1)
    shares = np.arange(1, len(knots) + 1) / (len(drawn) + 1)
    kept = np.r_[(np.diff(knots) > TIED * knots[1:]) & (shares[:-1] >= FAR_TAIL), True]
    knots = knots[kept]
    pvalue = np.interp(observed, np.r_[0, knots, 2 * knots[-1]], np.r_[0, shares[kept], 1])
    return max(float(pvalue), SMALLEST_P)
