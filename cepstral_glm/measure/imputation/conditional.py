"""The two steps that fill gaps: an autoregression given the samples, and the samples given it."""

from functools import cache
from typing import NamedTuple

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
NOISE_FLOOR = 1e-9
# The share of the dips' correction that is applied. With 30% of heart rate missing, all of it
# left +0.11 at the top frequency for scattered gaps, and none of it -0.09 for blocks.
END_DIP_SHARE = 0.5


class _EdgeSamples(NamedTuple):
    """The n missing samples that lie within ``order`` of a segment's start, or of its end.

    Attributes
    ----------
    rows : ndarray (n,)
        Their places among the chain's missing samples.
    depths : ndarray (n,)
        Their distances from that edge.
    partner_depths : ndarray (n, bandwidth)
        The distances of the missing samples in their rows of the band; ``order`` for any that lie
        beyond the edge or too far inside, where the correction is zero.
    samples : ndarray (n, order + 1)
        The positions in the chain of the samples from that edge inwards.
    """

    rows: Array
    depths: Array
    partner_depths: Array
    samples: Array


class Chain:
    """Centred segments in one vector ``x``, ``order`` zeros apart, whose gaps hold the latest draw.

    The gaps start as straight lines. A segment shorter than the order is lengthened by a gap,
    which changes no distribution. ``starts`` and ``ends`` (segments,) and ``missing`` are
    positions in ``x``.
    """

    def __init__(self, segments: list[Array], order: int) -> None:
        self.order, self.lengths = order, np.array([len(segment) for segment in segments])
        sizes = np.maximum(self.lengths, order)
        self.ends = np.cumsum(sizes + order)
        self.starts = self.ends - sizes
        self.x = np.zeros(self.ends[-1] + order)
        for segment, start, end in zip(segments, self.starts, self.ends, strict=True):
            self.x[start : start + len(segment)] = segment
            self.x[start + len(segment) : end] = np.nan
        lost = np.isnan(self.x)
        self.missing = missing = np.flatnonzero(lost)
        if len(missing):
            # The last sample before each gap, and the first after it.
            gap_borders = np.flatnonzero(lost[1:] != lost[:-1])
            gap_borders[1::2] += 1
            self.x[missing] = np.interp(missing, gap_borders, self.x[gap_borders])
        self._windows = sliding_window_view(self.x, order + 1)
        self._around = sliding_window_view(self.x, 2 * order + 1)
        # Row i of the band holds the lags from missing sample i to those that follow it.
        reach = np.searchsorted(missing, missing + order, "right") - np.arange(len(missing))
        width = reach.max(initial=1)
        beyond = np.append(missing, np.full(width, len(self.x) + order))
        lags = sliding_window_view(beyond, width)[:-1] - missing[:, None]
        self._lags = np.minimum(lags, order + 1, out=lags)
        self._edges = self._find_edge_samples()

    def _find_edge_samples(self) -> list[_EdgeSamples]:
        """Find the missing samples near the starts of segments, and those near their ends."""
        order, edges = self.order, []
        owner = np.searchsorted(self.ends, self.missing, "right")
        for edge, inwards in ((self.starts[owner], 1), (self.ends[owner] - 1, -1)):
            depths = inwards * (self.missing - edge)
            rows = np.flatnonzero(depths < order)
            if len(rows):
                partners = depths[rows, None] + inwards * self._lags[rows]
                partners[(partners < 0) | (partners > order)] = order
                samples = edge[rows, None] + inwards * np.arange(order + 1)
                edges.append(_EdgeSamples(rows, depths[rows], partners, samples))
        return edges

    @cached_property
    def _rows(self) -> Array:
        """The windows that lie inside one segment."""
        return np.concatenate(list(map(np.arange, self.starts, self.ends - self.order)))

    def segments(self) -> list[Array]:
        """Return the segments as they now stand."""
        return [self.x[s : s + n] for s, n in zip(self.starts, self.lengths, strict=True)]

    def fit_filter(self) -> tuple[Array, float]:
        """Return the stationary least-squares filter ``a`` (p + 1,), and the rms of its errors.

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
            floor = NOISE_FLOOR * np.sqrt(len(windows)) * np.eye(p + 1)
            r = np.linalg.qr(np.vstack([r, r[:, ::-1], floor]), "r")
        slopes, _ = lapack.dtrtrs(r[:p, :p], r[:p, p])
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
        q_times_x = self._around[self.missing - p] @ toeplitz
        if self._edges:
            hankel = _hankel(a)
            corner = hankel @ hankel.T
        for edge in self._edges:
            band[edge.rows] -= corner[edge.depths[:, None], edge.partner_depths]
            q_times_x[edge.rows] -= np.einsum("ij,ij->i", corner[edge.depths], self.x[edge.samples])
        # Rounding can make a very steep spectrum's Q indefinite. A ridge of the size of that
        # rounding only holds the slowest waves of a long gap nearer to the last draw.
        ridge, failed = EPSILON * toeplitz[p], True
        while failed:
            band[:, 0] += ridge
            factor, failed = lapack.dpbtrf(band.T, lower=1)
            ridge *= 4
        whitened, _ = lapack.dtbtrs(factor, q_times_x, "L")
        noise = sd * rng.standard_normal(len(q_times_x)) - whitened
        change, _ = lapack.dtbtrs(factor, noise, "L", "T")
        self.x[self.missing] += change


def _hankel(a: Array) -> Array:
    """Return ``H[i, k] = a[i + k + 1]`` (p + 1, p + 1), which is zero past the end of ``a``."""
    steps = np.arange(len(a))
    return np.append(a[1:], np.zeros(len(a)))[steps[:, None] + steps]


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
