"""Follow the group lasso from its largest penalty down, and score each model on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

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
# Over that depth, each penalty is 14% below the one before: 1e-4 ** (1 / 59) = 0.86.
PATH_POINTS = 60
# Before a refit only the support matters, and that settles long before the digits do.
SUPPORT_TOLERANCE, SLOPES_TOLERANCE = 1e-5, 1e-11
# BIC's charge for a column must be this many times what noise gains; see _likelihood_room.
BIC_MARGIN = 1.5
# With room for fewer columns than this, BIC has hardly a choice, and cross-validation takes over.
LEAST_ROOM = 3
# Least squares on P normal columns and M subjects has a finite expected prediction error only if
# P < M - 2. Five folds train on M = 0.8 N; the share is lower to stay clear of that pole.
TRAINING_SHARE, TRAINING_SPARE = 0.7, 2
CV_NOTE = "There are too few subjects for BIC at this K, so cross-validation made the choice."


@dataclass(frozen=True)
class Path:
    """A ``table`` of columns (B, C), and the ``slopes`` and ``support`` of its candidates.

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
        if self.rule and self.least_shrunk:
            return rows, self.slopes.shape[1] - 1 - first_minimum(self.table[self.rule][:, ::-1])
        return rows, first_minimum(self.table[self.rule]) if self.rule else np.zeros_like(rows)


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
        given = getattr(self, "rank", 0)
        check_rank(given, (~kept).sum(), k)
        parts = Principal.of(problem, given)
        if parts is None:
            return self._select(problem)
        found, whole = self._select(parts.leading), partialled(moments_of(parts.whole), kept)
        support = np.reshape(np.asarray(found.selected)[..., ~kept], (-1, (~kept).sum()))
        columns = support.sum(axis=1)
        ranks = np.minimum(columns, np.ravel(found.sizes.get("rank", k)))
        if self.refit or self.penalty == 0:
            slopes = refitted(whole.moments, support, ranks)
        else:  # the minor components stay shrunken to zero
            slopes = np.zeros_like(whole.moments.xy)
            slopes[..., : found.slopes.shape[-1]] = found.slopes[..., ~kept, :]
        return replace(
            found,
            slopes=parts.restore(whole.restore(slopes)),
            n_params=unflatten(rank_params(ranks, columns, k) + k * kept.sum(), problem),
            notes=(*found.notes, parts.note),
        )

    def _select(self, problem: Problem) -> Estimate:
        raise NotImplementedError

    def _held_penalty(self, estimate: Estimate) -> float | Literal["bic", "cv"]:
        """BIC is cheap enough to repeat in every replicate; a cross-validated penalty stays."""
        choice = estimate.selections.get("penalty")
        return "bic" if choice and choice.criterion == "bic" else float(estimate.sizes["penalty"])

    def _usable(self, problem: Problem, rule: object) -> str | None:
        """Return the criterion that stands in for ``rule``, or None if it is a given value."""
        if not isinstance(rule, str):
            return None
        kept = kept_columns(problem, self.keep)
        room = _likelihood_room(problem.y.shape[-2] - kept.sum(), problem.y.shape[-1])
        return rule if room >= min((~kept).sum(), LEAST_ROOM) else "cv"

    def _path(self, problem: Problem, rank: int | None, cv: bool) -> Path:
        """Fit and score each penalty.

        In a small sample, noise gains more likelihood than BIC expects, by the factor of Bartlett
        (1938). A model with ``m`` columns, the kept ones included, therefore has::

            bic = -2 loglik + log(n) (fixed_params + bartlett n_params) + search_cost
            bartlett = n / (n - 1 - (m + k + 1) / 2)
        """
        kept = kept_columns(problem, self.keep)
        terms = np.unique(np.array(problem.terms)[~kept], return_inverse=True)[1]
        full = moments_of(problem)
        (_, p, k), n, rule = full.xy.shape, full.n, self._usable(problem, self.penalty)
        if self.penalty == 0:
            require_subjects(problem)
        limit = _size_limit(n - kept.sum(), len(terms), k, rule)
        walk = _Walk(self, full, kept, terms, rank)
        penalties = np.full((len(full.xy), 1), self.penalty if rule is None else 0.0)
        if rule is not None:
            grid = np.r_[np.geomspace(1, PATH_DEPTH, PATH_POINTS), [0] * int(len(terms) <= limit)]
            penalties = walk.lasso.largest_penalty()[:, None] * grid
        steps = []
        for step in walk.along(penalties, limit):
            steps.append(step)
            sizes = step[1][:, ~kept].sum(axis=1)
            if (sizes > limit).all() or (
                self.refit and (sizes >= min(limit + 1, len(terms))).all()
            ):
                break
        slopes, support = (np.stack(part, axis=1) for part in zip(*steps, strict=True))
        penalties = penalties[:, : len(steps)]

        columns = support[..., ~kept].sum(axis=2)
        n_terms = support[..., ~kept][..., np.unique(terms, return_index=True)[1]].sum(axis=2)
        ranks = np.minimum(columns, k if rank is None else rank)
        n_params = rank_params(ranks, columns, k) + k * kept.sum()
        if rank is None:
            logliks = [normal_loglik(full.residual_covariance(one), n) for one, _ in steps]
        else:
            logliks = list(walk.maximised(support[..., ~kept], rank))
        usable = (columns <= limit) & (columns + kept.sum() + k < n)
        loglik = np.where(usable, np.transpose(logliks), np.nan)
        table = {"penalty": penalties, "n_terms": n_terms, "rank": ranks, "n_params": n_params}
        table |= information_criteria(loglik, fixed_params(k) + n_params, n)
        if rule is not None:
            bartlett = n / np.maximum(n - 1 - (columns + kept.sum() + k + 1) / 2, 1)
            table["bic"] += np.log(n) * n_params * (bartlett - 1)
            table["bic"] += search_cost(n_terms, terms.max() + 1, n)
        if cv:

            def folds(train: Moments | Wide) -> Iterator[Array]:
                along = _Walk(self, train, kept, terms, rank).along
                shared = np.repeat(penalties, len(train.xy), axis=0)
                return (one for one, _ in along(shared, p))

            error = (self._cv_error_by_rows if is_wide(problem) else self._cv_error)(problem, folds)
            table["cv"] = np.where(columns <= limit, error, np.nan)
        return Path(
            table, slopes, support, rule, walk.lasso.converged, bool(rank) and not self.refit
        )

    def _answer(self, problem: Problem, path: Path) -> Estimate:
        """Report the chosen candidate of a path."""
        best, single = path.best, not batch_shape(problem)
        selections = {}
        if single and path.rule:
            shown = {n: c[0] for n, c in path.table.items() if n not in ("rank", "n_params")}
            selections["penalty"] = Selection(path.rule, shown)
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


