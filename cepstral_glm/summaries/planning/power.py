"""Count how often simulated studies reject, and search for the size that has a given power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._parallel import Runner
from ..._typing import Array
from .pilot import Effect, Pilot

# The values below were chosen by judgement, for the reasons given.

# The sizes of one call share so many studies, which take under ten seconds for one channel.
STUDIES = 600
# However many sizes there are, each has a standard error of at most 0.5 / sqrt(200) = 3.5 points.
FEWEST_STUDIES = 200
# From this level up, the first 199 flips leave ten beyond the critical value, and are enough.
LEVEL_FOR_FIRST_FLIPS = 0.05
# The range of a search. Fewer people have too few patterns of signs for p < 0.05.
FEWEST_PEOPLE, MOST_PEOPLE = 5, 100_000
# A search first doubles or halves n with so many studies at each, and then refines it in rounds.
# These numbers divide up its time; the reported error allows for them.
SCOUTS, ROUNDS = 12, 5


@dataclass(frozen=True)
class Simulation:
    """New studies like the ``pilot``, with an ``effect``, tested at the level ``alpha``."""

    pilot: Pilot
    effect: Effect
    alpha: float
    rng: np.random.Generator
    runner: Runner

    def pvalues(self, sizes: Array) -> Array:
        """Test a study of each of the ``sizes`` (B,); NaN where the term cannot be tested.

        A value below ``alpha`` may be an upper bound.
        """
        all_flips = self.alpha < LEVEL_FOR_FIRST_FLIPS
        # Seeds are drawn first, so that threads do not change the result.
        jobs = list(zip(sizes.tolist(), self.rng.integers(2**63, size=len(sizes)), strict=True))

        def pvalue(job: tuple[int, int]) -> float:
            n, seed = job
            return self.pilot.pvalue(n, self.effect, seed, all_flips, self.alpha)

        return np.array(list(self.runner.map(pvalue, jobs, "Simulated studies")))


def power_at(simulation: Simulation, sizes: Sequence[int]) -> tuple[Array, Array, Array]:
    """Return each size's power, its standard error, and the share of studies without a test."""
    count = max(STUDIES // len(sizes), FEWEST_STUDIES)
    pvalues = simulation.pvalues(np.repeat(sizes, count)).reshape(-1, count)
    rejected = (pvalues < simulation.alpha).sum(axis=1)
    # Agresti and Coull's (1998) error, which is not zero when all studies agree.
    centre = (rejected + 2) / (count + 4)
    error = np.sqrt(centre * (1 - centre) / (count + 4))
    return rejected / count, error, np.isnan(pvalues).mean(axis=1)


@dataclass(frozen=True)
class PowerCurve:
    """``power = alpha + (1 - alpha) Phi(a + b sqrt(n / unit))``, since a t value grows as sqrt(n).

    ``params`` are a and b, and ``covariance`` (2, 2) is that of their Monte Carlo errors.
    """

    alpha: float
    unit: float
    params: Array
    covariance: Array

    @classmethod
    def of(cls, sizes: Array, rejected: Array, alpha: float) -> "PowerCurve":
        """Fit by maximum likelihood to studies of these ``sizes`` (B,), some ``rejected`` (B,)."""
        unit = float(np.median(sizes))
        x = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes / unit)])

        def loss(params: Array) -> float:
            z = x @ params
            hits = np.log(alpha + (1 - alpha) * special.ndtr(z))
            return -float(np.where(rejected, hits, special.log_ndtr(-z)).mean())

        bounds = [(None, None), (1e-6, None)]  # power rises with n
        params = optimize.minimize(loss, [-2.0, 2.0], bounds=bounds).x
        power, slope = _with_slope(x @ params, alpha)
        weights = slope**2 / np.maximum(power * (1 - power), np.finfo(float).eps)
        return cls(alpha, unit, params, np.linalg.pinv((x.T * weights) @ x))

    def at(self, sizes: Array) -> tuple[Array, Array]:
        """Return the power (m,) at some ``sizes`` (m,), and its standard error."""
        x = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes / self.unit)])
        power, slope = _with_slope(x @ self.params, self.alpha)
        return power, slope * np.sqrt(((x @ self.covariance) * x).sum(axis=1))

    def sizes(self, targets: Array) -> Array:
        """Return the least sizes (m,) with the power of the ``targets`` (m,), however large."""
        a, b = self.params
        z = special.ndtri((targets - self.alpha) / (1 - self.alpha))
        return np.maximum(np.ceil(self.unit * (np.maximum(z - a, 0) / b) ** 2), FEWEST_PEOPLE)


def sizes_for(simulation: Simulation, targets: Array) -> tuple[Array, Array, Array]:
    """Return the size (m,) for each of the ``targets`` (m,), its power and that one's error.

    All are NaN for a target that ``MOST_PEOPLE`` do not reach. Each round simulates at the sizes
    that the curve so far gives, so the curve's form matters little where it is read.
    """
    if not any(own.any() for own in simulation.effect):
        missing = np.full(len(targets), np.nan)
        return missing, missing, missing
    alpha = simulation.alpha
    sizes, rejected = _scouted(simulation)
    count = max((STUDIES - len(sizes)) // (ROUNDS * len(targets)), 1)
    for _ in range(ROUNDS):
        wanted = PowerCurve.of(sizes, rejected, alpha).sizes(targets)
        # A curve from few studies is not trusted far beyond the sizes that were tried.
        wanted = np.clip(wanted, sizes.min() // 2, min(2 * sizes.max(), MOST_PEOPLE))
        more = np.repeat(wanted.astype(int), count)
        sizes, rejected = np.r_[sizes, more], np.r_[rejected, simulation.pvalues(more) < alpha]
    curve = PowerCurve.of(sizes, rejected, alpha)
    wanted = curve.sizes(targets)
    wanted[wanted > MOST_PEOPLE] = np.nan
    return wanted, *curve.at(wanted)


def _scouted(simulation: Simulation) -> tuple[Array, Array]:
    """Double and halve the pilot's size until nearly all studies reject, and nearly none.

    Return the sizes (B,) of the studies, and which of them rejected (B,).
    """
    rejected: dict[int, Array] = {}

    def power(n: int) -> float:
        if n not in rejected:
            rejected[n] = simulation.pvalues(np.full(SCOUTS, n)) < simulation.alpha
        return float(rejected[n].mean())

    large = small = max(simulation.pilot.size, FEWEST_PEOPLE)
    while power(large) < 0.9 and large < MOST_PEOPLE:
        large = min(2 * large, MOST_PEOPLE)
    while power(small) > simulation.alpha + 0.2 and small > FEWEST_PEOPLE:
        small = max(small // 2, FEWEST_PEOPLE)
    return np.repeat(list(rejected), SCOUTS), np.concatenate(list(rejected.values()))


def _with_slope(z: Array, alpha: float) -> tuple[Array, Array]:
    """Return the power at ``z = a + b sqrt(n / unit)``, and its derivative in z."""
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return alpha + (1 - alpha) * special.ndtr(z), (1 - alpha) * density
