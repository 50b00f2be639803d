"""The spectra of a study, however they were made."""

from dataclasses import dataclass, replace

import numpy as np

from .._parallel import cached_property, serial_blas
from .._typing import Array
from ..basis.axes import Span
from ..inputs.study import Study
from .cells import Cells, cells_of
from .lines import Line, find_lines
from .sampling import Sampling, Windowing


@dataclass(frozen=True)
class Coverage:
    """Where the windows did not cover the recordings as they should. None means not known.

    Attributes
    ----------
    too_short : ndarray (N,)
        The recordings that hold no window, or far less than a piece.
    used_share : ndarray (N,)
        The share of a recording that lies in stretches long enough for a window.
    filled_share : ndarray (N, parts)
        The share of the windows' samples that was drawn to fill gaps.
    lost_pairs : ndarray (N,)
        For coherency: whether gaps cost a recording some pair.
    has_zeros : ndarray (N, parts)
        Whether any power is exactly zero.
    filled_troughs, leaky_troughs : tuple of (low, high)
        Bands whose power comes largely from filled gaps, or from leakage.
    """

    too_short: Array | None = None
    used_share: Array | None = None
    filled_share: Array | None = None
    lost_pairs: Array | None = None
    has_zeros: Array | None = None
    filled_troughs: tuple[Span, ...] = ()
    leaky_troughs: tuple[Span, ...] = ()


@dataclass(frozen=True)
class MeanPower:
    """Each channel's mean power over a whole recording, in which lines are sought.

    Attributes
    ----------
    log_power : ndarray (N, channels, cells)
    fluctuation : ndarray (N, channels, lowest ordinates) or None
        The variance of power between windows over that of noise; NaN where that is not known.
        None once the lines are known.
    independent : ndarray (N, channels)
        The number of independent windows behind it.
    """

    log_power: Array
    fluctuation: Array | None
    independent: Array


@dataclass(frozen=True)
class Pieces:
    """The log mean periodogram of each of P pieces of the recordings, for total power and peaks.

    Attributes
    ----------
    edges : tuple of ndarray (2, count)
        The ends of the cells along each smooth axis, with frequency last.
    values : ndarray (P, parts, cells)
        NaN where a part has fewer pieces than others. Over time, the cells are flattened.
    owners : ndarray (P,)
        The pieces' recordings, in rising order. Each recording has at least one.
    window : float or None
        Over time, the share of that axis on which a value rests.
    repeats, duration : ndarray (P,) and float, or None
        A piece is as precise as the mean of so many periodograms of that duration. If None, those
        are the recording's own segments.
    """

    edges: tuple[Array, ...]
    values: Array
    owners: Array
    window: float | None = None
    repeats: Array | None = None
    duration: float | None = None

    def of_recordings(self, rows: Array) -> "Pieces":
        """Keep the pieces of some recordings."""
        starts, stops = np.searchsorted(self.owners, [rows, rows + 1])
        owners = np.repeat(np.arange(len(rows)), stops - starts)
        if np.array_equal(rows[owners], self.owners):
            return self
        kept = np.concatenate([np.arange(*span) for span in zip(starts, stops, strict=True)])
        repeats = None if self.repeats is None else self.repeats[kept]
        return replace(self, values=self.values[kept], owners=owners, repeats=repeats)


def mean_by_owner(values: Array, owners: Array) -> Array:
    """Average the ``values`` (P, ...) of pieces by their ``owners`` (P,), skipping NaN."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    if len(firsts) == len(owners):
        return values
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, firsts, dtype=int)
    sums = np.add.reduceat(np.where(known, values, 0), firsts, dtype=float)
    return np.asarray(sums / np.where(counts, counts, np.nan))


@dataclass(frozen=True)
class Spectra:
    """A curve over frequency for each recording and part, such as a channel or a pair.

    Only the first two fields are needed. The same spectra serve any K and any covariates.

    Attributes
    ----------
    values : ndarray (N, parts, cells)
        Unbiased and unsmoothed, on the scale that is modelled: log power, or coherency. A part
        that a recording lacks is NaN.
    cells : Cells
        The frequencies.
    modelled : ndarray of bool (cells,) or None
        The cells in the modelled range; the others are searched for lines. If None, ``project``
        takes them from the settings.
    noise : ndarray (N, parts) or None
        The variance of the mean of many values, times their number of ordinates. If None, it is
        judged from the values.
    power : MeanPower or None
        Without it, no lines are sought.
    pieces : Pieces or None
        For log power, on the same cells.
    windowing : Windowing or None
        Set if the values come from Hann windows.
    coverage : Coverage
    is_tapered : bool
        Whether neighbouring ordinates share noise as under a Hann window, without a ``windowing``.
    known_lines : tuple of Line
        The lines of spectra that have no ``power`` to search, or were ``searched``.
    """

    values: Array
    cells: Cells
    modelled: Array | None = None
    noise: Array | None = None
    power: MeanPower | None = None
    pieces: Pieces | None = None
    windowing: Windowing | None = None
    coverage: Coverage = Coverage()
    is_tapered: bool = False
    known_lines: tuple[Line, ...] = ()

    @cached_property
    def modelled_cells(self) -> Cells:
        """The cells that are modelled."""
        return self.cells if self.modelled is None else self.cells.take(self.modelled)

    def modelled_part(self, table: Array) -> Array:
        """Keep the modelled cells of a table (..., cells)."""
        return table if self.modelled is None else cells_of(table, self.modelled)

    @cached_property
    def lines(self) -> list[Line]:
        """The narrow lines, also those beside the modelled range or in an excluded band."""
        if self.power is None or self.power.fluctuation is None:
            return list(self.known_lines)
        tables = [self.power.log_power, self.power.fluctuation, self.power.independent]
        short = self.coverage.too_short
        if short is not None and short.any():
            tables = [table[~short] for table in tables]  # their lines are blurred
        with serial_blas:
            return find_lines(tables[0], tables[1], tables[2], self.cells)

    def searched(self) -> "Spectra":
        """Return the spectra with their lines, and without the table that only the search needs."""
        power = self.power and replace(self.power, fluctuation=None)
        return replace(self, power=power, known_lines=tuple(self.lines))


def sampling_of(study: Study, windowing: Windowing | None) -> Sampling:
    """Describe what was transformed: the study's windows, or each recording's own segments."""
    if windowing is None:
        return Sampling.of(study.shapes)
    return Sampling.alike(windowing.window, len(study.labels))


def lowest_measured(study: Study, windowing: Windowing | None) -> float:
    """Return the frequency below which a study's spectra say nothing."""
    if study.supplied:
        return study.supplied.lowest
    return float(study.fs / sampling_of(study, windowing).spans.min())
