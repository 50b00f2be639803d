"""What was measured in each recording, with its labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import check_flag, listing
from ..._typing import Array
from ...summaries.observed import observed_values
from ...summaries.regions import of_channels
from ...summaries.shapes.peaks import PARAMETERS
from ...summaries.total_power import log_band_power
from ..analysis import Analysis
from ..requests import named_spans
from . import aperiodic as line_tables
from . import peaks as peak_tables
from .labels import part_levels, point_coords, product_index
from .recording_effects import warn_if_too_slow

LINE_DEFAULTS = {"freq_range": None, "exclude": (), "knee": False}


def spectra(analysis: Analysis) -> xr.DataArray:
    """Label the observed values, over ``(subject, ..., freq)``."""
    basis = analysis.stage1.basis
    observed = observed_values(analysis.study, analysis.stage1, "spectra")
    by_part = of_channels(
        analysis.stage1, lambda stage1: observed_values(analysis.study, stage1, "spectra").values
    )
    points = {axis.dim: axis.points() for axis in basis.labelled} | {
        basis.main.dim: observed.cells.freq
    }
    values = by_part.astype(float).reshape(-1, *map(len, points.values()))
    coords = {"subject": analysis.study.index, **point_coords(basis, points)}
    attrs = {"units": basis.quantity.scales["log"].units}
    return xr.DataArray(values, coords, ("subject", *points), "spectra", attrs)


def features(analysis: Analysis, bands: Any, peaks: Any, aperiodic: Any) -> pd.DataFrame:
    """Return a row per recording and part, and a column per value."""
    study, stage1 = analysis.study, analysis.stage1
    names: list[str] = []
    blocks: list[Array] = []  # each is (N, parts, columns)
    if bands is not None:
        stage1.basis.quantity.require_power("Total power")
        spans = named_spans("bands", bands, stage1.basis.main)
        warn_if_too_slow(stage1.basis.main, spans)
        names += spans
        blocks.append(log_band_power(study, stage1, spans))
    if peaks is not None:
        peak_names, values, _ = peak_tables.per_recording(analysis, peaks)
        names += [f"{peak}_{parameter}" for peak in peak_names for parameter in PARAMETERS]
        blocks.append(values.reshape(*values.shape[:2], -1))
    if aperiodic is not None and aperiodic is not False:
        options = line_options(aperiodic)
        line_names, values = line_tables.per_recording(analysis, **options)
        names += line_names
        blocks.append(values)
    if not blocks:
        raise ValueError(
            "Say what to measure, as in features(bands={'alpha': (8, 13)}), "
            "features(peaks={'alpha': (7, 13)}) or features(aperiodic=True)."
        )
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"Two columns would be named {listing(repeated)}; rename the band.")
    index = product_index([study.index, *part_levels(stage1.basis)])
    table = pd.DataFrame(np.dstack(blocks).reshape(len(index), -1), index, pd.Index(names))
    notes = []
    if not analysis.fit.data.present.all():
        notes.append("The row of a channel that a recording lacks is NaN.")
    if peaks is not None:
        notes.append("A peak's frequency is NaN where no peak is detectable.")
    if notes and table.isna().to_numpy().any():
        table.attrs["note"] = " ".join(notes)
    return table


def line_options(aperiodic: Any) -> dict[str, Any]:
    """Read True, or a dict of the options of ``aperiodic()``, and fill in the defaults."""
    given = {} if aperiodic is True else aperiodic
    if not isinstance(given, Mapping):
        raise TypeError(
            "aperiodic must be True, or a dict such as {'freq_range': (2, 40), 'exclude': "
            f"[(7, 14)]}}; got {aperiodic!r}."
        )
    if unknown := [name for name in given if name not in LINE_DEFAULTS]:
        raise ValueError(f"aperiodic takes {listing(LINE_DEFAULTS)}, not {listing(unknown)}.")
    options = LINE_DEFAULTS | dict(given)
    check_flag("knee", options["knee"])
    return options
