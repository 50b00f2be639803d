"""Follow the group lasso from its largest penalty down, and score each model on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ...._checks import check_flag, check_penalty
from ...._typing import Array
from ...protocol import Estimate, Problem, Selection, batch_shape, require_subjects, unflatten
from ..criteria import first_minimum, fixed_params, information_criteria, search_cost
from ..crossval import CrossValidated
from ..low_rank import check_rank, rank_logliks, rank_params
from ..moments import Moments, as_terms, kept_columns, normal_loglik
from ..principal import Principal
from ..wide import Wide, is_wide, moments_of, partialled
from .group_lasso import GroupLasso, refitted

# The last penalty as a share of the largest: glmnet's default with more subjects than columns.
PATH_DEPTH = 1e-4
# Over that depth, each penalty is 14% below the one before: 1e-4 ** (1 / 59) = 0.86. More points
# would tell apart terms that enter close together, and take longer. Chosen by judgement.
PATH_POINTS = 60
# The descent's tolerance, relative to the largest gradient at zero. Before a refit only the set of
# selected terms matters, and that settles long before the slopes' digits do.
SUPPORT_TOLERANCE = 1e-5
# The same where the penalised slopes are reported: nearly as tight as rounding allows.
SLOPES_TOLERANCE = 1e-11
# BIC's charge for a column must be this many times what noise gains; see _bic_column_limit. At 1
# they would break even. More lets less noise in, and sends more studies to cross-validation.
# Chosen by judgement.
BIC_MARGIN = 1.5
# If BIC can judge fewer columns than this, it has hardly a choice, and cross-validation takes over.
# Chosen by judgement.
FEWEST_BIC_COLUMNS = 3
# Five folds train on 0.8 N subjects. This share is lower, to stay clear of the size at which the
# prediction error of least squares is infinite; see _size_limit. Chosen by judgement.
TRAINING_SHARE = 0.7
CV_NOTE = "There are too few subjects for BIC at this K, so cross-validation made the choice."


class Solution(NamedTuple):
    """The ``slopes`` (B, P, K) at one penalty, and the mask ``support`` (B, P) of their columns."""

    slopes: Array
    support: Array


@dataclass(frozen=True)
class PenaltyPath:
    """The C candidates along a path of penalties, for each of B problems.

    The ``table`` has columns (B, C), of which ``rule`` names the one to minimise; it is None for
    a given penalty. ``slopes`` is (B, C, P, K), ``support`` (B, C, P) and ``converged`` (B,).
    Of tied candidates the first is best, or with ``least_shrunk`` the last.
    """

    table: dict[str, Array]
    slopes: Array
    support: Array
    rule: str | None
    converged: Array
    least_shrunk: bool

    @property
    def best(self) -> tuple[Array, Array]:
        """The index of each problem's chosen candidate."""
        rows = np.arange(len(self.slopes))
        if self.rule is None:
            return rows, np.zeros_like(rows)
        scores = self.table[self.rule]
        if self.least_shrunk:
            last = self.slopes.shape[1] - 1
            return rows, last - first_minimum(scores[:, ::-1])
        return rows, first_minimum(scores)


