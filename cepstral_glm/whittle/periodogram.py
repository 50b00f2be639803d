"""Raw and prewhitened periodograms of a block of recordings."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array
from ..basis.cosines import Band, ordinate_range, within
from ..inputs.recordings.blocks import Block, equal_runs
from ..inputs.recordings.segments import Shapes
from ..measure.imputation.gaps import filled
from ..spectra.noise import ZERO_POWER, weighted_log_bias
from ..spectra.sampling import Sampling
from ..spectra.settings import Settings
from .prewhiten import prewhiten

# The samples are swept many times, most of all by prewhitening, so they go in pieces that stay in
# cache.
PIECE_SAMPLES = 2**18


@dataclass(frozen=True)
class Periodogram:
    """Ordinates inside a band, a row per recording.

    Attributes
    ----------
    power : ndarray (n, L)
        Ordinates over ``exp(log_scale)``, so that no unit can overflow; padded with zeros.
    log_scale : ndarray (n,)
    lengths, repeats : ndarray (n,)
        The ``periods`` and ``repeats`` of its ``Sampling``.
    counts : ndarray (n,)
        Its ordinates in the band.
    log_bias : ndarray (n,)
        The mean of ``log(ordinate / spectrum)``.
    has_zeros : ndarray (n,)
        Whether ordinates were raised to the floor that keeps their logarithm finite.
    band, holes : tuple
        The modelled range and the bands left out of it, whose ordinates are zero and not counted.
    log_offset : float or None
        That of a log axis.
    """

    power: Array
    log_scale: Array
    lengths: Array
    repeats: Array
    counts: Array
    log_bias: Array
    has_zeros: Array
    band: Band
    holes: tuple[Band, ...] = ()
    log_offset: float | None = None

    @property
    def valid(self) -> Array:
        """Mask (n, L) of the ordinates that are neither padding nor left out."""
        return self.valid_of(slice(None))

    def valid_of(self, rows: slice) -> Array:
        """Return some rows of ``valid``."""
        lengths = self.lengths[rows]
        first, spans = ordinate_range(lengths, self.band)
        index = np.arange(self.power.shape[1])
        valid = index < spans[:, None]
        if self.holes:
            valid &= ~within((first[:, None] + index) / lengths[:, None], self.holes)
        return valid

    def log_power(self) -> Array:
        """Return the logarithm of ``power``, padded with zeros."""
        if self.counts.min() == self.power.shape[1]:
            return np.log(self.power)
        return np.log(np.where(self.valid, self.power, 1.0))


def periodogram(
    block: Block, band: Band, holes: tuple[Band, ...], kind: str, linear: bool
) -> Periodogram:
    """Compute ``I(w) = |DFT(w)|^2 / T`` of each detrended series, which must have no gaps.

    The ``kind`` "prewhitened" takes that of the errors of a filter ``A``, over ``|A(w)|^2``
    (Press and Tukey 1956). A recording's segments are padded to the longest and averaged by
    length. A faster rate is divided out, so that equal densities give
    equal ordinates.
    """
    shapes, sampling, filtered = block.shapes, Sampling.of(block.shapes), kind == "prewhitened"
    step = PIECE_SAMPLES * len(shapes) // block.values.size
    if step < 8:  # NumPy is slow on rows this short; one series is a plain vector
        step = 1
    _, counts = ordinate_range(sampling.periods, band)
    power = np.zeros((len(counts), counts.max()))
    scale, log_bias = np.empty(len(counts)), np.empty(len(counts))
    has_zeros = np.empty(len(counts), bool)
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        part = _write_ordinates(power[rows], block.part(rows), band, filtered, linear)
        scale[rows], log_bias[rows], has_zeros[rows] = part.scale, part.log_bias, part.has_zeros
    ordinates = Periodogram(
        power=power,
        log_scale=2 * np.log(scale) - np.log(shapes.rates),
        lengths=sampling.periods,
        repeats=sampling.repeats,
        counts=counts,
        log_bias=log_bias,
        has_zeros=has_zeros,
        band=band,
        holes=holes,
    )
    if not holes:
        return ordinates
    valid = ordinates.valid
    return replace(ordinates, power=power * valid, counts=valid.sum(axis=1))


class _RowFacts(NamedTuple):
    """The ``scale`` (n,) by which each series was divided, and two fields of ``Periodogram``."""

    scale: Array
    log_bias: Array
    has_zeros: Array


def _write_ordinates(
    power: Array, block: Block, band: Band, filtered: bool, linear: bool
) -> _RowFacts:
    """Write the ordinates of a block's n scaled series into ``power`` (n, L)."""
    shapes, longest = block.shapes, block.shapes.longest
    values = detrended(block.values[:, 0], shapes.lengths, linear)
    scale = np.maximum.reduceat(np.maximum(values.max(axis=1), -values.min(axis=1)), shapes.firsts)
    values /= scale[shapes.owners, None]
    energy = np.add.reduceat(np.einsum("nt,nt->n", values, values), shapes.firsts)
    floor, sizes, filters = ZERO_POWER * energy / shapes.total, shapes.lengths, None
    if filtered:
        whitened = prewhiten(values, shapes)
        versions, sizes, filters = whitened.errors, whitened.counts, whitened.filters
    else:
        versions = values[None]

    first, counts = ordinate_range(longest / shapes.rates, band)
    has_zeros, edges = np.zeros(len(shapes), bool), np.append(shapes.firsts, len(values))
    for rows, length in equal_runs(longest, shapes.rates):
        segments = slice(edges[rows.start], edges[rows.stop])
        inside = slice(first[rows.start], first[rows.start] + counts[rows.start])
        ordinates = _squared_dft(versions[:, segments], length, inside)
        ordinates = ordinates.mean(axis=0) if len(versions) > 1 else ordinates[0]
        if len(ordinates) == rows.stop - rows.start:  # each recording is one segment
            ordinates /= sizes[segments, None]
        else:
            firsts, freq = (
                edges[rows] - segments.start,
                np.arange(inside.start, inside.stop) / length,
            )
            weights = np.add.reduceat(_white_power(sizes[segments], freq), firsts)
            single = shapes.counts[rows] == 1
            weights[single] = sizes[segments][firsts[single], None]
            ordinates = np.add.reduceat(ordinates, firsts) / weights
        if filters is not None:
            gain = _squared_dft(filters[rows], length, inside)
            ordinates /= np.maximum(gain, np.finfo(float).eps ** 2)
        has_zeros[rows] = ordinates.min(axis=1) < floor[rows]
        np.maximum(ordinates, floor[rows, None], out=power[rows, : ordinates.shape[1]])
    return _RowFacts(scale, _log_bias(sizes, shapes), has_zeros)


