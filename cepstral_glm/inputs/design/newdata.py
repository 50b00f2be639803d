"""Design rows for new covariates, as prediction needs them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing, suggest
from ..._typing import Array
from ..dataframes import as_pandas
from ..labels import flat_labels
from .covariates import Column, is_blank, is_levels, read_column
from .formula import Side
from .matrix import Design, evaluate_formula, require_finite
from .scope import Scope

# A rebuilt design may differ by this share of each column's largest value: far above rounding
# error, and far below what a changed formula does.
REBUILD_TOLERANCE = 1e-9


def new_rows(design: Design, new: Any, caller: Mapping[str, Any]) -> tuple[Array, pd.Index]:
    """Return a design row for each row of ``new``, NaN where one is incomplete, and the labels."""
    design = design.uncut or design
    trained = covariates_of(design)
    table, labels = as_columns(new, design, list(trained))
    columns: dict[str, Column] = {}
    missing = np.zeros(len(labels), bool)
    for name, old in trained.items():
        if name not in table:
            raise ValueError(f"The new data lack the column {name!r}. {suggest(name, table)}")
        values = table[name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if isinstance(old, pd.Categorical):  # its levels may be of any type, even dates
            objects = np.asarray(values.astype(object))
            columns[name], absent = objects, is_blank(objects)
        else:
            columns[name], absent = read_column(name, values, labels, is_levels(old), is_new=True)
        _check_levels(name, old, columns[name][~absent])
        missing |= absent

    rows = np.full((len(labels), len(design.columns)), np.nan)
    complete = {name: column[~missing] for name, column in columns.items()}
    if design.side is None:
        rows[~missing] = np.column_stack(list(complete.values()))
    elif not trained:
        rows[:] = design.matrix[0]
    elif not missing.all():
        rows[~missing] = _through_formula(design, _rescoped(design.side, caller), trained, complete)
    require_finite(rows[~missing], design.columns, labels[~missing])
    return rows, labels


def covariates_of(design: Design) -> Mapping[str, Column]:
    """Return the data that a design was built from, which without a formula are its columns."""
    if design.covariates is None:
        return dict(zip(design.columns, design.matrix.T, strict=True))
    return design.covariates


def declared_levels(design: Design, caller: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the levels of each covariate that the formula takes as a factor, in its order."""
    if design.side is None or not design.covariates:
        return {}
    side = _rescoped(design.side, caller)
    info = evaluate_formula(side, design.covariates, len(design.matrix)).design_info
    levels = {}
    for factor, about in info.factor_infos.items():
        for name, column in design.covariates.items():
            is_named = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", factor.name())
            if is_named and about.categories and column.ndim == 1:
                present = set(column.tolist())
                if present <= set(about.categories):
                    levels[name] = [level for level in about.categories if level in present]
    return levels


def as_columns(new: Any, design: Design, names: list[str]) -> tuple[dict[str, Any], pd.Index]:
    """Return the columns of new data by name, and the labels of its rows."""
    new, matrices = as_pandas(new), dict[str, Any]()
    if isinstance(new, xr.Dataset):
        arrays = {name: new[name] for name in names if name in new.variables}
        arrays = dict(zip(arrays, xr.broadcast(*arrays.values()), strict=True))
        new = pd.DataFrame(
            {name: a.to_series() if a.ndim else [a.item()] for name, a in arrays.items()}
        )
    elif isinstance(new, pd.Series):
        new = new.to_frame().T
    elif isinstance(new, Mapping):
        matrices = {name: np.asarray(v) for name, v in new.items() if np.ndim(v) == 2}
        vectors = {name: v for name, v in new.items() if name not in matrices}
        sized = any(np.ndim(v) for v in vectors.values())
        n = max(map(len, matrices.values()), default=1)
        new = pd.DataFrame(vectors, index=None if sized else range(n))
    elif not isinstance(new, pd.DataFrame):
        if design.side is not None:
            raise TypeError(f"new must be a DataFrame or a dict with the columns {listing(names)}.")
        new = np.atleast_2d(new)
        if new.ndim != 2 or new.shape[1] != len(names):
            raise ValueError(f"new must have the {len(names)} columns {listing(names)}.")
        new = pd.DataFrame(new, columns=names)
    return {str(name): column for name, column in new.items()} | matrices, flat_labels(new.index)


def _check_levels(name: str, old: Column, new: Column) -> None:
    if is_levels(old):
        known = dict.fromkeys(old)
        unseen = [level for level in dict.fromkeys(new) if level not in known]
        if unseen:
            raise ValueError(
                f"The column {name!r} has the level {listing(unseen)}, which the model has not "
                f"seen. The known levels are {listing(known, 50)}."
            )
    elif is_levels(new):
        raise ValueError(f"The column {name!r} was numeric, but now holds {listing(new, 3)}.")


def _rescoped(side: Side, caller: Mapping[str, Any]) -> Side:
    """Take from the caller whatever a saved or pickled model could not bring along."""
    lacking = [name for name in side.required if name not in side.scope]
    if unknown := [name for name in lacking if name not in caller]:
        raise ValueError(
            f"The formula uses {listing(unknown)}, which was not stored with the fit. "
            "Define it where predict is called."
        )
    return replace(side, scope=Scope({name: caller[name] for name in lacking} | side.scope))


def _through_formula(
    design: Design, side: Side, trained: Mapping[str, Column], new: Mapping[str, Column]
) -> Array:
    """Return the design rows (M, columns) of ``new`` columns (M,), coded as ``trained`` were."""
    n = len(design.matrix)
    info = evaluate_formula(side, trained, n).design_info
    # The old rows go along as a control: if they change, the new rows cannot be trusted.
    joined = {name: _joined(trained[name], new[name]) for name in trained}
    matrix = np.asarray(evaluate_formula(side, joined, 0, info))
    tolerance = REBUILD_TOLERANCE * np.abs(design.matrix).max(axis=0)
    if (
        matrix.shape[1] != len(tolerance)
        or not (abs(matrix[:n] - design.matrix) <= tolerance).all()
    ):
        raise ValueError(
            f"The formula {side.text!r} no longer gives the design that was fitted. Either a "
            "function in it has changed, or a term depends on the whole column, as "
            "I(x - x.mean()) does; use center(x) or standardize(x), which remember the data."
        )
    return matrix[n:]


def _joined(old: Column, new: Column) -> Column:
    """Append new values (M,) to a training column (N,), keeping its levels or its type."""
    if isinstance(old, pd.Categorical):
        places = {level: code for code, level in enumerate(old.categories)}
        codes = np.concatenate([old.codes, [places[level] for level in new]])
        return pd.Categorical.from_codes(codes, dtype=old.dtype)
    if old.dtype == bool and np.isin(new, (0, 1)).all():
        new = new.astype(bool)
    return np.concatenate([old, new])
