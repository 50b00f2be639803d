"""Judge the noise of log-spectra from their roughness, whatever estimator made them."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Array

# The distances and limits below were chosen by judgement, and no script repeats the figures for
# resting EEG.

# The distances, in bins, at which noise may have become independent.
DISTANCES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# The reach of Hann windows, by far the most common. The spectra's own shapes make a reach seem
# longer, so one within this factor of it is taken to be theirs.
HANN_REACH, HANN_MARGIN = 2, 1.3
# Roughness has levelled off if doubling the distance raises it by less than this factor. Within
# the main lobe of a Hann window or of multitapers, doubling raises it by a factor of 2 or more;
# beyond it, the spectra's own shapes raise it by 1.1 to 1.7 in resting EEG.
LEVELLED_OFF = 1.8
# Spectra without noise, such as a model's, get this variance: that of 10,000 averages.
LEAST_VARIANCE = 1e-4
# The reach is judged from at most so many spectra.
JUDGED_SPECTRA = 500
# The mean of so many spectra takes a tenth of their noise with it, and that of fewer too much.
FEWEST_FOR_MEAN = 10
# The median of the square of a standard normal variable.
MEDIAN_SQUARE = 0.4549


class Noise(NamedTuple):
    """Each recording's ``variance`` (N,) of one log value; values ``reach`` bins apart share none.

    The reach is 1 for a plain periodogram, 2 for Hann windows, and the bandwidth for multitapers.
    """

    variance: Array
    reach: float

    @property
    def averages(self) -> Array:
        """The number m (N,) of independent windows at which ``trigamma(m)`` is the variance."""
        counts = np.geomspace(1 / LEAST_VARIANCE, 1, 200)
        return np.exp(
            np.interp(np.log(self.variance), np.log(special.polygamma(1, counts)), np.log(counts))
        )


def judge_noise(logs: Array, furthest: float = np.inf) -> Noise:
    """Judge the noise of ``logs`` (N, channels, F), in which absent values are NaN.

    The reach is at most ``furthest``.
    """
    present = np.isfinite(logs).any(axis=2)
    if present.sum() >= FEWEST_FOR_MEAN:  # the shape that all share is no noise
        logs = logs - _mean(logs[present])
    rows = logs[present][:: present.sum() // JUDGED_SPECTRA + 1]
    reach = min(_reach(rows), furthest)
    variance = np.array([_variance(recording, round(reach)) for recording in logs])
    return Noise(np.maximum(variance, LEAST_VARIANCE), reach)


def _reach(rows: Array) -> float:
    """Return the sum of the noise's correlations r over all lags, from log-spectra (R, F).

    A second difference over the distance d has the variance ``6 v (1 - 4 r(d) / 3 + r(2 d) / 3)``,
    which levels off at ``6 v``. Its shortfalls from that level add up to 7/6 of the sum.
    """
    from scipy.integrate import trapezoid

    roughness = cache(partial(_calm_roughness, rows))
    distances = (d for d in DISTANCES if 8 * d <= rows.shape[1])
    level_from = next((d for d in distances if roughness(2 * d) < LEVELLED_OFF * roughness(d)), 0)
    if level_from < 2:  # if it never levels off, the roughness is the spectra's and not the noise's
        return level_from or HANN_REACH
    lags = [d for d in DISTANCES if d <= 2 * level_from]
    shortfalls = [max(1 - roughness(d) / roughness(2 * level_from), 0) for d in lags]
    reach = 2 * trapezoid([1, *shortfalls], [0, *lags]) * 6 / 7
    return float(reach) if reach > HANN_MARGIN * HANN_REACH else HANN_REACH


def _squared_differences(logs: Array, distance: int) -> Array:
    """Return a sixth of the squared second differences along the last axis."""
    left, right = logs[..., : -2 * distance], logs[..., 2 * distance :]
    return (left - 2 * logs[..., distance:-distance] + right) ** 2 / 6


def _calm_roughness(rows: Array, distance: int) -> float:
    """Return the lower quartile over frequency of the roughness of ``rows`` (R, F); 0 if unknown.

    Noise is alike at all frequencies, whereas subjects differ in shape mostly near their peaks.
    """
    by_freq = _mean(_squared_differences(rows, distance))
    return float(np.nanquantile(by_freq, 0.25)) if np.isfinite(by_freq).any() else 0.0


def _variance(logs: Array, distance: int) -> float:
    """Return the variance of the noise in one recording's ``logs`` (channels, F); 0 if unknown.

    Differences count up to three standard deviations, as their median gives them, so that peaks
    and lines add little.
    """
    squares = _squared_differences(logs, distance)
    squares = squares[np.isfinite(squares)]
    if not len(squares):
        return 0.0
    return float(np.minimum(squares, 9 * np.median(squares) / MEDIAN_SQUARE).mean())


def _mean(rows: Array) -> Array:
    """Average ``rows`` (R, F) where they are not NaN; NaN where all are."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(counts, counts, np.nan)
