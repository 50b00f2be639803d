"""The grid of frequencies that all spectra of a study share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._parallel import cached_property, in_batches
from .._typing import Array
from ..basis.cosines import fourier_frequencies, ordinate_range, within
from .sampling import Sampling
from .settings import Settings

# The numbers and shares of cells below were chosen by judgement.

# Four cells for each of the most cosines that can be chosen.
MOST_CELLS = 4096
# A table takes 64 MB at most, unless that leaves a series fewer cells than this.
TABLE_ENTRIES, FEWEST_CELLS = 2**23, 256
# This share of the cells is spaced evenly in log frequency, so that a log axis can use them too.
LOG_SHARE = 0.25
# A series with L ordinates can show L cosines. The last third is left out, since the periodogram
# itself blurs it, and by more in a short series than in a long one.
USABLE_SHARE = 2 / 3
# Single precision holds exp(-87) to exp(88). This leaves room to add up 70 million such values.
LARGEST_SINGLE_LOG = 70


@dataclass(frozen=True)
class Cells:
    """Runs of neighbouring ``ordinates`` of the longest series, that begin at ``starts``.

    The ordinates are frequencies in the study's unit. The coarsest series has one per ``step``.
    The study's tables of log power by cell are held as ``dtype``. Cells that are known only by
    their ``ends`` (2, cells) have their centres as ordinates. Cells that were interpolated from
    fewer frequencies allow ``most_k`` cosines, one for each of those.
    """

    ordinates: Array
    starts: Array
    step: float
    dtype: type = np.float64
    ends: Array | None = None
    most_k: int | None = None

    @classmethod
    def at(cls, freq: Array) -> "Cells":
        """Give each of some evenly spaced frequencies a cell."""
        return cls(freq, np.arange(len(freq)), float(np.diff(freq).min()))

    @classmethod
    def between(cls, edges: Array) -> "Cells":
        """Describe cells by their lower and upper ``edges`` (2, cells)."""
        narrowest = float(np.ptp(edges, axis=0).min())
        return cls(edges.mean(axis=0), np.arange(edges.shape[1]), narrowest, ends=edges)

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
        return replace(self, ordinates=ordinates, starts=np.cumsum(counts) - counts, ends=None)

    @cached_property
    def counts(self) -> Array:
        """Number of ordinates in each cell."""
        return np.diff(self.starts, append=len(self.ordinates))

    @cached_property
    def freq(self) -> Array:
        """The centre of each cell."""
        return self.means(self.ordinates)

    @cached_property
    def edges(self) -> Array:
        """The lower and upper edges (2, cells), half a step beyond the outer ordinates."""
        if self.ends is not None:
            return self.ends
        half_step = np.diff(self.ordinates).min() / 2
        outer = self.ordinates[[self.starts, self.starts + self.counts - 1]]
        return outer + [[-half_step], [half_step]]  # noqa: RUF005

    def means(self, values: Array) -> Array:
        """Average values (..., ordinates) within each cell."""
        if len(self.starts) == len(self.ordinates):
            return values
        return np.add.reduceat(values, self.starts, axis=-1) / self.counts


def cells_of(table: Array, kept: Array) -> Array:
    """Keep the cells of a mask in a table (..., cells); as a view, if they are consecutive."""
    places = np.flatnonzero(kept)
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return table[..., places[0] : places[-1] + 1]
    return table.take(places, axis=-1)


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


def rough_exp(logs: Array) -> Array:
    """Return ``exp(logs)`` in single precision, which is far quicker, unless it is out of range.

    The relative error is under 4e-6, as that of a large table is.
    """
    single = logs.astype(np.float32)
    if (np.abs(single) > LARGEST_SINGLE_LOG).any():
        return np.exp(logs, dtype=float)
    return np.exp(single, out=single)


def run_means(values: Array, counts: Array, starts: Array) -> Array:
    """Return ``sum counts values / sum counts`` (..., runs) within runs of cells.

    ``values`` is (..., cells), ``counts`` (cells,) are their numbers of ordinates, and ``starts``
    (runs,) the runs' first cells.
    """
    return _by_runs(lambda rows, weights: rows @ weights, values, counts, starts)


def log_means(logs: Array, counts: Array, starts: Array, *, rough: bool = False) -> Array:
    """Return the log of the ``run_means`` of ``exp(logs)``; by ``rough_exp`` if ``rough``."""

    def log_mean(rows: Array, weights: Any) -> Array:
        level = rows.max(axis=1, keepdims=True).astype(float)
        power = rough_exp(rows - level) if rough else np.exp(rows - level)
        return level + np.log(power @ weights.astype(power.dtype))

    return _by_runs(log_mean, logs, counts, starts)


def _by_runs(
    average: Callable[[Array, Any], Array], table: Array, counts: Array, starts: Array
) -> Array:
    """Apply ``average(rows, weights)`` to a ``table`` (..., cells), a few rows at a time.

    The ``weights`` (cells, runs) are sparse. Their product is quicker than ``np.add.reduceat``,
    which pays for each run of each row.
    """
    from scipy.sparse import csc_array

    if len(starts) == len(counts):
        return table
    edges = np.append(starts, len(counts))
    shares = counts / np.repeat(np.add.reduceat(counts, starts), np.diff(edges))
    weights = csc_array((shares, np.arange(len(counts)), edges))
    flat = table.reshape(-1, len(counts))
    means = np.empty((len(flat), len(starts)))
    for rows in in_batches(*flat.shape):
        means[rows] = average(flat[rows], weights)
    return means.reshape(*table.shape[:-1], len(starts))
