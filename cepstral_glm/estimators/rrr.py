"""Reduced-rank regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_size
from .._typing import Array
from .crossval import CrossValidated
from .moments import (
    Moments,
    first_minimum,
    fixed_params,
    information_criteria,
    normal_loglik,
    transposed,
)
from .protocol import (
    Estimate,
    Problem,
    Selection,
    batch_shape,
    one_by_one,
    require_subjects,
    unflatten,
)


@dataclass(frozen=True)
class ReducedRank(CrossValidated):
    """Effects that act through a few latent factors: the method ``"rrr"``.

    Parameters
    ----------
    rank : int or {"bic", "aic", "cv"}
        Number of factors, from 0, or how to choose it. AIC and BIC need more than P + K subjects;
        with fewer, cross-validation takes over and the summary says so.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    References
    ----------
    Izenman (1975), Reduced-rank regression for the multivariate linear model, as used by Li and
    Dong (2025).
    """

    rank: int | Literal["bic", "aic", "cv"] = "bic"
    name = "Reduced rank"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("rank", self.rank, ("bic", "aic", "cv"))

    def hold(self, estimate: Estimate) -> "ReducedRank":
        """Fix the rank."""
        return replace(self, rank=int(estimate.sizes["rank"]))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        require_subjects(problem)
        moments = Moments.of(problem)
        n, (p, k) = moments.n, moments.xy.shape[1:]
        check_rank(self.rank, p, k)
        rule, notes, selections = self.rank, [], {}
        if rule in ("aic", "bic") and n <= p + k:
            rule = "cv"
            notes.append(
                f"The likelihood needs more than P + K = {p + k} subjects, so the rank was "
                "chosen by cross-validation."
            )
        if rule == "cv" and batch_shape(problem):
            return one_by_one(self.estimate, problem)

        if isinstance(rule, str):
            ranks = np.arange(min(p, k) + 1)
            logliks = [normal_loglik(moments.residual_covariance(b), n) for b in _path(moments)]
            loglik = np.where(n > p + k, np.transpose(logliks), np.nan)
            table = information_criteria(loglik, fixed_params(k) + rank_params(ranks, p, k), n)
            if rule == "cv":
                table["cv"] = self._cv_error(problem, _path)[None]
            rank = first_minimum(table[rule])
            if not batch_shape(problem):
                columns = {name: column[0] for name, column in table.items()}
                selections["rank"] = Selection(rule, {"rank": ranks, **columns})
        else:
            rank = np.full(len(moments.xy), rule)
        slopes = truncated(moments.least_squares(), moments.xy, rank)
        return Estimate(
            unflatten(slopes, problem),
            n_params=unflatten(rank_params(rank, p, k), problem),
            notes=tuple(notes),
            sizes={"rank": unflatten(rank, problem)},
            selections=selections,
        )


def check_rank(rank: int | str, p: int, k: int) -> None:
    """Refuse a rank that a P x K matrix cannot have."""
    if not isinstance(rank, str) and rank > min(p, k):
        raise ValueError(
            f"rank={rank} is above the limit of {min(p, k)}, the smaller of the {p} covariate "
            f"columns and K = {k}."
        )


def rank_params(rank: Array, p: Array | int, k: int) -> Array:
    """Count the free parameters of a P x K matrix of this rank."""
    return rank * (p + k - rank)


def response_axes(slopes: Array, xy: Array) -> Array:
    """Return the principal axes (B, K, K) of least-squares fitted cepstra, the largest first."""
    return np.linalg.eigh(transposed(xy) @ slopes)[1][..., ::-1]


def truncated(slopes: Array, xy: Array, rank: Array | int) -> Array:
    """Project least-squares slopes on the leading axes of their fitted values."""
    axes = response_axes(slopes, xy)
    axes = axes * (np.arange(axes.shape[-1]) < np.reshape(rank, (-1, 1, 1)))
    return slopes @ axes @ transposed(axes)


def _path(moments: Moments) -> Iterator[Array]:
    slopes = moments.least_squares()
    axes = response_axes(slopes, moments.xy)
    for rank in range(min(slopes.shape[1:]) + 1):
        yield slopes @ axes[..., :rank] @ transposed(axes[..., :rank])


def latent_factors(x: Array, slopes: Array, rank: int) -> tuple[Array, Array]:
    """Split slopes into loadings (P, rank) and cepstra (rank, K) of unit-variance factors."""
    _, sizes, axes = np.linalg.svd(x @ slopes / np.sqrt(len(x) - 1), full_matrices=False)
    sizes, axes = sizes[:rank], axes[:rank]
    axes = axes * np.sign(axes[np.arange(rank), np.abs(axes).argmax(axis=1)])[:, None]
    return slopes @ axes.T / sizes, axes * sizes[:, None]
