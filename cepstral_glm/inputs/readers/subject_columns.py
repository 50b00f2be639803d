"""Copies of every column that has a value per subject, so that another formula can use them."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array

# By name: a Series, a DataArray that may not be read yet, or None if there is no single value.
Spare: TypeAlias = dict[Any, Any]


def _columns(frame: pd.DataFrame) -> dict[Any, pd.Series]:
    index = frame.index
    levels = {n: index.get_level_values(i) for i, n in enumerate(index.names) if n is not None}
    unique = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    return {n: level.to_series(index=index) for n, level in levels.items()} | dict(unique.items())


def _plain(column: pd.Series) -> bool:
    return column.dtype != object or all(map(pd.api.types.is_scalar, column))


def of_table(frame: pd.DataFrame) -> Spare:
    """Copy the columns of a table with a row per subject."""
    return {name: one.copy() if _plain(one) else None for name, one in _columns(frame).items()}


def of_long_table(frame: pd.DataFrame, codes: Array, firsts: Array) -> Spare:
    """Copy each series' first row, where a column is constant within the series of ``codes``."""
    spare: Spare = dict.fromkeys(columns := _columns(frame))
    # One series shows that samples and times vary, which saves a pass over those columns.
    for name, column in columns.items():
        trial = column.iloc[np.flatnonzero(codes == 0)]
        if _plain(trial) and trial.nunique(dropna=False) == 1 and _plain(column):
            values = pd.factorize(column)[0]
            if (values == values[firsts][codes]).all():
                spare[name] = column.iloc[firsts].copy()
    return spare


def of_dataset(data: xr.Dataset, subject: Any) -> Spare:
    """Copy the variables that lie along the subjects' dimension."""
    return {n: data[n].copy() if data[n].dims == (subject,) else None for n in data.variables}
