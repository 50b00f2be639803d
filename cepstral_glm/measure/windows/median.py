"""The median of windows' periodograms, scaled so that it can stand in for their mean.

A periodogram of noise is an exponential variable. The median of n of them, over its expectation,
is very nearly the mean of ``1 + (n - 1) log(2)^2``: for three, the log has the mean -0.277 and the
variance 0.659, against -0.276 and 0.661. So a median needs no theory of its own further on.
"""

import numpy as np
from scipy import special

from ..._typing import Array
from .placement import Windows

# The variance of a mean of many exponentials, over that of their scaled median.
EFFICIENCY = np.log(2) ** 2


def scaled_medians(power: Array, windows: Windows, pieces: list[slice]) -> Array:
    """Map ``power`` (windows, ...) to its medians (pieces, ...), without their bias for noise.

    The median of an odd number n of uniform values has the distribution Beta(a, a), with
    ``a = (n + 1) / 2``, so that of exponentials has the mean ``digamma(2 a) - digamma(a)``. An even
    number has the mean of one less. This is SciPy's correction, but it allows for the overlap.
    """
    size = pieces[0].stop - pieces[0].start
    count = np.maximum(_independent(windows, pieces) * (1 if size % 2 else 1 - 1 / size), 1)
    expected = special.digamma(count + 1) - special.digamma((count + 1) / 2)
    medians = []
    for piece, scale in zip(pieces, expected, strict=True):
        # Sorting is quicker than np.median, since it uses vector instructions.
        ordered = np.sort(np.moveaxis(power[piece], 0, -1))
        medians.append((ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / (2 * scale))
    return np.array(medians, float)


def effective_windows(windows: Windows, pieces: list[slice]) -> Array:
    """Return the number (pieces,) of independent windows whose mean is as precise as the median."""
    size = pieces[0].stop - pieces[0].start
    count = _independent(windows, pieces) * (1 if size % 2 else 1 + 1 / size)
    return 1 + (count - 1) * EFFICIENCY


def _independent(windows: Windows, pieces: list[slice]) -> Array:
    """Count the independent windows (pieces,) of a median, in which all have the same weight."""
    unweighted = Windows(windows.segments, windows.starts, windows.onsets, windows.width)
    return unweighted.independent_by_piece(pieces, _correlation_of_signs)


def _correlation_of_signs(correlation: Array) -> Array:
    """Return how two periodograms correlate in being above their median, from their own.

    For two exponentials with the correlation c, the series in Laguerre's polynomials begins
    ``0.480 c + 0.205 c^2``. This has ``0.480 c + 0.211 c^2``, and reaches 1 for equal windows.
    """
    return EFFICIENCY * correlation + (1 - EFFICIENCY) * (2 / np.pi * np.arcsin(correlation)) ** 2
