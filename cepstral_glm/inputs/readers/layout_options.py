"""The arguments that said how a model's data were laid out, which new data are read with."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..design.scope import Scope

OF_RECORDINGS = ("fs", "dims", "gaps", "by", "time", "epoch", "channel")
OF_SPECTRA = ("freq", "averages", "dims", "by", "channel")
# These may have a value for each subject, which says nothing of anybody else.
BY_SUBJECT = ("fs", "averages")


@dataclass(frozen=True)
class LayoutOptions:
    """The ``options`` that were given, and the ``scope`` of the left side of any formula."""

    options: Mapping[str, Any]
    scope: Scope

    @classmethod
    def of(cls, options: Mapping[str, Any], scope: Scope) -> "LayoutOptions":
        """Keep plain copies of the options that would hold for other subjects too."""
        kept = {}
        for name, value in options.items():
            if isinstance(value, np.ndarray | pd.Series | pd.Index | xr.DataArray):
                value = value.values.copy() if hasattr(value, "values") else value.copy()
            elif isinstance(value, list):
                value = list(value)
            is_shared = name not in BY_SUBJECT or isinstance(value, str | numbers.Real)
            if value is not None and is_shared:
                kept[name] = value
        return cls(kept, scope)
