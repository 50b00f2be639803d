"""The labels of parts: as users give them, and as pairs are written."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import plain


def is_collection(given: Any) -> bool:
    """Whether this holds several things, unlike text or one element of an array."""
    return (
        np.iterable(given) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    )


def as_label(given: Any) -> Any:
    """Return a plain value that shares nothing with the user's object. A pair becomes a tuple."""
    if is_collection(given):
        return tuple(as_label(member) for member in given)
    if getattr(given, "ndim", None) == 0:
        given = np.asarray(given)[()]
    return plain(given)


def pair_labels(links: Sequence[tuple[Any, Any]], style: str = "") -> tuple[str, ...]:
    """Write each pair as ``A-B``, with its members in a format ``style``.

    Pairs that would share a label become ``A-(B-C)`` and ``(A-B)-C``, or failing that are quoted.
    """

    def bracketed(member: Any) -> str:
        return f"({member})" if "-" in str(member) else str(member)

    labels = [f"{first:{style}}-{second:{style}}" for first, second in links]
    for write in (bracketed, repr):
        counts = Counter(labels)
        labels = [
            label if counts[label] == 1 else "-".join(map(write, link))
            for label, link in zip(labels, links, strict=True)
        ]
    return tuple(labels)
