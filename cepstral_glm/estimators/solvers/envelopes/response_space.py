"""The envelope of the responses, which the plain and the sparse response envelope share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...._checks import check_integer, check_size
from ...._typing import Array
from ...protocol import Estimate, Problem, Selection, batch_shape, unflatten
from ..criteria import fixed_params, summed_squares_test
from ..crossval import CrossValidated
from ..moments import Moments, Partialled, inverse_root, normal_loglik, transposed
from ..principal import Principal, leading_count
from .dimension import LRT_LEVEL, RULES, Dimensions, candidate_dims, chosen_dim, principal_axes
from .search import FOLD_SEARCH, REPLICATE_SEARCH, envelope_bases, has_likelihood

COMPONENTS_NOTE = "The envelope was sought in the {} leading principal components of {} responses."
REST_NOTE = "The other components show an effect too, so they keep the slopes of OLS."
SIMPLS_NOTE = "The likelihood has no maximum here, so the envelope was estimated by SIMPLS."


@dataclass(frozen=True)
class ResponseReduction(CrossValidated):
    """The options and the fit of an envelope of the responses."""

    dim: int | Literal["bic", "aic", "lrt", "cv"] = "bic"
    max_dim: int = 15
    needs_full_rank = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("dim", self.dim, RULES)
        check_integer("max_dim", self.max_dim, 1)

    def _given_dim(self, k: int) -> int:
        """Return the dimension if it was given, and otherwise 0."""
        if not isinstance(self.dim, str) and self.dim > k:
            raise ValueError(f"dim={self.dim} is above the limit of K = {k}.")
        return 0 if isinstance(self.dim, str) else self.dim

    def _reduce(self, problem: Problem, kept: Array) -> Estimate:
        """Project the slopes of the columns not ``kept``; a batch needs a given ``dim``."""
        (n, p), k = problem.x.shape[-2:], problem.y.shape[-1]
        room = n - p - 1  # the most responses that have a likelihood
        count = max(min(leading_count(n), room), 0 if isinstance(self.dim, str) else self.dim)
        if k <= min(count, room) or (k <= room and not problem.fine):
            return self._within(problem, kept)
        parts = Principal.split(problem, count).with_every_spike(room // 2)
        count, whole = parts.leading.y.shape[-1], Partialled(Moments.of(parts.whole), kept)
        moments, found = whole.moments, self._within(parts.leading, kept)
        effects = transposed(moments.xy[..., count:]) @ inverse_root(moments.xx)
        residual = moments.yy[:, count:, count:] - effects @ transposed(effects)
        matter = (summed_squares_test(effects, residual, room) < LRT_LEVEL) & (self.dim != 0)
        slopes = moments.least_squares() * matter[:, None, None]
        slopes[..., :count] = found.slopes[..., ~kept, :]
        rest = (k - count) * bool(matter.any())
        return replace(
            found,
            slopes=parts.restore(whole.restore(slopes)),
            n_params=k * kept.sum() + (found.sizes["dim"] + rest) * (~kept).sum(),
            notes=(*found.notes, COMPONENTS_NOTE.format(count, k), *[REST_NOTE] * bool(rest)),
            loglik=np.nan,  # that of a few components compares with no other fit's
            arrays={name: parts.restore(axes[None]) for name, axes in found.arrays.items()},
        )

    def _within(self, problem: Problem, kept: Array) -> Estimate:
        """Seek the envelope among all the responses."""
        k, free = problem.y.shape[-1], int((~kept).sum())
        target = Partialled(Moments.of(problem), kept)
        own = _swapped(target)
        rule = self.dim if isinstance(self.dim, str) else min(self.dim, k)
        if batch_shape(problem):
            basis = next(envelope_bases(own, [int(rule)], REPLICATE_SEARCH))
            sizes = {"dim": np.full(batch_shape(problem), self.dim)}
            return Estimate(unflatten(_projected(target, basis), problem), sizes=sizes)

        dims, regular = candidate_dims(rule, k, k, self.max_dim), has_likelihood(own).all()
        table, bases = {"dim": np.array(dims)}, {}
        if regular:
            others = fixed_params(k) + k * int(kept.sum())
            found = Dimensions.of(own, dims, rule, others, -normal_loglik(own.yy, own.n))
            table, bases = found.table, found.search.bases
        elif isinstance(rule, str):
            rule = "cv"
        if rule == "cv":

            def path(train: Moments) -> Iterator[Array]:
                fold = Partialled(train, kept)
                return (
                    _projected(fold, b) for b in envelope_bases(_swapped(fold), dims, FOLD_SEARCH)
                )

            table["cv"] = self._cv_error(problem, path)[None]
        dim = int(chosen_dim(table, rule)[0]) if isinstance(rule, str) else rule
        basis = bases[dim] if regular else next(envelope_bases(own, [dim], REPLICATE_SEARCH))
        columns = {name: column.reshape(-1) for name, column in table.items()}
        at_limit = isinstance(rule, str) and dim == self.max_dim < k - 1
        return Estimate(
            _projected(target, basis)[0],
            n_params=k * kept.sum() + dim * free,
            notes=(SIMPLS_NOTE,) * (not regular and 0 < dim < k),
            cautions=(f"The chosen dimension is the limit max_dim={dim}; raise it.",) * at_limit,
            loglik=float(columns["loglik"][columns["dim"] == dim][0]) if regular else np.nan,
            sizes={"dim": dim if isinstance(self.dim, str) else self.dim},
            selections={"dim": Selection(rule, columns)} if isinstance(rule, str) else {},
            arrays={"response_axes": principal_axes(basis[0], own.xx[0]).T},
        )


def _swapped(partialled: Partialled) -> Moments:
    """Swap x and y, since the response envelope is the predictor envelope of x on y."""
    moments = partialled.moments
    return Moments(moments.yy, transposed(moments.xy), moments.xx, moments.n)


def _projected(partialled: Partialled, basis: Array) -> Array:
    """Return ``B_ols G G'`` for the free columns, and the kept columns' slopes given those."""
    return partialled.restore(partialled.moments.least_squares() @ basis @ transposed(basis))
