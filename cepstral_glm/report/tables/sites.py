"""Which channels lie next to each other: on the scalp, along a shaft, or in a grid."""

import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.spatial import distance

from ..._checks import listing, warn
from ..._typing import Array
from ...basis.axes import Labels
from ...exceptions import DataWarning

# Distances are in metres. The values below were chosen by judgement, for the reasons given.

# No two sensors are this near, unless they share a site, as planar gradiometers do.
SAME_SITE = 1e-4
# Clinical contacts lie up to 10 mm apart, which makes the diagonal of a grid's square 14 mm.
FARTHEST_CONTACTS = 0.016
# In units of a grid's spacing: between a diagonal, 1.41, and the next contact but one, 2.
GRID_REACH = 1.7
# Depth contacts mostly lie 2 to 5 mm apart. Even the 10-05 system's electrodes are twice this.
DENSEST_SCALP = 0.007
# A quarter of the way round a head of MNE's radius, 95 mm, is 134 mm in a straight line, as from
# Cz to T7. Electrodes that are clearly further apart are in different regions.
FARTHEST_ON_SCALP = 0.15
# With the 19 electrodes of the 10-20 system or more, long edges only run along the cap's rim.
WHOLE_CAP = 19
DEPTH_TYPES = ("seeg", "dbs")
ADVICE = (
    "Pass adjacency=: a square matrix in the order of the fit's channels, the (matrix, names) of "
    "mne.channels.find_ch_adjacency, or False to keep each channel or region by itself."
)


def by_position(axis: Labels, montage: Labels) -> Array:
    """Join the channels of ``axis`` that are of one type, and neighbours in the ``montage``.

    The montage has all of the model's channels, so that ``sel`` brings none closer together.
    """
    size = montage.size
    positions = np.full((size, 3), np.nan) if montage.positions is None else montage.positions
    types, placed = np.array(montage.types or ["eeg"] * size), np.isfinite(positions).all(axis=1)
    shown = [montage.labels.index(label) for label in axis.labels]
    is_shown, joined = np.isin(np.arange(size), shown), np.zeros((size, size), bool)
    for kind in np.unique(types):
        wanted = is_shown & (types == kind)
        if wanted.sum() < 2:
            continue
        if unplaced := [montage.labels[i] for i in np.flatnonzero(wanted & ~placed)]:
            raise ValueError(
                f"Neighbours are found from positions, and this fit has none for "
                f"{listing(unplaced)}. {ADVICE} MNE objects with a montage bring their positions."
            )
        members = np.flatnonzero(placed & (types == kind))
        names, places = [montage.labels[i] for i in members], positions[members]
        joined[np.ix_(members, members)] = _of_one_type(kind, names, places, is_shown[members])
    return joined[np.ix_(shown, shown)]


def _of_one_type(kind: str, names: list[Any], places: Array, is_shown: Array) -> Array:
    """Return the neighbours among ``places`` (channels, 3), and warn where they are doubtful."""
    apart = distance.cdist(places, places)
    together = apart < SAME_SITE
    nearest = np.where(together, np.inf, apart).min(axis=1)
    if kind in (*DEPTH_TYPES, "ecog"):
        if kind == "ecog":
            joined = apart <= GRID_REACH * np.minimum.outer(nearest, nearest)
        else:
            joined = _consecutive(names) | together
        joined &= apart <= FARTHEST_CONTACTS
        _warn_of_lone_contacts([names[i] for i in np.flatnonzero(is_shown & (joined.sum(1) == 1))])
        return joined
    sites, site_of = np.unique(together.argmax(axis=1), return_inverse=True)
    joined = _triangulated(places[sites])[np.ix_(site_of, site_of)]
    if kind == "eeg" and np.median(nearest) < DENSEST_SCALP:
        warn(
            f"The channels {listing(names, 4)} have the type 'eeg' and were joined as on a scalp, "
            f"but lie only {1000 * np.median(nearest):.2g} mm apart, as implanted contacts do. If "
            f"they are, give them the type 'seeg' or 'ecog' with set_channel_types. {ADVICE}",
            DataWarning,
        )
    elif kind == "eeg" and len(sites) < WHOLE_CAP:
        _warn_of_far_neighbours(names, apart * (joined & np.outer(is_shown, is_shown)))
    return joined


def _consecutive(names: list[Any]) -> Array:
    """Join names that differ only in their numbers and follow each other, as LH1 and LH2 do."""
    shafts = defaultdict(list)
    for i, name in enumerate(map(str, names)):
        if numbers := [int(number) for number in re.findall(r"\d+", name)]:
            shafts[re.sub(r"\d+", "", name)].append((numbers, i))
    joined = np.zeros((len(names), len(names)), bool)
    for contacts in shafts.values():
        for (_, one), (_, other) in itertools.pairwise(sorted(contacts)):
            joined[one, other] = joined[other, one] = True
    return joined


def _warn_of_lone_contacts(lone: list[Any]) -> None:
    if lone:
        warn(
            f"No neighbour was found for {listing(lone)}, so no cluster joins them to another "
            f"channel. Implanted contacts must lie within {1000 * FARTHEST_CONTACTS:g} mm of each "
            f"other, and those of a shaft need names such as 'LH1' and 'LH2'. {ADVICE}",
            DataWarning,
        )


def _warn_of_far_neighbours(names: list[Any], edges: Array) -> None:
    """Name the longest of the ``edges`` (channels, channels) if it crosses the head."""
    if edges.max() > FARTHEST_ON_SCALP:
        one, other = np.unravel_index(edges.argmax(), edges.shape)
        warn(
            f"With so few channels, {names[one]!r} and {names[other]!r} count as neighbours "
            f"although they are {100 * edges.max():.0f} cm apart, so one cluster may join effects "
            f"in different regions. {ADVICE}",
            DataWarning,
        )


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
