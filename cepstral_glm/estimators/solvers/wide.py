"""Moments of far more covariates than subjects, held as the rows themselves."""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array
from ..protocol import Problem
from .moments import Moments, Partialled, pseudo_inverse, transposed

# Beyond this many columns, and two for each subject, the covariates' P x P covariance costs more
# than solving a batch one problem at a time does.
MANY_COLUMNS = 300


@dataclass(frozen=True)
class Wide:
    """Rows ``x`` (B, n, P) and ``y`` (B, n, K), over ``sqrt(n)``: their products are moments."""

    x: Array
    y: Array

    @classmethod
    def of(cls, x: Array, y: Array) -> "Wide":
        """Take centred rows ``x`` (..., n, P) and ``y`` (..., n, K); flatten the batch axes."""
        n = y.shape[-2]
        x = np.broadcast_to(x, (*y.shape[:-1], x.shape[-1]))
        x, y = x.reshape(-1, n, x.shape[-1]), y.reshape(-1, n, y.shape[-1])
        return cls(x / np.sqrt(n), y / np.sqrt(n))

    @property
    def n(self) -> int:
        """Number of rows."""
        return self.y.shape[1]

    @cached_property
    def xy(self) -> Array:
        """The covariances (B, P, K) of covariates and cepstra."""
        return transposed(self.x) @ self.y

    @property
    def yy(self) -> Array:
        """The covariances (B, K, K) of the cepstra."""
        return transposed(self.y) @ self.y

    @property
    def variances(self) -> Array:
        """The covariates' variances (B, P)."""
        return np.einsum("bnp,bnp->bp", self.x, self.x)

    def take(self, rows: Array) -> "Wide":
        """Return some problems of the batch."""
        return Wide(self.x[rows], self.y[rows])

    def of_columns(self, columns: Array) -> Moments:
        """Return the moments of some columns (B, any) of each problem."""
        x = np.take_along_axis(self.x, columns[:, None], axis=2)
        return Moments(transposed(x) @ x, transposed(x) @ self.y, self.yy, self.n)

    def ridge(self, size: float) -> Array:
        """Return ``(xx + size I)^-1 xy`` (B, P, K), as ``x' (x x' + size I)^-1 y``."""
        inner = self.x @ transposed(self.x) + size * np.eye(self.n)
        return transposed(self.x) @ np.linalg.solve(inner, self.y)

    def residual_covariance(self, slopes: Array) -> Array:
        """Return the covariance (B, K, K) of ``y - x @ slopes``."""
        resid = self.y - self.x @ slopes
        return transposed(resid) @ resid


class WidePartialled:
    """As ``Partialled``, by regressing the rows on the kept columns."""

    def __init__(self, moments: Wide, kept: Array) -> None:
        self._kept, self._whole, self.moments = kept, moments, moments
        if kept.any():
            given, free = moments.x[..., kept], moments.x[..., ~kept]
            self._fit = pseudo_inverse(transposed(given) @ given) @ transposed(given)
            x_residuals = free - given @ (self._fit @ free)
            y_residuals = moments.y - given @ (self._fit @ moments.y)
            self.moments = Wide(x_residuals, y_residuals)

    def restore(self, slopes: Array) -> Array:
        """Complete slopes (B, free, K) to (B, P, K), by fitting the kept columns to the rest."""
        if not self._kept.any():
            return slopes
        full = np.zeros((len(slopes), len(self._kept), slopes.shape[-1]))
        full[:, ~self._kept] = slopes
        full[:, self._kept] = self._fit @ (self._whole.y - self._whole.x @ full)
        return full


def is_wide(problem: Problem) -> bool:
    """Whether a problem has too many columns for their covariance."""
    n, p = problem.x.shape[-2:]
    return p > max(MANY_COLUMNS, 2 * n)


def moments_of(problem: Problem) -> Moments | Wide:
    """Return a problem's moments in the cheaper form."""
    return Wide.of(problem.x, problem.y) if is_wide(problem) else Moments.of(problem)


def partialled(moments: Moments | Wide, kept: Array) -> Partialled | WidePartialled:
    """Regress the kept columns out of moments in either form."""
    return WidePartialled(moments, kept) if isinstance(moments, Wide) else Partialled(moments, kept)
