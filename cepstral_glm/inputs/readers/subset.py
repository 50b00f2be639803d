"""Cut the data, and whatever is given apart from them, to the rows that ``subset=`` selects."""

import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing
from ..._typing import Array
from ..dataframes import as_pandas, is_foreign
from ..design.formula import split_formula
from ..labels import flat_labels
from .arguments import as_table, column_names
from .array_axes import ROLES
from .long_table import key_codes, key_columns, labels_of

IDENTIFIER = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True)
class Subset:
    """The positions of the selected ``rows``, among those with the ``labels``.

    ``unwanted`` labels the recordings that are left out: rows, or the series of a ``long`` table.
    ``dim`` names the rows, if anything does, and ``other_dims`` are known to be something else.
    ``columns`` are the names that a formula finds in the data.
    """

    rows: Array
    labels: pd.Index
    unwanted: pd.Index
    long: bool
    dim: Any
    other_dims: tuple[str, ...]
    columns: tuple[Any, ...]

    @classmethod
    def of(cls, subset: Any, data: Any, by: Any, axes: tuple[Any, ...]) -> tuple["Subset", Any]:
        """Read ``subset``, and also return the cut data. ``axes`` may name other dimensions."""
        data = as_table(data)
        other_dims = (*ROLES, "freq", *(axis for axis in axes if isinstance(axis, str)))
        if isinstance(data, xr.Dataset):
            dim = _rows_of_dataset(data, subset, other_dims)
            index = data.get_index(dim)
        else:
            dim, index = data.index.name, data.index
        labels = flat_labels(index)
        rows = _selected(subset, labels)
        cut = data.isel({dim: rows}) if isinstance(data, xr.Dataset) else data.iloc[rows]
        long = by is not None and isinstance(data, pd.DataFrame)
        before, after = labels, labels[rows]
        if long:
            before, after = _series_labels(data, by), _series_labels(cut, by)
        unwanted = before[~before.isin(after)]
        return cls(rows, labels, unwanted, long, dim, other_dims, tuple(column_names(data))), cut

    def cut(self, values: Any, what: str) -> Any:
        """Cut an argument that has an entry per row or per label; leave a scalar or a name."""
        if is_foreign(values):  # it has no labels, so it gets those of the rows
            table = as_pandas(values)
            return table.iloc[self._by_position(len(table), what)].set_axis(self.labels[self.rows])
        values = as_pandas(values)
        if isinstance(values, xr.DataArray | xr.Dataset):
            return self._cut_xarray(values, what) if values.sizes else values
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[self._by_label(values.index)]
        if isinstance(values, Mapping):
            unwanted = set(self.unwanted)
            return {label: value for label, value in values.items() if label not in unwanted}
        if isinstance(values, list | tuple | range):
            return [values[row] for row in self._by_position(len(values), what)]
        if getattr(values, "ndim", 0):
            return values[self._by_position(len(values), what)]
        return values

    def of_names(self, caller: Mapping[str, Any], formula: str) -> Mapping[str, Any]:
        """Cut the caller's variables with a value per row that a formula's right side names."""
        cut = {}
        for name in set(IDENTIFIER.findall(split_formula(formula)[1])) - set(self.columns):
            value = caller.get(name)
            by_row = (
                isinstance(value, np.ndarray | list) and np.shape(value)[:1] == self.labels.shape
            )
            if by_row or isinstance(value, pd.Series):
                cut[name] = self.cut(value, repr(name))
        return ChainMap(cut, caller)  # type: ignore[arg-type]  # it is never written to

    def _by_position(self, count: int, what: str) -> Array:
        if count != len(self.labels):
            advice = " For a long table, give a column name, or a Series by label." * self.long
            raise ValueError(
                f"With subset=, {what} needs an entry for each of the {len(self.labels)} rows that "
                f"the data have before they are cut, but has {count}.{advice}"
            )
        return self.rows

    def _by_label(self, index: pd.Index) -> Array:
        """Return the positions to keep. Labels that the data never had stay, to be warned of."""
        labels = flat_labels(index)
        if labels.equals(self.labels):
            return self.rows
        if self.long and len(labels) == len(self.labels):  # by row, in another order
            return np.flatnonzero(labels.isin(self.labels[self.rows]))
        return np.flatnonzero(~labels.isin(self.unwanted))

    def _cut_xarray(self, values: xr.DataArray | xr.Dataset, what: str) -> Any:
        dims = [dim for dim in (self.dim, "subject") if dim in values.dims][:1]
        dims = dims or [dim for dim in values.dims if dim not in self.other_dims]
        if len(dims) > 1:
            dims = [dim for dim in dims if values.sizes[dim] == len(self.labels)]
        if len(dims) != 1:
            raise ValueError(
                f"subset= cannot tell which of the dimensions {listing(values.dims)} of {what} "
                "holds the subjects. Name it 'subject'."
            )
        (dim,) = dims
        if dim in values.indexes:
            return values.isel({dim: self._by_label(values.indexes[dim])})
        return values.isel({dim: self._by_position(values.sizes[dim], what)})


