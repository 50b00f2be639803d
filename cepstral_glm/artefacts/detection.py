"""Find the flat runs and the outliers of one series.

``benchmarks/artefacts.py`` measures these rules as a whole: the share of samples that they mark in
17 kinds of clean series, and whether they undo the bias of ectopic beats. It varies no constant.
"""

import numpy as np
import pandas as pd

from .._typing import Array
from .autoregression import MAX_ORDER, Autoregression
from .medians import median, running_median, running_median_at

# The lengths, factors and thresholds below were chosen by judgement, and no script repeats the
# figure for real glucose.

# Shorter series are not judged, since they say too little about what is usual in them.
MIN_SAMPLES = 10
# The standard normal's 75th and 85th centiles. A median absolute deviation over Z75 estimates a
# standard deviation.
Z75, Z85 = 0.6745, 1.0364
# A longer series is judged in pieces, since the search for outliers holds dozens of copies of what
# it is given. A piece is 4 MB of doubles.
LONGEST_PIECE = 2**19

# Flat runs.
# A series' usual run length is this quantile of its run lengths.
USUAL_RUN_QUANTILE = 0.9
# A run is flat at this many usual lengths. A geometric run exceeds one usual length with
# probability 0.1, and so six of them with 0.1**6, once in a million.
FLAT_RUN_FACTOR = 6
# A slow series rests longer than that on one of its coarse steps (up to twice as long in real
# glucose), so a run that it enters and leaves by a single step needs three times as long.
PLATEAU_FACTOR = 3 * FLAT_RUN_FACTOR
# Halfway between one of the series' smallest steps and two, so that rounding cannot decide.
ABRUPT_STEPS = 1.5
# A value piles up, as at a clipping limit, if it is this many times as frequent as each of as many
# nearest values. Less would take the mode of a count for clipping, and more would miss clipping.
PILE_FACTOR = 8
# With this many runs per sample, a series has few different values. This affects only the speed.
COARSE_RUN_SHARE = 0.01

# Outliers. Thresholds are in standard deviations.
# Samples beyond this are left out while the series is modelled: 6 in 100,000 of Gaussian noise.
SET_ASIDE_SD = 4.0
# Samples beyond this are marked: Gaussian noise gets there once in 1.7 million samples.
OUTLIER_SD = 5.0
# The two samples beside a marked one are marked beyond this, as in an ectopic pair. With Gaussian
# noise, that takes a sound neighbour along for 0.5% of the outliers.
NEIGHBOUR_SD = 3.0
# Samples over which level and spread count as local. A burst of half as many is taken as signal.
LOCAL_WINDOW = 25
# Each round sets aside one sample of a cluster, and a longer cluster than this is a burst.
MAX_ROUNDS = LOCAL_WINDOW // 2
# The relative precision of single floats, in which many recordings are stored.
SINGLE_PRECISION = 1e-7


