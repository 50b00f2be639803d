"""Find narrow lines, such as mains hum or a response to stimulation, in a study's Welch spectra.

A line stands out across the study, and is as narrow as the taper allows. Where the window is so
short that a rhythm would look as narrow, it must be steady from window to window instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from .._parallel import in_batches
from .._typing import Array
from ..basis.axes import Span
from ..basis.cosines import within
from .cells import Cells, log_means, rough_exp

# The limits that define a narrow line were chosen by judgement, for the reasons given with each. No
# script repeats the figures that they quote.

# A line may wander by this share of its frequency, as the mains does; a rhythm wanders further.
WANDER_SHARE = 0.005
# Cells on each side that give the background: four times the half width of the taper's main lobe.
BACKGROUND_CELLS = 8
# A line at least doubles the mean power, and noise does as much in a cell with this chance: once
# in 25,000 studies of 4,096 cells.
LEAST_RATIO, FALSE_LINE_CHANCE = 2, 1e-8
# Its log height is also this many times the median ripple around it. A sinusoid reaches 1.4 times
# its median size. So the comb that an echo makes is no set of lines.
LEAST_HEIGHT_OVER_RIPPLE = 4
# This share of the recordings, the strongest, is left out of that mean, so that a few alone make
# no line. A larger share would miss lines that only a small group has.
TRIMMED_SHARE = 0.05
# Two ordinates from its peak, a tone under a Hann taper has at most 0.04 of its power. A rhythm
# that is three ordinates wide at half its height has 0.3.
TONE_FLANK_SHARE, FLANK_SHARE = 0.04, 0.25
# From this ordinate on, three of them span under 6% of their frequency, and no rhythm is so narrow.
COARSE_ORDINATES = 50
# Power varies between windows as noise does (1) in a rhythm, and not at all (0) in a tone. A tone
# of three times its background has 1 - (3/4)^2.
MOST_STEADY_FLUCTUATION = 0.44
# An alpha rhythm can reach 30 times its background. A narrow peak beyond this is a line, even if
# its strength varies, or another line lies beside it.
MOST_RHYTHM_RATIO = 50
# One periodogram of noise passes ten times its background once in 22,000. Of the recordings with
# such a peak, a line leaves none two steps off, and tremors spread over five steps leave 40%.
MOST_NOISE_RATIO, MOST_SHARE_ELSEWHERE = 10, 0.15
# A line's skirt is bridged until it adds less than this share to the background. A smaller share
# leaves less of the line in the curve, and gives up more of the spectrum around it.
SKIRT_SHARE = 0.05
# No line is bridged further than this to each side. It bounds what a very strong line costs.
FURTHEST_REACH = 4 * BACKGROUND_CELLS
# A bound that is found in single precision is raised by this share, a hundred times its rounding.
BOUND_MARGIN = 1e-3


@dataclass(frozen=True)
class Line:
    """A line at ``freq`` that spoils the frequencies ``extent``.

    Its power lies in the cells ``core``, and the cells ``sides`` show its background.
    """

    freq: float
    extent: Span
    core: slice
    sides: tuple[slice, slice]

    def power(self, log_power: Array, cells: Cells) -> Array:
        """Return the log of the mean power in the core, from a table (..., cells)."""
        return _log_mean(log_power, cells, self.core)

    def power_above_background(self, log_power: Array, cells: Cells, independent: Array) -> Array:
        """Return the log of the core's power S less its background B, from m windows.

        S has a variance of about ``v = (2 S B + B^2) / 2 m``, as the core holds two independent
        ordinates. ``log(S^2 + v) / 2`` takes out the logarithm's bias to first order, and gives a
        piece without the line the least power that it could show.

        ``log_power`` is (..., cells); m is ``independent``, and it and the result are (...). S and
        B are held as shares of the core's power.
        """
        total = self.power(log_power, cells)
        sides = [_log_mean(log_power, cells, side) for side in self.sides if side.stop > side.start]
        background = np.exp(np.mean(sides, axis=0) - total)
        excess = np.maximum(1 - background, 0)
        variance = (2 * excess * background + background**2) / (2 * independent)
        return total + np.log(excess**2 + variance) / 2


def _log_mean(log_power: Array, cells: Cells, which: slice) -> Array:
    """Return the log (...) of the mean power in some cells of ``log_power`` (..., cells)."""
    logs = log_power[..., which].astype(float, copy=False)
    return log_means(logs, cells.counts[which], np.zeros(1, int))[..., 0]


@dataclass(frozen=True)
class _PeakShapes:
    """Masks (bins,) of the shape that the study's mean power has around each search bin.

    A ``narrow`` peak falls steeply on at least one side. An ``isolated`` one does on both, and is
    far above the ripple nearby. A ``tall`` one is too high and too sharp for a rhythm.
    """

    narrow: Array
    isolated: Array
    tall: Array

    @classmethod
    def of(cls, ratio: Array) -> "_PeakShapes":
        """Read the ``ratio`` (bins,) of power to background; flanks lie two bins from a peak."""
        from scipy.ndimage import median_filter

        padded = np.pad(ratio, 2, mode="reflect")
        is_peak = (ratio >= padded[1:-3]) & (ratio > padded[3:-1])
        flanks = np.array([padded[:-4], padded[4:]]) - 1
        falls = flanks < FLANK_SHARE * (ratio - 1)
        ripple = median_filter(np.abs(np.log(ratio / np.median(ratio))), 4 * BACKGROUND_CELLS + 1)
        return cls(
            narrow=is_peak & falls.any(axis=0),
            isolated=falls.all(axis=0) & (np.log(ratio) > LEAST_HEIGHT_OVER_RIPPLE * ripple),
            tall=(ratio > MOST_RHYTHM_RATIO) & (flanks.min(axis=0) < TONE_FLANK_SHARE * ratio),
        )


def find_lines(
    log_power: Array, fluctuation: Array, independent: Array, cells: Cells
) -> list[Line]:
    """Return the study's lines, in the order of frequency.

    The ``cells``, which must have no gaps, are merged into search bins as wide as a line wanders.
    The other arguments are the fields of ``PowerTables``: ``log_power`` (N, channels, cells),
    ``fluctuation`` (N, channels, lowest ordinates) and ``independent`` (N, channels).
    """
    starts = _search_bins(cells)
    recorded = ~np.isnan(independent).all(axis=1)
    if len(starts) <= 2 * BACKGROUND_CELLS or recorded.sum() < 2:
        return []
    if not recorded.all():
        log_power, fluctuation = log_power[recorded], fluctuation[recorded]
        independent = independent[recorded]
    if log_power.shape[1] == 1:
        return _lines_of(log_power[:, 0], fluctuation, independent, cells, starts)

    by_recording, by_channel = _mean_powers(log_power)
    lines = _lines_of(by_recording, fluctuation, independent, cells, starts)
    # That mean dilutes a line which few channels have, such as a response to flicker.
    for channel, freq in _channels_with_peaks(by_channel, cells, starts):
        rows = ~np.isnan(independent[:, channel])
        spoilt = tuple(line.extent for line in lines)
        if rows.sum() < 2 or within(freq, spoilt).all():
            continue
        of_channel = fluctuation[rows, channel, None], independent[rows, channel]
        found = _lines_of(log_power[rows, channel], *of_channel, cells, starts)
        lines += [line for line in found if not within(np.array(line.freq), spoilt)]
    return sorted(lines, key=lambda line: line.freq)


def _channels_with_peaks(log_power: Array, cells: Cells, starts: Array) -> list[tuple[int, Array]]:
    """Return the channels in which a narrow peak is highest, each with those peaks' frequencies.

    ``log_power`` (channels, cells) is the study's mean, and NaN for a channel that nobody has.
    """
    channels = np.flatnonzero(~np.isnan(log_power).any(axis=1))
    logs = log_means(log_power[channels], cells.counts, starts)
    ratios = _over_background(logs)
    ratio, highest = ratios.max(axis=0), channels[ratios.argmax(axis=0)]
    is_peak = (ratio > LEAST_RATIO) & _PeakShapes.of(ratio).narrow
    freq = cells.freq[starts]
    return [
        (channel, freq[is_peak & (highest == channel)]) for channel in np.unique(highest[is_peak])
    ]


def _lines_of(
    log_power: Array, fluctuation: Array, independent: Array, cells: Cells, starts: Array
) -> list[Line]:
    """Do as ``find_lines`` for one spectrum of each recording, ``log_power`` (N, cells)."""
    sizes = np.add.reduceat(cells.counts, starts)
    logs = log_means(log_power, cells.counts, starts, rough=True).astype(float, copy=False)
    kept = len(logs) - int(np.ceil(TRIMMED_SHARE * len(logs)))
    if _most_mean_ratio(logs, kept) < LEAST_RATIO:
        return []
    ratios = _over_background(logs)

    # For noise, the mean ratio is that of ``count`` unit exponentials, and so Gamma distributed.
    mean_ratio = np.sort(ratios, axis=0)[:kept].mean(axis=0)
    count = kept * np.nanmedian(independent) * np.maximum(sizes / 2, 1)
    chance = gammaincc(count, count * mean_ratio)
    stands_out = (mean_ratio > LEAST_RATIO) & (chance < FALSE_LINE_CHANCE)

    peaks = _PeakShapes.of(mean_ratio)
    # The two lowest ordinates are shaped by the removal of each window's trend.
    above_trend = cells.freq[starts] > 2.5 * cells.step
    candidates = np.flatnonzero(stands_out & peaks.narrow & above_trend)
    lines, taken = [], np.zeros(len(starts), bool)
    for top in candidates[np.argsort(-mean_ratio[candidates])].tolist():
        first_ordinate = cells.starts[starts[top]]
        ordinates = slice(first_ordinate, first_ordinate + sizes[top])
        could_be_rhythm = ordinates.stop <= fluctuation.shape[2]  # one would be as narrow here
        # Without enough windows to tell, a slow cycle, such as the day's, is set apart if it is
        # as narrow a share of the range as a tone is of its frequency. No curve could follow it.
        is_slow_cycle = (
            ordinates.stop * COARSE_ORDINATES < len(cells.ordinates)
            and np.isnan(fluctuation[..., ordinates]).all()
        )
        if could_be_rhythm and not is_slow_cycle:
            is_line = _is_steady(fluctuation[..., ordinates], ratios[:, top])
        else:
            is_line = peaks.isolated[top]
        if taken[top] or not (is_line or peaks.tall[top]):
            continue
        if could_be_rhythm and not _is_shared(logs, ratios, top):
            continue
        taken[max(top - 2, 0) : top + 3] = True  # the taper's main lobe
        lines.append(_line_at(top, _reach(logs, top, sizes[top]), mean_ratio, cells, starts))
    return sorted(lines, key=lambda line: line.freq)


def _line_at(top: int, reach: int, ratio: Array, cells: Cells, starts: Array) -> Line:
    """Describe the line that peaks in the search bin ``top`` and spoils ``reach`` on each side.

    ``starts`` (bins,) are the bins' first cells, and ``ratio`` (bins,) their power over the
    background. The frequency is the centroid of the excess power in the three central bins.
    """
    bins = len(starts)
    edges, sizes = np.append(starts, len(cells.starts)), np.add.reduceat(cells.counts, starts)

    def cells_of(first_bin: int, stop_bin: int) -> slice:
        return slice(edges[max(first_bin, 0)], edges[min(stop_bin, bins)])

    lobe = 2 if sizes[top] == 1 else 1  # bins that the main lobe covers on each side
    core = cells_of(top - lobe, top + lobe + 1)
    low, high = max(top - reach, 0), min(top + reach + 1, bins)
    side = BACKGROUND_CELLS // 2
    sides = cells_of(low - side, low), cells_of(high, high + side)

    central = slice(max(top - 1, 0), top + 2)
    centres = np.add.reduceat(cells.freq * cells.counts, starts) / sizes
    freq = np.average(centres[central], weights=np.maximum(ratio[central] - 1, 0))
    extent = cells.freq[edges[low]], cells.freq[edges[high] - 1]
    return Line(float(freq), extent, core, sides)


def _search_bins(cells: Cells) -> Array:
    """Return the first cell (bins,) of runs that each span ``WANDER_SHARE`` of their frequency."""
    ordinal = cells.ordinates[cells.starts] / cells.step
    # Runs are single ordinates up to 1 / WANDER_SHARE, and evenly spaced in the logarithm beyond.
    runs = np.where(
        ordinal * WANDER_SHARE < 1, ordinal, (1 + np.log(ordinal * WANDER_SHARE)) / WANDER_SHARE
    )
    return np.flatnonzero(np.diff(np.floor(runs + 1e-6), prepend=-1))


def _mean_powers(log_power: Array) -> tuple[Array, Array]:
    """Map ``log_power`` (N, channels, cells) to the logs of its means over channels and over N.

    Each series is first divided by its geometric mean, so that no strong one decides alone.
    """
    by_recording = np.empty((len(log_power), log_power.shape[2]))
    sums, counts = np.zeros((2, *log_power.shape[1:]))
    for rows in in_batches(len(log_power), log_power[0].size):
        table = log_power[rows]
        levels = table.mean(axis=2, dtype=float, keepdims=True)
        relative, present = rough_exp(table - levels), ~np.isnan(levels)
        relative[~present[..., 0]] = 0
        by_recording[rows] = relative.sum(axis=1) / present.sum(axis=1)
        sums += relative.sum(axis=0)
        counts += present.sum(axis=0)
    return np.log(by_recording), np.log(sums / np.where(counts, counts, np.nan))


def _over_background(logs: Array) -> Array:
    """Return the ratio (rows, bins) of the power in ``logs`` (rows, bins) to its background."""
    return np.exp(np.minimum(logs - _background(logs), 100))  # the cap prevents overflow


def _background(logs: Array) -> Array:
    """Return the log background (N, bins) of ``logs`` (N, bins).

    It is the running median of the study's mean, plus that of each recording's deviation from it.
    """
    from scipy.ndimage import median_filter

    mean, width = logs.mean(axis=0), 2 * BACKGROUND_CELLS + 1
    # SciPy's median is much quicker in one dimension, so the padded rows are laid end to end.
    padded = np.pad(logs - mean, ((0, 0), (BACKGROUND_CELLS, BACKGROUND_CELLS)), "symmetric")
    deviations = median_filter(padded.ravel(), width).reshape(padded.shape)
    deviations = deviations[:, BACKGROUND_CELLS:-BACKGROUND_CELLS]
    return median_filter(mean, width, mode="nearest") + deviations


def _most_mean_ratio(logs: Array, kept: int) -> float:
    """Bound every bin's mean ratio to the background, over its ``kept`` lowest recordings.

    The running median is slow, and this spares it where no line can be. Of 17 values, nine are no
    less than the least median of three separate runs of five. So that is at most their median.
    ``logs`` is (N, bins).
    """
    from scipy.ndimage import median_filter

    mean = logs.mean(axis=0)
    heights = mean - median_filter(mean, 2 * BACKGROUND_CELLS + 1, mode="nearest")
    log_ratios = np.empty(logs.shape[::-1], np.float32)
    for rows in in_batches(*logs.shape):
        deviations = np.ascontiguousarray((logs[rows] - mean).T, np.float32)
        padded = np.pad(deviations, ((BACKGROUND_CELLS, BACKGROUND_CELLS), (0, 0)), "symmetric")
        medians = _medians_of_five(padded)
        least = np.minimum(np.minimum(medians[:-12], medians[6:-6]), medians[12:])
        np.subtract(deviations, least, out=log_ratios[:, rows])
    log_ratios += heights[:, None].astype(np.float32)
    log_ratios.sort(axis=1)
    with np.errstate(over="ignore"):  # an infinite bound is still a bound
        ratios = np.exp(log_ratios, out=log_ratios)
        return float(ratios[:, :kept].mean(axis=1).max()) * (1 + BOUND_MARGIN)


def _medians_of_five(values: Array) -> Array:
    """Return the median (n - 4, ...) of each five neighbouring rows of ``values`` (n, ...)."""
    low, high = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
    # The least and the greatest of the first four cannot be the median, which leaves three.
    a, b, c = np.maximum(low[:-3], low[2:-1]), np.minimum(high[:-3], high[2:-1]), values[4:]
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _is_shared(logs: Array, ratios: Array, top: int) -> bool:
    """Whether the recordings that have a peak near the bin ``top`` have it at one frequency.

    A tremor is as steady as a line, but each person has a frequency of their own. ``logs`` and
    ``ratios`` (N, bins) are the log power, and the power over its background.
    """
    near = np.arange(max(top - 2, 0), min(top + 3, logs.shape[1]))
    has_peak = ratios[:, near].max(axis=1) > MOST_NOISE_RATIO
    elsewhere = np.abs(near[logs[has_peak][:, near].argmax(axis=1)] - top) > 1
    return bool(elsewhere.sum() <= MOST_SHARE_ELSEWHERE * has_peak.sum())


def _is_steady(fluctuation: Array, ratios: Array) -> bool:
    """Whether power (N, channels, ordinates) is steady in the recordings that have the peak.

    Noise and artefacts only add fluctuation, so a recording's lower quartile speaks for it.

    ``ratios`` (N,) are the peak's heights over the background. The mean over the recordings in
    which it is strong must lie two standard errors below the bound.
    """
    least = np.sort(fluctuation.min(axis=2), axis=1)  # absent channels come last
    counts = np.isfinite(least).sum(axis=1)
    by_recording = least[np.arange(len(least)), counts // 4]
    strong = by_recording[(ratios > 2 * LEAST_RATIO) & (counts > 0)].astype(float)
    if len(strong) < 2:
        return False
    return bool(
        strong.mean() + 2 * strong.std(ddof=1) / np.sqrt(len(strong)) < MOST_STEADY_FLUCTUATION
    )


def _reach(logs: Array, top: int, size: int) -> int:
    """Return how many search bins on each side of the bin ``top`` a line spoils.

    ``logs`` (N, bins) is the log power, and the bin holds ``size`` ordinates. The line's height is
    that in the recordings where it is strong. A Hann taper leaks ``1 / (pi d^3)^2`` of a tone's
    power to a distance of d ordinates, so d solves ``size exp(height) / (pi d^3)^2 = SKIRT_SHARE``.
    """
    around = logs[:, max(top - FURTHEST_REACH, 0) : top + FURTHEST_REACH + 1]
    height = np.quantile(logs[:, top] - np.median(around, axis=1), 1 - TRIMMED_SHARE)
    distance = np.exp((height + np.log(size / SKIRT_SHARE / np.pi**2)) / 6)
    return int(min(max(np.ceil(distance / size), 2), FURTHEST_REACH))
