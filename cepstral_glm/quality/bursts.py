"""Measure how far a few windows raise a series' power, in each of a few bands.

Stationary noise has about the same power in every window, so the mean over windows is close to
their median. A blink, a movement or a spike raises the mean alone. Each band has windows of its
own, as short as its frequencies allow, so even frequent spikes leave most of the top band's clean.
The windows last equally long in every recording, whatever its rate, its length and the estimator.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Array

# The constants below were chosen by judgement, and no script repeats the figures that they quote.

# The modelled range is split into so many bands, of equal width in log frequency.
BANDS = 4
# A band spans at most two octaves. Without a range they then reach down to 2 Hz in EEG at 1 kHz.
WIDEST_RATIO = 4.0
# A window holds two cycles of its band's lowest frequency: the half-width of Hann's main lobe.
CYCLES = 2
# A steep spectrum leaks into the top band's lower frequencies, so its higher ones count for more.
# In low-pass filtered sway, this power of frequency makes a spike's bursts four times as large.
TOP_TILT = 2
# Blinks and movements fade with frequency, so in the other bands the lower ones count for more.
LOW_TILT = -2
# One spike lies in two overlapping windows, and the median needs a majority of others.
FEWEST_WINDOWS = 5
# The default window of average="median" is about a 30th of a recording. If that resolves too few
# frequencies of the range, it is longer, up to a quarter. Stretches of that length stand in for it.
STRETCHES, STRETCH_FREQUENCIES, FEWEST_STRETCHES = 30, 48, 4
# A median is taken to fail if a fifth of them are spoilt, which raises it by 0.35 in log power.
SPOILT_SHARE = 1 / 5


class Bursts(NamedTuple):
    """Arrays (recording, channel, band). The logs are NaN where there are too few ``windows``.

    ``overall`` is the log of the windows' mean power over their median. ``lasting`` is what
    ``average="median"`` would leave of that: it has the mean of a typical stretch instead.
    ``log_power`` is that of the mean, up to a constant for each band.
    """

    overall: Array
    lasting: Array
    windows: Array
    log_power: Array


def band_edges(span: tuple[float, float]) -> Array:
    """Return the edges (BANDS + 1,) of the bands in the modelled ``span``."""
    low, high = span
    ratio = min(high / low, WIDEST_RATIO**BANDS) if low else WIDEST_RATIO**BANDS
    return high * ratio ** np.linspace(-1, 0, BANDS + 1)


def measure_bursts(
    parts: list[tuple[Array, Array]], owners: Array, span: tuple[float, float]
) -> Bursts:
    """Measure recordings of one rate, in a ``span`` that is in cycles per sample.

    Each of the ``parts`` has first differences (segment, channel, time), with NaN for gaps and
    padding, and the segments' lengths. ``owners`` (segment,) numbers each one's recording from 0.
    Only a single recording may come in several parts.
    """
    shape = (owners[-1] + 1, parts[0][0].shape[1])
    found = np.full((len(Bursts._fields), *shape, BANDS), np.nan)
    stretch = STRETCH_FREQUENCIES / (span[1] - span[0])
    for band, (low, high) in enumerate(pairwise(band_edges(span))):
        hop = int(CYCLES / min(low, high - low) / 2 + 1e-6)
        long_enough = [part for part in parts if part[0].shape[2] >= 2 * hop]
        if not long_enough:
            continue
        waves = _waves(low, high, hop)
        powers = [_periodograms(steps, lengths, waves) for steps, lengths in long_enough]
        power = np.concatenate(powers, -1) if len(parts) > 1 else _by_recording(powers[0], owners)
        power, log_totals = _band_power(power, tilt=TOP_TILT if band == BANDS - 1 else LOW_TILT)
        overall, lasting, counts = _compare_windows(power, stretch / hop)
        log_power = np.where(np.isnan(overall), np.nan, log_totals - np.log(np.maximum(counts, 1)))
        found[..., band] = np.reshape([overall, lasting, counts, log_power], (-1, *shape))
    return Bursts(*found)


@lru_cache(4 * BANDS)
def _waves(low: float, high: float, hop: int) -> Array:
    """Return tapered cosines and then sines (2 frequencies, 2 hop), which ignore a constant."""
    time = np.arange(2 * hop)
    taper = np.hanning(2 * hop + 2)[1:-1]
    phases = 2 * np.pi * np.outer(np.arange(low, high * (1 - 1e-6), 1 / (2 * hop)), time)
    waves = taper * np.vstack([np.cos(phases), np.sin(phases)])
    return (waves - np.outer(waves.sum(axis=1), taper / taper.sum())).astype(np.float32)


def _periodograms(steps: Array, lengths: Array, waves: Array) -> Array:
    """Return the power (segment, channel, frequency, window); NaN if a window has a gap.

    Windows overlap by half, and a last one ends with the segment. A band has so few frequencies
    that a product with their ``waves`` is faster than a Fourier transform.
    """
    rows, hop = len(waves), waves.shape[1] // 2
    count = steps.shape[2] // hop
    halves = steps[..., : count * hop].reshape(*steps.shape[:2], count, hop).swapaxes(2, 3)
    # One product gives what each half adds to the window that it opens, and to the one it closes.
    both = np.vstack([waves[:, :hop], waves[:, hop:]]) @ halves
    transform = both[:, :, :rows]
    transform[..., :-1] += both[:, :, rows:, 1:]
    transform[..., -1] = np.nan
    for stop in set(lengths[(lengths > 2 * hop) & (lengths % hop > 0)].tolist()):
        alike = lengths == stop
        transform[alike, :, :, -1] = steps[alike, :, stop - 2 * hop : stop] @ waves.T
    np.square(transform, out=transform)
    return transform[:, :, : rows // 2] + transform[:, :, rows // 2 :]


def _by_recording(power: Array, owners: Array) -> Array:
    """Put the windows of each recording's segments in a row, and pad the rows with NaN."""
    if len(owners) == owners[-1] + 1:
        return power
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    shape = (owners[-1] + 1, *power.shape[1:3])
    joined = np.full((*shape, places.max() + 1, power.shape[3]), np.nan, np.float32)
    joined[owners, :, :, places] = power
    return joined.reshape(*shape, -1)


