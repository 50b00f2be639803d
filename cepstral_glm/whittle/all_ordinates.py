"""The periodograms of all series, as ``CepstralModel`` shows them to users."""

from functools import partial

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..basis.cosines import fourier_frequencies, ordinate_range
from ..measure.per_channel import ByChannel
from ..spectra.sampling import Sampling
from ..spectra.settings import Settings
from .periodogram import ordinates_of


def all_ordinates(source: ByChannel, settings: Settings, runner: Runner) -> tuple[Array, Array]:
    """Return the frequencies and the ordinates (N, channels, L), padded with NaN.

    ``source`` serves each usable channel as a row of its own, which ``gathered`` undoes. The
    Fourier frequencies are those of each recording's duration, in the units of ``fs``.

    The frequencies are (L,) if all recordings share them, and otherwise (N, L). The ordinates
    are computed again, since keeping them would take as much memory as the series.
    """
    source.require_unchanged()
    lengths, band = Sampling.of(source.source.shapes).periods, settings.band
    _, counts = ordinate_range(lengths, band)
    freq = np.full((len(lengths), counts.max()), np.nan)
    power = np.full((source.usable.sum(), counts.max()), np.nan)
    for rows, block in source.map(partial(ordinates_of, settings=settings), runner, "Periodograms"):
        values = block.power * np.exp(block.log_scale)[:, None]
        power[rows, : values.shape[1]] = np.where(block.valid, values, np.nan)
    for length in np.unique(lengths):
        grid = fourier_frequencies(length, band) * settings.fs
        freq[lengths == length, : len(grid)] = grid
    if np.ptp(lengths) == 0:
        freq = freq[0]
    return freq, source.gathered(power)
