"""Fill the gaps inside segments with draws from each recording's own autoregression.

This is stochastic EM: fit the filter, draw the missing samples given the rest, and repeat. Draws,
unlike the conditional mean, leave ordinates that are exponential around the spectrum.
"""

import hashlib

import numpy as np

from ..._typing import Array
from ...inputs.recordings.blocks import Block
from .conditional import Chain

# A long recording's filter is learnt from a stretch, in pieces from all over it. Only the missing
# share of the filter's error gets through, so the stretch is that share of SPAN, and at least
# STRETCH.
STRETCH, SPAN = 2048, 20_000
PIECES = 8
# Neighbours decide a lone missing sample, so a low order does. Longer gaps need the memory of
# peaks: the alpha rhythm, 1 Hz wide, takes 100 lags at 250 Hz.
BASE_ORDER, MAX_ORDER = 24, 100
# The final prediction error is right to first order in the inverse of this ratio.
SAMPLES_PER_LAG = 8
# A sweep leaves the missing share of the information unsettled. That is the share of samples for
# long gaps, and far more, in the troughs of a spectrum, where gaps are many. The sweeps are
# share * (SWEEPS + CROWDED_SWEEPS * gaps per sample): for 30%, 5 in blocks and 14 if scattered.
SWEEPS, CROWDED_SWEEPS = 15, 150
# Low-passed sway with half of its samples missing takes about 150.
MOST_SWEEPS = 400
# Only the last sweeps draw with the final prediction error. Where the samples say almost nothing
# it compounds: with half missing, using it throughout raised a trough by 0.22 instead of 0.06.
WIDENED_SWEEPS = 8
# A seed reads this many large steps of a segment: enough to tell recordings apart, and so few
# that rounding hardly ever moves one across the threshold.
SEED_STEPS = 32


def filled(block: Block) -> Block:
    """Return the block with its missing samples drawn from their distribution given the rest.

    Each channel of each recording is filled by itself, by draws that depend on it alone. One that
    is missing throughout stays so.
    """
    if not np.isnan(block.values).any():
        return block
    return Block(filled_twice(block)[0], block.shapes)


def filled_twice(block: Block) -> Array:
    """Return two fillings (2, segments, channels, time), which differ in their last draw alone."""
    lost, shapes = np.isnan(block.values).any(axis=2), block.shapes
    values = np.array([block.values, block.values])
    edges = np.append(shapes.firsts, len(block.values))
    for row, channel in np.argwhere(np.logical_or.reduceat(lost, shapes.firsts)):
        own = range(edges[row], edges[row + 1])
        _fill([values[:, i, channel, : shapes.lengths[i]] for i in own])
    return values


def _fill(copies: list[Array]) -> None:
    """Fill two copies (2, time) of each segment of one channel of one recording, in place."""
    segments = [one[0] for one in copies]
    seen = [np.flatnonzero(~np.isnan(one)) for one in segments]
    known = [one[times] for one, times in zip(segments, seen, strict=True)]
    if not any(map(len, known)):
        return
    marks = [_fingerprint(one) for one in known]
    ranked = sorted(range(len(marks)), key=lambda i: (marks[i][0], len(segments[i])))
    digest = hashlib.sha256(b"".join(marks[i][0] for i in ranked)).digest()
    rng = np.random.default_rng(int.from_bytes(digest, "little"))
    copies, segments, seen, known = (
        [part[i] for i in ranked] for part in (copies, segments, seen, known)
    )

    trends, scale = _trends([len(one) for one in segments], seen, known)
    # The sign makes the draws turn over with the series.
    scale *= next((marks[i][1] for i in ranked if marks[i][1]), 1)
    draws = [np.zeros(one.shape) for one in copies]
    if scale:
        centred = [(one - trend) / scale for one, trend in zip(segments, trends, strict=True)]
        draws = _drawn(centred, seen, rng)
    for one, trend, draw in zip(copies, trends, draws, strict=True):
        lost = np.flatnonzero(np.isnan(one[0]))
        one[:, lost] = trend[lost] + scale * draw[:, lost]


def _fingerprint(known: Array) -> tuple[bytes, float]:
    """Return where the first large steps lie, and the sign of the first; no unit changes them."""
    steps = np.diff(known[:STRETCH])
    sizes = np.abs(steps)
    # An irrational threshold cannot tie with the steps of quantised values.
    large = np.flatnonzero(sizes * len(sizes) > np.pi / 4 * sizes.sum())[:SEED_STEPS]
    signs = np.sign(steps[large])
    if not len(large):
        return b"", 0.0
    return ((large + 1) * signs * signs[0]).astype("<i8").tobytes(), signs[0]


