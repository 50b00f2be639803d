"""Solve the Newton equations of many Whittle fits at once.

With ``c_m`` the cosine moments of the ratios ``I / f``, the Hessian is Toeplitz plus Hankel:
entry (a, b) is ``(c_|a-b| + c_(a+b)) / 2``, because ``2 cos(ax) cos(bx)`` is
``cos((a - b)x) + cos((a + b)x)``.
"""

import numpy as np

from .._typing import Array

# One huge ratio would make a Hessian singular. No entry exceeds c_0, so rounding moves an
# eigenvalue by about k eps c_0; the ridge is this many times that.
RIDGE_MARGIN = 10
# LAPACK pays per matrix and NumPy per call, so factoring across rows suits many small matrices.
# Where the line is drawn affects only speed and rounding.
ACROSS_ROWS, ACROSS_ROWS_PER_K, ACROSS_MAX_K = 60, 4, 48
# Hessians are built 32 MB at a time.
HESSIAN_ENTRIES = 2**22


def row_runs(n: int, k: int) -> list[slice]:
    """Split ``n`` rows into runs whose Hessians of size ``k`` are held at once."""
    step = max(HESSIAN_ENTRIES // k**2, 1)
    return [slice(start, start + step) for start in range(0, n, step)]


def hessian(moments: Array, k: int) -> Array:
    """Build ``H_ab = (c_|a-b| + c_(a+b)) / 2`` (n, k, k) from moments c (n, at least 2k - 1)."""
    lags = np.arange(k)
    half = moments / 2
    return half[:, np.abs(lags[:, None] - lags)] + half[:, lags[:, None] + lags]


def newton_step(moments: Array, descent: Array, free: Array, dtype: type) -> Array:
    """Solve for each row's leading ``free`` (n, k) coefficients, holding the rest at zero.

    The step is ``(H + ridge c_0 I)^-1 descent``. ``dtype`` is the precision in which the moments
    were summed.

    ``moments`` is (n, at least 2k - 1); ``descent``, minus the gradient, and the step are (n, k).
    """
    n, k = descent.shape
    ridge = RIDGE_MARGIN * k * float(np.finfo(dtype).eps)
    if n > ACROSS_ROWS + ACROSS_ROWS_PER_K * k and k <= ACROSS_MAX_K:
        return _cholesky_across_rows(moments[:, : 2 * k - 1].astype(dtype), descent, free, ridge)
    step = np.empty((n, k))
    for rows in row_runs(n, k):
        step[rows] = _solve_each(moments[rows], descent[rows], free[rows], ridge)
    return step


def _solve_each(moments: Array, descent: Array, free: Array, ridge: float) -> Array:
    """Solve with LAPACK. The arguments and the result are shaped as in ``newton_step``."""
    k = descent.shape[1]
    matrices = hessian(moments, k)
    if not free.all():
        matrices *= free[:, :, None] & free[:, None, :]
    matrices[:, np.arange(k), np.arange(k)] += ridge * moments[:, :1]
    return np.linalg.solve(matrices, (descent * free)[..., None])[..., 0]


def _cholesky_across_rows(moments: Array, descent: Array, free: Array, ridge: float) -> Array:
    """Factor with the problems on the last axis, so that every operation is a long vector.

    The ``factor`` R of ``H = R'R`` is built by rows (Golub and Van Loan 2013)::

        row = H_j - sum_(i<j) R_ij R_i,    R_j = row / sqrt(row_j)

    ``descent`` rides along as a last column, which leaves only the back substitution.

    The arguments and the result are shaped as in ``newton_step``.
    """
    n, k = descent.shape
    half = np.multiply(moments.T, 0.5, order="C")
    shift = 2 * ridge * half[0]
    factor = np.empty((k, k + 1, n), moments.dtype)
    factor[:, k] = descent.T
    for j in range(k):
        row = factor[j, j:]
        np.add(half[: k - j], half[2 * j : j + k], out=row[:-1])
        if j:
            row -= np.einsum("in,imn->mn", factor[:j, j], factor[:j, j:])
        row[0] = np.maximum(row[0], 0) + shift
        row /= np.sqrt(row[0])
    # A leading block's factor is the factor's leading block, so masking here is enough.
    step = factor[:, k] if free.all() else np.where(free.T, factor[:, k], 0)
    for j in reversed(range(k)):
        step[j] -= np.einsum("mn,mn->n", factor[j, j + 1 : k], step[j + 1 :])
        step[j] /= factor[j, j]
    return step.T
