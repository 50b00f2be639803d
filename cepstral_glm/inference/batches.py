"""Gather the parts, such as channels, that have the same recordings and so share a design."""

import math
from typing import NamedTuple

import numpy as np

from .._parallel import ENTRIES_AT_ONCE
from .._typing import Array

# From so many parts on there are at least two batches, so that a second thread has work.
WORTH_HALVING = 16


class PartBatch(NamedTuple):
    """Some ``parts`` (P,), and the ``rows`` (n,) of the recordings that have them."""

    parts: Array
    rows: Array


def batches_of(present: Array, size: int) -> list[PartBatch]:
    """Divide up the parts, which have ``size`` values in each recording that is ``present``.

    ``present`` is (N, parts). The batches do not depend on the threads, so neither does a result.
    """
    alike: dict[bytes, list[int]] = {}
    for part, has_part in enumerate(present.T):
        alike.setdefault(has_part.tobytes(), []).append(part)
    batches = []
    for parts in alike.values():
        rows = np.flatnonzero(present[:, parts[0]])
        fewest = 2 if len(parts) >= WORTH_HALVING else 1
        count = max(math.ceil(len(parts) * len(rows) * size / ENTRIES_AT_ONCE), fewest)
        batches += [PartBatch(some, rows) for some in np.array_split(parts, min(count, len(parts)))]
    return batches


def one_by_one(present: Array) -> list[PartBatch]:
    """Give each part a batch of its own; ``present`` is (N, parts)."""
    return [PartBatch(np.array([i]), np.flatnonzero(rows)) for i, rows in enumerate(present.T)]
