"""Find narrow lines, such as mains hum or a response to stimulation, in a study's Welch spectra.

A line stands out across the study, and is as narrow as the taper allows. Where the window is so
short that a rhythm would look as narrow, it must be steady from window to window instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from ..._typing import Array
from ...basis.axes import Span
from .cells import Cells, log_means

# A line may wander by this share of its frequency, as the mains does; a rhythm wanders further.
WANDER = 0.005
# Cells on each side that give the background: four times the half width of the taper's main lobe.
BACKGROUND = 8
# A line at least doubles the mean power, and noise does as much in a cell with this chance: once
# in 25,000 studies of 4,096 cells.
LEAST_RATIO, CHANCE = 2, 1e-8
# It also towers over the ripple around it, whose peaks, if it is a sinusoid, reach 1.4 times its
# median size. So the comb that an echo makes is no set of lines.
ABOVE_RIPPLE = 4
# The strongest recordings are left out of that mean, so that a few alone make no line.
TRIMMED_SHARE = 0.05
# Two ordinates from its peak, a tone under a Hann taper has at most 0.04 of its power. A rhythm
# that is three ordinates wide at half its height has 0.3.
TONE_FLANK_SHARE, FLANK_SHARE = 0.04, 0.25
# From this ordinate on, three of them span under 6% of their frequency, and no rhythm is so narrow.
COARSE_ORDINATES = 50
# Power varies between windows as noise does (1) in a rhythm, and not at all (0) in a tone. A tone
# of three times its background has 1 - (3/4)^2.
STEADY = 0.44
# An alpha rhythm can reach 30 times its background. A narrow peak beyond this is a line, even if
# its strength varies, or another line lies beside it.
TALLER_THAN_RHYTHMS = 50
# A line's skirt is bridged until it adds less than this share to the background.
SKIRT = 0.05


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

    def power_above_background(
        self, log_power: Array, cells: Cells, independent: Array, piece: float
    ) -> Array:
        """Return the log of the core's power S less its background B, from m windows.

        S has a variance of about ``v = (2 S B + B^2) / 2 m``, as the core holds two independent
        ordinates. ``log(S^2 + v) / 2`` takes out the logarithm's bias to first order, and gives a
        recording without the line the least power that it could show. For that to be one value
        for short and long recordings, m is that of a ``piece``, and the result is averaged over
        the noise that a recording with more ``independent`` windows lacks.
        """
        total = self.power(log_power, cells)
        sides = [_log_mean(log_power, cells, side) for side in self.sides if side.stop > side.start]
        background = np.exp(np.mean(sides, axis=0) - total)
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        spread = 2 * np.maximum(1 - background, 0) * background + background**2
        lacking = np.sqrt(spread / 2 * np.maximum(1 / piece - 1 / independent, 0))
        excess = np.maximum(1 - background + np.multiply.outer(nodes, lacking), 0)
        variance = (2 * excess * background + background**2) / (2 * piece)
        return total + np.tensordot(weights / weights.sum(), np.log(excess**2 + variance), 1) / 2


def _log_mean(log_power: Array, cells: Cells, which: slice) -> Array:
    return log_means(log_power[..., which], cells.counts[which], np.zeros(1, int))[..., 0]


def find_lines(
    log_power: Array, fluctuation: Array, independent: Array, cells: Cells
) -> list[Line]:
    """Search the fields of ``PowerTables``, whose ``cells`` have no gaps."""
    from scipy.ndimage import median_filter

    present = ~np.isnan(independent).all(axis=1)
    if not present.all():
        log_power, fluctuation = log_power[present], fluctuation[present]
    starts = _as_wide_as_a_line_wanders(cells)
    if len(starts) <= 2 * BACKGROUND or len(log_power) < 2:
        return []
    edges, sizes = np.append(starts, len(cells.starts)), np.add.reduceat(cells.counts, starts)
    logs = log_means(_over_channels(log_power), cells.counts, starts)
    ratios = np.exp(np.minimum(logs - _background(logs), 100))
    kept = np.sort(ratios, axis=0)[: len(ratios) - int(np.ceil(TRIMMED_SHARE * len(ratios)))]
    mean = kept.mean(axis=0)
    count = len(kept) * np.nanmedian(independent) * np.maximum(sizes / 2, 1)
    stands_out = (mean > LEAST_RATIO) & (gammaincc(count, count * mean) < CHANCE)

    padded = np.pad(mean, 2, mode="reflect")
    is_peak = (mean >= padded[1:-3]) & (mean > padded[3:-1])
    flanks = np.array([padded[:-4], padded[4:]]) - 1
    falls = flanks < FLANK_SHARE * (mean - 1)
    ripple = median_filter(np.abs(np.log(mean / np.median(mean))), 4 * BACKGROUND + 1)
    towers = falls.all(axis=0) & (np.log(mean) > ABOVE_RIPPLE * ripple)
    tall = (mean > TALLER_THAN_RHYTHMS) & (flanks.min(axis=0) < TONE_FLANK_SHARE * mean)
    # The two lowest ordinates are shaped by the removal of each window's trend.
    above_trend = cells.freq[starts] > 2.5 * cells.step
    candidates = np.flatnonzero(stands_out & is_peak & falls.any(axis=0) & above_trend)
    lines, taken = [], np.zeros(len(starts), bool)
    for top in candidates[np.argsort(-mean[candidates])].tolist():
        ordinates = slice(cells.starts[starts[top]], cells.starts[starts[top]] + sizes[top])
        is_line = towers[top]
        if ordinates.stop <= fluctuation.shape[2]:
            is_line = _is_steady(fluctuation[..., ordinates], ratios[:, top])
        if taken[top] or not (is_line or tall[top]):
            continue
        reach = _reach(logs, top, sizes[top])
        low, high = max(top - reach, 0), min(top + reach + 1, len(starts))
        taken[max(top - 2, 0) : top + 3] = True
        lobe = 2 if sizes[top] == 1 else 1
        core = slice(edges[max(top - lobe, 0)], edges[min(top + lobe + 1, len(starts))])
        sides = (
            slice(edges[max(low - BACKGROUND // 2, 0)], edges[low]),
            slice(edges[high], edges[min(high + BACKGROUND // 2, len(starts))]),
        )
        excess = np.maximum(mean[max(top - 1, 0) : top + 2] - 1, 0)
        centres = np.add.reduceat(cells.freq * cells.counts, starts) / sizes
        freq = np.average(centres[max(top - 1, 0) : top + 2], weights=excess)
        extent = cells.freq[edges[low]], cells.freq[edges[high] - 1]
        lines.append(Line(float(freq), extent, core, sides))
    return sorted(lines, key=lambda line: line.freq)


def _as_wide_as_a_line_wanders(cells: Cells) -> Array:
    """Return the first cells of runs that each span at least ``WANDER`` of their frequency."""
    ordinal = cells.ordinates[cells.starts] / cells.step
    # Runs are single ordinates up to 1 / WANDER, and evenly spaced in the logarithm beyond.
    runs = np.where(ordinal * WANDER < 1, ordinal, (1 + np.log(ordinal * WANDER)) / WANDER)
    return np.flatnonzero(np.diff(np.floor(runs + 1e-6), prepend=-1))


def _over_channels(log_power: Array) -> Array:
    """Return the log of each recording's mean power over its channels, each at one level."""
    if log_power.shape[1] == 1:
        return log_power[:, 0]
    relative = (one - one.mean(axis=1, keepdims=True) for one in log_power)
    return np.log([np.nanmean(np.exp(one), axis=0) for one in relative])


