"""Assemble a study from the user's input, dropping or refusing what cannot be fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._checks import check_choice, listing, plain, warn
from .._typing import Array
from ..exceptions import DataWarning
from .channels import Channels, estimable
from .design.covariates import Column, is_blank, read_column, take_rows
from .design.matrix import Design
from .design.random_columns import with_random_part
from .labels import flat_labels
from .readers.arguments import Reading
from .readers.layouts import SeriesSource
from .recordings.alignment import on_shared_span
from .recordings.faults import BAD, EMPTY, FAULTS, GAP, MOST_MISSING, SPARSE, USABLE
from .recordings.segments import Shapes
from .recutting import common_span, recut

# A note names this many of the channels that are left out, and counts the rest.
MOST_NAMED = 6


@dataclass(frozen=True)
class Groups:
    """Each recording's group as ``codes`` into ``labels``, and the ``name`` of the grouping."""

    codes: Array
    labels: pd.Index
    name: str


@dataclass(frozen=True)
class Recorded:
    """The ``shapes`` of a study's recordings, and the lowest of their rates, ``fs``."""

    shapes: Shapes
    fs: float


@dataclass(frozen=True)
class Supplied:
    """What is known of spectra that were computed elsewhere. The fields are keys of saved files.

    They were given on a ``scale``, and on so many ``grids``. The common grid begins at ``lowest``,
    has ``bins`` modelled frequencies, and has a ``step`` unless it is uneven. Finer spectra were
    smoothed to match it if they are ``blurred``. ``averages`` are the least and the most that the
    user gave. The summary repeats the ``notes``, of which the user was warned.
    """

    scale: str
    lowest: float
    bins: int
    step: float | None
    grids: int
    blurred: bool
    averages: tuple[float, float] | None
    notes: tuple[str, ...]


def needs_recordings(what: str) -> ValueError:
    """Return the error for something that cannot be had from supplied spectra."""
    return ValueError(
        f"{what} needs recordings, and this model is of spectra that were supplied. If you have "
        "the recordings, build it with from_formula."
    )


@dataclass(frozen=True)
class Study:
    """The subjects that are fitted. Their ``origin`` is recordings, or supplied spectra.

    ``source`` serves the recordings; it is None for spectra, and once a fit was saved and loaded.
    ``missing`` (N, C) are the shares of samples, or of a spectrum's bins, that are missing.
    ``faults`` (N, C) say why a recording lacks a channel, and ``dropped_channels`` are those that
    too few recordings have. Longer segments were cut to ``common_span`` seconds, if that is set.
    ``acquisition`` has a row per recording with the fields of ``readers.acquisition.Acquisition``;
    it is None if the recordings say nothing of these. A study that is not ``for_fit`` is only
    measured, so a single recording is enough for any channel.
    """

    labels: pd.Index
    origin: Recorded | Supplied
    source: SeriesSource | None
    design: Design
    groups: Groups | None
    dropped: tuple[tuple[Any, str], ...]
    formula: str | None
    missing: Array
    faults: Array
    channels: Channels | None = None
    dropped_channels: tuple[Any, ...] = ()
    common_span: float | None = None
    acquisition: pd.DataFrame | None = None
    for_fit: bool = True

    @property
    def supplied(self) -> Supplied | None:
        """What is known of spectra made elsewhere. None also for those of ``measure_spectra``."""
        return self.origin if isinstance(self.origin, Supplied) else None

    def require_recordings(self, what: str) -> Recorded:
        """Describe the recordings, or say that ``what`` needs some."""
        if isinstance(self.origin, Supplied):
            raise needs_recordings(what)
        return self.origin

    @property
    def shapes(self) -> Shapes:
        """The recordings' segments."""
        return self.require_recordings("This").shapes

    @property
    def fs(self) -> float:
        """The lowest of the recordings' sampling rates."""
        return self.require_recordings("This").fs

    @property
    def lengths(self) -> Array:
        """Number of samples in each recording."""
        return self.shapes.total

    @property
    def usable(self) -> Array:
        """Mask (N, C) of the channels that each recording has."""
        return self.faults == USABLE

    @property
    def complete(self) -> Array:
        """Mask (N,) of the recordings that miss no sample of the channels that they have."""
        return np.asarray(~(self.missing * self.usable).any(axis=1))

    @property
    def rates(self) -> Array:
        """Sampling rate of each recording."""
        return self.shapes.rates * self.fs

    @property
    def index(self) -> pd.Index:
        """The subjects' labels as the index of a table."""
        return self.labels.copy(name="subject", deep=True)

    def take(self, rows: Array, reason: str) -> "Study":
        """Describe some of the subjects, without their series; the others are dropped."""
        others = [(label, reason) for label in self.labels.delete(rows)]
        groups = self.groups
        if groups is not None:
            kept, codes = np.unique(groups.codes[rows], return_inverse=True)
            groups = Groups(codes, groups.labels[kept], groups.name)
        origin = self.origin
        if isinstance(origin, Recorded):
            origin = Recorded(origin.shapes.take(rows), origin.fs)
        return replace(
            self,
            labels=self.labels[rows],
            origin=origin,
            source=None,
            design=self.design.take(rows),
            groups=groups,
            dropped=(*self.dropped, *others),
            missing=self.missing[rows],
            faults=self.faults[rows],
            acquisition=None if self.acquisition is None else self.acquisition.iloc[rows],
        )

    def require_source(self) -> SeriesSource:
        """Return the series, or say why they are gone."""
        self.require_recordings("This")
        if self.source is None:
            raise ValueError(
                "A saved fit holds the cepstra but not the series, and neither do measured "
                "spectra; build the model again from the recordings."
            )
        return self.source


