"""The maximised likelihood of a linear mixed model, which unlike REML's compares fixed parts."""

import numpy as np

from ...._typing import Array
from .grouped import group_products, orthonormal
from .reml import LBFGS_OPTIONS

# The search starts from the best of these ratios of the standard deviations between and within
# groups. Zero is a stationary point, so a start that is worse than zero could get stuck there.
# Chosen by judgement.
STARTING_RATIOS = np.geomspace(0.01, 1000, 16)


def mixed_loglik(x: Array, z: Array, y: Array, groups: Array) -> float:
    """Return the largest log-likelihood of one response ``y`` (N,).

    The fixed design is ``x`` (N, p) and the random one ``z`` (N, q). A group's rows have the
    covariance ``within * V``, with ``V = I + z ratios z'``. With the coefficients and ``within``
    profiled out, the deviance is ``log det V + N log(e' V^-1 e)`` and a constant, for the GLS
    residuals e. It is minimised over a Cholesky factor of the ratios.
    """
    from scipy.optimize import minimize

    n, size = z.shape
    unit_z, q = orthonormal(z)[0], np.linalg.qr(x)[0]
    resid = y - q @ (q.T @ y)
    total = resid @ resid
    columns = np.column_stack([q, resid / np.sqrt(total)])  # orthonormal
    zz, zc = (group_products(unit_z, right, groups) for right in (unit_z, columns))
    lower = np.tril_indices(size)

    def deviance(point: Array, scale: float) -> tuple[float, Array]:
        root = np.zeros((size, size))
        root[lower] = scale * point
        ratios = root @ root.T
        inflation = np.eye(size) + zz @ ratios
        deflation = np.linalg.inv(inflation)
        weighted = deflation @ zc  # z' V^-1 columns, by Woodbury's identity
        products = np.eye(zc.shape[2]) - np.tensordot(zc, ratios @ weighted, ((0, 1), (0, 1)))
        to_resid = np.append(-np.linalg.solve(products[:-1, :-1], products[:-1, -1]), 1)
        squares, scores = to_resid @ products @ to_resid, weighted @ to_resid
        value = np.linalg.slogdet(inflation)[1].sum() + n * np.log(squares)
        gradient = (deflation @ zz).sum(axis=0) - n * scores.T @ scores / squares
        return value, 2 * scale * (gradient @ root)[lower]

    start = np.eye(size)[lower]
    scale = min(STARTING_RATIOS, key=lambda scale: deviance(start, scale)[0])
    optimum = minimize(deviance, start, (scale,), "L-BFGS-B", jac=True, options=LBFGS_OPTIONS)
    return float(-(optimum.fun + n * (1 + np.log(2 * np.pi * total / n))) / 2)