def pieces(x: Array) -> list[Array]:
    """Split ``x`` (T,) into views of equal length, none longer than ``LONGEST_PIECE``."""
    return np.array_split(x, max(-(-len(x) // LONGEST_PIECE), 1))


def flat_runs(x: Array) -> Array:
    """Return a mask (T,) of the runs of one value in ``x`` (T,) that are artefacts.

    Such a run is far longer than the series' others, or its value piles up. Both rules compare a
    series with itself, so the ties of counts and of coarse steps pass. NaN is skipped.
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
    if len(x) < MIN_SAMPLES or not len(starts):
        return np.zeros(len(x), bool)
    lengths = stops - starts
    singles = len(x) - lengths.sum()
    rank = int(USUAL_RUN_QUANTILE * (singles + len(lengths) - 1))
    usual_length = 1 if rank < singles else np.sort(lengths)[rank - singles]
    is_flat = lengths >= min(usual_length * PLATEAU_FACTOR, len(x) / 2)
    if not is_flat.all():  # only the shorter runs need the levels, which are slow to find
        levels, counts = _levels(x, few=len(starts) > COARSE_RUN_SHARE * len(x))
        values = x[starts]
        before, after = x[np.maximum(starts - 1, 0)], x[np.minimum(stops, len(x) - 1)]
        steps = np.maximum(np.abs(values - before), np.abs(after - values))
        abrupt = steps >= ABRUPT_STEPS * np.diff(levels).min()
        is_flat |= abrupt & (lengths >= usual_length * FLAT_RUN_FACTOR)
        is_flat |= np.isin(values, _piles(levels, counts))
    # The series alternates between stretches that are not flat and runs that are.
    bounds = np.concatenate(
        [[0], np.column_stack([starts[is_flat], stops[is_flat]]).ravel(), [len(x)]]
    )
    return np.repeat(np.arange(len(bounds) - 1) % 2 == 1, bounds[1:] - bounds[:-1])


def _levels(x: Array, few: bool) -> tuple[Array, Array]:
    """Return the sorted values and their counts. If they are ``few``, hashing beats a sort."""
    if not few:
        return np.unique(x, return_counts=True)
    codes, levels = pd.factorize(x)
    order = np.argsort(levels)
    return levels[order], np.bincount(codes)[order]


def _piles(levels: Array, counts: Array) -> list[float]:
    """Return those of the lowest, the highest and the most frequent level that pile up.

    ``levels`` (L,) are a series' sorted distinct values, and ``counts`` (L,) their frequencies.
    """
    piles = []
    if len(levels) > PILE_FACTOR:
        for i in {0, int(counts.argmax()), len(levels) - 1}:
            first = min(max(i - PILE_FACTOR // 2, 0), len(levels) - PILE_FACTOR - 1)
            nearest = np.delete(counts[first : first + PILE_FACTOR + 1], i - first)
            if counts[i] >= PILE_FACTOR * nearest.max():
                piles.append(levels[i])
    return piles


def standardised(x: Array, known: Array) -> Array:
    """Shift and scale ``x`` (T,) so that its ``known`` (T,) samples have median 0, within 1."""
    centred = x - median(x[known])
    return centred / (np.abs(centred[known]).max() or 1.0)


def outliers(x: Array) -> Array:
    """Return a mask (T,) of the samples of ``x`` (T,) far from what their neighbours predict.

    These are the additive outliers of an autoregression, found in rounds as by Chang, Tiao and
    Chen (1988): set the worst aside, fit again, and at the end judge each against the clean fit.
    NaN is skipped.
    """
    levels, counts = np.unique(x[np.isfinite(x)], return_counts=True)
    is_code = _are_sentinels(levels, counts)
    marked = np.isinf(x) | np.isin(x, levels[is_code])
    known = ~np.isnan(x) & ~marked
    levels, count = levels[~is_code], int(known.sum())
    if count < MIN_SAMPLES or len(levels) < 2:
        return marked
    x = standardised(np.where(known, x, np.nan), known)
    # No spread is taken as less than the step of the values, or than single precision.
    smallest_step = np.diff(levels).min() / np.ptp(levels)
    resolution = max(smallest_step, SINGLE_PRECISION * median(np.abs(x[known])))

    aside = _gross_outliers(x, known, resolution)
    for round_number in range(1, MAX_ROUNDS + 1):
        centred = x - x[known & ~aside].mean()
        model = Autoregression.of(np.where(aside, np.nan, centred))
        score, mad = _scores(model, centred, aside | ~known, resolution)
        size = np.where(aside, 0, np.abs(score))
        worst = _peaks_above(size, SET_ASIDE_SD * mad / Z75)
        is_majority = 2 * np.count_nonzero(aside | worst) > count
        if not worst.any() or is_majority or round_number == MAX_ROUNDS:
            break
        aside |= worst

    aside_shares = [(aside & side).sum() / count for side in (score < 0, score > 0)]
    sd_below, sd_above = _one_sided_spreads(model.innovations, aside_shares, mad / Z75)
    size = np.abs(score) / np.where(score > 0, sd_above, sd_below)
    outlying = (aside & (size > OUTLIER_SD)) | _peaks_above(size, OUTLIER_SD)
    beside_outlier = np.r_[False, outlying[:-1]] | np.r_[outlying[1:], False]
    return marked | outlying | (beside_outlier & (size > NEIGHBOUR_SD))


def _scores(
    model: Autoregression, x: Array, unknown: Array, resolution: float
) -> tuple[Array, float]:
    """Return the samples' scores (T,), and the median absolute deviation of the innovations.

    A score is the departure of a sample of ``x`` (T,) from what those outside ``unknown`` (T,)
    predict, scaled to vary as the innovations do. It is shrunk where the series is locally more
    variable than overall, unless it is too small to pass any threshold. It is 0 for a missing
    sample.
    """
    prediction = model.interpolate(x, unknown)
    seen = ~np.isnan(model.innovations)
    deviation = np.abs(model.innovations - median(model.innovations[seen]))
    # Both floors keep a standard deviation at half of the resolution or more.
    mad = max(median(deviation[seen]), Z75 * resolution / 2)
    score = prediction.departure / np.maximum(prediction.spread, resolution * Z75 / mad / 2)
    # The scores include what was set aside. Otherwise a burst would look calmer in each round,
    # until all of it was marked.
    size = np.abs(score)
    large = np.flatnonzero(size > NEIGHBOUR_SD * mad / Z75)
    local_mad = np.maximum(
        running_median_at(deviation, LOCAL_WINDOW, large),
        running_median_at(size, LOCAL_WINDOW, large),
    )
    score[large] /= np.maximum(local_mad / mad, 1)
    score[np.isnan(score)] = 0
    return score, mad


def _peaks_above(size: Array, threshold: float) -> Array:
    """Mark where ``size`` (T,) exceeds a threshold, and is the largest within a filter's length.

    A spike spreads over that length.
    """
    peaks = size > threshold
    places, reach = np.flatnonzero(peaks), MAX_ORDER // 2
    around = size.take(np.arange(-reach, reach + 1)[:, None] + places, mode="clip")
    peaks[places] = size[places] == around.max(axis=0)
    return peaks


def _are_sentinels(levels: Array, counts: Array) -> Array:
    """Mark codes such as -999 among a series' sorted ``levels`` (L,), which have ``counts`` (L,).

    A code is a repeated extreme that is further from all other values than those are apart.
    """
    is_code = np.zeros(len(levels), bool)
    if len(levels) > PILE_FACTOR:
        ends = [0, -1]
        apart = np.diff(levels)[ends] > levels[-2] - levels[1]
        is_code[ends] = apart & (counts[ends] > 1)
    return is_code


def _gross_outliers(x: Array, known: Array, floor: float) -> Array:
    """Return a mask (T,) of the samples of ``x`` (T,) that lie far from its running median.

    These are found before any autoregression, under which a cluster of them would predict itself.
    ``x`` has median 0 over its ``known`` (T,) samples, and no spread counts as below ``floor``.
    """
    deviation = np.abs(x - running_median(x, LOCAL_WINDOW))
    gross = deviation > OUTLIER_SD / Z75 * max(median(np.abs(x[known])), floor)
    places = np.flatnonzero(gross)
    local = running_median_at(deviation, LOCAL_WINDOW, places)
    gross[places] = deviation[places] > OUTLIER_SD / Z75 * local
    return gross


def _one_sided_spreads(
    innovations: Array, aside_shares: list[float], overall_sd: float
) -> tuple[float, float]:
    """Return standard deviations for the ``innovations`` (T,) below and above their median.

    Each is the distance from the median to the 15th or the 85th centile, over ``Z85``. The longer
    is multiplied by their ratio, which widens the fence of skewed noise as the adjusted boxplot
    does (Hubert and Vandervieren 2008). Neither is less than ``overall_sd``. The samples that were
    set aside, ``aside_shares`` below and above, count as lying beyond all the innovations.
    """
    share_below, share_above = aside_shares
    probabilities = (np.array([0.15, 0.5, 0.85]) - share_below) / (1 - (share_below + share_above))
    # The outermost twentieth may hold outliers that were not set aside.
    centiles = np.quantile(innovations[~np.isnan(innovations)], probabilities.clip(0.05, 0.95))
    spreads = np.maximum(np.diff(centiles) / Z85, overall_sd / 2)
    widening = np.maximum(spreads / spreads[::-1], 1)
    below, above = np.maximum(spreads * widening, overall_sd)
    return below, above
