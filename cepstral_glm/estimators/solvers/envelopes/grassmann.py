"""Minimise ``log det(G'MG) + log det(G'WG)`` over subspaces, for many problems at once.

``pair`` stacks ``M`` and ``W``, and the orthonormal ``G`` is a ``basis``. The method is Newton's on
the Grassmann manifold (Absil, Mahony and Sepulchre 2008).
"""

import numpy as np
from scipy.linalg.lapack import dposv

from ...._parallel import stop_if_abandoned
from ...._typing import Array
from ..moments import transposed

# A backstop: a descent normally ends by its tolerance.
MAX_ITERATIONS = 300
# Bounds memory: a batch of Hessians has this many entries, 16 MiB of doubles.
HESSIAN_ENTRIES = 2**21
# The singular values of a step A are the tangents of its angles, so none exceeds 45 degrees.
LONGEST_STEP = 1.0
# Near a minimum, a step this short changes the objective by about its square, below rounding.
SHORTEST_STEP = 1e-9
# A rejected step is divided by this; any factor above 1 would do.
BACKTRACK_FACTOR = 3
# A Hessian that is not positive definite has a multiple of the identity added: its shift. That
# starts at FIRST_SHIFT and grows by SHIFT_FACTOR until it works, as in Nocedal and Wright (2006,
# section 3.4). Larger values need fewer factorisations, and give shorter steps.
FIRST_SHIFT = 0.02
SHIFT_FACTOR = 4
# The next iteration tries one factor less, or from this value down no shift at all, which restores
# Newton's fast convergence.
DROPPED_SHIFT = 4e-3
# Ends the search for a shift where none helps, as for a Hessian that is not finite.
LARGEST_SHIFT = 1e30


def objective(pair: Array, basis: Array) -> Array:
    """Return ``log det(G'MG) + log det(G'WG)`` for pairs (..., 2, P, P) and bases (..., P, r)."""
    basis = basis[..., None, :, :]
    return _logdets(transposed(basis) @ pair @ basis)


