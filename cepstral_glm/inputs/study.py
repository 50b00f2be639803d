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
from .design.covariates import is_blank, read_column, take_rows
from .design.matrix import Design
from .labels import flat_labels
from .readers.arguments import Reading
from .readers.layouts import SeriesSource
from .recordings.faults import BAD, EMPTY, FAULTS, GAP, MOST_MISSING, SPARSE, USABLE
from .recordings.recutting import common_span, recut
from .recordings.segments import Shapes

MOST_NAMED = 6


@dataclass(frozen=True)
class Groups:
    """Each recording's group as ``codes`` into ``labels``, and the ``name`` of the grouping."""

    codes: Array
    labels: pd.Index
    name: str


@dataclass(frozen=True)
class Study:
    """The subjects that are fitted. ``source`` is None once a fit was saved and loaded.

    ``fs`` is the lowest of their rates, and ``missing`` (N, C) are shares of missing samples.
    ``faults`` (N, C) say why a recording lacks a channel, and ``dropped_channels`` are those that
    too few recordings have. Longer segments were cut to ``common_span`` seconds, if that is set.
    """

    labels: pd.Index
    shapes: Shapes
    source: SeriesSource | None
    design: Design
    groups: Groups | None
    dropped: tuple[tuple[Any, str], ...]
    formula: str | None
    fs: float
    missing: Array
    faults: Array
    channels: Channels | None = None
    dropped_channels: tuple[Any, ...] = ()
    common_span: float | None = None

    @property
    def lengths(self) -> Array:
        """Number of samples in each recording."""
        return self.shapes.total

    @property
    def usable(self) -> Array:
        """Mask (N, C) of the channels that each recording has."""
        return self.faults == USABLE

    @property
    def rates(self) -> Array:
        """Sampling rate of each recording."""
        return self.shapes.rates * self.fs

    @property
    def index(self) -> pd.Index:
        """The subjects' labels as the index of a table."""
        return self.labels.rename("subject")

    def take(self, rows: Array, reason: str) -> "Study":
        """Describe some of the subjects, without their series; the others are dropped."""
        others = [(label, reason) for label in self.labels.delete(rows)]
        groups = self.groups
        if groups is not None:
            found, codes = np.unique(groups.codes[rows], return_inverse=True)
            groups = Groups(codes, groups.labels[found], groups.name)
        return replace(
            self,
            labels=self.labels[rows],
            shapes=self.shapes.take(rows),
            source=None,
            design=self.design.take(rows),
            groups=groups,
            dropped=(*self.dropped, *others),
            missing=self.missing[rows],
            faults=self.faults[rows],
        )

    def require_source(self) -> SeriesSource:
        """Return the series, or say why they are gone."""
        if self.source is None:
            raise ValueError(
                "A saved fit holds the cepstra but not the series; build the model again."
            )
        return self.source


class Limits(Protocol):
    """What stage 1 needs of a series."""

    def too_short(self, shapes: Shapes) -> tuple[str, Array]:
        """Return the reason why some series cannot be used, and their mask."""


