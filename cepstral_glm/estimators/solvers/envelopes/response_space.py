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
        """Project the slopes of the columns not ``kept`` (P,); a batch needs a given ``dim``.

        With many responses the envelope is sought in their leading principal components. The
        others get no effect, unless a test finds one in them: then they keep the slopes of OLS.
        """
        n, p = problem.x.shape[-2:]
        k = problem.y.shape[-1]
        df_resid = n - p - 1  # also the most responses that have a likelihood
        given_dim = 0 if isinstance(self.dim, str) else self.dim
        n_leading = max(min(leading_count(n), df_resid), given_dim)
        if k <= df_resid and (k <= n_leading or not problem.fine):
            return self._within(problem, kept)

        components = Principal.split(problem, n_leading).with_every_spike(df_resid // 2)
        n_leading = components.leading.y.shape[-1]
        estimate = self._within(components.leading, kept)

        whole = Partialled(Moments.of(components.whole), kept)
        moments = whole.moments
        effects = transposed(moments.xy[..., n_leading:]) @ inverse_root(moments.xx)
        residual = moments.yy[:, n_leading:, n_leading:] - effects @ transposed(effects)
        pvalue = summed_squares_test(effects, residual, df_resid)
        rest_affected = (pvalue < LRT_LEVEL) & (self.dim != 0)
        slopes = np.where(rest_affected[:, None, None], moments.least_squares(), 0.0)
        slopes[..., :n_leading] = estimate.slopes[..., ~kept, :]

        notes = [*estimate.notes, COMPONENTS_NOTE.format(n_leading, k)]
        n_unreduced = k - n_leading if rest_affected.any() else 0
        if n_unreduced:
            notes.append(REST_NOTE)
        return replace(
            estimate,
            slopes=components.restore(whole.restore(slopes)),
            n_params=k * kept.sum() + (estimate.sizes["dim"] + n_unreduced) * (~kept).sum(),
            notes=tuple(notes),
            loglik=np.nan,  # that of a few components compares with no other fit's
            arrays={name: components.restore(axes[None]) for name, axes in estimate.arrays.items()},
        )

    def _within(self, problem: Problem, kept: Array) -> Estimate:
        """Seek the envelope among all the responses."""
        k, n_free = problem.y.shape[-1], int((~kept).sum())
        target = Partialled(Moments.of(problem), kept)
        swapped = _swapped(target)
        rule = self.dim if isinstance(self.dim, str) else min(self.dim, k)
        if batch_shape(problem):
            basis = next(envelope_bases(swapped, [int(rule)], REPLICATE_SEARCH))
            sizes = {"dim": np.full(batch_shape(problem), self.dim)}
            return Estimate(unflatten(_projected(target, basis), problem), sizes=sizes)

        dims, regular = candidate_dims(rule, k, k, self.max_dim), has_likelihood(swapped).all()
        table, bases = {"dim": np.array(dims)}, {}
        if regular:
            other_params = fixed_params(k) + k * int(kept.sum())
            # The search has the joint likelihood. Less the covariates', it is that of y given x.
            offset = -normal_loglik(swapped.yy, swapped.n)
            dimensions = Dimensions.of(swapped, dims, rule, other_params, offset)
            table, bases = dimensions.table, dimensions.search.bases
        elif isinstance(rule, str):
            rule = "cv"
        if rule == "cv":

            def path(train: Moments) -> Iterator[Array]:
                fold = Partialled(train, kept)
                for fold_basis in envelope_bases(_swapped(fold), dims, FOLD_SEARCH):
                    yield _projected(fold, fold_basis)

            table["cv"] = self._cv_error(problem, path)[None]
        dim = int(chosen_dim(table, rule)[0]) if isinstance(rule, str) else rule
        basis = bases[dim] if regular else next(envelope_bases(swapped, [dim], REPLICATE_SEARCH))
        columns = {name: column.reshape(-1) for name, column in table.items()}
        notes, cautions, loglik = [], [], np.nan
        if regular:
            loglik = float(columns["loglik"][columns["dim"] == dim][0])
        elif 0 < dim < k:
            notes.append(SIMPLS_NOTE)
        if isinstance(rule, str) and dim == self.max_dim < k - 1:
            cautions.append(f"The chosen dimension is the limit max_dim={dim}; raise it.")
        return Estimate(
            _projected(target, basis)[0],
            n_params=k * kept.sum() + dim * n_free,
            notes=tuple(notes),
            cautions=tuple(cautions),
            loglik=loglik,
            sizes={"dim": dim if isinstance(self.dim, str) else self.dim},
            selections={"dim": Selection(rule, columns)} if isinstance(rule, str) else {},
            arrays={"response_axes": principal_axes(basis[0], swapped.xx[0]).T},
        )


def _swapped(partialled: Partialled) -> Moments:
    """Swap x and y, since the response envelope is the predictor envelope of x on y."""
    moments = partialled.moments
    return Moments(moments.yy, transposed(moments.xy), moments.xx, moments.n)


def _projected(partialled: Partialled, basis: Array) -> Array:
    """Return the slopes (B, P, K) within the envelope whose ``basis`` (B, K, dim) is ``G``.

    They are ``B_ols G G'`` for the free columns, and the kept columns are fitted given those.
    """
    return partialled.restore(partialled.moments.least_squares() @ basis @ transposed(basis))
