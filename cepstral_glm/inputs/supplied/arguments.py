"""Read the arguments of ``from_spectra`` into a spectrum and covariates per subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import check_choice, listing, plain, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..channels import Channels, aligned, union
from ..dataframes import as_pandas, is_foreign
from ..design.formula import Side, parse_formula, sole_column
from ..labels import flat_labels, match_labels
from ..readers.arguments import Reading, as_table, column_names, groups_apart, with_right_side
from ..readers.layouts import SubjectRows, column_of
from ..readers.long_table import (
    channels_of_rows,
    constant_columns,
    key_codes,
    key_columns,
    labels_of,
)
from ..readers.subject_columns import of_dataset, of_long_table, of_table
from ..recordings.faults import BAD, CONSTANT, EMPTY, INFINITE, USABLE
from ..recordings.regular import evaluated
from ..recordings.samples import as_real, decoded
from .cells import SpectrumAxes, frequencies_in, in_rising_order, is_mne_spectrum, read_spectrum
from .given import LINEAR_SCALES, LOG_SCALES, GivenSpectra, GivenSpectrum, check_scale, log_power


@dataclass(frozen=True)
class SpectraData:
    """The arguments of ``from_spectra`` that hold the spectra and the covariates."""

    formula: str
    data: Any
    caller: Mapping[str, Any]
    spectra: Any = None
    freq: Any = None
    scale: str = "density"
    averages: Any = None
    by: Any = None
    channel: Any = None


def read_spectra(given: SpectraData, groups: Any, dims: Any) -> Reading:
    """Read any layout. The source of the reading's layout is a ``GivenSpectra``."""
    check_choice("scale", given.scale, (*LINEAR_SCALES, *LOG_SCALES))
    data = as_table(given.data)
    left, right = parse_formula(given.formula, column_names(data), given.caller)
    if (left is None) == (given.spectra is None):
        raise ValueError("Give the spectra once: on the left of the '~', or as spectra=.")
    if left is not None and not left.columns:
        raise ValueError(
            f"The left side {left.text!r} names no column of the data. If the spectra are not in "
            "the table, leave the left side empty and pass spectra=."
        )
    if given.by is not None and (left is None or isinstance(data, xr.Dataset)):
        raise ValueError("by= is for a long DataFrame whose power is on the left of the '~'.")
    if dims is not None:
        dims = tuple(dims) if isinstance(dims, list | tuple) else (dims,)
    axes = SpectrumAxes(dims, given.freq if isinstance(given.freq, str) else None, given.channel)
    wanted = [*right.needed, *(name for name in (groups, given.averages) if isinstance(name, str))]

    if left is not None and given.by is not None:
        layout = _from_long(data, left, wanted, given.by, axes)
    else:
        layout = _from_rows(data, left, wanted, given, axes)
    averages = _averages(given.averages, layout)
    layout = _as_log_power(layout, given.scale, averages)
    if isinstance(groups, str):
        grouping: Any = groups, layout.columns[groups]
    else:
        grouping = groups_apart(groups, layout.labels)
    reading = with_right_side(layout, layout.rates, grouping, right, given.formula)
    return reading if left is None else replace(reading, left_scope=left.scope)


def _layout(labels: pd.Index, spectra: list[GivenSpectrum], **fields: Any) -> SubjectRows:
    """Return a layout whose source is still a list of spectra, which have no sampling rates."""
    return SubjectRows(labels, spectra, np.full(len(labels), np.nan), None, **fields)


