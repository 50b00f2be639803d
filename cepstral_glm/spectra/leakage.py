"""Find where the Hann taper has leaked power into the troughs of a study's spectra."""

import numpy as np

from .._typing import Array
from ..basis.axes import Span
from ..basis.cosines import within
from .cells import Cells, mean_of_present
from .value import Spectra

# Leakage that makes up half of the power passes on half of any effect at the peaks.
# Chosen by judgement.
LEAKED_SHARE = 0.5
# Beyond so many ordinates a Hann taper leaks under 1e-19, below any recorder's rounding.
FURTHEST_LEAK = 1000
# The Hann taper's main lobe reaches two ordinates to each side.
MAIN_LOBE_WIDTH = 4


def leaky_troughs(spectra: Spectra) -> tuple[Span, ...]:
    """Return the ranges, besides lines, whose log power has mostly leaked in from elsewhere."""
    cells, lines = spectra.cells, tuple(line.extent for line in spectra.lines)
    leaky = leaked_share(mean_of_present(spectra.values, axis=(0, 1)), cells) > LEAKED_SHARE
    if spectra.modelled is not None:
        leaky &= spectra.modelled
    return marked_ranges(leaky & ~within(cells.freq, lines), cells)


def leaked_share(typical: Array, cells: Cells, log_slow_power: float = -np.inf) -> Array:
    """Return the share (cells,) of a ``typical`` log-spectrum that leaks in from other cells.

    Any slow power that is given leaks too, from the frequency zero.
    """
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


def marked_ranges(marked: Array, cells: Cells) -> tuple[Span, ...]:
    """Return the runs of cells that are marked, joined across the taper's main lobe."""
    places = np.flatnonzero(marked)
    if not len(places):
        return ()
    runs = np.split(places, np.flatnonzero(np.diff(places) > MAIN_LOBE_WIDTH) + 1)
    lows = cells.ordinates[cells.starts] - cells.step / 2
    highs = lows + cells.counts * cells.step
    return tuple((float(lows[run[0]]), float(highs[run[-1]])) for run in runs)
