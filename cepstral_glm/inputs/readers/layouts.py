"""The ways of giving series: in a column, apart, or in an xarray Dataset."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import suggest
from ..._typing import Array
from ..channels import Channels, union
from ..dataframes import as_pandas, check_wide, is_foreign, is_foreign_column
from ..design.formula import Side, sole_column
from ..labels import flat_labels, match_labels
from ..recordings.alignment import event_spans
from ..recordings.chunked import ChunkedSource, is_chunked
from ..recordings.in_memory import MemorySource
from ..recordings.regular import Rows, Unread, from_stacks, recording_at
from ..recordings.samples import as_real, decoded
from ..recordings.stamps import Stamps, index_stamps
from ..recordings.timing import UNKNOWN_RATE, Timing, first_time, read_timing
from .array_axes import (
    ROLES,
    ArrayOptions,
    arranged,
    check_axis_order,
    read_labelled,
    subject_dimension,
)
from .from_mne import is_mne, long_raws
from .mistaken_spectra import (
    LOOKED_AT,
    refuse_frequency_dimension,
    refuse_frequency_index,
    refuse_spectrum_object,
    warn_if_like_spectra,
)
from .nested import read_cells
from .subject_columns import SubjectColumns, of_dataset, of_table, series_of
from .trial_cells import TrialCell

SeriesSource = MemorySource | ChunkedSource
# What holds the subjects' values: a SeriesSource, spectra that were supplied (a list of
# GivenSpectrum, and then GivenSpectra), or the Dataset of measure_spectra.
Source = TypeVar("Source")


@dataclass(frozen=True)
class SubjectRows(Generic[Source]):
    """A label, a series and the wanted ``columns`` per subject.

    ``rates`` (N, 3) has each one's ``Timing.rate``, which is NaN without stamps; for spectra it is
    (N,) and not used. ``labelled`` is false if the labels are only row numbers.
    ``all_columns`` includes those that the formula does not use, and ``long`` says whether they
    come from a table with a row per sample.
    ``acquisition`` has an ``Acquisition`` in each row, if the recordings say anything of it.
    ``event_spans`` (N, 2) are the first and last times, if these count from an event.
    ``shared_objects`` counts the MNE objects that gave their trials to more than one row.
    """

    labels: pd.Index
    source: Source
    rates: Array
    channels: Channels | None
    columns: dict[str, Any] = field(default_factory=dict)
    labelled: bool = True
    all_columns: SubjectColumns = field(default_factory=dict)
    long: bool = False
    acquisition: pd.DataFrame | None = None
    event_spans: Array | None = None
    shared_objects: int = 0


def column_of(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column, or the level of the index, that has this name."""
    if name not in frame.columns:
        if name is not None and name in frame.index.names:
            return frame.index.get_level_values(name).to_series(index=frame.index)
        raise ValueError(f"{name!r} is not a column of the data. {suggest(name, frame.columns)}")
    if frame[name].ndim > 1:
        raise ValueError(f"The data have more than one column named {name!r}; rename one.")
    return frame[name]


def from_cells(
    frame: pd.DataFrame, left: Side, wanted: Sequence[str], axes: ArrayOptions
) -> SubjectRows:
    """Read a table with a row per subject, whose cells hold the series."""
    labels = flat_labels(frame.index)
    cells = {name: column_of(frame, name) for name in left.columns}
    scalars = {n: c.to_numpy() for n, c in cells.items() if all(map(pd.api.types.is_scalar, c))}
    if len(scalars) == len(cells):
        scalars = {}  # no series at all: reading the cells says what is wrong
    series = {name: list(column) for name, column in cells.items() if name not in scalars}
    _require_dimensions([cell for column in series.values() for cell in column], axes)
    as_given = None if sole_column(left) is None else next(iter(series.items()))
    layout = one_by_one(*read_cells(series, left, scalars, labels, axes), labels, axes, as_given)
    columns = {name: column_of(frame, name) for name in wanted}
    first_column = next(iter(series.values()))
    rows_by_object = Counter(id(c.instance) for c in first_column if isinstance(c, TrialCell))
    shared = sum(rows > 1 for rows in rows_by_object.values())
    return replace(layout, columns=columns, all_columns=of_table(frame), shared_objects=shared)


