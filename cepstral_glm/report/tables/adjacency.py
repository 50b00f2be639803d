"""Which parts of a fit are neighbours, so that a cluster may pass from one to the other."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import listing
from ..._typing import Array
from ...basis.axes import Basis, Labels

# In metres. No two sensors are this near, unless they share a site, as planar gradiometers do.
SAME_SITE = 1e-4
ADVICE = (
    "Pass adjacency=: a square matrix in the order of the fit's channels, the (matrix, names) of "
    "mne.channels.find_ch_adjacency, or False to keep each channel or region by itself."
)


def neighbours_of_parts(basis: Basis, adjacency: Any) -> Array:
    """Return which parts are neighbours (parts, parts): those one step apart on one dimension.

    ``adjacency`` is about the channels, or in a fit without any, the pairs. By default channels
    are joined by their positions, levels in rising order, and pairs not at all.
    """
    dims = [axis.dim for axis in basis.labelled]
    target = next((dim for dim in ("channel", "pair") if dim in dims), None)
    if target is None and adjacency is not None and adjacency is not False:
        raise ValueError("adjacency needs a fit with several channels or pairs; leave it out.")
    joined = np.zeros((1, 1))
    for axis in basis.labelled:
        if axis.dim == target and adjacency is not None:
            along = _given(axis, adjacency)
        elif axis.dim == "channel":
            along = _by_position(axis)
        elif axis.dim == "level":
            ranks = np.argsort(np.argsort(axis.labels))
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


def _by_position(axis: Labels) -> Array:
    """Join channels of one type that are at the same site, or at neighbouring ones."""
    positions = np.full((axis.size, 3), np.nan) if axis.positions is None else axis.positions
    types = np.array(axis.types or ["eeg"] * axis.size)
    joined = np.zeros((axis.size, axis.size), bool)
    for kind in np.unique(types):
        members = np.flatnonzero(types == kind)
        if len(members) == 1:
            continue
        places = positions[members]
        if unplaced := [axis.labels[i] for i in members[~np.isfinite(places).all(axis=1)]]:
            raise ValueError(
                f"Neighbours are found from positions, and this fit has none for "
                f"{listing(unplaced)}. {ADVICE} MNE objects with a montage bring their positions."
            )
        together = np.linalg.norm(places[:, None] - places, axis=2) < SAME_SITE
        sites, site_of = np.unique(together.argmax(axis=1), return_inverse=True)
        joined[np.ix_(members, members)] = _triangulated(places[sites])[np.ix_(site_of, site_of)]
    return joined


def _triangulated(positions: Array) -> Array:
    """Return MNE's neighbours (sites, sites) among ``positions`` (sites, 3), each site its own."""
    if len(positions) <= 3:  # one triangle at most
        return np.ones((len(positions), len(positions)), bool)
    try:
        import mne
    except ImportError:
        raise ImportError(
            f"Finding neighbours needs MNE, from cepstral-glm[mne]. {ADVICE}"
        ) from None
    # Described as electrodes, sensors of any type are triangulated, and no template is looked up.
    places = {str(i): position for i, position in enumerate(positions)}
    with mne.use_log_level("warning"):
        info = mne.create_info(list(places), 1.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        try:
            matrix, _ = mne.channels.find_ch_adjacency(info, "eeg")
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"MNE cannot triangulate the channels, as when they lie on a line. {ADVICE}"
            ) from error
    return np.asarray(matrix.toarray() != 0) | np.eye(len(positions), dtype=bool)
