"""The iterations of the group lasso, on covariates that are orthonormal within each term."""

import numpy as np

from ...._parallel import stop_if_abandoned
from ...._typing import Array
from ..moments import Moments, transposed
from ..wide import Wide

# A backstop, after which a fit is reported as not converged.
MAX_ITERATIONS = 50_000
# Steps that share the cost of one test of convergence and one update of the axes V. More
# would save checks, and run further past convergence.
STEPS_PER_CHECK = 5
# The relative weight of the old axes in V's update: above rounding, and far below the data's.
OLD_AXES_WEIGHT = 1e-9
# These stand in for a zero, and are large enough that dividing by them does not overflow.
TINY, TINY_NORM = 1e-100, 1e-150
# Momentum is age / (age + 3), the usual (j - 1) / (j + 2) at step j (Su, Boyd and Candes 2016).
MOMENTUM_LAG = 3
# Terms that join a working set at once, besides as many as it has: the worst violators. More
# would take fewer rounds, each on a larger set.
TERMS_ADDED_AT_ONCE = 10


class TermCodes:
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
    """The slopes ``coefs axes'`` of a batch of problems; the axes V move if there is a ``rank``.

    ``coefs`` is (B, P, r) and ``axes`` (B, K, r), where r is the rank, or K without one. The
    ``weights`` (B, terms) multiply the penalty, and ``converged`` (B,) covers all solves so far.
    """

    def __init__(
        self, moments: Moments, terms: TermCodes, weights: Array, axes: Array, rank: int | None
    ) -> None:
        self._moments, self._terms, self._rank = moments, terms, rank
        self.weights, self.axes = weights, axes
        self._step = 1 / np.maximum(np.linalg.eigvalsh(moments.xx)[:, -1:, None], 1)
        self.coefs = np.zeros((*moments.xy.shape[:2], axes.shape[-1]))
        self.converged = np.ones(len(axes), bool)

    def solve(self, penalty: Array, rows: Array, tolerance: float) -> None:
        """Update some problems by accelerated proximal gradient steps, with restarts.

        ``rows`` indexes the problems to update, and ``penalty`` (B,) has a value for every problem.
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
        for sweep in range(MAX_ITERATIONS // STEPS_PER_CHECK):
            stop_if_abandoned()
            if sweep == 0 or len(rows) > len(pending):  # drop the problems that have converged
                rows = pending
                xx, xy, step = self._moments.xx[rows], self._moments.xy[rows], self._step[rows]
                threshold = penalty[rows, None] * self.weights[rows] * step[:, 0]
                allowed = tolerance * np.abs(xy).max(axis=(1, 2)) * step[:, 0, 0]
            target = xy if self._rank is None else xy @ self.axes[rows]
            for _ in range(STEPS_PER_CHECK):
                moved = ahead + step * (target - xx @ ahead)
                norms = np.maximum(self._terms.norms(moved), TINY_NORM)
                shrink = np.maximum(1 - threshold / norms, 0)
                moved *= shrink[:, self._terms.codes, None]
                proximal_gap, change = ahead - moved, moved - coefs
                downhill = np.einsum("npk,npk->n", proximal_gap, change) <= 0
                age = np.where(downhill[:, None, None], age + 1, 0.0)
                coefs, ahead = moved, moved + age / (age + MOMENTUM_LAG) * change
            error = np.abs(proximal_gap).max(axis=(1, 2))
            if self._rank is not None:
                gradient_change = self._update_axes(rows, xy, coefs, target)
                error = np.maximum(error, step[:, 0, 0] * gradient_change)
            self.coefs[rows] = coefs
            unconverged = error > allowed
            if not unconverged.any():
                return
            pending = rows[unconverged]
            coefs, ahead, age = coefs[unconverged], ahead[unconverged], age[unconverged]
        self.converged[pending] = False

    def _update_axes(self, rows: Array, xy: Array, coefs: Array, target: Array) -> Array:
        """Solve for ``V``, and return how far that moves the gradient of each of the ``rows``.

        ``xy`` is (rows, P, K); ``coefs`` and ``target = xy V``, at the old V, are (rows, P, r).
        This is a Procrustes problem: ``V = left right``, from the singular value decomposition
        ``xy' coefs = left D right`` (Schoenemann 1966).
        """
        cross = transposed(xy) @ coefs
        # A little of the old axes keeps in place those that the coefficients do not determine.
        inertia = OLD_AXES_WEIGHT * np.abs(cross).max(axis=(1, 2), keepdims=True) + TINY
        left, _, right = np.linalg.svd(cross + inertia * self.axes[rows], full_matrices=False)
        self.axes[rows] = left @ right
        return np.abs(xy @ self.axes[rows] - target).max(axis=(1, 2))


class WorkingSets:
    """As ``Descent``, for very many columns, of which only a few are ever iterated on.

    A term may stay at zero while its gradient is within ``penalty * weight``. Those that break
    that rule join the working set, until none does (Osborne, Presnell and Turlach 2000).
    """

    def __init__(
        self, moments: Wide, terms: TermCodes, weights: Array, axes: Array, rank: int | None
    ) -> None:
        self._moments, self._terms, self._rank = moments, terms, rank
        self.weights, self.axes = weights, axes
        self.coefs = np.zeros((*moments.xy.shape[:2], axes.shape[-1]))
        self.converged = np.ones(len(axes), bool)

    def solve(self, penalty: Array, rows: Array, tolerance: float) -> None:
        """Update some problems, one at a time."""
        for row in rows[:, None]:  # an index of length 1 keeps the batch axis
            self._solve_one(penalty[row], row, tolerance)

    def _solve_one(self, penalty: Array, row: Array, tolerance: float) -> None:
        """Grow the working set of problem ``row`` (1,) until it is optimal at ``penalty`` (1,).

        The loss is ``|Y V - X A|^2 / 2 + penalty sum_g weight_g |A_g|``, with A the ``coefs`` and
        V the response ``axes``. A term outside the set must join it if its gradient's norm exceeds
        ``penalty weight_g``. ``coefs``, ``axes`` and ``converged`` are updated in place.
        """
        problem = self._moments.take(row)
        working = self._terms.norms(self.coefs[row])[0] > 0
        solved = False
        while True:
            residuals = problem.y @ self.axes[row] - problem.x @ self.coefs[row]
            gradient_norms = self._terms.norms(transposed(problem.x) @ residuals)[0]
            entry_penalty = gradient_norms / self.weights[row[0]]
            violators = np.flatnonzero((entry_penalty > penalty) & ~working)
            if len(violators) == 0 and (solved or not working.any()):
                return
            worst_first = violators[np.argsort(-entry_penalty[violators])]
            working[worst_first[: TERMS_ADDED_AT_ONCE + working.sum()]] = True

            columns = np.flatnonzero(working[self._terms.codes])
            _, codes = np.unique(self._terms.codes[columns], return_inverse=True)
            moments, weights = problem.of_columns(columns[None]), self.weights[row][:, working]
            descent = Descent(moments, TermCodes(codes), weights, self.axes[row], self._rank)
            descent.coefs = self.coefs[row][:, columns]
            descent.solve(penalty, np.arange(1), tolerance)
            self.coefs[row[0], columns], self.axes[row] = descent.coefs[0], descent.axes
            self.converged[row] &= descent.converged
            solved = True
