"""What coefficients mean: functions over labelled dimensions, and the quantity they describe."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import listing
from .._kronecker import Identity, Kronecker
from .._parallel import cached_property
from .._typing import Array
from .quantity import Quantity

Span = tuple[float, float]

# Points of a default grid: 256 steps look smooth in a plot, and more make every table longer.
# Chosen by judgement.
GRID_POINTS = 257
# With many functions it has this many points for each. The fastest cosine then advances by pi / 4
# a step, and its peak is missed by at most 1 - cos(pi / 8) = 8%.
POINTS_PER_FUNCTION = 4
# Between eight points per function a curve falls under 2% short of its peak: 1 - cos(pi / 16).
DENSE_POINTS_PER_FUNCTION = 8
# A point may lie this share of the limits outside them, so that a rounded limit is still inside.
LIMIT_TOLERANCE = 1e-9


def remainder(span: Span, excluded: tuple[Span, ...]) -> list[Span]:
    """Return what is left of a span without some sorted, disjoint bands."""
    edges = np.clip([span[0], *np.ravel(excluded), span[1]], *span).reshape(-1, 2)
    return [(low, high) for low, high in edges.tolist() if low < high]


def disjoint(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Sort spans, and merge those that overlap."""
    merged: list[Span] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            previous_low, previous_high = merged.pop()
            merged.append((previous_low, max(high, previous_high)))
        else:
            merged.append((low, high))
    return tuple(merged)


class Axis(ABC):
    """One dimension of a basis: ``size`` functions that are orthonormal over it.

    ``dim`` names its points and ``coefficient_dim`` its functions. A ``smooth`` axis is a range
    of numbers, whose first functions are the coarsest; any other is a set of labels.
    """

    dim: str
    coefficient_dim: str
    size: int
    smooth: bool

    @abstractmethod
    def points(self, given: Any = None) -> Array:
        """Return checked points, or by default a grid over the whole axis."""

    @abstractmethod
    def values(self, points: Array) -> Array:
        """Evaluate the functions at ``points`` (F,), as a matrix (F, size)."""

    @abstractmethod
    def mean(self, span: Span | None = None) -> Array:
        """Return each function's mean (size,) over a span, or over the whole axis."""

    @property
    @abstractmethod
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""

    def dense(self, least: int) -> Array:
        """Return the functions' values (F, size) on a grid fine enough to find a curve's peak.

        On a smooth axis the grid has at least ``least`` points; on any other it is the labels.
        """
        return self.values(self.points())

    @property
    def coefficient_labels(self) -> Array:
        """A label for each function."""
        return np.arange(self.size) if self.smooth else self.points()

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of its coordinate in xarray."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Interval(Axis):
    """A smooth axis from ``limits[0]`` to ``limits[1]``, in ``unit``; ``title`` names it.

    The data say nothing below ``lowest``. If ``logarithmic``, plots use a log axis from there on.
    ``lines`` are the frequencies of narrow peaks, which the curves pass under and plots mark.
    """

    size: int
    limits: Span
    unit: str
    dim: str = "freq"
    coefficient_dim: str = "quefrency"
    title: str = "Frequency"
    lowest: float = 0.0
    logarithmic: bool = False
    lines: tuple[float, ...] = ()
    smooth = True

    def grid(self, count: int) -> Array:
        """Return points that are spaced as the functions' detail is."""
        return np.linspace(*self.limits, count)

    @property
    def resolution(self) -> float:
        """The finest detail: the width of the first cell, in a grid of a cell per function."""
        edges = self.grid(self.size + 1)
        return float(edges[1] - edges[0])

    def points(self, given: Any = None) -> Array:
        """Return checked points, or by default a grid over the whole axis."""
        if given is None:
            return self.grid(max(GRID_POINTS, POINTS_PER_FUNCTION * self.size + 1))
        points = np.atleast_1d(np.array(given, dtype=float))
        if points.ndim != 1 or not points.size:
            raise ValueError(f"{self.dim} must be a number or a list of numbers.")
        low, high = self.limits
        slack = LIMIT_TOLERANCE * max(abs(low), abs(high))
        outside = points[~((points >= low - slack) & (points <= high + slack))]
        if len(outside):
            raise ValueError(
                f"The {self.title.lower()} {listing(outside, 3)} is outside the modelled range, "
                f"{low:g} to {high:g} {self.unit}."
            )
        return points

    def nodes(self, span: Span) -> Array:
        """Return the points and weights (2, M) of a midpoint rule, where the functions exist."""
        grid = self.grid(2 * DENSE_POINTS_PER_FUNCTION * self.size + 1)
        inside = grid[(grid > span[0]) & (grid < span[1])]
        edges = np.unique(np.r_[inside, np.linspace(*span, GRID_POINTS)])
        midpoints, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        defined = np.isfinite(self.values(midpoints)[:, 0])
        return np.array([midpoints, widths])[:, defined]

    def everywhere(self, points: Array) -> Array:
        """Evaluate the functions, also where ``values`` leaves them out."""
        return self.values(points)

    def dense(self, least: int) -> Array:
        """Return the values (F, size) on a fine grid, without the points in excluded bands."""
        count = max(least, DENSE_POINTS_PER_FUNCTION * self.size + 1)
        if count not in self._dense:
            values = self.values(self.grid(count))
            self._dense[count] = values[np.isfinite(values[:, 0])]
        return self._dense[count]

    @cached_property
    def _dense(self) -> dict[int, Array]:
        return {}

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of its coordinate in xarray."""
        return {"units": self.unit, "long_name": self.title}

    @property
    def label(self) -> str:
        """The label of a plot's axis."""
        return f"{self.title} ({self.unit})"


