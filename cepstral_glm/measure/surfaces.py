"""Measure log-spectra in sliding windows."""

import numpy as np
from scipy.special import logsumexp

from .._typing import Array
from ..inputs.recordings.blocks import Block
from ..inputs.recordings.breaks import MAX_FILLED_GAP
from ..spectra.cells import Cells
from ..spectra.kept import kept_power
from ..spectra.noise import ZERO_POWER, log_bias
from ..spectra.settings import Settings
from ..spectra.timeline import (
    ENVELOPE_WIDTH,
    HOPS_PER_WINDOW,
    SAME_TIME_SHARE,
    SurfaceTables,
    Timeline,
    time_extents,
)
from .imputation.gaps import filled
from .windows.bins import Bins
from .windows.placement import LEAST_KEPT_SHARE, Windows
from .windows.transform import SAMPLES_AT_ONCE, centred, cut, hann_transform

# A window with less than this share of its samples observed says too little about its own time.
# Chosen by judgement.
LEAST_OBSERVED_SHARE = 0.5


def tabulate_windows(
    timeline: Timeline, bins: Bins, settings: Settings, subtract_evoked: bool, block: Block
) -> SurfaceTables:
    """Average each window's periodogram over a recording's epochs, and take its logarithm.

    With ``subtract_evoked``, the periodograms are those of the epochs less their mean.
    """
    cells, shapes = bins.searched, block.shapes
    table = np.full(
        (len(shapes), block.values.shape[1], len(timeline.starts), len(cells.starts)), np.nan
    )
    power, unseen = table.copy(), np.zeros(len(shapes), int)
    extents = time_extents(shapes, settings.fs)
    if timeline.unit == "s":
        late = extents[:, 0] >= timeline.limits[0] + SAME_TIME_SHARE * timeline.window / 2
        extents[late, 0] = timeline.limits[0]
    shares = np.interp(timeline.centres, timeline.limits, (0, 1))
    for row in range(len(shapes)):
        recording, rate = block.part(slice(row, row + 1)), shapes.rates[row]
        times = np.interp(shares, (0, 1), extents[row])
        centres = (times - recording.shapes.starts[:, None]) * settings.fs * rate
        sums, counts, scale = _summed_periodograms(
            recording, centres, timeline.window * settings.fs * rate, bins, subtract_evoked
        )
        for channel in np.flatnonzero(counts.any(axis=0)):
            seen = counts[:, channel] > 0  # by window
            level = 2 * np.log(scale[channel]) - np.log(rate)
            logs = _logs_by_cell(sums[:, channel], counts[:, channel], timeline, cells)
            table[row, channel], power[row, channel] = logs + level
            longest_unseen = np.diff(np.flatnonzero(np.r_[True, seen, True])).max() - 1
            unseen[row] = max(unseen[row], longest_unseen)
    modelled = bins.modelled
    return SurfaceTables(
        log_spectrum=table[..., modelled],
        cell_power=kept_power(power[..., modelled], bins.modelled_cells),
        unseen_windows=4 * unseen // HOPS_PER_WINDOW,
        mean_power=logsumexp(power, axis=2) - np.log(power.shape[2]),
    )


def _logs_by_cell(sums: Array, counts: Array, timeline: Timeline, cells: Cells) -> Array:
    """Return the mean log-periodogram and the log of the mean one, as (2, times, cells).

    ``sums`` (windows, F) are of ``counts`` (windows,) periodograms. A window without any lies on
    the straight line between its neighbours, or beyond the last of them repeats that one.
    """
    seen = np.flatnonzero(counts)
    positions = np.interp(np.arange(len(counts)), seen, np.arange(len(seen)))
    result = np.empty((2, len(timeline.starts), len(cells.starts)))
    for times, windows in timeline.runs(sums.shape[1]):
        first, last = positions[windows][[0, -1]].astype(int)
        near = seen[first : last + 2]
        epochs = counts[near, None]
        logs = np.log(np.maximum(sums[near] / epochs, ZERO_POWER))
        by_window = _interpolated(logs - log_bias(epochs), positions[windows] - first)
        result[0, times] = timeline.means(cells.means(by_window), times)
        # Power is averaged before its logarithm is taken, and so needs no correction.
        by_window[counts[windows] > 0] = logs[(near >= windows.start) & (near < windows.stop)]
        result[1, times] = np.log(timeline.means(cells.means(np.exp(by_window)), times))
    return result


