"""The segments that recordings consist of, without their samples."""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array


@dataclass(frozen=True)
class Shapes:
    """Segments, in the order of the recordings that own them. Each recording has at least one.

    Attributes
    ----------
    lengths : ndarray (S,)
        Samples in each segment, counting those that are missing inside it.
    owners : ndarray (S,)
        The position of its recording.
    starts : ndarray (S,)
        The time of its first sample, in seconds, within its epoch or unbroken recording.
    rates : ndarray (N,)
        Each recording's sampling rate over the study's, which is the lowest.
    """

    lengths: Array
    owners: Array
    starts: Array
    rates: Array

    @classmethod
    def unbroken(cls, lengths: Array) -> "Shapes":
        """Describe recordings of one segment each, at one rate."""
        n = len(lengths)
        return cls(np.asarray(lengths), np.arange(n), np.zeros(n), np.ones(n))

    def __len__(self) -> int:
        return len(self.rates)

    @cached_property
    def firsts(self) -> Array:
        """The position of each recording's first segment."""
        return np.searchsorted(self.owners, np.arange(len(self)))

    @cached_property
    def counts(self) -> Array:
        """Number of segments in each recording."""
        return np.bincount(self.owners, minlength=len(self))

    @cached_property
    def total(self) -> Array:
        """Number of samples in each recording."""
        return np.add.reduceat(self.lengths, self.firsts)

    @cached_property
    def longest(self) -> Array:
        """Length of each recording's longest segment."""
        return np.maximum.reduceat(self.lengths, self.firsts)

    @cached_property
    def typical(self) -> Array:
        """Length of the segment that an average sample lies in: ``sum T^2 / sum T``."""
        return np.add.reduceat(self.lengths**2.0, self.firsts) / np.maximum(self.total, 1)

    def segments_of(self, rows: Array) -> Array:
        """Return the positions of the segments of some recordings, in their order."""
        if len(self.lengths) == len(self):
            return np.asarray(rows)
        counts = self.counts[rows]
        offsets = np.repeat(self.firsts[rows] - (np.cumsum(counts) - counts), counts)
        return np.arange(counts.sum()) + offsets

    def take(self, rows: Array) -> "Shapes":
        """Return the shapes of some recordings, which may repeat."""
        kept, owners = self.segments_of(rows), np.repeat(np.arange(len(rows)), self.counts[rows])
        return Shapes(self.lengths[kept], owners, self.starts[kept], self.rates[rows])
