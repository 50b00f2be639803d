"""Crop recordings that are timed from an event to the span about it that all of them share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import DataWarning
from .faults import MIN_SEGMENT_SAMPLES
from .screening import Extents
from .segments import Shapes
from .timing import Timing


def event_spans(timings: Sequence[Timing | None]) -> Array | None:
    """Return each recording's first and last time (N, 2); None unless they count from an event.

    MNE's epochs do, and so do stamps that leave room for a segment before zero. A recording
    without such times has NaN.
    """
    spans, has_event = np.full((len(timings), 2), np.nan), False
    for row, timing in enumerate(timings):
        times = [clock.times for clock in timing.clocks] if timing else []
        ends = np.array([epoch[[0, -1]] for epoch in times if epoch is not None and len(epoch)])
        # Epochs that follow one another on a clock are timed from their own starts.
        if timing and len(ends) and ends[:, 0].max() <= ends[:, 1].min():
            spans[row] = ends[:, 0].min(), ends[:, 1].max()
            has_baseline = -spans[row, 0] * timing.rate.value >= MIN_SEGMENT_SAMPLES
            has_event |= timing.has_event or has_baseline
    return spans if has_event else None


def on_shared_span(
    extents: Extents, spans: Array, keep: Array, labels: pd.Index, fs: float
) -> Extents:
    """Crop the recordings at ``keep``, whose ``event_spans`` are ``spans`` (N, 2), to one span."""
    spans, labels = spans[keep], labels[keep]
    if np.isnan(spans).any() or np.ptp(spans, axis=0).max() < 1 / fs:
        return extents
    low, high = spans[:, 0].max(), spans[:, 1].min()
    limits = (
        f"the epochs of {listing(labels[spans[:, 0] == low])} begin at {low:g} s, and those of "
        f"{listing(labels[spans[:, 1] == high])} end at {high:g} s"
    )
    shapes = extents.shapes
    rates, is_kept = fs * shapes.rates[shapes.owners], np.isin(shapes.owners, keep)
    first = np.clip(np.round((low - shapes.starts) * rates), 0, shapes.lengths).astype(int)
    stop = np.clip(np.round((high - shapes.starts) * rates) + 1, 0, shapes.lengths).astype(int)
    first, stop = np.where(is_kept, first, 0), np.where(is_kept, stop, shapes.lengths)
    stays = ~is_kept | (stop - first >= MIN_SEGMENT_SAMPLES)
    if (emptied := ~np.isin(keep, shapes.owners[stays])).any():
        raise ValueError(
            f"The times that all recordings share hold too little of {listing(labels[emptied])}: "
            f"{limits}. Cut all epochs with the same start and end relative to the event."
        )
    if high - low < np.median(np.diff(spans)) / 2:
        warn(
            f"Only the times that all recordings share are modelled, which is under half of a "
            f"usual epoch: {limits}. Cut all epochs with the same start and end relative to the "
            "event.",
            DataWarning,
        )
    starts = shapes.starts + first / rates
    return replace(
        extents,
        shapes=Shapes((stop - first)[stays], shapes.owners[stays], starts[stays], shapes.rates),
        epochs=extents.epochs[stays],
        offsets=(extents.offsets + first)[stays],
        lags=extents.lags[stays],
    )
