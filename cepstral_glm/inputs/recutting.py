"""Cut long recordings to the length of short ones, so that length cannot pass for an effect.

A spectrum from short segments is blurred: a peak spills into its neighbours. Against recordings
that are blurred less, that is a difference in power. Once all are blurred alike it cancels.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .recordings.faults import MIN_SEGMENT_SAMPLES
from .recordings.screening import Extents
from .recordings.segments import Shapes

# Fewer short recordings than this share are not worth everyone's resolution; a warning names them.
# Chosen by judgement.
SHORT_SHARE = 0.2


def common_span(shapes: Shapes) -> float | None:
    """Return the span to cut to, in samples at the study's rate; None if nothing is to be cut.

    A study of unbroken series is left alone: each keeps its own Fourier frequencies.
    """
    if len(shapes.lengths) == len(shapes):
        return None
    spans = shapes.typical / shapes.rates
    short = float(np.quantile(spans, SHORT_SHARE, method="lower"))
    return short if spans.max() >= 2 * short else None  # less than twice gives no second piece


def recut(extents: Extents, span: float, fs: float) -> Extents:
    """Divide the segments of recordings that have twice the ``span`` or more into equal pieces."""
    shapes = extents.shapes
    target = span * shapes.rates[shapes.owners]
    long = shapes.typical[shapes.owners] >= 2 * target
    counts = np.where(long, np.maximum(shapes.lengths // target, 1), 1).astype(int)
    # For each piece: the segment that it is cut from, and its place among that segment's pieces.
    parent = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
    first = place * shapes.lengths[parent] // counts[parent]
    stop = (place + 1) * shapes.lengths[parent] // counts[parent]
    owners = shapes.owners[parent]
    starts = shapes.starts[parent] + first / (fs * shapes.rates[owners])
    return replace(
        extents,
        shapes=Shapes(stop - first, owners, starts, shapes.rates),
        epochs=extents.epochs[parent],
        offsets=extents.offsets[parent] + first,
        lags=extents.lags[parent],
    )


def beginnings(extents: Extents, span: float) -> Extents:
    """Keep the first ``span`` samples, at the study's rate, of each recording's segments."""
    shapes = extents.shapes
    before = np.cumsum(shapes.lengths) - shapes.lengths
    before -= before[shapes.firsts][shapes.owners]
    left: Array = np.round(span * shapes.rates[shapes.owners]).astype(int) - before
    kept = (before == 0) | (left >= MIN_SEGMENT_SAMPLES)
    lengths = np.minimum(shapes.lengths, left)
    return replace(
        extents,
        shapes=Shapes(lengths[kept], shapes.owners[kept], shapes.starts[kept], shapes.rates),
        epochs=extents.epochs[kept],
        offsets=extents.offsets[kept],
        lags=extents.lags[kept],
    )
