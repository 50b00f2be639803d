"""Reduced-rank regression that also selects covariates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_size
from .protocol import Estimate, Problem, Selection, batch_shape, one_by_one, unflatten
from .solvers.criteria import first_minimum
from .solvers.lassos.penalty_path import CV_NOTE, Penalised, shown_columns
from .solvers.moments import kept_columns

# The search over ranks ends after this many that bring no improvement. Each rank has its own
# penalty, so the criterion may rise once and fall again. Chosen by judgement.
RANKS_WITHOUT_GAIN = 2


@dataclass(frozen=True)
class SparseReducedRank(Penalised):
    """A few covariates acting through a few factors: the method ``"sparse_rrr"``.

    The criterion is that of :class:`Sparse`, with the slopes limited in rank (Chen and Huang
    2012). Each rank gets its own penalty, and ranks are tried until two in a row do not help.
    AIC and BIC use the maximised likelihood of the selected terms at that rank.

    Parameters
    ----------
    penalty, keep, adaptive, refit
        As for :class:`Sparse`. Kept terms are also free of the limit on the rank.
    rank : int or {"bic", "aic", "cv"}
        Number of factors, or how to choose it.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.
    """

    rank: int | Literal["bic", "aic", "cv"] = "bic"
    name = "Sparse reduced rank"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("rank", self.rank, ("bic", "aic", "cv"))

    def hold(self, estimate: Estimate) -> "SparseReducedRank":
        """Fix the rank and a cross-validated penalty. The terms are selected anew in any case."""
        # At rank 0 no replicate could select anything.
        rank = max(int(estimate.sizes["rank"]), 1) if isinstance(self.rank, str) else self.rank
        return replace(self, rank=rank, penalty=self._held_penalty(estimate))

    def _asked_rank(self) -> int | str:
        return self.rank

    def _select(self, problem: Problem) -> Estimate:
        rule = self._usable_rule(problem, self.rank)
        cv = "cv" in (rule, self._usable_rule(problem, self.penalty))
        if cv and batch_shape(problem):
            return one_by_one(self._select, problem)
        free, k = ~kept_columns(problem, self.keep), problem.y.shape[-1]
        ranks = range(min(free.sum(), k) + 1) if isinstance(self.rank, str) else [self.rank]

        # Each rank has its own path of penalties, and enters the table with the best of them.
        estimates, rows = [], []
        for rank in ranks:
            path = self._path(problem, rank, cv)
            estimates.append(self._best_estimate(problem, path))
            rows.append({name: column[path.best] for name, column in path.table.items()})
            table = {name: np.transpose([row[name] for row in rows]) for name in rows[0]}
            # Without a rule there is one rank, which any column picks.
            best = first_minimum(table[rule or "penalty"])
            if self.penalty != 0 and (best + RANKS_WITHOUT_GAIN < len(rows)).all():
                break

        chosen = np.arange(len(best)), best
        sizes = {name: unflatten(table[name][chosen], problem) for name in ("rank", "penalty")}
        if batch_shape(problem):
            # This indexes arrays (ranks, *batch, ...) at each problem's own best rank.
            at_best = unflatten(best, problem), *np.indices(batch_shape(problem))
            slopes = np.array([estimate.slopes for estimate in estimates])[at_best]
            selected = np.array([estimate.selected for estimate in estimates])[at_best]
            converged = np.array([estimate.converged for estimate in estimates])[at_best]
            return Estimate(slopes, selected=selected, converged=converged, sizes=sizes)

        estimate = estimates[best[0]]
        selections, notes = dict(estimate.selections), estimate.notes
        if rule is not None:
            columns = {"rank": np.arange(len(rows))} | shown_columns(table)
            selections["rank"] = Selection(rule, columns)
            if rule != self.rank and CV_NOTE not in notes:
                notes = (*notes, CV_NOTE)
        return replace(
            estimate,
            notes=notes,
            sizes=sizes,
            selections=selections,
            arrays={**estimate.arrays, "reduced": free},
        )
