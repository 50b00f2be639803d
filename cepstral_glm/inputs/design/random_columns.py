"""Find the columns of a design that a formula's random term lets vary between groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._checks import encodable
from ..._typing import Array
from .matrix import COLLINEAR_TOLERANCE, Design, RandomPart, evaluate_formula
from .random_term import RandomTerm, bracket
from .terms import expand


def with_random_part(design: Design, groups: Array) -> Design:
    """Add the random part, if the formula has one. ``groups`` (N,) are the rows' codes.

    Its columns span what the term before the bar spans as a formula of its own. There a factor
    brings its margins along: ``0 + cond`` holds the intercept, and ``cond:x`` holds ``x``.
    """
    side = design.side
    if side is None or side.random is None:
        return design
    random = side.random
    if random.terms == [patsy.INTERCEPT]:
        return replace(design, random=RandomPart())
    wanted = evaluate_formula(
        replace(side, text=random.slopes), design.covariates or {}, len(groups)
    )
    info = wanted.design_info
    intercept = _is_spanned(patsy.INTERCEPT, info)
    terms = {
        encodable(term.name()): term
        for term in expand(side.text).rhs_termlist
        if term.factors and _is_spanned(term, info)
    }
    columns = [column for column, name in enumerate(design.terms) if name in terms]
    rank = _rank(design.matrix[:, columns], intercept)
    # Without a fixed intercept a factor has a column for every level. The first is the reference.
    for column in list(columns):
        others = [other for other in columns if other != column]
        if len(columns) > rank and _rank(design.matrix[:, others], intercept) == rank:
            columns = others
    if rank != _rank(np.asarray(wanted), intercept):
        raise ValueError(
            f"The fixed terms have no columns that match ({random.slopes} | {random.factor}). "
            "In the fixed part, write its interactions with '*' instead of ':', which adds their "
            "main effects."
        )
    for column in columns:
        if _is_constant_within(design.matrix[:, column], groups):
            raise _constant_slope(design.columns[column], terms[design.terms[column]], random)
    return replace(design, random=RandomPart(intercept, tuple(columns)))


def _is_spanned(term: patsy.Term, info: Any) -> bool:
    """Whether a term is one in patsy's ``DesignInfo``, or is one without some of its factors."""
    categorical = {part for part, about in info.factor_infos.items() if about.type == "categorical"}
    parts = set(term.factors)
    return any(
        set(whole.factors) - categorical <= parts <= set(whole.factors) for whole in info.terms
    )


def _rank(matrix: Array, intercept: bool) -> int:
    """Return the rank of columns (N, P) in any units, beyond that of any intercept."""
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    if not matrix.size:
        return 0
    if intercept:
        matrix = matrix - matrix.mean(axis=0)
    values = np.linalg.svd(matrix / np.abs(matrix).max(axis=0), compute_uv=False)
    return int((values > COLLINEAR_TOLERANCE * values[0]).sum())


def _is_constant_within(values: Array, groups: Array) -> bool:
    by_group = pd.Series(values).groupby(groups)
    return bool((by_group.max() - by_group.min()).max() <= COLLINEAR_TOLERANCE * np.ptp(values))


def _constant_slope(column: str, term: patsy.Term, random: RandomTerm) -> ValueError:
    rest = [other for other in random.terms if not set(term.factors) <= set(other.factors)]
    return ValueError(
        f"{column!r} is constant within every level of {random.column!r}, so no person has a "
        "slope of their own. Keep it as a fixed term, and write the random term as: "
        f"{bracket(rest, random.factor)}"
    )
