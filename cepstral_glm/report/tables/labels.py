"""Give flat arrays the dimensions of a basis, in xarray and in pandas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...basis.axes import Basis


def point_coords(basis: Basis, points: Mapping[str, Array]) -> dict[str, Any]:
    """Return the coordinates of values at ``points``."""
    return {axis.dim: (axis.dim, points[axis.dim], axis.attrs) for axis in basis.axes}


def over_points(
    values: Array, leading: Sequence[str], points: Mapping[str, Array], **attrs: str
) -> tuple[Any, ...]:
    """Return an xarray variable whose last axis is unfolded into the dimensions of ``points``."""
    shape = (*values.shape[:-1], *map(len, points.values()))
    return (*leading, *points), values.reshape(shape), attrs


def coefficient_coords(basis: Basis) -> dict[str, Array]:
    """Return the labels of the coefficients, by dimension."""
    return {axis.coefficient_dim: axis.coefficient_labels for axis in basis.axes}


def product_index(levels: Sequence[pd.Index]) -> pd.Index:
    """Return every combination of labels; a single level stays as it is."""
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)


def level(name: str, labels: Any) -> pd.Index:
    """Return one level of an index, in which a tuple is a label."""
    return pd.Index(list(labels), name=name, tupleize_cols=False)


def part_levels(basis: Basis) -> list[pd.Index]:
    """Return an index level for each dimension that is a set of labels."""
    return [level(axis.dim, axis.points()) for axis in basis.labelled]


def coefficient_table(values: Array, rows: pd.Index, basis: Basis) -> pd.DataFrame:
    """Label coefficients (rows, K): the main axis gives the columns, and others join the index."""
    others = [level(axis.coefficient_dim, axis.coefficient_labels) for axis in basis.others]
    columns = pd.RangeIndex(basis.main.size, name=basis.main.coefficient_dim)
    table = np.reshape(values, (-1, len(columns)))
    return pd.DataFrame(table, product_index([rows, *others]), columns, copy=True)
