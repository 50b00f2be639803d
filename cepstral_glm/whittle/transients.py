"""Find and subdue the transients that filters and resamplers leave at the ends of a series.

A whitening filter amplifies whatever it cannot predict, and dividing by its gain then spreads that
over the pass band. A transient that stands out of the prediction errors is cut off. One that does
not, such as ringing that the filter predicts, is left to a taper.
"""

import numpy as np
from scipy import special

from .._typing import Array

# The chance that a Gaussian error is taken for an outlier: beyond 4.9 standard deviations in a long
# series, and more in a short one. So about one clean series in 25,000 loses a sample.
# Chosen by judgement.
OUTLIER_CHANCE = 1e-6
# A transient reaches as far as its outliers follow each other, and the end, within so many samples.
# This is the longest filter, within whose length a bad sample always shows.
LONGEST_OUTLIER_SPACING = 20
# Errors whose middle half has less than this share of their energy are constant but for rounding.
CONSTANT_ENERGY_SHARE = 1e-28


def transient_lengths(errors: Array, counts: Array, freedom: Array) -> Array:
    """Count the samples (2, n) that a transient spoils at the start and the end of each segment.

    ``errors`` (2, n, longest) are the forward and the backward ones, ``counts`` (n,) of each, and
    ``freedom`` (n,) is the share of them that fitting the filter has not used up. They are
    compared with those of the middle half, by Student's t. A backward error depends on its own
    sample and later ones, so the last outlier among them marks the last bad sample of the start.
    Forward errors mark the end likewise.
    """
    times, quarters = np.arange(errors.shape[2]), counts // 4
    middle = (times >= quarters[:, None]) & (times < (counts - quarters)[:, None])
    sizes = np.maximum(counts - 2 * quarters, 1)
    inner = errors * middle
    means = inner.sum(axis=2) / sizes
    inner -= means[..., None]
    inner *= middle
    squares = np.einsum("snt,snt->sn", inner, inner)
    df, which = np.unique(np.maximum(sizes * freedom - 1, 1), return_inverse=True)
    thresholds = (-special.stdtrit(df, OUTLIER_CHANCE / 2) / np.sqrt(df))[which] * np.sqrt(squares)
    thresholds[squares <= CONSTANT_ENERGY_SHARE * np.einsum("snt,snt->sn", errors, errors)] = np.inf

    def outliers(rows: Array, depth: int) -> Array:
        """Mask (2, rows, depth) the outliers, counting inwards from the start and from the end."""
        steps, segments = times[:depth], rows[:, None]
        from_start = errors[1, segments, steps]
        from_end = errors[0, segments, counts[segments] - 1 - steps]
        deviations = np.abs(np.array([from_start, from_end]) - means[::-1, segments])
        return (deviations > thresholds[::-1, segments]) & (steps < quarters[segments])

    lengths = np.zeros((2, len(counts)), int)
    near_ends = outliers(np.arange(len(counts)), LONGEST_OUTLIER_SPACING)
    suspects = np.flatnonzero(near_ends.any(axis=(0, 2)))
    if len(suspects):
        marked = outliers(suspects, quarters[suspects].max())
        depths = times[: marked.shape[2]] + 1
        # At each depth, the deepest outlier so far, and whether all so far were close together.
        latest = np.maximum.accumulate(np.where(marked, depths, 0), axis=2)
        unbroken = np.logical_and.accumulate(depths - latest < LONGEST_OUTLIER_SPACING, axis=2)
        lengths[:, suspects] = np.where(unbroken, latest, 0).max(axis=2)
    return lengths


def cut(values: Array, starts: Array, lengths: Array) -> Array:
    """Return ``lengths`` (n,) samples of each row from ``starts`` (n,) on, padded with zeros."""
    result = np.zeros_like(values)
    for row, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        result[row, :length] = values[row, start : start + length]
    return result


def taper_errors(errors: Array, counts: Array, shares: Array) -> Array:
    """Centre ``errors`` (2, n, longest), ``counts`` (n,) of each, and taper them at the same power.

    The two ramps take up ``shares`` (n,) of them, as in Tukey's window. Each is half a parabola,
    cubed: squared, which is close to Hann's, it let 400 samples of a deep stop band leak.
    """
    times, spans = np.arange(1.0, errors.shape[2] + 1), counts[:, None] + 1
    ramps = np.minimum(times, spans - times)
    ramps *= 2 / (shares[:, None] * spans)
    np.clip(ramps, 0, 1, out=ramps)
    ramps *= 2 - ramps
    tapers = ramps * ramps * ramps
    means = np.einsum("snt,nt->sn", errors, tapers) / np.maximum(tapers.sum(axis=1), 1)
    tapers *= np.sqrt(counts / np.maximum(np.einsum("nt,nt->n", tapers, tapers), 1))[:, None]
    result = errors - means[..., None]
    result *= tapers
    return result
