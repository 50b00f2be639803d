"""Keep the model's sampling rate in step with a left side that calls ``resample_beats``."""

import ast
import inspect

import numpy as np

from ..._typing import Array
from ...preprocess import resample_beats
from .formula import Side
from .scope import DEFAULT_NAMES

# Functions that return a series at the rate at which they get it.
KEEP_RATE = {"log", "log2", "log10", "sqrt", "diff", "lowpass", "mark_outliers"}


def default_rate(left: Side) -> float | None:
    """Return the rate to which the left side resamples, or None if it does not resample."""
    rate = _rate(left)
    if rate is None and _split_calls(left)[0]:
        raise ValueError(f"The sampling rate of {left.text} is unclear. Give the model its fs.")
    return rate


def require_rate(left: Side, rates: Array) -> None:
    """Refuse the model's ``rates`` (N,) if the left side resamples to another."""
    rate = _rate(left)
    if rate is not None and len(others := rates[~np.isclose(rates, rate)]):
        raise ValueError(
            f"{left.text} is sampled at {rate:g} Hz, but the model has fs={others[0]:g}. Leave "
            "out the model's fs, or pass the same to resample_beats."
        )


def _rate(left: Side) -> float | None:
    """Return the one ``fs`` of ``resample_beats``, unless something else may change the rate."""
    calls, may_change = _split_calls(left)
    rates = set()
    for call in calls:
        given = [*call.args[1:2], *(k.value for k in call.keywords if k.arg in ("fs", None))]
        if not given:
            rates.add(inspect.signature(resample_beats).parameters["fs"].default)
        elif isinstance(given[0], ast.Constant):
            rates.add(given[0].value)
        else:
            value = left.scope.get(ast.unparse(given[0]))
            rates.add(value if np.isscalar(value) else None)
    rate = rates.pop() if len(rates) == 1 and not may_change else None
    return float(rate) if isinstance(rate, int | float | np.number) else None


def _split_calls(left: Side) -> tuple[list[ast.Call], bool]:
    """Return the calls of ``resample_beats``, and whether a step after them may change the rate."""
    calls, may_change = [], False
    pending: list[ast.AST] = [ast.parse(left.text, mode="eval")]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func).rpartition(".")[2]
            if left.scope.get(name, DEFAULT_NAMES.get(name)) is resample_beats:
                calls.append(node)
                continue
            may_change |= name not in KEEP_RATE
        may_change |= isinstance(node, ast.Slice) and node.step is not None
        pending.extend(ast.iter_child_nodes(node))
    return calls, may_change
