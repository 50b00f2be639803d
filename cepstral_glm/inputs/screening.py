"""Find where each series starts and ends, and whether it has a spectrum to fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array

FAULTS = (
    "",
    "the series is empty",
    "the series has a gap (NaN) inside it",
    "the series has an infinite value",
    "the series is constant",
    "the series is a pure sinusoid or a straight line",
)
USABLE, EMPTY, GAP, INFINITE, CONSTANT, DETERMINISTIC = range(len(FAULTS))
SHORTEST = 16


@dataclass(frozen=True)
class Extents:
    """Each series' first sample and length without NaN padding, and its index in ``FAULTS``."""

    starts: Array
    lengths: Array
    faults: Array

    def take(self, rows: Array) -> "Extents":
        """Return the entries of some series."""
        return Extents(self.starts[rows], self.lengths[rows], self.faults[rows])


def screen(series: Array | Sequence[Array]) -> Extents:
    """Examine the rows of a matrix, or a list of vectors."""
    starts, faults = np.zeros((2, len(series)), int)
    heads = np.zeros((len(series), SHORTEST))
    if isinstance(series, np.ndarray) and series.shape[1] >= SHORTEST:
        lengths = np.full(len(series), series.shape[1])
        low, high = series.min(axis=1), series.max(axis=1)
        doubtful = np.flatnonzero(~(np.isfinite(low) & np.isfinite(high) & (low < high)))
        heads[:] = series[:, :SHORTEST]
    else:
        lengths, doubtful = np.zeros(len(series), int), np.arange(len(series))
    for row in doubtful.tolist():
        inside = unpadded(np.isnan(series[row]))
        values = series[row][inside]
        starts[row], lengths[row], faults[row] = inside.start, len(values), _fault(values)
        if len(values) >= SHORTEST:
            heads[row] = values[:SHORTEST]

    usable = np.flatnonzero((faults == USABLE) & (lengths >= SHORTEST))
    for row in usable[_deterministic(heads[usable])]:
        values = series[row][starts[row] : starts[row] + lengths[row]]
        if _deterministic(values[None].astype(float))[0]:
            faults[row] = DETERMINISTIC
    return Extents(starts, lengths, faults)


def unpadded(absent: Array) -> slice:
    """Return the span from the first sample that is present to the last."""
    if absent.all():
        return slice(0, 0)
    return slice(int(absent.argmin()), len(absent) - int(absent[::-1].argmin()))


def _fault(values: Array) -> int:
    if not len(values):
        return EMPTY
    low, high = values.min(), values.max()
    if np.isnan(low):
        return GAP
    if np.isinf(low) or np.isinf(high):
        return INFINITE
    return CONSTANT if low == high and len(values) > 1 else USABLE


def _deterministic(values: Array) -> Array:
    """Whether second differences obey ``d[t-1] + d[t+1] = c d[t]``, as a sinusoid's do."""
    tiny = np.finfo(float).tiny
    bends = np.diff(values / np.maximum(np.abs(values).max(axis=1, keepdims=True), tiny), 2)
    middle, sides = bends[:, 1:-1], bends[:, :-2] + bends[:, 2:]
    energy = (middle**2).mean(axis=1)
    factor = (middle * sides).mean(axis=1) / np.maximum(energy, tiny)
    error = ((sides - factor[:, None] * middle) ** 2).mean(axis=1)
    return error <= 1e-10 * energy + (30 * np.finfo(float).eps) ** 2
