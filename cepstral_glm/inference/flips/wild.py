"""Robust F statistics of an effect, refitted to residuals whose signs are flipped by group."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._kronecker import Kronecker
from ..._parallel import stop_if_abandoned
from ..._typing import Array
from ..errors.least_squares import LeastSquares
from ..errors.scores import Scores
from .signs import Flips

# A batch of draws stays in a core's cache, but has enough of them for a fast matrix product.
# A quarter or four times as many entries took 5 to 15% longer.
BATCH_ENTRIES, FEWEST_IN_BATCH = 2**18, 32
# Up to so many rows of m and d, all signs' values take little memory.
FEW_LOADS = 16
# In single precision, a variance under this share of the terms that cancelled in it is rounding.
ROUNDING = 1e-6

# Some parts, and some draws.
Place = tuple[slice, slice]


class WildBootstrap:
    """The wild cluster bootstrap (Cameron, Gelbach and Miller 2008) of q contrasts.

    Each group's residuals ``e`` (parts, N, K) get a sign s, and are regressed on the contrasts'
    orthonormal ``directions`` (N, q) and a constant. With Q that design, and Omega as in
    ``Scores``, the effect is the first q rows of m, and its summed CR2 variance is v::

        m = Q' (s e),    v = e' Omega e + m' d,    d = Q' Omega Q m - 2 Q' Omega (s e)

    Both m and d are linear in the signs, so all draws are a matrix product. The fit's other
    columns are left out, so that the cost does not grow with them.
    """

    def __init__(self, fit: LeastSquares, directions: Array, resid: Array, flips: Flips) -> None:
        (n, self._q), groups = directions.shape, fit.groups
        constant = fit.q @ fit.q.sum(axis=0) - directions @ directions.sum(axis=0)
        has_constant = constant @ constant > 1e-9 * n
        design = np.column_stack([directions, constant]) if has_constant else directions
        small = LeastSquares(design, np.empty((n, 0)), groups)
        self.scores = Scores(small, small.unshrunk(directions, groups))
        change = small.q @ (small.q.T @ self.scores.omega_q) - 2 * self.scores.omega_q
        size = np.abs(resid).max(axis=(1, 2), keepdims=True)
        resid = resid / np.where(size > 0, size, 1)
        # Single precision is twice as quick, but would let a factor's coding show in the 7th digit.
        dtype: type = np.float32 if self._q == 1 else np.float64
        # Each sign's share of m and d, as (parts, 2 * columns of Q, K, signs).
        # Where a contrast lies within groups, as in a paired design, the constant's d is zero.
        needed = np.linalg.norm(change, axis=0) > ROUNDING**2 * np.linalg.norm(change)
        needed[: self._q] = True
        loads = np.vstack([small.q.T[needed], change.T[needed]])
        self._shares = flips.sums(loads, resid, dtype).swapaxes(2, 3)
        self._spread = self.scores.spread(resid)
        self._signs: Array = np.ascontiguousarray(flips.signs.T, dtype)

    def largest(
        self,
        columns: slice,
        maps: Sequence[Kronecker],
        smooth: Callable[[int, Array], Array] | None = None,
    ) -> Array:
        """Return each draw's largest F (parts, maps, B), among each map's values of ``columns``.

        The variances (parts, F, draws) of map i may first be passed through ``smooth(i, ...)``.
        """
        largest = np.empty((len(self._shares), len(maps), self._signs.shape[1]))
        for i, (parts, draws), effect, variance in self.effects(columns, maps):
            np.square(effect, out=effect)
            fvalues = effect[:, 0] if self._q == 1 else effect.sum(axis=1)
            fvalues /= smooth(i, variance) if smooth else variance
            largest[parts, i, draws] = fvalues.max(axis=1)
        return largest

    def effects(
        self, columns: slice, maps: Sequence[Kronecker]
    ) -> Iterator[tuple[int, Place, Array, Array]]:
        """Yield a map's index, a place, the effect there (parts, q, F, draws) and its variance.

        The variance is (parts, F, draws), for the values that the map makes of some ``columns``.
        The draws come last, since NumPy finds the largest of many short rows slowly.
        """
        fixed = [self._fixed_variance(columns, at) for at in maps]
        for i, (parts, draws), sums in self._sums(self._shares[:, :, columns], maps):
            base, least = fixed[i]
            m, d = sums[:, : sums.shape[1] // 2], sums[:, sums.shape[1] // 2 :]
            variance = np.einsum("prfb,prfb->pfb", m, d)
            variance += base[parts]
            # Looking is quicker than raising, which is seldom needed.
            if variance.min() < least[parts].max():
                np.maximum(variance, least[parts], out=variance)
            yield i, (parts, draws), m[:, : self._q], variance

    def _fixed_variance(self, columns: slice, at: Kronecker) -> tuple[Array, Array]:
        """Return ``e' Omega e`` (parts, F, 1), and the least variance that is not rounding."""
        base = self._spread.variances(columns, at)[..., None]
        least = ROUNDING * (base + ROUNDING * base.max(axis=1, keepdims=True)) + 1e-30
        return base.astype(self._signs.dtype), least.astype(self._signs.dtype)

    def _sums(self, shares: Array, maps: Sequence[Kronecker]) -> Iterator[tuple[int, Place, Array]]:
        """Yield a map's index, some parts and draws, and their m and d (parts, loads, F, draws).

        Whichever are fewer are mapped to values: the signs' ``shares`` (parts, loads, K, signs),
        or the draws' coefficients, which then serve all the maps.
        """
        _, loads, size, signs = shares.shape
        if signs <= size and loads <= FEW_LOADS:
            for i, at in enumerate(maps):
                for parts, runs in self._batches(loads * len(at)):
                    values = at.on_columns(shares[parts])
                    for draws in runs:
                        yield i, (parts, draws), values @ self._signs[:, draws]
            return
        for parts, runs in self._batches(loads * max(size, *map(len, maps))):
            for draws in runs:
                coefs = shares[parts] @ self._signs[:, draws]
                for i, at in enumerate(maps):
                    yield i, (parts, draws), at.on_columns(coefs)

    def _batches(self, per_draw: int) -> Iterator[tuple[slice, list[slice]]]:
        """Yield some parts and the runs of their draws, for so many entries per part and draw."""
        flips = self._signs.shape[1]
        step = max(BATCH_ENTRIES // per_draw, FEWEST_IN_BATCH)
        runs = [slice(start, start + step) for start in range(0, flips, step)]
        at_once = max(BATCH_ENTRIES // (per_draw * flips), 1)
        for start in range(0, len(self._shares), at_once):
            stop_if_abandoned()
            yield slice(start, start + at_once), runs
