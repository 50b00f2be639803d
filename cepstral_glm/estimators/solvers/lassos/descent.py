"""The iterations of the group lasso, on covariates that are orthonormal within each term."""

import numpy as np

from ...._parallel import stop_if_abandoned
from ...._typing import Array
from ..moments import Moments, transposed
from ..wide import Wide

# A backstop, after which a fit is reported as not converged.
MAX_ITERATIONS = 50_000
# Steps that share the cost of one test of convergence and one update of V.
CHECK_EVERY = 5
# The relative weight of the old axes in V's update: above rounding, and far below the data's.
INERTIA = 1e-9
# These stand in for a zero, and are large enough that dividing by them does not overflow.
TINY, TINY_NORM = 1e-100, 1e-150
# Momentum is age / (age + 3), the usual (j - 1) / (j + 2) at step j (Su, Boyd and Candes 2016).
MOMENTUM_LAG = 3
# Terms that join a working set at once, besides as many as it has: the worst violators.
NEWCOMERS = 10


class Terms:
    """Each column's term, as ``codes`` from 0, and each term's number of columns."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.widths = codes, np.bincount(codes)
        self._order, self._starts = np.argsort(codes), np.cumsum(self.widths) - self.widths

    def norms(self, coefs: Array) -> Array:
        """Return the size (B, terms) of each term's rows of ``coefs`` (B, P, K)."""
        squares = np.einsum("npk,npk->np", coefs, coefs)[:, self._order]
        if len(self.widths) < len(self.codes):
            squares = np.add.reduceat(squares, self._starts, axis=1)
        return np.sqrt(squares)


class Descent:
    """The slopes ``coefs axes'`` of a batch of problems; the axes turn if there is a ``rank``."""

    def __init__(
        self, moments: Moments, terms: Terms, weights: Array, axes: Array, rank: int | None
    ) -> None:
        self._moments, self._terms, self._rank = moments, terms, rank
        self.weights, self.axes = weights, axes
        self._step = 1 / np.maximum(np.linalg.eigvalsh(moments.xx)[:, -1:, None], 1)
        self.coefs = np.zeros((*moments.xy.shape[:2], axes.shape[-1]))
        self.converged = np.ones(len(axes), bool)

    def solve(self, penalty: Array, rows: Array, tolerance: float) -> None:
        """Update some problems by accelerated proximal gradient steps, with restarts.

        With ``step`` one over the largest eigenvalue of ``xx`` (Beck and Teboulle 2009)::

            moved = ahead + step (xy V - xx ahead)
            coefs_g = moved_g max(1 - step penalty weight_g / |moved_g|, 0)
            ahead = coefs + age / (age + 3) change

        ``age`` returns to 0 when the ``change`` in ``coefs`` points uphill (O'Donoghue and Candes
        2015).
        """
        pending = rows
        coefs = ahead = self.coefs[rows]
        age = np.zeros((len(rows), 1, 1))
        for sweep in range(MAX_ITERATIONS // CHECK_EVERY):
            stop_if_abandoned()
            if not sweep or len(rows) > len(pending):
                rows = pending
                xx, xy, step = self._moments.xx[rows], self._moments.xy[rows], self._step[rows]
                threshold = penalty[rows, None] * self.weights[rows] * step[:, 0]
                allowed = tolerance * np.abs(xy).max(axis=(1, 2)) * step[:, 0, 0]
            target = xy if self._rank is None else xy @ self.axes[rows]
            for _ in range(CHECK_EVERY):
                moved = ahead + step * (target - xx @ ahead)
                shrink = np.maximum(
                    1 - threshold / np.maximum(self._terms.norms(moved), TINY_NORM), 0
                )
                moved *= shrink[:, self._terms.codes, None]
                slack, change = ahead - moved, moved - coefs
                age = (age + 1) * (np.einsum("npk,npk->n", slack, change) <= 0)[:, None, None]
                coefs, ahead = moved, moved + age / (age + MOMENTUM_LAG) * change
            error = np.abs(slack).max(axis=(1, 2))
            if self._rank is not None:
                error = np.maximum(error, step[:, 0, 0] * self._turn(rows, xy, coefs, target))
            self.coefs[rows] = coefs
            going = error > allowed
            if not going.any():
                return
            pending, coefs, ahead, age = rows[going], coefs[going], ahead[going], age[going]
        self.converged[pending] = False

    def _turn(self, rows: Array, xy: Array, coefs: Array, target: Array) -> Array:
        """Solve for ``V``, and return how far that moves the gradient.

        This is a Procrustes problem: ``V = left right``, from the singular value decomposition
        ``xy' coefs = left D right`` (Schoenemann 1966).
        """
        cross = transposed(xy) @ coefs
        # The trace of the old axes keeps those in place that the coefficients do not determine.
        inertia = INERTIA * np.abs(cross).max(axis=(1, 2), keepdims=True) + TINY
        left, _, right = np.linalg.svd(cross + inertia * self.axes[rows], full_matrices=False)
        self.axes[rows] = left @ right
        return np.abs(xy @ self.axes[rows] - target).max(axis=(1, 2))


class WorkingSets:
    """The same for very many columns, of which only a few are ever iterated on.

    A term may stay at zero while its gradient is within ``penalty * weight``. Those that break
    that rule join the working set, until none does (Osborne, Presnell and Turlach 2000).
    """

    def __init__(
        self, moments: Wide, terms: Terms, weights: Array, axes: Array, rank: int | None
    ) -> None:
        self._moments, self._terms, self._rank = moments, terms, rank
        self.weights, self.axes = weights, axes
        self.coefs = np.zeros((*moments.xy.shape[:2], axes.shape[-1]))
        self.converged = np.ones(len(axes), bool)

    def solve(self, penalty: Array, rows: Array, tolerance: float) -> None:
        """Update some problems, one at a time."""
        for row in rows[:, None]:
            own, codes = self._moments.take(row), self._terms.codes
            working, solved = self._terms.norms(self.coefs[row])[0] > 0, False
            while True:
                resid = own.y @ self.axes[row] - own.x @ self.coefs[row]
                pull = self._terms.norms(transposed(own.x) @ resid)[0] / self.weights[row[0]]
                joining = np.flatnonzero((pull > penalty[row]) & ~working)
                if not len(joining) and (solved or not working.any()):
                    break
                working[joining[np.argsort(-pull[joining])[: NEWCOMERS + working.sum()]]] = True
                columns, solved = np.flatnonzero(working[codes]), True
                terms = Terms(np.unique(codes[columns], return_inverse=True)[1])
                weights, moments = self.weights[row][:, working], own.of_columns(columns[None])
                inner = Descent(moments, terms, weights, self.axes[row], self._rank)
                inner.coefs = self.coefs[row][:, columns]
                inner.solve(penalty[row], np.arange(1), tolerance)
                self.coefs[row[0], columns], self.axes[row] = inner.coefs[0], inner.axes
                self.converged[row] &= inner.converged
