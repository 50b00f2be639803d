"""Measure a block of recordings: their size, their drift, their flat runs and their bursts."""

from typing import NamedTuple

import numpy as np

from .._parallel import stop_if_abandoned
from .._typing import Array
from ..artefacts.detection import flat_runs, pieces
from ..inputs.recordings.blocks import Block, equal_runs
from ..inputs.recordings.segments import Shapes
from .bursts import measure_bursts

# Recordings are measured about this many samples at a time, which stay in the processor's cache.
SAMPLES_AT_ONCE = 2**19
# A series is searched for flat runs if four equal samples start at this share of its places.
# Chosen by judgement.
SUSPECT_RUN_SHARE = 5e-4
# A segment ends in a jump if one of its outer three steps is six times as large as the next eight.
# A parabola through zero reaches 3.4 times. Chosen by judgement.
END_STEPS, NEXT_STEPS, END_JUMP = 3, 8, 6
# Subtracting a line's part from a sum of squares loses four of 16 digits if this share is left.
CANCELLATION_SHARE = 1e-4
# Sums of squares within this range are far from the ends of doubles, 1e-308 and 1e308.
SMALLEST_ENERGY, LARGEST_ENERGY = 1e-200, 1e200
# Series within this factor of unit size can be put into single precision before they are scaled.
SINGLE_PRECISION_SCALE = 1e20
# What is left of an exact line is rounding error, the square of a double's precision.
LEAST_SHARE_LEFT = np.finfo(float).eps ** 2


class Assessment(NamedTuple):
    """The fields of ``Quality`` that a series gives by itself, as (recording, channel, ...)."""

    flat: Array
    resting: Array
    log_variance: Array
    mean: Array
    drift: Array
    bursts: Array
    lasting_bursts: Array
    windows: Array
    band_power: Array


