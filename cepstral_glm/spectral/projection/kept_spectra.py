"""The coarse copy of each recording's spectrum that a fit keeps beside its coefficients."""

import numpy as np

from ..._typing import Array
from .cells import Cells, log_means, spaced

# Cells that a fit keeps of each periodogram, half of them spaced evenly in log frequency. None is
# then wider than 0.4% of the range, nor than 5% of its own frequency.
KEPT_CELLS, KEPT_LOG_SHARE = 512, 0.5


def kept_power(log_power: Array, cells: Cells) -> Array:
    """Merge a table (..., cells) of log mean ordinates into the cells that a fit keeps."""
    return log_means(log_power, cells.counts, _merged(cells)).astype(np.float32)


def kept_mean(values: Array, cells: Cells) -> Array:
    """Average a table (..., cells) within the cells that a fit keeps."""
    starts = _merged(cells)
    if len(starts) < len(cells.starts):
        counts = cells.counts
        values = np.add.reduceat(values * counts, starts, axis=-1) / np.add.reduceat(counts, starts)
    return values.astype(np.float32)


def kept_edges(cells: Cells) -> Array:
    """Return the lower and upper edges (2, C) of the cells that a fit keeps."""
    first, half = cells.starts[_merged(cells)], np.diff(cells.ordinates).min() / 2
    return cells.ordinates[[first, np.r_[first[1:], len(cells.ordinates)] - 1]] + [[-half], [half]]


def _merged(cells: Cells) -> Array:
    runs = spaced(len(cells.ordinates), KEPT_CELLS, KEPT_LOG_SHARE)[cells.starts]
    steps = np.diff(cells.ordinates, prepend=-np.inf)
    return np.flatnonzero(
        (steps[cells.starts] > 1.5 * steps.min()) | (np.diff(runs, prepend=-1) > 0)
    )
