"""Tell whether the events of Epochs are times of an acquisition, or numbers that MNE made up."""

from typing import Any

import numpy as np

from .mne_private import event_rate

# mne.concatenate_epochs puts this many seconds, and tmax, after the last event of each part.
JOIN_SECONDS = 10


def are_placeholders(epochs: Any) -> bool:
    """Whether the events only count the epochs, or the samples of epochs laid end to end."""
    import mne

    if isinstance(epochs, mne.Epochs):  # these were cut from a Raw
        return False
    if type(epochs).__name__ == "EpochsEEGLAB":
        return True
    samples = epochs.events[:, 0]
    # MNE counts from 0 where no events are given, and from 1 where they overflow.
    are_counts = any(np.array_equal(samples, epochs.selection + first) for first in (0, 1))
    # After concatenate_epochs, each part still counts in steps of one.
    steps = np.diff(np.sort(samples))
    return bool(are_counts or 2 * np.count_nonzero(steps == 1) > len(steps))


def may_be_joined(epochs: Any) -> bool:
    """Whether ``concatenate_epochs`` may have moved the events. Its only trace is a long pause."""
    import mne

    if not isinstance(epochs, mne.EpochsArray) or len(epochs.events) < 2:
        return False
    pause = int((JOIN_SECONDS + epochs.tmax) * min(epochs.info["sfreq"], event_rate(epochs)))
    steps = np.diff(np.sort(epochs.events[:, 0]))
    is_slow_and_even = len(steps) > 1 and steps.min() == steps.max() > pause
    return bool(steps.max() >= pause and not is_slow_and_even)
