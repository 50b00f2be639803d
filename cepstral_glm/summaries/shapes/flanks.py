"""The frequencies on each side of a peak's range, at which its background is seen."""

import numpy as np

from ..._typing import Array
from ...basis.axes import Span
from ..observed import LogSpectra

# The values below were chosen by judgement, for the reasons given.

# The background is fitted over an octave on each side of the range: enough to pin it on both
# sides of a broad peak, and short enough for a parabola to follow a knee.
FLANK_FACTOR = 2.0
# A quarter of an octave is four of the cells below: the least that shows a level and a slope.
SHORTEST_FLANK_FACTOR = 2**0.25
# The flanks' cells are merged to so many per octave, which saves time and still shows a neighbour.
CELLS_PER_OCTAVE = 16
# A filter takes the mean spectrum this far below its straight line in log power, where a knee of
# exponent 2 departs by log(2) at most ...
STOP_BAND_DEPTH = 1.0
# ... and does so more steeply than the f^-4 of any background or resonance.
STOP_BAND_SLOPE = 6.0


def around(spectra: LogSpectra, span: Span) -> LogSpectra:
    """Return the cells in a span as they are, and coarser ones on each side, without stop bands."""
    low, high = span
    local = spectra.take((spectra.freq > low / FLANK_FACTOR) & (spectra.freq < high * FLANK_FACTOR))
    if len(local.freq) < 2:
        return local
    local = local.without(_stop_bands(local.merged(_coarse_cell(local.freq))))
    inside = (local.freq >= low) & (local.freq <= high)
    starts_cell = np.r_[True, inside[1:] | inside[:-1] | (np.diff(_coarse_cell(local.freq)) > 0)]
    return local.merged(np.cumsum(starts_cell))


def has_flanks(local: LogSpectra, span: Span) -> tuple[bool, bool]:
    """Say whether the cells reach far enough below a span, and above it."""
    below = local.edges[0, 0] < span[0] / SHORTEST_FLANK_FACTOR
    above = local.edges[1, -1] > span[1] * SHORTEST_FLANK_FACTOR
    return bool(below), bool(above)


def _coarse_cell(freq: Array) -> Array:
    return np.floor(CELLS_PER_OCTAVE * np.log2(freq / freq[0]))


def _stop_bands(spectra: LogSpectra) -> list[Span]:
    """Return the bands that a notch or a filter's edge has cut out of the study's mean spectrum.

    Beside such a cliff, a smooth background would leave a shoulder that passes for a tall peak.
    A band is a whole run of cells below the line, so that the filter's skirts go too.
    """
    if len(spectra.freq) < 3:
        return []
    log_freq, mean = np.log(spectra.freq), np.nanmean(spectra.values, axis=(0, 1))
    # Theil and Sen's line, from the median of all slopes, which neither peaks nor cliffs can pull.
    first, second = np.triu_indices(len(mean), 1)
    slope = np.median((mean[second] - mean[first]) / (log_freq[second] - log_freq[first]))
    departure = mean - slope * log_freq
    departure -= np.median(departure)
    is_steep = np.abs(np.gradient(departure, log_freq)) > STOP_BAND_SLOPE
    is_cliff = is_steep & (departure < -STOP_BAND_DEPTH)
    runs = np.flatnonzero(np.diff(np.r_[False, departure < 0, False])).reshape(-1, 2)
    return [
        (spectra.edges[0, start], spectra.edges[1, stop - 1])
        for start, stop in runs
        if is_cliff[start:stop].any()
    ]
