"""Steps before a fit: mark artefacts, filter, resample heartbeats, and make a sway series."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._checks import check_between, check_choice, check_integer
from ._typing import Array
from .artefacts.autoregression import Autoregression
from .artefacts.beats import abnormal_intervals
from .artefacts.detection import MIN_SAMPLES, flat_runs, outliers, pieces
from .artefacts.medians import running_median

__all__ = ["lowpass", "mark_outliers", "resample_beats", "sway_length"]

# The median interval of a human heart, in seconds: from 300 down to 20 beats a minute.
HUMAN_INTERVALS = 0.2, 3.0
PER_SECOND = {"s": 1, "ms": 1000}
# An interval of over a day is a code or a time stamp, and its gap could fill the memory.
LONGEST_INTERVAL = 86_400
# An unknown beat lasts the median of this many. They span several LF waves, which then cancel.
LEVEL_BEATS = 51
# At three beats a breath, a spline of degree 5 keeps 97% of the breathing's power. A cubic one
# keeps 87%, and straight lines 47%.
SPLINE_DEGREE = 5


def mark_outliers(x: ArrayLike, *, keep: float | None = None) -> Array:
    """Return a copy of a series in which outliers and flat or clipped runs are NaN.

    It finds spikes, ectopic beats, pauses and codes for missing values, such as -999. A sample is
    an outlier if it lies five robust standard deviations from what its neighbours on both sides
    predict. The limit is wider in the long tail of skewed noise, and inside a burst. A run of one
    value counts as flat if it is far longer than the other runs in the series, or if that value is
    unusually common, as it is where a signal clips. The units and the offset of the series do not
    matter. Fit the result with ``gaps="allow"``.

    Parameters
    ----------
    x : array_like of shape (..., T)
        Each series is judged alone. NaN, masked and infinite samples come back as NaN.
    keep : float, optional
        A value that is a true measurement however long it lasts, such as ``keep=0`` for the rests
        in activity counts. It is never marked, and the other samples are judged without it.

    Returns
    -------
    ndarray of shape (..., T)

    See Also
    --------
    resample_beats : Clean and resample beat-to-beat intervals.
    cepstral_glm.CepstralModel.quality : The quality of each recording.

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


def resample_beats(
    intervals: ArrayLike, fs: float = 4, *, unit: str | None = None, max_gap: float = 10
) -> Array:
    """Turn beat-to-beat intervals into an evenly sampled series, in milliseconds.

    Ectopic, missed and extra beats are replaced by what the beats around them predict, and all
    other beats keep their times. Dropouts and long runs of abnormal beats become NaN, so fit the
    result with ``gaps="allow"``. If you call this function in a formula, the model takes its ``fs``
    from it.

    Parameters
    ----------
    intervals : array_like of shape (B,)
        One recording's intervals, uncleaned and in order. One that is NaN, masked, infinite, zero
        or negative is taken as one beat of unknown length, and lasts as long as its neighbours.
    fs : float
        Sampling rate of the result, in Hz. Keep it above the number of beats per second.
    unit : {"s", "ms"}, optional
        The unit of ``intervals``. By default it is the one that gives a human heart rate.
    max_gap : float
        The longest run of abnormal beats that is replaced, in seconds. Longer runs become NaN, so
        with 0 every abnormal beat does.

    Returns
    -------
    ndarray of shape (T,)
        In milliseconds, whatever the unit of ``intervals``, so that power is in ms². Each interval
        lies at the beat that ends it, and the series begins where the first interval ends.

    See Also
    --------
    mark_outliers : Set outliers and flat runs to NaN.

    Notes
    -----
    The rules assume sinus rhythm: leave out recordings with atrial fibrillation or pacing.

    Examples
    --------
    >>> beats = np.random.default_rng(0).normal(0.8, 0.01, 300)  # simulated intervals in seconds
    >>> beats[100:102] = 0.55, 1.05  # an ectopic beat
    >>> beats[200] = 30  # a dropout
    >>> series = resample_beats(beats)
    >>> bool(np.nanmin(series) > 750), round(np.isnan(series).sum() / 4)
    (True, 30)
    """
    from scipy.interpolate import make_interp_spline

    check_between("fs", fs, 0, np.inf)
    if max_gap not in (0, np.inf):
        check_between("max_gap", max_gap, 0, np.inf)
    seconds = _in_seconds(_real("intervals", intervals), unit)
    abnormal = abnormal_intervals(seconds)
    sinus = np.flatnonzero(~abnormal)
    level = np.full(len(seconds), np.nanmedian(seconds))
    if len(sinus):
        level = np.interp(range(len(seconds)), sinus, running_median(seconds[sinus], LEVEL_BEATS))
    # Interval i runs from beats[i] to beats[i + 1]. The margins below absorb rounding.
    beats = np.r_[0, np.cumsum(np.where(np.isnan(seconds), level, seconds))]
    times = beats[1] + np.arange(int((beats[-1] - beats[1]) * fs + 1e-6) + 1) / fs
    if len(sinus) < MIN_SAMPLES:
        return np.full(len(times), np.nan)

    # Each run of abnormal intervals gives way to as many sinus beats as would have fitted into it.
    firsts = np.flatnonzero(~(abnormal & np.r_[False, abnormal[:-1]]))
    edges = beats[np.r_[firsts, len(seconds)]]
    spans, is_run = np.diff(edges), abnormal[firsts]
    counts = np.where(is_run, np.maximum(np.rint(spans / level[firsts]), 1), 1).astype(int)
    knots = np.interp(np.arange(counts.sum()) + 1, np.r_[0, np.cumsum(counts)], edges)
    values = _redrawn(np.repeat(np.where(is_run, np.nan, seconds[firsts]), counts))
    values = values.clip(seconds[sinus].min(), seconds[sinus].max())
    # Mirrored ends keep the spline from swinging there.
    spline = make_interp_spline(
        np.pad(knots, SPLINE_DEGREE, "reflect", reflect_type="odd"),
        np.pad(values, SPLINE_DEGREE, "reflect"),
        SPLINE_DEGREE,
    )
    is_gap = (is_run & (spans > max_gap))[np.searchsorted(edges[1:-1], times - 1e-9)]
    return np.where(is_gap, np.nan, PER_SECOND["ms"] * spline(times))


