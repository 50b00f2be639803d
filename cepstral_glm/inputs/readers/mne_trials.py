"""List the trials of one MNE object: the epochs of an Epochs, or the annotated spans of a Raw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .mne_annotations import is_mark, may_be_condition
from .mne_onsets import are_placeholders, may_be_joined
from .mne_samples import event_times, is_raw, without_rejected
from .trial_cells import SomeEpochs, SomeSpans, TrialCell


class Trials(NamedTuple):
    """An object's E trials: a ``cell`` that holds them all, and two tables with a row for each.

    ``events`` has the columns ``event`` and ``onset``. ``instants`` are the descriptions of the
    annotations that are no trials because they have no length, and ``doubtful_marks`` those that
    were taken for marks but could be conditions. If the object ``may_be_joined`` from several, its
    onsets are in doubt.
    """

    cell: TrialCell
    events: pd.DataFrame
    metadata: pd.DataFrame
    instants: tuple[str, ...] = ()
    doubtful_marks: tuple[str, ...] = ()
    may_be_joined: bool = False


def trials_of(instance: Any) -> Trials:
    """List the trials of a Raw or an Epochs."""
    return _spans_of(instance) if is_raw(instance) else _epochs_of(instance)


def _epochs_of(epochs: Any) -> Trials:
    epochs = without_rejected(epochs)
    count = len(epochs.events)
    names: dict[int, list[str]] = {}
    for name, code in epochs.event_id.items():  # several names may share a code
        names.setdefault(code, []).append(str(name))
    events = ["/".join(names.get(code, [str(code)])) for code in epochs.events[:, 2].tolist()]
    metadata = pd.DataFrame(index=range(count)) if epochs.metadata is None else epochs.metadata
    has_times = not are_placeholders(epochs)
    onsets = event_times(epochs) if has_times else np.full(count, np.nan)
    return Trials(
        SomeEpochs(epochs, np.arange(count), epochs.events.copy()),
        pd.DataFrame({"event": events, "onset": onsets}),
        metadata.reset_index(drop=True),
        may_be_joined=has_times and may_be_joined(epochs),
    )


def _spans_of(raw: Any) -> Trials:
    notes, fs = raw.annotations, raw.info["sfreq"]
    descriptions = np.array(notes.description.tolist(), object)
    seconds = np.column_stack([notes.onset, notes.onset + notes.duration]) - raw.first_time
    limits = np.clip(np.round(seconds * fs), 0, raw.n_times).astype(int)
    is_event = np.array(
        [not is_mark(*note) for note in zip(descriptions, notes.duration * fs, strict=True)], bool
    )
    lengths = limits[:, 1] - limits[:, 0]
    # BrainVision gives its markers the length of one sample.
    has_length = lengths > 1
    spans = np.flatnonzero(is_event & has_length)
    times = np.arange(lengths[spans].max(initial=0)) / fs
    extras = getattr(notes, "extras", None) or [{}] * len(notes)  # MNE has them from 1.10
    return Trials(
        SomeSpans(raw, limits[spans], raw.first_samp, fs, times),
        pd.DataFrame({"event": descriptions[spans].tolist(), "onset": notes.onset[spans]}),
        pd.DataFrame([dict(extras[i]) for i in spans], index=range(len(spans))),
        tuple(descriptions[is_event & ~has_length]),
        tuple(filter(may_be_condition, descriptions[~is_event])),
    )
