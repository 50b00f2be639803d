"""Copies of every column that has a value per subject, so that another formula can use them."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array

# By name: a Series, a DataArray that may not be read yet, or None if there is no single value.
SubjectColumns: TypeAlias = dict[Any, Any]


def _columns(frame: pd.DataFrame) -> dict[Any, pd.Series]:
    index = frame.index
    levels = {n: index.get_level_values(i) for i, n in enumerate(index.names) if n is not None}
    repeated = frame.columns.duplicated(keep=False)
    unique = frame.loc[:, ~repeated] if repeated.any() else frame
    return {n: level.to_series(index=index) for n, level in levels.items()} | dict(unique.items())


def holds_scalars(column: pd.Series) -> bool:
    """Whether every cell is a single value."""
    return column.dtype != object or all(map(pd.api.types.is_scalar, column))


def of_table(frame: pd.DataFrame) -> SubjectColumns:
    """Copy the columns of a table with a row per subject."""
    return {
        name: column.copy() if holds_scalars(column) else None
        for name, column in _columns(frame).items()
    }


def of_long_table(frame: pd.DataFrame, codes: Array, firsts: Array) -> SubjectColumns:
    """Copy each series' first row, where a column is constant within the series of ``codes``."""
    copies: SubjectColumns = dict.fromkeys(columns := _columns(frame))
    # One series shows that samples and times vary, which saves a pass over those columns.
    for name, column in columns.items():
        trial = column.iloc[np.flatnonzero(codes == 0)]
        if holds_scalars(trial) and trial.nunique(dropna=False) == 1 and holds_scalars(column):
            values = pd.factorize(column)[0]
            if (values == values[firsts][codes]).all():
                copies[name] = column.iloc[firsts].copy()
    return copies


def of_dataset(data: xr.Dataset, subject: Any) -> SubjectColumns:
    """Copy the variables that lie along the subjects' dimension."""
    copies: SubjectColumns = dict.fromkeys(data.variables)
    for name in copies:
        if (array := data[name]).dims == (subject,):
            is_plain = isinstance(array.dtype, np.dtype)
            copies[name] = (array if is_plain else series_of(array)).copy()
    return copies


def series_of(array: xr.DataArray) -> pd.Series:
    """Convert a variable and keep its type. xarray alone makes numbers of levels."""
    series = array.to_series()
    return series if isinstance(array.dtype, np.dtype) else series.astype(array.dtype)