def _in_seconds(intervals: Array, unit: str | None) -> Array:
    """Return ``intervals`` (B,) in seconds, with NaN for unknown ones, or refuse them."""
    if intervals.ndim != 1:
        raise ValueError(
            f"intervals must be one recording's series; got the shape {intervals.shape}."
        )
    is_known = np.isfinite(intervals) & (intervals > 0)
    known = intervals[is_known]
    if len(known) < MIN_SAMPLES:
        raise ValueError(f"At least {MIN_SAMPLES} positive intervals are needed; got {len(known)}.")
    # Times rise at every beat, but for a clock that starts again. Intervals rise at about half.
    if np.mean(np.diff(known) > 0) > 0.95:
        raise ValueError(
            "The intervals keep rising, so they look like the times of beats. Pass their "
            "differences, as np.diff(times) gives them."
        )
    if unit is None:
        typical, (least, most) = np.median(known), HUMAN_INTERVALS
        unit = next((u for u, n in PER_SECOND.items() if least <= typical / n <= most), None)
        if unit is None:
            raise ValueError(
                f"The median interval is {typical:g}, which suits a human heart neither in seconds "
                "nor in milliseconds. Convert heart rates or counts of samples to intervals. For "
                "another species, pass unit='s' or unit='ms'."
            )
    check_choice("unit", unit, PER_SECOND)
    if known.max() / PER_SECOND[unit] > LONGEST_INTERVAL:
        raise ValueError(
            f"An interval of {known.max():g} {unit} is longer than a day. If it is a code for a "
            "missing value, set it to NaN."
        )
    # Rounding to nanoseconds makes both units give the same numbers, and so the same marks.
    return np.where(is_known, intervals / PER_SECOND[unit], np.nan).round(9)


def sway_length(ap: ArrayLike, ml: ArrayLike) -> Array:
    """Return the distance that the centre of pressure moves between samples (Li and Dong 2025).

    Parameters
    ----------
    ap, ml : array_like of shape (..., T)
        Position from front to back, and from side to side. A step to or from a NaN or a masked
        sample is NaN.

    Returns
    -------
    ndarray of shape (..., T - 1)

    See Also
    --------
    lowpass : A low-pass filter that shifts no phase.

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
        NaN and masked samples come back as NaN. While the filter runs, gaps are filled with what
        the rest of the series predicts.
    cutoff : float
        The cutoff frequency, in the units of ``fs``. The two passes together halve the amplitude
        there.
    fs : float
        Sampling rate.
    order : int
        Order of each pass.

    Returns
    -------
    ndarray of shape (..., T)

    See Also
    --------
    sway_length : The distance that the centre of pressure moves between samples.
    mark_outliers : Set outliers and flat runs to NaN.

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


def _redrawn(series: Array) -> Array:
    """Fill the NaN in a series (T,) with a draw from an autoregression, given the rest.

    A prediction is smoother than the series, and so would lose power. The draw adds to it the error
    that the same prediction makes in a simulated series.
    """
    from scipy import signal

    gaps = np.isnan(series)
    if not gaps.any():
        return series
    mean = series[~gaps].mean()
    model = Autoregression.of(series - mean)
    # The noise is as large as it is nearby, since a heart is calm in some hours and not in others.
    sizes = pd.Series(model.innovations**2).rolling(LEVEL_BEATS, center=True, min_periods=1).mean()
    spread = np.sqrt(sizes.bfill().ffill().to_numpy())
    # Where the gaps lie seeds the draw, so it can be repeated, and differs between recordings.
    noise = np.random.default_rng(np.flatnonzero(gaps)[:64]).normal(size=len(series))
    simulated = signal.lfilter([1], model.a, spread * noise)
    drawn = simulated + model.interpolate(series - mean - simulated, gaps).filled
    return np.where(gaps, mean + drawn, series)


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
