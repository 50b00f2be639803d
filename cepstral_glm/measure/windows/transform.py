"""The Fourier transforms of Hann windows, each less its own straight line."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array
from ...spectra.sampling import LENGTH_ROUNDING
from .placement import Windows

# Windows that are transformed together stay within a core's cache of about 1 MiB.
SAMPLES_AT_ONCE = 2**18
# From this many samples over all series, a window is worth a call of its own.
SAMPLES_PER_CALL = 4096
# The samples of each window that stand for all, when a series' level and scale are taken. Both
# are undone later, so the choice affects only rounding.
PROBE_POSITIONS = np.linspace(0, 1, 16)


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
    fitting : ndarray (2, L)
        Maps ``w x`` to c.
    line : ndarray (2, F)
        ``DFT(w B)``.
    response : ndarray (F,)
    unseen : int
        So many of the lowest frequencies have under one cycle in a padded window. They repeat the
        value of the next one.
    """

    step: float
    first: int
    taper: Array
    fitting: Array
    line: Array
    response: Array
    unseen: int

    @property
    def level_response(self) -> float:
        """The variance of a window's level, for white noise of unit variance."""
        return float(np.sum((self.fitting[0] * self.taper) ** 2))

    def __call__(self, windows: Array) -> Array:
        """Map ``windows`` (..., L), which are overwritten, to transforms (..., F).

        These are not yet divided by ``sqrt(response)``.
        """
        windows *= self.taper
        return self._of_tapered(windows)[0]

    def with_levels(self, values: Array, windows: Windows) -> tuple[Array, Array]:
        """Transform the windows of ``values`` (segments, series, time), as (windows, series, F).

        Also return the level (windows, series) of each one's straight line.
        """
        series, length = values.shape[1], len(self.taper)
        if series * length < SAMPLES_PER_CALL:
            tapered = cut(values, windows)
            tapered *= self.taper
            return self._of_tapered(tapered)
        # Tapering while cutting saves a pass over the windows.
        tapered = np.empty((len(windows), series, length), values.dtype)
        for window, segment, start in zip(tapered, windows.segments, windows.starts, strict=True):
            np.multiply(values[segment, :, start : start + length], self.taper, out=window)
        return self._of_tapered(tapered)

    def _of_tapered(self, tapered: Array) -> tuple[Array, Array]:
        """Return ``DFT(w x) - c' DFT(w B)`` (..., F) and ``c[0]`` (...) of ``w x`` (..., L)."""
        rows = tapered.reshape(-1, len(self.taper))  # one matrix product, not one for each window
        # np.dot lets other threads run even if its result is small, which the operator does not.
        # Two products with a vector take half as long as one with a matrix of two columns.
        coefs = np.column_stack([np.dot(rows, weights) for weights in self.fitting])
        # Viewing complex numbers as pairs of reals keeps the product c' DFT(w B) a real one.
        result = (coefs @ self.line.view(rows.dtype)).view(self.line.dtype)
        np.subtract(_dft(rows, self.step, self.first, len(self.response)), result, out=result)
        result[:, : self.unseen] = result[:, self.unseen, None]
        return result.reshape(*tapered.shape[:-1], -1), coefs[:, 0].reshape(tapered.shape[:-1])


@lru_cache(8)
def hann_transform(
    width: float, first: int, count: int, dtype: type = np.float64, padding: float = 1
) -> HannTransform:
    """Prepare for windows of ``width`` samples, and ``padding`` frequencies per Fourier step.

    The transform gives ``count`` frequencies from the ``first`` on. ``HannTransform`` has the
    formulas and the shapes.
    """
    times, step = np.arange(round(width)) / width, float(width * padding)
    taper = np.sin(np.pi * times) ** 2  # SciPy's periodic Hann taper, for any real width
    columns = np.array([np.ones(len(times)), times - 0.5])
    fitting = columns.T @ np.linalg.inv((columns * taper) @ columns.T)
    line = _dft(columns * taper, step, first, count)
    # The variance of DFT(w x) - c' line, from those of both terms and their covariance.
    weights = fitting.T * taper
    covariance = _dft(weights * taper, step, first, count)
    of_line = (line.conj() * (weights @ weights.T @ line - 2 * covariance)).sum(axis=0).real
    response = taper @ taper + of_line
    unseen = int(np.clip(np.ceil(padding - LENGTH_ROUNDING) - first, 0, count - 1))
    response[:unseen] = response[unseen]
    return HannTransform(
        step,
        first,
        taper.astype(dtype),
        np.ascontiguousarray(fitting.T, dtype),
        np.ascontiguousarray(line, np.result_type(dtype, np.complex64)),
        response,
        unseen,
    )


def _dft(values: Array, step: float, first: int, count: int) -> Array:
    """Map ``values`` (..., L) to ``sum_t x_t exp(-2 pi i t j / step)`` (..., count).

    j counts from ``first``. A ``step`` that is not whole needs the chirp z-transform.
    """
    if abs(step - round(step)) < LENGTH_ROUNDING:
        return fft.rfft(values, round(step))[..., first : first + count]
    from scipy.signal import zoom_fft

    result = zoom_fft(values, [first, first + count], count, fs=step)
    return np.ascontiguousarray(result, np.result_type(values, np.complex64))


def cut(values: Array, windows: Windows) -> Array:
    """Copy windows out of ``values`` (segments, series, time), as (windows, series, L)."""
    every = sliding_window_view(values, round(windows.width), axis=2)
    return every[windows.segments, :, windows.starts]


def centred(values: Array, windows: Windows, dtype: type = np.float64) -> tuple[Array, Array]:
    """Return ``(values - level) / scale`` (segments, series, time), and the ``scale`` (series,).

    Values near 0 and of size 1 lose no precision to their unit. The level is the mean of a few
    samples of each window, and the scale is their largest distance from it.
    """
    places = windows.starts[:, None] + (PROBE_POSITIONS * (round(windows.width) - 1)).astype(int)
    probes = values[windows.segments[:, None], :, places].reshape(places.size, -1).T.copy()
    level = probes.mean(axis=1)
    scale = np.abs(probes - level[:, None]).max(axis=1)
    for series in np.flatnonzero(scale == 0):  # mostly flat, or periodic
        scale[series] = np.nanmax(np.abs(values[:, series] - level[series])) or 1.0
    if dtype is np.float32 and (np.abs(level) < scale / 2).all():
        # So small an offset costs no precision, and goes with each window's line.
        result = values.astype(dtype)
        result *= (1 / scale[:, None]).astype(dtype)
        return result, scale
    result = np.subtract(values, level[:, None], out=np.empty(values.shape, dtype))
    result /= scale[:, None].astype(dtype)
    return result, scale
