"""Select responses, in place of covariates, by the group lasso."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ..criteria import summed_squares_test
from ..moments import ZERO_EIGENVALUE, Moments, inverse_root, transposed
from ..principal import leading_count
from .group_lasso import GroupLasso, refitted

# Only the support matters, and that settles long before the digits do.
SUPPORT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class PenaltyStep:
    """The ``support`` (B, K) at a penalty, its refitted ``slopes``, and their ``deviance`` (B,)."""

    support: Array
    slopes: Array
    deviance: Array


class CellLasso:
    """Minimise ``tr (B - B_ols) Omega (B - B_ols)' / 2 + penalty sum_c |B_c|`` over ``cells`` c.

    With orthonormal covariates, that is the group lasso of the transposed slopes, in which the
    errors' precision ``Omega`` takes the place of the covariates' covariance. ``cells`` (K,) gives
    each response's cell, from 0.
    """

    def __init__(self, moments: Moments, cells: Array) -> None:
        self._root, self._n = inverse_root(moments.xx), moments.n
        self._ols = transposed(moments.xy) @ self._root
        self._df = moments.n - 1 - moments.xx.shape[-1]
        self._residual = moments.yy - self._ols @ transposed(self._ols)
        self._precision = factor_precision(self._residual, self._df)
        self._moments = Moments(self._precision, self._precision @ self._ols, moments.xx, moments.n)
        self._lasso = GroupLasso(self._moments, cells, adaptive=False, rank=None)

    @property
    def largest_penalty(self) -> float:
        """A penalty at which nothing is selected."""
        return float(self._lasso.largest_penalty().max())

    @property
    def converged(self) -> Array:
        """Whether each problem's solutions so far converged."""
        return self._lasso.converged

    def along(self, penalties: Array) -> Iterator[PenaltyStep]:
        """Yield the selection at each penalty, refitted by generalised least squares."""
        n_problems, step = len(self._ols), None
        for penalty in penalties:
            support = np.ones(self._ols.shape[:2], bool)
            all_selected = step is not None and step.support.all()
            if penalty != 0 and not all_selected:
                self._lasso.solve(
                    np.full(n_problems, penalty), np.arange(n_problems), SUPPORT_TOLERANCE
                )
                support = self._lasso.support()
            if step is None or (support != step.support).any():
                fitted = refitted(self._moments, support, None)
                gap = fitted - self._ols
                deviance = self._n * (gap * (self._precision @ gap)).sum(axis=(1, 2))
                step = PenaltyStep(support, self._root @ transposed(fitted), deviance)
            yield step

    def pvalue_of_rest(self, active: Array) -> float:
        """Test that the responses outside the mask ``active`` (K,) have no effect."""
        rest = self._residual[:, ~active][..., ~active]
        return float(summed_squares_test(self._ols[:, ~active], rest, self._df)[0])

    def given_rest(self, y: Array, active: Array) -> Array:
        """Return the active responses (N, A), less what the inactive ones predict of them.

        For ``y`` (N, K) and the mask ``active`` (K,), that is ``y_A + y_I Omega_IA Omega_AA^-1``.
        """
        rows = self._precision[0, active]
        return y @ np.linalg.solve(rows[:, active], rows).T


def factor_precision(covariance: Array, df: int) -> Array:
    """Invert covariances (B, K, K) with all but about ``sqrt(df)`` eigenvalues made equal.

    This is probabilistic PCA (Tipping and Bishop 1999), and suits cepstra, whose noise is of one
    size. The m leading axes take m of the ``df`` from the rest, and as they are estimated, a new
    row has ``1 + m / df`` times that variance outside them.
    """
    k = covariance.shape[-1]
    df = max(df, 0)  # a small fold may have none left
    m = min(leading_count(df), df // 2, k - 1)
    values, vectors = np.linalg.eigh(covariance)
    rest = values[:, : k - m].mean(axis=1, keepdims=True) * (df + m) / max(df - m, 1)
    rest = np.maximum(rest, ZERO_EIGENVALUE * values[:, -1:] + np.finfo(float).tiny ** 0.5)
    values[:, : k - m] = 0
    return vectors / np.maximum(values, rest)[:, None] @ transposed(vectors)
