"""Series that share their stretches, so that one set of windows serves them all."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...inputs.recordings.blocks import Block, equal_runs
from ..imputation.gaps import fill
from .placement import fitting_window, to_fill
from .stretches import Stretches, stretches_by_pattern


@dataclass(frozen=True)
class SeriesBatch:
    """Some series of a block, or some of its pairs.

    Attributes
    ----------
    values : ndarray (segments, series, time)
    stretches : Stretches
        They may span gaps, which are then to be filled.
    window : int
        The study's window, or a shorter one if the stretches cannot hold that.
    places : ndarray
        The rows of the block's table (recordings * members, ...) that the batch gives.
    members : ndarray (len(places), 1 or 2)
        The series of each such row.
    has_gaps : bool
        Whether the stretches span any gap.
    """

    values: Array
    stretches: Stretches
    window: int
    places: Array
    members: Array
    has_gaps: bool = False

    def stretch_values(self, values: Array) -> list[Array]:
        """Return a view (series, time) of each stretch in an array shaped as ``values``."""
        runs = self.stretches
        spans = zip(runs.segments, runs.starts, runs.stops, strict=True)
        return [values[segment, :, start:stop] for segment, start, stop in spans]

    def filled(self) -> Array:
        """Return two copies (2, ...) of the values, with different draws in the stretches' gaps."""
        copies, runs = np.array([self.values, self.values]), self.stretches
        spans = list(zip(runs.segments, runs.starts, runs.stops, strict=True))
        for series in range(self.values.shape[1]):
            # The filling sees each stretch as one segment of a single recording.
            fill([copies[:, segment, series, start:stop] for segment, start, stop in spans])
        return copies


def series_batches(block: Block, window: int) -> Iterator[SeriesBatch]:
    """Yield every channel of every recording, for a ``window`` in samples at the study's rate.

    Plain recordings, which are one segment without gaps, share a batch if they are of one length.
    """
    shapes, (_, channels, width) = block.shapes, block.values.shape
    plain = shapes.counts == 1
    if plain.any():
        plain &= ~np.isnan(block.values.min(axis=(1, 2)))[shapes.firsts]
    for rows, length in equal_runs(shapes.longest, shapes.rates, plain):
        if not plain[rows.start]:
            for row in range(rows.start, rows.stop):
                yield from recording_batches(block, row, np.arange(channels)[:, None], window)
            continue
        places = np.arange(rows.start * channels, rows.stop * channels)
        stretches = Stretches.unbroken(np.array([length]), shapes.rates[rows.start])
        yield SeriesBatch(
            block.part(rows).values.reshape(1, -1, width),
            stretches,
            fitting_window(stretches, window),
            places,
            np.arange(len(places))[:, None],
        )


def recording_batches(block: Block, row: int, members: Array, window: int) -> Iterator[SeriesBatch]:
    """Yield the ``members`` (M, 1 or 2) of one recording, which are channels or pairs of them."""
    recording = block.part(slice(row, row + 1))
    # Patterns of gaps that differ may have the same stretches once their gaps are bridged.
    by_stretches: dict[tuple[bytes, bool], tuple[Stretches, list[Array]]] = {}
    for which, stretches in stretches_by_pattern(recording, members):
        used = to_fill(stretches, fitting_window(stretches, window))
        has_gaps = used.key() != stretches.key()
        _, parts = by_stretches.setdefault((used.key(), has_gaps), (used, []))
        parts.append(which)
    for (_, has_gaps), (stretches, parts) in by_stretches.items():
        which = np.sort(np.concatenate(parts))
        channels, local = np.unique(members[which], return_inverse=True)
        values = recording.values
        if len(channels) < values.shape[1]:
            values = values[:, channels]
        places = row * len(members) + which
        own = fitting_window(stretches, window)
        yield SeriesBatch(values, stretches, own, places, local.reshape(len(which), -1), has_gaps)
