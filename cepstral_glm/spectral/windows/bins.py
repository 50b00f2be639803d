"""The Fourier frequencies of a study's window."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...basis.cosines import fourier_frequencies, within
from ..projection.cells import Cells
from ..settings import Settings

# Ordinates are kept this far beyond the modelled range, where a line could lie that leaks into it.
# From further away a Hann taper lets through under 1e-6 of a line's power.
MARGIN = 8


@dataclass(frozen=True)
class Bins:
    """The multiples of ``1 / window`` from the ``first`` on, grouped into ``searched`` cells.

    They are searched for lines, so they include excluded bands and a margin. The rest are the
    cells that are ``modelled``, a mask. Zeros may give ``padding`` times as many ordinates.
    """

    first: int
    searched: Cells
    modelled: Array
    padding: int = 1

    @classmethod
    def of(cls, window: float, settings: Settings, curves: int, padding: int = 1) -> "Bins":
        """Lay out a table for so many ``curves`` of the whole study."""
        low, high = settings.band
        band = (
            max(low - MARGIN / window, 1 / window),
            min(high + MARGIN / window, 0.5 - 0.5 / window),
        )
        freq = fourier_frequencies(window * padding, band)
        inside = within(freq, (settings.band,)) & ~within(freq, settings.holes)
        step = settings.fs / window
        cells = Cells.grouped(freq * settings.fs, step, curves, np.diff(inside))
        return cls(round(freq[0] * window * padding), cells, inside[cells.starts], padding)

    @property
    def count(self) -> int:
        """Number of ordinates."""
        return len(self.searched.ordinates)

    @property
    def cells(self) -> Cells:
        """The cells that are modelled."""
        return self.searched.take(self.modelled)
