"""Find where a recording's epochs overlap, from the samples that they share.

Arrays do not say where their epochs were cut, and the events of an ``EpochsArray`` are made up.
"""

import numpy as np

from ..._typing import Array

# Tapers that share less than an eighth of their length have a correlation below 0.0003.
LEAST_OVERLAP = 1 / 8
# Shared samples agree to this share of their size: single precision, with three digits to spare.
TOLERANCE = 1e-4


def segment_onsets(values: Array, sizes: Array) -> Array:
    """Return each segment's first sample on one clock, for ``values`` (segments, channels, time).

    A segment that does not overlap the one before it follows directly.
    """
    steps = sizes[:-1].copy()
    if len(steps):
        channel = np.isnan(values[:, :, 0]).sum(axis=0).argmin()
        # Second differences ignore a baseline or a trend that was removed from each epoch.
        bends = np.diff(values[:, channel], 2)
        for i in range(len(steps)):
            earlier, later = bends[i, : sizes[i] - 2], bends[i + 1, : sizes[i + 1] - 2]
            if (shift := _shift(earlier, later)) is not None:
                steps[i] = shift
    return np.r_[0, np.cumsum(steps)]


def _shift(earlier: Array, later: Array) -> int | None:
    """Return the position in ``earlier`` at which ``later`` begins, if it repeats the rest."""
    least = int(LEAST_OVERLAP * min(len(earlier), len(later)))
    if least < 2:
        return None
    probe = int(np.fmax(np.abs(later[:least]), 0).argmax())
    tolerance = TOLERANCE * abs(later[probe])
    candidates = earlier[probe : len(earlier) - least + probe]
    for shift in np.flatnonzero(np.abs(candidates - later[probe]) < tolerance).tolist():
        shared = min(len(earlier) - shift, len(later))
        if not (np.abs(earlier[shift : shift + shared] - later[:shared]) > tolerance).any():
            return shift
    return None
