"""Put periodograms of any lengths on one grid of cells."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..basis.cosines import fourier_frequencies
from ..inputs.recordings.blocks import equal_runs
from ..spectra.cells import Cells, cells_of
from .periodogram import Periodogram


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
        np.log(cells.means(power), out=table[rows])
    table += ordinates.log_scale[:, None]
    return table


def tabulate_spectrum(ordinates: Periodogram, cells: Cells, fs: float) -> Array:
    """Return the log-periodogram (n, cells) without its bias, an estimate of the log-spectrum."""
    table = np.empty((len(ordinates.lengths), len(cells.starts)))
    for rows, power, position in _equal_length_runs(ordinates, cells, fs):
        logs = np.log(power)
        if position is not None:
            logs = interpolated(logs, position)
        shifts = ordinates.log_scale[rows] - ordinates.log_bias[rows]
        np.add(cells.means(logs), shifts[:, None], out=table[rows])
    return table


def _equal_length_runs(
    ordinates: Periodogram, cells: Cells, fs: float
) -> Iterator[tuple[slice, Array, Array | None]]:
    """Yield series of one length, their modelled ordinates, and where cells lie.

    The last gives the positions of the cells' ordinates among the series'; None if they agree.
    """
    for rows, length in equal_runs(ordinates.lengths):
        valid = ordinates.valid_of(slice(rows.start, rows.start + 1))[0]
        freq = fourier_frequencies(length, ordinates.band)[np.flatnonzero(valid)] * fs
        position = None
        if not np.array_equal(freq, cells.ordinates):
            position = np.interp(cells.ordinates, freq, np.arange(len(freq)))
        yield rows, cells_of(ordinates.power[rows], valid), position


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
