"""Turn the user's columns into plain arrays that patsy reads as the user means them."""

import numbers
import re
from collections import defaultdict
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..dataframes import with_levels

Column: TypeAlias = Array | pd.Categorical

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?inf", re.IGNORECASE)
THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
MEASUREMENT = re.compile(r"[<>~]?[+-]?\d+([.,]\d+)?\s*[^\d\s]{0,6}")
# More distinct texts like "70 kg" than this are a measurement in need of cleaning, and fewer are
# levels, such as doses or the twelve months. Chosen by judgement.
MANY_LEVELS = 12
# What BIDS, R, spreadsheets and databases write for a missing value. "None" is often a true level.
MISSING_TEXTS = ("n/a", "na", "#n/a", "<na>", "nan", "null")
TIME_KINDS = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")


class LevelName(str):
    """Text that is known to name a level, although it may look like a number."""

    __slots__ = ()


def read_column(
    name: str, values: Any, labels: pd.Index, as_levels: bool = False, is_new: bool = False
) -> tuple[Column, Array]:
    """Return a private copy of a column as numbers, booleans or levels, and where it is missing.

    Entries that are missing hold a filler, so that integers and booleans keep their type.
    If the column ``is_new`` data for a fit, that fit has settled whether it holds numbers.
    """
    if np.ndim(values) == 2:
        matrix = np.array(values, dtype=float)
        _refuse_infinite(name, np.isinf(matrix).any(axis=1), labels)
        return matrix, np.isnan(matrix).any(axis=1)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        return _read_numbers(name, np.asarray(values), labels, as_levels)
    # Left to infer a type, pandas would refuse text with a lone surrogate.
    series = pd.Series(values, dtype=object if values.dtype == object else None)
    series = with_levels(series)
    is_factor = isinstance(series.dtype, pd.CategoricalDtype)
    if is_factor and (as_levels or series.cat.ordered or not _looks_measured(series)):
        levels = pd.Index(series.cat.categories.to_numpy(object), dtype=object)
        codes = series.cat.codes.to_numpy().copy()
        column = pd.Categorical.from_codes(codes, levels, series.cat.ordered)
        return column, np.asarray(column.isna())

    objects = series.to_numpy(object, copy=True)
    if named := [i for i, value in enumerate(objects) if isinstance(value, LevelName)]:
        objects[named], as_levels = [str(name) for name in objects[named]], True
    missing = is_blank(objects)
    present = objects[~missing]
    kind = pd.api.types.infer_dtype(present)
    if kind in TIME_KINDS:
        raise TypeError(
            f"The column {name!r} holds dates or durations. Convert it to a number first, "
            "such as the days since the study began."
        )
    if any(isinstance(value, complex) or np.ndim(value) for value in present):
        raise TypeError(f"The column {name!r} must hold one real number or label per subject.")
    if kind == "boolean":
        plain = present.astype(bool)
    elif kind == "integer":
        plain = _integers(present, as_levels)
    elif all(isinstance(value, numbers.Real | Decimal) for value in present):
        plain = present.astype(float)
    elif as_levels or (parsed := _parse_text(name, present)) is None:
        objects[missing] = None
        return objects, missing
    else:
        plain = parsed
        if not is_new and (is_factor or _looks_coded(present, parsed)):
            warn(
                f"The column {name!r} holds text such as {listing(dict.fromkeys(present), 3)}, "
                "which is read as numbers and gets a slope. If these are labels, wrap the column "
                "in C() in the formula; if they are numbers, convert it with pandas.to_numeric.",
                DataWarning,
            )
    filled = np.zeros(len(objects), plain.dtype)
    filled[~missing] = plain
    filled, not_a_number = _read_numbers(name, filled, labels, as_levels)
    return filled, missing | not_a_number


def is_blank(objects: Array) -> Array:
    """Mark entries that are missing, or text with nothing in it."""
    empty = [isinstance(value, str) and not value.strip() for value in objects]
    return pd.isna(objects) | np.array(empty, bool)


