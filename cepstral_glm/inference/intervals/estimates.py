"""Estimates with their intervals, for ``rows`` (m, Q) of terms and a map ``at`` to F values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._kronecker import Kronecker
from ..._typing import Array
from ...basis.axes import Basis
from ..errors.covariance import BLOCK_ENTRIES, Covariance, compact
from .critical_values import NORMAL_DF, critical_value, exceedance, excursion_length

SMALLEST_P = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Uncertainty:
    """Coefficients (Q, K) in a ``basis``, without standard errors; subclasses supply them."""

    coefs: Array
    basis: Basis

    def intervals(self, rows: Array, at: Kronecker, alpha: float, simultaneous: bool) -> Array:
        """Return the estimate, standard error, lower and upper limit, as (4, m, F)."""
        result = np.full((4, len(rows), len(at)), np.nan)
        result[0] = at(rows @ self.coefs)
        complete = np.flatnonzero(~np.isnan(rows).any(axis=1))
        df = self._df(rows[complete], simultaneous) if len(complete) else np.empty(0)
        complete, df = complete[~np.isnan(df)], df[~np.isnan(df)]
        step = max(BLOCK_ENTRIES // (self._rows_per_root * max(len(at), 256)), 1)
        for start in range(0, len(complete), step):
            block, block_df = complete[start : start + step], df[start : start + step]
            result[1:, block] = self._limits(rows[block], block_df, at, alpha, simultaneous)
        return result

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test each value (m, F) against zero."""
        return np.full((len(rows), len(at)), np.nan)

    def through(self, change: Callable[[Basis], Basis]) -> "Uncertainty":
        """Return the same errors for other functions of the coefficients, as bands need them."""
        return replace(self, basis=change(self.basis))

    def errors(self, row: Array) -> tuple[Array, float] | None:
        """Return a root of the covariance of a row (1, Q) and its degrees of freedom, if any."""
        df = np.nan if np.isnan(row).any() else float(self._df(row)[0])
        return None if np.isnan(df) else (self._roots(row)[0], df)

    def _roots(self, rows: Array) -> Array:
        raise NotImplementedError

    @property
    def _rows_per_root(self) -> int:
        return self.coefs.shape[1]

    def _df(self, rows: Array, band: bool = False) -> Array:
        return np.full(len(rows), np.nan)

    def _limits(
        self, rows: Array, df: Array, at: Kronecker, alpha: float, simultaneous: bool
    ) -> tuple[Array, Array, Array]:
        """Return the standard error, lower and upper limit, each (m, F), for ``df`` (m,)."""
        raise NotImplementedError