def minimise(pair: Array, starts: Array, tolerance: float) -> tuple[Array, Array]:
    """Descend from each of the starts (B, S, P, r); return each problem's best basis and value.

    ``pair`` is (B, 2, P, P), and the results are (B, P, r) and (B,). A descent ends once a step
    promises to lower the objective by no more than ``tolerance``.
    """
    n_problems, n_starts, p, r = starts.shape
    problem_of_start = np.repeat(np.arange(n_problems), n_starts)
    all_starts = starts.reshape(-1, p, r)
    batch_size = max(HESSIAN_ENTRIES // max(r * (p - r), p) ** 2, 1)
    minima = []
    for first in range(0, len(all_starts), batch_size):
        batch = slice(first, first + batch_size)
        minima.append(_newton(pair[problem_of_start[batch]], all_starts[batch], tolerance))
    bases = np.concatenate([basis for basis, _ in minima])
    values = np.concatenate([value for _, value in minima])
    best = values.reshape(n_problems, n_starts).argmin(axis=1) + n_starts * np.arange(n_problems)
    return bases[best], values[best]


def _newton(pair: Array, start: Array, tolerance: float) -> tuple[Array, Array]:
    """Descend from ``start`` (B, P, r); return the bases (B, P, r) and their objective (B,).

    ``frame`` (B, P, P) is orthogonal, and its first r columns are the current basis. Nearby
    subspaces are spanned by ``frame @ [I; A]``, so a Newton step is a matrix ``A`` (P - r, r).
    A step that lowers the objective gives the next frame; any other is shortened and tried again.
    """
    n, p, r = start.shape
    frame = np.linalg.qr(start, mode="complete")[0]
    value, step, shift = np.full(n, np.inf), np.zeros((n, p - r, r)), np.zeros(n)
    active, trial = np.arange(n), frame.copy()
    for _ in range(MAX_ITERATIONS):
        stop_if_abandoned()
        rotated = transposed(trial)[:, None] @ pair[active] @ trial[:, None]
        trial_value = _logdets(rotated[..., :r, :r])
        accepted = trial_value < value[active]
        rows = active[accepted]
        step[active[~accepted]] /= BACKTRACK_FACTOR
        frame[rows], value[rows] = trial[accepted], trial_value[accepted]
        gradient, hessian = _derivatives(rotated[accepted], r)
        direction, shift[rows] = _descent(hessian, gradient, shift[rows])
        length = np.sqrt((direction**2).sum(axis=1, keepdims=True))
        direction *= LONGEST_STEP / np.maximum(length, LONGEST_STEP)
        step[rows] = direction.reshape(-1, p - r, r)

        unconverged = np.abs(step[active]).max(axis=(1, 2)) > SHORTEST_STEP
        unconverged[accepted] &= -(direction * gradient).sum(axis=1) > tolerance
        active = active[unconverged]
        if not len(active):
            break
        moved = frame[active, :, :r] + frame[active, :, r:] @ step[active]
        trial = np.linalg.qr(moved, mode="complete")[0]
    return frame[..., :r], value


def _logdets(pairs: Array) -> Array:
    """Add the log determinants of pairs (..., 2, r, r); infinite unless both are positive."""
    sign, logdet = np.linalg.slogdet(pairs)
    return np.where(sign > 0, logdet, np.inf).sum(axis=-1)


def _derivatives(rotated: Array, r: int) -> tuple[Array, Array]:
    """Return half the gradient (B, m) and Hessian (B, m, m) at ``A = 0``; m = (P - r) r.

    ``rotated`` (B, 2, P, P) is the pair in the coordinates of the frame.
    With ``S`` each matrix of the ``rotated`` pair, split after row and column ``r``, the objective
    is ``sum_S log det([I; A]' S [I; A]) - 2 log det(I + A'A)``. To second order in ``A``::

        inverse = S_11^-1,    slope = S_21 inverse,    schur = S_22 - slope S_12
        gradient = sum_S slope
        hessian(A) = sum_S (schur A inverse - slope A' slope) - 2 A
    """
    n, q = len(rotated), rotated.shape[-1] - r
    inverse = np.linalg.inv(rotated[..., :r, :r])
    slope = rotated[..., r:, :r] @ inverse
    schur = rotated[..., r:, r:] - slope @ rotated[..., :r, r:]
    flat = slope.reshape(n, 2, q * r)
    kronecker = transposed(schur.reshape(n, 2, q * q)) @ inverse.reshape(n, 2, r * r)
    transposed_term = (transposed(flat) @ flat).reshape(n, q, r, q, r).swapaxes(2, 4)
    hessian = np.subtract(
        kronecker.reshape(n, q, q, r, r).swapaxes(2, 3), transposed_term, order="C"
    )
    hessian.reshape(n, (q * r) ** 2)[:, :: q * r + 1] -= 2  # the diagonal
    return flat.sum(axis=1), hessian.reshape(n, q * r, q * r)


def _descent(hessian: Array, gradient: Array, previous: Array) -> tuple[Array, list[float]]:
    """Solve with each Hessian shifted until it is positive definite.

    The direction is ``-(hessian + shift I)^-1 gradient`` (Nocedal and Wright 2006).
    ``hessian`` is (B, m, m), ``gradient`` (B, m), and ``previous`` (B,) holds the last shifts.
    Return the directions (B, m) and the shifts that gave them.

    LAPACK is called per matrix: unlike NumPy's batched routines it tells which factorisation
    failed, and it is several times cheaper than an eigendecomposition.
    """
    identity, direction = np.eye(gradient.shape[1]), np.zeros_like(gradient)
    shifts = np.where(previous > DROPPED_SHIFT, previous / SHIFT_FACTOR, 0).tolist()
    for i, shift in enumerate(shifts):
        while shift < LARGEST_SHIFT:
            matrix = hessian[i] + shift * identity if shift else hessian[i]
            _, solution, failed = dposv(matrix.T, gradient[i], 1)
            if not failed:
                direction[i], shifts[i] = solution, shift
                break
            shift = max(SHIFT_FACTOR * shift, FIRST_SHIFT)
    return -direction, shifts
