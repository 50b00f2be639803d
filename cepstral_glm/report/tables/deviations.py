"""Label what is usual for a new person, and how far new recordings lie from it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import check_between, check_flag, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ...summaries.norms.calibration import Calibration, too_small
from ...summaries.norms.deviations import Deviations
from ...summaries.norms.norm import Grid
from ..analysis import Analysis
from ..slices import Slice
from .curves import VARIABLES, require_room, with_curve_pvalue_marked
from .labels import over_points, point_coords


def deviations(
    analysis: Analysis, found: Deviations, labels: pd.Index, alpha: float, scale: str
) -> xr.Dataset:
    """Return the Dataset of ``CepstralResults.deviations``."""
    basis = analysis.stage1.basis
    points, shown = basis.points(), basis.quantity.scale(scale, effect=False)

    def curve(values: Array, units: str = shown.units) -> tuple[object, ...]:
        return over_points(values.reshape(len(labels), -1), ["subject"], points, units=units)

    reach = found.pointwise[:, None, None, None] * found.sd
    variables = {
        "z": curve(found.z, "SD"),
        "pvalue": ("subject", found.pvalue),
        "max_z": ("subject", found.largest),
        "critical_z": ("subject", found.simultaneous),
        "spectrum": curve(shown(found.spectrum)),
        "expected": curve(shown(found.expected)),
        "lower": curve(shown(found.expected - reach)),
        "upper": curve(shown(found.expected + reach)),
    }
    if found.group_pvalue is not None:
        variables["group_pvalue"] = ("subject", found.group_pvalue)
    coords = {"subject": labels.rename("subject"), **point_coords(basis, points)}
    return with_curve_pvalue_marked(xr.Dataset(variables, coords, {"alpha": alpha, "scale": scale}))


def prediction(
    analysis: Analysis,
    calibration: Calibration,
    rows: Array,
    labels: pd.Index,
    freq: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    time: Any,
) -> xr.Dataset:
    """Return the range of a new person's curve at design ``rows`` (m, Q)."""
    check_between("alpha", alpha, 0, 1)
    check_flag("simultaneous", simultaneous)
    basis, norm = Slice(time)(analysis.stage1.basis), calibration.norm
    grid = Grid(basis, basis.points(**{basis.main.dim: freq, "time": time}))
    require_room(basis, grid.points, len(rows) + len(norm.cohort.x))
    fitted = rows @ analysis.fit.coefs
    shown = basis.quantity.scale(scale, effect=False)
    ranking = calibration.ranking(np.ones(basis.parts, bool))
    limit = ranking.limit(alpha) if simultaneous else calibration.pointwise_limit(alpha)
    if np.isnan(limit):
        warn(too_small(ranking.people, alpha, not simultaneous), DataWarning)
    estimate = grid.curves(fitted.reshape(len(rows), basis.parts, -1))
    sd = norm.sd(rows, grid)
    values = np.array([estimate, sd, estimate - limit * sd, estimate + limit * sd])
    parts = zip(VARIABLES, shown.intervals(values.reshape(4, len(rows), -1)), strict=True)
    band = "simultaneous" if simultaneous else "pointwise"
    return xr.Dataset(
        {
            name: over_points(part, ["subject"], grid.points, units=shown.units)
            for name, part in parts
        },
        {"subject": labels.rename("subject"), **point_coords(basis, grid.points)},
        {"alpha": alpha, "band": band, "scale": scale, "interval": "prediction"},
    )
