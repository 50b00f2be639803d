"""Restricted maximum likelihood for random slopes, with one pattern of covariance for K responses.

An unstructured covariance of q random curves would have ``(q K)^2 / 2`` parameters. So the
responses share the ``ratios`` (q, q) of the random effects' covariance to the variance within
groups. That only sets the weights of the rows: errors do not take it as true, and
``pointwise_variances`` lets it differ from one frequency to the next.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from .grouped import decorrelated, group_products, orthonormal
from .reml import CONVERGED_GRADIENT, LBFGS_OPTIONS, ZERO_SINGULAR_VALUE

# A variance within groups is kept above this share of the first guess at it, to be divided by.
LEAST_WITHIN_SHARE = 1e-6


@dataclass(frozen=True)
class SlopeFit:
    """A REML fit: ``coefs`` (p, K), the covariance ``within`` (K, K), and the ``ratios`` (q, q).

    ``loglik`` is the restricted log-likelihood of a single response, and NaN for several.
    """

    coefs: Array
    within: Array
    ratios: Array
    loglik: float
    converged: bool


class _Weighted(NamedTuple):
    """Products under ``P = V^-1 - V^-1 x (x' V^-1 x)^-1 x' V^-1``, which removes the fixed part.

    ``z_g' P z_h`` is ``own_g`` (G, q, q) if g is h, less ``fixed_g fixed_h'`` (G, q, p).
    ``scores`` (G, q, K) are ``z_g' P y``, ``squares`` is the trace of ``y' P y``, and ``logdet``
    is ``log det V + log det x' V^-1 x``.
    """

    own: Array
    fixed: Array
    scores: Array
    squares: float
    logdet: float

    @property
    def diagonal_sum(self) -> Array:
        """The sum (q, q) of ``z_g' P z_g`` over groups."""
        return (self.own - self.fixed @ self.fixed.swapaxes(1, 2)).sum(axis=0)

    @property
    def score_squares(self) -> Array:
        """The scores' sum of squares (q, q), over groups and responses."""
        return np.einsum("gak,gbk->ab", self.scores, self.scores)


@dataclass(frozen=True)
class _Products:
    """All that the likelihood needs of orthonormal ``x`` and ``z``, and OLS residuals ``y``.

    ``zz``, ``zx`` and ``zy`` are by group, ``yy`` is the sum of squares, and ``df`` is N - p.
    """

    zz: Array
    zx: Array
    zy: Array
    yy: float
    df: int

    @classmethod
    def of(cls, x: Array, unit_z: Array, y: Array, groups: Array) -> "_Products":
        q = np.linalg.qr(x)[0]
        resid = y - q @ (q.T @ y)
        zz, zx, zy = (group_products(unit_z, right, groups) for right in (unit_z, q, resid))
        return cls(zz, zx, zy, float(np.vdot(resid, resid)), len(x) - x.shape[1])

    def weighted(self, ratios: Array) -> _Weighted:
        """Apply Woodbury's identity, ``V^-1 = I - z ratios (I + z'z ratios)^-1 z'``."""
        inflation = np.eye(len(ratios)) + self.zz @ ratios
        deflation = np.linalg.inv(inflation)
        zx, zy = deflation @ self.zx, deflation @ self.zy
        xx = np.eye(zx.shape[2]) - np.tensordot(self.zx, ratios @ zx, ((0, 1), (0, 1)))
        xy = -np.tensordot(self.zx, ratios @ zy, ((0, 1), (0, 1)))
        whiten = np.linalg.inv(np.linalg.cholesky(xx))
        fixed, explained = zx @ whiten.T, whiten @ xy
        squares = self.yy - np.vdot(self.zy, ratios @ zy) - np.vdot(explained, explained)
        logdet = np.linalg.slogdet(inflation)[1].sum() - 2 * np.log(np.diag(whiten)).sum()
        return _Weighted(deflation @ self.zz, fixed, zy - fixed @ explained, squares, logdet)


def fit_slopes(x: Array, z: Array, y: Array, groups: Array) -> SlopeFit:
    """Maximise the restricted likelihood over a Cholesky factor of the ratios.

    The design ``x`` is (N, p), ``z`` is (N, q) and ``y`` (N, K). With the variance profiled out,
    the deviance per response is ``logdet + df log(squares)`` (Lindstrom and Bates 1988).
    """
    from scipy.optimize import minimize

    unit_z, triangle = orthonormal(z)
    products, size = _Products.of(x, unit_z, y, groups), z.shape[1]
    start = _require_df_within(products, x, unit_z, y, groups)
    lower = np.tril_indices(size)

    def factor(point: Array) -> Array:
        result = np.zeros((size, size))
        result[lower] = start * point
        return result

    def deviance(point: Array) -> tuple[float, Array]:
        root = factor(point)
        trial = products.weighted(root @ root.T)
        gradient = trial.diagonal_sum - products.df * trial.score_squares / trial.squares
        value = trial.logdet + products.df * np.log(trial.squares / products.yy)
        return value, 2 * start * (gradient @ root)[lower]

    optimum = minimize(
        deviance, np.eye(size)[lower], jac=True, method="L-BFGS-B", options=LBFGS_OPTIONS
    )
    root = np.linalg.solve(triangle, factor(optimum.x))
    ratios = root @ root.T
    white_x, white_y = (decorrelated(values, z, groups, ratios) for values in (x, y))
    q, r = np.linalg.qr(white_x)
    resid = white_y - q @ (q.T @ white_y)
    loglik = np.nan
    if y.shape[1] == 1:  # add the normal constant, and undo the change of basis in x
        constant = products.df * (1 + np.log(2 * np.pi * products.yy / products.df))
        loglik = -(optimum.fun + constant) / 2 - np.linalg.slogdet(np.linalg.qr(x, mode="r"))[1]
    converged = bool(np.abs(optimum.jac).max() < CONVERGED_GRADIENT * len(products.zz))
    within = resid.T @ resid / products.df
    return SlopeFit(np.linalg.solve(r, q.T @ white_y), within, ratios, loglik, converged)


def _require_df_within(
    products: _Products, x: Array, unit_z: Array, y: Array, groups: Array
) -> float:
    """Refuse data that each group's own line fits exactly; return a scale for the ratios' root.

    That scale is the root of the variance of OLS over the variance around the groups' own lines.
    """
    # The products are squares of singular values.
    inverse = np.linalg.pinv(products.zz, ZERO_SINGULAR_VALUE, hermitian=True)

    def around_own_lines(values: Array) -> Array:
        lines = inverse @ group_products(unit_z, values, groups)
        return values - sum(column[:, None] * lines[groups, j] for j, column in enumerate(unit_z.T))

    left, singular_values, _ = np.linalg.svd(around_own_lines(np.linalg.qr(x)[0]), False)
    varying = left[:, singular_values > np.sqrt(ZERO_SINGULAR_VALUE)]
    df = len(x) - round(np.einsum("gab,gba->", inverse, products.zz)) - varying.shape[1]
    inside = around_own_lines(y)
    inside -= varying @ (varying.T @ inside)
    if df < 1 or np.vdot(inside, inside) < np.finfo(float).eps * products.yy:
        raise ValueError(
            f"Random slopes need more distinct recordings of a person than the {unit_z.shape[1]} "
            f"random effects, and {len(x)} recordings of {len(inverse)} people leave none over. "
            "Keep only the random intercept, as in (1 | id), whose errors allow for slopes too."
        )
    if len(inverse) <= x.shape[1] - varying.shape[1] - unit_z.shape[1] + 1:
        raise ValueError(
            f"The terms that are constant within people tell all {len(inverse)} people apart, "
            "which leaves nothing for a random curve. Remove such terms from the formula."
        )
    return float(np.sqrt(products.yy / products.df / (np.vdot(inside, inside) / df)))


class Pointwise(NamedTuple):
    """At F points, the variance ``within`` (F,) groups and the covariance ``between`` (F, q, q).

    ``predicted`` (G, q, F) are the groups' random effects.
    """

    within: Array
    between: Array
    predicted: Array


def pointwise_variances(
    x: Array, z: Array, resid: Array, groups: Array, ratios: Array, at: Array
) -> Pointwise:
    """Estimate the variances of the values ``resid @ at.T`` (N, F), at each point by itself.

    It is one step of Fisher scoring from the shared ``ratios``, which is Rao's (1971) unbiased
    MINQUE. Write the covariance at a point as ``within * V + z change z'``. With the blocks
    ``C_gh = z_g' P z_h``, whose diagonal sums to C::

        E sum_g scores_g scores_g' = within C + sum_gh C_gh change C_hg
        E y' P y = within df + tr(C change)
    """
    unit_z, triangle = orthonormal(z)
    size, ratios = z.shape[1], triangle @ ratios @ triangle.T
    products = _Products.of(x, unit_z, resid, groups)
    shared = products.weighted(ratios)
    white = decorrelated(resid, unit_z, groups, ratios)
    guess = np.einsum("fk,fk->f", at @ (white.T @ white), at) / products.df

    # Subtracting the pooled ratio of the two sides, and not C, keeps the mean over all
    # coefficients at its REML value, also where that lies on the boundary.
    scores = shared.scores @ at.T
    pooled = shared.score_squares * products.df / shared.squares
    excess = np.einsum("gaf,gbf->fab", scores, scores) - guess[:, None, None] * pooled
    total = shared.diagonal_sum.ravel()
    information = _sum_of_kronecker_squares(shared) - np.outer(total, total) / products.df
    change = excess.reshape(len(at), -1) @ np.linalg.pinv(information, hermitian=True)
    within = np.maximum(guess - change @ total / products.df, LEAST_WITHIN_SHARE * guess)
    between = within[:, None, None] * ratios + change.reshape(-1, size, size)
    sizes, axes = np.linalg.eigh(between)
    between = (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)

    # Henderson's (1975) predictor, between (within + z'z between)^-1 z' resid.
    sums = np.moveaxis(group_products(unit_z, resid, groups) @ at.T, 2, 1)[..., None]
    noise = np.where(within > 0, within, 1)[:, None, None] * np.eye(size)
    predicted = between @ np.linalg.solve(noise + products.zz[:, None] @ between, sums)
    back = np.linalg.inv(triangle)
    return Pointwise(within, back @ between @ back.T, (back @ predicted)[..., 0].swapaxes(1, 2))


def _sum_of_kronecker_squares(weighted: _Weighted) -> Array:
    """Return ``sum_gh C_gh (x) C_gh`` (q^2, q^2), without a sum over all pairs of groups."""

    def summed(left: Array, right: Array) -> Array:
        return np.einsum("gac,gbd->abcd", left, right).reshape(left.shape[1] ** 2, -1)

    own, fixed = weighted.own, weighted.fixed
    lost = fixed @ fixed.swapaxes(1, 2)
    across = summed(fixed, fixed)
    return summed(own, own) - summed(own, lost) - summed(lost, own) + across @ across.T
