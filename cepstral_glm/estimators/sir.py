"""Sliced inverse regression for many responses."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_integer, check_size
from .._typing import Array
from .protocol import Estimate, Problem, Selection, require_subjects
from .solvers.criteria import first_minimum
from .solvers.crossval import CrossValidated
from .solvers.low_rank import rank_params
from .solvers.moments import Moments, inverse_root

# Random directions on which the cepstra are projected: time against Monte Carlo error.
# With ten times as many, slopes in two simulated studies moved by 0.03 and 0.2 standard errors.
# Chosen by judgement; no script repeats that measurement.
PROJECTIONS = 500
# Bounds memory: the projections that are sliced together have this many entries.
BATCH_ENTRIES = 2**20


@dataclass(frozen=True)
class SIR(CrossValidated):
    r"""Sufficient dimension reduction by projective resampling: the method ``"sir"``.

    It finds the few combinations of covariates that the spectra depend on, linearly or not, and
    regresses on those. It cannot see a dependence that is symmetric, such as a U shape.

    Parameters
    ----------
    dim : int or "cv"
        Number of combinations, from 0, or how to choose it.
    slices : int
        Number of slices, of equal counts.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds and of the projections.

    Notes
    -----
    The cepstra are projected on random directions :math:`t`, and the subjects are sliced by
    :math:`t^\top Y`. With :math:`m_h` the mean of the whitened covariates in a slice with the share
    :math:`p_h`, the basis :math:`G` comes from the leading eigenvectors of the mean over :math:`t`
    of :math:`\sum_h p_h m_h m_h^\top`. The slopes are :math:`G (G^\top S_X G)^{-1} G^\top S_{XY}`.

    References
    ----------
    Li (1991), Sliced inverse regression for dimension reduction, *Journal of the American
    Statistical Association* 86, 316-327.
    """

    dim: int | Literal["cv"] = "cv"
    slices: int = 5
    name = "Sliced inverse regression"
    batched = False
    needs_full_rank = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("dim", self.dim, ("cv",))
        check_integer("slices", self.slices, 2)

    def hold(self, estimate: Estimate) -> "SIR":
        """Fix the dimension."""
        return replace(self, dim=int(estimate.sizes["dim"]))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        require_subjects(problem)
        n, p = problem.x.shape
        k = problem.y.shape[1]
        dim, selections = self.dim, {}
        if not isinstance(dim, str) and dim > p:
            raise ValueError(f"dim={dim} is above the limit of the {p} covariate columns.")
        if self.slices >= n:
            raise ValueError(f"slices={self.slices} needs more subjects than the {n} there are.")
        directions = np.random.default_rng(self.seed).standard_normal((k, PROJECTIONS))
        projected = problem.y @ (directions / np.linalg.norm(directions, axis=0))
        order = np.argsort(projected.T)  # (PROJECTIONS, N): the subjects, sorted by each projection
        if isinstance(dim, str):
            error = self._cv_by_dim(problem, order)
            dim = int(first_minimum(error))
            selections["dim"] = Selection("cv", {"dim": np.arange(p + 1), "cv": error})
        axes = self._axes(problem.x, order)[:, :dim]
        return Estimate(
            axes @ axes.T @ problem.x.T @ problem.y / n,
            n_params=rank_params(np.minimum(dim, k), p, k),
            sizes={"dim": dim},
            selections=selections,
            arrays={"basis": np.linalg.qr(axes)[0]},
        )

    def _axes(self, x: Array, order: Array) -> Array:
        """Return directions (P, P) of unit variance as columns, the most informative first.

        ``x`` (N, P) holds the covariates. Each row of ``order`` (PROJECTIONS, n) lists the same n
        subjects, sorted by one projection. With ``z = x root`` whitened::

            kernel = sum over projections and slices of size * mean(z) mean(z)'
            directions = root eigenvectors(kernel)
        """
        subjects, n = order[0], order.shape[1]
        x = x - x[subjects].mean(axis=0)
        root = inverse_root(x[subjects].T @ x[subjects] / n)
        whitened = x @ root
        starts = np.unique(np.arange(self.slices) * n // self.slices)
        sizes = np.diff(starts, append=n)
        kernel = np.zeros_like(root)
        n_batches = 1 + order.size * len(root) // BATCH_ENTRIES
        for batch in np.array_split(order, n_batches):
            sums = np.add.reduceat(whitened[batch], starts, axis=1) / np.sqrt(sizes)[:, None]
            kernel += np.tensordot(sums, sums, ((0, 1), (0, 1)))
        _, eigenvectors = np.linalg.eigh(kernel)
        return root @ eigenvectors[:, ::-1]

    def _cv_by_dim(self, problem: Problem, order: Array) -> Array:
        """Return the cross-validated error (P + 1,) of each dimension; ``order`` is as above."""
        # Slicing needs a fold's rows as well as its moments, so the folds are followed in step.
        folds = iter(self._held_out(problem))

        def path(train: Moments) -> Iterator[Array]:
            fold_axes = []
            for held_out in itertools.islice(folds, len(train.xx)):
                in_training = np.ones(order.shape[1], bool)
                in_training[held_out] = False
                training_order = order[in_training[order]].reshape(len(order), -1)
                fold_axes.append(self._axes(problem.x, training_order))
            axes = np.array(fold_axes)
            scores = axes.swapaxes(1, 2) @ train.xy
            return (axes[..., :dim] @ scores[:, :dim] for dim in range(axes.shape[1] + 1))

        return self._cv_error(problem, path)
