"""Repeated cross-validation, with all folds fitted as one batch."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._checks import check_integer
from ..._typing import Array, Seed
from ..protocol import Problem
from .moments import Moments
from .wide import Wide

# Bounds memory: a batch of folds has this many covariances, 16 MiB of doubles.
BATCH_ENTRIES = 2**21
# More than this is taken for a slip: every repeat refits the whole path in every fold.
MAX_REPEATS = 10_000
# With fewer subjects or groups a training set has only one, and nothing to compare it with.
FEWEST_CV_UNITS = 3
# A training variance below this share of the total is what rounding leaves of a subtraction.
CONSTANT_VARIANCE_SHARE = 1e-10


@dataclass(frozen=True, kw_only=True)
class CrossValidated:
    """The options of every estimator that can choose by cross-validation."""

    folds: int = 5
    repeats: int = 10
    seed: Seed = 0
    batched = True

    def __post_init__(self) -> None:
        check_integer("folds", self.folds, 2)
        check_integer("repeats", self.repeats, 1, MAX_REPEATS)
        if isinstance(self.seed, np.random.Generator) or self.seed is None:
            # One number stands for the folds, so that a fit can be repeated and saved.
            drawn = int(np.random.default_rng(self.seed).integers(2**63))
            object.__setattr__(self, "seed", drawn)
        check_integer("seed", self.seed, 0)

    def _cv_error(self, problem: Problem, path: Callable[[Moments], Iterable[Array]]) -> Array:
        """Return each candidate's squared error (C,) per held-out subject; groups stay together.

        ``path`` yields each candidate's slopes (folds, P, K) for a batch of training sets. With
        the intercept ``a`` and slopes ``B`` fitted without row ``i``'s fold (Stone 1974)::

            error = mean over repeats and rows i of |y_i - a - B' x_i|^2
        """
        p, held_out = problem.x.shape[1], self._held_out(problem)
        data = np.hstack([problem.x, problem.y])
        step = max(BATCH_ENTRIES // data.shape[1] ** 2, 1)
        error: Array = np.zeros(())
        for start in range(0, len(held_out), step):
            train, test = _train_and_test_moments(data, p, held_out[start : start + step])
            squares = (test.residual_covariance(slopes) for slopes in path(train))
            error = error + np.array([np.einsum("bkk->", products) for products in squares])
        return error / sum(map(len, held_out))

    def _cv_error_by_rows(self, problem: Problem, path: Callable[[Wide], Iterable[Array]]) -> Array:
        """Return the same errors a fold at a time, without the covariates' covariance."""
        held_out, error = self._held_out(problem), np.zeros(())
        for test in held_out:
            train = np.delete(np.arange(len(problem.y)), test)
            # Shifting by a training row first makes a column that is constant there exactly so.
            x, y = problem.x - problem.x[train[0]], problem.y - problem.y[train[0]]
            x, y = x - x[train].mean(axis=0), y - y[train].mean(axis=0)
            candidates = path(Wide.of(x[train], y[train]))
            squares = [((y[test] - x[test] @ slopes) ** 2).sum() for slopes in candidates]
            error = error + np.array(squares)
        return error / sum(map(len, held_out))

    def _held_out(self, problem: Problem) -> list[Array]:
        """Return the rows of each fold, in the order in which ``_cv_error`` fits them."""
        units = _unit_ranks(problem)
        count = units.max() + 1
        if count < FEWEST_CV_UNITS:
            raise ValueError(
                f"Cross-validation needs {FEWEST_CV_UNITS} recordings or people; there are {count}."
            )
        folds, rng = min(self.folds, count), np.random.default_rng(self.seed)
        held_out = []
        repeats = self.repeats if folds < count else 1  # leaving one out has only one split
        for _ in range(repeats):
            fold_of = (rng.permutation(count) % folds)[units]
            held_out += [np.flatnonzero(fold_of == fold) for fold in range(folds)]
        return held_out


def _unit_ranks(problem: Problem) -> Array:
    """Return a code (N,) for each row's subject or group, from 0.

    The codes are ranks of the data, so that the folds do not depend on the order of the rows.
    """
    # Sort by the first covariate, then the others, and break ties by the second coefficient.
    order = np.lexsort((*problem.y.T[1:2], *problem.x.T[::-1]))
    row_ranks = np.argsort(order)
    if problem.groups is None:
        return row_ranks
    _, first_rows, codes = np.unique(problem.groups[order], return_index=True, return_inverse=True)
    group_ranks = np.argsort(np.argsort(first_rows))
    return group_ranks[codes][row_ranks]


def _train_and_test_moments(data: Array, p: int, held_out: list[Array]) -> tuple[Moments, Moments]:
    """Return training covariances, and held-out sums of squares about the training means.

    ``data`` (N, P + K) holds ``p`` covariates and then the cepstra. Both results are batches with
    a problem per fold. A fold's ``n_test`` held-out rows have these ``sums`` and ``squares``::

        train = (total - squares) / n_train - means means'
        test = squares - sums means' - means sums' + n_test means means'
    """
    total = data.T @ data
    n_test = np.array([len(rows) for rows in held_out])[:, None, None]
    squares = np.array([data[rows].T @ data[rows] for rows in held_out])
    sums = np.array([data[rows].sum(axis=0) for rows in held_out])[:, :, None]
    n_train = len(data) - n_test
    means = (data.sum(axis=0)[:, None] - sums) / n_train
    train = (total - squares) / n_train - means * means.swapaxes(1, 2)
    # A column that is constant in a training set must be exactly so, not rounding noise.
    least_variance = CONSTANT_VARIANCE_SHARE * np.diag(total) / len(data)
    varies = np.diagonal(train, axis1=1, axis2=2) > least_variance
    train *= varies[:, :, None] & varies[:, None, :]  # zero the rows and columns of constants
    cross = sums * means.swapaxes(1, 2)
    test = squares - cross - cross.swapaxes(1, 2) + n_test * means * means.swapaxes(1, 2)

    def as_moments(joint: Array) -> Moments:
        return Moments(joint[:, :p, :p], joint[:, :p, p:], joint[:, p:, p:], int(n_train.min()))

    return as_moments(train), as_moments(test)
