"""Judge the noise of log-spectra from their roughness, whatever estimator made them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Array

# The distances, in bins, at which noise may have become independent.
REACHES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
HANN_REACH = 2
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
    reach: int

    @property
    def averages(self) -> Array:
        """The number m (N,) of independent windows at which ``trigamma(m)`` is the variance."""
        counts = np.geomspace(1 / LEAST_VARIANCE, 1, 200)
        return np.exp(
            np.interp(np.log(self.variance), np.log(special.polygamma(1, counts)), np.log(counts))
        )


def judge_noise(logs: Array, furthest: int = REACHES[-1]) -> Noise:
    """Judge the noise of ``logs`` (N, channels, F), in which absent values are NaN.

    A second difference over a distance has six times the variance of the noise, once the distance
    is so long that the noise is independent. The reach is the distance at which that levels off,
    or the ``furthest`` that is allowed.
    """
    present = np.isfinite(logs).any(axis=2)
    if present.sum() >= FEWEST_FOR_MEAN:  # the shape that all share is no noise
        logs = logs - _mean(logs[present])
    rows = logs[present][:: present.sum() // JUDGED_SPECTRA + 1]
    reach = HANN_REACH  # if roughness never levels off, it is that of the spectra and not of noise
    for distance in (d for d in REACHES if 8 * d <= logs.shape[-1]):
        if _calm_roughness(rows, 2 * distance) < LEVELLED_OFF * _calm_roughness(rows, distance):
            reach = min(distance, furthest)
            break
    variance = np.array([_variance(recording, reach) for recording in logs])
    return Noise(np.maximum(variance, LEAST_VARIANCE), reach)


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


def _variance(logs: Array, reach: int) -> float:
    """Return the variance of the noise in one recording's ``logs`` (channels, F); 0 if unknown.

    Differences count up to three standard deviations, as their median gives them, so that peaks
    and lines add little.
    """
    squares = _squared_differences(logs, reach)
    squares = squares[np.isfinite(squares)]
    if not len(squares):
        return 0.0
    return float(np.minimum(squares, 9 * np.median(squares) / MEDIAN_SQUARE).mean())


def _mean(rows: Array) -> Array:
    """Average ``rows`` (R, F) where they are not NaN; NaN where all are."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(counts, counts, np.nan)
