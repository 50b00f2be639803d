"""The periodograms of all series, as ``CepstralModel`` shows them to users."""

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..basis.cosines import fourier_frequencies, ordinate_range
from .per_channel import ByChannel
from .periodogram.sampling import Sampling
from .settings import Settings


def all_ordinates(source: ByChannel, settings: Settings, runner: Runner) -> tuple[Array, Array]:
    """Return the frequencies, (L,) if all series share them, and the ordinates (N, C, L).

    They are computed again, since keeping them would take as much memory as the series.
    """
    source.require_unchanged()
    lengths, band = Sampling.of(source.source.shapes).periods, settings.band
    width = ordinate_range(lengths, band)[1].max()
    freq, power = (np.full((n, width), np.nan) for n in (len(lengths), source.usable.sum()))
    for rows, block in source.map(settings.ordinates, runner, "Periodograms"):
        values = block.power * np.exp(block.log_scale)[:, None]
        power[rows, : values.shape[1]] = np.where(block.valid, values, np.nan)
    for length in np.unique(lengths):
        own = fourier_frequencies(length, band) * settings.fs
        freq[lengths == length, : len(own)] = own
    return freq if np.ptp(lengths) else freq[0], source.gathered(power)
