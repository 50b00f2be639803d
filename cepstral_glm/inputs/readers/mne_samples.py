"""Read the samples of an MNE object, or of some of its trials, without changing the object."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import listing
from ..._typing import Array
from ..recordings.samples import require_real
from ..recordings.screening import EDITED
from . import mne_private
from .mne_annotations import Marks
from .mne_whole_files import WholeFiles, log_level, read_whole
from .trial_cells import SomeEpochs, SomeSpans, TrialCell

# FIF files hold projectors in single precision, so a smaller weight is a rounded zero.
LEAST_WEIGHT = float(np.finfo(np.float32).eps)
# A long Raw is read in spans of this many samples over all its channels (8 MB), since a projector
# needs every channel to form any.
SPAN_SAMPLES = 2**20
# MNE sets one log level for the process during a call, so calls must not overlap.
_reading = threading.Lock()


def is_raw(instance: Any) -> bool:
    """Whether an MNE object is a Raw."""
    return hasattr(instance, "first_samp")


def is_epochs(instance: Any) -> bool:
    """Whether an MNE object is an Epochs."""
    return hasattr(instance, "drop_log")


class SampleReader:
    """Reads the channels at ``picks`` of an MNE ``instance``, which errors call ``what``.

    The projector and the annotations are worked out once, and serve all of the object's trials.
    Channels that are read apart from others that they are ``among`` get the seams of all.
    Readers of trials share the ``files`` that must be read whole.
    """

    def __init__(
        self,
        instance: Any,
        picks: Array,
        what: str,
        among: tuple[str, ...] = (),
        files: WholeFiles | None = None,
    ) -> None:
        self._instance, self._what, self._files = instance, what, files
        self._all_names = list(instance.ch_names)
        self._names = tuple(self._all_names[i] for i in picks)
        self._fs = instance.info["sfreq"]
        self._marks = Marks.of(
            getattr(instance, "annotations", None),
            self._names,
            self._fs,
            among,
            getattr(instance, "event_id", ()),
        )
        # A pending projector forms the channels from those that are needed, with these weights.
        self._needed, self._weights = picks, None
        projector = self._pending_projector()
        if projector is not None:
            has_weight = np.abs(projector[picks]) > LEAST_WEIGHT
            if (erased := ~has_weight.any(axis=1)).any():
                raise self._erased(np.array(self._names)[erased])
            self._needed = np.flatnonzero(has_weight.any(axis=0))
            self._weights = projector[picks][:, self._needed]
        self._rows: Array | slice = self._needed
        if (np.diff(self._needed) == 1).all():  # a slice copies nothing
            self._rows = slice(self._needed[0], self._needed[-1] + 1)

    def read(self, trials: TrialCell | None = None) -> list[tuple[int, Array]]:
        """Return the pieces (channel, time) between seams, with NaN for spans annotated as bad.

        Each comes after the position of its first sample in its epoch or span, or in the Raw.
        A piece may be a view of the user's samples.
        """
        if self._instance.ch_names != self._all_names:
            raise ValueError(EDITED)
        if trials is not None:
            trials.require_in_place(self._what)
        pieces = []
        for values, start in zip(*self._samples(trials), strict=True):
            require_real(values.dtype, self._what)
            projected = self._projected(values.astype(float, copy=False))
            pieces += self._marks.pieces(projected, start, self._fs)
        return pieces

    def read_long(self) -> list[tuple[int, Array]]:
        """Do as ``read`` for a whole Raw on disk, in little more memory than the result takes."""
        raw = self._instance
        length = raw.n_times
        # MNE resamples slower channels within each span that is read, which would leave seams.
        is_mixed = mne_private.has_slower_channels(raw, self._needed)
        step = length if is_mixed else max(SPAN_SAMPLES // len(raw.ch_names), 1)
        values = np.empty((len(self._names), length))
        for first in range(0, length, step):
            span = self._span(first, min(first + step, length))
            require_real(span.dtype, self._what)
            values[:, first : first + step] = self._projected(span)
        return self._marks.pieces(values, raw.first_time, self._fs, in_place=True)

    def first_second(self) -> Array:
        """Return the start (channel, time) of a Raw, whatever its annotations say."""
        stop = min(int(np.ceil(self._fs)), self._instance.n_times)
        values = self._span(0, stop)
        require_real(values.dtype, self._what)
        return self._projected(values)

    def _samples(self, trials: TrialCell | None) -> tuple[Sequence[Array] | Array, Array]:
        """Return the E epochs or spans, each (channel, time), and their starts (E,).

        The starts are in seconds, on the clock of the annotations.
        """
        instance = self._instance
        if is_raw(instance):
            limits = np.array([[0, instance.n_times]])
            if isinstance(trials, SomeSpans):
                limits = trials.limits
            spans = [self._span(first, stop) for first, stop in limits.tolist()]
            return spans, instance.first_time + limits[:, 0] / self._fs
        if not is_epochs(instance):
            return [instance.data[self._rows]], np.zeros(1)
        return self._epochs(trials.positions if isinstance(trials, SomeEpochs) else None)

    def _span(self, first: int, stop: int) -> Array:
        raw = self._instance
        if (loaded := mne_private.loaded_samples(raw)) is not None:
            return loaded[self._rows, first:stop]
        with _reading:
            if not mne_private.has_slower_channels(raw, self._needed):
                return np.asarray(raw.get_data(self._needed, first, stop, verbose=log_level()))
            if self._files is None:
                return read_whole(raw, self._needed)[:, first:stop]
            # A view would keep the whole file in memory.
            return self._files.read(raw, self._needed)[:, first:stop].copy()

    def _epochs(self, positions: Array | None) -> tuple[Sequence[Array] | Array, Array]:
        """Do as ``_samples`` for the epochs at ``positions``, or for all that are not rejected."""
        epochs = self._instance
        chosen = slice(None) if positions is None else positions
        values: Sequence[Array] | Array
        if not len(epochs.events):
            values = []
        elif (loaded := mne_private.loaded_samples(epochs)) is not None:
            values = [loaded[place][self._rows] for place in np.arange(len(epochs.events))[chosen]]
        else:
            with _reading:
                if positions is None:
                    # Reading drops the bad epochs, which must not happen to the user's object.
                    epochs = epochs.copy()
                epochs = (self._files or WholeFiles()).serving(epochs)
                values = epochs.get_data(self._needed, item=positions, verbose=log_level())
        return values, event_times(epochs, chosen) + mne_private.first_time(epochs)

    def _pending_projector(self) -> Array | None:
        """Return the matrix over all channels that ``apply_proj`` would apply, if any."""
        import mne

        info = self._instance.info
        if all(projector["active"] for projector in info["projs"]):
            return None
        with _reading:
            identity = mne.io.RawArray(np.eye(info["nchan"]), info.copy(), verbose=log_level())
            try:
                return np.asarray(identity.apply_proj(verbose=log_level()).get_data())
            except RuntimeError as error:  # there are as many projectors as channels
                raise self._erased(self._names) from error

    def _erased(self, names: Any) -> ValueError:
        return ValueError(
            f"The pending projectors of {self._what} leave nothing of {listing(names)}. Call "
            "apply_proj() before picking channels, or remove the projectors with del_proj()."
        )

    def _projected(self, values: Array) -> Array:
        """Apply the pending projector, if any, to the needed channels' ``values`` (channel, time).

        Each channel is formed only from those with a weight, lest NaN spread from a bad one.
        """
        if self._weights is None:
            return values
        unknown = ~np.isfinite(values)
        if not unknown.any():
            return np.asarray(self._weights @ values)
        projected = self._weights @ np.where(unknown, 0, values)
        projected[(np.abs(self._weights) > LEAST_WEIGHT) @ unknown] = np.nan
        return np.asarray(projected)


def without_rejected(epochs: Any) -> Any:
    """Return Epochs that have none left to reject. The user's object stays as it is.

    Epochs that are not loaded apply their criteria only when they are read. A copy of them holds
    no samples, and reads one epoch at a time to decide.
    """
    if mne_private.has_rejected(epochs) or not len(epochs.events):
        return epochs
    with _reading:
        own = WholeFiles().serving(epochs.copy())
        if own.reject_tmin is None and not getattr(own, "reject_by_annotation", False):
            # Without any criterion drop_bad looks at no epoch, and keeps one that overruns the Raw.
            own.reject_tmin = own.tmin
        return mne_private.cut_as(own.drop_bad(verbose=log_level()), epochs)


def event_times(epochs: Any, positions: Array | slice = slice(None)) -> Array:
    """Return the times of events, in seconds, on the clock of the Raw's annotations."""
    return np.asarray(epochs.events[positions, 0] / mne_private.event_rate(epochs))