@dataclass(frozen=True)
class Penalised(CrossValidated):
    """The options and the path that the two sparse estimators share."""

    penalty: float | Literal["bic", "cv"] = "bic"
    keep: Sequence[str] = ()
    adaptive: bool = True
    refit: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_penalty(self.penalty, ("bic", "cv"))
        check_flag("adaptive", self.adaptive)
        check_flag("refit", self.refit)
        object.__setattr__(self, "keep", as_terms(self.keep))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        kept, k = kept_columns(problem, self.keep), problem.y.shape[-1]
        rank, n_free = self._asked_rank(), (~kept).sum()
        check_rank(rank, n_free, k)
        components = Principal.of(problem, rank)
        if components is None:
            return self._select(problem)

        # With many coefficients, their leading components select the terms for all of them.
        estimate = self._select(components.leading)
        whole = partialled(moments_of(components.whole), kept)
        support = np.reshape(np.asarray(estimate.selected)[..., ~kept], (-1, n_free))
        n_columns = support.sum(axis=1)
        ranks = np.minimum(n_columns, np.ravel(estimate.sizes.get("rank", k)))
        if self.refit or self.penalty == 0:
            slopes = refitted(whole.moments, support, ranks)
        else:  # the minor components stay shrunken to zero
            slopes = np.zeros_like(whole.moments.xy)
            slopes[..., : estimate.slopes.shape[-1]] = estimate.slopes[..., ~kept, :]
        return replace(
            estimate,
            slopes=components.restore(whole.restore(slopes)),
            n_params=unflatten(rank_params(ranks, n_columns, k) + k * kept.sum(), problem),
            notes=(*estimate.notes, components.note),
        )

    def _asked_rank(self) -> int | str:
        """Return the rank that the fit must allow for, or the rule that chooses it."""
        return 0

    def _select(self, problem: Problem) -> Estimate:
        """Select terms and fit them, in a problem with few enough responses for a likelihood."""
        raise NotImplementedError

    def _held_penalty(self, estimate: Estimate) -> float | Literal["bic", "cv"]:
        """BIC is cheap enough to repeat in every replicate; a cross-validated penalty stays."""
        choice = estimate.selections.get("penalty")
        if choice is not None and choice.criterion == "bic":
            return "bic"
        return float(estimate.sizes["penalty"])

    def _usable_rule(self, problem: Problem, rule: object) -> str | None:
        """Return the criterion that stands in for ``rule``, or None if it is a given value."""
        if not isinstance(rule, str):
            return None
        kept = kept_columns(problem, self.keep)
        bic_limit = _bic_column_limit(problem.y.shape[-2] - kept.sum(), problem.y.shape[-1])
        return rule if bic_limit >= min((~kept).sum(), FEWEST_BIC_COLUMNS) else "cv"

    def _path(self, problem: Problem, rank: int | None, cv: bool) -> PenaltyPath:
        """Fit and score each penalty.

        In a small sample, noise gains more likelihood than BIC expects, by the factor of Bartlett
        (1938). A model with ``m`` columns, the kept ones included, therefore has::

            bic = -2 loglik + log(n) (fixed_params + bartlett n_params) + search_cost
            bartlett = n / (n - 1 - (m + k + 1) / 2)
        """
        kept = kept_columns(problem, self.keep)
        n_kept = kept.sum()
        # Each free column's term as a code from 0, and each term's first column.
        _, first_columns, term_codes = np.unique(
            np.array(problem.terms)[~kept], return_index=True, return_inverse=True
        )
        moments = moments_of(problem)
        n, (_, p, k) = moments.n, moments.xy.shape
        rule = self._usable_rule(problem, self.penalty)
        if self.penalty == 0:
            require_subjects(problem)
        limit = _size_limit(n - n_kept, len(term_codes), k, rule)
        lasso = _PartialLasso(self, moments, kept, term_codes, rank)
        penalties, solutions = self._solve_path(lasso, limit)
        slopes = np.stack([solution.slopes for solution in solutions], axis=1)
        support = np.stack([solution.support for solution in solutions], axis=1)

        free_support = support[..., ~kept]
        n_columns = free_support.sum(axis=2)
        n_terms = free_support[..., first_columns].sum(axis=2)
        ranks = np.minimum(n_columns, k if rank is None else rank)
        n_params = rank_params(ranks, n_columns, k) + k * n_kept
        if rank is None:
            residual_covs = (moments.residual_covariance(solution.slopes) for solution in solutions)
            logliks = [normal_loglik(covariance, n) for covariance in residual_covs]
        else:
            logliks = list(lasso.maximised_logliks(free_support, rank))
        usable = (n_columns <= limit) & (n_columns + n_kept + k < n)
        loglik = np.where(usable, np.transpose(logliks), np.nan)
        table = {"penalty": penalties, "n_terms": n_terms, "rank": ranks, "n_params": n_params}
        table |= information_criteria(loglik, fixed_params(k) + n_params, n)
        if rule is not None:
            bartlett = n / np.maximum(n - 1 - (n_columns + n_kept + k + 1) / 2, 1)
            table["bic"] += np.log(n) * n_params * (bartlett - 1)
            table["bic"] += search_cost(n_terms, term_codes.max() + 1, n)
        if cv:

            def fold_path(train: Moments | Wide) -> Iterator[Array]:
                fold_lasso = _PartialLasso(self, train, kept, term_codes, rank)
                fold_penalties = np.repeat(penalties, len(train.xy), axis=0)
                return (solution.slopes for solution in fold_lasso.along(fold_penalties, p))

            if is_wide(problem):
                error = self._cv_error_by_rows(problem, fold_path)
            else:
                error = self._cv_error(problem, fold_path)
            table["cv"] = np.where(n_columns <= limit, error, np.nan)
        least_shrunk = bool(rank) and not self.refit
        return PenaltyPath(table, slopes, support, rule, lasso.solver.converged, least_shrunk)

    def _solve_path(self, lasso: "_PartialLasso", limit: int) -> tuple[Array, list[Solution]]:
        """Return the penalties (B, C) and their solutions, until no later one could be chosen.

        ``limit`` is the most free columns that a chosen model may have.
        """
        n_free = int((~lasso.kept).sum())
        largest = lasso.solver.largest_penalty()[:, None]
        if isinstance(self.penalty, str):
            shares = np.geomspace(1, PATH_DEPTH, PATH_POINTS)
            if n_free <= limit:  # the full model may be chosen, so end without a penalty
                shares = np.append(shares, 0)
            penalties = largest * shares
        else:
            penalties = np.full(largest.shape, self.penalty)

        solutions = []
        for solution in lasso.along(penalties, limit):
            solutions.append(solution)
            n_columns = solution.support[:, ~lasso.kept].sum(axis=1)
            too_large = n_columns > limit
            # Once every column is selected, a smaller penalty leads to the same refit.
            finished = too_large | (n_columns == n_free) if self.refit else too_large
            if finished.all():
                break
        return penalties[:, : len(solutions)], solutions

    def _best_estimate(self, problem: Problem, path: PenaltyPath) -> Estimate:
        """Report the chosen candidate of a path."""
        best, single = path.best, not batch_shape(problem)
        selections = {}
        if single and path.rule:
            selections["penalty"] = Selection(path.rule, shown_columns(path.table))
        notes = [] if path.rule in (None, self.penalty) else [CV_NOTE]
        if self.keep:
            notes.append(f"Never penalised: {', '.join(self.keep)}.")
        return Estimate(
            unflatten(path.slopes[best], problem),
            n_params=unflatten(path.table["n_params"][best], problem),
            selected=unflatten(path.support[best], problem),
            notes=tuple(notes),
            converged=unflatten(path.converged, problem),
            sizes={"penalty": unflatten(path.table["penalty"][best], problem)},
            selections=selections,
            arrays={"path": path.support[0]} if single else {},
        )


