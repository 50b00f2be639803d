"""What was observed, moved to common covariates so that it can be compared with a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.design.covariates import Column, is_levels
from ..inputs.design.matrix import Design
from ..inputs.design.newdata import new_rows

# The share of the points in each local quadratic: the default of R's loess().
SMOOTHER_SPAN = 0.75
# A fit is drawn through this many of a covariate's values by rank, and as many by size.
GRID_POINTS = 60
# A limit on memory, which shapes no result: the formula is evaluated on about so many rows at once.
ROWS_AT_ONCE = 100_000


def nearest_recordings(design: Design, rows: Array) -> Array:
    """Mark (M, N) the recordings that belong to each of the design ``rows`` (M, Q).

    They have the row's levels of the factors that tell the rows apart, or of all factors if there
    is one row. Among rows with the same levels, a recording goes to the nearest, in standard
    deviations of the columns that differ. An incomplete row gets none.
    """
    x = design.matrix
    complete = ~np.isnan(rows).any(axis=1)
    distance = np.zeros((len(rows), len(x)))
    distance[~complete] = np.inf
    for columns in design.term_columns.values():
        values, wanted = x[:, columns], rows[complete][:, columns]
        spread = values.std(axis=0)
        differs = not np.allclose(wanted, wanted[:1], rtol=1e-9, atol=0)
        if not spread.all() or (len(wanted) > 1 and not differs):
            continue
        squares = np.array([(((values - row) / spread) ** 2).sum(axis=1) for row in wanted])
        squares = squares.reshape(len(wanted), len(x))
        # A factor, or a number with two values, has a column for each value but one.
        if len(np.unique(values, axis=0)) <= len(columns) + 1:
            same = np.isclose(squares, 0)
            squares[same.any(axis=1, keepdims=True) & ~same] = np.inf
        distance[complete] += squares
    return np.isfinite(distance) & np.isclose(distance, distance.min(axis=0))


def mean_of_present(values: Array) -> Array:
    """Average (N, ...) over the recordings that are not NaN; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)


def all_covariates(design: Design) -> Mapping[str, Column]:
    """Return the data's columns that a formula uses; without one, the design's own."""
    design = design.uncut or design
    if design.covariates is not None:
        return design.covariates
    return {design.columns[i]: design.matrix[:, i] for i in design.slopes}


def covariate_values(design: Design, name: str) -> Column:
    """Return a covariate (N,) of the recordings that a design has."""
    return all_covariates(design)[name][_places(design, [name])]


def is_factor(design: Design, name: str, values: Column) -> bool:
    """Whether a covariate has levels, or just two values, between which it has no shape."""
    in_c = design.side is not None and name in design.side.as_levels
    return in_c or is_levels(values) or len(np.unique(values)) <= 2


def value_grid(values: Array) -> Array:
    """Pick among the values that occur, since a formula may be undefined at any other."""
    distinct = np.unique(values)
    by_rank = np.linspace(0, len(distinct) - 1, GRID_POINTS).round().astype(int)
    by_size = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], GRID_POINTS)[:-1])
    return distinct[np.union1d(by_rank, by_size)]


def average_rows(design: Design, name: str, values: Array, caller: Mapping[str, Any]) -> Array:
    """Return the mean design row (V, Q) if every recording had each of ``values`` (V,) as ``name``.

    The fit at these rows is the predictive margin: interactions are averaged over the recordings.
    """
    rows = np.tile(design.matrix.mean(axis=0), (len(values), 1))
    if design.side is None:
        rows[:, design.columns.index(name)] = values
        return rows
    # Only columns that mention the covariate can change, and only with the covariates that they
    # mention. A chance match of names costs time, and nothing else.
    covariates = all_covariates(design)
    changing = [i for i, column in enumerate(design.columns) if name in column]
    changing = changing or list(range(len(design.columns)))
    mentioned = " ".join(design.columns[i] for i in changing)
    partners = [other for other in covariates if other != name and other in mentioned]
    places = _places(design, partners)
    profiles = _profiles(design, partners)[places]
    _, first, counts = np.unique(profiles, return_index=True, return_counts=True)
    step = max(ROWS_AT_ONCE // len(first), 1)
    for start in range(0, len(values), step):
        block = values[start : start + step]
        repeated = np.tile(places[first], len(block))
        new = {other: np.asarray(column[repeated]) for other, column in covariates.items()}
        built, _ = new_rows(design, new | {name: np.repeat(block, len(first))}, caller)
        means = np.average(built.reshape(len(block), len(first), -1), axis=1, weights=counts)
        rows[start : start + step, changing] = means[:, changing]
    return rows


def _profiles(design: Design, names: list[str]) -> Array:
    """Return a code for the combination of some covariates, for everyone in the uncut design."""
    covariates, count = all_covariates(design), len((design.uncut or design).matrix)
    codes = [np.zeros(count, int)]
    for name in names:
        codes += [
            pd.factorize(each)[0]
            for each in np.reshape(np.asarray(covariates[name]), (count, -1)).T
        ]
    return np.unique(codes, axis=1, return_inverse=True)[1].ravel()


def _places(design: Design, names: list[str]) -> Array:
    """Return for each recording a row (N,) of the uncut design that shares some covariates."""
    everyone = (design.uncut or design).matrix
    if len(everyone) == len(design.matrix):
        return np.arange(len(everyone))
    # A cut design does not say whom it kept, so they are found by their design rows.
    profiles = _profiles(design, names)
    found: dict[bytes, int] = {}
    for place, row in enumerate(everyone):
        if profiles[found.setdefault(row.tobytes(), place)] != profiles[place]:
            raise ValueError(
                "Some recordings lack the selected channel or pair, and the other recordings' "
                f"values of {' and '.join(map(repr, names))} cannot be recovered from the design's "
                "columns. Plot a selection that all recordings are in, such as a list of this "
                "channel and a complete one."
            )
    return np.array([found[row.tobytes()] for row in design.matrix])


def local_quadratic(x: Array, y: Array, at: Array) -> Array:
    """Smooth ``y`` (N,) over ``x`` (N,), at some of the values of x, by loess (Cleveland 1979)."""
    smooth = np.empty(len(at))
    for i, centre in enumerate(at):
        offsets = x - centre
        radius = np.quantile(np.abs(offsets), SMOOTHER_SPAN)
        scaled = offsets / radius if radius else np.sign(offsets)
        root_weights = np.clip(1 - np.abs(scaled) ** 3, 0, None) ** 1.5
        powers = np.vander(scaled, 3, increasing=True)
        smooth[i] = np.linalg.lstsq(root_weights[:, None] * powers, root_weights * y, rcond=None)[
            0
        ][0]
    return smooth
