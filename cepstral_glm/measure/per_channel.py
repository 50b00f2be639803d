"""Serve each channel of each recording as a recording of its own, and put them back together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Labels
from ..inputs.recordings.blocks import Block, Result, Source
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Study


def channel_axes(study: Study) -> tuple[Labels, ...]:
    """Return the axis of the channels, if there are several."""
    channels = study.channels
    if channels is None:
        return ()
    return (Labels("channel", channels.names, channels.positions, types=channels.types),)


def one_channel_each(block: Block) -> tuple[Array, Block]:
    """Turn a block (segments, channels, samples) into one whose recordings have one channel.

    Return the mask (recordings, channels) of the channels that have any samples, and the block
    with a recording for each of those, in the mask's order.
    """
    shapes = block.shapes
    _, channels, width = block.values.shape
    if channels == 1:
        return np.ones((len(shapes), 1), bool), block

    # A channel is present in a segment if any sample is. Usually the first one settles that.
    present = ~np.isnan(block.values[..., 0])
    for segment, channel in np.argwhere(~present):
        samples = block.values[segment, channel, : shapes.lengths[segment]]
        present[segment, channel] = not np.isnan(samples).all()

    # Number the series as recording * channels + channel, and sort the rows by that.
    segment_of_row, channel_of_row = np.nonzero(present)
    series_of_row = shapes.owners[segment_of_row] * channels + channel_of_row
    order = np.argsort(series_of_row, kind="stable")
    series, owners = np.unique(series_of_row[order], return_inverse=True)
    values = block.values.reshape(-1, 1, width)
    is_in_order = present.all() and len(shapes.lengths) <= len(shapes)
    if not is_in_order:
        values = values[(segment_of_row * channels + channel_of_row)[order]]

    segments, rates = segment_of_row[order], shapes.rates[series // channels]
    split = Shapes(shapes.lengths[segments], owners, shapes.starts[segments], rates)
    mask = np.isin(np.arange(len(shapes) * channels), series).reshape(-1, channels)
    return mask, Block(values, split)


@dataclass(frozen=True)
class ByChannel:
    """The ``usable`` (N, channels) series of a ``source``, in that order, as a source."""

    source: Source
    usable: Array

    @property
    def shapes(self) -> Shapes:
        """The segments of each series."""
        return self.source.shapes.take(np.nonzero(self.usable)[0])

    @property
    def in_memory(self) -> bool:
        """Whether the series live in this process."""
        return self.source.in_memory

    def require_unchanged(self) -> None:
        """Refuse to go on if the series are known to differ from those first read."""
        self.source.require_unchanged()

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        places = (np.cumsum(self.usable) - 1).reshape(self.usable.shape)
        blocks = self.source.map(partial(_split_and, work), runner, label)
        return [(places[rows][mask], result) for rows, (mask, result) in blocks]

    def gathered(self, values: Array) -> Array:
        """Turn a row per series into (N, channels, ...), with NaN, False or None for the rest."""
        shape = (*self.usable.shape, *values.shape[1:])
        if self.usable.all():
            return values.reshape(shape)
        result = np.full(
            shape, {"b": False, "O": None}.get(values.dtype.kind, np.nan), values.dtype
        )
        result[self.usable] = values
        return result


def _split_and(work: Callable[[Block], Result], block: Block) -> tuple[Array, Result]:
    mask, single = one_channel_each(block)
    return mask, work(single)
