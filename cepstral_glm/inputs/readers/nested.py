"""Read series that are held one to a cell, a list entry or a dict value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing, plain, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..channels import Channels, aligned, union
from ..dataframes import as_pandas
from ..design.formula import Side, sole_column
from ..recordings.in_memory import COPIED_SAMPLES
from ..recordings.regular import Epochs, Recording, Rows, Unread, as_channel, make_recording, row_of
from ..recordings.samples import as_real, decoded
from ..recordings.stamps import Stamps, has_holes, index_stamps, is_row_numbers
from ..recordings.timing import Timing, time_samples
from .acquisition import Acquisition, acquisition_of, acquisition_table
from .array_axes import ArrayOptions, arranged, check_axis_order, read_labelled
from .from_mne import MneRecording, is_mne, warn_of_unknown_channels
from .mistaken_spectra import refuse_frequency_index, refuse_spectrum_object
from .mne_whole_files import WholeFiles
from .trial_cells import TrialCell


@dataclass(frozen=True)
class TableCell:
    """A cell's samples, or the MNE object that has them; each epoch's stamps; its channels.

    ``trials`` says which part of the MNE object the cell holds, unless it holds all of it.
    """

    samples: Epochs | MneRecording = ()
    stamps: Sequence[Stamps] = ()
    channels: Channels | None = None
    trials: TrialCell | None = None

    def pieces(self, study_channels: Channels | None) -> list[tuple[int, Array]]:
        """Return the epochs, divided at their seams, each piece after its position in the epoch.

        They get the study's channels, but a lone unnamed one stays as it is.
        """
        if isinstance(self.samples, MneRecording):
            pieces = self.samples.read(self.trials)
        else:
            pieces = [(0, epoch) for epoch in self.samples]
        if study_channels is None or self.channels is None:
            return pieces
        return [(first, aligned(piece, self.channels, study_channels)) for first, piece in pieces]


def read_cells(
    columns: Mapping[str, Sequence[Any]],
    left: Side | None,
    scalars: Mapping[str, Array],
    labels: pd.Index,
    axes: ArrayOptions,
) -> tuple[Rows, list[Timing | None], Channels | None, pd.DataFrame | None]:
    """Return the recordings, each one's timing, the channels, and how each was acquired."""
    first, *others = columns.values()
    as_given = not others and (left is None or sole_column(left) is not None)
    if as_given and axes.dims in (None, ("time",)) and all(map(_is_plain_series, first)):
        return _plain_rows(first), [None] * len(labels), None, None
    table = _read_table(columns, labels, axes)
    timings = [_timing(*pair, axes.gaps) for pair in zip(table, labels, strict=True)]
    for name, cells in columns.items():
        _warn_of_row_numbers(name, cells, labels, axes.gaps)
    samples = (cell.samples for cells in table for cell in cells.values())
    warn_of_unknown_channels(dict.fromkeys(s for s in samples if isinstance(s, MneRecording)))
    channels = _channels(table, labels)
    acquisition = acquisition_table(_acquisitions(table), labels)
    read = partial(_recording, table, timings, channels, left, scalars, labels)
    unread = any(
        isinstance(c.samples, MneRecording)
        for subject_cells in table
        for c in subject_cells.values()
    )
    recordings = Unread(read, len(table))
    if unread:  # MNE objects may be on disk, and are read only when a block needs them
        return recordings, timings, channels, acquisition
    return list(recordings), timings, channels, acquisition


def _is_plain_series(cell: Any) -> bool:
    """Whether a cell is a vector of real samples, without a mask, stamps or channels to read."""
    return (
        type(cell) is np.ndarray and cell.ndim == 1 and cell.size > 0 and cell.dtype.kind in "iuf"
    )


def _plain_rows(cells: Sequence[Array]) -> Rows:
    """Return plain series as a matrix (N, time) if they are alike, and few enough to be copied.

    A matrix is screened and cut into blocks at once, and recordings one by one.
    """
    alike = len({(cell.size, cell.dtype) for cell in cells}) == 1
    if alike and len(cells) * cells[0].size <= COPIED_SAMPLES:
        return np.array(cells)
    return [Recording.of([cell[None]]) for cell in cells]


