"""Find envelopes of each dimension: by likelihood from many starts, or by SIMPLS."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ..moments import Moments, is_regular, normal_loglik, pseudo_inverse, transposed
from .grassmann import minimise, objective


@dataclass(frozen=True)
class Effort:
    """How many of the informed starts to descend from, how many random ones, and how far."""

    informed: int
    random: int
    tolerance: float


# The numbers of starts and the tolerances below were chosen by judgement.

# The objective has local minima, so the reported fit gets the most starts. Replicates and folds
# are many and count only in aggregate, so they get less. The counts trade time against misses.
FULL_SEARCH = Effort(informed=8, random=12, tolerance=1e-11)
REPLICATE_SEARCH = Effort(informed=3, random=0, tolerance=1e-6)
FOLD_SEARCH = Effort(informed=1, random=0, tolerance=1e-4)
# How many of the best starts the cross-check takes from the dimension above, and from below. One
# from below keeps the likelihood from decreasing; the others are further tries.
STARTS_FROM_ABOVE, STARTS_FROM_BELOW = 3, 2
# An eigenvalue below this share of the largest is lost in the rounding of doubles.
SMALLEST_EIGENVALUE = 1e-16


def has_likelihood(moments: Moments) -> Array:
    """Whether the joint covariance is regular, which takes more than P + K distinct subjects."""
    if moments.n <= sum(moments.xy.shape[1:]):
        return np.zeros(len(moments.xy), bool)
    return is_regular(np.block([[moments.xx, moments.xy], [transposed(moments.xy), moments.yy]]))


class LikelihoodSearch:
    """The best ``bases`` found so far for each dimension, and their ``values`` of the objective.

    An orthonormal basis ``G`` has (Cook, Helland and Su 2013)::

        value = log det(G' (xx - explained) G) + log det(G' xx^-1 G),    explained = xy yy^-1 xy'

    The informed starts are eigenvectors of ``xx`` and of ``xx - explained``, ranked by how much of
    ``explained`` they carry, with and without scaling (after Cook, Forzani and Su 2016).

    ``bases[dim]`` is (B, P, dim), and ``values[dim]`` (B,).
    """

    def __init__(self, moments: Moments, effort: Effort) -> None:
        self._moments, self._effort = moments, effort
        n, p, _ = moments.xy.shape
        explained = moments.xy @ pseudo_inverse(moments.yy) @ transposed(moments.xy)
        self._pair = np.stack([moments.xx - explained, pseudo_inverse(moments.xx)], axis=1)
        self._rankings = []
        for matrix in (moments.xx, self._pair[:, 0]):
            eigenvalues, vectors = np.linalg.eigh(matrix)
            carried = (vectors * (explained @ vectors)).sum(axis=1)
            carried_share = carried / np.maximum(
                eigenvalues, SMALLEST_EIGENVALUE * eigenvalues[:, -1:]
            )
            for score in (carried, carried_share):
                order = np.argsort(-score, axis=1)[:, None]
                self._rankings.append(np.take_along_axis(vectors, order, axis=2))
        self.bases = {0: np.zeros((n, p, 0)), p: np.tile(np.eye(p), (n, 1, 1))}
        self.values = {0: np.zeros(n), p: np.linalg.slogdet(self._pair)[1].sum(axis=1)}

    def loglik(self, dim: int) -> Array:
        """Return the joint log-likelihood of covariates and cepstra, ``apart - n value / 2``.

        ``apart`` is their log-likelihood if they are independent, as at dimension 0.
        """
        moments = self._moments
        apart = normal_loglik(moments.xx, moments.n) + normal_loglik(moments.yy, moments.n)
        return apart - moments.n / 2 * self.values[dim]

    def search(self, dim: int) -> None:
        """Find a dimension's envelope, also from the dimension below if that is known."""
        if dim in self.bases:
            return
        starts = np.stack([vectors[..., :dim] for vectors in self._rankings], axis=1)
        if dim > 1 and dim - 1 in self.bases:
            starts = np.concatenate([starts, self._grown(dim - 1)], axis=1)
        starts = self._best(starts, self._effort.informed)
        # Fixed draws keep the estimate a function of the data alone.
        shape = (self._effort.random, *starts.shape[2:])
        random = np.random.default_rng(dim).standard_normal(shape)
        random = np.broadcast_to(random, (len(starts), *shape))
        self._descend(dim, np.concatenate([starts, random], axis=1))

    def cross_check(self) -> None:
        """Restart from the dimension above, then below, so that the likelihood never decreases."""
        inner = sorted(self.bases)[1:-1]
        for dim in reversed(inner):
            if dim + 1 in self.bases:
                self._descend(dim, self._best(self._shrunk(dim + 1), STARTS_FROM_ABOVE))
        for dim in inner:
            if dim - 1 in self.bases:
                self._descend(dim, self._best(self._grown(dim - 1), STARTS_FROM_BELOW))

    def _descend(self, dim: int, starts: Array) -> None:
        """Descend from ``starts`` (B, S, P, dim), and keep what beats the basis known so far."""
        basis, value = minimise(self._pair, starts, self._effort.tolerance)
        if dim in self.bases:
            basis = np.where((value < self.values[dim])[:, None, None], basis, self.bases[dim])
            value = np.minimum(value, self.values[dim])
        self.bases[dim], self.values[dim] = basis, value

    def _best(self, starts: Array, count: int) -> Array:
        """Return the ``count`` of the ``starts`` (B, S, P, dim) that have the lowest objective."""
        order = np.argsort(objective(self._pair[:, None], starts), axis=1)[:, :count]
        return np.take_along_axis(starts, order[..., None, None], axis=1)

    def _principal_axes(self, basis: Array) -> Array:
        """Rotate a basis G (B, P, r) so that ``G' xx G`` is diagonal."""
        return basis @ np.linalg.eigh(transposed(basis) @ self._moments.xx @ basis)[1]

    def _grown(self, dim: int) -> Array:
        """Return starts (B, P - dim, P, dim + 1): the basis plus one axis of its complement.

        The axes are principal ones, so none of these starts has a lower likelihood than the basis.
        """
        basis = self.bases[dim]
        extra = self._principal_axes(np.linalg.qr(basis, mode="complete")[0][..., dim:])
        grown = [np.concatenate([basis, extra[..., [i]]], axis=2) for i in range(extra.shape[2])]
        return np.stack(grown, axis=1)

    def _shrunk(self, dim: int) -> Array:
        """Return starts (B, dim, P, dim - 1): the basis less one of its principal axes."""
        axes = self._principal_axes(self.bases[dim])
        return np.stack([np.delete(axes, i, axis=2) for i in range(dim)], axis=1)


