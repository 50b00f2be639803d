"""Functions of time: local splines, or trends that reach over the whole axis."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import roots_legendre

from .._parallel import cached_property
from .._typing import Array
from .axes import POINTS_PER_FUNCTION, Interval, Span
from .cosines import EXTRA_GAUSS_NODES

# Points of a default grid. It multiplies that of frequency, so it is coarser. Chosen by judgement.
TIME_POINTS = 61
# The lowest degree of a spline that has no kinks.
SPLINE_DEGREE = 2


@dataclass(frozen=True, kw_only=True)
class TimeAxis(Interval):
    """The axis of time, whatever its functions."""

    dim: str = "time"
    coefficient_dim: str = "time_order"
    title: str = "Time"

    def points(self, given: object = None) -> Array:
        """Return checked times, or by default a grid over the whole axis."""
        if given is None:
            return self.grid(max(TIME_POINTS, POINTS_PER_FUNCTION * self.size + 1))
        return super().points(given)


@dataclass(frozen=True, kw_only=True)
class Trends(TimeAxis):
    """``1, u, u^2, cos(3 pi u), cos(4 pi u), ...`` for u from 0 to 1, made orthonormal in turn.

    Cosines alone are flat at both ends, and would need many terms for a plain drift. A line and
    a parabola take the place of the first two, and carry the slopes (Eubank and Speckman 1990).
    Unlike higher polynomials, the rest have the same resolution everywhere.
    """

    def values(self, points: Array) -> Array:
        """Evaluate the functions, a row per point."""
        u = (np.asarray(points) - self.limits[0]) / (self.limits[1] - self.limits[0])
        return _raw_trends(u, self.size) @ _orthonormaliser(self.size)

    def mean(self, span: Span | None = None) -> Array:
        """Average each function over a span, by Gauss's rule."""
        if span is None:
            return self.constant
        nodes, weights = roots_legendre(self.size + EXTRA_GAUSS_NODES)
        return weights / 2 @ self.values(np.interp(nodes, (-1, 1), span))

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""
        return np.eye(1, self.size)[0]


def _raw_trends(u: Array, size: int) -> Array:
    """Return ``1, u - 1/2, (u - 1/2)^2, cos(3 pi u), ...`` (..., size) at ``u`` (...)."""
    values = np.cos(np.pi * u[..., None] * np.arange(size))
    values[..., :3] = (u[..., None] - 0.5) ** np.arange(min(size, 3))
    return values


@functools.lru_cache(maxsize=16)
def _orthonormaliser(size: int) -> Array:
    """Return the matrix (size, size) that makes the raw trends orthonormal over [0, 1].

    This is Gram-Schmidt: ``R^-1``, from the QR decomposition of their weighted values at Gauss's
    nodes. Each column is signed so that a function keeps the sign of its raw trend.
    """
    nodes, weights = roots_legendre(2 * size + EXTRA_GAUSS_NODES)
    weighted = _raw_trends((nodes + 1) / 2, size) * np.sqrt(weights / 2)[:, None]
    triangle = np.linalg.qr(weighted, mode="r")
    return linalg.inv(triangle) * np.sign(np.diag(triangle))


@dataclass(frozen=True, kw_only=True)
class Splines(TimeAxis):
    """Quadratic B-splines with even knots over the span ``observed``, made orthonormal.

    That span runs from the centre of the first window to that of the last. No window lies further
    out, so there the functions keep their value. Of all orthonormal bases of these splines, this
    is the nearest to the B-splines: each function peaks at its own time, in the order of time.
    """

    observed: Span

    def b_splines(self, points: Array) -> Array:
        """Evaluate the B-splines (..., size), which are never negative and add up to 1."""
        from scipy.interpolate import BSpline

        degree = min(SPLINE_DEGREE, self.size - 1)
        knots = np.pad(self._breaks, degree, mode="edge")
        return BSpline(knots, np.eye(self.size), degree)(np.clip(points, *self.observed))

    def from_b_splines(self) -> Array:
        """Return the map (size, size) from coefficients of B-splines to those of this axis."""
        return linalg.inv(self._orthonormaliser)

    def values(self, points: Array) -> Array:
        """Evaluate the functions, a row per point."""
        return self.b_splines(points) @ self._orthonormaliser

    def mean(self, span: Span | None = None) -> Array:
        """Average each function over a span, or over the whole axis."""
        if span is None:
            return self.constant
        if span[0] == span[1]:
            return self.values(np.array(span[0]))
        nodes, weights = self._quadrature(span)
        return weights @ self.values(nodes)

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""
        return self.from_b_splines().sum(axis=1)

    @property
    def _breaks(self) -> Array:
        return np.linspace(*self.observed, max(self.size - SPLINE_DEGREE, 1) + 1)

    def _quadrature(self, span: Span) -> tuple[Array, Array]:
        """Return the nodes and weights of Gauss's rule between knots, exact for any product."""
        edges = np.unique(np.r_[span, np.clip(self._breaks, *span)])
        nodes, weights = roots_legendre(SPLINE_DEGREE + 1)
        halves = np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + halves * (nodes + 1)
        return points.ravel(), (halves * weights).ravel() / (span[1] - span[0])

    @cached_property
    def _orthonormaliser(self) -> Array:
        """``G^(-1/2)``, where G holds the mean products of the B-splines."""
        nodes, weights = self._quadrature(self.limits)
        splines = self.b_splines(nodes)
        eigenvalues, vectors = linalg.eigh((splines.T * weights) @ splines)
        return (vectors / np.sqrt(eigenvalues)) @ vectors.T
