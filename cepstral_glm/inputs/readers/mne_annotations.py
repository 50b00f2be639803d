"""Apply MNE's annotations to samples: bad spans become gaps, and seams divide a recording."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..._typing import Array

# The marks of a break, in lower case: MNE's between joined files, BrainVision's two, and EEGLAB's,
# before which a BrainVision file puts the type of the marker. A "scene/boundary" is a stimulus.
SEAM = re.compile(
    r"bad.*boundary.*|edge[ _]boundary.*|(new segment|dc correction).*"
    r"|((comment|stimulus|response|marker)?/)?boundary"
)
# MNE takes any description that begins with "edge" for a break. It is one here only if that is a
# word of its own and it has no length, since conditions have such names too.
EDGE = re.compile(r"edge(?![a-z/])")
# BrainVision gives its markers the length of one sample; the half allows for rounding.
INSTANT_SAMPLES = 1.5
# A seam lies on the first sample after it, or, from EEGLAB, half a sample earlier. Adding this and
# rounding down finds that sample in both cases, with a quarter of a sample to spare for rounding.
SEAM_ROUNDING = 0.75


@dataclass(frozen=True)
class Marks:
    """The annotations that concern the channels that are read. Times are in seconds.

    ``seams`` is (S,), ``bad_spans`` (B, 2), and ``bad_channels`` a mask (B, C).
    """

    seams: Array
    bad_spans: Array
    bad_channels: Array

    @classmethod
    def of(
        cls,
        annotations: Any,
        names: tuple[str, ...],
        fs: float,
        among: tuple[str, ...] = (),
        conditions: Collection[str] = (),
    ) -> "Marks":
        """Sort ``mne.Annotations``, or None, into seams and bad spans of the channels ``names``.

        If those are read apart from others that they are ``among``, they get the seams of all.
        The events at which Epochs were cut are their ``conditions``, and no seams.
        """
        seams, spans, masks = [], [], []
        descriptions = () if annotations is None else annotations.description
        for i, text in enumerate(map(str, descriptions)):
            onset, duration = annotations.onset[i], annotations.duration[i]
            if not is_mark(text, duration * fs):
                continue
            affected = np.isin(names, annotations.ch_names[i] or names)
            if not np.isin(among or names, annotations.ch_names[i] or names).any():
                continue
            is_instant = not is_bad(text) or duration * fs < 0.5
            if _is_seam(text) or (is_instant and text not in conditions):
                seams.append(onset)
            if is_bad(text):
                spans.append((onset, onset + duration))
                masks.append(affected)
        return cls(np.array(seams), np.reshape(spans, (-1, 2)), np.array(masks))

    def pieces(
        self, values: Array, start: float, fs: float, in_place: bool = False
    ) -> list[tuple[int, Array]]:
        """Blank the bad spans of ``values`` (C, time), which begin at ``start`` seconds.

        Return the pieces between the seams, each after the position of its first sample. Unless
        ``in_place``, the values stay as they are.
        """
        if not len(self.seams) and not len(self.bad_spans):
            return [(0, values)]
        length = values.shape[1]
        spans = np.clip(np.round((self.bad_spans - start) * fs), 0, length).astype(int)
        overlapping = np.flatnonzero(spans[:, 0] < spans[:, 1])
        if len(overlapping) and not in_place:
            values = values.copy()
        for i in overlapping:
            values[self.bad_channels[i], spans[i, 0] : spans[i, 1]] = np.nan
        seams = np.clip(np.floor((self.seams - start) * fs + SEAM_ROUNDING), 0, length)
        edges = np.unique([0, *seams, length]).astype(int).tolist()
        return [(first, values[:, first:stop]) for first, stop in pairwise(edges)]


def is_mark(description: str, samples: float) -> bool:
    """Whether an annotation of this length marks bad samples or a seam, and not the experiment."""
    is_edge = samples < INSTANT_SAMPLES and EDGE.match(description.strip().casefold())
    return bool(is_edge) or is_bad(description) or _is_seam(description)


def is_bad(description: str) -> bool:
    """Whether an annotation marks bad samples, by MNE's rule."""
    return description.strip().casefold().startswith("bad")


def may_be_condition(description: str) -> bool:
    """Whether a mark is spelt as a condition might be, as "badminton" and "edge" are."""
    is_wordlike = re.match(r"[Bb]ad[a-z/]|[Ee]dge", description.strip())
    return bool(is_wordlike) and not _is_seam(description)


def _is_seam(description: str) -> bool:
    """Whether a description marks a break, whatever its length.

    The duration of EEGLAB's boundary is that of what was cut out, so it covers no samples.
    """
    return bool(SEAM.fullmatch(description.strip().casefold()))
