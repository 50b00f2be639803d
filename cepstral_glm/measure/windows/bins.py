"""The Fourier frequencies of a study's window."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...basis.cosines import fourier_frequencies, within
from ...spectra.cells import Cells
from ...spectra.settings import Settings

# Ordinates are kept this far beyond the modelled range, where a line could lie that leaks into it.
# From further away a Hann taper lets through under 1e-6 of a line's power: 1 / (pi d^3)^2 at d.
MARGIN_ORDINATES = 8


@dataclass(frozen=True)
class Bins:
    """The frequencies at which a study's windows are transformed.

    Attributes
    ----------
    first : int
        The lowest frequency, in multiples of ``1 / (window * padding)``.
    searched : Cells
        All frequencies, grouped into cells. They are searched for lines, so they include excluded
        bands and a margin around the modelled range.
    modelled : ndarray of bool (cells,)
        The cells that are in the modelled range and not excluded.
    padding : int
        Padding the windows with zeros gives this many times as many ordinates.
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
            max(low - MARGIN_ORDINATES / window, 1 / window),
            min(high + MARGIN_ORDINATES / window, 0.5 - 0.5 / window),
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
    def modelled_cells(self) -> Cells:
        """The cells that are modelled."""
        return self.searched.take(self.modelled)