@functools.lru_cache(2)
def _resized(axis: Interval, size: int) -> Interval:
    """Let the parts of a fit share one axis, and so its tables."""
    return replace(axis, size=size)


@dataclass(frozen=True, eq=False)
class Labels(Axis):
    """A set of ``labels``, each a part with curves of its own.

    Channels may have ``positions`` (size, 3) on the head, in metres, and MNE's ``types``. A pair
    has the ``links`` that it joins. The effects of a few ``comparable`` parts are drawn as curves
    in one panel.
    """

    dim: str
    labels: tuple[Any, ...]
    positions: Array | None = None
    links: tuple[tuple[Any, Any], ...] | None = None
    comparable: bool = False
    types: tuple[str, ...] | None = None
    smooth = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", len(self.labels))
        object.__setattr__(self, "coefficient_dim", self.dim)

    def points(self, given: Any = None) -> Array:
        """Return the labels."""
        return np.array(self.labels)

    def values(self, points: Array) -> Array:
        """Return the identity, since each part is evaluated by itself."""
        return np.eye(self.size)

    def mean(self, span: Span | None = None) -> Array:
        """Average over the parts."""
        return np.full(self.size, 1 / self.size)

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""
        return np.ones(self.size)

    def find(self, label: Any) -> int | None:
        """Return the position of a label, or of a pair that is named by what it links."""
        known = (self.links or ()) if isinstance(label, tuple) else self.labels
        return next((i for i, candidate in enumerate(known) if candidate == label), None)

    def take(self, places: list[int]) -> "Labels":
        """Keep some of the labels."""
        return replace(
            self,
            labels=tuple(self.labels[i] for i in places),
            positions=None if self.positions is None else self.positions[places],
            types=self.types and tuple(self.types[i] for i in places),
            links=self.links and tuple(self.links[i] for i in places),
        )


