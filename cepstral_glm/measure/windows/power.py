"""Welch's (1967) estimate of each series' log-spectrum, without the bias of the logarithm.

A rhythm that comes in bursts has a lower log of mean power in a short recording than in a long
one. So the logarithm is taken of pieces that hold as many windows as the short recordings do, and
then averaged. Where all recordings are alike in length, each is one piece.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._parallel import stop_if_abandoned
from ..._typing import Array
from ...inputs.recordings.blocks import Block, joined
from ...spectra.lines import COARSE_ORDINATES
from ...spectra.noise import ORDINATES_PER_INDEPENDENT, ZERO_POWER, log_bias
from ...spectra.sampling import Windowing
from .batches import SeriesBatch, series_batches
from .bins import Bins
from .median import effective_windows, scaled_medians
from .placement import Windows
from .transform import SAMPLES_AT_ONCE, HannTransform, centred, cut, hann_transform

# Single precision halves the time of windows this long, or of as many samples as eight such windows
# hold, for which the transform is most of it.
SINGLE_PRECISION_FROM, SINGLE_PRECISION_SAMPLES = 4096, 8 * 4096
# Its rounding has about 1e-14 of a series' power. Where a spectrum falls below this share, that
# would be over 0.1% of it, and double precision takes over.
SINGLE_PRECISION_FLOOR = 1e-11
# SciPy transforms four rows at a time with vector instructions, and any others one by one.
ROWS_PER_VECTOR = 4
# Series are grouped so that about so many windows of each fill the cache, or so many turns cover
# them all. Larger groups need fewer calls, and larger copies. This affects only speed.
WINDOWS_AT_ONCE, MOST_TURNS = 8, 8
# So many of a series' pieces, evenly spread, are kept for total power, lines and peaks. That bounds
# the memory, and adds under 1% of the variance between pieces to that between recordings.
# Chosen by judgement.
KEPT_PIECES = 128


@dataclass(frozen=True)
class PowerTables:
    """What the windows of each series show. Every array starts with the axes (N, channels).

    Attributes
    ----------
    log_spectrum : ndarray (..., cells)
        The unbiased estimate.
    log_power : ndarray (..., cells)
        The log of the mean power over the pieces.
    pieces : ndarray of objects
        The log power (pieces, cells) of a series that has several pieces, and otherwise None.
    fluctuation : ndarray (..., ordinates)
        For the lowest ordinates, the variance of power between windows over that of noise.
    drawn_share : ndarray (..., cells)
        The share of the power that the draws for gaps contribute; no cells if none were filled.
    log_slow_power : ndarray
        The log of the power that the windows' levels have, which is too slow for a window.
    independent, per_piece : ndarray
        The number of independent windows that the series is worth, and that a piece is.
    used, filled : ndarray
        The share of the series that lies in stretches long enough for a window, and the share of
        the windows' samples that was drawn.
    noise : ndarray
        The variance of the estimate per independent ordinate.
    has_zeros, has_flat_piece : ndarray
        Whether any power is exactly zero, and whether all of some piece's is.
    """

    log_spectrum: Array
    log_power: Array
    pieces: Array
    fluctuation: Array
    drawn_share: Array
    log_slow_power: Array
    independent: Array
    per_piece: Array
    used: Array
    filled: Array
    noise: Array
    has_zeros: Array
    has_flat_piece: Array

    @classmethod
    def joined(cls, blocks: list[tuple[Array, "PowerTables"]]) -> "PowerTables":
        """Put the tables of blocks into the order of the recordings."""
        cells = max(tables.drawn_share.shape[2] for _, tables in blocks)
        # A block without gaps has no cells in ``drawn_share``.
        widened = []
        for rows, tables in blocks:
            drawn_share = tables.drawn_share
            if drawn_share.shape[2] < cells:
                drawn_share = np.zeros((*tables.filled.shape, cells), drawn_share.dtype)
            widened.append((rows, replace(tables, drawn_share=drawn_share)))
        return joined(widened)

    def by_piece(self) -> tuple[Array, Array]:
        """Return the log power (P, channels, cells) of all pieces, and their recordings (P,)."""
        is_cut = np.vectorize(np.ndim, otypes=[bool])(self.pieces)
        if not is_cut.any():
            return self.log_power, np.arange(len(is_cut))
        # Channels with other gaps may have fewer pieces, and are NaN in the rest.
        counts = np.ones(is_cut.shape, int)
        counts[is_cut] = [len(pieces) for pieces in self.pieces[is_cut]]
        most = counts.max(axis=1)
        firsts = np.cumsum(most) - most
        table = np.full((most.sum(), *self.log_power.shape[1:]), np.nan, np.float32)
        table[firsts] = self.log_power
        for row, channel in np.argwhere(is_cut):
            stop = firsts[row] + counts[row, channel]
            table[firsts[row] : stop, channel] = self.pieces[row, channel]
        return table, np.repeat(np.arange(len(most)), most)


def tabulate_power(windowing: Windowing, bins: Bins, average: str, block: Block) -> PowerTables:
    """Measure every channel of a block. One that a recording lacks is NaN."""
    shape, cells = (len(block.shapes), block.values.shape[1]), len(bins.searched.starts)
    batches = list(series_batches(block, windowing.window))
    coarse = int(np.clip(COARSE_ORDINATES - bins.first, 0, bins.count))
    size = shape[0] * shape[1]
    drawn_cells = cells if any(batch.has_gaps for batch in batches) else 0
    tables = PowerTables(
        log_spectrum=np.full((size, cells), np.nan, bins.searched.dtype),
        log_power=np.full((size, cells), np.nan, bins.searched.dtype),
        pieces=np.full(size, None),
        fluctuation=np.full((size, coarse), np.nan, np.float32),
        drawn_share=np.zeros((size, drawn_cells), np.float32),
        log_slow_power=np.full(size, np.nan),
        independent=np.full(size, np.nan),
        per_piece=np.full(size, np.nan),
        used=np.full(size, np.nan),
        filled=np.zeros(size),
        noise=np.full(size, np.nan),
        has_zeros=np.zeros(size, bool),
        has_flat_piece=np.zeros(size, bool),
    )
    for batch in batches:
        windows = Windows.as_in_piece(batch.stretches, batch.window, windowing.piece or 0)
        pieces = windows.pieces(windowing.independent)
        averager = _Averager(
            windows, pieces, bins, windowing.window / batch.window, average, coarse
        )
        _measure(batch, averager, tables)
    return PowerTables(
        **{name: table.reshape(*shape, *table.shape[1:]) for name, table in vars(tables).items()}
    )


@dataclass(frozen=True)
class _Averages:
    """Averaged periodograms ``by_piece`` (pieces, series, F), of series divided by a ``scale``.

    ``spread`` (series, lowest ordinates) is the variance of power between windows over its squared
    mean. ``slow`` is the power of the windows' levels; it and ``scale`` are (series,).
    """

    by_piece: Array
    spread: Array
    slow: Array
    scale: Array


@dataclass(frozen=True)
class _Averager:
    """Takes the ``average`` of the periodograms of ``windows`` within each of their ``pieces``.

    Windows that are shorter than the study's need a ``padding`` to have its ``bins``. The spread
    between windows is found at so many ``coarse`` ordinates.
    """

    windows: Windows
    pieces: list[slice]
    bins: Bins
    padding: float
    average: str
    coarse: int

    def effective_windows(self, pieces: list[slice]) -> Array:
        """Return the number (pieces,) of independent windows whose mean is as precise."""
        if self.average == "median":
            return effective_windows(self.windows, pieces)
        return self.windows.independent_by_piece(pieces)

    def log_bias(self) -> Array:
        """Return how far (pieces,) the log of each piece's average lies from the log-spectrum."""
        if self.average == "median":
            return log_bias(self.effective_windows(self.pieces))
        return self.windows.log_bias_by_piece(self.pieces)

    def __call__(self, values: Array, dtype: type) -> _Averages:
        """Average the periodograms of ``values`` (segments, series, time) in this precision."""
        windows, bins, count = self.windows, self.bins, values.shape[1]
        transform = hann_transform(windows.width, bins.first, bins.count, dtype, self.padding)
        shares, is_median = windows.shares, self.average == "median"
        firsts, stops = np.array([(piece.start, piece.stop) for piece in self.pieces]).T
        sums = np.zeros((len(firsts), count * bins.count))
        moments, levels, every = np.zeros((2, count * self.coarse)), [], []
        with np.errstate(all="ignore"):  # an overflow in single precision is caught by the caller
            values, scale = centred(values, windows, dtype)
            for rows, power, level in _periodograms(values, windows, transform):
                levels.append(level)
                lowest = power[..., : self.coarse].reshape(len(rows), -1)
                moments += shares[rows] @ lowest, shares[rows] @ lowest**2
                if is_median:
                    every.append(power)
                    continue
                reached = np.flatnonzero((firsts <= rows[-1]) & (stops > rows[0]))
                inside = (firsts[reached, None] <= rows) & (rows < stops[reached, None])
                weights = (inside * shares[rows]).astype(power.dtype)
                sums[reached] += weights @ power.reshape(len(rows), -1)
            if is_median:
                by_piece = scaled_medians(np.concatenate(every), windows, self.pieces)
            else:
                running = np.concatenate([[0], np.cumsum(shares)])
                by_piece = sums / (running[stops] - running[firsts])[:, None]
            spread = moments[1] / moments[0] ** 2 - 1
            slow = np.concatenate(levels).var(axis=0, dtype=float) / transform.level_response
        by_piece = by_piece.reshape(len(firsts), count, -1) / transform.response
        return _Averages(by_piece, spread.reshape(count, -1), slow, scale)


