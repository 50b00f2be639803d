"""Critical values for the largest t statistic along a curve.

The chance that a smooth t process ever exceeds a high level is close to the expected number of
its excursions, which depends only on the degrees of freedom and on the ``length`` of the path
that the normalised process traces on the unit sphere. A length of zero gives Student's t.
"""

import numpy as np
from scipy import special

from .._typing import Array
from ..spectral.basis import cosine_basis

NORMAL_DF = 1e9


def dense_basis(k: int) -> Array:
    """Evaluate the basis on a grid fine enough to stand for the whole modelled range."""
    return cosine_basis(np.linspace(0, 0.5, max(257, 8 * k + 1)), k)


def path_length(matrices: Array) -> Array:
    """Return the length (m,) for curves whose coefficients have covariances (m, K, K)."""
    basis = dense_basis(matrices.shape[-1])
    mapped = basis @ matrices
    variance = (mapped * basis).sum(axis=-1)
    scale = np.sqrt(np.maximum(variance[:, 1:] * variance[:, :-1], 0))
    neighbours = (mapped[:, 1:] * basis[:-1]).sum(axis=-1)
    correlation = np.divide(neighbours, scale, out=np.ones_like(scale), where=scale > 0)
    return np.arccos(np.clip(correlation, -1, 1)).sum(axis=1)


def exceedance(level: Array, length: Array | float, df: Array | float) -> Array:
    """Return the expected excursions of ``|t|`` over a level; for length zero, the p-value."""
    crossings = (
        length / np.pi * np.exp(-(df - 1) / 2 * np.log1p(np.minimum(level, 1e100) ** 2 / df))
    )
    return 2 * special.stdtr(df, -level) + crossings


def critical_value(alpha: float, length: Array, df: Array) -> Array:
    """Return the level that ``|t|`` exceeds anywhere with probability ``alpha``."""
    low = -special.stdtrit(df, alpha / 2)
    if not np.any(length):
        return low
    high = np.full_like(low, 1e12)
    for _ in range(50):
        middle = np.sqrt(low * high)
        above = exceedance(middle, length, df) > alpha
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.where(high < 1e12, high, np.where(np.isnan(high + df), np.nan, np.inf))
