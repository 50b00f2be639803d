"""Sums of cosines over Fourier frequencies: the two products that a Whittle fit needs.

With ``theta_l`` the angle of ordinate ``l``, ``evaluate`` gives ``sum_m a_m cos(m theta_l)`` and
``moments`` gives ``sum_l v_l cos(m theta_l)``, for a block of series at once.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .._typing import Array
from ..basis.cosines import Band, angles, fourier_frequencies, ordinate_range

# Bounds memory: the largest dense table, 4 MiB of doubles.
DENSE_ENTRIES = 2**19
# Blocks of one length share a table; the cache holds 16 MiB at most.
CACHED_GRIDS = 4


@dataclass(frozen=True)
class DenseGrid:
    """One table of cosines (orders, L) for series of one length."""

    cosines: Array

    def evaluate(self, coefs: Array) -> Array:
        """Return ``sum_m coefs_m cos(m theta_l)`` (n, L)."""
        return coefs @ self.cosines[: coefs.shape[1]]

    def moments(self, values: Array, orders: int) -> Array:
        """Return ``sum_l values_l cos(m theta_l)`` (n, orders)."""
        return values @ self.cosines[:orders].T

    def take(self, rows: Array) -> "DenseGrid":
        """Return the grid of a subset of the series."""
        return self

    def single(self) -> "DenseGrid":
        """Return the grid in single precision."""
        return DenseGrid(self.cosines.astype(np.float32))


@dataclass(frozen=True)
class FactoredGrid:
    """Cosines split by the angle-sum rule, for long series and for unequal lengths.

    Ordinate ``l = a stride + b`` has the angle ``start + l step``, and::

        cos(m theta_l) = Re(coarse[a, m] conj(fine[b, m]))
        coarse[a, m] = exp(-i m (start + a stride step)),    fine[b, m] = exp(i m b step)

    So the tables take about ``2 sqrt(L)`` rows in place of ``L``, and the work is still a matrix
    product. Their first axis has an entry per series, or one for all.
    """

    coarse: Array
    fine: Array
    width: int

    def evaluate(self, coefs: Array) -> Array:
        """Return ``sum_m coefs_m cos(m theta_l)`` (n, L)."""
        orders, real = coefs.shape[1], coefs.dtype
        weights = (self.coarse[..., :orders] * coefs[:, None]).view(real)
        values = weights @ self.fine.view(real)[..., : 2 * orders].swapaxes(1, 2)
        return values.reshape(len(coefs), -1)[:, : self.width]

    def moments(self, values: Array, orders: int) -> Array:
        """Return ``sum_l values_l cos(m theta_l)`` (n, orders)."""
        shape = (len(values), self.coarse.shape[1], self.fine.shape[1])
        real = values.dtype
        padded = np.zeros((shape[0], shape[1] * shape[2]), real)
        padded[:, : self.width] = values
        partial = padded.reshape(shape) @ self.fine.view(real)[..., : 2 * orders]
        sums = np.einsum("nam,nam->nm", partial, self.coarse.view(real)[..., : 2 * orders])
        return sums[:, ::2] + sums[:, 1::2]

    def take(self, rows: Array) -> "FactoredGrid":
        """Return the grid of a subset of the series."""
        if len(self.fine) == 1:
            return self
        return FactoredGrid(self.coarse[rows], self.fine[rows], self.width)

    def single(self) -> "FactoredGrid":
        """Return the grid in single precision."""
        coarse, fine = (table.astype(np.complex64) for table in (self.coarse, self.fine))
        return FactoredGrid(coarse, fine, self.width)


@dataclass(frozen=True)
class WarpedGrid:
    """``x = cos(theta)`` (n, L) at uneven angles, where ``cos(m theta)`` is Chebyshev's T_m(x)."""

    x: Array

    def evaluate(self, coefs: Array) -> Array:
        """Evaluate cosine series (n, m) at the ordinates (n, L)."""
        return chebyshev.chebval(self.x, coefs.T[..., None], tensor=False).astype(coefs.dtype)

    def moments(self, values: Array, orders: int) -> Array:
        """Sum values (n, L) against the first ``orders`` cosines, by ``T+ = 2 x T - T-``."""
        sums, previous, current = [], values * self.x, values.astype(float)
        for _ in range(orders):
            sums.append(current.sum(axis=1))
            previous, current = current, 2 * self.x * current - previous
        return np.transpose(sums)

    def take(self, rows: Array) -> "WarpedGrid":
        """Return the grid of a subset of the series."""
        return self if len(self.x) == 1 else WarpedGrid(self.x[rows])

    def single(self) -> "WarpedGrid":
        """Stay in double precision, since the recurrence gathers rounding errors."""
        return self


Grid = DenseGrid | FactoredGrid | WarpedGrid


def make_grid(lengths: Array, band: Band, orders: int, log_offset: float | None) -> Grid:
    """Build the cheapest grid that serves cosines up to ``orders - 1``.

    Series of the ``lengths`` (n,) have their Fourier frequencies in the ``band``. A
    ``log_offset`` makes the axis logarithmic, and so the angles uneven.
    """
    if (lengths == lengths[0]).all():
        lengths = lengths[:1]
    first, count = ordinate_range(lengths, band)
    width = int(count.max())
    if len(lengths) == 1 and width * orders <= DENSE_ENTRIES:
        return _dense_grid(float(lengths[0]), band, orders, log_offset)
    if log_offset is not None:
        freq = (first[:, None] + np.arange(width)) / lengths[:, None]
        return WarpedGrid(np.cos(angles(freq, band, log_offset)))
    # The tables have stride + L / stride rows, which is least at sqrt(L) and 6% more here. The
    # longer stride moves work from elementwise products into the matrix product.
    stride = int(np.ceil(np.sqrt(2 * width)))
    start = angles(first / lengths, band)[:, None]
    step = (np.pi / (band[1] - band[0]) / lengths)[:, None]
    coarse = _powers(-(start + step * np.arange(0, width, stride)), orders)
    return FactoredGrid(coarse, _powers(step * np.arange(stride), orders), width)


@functools.lru_cache(maxsize=CACHED_GRIDS)
def _dense_grid(length: float, band: Band, orders: int, log_offset: float | None) -> DenseGrid:
    theta = angles(fourier_frequencies(length, band), band, log_offset)
    cosines = np.cos(np.arange(orders)[:, None] * theta)
    cosines.flags.writeable = False
    return DenseGrid(cosines)


def _powers(theta: Array, orders: int) -> Array:
    """Return ``exp(i m theta)`` (..., orders) of angles (...), for m from 0.

    It is built by products, which are far cheaper than sines and cosines.
    """
    table = np.empty((*theta.shape, orders), complex)
    table[..., 0] = 1
    table[..., 1:] = np.exp(1j * theta)[..., None]
    return np.cumprod(table, axis=-1, out=table)
