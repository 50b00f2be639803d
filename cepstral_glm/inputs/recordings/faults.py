"""Find whether each channel of a recording has a spectrum to fit, and where its segments lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .breaks import is_break
from .padding import constant_padding, has_constant_end
from .regular import Recording, unpadded

# The fewest samples in a segment that is used. They give seven Fourier frequencies between zero
# and Nyquist; with fewer, a segment says little about the shape of a spectrum.
MIN_SEGMENT_SAMPLES = 16
# Beyond this share, more of a spectrum would come from the filling than from the recording. This
# and the number above were chosen by judgement.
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
    "the series lacks too many of the modelled frequencies",
)
USABLE, EMPTY, GAP, INFINITE, CONSTANT, DETERMINISTIC, SPARSE, ALTERNATE, BAD = range(9)
INCOMPLETE = 9  # of a supplied spectrum

# A series is a pure sinusoid if its recurrence fails by less than this share of its energy, which
# is noise 100 dB down, or by no more than rounding does. The recurrence weighs samples by at most
# 16 in all, and this allows each an error of about two units in the last place.
SINUSOID_TOLERANCE = 1e-10
ROUNDING_ERROR = 30 * np.finfo(float).eps


class Cut(NamedTuple):
    """A segment: the position of its ``epoch``, its first sample there, and its ``length``."""

    epoch: int
    start: int
    length: int

    def of(self, epochs: Sequence[Array]) -> Array:
        """Return the segment (channel, length) of ``epochs``, which are each (channel, time)."""
        return epochs[self.epoch][:, self.start : self.start + self.length]


class Screening(NamedTuple):
    """A recording's segments, and each channel's fault (C,) and share of missing samples (C,)."""

    cuts: list[Cut]
    faults: Array
    missing: Array


def examine(recording: Recording, gaps: bool, channels: int) -> Screening:
    """Find a recording's segments and faults. With ``gaps``, a gap is not a fault.

    The channels share their segments, which break only where all of them have a gap.
    """
    faults, missing = np.full(channels, USABLE), np.zeros(channels)
    if recording.unfilled:
        return Screening([], np.full(channels, SPARSE), np.full(channels, recording.unfilled))
    epochs = [epoch for epoch in recording.epochs if epoch.size]
    is_complete = len(epochs) == len(recording.epochs) > 0 and not len(recording.bad)
    is_finite = is_complete and all(map(_is_finite, epochs))
    if is_finite and all(map(_has_sound_ends, epochs)):
        cuts = [Cut(i, 0, epoch.shape[1]) for i, epoch in enumerate(epochs)]
        return Screening(cuts, faults, missing)

    # Channels that are faulty as a whole have no say in where the segments lie.
    if channels > 1 and epochs and not (is_finite and _clearly_varies(epochs[0]).all()):
        faults = _faults_by_range(epochs)
    faults[list(recording.bad)] = BAD
    live = np.flatnonzero(faults == USABLE)
    if not len(live):
        return Screening([], faults, missing)
    rows = slice(None) if len(live) == channels else live  # a slice copies nothing
    if is_finite:
        absent = [np.zeros((len(live), epoch.shape[1]), bool) for epoch in epochs]
    else:
        absent = [
            np.isnan(epoch)[rows] if epoch.size else np.ones((1, 0), bool)
            for epoch in recording.epochs
        ]
    cuts, span, has_shared_gap = _segments([np.all(mask, axis=0) for mask in absent])
    if not cuts:
        faults[live] = EMPTY
        return Screening([], faults, missing)

    cuts, padding = _without_padding(cuts, recording.epochs, rows)
    span -= padding
    counts = np.array([_count_present(cut.of(absent)) for cut in cuts])  # (segment, channel)
    lengths = np.array([cut.length for cut in cuts])
    has_gap = has_shared_gap | ((counts > 0) & (counts < lengths[:, None])).any(axis=0)
    missing[live] = 1 - counts.sum(axis=0) / span
    has_neighbours = ~has_gap
    if has_gap.any():
        for mask in (cut.of(absent) for cut in cuts):
            if not has_neighbours.all():
                has_neighbours |= ~(mask[:, 1:] | mask[:, :-1]).all(axis=1)
    pieces = [cut.of(recording.epochs) for cut in cuts]
    by_range = np.full(len(live), USABLE)
    # Of several channels, none that is live is infinite. So if each varies, all is known.
    if channels == 1 or not _clearly_varies(pieces[0])[live].all():
        by_range = _faults_by_range(pieces)[live]
    gaps_allowed = gaps or recording.annotated
    # A channel gets the first of these that applies.
    verdicts = {
        GAP: np.zeros_like(has_gap) if gaps_allowed else has_gap,
        INFINITE: by_range == INFINITE,
        SPARSE: missing[live] > MOST_MISSING,
        ALTERNATE: ~has_neighbours,
        CONSTANT: (by_range == CONSTANT) & (counts.sum(axis=0) > len(cuts)),
    }
    faults[live] = np.select(list(verdicts.values()), list(verdicts), USABLE)
    return Screening(cuts, faults, missing)


def _count_present(absent: Array) -> Array:
    """Count the samples (C,) of each channel that are not ``absent`` (C, time)."""
    if not absent.any():
        return np.full(len(absent), absent.shape[1])
    return absent.shape[1] - np.array([np.count_nonzero(channel) for channel in absent])


def _without_padding(
    cuts: list[Cut], epochs: Sequence[Array], rows: Array | slice
) -> tuple[list[Cut], int]:
    """Trim the ends where the channels at ``rows`` are all constant; count the samples trimmed."""
    ends = constant_padding([cut.of(epochs)[rows] for cut in cuts])
    if not ends.any():
        return cuts, 0
    trimmed = [
        Cut(cut.epoch, cut.start + first, cut.length - first - last)
        for cut, (first, last) in zip(cuts, ends.tolist(), strict=True)
    ]
    long_enough = [cut for cut in trimmed if cut.length >= MIN_SEGMENT_SAMPLES]
    return (long_enough, int(ends.sum())) if long_enough else (cuts, 0)


def _is_finite(epoch: Array) -> bool:
    """Whether the sum of each channel is finite, as then all of its samples are."""
    with np.errstate(all="ignore"):
        # The first channel alone shows the gaps that all share.
        return bool(np.isfinite(epoch[0].sum()) and np.isfinite(np.einsum("ct->c", epoch)).all())


def _has_sound_ends(epoch: Array) -> bool:
    """Whether every channel is long enough, and varies at both ends."""
    return epoch.shape[1] >= MIN_SEGMENT_SAMPLES and not has_constant_end(epoch).any()


def _clearly_varies(piece: Array) -> Array:
    """Mark the channels (C,) of ``piece`` (C, time) in which a few spread samples differ."""
    few = piece[:, :: max(piece.shape[1] // MIN_SEGMENT_SAMPLES, 1)]
    return np.asarray(np.fmin.reduce(few, axis=1) < np.fmax.reduce(few, axis=1))


def _faults_by_range(pieces: list[Array]) -> Array:
    """Return the faults (C,) that the extremes of ``pieces``, each (C, time), show."""
    low = np.array([np.fmin.reduce(piece, axis=1) for piece in pieces], float)
    high = np.array([np.fmax.reduce(piece, axis=1) for piece in pieces], float)
    verdicts = {
        EMPTY: np.isnan(low).all(axis=0),
        INFINITE: (np.isinf(low) | np.isinf(high)).any(axis=0),
        CONSTANT: ~(low < high).any(axis=0),
    }
    return np.select(list(verdicts.values()), list(verdicts), USABLE)


def _segments(epochs: list[Array]) -> tuple[list[Cut], int, bool]:
    """Cut epochs at their long gaps, given each one's mask (time,) of absent samples.

    Return the segments, the epochs' total length without their padding, and whether any has a gap.
    """
    cuts, counts = [], []
    span, has_gap = 0, False
    for epoch, absent in enumerate(epochs):
        inside = unpadded(absent)
        length = inside.stop - inside.start
        span += length
        if absent[inside].any():
            has_gap = True
            seen = np.flatnonzero(~absent)
            breaks = np.flatnonzero(is_break(np.diff(seen) - 1, length))
            for run in np.split(seen, breaks + 1):
                cuts.append(Cut(epoch, run[0], run[-1] + 1 - run[0]))
                counts.append(len(run))
        elif length:
            cuts.append(Cut(epoch, inside.start, length))
            counts.append(length)
    long_enough = [
        cut for cut, count in zip(cuts, counts, strict=True) if count >= MIN_SEGMENT_SAMPLES
    ]
    # If no piece is long enough, all stay, and the recording is refused as too short.
    return long_enough or cuts, span, has_gap


def deterministic(values: Array) -> tuple[Array, Array]:
    """Say which rows of ``values`` (rows, time) are a pure sinusoid or a straight line.

    The second differences d of those obey ``d[t-1] + d[t+1] = c d[t]``, and c is fitted by least
    squares. Return the verdicts (rows,), and the number (rows,) of times t that no gap hides.
    """
    tiny = np.finfo(float).tiny
    peaks = np.fmax(np.fmax.reduce(np.abs(values), axis=1), tiny)
    bends = np.diff(values / peaks[:, None], 2)
    middle, sides = bends[:, 1:-1], bends[:, :-2] + bends[:, 2:]
    seen = ~np.isnan(sides)
    middle, sides, counts = np.where(seen, middle, 0), np.where(seen, sides, 0), seen.sum(axis=1)
    energy = (middle**2).sum(axis=1)
    factor = (middle * sides).sum(axis=1) / np.maximum(energy, tiny)
    error = ((sides - factor[:, None] * middle) ** 2).sum(axis=1)
    return error <= SINUSOID_TOLERANCE * energy + counts * ROUNDING_ERROR**2, counts
