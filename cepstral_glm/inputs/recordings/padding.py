"""Find constant padding at the ends of segments, such as fills the last record of an EDF file."""

import numpy as np

from ..._typing import Array

# A shorter run of one value at an end is left alone. The reason is speed: a look at this many
# samples clears nearly every series.
LEAST_PADDING = 16
# Padding is this many times as long as any run of one value between the ends. Counts and coarse
# steps have such runs throughout, and there they are signal. A lower factor trims more of them.
PADDING_FACTOR = 6
# Ends that make up this share of a recording stay, since they may be signal, as the night is in a
# day of activity counts. From the same share on, the checks of quality name a series as flat.
MOST_PADDING = 0.2


def has_constant_end(values: Array) -> Array:
    """Say which rows of ``values`` (rows, time) begin or end with a run that may be padding."""
    head, tail = values[:, :LEAST_PADDING], values[:, -LEAST_PADDING:]
    return np.asarray((head == head[:, :1]).all(axis=1) | (tail == tail[:, -1:]).all(axis=1))


def constant_padding(segments: list[Array]) -> Array:
    """Count the samples (S, 2) that pad each end of a recording's ``segments`` (channel, time).

    In padding, every channel is constant.
    """
    if not any(has_constant_end(part).any() for part in segments):
        return np.zeros((len(segments), 2), int)
    ends = np.array([[_leading_run(part), _leading_run(part[:, ::-1])] for part in segments])
    lengths = np.array([part.shape[1] for part in segments])
    ends[ends[:, 0] == lengths, 1] = 0  # a segment that is constant throughout counts once
    ends[ends < LEAST_PADDING] = 0
    longest_inside = max(
        _longest_run(part[:, first : part.shape[1] - last])
        for part, (first, last) in zip(segments, ends, strict=True)
    )
    ends[ends < PADDING_FACTOR * longest_inside] = 0
    return ends if ends.sum() < MOST_PADDING * lengths.sum() else np.zeros_like(ends)


def _leading_run(values: Array) -> int:
    """Count the samples before any channel takes a second value."""
    differs = ((values != values[:, :1]) & ~np.isnan(values)).any(axis=0)
    return int(differs.argmax()) if differs.any() else len(differs)


def _longest_run(values: Array) -> int:
    changes = np.flatnonzero((values[:, 1:] != values[:, :-1]).any(axis=0))
    return int(np.diff(changes, prepend=-1, append=values.shape[1] - 1).max())
