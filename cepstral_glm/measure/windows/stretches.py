"""The unbroken stretches of a recording, on which windows can lie."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._typing import Array
from ...inputs.recordings.blocks import Block
from ...spectra.sampling import LENGTH_ROUNDING
from .overlap import segment_onsets


@dataclass(frozen=True)
class Stretches:
    """Runs of samples that are all present, in the order of the recording.

    Attributes
    ----------
    segments, starts, stops : ndarray (n,)
        Each run's segment, its first sample there, and the sample after its last.
    sizes, onsets : ndarray (segments,)
        Each segment's length, and its first sample on a clock that shows where epochs overlap.
    rate : float
        The recording's sampling rate over the study's.
    """

    segments: Array
    starts: Array
    stops: Array
    sizes: Array
    onsets: Array
    rate: float
    # The choice of the window asks each channel for the same two bridgings, seven times in all.
    _bridged: dict[int, "Stretches"] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def unbroken(cls, sizes: Array, rate: float, onsets: Array | None = None) -> "Stretches":
        """Describe segments without gaps; by default they do not overlap."""
        onsets = np.cumsum(sizes) - sizes if onsets is None else onsets
        return cls(np.arange(len(sizes)), np.zeros_like(sizes), sizes, sizes, onsets, rate)

    @classmethod
    def between(cls, absent: Array, sizes: Array, onsets: Array, rate: float) -> "Stretches":
        """Find the runs between the ``absent`` (segments, time) samples."""
        # An absent sample before and after each segment makes all changes come in pairs.
        width = absent.shape[1] + 2
        padded = np.ones((len(absent), width), bool)
        padded[:, 1:-1] = absent
        for segment in np.flatnonzero(sizes < absent.shape[1]):
            padded[segment, 1 + sizes[segment] :] = True
        flat = padded.ravel()
        changes = np.flatnonzero(flat[1:] != flat[:-1])
        segments = changes[::2] // width
        firsts = segments * width
        return cls(segments, changes[::2] - firsts, changes[1::2] - firsts, sizes, onsets, rate)

    @property
    def durations(self) -> Array:
        """The length of each run, in samples at the study's rate."""
        return (self.stops - self.starts) / self.rate

    def bridged(self, longest_gap: int) -> "Stretches":
        """Return the runs that there would be if gaps of up to so many samples were filled."""
        if not len(self.starts):
            return self
        if longest_gap not in self._bridged:
            self._bridged[longest_gap] = self._joined_across(longest_gap)
        return self._bridged[longest_gap]

    def _joined_across(self, longest_gap: int) -> "Stretches":
        is_break = self.starts[1:] - self.stops[:-1] > longest_gap
        is_break |= self.segments[1:] > self.segments[:-1]
        borders = np.concatenate([[True], is_break, [True]]).nonzero()[0]
        opens_run, closes_run = borders[:-1], borders[1:] - 1
        segments = self.segments[opens_run]
        starts, stops = self.starts[opens_run], self.stops[closes_run]
        # Gaps at the start and the end of a segment are filled too.
        ends = self.sizes[segments]
        starts = np.where(starts <= longest_gap, 0, starts)
        stops = np.where(ends - stops <= longest_gap, ends, stops)
        return Stretches(segments, starts, stops, self.sizes, self.onsets, self.rate)

    def usual(self, share: float) -> float:
        """Return the greatest length such that runs as long hold a ``share`` of the samples."""
        durations = np.sort(self.durations)[::-1]
        held = np.cumsum(durations)
        return float(durations[np.searchsorted(held, share * held[-1])])

    def share_in(self, window: float) -> float:
        """Return the share of the samples that lie in runs as long as a window."""
        durations = self.durations
        return float(durations[durations >= window - LENGTH_ROUNDING].sum() / durations.sum())

    def key(self) -> bytes:
        """Return a value that is equal for equal runs of one recording."""
        return np.concatenate([self.segments, self.starts, self.stops, self.onsets]).tobytes()


def stretches_by_pattern(recording: Block, members: Array) -> Iterator[tuple[Array, Stretches]]:
    """Yield the rows of ``members`` that have the same gaps, with their stretches.

    ``members`` (M, 1) lists channels, and (M, 2) pairs, which have a gap wherever either channel
    does. Those that the recording lacks are left out.
    """
    values, sizes, rate = recording.values, recording.shapes.lengths, recording.shapes.rates[0]
    onsets = segment_onsets(values, sizes)
    if not np.isnan(values.min()):
        yield np.arange(len(members)), Stretches.unbroken(sizes, rate, onsets)
        return
    absent = np.isnan(values)
    # A pattern of gaps is named by the first channel that has it, and a member by its channels'.
    first_with_pattern: dict[bytes, int] = {}
    patterns = np.array(
        [
            first_with_pattern.setdefault(np.packbits(absent[:, channel]).tobytes(), channel)
            for channel in range(values.shape[1])
        ]
    )
    kinds, kind_of = np.unique(np.sort(patterns[members], axis=1), axis=0, return_inverse=True)
    for kind, channels in enumerate(kinds):
        either = absent[:, channels[0]] | absent[:, channels[-1]]
        stretches = Stretches.between(either, sizes, onsets, rate)
        if len(stretches.starts):
            yield np.flatnonzero(kind_of.ravel() == kind), stretches
