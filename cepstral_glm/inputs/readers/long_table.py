"""Read a long table, which has a row per sample."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, plain
from ..._typing import Array
from ..channels import Channels, union
from ..design.formula import Side
from ..labels import flat_labels
from ..recordings.regular import make_recording
from ..recordings.samples import as_real
from ..recordings.stamps import Stamps, read_stamps
from ..recordings.timing import time_samples
from .array_axes import ArrayOptions
from .layouts import SubjectRows, column_of, one_by_one
from .subject_columns import of_long_table


def from_long(
    frame: pd.DataFrame, left: Side, wanted: Sequence[str], by: Any, axes: ArrayOptions
) -> SubjectRows:
    """Read a table with a row per sample."""
    if axes.dims not in (None, ("time",)):
        raise ValueError(
            "dims= is for arrays. Name a long table's columns with epoch= and channel=."
        )
    keys = key_columns(frame, by, "by")
    codes = key_codes(keys)
    pieces = (
        codes
        if axes.epoch is None
        else key_codes([*keys, *key_columns(frame, axes.epoch, "epoch")])
    )
    order = np.argsort(pieces, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1)
    epochs = [list(epoch_rows) for _, epoch_rows in groupby(runs, lambda run: codes[run[0]])]
    firsts = np.array([epoch_rows[0][0] for epoch_rows in epochs])
    labels = labels_of(keys, firsts)
    samples = {n: as_real(column_of(frame, n), f"The column {n!r}") for n in left.columns}
    stamps = None if axes.time is None else read_stamps(axes.time, column_of(frame, axes.time))
    rows, channels = channels_of_rows(frame, axes.channel)
    recordings, timings = [], []
    for label, epoch_rows in zip(labels, epochs, strict=True):
        tables = [run[None] for run in epoch_rows]
        if channels:
            tables = [
                _by_channel(run, rows, len(channels.names), stamps, label) for run in epoch_rows
            ]
        series = {
            n: [_taken(values_by_row, table) for table in tables]
            for n, values_by_row in samples.items()
        }
        timing = None
        if stamps:
            clocks = [stamps.take(table.max(axis=0)) for table in tables]
            timing = time_samples(clocks, [*series.values()], label, axes.gaps)
        recordings.append(make_recording(series, timing, left, {}, label))
        timings.append(timing)

    columns = constant_columns(frame, wanted, codes, firsts, labels)
    layout = one_by_one(recordings, timings, channels, None, labels, axes)
    return replace(
        layout, columns=columns, all_columns=of_long_table(frame, codes, firsts), long=True
    )


def labels_of(keys: list[pd.Series], firsts: Array) -> pd.Index:
    """Label each series by its ``keys``, as its first row has them."""
    parts = [key.iloc[firsts].tolist() for key in keys]
    return flat_labels(parts[0] if len(parts) == 1 else zip(*parts, strict=True))


def constant_columns(
    frame: pd.DataFrame, wanted: Sequence[str], codes: Array, firsts: Array, labels: pd.Index
) -> dict[str, pd.Series]:
    """Take the ``wanted`` columns from each series' first row, unless they vary within one."""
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
    return columns


def channels_of_rows(frame: pd.DataFrame, name: Any) -> tuple[Array, Channels | None]:
    """Return each row's channel, in an order that does not depend on the rows'."""
    if name is None:
        return np.empty(0, int), None
    rows, names = pd.factorize(key_columns(frame, [name], "channel")[0], sort=True)
    return rows, union([(name, Channels.of(names, len(names), repr(name)))])


def _by_channel(run: Array, rows: Array, count: int, stamps: Stamps | None, label: Any) -> Array:
    """Lay out the row numbers of an epoch as (channel, time), with -1 where there is none."""
    channels = rows[run]
    if stamps is None:
        places = pd.Series(channels).groupby(channels).cumcount().to_numpy()
    else:
        places = np.unique(stamps.values[run], return_inverse=True)[1]
    table = np.full((count, places.max() + 1), -1)
    table[channels, places] = run
    if stamps is not None:
        overwritten = run[(table[channels, places] != run) & ~np.isnan(stamps.values[run])]
        if len(overwritten):
            raise ValueError(
                f"A channel of {plain(label)!r} has the time "
                f"{stamps.shown(stamps.values[overwritten[0]])} more than once."
                f"{stamps.clock_advice} Add the column that tells recordings apart to by=, or name "
                "that of epochs with epoch=."
            )
    elif len(np.unique(np.bincount(channels)[np.unique(channels)])) > 1:
        raise ValueError(
            f"The channels of {plain(label)!r} have different numbers of rows. Name the column of "
            "time stamps with time=, so that their samples can be matched."
        )
    return table


def _taken(samples: Array, table: Array) -> Array:
    """Return ``samples`` (rows,) at the row numbers ``table`` (channel, time); NaN for -1."""
    return samples[table] if table.min() >= 0 else np.where(table < 0, np.nan, samples[table])


def key_columns(frame: pd.DataFrame, names: Any, option: str) -> list[pd.Series]:
    """Return the columns that an ``option`` names, which must have no missing entry."""
    keys = [column_of(frame, n) for n in (names if isinstance(names, list | tuple) else [names])]
    for key in keys:
        if key.isna().any():
            raise ValueError(
                f"The column {key.name!r} in {option}= is missing in the rows "
                f"{listing(frame.index[key.isna()], 5)}, so they belong to no series."
            )
    return keys


def key_codes(keys: list[pd.Series]) -> Array:
    """Give each row the rank of its combination of keys."""
    codes = np.zeros(len(keys[0]), int)
    for key in keys:
        ranks, levels = pd.factorize(key, sort=True)
        codes = pd.factorize(codes * len(levels) + ranks, sort=True)[0]
    return codes
