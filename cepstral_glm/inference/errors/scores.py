"""A hypothesis as its groups' contributions, and the degrees of freedom of their variance."""

from dataclasses import dataclass

import numpy as np

from ..._kronecker import Kronecker
from ..._parallel import cached_property
from ..._typing import Array
from .covariance import compact
from .least_squares import LeastSquares


@dataclass(frozen=True)
class Spread:
    """The covariances of P parts' coefficients, in whichever form is the smaller.

    ``values`` is the covariances (P, K, K) if it ``is_squared``, and else their roots (P, R, K).
    """

    values: Array
    is_squared: bool

    @classmethod
    def of(cls, root: Array) -> "Spread":
        """Hold the covariances ``root' root``, for ``root`` (P, R, K)."""
        is_tall = root.shape[1] > root.shape[2]
        return cls(root.swapaxes(1, 2) @ root if is_tall else root, is_tall)

    @property
    def traces(self) -> Array:
        """Each part's summed variance (P,)."""
        if self.is_squared:
            return np.einsum("pkk->p", self.values)
        return np.einsum("prk,prk->p", self.values, self.values)

    def take(self, parts: Array | slice) -> "Spread":
        """Return the covariances of some parts."""
        return Spread(self.values[parts], self.is_squared)

    def variances(self, columns: slice, at: Kronecker) -> Array:
        """Return the variances (P, F) of the values that ``at`` makes of some ``columns``."""
        if not self.is_squared:
            root = at(self.values[..., columns])
            return np.einsum("prf,prf->pf", root, root)
        covariance = self.values[:, columns, columns]
        matrix = at(np.eye(covariance.shape[1]))
        return np.maximum(np.einsum("pkf,kf->pf", at(covariance), matrix), 0)


@dataclass(frozen=True)
class Scores:
    """The CR2 scores ``u_g = weights_g' resid_g`` (q, K) of q orthonormal contrasts in a ``fit``.

    Their pooled sum of squares is ``sum_g u_g' u_g = resid' Omega resid``, where ``Omega`` is
    block diagonal with the blocks ``weights_g weights_g'``. Residuals may be stacked by part.
    """

    fit: LeastSquares
    weights: Array

    def omega(self, values: Array) -> Array:
        """Multiply values (N, any) by ``Omega``, in the order that needs less memory."""
        if self.fit.groups is None:
            return (self.weights**2).sum(axis=1, keepdims=True) * values
        result = np.empty_like(values)
        for rows in self.fit.members:
            w, wt = self.weights[rows], self.weights[rows].swapaxes(1, 2)
            small = w.shape[1] <= w.shape[2]
            result[rows] = (w @ wt) @ values[rows] if small else w @ (wt @ values[rows])
        return result

    def spread(self, values: Array) -> Spread:
        """Return ``values' Omega values`` of each part, for ``values`` (parts, N, K)."""
        if self.fit.groups is None:
            return Spread.of(np.linalg.norm(self.weights, axis=1, keepdims=True) * values)
        blocks = []
        for rows in self.fit.members:
            weights = compact(self.weights[rows].swapaxes(1, 2))
            blocks.append((weights @ values[:, rows]).reshape(len(values), -1, values.shape[2]))
        return Spread.of(np.concatenate(blocks, axis=1))

    @cached_property
    def omega_q(self) -> Array:
        """``Omega Q``, for the orthonormal design Q."""
        return self.omega(self.fit.q)

    @cached_property
    def expected(self) -> Array:
        """Each group's ``E |u_g|^2`` under independent errors of unit variance."""
        each = (self.weights**2).sum(axis=1) - (self.fit.q * self.omega_q).sum(axis=1)
        return np.concatenate([each[rows].sum(axis=1) for rows in self.fit.members])

    def df(self, variances: Array) -> Array:
        """Satterthwaite's ``tr(Omega M)^2 / tr(Omega M Omega M)``, with ``M = I - Q Q'``.

        It is scaled as the rows' ``variances`` (..., N) change how many groups carry the sum.
        """
        square = (self.weights * self.omega(self.weights)).sum() - 2 * (self.omega_q**2).sum()
        square += ((self.fit.q.T @ self.omega_q) ** 2).sum()
        first_rows = np.concatenate([rows[:, 0] for rows in self.fit.members])
        by_group = variances[..., first_rows] * self.expected
        carriers = by_group.sum(axis=-1) ** 2 / (by_group**2).sum(axis=-1)
        return np.maximum(carriers * (self.expected**2).sum() / square, 1)

    def df_num(self, resid: Array) -> Array:
        """Return Box's (1954) ``tr(V)^2 / tr(V^2)`` by part, for ``V = sum_g u_g u_g'``."""
        if self.weights.shape[1] == 1:
            return np.ones(len(resid))
        pooled = np.array([self.weights.T @ Scores(self.fit, e).omega(self.weights) for e in resid])
        return np.trace(pooled, axis1=1, axis2=2) ** 2 / (pooled**2).sum(axis=(1, 2))