def _read_table(
    columns: Mapping[str, Sequence[Any]], labels: pd.Index, axes: ArrayOptions
) -> list[dict[str, TableCell]]:
    """Read each subject's cells. The trials of one MNE object share its description."""
    objects: dict[int, MneRecording] = {}
    files = WholeFiles()

    def read(cell: Any, what: str) -> TableCell:
        if not isinstance(cell, TrialCell):
            return _read_cell(cell, axes, what)
        key = id(cell.instance)
        if key not in objects:
            objects[key] = MneRecording.of(cell.instance, what, files)
        return TableCell(objects[key], (), objects[key].channels, cell)

    return [
        {n: read(column[row], f"{n!r} of {plain(label)!r}") for n, column in columns.items()}
        for row, label in enumerate(labels)
    ]


def _acquisitions(table: list[dict[str, TableCell]]) -> list[Acquisition]:
    """Describe each subject's first MNE object, or else name the only channel."""
    describe = cache(acquisition_of)  # once for all trials of an object
    rows = []
    for cells in table:
        objects = [c.samples for c in cells.values() if isinstance(c.samples, MneRecording)]
        if objects:
            rows.append(describe(objects[0]))
            continue
        names = {name for cell in cells.values() if cell.channels for name in cell.channels.names}
        rows.append(Acquisition(channel=str(names.pop())) if len(names) == 1 else Acquisition())
    return rows


def _channels(table: list[dict[str, TableCell]], labels: pd.Index) -> Channels | None:
    """Unite the channels. Beside a column that has several, another may be a plain series."""
    labelled: dict[int, tuple[Any, Channels]] = {}
    for label, cells in zip(labels, table, strict=True):
        given = [cell.channels for cell in cells.values() if cell.channels]
        if not given and all(cell.samples for cell in cells.values()):
            given = [Channels.of(None, 1, "")]
        for channels in given:  # once for all trials of an object
            labelled.setdefault(id(channels), (label, channels))
    return union(list(labelled.values()))


def _recording(
    table: list[dict[str, TableCell]],
    timings: list[Timing | None],
    channels: Channels | None,
    left: Side | None,
    scalars: Mapping[str, Array],
    labels: pd.Index,
    row: int,
) -> Recording:
    pieces = {name: cell.pieces(channels) for name, cell in table[row].items()}
    columns = {name: [piece for _, piece in pairs] for name, pairs in pieces.items()}
    recording = make_recording(columns, timings[row], left, row_of(scalars, row), labels[row])
    objects = [c.samples for c in table[row].values() if isinstance(c.samples, MneRecording)]
    if not objects:
        return recording
    names, bads = (channels or objects[0].channels).names, [n for o in objects for n in o.bads]
    bad = [i for i, name in enumerate(names) if name in bads]
    firsts = [first for first, _ in next(iter(pieces.values()))]
    lags = [lag + first for lag, first in zip(recording.lags, firsts, strict=False)]
    return replace(recording, lags=lags, bad=bad, annotated=True)


def _timing(cells: dict[str, TableCell], label: Any, gaps: bool) -> Timing | None:
    """Return the timing that a subject's cells share; None if they have no stamps."""
    objects = [
        c.samples.timing(c.trials) for c in cells.values() if isinstance(c.samples, MneRecording)
    ]
    stamps = [cell.stamps for cell in cells.values() if cell.stamps]
    if objects:
        if stamps or len({timing.rate for timing in objects}) > 1:
            raise ValueError(
                f"The series {listing(cells)} of {plain(label)!r} differ in clocks: they have "
                "different sampling rates, or mix MNE objects with series that have time stamps. "
                "Give them in the same form and at the same rate."
            )
        return objects[0]
    if not stamps:
        return None
    samples: dict[str, Any] = {name: cell.samples for name, cell in cells.items()}
    if len(cells) > 1:
        _require_alike(stamps, samples, label)
    return time_samples(stamps[0], [*samples.values()], label, gaps)


