"""Axes whose curves are taken relative to something: a span's mean, or a fitted line."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._typing import Array
from .axes import Basis, Interval, Span


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived(Interval):
    """The functions ``base @ mixing - level``.

    ``mixing`` is (base.size, size), and ``level`` a number or (size,).
    """

    base: Interval
    mixing: Array
    level: Array | float

    @classmethod
    def of(cls, base: Interval, mixing: Array, level: Array | float = 0.0) -> "Derived":
        """Derive an axis over the same range."""
        shared = {field.name: getattr(base, field.name) for field in fields(Interval)}
        return cls(base=base, mixing=mixing, level=level, **shared | {"size": mixing.shape[1]})

    def grid(self, count: int) -> Array:
        """Return points that are spaced as the functions' detail is."""
        return self.base.grid(count)

    def points(self, given: Any = None) -> Array:
        """Return checked points, or by default a grid over the whole axis."""
        return self.base.points(given)

    def values(self, points: Array) -> Array:
        """Evaluate the functions, a row per point."""
        return self.base.values(points) @ self.mixing - self.level

    def mean(self, span: Span | None = None) -> Array:
        """Average each function over a span."""
        return self.base.mean(span) @ self.mixing - self.level

    @property
    def constant(self) -> Array:
        """No combination of these functions is constant."""
        return np.zeros(self.size)


def less_mean(axis: Interval, span: Span | None = None) -> Derived:
    """Subtract each curve's mean over a span."""
    return Derived.of(axis, np.eye(axis.size), axis.mean(span))


def less_fit(axis: Interval, coefs: Array, weights: Array) -> Derived:
    """Subtract shapes with the ``coefs`` (K, r), as fitted to each curve by ``weights`` (r, K)."""
    return Derived.of(axis, np.eye(axis.size) - coefs @ weights)


def varying(axis: Interval) -> Derived:
    """Keep the functions that are orthogonal to the constant."""
    orthogonal, _ = np.linalg.qr(axis.constant[:, None], mode="complete")
    return Derived.of(axis, orthogonal[:, 1:])  # the first column is the constant


def with_axis(basis: Basis, dim: str, change: Callable[[Interval], Interval]) -> Basis:
    """Return the basis with one of its smooth axes changed."""
    *others, main = (
        change(a) if isinstance(a, Interval) and a.dim == dim else a for a in basis.axes
    )
    assert isinstance(main, Interval)
    return replace(basis, main=main, others=tuple(others))
