"""Reduced-rank regression that also selects covariates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_size
from .protocol import Estimate, Problem, Selection, batch_shape, one_by_one, unflatten
from .solvers.criteria import first_minimum
from .solvers.lassos.penalty_path import CV_NOTE, Penalised
from .solvers.moments import kept_columns

# The search over ranks ends after this many that bring no improvement. Each rank has its own
# penalty, so the criterion may rise once and fall again.
PATIENCE = 2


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

    def _select(self, problem: Problem) -> Estimate:
        rule = self._usable(problem, self.rank)
        cv = "cv" in (rule, self._usable(problem, self.penalty))
        if cv and batch_shape(problem):
            return one_by_one(self._select, problem)
        free, k = ~kept_columns(problem, self.keep), problem.y.shape[-1]
        ranks = range(min(free.sum(), k) + 1) if isinstance(self.rank, str) else [self.rank]

        answers, rows = [], []
        for rank in ranks:
            path = self._path(problem, rank, cv)
            answers.append(self._answer(problem, path))
            rows.append({name: column[path.best] for name, column in path.table.items()})
            table = {name: np.transpose([row[name] for row in rows]) for name in rows[0]}
            best = first_minimum(table[rule or "penalty"])
            if self.penalty != 0 and (best + PATIENCE < len(rows)).all():
                break

        chosen = np.arange(len(best)), best
        sizes = {name: unflatten(table[name][chosen], problem) for name in ("rank", "penalty")}
        if batch_shape(problem):
            pick = unflatten(best, problem), *np.indices(batch_shape(problem))
            slopes = np.array([answer.slopes for answer in answers])[pick]
            selected = np.array([answer.selected for answer in answers])[pick]
            converged = np.array([answer.converged for answer in answers])[pick]
            return Estimate(slopes, selected=selected, converged=converged, sizes=sizes)
        answer = answers[best[0]]
        selections = dict(answer.selections)
        if rule:
            shown = {n: c[0] for n, c in table.items() if n not in ("rank", "n_params")}
            selections["rank"] = Selection(rule, {"rank": np.arange(len(rows))} | shown)
        notes = (*answer.notes, *[CV_NOTE] * (rule not in (None, self.rank)))
        return replace(
            answer,
            notes=tuple(dict.fromkeys(notes)),
            sizes=sizes,
            selections=selections,
            arrays={**answer.arrays, "reduced": free},
        )
