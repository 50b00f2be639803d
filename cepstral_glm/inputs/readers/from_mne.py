"""MNE's Raw and Epochs objects, whose samples are read only when they are needed."""

import sys
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array
from ..channels import Channels
from ..recordings.timing import EXACT, Clock, Rate, Timing

DATA_TYPES = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)
# MNE sets one log level for the process during a call, so calls must not overlap.
_reading = threading.Lock()


def is_mne(cell: Any) -> bool:
    """Whether this is a Raw or an Epochs object. None can exist unless MNE was imported."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(cell, mne.io.BaseRaw | mne.BaseEpochs)


@dataclass(frozen=True)
class MneRecording:
    """The channels at ``picks`` of an MNE ``instance``."""

    instance: Any
    picks: Array

    @classmethod
    def of(cls, instance: Any, what: str) -> "MneRecording":
        """Take the data channels; if there are none, as for EMG alone, all but the triggers."""
        import mne

        picks = mne.pick_types(instance.info, ref_meg=False, exclude=(), **DATA_TYPES)
        if not len(picks):
            picks = np.flatnonzero(np.array(instance.get_channel_types()) != "stim")
        if not len(picks):
            raise ValueError(f"{what} has trigger channels only.")
        return cls(instance, picks)

    @property
    def channels(self) -> Channels:
        """The names, and the positions if there is a montage."""
        chosen = [self.instance.info["chs"][i] for i in self.picks]
        positions = np.array([channel["loc"][:3] for channel in chosen], float)
        positions[~positions.any(axis=1)] = np.nan
        return Channels(tuple(channel["ch_name"] for channel in chosen), positions)

    @property
    def bads(self) -> list[str]:
        """The names of the channels that are marked as bad."""
        return list(self.instance.info["bads"])

    @property
    def timing(self) -> Timing:
        """The exact rate, and the times that all epochs share."""
        times = self.instance.times if self._is_epochs else None
        rate = Rate(self.instance.info["sfreq"], EXACT, loose=False)
        return Timing([Clock(slice(None), None, times)], rate)

    @property
    def _is_epochs(self) -> bool:
        return hasattr(self.instance, "drop_log")

    def read(self) -> list[Array]:
        """Return epochs (channel, time), with NaN for the spans that are annotated as bad."""
        if self._is_epochs:
            return self._read_epochs()
        instance = self.instance
        with _reading:
            values = instance.get_data(self.picks, verbose="error")
        names, seams = np.array(self.channels.names), set()
        for note in instance.annotations:
            kind, onset = note["description"].upper(), note["onset"] - instance.first_time
            start, stop = self._samples(onset, note["duration"])
            if kind.startswith(("BAD", "EDGE")) and "BOUNDARY" in kind:
                seams.add(start)  # where concatenate_raws joined two files
            if kind.startswith("BAD"):
                affected = note.get("ch_names")
                values[np.isin(names, affected) if affected else slice(None), start:stop] = np.nan
        return [epoch for epoch in np.split(values, sorted(seams), axis=1) if epoch.size]

    def _read_epochs(self) -> list[Array]:
        with _reading:
            # Reading epochs drops the bad ones, which must not happen to the user's object.
            epochs = self.instance if self.instance.preload else self.instance.copy()
            if not len(epochs.events):
                return []
            values = np.array(epochs.get_data(self.picks, verbose="error"))
        if epochs.annotations is not None:
            for epoch, notes in zip(values, epochs.get_annotations_per_epoch(), strict=True):
                for onset, duration, description, *_ in notes:
                    if description.upper().startswith("BAD"):
                        epoch[:, slice(*self._samples(onset - epochs.tmin, duration))] = np.nan
        return list(values)

    def _samples(self, onset: float, duration: float) -> Array:
        """Return the first sample of a span and the one past it, for seconds from the start."""
        span = np.array([onset, onset + duration]) * self.instance.info["sfreq"]
        return np.clip(np.round(span).astype(int), 0, len(self.instance.times))
