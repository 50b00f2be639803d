"""Files with channels at several rates, which MNE reads rightly only from start to end.

It upsamples the slower channels within each span that is asked for. That leaves edges, and
takes the wrong samples if the span starts inside a record.
"""

import logging
from typing import Any

import numpy as np

from ..._typing import Array
from . import mne_private

# Files are kept up to this many samples (256 MB), which is six hours of 15 channels at 100 Hz.
# The latest is kept whatever its size, lest it be read again for each of its trials.
KEPT_SAMPLES = 2**25


def log_level() -> int:
    """Return the level at which MNE omits its progress, and warns unless the user has it not to."""
    return max(logging.getLogger("mne").level, logging.WARNING)


def read_whole(raw: Any, picks: Array) -> Array:
    """Return the samples (channel, time) that a Raw would have, had it been opened preloaded."""
    whole, kept = mne_private.uncropped(raw)
    values = np.asarray(whole.get_data(picks, verbose=log_level()))
    if len(kept) == 1 and values[:, kept[0]].shape == values.shape:
        return values
    return np.concatenate([values[:, span] for span in kept], axis=1)


class WholeFiles:
    """The files that one study read last, so that the trials of each need one reading."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], tuple[Any, Array]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return WholeFiles, ()  # a pickled model holds no samples

    def read(self, raw: Any, picks: Array) -> Array:
        """Do as ``read_whole``. Calls must not overlap."""
        key = (id(raw), raw.first_samp, raw.n_times, raw.proj, *(raw.ch_names[i] for i in picks))
        if key not in self._kept:
            room = KEPT_SAMPLES - len(picks) * int(raw.n_times)
            while self._kept and sum(values.size for _, values in self._kept.values()) > room:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = raw, read_whole(raw, picks)  # holding the Raw keeps its id unique
        return self._kept[key][1]

    def serving(self, epochs: Any) -> Any:
        """Return Epochs that are not loaded, or a copy that cuts from its whole file if it must."""
        raw = mne_private.raw_behind(epochs)
        if raw is None:
            return epochs
        picks = np.arange(len(raw.ch_names))
        if not mne_private.has_slower_channels(raw, picks):
            return epochs
        return mne_private.cut_from(epochs, self.read(raw, picks))
