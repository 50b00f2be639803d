"""The design rows of marginal means: predictions averaged over a grid of the covariates.

The grid is that of Searle, Speed and Milliken (1980): every level of each factor, with equal
weights, and each number at its mean.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, suggest
from ..._typing import Array
from .covariates import Column, is_levels
from .matrix import Design
from .newdata import covariates_of, declared_levels, new_rows

# A grid is built whole. So many numbers take 80 MB.
MOST_GRID_ENTRIES = 10_000_000


@dataclass(frozen=True)
class Margins:
    """The design ``rows`` (cells, Q) of each combination of some covariates' ``levels``.

    The last covariate varies fastest. The others were ``averaged`` over several values, or
    ``held`` at one.
    """

    rows: Array
    levels: dict[str, list[Any]]
    averaged: dict[str, list[Any]]
    held: dict[str, Any]


def margins(
    design: Design, names: Sequence[str], at: Mapping[str, Any], caller: Mapping[str, Any]
) -> Margins:
    """Average the design's rows over all covariates but ``names``; ``at`` replaces any's values."""
    design = design.uncut or design
    covariates = covariates_of(design)
    for name in [*names, *at]:
        if name not in covariates:
            raise ValueError(
                f"{name!r} is not a covariate of this model. Name a column of the data, without "
                f"C() or any transform. {suggest(name, covariates)}"
            )
    declared = declared_levels(design, caller)
    values = {}
    for name in [*names, *(other for other in covariates if other not in names)]:
        if name in at:
            values[name] = _given_values(name, at[name], covariates[name])
        else:
            values[name] = _usual_values(design, name, name in names, declared.get(name))

    size = math.prod(map(len, values.values()))
    if size * len(design.columns) > MOST_GRID_ENTRIES:
        raise ValueError(
            f"The covariates' levels have {size:,} combinations, too many to average over. Hold "
            "some factors at one level with at=."
        )
    grid = dict(zip(values, zip(*itertools.product(*values.values()), strict=True), strict=True))
    try:
        rows, _ = new_rows(design, {name: _as_column(own) for name, own in grid.items()}, caller)
    except ValueError as error:
        if at or "Cannot evaluate the formula" not in str(error):
            raise
        raise ValueError(
            f"{error}\nMarginal means hold each number at its mean. If the formula makes a factor "
            "of a number, write C(name), or add that factor to the data as a column."
        ) from None
    cells = math.prod(len(values[name]) for name in names)
    others = {name: own for name, own in values.items() if name not in names}
    return Margins(
        rows.reshape(cells, -1, rows.shape[1]).mean(axis=1),
        levels={name: values[name] for name in names},
        averaged={name: own for name, own in others.items() if len(own) > 1},
        held={name: own[0] for name, own in others.items() if len(own) == 1},
    )


def _as_column(values: Sequence[Any]) -> Any:
    """Return a column of new data, which is a matrix if the covariate is one."""
    return np.array(values) if isinstance(values[0], np.ndarray) else pd.Series(list(values))


def _usual_values(
    design: Design, name: str, is_asked: bool, declared: list[Any] | None
) -> list[Any]:
    """Return a factor's levels in their order, or a number's mean."""
    column = covariates_of(design)[name]
    if column.ndim == 2:
        if is_asked:
            raise ValueError(f"{name!r} has several columns, and so no levels. Use comparisons().")
        return [column.mean(axis=0)]
    if declared is not None:
        return declared
    if is_levels(column) or column.dtype == bool:
        return _observed_levels(column)
    if not is_asked:
        return [float(column.mean())]
    if len(levels := _observed_levels(column)) > 2:
        low, high = np.quantile(column, [0.25, 0.75])
        raise ValueError(
            f"{name!r} is a number, so give its levels, as in at={{{name!r}: [{low:.3g}, "
            f"{high:.3g}]}}. If it codes groups, write C({name}) in the formula."
        )
    return levels


def _observed_levels(column: Column) -> list[Any]:
    """Return the values that occur, in a Categorical's order or else sorted."""
    if isinstance(column, pd.Categorical):
        return list(column.remove_unused_categories().categories)
    return list(pd.Categorical(column).categories.tolist())


def _given_values(name: str, given: Any, column: Column) -> list[Any]:
    """Check one entry of ``at``."""
    if column.ndim == 2:
        return list(np.atleast_2d(np.asarray(given, float)))
    values = pd.Series(given if pd.api.types.is_list_like(given) else [given], dtype=object)
    if values.empty or values.isna().any() or values.duplicated().any():
        raise ValueError(
            f"at must give {name!r} one or more different values; got {listing(values) or 'none'}."
        )
    return [value.item() if isinstance(value, np.generic) else value for value in values]
