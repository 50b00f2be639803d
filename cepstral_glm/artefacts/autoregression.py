"""An autoregression of one series with NaN in it, and what it predicts from both sides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array

# The next three constants were chosen by judgement.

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
        # Errors whose window has a gap are held at zero, and so drop out of every sum.
        complete = ~np.isnan(x)
        a = np.ones(1)
        forward = backward = np.where(complete, x, 0.0)
        unexplained = 1.0  # the share of the variance that is left in the errors
        for order in range(1, MAX_ORDER + 1):
            f, b = forward[1:].copy(), backward[:-1].copy()
            beside_gap = np.flatnonzero(complete[1:] != complete[:-1])
            f[beside_gap] = b[beside_gap] = 0
            still_complete = complete[1:] & complete[:-1]
            energy = f @ f + b @ b
            needed = MIN_PAIRS if order == 1 else WINDOWS_PER_COEFFICIENT * order
            if np.count_nonzero(still_complete) < needed or not energy or unexplained < ROUNDING:
                break
            # The last factor keeps |k| below 1, and so the filter stable.
            k = -2 * (f @ b) / energy * (1 - ROUNDING)
            a = np.append(a, 0.0)
            a = a + k * a[::-1]
            forward, backward, complete = f + k * b, b + k * f, still_complete
            unexplained *= 1 - k * k
        innovations = np.full(len(x), np.nan)
        np.copyto(innovations[len(a) - 1 :], forward, where=complete)
        return cls(a, innovations)

    def precision(self, rows: Array, lags: Array, length: int) -> Array:
        """Return entries ``Q[rows, rows + lags]`` of the inverse covariance of ``length`` samples.

        ``Q[t, t + k] = sum_j a[j] a[j + k]``, for innovations of unit variance. The sum stops at
        the nearer end, ``j <= min(t, T - 1 - t - k)`` (Siddiqui 1958). No lag is negative.
        """
        size = len(self.a)
        later = np.append(self.a, np.zeros(size))[np.add.outer(range(size + 1), range(size))]
        sums = np.cumsum(self.a * later, axis=1)  # by lag and last j; the last row is zero
        last = np.minimum(rows, length - 1 - rows - lags)
        return sums[np.minimum(lags, size), np.minimum(last, size - 1)]

    def times_precision(self, x: Array) -> Array:
        """Return ``Q x`` (T,), for ``x`` (T,) of at least twice the order.

        With the filter's matrix A, ``Q = A' A - H H'``, where ``H[i, k] = a[i + k + 1]`` touches
        the first samples alone (the Gohberg-Semencul formula).
        """
        a, order = self.a, len(self.a) - 1
        product = np.convolve(np.convolve(x, a)[: len(x)], a[::-1])[order:]
        steps = np.arange(order)
        hankel = np.append(a[1:], np.zeros(order))[steps[:, None] + steps]
        product[:order] -= hankel @ (hankel.T @ x[:order])
        return product

    def interpolate(self, x: Array, unknown: Array) -> Interpolation:
        """Predict the samples of ``x`` (T,) in the mask ``unknown`` (T,) from the others.

        With the precision Q, the unknown samples m and the known ones o, the prediction is the
        Gaussian conditional mean ``-Q[m, m]^-1 Q[m, o] x[o]``, and its variances are the diagonal
        of ``Q[m, m]^-1``. A known sample's departure is ``(Q x)[t] / Q[t, t]`` (Fox 1972), which
        is an understatement beside an unknown one.
        """
        from scipy.linalg import solve_banded

        m, filled = np.flatnonzero(unknown), np.where(unknown, 0.0, x)
        # The diagonal of Q is one value, except within the order of an end.
        diagonal, head = np.full(len(x), self.a @ self.a), np.arange(len(self.a) - 1)
        diagonal[head] = diagonal[-1 - head] = self.precision(head, 0 * head, len(x))
        spread = 1 / np.sqrt(diagonal)
        if len(m):
            bands = self._banded_precision(m, len(x))
            half_width = len(bands) // 2
            # Column 0 of the right side gives the predictions. The others are sums of unit vectors,
            # which give the inverse's diagonal for samples that were set aside but have a value.
            # Samples that share a column are too far apart to interact.
            valued = np.flatnonzero(~np.isnan(x[m]))
            columns = 1 + np.arange(len(valued)) % (2 * MAX_ORDER)
            right = np.zeros((len(m), 1 + columns.max(initial=0)))
            right[:, 0] = -self.times_precision(filled)[m]
            right[valued, columns] = 1
            solved = solve_banded((half_width, half_width), bands, right, check_finite=False)
            filled[m] = solved[:, 0]
            spread[m[valued]] = np.sqrt(np.fmax(solved[valued, columns], 1 / diagonal[m[valued]]))
        departure = self.times_precision(filled) / diagonal
        departure[m] = x[m] - filled[m]
        return Interpolation(filled, departure, spread)

    def _banded_precision(self, m: Array, length: int) -> Array:
        """Return ``Q[m, m]`` as ``solve_banded`` takes it: (2 p + 1, M), for p bands on each side.

        ``m`` (M,) are rising positions among ``length`` samples.
        """
        reach = np.searchsorted(m, m + len(self.a)) - np.arange(len(m)) - 1
        p = max(int(reach.max()), 1)  # older SciPy fails on a single band
        bands = np.zeros((2 * p + 1, len(m)))
        for k in range(p + 1):
            rows = m[: len(m) - k]
            bands[p - k, k:] = bands[p + k, : len(m) - k] = self.precision(
                rows, m[k:] - rows, length
            )
        bands[p] *= 1 + ROUNDING  # so that rounding cannot make it singular
        return bands