def assemble(
    reading: Reading, limits_at: Callable[[float], Limits], missing: str, windowed: bool
) -> Study:
    """Drop or refuse unusable subjects, and build the design of the rest.

    ``limits_at(fs)`` gives stage 1's limits in a study of that rate. Segments are cut to a
    common length, unless stage 1 is ``windowed`` anyway.
    """
    check_choice("missing", missing, ("drop", "raise"))
    layout, labels = reading.layout, reading.layout.labels
    extents = layout.source.extents
    # A recording with no usable channel is dropped, for a fault other than absence if it has one.
    worst = np.where(extents.faults == EMPTY, len(FAULTS), extents.faults).argmin(axis=1)
    fault, share = (one[np.arange(len(labels)), worst] for one in (extents.faults, extents.missing))
    faults = {reason: fault == code for code, reason in enumerate(FAULTS) if code}
    sparse, percent = faults.pop(FAULTS[SPARSE]), np.ceil(np.round(100 * share, 9))
    for share in np.unique(percent[sparse]):
        faults[f"{FAULTS[SPARSE]} ({share:.0f}%)"] = sparse & (percent == share)
    columns = {}
    for name, values in layout.columns.items():
        columns[name], absent = read_column(name, values, labels, name in reading.as_levels)
        faults[f"{name!r} is missing"] = absent
    if reading.groups is not None:
        faults[f"{reading.groups[0]!r} is missing"] = is_blank(reading.groups[1].to_numpy(object))
    faults["fs is missing"] = np.isnan(reading.rates)
    rates = np.nan_to_num(reading.rates, nan=np.nanmax([*np.unique(reading.rates), 1]))

    sound = ~np.any(list(faults.values()), axis=0)
    fs, limits = _common_rate(rates, sound, labels, limits_at)
    reason, short = limits.too_short(extents.at_rates(rates, fs).shapes)
    faults[reason] = short & (fault == USABLE)
    advice = ""
    if ((extents.faults == GAP) & (extents.missing <= MOST_MISSING)).any():
        advice = " To keep series with gaps, pass gaps='allow'."
    keep, dropped = _drop(faults, labels, missing, advice)
    fs = float(rates[keep].min())

    groups = None
    if reading.groups is not None:
        name, values = reading.groups
        own = take_rows(name, values.to_numpy(object), keep)
        # The None keeps older pandas from hashing text as C strings, which merges some labels.
        codes, levels = pd.factorize(np.append(np.asarray(own, object), [None]), sort=True)
        if len(levels) < 2:
            raise ValueError(f"The groups {name!r} have one level; at least two are needed.")
        groups = Groups(codes[:-1], flat_labels(levels), name)
    covariates = {name: take_rows(name, column, keep) for name, column in columns.items()}
    design = reading.build(covariates, labels[keep])
    channels, left_out = layout.channels, ()
    if channels:
        kept = _choose_channels(extents.faults[keep], channels, design, groups, labels[keep])
        left_out = tuple(name for i, name in enumerate(channels.names) if i not in kept)
        extents, channels = extents.of_channels(kept), channels.take(kept)
    extents = extents.at_rates(rates, fs)
    span = None if windowed else common_span(extents.shapes.take(keep))
    source = replace(layout.source, extents=recut(extents, span, fs) if span else extents).take(
        keep
    )
    study = Study(
        labels=labels[keep],
        shapes=source.shapes,
        source=source,
        design=design,
        groups=groups,
        dropped=dropped,
        formula=reading.formula,
        fs=fs,
        missing=source.extents.missing,
        faults=source.extents.faults,
        channels=channels,
        dropped_channels=left_out,
        common_span=span and span / fs,
    )
    if notes := " ".join(channel_notes(study, expected=False)):
        if missing == "raise":
            raise ValueError(f"With missing='drop' this would happen: {notes}{advice}")
        warn(f"{notes}{advice}", DataWarning)
    return study


def _choose_channels(
    faults: Array, channels: Channels, design: Design, groups: Groups | None, labels: pd.Index
) -> Array:
    """Return the positions of the channels that enough subjects have."""
    usable = faults == USABLE
    kept = np.flatnonzero(estimable(design.matrix, groups.codes if groups else None, usable))
    if len(bare := labels[~usable[:, kept].any(axis=1)]):
        own = [channels.names[i] for i in np.flatnonzero(usable[labels.get_indexer_for(bare)[0]])]
        raise ValueError(
            f"The subjects {listing(bare)} have no channel that enough others share to fit the "
            f"formula. Channels are matched by name, and the first of them has {listing(own)}."
        )
    return kept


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
        more = f" and {len(rows) - MOST_NAMED} more (see model.quality)" * (len(rows) > MOST_NAMED)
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
            f"{error} Rates differ, and only the band that all share is modelled: the slowest "
            f"subject is {plain(labels[slowest])!r}, at {fs:g}."
        ) from None


def _drop(
    faults: dict[str, Array], labels: pd.Index, missing: str, advice: str
) -> tuple[Array, tuple[tuple[Any, str], ...]]:
    faults = {reason: mask for reason, mask in faults.items() if mask.any()}
    reasons: dict[int, list[str]] = {}
    for reason, mask in faults.items():
        for row in np.flatnonzero(mask).tolist():
            reasons.setdefault(row, []).append(reason)
    keep = np.delete(np.arange(len(labels)), list(reasons))
    details = "; ".join(f"{why} for {listing(labels[mask], 30)}" for why, mask in faults.items())
    count = f"{len(reasons)} of {len(labels)} subjects"
    if reasons and missing == "raise":
        raise ValueError(
            f"Cannot use {count}: {details}. Mend them, or pass missing='drop'.{advice}"
        )
    if len(keep) < 2:
        details = details and f": {details}"
        raise ValueError(
            f"Too few subjects: {len(keep)} of {len(labels)} can be used{details}.{advice}"
        )
    if reasons:
        warn(f"Dropped {count}: {details}. model.dropped lists them.{advice}", DataWarning)
    return keep, tuple((labels[row], "; ".join(reasons[row])) for row in sorted(reasons))
