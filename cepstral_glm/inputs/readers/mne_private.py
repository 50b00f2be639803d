"""All that is taken from MNE's private attributes, each with a fallback for when they change."""

import copy
from typing import Any

import numpy as np

from ..._typing import Array


def loaded_samples(instance: Any) -> Array | None:
    """Return the samples of a loaded Raw or Epochs, or None if ``get_data`` must be asked.

    That copies them, and takes longer than a trial's spectrum.
    """
    values = getattr(instance, "_data", None)
    return values if instance.preload and isinstance(values, np.ndarray) else None


def has_rejected(epochs: Any) -> bool:
    """Whether Epochs are known to have applied their rejection criteria, as loaded ones have."""
    return bool(epochs.preload or getattr(epochs, "_bad_dropped", False))


def event_rate(epochs: Any) -> float:
    """Return the rate at which events are counted, which ``decimate`` and ``resample`` keep."""
    return float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])


def first_time(epochs: Any) -> float:
    """Return the time from an event to its epoch's first sample, before any ``shift_time``."""
    times = getattr(epochs, "_raw_times", epochs.times) if epochs.preload else epochs.times
    return float(times[0])


def has_slower_channels(raw: Any, picks: Array) -> bool:
    """Whether a Raw on disk stores any of these channels below its rate, as EDF, BDF and GDF can.

    If that cannot be told, any file of those formats is taken to do so, which only costs time.
    """
    if raw.preload:
        return False
    try:
        # A projector that is applied on reading draws on all channels.
        rows = slice(None) if raw.proj else picks
        return any(
            np.any(file["n_samps"][file["sel"][read[rows]]] != file["max_samp"])
            for file, read in zip(raw._raw_extras, raw._read_picks, strict=True)
            if "n_samps" in file
        )
    except (AttributeError, LookupError, TypeError):
        return any(str(name).lower().endswith((".edf", ".bdf", ".gdf")) for name in raw.filenames)


def uncropped(raw: Any) -> tuple[Any, list[slice]]:
    """Return a Raw over the whole of each EDF file, and the spans of it that ``raw`` has kept.

    The fallback is ``raw`` itself. MNE then warns on reading, if it was cropped.
    """
    try:
        lengths = np.array([int(file["nsamples"]) for file in raw._raw_extras])
        starts = np.cumsum(lengths) - lengths
        limits = zip(starts + raw._first_samps, starts + raw._last_samps + 1, strict=True)
        kept = [slice(first, stop) for first, stop in limits]
        whole = copy.copy(raw)
        whole._first_samps, whole._last_samps = np.zeros_like(lengths), lengths - 1
    except (AttributeError, LookupError, TypeError):
        return raw, [slice(None)]
    return whole, kept


def raw_behind(epochs: Any) -> Any:
    """Return the Raw from which Epochs that are not loaded cut their samples, or None."""
    raw = getattr(epochs, "_raw", None)
    return raw if hasattr(raw, "first_samp") else None


def cut_from(epochs: Any, values: Array) -> Any:
    """Return a shallow copy of Epochs whose ``raw_behind`` has loaded ``values`` (C, time)."""
    epochs, raw = copy.copy(epochs), copy.copy(epochs._raw)
    raw._data, raw.preload = values, True
    epochs._raw = raw
    return epochs


def cut_as(epochs: Any, original: Any) -> Any:
    """Undo ``cut_from``, so that the loaded samples are let go."""
    if raw_behind(original) is not None:
        epochs._raw = raw_behind(original)
    return epochs