def _background(logs: Array) -> Array:
    """Return the running median of the mean of ``logs`` (N, cells), at each recording's level."""
    from scipy.ndimage import median_filter

    mean, width = logs.mean(axis=0), 2 * BACKGROUND + 1
    own = median_filter(logs - mean, (1, width), mode="reflect")
    return median_filter(mean, width, mode="nearest") + own


def _is_steady(fluctuation: Array, ratios: Array) -> bool:
    """Whether power (N, channels, ordinates) is steady in the recordings that have the peak.

    Noise and artefacts only add fluctuation, so a recording's lower quartile speaks for it.
    """
    least = np.sort(fluctuation.min(axis=2), axis=1)  # absent channels come last
    counts = np.isfinite(least).sum(axis=1)
    by_recording = least[np.arange(len(least)), counts // 4]
    strong = by_recording[(ratios > 2 * LEAST_RATIO) & (counts > 0)].astype(float)
    if len(strong) < 2:
        return False
    return bool(strong.mean() + 2 * strong.std(ddof=1) / np.sqrt(len(strong)) < STEADY)


def _reach(logs: Array, top: int, size: int) -> int:
    """Return the cells on each side that a line spoils, where it is strong, in cells of ``size``.

    A Hann taper leaks ``1 / (pi d^3)^2`` of a tone's power to a distance of d ordinates.
    """
    around = logs[:, max(top - 4 * BACKGROUND, 0) : top + 4 * BACKGROUND + 1]
    height = np.quantile(logs[:, top] - np.median(around, axis=1), 1 - TRIMMED_SHARE)
    distance = np.exp((height + np.log(size / SKIRT / np.pi**2)) / 6)
    return int(min(max(np.ceil(distance / size), 2), 4 * BACKGROUND))
