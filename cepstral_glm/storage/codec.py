"""JSON for labels, options and small arrays. Decoding builds plain values and runs nothing."""

import datetime
import math
import zoneinfo
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import scipy

MODULES = {module.__name__: module for module in (math, np, pd, scipy)}


def encode(value: Any, strict: bool = False) -> Any:
    """Return JSON data. Any other kind of object becomes its text, or if ``strict``, an error."""

    def each(values: Any) -> list[Any]:
        return [encode(item, strict) for item in values]

    if isinstance(value, np.number | np.bool_ | np.str_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, bytes):
        return {"bytes": value.decode("latin-1")}
    if isinstance(value, list | range):
        return each(value)
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, Mapping):
        return {"dict": [each(item) for item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufSUO":
        return {"array": [each(value.ravel().tolist()), value.dtype.kind, list(value.shape)]}
    if isinstance(value, pd.Period):
        return {"period": each([value.ordinal, value.freqstr])}
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        stamp = pd.Timestamp(value)
        return {"zoned": [stamp.isoformat(), _zone_name(value.tzinfo), stamp.unit]}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"timedelta": pd.Timedelta(value).isoformat()}
    if isinstance(value, pd.Interval):
        return {"interval": each([value.left, value.right, value.closed])}
    if isinstance(value, ModuleType) and value.__name__ in MODULES:
        return {"module": value.__name__}
    if strict:
        raise TypeError(f"Cannot store a {type(value).__name__}.")
    return str(value)


def decode(data: Any) -> Any:
    """Undo ``encode``."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    return _DECODERS[tag](decode(content))


def _zone_name(zone: datetime.tzinfo) -> str | None:
    """Return the name of a zone from zoneinfo, pytz or dateutil; a fixed offset has none."""
    path = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or path or None


def _zoned(content: list[Any]) -> pd.Timestamp:
    text, zone, unit = content
    stamp = pd.Timestamp(text).as_unit(unit)
    try:
        return stamp.tz_convert(zoneinfo.ZoneInfo(zone).key) if zone else stamp
    except (KeyError, ValueError):  # this machine lacks the zone, but the instant is right
        return stamp


def _array(content: list[Any]) -> Any:
    values, kind, shape = content
    dtype = {"b": bool, "i": np.int64, "u": np.uint64, "f": float}.get(kind, object)
    return np.fromiter(values, dtype, len(values)).reshape(shape)


_DECODERS: dict[str, Any] = {
    "tuple": tuple,
    "dict": dict,
    "array": _array,
    "timestamp": pd.Timestamp,
    "zoned": _zoned,
    "period": lambda content: pd.Period(ordinal=content[0], freq=content[1]),
    "bytes": lambda content: content.encode("latin-1"),
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "interval": lambda content: pd.Interval(*content),
    "module": MODULES.__getitem__,
}
