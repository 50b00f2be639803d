"""Read time stamps of any type as numbers with a unit."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array

NO_UNITS = ("", "1")
SAMPLE_UNITS = ("sample", "samples", "frame", "frames")
# Spellings that pandas lacks. It would read "m" as minutes, though that may be metres or months.
SPELLINGS = {
    "d": "D",
    "w": "W",
    "secs": "s",
    "msec": "ms",
    "usec": "us",
    "mins": "min",
    "hrs": "h",
    "m": "?",
}


@dataclass(frozen=True)
class Stamps:
    """The ``values`` of the time called ``name``, each worth ``unit`` seconds.

    A counter has no unit. Dates are counted from the date ``zero``. Bare integers are
    ``loose``: they may be a thinned counter, so their unit yields to ``fs``.
    """

    name: Any
    values: Array
    unit: float | None = 1.0
    zero: Any = None
    loose: bool = False

    def take(self, rows: Array) -> "Stamps":
        """Return some of the stamps."""
        return replace(self, values=self.values[rows])

    def shown(self, value: float) -> str:
        """Write one of the values for a message: as a date, if it was one."""
        if not (isinstance(self.zero, datetime.datetime) or hasattr(self.zero, "calendar")):
            return f"{value:.10g}"
        return str(self.zero + datetime.timedelta(seconds=float(value)))

    @property
    def clock_advice(self) -> str:
        """A sentence to add to an error, if these may be local times; otherwise nothing."""
        if not isinstance(self.zero, datetime.datetime) or self.zero.tzinfo is not None:
            return ""
        return (
            " If the clocks changed then, give each series' times their time zone, as in "
            ".dt.tz_localize('Europe/Paris', ambiguous='infer')."
        )

    def since(self, other: "Stamps") -> Array:
        """Return the values as counted from the other's zero."""
        if self.zero is other.zero or not (_is_date(self.zero) and _is_date(other.zero)):
            return self.values
        return self.values + (self.zero - other.zero).total_seconds()


def read_stamps(name: Any, stamps: Any) -> Stamps:
    """Read numbers, which are seconds, or dates, periods or durations."""
    series = pd.Series(stamps)
    if series.dtype == object or isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(series.to_numpy(object)).infer_objects()
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    zero = None
    if series.dtype == object and len(known := series.dropna()) and all(map(_is_date, known)):
        zero = known.iloc[0]
        try:  # mixed time zones, and the calendars of cftime, still subtract
            series = pd.to_timedelta(series.map(lambda t: t - zero, na_action="ignore"))
        except TypeError:
            raise TypeError(
                f"The time {name!r} mixes dates with and without a time zone, or calendars. If "
                "those without are in UTC, convert it with pandas.to_datetime(..., utc=True)."
            ) from None
    elif series.dtype.kind == "M":
        zero = series.min()
        series = series - zero
    if series.dtype.kind == "m":
        series = series / pd.Timedelta(seconds=1)
    if series.dtype.kind not in "iuf":
        raise TypeError(
            f"The time {name!r} must hold numbers, datetimes or timedeltas, not {series.dtype}. "
            "Convert it with pandas.to_numeric or pandas.to_datetime(..., utc=True)."
        )
    return Stamps(name, series.to_numpy(float, na_value=np.nan), zero=zero)


def coordinate_stamps(array: xr.DataArray, name: Any) -> Stamps | None:
    """Read an xarray coordinate in its ``units``; None if there is none, or it is text."""
    if name not in array.coords:
        return None
    values, units = array[name].to_index(), str(array[name].attrs.get("units", "")).strip()
    if values.dtype.kind not in "iuf" or units in NO_UNITS:
        return _axis_stamps(name, values)
    stamps = read_stamps(name, values)
    unit, _, since = units.lower().partition(" since ")
    if unit in SAMPLE_UNITS:
        return replace(stamps, unit=None)
    unit = unit.strip().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    try:
        length = pd.Timedelta(1, SPELLINGS.get(unit, unit)) / pd.Timedelta(1, "s")
    except ValueError:
        raise ValueError(
            f"The time {name!r} has the units {units!r}, which are no known length of time. Set "
            "them to one such as 's', 'ms' or 'days', or to 'samples' and give fs."
        ) from None
    return replace(stamps, unit=length, zero=since or None)


def index_stamps(index: pd.Index, gaps: bool) -> Stamps | None:
    """Read the index along a pandas object's samples; None if it only labels them."""
    if isinstance(index, pd.RangeIndex | pd.MultiIndex):
        return None
    index = index.infer_objects()
    if is_row_numbers(index):
        counts = gaps and has_holes(index)
        return Stamps("index", index.to_numpy(float), None) if counts else None
    return _axis_stamps("index" if index.name is None else index.name, index)


def is_row_numbers(index: pd.Index) -> bool:
    """Whether an index may be what is left of a table's own, which tells no rate and no order."""
    return index.name is None and index.dtype.kind in "iu"


def has_holes(index: pd.Index) -> bool:
    """Whether rising row numbers skip some, as after ``dropna()``."""
    steps = np.diff(index.to_numpy(float))
    if not len(steps) or not 0 < steps.min() < steps.max():
        return False
    return steps.min() in (1, np.median(steps)) and not (steps % steps.min()).any()


def _axis_stamps(name: Any, index: pd.Index) -> Stamps | None:
    """Read an axis without units; None if it holds labels.

    Integers that somewhere step by one count samples. Other integers are taken as seconds.
    """
    if not len(index) or index.inferred_type in ("string", "bytes", "boolean", "interval"):
        return None
    if isinstance(index, pd.MultiIndex) or isinstance(index[0], str | tuple):
        return None
    stamps = read_stamps(name, index)
    if index.dtype.kind not in "iu":
        return stamps
    counter = (np.diff(np.sort(stamps.values)) == 1).any()
    return replace(stamps, unit=None if counter else 1.0, loose=True)


def _is_date(value: Any) -> bool:
    return isinstance(value, datetime.date) or hasattr(value, "calendar")
