"""Intervals for a fit of several labelled parts, such as channels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._kronecker import Identity, Kronecker, is_identity
from ..._parallel import Runner, stop_if_abandoned
from ..._typing import Array
from ...basis.axes import Basis
from .critical_values import critical_value, path_length
from .estimates import Analytic, Uncertainty
from .family_wise import effective_count, largest_cosines


@dataclass(frozen=True)
class EachPart(Analytic):
    """Curves of parts that share a design, each with a band that holds for it alone."""

    def _df(self, rows: Array, band: bool = False) -> Array:
        return self.covariance.df(rows)  # those of a band differ between the parts

    def _critical_values(
        self, rows: Array, roots: Array, df: Array, alpha: float, simultaneous: bool
    ) -> Array:
        if not simultaneous:
            return super()._critical_values(rows, roots, df, alpha, False)
        dense, values = self.basis.part.dense(), []
        for row, root in zip(rows, roots, strict=True):
            by_part = root.reshape(len(root), self.basis.parts, -1).swapaxes(0, 1)
            length = path_length(dense(by_part))
            df_band = np.broadcast_to(self.covariance.band_df_by_part(row), length.shape)
            values.append(critical_value(alpha, length, df_band))
        return np.array(values)


@dataclass(frozen=True)
class ByPart(Uncertainty):
    """Each part's own intervals, from the recordings that have it, with bands that hold for all.

    ``whole`` has the errors of all parts side by side, which give their correlation and serve
    for averages over parts. ``batches()`` lists some parts at a time, with their own.
    """

    whole: Uncertainty
    batches: Callable[[], list[tuple[Array, Uncertainty]]]
    runner: Runner

    def through(self, change: Callable[[Basis], Basis]) -> Uncertainty:
        """Return the same errors for other functions of the coefficients, as bands need them."""

        def batches() -> list[tuple[Array, Uncertainty]]:
            return [(parts, errors.through(change)) for parts, errors in self.batches()]

        whole = self.whole.through(change)
        return ByPart(self.coefs, whole.basis, whole, batches, self.runner)

    def _within_parts(self, at: Kronecker) -> Kronecker | None:
        """Return the map that is applied to each part, or None if ``at`` mixes the parts."""
        count = len(self.basis.labelled)
        return Kronecker(at.factors[count:]) if all(map(is_identity, at.factors[:count])) else None

    def intervals(self, rows: Array, at: Kronecker, alpha: float, simultaneous: bool) -> Array:
        """Return the estimate, standard error, lower and upper limit, as (4, m, F)."""
        inner = self._within_parts(at)
        if inner is None or not len(rows):
            return self.whole.intervals(rows, at, alpha, simultaneous)
        # Bonferroni's rule, with correlated parts counted as fewer. Each row has its own count.
        levels = [(slice(None), alpha)]
        if simultaneous:
            count_of = partial(self._effective_parts, alpha=alpha)
            counts = self.runner.map(count_of, list(rows[:, None]), "Correlation of parts")
            levels = [(slice(i, i + 1), alpha / count) for i, count in enumerate(counts)]
        result = np.empty((4, len(rows), self.basis.parts, len(inner)))

        def fill(batch: tuple[Array, Uncertainty]) -> None:
            parts, errors = batch
            for some, level in levels:
                stop_if_abandoned()
                values = errors.intervals(rows[some], _in_each(parts, inner), level, simultaneous)
                result[:, some, parts] = values.reshape(4, -1, len(parts), len(inner))

        list(self.runner.map(fill, self.batches(), "Intervals"))
        return result.reshape(4, len(rows), -1)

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
        result = np.empty((len(rows), self.basis.parts, len(inner)))

        def fill(batch: tuple[Array, Uncertainty]) -> None:
            parts, errors = batch
            values = errors.pvalues(rows, _in_each(parts, inner))
            result[:, parts] = values.reshape(len(rows), len(parts), len(inner))

        list(self.runner.map(fill, self.batches(), "P-values"))
        return result.reshape(len(rows), len(at))

    def errors(self, row: Array) -> tuple[Array, float] | None:
        """Return a root of one row's covariance and its degrees of freedom, if it has them."""
        return self.whole.errors(row)


def _in_each(parts: Array, inner: Kronecker) -> Kronecker:
    """Return the map that applies ``inner`` to each of some parts."""
    return inner if len(parts) == 1 else Kronecker((Identity.of(len(parts)), *inner.factors))
