"""Slopes of limited rank, for the two reduced-rank methods."""

import numpy as np

from ..._typing import Array
from .moments import Moments, inverse_root, normal_loglik, transposed
from .wide import Wide


def check_rank(rank: int | str, p: int, k: int) -> None:
    """Refuse a rank that a P x K matrix cannot have."""
    if not isinstance(rank, str) and rank > min(p, k):
        raise ValueError(
            f"rank={rank} is above the limit of {min(p, k)}, the smaller of the {p} covariate "
            f"columns and K = {k}."
        )


def rank_params(rank: Array, p: Array | int, k: int) -> Array:
    """Count the free parameters of a P x K matrix of this rank: ``rank (P + K - rank)``.

    The factors of ``C D'`` have ``rank (P + K)`` entries, and are fixed only up to an invertible
    ``rank x rank`` matrix.
    """
    return rank * (p + k - rank)


def rank_logliks(moments: Moments | Wide, slopes: Array) -> Array:
    """Return the maximised log-likelihood (B, K + 1) at each rank, from least-squares ``slopes``.

    The slopes are (B, P, K). With ``rho`` the canonical correlations, the largest first (Anderson
    1951)::

        loglik(rank) = loglik(0) - n / 2 sum_{i <= rank} log(1 - rho_i^2)
    """
    root = inverse_root(moments.yy)
    rho2 = np.linalg.eigvalsh(transposed(moments.xy @ root) @ slopes @ root)[:, ::-1]
    rho2 = np.where(rho2 < 1, rho2, np.nan)  # a perfect fit has no likelihood
    gains = -moments.n / 2 * np.log1p(-rho2).cumsum(axis=1)
    return normal_loglik(moments.yy, moments.n)[:, None] + np.pad(gains, ((0, 0), (1, 0)))


def response_axes(slopes: Array, xy: Array) -> Array:
    """Return the principal axes ``U`` (B, K, K) of fitted cepstra, the largest first.

    Both arguments are (B, P, K). For least-squares slopes the axes are the eigenvectors of
    ``xy' slopes = xy' xx^-1 xy``.
    """
    return np.linalg.eigh(transposed(xy) @ slopes)[1][..., ::-1]


def truncated(slopes: Array, xy: Array, rank: Array | int) -> Array:
    """Return ``slopes U U'``, with ``U`` the first ``rank`` of the response axes.

    ``slopes``, ``xy`` and the result are (B, P, K), and ``rank`` is one number or (B,).
    From least-squares slopes, this minimises ``|Y - XB|^2`` at that rank (Izenman 1975).
    """
    u = response_axes(slopes, xy)
    # Ranks may differ within the batch, so the later axes are zeroed rather than cut off.
    within_rank = np.arange(u.shape[-1]) < np.reshape(rank, (-1, 1, 1))
    u = u * within_rank
    return slopes @ u @ transposed(u)


def leading_signs(axes: Array) -> Array:
    """Return the sign (r,) of the largest entry in each row of ``axes`` (r, K)."""
    return np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])


def latent_factors(x: Array, slopes: Array, rank: int) -> tuple[Array, Array]:
    """Split slopes into loadings (P, rank) and cepstra (rank, K) of unit-variance factors.

    ``x`` is (N, P) and ``slopes`` (P, K).
    With the singular value decomposition ``x slopes / sqrt(N - 1) = W diag(d) U'``::

        loadings = slopes U diag(d)^-1,    cepstra = diag(d) U'

    Each axis is signed so that its largest entry is positive.
    """
    _, d, ut = np.linalg.svd(x @ slopes / np.sqrt(len(x) - 1), full_matrices=False)
    d, ut = d[:rank], ut[:rank]
    ut = ut * leading_signs(ut)[:, None]
    return slopes @ ut.T / d, ut * d[:, None]
