"""Linear maps that act on each dimension of a table of coefficients by itself."""

import math
from dataclasses import dataclass

import numpy as np

from ._typing import Array


@dataclass(frozen=True)
class Kronecker:
    """The matrix ``A_1 (x) ... (x) A_d`` of ``factors`` (F_i, K_i), which is never formed."""

    factors: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of values along each dimension."""
        return tuple(len(factor) for factor in self.factors)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __call__(self, coefs: Array) -> Array:
        """Map coefficients (..., K) to values (..., F), with K = prod K_i and F = prod F_i.

        Both are flattened with the last dimension varying fastest. The factors are applied one
        at a time from the last, and ``inner`` counts the values of the dimensions already mapped.
        """
        *leading, last = self.factors
        values, inner = coefs.reshape(-1, last.shape[1]) @ last.T, len(last)
        for factor in reversed(leading):
            values = factor @ values.reshape(-1, factor.shape[1], inner)
            inner *= len(factor)
        return values.reshape(*coefs.shape[:-1], inner)

    def pieces(self, count: int) -> list["Kronecker"]:
        """Split the values into at most ``count`` consecutive runs."""
        first, *rest = self.factors
        return [Kronecker((part, *rest)) for part in np.array_split(first, min(count, len(first)))]
