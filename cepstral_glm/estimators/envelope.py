"""The predictor envelope, and its partial form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_flag, check_integer, check_size
from .._typing import Array
from .protocol import Estimate, Problem, Selection, batch_shape, one_by_one, unflatten
from .solvers.criteria import fixed_params, information_criteria
from .solvers.crossval import CrossValidated
from .solvers.envelopes.dimension import (
    RULES,
    Dimensions,
    candidate_dims,
    chosen_dim,
    principal_axes,
)
from .solvers.envelopes.search import (
    FOLD_SEARCH,
    FULL_SEARCH,
    REPLICATE_SEARCH,
    envelope_bases,
    has_likelihood,
)
from .solvers.moments import Moments, Partialled, as_terms, inverse_scales, kept_columns
from .solvers.principal import Principal

# Covariates whose standard deviations differ by more than this factor earn a caution. A lower
# value would warn of more envelopes that the units distort, and of more that they do not.
# Chosen by judgement.
CAUTION_SCALE_RATIO = 10
SIMPLS_NOTE = (
    "The envelope's likelihood needs more than P + K distinct subjects, so it was estimated "
    "by SIMPLS."
)


@dataclass(frozen=True)
class Envelope(CrossValidated):
    r"""Effects that act through a few directions of the covariates: the method ``"envelope"``.

    Parameters
    ----------
    dim : int or {"bic", "aic", "lrt", "cv"}
        Dimension of the envelope, from 0, or how to choose it. ``"lrt"`` takes the smallest that
        a likelihood-ratio test does not reject at the 1% level.
    standardize : bool
        Fit on covariates of unit variance. Effects are reported in the original units anyway.
    keep : list of str
        Terms that stay outside the reduction (the partial envelope). Name here any factor of
        three or more levels, and any interaction of a factor along with the terms that it
        contains. Otherwise all effects depend on the reference level.
    max_dim : int
        Largest dimension to try, besides the full one.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    With :math:`S` for sample covariances, the slopes are

    .. math:: B = G (G^\top S_X G)^{-1} G^\top S_{XY},

    where the ``dim`` orthonormal columns of :math:`G` minimise

    .. math::

        \log\det G^\top (S_X - S_{XY} S_Y^{-1} S_{YX}) G + \log\det G^\top S_X^{-1} G.

    The likelihood needs more than P + K subjects. With fewer, in the data or in a fold or a
    resample, SIMPLS estimates the envelope, and cross-validation chooses its dimension.

    References
    ----------
    Cook, Helland and Su (2013), Envelopes and partial least squares regression, as used by Li
    and Dong (2025).
    """

    dim: int | Literal["bic", "aic", "lrt", "cv"] = "bic"
    standardize: bool = False
    keep: Sequence[str] = ()
    max_dim: int = 15
    name = "Envelope"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("dim", self.dim, RULES)
        check_flag("standardize", self.standardize)
        check_integer("max_dim", self.max_dim, 1)
        object.__setattr__(self, "keep", as_terms(self.keep))

    def hold(self, estimate: Estimate) -> "Envelope":
        """Fix the dimension."""
        return replace(self, dim=int(estimate.sizes["dim"]))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        kept = kept_columns(problem, self.keep)
        components = Principal.of(problem)
        if components is None:
            space = _Space(Moments.of(problem), kept, self.standardize)
            return self._estimate(problem, space, space)

        # With many coefficients, their leading components find the envelope for all of them.
        leading = _Space(Moments.of(components.leading), kept, self.standardize)
        whole = _Space(Moments.of(components.whole), kept, self.standardize)
        if batch_shape(problem) and self._rule(leading) == "cv":
            return one_by_one(self.estimate, problem)
        estimate = self._estimate(components.leading, leading, whole)
        return replace(
            estimate,
            slopes=components.restore(estimate.slopes),
            n_params=problem.y.shape[-1] * (estimate.sizes["dim"] + leading.n_kept),
            notes=(*estimate.notes, components.note),
            loglik=np.nan,  # that of a few components compares with no other fit's
        )

    def _rule(self, space: "_Space") -> int | str:
        """Return ``dim``, or "cv" in place of a criterion whose likelihood does not exist."""
        if isinstance(self.dim, str) and not has_likelihood(space.moments).all():
            return "cv"
        return self.dim

    def _estimate(self, problem: Problem, space: "_Space", target: "_Space") -> Estimate:
        """Find the envelope in ``space``, and give the slopes of ``target`` within it."""
        if not batch_shape(problem):
            return self._single(problem, space, target)
        dims, rule = self._candidates(space), self._rule(space)
        if rule == "cv":
            return one_by_one(self.estimate, problem)
        if isinstance(rule, str):
            dimensions = Dimensions.of(space.moments, dims, rule, space.other_params)
            chosen, bases = chosen_dim(dimensions.table, rule), dimensions.search.bases
        else:
            chosen = np.full(len(space.moments.xy), rule)
            bases = {rule: next(envelope_bases(space.moments, [rule], REPLICATE_SEARCH))}
        slopes = np.zeros((len(chosen), len(space.kept), target.moments.xy.shape[-1]))
        for dim in set(chosen):
            slopes[chosen == dim] = target.slopes(bases[dim])[chosen == dim]
        return Estimate(
            unflatten(slopes, problem),
            notes=() if has_likelihood(space.moments).all() else (SIMPLS_NOTE,),
            sizes={"dim": unflatten(chosen, problem)},
        )

    def _candidates(self, space: "_Space") -> list[int]:
        """Return the dimensions to fit, and refuse a given one that is too large."""
        p, n = space.moments.xy.shape[1], space.moments.n
        # The intercept and one residual degree of freedom take two subjects.
        most = min(p, n - 2 - space.n_kept)
        if not isinstance(self.dim, str) and self.dim > most:
            raise ValueError(
                f"dim={self.dim} is above the limit of {most}, for {p} covariate columns in the "
                f"reduction and {n} subjects."
            )
        return candidate_dims(self.dim, p, most, self.max_dim)

    def _single(self, problem: Problem, space: "_Space", target: "_Space") -> Estimate:
        """Fit one problem, with the table of dimensions and the basis that a batch goes without."""
        dims, rule = self._candidates(space), self._rule(space)
        k = space.moments.xy.shape[2]
        needs_simpls = not has_likelihood(space.moments).all()
        notes = []
        if needs_simpls:
            notes.append(SIMPLS_NOTE)
            search = None
            table = {"dim": np.array(dims)}
            table |= information_criteria(np.full((1, len(dims)), np.nan), 0, space.moments.n)
        else:
            dimensions = Dimensions.of(space.moments, dims, rule, space.other_params)
            search, table = dimensions.search, dimensions.table
        if rule == "cv":
            folds_used_simpls = []

            def path(train: Moments) -> Iterator[Array]:
                fold = _Space(train, space.kept, self.standardize)
                folds_used_simpls.append(not has_likelihood(fold.moments).all())
                return map(fold.slopes, envelope_bases(fold.moments, dims, FOLD_SEARCH))

            table["cv"] = self._cv_error(problem, path)[None]
            if any(folds_used_simpls) and not needs_simpls:
                notes.append("Folds with too few subjects for the likelihood used SIMPLS.")
        dim = int(chosen_dim(table, rule)[0]) if isinstance(rule, str) else rule
        if search is None:
            basis = next(envelope_bases(space.moments, [dim], FULL_SEARCH))
        else:
            basis = search.bases[dim]
        if self.keep:
            notes.append(f"Kept outside the envelope: {', '.join(self.keep)}.")
        if self.standardize:
            notes.append("Fitted on standardised covariates; effects are in the original units.")
        columns = {name: column.reshape(-1) for name, column in table.items()}
        return Estimate(
            target.slopes(basis)[0],
            n_params=k * (dim + space.n_kept),
            notes=tuple(notes),
            cautions=self._cautions(problem, space, dim),
            loglik=np.nan if search is None else float(search.loglik(dim)[0]),
            covariance_params=space.other_params - k * (1 + space.n_kept),
            sizes={"dim": dim},
            selections={"dim": Selection(rule, columns)} if isinstance(rule, str) else {},
            arrays={"basis": principal_axes(basis[0], space.moments.xx[0]), "reduced": ~space.kept},
        )

    def _cautions(self, problem: Problem, space: "_Space", dim: int) -> tuple[str, ...]:
        """Warn of covariates of very unequal scale, and of a choice that ``max_dim`` stopped."""
        cautions = []
        terms = np.array(problem.terms)[~space.kept]
        spread = problem.x.std(axis=0)[~space.kept]
        if not self.standardize and spread.max() > CAUTION_SCALE_RATIO * spread.min():
            cautions.append(
                f"The envelope depends on the covariates' scales, and that of "
                f"{terms[spread.argmax()]} is {spread.max() / spread.min():.0f} times that of "
                f"{terms[spread.argmin()]}. Consider standardize=True."
            )
        if isinstance(self.dim, str) and dim == self.max_dim < len(terms) - 1:
            cautions.append(f"The chosen dimension is the limit max_dim={dim}; raise it.")
        return tuple(cautions)


class _Space:
    """The covariates in which the envelope is sought, and the way back to the original ones.

    ``moments`` are those of the columns that the mask ``kept`` (P,) leaves free, with the kept
    ones regressed out, and scaled to unit variance if ``standardize``.
    """

    def __init__(self, moments: Moments, kept: Array, standardize: bool) -> None:
        self.kept, self.n_kept = kept, int(kept.sum())
        self._partialled = Partialled(moments, kept)
        self.moments = self._partialled.moments
        self._scales = np.ones(self.moments.xy.shape[:2])
        if standardize:
            self._scales = inverse_scales(moments.xx)[:, ~kept]
            self.moments = self.moments.transformed(
                self._scales[:, None] * np.eye(len(kept) - self.n_kept)
            )
        p, k = self.moments.xy.shape[1:]
        # Besides the envelope's K * dim: the covariates' covariance, and the kept columns' slopes.
        self.other_params = fixed_params(k) + p * (p + 1) // 2 + self.n_kept * (p + k)

    def slopes(self, basis: Array) -> Array:
        """Return the slopes (B, P, K) of the original covariates, for a ``basis`` (B, free, dim).

        With ``G = basis``, those of the free columns are ``G (G' xx G)^-1 G' xy``.
        """
        slopes = basis @ self.moments.transformed(basis).least_squares()
        return self._partialled.restore(slopes * self._scales[..., None])
