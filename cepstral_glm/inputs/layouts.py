"""The ways of giving series: in a column, in a long table, apart, or in an xarray Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing, suggest
from .._typing import Array
from .chunked import ChunkedSource, is_chunked
from .formula import Side, sole_column
from .labels import flat_labels, match_labels
from .series import MemorySource, Rows, as_real, as_vector, evaluate_left
from .timing import SECONDS, as_seconds, sampling_rate

SeriesSource = MemorySource | ChunkedSource


@dataclass(frozen=True)
class Layout:
    """A label, a series and the wanted ``columns`` per subject, and the rate if it is known."""

    labels: pd.Index
    source: SeriesSource
    columns: dict[str, Any]
    fs: float | None
    labelled: bool = True


def column_of(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column, or the level of the index, that has this name."""
    if name not in frame.columns:
        if name is not None and name in frame.index.names:
            return frame.index.get_level_values(name).to_series(index=frame.index)
        raise ValueError(f"{name!r} is not a column of the data. {suggest(name, frame.columns)}")
    if frame[name].ndim > 1:
        raise ValueError(f"The data have more than one column named {name!r}; rename one.")
    return frame[name]


def from_cells(frame: pd.DataFrame, left: Side, wanted: Sequence[str], fs: float | None) -> Layout:
    """Read a table with a row per subject, whose cells hold the series."""
    labels = flat_labels(frame.index)
    cells = {name: column_of(frame, name) for name in left.columns}
    scalars = {n: c.to_numpy() for n, c in cells.items() if all(map(pd.api.types.is_scalar, c))}
    if len(scalars) == len(cells):
        scalars = {}  # no series at all: as_vector says what is wrong
    series: dict[str, Rows] = {
        name: [as_vector(cell, label, repr(name)) for cell, label in zip(one, labels, strict=True)]
        for name, one in cells.items()
        if name not in scalars
    }
    columns = {name: column_of(frame, name) for name in wanted}
    return Layout(labels, _left_side(left, series, scalars, labels), columns, fs)


def from_long(
    frame: pd.DataFrame, left: Side, wanted: Sequence[str], fs: float | None, by: Any, time: Any
) -> Layout:
    """Read a table with a row per sample."""
    keys = [column_of(frame, name) for name in (by if isinstance(by, list | tuple) else [by])]
    for key in keys:
        if key.isna().any():
            raise ValueError(
                f"The column {key.name!r} in by= is missing in the rows "
                f"{listing(frame.index[key.isna()], 5)}, so they belong to no series."
            )
    codes = np.zeros(len(frame), int)
    for key in keys:
        own, levels = pd.factorize(key, sort=True)
        codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
    stamps = None if time is None else as_seconds(time, column_of(frame, time))
    order = np.argsort(codes, kind="stable") if stamps is None else np.lexsort((stamps, codes))
    cuts = np.flatnonzero(np.diff(codes[order])) + 1
    firsts = order[np.r_[0, cuts]]
    parts = [key.iloc[firsts].tolist() for key in keys]
    labels = flat_labels(parts[0] if len(parts) == 1 else zip(*parts, strict=True))
    if stamps is not None:
        fs = sampling_rate(time, np.split(stamps[order], cuts), list(labels), fs)

    columns = {}
    for name in wanted:
        values = pd.factorize(column_of(frame, name))[0]
        varying = np.unique(codes[values != values[firsts][codes]])
        if len(varying):
            raise ValueError(
                f"The column {name!r} varies within the series of {listing(labels[varying])}. "
                "A covariate needs one value per series: fill it in, or add it to by=."
            )
        columns[name] = column_of(frame, name).iloc[firsts]
    series: dict[str, Rows] = {
        name: np.split(as_real(column_of(frame, name), f"The column {name!r}")[order], cuts)
        for name in left.columns
    }
    return Layout(labels, _left_side(left, series, {}, labels), columns, fs)


def from_dataset(
    data: xr.Dataset, left: Side, wanted: Sequence[str], fs: float | None, time: Any
) -> Layout:
    """Read a Dataset whose series have the covariates' dimension and time."""
    recordings = {name: data[name] for name in left.columns if data[name].ndim != 1}
    lead = next(iter(recordings.values()), data[left.columns[0]])
    own_dims = [data[name].dims[0] for name in wanted if data[name].ndim == 1]
    if not own_dims and time is None and not {"time", "subject"} & set(lead.dims):
        own_dims = list({one.dims[0] for one in data.values() if one.ndim == 1} & set(lead.dims))
        if len(own_dims) != 1:
            raise ValueError(f"Say with time= which of the dimensions {lead.dims} is time.")
    lead, fs = _subject_by_time(lead, own_dims[0] if own_dims else None, time, fs)
    subject = lead.dims[0]
    scalars = [name for name in left.columns if name not in recordings]
    for name in [*wanted, *scalars, *recordings]:
        needed = lead.dims if name in recordings else (subject,)
        if set(data[name].dims) != set(needed):
            raise ValueError(f"{name!r} must have the dimensions {needed}, not {data[name].dims}.")
    labels = flat_labels(data.get_index(subject))
    arrays = {name: array.transpose(*lead.dims).data for name, array in recordings.items()}
    constants = {name: data[name].values for name in scalars}
    source: SeriesSource
    if any(map(is_chunked, arrays.values())):
        side = None if sole_column(left) else left
        source = ChunkedSource.of(arrays, np.arange(len(labels)), labels, side, constants)
    else:
        series: dict[str, Rows] = {n: as_real(array, repr(n)) for n, array in arrays.items()}
        source = _left_side(left, series, constants, labels)
    return Layout(labels, source, {name: data[name].to_series() for name in wanted}, fs)


