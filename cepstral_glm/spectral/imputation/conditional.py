"""The two steps that fill gaps: an autoregression given the samples, and the samples given it."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from ..._parallel import cached_property
from ..._typing import Array

EPSILON = np.finfo(float).eps
# Cross-products lose twice the digits that QR does. Down to this share of unpredicted variance
# they still leave the filter eight.
GRAM_PRECISION = 1e-8
# The noise floor of a series that is exactly predictable, such as a computed tone, over its
# amplitude. The precision matrix squares it, and can hold no wider range.
FLOOR = 1e-9
# The share of the dips' correction that is applied. With 30% of heart rate missing, all of it
# left +0.11 at the top frequency for scattered gaps, and none of it -0.09 for blocks.
END_DIPS = 0.5


class Chain:
    """Centred segments on one line, ``order`` zeros apart, whose gaps hold the latest draw.

    They start as straight bridges. A segment shorter than the order is lengthened by a gap,
    which changes no distribution.
    """

    def __init__(self, segments: list[Array], order: int) -> None:
        self.order, self.lengths = order, np.array([len(one) for one in segments])
        sizes = np.maximum(self.lengths, order)
        self.ends = np.cumsum(sizes + order)
        self.starts = self.ends - sizes
        self.x = np.zeros(self.ends[-1] + order)
        for one, start, end in zip(segments, self.starts, self.ends, strict=True):
            self.x[start : start + len(one)] = one
            self.x[start + len(one) : end] = np.nan
        lost = np.isnan(self.x)
        self.missing = missing = np.flatnonzero(lost)
        if len(missing):
            shores = np.flatnonzero(lost[1:] != lost[:-1])
            shores[1::2] += 1
            self.x[missing] = np.interp(missing, shores, self.x[shores])
        self._windows = sliding_window_view(self.x, order + 1)
        self._around = sliding_window_view(self.x, 2 * order + 1)
        # Row i of the band holds the lags from missing sample i to those that follow it.
        reach = np.searchsorted(missing, missing + order, "right") - np.arange(len(missing))
        width = reach.max(initial=1)
        beyond = np.append(missing, np.full(width, len(self.x) + order))
        lags = sliding_window_view(beyond, width)[:-1] - missing[:, None]
        self._lags = np.minimum(lags, order + 1, out=lags)
        owner = np.searchsorted(self.ends, missing, "right")
        self._edges = []
        for edge, step in ((self.starts[owner], 1), (self.ends[owner] - 1, -1)):
            depth = step * (missing - edge)
            near = np.flatnonzero(depth < order)
            if len(near):
                other = depth[near, None] + step * lags[near]
                other[(other < 0) | (other > order)] = order
                samples = edge[near, None] + step * np.arange(order + 1)
                self._edges.append((near, depth[near], other, samples))

    @cached_property
    def _rows(self) -> Array:
        """The windows that lie inside one segment."""
        return np.concatenate(list(map(np.arange, self.starts, self.ends - self.order)))

    def segments(self) -> list[Array]:
        """Return the segments as they now stand."""
        return [self.x[s : s + n] for s, n in zip(self.starts, self.lengths, strict=True)]

    def fit_filter(self) -> tuple[Array, float]:
        """Return the stationary least-squares filter ``a``, and the root mean square of its errors.

        With ``R`` the triangular factor of the n windows (p lags, then the sample), forward and
        backward ones averaged::

            a[p:0:-1] = -R[:p, :p]^-1 R[:p, p],    rms = |R[p, p]| / sqrt(n)

        The filter is then freed of its bias of order 1 / n, which the draws would pass on.
        """
        p, windows = self.order, self._windows[self._rows]
        gram = windows.T @ windows
        r, failed = lapack.dpotrf((gram + gram[::-1, ::-1]) / 2)
        if failed or r[p, p] ** 2 < GRAM_PRECISION * gram[p, p]:
            r = np.linalg.qr(windows, "r") / np.sqrt(2)
            floor = FLOOR * np.sqrt(len(windows)) * np.eye(p + 1)
            r = np.linalg.qr(np.vstack([r, r[:, ::-1], floor]), "r")
        slopes = lapack.dtrtrs(r[:p, :p], r[:p, p])[0]
        a = np.append(1.0, -slopes[::-1])
        a, gain = _stationary(a + _bias(p) @ a / len(windows))
        return a, abs(r[p, p]) / np.sqrt(len(windows)) / gain

    def draw_gaps(self, a: Array, sd: float, rng: np.random.Generator) -> None:
        """Draw the missing samples ``m`` of a stationary autoregression given all the others.

        A segment has the precision ``Q / sd^2``, where Q is the Toeplitz matrix of the filter's
        autocorrelation, less ``corner = H H'`` at both ends, with ``H[i, k] = a[i + k + 1]``
        (the Gohberg-Semencul formula). With the banded factor ``L L' = Q[m, m]``::

            x[m] += L'^-1 (sd z - L^-1 (Q x)[m])
        """
        if not len(self.missing):
            return
        p, toeplitz = self.order, np.correlate(a, a, "full")
        band = np.append(toeplitz[p:], 0)[self._lags]
        pull = self._around[self.missing - p] @ toeplitz
        if self._edges:
            hankel = _hankel(a)
            corner = hankel @ hankel.T
        for near, depth, other, samples in self._edges:
            band[near] -= corner[depth[:, None], other]
            pull[near] -= np.einsum("ij,ij->i", corner[depth], self.x[samples])
        # Rounding can make a very steep spectrum's Q indefinite. A ridge of the size of that
        # rounding only holds the slowest waves of a long gap nearer to the last draw.
        ridge, failed = EPSILON * toeplitz[p], True
        while failed:
            band[:, 0] += ridge
            factor, failed = lapack.dpbtrf(band.T, lower=1)
            ridge *= 4
        noise = sd * rng.standard_normal(len(pull)) - lapack.dtbtrs(factor, pull, "L")[0]
        self.x[self.missing] += lapack.dtbtrs(factor, noise, "L", "T")[0]


def _hankel(a: Array) -> Array:
    steps = np.arange(len(a))
    return np.append(a[1:], np.zeros(len(a)))[steps[:, None] + steps]


def _stationary(a: Array) -> tuple[Array, float]:
    """Mirror explosive roots into the unit circle, which divides ``|A(w)|`` by a constant gain."""
    late, early = _hankel(a)[:-1], _hankel(a[::-1])[:-1]
    if not lapack.dpotrf(early @ early.T - late @ late.T)[1]:  # the Schur-Cohn test
        return a, 1.0
    roots = np.roots(a)
    outside = roots[np.abs(roots) > 1]
    if not len(outside):
        return a, 1.0
    # An all-pass factor leaves the other roots alone; multiplying them all out would lose digits.
    z = np.exp(2j * np.pi * np.arange(len(a)) / len(a))[:, None]
    mirror = ((z - 1 / outside.conj()) / (z - outside)).prod(axis=1)
    return np.fft.ifft(np.fft.fft(a) * mirror).real, np.abs(outside).prod()


@cache
def _bias(p: int) -> Array:
    """Return B, where n errors about a fitted mean give ``E fitted = (1 - B / n) a``.

    Its three terms are a pull of the roots towards zero, dips at the two ends of the spectrum,
    and the power that the mean takes (Stine and Shaman 1989).
    """
    i, j = np.ogrid[: p + 1, : p + 1]
    between = 1.0 * ((p - j < i) & (i <= j)) - ((j < i) & (i <= p - j))
    return i * (i == j) + END_DIPS * between * ((i - j) % 2 == 0) + between
