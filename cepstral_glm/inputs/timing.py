"""Check time stamps for even spacing, and find the sampling rate from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import plain
from .._typing import Array

# Stamps may stray from an even grid by their rounding, plus this share of a step.
JITTER = 0.02
RATE_TOLERANCE = 1e-3
SECONDS = {
    name: length
    for names, length in [
        (("us", "microsecond", "microseconds"), 1e-6),
        (("ms", "msec", "millisecond", "milliseconds"), 1e-3),
        (("s", "sec", "second", "seconds"), 1.0),
        (("min", "minute", "minutes"), 60.0),
        (("h", "hour", "hours"), 3600.0),
    ]
    for name in names
}


def as_seconds(name: str, stamps: Any) -> Array:
    """Return numbers as they are, and datetimes or durations in seconds."""
    series = pd.Series(stamps)
    if series.dtype == object or isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(series.to_numpy(object)).infer_objects()
    if series.dtype.kind == "M":
        series = series - series.min()
    if series.dtype.kind == "m":
        return (series / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)
    if series.dtype.kind not in "iuf":
        raise TypeError(
            f"The time {name!r} must hold numbers, datetimes or timedeltas, not {series.dtype}. "
            "Convert it with pandas.to_numeric or pandas.to_datetime."
        )
    return series.to_numpy(float, na_value=np.nan)


def sampling_rate(
    name: str, stamps: Sequence[Array], labels: Sequence[Any], fs: float | None
) -> float | None:
    """Return the rate that all sorted stamps share, which must agree with ``fs`` if given."""
    timed = [(plain(label), t) for label, t in zip(labels, stamps, strict=True) if len(t) > 1]
    if not timed:
        return fs
    rates, errors = np.array([_rate(name, label, times) for label, times in timed]).T
    typical = np.argsort(rates)[len(rates) // 2]
    rate, error = (rates[typical], errors[typical]) if fs is None else (fs, 0.0)
    off = np.flatnonzero(np.abs(rates / rate - 1) > RATE_TOLERANCE + errors + error)
    if len(off):
        other = f"{timed[typical][0]!r} at {rate:.6g}" if fs is None else f"fs={fs:g}"
        raise ValueError(
            f"By {name!r}, {timed[off[0]][0]!r} is sampled at {rates[off[0]]:.6g} per unit of "
            f"time, but {other}. All series need one rate, and numeric stamps are taken as "
            "seconds: divide milliseconds by 1000, and a sample counter by the rate."
        )
    if fs is not None:
        return fs
    # Rounded stamps leave the rate a little uncertain; take the roundest that fits them.
    best = errors.argmin()
    roundings = (float(f"{rates[best]:.{digits}g}") for digits in range(1, 18))
    return next(value for value in roundings if abs(value / rates[best] - 1) <= errors[best])


def _rate(name: str, label: Any, times: Array) -> tuple[float, float]:
    """Return one series' rate and a bound on its relative error."""
    if not np.isfinite(times).all():
        raise ValueError(f"The time {name!r} is missing or infinite in rows of {label!r}.")
    gaps = np.diff(times)
    if (gaps == 0).any():
        raise ValueError(
            f"{label!r} has the time {times[1:][gaps == 0][0]:g} more than once in {name!r}. "
            "If it holds several recordings, add the column that tells them apart to by=."
        )
    index = np.arange(len(times)) - (len(times) - 1) / 2
    step = index @ (times - times[0]) / (index @ index)
    stray = np.ptp(times - step * index)
    allowed = 2 * JITTER * step
    if stray > allowed:
        allowed += 1.5 * _resolution(times, step)
    if stray > allowed or np.abs(gaps / step - 1).max() > 0.7:
        worst = np.abs(gaps - step).argmax()
        raise ValueError(
            f"The times of {label!r} in {name!r} are uneven: a step of {gaps[worst]:.6g} after "
            f"{times[worst]:.10g}, where {np.median(gaps):.6g} is usual. Resample the series, or "
            "leave out time= to take the rows in their order, as for beat or stride intervals."
        )
    return 1 / step, max(stray / (times[-1] - times[0]), 1e-12)


def _resolution(times: Array, step: float) -> float:
    """Return the unit to which stamps were rounded, if it is below their step."""
    if (times.astype(np.float32) == times).all() and (times % 1).any():
        return float(np.spacing(np.float32(np.abs(times).max())))
    offsets = times - times[0]
    for unit in 10.0 ** (np.ceil(np.log10(step) - 1e-2) - np.arange(1, 4)):
        if np.abs(offsets / unit - np.round(offsets / unit)).max() < 1e-2:
            return unit
    return 0.0