def from_apart(
    series: Any, n: int, index: pd.Index | None, fs: float | None, time: Any, what: str
) -> Layout:
    """Read series given apart from ``n`` rows of covariates, by label if both have labels."""
    own = None
    labels = None if index is None else flat_labels(index)
    if isinstance(series, xr.DataArray):
        series, fs = _subject_by_time(series, _guess_subject(series, n, index, time), time, fs)
        own, series = series.indexes.get(series.dims[0]), series.data
    elif isinstance(series, pd.DataFrame):
        if len(series) != n and series.shape[1] == n and not _all_in(labels, series.index):
            raise _transposed(what, series.shape)
        own, series = series.index, series.to_numpy()
    elif isinstance(series, Mapping | pd.Series):
        own, series = list(series.keys()), [cell for _, cell in series.items()]
    elif not isinstance(series, list | tuple) and not getattr(series, "ndim", 0):
        raise TypeError(f"{what} must be an array, list, dict, DataFrame or DataArray of series.")

    labelled = own is not None or labels is not None
    if own is not None and labels is not None:
        own = flat_labels(own)
        rows = match_labels(labels, own, what)
    elif len(series) == n:
        own = labels = next(
            flat_labels(i) for i in (labels, own, pd.RangeIndex(n)) if i is not None
        )
        rows = np.arange(n)
    elif getattr(series, "shape", ())[1:] == (n,):
        raise _transposed(what, series.shape)
    else:
        raise ValueError(f"{what} has {len(series)} series, but the covariates have {n} rows.")

    if isinstance(series, list | tuple) or (series.ndim == 1 and series.dtype == object):
        vectors = [as_vector(series[row], own[row], what) for row in rows]
        return Layout(labels, MemorySource.of(vectors), {}, fs, labelled)
    if series.ndim != 2:
        raise ValueError(f"{what} must have the shape (subjects, time), not {series.shape}.")
    if is_chunked(series):
        return Layout(labels, ChunkedSource.of({what: series}, rows, labels), {}, fs, labelled)
    return Layout(labels, MemorySource.of(as_real(series, what), rows), {}, fs, labelled)


def _all_in(labels: pd.Index | None, index: pd.Index) -> bool:
    """Whether labels that are more than row numbers all occur in an index."""
    return labels is not None and not isinstance(index, pd.RangeIndex) and labels.isin(index).all()


def _transposed(what: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{what} has the shape {shape}, but there are {shape[1]} subjects. It needs a row per "
        f"subject: transpose it with {what}.T."
    )


def _left_side(
    left: Side, series: Mapping[str, Rows], scalars: Mapping[str, Array], labels: pd.Index
) -> MemorySource:
    name = sole_column(left)
    return MemorySource.of(series[name] if name else evaluate_left(left, series, scalars, labels))


def _guess_subject(array: xr.DataArray, n: int, index: pd.Index | None, time: Any) -> Any:
    if index is not None and index.name in array.dims:
        return index.name
    if time is not None or "time" in array.dims:
        return None
    fitting: list[Any] = [dim for dim in array.dims if dim == "subject"]
    fitting += [dim for dim in array.dims if array.sizes[dim] == n]
    return fitting[0] if fitting else None


def _subject_by_time(
    array: xr.DataArray, subject: Any, time: Any, fs: float | None
) -> tuple[xr.DataArray, float | None]:
    """Put subjects first, and read the rate from the time coordinate."""
    name = array.name or "The DataArray"
    if array.ndim != 2 or subject not in (None, *array.dims):
        raise ValueError(
            f"{name!r} must have two dimensions, the subjects' and time, not {array.dims}. "
            "Select one channel with .sel()."
        )
    if time is not None and (time not in (*array.dims, *array.coords) or array[time].ndim != 1):
        raise ValueError(f"time={time!r} is not one of the dimensions {array.dims} of {name!r}.")
    if time is None and subject is not None:
        time = next(dim for dim in array.dims if dim != subject)
    elif time is None:
        time = (
            "time" if "time" in array.dims else array.dims[0 if array.dims[1] == "subject" else 1]
        )
    array = array.transpose(..., array[time].dims[0])
    stamps = array[time].values
    unit = SECONDS.get(str(array[time].attrs.get("units")).lower())
    counter = unit is None and stamps.dtype.kind in "iu" and (np.diff(stamps) == 1).all()
    if counter or stamps.dtype.kind not in "iufmM":
        return array, fs
    seconds = as_seconds(time, stamps) * (unit if unit and stamps.dtype.kind in "iuf" else 1)
    if (np.diff(seconds) < 0).any():
        array, seconds = array.sortby(time), np.sort(seconds)
    return array, sampling_rate(time, [seconds], [name], fs)
