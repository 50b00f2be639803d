"""Intervals for a fit of several labelled parts, such as channels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._kronecker import Kronecker
from ..._typing import Array
from ...basis.axes import Basis
from .estimates import Uncertainty
from .family_wise import effective_count, largest_cosines


@dataclass(frozen=True)
class ByPart(Uncertainty):
    """Each part's own intervals, from the recordings that have it, with bands that hold for all.

    ``whole`` has the errors of all parts side by side, which give their correlation and serve
    for averages over parts. ``part(i)`` has those of one.
    """

    whole: Uncertainty
    part: Callable[[int], Uncertainty]

    def through(self, change: Callable[[Basis], Basis]) -> Uncertainty:
        """Return the same errors for other functions of the coefficients, as bands need them."""
        whole = self.whole.through(change)
        return ByPart(self.coefs, whole.basis, whole, lambda i: self.part(i).through(change))

    def _within_parts(self, at: Kronecker) -> Kronecker | None:
        """Return the map that is applied to each part, or None if ``at`` mixes the parts."""
        count = len(self.basis.labelled)
        for factor in at.factors[:count]:
            if not np.array_equal(factor, np.eye(factor.shape[1])):
                return None
        return Kronecker(at.factors[count:])

    def intervals(self, rows: Array, at: Kronecker, alpha: float, simultaneous: bool) -> Array:
        """Return the estimate, standard error, lower and upper limit, as (4, m, F)."""
        inner, parts = self._within_parts(at), range(self.basis.parts)
        if inner is None or not len(rows):
            return self.whole.intervals(rows, at, alpha, simultaneous)
        if not simultaneous:
            return np.dstack([self.part(i).intervals(rows, inner, alpha, False) for i in parts])
        by_row = []
        for row in rows[:, None]:
            # Bonferroni's rule, with correlated parts counted as fewer.
            part_alpha = alpha / self._effective_parts(row, alpha)
            bands = [self.part(i).intervals(row, inner, part_alpha, True) for i in parts]
            by_row.append(np.dstack(bands))
        return np.concatenate(by_row, axis=1)

    def _effective_parts(self, row: Array, alpha: float) -> float:
        """Return how many independent parts the errors of a row (1, Q) are worth."""
        errors = self.errors(row)
        if errors is None:
            return self.basis.parts
        largest = largest_cosines(*errors, self.basis.part.coarse(), self.basis.parts)
        return effective_count(largest, alpha)

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test each value (m, F) against zero."""
        inner = self._within_parts(at)
        if inner is None:
            return self.whole.pvalues(rows, at)
        return np.hstack([self.part(i).pvalues(rows, inner) for i in range(self.basis.parts)])

    def errors(self, row: Array) -> tuple[Array, float] | None:
        """Return a root of one row's covariance and its degrees of freedom, if it has them."""
        return self.whole.errors(row)
