"""The two steps that fill gaps: an autoregression given the samples, and the samples given it."""

import math
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from ..._parallel import in_batches
from ..._typing import Array

EPSILON = np.finfo(float).eps
# Cross-products lose twice the digits that QR does. Down to this share of unpredicted variance
# they still leave the filter eight.
GRAM_PRECISION = 1e-8
# The noise floor of a series that is exactly predictable, such as a computed tone, over its
# amplitude. The precision matrix squares it, and can hold no wider range.
NOISE_FLOOR = 1e-9
# The share of the dips' correction that is applied. With 30% of heart rate missing, all of it
# left +0.11 at the top frequency for scattered gaps, and none of it -0.09 for blocks. No script
# repeats that comparison.
END_DIP_SHARE = 0.5


class _Corners(NamedTuple):
    """What the n missing samples within ``order`` of a segment's start or end need corrected.

    One that is near both edges is listed twice.

    Attributes
    ----------
    rows : ndarray (n,)
        Their places among the chain's missing samples.
    edges, depths : ndarray (n,)
        Their edges, and their distances from those.
    in_band, in_corner : ndarray (n * bandwidth,)
        The flat positions of their rows of the band, and of the same pairs of samples in the
        corner. A partner beyond the edge or too far inside has the last column, which is zero.
    """

    rows: Array
    edges: Array
    depths: Array
    in_band: Array
    in_corner: Array


class Chain:
    """Centred segments in one vector ``x``, ``order`` zeros apart, whose gaps hold the latest draw.

    The gaps start as straight lines. A segment shorter than the order is lengthened by a gap,
    which changes no distribution. ``starts`` and ``ends`` (segments,) and ``missing`` are
    positions in ``x``.
    """

    def __init__(self, segments: list[Array], order: int) -> None:
        self.order, self.lengths = order, np.array([len(segment) for segment in segments])
        sizes = np.maximum(self.lengths, order)
        self.ends = (sizes + order).cumsum()
        self.starts = self.ends - sizes
        self.x = np.zeros(self.ends[-1] + order)
        for segment, start in zip(segments, self.starts.tolist(), strict=True):
            self.x[start : start + len(segment)] = segment
            if len(segment) < order:
                self.x[start + len(segment) : start + order] = np.nan
        lost = np.isnan(self.x)
        self.missing = missing = lost.nonzero()[0]
        if len(missing):
            # The last sample before each gap, and the first after it.
            gap_borders = (lost[1:] != lost[:-1]).nonzero()[0]
            gap_borders[1::2] += 1
            self.x[missing] = np.interp(missing, gap_borders, self.x[gap_borders])
        self._window_count = int(sizes.sum()) - order * len(sizes)
        self._around = _windows(self.x, 2 * order + 1)
        self._lags = _band_lags(missing, order)
        # The positions (2 segments, order) of the samples from each start, then each end, inwards.
        steps = np.arange(order)
        self._edges = np.concatenate([self.starts[:, None] + steps, self.ends[:, None] - 1 - steps])
        self._corners = self._find_corners(lost)

    def _find_corners(self, lost: Array) -> _Corners:
        """Find the samples near edges among those that are ``lost``, a mask shaped as ``x``."""
        order, width = self.order, self._lags.shape[1]
        edges, depths = lost[self._edges].nonzero()
        rows = self.missing.searchsorted(self._edges[edges, depths])
        inwards = np.where(edges < len(self.starts), 1, -1)
        partners = depths[:, None] + inwards[:, None] * self._lags[rows]
        partners[(partners < 0) | (partners > order)] = order
        in_band = rows[:, None] * width + np.arange(width)
        in_corner = depths[:, None] * (order + 1) + partners
        return _Corners(rows, edges, depths, in_band.ravel(), in_corner.ravel())

    def fit_filter(self) -> tuple[Array, float]:
        """Return the stationary least-squares filter ``a`` (p + 1,), and the rms of its errors.

        With ``R`` the triangular factor of the n windows (p lags, then the sample), forward and
        backward ones averaged::

            a[p:0:-1] = -R[:p, :p]^-1 R[:p, p],    rms = |R[p, p]| / sqrt(n)

        The filter is then freed of its bias of order 1 / n, which the draws would pass on.
        """
        p, n = self.order, self._window_count
        # The windows that reach over an edge complete the cross-products to a Toeplitz matrix, so
        # no window need be formed. What they hold is taken out again.
        by_lag = np.correlate(self.x, self.x[: len(self.x) - p])
        outside = _overhang(self.x[self._edges])
        r, failed = lapack.dpotrf(by_lag[_distances(p + 1)] - (outside + outside[::-1, ::-1].T) / 2)
        if failed or r[p, p] ** 2 < GRAM_PRECISION * by_lag[0]:
            inside = np.concatenate(list(map(np.arange, self.starts, self.ends - p)))
            r = np.linalg.qr(_windows(self.x, p + 1)[inside], "r") / np.sqrt(2)
            floor = NOISE_FLOOR * np.sqrt(n) * np.eye(p + 1)
            r = np.linalg.qr(np.vstack([r, r[:, ::-1], floor]), "r")
        # Solving with all of R also serves the order 0, for which LAPACK would print an error.
        last = np.zeros(p + 1)
        last[p] = r[p, p]
        a = lapack.dtrtrs(r, last)[0][::-1]
        a, gain = _stationary(a + _bias(p) @ a / n)
        return a, abs(r[p, p]) / math.sqrt(n) / gain

    def draw_gaps(self, a: Array, sd: float, rng: np.random.Generator, count: int = 1) -> Array:
        """Draw the missing samples ``m`` of a stationary autoregression given all the others.

        Return so many draws (count, missing), and keep the last. A segment has the precision
        ``Q / sd^2``, where Q is the Toeplitz matrix of the filter's autocorrelation, less
        ``corner = H H'`` at both ends, with ``H[i, k] = a[i + k + 1]`` (the Gohberg-Semencul
        formula). All draws share the banded factor ``L L' = Q[m, m]``, and differ only in z::

            x[m] + L'^-1 (sd z - L^-1 (Q x)[m])
        """
        if not len(self.missing):
            return np.empty((count, 0))
        p, toeplitz, near = self.order, np.correlate(a, a, "full"), self._corners
        band = np.concatenate([toeplitz[p:], [0.0]]).take(self._lags)
        q_times_x = np.empty(len(self.missing))
        for rows in in_batches(len(self.missing), len(toeplitz)):
            q_times_x[rows] = self._around[self.missing[rows] - p] @ toeplitz
        if len(near.rows):
            hankel = _hankel(a)
            corner = hankel @ hankel.T
            at_edges = self.x[self._edges] @ corner[:p, :p]
            np.subtract.at(band.reshape(-1), near.in_band, corner.take(near.in_corner))
            np.subtract.at(q_times_x, near.rows, at_edges[near.edges, near.depths])
        # Rounding can make a very steep spectrum's Q indefinite. A ridge of the size of that
        # rounding only holds the slowest waves of a long gap nearer to the last draw.
        ridge, failed = EPSILON * toeplitz[p], True
        while failed:
            band[:, 0] += ridge
            factor, failed = lapack.dpbtrf(band.T, lower=1)
            ridge *= 4
        whitened, _ = lapack.dtbtrs(factor, q_times_x, "L")
        noise = sd * rng.standard_normal((count, len(whitened))) - whitened
        changes, _ = lapack.dtbtrs(factor, noise.T, "L", "T")
        draws: Array = self.x[self.missing] + changes.T
        self.x[self.missing] = draws[-1]
        return draws