class Limits(Protocol):
    """What stage 1 needs of a series."""

    def too_short(self, shapes: Shapes) -> tuple[str, Array]:
        """Return the reason why some series cannot be used, and their mask."""


def assemble(
    reading: Reading,
    limits_at: Callable[[float], Limits],
    missing: str,
    windowed: bool,
    aligns_events: bool = False,
    for_fit: bool = True,
) -> Study:
    """Drop or refuse unusable subjects, and build the design of the rest.

    ``limits_at(fs)`` gives stage 1's limits in a study of that rate. Segments are cut to a
    common length, unless stage 1 is ``windowed`` anyway. If it ``aligns_events``, recordings
    that are timed from an event are cropped to the span that they share. A study that is not
    ``for_fit`` may have a single recording, and keeps all channels.
    """
    check_choice("missing", missing, ("drop", "raise"))
    layout, labels = reading.layout, reading.layout.labels
    extents = layout.source.extents
    fault, problems = series_problems(extents.faults, extents.missing)
    columns, lacking = read_covariates(reading)
    problems |= lacking
    problems["fs is missing"] = np.isnan(reading.rates)
    # A subject without a rate is dropped; until then, it gets one that cannot be the lowest.
    rates = np.nan_to_num(reading.rates, nan=np.nanmax([*np.unique(reading.rates), 1]))

    sound = ~np.any(list(problems.values()), axis=0)
    fs, limits = _common_rate(rates, sound, labels, limits_at)
    reason, short = limits.too_short(extents.at_rates(rates, fs).shapes)
    problems[reason] = short & (fault == USABLE)
    advice = ""
    if ((extents.faults == GAP) & (extents.missing <= MOST_MISSING)).any():
        advice = " To keep series with gaps, pass gaps='allow'."
    keep, dropped = drop(problems, labels, missing, advice, for_fit)
    fs = float(rates[keep].min())

    if reading.groups is None and layout.shared_objects > 1:
        warn(
            f"These rows are the trials of {layout.shared_objects} recordings, but are taken as "
            "independent, which makes the standard errors too small. Name the column that "
            "identifies the person, as in '... + (1 | id)' or groups='id'.",
            DataWarning,
        )
    design, groups = design_and_groups(reading, columns, keep)
    channels, left_out = layout.channels, ()
    if channels and for_fit:
        kept, left_out = choose_channels(
            extents.faults[keep], channels, design, groups, labels[keep]
        )
        extents, channels = extents.of_channels(kept), channels.take(kept)
    extents = extents.at_rates(rates, fs)
    if aligns_events and layout.event_spans is not None:
        extents = on_shared_span(extents, layout.event_spans, keep, labels, fs)
    span = None if windowed else common_span(extents.shapes.take(keep))
    if span:
        extents = recut(extents, span, fs)
    source = replace(layout.source, extents=extents).take(keep)
    study = Study(
        labels=labels[keep],
        origin=Recorded(source.shapes, fs),
        source=source,
        design=design,
        groups=groups,
        dropped=dropped,
        formula=reading.formula,
        missing=source.extents.missing,
        faults=source.extents.faults,
        channels=channels,
        dropped_channels=left_out,
        common_span=span and span / fs,
        acquisition=None if layout.acquisition is None else layout.acquisition.iloc[keep],
        for_fit=for_fit,
    )
    report_channels(study, missing, advice)
    return study


