"""Covariates that are the same, but for a rotation within each term, however factors are coded."""

import numpy as np

from ..._typing import Array
from .moments import ZERO_EIGENVALUE, inverse_scales, pseudo_inverse


def term_basis(xx: Array, terms: tuple[str, ...]) -> Array:
    """Return ``G`` (P, P) such that each term's columns of ``x G`` are orthonormal.

    ``xx`` (P, P) is the covariates' covariance, and ``terms`` names each column's term. What the
    columns of ``a:b`` span depends on the reference levels, but what they add to ``a`` and ``b``
    does not. So an interaction is first freed of the terms that it contains. A direction
    without variance gets a column of zeros.
    """
    scales = inverse_scales(xx)
    correlation = xx * scales * scales[:, None]
    names, basis = np.array(terms), np.zeros_like(xx)
    # A colon inside a name does no harm: it splits that name alike in every term that has it.
    factors = {term: set(term.split(":")) for term in terms}
    for term, own_factors in factors.items():
        own = np.flatnonzero(names == term)
        # Skipping the search for plain terms keeps thousands of covariates quick.
        others = factors if len(own_factors) > 1 else {}
        lower = np.flatnonzero(np.isin(names, [t for t in others if factors[t] < own_factors]))
        cross = correlation[np.ix_(lower, own)]
        on_lower = pseudo_inverse(correlation[np.ix_(lower, lower)]) @ cross
        values, vectors = np.linalg.eigh(correlation[np.ix_(own, own)] - cross.T @ on_lower)
        root = vectors * (values > ZERO_EIGENVALUE) / np.sqrt(np.maximum(values, ZERO_EIGENVALUE))
        basis[np.ix_(own, own)], basis[np.ix_(lower, own)] = root, -on_lower @ root
    return scales[:, None] * basis