def from_dataset(
    data: xr.Dataset, left: Side, wanted: Sequence[str], axes: ArrayOptions
) -> SubjectRows:
    """Read a Dataset whose series have the covariates' dimension and time."""
    recordings = {name: data[name] for name in left.columns if data[name].ndim != 1}
    lead = next(iter(recordings.values()), data[left.columns[0]])
    covariate_dims = [data[name].dims[0] for name in wanted if data[name].ndim == 1]
    if not covariate_dims and axes.time is None and not {"time", "subject"} & set(lead.dims):
        covariate_dims = list(
            {variable.dims[0] for variable in data.values() if variable.ndim == 1} & set(lead.dims)
        )
        if len(covariate_dims) != 1:
            refuse_frequency_dimension(lead, None, repr(lead.name))
            raise ValueError(f"Say with time= which of the dimensions {lead.dims} is time.")
    subject = subject_dimension(lead, axes, None, repr(lead.name))
    subject = next((dim for dim in covariate_dims if dim in lead.dims), subject)
    scalars = [name for name in left.columns if name not in recordings]
    for name in [*wanted, *scalars, *recordings]:
        needed = lead.dims if name in recordings else (subject,)
        if set(data[name].dims) != set(needed):
            raise ValueError(f"{name!r} must have the dimensions {needed}, not {data[name].dims}.")
    labels = flat_labels(data.get_index(subject))
    stacks = {}
    for name, array in recordings.items():
        array = array.transpose(*lead.dims)
        stacks[name], stamps, channels = read_labelled(array, subject, axes, repr(name))
    constants = {name: data[name].values for name in scalars}
    layout = _stacked(
        stacks, stamps, channels, np.arange(len(labels)), left, constants, labels, axes
    )
    columns = {name: series_of(data[name]) for name in wanted}
    return replace(layout, columns=columns, all_columns=of_dataset(data, subject))


def from_apart(
    series: Any,
    n: int,
    index: pd.Index | None,
    known: Collection[Any],
    axes: ArrayOptions,
    what: str,
) -> SubjectRows:
    """Read series given apart from ``n`` rows of ``known`` covariates, by label if possible."""
    refuse_spectrum_object(series, what)
    series_labels = stamps = channels = None
    labels = None if index is None else flat_labels(index)
    if is_foreign_column(series):
        series = list(as_pandas(series))  # it has no labels
    dims, foreign, series = axes.dims or ("time",), is_foreign(series), as_pandas(series)
    if isinstance(series, xr.DataArray):
        subject = subject_dimension(series, axes, n, what)
        subject = index.name if index is not None and index.name in series.dims else subject
        series_labels, dims = series.indexes.get(subject), ROLES
        series, stamps, channels = read_labelled(decoded(series), subject, axes, what)
    elif isinstance(series, pd.DataFrame):
        _require_dimensions([], axes)
        if len(series) != n and series.shape[1] == n and not _all_in(labels, series.index):
            raise _transposed(what, series.shape)
        refuse_frequency_index(series.columns, what)
        check_wide(series, known, what)
        series_labels, stamps = (
            None if foreign else series.index,
            index_stamps(series.columns, axes.gaps),
        )
        series = series.to_numpy()
    elif is_mne(series):
        raise TypeError(f"{what} must hold an MNE object per subject: give a list or a dict.")
    elif isinstance(series, Mapping | pd.Series):
        series_labels, series = list(series.keys()), [cell for _, cell in series.items()]
    elif not isinstance(series, list | tuple) and not getattr(series, "ndim", 0):
        raise TypeError(f"{what} must be an array, list, dict, DataFrame or DataArray of series.")
    elif not isinstance(series, list | tuple):
        _require_dimensions([], axes)

    labelled = series_labels is not None or labels is not None
    if series_labels is not None and labels is not None:
        rows = match_labels(labels, flat_labels(series_labels), what)
    elif len(series) == n:
        if labels is None:
            labels = flat_labels(pd.RangeIndex(n) if series_labels is None else series_labels)
        rows = np.arange(n)
    elif getattr(series, "shape", ())[1:] == (n,):
        raise _transposed(what, series.shape)
    else:
        raise ValueError(f"{what} has {len(series)} series, but the covariates have {n} rows.")

    if isinstance(series, list | tuple) or (series.ndim == 1 and series.dtype == object):
        cells = [series[row] for row in rows]
        _require_dimensions(cells, axes)
        contents = read_cells({what: cells}, None, {}, labels, axes)
        layout = one_by_one(*contents, labels, axes, (what, cells))
    else:
        stack = arranged(series if is_chunked(series) else as_real(series, what), dims, what, 1)
        if channels is None:  # else the axes had names of their own
            check_axis_order(series.shape[1:], dims, what)
        channels = channels or Channels.of(None, stack.shape[2], what)
        layout = _stacked({what: stack}, stamps, channels, rows, None, {}, labels, axes)
    return replace(layout, labelled=labelled)


