"""Cosines over a band of frequencies, and the Fourier frequencies that lie in it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import roots_legendre

from .._typing import Array
from .axes import Interval, Span, remainder

Band = tuple[float, float]
FULL_BAND: Band = (0.0, 0.5)
# An edge that is a Fourier frequency belongs to its band despite rounding.
SLACK = 1e-9
# The root of the most orders, at which the two tables of ``waves`` are smallest.
WAVE_STRIDE = 32


@dataclass(frozen=True, kw_only=True)
class Cosines(Interval):
    """The cepstral basis of Li and Dong (2025), over the modelled range.

    With a ``knee`` c the cosines run over ``log(f + c)``. In ``excluded`` bands they are NaN.
    An odd function is zero at 0 and at half the sampling rate: for each end in ``zeros`` the
    waves shift by a quarter period, so that with both they are sines.
    """

    knee: float | None = None
    excluded: tuple[Span, ...] = ()
    zeros: tuple[bool, bool] = (False, False)

    @property
    def orders(self) -> Array:
        """The number of half waves in each function."""
        return np.arange(self.size) + sum(self.zeros) / 2

    def angles(self, freq: Array) -> Array:
        """Map frequencies onto [0, pi]."""
        return angles(freq, self.limits, self.knee)

    def frequencies(self, theta: Array) -> Array:
        """Undo ``angles``."""
        low, high = self.limits
        if self.knee is None:
            return low + (high - low) * (theta / np.pi)
        stretch = np.log1p((high - low) / (low + self.knee))
        return np.minimum(low + (low + self.knee) * np.expm1(stretch * (theta / np.pi)), high)

    def grid(self, count: int) -> Array:
        """Return points that are spaced as the functions' detail is."""
        if self.knee is None:
            return super().grid(count)
        return np.append(self.frequencies(np.linspace(0, np.pi, count)[:-1]), self.limits[1])

    def everywhere(self, points: Array) -> Array:
        """Evaluate the functions, in excluded bands too."""
        values = waves(self.angles(points), self.orders, self.zeros[0])
        values *= np.sqrt(1.0 + (self.orders > 0))
        return values

    def values(self, points: Array) -> Array:
        """Evaluate the functions, a row per point."""
        values = self.everywhere(points)
        values[within(points, self.excluded)] = np.nan
        return values

    def mean(self, span: Span | None = None) -> Array:
        """Average the functions over the frequencies of a span that are not excluded."""
        if span is None and self.knee is None and not self.excluded and not any(self.zeros):
            return self.constant
        pieces = remainder(span or self.limits, self.excluded)
        if not pieces:
            raise ValueError("It lies within freq_exclude.")
        widths = np.array([high - low for low, high in pieces])
        return widths @ np.array([self._mean(*piece) for piece in pieces]) / widths.sum()

    def _mean(self, low: float, high: float) -> Array:
        """On a linear axis this is ``phi_m(centre) sinc(m w / 2)``, w the share of the range."""
        if self.knee is None:
            w = (high - low) / (self.limits[1] - self.limits[0])
            return self.everywhere(np.array((low + high) / 2)) * np.sinc(self.orders * w / 2)
        nodes, weights = roots_legendre(self.size + 16)  # more nodes than any cosine has zeros
        freq = self.frequencies(np.interp(nodes, (-1, 1), self.angles(np.array([low, high]))))
        weights = weights * (freq + self.knee)  # df / dtheta
        return weights @ self.everywhere(freq) / weights.sum()

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere, or of the nearest to it."""
        if not any(self.zeros):
            return np.eye(1, self.size)[0]
        return replace(self, knee=None)._mean(*self.limits)


def angles(freq: Array, band: Band, knee: float | None = None) -> Array:
    """Map a band onto [0, pi], linearly in f, or with a ``knee`` c in ``log(f + c)``."""
    low, high = band
    if knee is None:
        return np.pi * (np.asarray(freq) - low) / (high - low)
    stretch = np.log1p((high - low) / (low + knee))
    return np.pi * np.log1p((np.asarray(freq) - low) / (low + knee)) / stretch


def waves(theta: Array, orders: Array, sines: bool) -> Array:
    """Return the cosines or sines of ``theta * orders``, for orders that rise in steps of 1.

    For many orders the angle-sum rule makes them a matrix product of two small tables.
    """
    theta, phase = np.asarray(theta)[..., None], np.pi / 2 * sines
    if len(orders) <= 2 * WAVE_STRIDE:
        return (np.sin if sines else np.cos)(theta * orders)
    coarse, fine = theta * orders[::WAVE_STRIDE] - phase, theta * np.arange(WAVE_STRIDE)
    table = np.stack([np.cos(coarse), -np.sin(coarse)], -1) @ np.stack(
        [np.cos(fine), np.sin(fine)], -2
    )
    return table.reshape(*theta.shape[:-1], -1)[..., : len(orders)]


def norms(k: int) -> Array:
    """Return the factors that make the first ``k`` cosines orthonormal."""
    return np.where(np.arange(k) == 0, 1.0, np.sqrt(2.0))


def cosine_basis(freq: Array, k: int) -> Array:
    """Evaluate ``phi_0 = 1`` and ``phi_m = sqrt(2) cos(m theta)``, a row per frequency."""
    return np.cos(angles(freq, FULL_BAND)[..., None] * np.arange(k)) * norms(k)


def within(freq: Array, bands: tuple[Band, ...]) -> Array:
    """Mark the frequencies that lie in any of the bands, edges included."""
    inside = np.zeros(np.shape(freq), bool)
    for low, high in bands:
        inside |= (freq >= low * (1 - SLACK)) & (freq <= high * (1 + SLACK))
    return inside


def ordinate_range(lengths: Array, band: Band) -> tuple[Array, Array]:
    """Return the index of each series' first Fourier frequency in the band, and their count."""
    first = np.maximum(np.ceil(band[0] * lengths - SLACK), 1).astype(int)
    last = np.minimum(np.floor(band[1] * lengths + SLACK), np.ceil(lengths / 2 - SLACK) - 1).astype(
        int
    )
    return first, np.maximum(last - first + 1, 0)


def fourier_frequencies(length: float, band: Band) -> Array:
    """Return the frequencies of one series' ordinates in the band."""
    first, count = ordinate_range(np.array(length), band)
    return (first + np.arange(int(count))) / length
