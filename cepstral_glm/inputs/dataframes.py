"""Tables from other libraries, and wide tables with a column per sample."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import pandas as pd

from .._checks import listing, warn
from ..exceptions import DataWarning

NUMBER = re.compile(r"(?:(?<!\d)-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?")


def is_foreign(data: Any) -> bool:
    """Whether this is a table of polars or Arrow, or of a library like them."""
    return hasattr(data, "to_pandas") and hasattr(data, "columns")


def is_foreign_column(data: Any) -> bool:
    """Whether this is a column of such a table. xarray's objects convert too, but have ``dims``."""
    return hasattr(data, "to_pandas") and not hasattr(data, "columns") and not hasattr(data, "dims")


def with_levels(values: Any) -> Any:
    """Make a Categorical of a column that Arrow or polars holds as levels; leave anything else.

    Levels that are not ordered are sorted, since they come in the order of their first rows.
    """
    kind = getattr(values, "dtype", None)
    if isinstance(kind, pd.ArrowDtype) and hasattr(kind.pyarrow_dtype, "ordered"):
        return pd.Series(with_levels(values.array.__arrow_array__()), values.index)
    if not is_foreign_column(values):
        return values
    if type(kind).__name__ == "Enum":
        return pd.Categorical(values.to_list(), list(values.dtype.categories), ordered=True)
    if type(kind).__name__ == "Categorical":
        return pd.Categorical(values.to_list())
    if hasattr(getattr(values, "type", None), "ordered"):  # an Arrow dictionary
        levels = values.to_pandas().array
        return levels if levels.ordered else levels.reorder_categories(sorted(levels.categories))
    return values


def as_pandas(data: Any) -> Any:
    """Convert a foreign table, or a foreign column to an array, and leave anything else."""
    if is_foreign_column(data):
        try:
            return data.to_pandas().to_numpy()
        except ImportError:
            return pd.Series(data.to_list()).to_numpy()
    if isinstance(data, dict) and any(map(is_foreign_column, data.values())):
        return {name: with_levels(values) for name, values in data.items()}
    if not is_foreign(data):
        return data
    try:
        table = data.to_pandas()
    except ImportError:  # polars converts through pyarrow, which it does not require
        table = pd.DataFrame(data.to_dict(as_series=False))
    schema = getattr(data, "schema", None)
    if getattr(schema, "pandas_metadata", None):
        return table  # it came from pandas, where the user chose the order of levels
    # Early versions of polars, and any without pyarrow, lose the levels on the way.
    for name, kind in schema.items() if isinstance(schema, dict) else ():
        if type(kind).__name__ in ("Enum", "Categorical"):
            table[name] = with_levels(data[name])
    # Unless they are ordered, as an Enum's are, levels come in the order of their first rows.
    for place, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            levels = dtype.categories.sort_values()
            table.isetitem(place, table.iloc[:, place].cat.reorder_categories(levels))
    return table


def check_wide(table: pd.DataFrame, known: Collection[Any], what: str) -> None:
    """Refuse columns that are no samples, such as the ``known`` covariates, or are out of order."""
    if (
        isinstance(table.columns, pd.RangeIndex | pd.MultiIndex)
        or table.columns.dtype.kind in "fmM"
    ):
        return
    names = [str(name) for name in table.columns]
    forms = [NUMBER.sub("#", name) for name in names]
    usual, count = Counter(forms).most_common(1)[0] if names else ("", 0)
    numbered = "#" in usual and 2 * count > len(names)
    # pandas reads a repeated heading as x, x.1, x.2.
    fitting = {usual, usual.removesuffix(".#")}
    if numbered:
        pairs = zip(table.columns, forms, strict=True)
        strays = [name for name, form in pairs if form not in fitting]
    else:
        strays = [name for name in table.columns if isinstance(name, str) and name in known]
    if strays:
        raise ValueError(
            f"{what} must have a column per sample and no other, but has {listing(strays)}. Move "
            "an id to the index and drop covariates; if these are samples, pass .to_numpy()."
        )
    if not numbered or isinstance(table.columns, pd.PeriodIndex):
        return
    times = [tuple(map(float, NUMBER.findall(name))) for name in names]
    if times in (sorted(times), sorted(times, reverse=True)):
        return
    fall = next(i for i in range(1, len(times)) if times[i] < times[i - 1])
    message = (
        f"The columns of {what} are not in the order of their numbers: "
        f"{listing(table.columns[max(fall - 2, 0) : fall + 1])}. Put them in the order of time; "
        "if they are, pass .to_numpy()."
    )
    if names == sorted(names):  # sorted as text, as by a pivot
        raise ValueError(message)
    if table.columns.name is None or table.columns.dtype.kind not in "iu":  # else they are stamps
        warn(message, DataWarning)
