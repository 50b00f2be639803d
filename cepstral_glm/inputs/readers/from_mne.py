"""MNE's Raw, Epochs and Evoked objects, whose samples are read only when they are needed."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._checks import listing, plain, warn
from ..._parallel import cached_property
from ..._typing import Array
from ...exceptions import DataWarning
from ..channels import Channels, aligned
from ..recordings.long_recordings import LONG_SAMPLES, LongRecording
from ..recordings.regular import Recording
from ..recordings.screening import EDITED
from ..recordings.timing import EXACT, Clock, Rate, Timing
from .mne_annotations import is_bad
from .mne_private import first_time, has_rejected
from .mne_samples import SampleReader, event_times, is_epochs, is_raw
from .mne_whole_files import WholeFiles
from .trial_cells import SomeEpochs, SomeSpans, TrialCell

DATA_TYPES = dict.fromkeys(("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)


def is_mne(cell: Any) -> bool:
    """Whether this is a Raw, Epochs or Evoked object. None can exist unless MNE was imported."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(cell, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)


@dataclass(frozen=True, eq=False)
class MneRecording:
    """The channels with these ``names`` of an MNE ``instance``, which errors call ``what``.

    All rows that hold trials of one object share this, so that it is described only once.
    The objects of one table share the ``files`` that must be read whole.
    """

    instance: Any
    names: tuple[str, ...]
    what: str
    files: WholeFiles | None = None

    @classmethod
    def of(cls, instance: Any, what: str, files: WholeFiles | None = None) -> "MneRecording":
        """Take the data channels; if there are none, as for EMG alone, all but the triggers."""
        import mne

        picks = mne.pick_types(instance.info, ref_meg=False, exclude=(), **DATA_TYPES)
        if not len(picks):
            picks = np.flatnonzero(np.array(instance.get_channel_types()) != "stim")
        if not len(picks):
            raise ValueError(f"{what} has trigger channels only.")
        return cls(instance, tuple(instance.ch_names[i] for i in picks), what, files)

    @property
    def picks(self) -> Array:
        """The positions that the channels have now, since the user may have changed the object."""
        places = {name: place for place, name in enumerate(self.instance.ch_names)}
        if not places.keys() >= set(self.names):
            raise ValueError(EDITED)
        return np.array([places[name] for name in self.names])

    @cached_property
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

    def timing(self, trials: TrialCell | None = None) -> Timing:
        """Return the exact rate, and the times about the event that all epochs or spans share."""
        fs = self.instance.info["sfreq"]
        times: Array | None
        if isinstance(trials, SomeSpans):
            times = trials.times[: trials.lengths.max()]
        else:
            times = None if is_raw(self.instance) else self.instance.times
        rate = Rate(fs, EXACT, loose=False)
        return Timing([Clock(slice(None), None, times)], rate, has_event=times is not None)

    def read(self, trials: TrialCell | None = None) -> list[tuple[int, Array]]:
        """Do as ``SampleReader.read``, for some ``trials`` or for the whole object as it is now."""
        if trials is None:
            return SampleReader(self.instance, self.picks, self.what).read()
        return self._reader.read(trials)

    def read_channels(self, study_names: tuple[str, ...], rows: Array) -> Recording:
        """Read some ``rows`` of the study's channels from a whole Raw; NaN for any it lacks."""
        wanted = Channels(tuple(study_names[row] for row in rows))
        # One channel is read in any case, for the lengths of the pieces.
        own = Channels(tuple(name for name in wanted.names if name in self.names) or self.names[:1])
        picks = self.picks[[self.names.index(name) for name in own.names]]
        pieces = SampleReader(self.instance, picks, self.what, self.names).read_long()
        if own.names[0] in wanted.names:
            epochs = [aligned(piece, own, wanted) for _, piece in pieces]
        else:
            epochs = [np.full((len(rows), piece.shape[1]), np.nan) for _, piece in pieces]
        bad = [i for i, name in enumerate(wanted.names) if name in self.bads]
        lags = [first for first, _ in pieces]
        return Recording(epochs, [0.0] * len(epochs), lags, bad=bad, annotated=True)

    def excerpt(self) -> Array:
        """Return some samples (channel, time), for a look at how the channels are related."""
        instance, first = self.instance, None
        if is_raw(instance):
            return self._reader.first_second()
        # MNE reads a single epoch only once it has rejected the bad ones.
        if is_epochs(instance) and len(instance.events) and has_rejected(instance):
            first = SomeEpochs(instance, np.array([0]), instance.events[:1])
        return next((piece for _, piece in self.read(first)), np.empty((len(self.names), 0)))

    @cached_property
    def _reader(self) -> SampleReader:
        return SampleReader(self.instance, self.picks, self.what, files=self.files)


def warn_of_unknown_channels(recordings: Iterable[MneRecording]) -> None:
    """Say so if bad spans name channels that their object lacks, and so blank nothing."""
    found = {one.what: names for one in recordings if (names := _unknown_channels(one.instance))}
    if found:
        channels = dict.fromkeys(name for names in found.values() for name in names)
        others = f" and of {len(found) - 1} more" if len(found) > 1 else ""
        warn(
            f"Bad spans in the annotations of {next(iter(found))}{others} name the channels "
            f"{listing(channels)}, which are not in the object. If these were renamed, their bad "
            "samples are used as if they were good. Rename or drop channels in the Raw, before "
            "you cut the Epochs, so that the annotations follow.",
            DataWarning,
        )


def _unknown_channels(instance: Any) -> list[str]:
    """List the channels that an object lacks, although a bad span within its samples names them."""
    notes = getattr(instance, "annotations", None)
    if notes is None:
        return []
    known, unknown = set(instance.ch_names), []
    for i, names in enumerate(notes.ch_names):
        if known.issuperset(names) or not is_bad(notes.description[i]):
            continue
        if is_epochs(instance):
            starts = event_times(instance) + first_time(instance)
            stops = starts + len(instance.times) / instance.info["sfreq"]
            if not np.any((starts < notes.onset[i] + notes.duration[i]) & (notes.onset[i] < stops)):
                continue
        unknown += [str(name) for name in names if name not in known]
    return unknown


def long_raws(
    name: str, cells: Sequence[Any], labels: Any, channels: Channels | None
) -> dict[int, LongRecording]:
    """Return, by row, the Raw objects of a column that are on disk and too long to read whole."""
    long = {}
    for row, cell in enumerate(cells):
        if is_mne(cell) and is_raw(cell) and not cell.preload:
            recording = MneRecording.of(cell, f"{name!r} of {plain(labels[row])!r}")
            names = channels.names if channels else recording.names
            if len(names) * int(cell.n_times) > LONG_SAMPLES:
                read = partial(recording.read_channels, names)
                long[row] = LongRecording(read, int(cell.n_times))
    return long
