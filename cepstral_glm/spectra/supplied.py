"""Make ``Spectra`` of log power that was estimated elsewhere, on any grid of frequencies."""

import numpy as np

from .._typing import Array
from ..inputs.supplied.grids import even_places
from ..inputs.supplied.noise import HANN_REACH, judge_noise
from .cells import MOST_CELLS, Cells, log_means, table_dtype
from .lines import BACKGROUND_CELLS, COARSE_ORDINATES, Line, find_lines
from .noise import log_bias
from .settings import Settings
from .value import Pieces, Spectra

# An uneven grid is interpolated at so many cells per step, on at most so many even ordinates. Both
# were chosen by judgement.
CELLS_PER_STEP, MOST_ORDINATES = 4, 2**18
# The frequencies of the mains, in Hz.
MAINS = (50, 60)
# The search for lines merges bins over this share of the noise's reach. A line that is as wide as
# the reach then falls within two merged bins of its peak, as under a Hann window.
# Chosen by judgement.
SEARCH_SHARE = 0.6


def spectra_of_log_power(
    freq: Array, log_power: Array, settings: Settings, averages: Array | None = None
) -> Spectra:
    """Describe estimates of log power, with their noise, their lines and their table of power.

    Parameters
    ----------
    freq : ndarray (F,)
        Rising frequencies above zero. They may be uneven, and reach beyond the modelled range.
    log_power : ndarray (N, channels, F)
        The natural log of mean power. It is NaN only for a channel that a recording lacks.
    settings : Settings
    averages : ndarray (N,), optional
        The number of independent windows in each mean. With it, the log's bias is corrected.
    """
    places = even_places(freq)
    is_even = places is not None and places[-1] == len(freq) - 1
    to_cells = _in_even_cells if is_even else _in_uneven_cells
    cells, values, power = to_cells(freq, log_power, settings)
    if averages is not None:
        values = values - log_bias(averages)[:, None, None]

    inside = settings.modelled(freq)
    noise = judge_noise(log_power[..., inside])
    steps = np.gradient(freq)[inside]
    step = np.average(steps, weights=steps)
    repeats = noise.averages if averages is None else averages
    # Where the spectra's shapes pass for noise of a long reach, the curves would lose detail. So
    # the rule for K is told only of noise that reaches no further than a Hann window's.
    near = judge_noise(log_power[..., inside], HANN_REACH)
    by_ordinate = near.variance * near.reach * step / np.diff(cells.ordinates).min()
    lines = _lines(power, repeats, cells, noise.reach, settings) if is_even else []
    return Spectra(
        values.astype(cells.dtype, copy=False),
        cells,
        noise=np.broadcast_to(by_ordinate[:, None], values.shape[:2]),
        pieces=Pieces(
            (cells.edges,),
            power.astype(cells.dtype, copy=False),
            np.arange(len(values)),
            repeats=repeats,
            duration=float(1 / (noise.reach * step)),
        ),
        is_tapered=near.reach > 1,
        known_lines=tuple(lines),
    )


def _in_even_cells(freq: Array, logs: Array, settings: Settings) -> tuple[Cells, Array, Array]:
    """Return the cells, and the mean log and the log mean (N, channels, cells) of their bins."""
    step, curves = float(np.ptp(freq) / (len(freq) - 1)), logs[..., 0].size
    cells = Cells.grouped(freq, step, curves, np.diff(settings.modelled(freq)))
    return cells, cells.means(logs), log_means(logs, np.ones(len(freq)), cells.starts)


def _in_uneven_cells(freq: Array, logs: Array, settings: Settings) -> tuple[Cells, Array, Array]:
    """Do as ``_in_even_cells`` by interpolation, with cells as wide as the steps around them."""
    from scipy.interpolate import PchipInterpolator

    per_step = min(CELLS_PER_STEP, MOST_CELLS / len(freq))
    count = min(int(CELLS_PER_STEP * np.ptp(freq) / np.diff(freq).min()) + 1, MOST_ORDINATES)
    ordinates = np.linspace(freq[0], freq[-1], count)
    cell = np.round(per_step * np.interp(ordinates, freq, np.arange(len(freq))))
    starts = np.flatnonzero(
        np.r_[True, (np.diff(cell) > 0) | np.diff(settings.modelled(ordinates))]
    )
    inside = freq[settings.modelled(freq)]
    dtype = table_dtype(logs[..., 0].size * len(starts))
    cells = Cells(ordinates, starts, float(inside[1] - inside[0]), dtype, most_k=len(inside))
    values = PchipInterpolator(freq, np.nan_to_num(logs), axis=-1)(cells.freq)
    values[np.isnan(logs[..., 0])] = np.nan
    return cells, values, values


def _lines(
    log_power: Array, averages: Array, cells: Cells, reach: float, settings: Settings
) -> list[Line]:
    """Find narrow peaks that are too narrow for a rhythm, or that lie at a frequency of the mains.

    Recordings tell a slow tone from a rhythm by its steadiness, which a spectrum does not show.
    Many spectra end at the mains' frequency, so they are searched with their mirror image.
    """
    count, merged = len(cells.starts), max(round(SEARCH_SHARE * reach), 1)
    step, top = merged * cells.step, cells.ordinates[-1]
    added = min(2 * BACKGROUND_CELLS * merged, count - 1)
    mirrored = np.pad(log_power, ((0, 0), (0, 0), (0, added)), "reflect")
    counts = np.pad(cells.counts, (0, added), "reflect")
    beyond = top + cells.step * np.arange(1, counts[count:].sum() + 1)
    searched = Cells(np.r_[cells.ordinates, beyond], np.cumsum(counts) - counts, step)
    independent = np.where(np.isnan(log_power[..., 0]), np.nan, averages[:, None])
    fluctuation = np.empty((*independent.shape, 0))

    def clipped(some: slice) -> slice:
        return slice(min(some.start, count), min(some.stop, count))

    lines = []
    for line in find_lines(mirrored, fluctuation, independent, searched):
        from_mains = min(abs(line.freq - hum * max(round(line.freq / hum), 1)) for hum in MAINS)
        is_mains = settings.freq_unit == "Hz" and from_mains < step
        if line.freq < top + step / 2 and (is_mains or line.freq > COARSE_ORDINATES * step):
            sides = clipped(line.sides[0]), clipped(line.sides[1])
            lines.append(Line(min(line.freq, float(top)), line.extent, clipped(line.core), sides))
    return lines
