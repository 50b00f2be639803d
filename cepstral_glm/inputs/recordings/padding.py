"""Find constant padding at the ends of segments, such as fills the last record of an EDF file."""

import numpy as np

from ..._typing import Array

# These three constants were chosen by judgement.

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

    In padding, every channel is constant. One such run may follow another, as when a recorder
    writes zeros and an export then adds a record of its own.
    """
    if not any(has_constant_end(part).any() for part in segments):
        return np.zeros((len(segments), 2), int)
    most = MOST_PADDING * sum(part.shape[1] for part in segments)
    ends = _padding(segments, most, most)
    # If the runs further in are signal, the outermost may still be padding.
    return ends if ends.any() else _padding(segments, 1, most)


def _padding(segments: list[Array], reach: float, most: float) -> Array:
    """Count the padding (S, 2) among the runs that begin within ``reach`` of an end."""
    runs, longest_inside = [], 0
    for part in segments:
        head = _leading_runs(part, reach)
        rest = part[:, sum(head) :]  # a segment that is constant throughout counts once
        tail = _leading_runs(rest[:, ::-1], reach)
        longest_inside = max(longest_inside, _longest_run(rest[:, : rest.shape[1] - sum(tail)]))
        runs += [head, tail]
    for end in runs:
        while end and end[-1] < PADDING_FACTOR * longest_inside:
            end.pop()
    ends = np.reshape([sum(end) for end in runs], (-1, 2))
    return ends if ends.sum() < most else np.zeros_like(ends)


def _leading_runs(values: Array, reach: float) -> list[int]:
    """Return the lengths of the first runs, for as long as each may be padding."""
    runs, start = [], 0
    while start < min(reach, values.shape[1]):
        if (length := _leading_run(values[:, start:])) < LEAST_PADDING:
            break
        runs.append(length)
        start += length
    return runs


def _leading_run(values: Array) -> int:
    """Count the samples before any channel takes a second value."""
    length = LEAST_PADDING
    while True:  # most runs are short, so the search widens only as far as it must
        head = values[:, :length]
        present = ~np.isnan(head)
        first = np.take_along_axis(head, present.argmax(axis=1, keepdims=True), axis=1)
        differs = ((head != first) & present).any(axis=0)
        if differs.any():
            return int(differs.argmax())
        if length >= values.shape[1]:
            return values.shape[1]
        length *= 8


def _longest_run(values: Array) -> int:
    """Return the length of the longest run in which no channel changes."""
    repeats = np.flatnonzero(values[0, 1:] == values[0, :-1])
    for channel in values[1:]:
        if not len(repeats):
            break
        repeats = repeats[channel[repeats + 1] == channel[repeats]]
    run_ends = np.flatnonzero(np.diff(repeats, append=values.shape[1] + 1) > 1)
    return int(np.diff(run_ends, prepend=-1).max(initial=0)) + min(values.shape[1], 1)