def _from_rows(
    data: Any, left: Side | None, wanted: list[str], given: SpectraData, axes: SpectrumAxes
) -> SubjectRows:
    """Read a table with a row per subject, or a Dataset."""
    held: dict[str, Any] = {}  # by column, the spectra that a Dataset holds
    if isinstance(data, xr.Dataset):
        names = [*wanted, *(left.columns if left else ())]
        held = {name: data[name] for name in names if data[name].ndim > 1 and name not in wanted}
        lead = next(iter(held.values()), given.spectra)
        if not isinstance(lead, xr.DataArray):
            raise ValueError("With a Dataset, the spectra must lie over subjects and freq.")
        subject = _subject_dimension(lead, axes, "The spectra")
        all_columns = of_dataset(data, subject)
        along = {n: column.values for n, column in all_columns.items() if column is not None}
        data = pd.DataFrame(along, data.get_index(subject))
    else:
        all_columns = of_table(data)
    labels = flat_labels(data.index)

    freq = [given.freq] * len(labels)
    if axes.freq is not None and axes.freq in column_names(data):
        freq, axes = list(column_of(data, axes.freq)), replace(axes, freq=None)
    elif axes.freq is not None:
        freq = [None] * len(labels)

    def read(name: str, cells: Sequence[Any]) -> list[GivenSpectrum]:
        if not any(isinstance(cell, xr.DataArray) for cell in cells):
            _refuse_names_of_dimensions(axes)
        return [
            read_spectrum(cell, own, axes, f"{name} of {plain(label)!r}")
            for cell, own, label in zip(cells, freq, labels, strict=True)
        ]

    if left is None:
        spectra = read("The spectrum", _cells_apart(given.spectra, labels, axes, given.freq))
    else:
        cells = {name: list(column_of(data, name)) for name in left.columns if name not in held}
        cells |= {name: _cells_apart(array, labels, axes, None) for name, array in held.items()}
        scalars = {n: c for n, c in cells.items() if all(map(pd.api.types.is_scalar, c))}
        if len(scalars) == len(cells):
            scalars = {}  # no spectra at all: reading the cells says what is wrong
        columns = {n: read(repr(n), c) for n, c in cells.items() if n not in scalars}
        spectra = _left_side(left, columns, scalars, labels)
    wanted_columns = {name: column_of(data, name) for name in wanted}
    return _layout(labels, spectra, columns=wanted_columns, all_columns=all_columns)


def _refuse_names_of_dimensions(axes: SpectrumAxes) -> None:
    if axes.freq is not None:
        raise ValueError(f"freq={axes.freq!r} is not a column of the data.")
    if axes.channel is not None:
        raise ValueError(
            "channel= needs by=, the column that identifies a spectrum in a long table, or xarray "
            "data. Name the axes of plain arrays with dims=."
        )


def _cells_apart(spectra: Any, labels: pd.Index, axes: SpectrumAxes, freq: Any) -> list[Any]:
    """Split what was given as ``spectra=`` into a cell per subject, matched by label if it can."""
    own_labels, foreign, spectra = None, is_foreign(spectra), decoded(as_pandas(spectra))
    if isinstance(spectra, xr.Dataset):
        raise TypeError(
            f"spectra must be one variable of the Dataset, which has {listing(spectra.data_vars)}."
        )
    if isinstance(spectra, xr.DataArray):
        subject = _subject_dimension(spectra, axes, "spectra")
        own_labels = spectra.indexes.get(subject)
        cells = list(spectra.transpose(subject, ...).compute())
    elif isinstance(spectra, pd.DataFrame):
        own_labels, cells = None if foreign else spectra.index, _rows_of_wide(spectra, freq)
    elif isinstance(spectra, Mapping | pd.Series):
        own_labels, cells = list(spectra.keys()), [cell for _, cell in spectra.items()]
    elif isinstance(spectra, list | tuple) or getattr(spectra, "ndim", 0) > 0:
        cells = list(spectra)
    else:
        each = "an MNE spectrum per subject" if is_mne_spectrum(spectra) else "the spectra"
        raise TypeError(f"spectra must hold {each} in an array, list, dict, table or DataArray.")
    if own_labels is not None:
        return [cells[row] for row in match_labels(labels, flat_labels(own_labels), "spectra")]
    if len(cells) != len(labels):
        raise ValueError(
            f"spectra has {len(cells)} rows, but the covariates have {len(labels)}. It needs a row "
            "per subject, in their order."
        )
    return cells


def _subject_dimension(array: xr.DataArray, axes: SpectrumAxes, what: str) -> Any:
    taken = axes.roles(array, what).values()
    free = [dim for dim in array.dims if dim not in taken]
    free = [dim for dim in free if dim == "subject"] or [d for d in free if array.sizes[d] > 1]
    if len(free) != 1:
        raise ValueError(
            f"{what} must have one dimension of subjects besides frequencies, channels and "
            f"epochs, but has {array.dims}. Name that of the channels with channel=."
        )
    return free[0]


