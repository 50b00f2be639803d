"""How much the errors of several parts, such as channels, have in common.

Under the null hypothesis an estimate is as likely to point anywhere in the space that it spans
with its residuals. So simulated directions on that sphere, against the errors' covariance, give t
fields with the right correlation between parts: a rotation test (Langsrud 2005).
"""

import numpy as np
from scipy import special

from ..._kronecker import Kronecker
from ..._parallel import in_batches, stop_if_abandoned
from ..._typing import Array
from ..errors.scores import Spread
from .critical_values import FIELDS, principal_roots

# Further into the tail, fewer than 100 of the fields would be left to count.
LEAST_ALPHA = 0.05
# A batch has the draws that suit at most so many points, which leaves 32 for a fast product.
MOST_POINTS = 4096


def largest_cosines(root: Array, df: float, at: Kronecker, parts: int) -> Array:
    """Return, for ``FIELDS`` directions and each part, the largest ``|t| / sqrt(df + t^2)``.

    ``root`` (R, K) has ``root' root`` as the covariance, and ``at`` maps one part's coefficients.
    """
    axes, rng = principal_roots(root), np.random.default_rng(0)
    normals = rng.standard_normal((len(axes), FIELDS)).T
    squares = (normals**2).sum(axis=1)
    if df + 1 > len(axes):
        squares += rng.chisquare(df + 1 - len(axes), FIELDS)
    directions = np.ascontiguousarray(normals.T / np.sqrt(squares), np.float32)
    by_part = axes.reshape(len(axes), parts, -1).swapaxes(0, 1)
    largest = np.zeros((parts, FIELDS))
    for some in in_batches(parts, len(at) * FIELDS):
        stop_if_abandoned()
        norms = np.sqrt(Spread.of(by_part[some]).variances(slice(None), at))[..., None]
        scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0).astype(np.float32)
        # A part has fewer coefficients than values, so those are drawn and then mapped.
        coefs = by_part[some].swapaxes(1, 2).astype(np.float32)
        for draws in in_batches(FIELDS, min(len(at), MOST_POINTS)):
            cosines = at.on_columns(coefs @ directions[:, draws])
            cosines *= scales
            largest[some, draws] = np.abs(cosines, out=cosines).max(axis=1)
    return largest.T


def effective_count(largest: Array, alpha: float) -> float:
    """Return the number of independent parts that would as often hold one beyond a high level.

    That is the parts' count over the mean size of a cluster that exceeds together, the inverse of
    the extremal index (Leadbetter 1983). It is 1 for identical parts, and at most Bonferroni's.
    """
    beyond = largest > np.quantile(largest.max(axis=1), 1 - max(alpha, LEAST_ALPHA))
    return largest.shape[1] * beyond.any(axis=1).sum() / beyond.sum() if beyond.any() else 1.0


def adjusted(pvalues: Array, root: Array, df: float) -> Array:
    """Adjust p-values (F,) of values whose errors have the ``root`` (R, F), for the family.

    Each is the chance that the smallest of F p-values is as small (Westfall and Young 1993), as
    ``1 - (1 - p)^m`` with the effective number m of values at that level.
    """
    if len(pvalues) == 1:
        return pvalues
    largest = largest_cosines(root, df, Kronecker((np.eye(1),)), len(pvalues)).max(axis=1)
    dimensions = max(df + 1, len(principal_roots(root)), 2)
    # A squared cosine on that sphere is a beta variable, which gives each field's smallest p.
    smallest = np.sort(special.betainc((dimensions - 1) / 2, 0.5, 1 - np.minimum(largest, 1) ** 2))
    known = slice(int(LEAST_ALPHA * FIELDS), -int(LEAST_ALPHA * FIELDS))
    shares = np.arange(1, FIELDS + 1)[known] / (FIELDS + 1)
    with np.errstate(divide="ignore"):
        counts = np.log1p(-shares) / np.log1p(-smallest[known])
        m = np.clip(np.interp(pvalues, smallest[known], counts), 1, len(pvalues))
        return within_holm(pvalues, -np.expm1(m * np.log1p(-pvalues)))


def holm(pvalues: Array) -> Array:
    """Adjust the p-values that exist by Holm's (1979) rule, which holds under any dependence."""
    from statsmodels.stats.multitest import multipletests

    known, result = ~np.isnan(pvalues), np.full(len(pvalues), np.nan)
    if known.any():
        result[known] = multipletests(pvalues[known], method="holm")[1]
    return result


def within_holm(pvalues: Array, adjusted: Array) -> Array:
    """Keep ``adjusted`` p-values in the order of the plain ones, between those and Holm's."""
    order = np.argsort(pvalues)[: np.isfinite(pvalues).sum()]
    bounded = np.minimum(adjusted[order], np.arange(len(order), 0, -1) * pvalues[order])
    result = np.full(len(pvalues), np.nan)
    result[order] = np.maximum.accumulate(np.maximum(bounded, pvalues[order]))
    return result
