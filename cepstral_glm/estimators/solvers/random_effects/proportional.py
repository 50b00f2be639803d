"""A random vector per group, where there are too many responses for unstructured covariances."""

import numpy as np

from ...._typing import Array
from .reml import Components, decorrelated, fit_components, group_means, within_groups

# Directions that no residual reaches get this share of the mean variance, which keeps the
# covariance regular and changes no standard error in its first five digits.
FLOOR = 1e-6
# Each fold costs one decomposition, and with this many it lacks only a twentieth of the groups.
FOLDS = 20


def fit_partly_proportional(x: Array, y: Array, groups: Array, count: int) -> Components:
    """Fit ``count`` principal ``axes`` of the residuals by REML, and the rest by moments.

    The two parts are independent, and in the rest ``between = ratio within``. With ``inside`` its
    residuals within groups, ``q`` the orthonormal design and ``Z`` the groups' indicators,
    ``ratio`` solves the trace of Henderson's (1953) third method::

        within = inside' inside / df_within
        |held_out|^2 = tr(within) (N - p + ratio (N - |Z'q|^2))

    The axes absorb the very groups they were fitted to, so ``held_out`` is what each group's
    residuals leave outside the axes of the others.
    """
    (n, p), k, sizes = x.shape, y.shape[1], np.bincount(groups)[:, None]
    q = np.linalg.qr(x)[0]
    residuals = y - q @ (q.T @ y)
    axes = _axes(residuals, count)
    leading, rest = fit_components(x, y @ axes.T, groups), y - y @ axes.T @ axes

    inside, df_within = within_groups(q, rest, groups)
    floor = FLOOR * np.trace(leading.within) / k
    within = inside.T @ inside / df_within + floor * (np.eye(k) - axes.T @ axes)
    excess = _held_out(residuals, groups, count) / np.trace(within) - (n - p)
    ratio = max(excess, 0) / (n - ((sizes * group_means(q, groups)) ** 2).sum())
    x, rest = (decorrelated(one, groups, ratio) for one in (x, rest))
    q, r = np.linalg.qr(x)
    return Components(
        leading.coefs @ axes + np.linalg.solve(r, q.T @ rest),
        axes.T @ leading.within @ axes + within,
        axes.T @ leading.between @ axes + ratio * within,
        np.nan,
        leading.converged,
    )


def _axes(residuals: Array, count: int) -> Array:
    return np.linalg.svd(residuals, full_matrices=False)[2][:count]


def _held_out(residuals: Array, groups: Array, count: int) -> float:
    """Return ``sum_g |residuals_g|^2 - |residuals_g axes'|^2``, with axes from other groups."""
    squares = np.bincount(groups, (residuals**2).sum(axis=1))
    folds = (np.argsort(np.argsort(squares)) % FOLDS)[groups]  # whatever the order of the rows
    reached = (
        ((residuals[folds == fold] @ _axes(residuals[folds != fold], count).T) ** 2).sum()
        for fold in np.unique(folds)
    )
    return float(squares.sum() - sum(reached))
