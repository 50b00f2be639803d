"""Choose the dimension of an envelope from its likelihood, and pick one basis of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ...._typing import Array
from ..criteria import first_minimum, information_criteria
from ..moments import Moments, transposed
from .search import FULL_SEARCH, LikelihoodSearch

# The default of u.xenv and u.env in the R package Renvlp.
LRT_LEVEL = 0.01
# With up to this many variables to reduce, every dimension is fitted even if it cannot be chosen.
# That fills the table and gives each search more starts, at a cost in time that grows fast.
# Chosen by judgement.
FEW_VARIABLES = 16
RULES = ("bic", "aic", "lrt", "cv")


def candidate_dims(rule: int | str, full: int, most: int, max_dim: int) -> list[int]:
    """Return the dimensions to fit, of ``full`` variables of which the data allow ``most``."""
    if isinstance(rule, str):
        dims = list(range(min(most, full - 1, max_dim) + 1))
        if most == full:
            dims.append(full)
        return dims
    # Each search starts from its neighbours too. Fitting them all makes a given dimension return
    # the same envelope as when a criterion chooses it.
    return list(range(full + 1)) if full <= FEW_VARIABLES else [rule]


@dataclass(frozen=True)
class Dimensions:
    """The ``search`` for envelopes of the ``x`` in some moments, and a ``table`` by dimension."""

    search: LikelihoodSearch
    table: dict[str, Array]

    @classmethod
    def of(
        cls,
        moments: Moments,
        dims: list[int],
        rule: int | str,
        other_params: int,
        offset: Array | float = 0.0,
    ) -> "Dimensions":
        """Fit the dimensions in turn; with many, stop once ``rule`` could not choose a later one.

        The model has ``other_params`` besides the envelope's, and the joint likelihood plus an
        ``offset``. For P variables that are reduced and K others, each dimension is tested
        against the full one (Cook, Helland and Su 2013)::

            2 (loglik(P) - loglik(dim))  ~  chi-squared on K (P - dim) degrees of freedom
        """
        n_problems, p, k = moments.xy.shape
        search = LikelihoodSearch(moments, FULL_SEARCH)
        prune_by = rule if p > FEW_VARIABLES or n_problems > 1 else None

        def criteria(loglik: Array, dim: Array) -> dict[str, Array]:
            statistic = np.maximum(2 * (search.loglik(p)[:, None] - loglik), 0)
            pvalue = np.where(dim < p, chdtrc(np.maximum(k * (p - dim), 1), statistic), 1.0)
            loglik = loglik + np.reshape(offset, (-1, 1))
            scores = information_criteria(loglik, other_params + k * dim, moments.n)
            return {"dim": dim, **scores, "lrt_pvalue": pvalue}

        def table() -> dict[str, Array]:
            fitted = sorted(search.values)
            return criteria(np.transpose([search.loglik(dim) for dim in fitted]), np.array(fitted))

        for dim in dims:
            if prune_by in ("aic", "bic"):
                # No dimension has a higher likelihood than the full one.
                at_best = criteria(search.loglik(p)[:, None], np.array([dim]))[str(rule)][:, 0]
                if (at_best > table()[str(rule)].min(axis=1)).all():
                    break
            elif prune_by == "lrt" and (chosen_dim(table(), "lrt") < dim).all():
                break
            search.search(dim)
        search.cross_check()
        return cls(search, table())


def chosen_dim(table: dict[str, Array], rule: str) -> Array:
    """Return each problem's best dimension (B,), or the first that the test does not reject."""
    if rule == "lrt":
        return table["dim"][(table["lrt_pvalue"] > LRT_LEVEL).argmax(axis=1)]
    return table["dim"][first_minimum(table[rule])]


def principal_axes(basis: Array, covariance: Array) -> Array:
    """Rotate a ``basis`` G (P, dim) to the principal axes of its span, the largest first.

    Any rotation spans the same envelope. This one makes ``G' covariance G`` diagonal.
    """
    return basis @ np.linalg.eigh(transposed(basis) @ covariance @ basis)[1][:, ::-1]
