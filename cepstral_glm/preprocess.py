"""Steps before a fit: mark artefacts, filter, and make the sway series of Li and Dong (2025)."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_between, check_integer
from ._typing import Array
from .artefacts.autoregression import Autoregression
from .artefacts.detection import flat_runs, outliers, pieces

__all__ = ["lowpass", "mark_outliers", "sway_length"]


def mark_outliers(x: ArrayLike, *, keep: float | None = None) -> Array:
    """Return a copy with NaN for spikes, ectopic beats, pauses, sentinels and flat or clipped runs.

    A sample is an outlier if it lies five robust standard deviations from what its neighbours on
    both sides predict; further on the long side of skewed noise, and inside a burst. A run of one
    value is flat if it is far longer than the series' other runs, or if that value piles up.
    Units and offsets do not matter. Fit the result with ``gaps="allow"``.

    Parameters
    ----------
    x : array_like of shape (..., T)
        Each series is judged alone. NaN, masked and infinite samples come back as NaN.
    keep : float, optional
        A value that is signal, however long it lasts: ``keep=0`` for the rests in activity counts.
        It is never marked, and the other samples are judged without it.

    Returns
    -------
    ndarray of shape (..., T)

    Examples
    --------
    >>> beats = 800 + np.random.default_rng(0).normal(0, 20, 300)  # simulated intervals in ms
    >>> beats[100:102] = 550, 1050  # an ectopic beat
    >>> np.flatnonzero(np.isnan(mark_outliers(beats))).tolist()
    [100, 101]
    """
    if keep is not None:
        check_between("keep", keep, -np.inf, np.inf)
    marked = _real("x", x).copy()
    for index in np.ndindex(marked.shape[:-1]):
        for piece in pieces(marked[index]):
            kept = piece == keep if keep is not None else np.zeros(len(piece), bool)
            piece[kept] = np.nan
            piece[flat_runs(piece)] = np.nan
            piece[outliers(piece)] = np.nan
            piece[kept] = keep
    return marked


def sway_length(ap: ArrayLike, ml: ArrayLike) -> Array:
    """Return the distance that the centre of pressure moves between samples.

    Parameters
    ----------
    ap, ml : array_like of shape (..., T)
        Position from front to back, and from side to side. A step to or from a NaN or a masked
        sample is NaN.

    Returns
    -------
    ndarray of shape (..., T - 1)

    Examples
    --------
    >>> sway_length([0, 3, 3], [0, 4, 6])
    array([5., 2.])
    """
    forward, sideways = _real("ap", ap), _real("ml", ml)
    if forward.shape != sideways.shape:
        raise ValueError(
            f"ap and ml must have one shape; got {forward.shape} and {sideways.shape}."
        )
    return np.hypot(np.diff(forward), np.diff(sideways))


def lowpass(series: ArrayLike, cutoff: float = 10.0, *, fs: float, order: int = 4) -> Array:
    """Apply a Butterworth low-pass filter forwards and backwards, so that it shifts no phase.

    Parameters
    ----------
    series : array_like of shape (..., T)
        NaN and masked samples come back as NaN. For filtering, gaps are bridged by what the rest
        of the series predicts.
    cutoff : float
        In the units of ``fs``. The two passes together halve the amplitude there.
    fs : float
        Sampling rate.
    order : int
        Order of each pass.

    Returns
    -------
    ndarray of shape (..., T)

    Examples
    --------
    >>> lowpass(np.ones(100), 10, fs=25).round(6)[:3]
    array([1., 1., 1.])
    """
    from scipy import signal

    check_between("fs", fs, 0, np.inf)
    check_between("cutoff", cutoff, 0, fs / 2)
    check_integer("order", order, 1)
    sections, values = signal.butter(order, cutoff, fs=fs, output="sos"), _real("series", series)
    padding = 3 * (order + 1)  # SciPy's default; a short series gets what it has
    if not np.isnan(values).any():
        return signal.sosfiltfilt(sections, values, padlen=min(padding, values.shape[-1] - 1))
    filtered = np.full(values.shape, np.nan)
    for index in np.ndindex(values.shape[:-1]):
        if len(seen := np.flatnonzero(~np.isnan(values[index]))):
            inside = (*index, slice(seen[0], seen[-1] + 1))
            filtered[inside] = signal.sosfiltfilt(
                sections, _bridged(values[inside]), padlen=min(padding, seen[-1] - seen[0])
            )
    return np.where(np.isnan(values), np.nan, filtered)


def _bridged(series: Array) -> Array:
    """Fill the NaN in a series (T,) with what an autoregression of the rest predicts."""
    gaps = np.isnan(series)
    if not gaps.any():
        return series
    mean = series[~gaps].mean()
    centred = series - mean
    return mean + Autoregression.of(centred).interpolate(centred, gaps).filled


def _real(name: str, values: ArrayLike) -> Array:
    """Return samples (..., T) as floats, with NaN for masked ones."""
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; it must be real.")
    if isinstance(values, list | tuple) or np.ma.isMaskedArray(values):
        values = np.ma.asarray(values, dtype=float).filled(np.nan)
    array = np.asarray(values, dtype=float)
    if not array.ndim:
        raise ValueError(f"{name} must be a series, not a single number.")
    return array
