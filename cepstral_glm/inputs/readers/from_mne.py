"""MNE's Raw, Epochs and Evoked objects, whose samples are read only when they are needed."""

import sys
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import listing
from ..._typing import Array
from ..channels import Channels
from ..recordings.samples import require_real
from ..recordings.screening import EDITED
from ..recordings.timing import EXACT, Clock, Rate, Timing
from .mne_annotations import Marks

DATA_TYPES = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)
# FIF files hold projectors in single precision, so a smaller weight is a rounded zero.
LEAST_WEIGHT = float(np.finfo(np.float32).eps)
# MNE sets one log level for the process during a call, so calls must not overlap.
_reading = threading.Lock()


def is_mne(cell: Any) -> bool:
    """Whether this is a Raw, Epochs or Evoked object. None can exist unless MNE was imported."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(cell, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)


@dataclass(frozen=True)
class MneRecording:
    """The channels with these ``names`` of an MNE ``instance``, which errors call ``what``."""

    instance: Any
    names: tuple[str, ...]
    what: str

    @classmethod
    def of(cls, instance: Any, what: str) -> "MneRecording":
        """Take the data channels; if there are none, as for EMG alone, all but the triggers."""
        import mne

        picks = mne.pick_types(instance.info, ref_meg=False, exclude=(), **DATA_TYPES)
        if not len(picks):
            picks = np.flatnonzero(np.array(instance.get_channel_types()) != "stim")
        if not len(picks):
            raise ValueError(f"{what} has trigger channels only.")
        return cls(instance, tuple(instance.ch_names[i] for i in picks), what)

    @property
    def picks(self) -> Array:
        """The positions that the channels have now, since the user may have changed the object."""
        places = {name: place for place, name in enumerate(self.instance.ch_names)}
        if not places.keys() >= set(self.names):
            raise ValueError(EDITED)
        return np.array([places[name] for name in self.names])

    @property
    def channels(self) -> Channels:
        """The names, and the positions if there is a montage."""
        positions = np.array([self.instance.info["chs"][i]["loc"][:3] for i in self.picks], float)
        positions[~positions.any(axis=1)] = np.nan
        types = tuple(self.instance.get_channel_types(self.picks))
        return Channels(self.names, positions, types=types)

    @property
    def bads(self) -> list[str]:
        """The names of the channels that are marked as bad."""
        return list(self.instance.info["bads"])

    @property
    def timing(self) -> Timing:
        """The exact rate, and the times about the event that all epochs share."""
        times = None if self._is_raw else self.instance.times
        rate = Rate(self.instance.info["sfreq"], EXACT, loose=False)
        return Timing([Clock(slice(None), None, times)], rate, has_event=not self._is_raw)

    @property
    def _is_raw(self) -> bool:
        return hasattr(self.instance, "first_samp")

    @property
    def _is_epochs(self) -> bool:
        return hasattr(self.instance, "drop_log")

    def read(self) -> list[tuple[int, Array]]:
        """Return the pieces (channel, time) between seams, with NaN for spans annotated as bad.

        Each comes after the position of its first sample in its epoch, or in the Raw.
        """
        with _reading:
            projector = self._pending_projector()
            if projector is None:
                epochs, starts = self._epochs(self.picks)
            else:
                epochs, starts = self._projected_epochs(projector)
        fs = self.instance.info["sfreq"]
        marks = Marks.of(getattr(self.instance, "annotations", None), self.names, fs)
        pairs = zip(epochs, starts, strict=True)
        return [piece for epoch, start in pairs for piece in marks.pieces(epoch, start, fs)]

    def excerpt(self) -> Array:
        """Return some samples (channel, time), for a look at how the channels are related."""
        if not self._is_raw:
            return next((piece for _, piece in self.read()), np.empty((len(self.names), 0)))
        one_second = int(np.ceil(self.instance.info["sfreq"]))
        with _reading:
            return np.asarray(self.instance.get_data(self.picks, stop=one_second, verbose="error"))

    def _epochs(self, picks: Array) -> tuple[Array, Array]:
        """Return a copy (epoch, channel, time), and the epochs' starts in annotation time."""
        instance = self.instance
        if self._is_raw:
            values = instance.get_data(picks, verbose="error")[None]
            starts = np.array([instance.first_time])
        elif not self._is_epochs:
            values, starts = instance.data[picks][None], np.zeros(1)
        elif not len(instance.events):
            values, starts = np.empty((0, len(picks), len(instance.times))), np.empty(0)
        else:
            # Reading epochs drops the bad ones, which must not happen to the user's object.
            instance = instance if instance.preload else instance.copy()
            values = np.array(instance.get_data(picks, verbose="error"))
            starts = _epoch_starts(instance)
        require_real(values.dtype, self.what)
        return values.astype(float, copy=False), starts

    def _pending_projector(self) -> Array | None:
        """Return the matrix over all channels that ``apply_proj`` would apply, if any."""
        import mne

        info = self.instance.info
        if all(projector["active"] for projector in info["projs"]):
            return None
        identity = mne.io.RawArray(np.eye(info["nchan"]), info.copy(), verbose="error")
        try:
            return np.asarray(identity.apply_proj(verbose="error").get_data())
        except RuntimeError as error:  # there are as many projectors as channels
            raise self._erased(self.names) from error

    def _erased(self, names: Any) -> ValueError:
        return ValueError(
            f"The pending projectors of {self.what} leave nothing of {listing(names)}. Call "
            "apply_proj() before picking channels, or remove the projectors with del_proj()."
        )

    def _projected_epochs(self, projector: Array) -> tuple[Array, Array]:
        """Do as ``_epochs`` for the data channels, and apply the projector.

        Each channel is formed only from those with a weight, lest NaN spread from a bad one.
        """
        weights = projector[self.picks]
        has_weight = np.abs(weights) > LEAST_WEIGHT
        if (erased := ~has_weight.any(axis=1)).any():
            raise self._erased(np.array(self.names)[erased])
        needed = np.flatnonzero(has_weight.any(axis=0))
        epochs, starts = self._epochs(needed)
        unknown = ~np.isfinite(epochs)
        epochs[unknown] = 0
        projected = weights[:, needed] @ epochs
        if unknown.any():
            projected[has_weight[:, needed] @ unknown] = np.nan
        return projected, starts


def _epoch_starts(epochs: Any) -> Array:
    """Return the time of each epoch's first sample in the Raw that it was cut from.

    Only private attributes keep the rate at which events are counted, which ``decimate`` does not
    change, and the times about the event from before ``shift_time``, which needs loaded epochs.
    """
    event_rate = getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    times = getattr(epochs, "_raw_times", epochs.times) if epochs.preload else epochs.times
    return np.asarray(epochs.events[:, 0] / event_rate + times[0])
