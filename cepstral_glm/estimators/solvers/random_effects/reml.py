"""Restricted maximum likelihood for a random vector per group.

One change of basis ``T`` makes the within-group covariance the identity and the between-group
covariance ``diag(lambda)``. In that basis the model falls apart into K random-intercept models,
and each depends on the data only through a cross-product per group size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._typing import Array
from ..moments import is_regular

# Tight enough that L-BFGS runs until the gradient vanishes or rounding stops it.
LBFGS_OPTIONS = {"maxiter": 3000, "maxcor": 20, "ftol": 1e-15, "gtol": 1e-6}
# At unit curvature, a gradient g leaves about g^2 / 2 of deviance to gain: 5e-5 per parameter.
# Chosen by judgement.
CONVERGED_GRADIENT = 1e-2
# A Cholesky factor has no gradient at zero, so lambda starts at no less than this share of the
# noise in a group's mean. A higher start is further from that trap, and from a true zero.
# Chosen by judgement.
LEAST_START_SHARE = 0.25
# Singular values of the orthonormal design within groups lie in [0, 1]; below this, it is rounding.
ZERO_SINGULAR_VALUE = 1e-7
# Keeps a trial within-group covariance, which starts as the identity, positive definite.
JITTER = 1e-12
# Copies in single precision leave under 1e-12 of a response's variance within groups.
ROUNDING_SHARE = 1e-10
REPEATS = (
    "The mixed model needs more distinct recordings of each person, and some repeat. Keep one "
    "row for each recording. If that leaves one recording for each person, leave out the groups."
)


@dataclass(frozen=True)
class Strata:
    """Cross-products within groups (``sizes[0] = 0``), and of the means of each size of group.

    ``products`` (S, m, m) has ``counts`` (S,) degrees of freedom, and its rows have the variance
    ``1 + lambda * sizes``.
    """

    sizes: Array
    counts: Array
    products: Array

    @classmethod
    def of(cls, data: Array, groups: Array) -> "Strata":
        """Reduce data (N, m) with group codes from 0."""
        sizes, means = np.bincount(groups), group_means(data, groups)
        distinct, counts = np.unique(sizes, return_counts=True)
        parts = [data - means[groups], *(np.sqrt(s) * means[sizes == s] for s in distinct)]
        products = np.array([part.T @ part for part in parts])
        return cls(np.r_[0, distinct], np.r_[len(data) - len(sizes), counts], products)

    def weights(self, ratios: Array) -> Array:
        """Return the inverse variances ``1 / (1 + lambda sizes)`` (K, S); ``ratios`` is lambda."""
        return 1 / (1 + ratios[:, None] * self.sizes)

    def combined(self, weights: Array, p: int) -> Array:
        """Sum the first ``p`` rows of the products (K, p, m) with weights (K, S)."""
        return np.tensordot(weights, self.products[:, :p], 1)


@dataclass(frozen=True)
class VarianceComponents:
    """A REML fit: ``coefs`` (p, K), the two covariances (K, K), and the restricted ``loglik``."""

    coefs: Array
    within: Array
    between: Array
    loglik: float
    converged: bool


class _Deviance(NamedTuple):
    """-2 loglik up to a constant, its ``gradients`` (2, K, K), and the GLS ``coefs`` (p, K).

    The gradients are in the covariance within groups, and then in that between them.
    """

    value: float
    gradients: Array
    coefs: Array


def group_means(data: Array, groups: Array) -> Array:
    """Return the means (G, m) of ``data`` (N, m) in ``groups`` (N,), which are codes from 0."""
    sums = np.zeros((groups.max() + 1, data.shape[1]))
    np.add.at(sums, groups, data)
    return sums / np.bincount(groups)[:, None]


def canonical(within: Array, between: Array) -> tuple[Array, Array]:
    """Return ``lambda`` (K,) and ``T`` (K, K), which the code calls ``ratios`` and ``basis``.

    They solve ``T' within T = I`` and ``T' between T = diag(lambda)``: the canonical
    transformation (Meyer 1985).
    """
    ratios, basis = linalg.eigh(between, within, check_finite=False)
    return np.maximum(ratios, 0), basis


def fit_components(x: Array, y: Array, groups: Array) -> VarianceComponents:
    """Maximise the restricted likelihood over Cholesky factors of both covariances.

    The design ``x`` is (N, p), ``y`` is (N, K), and ``groups`` (N,) holds codes from 0.
    Each covariance is ``root root'``, which keeps it positive semidefinite (Lindstrom and Bates
    1988). The deviance's gradient in a ``root`` is ``2 gradient root``.
    """
    from scipy.optimize import minimize

    n, p = x.shape
    k, n_groups = y.shape[1], groups.max() + 1
    q, r = np.linalg.qr(x)
    ols = q.T @ y
    residuals = y - q @ ols
    ratios, basis = _moment_estimates(q, residuals, groups)
    strata = Strata.of(np.hstack([q, residuals @ basis]), groups)

    # The parameters are the lower triangles of the two factors, within and then between, as
    # departures from the start. In these units each has a curvature near one, which L-BFGS needs.
    rows, columns = np.tril_indices(k)
    noise = n_groups / n  # the variance of a group's mean error, as that within is 1
    within_units = np.sqrt(np.full(k, 0.5 / (n - n_groups)))
    between_units = np.sqrt((ratios + noise) / (2 * n_groups))
    units = np.array([within_units, between_units])[:, rows]
    between_start = np.diag(np.sqrt(np.maximum(ratios, noise * LEAST_START_SHARE)))
    start = np.array([np.eye(k), between_start])[:, rows, columns]

    def factors(point: Array) -> Array:
        result = np.zeros((2, k, k))
        result[:, rows, columns] = start + point.reshape(2, -1) * units
        return result

    def criterion(point: Array) -> tuple[float, Array]:
        roots = factors(point)
        trial = _deviance(strata, p, *(roots @ roots.swapaxes(1, 2)))
        return trial.value, (2 * (trial.gradients @ roots)[:, rows, columns] * units).ravel()

    optimum = minimize(
        criterion, np.zeros(start.size), jac=True, method="L-BFGS-B", options=LBFGS_OPTIONS
    )
    roots = factors(optimum.x)
    covariances = roots @ roots.swapaxes(1, 2)
    best = _deviance(strata, p, *covariances)
    # Add the normal constant, and undo the changes of basis in y and in x.
    back = np.linalg.inv(basis)
    deviance = best.value + (n - p) * (k * np.log(2 * np.pi) + 2 * np.linalg.slogdet(back)[1])
    deviance += 2 * k * np.log(np.abs(np.diag(r))).sum()
    within, between = back.T @ covariances @ back
    coefs = np.linalg.solve(r, ols + best.coefs @ back)
    converged = bool(np.abs(optimum.jac).max() < CONVERGED_GRADIENT)
    return VarianceComponents(coefs, within, between, -deviance / 2, converged)


def within_groups(q: Array, y: Array, groups: Array) -> tuple[Array, int]:
    """Return the residuals (N, K) of ``y`` on the groups and a design, and their df.

    The design ``q`` (N, p) is orthonormal. Each of the G groups takes a degree of freedom, and so
    does each direction of the design that varies within groups.
    """
    n, n_groups = len(y), groups.max() + 1
    left, singular_values, _ = np.linalg.svd(
        q - group_means(q, groups)[groups], full_matrices=False
    )
    varying = left[:, singular_values > ZERO_SINGULAR_VALUE]
    df_within = n - n_groups - varying.shape[1]
    if df_within < 1:
        raise ValueError(
            f"The mixed model needs degrees of freedom within people, but {n} recordings of "
            f"{n_groups} people leave none. Use fit('ols')."
        )
    if n_groups <= q.shape[1] - varying.shape[1]:
        raise ValueError(
            f"The terms that are constant within people tell all {n_groups} people apart, which "
            "leaves nothing for a random curve. Remove such terms from the formula."
        )
    inside = y - group_means(y, groups)[groups]
    return inside - varying @ (varying.T @ inside), df_within


def _moment_estimates(q: Array, residuals: Array, groups: Array) -> tuple[Array, Array]:
    """Return rough ``lambda`` (K,) and ``T`` (K, K), largest first, from ``residuals`` (N, K).

    The means of G groups of equal size have the covariance ``between + within G / N``, so
    ``lambda`` is their canonical variance less ``G / N``.
    """
    n, n_groups = len(residuals), groups.max() + 1
    means = group_means(residuals, groups)
    inside, df_within = within_groups(q, residuals, groups)
    # Rounding errors alone can have a regular correlation matrix, so their size is checked too.
    vanishes = (inside**2).sum(axis=0) <= ROUNDING_SHARE * (residuals**2).sum(axis=0)
    if vanishes.any() or not is_regular(inside.T @ inside):
        raise ValueError(REPEATS)
    ratios, basis = canonical(inside.T @ inside / df_within, means.T @ means / (n_groups - 1))
    return np.maximum(ratios[::-1] - n_groups / n, 0), basis[:, ::-1]


def _deviance(strata: Strata, p: int, within: Array, between: Array) -> _Deviance:
    """Evaluate two covariances (K, K), on ``strata`` of ``p`` design columns and K responses.

    The restricted likelihood (Patterson and Thompson 1971) is a sum over canonical responses ``k``
    and strata ``s``. With ``xx_s`` the covariates' block of a stratum's products, and
    ``squares_s`` its cross-product of GLS residuals in the basis ``T``::

        value = -2 (N - p) log |det T| + sum_k log det(sum_s weights_ks xx_s)
                + sum_ks (weights_ks squares_skk - counts_s log weights_ks)
    """
    ratios, basis = canonical(within + JITTER * np.eye(len(within)), between)
    weights = strata.weights(ratios)
    rows = strata.combined(weights, p)
    inverse = np.linalg.inv(rows[..., :p])
    coefs = np.einsum("kab,kb->ak", inverse, np.einsum("kam,mk->ka", rows[..., p:], basis))
    contrast = np.vstack([-coefs, basis])
    squares = contrast.T @ strata.products @ contrast
    value = (
        -2 * (strata.counts.sum() - p) * np.linalg.slogdet(basis)[1]
        - (np.log(weights) @ strata.counts).sum()
        - np.linalg.slogdet(inverse)[1].sum()
        + np.einsum("ks,skk->", weights, squares)
    )
    leverage = np.einsum("kab,sab->ks", inverse, strata.products[:, :p, :p])
    by_stratum = -squares * weights.T[:, :, None] * weights.T[:, None, :]
    diagonal = np.arange(len(ratios))
    by_stratum[:, diagonal, diagonal] += (weights * (strata.counts - weights * leverage)).T
    gradients = np.array([by_stratum.sum(axis=0), np.tensordot(strata.sizes, by_stratum, 1)])
    return _Deviance(float(value), basis @ gradients @ basis.T, coefs @ np.linalg.inv(basis))


def predicted_groups(residuals: Array, groups: Array, within: Array, between: Array) -> Array:
    """Return the best linear predictor (G, K) of each group's random vector.

    It shrinks the mean residual of a group in the canonical basis (Henderson 1975)::

        u = mean T diag(signal / (1 + signal)) T^-1,    signal = size lambda
    """
    ratios, basis = canonical(within, between)
    signal = np.bincount(groups)[:, None] * ratios
    return (group_means(residuals, groups) @ basis * signal / (1 + signal)) @ np.linalg.inv(basis)
