"""Covariances of covariates and cepstra, which are all that most estimators need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import find_term
from ..._typing import Array
from ..protocol import Problem

# Eigenvalues of a correlation matrix below this count as zero. Rounding leaves a true zero near
# P * 2e-16, and this stays well above that for thousands of columns.
ZERO_EIGENVALUE = 1e-11
# Subjects needed besides the kept columns: for the intercept, one free column and a residual.
SUBJECTS_BEYOND_KEPT = 3


@dataclass(frozen=True)
class Moments:
    """Covariances with divisor ``n``: ``xx`` (B, P, P), ``xy`` (B, P, K) and ``yy`` (B, K, K)."""

    xx: Array
    xy: Array
    yy: Array
    n: int

    @classmethod
    def of(cls, problem: Problem) -> "Moments":
        """Compute ``X'X / n``, ``X'Y / n`` and ``Y'Y / n``, with the batch axes flattened."""
        x, y = problem.x, problem.y
        n = y.shape[-2]
        batch = y.shape[:-2]

        def covariance(left: Array, right: Array) -> Array:
            shape = left.shape[-1], right.shape[-1]
            # One design may serve the whole batch.
            blocks = np.broadcast_to(transposed(left) @ right / n, batch + shape)
            return blocks.reshape(math.prod(batch), *shape)

        return cls(covariance(x, x), covariance(x, y), covariance(y, y), n)

    def take(self, rows: Array) -> "Moments":
        """Return some problems of the batch."""
        return Moments(self.xx[rows], self.xy[rows], self.yy[rows], self.n)

    @property
    def variances(self) -> Array:
        """The covariates' variances (B, P)."""
        return np.diagonal(self.xx, axis1=1, axis2=2)

    def of_columns(self, columns: Array) -> "Moments":
        """Return the moments of some columns (B, any) of each problem."""
        rows = np.arange(len(columns))[:, None]
        xx = self.xx[rows[..., None], columns[..., None], columns[:, None]]
        return Moments(xx, self.xy[rows, columns], self.yy, self.n)

    def ridge(self, size: float) -> Array:
        """Return the ridge slopes ``(xx + size I)^-1 xy`` (B, P, K)."""
        return np.linalg.solve(self.xx + size * np.eye(self.xx.shape[-1]), self.xy)

    def transformed(self, basis: Array) -> "Moments":
        """Return the moments of ``x G`` for a ``basis`` G (B, P, r): ``G' xx G`` and ``G' xy``."""
        left = transposed(basis)
        return Moments(left @ self.xx @ basis, left @ self.xy, self.yy, self.n)

    def least_squares(self) -> Array:
        """Return the OLS slopes ``xx^-1 xy`` (B, P, K); the shortest where ``xx`` is singular."""
        return pseudo_inverse(self.xx) @ self.xy

    def residual_covariance(self, slopes: Array) -> Array:
        """Return the covariance (B, K, K) of ``y - x @ slopes``, for slopes (B, P, K).

        It is ``yy - cross - cross' + slopes' xx slopes``, with ``cross = slopes' xy``.
        """
        cross = transposed(slopes) @ self.xy
        return self.yy - cross - transposed(cross) + transposed(slopes) @ self.xx @ slopes