def _white_power(sizes: Array, freq: Array) -> Array:
    """Return ``E |DFT|^2 = T - sin^2(pi f T) / (T sin^2(pi f))`` of T centred white samples.

    ``sizes`` (segments,) are T and ``freq`` (F,) is in cycles per sample; the result is
    (segments, F).
    """
    distinct, which = np.unique(sizes, return_inverse=True)
    t = distinct[:, None]
    return (t - (np.sin(np.pi * freq * t) / np.sin(np.pi * freq)) ** 2 / np.maximum(t, 1))[which]


def _log_bias(sizes: Array, shapes: Shapes) -> Array:
    """Return the bias (recordings,) of the log of a mean over segments of these ``sizes``."""
    if len(sizes) == len(shapes):
        return np.full(len(shapes), -np.euler_gamma)
    weights = sizes / np.add.reduceat(sizes, shapes.firsts)[shapes.owners]
    return weighted_log_bias(weights, shapes.firsts)


def _squared_dft(values: Array, length: int, inside: slice) -> Array:
    """Return ``|DFT|^2`` (..., F) of ``values`` (..., T) padded to ``length``, in a range."""
    transform = fft.rfft(values, length)
    parts = transform.view(transform.real.dtype)
    np.square(parts, out=parts)
    return transform.real[..., inside] + transform.imag[..., inside]


def detrended(values: Array, lengths: Array, linear: bool) -> Array:
    """Remove the mean, or a least-squares line, from each row of ``values`` (n, T).

    A row has ``lengths`` (n,) samples and then zeros, which stay zero.
    """
    lengths = lengths[:, None]
    values = values - values.sum(axis=1, keepdims=True) / lengths
    if not (linear or lengths.min() < values.shape[1]):
        return values
    times = np.arange(values.shape[1])
    inside = times < lengths
    values *= inside
    if linear:
        ramp = (times - (lengths - 1) / 2) * inside
        squares = np.maximum((ramp**2).sum(axis=1), 1e-9)
        values -= ramp * ((values * ramp).sum(axis=1) / squares)[:, None]
    return values


def ordinates_of(block: Block, settings: Settings, log_offset: float | None = None) -> Periodogram:
    """Fill the gaps of whole segments, and compute their periodograms for this axis."""
    linear = settings.detrend == "linear"
    found = periodogram(filled(block), settings.band, settings.holes, settings.periodogram, linear)
    return found if log_offset is None else replace(found, log_offset=log_offset / settings.fs)
