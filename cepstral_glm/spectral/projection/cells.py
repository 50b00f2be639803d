"""Each series' log-spectrum at full resolution, on one grid of cells that all series share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._parallel import cached_property
from ..._typing import Array
from ...basis.cosines import fourier_frequencies, ordinate_range, within
from ...inputs.recordings.blocks import equal_runs
from ..periodogram.ordinates import Periodogram
from ..periodogram.sampling import Sampling
from ..settings import Settings

# Four cells for each of the most cosines that can be chosen.
MOST_CELLS = 4096
# A table takes 64 MB at most, unless that leaves a series fewer cells than this.
TABLE_ENTRIES, FEWEST_CELLS = 2**23, 256
# This share of the cells is spaced evenly in log frequency, so that a log axis can use them too.
LOG_SHARE = 0.25


@dataclass(frozen=True)
class Cells:
    """Runs of neighbouring ``ordinates`` of the longest series, that begin at ``starts``.

    The ordinates are frequencies in the study's unit. The coarsest series has one per ``step``.
    The study's tables of log power by cell are held as ``dtype``.
    """

    ordinates: Array
    starts: Array
    step: float
    dtype: type = np.float64

    @classmethod
    def of(cls, sampling: Sampling, settings: Settings, curves: int = 1) -> "Cells":
        """Cover the frequencies that every series has ordinates on both sides of.

        A table will hold so many ``curves`` of each recording.
        """
        lengths = sampling.periods
        first, count = ordinate_range(lengths, settings.band)
        low, high = (first / lengths).max(), ((first + count - 1) / lengths).min()
        low = max(low, 1 / sampling.spans.min())
        high = min(high, 0.5 - 0.5 / sampling.spans.min())
        freq = fourier_frequencies(lengths.max(), settings.band)
        margin = 0.5 / lengths.max()
        freq = freq[(freq > low - margin) & (freq < high + margin) & ~within(freq, settings.holes)]
        step = settings.fs / sampling.spans.min()
        gaps = np.diff(freq) > 3 * margin  # more than 1.5 Fourier steps: an excluded band
        return cls.grouped(freq * settings.fs, step, len(lengths) * curves, gaps)

    @classmethod
    def grouped(cls, ordinates: Array, step: float, curves: int, breaks: Array) -> "Cells":
        """Group ordinates for a table of so many ``curves``, never across the ``breaks``."""
        most = int(np.clip(TABLE_ENTRIES // curves, FEWEST_CELLS, MOST_CELLS))
        cell = spaced(len(ordinates), most, LOG_SHARE)
        starts = np.flatnonzero(np.r_[True, (np.diff(cell) > 0) | breaks])
        return cls(ordinates, starts, step, table_dtype(curves * len(starts)))

    def take(self, kept: Array) -> "Cells":
        """Return the cells of a mask."""
        counts = self.counts[kept]
        ordinates = self.ordinates[np.repeat(kept, self.counts)]
        return Cells(ordinates, np.cumsum(counts) - counts, self.step, self.dtype)

    @cached_property
    def counts(self) -> Array:
        """Number of ordinates in each cell."""
        return np.diff(self.starts, append=len(self.ordinates))

    @cached_property
    def freq(self) -> Array:
        """The centre of each cell."""
        return self.means(self.ordinates)

    def means(self, values: Array) -> Array:
        """Average values (..., ordinates) within each cell."""
        if len(self.starts) == len(self.ordinates):
            return values
        return np.add.reduceat(values, self.starts, axis=-1) / self.counts


def spaced(count: int, most: int, log_share: float) -> Array:
    """Put each of so many ordinates into one of ``most`` cells, some evenly spaced in the log.

    The result (count,) is ``floor(most (s log(1 + i) / log(count) + (1 - s) i / count))`` for
    ordinate i and the ``log_share`` s.
    """
    index = np.arange(count)
    if count <= most:
        return index
    logs = np.log1p(index) / np.log(count)
    return (most * (log_share * logs + (1 - log_share) * index / count)).astype(int)


def table_dtype(entries: int) -> type:
    """Return the precision of a study's table of log power, which is single if it is large.

    That rounds a log power under 128 by less than 4e-6, where the noise of one entry is near 1.
    Sums over such a table must be taken in double precision, as ``mean_of_present`` does.
    """
    return np.float32 if entries > TABLE_ENTRIES else np.float64


def mean_of_present(table: Array, axis: int | tuple[int, ...]) -> Array:
    """Return ``np.nanmean`` in double precision, without the copy of the table that it makes."""
    mean = table.mean(axis, float)
    if np.isnan(mean).any():
        mean = table.mean(axis, float, where=~np.isnan(table))
    return np.asarray(mean)


def log_means(logs: Array, counts: Array, starts: Array) -> Array:
    """Return ``log(sum counts exp(logs) / sum counts)`` (..., runs) within runs of cells.

    ``logs`` is (..., cells), ``counts`` (cells,) are their numbers of ordinates, and ``starts``
    (runs,) the runs' first cells.
    """
    if len(starts) == len(counts):
        return logs
    level = logs.max(axis=-1, keepdims=True).astype(float)
    sums = np.add.reduceat(np.exp(logs - level) * counts, starts, axis=-1)
    return level + np.log(sums / np.add.reduceat(counts, starts))


def tabulate_ordinates(ordinates: Periodogram, cells: Cells, fs: float) -> Array:
    """Return the log (n, cells) of the mean ordinate, such that a band's total power is kept.

    A series with other frequencies than the cells' is read as a step function: each of the cells'
    ordinates takes from the two nearest steps by how much it overlaps them.
    """
    table = np.empty((len(ordinates.lengths), len(cells.starts)))
    for rows, power, position in _equal_length_runs(ordinates, cells, fs):
        if position is not None:
            width = ordinates.lengths[rows.start] * np.diff(cells.ordinates).min() / fs
            below = np.minimum(position.astype(int), power.shape[1] - 2)
            overlap = np.clip((position - below - 0.5) / width + 0.5, 0, 1)
            power = power[:, below] * (1 - overlap) + power[:, below + 1] * overlap
        table[rows] = np.log(cells.means(power))
    return table + ordinates.log_scale[:, None]


def tabulate_spectrum(ordinates: Periodogram, cells: Cells, fs: float) -> Array:
    """Return the log-periodogram (n, cells) without its bias, an estimate of the log-spectrum."""
    table = np.empty((len(ordinates.lengths), len(cells.starts)))
    for rows, power, position in _equal_length_runs(ordinates, cells, fs):
        logs = np.log(power) - ordinates.log_bias[rows, None]
        if position is not None:
            logs = interpolated(logs, position)
        table[rows] = cells.means(logs)
    return table + ordinates.log_scale[:, None]


def _equal_length_runs(
    ordinates: Periodogram, cells: Cells, fs: float
) -> Iterator[tuple[slice, Array, Array | None]]:
    """Yield series of one length, their modelled ordinates, and where cells lie.

    The last gives the positions of the cells' ordinates among the series'; None if they agree.
    """
    valid = ordinates.valid
    for rows, length in equal_runs(ordinates.lengths):
        used = np.flatnonzero(valid[rows.start])
        freq = fourier_frequencies(length, ordinates.band)[used] * fs
        position = None
        if not np.array_equal(freq, cells.ordinates):
            position = np.interp(cells.ordinates, freq, np.arange(len(freq)))
        yield rows, ordinates.power[rows].take(used, axis=1), position


def log_bias(count: Array | float) -> Array:
    """Return ``digamma(m) - log m``, the mean log of the mean of m unit exponentials."""
    return special.digamma(count) - np.log(count)


def interpolated(values: Array, position: Array) -> Array:
    """Read values (..., L) at fractional positions, by Lagrange's cubic through four neighbours.

    ``position`` is (P,) and the result (..., P). At t, neighbour i has the weight
    ``prod_(j != i) (t - j) / (i - j)``.
    """
    first = np.clip(position.astype(int) - 1, 0, values.shape[-1] - 4)
    t, result = position - first, np.zeros((*values.shape[:-1], len(position)), values.dtype)
    for i in range(4):
        weight = np.prod([(t - j) / (i - j) for j in range(4) if j != i], axis=0)
        result += weight * values[..., first + i]
    return result
