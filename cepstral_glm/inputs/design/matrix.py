"""The design matrix: built from a formula or taken as given, and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import linalg

from ..._checks import encodable, listing
from ..._typing import Array
from .covariates import Column, is_levels
from .formula import Side
from .scope import DEFAULT_NAMES
from .terms import expand, require_buildable

# Columns closer than this to the span of the others, relative to their spread, are collinear.
# It is also the default tolerance of R's lm().
COLLINEAR_TOLERANCE = 1e-7
# The error names the columns whose weight in a null vector of unit length is above this.
NAMED_WEIGHT = 1e-4


@dataclass(frozen=True)
class RandomPart:
    """What varies between groups: the level if ``intercept``, and the slopes of some ``columns``.

    Those are positions in the design. With any intercept they have full rank.
    """

    intercept: bool = True
    columns: tuple[int, ...] = ()


@dataclass(frozen=True)
class Design:
    """A design ``matrix`` (N, columns), with each column's name and the term it belongs to.

    A formula's ``side`` and ``covariates`` are kept to rebuild patsy's state for prediction,
    since that state can be neither pickled nor saved. In a design that was cut to some of the
    subjects, the ``covariates`` are still everyone's, and ``uncut`` is the design that they gave.
    ``random`` is the formula's term in lme4's notation, if it has one.
    """

    matrix: Array
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    intercept: int | None
    side: Side | None = None
    covariates: Mapping[str, Column] | None = None
    uncut: "Design | None" = None
    random: RandomPart | None = None

    def take(self, rows: Array) -> "Design":
        """Keep some rows. Their coding, such as the mean in ``center(x)``, stays everyone's."""
        return replace(self, matrix=self.matrix[rows], uncut=self.uncut or self)

    @property
    def slopes(self) -> Array:
        """Positions of the columns other than the intercept."""
        return np.array([i for i in range(len(self.columns)) if i != self.intercept], int)

    @property
    def term_columns(self) -> dict[str, Array]:
        """Positions of each term's columns."""
        return positions_by_term(self.terms)


def positions_by_term(terms: tuple[str, ...]) -> dict[str, Array]:
    """Return the positions at which each of the ``terms`` stands."""
    positions: dict[str, list[int]] = {}
    for column, term in enumerate(terms):
        positions.setdefault(term, []).append(column)
    return {term: np.array(columns) for term, columns in positions.items()}


def evaluate_formula(side: Side, columns: Mapping[str, Column], n: int, info: Any = None) -> Any:
    """Run patsy on complete rows, afresh or with the state in ``info``."""
    if info is None and not columns:
        data: Any = pd.DataFrame(index=range(n))
    else:
        data = side.variables(
            {
                name: pd.Series(column, dtype=column.dtype) if column.ndim == 1 else column
                for name, column in columns.items()
            }
        )
    keep_all = patsy.NAAction(on_NA="raise", NA_types=[])
    try:
        with np.errstate(all="ignore"):  # non-finite results get an error of their own
            if info is not None:
                return patsy.build_design_matrices([info], data, NA_action=keep_all)[0]
            environment = patsy.EvalEnvironment([side.scope, DEFAULT_NAMES])
            description = expand(side.text)
            require_buildable(description.rhs_termlist, data, environment)
            return patsy.dmatrix(description, data, environment, NA_action=keep_all)
    except (patsy.PatsyError, NotImplementedError, TypeError) as error:
        if "outermost knots" in str(error):
            raise ValueError(
                "A value lies outside the range on which a bs() spline was fitted. Predict within "
                "the data's range, or fit with lower_bound= and upper_bound=."
            ) from None
        hint = ""
        factor_infos = {} if info is None else info.factor_infos
        for factor, about in factor_infos.items():
            if about.categories and factor.origin == getattr(error, "origin", None):
                hint = f"\nThe known levels of {factor.name()} are {listing(about.categories, 50)}."
        raise ValueError(f"Cannot evaluate the formula: {error}{hint}") from None


