"""Flatten each spectrum with an autoregressive filter, so that its periodogram cannot leak."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..inputs.recordings.segments import Shapes
from .transients import cut, taper_errors, transient_lengths

# The orders, the penalty and the limits of the taper and the refits were chosen by judgement, and
# no script repeats the trials that they quote. benchmarks/leakage.py measures prewhitening with the
# present values.

# Room for ten peaks, at two poles each. The filter need only flatten the spectrum, not fit it.
MAX_ORDER = 20
# Each order costs a sample, so this leaves a short series 60% of its length, and more prediction
# errors than coefficients.
MAX_ORDER_SHARE = 0.4
# AICc has 2. Too low an order leaves leakage, while too high a one only adds a little noise.
ORDER_PENALTY = 1.5
# Prediction errors below this share of the variance are rounding noise: their amplitude, 1e-14,
# is under 50 times the precision of a double.
LEAST_ERROR_SHARE = 1e-28
# A long series is swept in tiles, so that the temporaries stay in cache.
TILE_STEPS = 2**16
# The taper grows from none to full between these amplifications, since it costs precision. Raw EEG
# stays below the first; with the second at 1e6, the paper's Example 2 lost 2% at 50 samples.
UNTAPERED_AMPLIFICATION, FULLY_TAPERED_AMPLIFICATION = 1e3, 1e8
# Each fit uncovers errors that the transient hid from the last. Resampled EEG settles in a few, but
# the slow ringing of a Fourier resampler may never, and is left to the taper.
MAX_REFITS = 8


@dataclass(frozen=True)
class Whitened:
    """Prediction errors and the filters that gave them.

    ``errors`` (2, n, longest) holds the forward and the backward errors: ``counts`` (n,) of
    each, centred, then zeros. ``filters`` (recordings, order + 1) start with 1.
    """

    errors: Array
    counts: Array
    filters: Array


def prewhiten(values: Array, shapes: Shapes) -> Whitened:
    """Whiten zero-padded segments (n, longest), so that their ends cannot colour a periodogram.

    Transients are cut off, up to a quarter of a segment at either end, and the filter is fitted
    again until none is left. The errors of a steep filter are then tapered. So errors keep neither
    their times nor their local power: where those matter, use ``burg``.
    """
    return _whiten(values, shapes, np.tile(shapes.lengths // 4, (2, 1)), MAX_REFITS)


def _whiten(values: Array, shapes: Shapes, cuttable: Array, refits: int) -> Whitened:
    """Whiten ``values`` (n, longest), and cut off transients and refit up to ``refits`` times.

    ``cuttable`` (2, n) is the most samples that a segment may still lose at its start and its end.
    """
    whitened = burg(values, shapes)
    errors, counts, filters = whitened.errors, whitened.counts, whitened.filters
    orders = np.maximum.reduceat(shapes.lengths - counts, shapes.firsts)
    freedom = 1 - orders / np.maximum(np.add.reduceat(counts, shapes.firsts), 1)
    spoilt = np.minimum(transient_lengths(errors, counts, freedom[shapes.owners]), cuttable)

    amplification = _amplification(values, shapes, whitened)
    shares = np.interp(
        np.log(amplification),
        np.log([UNTAPERED_AMPLIFICATION, FULLY_TAPERED_AMPLIFICATION]),
        [0, 1],
    )[shapes.owners]
    steep = np.flatnonzero(shares)
    if len(steep):
        errors[:, steep] = taper_errors(errors[:, steep], counts[steep], shares[steep])
    if not (refits and spoilt.any()):
        return Whitened(errors, counts, filters)

    rows = np.unique(shapes.owners[spoilt.any(axis=0)])
    segments = shapes.segments_of(rows)
    shorter = replace(shapes, lengths=shapes.lengths - spoilt.sum(axis=0)).take(rows)
    rest = cut(values[segments], spoilt[0, segments], shorter.lengths)
    refitted = _whiten(rest, shorter, (cuttable - spoilt)[:, segments], refits - 1)
    errors[:, segments], counts[segments] = refitted.errors, refitted.counts
    width = refitted.filters.shape[1]
    filters = np.pad(filters, [(0, 0), (0, max(width - filters.shape[1], 0))])
    filters[rows, :width], filters[rows, width:] = refitted.filters, 0
    return Whitened(errors, counts, filters)


def _amplification(values: Array, shapes: Shapes, whitened: Whitened) -> Array:
    """Return how much each recording's filter amplifies a spike of one standard deviation.

    That is the energy of the errors it would cause, over their variance: ``sum(filter^2)
    var(series) / var(errors)``. It is 1 for white noise, and grows with the spectrum's range.

    ``values`` is (segments, longest), and the result (recordings,).
    """
    squares = np.einsum("nt,nt->n", values, values)
    centred_squares = squares - values.sum(axis=1) ** 2 / np.maximum(shapes.lengths, 1)
    error_squares = np.einsum("snt,snt->n", whitened.errors, whitened.errors)
    by_segment = [centred_squares, error_squares, 2 * whitened.counts]
    series, errors, count = np.add.reduceat(by_segment, shapes.firsts, axis=1)
    ratio = np.divide(series * count, errors * shapes.total, np.ones(len(shapes)), where=errors > 0)
    return (whitened.filters**2).sum(axis=1) * np.maximum(ratio, 1)


def burg(values: Array, shapes: Shapes) -> Whitened:
    """Fit and apply an autoregression to zero-padded segments (n, longest), by tapered Burg.

    The taper matters twice. In the mean, it keeps strong oscillations from leaking into a false
    offset, which the filter would spend its order on. In the reflection coefficients, it removes
    the pull of the two ends.

    At order ``m``, a series of length T has the forward errors ``late``, and one step before them
    the backward errors ``early`` (Burg 1975; the taper is that of Kaveh and Lippert 1983)::

        parabola_t = t (T + 1 - m - t)
        reflection = -2 sum(parabola late early) / sum(parabola (late^2 + early^2))
        late, early = late + reflection early, early + reflection late

    The order is chosen by a milder form of AICc (Hurvich and Tsai 1989), which minimises::

        score = log(share) + ORDER_PENALTY m / (T - m - 2),    share = prod(1 - reflection^2)

    The segments of a recording share one filter: their sums are added, and T is their total.
    """
    (n, width), lengths, owners = values.shape, shapes.lengths, shapes.owners
    # Time runs down the first axis, so that a shifted series is still contiguous in memory.
    spans = lengths if lengths.min() < width else lengths[:1]
    times = np.arange(1.0, width + 1)[:, None]
    forward = values.T.copy()
    hann = np.sin(np.pi * times / (spans + 1)) ** 2 * (times <= spans)
    forward -= _weighted_sum(hann, forward) / hann.sum(axis=0)
    tile = min(width, TILE_STEPS)
    backward, scratch = forward.copy(), np.empty((2, tile, n))

    limits = np.minimum(MAX_ORDER, (MAX_ORDER_SHARE * shapes.typical).astype(int))[owners]
    total, pieces = shapes.total[owners], shapes.counts[owners]
    filters = np.zeros((limits.max() + 1, n))
    filters[0] = 1
    best_errors, best_filters = np.zeros((2, n, width)), np.zeros_like(filters)
    orders, best_score, share = np.zeros(n, int), np.zeros(n), np.ones(n)
    leading = np.ones(n, bool)  # whether the latest order is the best so far

    def save_as_best(rows: Array) -> None:
        if len(rows):
            best_errors[0, rows, : len(forward)] = forward.T[rows]
            best_errors[1, rows, : len(forward)] = backward.T[rows]
            best_filters[:, rows] = filters[:, rows]

    for order in range(1, len(filters)):
        late, early = forward[1:], backward[:-1]
        tiles = [slice(start, start + tile) for start in range(0, len(late), tile)]
        cross, energy = np.zeros((2, n))
        for part in tiles:
            steps, work = times[:-order][part], scratch[0, : len(late[part])]
            parabola = np.maximum(spans + (1 - order) - steps, 0)
            parabola *= steps
            cross += 2 * _weighted_sum(parabola, np.multiply(late[part], early[part], out=work))
            # late^2 + early^2 = (late + early)^2 - 2 late early, which takes one product fewer.
            np.square(np.add(late[part], early[part], out=work), out=work)
            energy += _weighted_sum(parabola, work)
        energy -= cross
        if n > len(shapes):  # add up each recording's segments, with parabolas of one height
            by_recording = np.add.reduceat([cross, energy] / lengths**2, shapes.firsts, axis=1)
            cross, energy = by_recording[:, owners]
        reflection = -cross / np.maximum(energy, np.finfo(float).tiny)

        share *= np.maximum(1 - reflection**2, 0)
        penalty = ORDER_PENALTY * order / np.maximum(total - pieces * order - 2, 1)
        score = np.log(np.maximum(share, LEAST_ERROR_SHARE)) + penalty
        better = (score < best_score) & (order <= limits) & (share > LEAST_ERROR_SHARE)
        # Errors are copied only when the next order fails to improve on them.
        save_as_best(np.flatnonzero(leading & ~better))
        leading = better
        best_score[better] = score[better]
        orders[better] = order

        for part in tiles:
            first, second = scratch[:, : len(late[part])]
            np.multiply(early[part], reflection, out=first)
            np.multiply(late[part], reflection, out=second)
            late[part] += first
            early[part] += second
        forward, backward = late, early
        filters[: order + 1] += reflection * filters[order::-1]
    save_as_best(np.flatnonzero(leading))

    counts = np.maximum(lengths - orders, 0)
    kept = (counts[:, None] >= times.T).astype(float)
    best_errors -= (np.einsum("snt,nt->sn", best_errors, kept) / np.maximum(counts, 1))[..., None]
    best_errors *= kept
    return Whitened(best_errors, counts, best_filters[: orders.max() + 1].T[shapes.firsts])


def _weighted_sum(weights: Array, values: Array) -> Array:
    """Sum ``values`` (T, n) over time, with ``weights`` (T, n) or (T, 1), to give (n,)."""
    if weights.shape[1] == 1:
        return weights[:, 0] @ values
    return np.einsum("tn,tn->n", weights, values)
