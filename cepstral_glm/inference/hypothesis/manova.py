"""The four classical statistics, from the ``s = min(k, q)`` roots of ``det(H - root E) = 0``.

There are k responses, and H and E have q and nu degrees of freedom. Each function returns its
statistic, an F value and that F's two degrees of freedom. All are exact if s is 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array

Approximation = tuple[float, float, float, float]


def pillai(roots: Array, k: int, q: int, nu: int) -> Approximation:
    """``V = sum root / (1 + root)``, with ``V / s`` taken as a beta variable (Pillai 1955)."""
    df1, df2 = k * q, len(roots) * (nu - k + len(roots))
    trace = (roots / (1 + roots)).sum()
    return trace, trace / (1 / (1 + roots)).sum() * df2 / df1, df1, df2


def wilks(roots: Array, k: int, q: int, nu: int) -> Approximation:
    """``lambda = prod 1 / (1 + root)``, with Rao's F."""
    minus_log = np.log1p(roots).sum()
    return np.exp(-minus_log), *rao(minus_log, k, q, nu)


def rao(minus_log: Any, k: Any, q: float, nu: float) -> tuple[Any, Any, Any]:
    """Return ``F = (lambda^(-1/t) - 1) df2 / df1``, df1 and df2, from ``-log lambda`` (Rao 1951).

    ``t^2 = (k^2 q^2 - 4) / (k^2 + q^2 - 5)``, which is 1 if k or q is.
    """
    excess = (k**2 - 1) * (q**2 - 1)
    t = np.sqrt(1 + excess / np.where(excess > 0, k**2 + q**2 - 5, 1))
    df1, df2 = k * q, (nu - (k - q + 1) / 2) * t - k * q / 2 + 1
    return np.expm1(minus_log / t) * df2 / df1, df1, df2


def hotelling_lawley(roots: Array, k: int, q: int, nu: int) -> Approximation:
    """``U = sum root``, with the F of McKeon (1974), which matches its mean and variance.

    Where U has no mean, ``nu <= k + 1``, the F has ``nu - k + 1`` degrees of freedom, which give
    it U's tail. The usual F there (Pillai and Samson's) has another tail, or does not exist.
    """
    trace, s, df1, excess_df = roots.sum(), len(roots), k * q, nu - k - 1
    if excess_df <= 0 or s == 1:
        df2 = excess_df + 2.0
        return trace, trace * df2 / df1, df1, df2
    # McKeon's 4 + (k q + 2) / (b - 1), written so that b may be infinite.
    below = (excess_df - 2) * (excess_df + 1)
    df2 = 4 + (df1 + 2) * below / ((excess_df + k) * (excess_df + q) - below)
    return trace, trace * excess_df / (df2 - 2) * df2 / df1, df1, df2


def roy(roots: Array, k: int, q: int, nu: int) -> Approximation:
    """Take the largest root, with the F that bounds it from above."""
    df1 = max(k, q)
    df2 = nu - df1 + q
    return roots.max(), roots.max() * df2 / df1, df1, df2


MULTIVARIATE: dict[str, tuple[str, Callable[[Array, int, int, int], Approximation]]] = {
    "pillai": ("Pillai's trace", pillai),
    "wilks": ("Wilks' lambda", wilks),
    "hotelling-lawley": ("Hotelling-Lawley trace", hotelling_lawley),
    "roy": ("Roy's greatest root", roy),
}
