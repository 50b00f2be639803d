"""The caller's functions and constants that a formula refers to."""

import builtins
import contextlib
import inspect
import pickle
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import patsy

from ..._checks import check_integer
from ...preprocess import lowpass, mark_outliers, resample_beats, sway_length
from .polynomial import poly

PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
DEFAULT_NAMES = ChainMap[str, Any](
    PATSY_NAMES,
    {
        "np": np,
        "poly": poly,
        "sway_length": sway_length,
        "lowpass": lowpass,
        "mark_outliers": mark_outliers,
        "resample_beats": resample_beats,
    },
    vars(builtins),
)


def caller_names(eval_env: Any = 0) -> Mapping[str, Any]:
    """Return the names visible to the user's code, ``eval_env`` frames above the call to us."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    check_integer("eval_env", eval_env, -1)
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("cepstral_glm."):
        frame = frame.f_back
    for _ in range(eval_env):
        frame = frame and frame.f_back
    if frame is None or eval_env < 0:
        return {}
    layers = [dict(frame.f_locals), frame.f_globals]
    # A subclass that wraps from_formula is not where the formula was written.
    while frame.f_code.co_name == "from_formula" and frame.f_back:
        frame = frame.f_back
        layers += [dict(frame.f_locals), frame.f_globals]
    return ChainMap(*layers)


class Scope(dict[str, Any]):
    """A snapshot of names that survives pickling; one that cannot travel is looked up anew."""

    def __reduce__(self) -> tuple[Any, ...]:
        packed = {}
        for name, value in self.items():
            with contextlib.suppress(Exception):
                packed[name] = cloudpickle.dumps(value)
        return _unpack_scope, (packed,)


def _unpack_scope(packed: dict[str, bytes]) -> Scope:
    scope = Scope()
    for name, value in packed.items():
        with contextlib.suppress(ImportError, AttributeError):
            scope[name] = pickle.loads(value)
    return scope