@dataclass(frozen=True)
class Basis:
    """Products of one function from each axis, in which a ``quantity`` is written.

    Curves run along the ``main`` axis, and the ``others`` are the family's own dimensions, any
    ``Labels`` first.
    Coefficients, and values at points, are flattened with the main axis varying fastest.
    """

    main: Interval
    quantity: Quantity
    others: tuple[Axis, ...] = ()

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Every axis, the main one last."""
        return (*self.others, self.main)

    @property
    def labelled(self) -> tuple[Labels, ...]:
        """The axes that are sets of labels."""
        return tuple(axis for axis in self.others if isinstance(axis, Labels))

    @property
    def parts(self) -> int:
        """Number of combinations of labels. Each has one run of the coefficients."""
        return math.prod(axis.size for axis in self.labelled)

    @property
    def part(self) -> "Basis":
        """The basis of one part."""
        return replace(self, others=self.others[len(self.labelled) :])

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of functions along each axis."""
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """Number of coefficients."""
        return math.prod(self.shape)

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""
        return functools.reduce(np.kron, [axis.constant for axis in self.axes])

    def points(self, **given: Any) -> dict[str, Array]:
        """Return each dimension's checked points, or its default grid."""
        return {axis.dim: axis.points(given.get(axis.dim)) for axis in self.axes}

    def at(self, points: Mapping[str, Array]) -> Kronecker:
        """Return the map from coefficients to values at every combination of points."""
        return self._in_each_part(axis.values(points[axis.dim]) for axis in self.part.axes)

    def _in_each_part(self, factors: Iterable[Array]) -> Kronecker:
        """Return the map that applies the ``factors`` of one part's axes to every part."""
        return Kronecker((*(Identity.of(axis.size) for axis in self.labelled), *factors))

    def dense(self, stride: int = 1) -> Kronecker:
        """Return the map to a fine grid over the domain, or to every ``stride``-th point of it."""
        # The sizes of the axes multiply, so only a lone axis is given a least number of points.
        return self._dense_map(0 if self.others else GRID_POINTS, stride)

    def coarse(self) -> Kronecker:
        """Return the map to two points per function, between which 90% of a peak remains."""
        return self._dense_map(0, DENSE_POINTS_PER_FUNCTION // 2)

    def _dense_map(self, least: int, stride: int) -> Kronecker:
        """Combine each axis' ``dense(least)``, of which smooth axes keep every ``stride``-th."""
        factors = []
        for axis in self.part.axes:
            values = axis.dense(least)
            factors.append(values[::stride] if axis.smooth else values)
        return self._in_each_part(factors)

    def mean(self) -> Kronecker:
        """Return the map to the average over the whole domain."""
        return Kronecker(tuple(axis.mean()[None] for axis in self.axes))

    def over(self, means: Mapping[str, Array]) -> Kronecker:
        """Return the map to each part's averages, given by dimension as rows of ``Axis.mean``."""
        whole = {a.dim: a.mean()[None] if a.smooth else Identity.of(a.size) for a in self.axes}
        return Kronecker(tuple(means.get(dim, factor) for dim, factor in whole.items()))

    def identity(self, k: int | None = None) -> Kronecker:
        """Return the map to the coefficients themselves, the first ``k`` along the main axis."""
        others = (np.eye(axis.size) for axis in self.part.others)
        return self._in_each_part((*others, np.eye(k or self.main.size, self.main.size)))

    def rms(self, coefs: Array) -> Array:
        """Return the root mean square (...) over the domain of curves with ``coefs`` (..., size).

        The functions are orthonormal, so that is ``|coefs| / |constant|`` (Parseval's identity).
        """
        # Parts may be absent, and a recording that has none has no residual.
        present = np.maximum(np.isfinite(coefs).sum(axis=-1), 1)
        squares = np.nansum(coefs**2, axis=-1) / present * self.size
        return np.sqrt(squares) / np.linalg.norm(self.constant)

    def resized(self, size: int) -> "Basis":
        """Return the basis with this many coefficients, by changing the main axis."""
        if size == self.size:
            return self
        return replace(self, main=_resized(self.main, size * self.main.size // self.size))

    def to_cells(self, size: int) -> Array:
        """Return the rotation (C, C) of a curve's C coefficients to as many cells of the axis.

        ``size`` is the number of coefficients in a part. The rotation is the orthogonal matrix
        nearest to the functions' values at the cells' centres: ``U V'`` from their SVD ``U D V'``.
        """
        main = self.part.resized(size).main
        centres = main.grid(2 * main.size + 1)[1::2]
        left, _, right = np.linalg.svd(main.everywhere(centres).T)
        return left @ right

    def adopt(self, coefs: Array) -> Array:
        """Cut or pad with zeros the coefficients (..., any) of a resized basis to fit this one."""
        if coefs.shape[-1] == self.size:
            return coefs
        given = coefs.reshape(*coefs.shape[:-1], self.size // self.main.size, -1)
        result = np.zeros((*given.shape[:-1], self.main.size))
        shared = min(given.shape[-1], self.main.size)
        result[..., :shared] = given[..., :shared]
        return result.reshape(*coefs.shape[:-1], self.size)
