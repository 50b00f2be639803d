"""Fill the gaps inside segments with draws from each recording's own autoregression.

This is stochastic EM: fit the filter, draw the missing samples given the rest, and repeat. Draws,
unlike the conditional mean, leave ordinates that are exponential around the spectrum.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from ..._parallel import stop_if_abandoned
from ..._typing import Array
from ...inputs.recordings.blocks import Block
from .conditional import Chain

# The constants below were chosen by judgement, and no script repeats the trials that they quote.
# benchmarks/gaps.py measures the false effects that filling leaves with the present values.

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
    has_gaps, shapes = np.isnan(block.values).any(axis=2), block.shapes
    if not has_gaps.any():
        return block
    values = block.values.copy()
    edges = np.append(shapes.firsts, len(values))
    for row, channel in np.argwhere(np.logical_or.reduceat(has_gaps, shapes.firsts)):
        segments = range(edges[row], edges[row + 1])
        fill([values[None, i, channel, : shapes.lengths[i]] for i in segments])
    return Block(values, shapes)


def fill(copies: list[Array]) -> None:
    """Fill some copies (copies, time) of each segment of one channel of one recording, in place.

    The copies then differ in their last draw alone.
    """
    stop_if_abandoned()
    lost = [np.isnan(segment[0]).nonzero()[0] for segment in copies]
    if sum(map(len, lost)) in (0, sum(segment.shape[1] for segment in copies)):
        return

    # The segments are sorted by their content, so that their order cannot change the draws.
    prints = [_fingerprint(one[0], len(times)) for one, times in zip(copies, lost, strict=True)]
    ranked = sorted(range(len(prints)), key=lambda i: (prints[i].steps, copies[i].shape[1]))
    digest = hashlib.sha256(b"".join(prints[i].steps for i in ranked)).digest()
    rng = np.random.default_rng(int.from_bytes(digest, "little"))
    copies, lost = [copies[i] for i in ranked], [lost[i] for i in ranked]

    centred, trends, scale = _detrended([segment[0] for segment in copies], lost)
    # With this sign, negating a series negates its draws.
    scale *= next((prints[i].sign for i in ranked if prints[i].sign), 1)
    if scale:
        for values in centred:
            values /= scale
        draws = _drawn(centred, lost, rng, len(copies[0]))
    else:
        draws = [np.zeros((len(copies[0]), len(times))) for times in lost]
    for segment, times, trend, drawn in zip(copies, lost, trends, draws, strict=True):
        for copy, values in zip(segment, trend + scale * drawn, strict=True):
            copy[times] = values


class _Fingerprint(NamedTuple):
    """A segment's first large ``steps``, as positions and relative signs, and the first's sign."""

    steps: bytes
    sign: float


def _fingerprint(segment: Array, missing: int) -> _Fingerprint:
    """Identify a segment (time,) with so many NaN, in a way that no unit or offset changes."""
    head = segment[: LEAST_EXCERPT + missing]
    steps = np.diff(head[~np.isnan(head)][:LEAST_EXCERPT])
    sizes = np.abs(steps)
    # An irrational threshold cannot tie with the steps of quantised values.
    large = np.flatnonzero(sizes * len(sizes) > np.pi / 4 * sizes.sum())[:SEED_STEPS]
    signs = np.sign(steps[large])
    if not len(large):
        return _Fingerprint(b"", 0.0)
    signed_positions = (large + 1) * signs * signs[0]
    return _Fingerprint(signed_positions.astype("<i8").tobytes(), signs[0])


def _detrended(segments: list[Array], lost: list[Array]) -> tuple[list[Array], list[Array], float]:
    """Return each segment (time,) less its trend, and that trend at the times that it has ``lost``.

    The trends are least-squares lines with a level per segment and a common slope. The last result
    is the largest distance of a sample from its level.
    """
    # Zeros in the gaps keep those out of the sums, and are quicker than picking out the rest.
    centred = [segment.astype(float) for segment in segments]
    for values, times in zip(centred, lost, strict=True):
        values[times] = 0
    totals = [values.sum() for values in centred]
    counts = [len(values) - len(times) for values, times in zip(centred, lost, strict=True)]
    overall, lines = sum(totals) / sum(counts), []
    cross = squares = scale = 0.0
    for values, times, total, count in zip(centred, lost, totals, counts, strict=True):
        n = len(values)
        level = total / count if count else overall
        middle = (n * (n - 1) // 2 - times.sum()) / count if count else n / 2
        ramp = np.arange(n, dtype=float)
        ramp -= middle
        values -= level
        values[times] = ramp[times] = 0
        cross += float(ramp @ values)
        squares += float(ramp @ ramp)
        scale = max(scale, values.max(initial=0), -values.min(initial=0))
        lines.append((level, middle, ramp))
    slope, trends = cross / squares if squares else 0.0, []
    for values, times, (level, middle, ramp) in zip(centred, lost, lines, strict=True):
        values -= slope * ramp
        values[times] = np.nan
        trends.append(level + slope * (times - middle))
    return centred, trends, scale


def _drawn(
    segments: list[Array], lost: list[Array], rng: np.random.Generator, count: int
) -> list[Array]:
    """Learn the filter on an excerpt, then draw the gaps of the whole so many times.

    The ``segments`` (time,) are centred, and missing at the times ``lost``. The result has the
    draws (count, lost) of each.

    A filter of order p fits the n samples that it saw better than it predicts those that it did
    not. The draws therefore have Akaike's final prediction error, ``rms^2 (n + p) / (n - p)``;
    with ``rms^2`` alone the power would sink, most of all in the troughs.
    """
    excerpt = _excerpt(segments, lost)
    counts = np.array([np.count_nonzero(~np.isnan(piece)) for piece in excerpt])
    n, order = int(counts.sum()), _choose_order(counts, _usual_gap(segments, lost))
    chain = Chain(excerpt, order)
    total, gaps = chain.lengths.sum(), np.count_nonzero(np.diff(chain.missing) > 1)
    sweeps_left = max((1 - n / total) * (BASE_SWEEPS + CROWDED_SWEEPS * gaps / total), 2)
    parameters = min(order + 2, n / 2)  # with the level and the slope
    log_errors = []
    while True:
        a, rms = chain.fit_filter()
        sd = rms * math.sqrt((n + parameters) / (n - parameters))
        log_errors.append(np.log(rms))
        # The straight lines that first fill the gaps hide a steep spectrum's floor, which takes
        # many sweeps to emerge. So a sweep counts only once the error has stopped falling by more
        # than its own noise, over the last quarter of the sweeps.
        recent_fall = log_errors[3 * (len(log_errors) - 1) // 4] - log_errors[-1]
        if recent_fall < 2 / math.sqrt(n):
            sweeps_left -= 1
        if sweeps_left <= 0 or len(log_errors) == MOST_SWEEPS:
            break
        chain.draw_gaps(a, sd if sweeps_left <= WIDENED_SWEEPS else rms, rng)
    if excerpt is not segments:
        chain = Chain(segments, order)
    draws, firsts = chain.draw_gaps(a, sd, rng, count), chain.missing.searchsorted(chain.starts)
    return [draws[:, i : i + len(times)] for i, times in zip(firsts, lost, strict=True)]


def _excerpt(segments: list[Array], lost: list[Array]) -> list[Array]:
    """Return a bounded number of samples, in pieces spread evenly over the observed ones."""
    lengths = np.array([len(segment) for segment in segments])
    counts = lengths - [len(times) for times in lost]
    wanted = max(LEAST_EXCERPT, int(MOST_EXCERPT * (1 - counts.sum() / lengths.sum())))
    if lengths.sum() <= 2 * wanted:
        return segments
    size, totals = wanted // EXCERPT_PIECES, np.cumsum(counts)
    pieces = round(wanted / (np.minimum(lengths, size) @ counts / totals[-1]))
    # The pieces' centres, counted in observed samples from the start of the recording.
    ranks = ((np.arange(pieces) + 0.5) * totals[-1] / pieces).astype(int)
    owners = totals.searchsorted(ranks, "right")
    ranks -= (totals - counts)[owners]
    # How many samples of its segment are observed before each missing one.
    observed_before = [times - np.arange(len(times)) for times in lost]
    excerpt = []
    for rank, i in zip(ranks.tolist(), owners.tolist(), strict=True):
        centre = rank + int(observed_before[i].searchsorted(rank, "right"))
        start = max(min(centre - size // 2, len(segments[i]) - size), 0)
        excerpt.append(segments[i][start : start + size])
    return excerpt


def _usual_gap(segments: list[Array], lost: list[Array]) -> float:
    """Return the mean length of the gap in which a missing sample lies, leaving out end gaps."""
    squares = total = 0
    for segment, times in zip(segments, lost, strict=True):
        # A gap at either end joins the time that is added there, and so lies between no two jumps.
        jumps = np.diff(np.concatenate([[-1], times, [len(segment)]])) > 1
        gaps = np.diff(jumps.nonzero()[0])
        squares += gaps @ gaps
        total += gaps.sum()
    return squares / max(total, 1)


def _choose_order(counts: Array, usual_gap: float) -> int:
    """Return an order that reaches across the usual gap, as far as the samples can carry it.

    ``counts`` (pieces,) are the excerpt's observed samples.
    """
    n = counts.sum()
    wanted = min(BASE_ORDER, 2 / 3 * np.sqrt(n)) + 2 * usual_gap
    # Each lag costs every segment a window; this leaves the typical one three quarters of them.
    return int(min(wanted, MAX_ORDER, n / SAMPLES_PER_LAG, (counts @ counts) / n / 4))