def read_covariates(reading: Reading) -> tuple[dict[str, Column], dict[str, Array]]:
    """Return the covariates, and for each of them and the groups a mask (N,) of who lacks it."""
    layout, labels, problems = reading.layout, reading.layout.labels, {}
    columns = {}
    for name, values in layout.columns.items():
        columns[name], absent = read_column(name, values, labels, name in reading.as_levels)
        problems[f"{name!r} is missing"] = absent
    if reading.groups is not None:
        name, values = reading.groups
        problems[f"{name!r} is missing"] = is_blank(values.to_numpy(object))
    return columns, problems


def design_and_groups(
    reading: Reading, columns: dict[str, Column], keep: Array
) -> tuple[Design, Groups | None]:
    """Build the design of the subjects that are kept."""
    groups = None if reading.groups is None else _coded_groups(*reading.groups, keep)
    covariates = {name: take_rows(name, column, keep) for name, column in columns.items()}
    design = reading.build(covariates, reading.layout.labels[keep])
    return (design if groups is None else with_random_part(design, groups.codes)), groups


def report_channels(study: Study, missing: str, advice: str) -> None:
    """Warn of channels that were left out; with ``missing="raise"`` they are an error."""
    if notes := " ".join(channel_notes(study, expected=False)):
        if missing == "raise":
            raise ValueError(f"With missing='drop' this would happen: {notes}{advice}")
        warn(f"{notes}{advice}", DataWarning)


def series_problems(faults: Array, missing: Array) -> tuple[Array, dict[str, Array]]:
    """Return each recording's fault (N,), and a mask (N,) for each reason to drop a recording.

    A recording is usable if any channel is. Otherwise its fault is the first in ``FAULTS`` among
    its channels', and absence only if there is no other.
    """
    precedence = np.where(faults == EMPTY, len(FAULTS), faults)
    rows, channel = np.arange(len(precedence)), precedence.argmin(axis=1)
    fault, missing = faults[rows, channel], missing[rows, channel]
    problems = {
        reason: fault == code for code, reason in enumerate(FAULTS) if code not in (USABLE, SPARSE)
    }
    # Percentages are rounded up, so that over half never reads as 50%; but 60.0000000001 is 60.
    sparse, percents = fault == SPARSE, np.ceil(np.round(100 * missing, 9))
    for percent in np.unique(percents[sparse]):
        problems[f"{FAULTS[SPARSE]} ({percent:.0f}%)"] = sparse & (percents == percent)
    return fault, problems


def _coded_groups(name: str, values: pd.Series, keep: Array) -> Groups:
    """Return the groups of the subjects that are kept."""
    kept = take_rows(name, values.to_numpy(object), keep)
    # The None keeps older pandas from hashing text as C strings, which merges some labels.
    codes, levels = pd.factorize(np.append(np.asarray(kept, object), [None]), sort=True)
    if len(levels) < 2:
        raise ValueError(
            f"{name!r} says which person each recording is from, but has only one level; at "
            "least two people are needed."
        )
    return Groups(codes[:-1], flat_labels(levels), name)