def _read_cell(cell: Any, axes: ArrayOptions, what: str) -> TableCell:
    """Read one subject's series: an MNE object, a list of epochs, xarray, pandas or an array."""
    dims, stamps, cell = axes.dims, None, as_pandas(cell)
    refuse_spectrum_object(cell, what)
    if is_mne(cell):
        recording = MneRecording.of(cell, what)
        return TableCell(recording, (), recording.channels)
    if not isinstance(cell, np.ndarray) and pd.api.types.is_scalar(cell) and pd.isna(cell):
        return TableCell()
    listed = isinstance(cell, list | tuple) or (
        getattr(cell, "ndim", 0) == 1 and cell.dtype == object
    )
    if listed and any(isinstance(entry, TrialCell) for entry in cell[:1]):
        raise TypeError(f"{what} holds a list of trials. To pool trials, use trials(..., pool=).")
    if listed and any(map(is_mne, cell[:1])):
        raise TypeError(
            f"{what} holds several MNE objects. Join them with mne.concatenate_raws or "
            "mne.concatenate_epochs, or give each a row and pass groups=, as Evoked objects need."
        )
    if dims and dims[0] == "epoch" and listed:
        return _read_epochs(cell, replace(axes, dims=dims[1:], epoch=None), what)
    channels: Channels | None = None
    if isinstance(cell, xr.DataArray) and cell.ndim:
        values, stamps, channels = read_labelled(decoded(cell), None, axes, what)
        epochs = list(as_real(values, what))
    else:
        values = as_real(cell, what)
        simple = dims in (None, ("time",)) or not values.size
        if dims and not simple:
            check_axis_order(values.shape, dims, what)
        epochs = [as_channel(values, what)] if simple else list(arranged(values, dims or (), what))
        if isinstance(cell, pd.Series | pd.DataFrame) and values.size:
            along = np.argmax(cell.shape) if simple or not dims else dims.index("time")
            refuse_frequency_index(cell.axes[along], what)
            stamps = index_stamps(cell.axes[along], axes.gaps)
        if dims and "channel" in dims and values.size:
            names = cell.axes[dims.index("channel")] if isinstance(cell, pd.DataFrame) else None
            names = None if isinstance(names, pd.RangeIndex) else names
            channels = Channels.of(names, len(epochs[0]), what)
    if channels and len(channels.names) == 1 and not channels.named:
        channels = None
    return TableCell(
        epochs if values.size else (), [stamps] * len(epochs) if stamps else (), channels
    )


def _read_epochs(cell: Any, axes: ArrayOptions, what: str) -> TableCell:
    if any(pd.api.types.is_number(epoch) and not pd.isna(epoch) for epoch in cell):
        raise ValueError(f"{what} is one series, but dims says that it holds epochs.")
    parts = [_read_cell(epoch, axes, f"An epoch of {what}") for epoch in cell]
    parts = [part for part in parts if part.samples]
    alone = Channels.of(None, 1, what)
    channels = union([(f"{what}, epoch {i}", p.channels or alone) for i, p in enumerate(parts)])
    epochs = [epoch for part in parts for _, epoch in part.pieces(channels)]
    stamps = [epoch for part in parts for epoch in part.stamps]
    if stamps and (len(stamps) < len(epochs) or len({epoch.unit for epoch in stamps}) > 1):
        raise ValueError(f"The epochs of {what} must all have time stamps in one unit, or none.")
    return TableCell(epochs, stamps, channels)


def _require_alike(stamps: list[Sequence[Stamps]], samples: dict[str, Epochs], label: Any) -> None:
    """Refuse to combine series sample by sample unless these were taken at the same times."""
    sizes = {
        tuple(epoch.shape[-1] for epoch in epochs) for epochs in samples.values() if len(epochs)
    }
    if len(sizes) > 1 or not all(
        (epoch.unit, epoch.zero) == (lead.unit, lead.zero)
        and np.array_equal(epoch.values, lead.values, equal_nan=True)
        for other in stamps[1:]
        for epoch, lead in zip(other, stamps[0], strict=True)
    ):
        raise ValueError(
            f"The series {listing(samples)} of {plain(label)!r} have different time stamps. "
            "Align them, or give plain arrays."
        )


def _warn_of_row_numbers(name: str, cells: Sequence[Any], labels: pd.Index, gaps: bool) -> None:
    """Say so if an index of bare integers, which is not taken as time, looks as if it were."""
    indexes = {
        row: cell.index
        for row, cell in enumerate(cells)
        if isinstance(cell, pd.Series) and len(cell) > 1 and is_row_numbers(cell.index)
        if not isinstance(cell.index, pd.RangeIndex)
    }
    if not gaps and (holed := [row for row, index in indexes.items() if has_holes(index)]):
        warn(
            f"The index of {name!r} skips rows for {listing(labels[holed])}, and the samples were "
            "joined, which distorts a spectrum. Pass gaps='allow' to treat these as gaps.",
            DataWarning,
        )
    steps = {row: np.unique(np.diff(index)) for row, index in indexes.items()}
    even = {int(step[0]): row for row, step in steps.items() if len(step) == 1}
    if len(even) > 1:
        warn(
            f"The index of {name!r} counts in different steps for "
            f"{listing(labels[list(even.values())])}, but bare integers give no rate. If they are "
            "times, convert them with pandas.to_timedelta.",
            DataWarning,
        )
