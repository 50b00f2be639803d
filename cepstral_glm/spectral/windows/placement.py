"""Where a recording's windows lie, and how many independent ones they are worth."""

import math
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .stretches import Stretches

# Squared Hann tapers a third of their length apart add up to a constant, so every sample of a
# stretch's interior counts equally.
HOPS_PER_WINDOW = 3
# Resampling or filtering after cutting leaves a transient at the ends, which a Hann taper damps
# too little for a filter's stop band. So windows keep this share away from both ends of a stretch.
# For the resamplers of benchmarks/processing.py, the largest false effect is 8 standard errors
# with none, 1.3 with 1%, and 0.9 with 2.5%.
END_SHARE = 0.02


@dataclass(frozen=True)
class Windows:
    """Windows of ``width`` samples, in the order of time.

    Each has its segment (``segments``), its first sample there (``starts``), and that sample's
    time on the recording's clock (``onsets``). The width need not be whole if rates differ.
    """

    segments: Array
    starts: Array
    onsets: Array
    width: float

    @classmethod
    def on(
        cls,
        stretches: Stretches,
        window: int,
        hops: int = HOPS_PER_WINDOW,
        end_share: float = END_SHARE,
    ) -> "Windows":
        """Lay windows evenly over each stretch, at most ``window / hops`` apart.

        The ``window`` is in samples at the study's rate.
        """
        width = window * stretches.rate
        lengths = stretches.stops - stretches.starts
        margin = np.clip((lengths - round(width)) // 2, 0, (end_share * lengths).astype(int))
        room = lengths - 2 * margin - round(width)
        counts = np.where(room >= 0, np.ceil(room * hops / width - 1e-9).astype(int) + 1, 0)
        run = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
        starts = (stretches.starts + margin)[run] + place * room[run] // np.maximum(
            counts[run] - 1, 1
        )
        segments = stretches.segments[run]
        onsets = stretches.onsets[segments] + starts
        order = np.argsort(onsets, kind="stable")
        return cls(segments[order], starts[order], onsets[order], width)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice) -> "Windows":
        return Windows(self.segments[rows], self.starts[rows], self.onsets[rows], self.width)

    def correlations(self) -> list[Array]:
        """Return each window's correlation with the one that is 1, 2, ... places later."""
        bands = []
        for lag in range(1, len(self)):
            distances = (self.onsets[lag:] - self.onsets[:-lag]) / self.width
            if distances.min() >= 1:
                break
            bands.append(taper_correlation(distances))
        return bands

    def independent(self) -> float:
        """Return ``m = n^2 / sum_ij r_ij^2`` (Welch 1967).

        The mean of the n periodograms has the variance of a mean of m independent ones.
        """
        shared = sum(band @ band for band in self.correlations())
        return len(self) ** 2 / (len(self) + 2 * shared)

    def pieces(self, independent: float) -> list[slice]:
        """Cover the windows evenly with runs that are each worth so many ``independent`` ones."""
        size = int(np.clip(round(len(self) * independent / self.independent()), 1, len(self)))
        firsts = np.linspace(0, len(self) - size, math.ceil(len(self) / size)).round().astype(int)
        return [slice(first, first + size) for first in firsts.tolist()]


def taper_correlation(distance: Array) -> Array:
    """Return the Hann taper's autocorrelation at a ``distance``, as a share of its length."""
    d = np.minimum(distance, 1)
    return (1 - d) * (2 + np.cos(2 * np.pi * d)) / 3 + np.sin(2 * np.pi * d) / (2 * np.pi)