@dataclass(frozen=True)
class Analytic(Uncertainty):
    """t intervals and sup-t bands from a ``covariance``."""

    covariance: Covariance

    def _df(self, rows: Array, band: bool = False) -> Array:
        return self.covariance.df(rows, band)

    def _roots(self, rows: Array) -> Array:
        return self.covariance.roots(rows)

    def _limits(
        self, rows: Array, df: Array, at: Kronecker, alpha: float, simultaneous: bool
    ) -> tuple[Array, Array, Array]:
        roots = self.covariance.roots(rows)
        se = _standard_errors(roots, at)
        critical = self._critical_values(rows, roots, df, alpha, simultaneous)
        by_part = se.reshape(*critical.shape, -1)
        # A value that is fixed by definition has no error, even in a band that is unbounded.
        half = (np.where(by_part == 0, 0, critical[..., None]) * by_part).reshape(se.shape)
        estimate = at(rows @ self.coefs)
        return se, estimate - half, estimate + half

    def _critical_values(
        self, rows: Array, roots: Array, df: Array, alpha: float, simultaneous: bool
    ) -> Array:
        """Return a value (m,) for each row, or (m, parts) for each of its parts."""
        length = excursion_length(roots, df, self.basis) if simultaneous else np.zeros(len(rows))
        return critical_value(alpha, length, df)

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test each value (m, F) against zero."""
        estimate, se, *_ = self.intervals(rows, at, 0.05, False)
        tail = exceedance(_in_errors(estimate, se), 0, self._df(rows)[:, None])
        return np.maximum(tail, SMALLEST_P)


@dataclass(frozen=True)
class Resampled(Uncertainty):
    """Percentile intervals and sup-t bands from bootstrap ``draws`` (B, Q, K).

    With ``df``, they are widened as t is wider than the normal, since the draws take the
    residual variance as known, and they always reach to the estimate. Stage 1's ``bias`` (Q, K)
    is itself estimated, so it is subtracted and also counted as an error of its own size::

        limit = mean(draws) - bias + quantile(draws - mean(draws)) sqrt(se^2 + bias^2) / se

    The band's quantile is that of the largest ``|t|`` (Montiel Olea and Plagborg-Moller 2019).
    """

    draws: Array
    df: Callable[[Array, bool], Array] | None
    bias: Array | None = None

    @property
    def _rows_per_root(self) -> int:
        return max(len(self.draws), self.coefs.shape[1])

    def _df(self, rows: Array, band: bool = False) -> Array:
        return np.full(len(rows), NORMAL_DF) if self.df is None else self.df(rows, band)

    def _errors(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the draws' centre (m, K), their deviations (m, B, K) and a covariance root."""
        draws = np.tensordot(rows, self.draws, (1, 1))
        centre = draws.mean(axis=1)
        errors = draws - centre[:, None]
        return centre, errors, compact(errors) / np.sqrt(len(self.draws) - 1)

    def _roots(self, rows: Array) -> Array:
        return self._errors(rows)[2]

    def _debiased(self, rows: Array, centre: Array, roots: Array) -> tuple[Array, Array]:
        """Return ``centre - bias``, and a root of the covariance plus ``bias bias'``."""
        if self.bias is None:
            return centre, roots
        bias = rows @ self.basis.adopt(self.bias)
        return centre - bias, np.concatenate([roots, bias[:, None]], axis=1)

    def _limits(
        self, rows: Array, df: Array, at: Kronecker, alpha: float, simultaneous: bool
    ) -> tuple[Array, Array, Array]:
        def widening(length: Array, df: Array) -> Array:
            normal = critical_value(alpha, length, np.full(len(rows), NORMAL_DF))
            return (critical_value(alpha, length, df) / normal)[:, None]

        centre, errors, roots = self._errors(rows)
        se = _standard_errors(roots, at)
        # The order statistics (B + 1) p are unbiased in coverage; the default ones fall short.
        method: Any = "linear" if self.df is None else "weibull"
        tails = [alpha / 2, 1 - alpha / 2]
        by_piece = [np.quantile(to(errors), tails, 1, method=method) for to in _pieces(at, errors)]
        limits = np.concatenate(by_piece, axis=2)
        # So few draws cannot reach the tail that is asked for; the normal's stands in for it.
        too_few_draws = self.df is not None and alpha * (len(self.draws) + 1) < 2
        if too_few_draws:
            reach = critical_value(alpha, np.zeros(1), np.array([NORMAL_DF])) * se
            limits = np.array([np.minimum(limits[0], -reach), np.maximum(limits[1], reach)])
        pointwise_df = self._df(rows) if simultaneous else df
        lower, upper = limits * widening(np.zeros(len(rows)), pointwise_df)
        if simultaneous:
            level = np.quantile(self._largest_t(errors, roots), 1 - alpha, axis=1, method=method)
            length = excursion_length(roots, df, self.basis)
            if too_few_draws:
                level = np.maximum(
                    level, critical_value(alpha, length, np.full_like(df, NORMAL_DF))
                )
            half = level[:, None] * widening(length, df) * se
            lower, upper = np.minimum(lower, -half), np.maximum(upper, half)
        centre, roots = self._debiased(rows, centre, roots)
        stretch = np.divide(_standard_errors(roots, at), se, out=np.ones_like(se), where=se > 0)
        lower, upper = at(centre) + stretch * lower, at(centre) + stretch * upper
        if self.df is not None:
            estimate = at(rows @ self.coefs)
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return se, lower, upper

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Count the draws that stray further than the estimate is from zero."""
        result = np.empty((len(rows), len(at)))
        for i, df in enumerate(self._df(rows)):
            centre, errors, roots = self._errors(rows[[i]])
            null = exceedance(_in_errors(at(errors[0]), _standard_errors(roots, at)), 0, NORMAL_DF)
            centre, roots = self._debiased(rows[[i]], centre, roots)
            observed = exceedance(_in_errors(at(centre), _standard_errors(roots, at))[0], 0, df)
            result[i] = _share_as_extreme(null, observed)
        return result

    def curve_test(self, rows: Array, level: float) -> tuple[float, float]:
        """Return the largest ``|t|`` of the curves against a constant level, and its p-value."""
        value, errors, roots = self._errors(rows)
        value -= level * self.basis.constant
        df = self._df(rows, True)
        length = excursion_length(roots, np.nan_to_num(df, nan=1), self.basis)[:, None]
        value, total = self._debiased(rows, value, roots)
        largest = self._largest_t(value[:, None], total)
        observed = exceedance(largest, length, df[:, None]).min()
        null = exceedance(self._largest_t(errors, roots), length, NORMAL_DF).min(axis=0)
        return float(largest.max()), float(_share_as_extreme(null, observed))

    def _largest_t(self, curves: Array, roots: Array) -> Array:
        """Return the largest ``|t|`` (m, B) of coefficients (m, B, K), over the whole domain."""
        largest = np.zeros(curves.shape[:2])
        for at in _pieces(self.basis.dense(), curves):
            ratios = _in_errors(at(curves), _standard_errors(roots, at)[:, None])
            largest = np.maximum(largest, ratios.max(axis=2))
        return largest


def _standard_errors(roots: Array, at: Kronecker) -> Array:
    """Return the standard errors (m, F) of values, from covariance roots (m, R, K)."""
    pieces = (piece(roots) for piece in _pieces(at, roots))
    return np.sqrt(np.hstack([np.einsum("mrf,mrf->mf", values, values) for values in pieces]))


def _in_errors(values: Array, se: Array) -> Array:
    """Return ``|values| / se``, counting zero over zero as zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((values == 0) & (se == 0), 0, np.abs(values) / se)


def _pieces(at: Kronecker, curves: Array) -> list[Kronecker]:
    """Split the points, so that very many draws are never evaluated at all of them at once."""
    return at.pieces(1 + len(at) * curves[..., 0].size // (2 * BLOCK_ENTRIES))


def _share_as_extreme(null: Array, observed: Array) -> Array:
    """Return ``(1 + count) / (1 + B)`` of the ``null`` tails (B, ...) as small as the observed."""
    share = (1 + (null <= observed).sum(axis=0)) / (1 + len(null))
    return np.where(np.isnan(observed), np.nan, share)
