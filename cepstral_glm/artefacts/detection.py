"""Find the flat runs and the outliers of one series. ``benchmarks/artefacts.py`` measures both."""

import numpy as np
import pandas as pd

from .._typing import Array
from .autoregression import ORDER, Autoregression

# Shorter series say too little about what is usual in them.
FEWEST = 10
# A run is flat at this many times the 90th centile of run lengths: geometric runs reach that
# once in a million. A slow series rests longer than that on one of its coarse steps (up to twice as
# long in real glucose), so a run that it enters and leaves by a single step needs more.
LONG_RUN, PLATEAU = 6, 18
# A value piles up if it is this many times as frequent as each of as many nearest values.
PILE = 8
# With this many runs per sample, a series has coarse steps and so few different values.
COARSE = 0.01
# In standard deviations: set aside while the series is modelled; marked (Gaussian noise gets
# there once in two million samples); and marked beside a marked sample, as in an ectopic pair.
DOUBTFUL, FENCE, BESIDE = 4.0, 5.0, 3.0
# Samples over which level and spread count as local. A burst of half as many is taken as signal.
WINDOW = 25
# Each round sets aside one sample of a cluster.
ROUNDS = 12
# The standard normal's 75th and 85th centiles.
Z75, Z85 = 0.6745, 1.0364


def flat_runs(x: Array) -> Array:
    """Mark runs of one value that are far longer than the series' others, or that pile up.

    Both rules compare a series with itself, so the ties of counts and of coarse steps pass.
    """
    seen = np.isfinite(x)
    if not seen.all():
        flat = np.zeros(len(x), bool)
        flat[seen] = flat_runs(x[seen])
        return flat
    # Only runs of two or more samples are listed, since most series have few of them.
    repeats = np.concatenate([[False], x[1:] == x[:-1], [False]])
    edges = np.flatnonzero(repeats[1:] != repeats[:-1])
    starts, stops = edges[::2], edges[1::2] + 1
    if len(x) < FEWEST or not len(starts):
        return np.zeros(len(x), bool)
    lengths = stops - starts
    singles = len(x) - lengths.sum()
    rank = int(0.9 * (singles + len(lengths) - 1))
    usual = 1 if rank < singles else np.sort(lengths)[rank - singles]
    long = lengths >= min(usual * PLATEAU, len(x) / 2)
    if not long.all():  # only the shorter runs need the levels, which are slow to find
        levels, counts = _levels(x, few=len(starts) > COARSE * len(x))
        values = x[starts]
        before, after = x[np.maximum(starts - 1, 0)], x[np.minimum(stops, len(x) - 1)]
        steps = np.maximum(np.abs(values - before), np.abs(after - values))
        abrupt = steps >= 1.5 * np.diff(levels).min()
        long |= abrupt & (lengths >= usual * LONG_RUN)
        long |= np.isin(values, _piles(levels, counts))
    # The series alternates between stretches that are not flat and runs that are.
    bounds = np.concatenate([[0], np.column_stack([starts[long], stops[long]]).ravel(), [len(x)]])
    return np.repeat(np.arange(len(bounds) - 1) % 2 == 1, bounds[1:] - bounds[:-1])


def _levels(x: Array, few: bool) -> tuple[Array, Array]:
    """Return the sorted values and their counts. If they are ``few``, hashing beats a sort."""
    if not few:
        return np.unique(x, return_counts=True)
    codes, levels = pd.factorize(x)
    order = np.argsort(levels)
    return levels[order], np.bincount(codes)[order]