def _rows_of_wide(table: pd.DataFrame, freq: Any) -> list[Any]:
    """Split a table with a column per frequency, or per (channel, frequency)."""
    if table.columns.nlevels == 2:
        names, own = (table.columns.get_level_values(level) for level in (0, 1))
        index = pd.MultiIndex.from_arrays(
            [names, frequencies_in(own, "the second level of the columns of spectra")],
            names=["channel", "freq"],
        )
        array = xr.DataArray(as_real(table, "spectra"), dims=("subject", "column"))
        coords = xr.Coordinates.from_pandas_multiindex(index, "column")
        return list(array.assign_coords(coords).unstack("column"))
    if table.columns.equals(pd.RangeIndex(table.shape[1])) and (
        freq is not None or isinstance(table.columns, pd.RangeIndex)
    ):
        return list(as_real(table, "spectra"))  # the columns have no names
    if freq is not None and np.shape(freq) == table.shape[1:]:
        try:
            frequencies_in(table.columns, "")
        except ValueError:
            return list(as_real(table, "spectra"))  # their names are no frequencies
    own = pd.Index(frequencies_in(table.columns, "the columns of spectra"))
    return [pd.Series(row, own) for row in as_real(table, "spectra")]


def _from_long(
    frame: pd.DataFrame, left: Side, wanted: list[str], by: Any, axes: SpectrumAxes
) -> SubjectRows:
    """Read a table with a row per frequency."""
    if axes.freq is None or axes.dims not in (None, ("freq",)):
        raise ValueError(
            "A long table needs the name of its column of frequencies as freq=, and that of any "
            "channels as channel=. It takes no dims=."
        )
    keys = key_columns(frame, by, "by")
    codes = key_codes(keys)
    order = np.argsort(codes, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    firsts = np.array([run[0] for run in runs])
    labels = labels_of(keys, firsts)
    freq_codes, freq_names = pd.factorize(key_columns(frame, axes.freq, "freq")[0])
    freq = frequencies_in(pd.Index(freq_names), f"the column {axes.freq!r}")[freq_codes]
    places, channels = channels_of_rows(frame, axes.channel)
    places = places if channels else np.zeros(len(frame), int)
    power = {n: as_real(column_of(frame, n), f"The column {n!r}") for n in left.columns}

    columns: dict[str, list[GivenSpectrum]] = {name: [] for name in power}
    for label, run in zip(labels, runs, strict=True):
        own, bins = np.unique(freq[run], return_inverse=True)
        rows = np.full((len(channels.names) if channels else 1, len(own)), -1)
        rows[places[run], bins] = run
        if len(repeated := freq[run][rows[places[run], bins] != run]):
            raise ValueError(
                f"{plain(label)!r} has the frequency {repeated[0]:g} more than once. Add the "
                "column that tells recordings apart to by=, or name that of channels with channel=."
            )
        for name, values in power.items():
            spectrum = GivenSpectrum(own, np.where(rows < 0, np.nan, values[rows])[None], channels)
            columns[name].append(in_rising_order(spectrum, repr(plain(label))))
    return _layout(
        labels,
        _left_side(left, columns, {}, labels),
        columns=constant_columns(frame, wanted, codes, firsts, labels),
        all_columns=of_long_table(frame, codes, firsts),
        long=True,
    )


def _left_side(
    left: Side,
    columns: Mapping[str, list[GivenSpectrum]],
    scalars: Mapping[str, Sequence[Any]],
    labels: pd.Index,
) -> list[GivenSpectrum]:
    """Evaluate a left side such as ``psd * 1e12`` on each channel of each subject's spectra."""
    if sole_column(left) is not None:
        return next(iter(columns.values()))
    results = []
    for row, label in enumerate(labels):
        spectra = {name: column[row] for name, column in columns.items()}
        lead = min(spectra.values(), key=lambda spectrum: spectrum.values.size)
        if not lead.values.size:
            results.append(lead)
            continue
        if not all(_are_alike(lead, other) for other in spectra.values()):
            raise ValueError(
                f"The spectra {listing(spectra)} of {plain(label)!r} differ in their frequencies, "
                "channels or epochs."
            )
        constants = {name: column[row] for name, column in scalars.items()}
        epochs = [
            evaluated(left, {n: s.values[epoch] for n, s in spectra.items()}, constants, label)
            for epoch in range(len(lead.values))
        ]
        if any(epoch.shape != lead.values.shape[1:] for epoch in epochs):
            raise ValueError(f"{left.text} of {plain(label)!r} must keep a value per frequency.")
        bads = tuple(name for spectrum in spectra.values() for name in spectrum.bads)
        results.append(replace(lead, values=np.array(epochs), bads=bads))
    return results


def _are_alike(first: GivenSpectrum, second: GivenSpectrum) -> bool:
    names = [spectrum.channels and spectrum.channels.names for spectrum in (first, second)]
    same_shape = first.values.shape == second.values.shape
    return same_shape and names[0] == names[1] and np.allclose(first.freq, second.freq, 1e-6, 0)


def _averages(averages: Any, layout: SubjectRows) -> Array | None:
    """Return the number (N,) of windows behind each spectrum, with NaN for a missing one."""
    if averages is None:
        return None
    labels = layout.labels
    if isinstance(averages, str):
        averages = layout.columns[averages].to_numpy()
    elif isinstance(averages, pd.Series):
        averages = averages.iloc[match_labels(labels, flat_labels(averages.index), "averages")]
    elif np.ndim(averages) and (layout.long or np.shape(averages) != labels.shape):
        raise ValueError("averages must be a number, or the name of a column of the data.")
    counts = np.broadcast_to(as_real(averages, "averages"), labels.shape).astype(float)
    if (wrong := (counts < 1) | np.isinf(counts)).any():
        raise ValueError(
            "averages counts the independent windows behind a spectrum, so it must be finite and "
            f"at least 1. It is not for {listing(labels[wrong], 5)}."
        )
    return counts


def _as_log_power(layout: SubjectRows, scale: str, averages: Array | None) -> SubjectRows:
    """Match the channels of the layout's spectra, and convert these to log power."""
    spectra: list[GivenSpectrum] = layout.source
    check_scale([spectrum.values for spectrum in spectra], layout.labels, scale)
    _warn_of_methods(spectra)
    alone = Channels.of(None, 1, "")
    pairs = zip(layout.labels, spectra, strict=True)
    channels = union([(label, s.channels or alone) for label, s in pairs if s.values.size])
    count = len(channels.names) if channels else 1
    logs, faults = [], np.full((len(spectra), count), USABLE)
    for spectrum, fault in zip(spectra, faults, strict=True):
        above_zero = spectrum.freq > 0  # the mean's bin says nothing of the spectrum
        values = log_power(spectrum.values[..., above_zero], scale)
        if channels and spectrum.values.size:
            values = aligned(values, spectrum.channels or alone, channels)
        values = np.broadcast_to(values, (count, above_zero.sum()))
        fault[~np.isfinite(values).any(axis=1)] = CONSTANT  # no power anywhere
        fault[np.isnan(values).all(axis=1)] = EMPTY
        fault[np.isposinf(values).any(axis=1)] = INFINITE
        names = (channels or spectrum.channels or alone).names
        fault[[name in spectrum.bads for name in names]] = BAD
        logs.append(np.where(np.isfinite(values) & (fault == USABLE)[:, None], values, np.nan))
    freq = [spectrum.freq[spectrum.freq > 0] for spectrum in spectra]
    source = GivenSpectra(freq, logs, faults, averages, scale)
    return replace(layout, source=source, channels=channels)


def _warn_of_methods(spectra: Sequence[GivenSpectrum]) -> None:
    """Say so if MNE's spectra may differ in their unit."""
    methods = sorted({spectrum.method for spectrum in spectra if spectrum.method})
    if len(methods) > 1 and any(method.startswith("multitaper") for method in methods):
        warn(
            f"MNE computed these spectra in different ways: {listing(methods)}. Unless it was "
            "given normalization='full', a multitaper spectrum is too large by the factor of the "
            "sampling rate, which can be mistaken for an effect.",
            DataWarning,
        )