def _summed_periodograms(
    recording: Block, centres: Array, width: float, bins: Bins, subtract_evoked: bool
) -> tuple[Array, Array, Array]:
    """Add up the periodograms (times, channels, F) of the windows at ``centres`` (segments, times).

    Also return their counts (times, channels), and the scale by which each channel was divided.
    The centres and the ``width`` are in samples.

    The transform is linear, so the mean of m epochs is subtracted after it, from just the windows
    that are used: ``sum |X - mean X|^2 = sum |X|^2 - |sum X|^2 / m``. That sum is distributed as
    one of m - 1 periodograms, which is then its count.
    """
    length, sizes, values = round(width), recording.shapes.lengths[:, None], recording.values
    wanted = np.round(centres - length / 2).astype(int)
    # A window may stick out of its segment by the rounding of times.
    starts = np.clip(wanted, 0, np.maximum(sizes - length, 0))
    segments, times = np.nonzero((np.abs(wanted - starts) <= 1) & (sizes >= length))
    windows = Windows(segments, starts[segments, times], times, width)
    sums = np.zeros((centres.shape[1], values.shape[1], bins.count))
    counts = np.zeros(sums.shape[:2])
    summed_spectra = np.zeros(sums.shape if subtract_evoked else 0, complex)
    if not len(windows):
        return sums, counts, np.ones(values.shape[1])
    used = np.ones((len(windows), values.shape[1]), bool)
    if np.isnan(values.sum()):
        values, used = _around_gaps(recording, windows)
    values, scale = centred(values, windows)
    transform = hann_transform(width, bins.first, bins.count, padding=bins.padding)
    step = max(SAMPLES_AT_ONCE // (length * values.shape[1]), 1)
    for segment in np.unique(segments):
        in_segment = np.flatnonzero(segments == segment)
        for start in in_segment[::step]:
            rows = slice(start, min(start + step, in_segment[-1] + 1))
            spectra = transform(cut(values, windows[rows]))
            sums[times[rows]] += (spectra.real**2 + spectra.imag**2) * used[rows, :, None]
            counts[times[rows]] += used[rows]
            if subtract_evoked:
                summed_spectra[times[rows]] += spectra * used[rows, :, None]
    if subtract_evoked:
        sums -= np.abs(summed_spectra) ** 2 / np.maximum(counts, 1)[..., None]
        counts = np.maximum(counts - 1, 0)
    sums /= transform.response
    return sums, counts, scale


def _around_gaps(recording: Block, windows: Windows) -> tuple[Array, Array]:
    """Return values without NaN, and which windows (windows, channels) to use.

    Those with a gap are skipped, unless that leaves a channel too few. Its gaps are then filled.
    """
    values, absent = recording.values.copy(), np.isnan(recording.values)
    zeros = np.zeros((*absent.shape[:2], 1), int)
    lost_before = np.concatenate([zeros, np.cumsum(absent, axis=2)], axis=2)
    segments, ends = windows.segments, windows.starts + round(windows.width)
    missing = lost_before[segments, :, ends] - lost_before[segments, :, windows.starts]
    used = missing == 0
    fillable = (missing <= (1 - LEAST_OBSERVED_SHARE) * windows.width) & (missing <= MAX_FILLED_GAP)
    for channel in np.flatnonzero(absent.any(axis=(0, 2))):
        series = values[:, channel]
        # Count the epochs at each time; the onsets of these windows are the times' indexes. Gaps
        # are filled if too many of the times that filling could save have no complete window.
        complete = np.bincount(windows.onsets, used[:, channel])
        if_filled = np.bincount(windows.onsets, fillable[:, channel])
        if if_filled.any() and np.mean(complete[if_filled > 0] > 0) < 1 - LEAST_KEPT_SHARE:
            single = Block(series[:, None], recording.shapes)
            series[:] = _filled_locally(single, windows.width / recording.shapes.rates[0])
            used[:, channel] = fillable[:, channel]
        # Any gap that is left lies in unused windows, and needs only a finite value.
        present = ~np.isnan(series)
        series[~present] = series[present][0] if present.any() else 0
    return values, used


def _filled_locally(block: Block, window: float) -> Array:
    """Fill gaps at the amplitude around them, since the filling takes a series as stationary.

    The block has one channel, and the result is (segments, time). Each segment is divided by its
    envelope, filled, and multiplied by it again. The envelope is the root mean square of the first
    differences under a Gaussian as wide as the ``window`` (in samples at the study's rate) sees.
    ``shapes.owners`` gives each segment's recording, and ``shapes.firsts`` each recording's first.
    """
    from scipy.ndimage import gaussian_filter1d

    values, shapes = block.values[:, 0], block.shapes
    if not np.isnan(values).any():
        return values
    inside = np.arange(values.shape[1]) < shapes.lengths[:, None]
    seen = inside & ~np.isnan(values)
    level = np.sum(values, 1, where=seen, keepdims=True) / seen.sum(1, keepdims=True).clip(1)
    steps = np.diff(np.where(seen, values, np.nan), prepend=np.nan)
    # Scaled so that the squares cannot overflow; the scale cancels in the envelope.
    steps = (steps / np.fmax.reduce(np.abs(steps), axis=None)) ** 2
    envelope = np.ones(values.shape)
    lost_by_recording = np.add.reduceat(np.count_nonzero(inside & ~seen, axis=1), shapes.firsts)
    for row in np.flatnonzero(lost_by_recording[shapes.owners]):
        known = ~np.isnan(steps[row])
        width = ENVELOPE_WIDTH * window * shapes.rates[shapes.owners[row]]
        total, weight = gaussian_filter1d([np.nan_to_num(steps[row]), known], width)
        # Far from any sample, the envelope falls back on the whole recording's.
        usual = np.nanmean(steps[shapes.owners == shapes.owners[row]])
        envelope[row] = np.sqrt((total + usual / window) / (weight + 1 / window) / usual)
    even = Block(((values - level) / envelope * inside)[:, None], shapes)
    return np.where(np.isnan(values), level + envelope * filled(even).values[:, 0], values)


def _interpolated(values: Array, position: Array) -> Array:
    """Return the rows of ``values`` (rows, F) at each ``position``, on straight lines between."""
    left = position.astype(int)
    share, right = (position - left)[:, None], np.minimum(left + 1, len(values) - 1)
    return values[left] * (1 - share) + values[right] * share
