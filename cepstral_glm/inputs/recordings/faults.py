"""Find whether each channel of a recording has a spectrum to fit, and where its segments lie."""

from typing import Any

import numpy as np

from ..._typing import Array
from .breaks import is_break
from .regular import Recording, unpadded

SHORTEST = 16
# Beyond this share, more of a spectrum would come from the filling than from the recording.
MOST_MISSING = 0.5
# Saved fits hold positions in this list, so it may only grow at its end.
FAULTS = (
    "",
    "the series is empty",
    "the series has a gap (NaN) inside it",
    "the series has an infinite value",
    "the series is constant",
    "the series is a pure sinusoid or a straight line",
    "more than half of the series is missing",
    "the series has no two samples in a row, as if it had a lower rate",
    "the series is marked as bad",
)
USABLE, EMPTY, GAP, INFINITE, CONSTANT, DETERMINISTIC, SPARSE, ALTERNATE, BAD = range(len(FAULTS))

# A segment's epoch, its first sample there, and its length.
Cut = tuple[int, int, int]


def examine(recording: Recording, gaps: bool, channels: int) -> tuple[list[Cut], Array, Array]:
    """Return a recording's segments, and each channel's fault and share of missing samples.

    The channels share their segments, which break only where all of them have a gap.
    """
    gaps, faults = gaps or recording.annotated, np.zeros(channels, int)
    if recording.unfilled:
        return [], faults + SPARSE, faults + recording.unfilled
    epochs = [one for one in recording.epochs if one.size]
    if (
        len(epochs) == len(recording.epochs) > 0
        and not len(recording.bad)
        and all(map(_sound, epochs))
    ):
        return [(i, 0, one.shape[1]) for i, one in enumerate(epochs)], faults, np.zeros(channels)
    if channels > 1 and epochs:
        faults = _by_range(epochs)
    faults[list(recording.bad)] = BAD
    live = np.flatnonzero(faults == USABLE)
    if not len(live):
        return [], faults, np.zeros(channels)
    absent: list[Any] = [
        np.isnan(one)[live] if one.size else np.ones((1, 0), bool) for one in recording.epochs
    ]
    cuts, span, holed = _segments([one.all(axis=0) for one in absent])
    if not cuts:
        return [], np.where(faults, faults, EMPTY), np.zeros(channels)

    lost = [absent[epoch][:, start : start + length] for epoch, start, length in cuts]
    known = np.array([np.count_nonzero(~one, axis=1) for one in lost])
    partial = ((known > 0) & (known < np.array(cuts)[:, 2:])).any(axis=0)
    missing = np.zeros(channels)
    missing[live] = 1 - known.sum(axis=0) / span
    adjacent = ~(holed | partial)
    if not adjacent.all():
        adjacent |= np.any([(~one[:, 1:] & ~one[:, :-1]).any(axis=1) for one in lost], axis=0)
    pieces = [recording.epochs[epoch][:, start : start + length] for epoch, start, length in cuts]
    ranges = _by_range(pieces)[live]
    verdicts = {
        GAP: (holed | partial) & (not gaps),
        INFINITE: ranges == INFINITE,
        SPARSE: missing[live] > MOST_MISSING,
        ALTERNATE: ~adjacent,
        CONSTANT: (ranges == CONSTANT) & (known.sum(axis=0) > len(cuts)),
    }
    faults[live] = np.select(list(verdicts.values()), list(verdicts), USABLE)
    return cuts, faults, missing


def _sound(epoch: Array) -> bool:
    """Whether every channel is long enough, finite throughout, and varies from its start."""
    head = epoch[:, :SHORTEST]
    with np.errstate(all="ignore"):
        finite = np.isfinite(np.einsum("ct->c", epoch)).all()
    return bool(head.shape[1] == SHORTEST and finite and (head != head[:, :1]).any(axis=1).all())


def _by_range(pieces: list[Array]) -> Array:
    """Return the faults that each channel's lowest and highest values show."""
    low = np.array([np.fmin.reduce(one, axis=1) for one in pieces], float)
    high = np.array([np.fmax.reduce(one, axis=1) for one in pieces], float)
    verdicts = {
        EMPTY: np.isnan(low).all(axis=0),
        INFINITE: (np.isinf(low) | np.isinf(high)).any(axis=0),
        CONSTANT: ~(low < high).any(axis=0),
    }
    return np.select(list(verdicts.values()), list(verdicts), USABLE)


def _segments(epochs: list[Array]) -> tuple[list[Cut], int, bool]:
    """Cut epochs by their masks of absent samples; add their whole span, and if any has a gap."""
    cuts: list[tuple[Cut, int]] = []
    span, holed = 0, False
    for epoch, absent in enumerate(epochs):
        inside = unpadded(absent)
        length = inside.stop - inside.start
        span += length
        if absent[inside].any():
            holed, seen = True, np.flatnonzero(~absent)
            runs = np.split(seen, np.flatnonzero(is_break(np.diff(seen) - 1, length)) + 1)
            cuts += [((epoch, run[0], run[-1] + 1 - run[0]), len(run)) for run in runs]
        elif length:
            cuts.append(((epoch, inside.start, length), length))
    # If no piece is long enough, all stay, and the recording is refused as too short.
    return [cut for cut, n in cuts if n >= SHORTEST] or [cut for cut, _ in cuts], span, holed


def deterministic(values: Array) -> tuple[Array, Array]:
    """Say whether second differences obey ``d[t-1] + d[t+1] = c d[t]``, as a sinusoid's do.

    Also count the times t that no gap hides.
    """
    tiny = np.finfo(float).tiny
    bends = np.diff(values / np.fmax(np.fmax.reduce(np.abs(values), axis=1), tiny)[:, None], 2)
    middle, sides = bends[:, 1:-1], bends[:, :-2] + bends[:, 2:]
    seen = ~np.isnan(sides)
    middle, sides, counts = np.where(seen, middle, 0), np.where(seen, sides, 0), seen.sum(axis=1)
    energy = (middle**2).sum(axis=1)
    factor = (middle * sides).sum(axis=1) / np.maximum(energy, tiny)
    error = ((sides - factor[:, None] * middle) ** 2).sum(axis=1)
    return error <= 1e-10 * energy + counts * (30 * np.finfo(float).eps) ** 2, counts