def _rows_of_dataset(data: xr.Dataset, subset: Any, other_dims: tuple[str, ...]) -> Any:
    """Return the dimension of a Dataset that holds its subjects."""
    dims = [dim for dim in data.dims if dim not in other_dims]
    if "subject" in dims:
        dims = ["subject"]
    elif len(dims) > 1:
        dims = [dim for dim in dims if any(v.dims == (dim,) for v in data.data_vars.values())]
    if len(dims) != 1:
        raise ValueError(
            f"subset= cannot tell which of the dimensions {listing(data.dims)} holds the subjects. "
            "Name it 'subject', or cut the Dataset with sel()."
        )
    if isinstance(subset, xr.DataArray) and subset.dtype == bool and subset.dims != (dims[0],):
        raise ValueError(f"subset must lie along {dims[0]!r} alone, but has {subset.dims}.")
    return dims[0]


def _series_labels(frame: pd.DataFrame, by: Any) -> pd.Index:
    """Return the label of each series in a long table."""
    keys = key_columns(frame, by, "by")
    return labels_of(keys, np.unique(key_codes(keys), return_index=True)[1])


def _selected(subset: Any, labels: pd.Index) -> Array:
    """Return the positions of the rows that a mask or some labels select."""
    subset = as_pandas(subset)
    if isinstance(subset, xr.DataArray) and subset.ndim == 1:
        subset = subset.to_series() if subset.indexes else subset.values
    is_vector = isinstance(subset, list | tuple | range) or getattr(subset, "ndim", 0) == 1
    if not is_vector:
        raise TypeError(
            "subset must be a boolean mask with an entry per row, such as data['age'] > 60, or a "
            "list of labels of the data's index."
        )
    values = pd.Series(subset.to_flat_index() if isinstance(subset, pd.Index) else subset)
    if values.isna().any():
        raise ValueError(
            f"subset has {values.isna().sum()} missing values. Say whether those rows are in or "
            "out, as with subset.fillna(False)."
        )
    if pd.api.types.infer_dtype(values) != "boolean":
        rows = _rows_of_labels(flat_labels(values), labels)
    elif isinstance(subset, pd.Series):
        rows = np.flatnonzero(_aligned(subset, labels))
    elif len(values) == len(labels):
        rows = np.flatnonzero(values.to_numpy(bool))
    else:
        raise ValueError(
            f"subset is a mask of {len(values)} entries, but the data have {len(labels)} rows."
        )
    if not len(rows):
        raise ValueError("subset selects no rows.")
    return rows


def _aligned(mask: pd.Series, labels: pd.Index) -> Array:
    """Return a mask's entry (N,) for each of the ``labels``."""
    own = flat_labels(mask.index)
    if own.equals(labels):
        return mask.to_numpy(bool)
    if own.has_duplicates:
        raise ValueError(
            "subset cannot be aligned with the data, because its index repeats labels. Pass a "
            "plain array in the order of the rows."
        )
    places = own.get_indexer(labels)
    if (places < 0).any():
        raise ValueError(
            f"subset is aligned by its index, which lacks the rows {listing(labels[places < 0])}. "
            "Give it the index of the data, or pass a plain array in the order of the rows."
        )
    return mask.to_numpy(bool)[places]


def _rows_of_labels(wanted: pd.Index, labels: pd.Index) -> Array:
    """Return the positions of the rows with some labels, in their order, as ``loc`` does."""
    if wanted.has_duplicates:
        if labels.has_duplicates and wanted.isin(labels).all():  # as in data.index[mask]
            raise ValueError(
                "subset repeats labels, as the data's index does, so the rows that it means are "
                "unclear. Give each label once to take all its rows, or pass a boolean mask."
            )
        raise ValueError(
            f"subset repeats the labels {listing(wanted[wanted.duplicated()].unique())}. If it is "
            "meant as a mask, convert it to booleans."
        )
    if len(unknown := wanted[~wanted.isin(labels)]):
        raise ValueError(
            f"subset has the labels {listing(unknown)}, which the data's index lacks. That has "
            f"{listing(labels, 5)}."
        )
    return labels.get_indexer_for(wanted)
