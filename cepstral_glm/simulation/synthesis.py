"""Gaussian series with a given log-spectrum."""

import numpy as np
from scipy import fft

from .._typing import Array
from ..basis.cosines import Cosines
from ..inputs.recordings.blocks import Block, equal_runs
from ..inputs.recordings.segments import Shapes

# The cosines are evaluated at about so many entries at a time, which bounds the memory.
ENTRIES_AT_ONCE = 2**20


def shaped_noise(log_spectra: Array, length: int, rng: np.random.Generator) -> Array:
    """Return series (..., length) with the ``log_spectra`` (..., length // 2 + 1).

    These are given at ``rfftfreq(length)``. White noise is drawn in the Fourier domain, where it is
    white too, and multiplied by ``exp(log_spectra / 2)``. So the series wrap around.
    """
    noise = rng.standard_normal((*log_spectra.shape, 2)).view(complex)[..., 0]
    noise[..., 0] *= np.sqrt(2)  # these two frequencies have no imaginary part
    if length % 2 == 0:
        noise[..., -1] *= np.sqrt(2)
    noise *= np.exp(log_spectra / 2) * np.sqrt(length / 2)
    return fft.irfft(noise, length)


def simulate_block(
    cepstra: Array, shapes: Shapes, axis: Cosines, fs: float, rng: np.random.Generator
) -> Block:
    """Simulate a recording of one channel, with these ``shapes``, per row of ``cepstra`` (N, K).

    Outside the axis the spectrum stays level. A recording at ``rate`` times the study's sampling
    rate has ``rate`` times the density per cycle per sample.
    """
    values = np.zeros((len(shapes.lengths), shapes.lengths.max()))
    rates = shapes.rates[shapes.owners]
    for rows, length in equal_runs(shapes.lengths, rates):
        rate, coefs = rates[rows.start], cepstra[shapes.owners[rows]]
        freq = (fft.rfftfreq(length) * rate * fs).clip(*axis.limits)
        pieces = np.array_split(freq, 1 + freq.size * cepstra.shape[1] // ENTRIES_AT_ONCE)
        curves = np.hstack([coefs @ axis.everywhere(piece).T for piece in pieces]) + np.log(rate)
        values[rows, :length] = shaped_noise(curves, length, rng)
    return Block(values[:, None], shapes)
