"""How much the groups' variances differ, judged along the whole curve.

Satterthwaite's degrees of freedom need a working model of the variances. At one point a group has
one residual, which says nearly nothing; a whole curve says enough.
"""

import numpy as np

from ..._typing import Array
from ...basis.axes import Basis
from .least_squares import LeastSquares

# Both values were chosen by judgement.

# Points at which the curves are looked at. More add little, since neighbours are correlated.
PROBES = 64
# A fitted variance is at least this share of the mean, since a regression can go below zero.
LEAST_SHARE = 0.05


def probed(resid: Array, basis: Basis) -> Array:
    """Evaluate residuals (..., N, K) at points all over the domain: (..., N, PROBES)."""
    factors = basis.dense().factors
    # The golden ratio spreads the points over every axis without falling into step with any.
    places = (np.arange(PROBES) + 0.5) * ((1 + 5**0.5) / 2) ** np.arange(len(factors))[:, None]
    values = factors[-1][(places[0] * len(factors[-1]) / PROBES).astype(int)]
    for factor, place in zip(factors[-2::-1], places[1:], strict=True):
        outer = factor[(place % 1 * len(factor)).astype(int)]
        values = (outer[:, :, None] * values[:, None]).reshape(PROBES, -1)
    return resid @ values.T


def relative_variances(fit: LeastSquares, curves: Array, groups: Array | None) -> Array:
    """Return the variance (..., N) of each row's group over the mean, from ``curves``.

    With z the curves standardised at each point, a group's size is its mean ``z^2``. The sizes
    vary by chance as well, so they are shrunk until their variance is that of the true ones. For
    n normal values that is ``mean(z^4) (n + 2) / 3n - 1``, which is zero under equal variances.
    """
    free = fit.leverage < 1 - 1e-9  # the other rows are fitted exactly, and have no residual
    result = np.ones(curves.shape[:-1])
    if not free.any():
        return result
    squares, points = _standardised(fit.unshrunk(curves, groups)[..., free, :] ** 2)
    sizes, n = squares.sum(axis=-1) / points, free.sum()
    if groups is not None:
        sizes = _mean_of_own_group(sizes, groups[free])
    fourth_moment = np.einsum("...np,...np->...", squares, squares)[..., None] / (n * points)
    true_variance = np.maximum(fourth_moment * (n + 2) / (3 * n) - 1, 0)
    observed_variance = np.maximum(sizes.var(axis=-1, keepdims=True), true_variance)
    shrinkage = np.sqrt(true_variance / np.where(true_variance > 0, observed_variance, 1))
    result[..., free] += shrinkage * (sizes - 1)
    return np.maximum(result, 1e-9)  # they are divided by


def residual_sizes(fit: LeastSquares, curves: Array) -> Array:
    """Return the mean square (..., N) of curves (..., N, points), standardised at each point."""
    squares, points = _standardised(fit.unshrunk(curves, fit.groups) ** 2)
    return squares.sum(axis=-1) / points


def variances_along(directions: Array, sizes: Array) -> Array:
    """Return the rows' relative variances (..., N), as far as a term's ``directions`` (N, q) tell.

    The ``sizes`` (..., N) of the residual curves are regressed on the directions and on their sum
    of squares. So the levels of a factor each get their own variance, and no row's rests on itself
    alone.
    """
    design = np.column_stack([np.ones(len(directions)), directions, (directions**2).sum(axis=1)])
    return np.maximum((design @ np.linalg.lstsq(design, sizes.T, rcond=1e-8)[0]).T, LEAST_SHARE)


def _standardised(squares: Array) -> tuple[Array, Array]:
    """Divide ``squares`` (..., N, points) by their mean at each point, where that is not zero.

    Also return the number (..., 1) of such points, or 1 if there is none.
    """
    level = squares.mean(axis=-2, keepdims=True)
    return squares / np.where(level > 0, level, 1), np.maximum((level > 0).sum(axis=-1), 1)


def _mean_of_own_group(values: Array, groups: Array) -> Array:
    """Replace each of the ``values`` (..., N) by the mean of its group."""
    sums = np.array([np.bincount(groups, row) for row in values.reshape(-1, len(groups))])
    return (sums[:, groups] / np.bincount(groups)[groups]).reshape(values.shape)
