"""Effects in standard deviations between subjects, as Cohen's d is."""

import numpy as np

from .._kronecker import Kronecker
from .._typing import Array
from ..estimators.solvers.random_effects.reml import group_means
from ..inference.core import Inference

# With less than this many degrees of freedom left between subjects, there is no deviation to use.
# Chosen by judgement.
LEAST_DF = 0.5
# A deviation below this share of all the residuals' is rounding, which leaves about 1e-16.
ROUNDING = 1e-12


def standardized(intervals: Array, inference: Inference, at: Kronecker) -> Array:
    """Divide estimates, standard errors and limits (4, m, F) by the subjects' deviation at ``at``.

    That deviation is itself estimated, on df degrees of freedom, which adds ``d^2 / 2 df`` to the
    variance of a size d. A limit c standard errors from the estimate moves to
    ``c sqrt((2 df + t^2) / (2 df + c^2))``. That is close to the limit from the noncentral t, and
    leaves out zero exactly where the plain interval does.

    Where all subjects have the same value by definition, as imaginary coherency has at 0 Hz, no
    effect is a size of zero, and any other has no size.
    """
    sd, df = subject_deviation(inference, at)
    is_null = np.abs(intervals[0]) < ROUNDING
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, se, *limits = np.where(sd > 0, intervals / sd, np.nan)
        reach, variance = np.array(limits) - estimate, 2 * df * se**2
        moved = reach * np.sqrt((variance + estimate**2) / (variance + reach**2))
    reach = np.where(np.isinf(reach) | (reach == 0), reach, moved)
    sizes = np.array([estimate, np.hypot(se, estimate / np.sqrt(2 * df)), *(estimate + reach)])
    return np.where((sd == 0) & is_null & ~np.isnan(intervals), 0, sizes)


def subject_deviation(inference: Inference, at: Kronecker) -> tuple[Array, Array]:
    """Return the residual standard deviation (F,) between subjects, and its df (F,).

    With groups a subject is a group, and has the mean residual of its recordings. Each part uses
    the recordings that have it, so ``at`` must not mix parts, unless it is one average of
    them all and every recording has them all.
    """
    data = inference.fit.data
    mixes_parts = len(at) < data.parts
    if mixes_parts and not data.present.all():
        raise ValueError(
            "scale='sd' needs each subject's average over all channels, and some recordings lack "
            "a channel. Choose channels with sel(), average them with regions(), or use another "
            "scale."
        )
    groups = np.arange(len(data.y)) if data.groups is None else data.groups
    roots, dfs = np.zeros((groups.max() + 1, data.parts, data.y.shape[1] // data.parts)), []
    for part, (y, rows) in enumerate(
        zip(np.hsplit(data.y, data.parts), data.present.T, strict=True)
    ):
        _, codes = np.unique(groups[rows], return_inverse=True)
        q = np.linalg.qr(data.x[rows])[0]
        means = group_means(y[rows] - q @ (q.T @ y[rows]), codes)
        # The means' expected sum of squares, if each subject has a level of variance 1.
        q_means = group_means(q, codes)
        q_sums = q_means * np.bincount(codes)[:, None]
        df = len(means) - 2 * np.vdot(q_means, q_sums)
        df += np.vdot(q_means.T @ q_means, q_sums.T @ q_sums)
        if df < LEAST_DF:
            raise ValueError(
                "scale='sd' needs variation between subjects that the formula leaves unexplained, "
                "and this one fits every subject's level. Use fewer terms, or another scale."
            )
        roots[: len(means), part] = means / np.sqrt(df)
        dfs.append(df)
    coefs = inference.uncertainty.basis.adopt(roots.reshape(len(roots), -1))
    each_df = np.array(dfs[:1]) if mixes_parts else np.repeat(dfs, len(at) // data.parts)
    sd = np.linalg.norm(at(coefs), axis=0)
    return np.where(sd < ROUNDING * np.linalg.norm(coefs), 0, sd), each_df
