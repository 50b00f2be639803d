"""An autoregression of one series with NaN in it, and what it predicts from both sides."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array

# Enough for a slope and three peaks; a longer filter only smears a spike further.
ORDER = 8
# Complete windows per coefficient, so that fitting shrinks the innovations by under 3%.
WINDOWS = 20
# Below this share of the variance, a prediction error is rounding error.
RESOLVED = 1e-14


@dataclass(frozen=True)
class Autoregression:
    """The filter ``a``, with ``a[0] = 1``, and its ``innovations``, NaN where a gap hides them."""

    a: Array
    innovations: Array

    @classmethod
    def of(cls, x: Array) -> "Autoregression":
        """Fit by Burg's (1975) recursion, ``k = -2 f.b / (f.f + b.b)``, over complete windows."""
        a, forward, backward, left = np.ones(1), x, x, 1.0
        for order in range(1, ORDER + 1):
            f, b = forward[1:], backward[:-1]
            seen = ~np.isnan(f + b)
            u, v = f[seen], b[seen]
            energy = u @ u + v @ v
            if len(u) < (WINDOWS * order if order > 1 else 4) or not energy or left < RESOLVED:
                break
            k = -2 * (u @ v) / energy * (1 - RESOLVED)
            a = np.append(a, 0.0)
            a, forward, backward, left = a + k * a[::-1], f + k * b, b + k * f, left * (1 - k * k)
        return cls(a, np.concatenate([np.full(len(a) - 1, np.nan), forward]))

    def whiten(self, x: Array) -> Array:
        """Filter a series without gaps; backwards for its first samples, which have no past."""
        head = np.correlate(x[: 2 * len(self.a)], self.a)[: len(self.a) - 1]
        return np.concatenate([head, np.convolve(x, self.a, "valid")])

    def precision(self, length: int) -> Array:
        """Return the bands ``Q[t, t + k] = sum_j a[j] a[j + k]`` of the inverse covariance.

        The sum stops at the nearer end, ``j <= min(t, T - 1 - t - k)`` (Siddiqui 1958).
        """
        a, t = self.a, np.arange(length)
        bands = np.zeros((len(a), length))
        for k in range(len(a)):
            sums, room = np.cumsum(a[: len(a) - k] * a[k:]), t[: length - k]
            bands[k, : length - k] = sums.take(np.minimum(room, room[::-1]), mode="clip")
        return bands

    def interpolate(self, x: Array, unknown: Array) -> tuple[Array, Array, Array]:
        """Fill the ``unknown`` samples m with ``-Q[m, m]^-1 Q[m, o] x[o]``.

        Also return each sample's departure from what the known others predict, and that
        departure's standard deviation over the innovations'. A known sample's is
        ``(Q x)[t] / Q[t, t]`` (Fox 1972), which is an understatement beside an unknown one.
        """
        from scipy.linalg import solve_banded

        q, m = self.precision(len(x)), np.flatnonzero(unknown)
        filled, spread = np.where(unknown, 0.0, x), q[0] ** -0.5
        if len(m):
            p = max(min(len(q), len(m)) - 1, 1)  # older SciPy fails on a single band
            bands = np.zeros((2 * p + 1, len(m)))
            for k in range(p + 1):
                lags = m[k:] - m[: len(m) - k]
                entries = q[np.minimum(lags, len(q) - 1), m[: len(m) - k]] * (lags < len(q))
                bands[p - k, k:] = bands[p + k, : len(m) - k] = entries
            bands[p] *= 1 + RESOLVED
            # Samples that share a probe of the inverse's diagonal are too far apart to interact.
            asked = np.flatnonzero(~np.isnan(x[m]))
            probe = 1 + np.arange(len(asked)) % (2 * ORDER)
            right = np.zeros((len(m), 1 + probe.max(initial=0)))
            right[:, 0], right[asked, probe] = -_times(q, filled)[m], 1
            solved = solve_banded((p, p), bands, right, check_finite=False)
            filled[m] = solved[:, 0]
            spread[m[asked]] = np.sqrt(np.fmax(solved[asked, probe], 1 / q[0, m[asked]]))
        return filled, np.where(unknown, x - filled, _times(q, filled) / q[0]), spread


def _times(bands: Array, x: Array) -> Array:
    product = bands[0] * x
    for k in range(1, len(bands)):
        product[:-k] += bands[k, :-k] * x[k:]
        product[k:] += bands[k, :-k] * x[:-k]
    return product
