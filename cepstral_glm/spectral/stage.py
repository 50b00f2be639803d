"""Stage 1 from end to end: periodograms, the choice of K and the fit, in a few passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer, check_size
from .._parallel import Runner
from .._typing import Array
from .basis import FULL_BAND, Band, ordinate_range
from .blocks import Block, Source, in_order, plan_blocks
from .periodogram import Periodogram, periodogram
from .ratios import tally_ratios
from .selection import CRITERIA, LARGEST_K, choose_k
from .synthesis import simulate_block
from .whittle import fit_whittle, fitted_ratios

# Periodograms are kept between passes only up to this many samples, which bounds the memory.
CACHED_SAMPLES = 2**22


@dataclass(frozen=True)
class Settings:
    """The options of stage 1, with the band in cycles per sample."""

    k: int | str = "aic"
    k_max: int | None = None
    periodogram: str = "prewhitened"
    debias: bool = True
    detrend: str = "constant"
    band: Band = FULL_BAND

    def __post_init__(self) -> None:
        check_size("k", self.k, CRITERIA, 1, LARGEST_K)
        if self.k_max is not None:
            check_integer("k_max", self.k_max, 1, LARGEST_K)
            if not isinstance(self.k, str) and self.k > self.k_max:
                raise ValueError(f"k={self.k} is above k_max={self.k_max}; give only k.")
        check_choice("periodogram", self.periodogram, ("prewhitened", "raw"))
        check_choice("detrend", self.detrend, ("constant", "linear"))
        check_flag("debias", self.debias)

    def ordinates(self, block: Block) -> Periodogram:
        """Compute the periodograms that these settings ask for."""
        whiten, linear = self.periodogram == "prewhitened", self.detrend == "linear"
        return periodogram(block, self.band, whiten=whiten, linear=linear)


@dataclass(frozen=True)
class Cepstra:
    """The outcome of stage 1.

    Attributes
    ----------
    values : ndarray (N, K)
    loss, converged, has_zeros : ndarray (N,)
    ratio_counts, ratios_by_freq : ndarray
        See ``tally_ratios``.
    table : ndarray or None
        The criteria of every K that was tried, if K was chosen.
    """

    values: Array
    loss: Array
    converged: Array
    has_zeros: Array
    ratio_counts: Array
    ratios_by_freq: Array
    table: Array | None


def fit_cepstra(source: Source, settings: Settings, runner: Runner) -> Cepstra:
    """Run stage 1 on every series of a source."""
    cached = None
    if isinstance(settings.k, str) and source.in_memory and source.lengths.sum() <= CACHED_SAMPLES:
        cached = source.map(settings.ordinates, runner, "Periodograms")

    def sweep(work: Callable[[Periodogram], Any], label: str) -> Sequence[tuple[Array, Any]]:
        if cached is None:
            return source.map(partial(_on_ordinates, work, settings), runner, label)
        return list(runner.map(lambda item: (item[0], work(item[1])), cached, label))

    def total(work: Callable[[Periodogram], Array]) -> Array:
        return np.sum([part for _, part in sweep(work, "Choosing K")], axis=0)

    k, table = settings.k, None
    if isinstance(k, str):
        _, counts = ordinate_range(source.lengths, settings.band)
        choice = choose_k(total, counts, k, settings.k_max)
        k, table = choice.k, choice.table
    rows, parts = zip(*sweep(partial(_fit_block, k, settings.debias), "Cepstra"), strict=True)
    return Cepstra(
        values=in_order(rows, [part.values for part in parts]),
        loss=in_order(rows, [part.loss for part in parts]),
        converged=in_order(rows, [part.converged for part in parts]),
        has_zeros=in_order(rows, [part.has_zeros for part in parts]),
        ratio_counts=np.sum([part.ratio_counts for part in parts], axis=0),
        ratios_by_freq=np.sum([part.ratios_by_freq for part in parts], axis=0),
        table=table,
    )


def _on_ordinates(work: Callable[[Periodogram], Any], settings: Settings, block: Block) -> Any:
    return work(settings.ordinates(block))


def _fit_block(k: int, debias: bool, ordinates: Periodogram) -> Cepstra:
    fit = fit_whittle(ordinates, k, debias=debias)
    tallies = tally_ratios(ordinates, fitted_ratios(ordinates, fit.cepstra))
    return Cepstra(fit.cepstra, fit.loss, fit.converged, ordinates.has_zeros, *tallies, None)


def remeasure(
    cepstra: Array, lengths: Array, settings: Settings, rng: np.random.Generator
) -> Array:
    """Simulate series from cepstra (..., N, K) and run stage 1 on them; NaN where it fails.

    If the settings name a criterion, ``cepstra`` is one study and K is chosen anew.
    """
    truth = cepstra.reshape(-1, cepstra.shape[-1])
    shape = truth.copy()
    shape[:, 0] = 0  # the fit is scale-free, and this way no unit can overflow
    lengths = np.tile(lengths, len(truth) // len(lengths))
    plan = plan_blocks(lengths)
    seeds = rng.integers(2**63, size=len(plan))

    def simulated(rows: Array, seed: int) -> Periodogram:
        noise = np.random.default_rng(seed)
        return settings.ordinates(simulate_block(shape[rows], lengths[rows], settings.band, noise))

    k = settings.k
    if isinstance(k, str):
        k = choose_k(
            lambda work: np.sum([work(one) for one in map(simulated, plan, seeds)], axis=0),
            ordinate_range(lengths, settings.band)[1],
            k,
            settings.k_max,
        ).k
    measured = np.empty((len(truth), k))
    for rows, seed in zip(plan, seeds, strict=True):
        fit = fit_whittle(simulated(rows, seed), k, debias=settings.debias, exact=False)
        measured[rows] = np.where(fit.converged[:, None], fit.cepstra, np.nan)
    measured[:, 0] += truth[:, 0]
    return measured.reshape(*cepstra.shape[:-1], k)
