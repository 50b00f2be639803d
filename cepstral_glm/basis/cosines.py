"""Cosines over a band of frequencies, and the Fourier frequencies that lie in it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import roots_legendre

from .._typing import Array
from .axes import Interval, Span, remainder

Band = tuple[float, float]
FULL_BAND: Band = (0.0, 0.5)
# An edge that is a Fourier frequency belongs to its band despite rounding.
EDGE_TOLERANCE = 1e-9
# ``waves`` computes up to so many orders directly, and more from two tables of sqrt(K) columns.
MOST_DIRECT_WAVES = 64
# Gauss's rule gets this many nodes more than the fastest wave has zeros. More would lower the
# error of a mean, and cost time.
EXTRA_GAUSS_NODES = 16


@dataclass(frozen=True, kw_only=True)
class Cosines(Interval):
    """The cepstral basis of Li and Dong (2025), over the modelled range.

    With a ``log_offset`` c the cosines run over ``log(f + c)``. In ``excluded`` bands they are NaN.
    An odd function is zero at 0 and at half the sampling rate: for each end in ``zeros`` the
    waves shift by a quarter period, so that with both they are sines.
    """

    log_offset: float | None = None
    excluded: tuple[Span, ...] = ()
    zeros: tuple[bool, bool] = (False, False)

    @property
    def orders(self) -> Array:
        """The number of half waves in each function."""
        return np.arange(self.size) + sum(self.zeros) / 2

    def angles(self, freq: Array) -> Array:
        """Map frequencies onto [0, pi]."""
        return angles(freq, self.limits, self.log_offset)

    def frequencies(self, theta: Array) -> Array:
        """Undo ``angles``."""
        low, high = self.limits
        if self.log_offset is None:
            return low + (high - low) * (theta / np.pi)
        stretch = np.log1p((high - low) / (low + self.log_offset))
        return np.minimum(low + (low + self.log_offset) * np.expm1(stretch * (theta / np.pi)), high)

    def grid(self, count: int) -> Array:
        """Return points that are spaced as the functions' detail is."""
        if self.log_offset is None:
            return super().grid(count)
        return np.append(self.frequencies(np.linspace(0, np.pi, count)[:-1]), self.limits[1])

    def everywhere(self, points: Array) -> Array:
        """Evaluate the functions (..., size) at ``points`` (...), in excluded bands too."""
        values = waves(self.angles(points), self.orders, self.zeros[0])
        values *= np.where(self.orders > 0, np.sqrt(2.0), 1.0)
        return values

    def values(self, points: Array) -> Array:
        """Evaluate the functions, a row per point."""
        values = self.everywhere(points)
        values[within(points, self.excluded)] = np.nan
        return values

    def mean(self, span: Span | None = None) -> Array:
        """Average the functions over the frequencies of a span that are not excluded."""
        if span is None and self.log_offset is None and not self.excluded and not any(self.zeros):
            return self.constant
        pieces = remainder(span or self.limits, self.excluded)
        if not pieces:
            raise ValueError("It lies within freq_exclude.")
        widths = np.array([high - low for low, high in pieces])
        return widths @ np.array([self._mean(*piece) for piece in pieces]) / widths.sum()

    def _mean(self, low: float, high: float) -> Array:
        """Return each function's mean (size,) from ``low`` to ``high``.

        On a linear axis that is ``phi_m(centre) sinc(m w / 2)``, with w the span's share of the
        range. With a log_offset it is found by Gauss's rule in the angle.
        """
        if self.log_offset is None:
            w = (high - low) / (self.limits[1] - self.limits[0])
            return self.everywhere(np.array((low + high) / 2)) * np.sinc(self.orders * w / 2)
        nodes, weights = roots_legendre(self.size + EXTRA_GAUSS_NODES)
        freq = self.frequencies(np.interp(nodes, (-1, 1), self.angles(np.array([low, high]))))
        weights = weights * (freq + self.log_offset)  # df / dtheta
        return weights @ self.everywhere(freq) / weights.sum()

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere, or of the nearest to it."""
        if not any(self.zeros):
            return np.eye(1, self.size)[0]
        return replace(self, log_offset=None)._mean(*self.limits)


def angles(freq: Array, band: Band, log_offset: float | None = None) -> Array:
    """Map a band onto [0, pi], linearly in f, or with a ``log_offset`` c in ``log(f + c)``.

    The result has the shape of ``freq``. With ``g(f) = f`` or ``log(f + c)``::

        theta = pi (g(f) - g(low)) / (g(high) - g(low))
    """
    low, high = band
    if log_offset is None:
        return np.pi * (np.asarray(freq) - low) / (high - low)
    stretch = np.log1p((high - low) / (low + log_offset))
    return np.pi * np.log1p((np.asarray(freq) - low) / (low + log_offset)) / stretch


def waves(theta: Array, orders: Array, sines: bool) -> Array:
    """Return the cosines or sines of ``theta * orders``, for orders that rise in steps of 1.

    ``theta`` (...) and ``orders`` (K,) give values (..., K). For many orders, each angle is split
    into a coarse and a fine part, so that two small tables give them all as a matrix product::

        cos(coarse + fine) = cos(coarse) cos(fine) - sin(coarse) sin(fine)
    """
    theta = np.asarray(theta)[..., None]
    if len(orders) <= MOST_DIRECT_WAVES:
        return np.sin(theta * orders) if sines else np.cos(theta * orders)
    phase, stride = np.pi / 2 if sines else 0.0, round(len(orders) ** 0.5)
    coarse = theta * orders[::stride] - phase
    fine = theta * np.arange(stride)
    coarse_table = np.stack([np.cos(coarse), -np.sin(coarse)], -1)
    fine_table = np.stack([np.cos(fine), np.sin(fine)], -2)
    table = coarse_table @ fine_table
    return table.reshape(*theta.shape[:-1], -1)[..., : len(orders)]


def norms(k: int) -> Array:
    """Return the factors that make the first ``k`` cosines orthonormal."""
    return np.where(np.arange(k) == 0, 1.0, np.sqrt(2.0))


def cosine_basis(freq: Array, k: int) -> Array:
    """Evaluate ``phi_0 = 1`` and ``phi_m = sqrt(2) cos(2 pi m f)``, as a matrix (F, k).

    ``freq`` (F,) is in cycles per sample.
    """
    return np.cos(angles(freq, FULL_BAND)[..., None] * np.arange(k)) * norms(k)


def within(freq: Array, bands: tuple[Band, ...]) -> Array:
    """Mark the frequencies that lie in any of the bands, edges included."""
    inside = np.zeros(np.shape(freq), bool)
    for low, high in bands:
        inside |= (freq >= low * (1 - EDGE_TOLERANCE)) & (freq <= high * (1 + EDGE_TOLERANCE))
    return inside


def ordinate_range(lengths: Array, band: Band) -> tuple[Array, Array]:
    """Return the index of each series' first Fourier frequency in the band, and their count.

    Both have the shape of ``lengths``. A series of length T has the frequencies ``j / T`` for
    ``0 < j < T / 2``, which leaves out zero and the Nyquist frequency.
    """
    low, high = band
    first = np.maximum(np.ceil(low * lengths - EDGE_TOLERANCE), 1).astype(int)
    last_in_band = np.floor(high * lengths + EDGE_TOLERANCE)
    last_below_nyquist = np.ceil(lengths / 2 - EDGE_TOLERANCE) - 1
    last = np.minimum(last_in_band, last_below_nyquist).astype(int)
    return first, np.maximum(last - first + 1, 0)


def fourier_frequencies(length: float, band: Band) -> Array:
    """Return the frequencies of one series' ordinates in the band."""
    first, count = ordinate_range(np.array(length), band)
    return (first + np.arange(int(count))) / length
