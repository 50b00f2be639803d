"""Match the channels of recordings by name, and find those that a design can be fitted to."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, plain, warn
from .._typing import Array
from ..exceptions import DataWarning

# The four electrodes of the 10-20 system that the 10-10 system renamed.
NEWER_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
# Clinical EDF files put the type before a name and the reference after it, as in "EEG Fp1-REF".
ADDITIONS = re.compile(r"^(eeg|seeg|ecog|meg|pol)[\s_:-]+|[\s_-]+(ref|le|avg?|car)$")


@dataclass(frozen=True)
class Channels:
    """Their ``names``, which are only row numbers unless ``named``, and ``positions`` (C, 3).

    Positions are on the head, in metres, and NaN where unknown. The ``types`` are MNE's.
    """

    names: tuple[Any, ...]
    positions: Array | None = None
    named: bool = True
    types: tuple[str, ...] | None = None

    @classmethod
    def of(cls, names: Iterable[Any] | None, count: int, what: str) -> "Channels":
        """Check the names of ``count`` channels, or number them."""
        if names is None:
            return cls(tuple(range(count)), named=False)
        index = pd.Index([n.decode() if isinstance(n, bytes) else plain(n) for n in names])
        if index.has_duplicates:
            raise ValueError(
                f"{what} has more than one channel named {listing(index[index.duplicated()])}."
            )
        if isinstance(index, pd.MultiIndex) or index.hasnans:
            raise ValueError(f"Each channel of {what} needs one name or number.")
        return cls(tuple(index.tolist()))

    def take(self, places: Array) -> "Channels":
        """Keep some of the channels."""
        positions = None if self.positions is None else self.positions[places]
        types = self.types and tuple(self.types[i] for i in places)
        return Channels(tuple(self.names[i] for i in places), positions, self.named, types)


def union(recordings: Sequence[tuple[Any, Channels]]) -> Channels | None:
    """Return all channels that the labelled recordings have; None if each has but one."""
    if all(len(channels.names) == 1 for _, channels in recordings):
        return None
    first, lead = recordings[0]
    for label, channels in recordings:
        if channels.named != lead.named or (not channels.named and channels.names != lead.names):
            raise ValueError(
                f"The channels of {plain(label)!r} ({len(channels.names)}) cannot be matched to "
                f"those of {plain(first)!r} ({len(lead.names)}) without names. Name them in every "
                "recording, or give every recording the same rows, with NaN for an absent channel."
            )
    names = tuple(dict.fromkeys(name for _, channels in recordings for name in channels.names))
    _warn_of_spellings(names, [channels for _, channels in recordings])
    places: dict[Any, Array] = {}
    for _, channels in reversed(recordings):
        if channels.positions is not None:
            known = zip(channels.names, channels.positions, strict=True)
            places |= {name: place for name, place in known if np.isfinite(place).all()}
    positions = np.array([places.get(name, [np.nan] * 3) for name in names]) if places else None
    known_types: dict[Any, str] = {}
    for _, channels in reversed(recordings):
        if channels.types is not None:
            known_types |= zip(channels.names, channels.types, strict=True)
    types = tuple(known_types.get(name, "misc") for name in names) if known_types else None
    return Channels(names, positions, lead.named, types)


def _warn_of_spellings(names: tuple[Any, ...], recordings: Sequence[Channels]) -> None:
    """Say so if one electrode seems to have different names in different recordings."""
    spellings = defaultdict(list)
    for name in names:
        bare = _bare(name)
        spellings[NEWER_NAMES.get(bare, bare)].append(name)
    renaming: dict[Any, Any] = {}
    for alike in spellings.values():
        if len(alike) > 1 and all(len(set(alike) & set(one.names)) < 2 for one in recordings):
            best = min(alike, key=lambda name: (_bare(name) in NEWER_NAMES, len(str(name))))
            renaming |= {name: best for name in alike if name != best}
    if renaming:
        name, best = next(iter(renaming.items()))
        warn(
            f"No recording has both of the channels {name!r} and {best!r}. Names that differ only "
            "in case, punctuation, a prefix, a suffix or the naming system are taken as different "
            "channels, each absent from the other recordings. If electrode and reference are the "
            f"same, rename them with names = {renaming}; in MNE, call "
            "rename_channels(lambda name: names.get(name, name)) on each recording.",
            DataWarning,
        )


def _bare(name: Any) -> str:
    """Return a name in lower case, without what recording systems add to it."""
    return re.sub(r"[\s._]", "", ADDITIONS.sub("", str(name).casefold().strip(" .")))


def aligned(values: Array, channels: Channels, study_channels: Channels) -> Array:
    """Put an epoch's rows in the order of the study's channels, with NaN for those it lacks."""
    if channels.names == study_channels.names:
        return values
    rows = np.full(
        (len(study_channels.names), values.shape[1]), np.nan, np.result_type(values, "f4")
    )
    rows[[study_channels.names.index(name) for name in channels.names]] = values
    return rows


def estimable(design: Array, groups: Array | None, present: Array) -> Array:
    """Say for each column of ``present`` (N, parts) whether its recordings determine the design.

    They must span all that ``design`` (N, columns) does, leave a residual if that does, and come
    from two of the ``groups`` (N,) if there are any. The result is (parts,).
    """
    scaled = design / np.maximum(np.abs(design).max(axis=0), np.finfo(float).tiny)
    patterns, which = np.unique(present, axis=1, return_inverse=True)
    if patterns.all():
        return np.ones(present.shape[1], bool)
    rank = np.linalg.matrix_rank(scaled)

    def enough(rows: Array) -> bool:
        if rows.sum() < 2 or (groups is not None and len(np.unique(groups[rows])) < 2):
            return False
        if rank == len(design):  # not even all recordings leave a residual
            return True
        return bool(rows.sum() > rank and np.linalg.matrix_rank(scaled[rows]) == rank)

    return np.array([enough(rows) for rows in patterns.T])[which.ravel()]