def shown_columns(table: dict[str, Array]) -> dict[str, Array]:
    """Return the columns (C,) that users see, from those (1, C) of a single problem's table."""
    return {name: column[0] for name, column in table.items() if name not in ("rank", "n_params")}


class _PartialLasso:
    """The group lasso on the free columns, with the ``kept`` (P,) ones regressed out.

    ``term_codes`` (free,) gives each free column's term. Solutions cover all P columns.
    """

    def __init__(
        self,
        options: Penalised,
        moments: Moments | Wide,
        kept: Array,
        term_codes: Array,
        rank: int | None,
    ) -> None:
        self._options, self.kept, self._rank = options, kept, rank
        self._partialled = partialled(moments, kept)
        # At rank 0 nothing is solved, and the solver only supplies the largest penalty.
        self.solver = GroupLasso(
            self._partialled.moments, term_codes, options.adaptive, rank or None
        )

    def along(self, penalties: Array, limit: int) -> Iterator[Solution]:
        """Yield the solution at each column of ``penalties`` (B, C).

        A problem that has selected more than ``limit`` columns is not solved any further.
        """
        moments, refit = self._partialled.moments, self._options.refit
        support = np.zeros(moments.xy.shape[:2], bool)
        slopes = np.zeros_like(moments.xy)
        tolerance = SUPPORT_TOLERANCE if refit and penalties.shape[1] > 1 else SLOPES_TOLERANCE
        for penalty in penalties.T:
            previous_support = support
            if self._rank != 0:  # at rank 0 nothing is ever selected
                if penalty.any():
                    within_limit = np.flatnonzero(support.sum(axis=1) <= limit)
                    self.solver.solve(penalty, within_limit, tolerance)
                    support = self.solver.support()
                else:
                    support = np.ones_like(support)

            if not refit and penalty.any():
                slopes = self.solver.slopes()
            else:
                if refit:
                    stale = (support != previous_support).any(axis=1)
                else:  # no penalty: least squares replaces the shrunken slopes of every problem
                    stale = np.ones(len(support), bool)
                if stale.any():
                    slopes = slopes.copy()
                    slopes[stale] = refitted(moments.take(stale), support[stale], self._rank)

            full_support = np.tile(self.kept, (len(support), 1))
            full_support[:, ~self.kept] = support
            yield Solution(self._partialled.restore(slopes), full_support)

    def maximised_logliks(self, supports: Array, rank: int) -> Iterator[Array]:
        """Yield the maximised log-likelihood (B,) at ``rank`` of the ``supports`` (B, C, free)."""
        moments = self._partialled.moments
        for i in range(supports.shape[1]):
            if i == 0 or (supports[:, i] != supports[:, i - 1]).any():
                loglik = rank_logliks(moments, refitted(moments, supports[:, i], None))[:, rank]
            yield loglik


def _bic_column_limit(n: int, k: int) -> float:
    """Return the number of columns up to which BIC can tell an effect from noise.

    Added to ``m`` columns, one of noise raises ``2 loglik`` by about ``n k / (n - 1 - k - m)``
    on average, while BIC charges ``k log n``. The charge is ``BIC_MARGIN`` times that gain at::

        m = n - 1 - k - BIC_MARGIN n / log n
    """
    return n - 1 - k - BIC_MARGIN * n / np.log(n)


def _size_limit(n: int, p: int, k: int, rule: str | None) -> int:
    """Return the most columns that ``rule`` may choose: all ``p`` if it can judge that model.

    Otherwise it gets at most half of the subjects (less ``k`` for BIC), since columns picked from
    many fit noise better than their number suggests.

    Cross-validation can judge the full model if ``p < m - 2`` for ``m`` training subjects: only
    then has least squares on normal columns a finite expected prediction error.
    """
    if rule is None:
        return p
    if rule == "cv":
        return p if p < TRAINING_SHARE * n - 2 else n // 2
    bic_limit = _bic_column_limit(n, k)
    return p if p <= bic_limit else int(min(bic_limit, (n - k) / 2))
