"""Find the frequencies that can be modelled, and deal with the bins that some spectra lack.

A bin is missing if it is NaN or zero, or lies beyond a recording's own grid. Ends that some
spectra lack are cut off, and bins that many lack are left out for all. Of the others, a short
run is interpolated, and a longer one makes its spectrum unusable.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, listing
from ..._typing import Array
from ..recordings.faults import INCOMPLETE, MOST_MISSING, USABLE
from .grids import COINCIDENT, OnGrid, bridged

Band = tuple[float, float]

# These three constants were chosen by judgement.

# A bin that more than this share of the spectra lack is left out for all, as it is no accident.
SHARED_LACK = 0.2
# The longest run of bins that is interpolated. A peak under a Hann window is wider than this.
LONGEST_FILLED = 2
# A level and a tilt, and as many values again to judge them by.
FEWEST_BINS = 4


@dataclass(frozen=True)
class CommonSpectra:
    """Spectra on one ``grid``, which has no NaN but in the channels with ``faults`` (N, channels).

    The grid may reach beyond the modelled ``limits``, and into the ``excluded`` bands, where values
    are made up. ``filled`` (N, channels) are the shares of the modelled ``bins`` that were
    interpolated, and the ``notes`` tell the user what was cut off, left out or filled.
    """

    grid: OnGrid
    limits: Band
    excluded: tuple[Band, ...]
    bins: int
    faults: Array
    filled: Array
    notes: tuple[str, ...]

    def take(self, rows: Array, channels: Array) -> "CommonSpectra":
        """Keep some subjects and channels."""
        grid, some = self.grid, np.ix_(rows, channels)
        averages = None if grid.averages is None else grid.averages[rows]
        grid = replace(grid, rows=rows, log_power=grid.log_power[some], averages=averages)
        return replace(self, grid=grid, faults=self.faults[some], filled=self.filled[some])


def completed(
    grid: OnGrid, faults: Array, labels: pd.Index, freq_range: Any, freq_exclude: Any
) -> CommonSpectra:
    """Settle the modelled frequencies, given the user's range and excluded bands."""
    freq, lacks, notes = grid.freq, np.isnan(grid.log_power), []
    wanted = None if freq_range is None else _band("freq_range", freq_range)
    excluded = _bands(freq_exclude)
    asked = _within(freq, [wanted or (0, np.inf)]) & ~_within(freq, excluded)

    # A spectrum that lacks most of what the others have has no say in what is modelled.
    usual = asked & (lacks[faults == USABLE].mean(axis=0) <= SHARED_LACK)
    sparse = (faults == USABLE) & (lacks[..., usual].sum(axis=2) > MOST_MISSING * usual.sum())
    usable = (faults == USABLE) & ~sparse
    _require_bins(usual if usable.any() else usual[:0], freq, lacks[faults == USABLE])
    is_common = lacks[usable].mean(axis=0) <= SHARED_LACK

    if wanted is None:
        limits = _shared_limits(freq, lacks[usable])
        beyond = asked & ~_within(freq, [limits])
        if (short := (usable & lacks[..., beyond].any(axis=2)).any(axis=1)).any():
            whose = "the spectra" if short.all() else f"the spectra of {listing(labels[short], 5)}"
            notes.append(
                f"Only {limits[0]:.4g} to {limits[1]:.4g} is modelled, because {whose} have "
                "zeros, NaN or no values beyond it. freq_range= sets the range."
            )
    else:
        limits = _covered(wanted, freq, is_common)
    modelled = asked & _within(freq, [limits])

    inner = _within(freq, [(freq[is_common][0], freq[is_common][-1])])
    if holes := [_around(freq, *run) for run in _runs(modelled & inner & ~is_common)]:
        where = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in holes[:5])
        notes.append(
            f"Many spectra have zeros or NaN at {where}{' and more' * (len(holes) > 5)}, so all "
            "are modelled without these frequencies, as with freq_exclude=."
        )
    modelled &= is_common
    _require_bins(modelled, freq, lacks[usable])

    gaps = lacks & modelled & usable[..., None]
    faults = np.where(sparse | has_long_run(gaps), INCOMPLETE, faults)
    filled = np.where(faults == USABLE, gaps.sum(axis=2) / modelled.sum(), 0)
    if filled.any():
        notes.append(
            f"Single bins of {listing(labels[filled.any(axis=1)], 5)} are zero or NaN, and were "
            f"interpolated: at most {100 * filled.max():.2g}% of a spectrum."
        )
    grid = _without_nan(grid, faults == USABLE, inner)
    return CommonSpectra(
        grid, limits, (*excluded, *holes), int(modelled.sum()), faults, filled, tuple(notes)
    )