def design_from_formula(side: Side, covariates: Mapping[str, Column], labels: pd.Index) -> Design:
    """Build and check the design of complete covariates."""
    plain = _sum_of_columns(side, covariates, len(labels))
    if plain is not None:
        return _checked(plain, labels)
    built = evaluate_formula(side, covariates, len(labels))
    info = built.design_info
    if len(built) != len(labels):
        raise ValueError(f"The formula gives {len(built)} rows for {len(labels)} subjects.")
    for factor, about in info.factor_infos.items():
        if any(pd.isna(level) is True for level in about.categories or ()):
            raise ValueError(
                f"The term {factor.name()!r} is NaN for some subjects, although the covariates "
                "are present. Check the transform."
            )
        if about.categories is not None and len(about.categories) < 2:
            raise ValueError(
                f"{factor.name()!r} is constant: every subject used has the level "
                f"{listing(about.categories)}. Remove it from the formula."
            )
    intercept = 0 if patsy.INTERCEPT in info.terms else None
    columns = tuple(map(encodable, info.column_names))
    design = Design(np.array(built), columns, terms_of(info), intercept, side, covariates)
    return _checked(design, labels)


def _sum_of_columns(side: Side, covariates: Mapping[str, Column], n: int) -> Design | None:
    """Return the design of a formula that only adds up numeric columns, and None for any other.

    Such a formula has nothing to code or to learn, and patsy's analysis of it would take a quarter
    of the time of a small study.
    """
    terms = expand(side.text).rhs_termlist
    columns = {"Intercept": np.ones(n)} if patsy.INTERCEPT in terms else {}
    intercept = 0 if columns else None
    for term in terms[len(columns) :]:
        name = term.name()
        column = covariates.get(name)
        if not name.isidentifier() or name in columns or not isinstance(column, np.ndarray):
            return None
        if column.dtype.kind not in "if" or column.shape != (n,):
            return None
        columns[name] = np.asarray(column, float)
    names = tuple(columns)
    return Design(np.column_stack([*columns.values()]), names, names, intercept, side, covariates)


def terms_of(info: Any) -> tuple[str, ...]:
    """Return the term of each column in patsy's ``DesignInfo``."""
    spans = info.term_name_slices.items()
    return tuple(encodable(term) for term, span in spans for _ in range(span.start, span.stop))


def design_as_given(
    columns: Mapping[str, Column], terms: tuple[str, ...] | None, labels: pd.Index
) -> Design:
    """Check numeric columns as a design, whose intercept is a column of ones if it has one."""
    for name, column in columns.items():
        if is_levels(column):
            raise TypeError(f"The column {name!r} of exog is not numeric; use from_formula.")
    matrix = np.column_stack([np.asarray(column, float) for column in columns.values()])
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    intercept = int(ones[0]) if len(ones) else None
    return _checked(Design(matrix, tuple(columns), terms or tuple(columns), intercept), labels)


def require_finite(matrix: Array, columns: tuple[str, ...], labels: pd.Index) -> None:
    """Refuse what a transform such as ``np.log`` made of a value outside its domain."""
    for name, bad in zip(columns, ~np.isfinite(matrix).T, strict=True):
        if bad.any():
            raise ValueError(
                f"The term {name!r} is NaN or inf for {listing(labels[bad])}, although the "
                "covariates are present. Check the transform."
            )


def _checked(design: Design, labels: pd.Index) -> Design:
    """Refuse columns that are not finite, constant or collinear, and make the matrix read-only."""
    require_finite(design.matrix, design.columns, labels)
    design.matrix.flags.writeable = False
    names = np.array(design.columns, object)[design.slopes]
    x = design.matrix[:, design.slopes]
    if not len(names):
        return design
    # A column is constant if it varies by no more than a few rounding errors.
    constant = np.ptp(x, axis=0) <= 4 * np.finfo(float).eps * np.abs(x).max(axis=0)
    if constant.any():
        raise ValueError(
            f"{listing(names[constant])} is constant over the {len(x)} subjects used, so it has "
            "no effect to estimate. Remove it; an intercept is a single column of ones."
        )
    # With more columns than subjects, collinearity is a given and the estimator decides.
    if len(x) > len(design.columns):
        if design.intercept is not None:
            x = x - x.mean(axis=0)
        x = x / np.abs(x).max(axis=0)  # first, so that the norms cannot overflow
        triangle = np.linalg.qr(x / np.linalg.norm(x, axis=0), mode="r")
        null = linalg.null_space(triangle, rcond=COLLINEAR_TOLERANCE)
        if null.size:
            involved = np.abs(null).max(axis=1) > NAMED_WEIGHT
            raise ValueError(
                f"The columns {listing(names[involved])} are collinear: "
                "one is a combination of the others and any intercept. Remove one of them, or for "
                "cr() and cc() splines, add constraints='center'."
            )
    return design
