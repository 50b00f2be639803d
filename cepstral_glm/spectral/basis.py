"""The cosine basis in which every curve over frequency is written."""

import numpy as np

from .._typing import Array

Band = tuple[float, float]
FULL_BAND: Band = (0.0, 0.5)


def angles(freq: Array, band: Band) -> Array:
    """Map the modelled band linearly onto [0, pi]."""
    return np.pi * (np.asarray(freq) - band[0]) / (band[1] - band[0])


def norms(k: int) -> Array:
    """Return the factors that make the first ``k`` cosines orthonormal."""
    return np.where(np.arange(k) == 0, 1.0, np.sqrt(2.0))


def cosine_basis(freq: Array, k: int, band: Band = FULL_BAND) -> Array:
    """Evaluate the basis, a row per frequency and a column per quefrency."""
    return np.cos(angles(freq, band)[..., None] * np.arange(k)) * norms(k)


def mean_basis(low: float, high: float, k: int, band: Band = FULL_BAND) -> Array:
    """Average each basis function exactly over the frequencies from ``low`` to ``high``."""
    width = (high - low) / (band[1] - band[0])
    return cosine_basis(np.array((low + high) / 2), k, band) * np.sinc(np.arange(k) * width / 2)


def ordinate_range(lengths: Array, band: Band) -> tuple[Array, Array]:
    """Return the index of each series' first Fourier frequency in the band, and their count."""
    slack = 1e-9  # an edge that is a Fourier frequency belongs to the band despite rounding
    first = np.maximum(np.ceil(band[0] * lengths - slack), 1).astype(int)
    last = np.minimum(np.floor(band[1] * lengths + slack), (lengths - 1) // 2).astype(int)
    return first, np.maximum(last - first + 1, 0)


def fourier_frequencies(length: int, band: Band) -> Array:
    """Return the frequencies of one series' ordinates in the band."""
    first, count = ordinate_range(np.array(length), band)
    return (first + np.arange(int(count))) / length
