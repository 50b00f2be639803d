"""Notice a left side that subtracts the waveform of one visit from that of another."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..design.formula import Side, columns_in, parsed
from .layouts import column_of

WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
VISIT = re.compile(
    r"(pre|post)(test|op|treatment)?|before|after|baseline|follow(up)?|visit|session|ses|"
    r"week|month|day|night|year|retest"
)
# Names of sensors: the 10-20 system, numbered channels, sides and axes.
SENSOR = re.compile(
    r"(Fp|FP|AF|F[CT]?|CP?|TP?|PO?|O|A|M|E)(\d+|[zZ])(?![a-z])|"
    r"(?i:(ch|chan|channel|lead|eeg|meg|emg|eog)_?\d+|\b(left|right|ref|ap|ml|x|y|z)\b)"
)
# So many recordings, and so many samples of each, are looked at. Both bound the cost.
LOOKED_AT, SAMPLES = 12, 5000
# The steps of unrelated white series correlate with a median size of 0.8 / sqrt(samples). The
# limit, in units of 1 / sqrt(samples), was chosen by judgement.
UNRELATED = 2


def warn_of_subtracted_visits(left: Side, right: Side, data: Any, long: bool) -> None:
    """Warn if two series are subtracted or divided, and seem not to be simultaneous."""
    if len(left.columns) < 2:
        return
    for node in ast.walk(parsed(left)):
        sides = [columns_in(operand, left) for operand in _operands(node)]
        series = [[name for name in names if _holds_series(data, name, long)] for names in sides]
        if [len(names) for names in series] != [1, 1] or series[0] == series[1]:
            continue
        (first,), (second,) = series
        if _names_a_visit(first) or _names_a_visit(second):
            why = "Their names suggest two visits."
        elif not _names_a_sensor(first, second) and _are_unrelated(data, first, second, long):
            why = "Their waveforms are unrelated, as those of two visits are."
        else:
            continue
        terms = "visit" if right.text == "1" else f"({right.text}) * visit"
        warn(
            f"The left side {left.text!r} combines the waveforms of {first!r} and {second!r} "
            f"sample by sample, and does not compare their spectra. {why} The power of a "
            "difference of visits is the sum of their powers, not the change. For the change, give "
            "each visit a row, with the columns series, visit and id, and read the terms with "
            f"visit in 'series ~ {terms} + (1 | id)'. In a randomised trial, it is better to fit "
            "the later visit with the earlier one's band powers, from features(), as covariates.",
            DataWarning,
        )
        return


def _operands(node: ast.AST) -> list[ast.expr]:
    match node:
        case ast.BinOp(op=ast.Sub() | ast.Div()):
            return [node.left, node.right]
        case ast.Call(func=ast.Attribute(attr="subtract" | "divide")):
            return node.args
    return []


def _holds_series(data: Any, name: str, long: bool) -> bool:
    if isinstance(data, xr.Dataset):
        return bool(data[name].ndim > 1)
    first = column_of(data, name).iloc[:LOOKED_AT]
    return bool(first.nunique() > 1) if long else not all(map(pd.api.types.is_scalar, first))


def _names_a_visit(name: str) -> bool:
    return any(VISIT.fullmatch(word.lower()) for word in WORDS.findall(name))


def _names_a_sensor(*names: str) -> bool:
    """Whether either does, but not the same one, as ``C3_a`` and ``C3_b`` do."""
    found = [SENSOR.search(name.replace("_", " ")) or SENSOR.search(name) for name in names]
    return len({match and match[0] for match in found}) == len(names)


def _are_unrelated(data: Any, first: str, second: str, long: bool) -> bool:
    """Whether the steps of two columns are uncorrelated; False if they cannot be read cheaply."""
    sizes = []
    for a, b in zip(_samples(data, first, long), _samples(data, second, long), strict=False):
        if len(a) != len(b):
            continue
        steps = np.diff([a, b])
        steps = steps[:, np.isfinite(steps).all(axis=0)]
        if (scale := np.linalg.norm(steps, axis=1).prod()) > 0:
            sizes.append(abs(steps[0] @ steps[1]) / scale * np.sqrt(steps.shape[1]))
    return bool(sizes) and bool(np.median(sizes) < UNRELATED)


def _samples(data: Any, name: str, long: bool) -> list[Array]:
    """Return the beginnings of the first few series, if they are numbers in memory."""
    if isinstance(data, xr.Dataset):
        array = data[name]
        array = array.transpose(..., "time") if "time" in array.dims else array
        cells = [] if array.chunks else list(array[:LOOKED_AT, ..., :SAMPLES].values)
    else:
        column = column_of(data, name)
        cells = [column] if long else list(column.iloc[:LOOKED_AT])
    arrays = [np.asarray(cell) for cell in cells if isinstance(cell, np.ndarray | pd.Series)]
    return [a.flat[:SAMPLES].astype(float) for a in arrays if a.dtype.kind in "iuf"]