def _piles(levels: Array, counts: Array) -> list[float]:
    """Return those of the lowest, the highest and the most frequent level that pile up."""
    piles = []
    if len(levels) > PILE:
        for i in {0, int(counts.argmax()), len(levels) - 1}:
            first = min(max(i - PILE // 2, 0), len(levels) - PILE - 1)
            if counts[i] >= PILE * np.delete(counts[first : first + PILE + 1], i - first).max():
                piles.append(levels[i])
    return piles


def standardised(x: Array, known: Array) -> Array:
    """Shift and scale a series so that its ``known`` samples have median 0 and lie within 1."""
    centred = x - np.median(x[known])
    return centred / (np.abs(centred[known]).max() or 1.0)


def outliers(x: Array) -> Array:
    """Mark samples that lie far from what their neighbours predict. NaN is skipped.

    These are the additive outliers of an autoregression, found in rounds as by Chang, Tiao and
    Chen (1988): set the worst aside, fit again, and at the end judge each against the clean fit.
    """
    marked = np.isinf(x) | _sentinels(x)
    known = ~np.isnan(x) & ~marked
    if known.sum() < FEWEST or len(levels := np.unique(x[known])) < 2:
        return marked
    x = standardised(np.where(known, x, np.nan), known)
    # No spread is taken as less than the step of the values, or than single precision.
    floor = max(np.diff(levels).min() / np.ptp(levels), 1e-7 * np.median(np.abs(x[known])))
    aside = _far(x, known, floor)
    for turn in range(ROUNDS):
        centred = x - x[known & ~aside].mean()
        model = Autoregression.of(np.where(aside, np.nan, centred))
        _, departure, spread = model.interpolate(centred, aside | ~known)
        errors = model.innovations
        middle = np.median(errors[~np.isnan(errors)])
        deviation = np.abs(errors - middle)
        typical = max(np.median(deviation[~np.isnan(errors)]), Z75 * floor / 2)
        score = departure / np.maximum(spread, floor * Z75 / typical / 2)
        # The scores include what was set aside, or else a burst would be eaten from within.
        local = np.maximum(_running_median(deviation), _running_median(np.abs(score)))
        score = np.nan_to_num(score) / np.maximum(local / typical, 1)
        size = np.where(aside, 0, np.abs(score))
        worst = (size > DOUBTFUL * typical / Z75) & (size == _running_max(size, ORDER + 1))
        if not worst.any() or turn == ROUNDS - 1 or 2 * (aside | worst).sum() > known.sum():
            break
        aside |= worst
    tails = [(aside & side).sum() / known.sum() for side in (score < 0, score > 0)]
    below, above = _spreads(errors, tails, typical / Z75)
    size = np.abs(score) / np.where(score > 0, above, below)
    sure = size > FENCE
    sure &= aside | (size == _running_max(size, ORDER + 1))
    return marked | sure | (_running_max(sure, 3) & (size > BESIDE))


def _sentinels(x: Array) -> Array:
    """Mark a repeated extreme that is further from all other values than those are apart."""
    levels, counts = np.unique(x[np.isfinite(x)], return_counts=True)
    codes = levels[:0]
    if len(levels) > PILE:
        ends = [0, -1]
        apart = np.diff(levels)[ends] > levels[-2] - levels[1]
        codes = levels[ends][apart & (counts[ends] > 1)]
    return np.isin(x, codes)


def _far(x: Array, known: Array, floor: float) -> Array:
    """Find gross values by a running median, since a cluster of them would predict itself."""
    deviation = np.abs(x - _running_median(x))
    overall = max(np.median(np.abs(x[known])), floor)
    return deviation > FENCE / Z75 * np.maximum(_running_median(deviation), overall)


def _spreads(errors: Array, tails: list[float], least: float) -> tuple[float, float]:
    """Return the standard deviations below and above, the longer side's times their ratio.

    This widens the fence of skewed noise, as the adjusted boxplot does (Hubert and Vandervieren
    2008). The shares in the ``tails`` were set aside, and count as lying beyond the errors.
    """
    centiles = (np.array([0.15, 0.5, 0.85]) - tails[0]) / (1 - sum(tails))
    sides = np.diff(np.quantile(errors[~np.isnan(errors)], centiles.clip(0.05, 0.95))) / Z85
    sides = np.maximum(sides, least / 2)
    below, above = np.maximum(sides * np.maximum(sides / sides[::-1], 1), least)
    return below, above


def _running_median(x: Array) -> Array:
    from scipy.ndimage import median_filter

    seen = np.flatnonzero(~np.isnan(x))
    window = min(WINDOW, len(seen))
    return np.interp(np.arange(len(x)), seen, median_filter(x[seen], window, mode="mirror"))


def _running_max(x: Array, window: int) -> Array:
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(x, window, mode="constant")
