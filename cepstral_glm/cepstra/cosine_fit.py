"""Least squares of curves, given by cell, on the first K cosines, for every K at once."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import linalg

from .._parallel import Runner, cached_property
from .._typing import Array
from ..basis.axes import Interval
from ..basis.cosines import Cosines, within
from ..spectra.cells import USABLE_SHARE, Cells

# The weight of a bridge across a gap, against that of data. It bounds how far a curve can swing
# there, while it barely pulls on the curve outside. Chosen by judgement.
BRIDGE_WEIGHT = 0.05
# Curves that one thread projects together: enough for a fast matrix product.
ROWS_AT_ONCE = 350


def resolvable(cells: Cells, axis: Cosines) -> tuple[int, int]:
    """Return the most cosines that the coarsest series allows, and the most that the cells do.

    Both are ``USABLE_SHARE pi / angle``, for the angle on the axis of the series' first Fourier
    step, and for that of the widest cell.
    """
    by_series = USABLE_SHARE * np.pi / axis.angles(np.array(axis.limits[0] + cells.step))
    widest = _widths(cells, axis).max()
    by_cells = cells.most_k or len(cells.starts)
    if widest:
        by_cells = min(USABLE_SHARE * np.pi / widest, by_cells)
    return max(int(by_series + 1e-6), 1), max(int(by_cells), 1)


def _widths(cells: Cells, axis: Cosines) -> Array:
    """Return the width (cells,) of an interval of angles with the variance of a cell's ordinates.

    n even points over a range r have the variance ``r^2 (n + 1) / 12 (n - 1)``, and an interval of
    width w has ``w^2 / 12``.
    """
    first, n = cells.starts, cells.counts
    low, high = axis.angles(cells.ordinates[[first, first + n - 1]])
    return (high - low) * np.sqrt((n + 1) / np.maximum(n - 1, 1))


@dataclass(frozen=True)
class Projection:
    """Weighted least squares on the functions of an ``axis``, made orthonormal in their order.

    With the cosines ``Phi`` at the cells, weights W that add up to 1, and ``Phi' W Phi = R' R``,
    a curve z has the ``scores`` ``z W Phi R^-1``. Their noise is uncorrelated and of one size, and
    the first K of them times ``R_K^-T`` are the coefficients of the fit with K cosines.

    Attributes
    ----------
    axis : Interval
    weighted : ndarray (cells, K)
        ``W Phi``.
    triangle : ndarray (K, K)
        R, which is upper triangular.
    """

    axis: Interval
    weighted: Array
    triangle: Array

    @classmethod
    def of(cls, cells: Cells, axis: Cosines, skipped: Array | None = None) -> "Projection":
        """Project the cells that are not ``skipped``, with straight bridges across all gaps."""
        used = np.arange(len(cells.starts)) if skipped is None else np.flatnonzero(~skipped)
        freq, counts = cells.freq[used], cells.counts[used]
        phi = axis.everywhere(freq)
        phi *= np.sqrt(counts)[:, None]
        if counts.max() > 1:  # a cell holds the mean of a curve, which is flatter
            widths, which = np.unique(_widths(cells, axis)[used].round(12), return_inverse=True)
            phi *= np.sinc(np.outer(widths, axis.orders) / (2 * np.pi))[which]
        gram = phi.T @ phi
        phi *= np.sqrt(counts)[:, None]
        weighted = phi
        if len(used) < len(cells.starts):
            weighted = np.zeros((len(cells.starts), axis.size))
            weighted[used] = phi

        # A point in a gap has the value of the straight line between the used cells on its two
        # sides, so its weight is passed on to those.
        points, weights = _gap_points(cells, axis, skipped)
        if len(points):
            phi = axis.everywhere(points)
            gram += phi.T @ (phi * weights[:, None])
            position = np.interp(points, freq, np.arange(len(used)))
            left = position.astype(int)
            right = np.minimum(left + 1, len(used) - 1)
            for side, share in ((left, 1 - position + left), (right, position - left)):
                np.add.at(weighted, used[side], phi * (weights * share)[:, None])
        total = counts.sum() + weights.sum()
        weighted /= total
        return cls(axis, weighted, linalg.cholesky(gram / total))

    def scores(self, curves: Array, threads: int = 1) -> Array:
        """Map curves (..., cells) to scores (..., K)."""
        flat = curves.reshape(-1, curves.shape[-1])
        scores = np.empty((len(flat), self.axis.size))
        factors = [self.weighted, self._inverse]
        if 2 * len(flat) > len(self.weighted):  # R is triangular, so their product costs half
            factors = [linalg.blas.dtrmm(1, self._inverse, self.weighted.T, trans_a=1).T]

        def fill(start: int) -> None:
            rows = slice(start, start + ROWS_AT_ONCE)
            scores[rows] = reduce(np.matmul, factors, flat[rows])

        list(Runner(threads).map(fill, range(0, len(flat), ROWS_AT_ONCE), ""))
        return scores.reshape(*curves.shape[:-1], -1)

    @cached_property
    def _inverse(self) -> Array:
        return linalg.lapack.dtrtri(self.triangle)[0]

    def coefficients(self, scores: Array, overwrite: bool = False) -> Array:
        """Map the first scores (..., k) to the coefficients of the fit with k cosines."""
        k = scores.shape[-1]
        flat = scores.reshape(-1, k).T
        coefs = linalg.blas.dtrmm(1, self._inverse[:k, :k], flat, overwrite_b=overwrite)
        return coefs.T.reshape(scores.shape)

    def functions(self, count: int) -> Array:
        """Return ``Phi R^-1`` (points, K) on a grid of ``count`` points.

        Points at which the axis' functions are undefined or zero are left out.
        """
        phi = self.axis.values(self.axis.grid(count))
        defined = np.abs(phi[:, 0]) > 1e-9
        return linalg.blas.dtrmm(1, self._inverse, phi[defined].T, trans_a=1, overwrite_b=1).T

    def truncated(self, k: int) -> "Projection":
        """Return the projection on the first ``k`` functions."""
        return Projection(replace(self.axis, size=k), self.weighted[:, :k], self.triangle[:k, :k])


def _gap_points(cells: Cells, axis: Cosines, skipped: Array | None) -> tuple[Array, Array]:
    """Return frequencies that fill the skipped cells and excluded bands, with their weights.

    Both are (points,). A weight is ``BRIDGE_WEIGHT`` times the ordinates that a point stands for.
    """
    points, weights = np.empty((2, 0))
    if skipped is not None:
        points, weights = cells.freq[skipped], cells.counts[skipped]
    if axis.excluded:
        count = 4 * axis.size + len(cells.starts)
        edges = axis.grid(count + 1)
        inside = within((edges[1:] + edges[:-1]) / 2, axis.excluded)
        spacing = np.diff(cells.ordinates).min()
        points = np.r_[points, (edges[1:] + edges[:-1])[inside] / 2]
        weights = np.r_[weights, np.diff(edges)[inside] / spacing]
    return points, BRIDGE_WEIGHT * weights