def choose_channels(
    faults: Array, channels: Channels, design: Design, groups: Groups | None, labels: pd.Index
) -> tuple[Array, tuple[Any, ...]]:
    """Return the positions of the channels that enough subjects have, and the others' names."""
    usable = faults == USABLE
    kept = np.flatnonzero(estimable(design.matrix, groups.codes if groups else None, usable))
    stranded = labels[~usable[:, kept].any(axis=1)]
    if len(stranded):
        first = labels.get_indexer_for(stranded)[0]
        names = [channels.names[i] for i in np.flatnonzero(usable[first])]
        raise ValueError(
            f"The subjects {listing(stranded)} have no channel that enough others share to fit the "
            f"formula. Channels are matched by name, and the first of them has {listing(names)}."
        )
    return kept, tuple(name for i, name in enumerate(channels.names) if i not in kept)


def channel_notes(study: Study, expected: bool = True) -> list[str]:
    """Say which channels were left out; unless ``expected``, not those that the user marked."""
    if study.channels is None:
        return []
    notes = []
    if study.dropped_channels:
        notes.append(
            f"Too few subjects have the channels {listing(study.dropped_channels)} to fit the "
            "formula, so they are left out."
        )
    for fault in np.setdiff1d(study.faults, [USABLE] if expected else [USABLE, BAD]):
        rows, places = np.nonzero(study.faults == fault)
        names = [
            f"{study.channels.names[place]} of {plain(study.labels[row])!r}"
            for row, place in zip(rows[:MOST_NAMED], places, strict=False)
        ]
        more = ""
        if len(rows) > MOST_NAMED:
            more = f" and {len(rows) - MOST_NAMED} more (see model.quality)"
        reason = "it is absent" if fault == EMPTY else FAULTS[fault].replace("the series", "it")
        notes.append(f"A channel is left out, as {reason}: {', '.join(names)}{more}.")
    return notes


def _common_rate(
    rates: Array, sound: Array, labels: pd.Index, limits_at: Callable[[float], Limits]
) -> tuple[float, Limits]:
    """Return the lowest rate of the ``sound`` series, and stage 1's limits at it."""
    rows = np.flatnonzero(sound) if sound.any() else np.arange(len(rates))
    slowest = rows[rates[rows].argmin()]
    fs = float(rates[slowest])
    try:
        return fs, limits_at(fs)
    except ValueError as error:
        if not np.ptp(rates[rows]):
            raise
        raise ValueError(
            f"{error} Rates differ, and only the frequencies that all recordings share are "
            f"modelled. The lowest sampling rate is that of {plain(labels[slowest])!r}, at {fs:g}."
        ) from None


def drop(
    problems: dict[str, Array], labels: pd.Index, missing: str, advice: str, for_fit: bool = True
) -> tuple[Array, tuple[tuple[Any, str], ...]]:
    """Return the positions of the subjects to keep, and each other subject's label and reasons.

    ``problems`` has a mask (N,) for each reason. With ``missing="raise"``, any is an error.
    """
    problems = {reason: mask for reason, mask in problems.items() if mask.any()}
    reasons: dict[int, list[str]] = {}
    for reason, mask in problems.items():
        for row in np.flatnonzero(mask).tolist():
            reasons.setdefault(row, []).append(reason)
    keep = np.delete(np.arange(len(labels)), list(reasons))
    details = "; ".join(f"{why} for {listing(labels[mask], 30)}" for why, mask in problems.items())
    count = f"{len(reasons)} of {len(labels)} subjects"
    if reasons and missing == "raise":
        raise ValueError(
            f"Cannot use {count}: {details}. Mend them, or pass missing='drop'.{advice}"
        )
    if len(keep) < (2 if for_fit else 1):
        details = details and f": {details}"
        raise ValueError(
            f"Too few subjects: {len(keep)} of {len(labels)} can be used{details}.{advice}"
        )
    if reasons:
        where = "model.dropped lists them." if for_fit else "Their rows are NaN."
        warn(f"Dropped {count}: {details}. {where}{advice}", DataWarning)
    return keep, tuple((labels[row], "; ".join(reasons[row])) for row in sorted(reasons))