def _require_dimensions(cells: Sequence[Any], axes: ArrayOptions) -> None:
    """Refuse time=, epoch= and channel= where nothing has names for them to refer to."""
    for option in axes.named:
        if not any(isinstance(cell, xr.DataArray) for cell in cells):
            raise ValueError(
                f"{option}= needs by=, the column that identifies a series in a long table, or "
                "xarray data. Name the axes of plain arrays with dims=."
            )


def one_by_one(
    recordings: Rows,
    timings: Sequence[Timing | None],
    channels: Channels | None,
    acquisition: pd.DataFrame | None,
    labels: pd.Index,
    axes: ArrayOptions,
    as_given: tuple[str, Sequence[Any]] | None = None,
) -> SubjectRows:
    """Screen recordings that each have a clock of their own.

    If no formula has changed them, ``as_given`` has the name of their column and its cells.
    """
    count = len(channels.names) if channels else 1
    if not isinstance(recordings, Unread):
        warn_if_like_spectra(_first_series(recordings))
    if as_given and (long := long_raws(*as_given, labels, channels)):
        source = MemorySource.with_long(recordings, long, axes.gaps, count)
    else:
        source = MemorySource.of(recordings, axes.gaps, count)
    if not any(timings):
        rates = np.tile(UNKNOWN_RATE, (len(timings), 1))
        return SubjectRows(labels, source, rates, channels, acquisition=acquisition)
    rates = np.array([timing.rate if timing else UNKNOWN_RATE for timing in timings])
    return SubjectRows(
        labels, source, rates, channels, acquisition=acquisition, event_spans=event_spans(timings)
    )


def _stacked(
    stacks: Mapping[str, Any],
    stamps: Stamps | None,
    channels: Channels,
    rows: Array,
    left: Side | None,
    scalars: Mapping[str, Array],
    labels: pd.Index,
    axes: ArrayOptions,
) -> SubjectRows:
    """Read the ``rows`` of arrays (subject, epoch, channel, time) that share their stamps."""
    timing = read_timing([stamps], next(iter(stacks)), axes.gaps) if stamps else None
    source: SeriesSource
    if any(map(is_chunked, stacks.values())):
        source = ChunkedSource.of(stacks, rows, labels, timing, left, scalars, axes.gaps)
    else:
        names = labels if left else range(len(next(iter(stacks.values()))))
        series = from_stacks(stacks, timing, left, scalars, names)
        unnamed = stamps is not None and stamps.name == "index"
        warn_if_like_spectra(_first_series(series), stamps.values if stamps and unnamed else None)
        source = MemorySource.of(series, axes.gaps, len(channels.names), rows, first_time(timing))
    rates = np.tile(timing.rate if timing else UNKNOWN_RATE, (len(rows), 1))
    return SubjectRows(labels, source, rates, union([(None, channels)]))


def _first_series(recordings: Rows) -> list[Array]:
    """Return the first channel of the first epoch of the first few recordings."""
    first = (recording_at(recordings, row) for row in range(min(len(recordings), LOOKED_AT)))
    return [recording.epochs[0][0] for recording in first if len(recording.epochs)]


def _all_in(labels: pd.Index | None, index: pd.Index) -> bool:
    """Whether labels that are more than row numbers all occur in an index."""
    return labels is not None and not isinstance(index, pd.RangeIndex) and labels.isin(index).all()


def _transposed(what: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{what} has the shape {shape}, but there are {shape[1]} subjects. It needs a row per "
        f"subject: transpose it with {what}.T."
    )
