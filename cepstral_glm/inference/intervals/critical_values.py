"""Critical values for the largest t statistic along a curve.

The chance that a smooth t process ever exceeds a high level is close to the expected number of
its excursions, which depends only on the degrees of freedom and on the ``length`` of the path
that the normalised process traces on the unit sphere. A length of zero gives Student's t.
"""

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Basis
from ...estimators.solvers.low_rank import leading_signs

# Student's t with so many degrees of freedom is the normal distribution, to eight digits.
NORMAL_DF = 1e9
# A critical value is bracketed ever more finely: 8^8 sections leave 6 digits, and a straight line
# through the last one doubles them.
SECTIONS, ROUNDS = 8, 8
# With this many simulated fields, the level that 5% exceed is known to 0.5% in probability.
FIELDS, CALIBRATION_ALPHA = 2000, 0.05
# Simulated standard errors: how many, and the degrees of freedom beyond which t is near normal.
# Chosen by judgement.
DENOMINATORS, MOST_SIMULATED_DF = 20, 60
# Fields are simulated in blocks of 16 MB.
FIELD_ENTRIES = 2**22
# A field is looked at in four points per function along each axis, which miss under 1% of a peak
# on average. No script repeats that measurement.
FIELD_STRIDE = 2


def excursion_length(roots: Array, df: Array, basis: Basis) -> Array:
    """Return the ``length`` (m,) of errors with the covariance ``roots`` (m, R, K) and ``df``."""
    if basis.others:
        return np.array(
            [_matched_length(root, nu, basis) for root, nu in zip(roots, df, strict=True)]
        )
    return path_length(basis.dense()(roots))


def path_length(curves: Array) -> Array:
    """Sum ``arccos(correlation)`` of neighbouring points, for roots (m, R, F) along a curve."""
    variance = np.einsum("mrf,mrf->mf", curves, curves)
    scale = np.sqrt(variance[:, 1:] * variance[:, :-1])
    neighbours = np.einsum("mrf,mrf->mf", curves[..., 1:], curves[..., :-1])
    correlation = np.divide(neighbours, scale, out=np.ones_like(scale), where=scale > 0)
    return np.arccos(np.clip(correlation, -1, 1)).sum(axis=1)


def principal_roots(root: Array) -> Array:
    """Return the one root of ``root' root`` whose rows are its principal axes, mainly positive.

    Simulations that start from it depend on the covariance alone, not on the order of subjects.
    """
    # The eigenvectors of the smaller square take a quarter of the time of an SVD.
    is_wide = len(root) <= root.shape[1]
    squares, vectors = np.linalg.eigh(root @ root.T if is_wide else root.T @ root)
    count = max((squares > 1e-12 * squares[-1]).sum(), 1)
    squares, vectors = squares[::-1][:count], np.ascontiguousarray(vectors.T[::-1][:count])
    axes = vectors @ root if is_wide else np.sqrt(squares)[:, None] * vectors
    return axes * leading_signs(axes)[:, None]


def _matched_length(root: Array, df: float, basis: Basis) -> float:
    """Return the length of a curve whose largest ``|t|`` has the 95% level of a surface's.

    A surface over several dimensions has no path length. So t fields with the covariance
    ``root' root``, for ``root`` (R, K), are simulated, and ``exceedance``, which is linear in the
    length, is solved at the level that 5% of them exceed. That length then serves for any alpha.
    """
    axes = principal_roots(root)
    nu, rng = min(round(df), MOST_SIMULATED_DF), np.random.default_rng(0)
    normals = rng.standard_normal((len(axes), FIELDS + DENOMINATORS * nu)).T.astype(np.float32)
    largest, fields = np.zeros(FIELDS), basis.dense(FIELD_STRIDE)(axes).astype(np.float32)
    fields = fields[:, np.isfinite(fields[0]) & fields.any(axis=0)]
    if not fields.size:  # a surface that is zero by definition, such as a constant less its mean
        return 0.0
    # The first FIELDS normals make the numerators; the others make the standard errors, in turn.
    for part in np.array_split(fields, 1 + fields.shape[1] * len(normals) // FIELD_ENTRIES, axis=1):
        drawn = normals @ (part / np.abs(part).max(axis=0))
        se = np.sqrt((drawn[FIELDS:] ** 2).reshape(DENOMINATORS, nu, -1).mean(axis=1))
        t = np.abs(drawn[:FIELDS]).reshape(-1, *se.shape) / se
        largest = np.maximum(largest, t.max(axis=2, initial=0).ravel())
    level = np.array(np.quantile(largest, 1 - CALIBRATION_ALPHA))
    at_one_point = exceedance(level, 0, nu)
    return max((CALIBRATION_ALPHA - at_one_point) / (exceedance(level, 1, nu) - at_one_point), 0)


def exceedance(level: Array, length: Array | float, df: Array | float) -> Array:
    """Return the expected excursions of ``|t|`` over a level u; for length zero, the p-value.

    ``2 P(t_df > u) + length / pi (1 + u^2 / df)^(-(df - 1) / 2)`` (Worsley 1994).
    """
    crossings = (
        length / np.pi * np.exp(-(df - 1) / 2 * np.log1p(np.minimum(level, 1e100) ** 2 / df))
    )
    return 2 * special.stdtr(df, -level) + crossings


def critical_value(alpha: float, length: Array, df: Array) -> Array:
    """Return the level that ``|t|`` exceeds anywhere with probability ``alpha``.

    ``length``, ``df`` and the result are (m,). The level lies above Student's, and is bracketed
    on a geometric grid; it is infinite where even 1e12 is exceeded too often.
    """
    low = -special.stdtrit(df, alpha / 2)
    if not np.any(length):
        return low
    high, steps = np.full_like(low, 1e12), np.linspace(0, 1, SECTIONS + 1)[:, None]
    for _ in range(ROUNDS):
        levels = low * (high / low) ** steps
        place = np.clip((exceedance(levels, length, df) > alpha).sum(axis=0), 1, SECTIONS)
        low, high = np.take_along_axis(levels, np.array([place - 1, place]), 0)
    at_low, at_high = exceedance(np.array([low, high]), length, df)
    share = np.divide(
        at_low - alpha, at_low - at_high, out=np.ones_like(low), where=at_low > at_high
    )
    level = low + np.clip(share, 0, 1) * (high - low)
    unbounded = np.where(np.isnan(high + df), np.nan, np.inf)
    return np.where(high < 0.999e12, level, unbounded)
