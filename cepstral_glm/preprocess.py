"""Steps that turn centre-of-pressure recordings into the series of Li and Dong (2025)."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_between, check_integer
from ._typing import Array

__all__ = ["lowpass", "sway_length"]


def sway_length(ap: ArrayLike, ml: ArrayLike) -> Array:
    """Return the distance that the centre of pressure moves between samples.

    Parameters
    ----------
    ap, ml : array_like of shape (..., T)
        Position from front to back, and from side to side.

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
    return signal.sosfiltfilt(
        signal.butter(order, cutoff, fs=fs, output="sos"), _real("series", series)
    )


def _real(name: str, values: ArrayLike) -> Array:
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; it must be real.")
    array = np.asarray(values, dtype=float)
    if not array.ndim:
        raise ValueError(f"{name} must be a series, not a single number.")
    return array
