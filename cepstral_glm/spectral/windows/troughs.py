"""Find where a trough of the spectra may be filled: by draws for gaps, or by leakage."""

import numpy as np

from ..._typing import Array
from ...basis.axes import Span
from ...basis.cosines import within
from ..projection.cells import mean_of_present
from .bins import Bins
from .power import PowerTables

# Where the spectrum is typical, the draws add about the filled share of the power. In the troughs
# of autoregressions and of unfiltered EEG, which filling moves by under 0.15, they add up to four
# times that; in notches, which it raises by 7 or more, they add over three quarters of the power.
INVENTED_FACTOR, INVENTED_LIMITS = 4, (0.1, 0.55)
# Leakage that makes up half of the power passes on half of any effect at the peaks.
LEAKED_SHARE = 0.5
# Beyond so many ordinates a Hann taper leaks under 1e-19, below any recorder's rounding.
FURTHEST_LEAK = 1000
# Standard errors that are put down to noise. A Gaussian estimate is further out once in 740.
NOISE_ALLOWANCE = 3
# The Hann taper's main lobe reaches two ordinates to each side.
MAIN_LOBE_WIDTH = 4


def filled_troughs(welch: PowerTables, bins: Bins) -> tuple[Span, ...]:
    """Return the ranges in which the power of filled series is mostly that of the draws."""
    filled = welch.filled > 0
    if not filled.any():
        return ()
    # A ratio of sums, since the mean of ratios of few windows is far too high.
    logs = welch.log_power[filled]
    power = np.exp(logs - logs.mean(axis=1, keepdims=True), dtype=float)
    invented = np.average(welch.invented[filled], axis=0, weights=power)
    # The filling may have hidden its own trough, which series that lost less still show.
    less_filled = (welch.filled < np.median(welch.filled[filled])) & ~np.isnan(welch.independent)
    if less_filled.any():
        raised = welch.log_spectrum.mean((0, 1), float, where=filled[..., None])
        raised -= welch.log_spectrum.mean((0, 1), float, where=less_filled[..., None])
        chance = NOISE_ALLOWANCE * np.sqrt(
            np.nanmean(welch.noise) * (1 / less_filled.sum() + 1 / filled.sum())
        )
        invented *= np.exp(np.maximum(raised - np.median(raised) - chance, 0))
    bound = np.clip(INVENTED_FACTOR * welch.filled[filled].mean(), *INVENTED_LIMITS)
    # The bound must be passed by more than the noise of a few series.
    noise = np.sqrt(2 / (welch.independent[filled].sum() * bins.searched.counts))
    return _ranges(invented * np.exp(-NOISE_ALLOWANCE * noise) > bound, bins)


def leaky_troughs(welch: PowerTables, bins: Bins, lines: tuple[Span, ...]) -> tuple[Span, ...]:
    """Return the ranges, besides ``lines``, whose power has mostly leaked in from elsewhere."""
    leaky = leaked_share(mean_of_present(welch.log_spectrum, axis=(0, 1)), bins) > LEAKED_SHARE
    return _ranges(leaky & ~within(bins.searched.freq, lines), bins)


def leaked_share(typical: Array, bins: Bins, log_slow_power: float = -np.inf) -> Array:
    """Return the share (cells,) of a ``typical`` log-spectrum that leaks in from other cells.

    Any slow power that is given leaks too, from the frequency zero.
    """
    cells = bins.searched
    power = np.repeat(np.exp(typical - typical.max()), cells.counts)
    # The table has been through the main lobe once already, which moves a slope's power outwards.
    side = _side_lobes(np.arange(3, FURTHEST_LEAK) + 0.5)
    kernel = np.r_[side[::-1], np.zeros(MAIN_LOBE_WIDTH + 1), side]
    leaked = np.convolve(power, kernel)[len(kernel) // 2 :][: len(power)]
    distances = np.maximum(cells.ordinates / cells.step, 3)
    leaked += np.exp(log_slow_power - typical.max()) * _side_lobes(distances)
    return cells.means(leaked) / cells.means(power)


def _side_lobes(d: Array) -> Array:
    """Return the share of an ordinate's power that a Hann taper spreads over d ordinates.

    It is ``sin^2(pi d) / (1.5 (pi d (d^2 - 1))^2)``, and the squared sine has the mean 0.5.
    """
    return np.asarray(0.5 / (1.5 * (np.pi * d * (d**2 - 1)) ** 2))


def _ranges(marked: Array, bins: Bins) -> tuple[Span, ...]:
    """Return the runs of modelled cells that are marked, joined across the taper's main lobe."""
    cells = bins.searched
    places = np.flatnonzero(marked & bins.modelled)
    if not len(places):
        return ()
    runs = np.split(places, np.flatnonzero(np.diff(places) > MAIN_LOBE_WIDTH) + 1)
    lows = cells.ordinates[cells.starts] - cells.step / 2
    highs = lows + cells.counts * cells.step
    return tuple((float(lows[run[0]]), float(highs[run[-1]])) for run in runs)