def _trends(lengths: list[int], seen: list[Array], known: list[Array]) -> tuple[list[Array], float]:
    """Return lines with a level per segment and one slope, and the largest step from a level."""
    overall = sum(one.sum() for one in known) / sum(map(len, known))
    levels = [one.mean() if len(one) else overall for one in known]
    middles = [t.mean() if len(t) else n / 2 for t, n in zip(seen, lengths, strict=True)]
    cross = squares = scale = 0.0
    for times, one, middle, level in zip(seen, known, middles, levels, strict=True):
        ramp, rest = times - middle, one - level
        cross, squares = cross + float(ramp @ rest), squares + float(ramp @ ramp)
        scale = max(scale, rest.max(initial=0), -rest.min(initial=0))
    slope = cross / squares if squares else 0.0
    lines = zip(levels, lengths, middles, strict=True)
    return [level + slope * (np.arange(n) - middle) for level, n, middle in lines], scale


def _drawn(segments: list[Array], seen: list[Array], rng: np.random.Generator) -> list[Array]:
    """Learn the filter on a bounded stretch, then draw the gaps of the whole twice.

    A filter of order p fits the n samples that it saw better than it predicts those that it did
    not. The draws therefore have Akaike's final prediction error, ``rms^2 (n + p) / (n - p)``;
    with ``rms^2`` alone the power would sink, most of all in the troughs.
    """
    stretch = _stretch(segments, seen)
    counts = np.array([np.count_nonzero(~np.isnan(one)) for one in stretch])
    n, order = counts.sum(), _order(counts, seen)
    chain = Chain(stretch, order)
    total, gaps = chain.lengths.sum(), np.count_nonzero(np.diff(chain.missing) > 1)
    left, history = max((1 - n / total) * (SWEEPS + CROWDED_SWEEPS * gaps / total), 2), []
    fitted = min(order + 2, n / 2)  # with the level and the slope
    while True:
        a, rms = chain.fit_filter()
        sd = rms * np.sqrt((n + fitted) / (n - fitted))
        history.append(np.log(rms))
        # Straight bridges bury a steep spectrum's floor, which then takes many sweeps to emerge.
        # Those do not count: the error still falls by more than its own noise.
        left -= history[3 * (len(history) - 1) // 4] - history[-1] < 2 / np.sqrt(n)
        if left <= 0 or len(history) == MOST_SWEEPS:
            break
        chain.draw_gaps(a, sd if left <= WIDENED_SWEEPS else rms, rng)
    if stretch is not segments:
        chain = Chain(segments, order)
    chain.draw_gaps(a, sd, rng)
    first = [one.copy() for one in chain.segments()]
    chain.draw_gaps(a, sd, rng)
    return [np.array(pair) for pair in zip(first, chain.segments(), strict=True)]


def _stretch(segments: list[Array], seen: list[Array]) -> list[Array]:
    """Return a bounded number of samples, in pieces spread evenly over the observed ones."""
    lengths, counts = (np.array([len(one) for one in part]) for part in (segments, seen))
    wanted = max(STRETCH, int(SPAN * (1 - counts.sum() / lengths.sum())))
    if lengths.sum() <= 2 * wanted:
        return segments
    size, totals = wanted // PIECES, np.cumsum(counts)
    pieces = round(wanted / np.average(np.minimum(lengths, size), weights=counts))
    ranks = ((np.arange(pieces) + 0.5) * totals[-1] / pieces).astype(int)
    stretch = []
    for rank, i in zip(ranks, np.searchsorted(totals, ranks, "right"), strict=True):
        start = max(min(seen[i][rank - totals[i]] - size // 2, lengths[i] - size), 0)
        stretch.append(segments[i][start : start + size])
    return stretch


def _order(counts: Array, seen: list[Array]) -> int:
    """Return an order that reaches across the usual gap, as far as the samples can carry it."""
    gaps = np.concatenate([np.diff(times) - 1.0 for times in seen])
    usual, n = (gaps @ gaps) / max(gaps.sum(), 1), counts.sum()
    wanted = min(BASE_ORDER, 2 / 3 * np.sqrt(n)) + 2 * usual
    # Each lag costs every segment a window; this leaves the typical one three quarters of them.
    return int(min(wanted, MAX_ORDER, n / SAMPLES_PER_LAG, (counts @ counts) / n / 4))
