"""Notice spectra that were given in place of series."""

import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import warn
from ..._typing import Array
from ...exceptions import DataWarning

FREQUENCY = re.compile(r"(freqs?|frequency|frequencies|[km]?hz)([\W_]+[km]?hz\W*)?", re.IGNORECASE)
IN_HERTZ = re.compile(r"\d[\s_]*[km]?hz$|^(freq|frequency|psd|hz)[\W_]*\d", re.IGNORECASE)
ADVICE = "For spectra that are already computed, use CepstralModel.from_spectra."

# The limits below were chosen by judgement.

# So many series are looked at, if they are no longer than the spectrum of a window of 2^14 samples.
# Both bound the cost.
LOOKED_AT, MOST_BINS = 12, 2**13 + 1
# A series is cut into so many stretches, whose medians must fall in all steps but one, which
# leaves room for a peak.
STRETCHES = 6
# The least fall from the first stretch to the last. A 1/f spectrum falls about tenfold, while
# heart rates, strides and other positive series stay within a factor of two.
LEAST_FALL = 4
# A grid of frequencies starts a few steps above zero, as 1, 1.5, ... does. Times start at zero, at
# one step, or far from both.
FIRST_STEPS = (1.5, 20.5)


def refuse_frequency_name(name: Any, what: str) -> None:
    """Refuse an axis of time that is named as one of frequency."""
    if isinstance(name, str) and FREQUENCY.fullmatch(name.strip()):
        raise _refusal(f"{what} runs over {name!r}")


def refuse_frequency_dimension(array: xr.DataArray, time: Any, what: str) -> None:
    """Refuse an array that runs over frequency, unless it has ``time`` too."""
    if time is None and "time" in array.dims:
        return
    for name in array.dims if time is None else [time]:
        if name in (*array.dims, *array.coords) and array[name].size > 1:
            refuse_frequency_name(name, what)
            if FREQUENCY.fullmatch(units := str(array[name].attrs.get("units", ""))):
                raise _refusal(f"{what} runs over {name!r} in {units}")


def refuse_frequency_index(index: pd.Index, what: str) -> None:
    """Refuse samples that are labelled by frequencies, as by '1.5 Hz'."""
    refuse_frequency_name(index.name, what)
    if len(index) and all(isinstance(name, str) and IN_HERTZ.search(name) for name in index):
        raise _refusal(f"{what} has the labels {index[0]!r} to {index[-1]!r}")


def refuse_spectrum_object(value: Any, what: str) -> None:
    """Refuse MNE's spectra, none of which can exist unless their module was imported."""
    module = sys.modules.get("mne.time_frequency.spectrum")
    if module is not None and isinstance(value, module.Spectrum | module.EpochsSpectrum):
        raise TypeError(f"{what} is an MNE {type(value).__name__}, not a recording. {ADVICE}")
    if isinstance(value, xr.Dataset) and any(FREQUENCY.fullmatch(str(d)) for d in value.dims):
        raise TypeError(f"{what} is a Dataset over frequency, not a recording. {ADVICE}")


def _refusal(finding: str) -> ValueError:
    return ValueError(
        f"{finding}, so it holds spectra, but series over time are needed here. {ADVICE} If that "
        "axis is time, name it so."
    )


def warn_if_like_spectra(series: Sequence[Array], axis: Array | None = None) -> None:
    """Warn if the first few ``series`` look like spectra. They may share a numeric ``axis``."""
    rows = []
    for values in series:
        if STRETCHES <= len(values) <= MOST_BINS:
            rows.append(values[np.isfinite(values)])
    rows = [values for values in rows if len(values) >= STRETCHES]
    if len(rows) < 2:
        return
    positive = all(values.min() >= 0 for values in rows)
    on_grid = axis is not None and _starts_like_a_grid(axis)
    if not (positive or on_grid):
        return
    stretches = [values[: len(values) // STRETCHES * STRETCHES] for values in rows]
    courses = np.array([np.median(values.reshape(STRETCHES, -1), axis=1) for values in stretches])
    falls = (np.diff(courses) < 0).sum(axis=1) >= STRETCHES - 2
    falls &= courses[:, 0] > courses[:, -1]
    if not on_grid:
        falls &= (courses[:, 0] > LEAST_FALL * courses[:, -1]) & (courses[:, -1] > 0)
    if falls.mean() >= 0.75 or (positive and on_grid):
        shape = "are never negative" if positive else "fall from start to end"
        if axis is not None and on_grid:
            shape += f", and are labelled {axis[0]:g}, {axis[1]:g}, ... {axis[-1]:g}"
        else:
            shape += ", and fall steeply from start to end"
        warn(
            f"The series look like spectra: they {shape}. They are taken as samples over time, "
            f"and a spectrum of a spectrum means nothing. {ADVICE}",
            DataWarning,
        )


def _starts_like_a_grid(axis: Array) -> bool:
    step = axis[1] - axis[0]
    return bool(step > 0 and FIRST_STEPS[0] < axis[0] / step < FIRST_STEPS[1])
