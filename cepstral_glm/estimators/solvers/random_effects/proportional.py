"""A random vector per group, where there are too many responses for unstructured covariances."""

import numpy as np

from ...._typing import Array
from .grouped import decorrelated
from .reml import VarianceComponents, fit_components, group_means, within_groups

# Directions that no residual reaches get this share of the mean variance, which keeps the
# covariance regular and changes no standard error in its first five digits.
VARIANCE_FLOOR = 1e-6
# Each fold costs one decomposition, and with this many it lacks only a twentieth of the groups.
# Chosen by judgement.
FOLDS = 20


def fit_partly_proportional(x: Array, y: Array, groups: Array, count: int) -> VarianceComponents:
    """Fit ``count`` principal ``axes`` of the residuals by REML, and the rest by moments.

    The design ``x`` is (N, p), ``y`` is (N, K), and ``groups`` (N,) holds codes from 0.

    The two parts are independent, and in the rest ``between = ratio within``. With ``inside`` its
    residuals within groups, ``q`` the orthonormal design and ``Z`` the groups' indicators,
    ``ratio`` solves the trace of Henderson's (1953) third method::

        within = inside' inside / df_within
        |held_out|^2 = tr(within) (N - p + ratio (N - |Z'q|^2))

    The axes overfit the groups they came from, so ``held_out`` is what each group's
    residuals leave outside the axes of the others.
    """
    n, p = x.shape
    k = y.shape[1]
    sizes = np.bincount(groups)[:, None]
    q = np.linalg.qr(x)[0]
    residuals = y - q @ (q.T @ y)
    axes = _principal_axes(residuals, count)
    leading = fit_components(x, y @ axes.T, groups)
    rest = y - y @ axes.T @ axes

    inside, df_within = within_groups(q, rest, groups)
    floor = VARIANCE_FLOOR * np.trace(leading.within) / k
    within = inside.T @ inside / df_within + floor * (np.eye(k) - axes.T @ axes)
    excess = _held_out_squares(residuals, groups, count) / np.trace(within) - (n - p)
    ratio = max(excess, 0) / (n - ((sizes * group_means(q, groups)) ** 2).sum())
    x, rest = (
        decorrelated(rows, np.ones((n, 1)), groups, np.atleast_2d(ratio)) for rows in (x, rest)
    )
    q, r = np.linalg.qr(x)
    return VarianceComponents(
        coefs=leading.coefs @ axes + np.linalg.solve(r, q.T @ rest),
        within=axes.T @ leading.within @ axes + within,
        between=axes.T @ leading.between @ axes + ratio * within,
        loglik=np.nan,
        converged=leading.converged,
    )


def _principal_axes(residuals: Array, count: int) -> Array:
    """Return the leading right singular vectors (count, K) of ``residuals`` (N, K)."""
    _, _, axes = np.linalg.svd(residuals, full_matrices=False)
    return axes[:count]


def _held_out_squares(residuals: Array, groups: Array, count: int) -> float:
    """Return ``sum_g |residuals_g|^2 - |residuals_g axes'|^2``, with axes from other groups.

    ``residuals`` is (N, K), ``groups`` (N,), and there are ``count`` axes.
    """
    squares = np.bincount(groups, (residuals**2).sum(axis=1))
    # Groups are dealt to folds by rank, so that the order of the rows does not matter.
    group_ranks = np.argsort(np.argsort(squares))
    fold_of_row = (group_ranks % FOLDS)[groups]
    explained = 0.0
    for fold in np.unique(fold_of_row):
        axes = _principal_axes(residuals[fold_of_row != fold], count)
        explained += ((residuals[fold_of_row == fold] @ axes.T) ** 2).sum()
    return float(squares.sum() - explained)