class Partialled:
    """Moments of the ``free`` columns and the cepstra, with the kept columns regressed out.

    With 1 for the kept columns and 2 for the free ones (Frisch and Waugh 1933; Lovell 1963)::

        on_x = xx_11^-1 xx_12,    on_y = xx_11^-1 xy_1
        xx = xx_22 - xx_21 on_x,    xy = xy_2 - xx_21 on_y,    yy = yy - xy_1' on_y
    """

    def __init__(self, moments: Moments, kept: Array) -> None:
        self._kept, self.free = np.flatnonzero(kept), np.flatnonzero(~kept)
        self.moments = moments
        if kept.any():
            kept_rows, free_rows = moments.xx[:, self._kept], moments.xx[:, self.free]
            inverse = pseudo_inverse(kept_rows[..., self._kept])
            self._on_x = inverse @ kept_rows[..., self.free]
            self._on_y = inverse @ moments.xy[:, self._kept]
            xx = free_rows[..., self.free] - free_rows[..., self._kept] @ self._on_x
            xy = moments.xy[:, self.free] - free_rows[..., self._kept] @ self._on_y
            yy = moments.yy - transposed(moments.xy[:, self._kept]) @ self._on_y
            self.moments = Moments(xx, xy, yy, moments.n)

    def restore(self, slopes: Array) -> Array:
        """Complete slopes (B, free, K) to (B, P, K); the kept rows are ``on_y - on_x slopes``."""
        if not len(self._kept):
            return slopes
        full = np.empty((len(slopes), len(self._kept) + len(self.free), slopes.shape[-1]))
        full[:, self.free], full[:, self._kept] = slopes, self._on_y - self._on_x @ slopes
        return full


def as_terms(keep: Sequence[str] | str | None) -> tuple[str, ...]:
    """Normalise the ``keep`` option."""
    if keep is None:
        return ()
    if isinstance(keep, str):
        return (keep,)
    return tuple(keep)


def kept_columns(problem: Problem, keep: Sequence[str]) -> Array:
    """Return the mask (P,) of the kept terms' columns; at least one term must stay free."""
    names = [find_term(name, dict.fromkeys(problem.terms), "keep") for name in keep]
    kept = np.array([term in names for term in problem.terms])
    if kept.all():
        raise ValueError("keep names every term, which leaves nothing to reduce; use fit('ols').")
    if kept.sum() + SUBJECTS_BEYOND_KEPT > problem.y.shape[-2]:
        raise ValueError(
            f"Too few subjects: {problem.y.shape[-2]} subjects for {kept.sum()} kept columns."
        )
    return kept


def transposed(matrices: Array) -> Array:
    """Swap the last two axes."""
    return matrices.swapaxes(-1, -2)


def inverse_scales(covariance: Array) -> Array:
    """Return ``1 / sd`` (..., P) from a covariance (..., P, P), or zero for a constant."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.where(variances > 0, 1 / np.sqrt(np.where(variances > 0, variances, 1)), 0)


def _correlation(covariance: Array) -> tuple[Array, Array]:
    """Return the correlations (..., P, P) of a covariance, and its inverse scales (..., P)."""
    scales = inverse_scales(covariance)
    return covariance * scales[..., :, None] * scales[..., None, :], scales


def inverse_root(covariance: Array) -> Array:
    """Return ``R`` (..., P, P) with ``R R'`` a generalised inverse, whatever the variables' units.

    ``R = diag(scales) vectors diag(values)^-1/2``, from the eigenvalues and eigenvectors of the
    correlation matrix. The columns of singular directions are zero.
    """
    correlation, scales = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    roots = np.where(values > ZERO_EIGENVALUE, 1 / np.sqrt(np.maximum(values, ZERO_EIGENVALUE)), 0)
    return scales[..., None] * vectors * roots[..., None, :]


def pseudo_inverse(covariance: Array) -> Array:
    """Return ``root root'``, a generalised inverse (..., P, P) that works in any units."""
    root = inverse_root(covariance)
    return root @ transposed(root)


def is_regular(covariance: Array) -> Any:
    """Whether each of the covariances (..., P, P) can be inverted."""
    correlation, _ = _correlation(covariance)
    return np.all(np.linalg.eigvalsh(correlation) > ZERO_EIGENVALUE, axis=-1)


def normal_loglik(covariance: Array, n: int) -> Array:
    """Return the maximised log-likelihood of ``n`` normal vectors with this sample covariance.

    A ``covariance`` (..., K, K) gives values (...), NaN if it is singular (Anderson 2003)::

        loglik = -n / 2 (K (1 + log 2 pi) + log det covariance)
    """
    sign, logdet = np.linalg.slogdet(covariance)
    loglik = -n / 2 * (covariance.shape[-1] * (1 + np.log(2 * np.pi)) + logdet)
    return np.where(sign > 0, loglik, np.nan)
