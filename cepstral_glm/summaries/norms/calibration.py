"""Judge a new person's z by those that the cohort's own people have when they are left out.

A new person who is like the cohort's is equally likely to take any rank among them, whatever the
distribution and however the frequencies and channels go together. That is conformal prediction.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._parallel import Runner, cached_property
from ..._typing import Array
from .norm import Cohort, Grid, Norm, person_weights

# The values below were chosen by judgement, for the reasons given.

# A larger cohort is left out in so many folds, each of which costs a fit. The norms then rest on
# 2% fewer people than the cohort has, which errs on the side of caution.
MOST_FOLDS = 50
# The residual degrees of freedom, and the people, below which a spread cannot be estimated with
# one person left out.
FEWEST_PEOPLE = 4
# The pointwise limit is taken from at most so many of the held-out z, at even steps.
MOST_POOLED = 2**21


@dataclass(frozen=True)
class Calibration:
    """A cohort's ``norm``, and the norms of its ``folds``, each without some people.

    Person g is left out of fold ``g % len(folds)``. Of each recording's held-out z,
    ``largest`` (N, parts) has the largest size, and ``sample`` (N, any) some of the sizes.
    """

    norm: Norm
    folds: list[Norm]
    largest: Array
    sample: Array

    @classmethod
    def of(cls, cohort: Cohort, base: Array, grid: Grid, runner: Runner) -> "Calibration":
        """Leave out each person, or each fold of people.

        A fit moves with its data as least squares does. So a norm's mean is shifted from the
        fit's by the least squares of its own residuals, less the ``base`` (Q, parts, C) which is
        that of the recordings that were fitted.
        """
        n, people = len(cohort.x), cohort.person.max() + 1
        if min(people, n - cohort.x.shape[1] + 1) < FEWEST_PEOPLE:
            raise ValueError(
                f"{n} recordings of {people} people are too few to say what is usual, with a "
                f"formula of {cohort.x.shape[1]} columns. Use more people, or fewer terms."
            )
        count = min(people, MOST_FOLDS)

        def norm_of(some: Cohort) -> Norm:
            return Norm.of(some, some.least_squares - base, grid)

        def without(fold: int) -> tuple[Norm, Array, Array, Array]:
            is_out = cohort.person % count == fold
            norm = norm_of(cohort.take(~is_out))
            sizes = np.abs(norm.z(cohort.x[is_out], cohort.resid[is_out], grid))
            flat = sizes.reshape(len(sizes), -1)
            sample = flat[:, :: 1 + n * flat.shape[1] // MOST_POOLED].copy()
            return norm, np.flatnonzero(is_out), np.fmax.reduce(sizes, axis=(2, 3)), sample

        folds, rows, largest, sample = zip(*runner.map(without, range(count), "Norms"), strict=True)
        order = np.argsort(np.concatenate(rows))
        tables = np.concatenate(largest)[order], np.concatenate(sample)[order]
        return cls(norm_of(cohort), list(folds), *tables)

    def norm_without(self, person: int) -> Norm:
        """Return the norm for one of the cohort's people, or with -1 for anybody else."""
        return self.norm if person < 0 else self.folds[person % len(self.folds)]

    def ranking(self, parts: Array, without: int = -1) -> "Ranking":
        """Return the cohort's largest z in the ``parts`` of a mask, ``without`` one person."""
        largest = self.largest[:, parts]
        present = (~np.isnan(largest)).mean(axis=1)
        kept = (present > 0) & (self.norm.cohort.person != without)
        scores = np.fmax.reduce(largest[kept], axis=1)
        return Ranking(scores, present[kept], self.norm.cohort.person[kept])

    def pointwise_limit(self, alpha: float) -> float:
        """Return the size that a new person's z exceeds at a share ``alpha`` of the points.

        A new value exceeds the r-th largest of n with the chance r / (n + 1). Here n is the number
        of independent values that the held-out z are worth, as the people's shares of large z show.
        """
        known = ~np.isnan(self.sample)
        rows = known.any(axis=1)
        _, person = np.unique(self.norm.cohort.person[rows], return_inverse=True)
        sample, known = self.sample[rows], known[rows]
        weights = known * (person_weights(person) / known.sum(axis=1))[:, None]
        order = np.argsort(sample[known])
        sizes, shares = sample[known][order], weights[known][order] / weights.sum()
        below = np.cumsum(shares)

        def quantile(level: float) -> float:
            return float(sizes[min(int(np.searchsorted(below, level)), len(sizes) - 1)])

        exceeding = np.bincount(person, (weights * (sample > quantile(1 - alpha))).sum(axis=1))
        worth = alpha * (1 - alpha) * len(exceeding) / max(exceeding.var(ddof=1), 1e-12)
        worth = max(worth, len(exceeding))
        if alpha * (worth + 1) < 1:
            return np.nan
        # The quantile at a level q has the rank q n + 1/2 on average.
        return quantile(((1 - alpha) * (worth + 1) - 0.5) / worth)


@dataclass(frozen=True)
class Ranking:
    """The ``scores`` (n,) of held-out recordings, with the code of each one's ``person``.

    A recording that has only some share of the parts, ``present`` (n,), has had that share of the
    chance of a large z, and counts as that share of a recording.
    """

    scores: Array
    present: Array
    person: Array

    @cached_property
    def weights(self) -> Array:
        """Weights (n,) that add up to 1 within each person."""
        return person_weights(self.person)

    @property
    def people(self) -> float:
        """The number of people that it is worth."""
        return float(self.weights @ self.present)

    def pvalue(self, score: float) -> float:
        """Return the share of people, the new one included, whose score is at least as large."""
        return min((1 + self.weights @ (self.scores >= score)) / (1 + self.people), 1)

    def limit(self, alpha: float) -> float:
        """Return the score above which ``pvalue`` is at most ``alpha``; NaN if it never is."""
        order = np.argsort(-self.scores)
        allowed = alpha * (1 + self.people) - 1 + 1e-9  # people who may lie above
        if allowed < 0:
            return np.nan
        above = int(np.searchsorted(np.cumsum(self.weights[order]), allowed, "right"))
        return float(self.scores[order][min(above, len(order) - 1)])

    def of_means(self, count: int) -> "Ranking":
        """Rank people by the mean score of their first ``count`` recordings at most."""
        people = np.unique(self.person)
        rows = [np.flatnonzero(self.person == one)[:count] for one in people]
        scores = np.array([self.scores[own].mean() for own in rows])
        return Ranking(scores, np.array([self.present[own].mean() for own in rows]), people)


def too_small(people: float, alpha: float, pointwise_too: bool) -> str:
    """Say that a cohort of so many people cannot reach a level."""
    limits = "The limits are" if pointwise_too else "The limits for the whole spectrum are"
    return (
        f"The cohort is too small for alpha={alpha:g}: among {people:.3g} people, no p-value can "
        f"be under {1 / (people + 1):.3g}, however unusual a spectrum is. {limits} NaN. That level "
        f"needs {math.ceil(1 / alpha - 1 - 1e-9)} people."
    )
