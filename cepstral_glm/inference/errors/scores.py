"""A hypothesis as its groups' contributions, and the degrees of freedom of their variance."""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array
from .covariance import compact
from .least_squares import LeastSquares


@dataclass(frozen=True)
class Scores:
    """The CR2 scores ``u_g = weights_g' resid_g`` (q, K) of q orthonormal contrasts in a ``fit``.

    Their pooled sum of squares is ``sum_g u_g' u_g = resid' Omega resid``, where ``Omega`` is
    block diagonal with the blocks ``weights_g weights_g'``.
    """

    fit: LeastSquares
    weights: Array
    members: list[Array]

    def omega(self, values: Array) -> Array:
        """Multiply values (N, any) by ``Omega``, in the order that needs less memory."""
        result = np.empty_like(values)
        for rows in self.members:
            w, wt = self.weights[rows], self.weights[rows].swapaxes(1, 2)
            small = w.shape[1] <= w.shape[2]
            result[rows] = (w @ wt) @ values[rows] if small else w @ (wt @ values[rows])
        return result

    def root(self, values: Array) -> Array:
        """Return R, of at most N or K rows, with ``R'R = values' Omega values``."""
        blocks = []
        for rows in self.members:
            weights = compact(self.weights[rows].swapaxes(1, 2))
            blocks.append((weights @ values[rows]).reshape(-1, values.shape[1]))
        return compact(np.vstack(blocks))

    @cached_property
    def omega_q(self) -> Array:
        """``Omega Q``, for the orthonormal design Q."""
        return self.omega(self.fit.q)

    @cached_property
    def expected(self) -> Array:
        """Each group's ``E |u_g|^2`` under independent errors of unit variance."""
        each = (self.weights**2).sum(axis=1) - (self.fit.q * self.omega_q).sum(axis=1)
        return np.concatenate([each[rows].sum(axis=1) for rows in self.members])

    def df(self, variances: Array) -> float:
        """Satterthwaite's ``tr(Omega M)^2 / tr(Omega M Omega M)``, with ``M = I - Q Q'``.

        It is scaled as the rows' ``variances`` change the number of groups that carry the sum.
        """
        square = (self.weights * self.omega(self.weights)).sum() - 2 * (self.omega_q**2).sum()
        square += ((self.fit.q.T @ self.omega_q) ** 2).sum()
        by_group = np.concatenate([variances[rows[:, 0]] for rows in self.members]) * self.expected
        return max(
            float(by_group.sum() ** 2 / square * (self.expected**2).sum() / (by_group**2).sum()), 1
        )

    def df_num(self, resid: Array) -> float:
        """Return Box's (1954) ``tr(V)^2 / tr(V^2)``, for ``V = sum_g u_g u_g'`` (q, q)."""
        if self.weights.shape[1] == 1:
            return 1.0
        pooled = self.weights.T @ Scores(self.fit, resid, self.members).omega(self.weights)
        return float(np.trace(pooled) ** 2 / (pooled**2).sum())