def _periodograms(
    values: Array, windows: Windows, transform: HannTransform
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield a few windows at a time: their numbers (W,), ``|DFT|^2`` (W, series, F) and levels."""
    step = _rows_at_once(windows.width * values.shape[1])
    for start in range(0, len(windows), step):
        stop_if_abandoned()
        spectra, levels = transform.with_levels(values, windows[start : start + step])
        parts = spectra.view(values.dtype)  # real and imaginary, side by side
        parts *= parts
        yield start + np.arange(len(levels)), parts[..., ::2] + parts[..., 1::2], levels


def _measure(batch: SeriesBatch, averager: _Averager, tables: PowerTables) -> None:
    """Write a batch's rows of the tables."""
    windows, cells = averager.windows, averager.bins.searched
    overlapping, per_piece = windows.independent(), averager.effective_windows(averager.pieces)
    bias = averager.log_bias()
    values, other_draw = batch.filled() if batch.has_gaps else (batch.values, None)
    samples = windows.width * len(windows)
    is_long = windows.width >= SINGLE_PRECISION_FROM or samples >= SINGLE_PRECISION_SAMPLES
    dtype = np.float32 if is_long else np.float64
    windows_at_once = max(min(WINDOWS_AT_ONCE, len(windows)), len(windows) / MOST_TURNS)
    step = _rows_at_once(windows.width * windows_at_once)
    for start in range(0, values.shape[1], step):
        series = slice(start, start + step)
        rows, found = batch.places[series], averager(values[:, series], dtype)
        if dtype is np.float32 and not found.by_piece.min() > SINGLE_PRECISION_FLOOR:
            dtype = np.float64
            found = averager(values[:, series], dtype)
        # A faster rate is divided out, so that equal densities give equal values.
        level = 2 * np.log(found.scale) - np.log(batch.stretches.rate)
        power = _write_spectra(found.by_piece, bias, level, averager.bins, rows, tables)
        tables.log_slow_power[rows] = np.log(np.maximum(found.slow, ZERO_POWER)) + level
        if overlapping >= 2:  # for noise, the spread is (m - 1) / (m + 1)
            tables.fluctuation[rows] = found.spread * (overlapping + 1) / (overlapping - 1)
        if other_draw is not None:
            # The observed samples cancel, which leaves the random parts of two draws.
            change = values[:, series] - other_draw[:, series]
            drawn = averager(change, dtype)
            share = cells.means(drawn.by_piece.mean(axis=0)) / (2 * power)
            tables.drawn_share[rows] = share * (drawn.scale / found.scale)[:, None] ** 2
            tables.filled[rows] = cut(change != 0, windows).mean(axis=(0, 2))
    independent, m = averager.effective_windows([slice(0, len(windows))])[0], per_piece.mean()
    tables.independent[batch.places], tables.per_piece[batch.places] = independent, m
    tables.used[batch.places] = batch.stretches.share_in(batch.window)
    # The log of a mean of m unit exponentials has the variance trigamma(m) = zeta(2, m).
    tables.noise[batch.places] = ORDINATES_PER_INDEPENDENT * special.zeta(2, m) * m / independent


def _write_spectra(
    by_piece: Array, bias: Array, level: Array, bins: Bins, rows: Array, tables: PowerTables
) -> Array:
    """Write some ``rows`` of the spectra, and return their mean power (series, cells).

    ``by_piece`` (pieces, series, F) is the power over ``exp(level)`` (series,), and its log has
    this ``bias`` (pieces,). Pieces in which a series is flat are left out, unless
    all are.
    """
    cells, level = bins.searched, level[:, None]
    is_flat = by_piece.max(axis=2) <= ZERO_POWER
    counted = ~is_flat | is_flat.all(axis=0)
    weights = counted / counted.sum(axis=0)
    tables.has_flat_piece[rows] = is_flat.any(axis=0)
    tables.has_zeros[rows] = by_piece.max(axis=0).min(axis=1) < ZERO_POWER

    by_piece = np.maximum(by_piece, ZERO_POWER)
    logs = np.log(by_piece) - bias[:, None, None]
    tables.log_spectrum[rows] = cells.means(np.einsum("ps,psf->sf", weights, logs)) + level
    by_cell = cells.means(by_piece)
    power = np.einsum("ps,psf->sf", weights, by_cell)
    tables.log_power[rows] = np.log(power) + level
    if len(by_piece) > 1:
        kept = np.unique(np.linspace(0, len(by_piece) - 1, KEPT_PIECES).round().astype(int))
        logs = np.where(counted[kept, :, None], np.log(by_cell[kept]) + level, np.nan)
        for row, of_series in zip(rows, logs.swapaxes(0, 1).astype(np.float32), strict=True):
            tables.pieces[row] = of_series
    return np.asarray(power)


def _rows_at_once(samples: float) -> int:
    """Return how many rows of so many ``samples`` fill the cache, rounded up to whole vectors."""
    return ROWS_PER_VECTOR * math.ceil(SAMPLES_AT_ONCE / (ROWS_PER_VECTOR * samples))