class _Walk:
    """The lasso on the free columns, reported in all columns."""

    def __init__(
        self,
        options: Penalised,
        moments: Moments | Wide,
        kept: Array,
        terms: Array,
        rank: int | None,
    ) -> None:
        self._options, self._kept, self._rank = options, kept, rank
        self._partialled = partialled(moments, kept)
        self.lasso = GroupLasso(self._partialled.moments, terms, options.adaptive, rank or None)

    def along(self, penalties: Array, limit: int) -> Iterator[tuple[Array, Array]]:
        """Yield slopes and support per penalty; a problem rests once it outgrows ``limit``."""
        moments, refit = self._partialled.moments, self._options.refit
        support, slopes = np.zeros(moments.xy.shape[:2], bool), np.zeros_like(moments.xy)
        tolerance = SUPPORT_TOLERANCE if refit and len(penalties[0]) > 1 else SLOPES_TOLERANCE
        for penalty in penalties.T:
            before = support
            if self._rank != 0 and not penalty.any():
                support = np.ones_like(support)
            elif self._rank != 0:
                self.lasso.solve(penalty, np.flatnonzero(support.sum(axis=1) <= limit), tolerance)
                support = self.lasso.support()
            if not refit and penalty.any():
                slopes = self.lasso.slopes()
            elif (changed := (support != before).any(axis=1) | (not refit)).any():
                slopes = slopes.copy()
                slopes[changed] = refitted(moments.take(changed), support[changed], self._rank)
            everything = np.tile(self._kept, (len(support), 1))
            everything[:, ~self._kept] = support
            yield self._partialled.restore(slopes), everything

    def maximised(self, supports: Array, rank: int) -> Iterator[Array]:
        """Yield the maximised log-likelihood at ``rank`` of each of ``supports`` (B, C, free)."""
        moments = self._partialled.moments
        for i in range(supports.shape[1]):
            if not i or (supports[:, i] != supports[:, i - 1]).any():
                loglik = rank_logliks(moments, refitted(moments, supports[:, i], None))[:, rank]
            yield loglik


def _likelihood_room(n: int, k: int) -> float:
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
    """
    if rule is None:
        return p
    if rule == "cv":
        return p if p < TRAINING_SHARE * n - TRAINING_SPARE else n // 2
    room = _likelihood_room(n, k)
    return p if p <= room else int(min(room, (n - k) / 2))
