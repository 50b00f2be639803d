"""Where each design column's simultaneous band leaves out zero."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._checks import check_between, listing, warn
from ..._typing import Array
from ...basis.axes import Basis
from ...exceptions import DataWarning, SelectionWarning
from ..analysis import Analysis
from . import structure
from .curves import ESTIMATE, LOWER, UPPER, VARIABLES
from .labels import part_levels, product_index

RAISES, LOWERS = "raises", "lowers"
FROM_OLS = (
    "This method ({}) has no valid test of its own, so the ranges and the effects in them are "
    "those of OLS, for the terms that it kept."
)
NO_BAND = (
    "There is no confidence band for {}, as the effect rests on too few recordings or people. The "
    "table has no row for it, which does not mean that there is no effect."
)


class CurveRows(NamedTuple):
    """The ``rows`` of the table for one design column and ``part``, if it ``has_band`` at all."""

    term: str
    part: tuple[Any, ...]
    has_band: bool
    rows: list[dict[str, Any]]


def table(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Return a row for each range, and warn of what the table cannot show."""
    curves = find(analysis, alpha)
    labels = product_index([analysis.columns[_slopes(analysis)], *part_levels(analysis.basis)])
    rows = [row for curve in curves for row in curve.rows]
    types = _column_types(analysis.basis)
    ranges = pd.DataFrame(
        {name: np.array([row[name] for row in rows], dtype) for name, dtype in types.items()},
        labels.repeat([len(curve.rows) for curve in curves]),
    )
    ranges.attrs["alpha"] = alpha
    if not analysis.fit.unbiased:
        ranges.attrs["note"] = FROM_OLS.format(analysis.fit.title)
        warn(ranges.attrs["note"], SelectionWarning)
    pairs = zip(labels, curves, strict=True)
    if without_band := [label for label, curve in pairs if not curve.has_band]:
        ranges.attrs["without_band"] = without_band
        warn(NO_BAND.format(listing(without_band)), DataWarning)
    return ranges


def find(analysis: Analysis, alpha: float) -> list[CurveRows]:
    """Find the ranges of each design column and part, on the default grid of ``effects``."""
    check_between("alpha", alpha, 0, 1)
    basis, evidence, columns = analysis.basis, analysis.inference.evidence, _slopes(analysis)
    points, question = basis.points(), analysis.question
    names, each = question.columns, alpha / question.family_size
    bands = evidence.intervals(question.rows[columns], evidence.basis.at(points), each, True)

    grids = {axis.dim: points[axis.dim] for axis in basis.part.axes}
    bands = bands.reshape(len(VARIABLES), len(columns) * basis.parts, *map(len, grids.values()))
    labels = itertools.product(columns, *(axis.labels for axis in basis.labelled))
    curves = []
    for (column, *part), band in zip(labels, bands.swapaxes(0, 1), strict=True):
        rows = _patches(band, grids, RAISES) + _patches(band, grids, LOWERS)
        rows.sort(key=lambda row: row["low"])
        curves.append(CurveRows(names[column], tuple(part), not np.isnan(band[LOWER]).all(), rows))
    return curves


def _slopes(analysis: Analysis) -> Array:
    """Return the design columns that the fit uses, without the intercept, which is no effect."""
    columns = structure.shown_columns(analysis)
    return columns[columns != analysis.question.intercept]


def _column_types(basis: Basis) -> dict[str, type]:
    """Return the table's columns in order, which an empty table has too."""
    types: dict[str, type] = {"low": float, "high": float, "direction": str}
    types |= dict.fromkeys([*VARIABLES, basis.main.dim], float)
    if others := [axis.dim for axis in basis.part.others]:
        types |= dict.fromkeys(["start", "stop", *others, "share"], float)
    return types


def _patches(band: Array, grids: dict[str, Array], direction: str) -> list[dict[str, Any]]:
    """Describe each connected set of points at which a ``band`` lies to one side of zero.

    ``band`` holds ``VARIABLES`` over the ``grids``, as (4, F) or (4, times, F). Over frequency
    alone a patch is a range. Over time too it need not fill the rectangle between its ends, and
    ``share`` says in how much of that the band lies to this side.
    """
    beyond_zero = band[LOWER] > 0 if direction == RAISES else band[UPPER] < 0
    if not beyond_zero.any():
        return []
    numbered, _ = ndimage.label(beyond_zero)
    rows = []
    for number, box in enumerate(ndimage.find_objects(numbered), start=1):
        inside, values = numbered[box] == number, band[(slice(None), *box)]
        sizes = np.where(inside, np.abs(values[ESTIMATE]), -np.inf)
        largest = np.unravel_index(sizes.argmax(), sizes.shape)
        spans = [grid[side] for grid, side in zip(grids.values(), box, strict=True)]
        row = {"low": spans[-1][0], "high": spans[-1][-1], "direction": direction}
        row |= dict(zip(VARIABLES, [variable[largest] for variable in values], strict=True))
        row |= {dim: span[i] for dim, span, i in zip(grids, spans, largest, strict=True)}
        if len(spans) > 1:
            row |= {"start": spans[0][0], "stop": spans[0][-1], "share": beyond_zero[box].mean()}
        rows.append(row)
    return rows
