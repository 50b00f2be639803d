"""Read samples as real numbers, with NaN for every way of marking a missing one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array

ENCODINGS = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def decoded(data: Any) -> Any:
    """Let xarray apply the fill values and scales that its objects were opened without."""
    if isinstance(data, xr.DataArray) and _is_encoded([data, *data.coords.values()]):
        return decoded(data.to_dataset(name="(values)"))["(values)"].rename(data.name)
    if isinstance(data, xr.Dataset) and _is_encoded(data.variables.values()):
        return xr.decode_cf(data, decode_times=False, decode_timedelta=False, decode_coords=False)
    return data


def _is_encoded(variables: Iterable[Any]) -> bool:
    return any(ENCODINGS & set(variable.attrs) for variable in variables)


def as_real(values: Any, what: str) -> Array:
    """Convert samples to a real array, with NaN for whatever marks a missing one."""
    try:
        values = decoded(values)
        if np.ma.isMaskedArray(values) and values.dtype.kind != "c":
            return np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(_as_lists(values))
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{what} must be real numbers: {error}") from None
    require_real(array.dtype, what)
    return array


def _as_lists(values: Any) -> Any:
    """Turn a vector of arrays, as polars and Arrow give for nested lists, into lists of them."""
    is_vector = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == object
    if is_vector and len(values) and isinstance(values[0], np.ndarray | list):
        return [_as_lists(entry) for entry in values]
    return values


def require_real(dtype: np.dtype[Any], what: str) -> None:
    """Refuse complex samples, text and dates."""
    if dtype.kind == "c":
        raise TypeError(
            f"{what} is complex. Take its real part, imaginary part or modulus before you build "
            "the model."
        )
    if dtype.kind not in "iufb":
        found = "text" if dtype.kind in "US" else dtype
        raise TypeError(f"{what} must be real numbers, not {found}.")
