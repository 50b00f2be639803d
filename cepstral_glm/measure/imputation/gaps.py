"""Fill the gaps inside segments with draws from each recording's own autoregression.

This is stochastic EM: fit the filter, draw the missing samples given the rest, and repeat. Draws,
unlike the conditional mean, leave ordinates that are exponential around the spectrum.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...inputs.recordings.blocks import Block
from .conditional import Chain

# A long recording's filter is learnt from an excerpt, in pieces from all over it. Only the missing
# share of the filter's error gets through, so the excerpt is that share of the most, and no less
# than the least. A longer one gives a better filter, and slows every sweep.
LEAST_EXCERPT, MOST_EXCERPT = 2048, 20_000
# More pieces represent a changing recording better, but each loses ``order`` prediction errors.
EXCERPT_PIECES = 8
# Neighbours decide a lone missing sample, so a low order does. Longer gaps need the memory of
# peaks: the alpha rhythm, 1 Hz wide, takes 100 lags at 250 Hz.
BASE_ORDER, MAX_ORDER = 24, 100
# The final prediction error is right to first order in the inverse of this ratio.
SAMPLES_PER_LAG = 8
# A sweep leaves the missing share of the information unsettled. That is the share of samples for
# long gaps, and far more, in the troughs of a spectrum, where gaps are many. The sweeps are
# share * (BASE_SWEEPS + CROWDED_SWEEPS * gaps per sample). With 30% missing, that is 5 for blocks
# and 14 for scattered samples.
BASE_SWEEPS, CROWDED_SWEEPS = 15, 150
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
        segments = range(edges[row], edges[row + 1])
        _fill([values[:, i, channel, : shapes.lengths[i]] for i in segments])
    return values


def _fill(copies: list[Array]) -> None:
    """Fill two copies (2, time) of each segment of one channel of one recording, in place."""
    segments = [pair[0] for pair in copies]
    seen = [np.flatnonzero(~np.isnan(segment)) for segment in segments]
    known = [segment[times] for segment, times in zip(segments, seen, strict=True)]
    if not any(map(len, known)):
        return

    # The segments are sorted by their content, so that their order cannot change the draws.
    prints = [_fingerprint(values) for values in known]
    ranked = sorted(range(len(prints)), key=lambda i: (prints[i].steps, len(segments[i])))
    digest = hashlib.sha256(b"".join(prints[i].steps for i in ranked)).digest()
    rng = np.random.default_rng(int.from_bytes(digest, "little"))
    copies = [copies[i] for i in ranked]
    segments = [segments[i] for i in ranked]
    seen = [seen[i] for i in ranked]
    known = [known[i] for i in ranked]

    trends, scale = _trends([len(segment) for segment in segments], seen, known)
    # With this sign, negating a series negates its draws.
    scale *= next((prints[i].sign for i in ranked if prints[i].sign), 1)
    if scale:
        centred = [(values - trend) / scale for values, trend in zip(segments, trends, strict=True)]
        draws = _drawn(centred, seen, rng)
    else:
        draws = [np.zeros(pair.shape) for pair in copies]
    for pair, trend, draw in zip(copies, trends, draws, strict=True):
        lost = np.flatnonzero(np.isnan(pair[0]))
        pair[:, lost] = trend[lost] + scale * draw[:, lost]


class _Fingerprint(NamedTuple):
    """A segment's first large ``steps``, as positions and relative signs, and the first's sign."""

    steps: bytes
    sign: float


def _fingerprint(known: Array) -> _Fingerprint:
    """Identify a segment by its ``known`` samples, in a way that no unit or offset changes."""
    steps = np.diff(known[:LEAST_EXCERPT])
    sizes = np.abs(steps)
    # An irrational threshold cannot tie with the steps of quantised values.
    large = np.flatnonzero(sizes * len(sizes) > np.pi / 4 * sizes.sum())[:SEED_STEPS]
    signs = np.sign(steps[large])
    if not len(large):
        return _Fingerprint(b"", 0.0)
    signed_positions = (large + 1) * signs * signs[0]
    return _Fingerprint(signed_positions.astype("<i8").tobytes(), signs[0])


def _trends(lengths: list[int], seen: list[Array], known: list[Array]) -> tuple[list[Array], float]:
    """Return each segment's trend (length,), and the largest distance of a sample from its level.

    A segment has the values ``known`` at the times ``seen``. The trends are least-squares lines
    with a level per segment and values common slope.
    """
    overall = sum(values.sum() for values in known) / sum(map(len, known))
    levels = [values.mean() if len(values) else overall for values in known]
    middles = [t.mean() if len(t) else n / 2 for t, n in zip(seen, lengths, strict=True)]
    cross = squares = scale = 0.0
    for times, values, middle, level in zip(seen, known, middles, levels, strict=True):
        ramp, deviations = times - middle, values - level
        cross += float(ramp @ deviations)
        squares += float(ramp @ ramp)
        scale = max(scale, deviations.max(initial=0), -deviations.min(initial=0))
    slope = cross / squares if squares else 0.0
    lines = zip(levels, lengths, middles, strict=True)
    return [level + slope * (np.arange(n) - middle) for level, n, middle in lines], scale


def _drawn(segments: list[Array], seen: list[Array], rng: np.random.Generator) -> list[Array]:
    """Learn the filter on an excerpt, then draw the gaps of the whole twice.

    The ``segments`` (time,) are centred, and observed at the times ``seen``. The result has two
    fillings (2, time) of each.

    A filter of order p fits the n samples that it saw better than it predicts those that it did
    not. The draws therefore have Akaike's final prediction error, ``rms^2 (n + p) / (n - p)``;
    with ``rms^2`` alone the power would sink, most of all in the troughs.
    """
    excerpt = _excerpt(segments, seen)
    counts = np.array([np.count_nonzero(~np.isnan(piece)) for piece in excerpt])
    n, order = counts.sum(), _choose_order(counts, seen)
    chain = Chain(excerpt, order)
    total, gaps = chain.lengths.sum(), np.count_nonzero(np.diff(chain.missing) > 1)
    sweeps_left = max((1 - n / total) * (BASE_SWEEPS + CROWDED_SWEEPS * gaps / total), 2)
    parameters = min(order + 2, n / 2)  # with the level and the slope
    log_errors = []
    while True:
        a, rms = chain.fit_filter()
        sd = rms * np.sqrt((n + parameters) / (n - parameters))
        log_errors.append(np.log(rms))
        # The straight lines that first fill the gaps hide a steep spectrum's floor, which takes
        # many sweeps to emerge. So a sweep counts only once the error has stopped falling by more
        # than its own noise, over the last quarter of the sweeps.
        recent_fall = log_errors[3 * (len(log_errors) - 1) // 4] - log_errors[-1]
        if recent_fall < 2 / np.sqrt(n):
            sweeps_left -= 1
        if sweeps_left <= 0 or len(log_errors) == MOST_SWEEPS:
            break
        chain.draw_gaps(a, sd if sweeps_left <= WIDENED_SWEEPS else rms, rng)
    if excerpt is not segments:
        chain = Chain(segments, order)
    chain.draw_gaps(a, sd, rng)
    first = [segment.copy() for segment in chain.segments()]
    chain.draw_gaps(a, sd, rng)
    return [np.array(pair) for pair in zip(first, chain.segments(), strict=True)]


def _excerpt(segments: list[Array], seen: list[Array]) -> list[Array]:
    """Return a bounded number of samples, in pieces spread evenly over the observed ones."""
    lengths = np.array([len(segment) for segment in segments])
    counts = np.array([len(times) for times in seen])
    wanted = max(LEAST_EXCERPT, int(MOST_EXCERPT * (1 - counts.sum() / lengths.sum())))
    if lengths.sum() <= 2 * wanted:
        return segments
    size, totals = wanted // EXCERPT_PIECES, np.cumsum(counts)
    pieces = round(wanted / np.average(np.minimum(lengths, size), weights=counts))
    # The pieces' centres, counted in observed samples from the start of the recording.
    ranks = ((np.arange(pieces) + 0.5) * totals[-1] / pieces).astype(int)
    excerpt = []
    for rank, i in zip(ranks, np.searchsorted(totals, ranks, "right"), strict=True):
        centre = seen[i][rank - totals[i]]  # a negative index, from the segment's end
        start = max(min(centre - size // 2, lengths[i] - size), 0)
        excerpt.append(segments[i][start : start + size])
    return excerpt


def _choose_order(counts: Array, seen: list[Array]) -> int:
    """Return an order that reaches across the usual gap, as far as the samples can carry it.

    ``counts`` (pieces,) are the excerpt's observed samples. The usual gap is the mean length of
    the gap in which a missing sample lies.
    """
    gaps = np.concatenate([np.diff(times) - 1.0 for times in seen])
    usual, n = (gaps @ gaps) / max(gaps.sum(), 1), counts.sum()
    wanted = min(BASE_ORDER, 2 / 3 * np.sqrt(n)) + 2 * usual
    # Each lag costs every segment a window; this leaves the typical one three quarters of them.
    return int(min(wanted, MAX_ORDER, n / SAMPLES_PER_LAG, (counts @ counts) / n / 4))
