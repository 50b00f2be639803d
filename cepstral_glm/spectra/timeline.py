"""Log-spectra over time, on a grid of times that all recordings share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..inputs.recordings.segments import Shapes
from .cells import Cells
from .lines import COARSE_ORDINATES, Line, find_lines
from .noise import ORDINATES_PER_INDEPENDENT
from .sampling import LENGTH_ROUNDING

# The next three constants were chosen by judgement.

# Windows start this many times per window length. Hann windows a sixth apart have a correlation
# of 0.83, and their logarithms still average some of each other's noise out.
HOPS_PER_WINDOW = 6
# Windows are averaged into at most this many cells of time. More would resolve briefer events in
# a long recording, at a cost in memory and time.
MOST_TIMES = 128
# Times that differ by less than this share of a window count as equal. A larger share keeps more
# studies on an axis in seconds, but aligns their recordings less exactly.
SAME_TIME_SHARE = 0.25
# The standard deviation in time of a window's squared taper, over its length. For sin^4(pi t) it
# is sqrt(1 / 12 - 5 / (8 pi^2)) = 0.141.
ENVELOPE_WIDTH = 0.14
# A long recording has very many windows. Their values are worked on 8 MB at a time.
VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Timeline:
    """Where the windows lie.

    Attributes
    ----------
    window : float
        Their length in seconds.
    extents : ndarray (N, 2)
        The first and last time of each recording, which are the ends of the axis for it.
    limits, unit
        The axis: in seconds if all extents agree, and otherwise from 0 to 1.
    centres, starts : ndarray
        The windows' centres on the axis, and the first window of each cell of time.
    """

    window: float
    extents: Array
    limits: tuple[float, float]
    unit: str
    centres: Array
    starts: Array

    @classmethod
    def of(cls, shapes: Shapes, fs: float, window: float) -> "Timeline":
        """Lay out as many windows as the longest recording has, where the shortest has room."""
        extents = time_extents(shapes, fs)
        durations, limits = np.diff(extents)[:, 0], (0.0, 1.0)
        unit = "share of the recording"
        if np.ptp(extents[:, 1]) < SAME_TIME_SHARE * window:
            # Recordings that end together share a clock, even if some lack their first samples.
            late = extents[:, 0] >= extents[:, 0].min() + SAME_TIME_SHARE * window
            limits, unit = tuple(np.median(extents[~late], axis=0).round(9).tolist()), "s"
            extents[late, 0] = limits[0]
            durations = np.diff(extents)[:, 0]
        # Half a window, as a share of the shortest recording, stays free of centres at each end.
        margin = min(window / 2 / durations.min(), 0.5)
        hops = (1 - 2 * margin) * durations.max() / window * HOPS_PER_WINDOW
        count = int(np.ceil(hops - LENGTH_ROUNDING)) + 1
        centres = np.interp(np.linspace(margin, 1 - margin, count), (0, 1), limits)
        cell_of_window = np.arange(count) * min(count, MOST_TIMES) // count
        _, starts = np.unique(cell_of_window, return_index=True)
        return cls(window, extents, limits, unit, centres, starts)

    @property
    def width(self) -> float:
        """The typical length of a window on the axis."""
        return float(self.window * np.diff(self.limits)[0] / np.median(np.diff(self.extents)))

    @property
    def reach(self) -> float:
        """The share of the axis that a window is worth: less than its length, for the taper."""
        return self.width / ORDINATES_PER_INDEPENDENT / float(np.ptp(self.limits))

    @property
    def edges(self) -> Array:
        """The lower and upper edges (2, times) of the cells of time, which fill the axis."""
        middles = (self.centres[self.starts[1:]] + self.centres[self.starts[1:] - 1]) / 2
        return np.array([np.r_[self.limits[0], middles], np.r_[middles, self.limits[1]]])

    @property
    def times(self) -> Array:
        """The mean centre (times,) of the windows in each cell of time."""
        return self.means(self.centres[:, None])[:, 0]

    def means(self, values: Array, times: slice = slice(None)) -> Array:
        """Average values (windows, any) within each cell of time, or of a run of those cells."""
        starts = self.starts[times] - self.starts[times][0]
        return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))[:, None]

    def runs(self, values_per_window: int) -> Iterator[tuple[slice, slice]]:
        """Yield runs of cells of time and their windows, few enough to hold their values."""
        edges = np.r_[self.starts, len(self.centres)]
        step = max(VALUES_AT_ONCE // (values_per_window * int(np.diff(edges).max())), 1)
        for first in range(0, len(self.starts), step):
            last = min(first + step, len(self.starts))
            yield slice(first, last), slice(edges[first], edges[last])


def epoch_counts(shapes: Shapes, fs: float) -> Array:
    """Return the most segments (N,) that each recording has at any one time."""
    # Half a sample keeps apart the pieces of an epoch, of which one begins as another ends.
    ends = shapes.starts + (shapes.lengths - 0.5) / (fs * shapes.rates[shapes.owners])
    # Go through each recording's starts (+1) and ends (-1) in the order of time.
    order = np.lexsort((np.r_[shapes.starts, ends], np.tile(shapes.owners, 2)))
    open_segments = np.cumsum(np.repeat([1, -1], len(ends))[order])
    return np.maximum.reduceat(open_segments, 2 * shapes.firsts)


def time_extents(shapes: Shapes, fs: float) -> Array:
    """Return the time (N, 2) at which each recording's earliest segment begins and latest ends."""
    ends = shapes.starts + shapes.lengths / (fs * shapes.rates[shapes.owners])
    first = np.minimum.reduceat(shapes.starts, shapes.firsts)
    last = np.maximum.reduceat(ends, shapes.firsts)
    return np.column_stack([first, last])


@dataclass(frozen=True)
class SurfaceTables:
    """``log_spectrum`` (N, channels, times, cells), which is NaN for an absent channel.

    ``cell_power`` is the log of the mean periodogram, and ``unseen_windows`` (N,) each recording's
    longest run of windows that were interpolated, in quarters of a window. ``mean_power``
    (N, channels, cells) is the log of the mean over time, in all the cells that are searched.
    """

    log_spectrum: Array
    cell_power: Array
    unseen_windows: Array
    mean_power: Array


def lines_over_time(tables: SurfaceTables, cells: Cells, independent: Array) -> list[Line]:
    """Search the mean over time of so many ``independent`` (N,) windows for lines.

    Only the window's own Fourier frequencies take part, not those that padding puts between them.
    """
    power = tables.mean_power
    steps = cells.freq / cells.step
    is_fourier = np.diff(np.floor(steps + 1e-6), prepend=0) > 0
    unpadded = Cells(cells.freq[is_fourier], np.arange(is_fourier.sum()), cells.step)
    # Power that changes in time cannot show whether a peak is steady.
    fluctuation = np.full((*power.shape[:2], min(COARSE_ORDINATES, is_fourier.sum())), np.nan)
    by_channel = np.where(np.isnan(power).all(axis=2), np.nan, independent[:, None])
    return find_lines(power[..., is_fourier], fluctuation, by_channel, unpadded)
