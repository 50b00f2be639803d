"""Which parts of a fit are neighbours, so that a cluster may pass from one to the other."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import listing
from ..._typing import Array
from ...basis.axes import Basis, Labels
from .sites import by_position


def neighbours_of_parts(basis: Basis, adjacency: Any, whole: Basis | None = None) -> Array:
    """Return which parts are neighbours (parts, parts): those one step apart on one dimension.

    ``adjacency`` is about the channels, or in a fit without any, the pairs. By default channels
    are joined by their positions, levels in rising order, and pairs not at all. Channels and
    levels are neighbours only if they are in the ``whole`` basis, from which ``sel`` took them.
    """
    dims = [axis.dim for axis in basis.labelled]
    target = next((dim for dim in ("channel", "pair") if dim in dims), None)
    if target is None and adjacency is not None and adjacency is not False:
        raise ValueError("adjacency needs a fit with several channels or pairs; leave it out.")
    joined = np.zeros((1, 1))
    unselected = {axis.dim: axis for axis in (whole or basis).labelled}
    for axis in basis.labelled:
        if axis.dim == target and adjacency is not None:
            along = _given(axis, adjacency)
        elif axis.dim == "channel":
            along = by_position(axis, unselected[axis.dim])
        elif axis.dim == "level":
            ranks = np.searchsorted(np.sort(unselected[axis.dim].labels), axis.labels)
            along = np.abs(ranks[:, None] - ranks) == 1
        else:
            along = np.zeros((axis.size, axis.size))
        joined = np.kron(joined, np.eye(axis.size)) + np.kron(np.eye(len(joined)), along)
    return (joined > 0) & ~np.eye(len(joined), dtype=bool)


def _given(axis: Labels, adjacency: Any) -> Array:
    """Check a user's matrix, and put it in the order of the axis if names come with it."""
    if adjacency is False:
        return np.zeros((axis.size, axis.size), bool)
    names = None
    if hasattr(adjacency, "columns"):
        names = list(adjacency.columns)
        if list(adjacency.index) != names:
            raise ValueError("As a DataFrame, adjacency needs the same index as columns.")
    elif isinstance(adjacency, tuple | list) and len(adjacency) == 2 and _is_2d(adjacency[0]):
        adjacency, names = adjacency[0], list(adjacency[1])
    try:
        matrix = np.asarray(adjacency.toarray() if sparse.issparse(adjacency) else adjacency, float)
    except (TypeError, ValueError):
        raise TypeError("adjacency must be a square matrix, (matrix, names) or False.") from None
    size, counted = (axis.size, axis.dim) if names is None else (len(names), "name")
    if matrix.shape != (size, size):
        raise ValueError(
            f"adjacency has the shape {matrix.shape}, but needs a row and a column for each "
            f"{counted}: {(size, size)}. Given as (matrix, names), it is matched by name."
        )
    if not np.isin(matrix, (0, 1)).all():
        raise ValueError("adjacency must hold 1 for neighbours and 0 for others, and nothing else.")
    if names is not None:
        places = _places(axis, names)
        matrix = matrix[np.ix_(places, places)]
    if len(one_way := np.argwhere(matrix > matrix.T)):
        one, other = (axis.labels[i] for i in one_way[0])
        raise ValueError(f"adjacency must be symmetric, but joins {one!r} to {other!r} one way.")
    return matrix == 1


def _is_2d(value: Any) -> bool:
    try:
        return bool(np.ndim(value) == 2)
    except ValueError:  # rows of unequal length
        return False


def _places(axis: Labels, names: list[Any]) -> list[int]:
    """Return where each label of the axis stands among ``names``, which may have more."""
    found = [axis.find(name) for name in names]
    if missing := [label for i, label in enumerate(axis.labels) if i not in found]:
        raise ValueError(
            f"adjacency lacks the {axis.dim} {listing(missing)}. It names {listing(names)}."
        )
    if repeated := [label for i, label in enumerate(axis.labels) if found.count(i) > 1]:
        raise ValueError(f"adjacency names {listing(repeated)} more than once.")
    return [found.index(i) for i in range(axis.size)]