def _band_power(power: Array, tilt: float) -> tuple[Array, Array]:
    """Sum ``power`` (recording, channel, frequency, window) to (series, window); 0 for a gap.

    Each frequency is divided by its mean, and weighted by ``frequency**tilt``. So a steady tone
    cannot hide an artefact, and a rhythm that comes and goes in part of a band is not one.
    Also return the weighted mean (series,) of the logs of the frequencies' total power.
    """
    power = np.fmax(power, 0, out=power).reshape(-1, *power.shape[2:])
    totals = np.maximum(power.sum(axis=2), np.finfo(np.float32).tiny)
    weights = (1 + np.arange(power.shape[1], dtype=np.float32) / CYCLES) ** tilt
    weights /= weights.sum()
    return (weights / totals[:, None] @ power)[:, 0], np.log(totals, dtype=float) @ weights


def _compare_windows(power: Array, stretch: float) -> Array:
    """Return the first three fields of ``Bursts`` (3, series), from ``power`` (series, window).

    Windows without power are left out: they have a gap, or rest at one value. A ``stretch`` of so
    many windows has enough frequencies for a median.
    """
    valid, rows = power > 0, np.arange(len(power))
    counts = np.count_nonzero(valid, axis=1)
    sums = np.zeros((len(power), power.shape[1] + 1))
    sums[:, 1:] = power
    # Only a series that lacks some window before its last has to close up.
    has_holes = np.asarray((valid[:, 1:] > valid[:, :-1]).any(axis=1))
    if has_holes.any():
        closed = np.zeros((has_holes.sum(), power.shape[1]))
        closed[np.arange(power.shape[1]) < counts[has_holes, None]] = power[
            valid & has_holes[:, None]
        ]
        sums[has_holes, 1:] = closed
    np.cumsum(sums, axis=1, out=sums)
    sizes = np.maximum(counts / STRETCHES, np.minimum(stretch, counts / FEWEST_STRETCHES))
    sizes = np.maximum(sizes.astype(int), 1)[:, None]
    starts = np.arange(STRETCHES) * np.maximum(counts[:, None] - sizes, 0) // (STRETCHES - 1)
    stretches = (sums[rows[:, None], starts + sizes] - sums[rows[:, None], starts]) / sizes
    typical = np.sort(stretches)[:, round(STRETCHES * (1 - SPOILT_SHARE))]
    power.sort(axis=1)
    median = (power[rows, -1 - (counts - 1) // 2] + power[rows, -1 - counts // 2]) / 2
    with np.errstate(all="ignore"):
        logs = np.log(np.array([sums[:, -1] / counts, typical]) / median)
    return np.vstack([np.where(counts >= FEWEST_WINDOWS, logs, np.nan), counts])
