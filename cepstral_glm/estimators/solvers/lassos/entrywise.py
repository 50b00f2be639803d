"""Two lassos on single entries: of a precision matrix, and of slopes under that precision."""

from collections.abc import Iterator

import numpy as np

from ...._parallel import stop_if_abandoned
from ...._typing import Array
from .descent import MOMENTUM_LAG, TINY_NORM

# A backstop, after which a fit is reported as not converged.
MAX_ITERATIONS = 20_000
# On standardised variables; far below the sampling error of any study.
TOLERANCE = 1e-5
# rho is doubled or halved once one residual is this many times the other. The rule is that of Boyd
# et al. (2011, section 3.4.1), who suggest 10; a lower ratio adapts sooner, and more often.
RESIDUAL_IMBALANCE = 3


def soft_threshold(values: Array, threshold: Array | float) -> Array:
    """Move each value towards zero by the threshold, and stop there."""
    return values - np.clip(values, -threshold, threshold)


def graphical_lasso(correlation: Array, penalty: float) -> tuple[Array, bool]:
    """Minimise ``tr(S W) - log det W + penalty sum_(j != k) |W_jk|``; say if that converged.

    ``S`` is the ``correlation`` (K, K), and the result ``W`` (K, K) its sparse inverse.
    The method is that of alternating directions (Boyd et al. 2011, section 6.5)::

        smooth = V diag((d + sqrt(d^2 + 4 rho)) / 2 rho) V',   V d V' = rho (sparse - dual) - S
        sparse = soft(smooth + dual, penalty / rho),    dual += smooth - sparse
    """
    sparse = np.eye(len(correlation))
    thresholds = penalty * (1 - np.eye(len(correlation)))  # the diagonal is not penalised
    dual, rho = np.zeros_like(sparse), 1.0
    for _ in range(MAX_ITERATIONS):
        stop_if_abandoned()
        d, vectors = np.linalg.eigh(rho * (sparse - dual) - correlation)
        smooth = vectors * ((d + np.sqrt(d**2 + 4 * rho)) / (2 * rho)) @ vectors.T
        before, sparse = sparse, soft_threshold(smooth + dual, thresholds / rho)
        dual += smooth - sparse
        primal_residual = np.abs(smooth - sparse).max()
        dual_residual = rho * np.abs(sparse - before).max()
        if max(primal_residual, dual_residual) < TOLERANCE:
            return sparse, True
        if primal_residual > RESIDUAL_IMBALANCE * dual_residual:
            rho, dual = rho * 2, dual / 2
        elif dual_residual > RESIDUAL_IMBALANCE * primal_residual:
            rho, dual = rho / 2, dual * 2
    return smooth, False


class TermBlocks:
    """The slopes of one term for one coefficient, which are penalised as one.

    ``terms`` names each column's term. ``in_use`` (P,) is False for a column of zeros, which does
    not count towards its term's width.
    """

    def __init__(self, terms: tuple[str, ...], in_use: Array) -> None:
        self._codes = np.unique(terms, return_inverse=True)[1]
        counts = np.bincount(self._codes)
        self._order, self._starts = np.argsort(self._codes), np.cumsum(counts) - counts
        self._widths = np.maximum(np.bincount(self._codes, in_use), 1)[:, None]

    def sizes(self, slopes: Array) -> Array:
        """Return, for each of the ``slopes`` (..., P, K), the root mean square of its block."""
        squares = np.add.reduceat(slopes[..., self._order, :] ** 2, self._starts, axis=-2)
        return np.sqrt(squares / self._widths)[..., self._codes, :]

    def shrunken(self, slopes: Array, threshold: float) -> Array:
        """Lower each block's root mean square by the threshold, and stop at zero."""
        if len(self._widths) == len(self._codes):  # the same, and quicker, for single columns
            return soft_threshold(slopes, threshold)
        return slopes * np.maximum(1 - threshold / np.maximum(self.sizes(slopes), TINY_NORM), 0)


def lasso_path(
    xx: Array, xy: Array, precision: Array, penalties: Array, blocks: TermBlocks
) -> Iterator[tuple[Array, bool]]:
    """Minimise ``tr (Y - XB) W (Y - XB)' / 2N + penalty sum sqrt(p_g) |B_gk|`` at each penalty.

    ``B_gk`` is one of the ``blocks``: the ``p_g`` slopes of term g for coefficient k. For a batch,
    ``xx`` is (B, P, P), ``xy`` (B, P, K), and the ``precision`` W (K, K). Each of the ``penalties``
    (C,) yields slopes (B, P, K), and whether they converged.
    With ``xx = X'X / N`` and ``xy = X'Y / N``, the gradient is ``(xx B - xy) W``.

    The steps are accelerated proximal gradient ones (Beck and Teboulle 2009), from the slopes of
    the penalty before. ``ahead`` is the extrapolated point, and ``age`` counts the steps since the
    momentum last pointed uphill. The whole batch shares one step size and one restart.
    """
    step = 1 / (np.linalg.eigvalsh(xx).max() * np.linalg.eigvalsh(precision)[-1])
    slopes = np.zeros_like(xy)
    for penalty in penalties:
        ahead, age, converged = slopes, 0, False
        for _ in range(MAX_ITERATIONS):
            stop_if_abandoned()
            moved = blocks.shrunken(ahead + step * (xy - xx @ ahead) @ precision, step * penalty)
            proximal_gap, change = ahead - moved, moved - slopes
            downhill = np.vdot(proximal_gap, change) <= 0
            age = age + 1 if downhill else 0
            slopes, ahead = moved, moved + age / (age + MOMENTUM_LAG) * change
            converged = np.abs(proximal_gap).max() < TOLERANCE * step
            if converged:
                break
        yield slopes, bool(converged)
