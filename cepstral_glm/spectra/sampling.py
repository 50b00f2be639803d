"""How finely and how often recordings sample their spectra, whatever their rates and segments."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..inputs.recordings.segments import Shapes

# A length that should be whole may miss that by rounding, after division by a ratio of rates.
LENGTH_ROUNDING = 1e-9


@dataclass(frozen=True)
class Windowing:
    """How a study's recordings are cut, in samples at the study's rate.

    Attributes
    ----------
    window : int
        The length of the Hann windows.
    piece : int or None
        The length of an unbroken recording whose windows are averaged before the logarithm is
        taken. It is None for surfaces, and where a saved fit does not say.
    independent : float
        The number of independent windows in such a piece. A recording with gaps or epochs is cut
        into pieces that have as many.
    """

    window: int
    piece: int | None
    independent: float


@dataclass(frozen=True)
class Sampling:
    """Lengths are in samples at the study's rate, and need not be whole.

    Attributes
    ----------
    periods : ndarray (N,)
        A recording has ordinates at the multiples of ``1 / period``: those of its longest segment.
    spans : ndarray (N,)
        It resolves detail of ``1 / span``, which is coarser if it also has shorter segments.
    repeats : ndarray (N,)
        Its ordinates together hold as much information as those of so many longest segments.
    """

    periods: Array
    spans: Array
    repeats: Array

    @classmethod
    def of(cls, shapes: Shapes) -> "Sampling":
        """Describe recordings by their segments."""
        longest = shapes.longest
        repeats = shapes.total / longest.clip(min=1)
        return cls(longest / shapes.rates, shapes.typical / shapes.rates, repeats)

    @classmethod
    def alike(cls, length: float, n: int) -> "Sampling":
        """Describe n recordings that all have the Fourier frequencies of one length."""
        lengths = np.full(n, float(length))
        return cls(lengths, lengths, np.ones(n))

    @property
    def shares(self) -> Array:
        """Each recording's information at a frequency, per ordinate of the longest period."""
        return self.repeats * self.periods / self.periods.max()
