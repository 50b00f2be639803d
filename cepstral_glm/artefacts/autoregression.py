"""An autoregression of one series with NaN in it, and what it predicts from both sides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array

# A spectral peak takes two poles and a slope one or two, so this allows a slope and three peaks.
# A longer filter smears a spike further. benchmarks/artefacts.py measures the detector built on it.
MAX_ORDER = 8
# Fitting p coefficients to n windows shrinks the innovations' standard deviation by about
# p / (2 n), which this many complete windows per coefficient keep at 2.5%.
WINDOWS_PER_COEFFICIENT = 20
# The first coefficient is fitted from this many pairs, since a rough one beats none.
MIN_PAIRS = 4
# A share of the variance that is rounding error: about 50 times the precision of a double.
ROUNDING = 1e-14


class Interpolation(NamedTuple):
    """What an autoregression predicts of a series from both sides. Each array is (T,).

    Attributes
    ----------
    filled : ndarray
        The series, with predictions in place of the unknown samples.
    departure : ndarray
        Each sample minus what the other known samples predict of it.
    spread : ndarray
        The standard deviation of that departure, over that of the innovations.
    """

    filled: Array
    departure: Array
    spread: Array


@dataclass(frozen=True)
class Autoregression:
    """The model ``sum_j a[j] x[t - j] = innovations[t]``.

    ``a`` is (order + 1,), with ``a[0] = 1``. ``innovations`` is (T,), and NaN for the first
    ``order`` samples and wherever a gap hides them.
    """

    a: Array
    innovations: Array

    @classmethod
    def of(cls, x: Array) -> "Autoregression":
        """Fit a centred series ``x`` (T,) by Burg's (1975) recursion, over complete windows.

        With the forward and backward prediction errors f and b, each order has the reflection
        coefficient ``k = -2 f.b / (f.f + b.b)``. statsmodels' ``burg`` cannot skip NaN.
        """
        a, forward, backward = np.ones(1), x, x
        unexplained = 1.0  # the share of the variance that is left in the errors
        for order in range(1, MAX_ORDER + 1):
            f, b = forward[1:], backward[:-1]
            complete = ~np.isnan(f + b)
            f_complete, b_complete = f[complete], b[complete]
            energy = f_complete @ f_complete + b_complete @ b_complete
            needed = MIN_PAIRS if order == 1 else WINDOWS_PER_COEFFICIENT * order
            if len(f_complete) < needed or not energy or unexplained < ROUNDING:
                break
            # The last factor keeps |k| below 1, and so the filter stable.
            k = -2 * (f_complete @ b_complete) / energy * (1 - ROUNDING)
            a = np.append(a, 0.0)
            a = a + k * a[::-1]
            forward, backward = f + k * b, b + k * f
            unexplained *= 1 - k * k
        return cls(a, np.concatenate([np.full(len(a) - 1, np.nan), forward]))

    def whiten(self, x: Array) -> Array:
        """Return the innovations (T,) of a series ``x`` (T,) without gaps.

        The first samples have no past, so they are predicted from their future instead.
        """
        head = np.correlate(x[: 2 * len(self.a)], self.a)[: len(self.a) - 1]
        return np.concatenate([head, np.convolve(x, self.a, "valid")])

    def precision(self, length: int) -> Array:
        """Return the inverse covariance Q of T = ``length`` samples, as bands (order + 1, T).

        ``bands[k, t] = Q[t, t + k] = sum_j a[j] a[j + k]``, for innovations of unit variance. The
        sum stops at the nearer end, ``j <= min(t, T - 1 - t - k)`` (Siddiqui 1958).
        """
        a, t = self.a, np.arange(length)
        bands = np.zeros((len(a), length))
        for k in range(len(a)):
            sums, from_start = np.cumsum(a[: len(a) - k] * a[k:]), t[: length - k]
            bands[k, : length - k] = sums.take(
                np.minimum(from_start, from_start[::-1]), mode="clip"
            )
        return bands

    def interpolate(self, x: Array, unknown: Array) -> Interpolation:
        """Predict the samples of ``x`` (T,) in the mask ``unknown`` (T,) from the others.

        With the precision Q, the unknown samples m and the known ones o, the prediction is the
        Gaussian conditional mean ``-Q[m, m]^-1 Q[m, o] x[o]``, and its variances are the diagonal
        of ``Q[m, m]^-1``. A known sample's departure is ``(Q x)[t] / Q[t, t]`` (Fox 1972), which
        is an understatement beside an unknown one.
        """
        from scipy.linalg import solve_banded

        q, m = self.precision(len(x)), np.flatnonzero(unknown)
        filled, spread = np.where(unknown, 0.0, x), q[0] ** -0.5
        if len(m):
            bands = _banded_submatrix(q, m)
            half_width = len(bands) // 2
            # Column 0 of the right side gives the predictions. The others are sums of unit vectors,
            # which give the inverse's diagonal for samples that were set aside but have a value.
            # Samples that share a column are too far apart to interact.
            valued = np.flatnonzero(~np.isnan(x[m]))
            columns = 1 + np.arange(len(valued)) % (2 * MAX_ORDER)
            right = np.zeros((len(m), 1 + columns.max(initial=0)))
            right[:, 0] = -_banded_product(q, filled)[m]
            right[valued, columns] = 1
            solved = solve_banded((half_width, half_width), bands, right, check_finite=False)
            filled[m] = solved[:, 0]
            spread[m[valued]] = np.sqrt(np.fmax(solved[valued, columns], 1 / q[0, m[valued]]))
        departure = np.where(unknown, x - filled, _banded_product(q, filled) / q[0])
        return Interpolation(filled, departure, spread)


def _banded_submatrix(q: Array, m: Array) -> Array:
    """Return ``Q[m, m]`` as ``solve_banded`` takes it: (2 p + 1, M), for p bands on each side.

    ``q`` (order + 1, T) holds the upper bands of Q, and ``m`` (M,) rising positions.
    """
    p = max(min(len(q), len(m)) - 1, 1)  # older SciPy fails on a single band
    bands = np.zeros((2 * p + 1, len(m)))
    for k in range(p + 1):
        rows = m[: len(m) - k]
        lags = m[k:] - rows
        entries = np.where(lags < len(q), q[np.minimum(lags, len(q) - 1), rows], 0.0)
        bands[p - k, k:] = bands[p + k, : len(m) - k] = entries
    bands[p] *= 1 + ROUNDING  # so that rounding cannot make it singular
    return bands


def _banded_product(bands: Array, x: Array) -> Array:
    """Return ``Q x`` (T,) for a symmetric Q with ``bands[k, t] = Q[t, t + k]``."""
    product = bands[0] * x
    for k in range(1, len(bands)):
        product[:-k] += bands[k, :-k] * x[k:]
        product[k:] += bands[k, :-k] * x[:-k]
    return product