def simpls_basis(moments: Moments, dim: int) -> Array:
    """Return orthonormal columns (B, P, dim) whose first r span the first r SIMPLS weights.

    Each weight is the leading left singular vector of ``remaining = (I - used used') xy``, where
    ``used`` is an orthonormal basis of ``xx`` times the weights so far (de Jong 1993).
    """
    n, p, _ = moments.xy.shape
    weights, remaining = np.zeros((n, p, dim)), moments.xy
    for i in range(dim):
        weights[..., i] = np.linalg.svd(remaining, full_matrices=False)[0][..., 0]
        used = np.linalg.qr(moments.xx @ weights[..., : i + 1])[0]
        remaining = moments.xy - used @ (transposed(used) @ moments.xy)
    return np.linalg.qr(weights)[0] if dim else weights


def envelope_bases(moments: Moments, dims: list[int], effort: Effort) -> Iterator[Array]:
    """Yield a basis (B, P, dim) per dimension: by likelihood if there is one, else by SIMPLS."""
    n, p, _ = moments.xy.shape
    regular = has_likelihood(moments)
    if regular.any():
        search = LikelihoodSearch(moments.take(regular), effort)
    if not regular.all():
        largest_reduced = max((dim for dim in dims if dim < p), default=0)
        fallback = simpls_basis(moments.take(~regular), largest_reduced)
    for dim in dims:
        basis = np.tile(np.eye(p, dim), (n, 1, 1))
        if dim < p and regular.any():
            search.search(dim)
            basis[regular] = search.bases[dim]
        if dim < p and not regular.all():
            basis[~regular] = fallback[..., :dim]
        yield basis
