"""Screen every recording of a study, and keep a table of what was found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from .faults import DETERMINISTIC, SHORTEST, USABLE, deterministic, examine
from .regular import Rows, recording_at
from .segments import Shapes


@dataclass(frozen=True)
class Extents:
    """Where the segments of recordings lie, and what is wrong with the recordings.

    Attributes
    ----------
    shapes : Shapes
    epochs, offsets : ndarray (S,)
        Each segment's epoch, and its first sample there.
    lags : ndarray (S,)
        Samples to add to ``shapes.starts`` once the rates are known.
    faults, missing : ndarray (N, C)
        Each channel's index in ``FAULTS``, and the share of its samples that is missing.
    channels : ndarray (C,)
        The rows of an epoch that hold these channels.
    """

    shapes: Shapes
    epochs: Array
    offsets: Array
    lags: Array
    faults: Array
    missing: Array
    channels: Array

    @classmethod
    def whole(cls, n: int, length: int, channels: int = 1) -> "Extents":
        """Describe plain series that have no fault."""
        shapes, zeros = Shapes.unbroken(np.full(n, length)), np.zeros(n, int)
        faults = np.zeros((n, channels), int)
        return cls(shapes, zeros, zeros, np.zeros(n), faults, 0.0 * faults, np.arange(channels))

    @classmethod
    def join(cls, parts: Sequence["Extents"], positions: Sequence[Array]) -> "Extents":
        """Put together the extents of the recordings at these positions."""

        def joined(items: Sequence[object], *names: str) -> list[Array]:
            return [np.concatenate([getattr(one, name) for one in items]) for name in names]

        shapes = [part.shapes for part in parts]
        lengths, counts, starts, rates = joined(shapes, "lengths", "counts", "starts", "rates")
        whole = Shapes(lengths, np.repeat(np.arange(len(counts)), counts), starts, rates)
        columns = [
            *joined(parts, "epochs", "offsets", "lags", "faults", "missing"),
            parts[0].channels,
        ]
        return cls(whole, *columns).take(np.argsort(np.concatenate(positions)))

    def take(self, rows: Array) -> "Extents":
        """Return the entries of some recordings."""
        own = self.shapes.segments_of(rows)
        segments = self.epochs[own], self.offsets[own], self.lags[own]
        found = self.faults[rows], self.missing[rows], self.channels
        return Extents(self.shapes.take(rows), *segments, *found)

    def of_channels(self, keep: Array) -> "Extents":
        """Return the entries of some channels."""
        faults, missing = self.faults[:, keep], self.missing[:, keep]
        return replace(self, faults=faults, missing=missing, channels=self.channels[keep])

    def at_rates(self, rates: Array, fs: float) -> "Extents":
        """Add each recording's rate, in a study whose own is ``fs``."""
        starts = self.shapes.starts + self.lags / rates[self.shapes.owners]
        ratios = np.where(np.isclose(rates, fs, 1e-9, 0), 1.0, rates / fs)
        shapes = replace(self.shapes, starts=starts, rates=ratios)
        return replace(self, shapes=shapes, lags=np.zeros(len(starts)))


def screen(series: Rows, gaps: bool, channels: int, start: float = 0.0) -> Extents:
    """Examine recordings one at a time, or at once the rows of a matrix that begin at ``start``."""
    n, matrix = len(series), isinstance(series, np.ndarray)
    heads, doubtful, width = np.zeros((n, channels, SHORTEST)), np.arange(n), 0
    if isinstance(series, np.ndarray) and (width := series.shape[1]) >= SHORTEST:
        low, high = series.min(axis=1), series.max(axis=1)
        doubtful = np.flatnonzero(~(np.isfinite(low) & np.isfinite(high) & (low < high)))
        heads[:, 0] = series[:, :SHORTEST]
    table, faults = [], np.zeros((len(doubtful), channels), int)
    missing = np.zeros(faults.shape)
    for place, row in enumerate(doubtful.tolist()):
        recording = recording_at(series, row)
        cuts, faults[place], missing[place] = examine(recording, gaps, channels)
        table += [(place, *c, recording.starts[c[0]], recording.lags[c[0]] + c[1]) for c in cuts]
        if not cuts:
            table.append((place, 0, 0, 0, 0.0, 0.0))
        elif cuts[0][2] >= SHORTEST:
            heads[row] = recording.epochs[cuts[0][0]][:, cuts[0][1] :][:, :SHORTEST]
    columns = np.reshape(table, (-1, 6)).T
    (owners, epochs, offsets, lengths), (starts, lags) = columns[:4].astype(int), columns[4:]
    shapes = Shapes(lengths, owners, starts, np.ones(len(doubtful)))
    sound = np.delete(np.arange(n), doubtful)
    parts = (
        Extents.whole(len(sound), width, channels),
        Extents(shapes, epochs, offsets, lags, faults, missing, np.arange(channels)),
    )
    extents = Extents.join(parts, (sound, doubtful)) if len(doubtful) else parts[0]
    extents.shapes.starts[:] += start * matrix

    # The first samples clear nearly every series, so few recordings are read again.
    suspect = (extents.faults == USABLE) & (extents.shapes.longest >= SHORTEST)[:, None]
    suspect[suspect] = deterministic(heads[suspect])[0]
    for row in np.flatnonzero(suspect.any(axis=1)).tolist():
        own = np.flatnonzero(suspect[row])
        found = [deterministic(x[own].astype(float)) for x in segments(series, row, extents, row)]
        verdicts, counts = np.swapaxes(found, 0, 1)
        pure = verdicts.all(axis=0) & (counts.sum(axis=0) >= SHORTEST / 2)
        extents.faults[row, own[pure]] = DETERMINISTIC
    return extents


def segments(series: Rows, row: int, extents: Extents, place: int) -> list[Array]:
    """Return the segments (channel, time) of a recording, whose extents are at ``place``."""
    epochs, shapes = recording_at(series, row).epochs, extents.shapes
    stop = shapes.firsts[place + 1] if place + 1 < len(shapes) else len(shapes.lengths)
    return [
        epochs[extents.epochs[i]][:, extents.offsets[i] : extents.offsets[i] + shapes.lengths[i]]
        for i in range(shapes.firsts[place], stop)
    ]