def has_long_run(gaps: Array) -> Array:
    """Mark the spectra (N, channels) whose ``gaps`` (N, channels, F) are too long to fill."""
    runs = np.lib.stride_tricks.sliding_window_view(gaps, LONGEST_FILLED + 1, axis=2)
    return np.asarray(np.any(runs.all(axis=3), axis=2))


def _without_nan(grid: OnGrid, usable: Array, kept: Array) -> OnGrid:
    """Keep some bins, and fill what the ``usable`` (N, channels) spectra lack of them.

    It is a spectrum's distance from the mean one that is interpolated, so that a peak stays a peak.
    """
    freq = grid.freq[kept]
    logs = np.where(usable[..., None], grid.log_power[..., kept], np.nan)
    if np.isnan(logs[usable]).any():
        # Without each one's level, the mean does not depend on who lacks a bin.
        centred = logs[usable] - bridged(logs[usable], freq).mean(axis=1, keepdims=True)
        counts = np.isfinite(centred).sum(axis=0)
        mean = np.nansum(centred, axis=0) / np.where(counts, counts, np.nan)
        mean = bridged(mean[None], freq)[0]
        logs = bridged(logs - mean, freq) + mean
    return replace(grid, freq=freq, log_power=logs)


def _shared_limits(freq: Array, lacks: Array) -> Band:
    """Return the range from the last start to the first end of spectra (rows, F)."""
    first, from_end = lacks.argmin(axis=1).max(), lacks[:, ::-1].argmin(axis=1).max()
    return float(freq[first]), float(freq[-1 - from_end])


def _covered(wanted: Band, freq: Array, is_common: Array) -> Band:
    """Require a range that ends within a step of the frequencies that the spectra have."""
    known = freq[is_common]
    low, high = known[0] - (known[1] - known[0]), known[-1] + (known[-1] - known[-2])
    slack = COINCIDENT * np.diff(freq).min()
    if wanted[0] < low - slack or wanted[1] > high + slack:
        raise ValueError(
            f"freq_range=({wanted[0]:g}, {wanted[1]:g}) reaches beyond the frequencies at which "
            f"the spectra can be compared, {known[0]:.6g} to {known[-1]:.6g}."
        )
    return wanted


def _require_bins(modelled: Array, freq: Array, lacks: Array) -> None:
    if modelled.sum() < FEWEST_BINS:
        raise ValueError(
            f"The spectra share {modelled.sum()} usable frequencies in the modelled range, and a "
            f"curve needs {FEWEST_BINS}. They were given from {freq[0]:.4g} to {freq[-1]:.4g}, "
            f"where {lacks.mean():.0%} of their values are zero, NaN or absent."
        )


def _runs(mask: Array) -> Array:
    """Return the start and the stop (runs, 2) of each run of a mask."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _around(freq: Array, start: int, stop: int) -> Band:
    """Return the band of some inner bins, which ends halfway to their neighbours."""
    return float(freq[start - 1 : start + 1].mean()), float(freq[stop - 1 : stop + 1].mean())


def _within(freq: Array, bands: Any) -> Array:
    inside = np.zeros(len(freq), bool)
    for low, high in bands:
        inside |= (freq >= low * (1 - 1e-9)) & (freq <= high * (1 + 1e-9))
    return inside


def _band(name: str, band: Any) -> Band:
    if np.shape(band) != (2,):
        raise ValueError(f"{name} must be a pair (low, high); got {band!r}.")
    for edge in band:
        check_between(name, edge, -np.inf, np.inf)
    if not 0 <= band[0] < band[1]:
        raise ValueError(f"{name}=({band[0]:g}, {band[1]:g}) must rise, from 0 or above.")
    return float(band[0]), float(band[1])


def _bands(bands: Any) -> list[Band]:
    """Read ``freq_exclude``, which may also be one pair."""
    if bands is None:
        return []
    if isinstance(bands, str) or not np.iterable(bands):
        raise ValueError(f"freq_exclude must be a list of pairs (low, high); got {bands!r}.")
    bands = list(bands)
    if len(bands) == 2 and not any(map(np.iterable, bands)):
        bands = [bands]
    return [_band("freq_exclude", band) for band in bands]
