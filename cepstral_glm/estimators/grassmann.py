"""Minimise ``log det(G'MG) + log det(G'WG)`` over subspaces, for many problems at once."""

import numpy as np
from scipy.linalg.lapack import dposv

from .._typing import Array
from .moments import transposed

MAX_ITERATIONS = 300
HESSIAN_ENTRIES = 2**21
LONGEST_STEP = 1.0


def objective(pair: Array, basis: Array) -> Array:
    """Evaluate matrices (..., 2, P, P) at orthonormal bases (..., P, r)."""
    basis = basis[..., None, :, :]
    return _logdets(transposed(basis) @ pair @ basis)


def minimise(pair: Array, starts: Array, tolerance: float) -> tuple[Array, Array]:
    """Descend from each of the starts (B, S, P, r); return each problem's best basis and value."""
    n, count, p, r = starts.shape
    owners, flat = np.repeat(np.arange(n), count), starts.reshape(-1, p, r)
    step = max(HESSIAN_ENTRIES // max(r * (p - r), p) ** 2, 1)
    parts = [
        _newton(pair[owners[i : i + step]], flat[i : i + step], tolerance)
        for i in range(0, len(flat), step)
    ]
    bases, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    best = values.reshape(n, count).argmin(axis=1) + count * np.arange(n)
    return bases[best], values[best]


def _newton(pair: Array, start: Array, tolerance: float) -> tuple[Array, Array]:
    """Take Newton steps in the chart ``frame @ [I; A]``, re-centred after every step."""
    n, p, r = start.shape
    frame = np.linalg.qr(start, mode="complete")[0]
    value, step, shift = np.full(n, np.inf), np.zeros((n, p - r, r)), np.zeros(n)
    active, trial = np.arange(n), frame.copy()
    for _ in range(MAX_ITERATIONS):
        rotated = transposed(trial)[:, None] @ pair[active] @ trial[:, None]
        trial_value = _logdets(rotated[..., :r, :r])
        accepted = trial_value < value[active]
        rows = active[accepted]
        step[active[~accepted]] /= 3
        frame[rows], value[rows] = trial[accepted], trial_value[accepted]
        gradient, hessian = _derivatives(rotated[accepted], r)
        direction, shift[rows] = _descent(hessian, gradient, shift[rows])
        length = np.sqrt((direction**2).sum(axis=1, keepdims=True))
        direction *= LONGEST_STEP / np.maximum(length, LONGEST_STEP)
        step[rows] = direction.reshape(-1, p - r, r)

        going = np.abs(step[active]).max(axis=(1, 2)) > 1e-9
        going[accepted] &= -(direction * gradient).sum(axis=1) > tolerance
        active = active[going]
        if not len(active):
            break
        moved = frame[active, :, :r] + frame[active, :, r:] @ step[active]
        trial = np.linalg.qr(moved, mode="complete")[0]
    return frame[..., :r], value


def _logdets(pairs: Array) -> Array:
    sign, logdet = np.linalg.slogdet(pairs)
    return np.where(sign > 0, logdet, np.inf).sum(axis=-1)


def _derivatives(rotated: Array, r: int) -> tuple[Array, Array]:
    """Return half the gradient and Hessian at the chart's origin, flattened."""
    n, q = len(rotated), rotated.shape[-1] - r
    inverse = np.linalg.inv(rotated[..., :r, :r])
    slope = rotated[..., r:, :r] @ inverse
    schur = rotated[..., r:, r:] - slope @ rotated[..., :r, r:]
    flat = slope.reshape(n, 2, q * r)
    kronecker = transposed(schur.reshape(n, 2, q * q)) @ inverse.reshape(n, 2, r * r)
    twisted = (transposed(flat) @ flat).reshape(n, q, r, q, r).swapaxes(2, 4)
    hessian = np.subtract(kronecker.reshape(n, q, q, r, r).swapaxes(2, 3), twisted, order="C")
    hessian.reshape(n, (q * r) ** 2)[:, :: q * r + 1] -= 2
    return flat.sum(axis=1), hessian.reshape(n, q * r, q * r)


def _descent(hessian: Array, gradient: Array, previous: Array) -> tuple[Array, list[float]]:
    """Solve with each Hessian shifted until it is positive definite.

    LAPACK is called per matrix: unlike NumPy's batched routines it tells which factorisation
    failed, and it is several times cheaper than an eigendecomposition.
    """
    identity, direction = np.eye(gradient.shape[1]), np.zeros_like(gradient)
    shifts = np.where(previous > 4e-3, previous / 4, 0).tolist()
    for i, shift in enumerate(shifts):
        while shift < 1e30:
            matrix = hessian[i] + shift * identity if shift else hessian[i]
            _, solution, failed = dposv(matrix.T, gradient[i], 1)
            if not failed:
                direction[i], shifts[i] = solution, shift
                break
            shift = max(4 * shift, 0.02)
    return -direction, shifts
