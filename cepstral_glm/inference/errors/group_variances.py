"""How much the groups' variances differ, judged along the whole curve.

Satterthwaite's degrees of freedom need a working model of the variances. At one point a group has
one residual, which says nearly nothing; a whole curve says enough.
"""

import numpy as np

from ..._typing import Array
from ...basis.axes import Basis
from .least_squares import LeastSquares

# Points at which the curves are looked at. More add little, since neighbours are correlated.
PROBES = 64
# A fitted variance is at least this share of the mean, since a regression can go below zero.
LEAST_SHARE = 0.05


def probed(resid: Array, basis: Basis) -> Array:
    """Evaluate residual coefficients (N, K) at points all over the domain: (N, PROBES)."""
    factors = basis.dense().factors
    # The golden ratio spreads the points over every axis without falling into step with any.
    places = (np.arange(PROBES) + 0.5) * ((1 + 5**0.5) / 2) ** np.arange(len(factors))[:, None]
    values = factors[-1][(places[0] * len(factors[-1]) / PROBES).astype(int)]
    for factor, place in zip(factors[-2::-1], places[1:], strict=True):
        outer = factor[(place % 1 * len(factor)).astype(int)]
        values = (outer[:, :, None] * values[:, None]).reshape(PROBES, -1)
    return resid @ values.T


def relative_variances(fit: LeastSquares, curves: Array, groups: Array | None) -> Array:
    """Return the variance (N,) of each row's group over the mean variance, from curves (N, points).

    With z the curves standardised at each point, a group's size is its mean ``z^2``. The sizes
    vary by chance as well, so they are shrunk until their variance is that of the true ones. For
    n normal values that is ``mean(z^4) (n + 2) / 3n - 1``, which is zero under equal variances.
    """
    free = fit.leverage < 1 - 1e-9  # the other rows are fitted exactly, and have no residual
    squares = fit.unshrunk(curves, groups)[free] ** 2
    level = squares.mean(axis=0)
    result = np.ones(len(free))
    if not level.any():
        return result
    squares = squares[:, level > 0] / level[level > 0]
    sizes, n = squares.mean(axis=1), len(squares)
    if groups is not None:
        codes = groups[free]
        sizes = np.bincount(codes, sizes)[codes] / np.bincount(codes)[codes]
    true_variance = (squares**2).mean() * (n + 2) / (3 * n) - 1
    if true_variance > 0:
        shrinkage = np.sqrt(true_variance / max(sizes.var(), true_variance))
        result[free] += shrinkage * (sizes - 1)
    return np.maximum(result, 1e-9)  # they are divided by


def variances_along(fit: LeastSquares, directions: Array, curves: Array) -> Array:
    """Return the rows' relative variances (N,), as far as a term's ``directions`` (N, q) tell them.

    The size of each residual curve is regressed on the directions and on their sum of squares. So
    the levels of a factor each get their own variance, and no row's rests on itself alone.
    """
    squares = fit.unshrunk(curves, fit.groups) ** 2
    level = squares.mean(axis=0)
    sizes = (squares[:, level > 0] / level[level > 0]).mean(axis=1)
    design = np.column_stack([np.ones(len(sizes)), directions, (directions**2).sum(axis=1)])
    return np.maximum(design @ np.linalg.lstsq(design, sizes, rcond=1e-8)[0], LEAST_SHARE)