def _read_numbers(
    name: str, values: Array, labels: pd.Index, as_levels: bool
) -> tuple[Array, Array]:
    if values.dtype.kind not in "fb":
        return _integers(values, as_levels), np.zeros(len(values), bool)
    values = values.astype(float if values.dtype.kind == "f" else bool)
    _refuse_infinite(name, np.isinf(values), labels)
    return values, np.isnan(values)


def _integers(values: Array, as_levels: bool) -> Array:
    """Widen integers, lest I(age ** 2) overflow. Past int64 they are floats, or exact levels."""
    limits = np.iinfo(np.int64)
    if not len(values) or limits.min <= int(values.min()) <= int(values.max()) <= limits.max:
        return values.astype(np.int64)
    return values.astype(object if as_levels else float)


def _refuse_infinite(name: str, infinite: Array, labels: pd.Index) -> None:
    if infinite.any():
        raise ValueError(
            f"The column {name!r} is infinite (inf) for {listing(labels[infinite])}. "
            "Correct these values, or set them to NaN."
        )


def _looks_measured(values: Any) -> bool:
    """Whether there are many distinct texts such as "70" or "70 kg", which are no levels."""
    texts = [value.strip() for value in pd.unique(values) if isinstance(value, str)]
    measurements = [text for text in texts if MEASUREMENT.fullmatch(text)]
    return len(measurements) > max(MANY_LEVELS, len(texts) / 2)


def _looks_coded(values: Array, parsed: Array) -> bool:
    """Whether text that was ``parsed`` as numbers may be codes, such as "1", "2", "3" or "007"."""
    texts = {value.strip() for value in values if isinstance(value, str)}
    distinct = np.unique(parsed)
    if (distinct != np.round(distinct)).any():
        return False
    is_padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    counts_up = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    few_repeat = len(distinct) <= min(MANY_LEVELS, len(parsed) / 2)
    return bool(is_padded or counts_up or few_repeat)


def _parse_text(name: str, values: Array) -> Array | None:
    """Read text that is mostly numbers; return None if it is labels."""
    texts = [str(value).strip() for value in values]
    numeric = [text for text in texts if NUMBER.fullmatch(text)]
    # Distinct values count too: a column that is mostly "MISSING" is still a column of numbers.
    mostly = 2 * len(numeric) > len(texts) or 2 * len(set(numeric)) > len(set(texts))
    if not (mostly or _looks_measured(values)):
        return None
    unclear = [
        value
        for value, text in zip(values, texts, strict=True)
        if not NUMBER.fullmatch(text) or THOUSANDS_OR_DECIMAL.fullmatch(text)
    ]
    if unclear:
        raise ValueError(
            f"The column {name!r} is mostly numbers, but {listing(dict.fromkeys(unclear))} "
            "cannot be read as one without guessing. Correct these or set them to NaN (see "
            "na_values and decimal in pandas.read_csv), or wrap the column in C() for levels."
        )
    return np.array([float(text.replace(",", ".")) for text in texts])


def is_levels(column: Column) -> bool:
    """Whether a column holds labels, not numbers."""
    return isinstance(column, pd.Categorical) or column.dtype == object


def take_rows(name: str, column: Column, rows: Array) -> Column:
    """Keep some rows and forget the levels they lack; warn of levels that look like mistakes."""
    column = column[rows]
    # An ordered scale stays whole, since a formula may compare with a level that nobody has.
    if isinstance(column, pd.Categorical) and not column.ordered:
        column = column.remove_unused_categories()
    if is_levels(column):
        spellings = defaultdict(list)
        for level in dict.fromkeys(column):
            spellings["".join(str(level).split()).casefold()].append(level)
        alike = [listing(levels) for levels in spellings.values() if len(levels) > 1]
        if alike:
            warn(
                f"The column {name!r} has levels that differ only in case or spaces: "
                f"{'; '.join(alike)}. They are treated as different levels.",
                DataWarning,
            )
        if blanks := [level for text in MISSING_TEXTS for level in spellings.get(text, ())]:
            warn(
                f"The column {name!r} has the level {listing(blanks)}, which looks like a missing "
                "value but is treated as a level. If it is missing, replace it with None, or name "
                "it in null_values (polars) or na_values (pandas) when reading; if not, rename it.",
                DataWarning,
            )
    return column
