"""The criteria and tests by which estimators choose among their candidates."""

import numpy as np
from scipy.special import fdtrc, gammaln

from ..._typing import Array

# Scores within this share of the best count as tied. Rounding leaves 2e-16 per operation, so
# this allows for some thousands of them.
TIE_TOLERANCE = 1e-12


def information_criteria(loglik: Array, n_params: Array | float, n: int) -> dict[str, Array]:
    """Return the columns ``loglik``, ``aic`` (Akaike 1974) and ``bic`` (Schwarz 1978).

    ``aic = -2 loglik + 2 n_params`` and ``bic = -2 loglik + log(n) n_params``. Each has the shape
    of ``loglik``, which is (B, C) for C candidates, and ``n_params`` broadcasts against it.
    """
    return {
        "loglik": loglik,
        "aic": -2 * loglik + 2 * n_params,
        "bic": -2 * loglik + np.log(n) * n_params,
    }


def search_cost(chosen: Array, terms: int, n: int) -> Array:
    """Return the extended BIC's charge for the number of subsets (Chen and Chen 2008).

    It is ``2 gamma log binomial(terms, chosen)``. Their criterion is consistent for ``gamma`` above
    ``1 - log n / (2 log terms)``. That bound is used, and is zero up to ``sqrt(n)`` terms.
    The result has the shape of ``chosen``, which counts the terms of each candidate.
    """
    gamma = max(1 - np.log(n) / (2 * np.log(max(terms, 2))), 0)
    return 2 * gamma * (gammaln(terms + 1) - gammaln(chosen + 1) - gammaln(terms - chosen + 1))


def summed_squares_test(effects: Array, residual: Array, df: int) -> Array:
    """Return p-values (B,) of effects (B, K, P) of orthonormal covariates; K may exceed ``df``.

    Their summed squares over those of the residuals is F, with both degrees of freedom times
    ``tr(S)^2 / tr(S^2)`` for the ``residual`` covariance S (B, K, K) (Box 1954).
    """
    total, p = np.einsum("bkk->b", residual), effects.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        dimensions = total**2 / (residual**2).sum(axis=(1, 2))
        ratio = (effects**2).sum(axis=(1, 2)) / p / (total / df)
        return np.nan_to_num(fdtrc(p * dimensions, df * dimensions, ratio), nan=1)


def fixed_params(k: int) -> int:
    """Count the ``k`` intercepts and ``k (k + 1) / 2`` residual covariances of ``k`` responses."""
    return k + k * (k + 1) // 2


def first_minimum(scores: Array) -> Array:
    """Return the index (...) of the first lowest of ``scores`` (..., C), up to rounding.

    NaN counts as the worst score.
    """
    scores = np.where(np.isnan(scores), np.inf, scores)
    best = scores.min(axis=-1, keepdims=True)
    return (scores <= best + TIE_TOLERANCE * np.abs(best)).argmax(axis=-1)
