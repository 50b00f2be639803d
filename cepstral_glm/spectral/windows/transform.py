"""The Fourier transforms of Hann windows, each less its own straight line."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array
from .placement import Windows

# Windows that are transformed together stay within a core's cache of about 1 MiB.
SAMPLES_AT_ONCE = 2**18
# The Hann taper's mean(w^4) / mean(w^2)^2: so many neighbouring ordinates are worth one.
ORDINATES_PER_INDEPENDENT = 35 / 18


@dataclass(frozen=True)
class HannTransform:
    """Transforms at the frequencies ``(first, first + 1, ...) / step``, in cycles per sample.

    With the taper w, a window x has the line ``B c`` that least squares with the weights w gives,
    where B has the columns 1 and t. Its transform is ``DFT(w x) - c' DFT(w B)``, so that neither
    an offset nor a drift leaks. Dividing by ``sqrt(response)`` gives white noise of unit variance
    a mean power of 1 at every frequency, also at the lowest, of which the line takes a part.

    Attributes
    ----------
    taper : ndarray (L,)
    fitting : ndarray (L, 2)
        Maps ``w x`` to c.
    line : ndarray (2, F)
        ``DFT(w B)``.
    response : ndarray (F,)
    """

    step: float
    first: int
    taper: Array
    fitting: Array
    line: Array
    response: Array

    def __call__(self, windows: Array) -> Array:
        """Transform ``windows`` (..., L), which are overwritten, but leave in the ``response``."""
        windows *= self.taper
        result = _dft(windows, self.step, self.first, len(self.response))
        result -= ((windows @ self.fitting) @ self.line.view(windows.dtype)).view(result.dtype)
        return result


@lru_cache(8)
def hann_transform(
    width: float, first: int, count: int, dtype: type = np.float64, padding: int = 1
) -> HannTransform:
    """Prepare for windows of ``width`` samples, and ``padding`` frequencies per Fourier step."""
    times, step = np.arange(round(width)) / width, width * padding
    taper = np.sin(np.pi * times) ** 2  # SciPy's periodic Hann taper, for any real width
    columns = np.array([np.ones(len(times)), times - 0.5])
    fitting = columns.T @ np.linalg.inv((columns * taper) @ columns.T)
    line = _dft(columns * taper, step, first, count)
    # The variance of DFT(w x) - c' line, from those of both terms and their covariance.
    weights = fitting.T * taper
    covariance = _dft(weights * taper, step, first, count)
    of_line = (line.conj() * (weights @ weights.T @ line - 2 * covariance)).sum(axis=0).real
    return HannTransform(
        step,
        first,
        taper.astype(dtype),
        fitting.astype(dtype),
        np.ascontiguousarray(line, np.result_type(dtype, np.complex64)),
        taper @ taper + of_line,
    )


def _dft(values: Array, step: float, first: int, count: int) -> Array:
    """Transform the last axis at ``count`` multiples of ``1 / step``, from the ``first`` on."""
    if abs(step - round(step)) < 1e-9:
        return fft.rfft(values, round(step))[..., first : first + count]
    from scipy.signal import zoom_fft

    result = zoom_fft(values, [first, first + count], count, fs=step)
    return np.ascontiguousarray(result, np.result_type(values, np.complex64))


def cut(values: Array, windows: Windows) -> Array:
    """Copy windows out of ``values`` (segments, series, time), as (windows, series, L)."""
    every = sliding_window_view(values, round(windows.width), axis=2)
    return every[windows.segments, :, windows.starts]


def centred(values: Array, windows: Windows, dtype: type = np.float64) -> tuple[Array, Array]:
    """Bring ``values`` (segments, series, time) near 0 and 1, so that no unit costs precision.

    Also return each series' scale. A few samples of each window stand for all.
    """
    places = windows.starts[:, None] + np.linspace(0, round(windows.width) - 1, 16).astype(int)
    probes = values[windows.segments[:, None], :, places]
    level = probes.mean(axis=(0, 1))
    scale = np.abs(probes - level).max(axis=(0, 1))
    for series in np.flatnonzero(scale == 0):  # mostly flat, or periodic
        scale[series] = np.nanmax(np.abs(values[:, series] - level[series])) or 1.0
    result = np.subtract(values, level[:, None], out=np.empty(values.shape, dtype))
    result /= scale[:, None].astype(dtype)
    return result, scale