def assess(block: Block, band: tuple[float, float]) -> Assessment:
    """Measure the ``block``; ``band`` is what is modelled, in cycles per sample of the study."""
    step = max(SAMPLES_AT_ONCE * len(block.shapes) // block.values.size, 1)
    found = [
        _assess_alike(block.part(slice(first, min(first + step, rows.stop))), band)
        for rows, _ in equal_runs(block.shapes.rates)
        for first in range(rows.start, rows.stop, step)
    ]
    return Assessment(*map(np.concatenate, zip(*found, strict=True)))


def _assess_alike(block: Block, band: tuple[float, float]) -> Assessment:
    """Measure a few recordings of one rate."""
    stop_if_abandoned()
    shapes: Shapes = block.unjoined or block.shapes
    parts = [(block.values[..., : shapes.lengths.max()], shapes.lengths)]
    if block.unjoined is not None:
        parts = [(part[None], np.array([part.shape[1]])) for part in block.segments(0)]
    counts, totals, *logs = np.concatenate([_moments(*part) for part in parts], axis=1)
    present = np.maximum(np.add.reduceat(counts, shapes.firsts), 1)
    log_energy, log_detrended = (np.logaddexp.reduceat(part, shapes.firsts) for part in logs)
    log_variance = np.where(np.isfinite(log_energy), log_energy - np.log(present), np.nan)
    with np.errstate(invalid="ignore"):  # an absent channel has no energy
        drift = log_energy - log_detrended

    scales = np.exp(-np.nan_to_num(log_variance) / 2)[shapes.owners]
    steps = [(_steps(values, n, scales[: len(n)]), n - 1) for values, n in parts]
    runs = np.add.reduceat(np.concatenate([_runs(part) for part, _ in steps]), shapes.firsts)
    for part in steps:
        _expose_ends(*part)
    rate = shapes.rates[0]
    bursts = measure_bursts(steps, shapes.owners, (band[0] / rate, band[1] / rate))

    bursts.log_power[:] += log_variance[..., None]

    flat, resting = np.zeros((2, *present.shape))
    for row, channel in np.argwhere(runs > SUSPECT_RUN_SHARE * present):
        x = np.concatenate([segment[channel] for segment in block.segments(row)])
        is_flat = np.concatenate([flat_runs(piece) for piece in pieces(x)])
        flat[row, channel] = np.count_nonzero(is_flat)
        if np.fmin.reduce(x) == 0:
            resting[row, channel] = np.count_nonzero(x[is_flat] == 0)
    mean = np.add.reduceat(totals, shapes.firsts) / present
    return Assessment(flat / present, resting / present, log_variance, mean, drift, *bursts)


def _moments(values: Array, lengths: Array) -> Array:
    """Return four sums (4, segment, channel) of ``values`` that are padded beyond ``lengths``.

    They are the number of samples present, their total, and the logs of their sums of squares
    about their mean and about their straight line.
    """
    x = values.reshape(-1, values.shape[2])
    n = np.repeat(lengths, values.shape[1]).astype(float)
    time = np.arange(x.shape[1], dtype=float)
    # The sums of the times at which there are samples, and of their squares.
    times, time_squares = n * (n - 1) / 2, n * (n - 1) * (2 * n - 1) / 6
    with np.errstate(all="ignore"):
        present, totals, counts = x, np.einsum("it->i", x), n
        if np.isnan(totals).any():
            absent = np.isnan(x)
            present = np.where(absent, 0, x)
            totals = np.einsum("it->i", present)
            lost = absent.astype(float) @ np.column_stack([time**0, time, time**2])
            counts, times, time_squares = np.array([n, times, time_squares]) - lost.T
        # Unlike a matrix product with so small a result, einsum lets other threads run.
        squares = np.einsum("it,it->i", present, present)
        energy = squares - totals**2 / counts
        along_line = np.einsum("it,t->i", present, time) - totals * times / counts
        left = energy - along_line**2 / (time_squares - times**2 / counts)
        found = np.array([counts, totals, np.log(energy), np.log(left)])
        is_exact = left > np.maximum(CANCELLATION_SHARE * squares, SMALLEST_ENERGY)
        is_exact &= counts > n / 4  # the times of a few samples cancel too
        if len(rows := np.flatnonzero(~(is_exact & (squares < LARGEST_ENERGY)))):
            found[:, rows] = _centred_moments(x[rows], n[rows])
    return found.reshape(4, *values.shape[:2])


def _centred_moments(x: Array, lengths: Array) -> Array:
    """Do as ``_moments`` for rows (rows, time) with a large offset, a drift or an extreme unit."""
    time = np.arange(x.shape[1], dtype=float)
    seen = ~np.isnan(x) & (time < lengths[:, None])
    counts = np.count_nonzero(seen, axis=1)
    x = np.where(seen, x, 0)
    totals, n = x.sum(axis=1), np.maximum(counts, 1)
    x -= seen * (totals / n)[:, None]
    units = np.maximum(np.abs(x).max(axis=1), np.finfo(float).tiny)
    x /= units[:, None]
    energy = np.einsum("ij,ij->i", x, x)
    line = seen * (time - (seen @ time / n)[:, None])
    line *= np.nan_to_num(np.einsum("ij,ij->i", x, line) / (line**2).sum(axis=1))[:, None]
    x -= line
    left = np.maximum(np.einsum("ij,ij->i", x, x), LEAST_SHARE_LEFT * energy)
    logs = np.log([energy, np.where(counts < 3, energy, left)]) + 2 * np.log(units)
    return np.vstack([counts, totals, logs])


def _steps(values: Array, lengths: Array, scales: Array) -> Array:
    """Return the first differences times ``scales`` (segment, channel), with NaN for padding.

    Differences have no offset, so single precision suffices, and a steep spectrum leaks less.
    """
    if np.abs(np.log(scales)).max() > np.log(SINGLE_PRECISION_SCALE):
        values, scales = values * scales[..., None], np.ones(scales.shape)
    steps = np.empty((*values.shape[:2], max(values.shape[2] - 1, 0)), np.float32)
    np.subtract(values[..., 1:], values[..., :-1], out=steps)
    steps *= scales[..., None].astype(np.float32)
    if lengths.min() < values.shape[2]:
        np.copyto(steps, np.nan, where=np.arange(steps.shape[2]) >= lengths[:, None, None] - 1)
    return steps


def _expose_ends(steps: Array, lengths: Array) -> None:
    """Repeat any jump at a segment's end further in, in place, where no taper hides it."""
    rows = np.flatnonzero(lengths >= 2 * (END_STEPS + NEXT_STEPS))[:, None]
    inwards = np.arange(END_STEPS + NEXT_STEPS)
    for places in (inwards, lengths[rows] - 1 - inwards) if len(rows) else ():
        near = steps[rows, :, places]  # (segment, step, channel)
        outer, inner = np.split(np.abs(near), [END_STEPS], axis=1)
        is_jump = outer.max(axis=1, keepdims=True) > END_JUMP * inner.max(axis=1, keepdims=True)
        steps[rows, :, places[..., NEXT_STEPS:]] += np.where(is_jump, near[:, :END_STEPS], 0)


def _runs(steps: Array) -> Array:
    """Count the places (segment, channel) where three ``steps`` in a row are zero."""
    same = steps == 0
    if not same.any():
        return np.zeros(steps.shape[:2], int)
    runs = same[..., 2:] & same[..., 1:-1] & same[..., :-2]
    places = np.flatnonzero(runs) // max(runs.shape[2], 1)
    return np.bincount(places, minlength=np.prod(steps.shape[:2])).reshape(steps.shape[:2])