def _windows(x: Array, size: int) -> Array:
    """View ``x`` (T,) as ``sliding_window_view`` does, without the time that its checks take."""
    return as_strided(x, (len(x) - size + 1, size), 2 * x.strides, writeable=False)


def _band_lags(missing: Array, order: int) -> Array:
    """Return the lags (missing, bandwidth) from each missing sample to itself and the next ones.

    All lags beyond the order, at which samples are independent given the rest, are ``order + 1``.
    """
    if not len(missing):
        return np.empty((0, 1), int)

    def is_out_of_reach(places: int) -> bool:
        return not (missing[places:] - missing[:-places] <= order).any()

    width = bisect_left(range(order + 1), True, lo=1, key=is_out_of_reach)
    beyond = np.concatenate([missing, np.full(width - 1, missing[-1] + order + 1)])
    lags = _windows(beyond, len(missing)) - missing  # NumPy is quicker along long rows
    return np.ascontiguousarray(np.minimum(lags, order + 1, out=lags).T)


def _overhang(edges: Array) -> Array:
    """Return the cross-products (p + 1, p + 1) of the windows that start before some ``edges``.

    Those are the first samples (edges, p) of series that follow zeros. Only the upper triangle
    is right, where entry (i, j) is the sum of ``e[i - k] e[j - k]`` over edges e and k >= 1.
    """
    size = edges.shape[1] + 1
    flat = np.zeros(size * (size + 1))
    flat[: size * size].reshape(size, size)[1:, 1:] = edges.T @ edges
    # In rows that are longer by one, the diagonals are columns.
    return flat.reshape(size, size + 1).cumsum(axis=0).ravel()[: size * size].reshape(size, size)


@cache
def _distances(size: int) -> Array:
    """Return ``|i - j|`` (size, size), which indexes a symmetric Toeplitz matrix."""
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


@cache
def _sums(size: int) -> Array:
    """Return ``i + k + 1`` (size, size), which indexes a Hankel matrix."""
    return np.add.outer(np.arange(size), np.arange(1, size + 1))


def _hankel(a: Array) -> Array:
    """Return ``H[i, k] = a[i + k + 1]`` (p + 1, p + 1), which is zero past the end of ``a``."""
    return np.concatenate([a, np.zeros(len(a))])[_sums(len(a))]


def _stationary(a: Array) -> tuple[Array, float]:
    """Mirror explosive roots into the unit circle, which divides ``|A(w)|`` by a constant gain.

    Return the new filter, shaped as ``a`` (p + 1,), and that gain.
    """
    late, early = _hankel(a)[:-1], _hankel(a[::-1])[:-1]
    # The Schur-Cohn test: this matrix is positive definite if all roots lie inside the circle.
    _, failed = lapack.dpotrf(early @ early.T - late @ late.T)
    if not failed:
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
    """Return B (p + 1, p + 1): n errors about a fitted mean give ``E fitted = (1 - B / n) a``.

    Its three terms are a pull of the roots towards zero, dips at the two ends of the spectrum,
    and the power that the mean takes (Stine and Shaman 1989).
    """
    i, j = np.ogrid[: p + 1, : p + 1]
    towards_zero = np.diag(np.arange(p + 1))
    of_mean = np.zeros((p + 1, p + 1))
    of_mean[(p - j < i) & (i <= j)] = 1
    of_mean[(j < i) & (i <= p - j)] = -1
    end_dips = np.where((i - j) % 2 == 0, of_mean, 0)
    return towards_zero + END_DIP_SHARE * end_dips + of_mean
