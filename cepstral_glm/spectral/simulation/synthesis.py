"""Gaussian series with a given log-spectrum."""

import numpy as np
from scipy import fft

from ..._typing import Array
from ...basis.cosines import Cosines
from ...inputs.recordings.blocks import Block, equal_runs
from ...inputs.recordings.segments import Shapes


def shaped_noise(log_spectra: Array, length: int, rng: np.random.Generator) -> Array:
    """Filter white noise by ``exp(g / 2)``, given at ``rfftfreq(length)``. The series wrap around.

    The noise is drawn in the Fourier domain, where it is white too.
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
    """Simulate a recording per row of ``cepstra``; outside the axis the spectrum stays level."""
    values, rates = (
        np.zeros((len(shapes.lengths), shapes.lengths.max())),
        shapes.rates[shapes.owners],
    )
    for rows, length in equal_runs(shapes.lengths, rates):
        rate, own = rates[rows.start], cepstra[shapes.owners[rows]]
        freq = (fft.rfftfreq(length) * rate * fs).clip(*axis.limits)
        pieces = np.array_split(freq, 1 + freq.size * cepstra.shape[1] // 2**20)
        curves = np.hstack([own @ axis.everywhere(part).T for part in pieces]) + np.log(rate)
        values[rows, :length] = shaped_noise(curves, length, rng)
    return Block(values[:, None], shapes)
