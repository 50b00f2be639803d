"""Reduced-rank regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_size
from .._typing import Array
from .protocol import (
    Estimate,
    Problem,
    Selection,
    batch_shape,
    one_by_one,
    require_subjects,
    unflatten,
)
from .solvers.criteria import first_minimum, fixed_params, information_criteria
from .solvers.crossval import CrossValidated
from .solvers.low_rank import check_rank, rank_logliks, rank_params, response_axes, truncated
from .solvers.moments import Moments, transposed
from .solvers.principal import Principal


@dataclass(frozen=True)
class ReducedRank(CrossValidated):
    r"""Effects that act through a few latent factors: the method ``"rrr"``.

    Parameters
    ----------
    rank : int or {"bic", "aic", "cv"}
        Number of factors, from 0, or how to choose it. AIC and BIC need more than P + K subjects;
        with fewer, cross-validation takes over and the summary says so.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    The slopes of rank :math:`m` that minimise :math:`\|Y - XB\|^2` are

    .. math:: B = B_\text{OLS} U U^\top,

    where :math:`U` holds the :math:`m` leading eigenvectors of :math:`S_{YX} S_X^{-1} S_{XY}`, and
    :math:`S` denotes sample covariances. AIC and BIC use the maximised likelihood at each rank
    (Anderson 1951), which is above the likelihood of these slopes.

    References
    ----------
    Izenman (1975), Reduced-rank regression for the multivariate linear model, as used by Li and
    Dong (2025).
    """

    rank: int | Literal["bic", "aic", "cv"] = "bic"
    name = "Reduced rank"
    needs_full_rank = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("rank", self.rank, ("bic", "aic", "cv"))

    def hold(self, estimate: Estimate) -> "ReducedRank":
        """Fix the rank."""
        return replace(self, rank=int(estimate.sizes["rank"]))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        require_subjects(problem)
        (n, p), k = problem.x.shape[-2:], problem.y.shape[-1]
        check_rank(self.rank, p, k)
        components = Principal.of(problem, self.rank)
        if components is not None:
            return self._estimate_by_components(components, p, k)
        moments = Moments.of(problem)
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
            loglik = rank_logliks(moments, moments.least_squares())[:, ranks]
            loglik = np.where(n > p + k, loglik, np.nan)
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

    def _estimate_by_components(self, components: Principal, p: int, k: int) -> Estimate:
        """Choose the rank on the leading components, and fit all ``k`` coefficients at it."""
        estimate = self.estimate(components.leading)
        rank, whole = estimate.sizes["rank"], Moments.of(components.whole)
        notes = estimate.notes
        if isinstance(self.rank, str):
            notes = (*notes, components.note)
        return replace(
            estimate,
            slopes=components.restore(truncated(whole.least_squares(), whole.xy, rank)),
            n_params=rank_params(rank, p, k),
            notes=notes,
        )


def _path(moments: Moments) -> Iterator[Array]:
    """Yield the slopes ``B_ols U U'`` (B, P, K) for each rank from 0 to ``min(P, K)``."""
    b_ols = moments.least_squares()
    u = response_axes(b_ols, moments.xy)
    for rank in range(min(b_ols.shape[1:]) + 1):
        yield b_ols @ u[..., :rank] @ transposed(u[..., :rank])
