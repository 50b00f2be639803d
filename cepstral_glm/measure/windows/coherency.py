"""The coherency of pairs of series over a recording's windows, without the bias of few windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._parallel import stop_if_abandoned
from ..._typing import Array
from ...inputs.recordings.blocks import Block
from ...spectra.lines import COARSE_ORDINATES
from ...spectra.noise import ZERO_POWER
from ...spectra.sampling import Windowing
from ..imputation.joint_gaps import jointly_filled
from .batches import SeriesBatch, recording_batches
from .bins import Bins
from .placement import Windows
from .stretches import Stretches
from .transform import SAMPLES_AT_ONCE, HannTransform, centred, hann_transform
from .window_rule import FEWEST_FOR_COHERENCY

# Duplicated channels have a squared coherence of 1. This cap keeps -log(1 - |C|^2) finite, and
# leaves the difference from 1 six of a double's sixteen digits.
MOST_SQUARED_COHERENCE = 1 - 1e-10
# A squared coherence above this leaves a residual of under a thousandth of the amplitude. Where
# most frequencies have it, one channel is taken for a multiple of the other, up to rounding.
# Chosen by judgement.
COPY_SQUARED_COHERENCE = 1 - 1e-6
# Affects only speed. One matrix product gives all channels^2 pairs in about the time that this
# share of them takes one by one.
MATRIX_PRODUCT_SHARE = 1 / 16
# These two affect only speed and memory. A matrix product is quick only if it sums over many
# windows, so 32 MB of transforms are gathered for it. Its results come 1 MB at a time, in cache.
TRANSFORMS_AT_ONCE, PRODUCTS_AT_ONCE = 2**21, 2**16


@dataclass(frozen=True)
class CoherencyTables:
    """The ``values`` (N, pairs, cells), and what the search for lines needs of the channels.

    ``log_power``, ``fluctuation`` and ``independent`` are as in ``PowerTables``, for the channels
    that are in a pair. ``lost`` (N,) marks recordings in which a pair has too few windows, and
    ``copies`` (N, pairs) the pairs in which one series is a multiple of the other.
    """

    values: Array
    log_power: Array
    fluctuation: Array
    independent: Array
    lost: Array
    copies: Array


class PieceMeans(NamedTuple):
    """Means over the pieces of a recording, for P pairs of C channels at F frequencies.

    ``values`` (P, F) are unbiased, and ``share_at_one`` (P,) is the share of the frequencies at
    which a pair's coherence is 1. ``power`` and ``squared_power`` are (C, F).
    """

    values: Array
    share_at_one: Array
    power: Array
    squared_power: Array


def tabulate_coherency(
    pairs: Array, part: str, windowing: Windowing, bins: Bins, block: Block
) -> CoherencyTables:
    """Measure the ``pairs`` (P, 2) of channels in a block. One that a recording lacks is NaN."""
    n, cells = len(block.shapes), bins.searched
    coarse = int(np.clip(COARSE_ORDINATES - bins.first, 0, bins.count))
    values: Array = np.full((n * len(pairs), len(cells.starts)), np.nan, cells.dtype)
    paired = np.unique(pairs)
    log_power: Array = np.full((n, len(paired), len(cells.starts)), np.nan, cells.dtype)
    fluctuation: Array = np.full((n, len(paired), coarse), np.nan, cells.dtype)
    independent = np.full((n, len(paired)), np.nan)
    lost, copies = np.zeros(n, bool), np.zeros(n * len(pairs), bool)
    for row in range(n):
        window = _fitting_window(block, row, windowing.window)
        batches = recording_batches(block, row, pairs, window)
        # The batch with the most pairs comes last, and so stands for the channels that it has.
        for batch in sorted(batches, key=lambda batch: len(batch.places)):
            windows = Windows.on(batch.stretches, window)
            if windows.independent() < FEWEST_FOR_COHERENCY:
                lost[row] = True
                continue
            series, _ = centred(_without_gaps(batch), windows)
            transform = hann_transform(
                windows.width, bins.first, bins.count, padding=windowing.window / window
            )
            means = _piece_means(
                series, windows, windowing.independent, batch.members, part, transform
            )
            values[batch.places] = cells.means(means.values)
            copies[batch.places] = means.share_at_one > 0.5

            m, power = windows.independent(), means.power
            channels = np.searchsorted(paired, np.unique(pairs[batch.places % len(pairs)]))
            # For noise, the variance over the squared mean is (m - 1) / (m + 1).
            spread = (means.squared_power / power**2 - 1) * (m + 1) / max(m - 1, 1)
            log_power[row, channels] = np.log(cells.means(power))
            fluctuation[row, channels] = spread[:, :coarse]
            independent[row, channels] = m
    return CoherencyTables(
        values.reshape(n, len(pairs), -1),
        log_power,
        fluctuation,
        independent,
        lost,
        copies.reshape(n, -1),
    )


def _fitting_window(block: Block, row: int, window: int) -> int:
    """Return the study's ``window``, or a shorter one for a recording that holds too few of it."""
    shapes = block.shapes.take(np.array([row]))
    segments = Stretches.unbroken(shapes.lengths, shapes.rates[0])
    while window > 1 and Windows.on(segments, window).independent() < FEWEST_FOR_COHERENCY:
        window = int(0.9 * window)
    return window


def _without_gaps(batch: SeriesBatch) -> Array:
    """Fill the channels' gaps together, since separate draws would dilute their coherence."""
    if not batch.has_gaps:
        return batch.values
    values = batch.filled()[0]
    stretches = batch.stretch_values(values)
    missing = batch.stretch_values(np.isnan(batch.values))
    for stretch, drawn in zip(stretches, jointly_filled(stretches, missing), strict=True):
        stretch[:] = drawn
    return values


def _piece_means(
    series: Array,
    windows: Windows,
    independent: float,
    pairs: Array,
    part: str,
    transform: HannTransform,
) -> PieceMeans:
    """Estimate a ``part`` of the coherency in each piece of so many ``independent`` windows.

    ``series`` is (segments, C, time), and ``pairs`` (P, 2) lists channels.
    """
    (first, second), count = pairs.T, len(transform.response)
    values, share_at_one = np.zeros((count, len(pairs))), np.zeros(len(pairs))
    powers, squared_powers = np.zeros((2, count, series.shape[1]))
    pieces = windows.pieces(independent)
    for piece in pieces:
        cross, power, squared_power = _mean_products(series, windows[piece], pairs, transform)
        inverse_amplitude = 1 / np.sqrt(power)
        coherency = cross * (inverse_amplitude[:, first] * inverse_amplitude[:, second])
        squared = coherency.real**2 + coherency.imag**2
        values += _unbiased(coherency, squared, _wishart_count(windows[piece]), part)
        share_at_one += np.mean(squared > COPY_SQUARED_COHERENCE, axis=0)
        powers += power
        squared_powers += squared_power
    totals = values, share_at_one, powers, squared_powers
    return PieceMeans(*(total.T / len(pieces) for total in totals))


def _mean_products(
    series: Array, windows: Windows, pairs: Array, transform: HannTransform
) -> tuple[Array, Array, Array]:
    """Return the means over windows of ``X_i conj X_j`` (F, P), ``|X|^2`` and ``|X|^4`` (F, C).

    X are the transforms of the windows of ``series`` (segments, C, time), and ``pairs`` (P, 2)
    lists the channels i and j.
    """
    channels, shares, count = series.shape[1], windows.shares, len(transform.response)
    cross = np.zeros((count, len(pairs)), complex)
    power, squared_power = np.zeros((2, count, channels))
    step = max(TRANSFORMS_AT_ONCE // (count * channels), 1)
    for start in range(0, len(windows), step):
        some = slice(start, start + step)
        spectra = _weighted_transforms(series, windows[some], shares[some], transform)
        periodograms = spectra.real**2 + spectra.imag**2
        power += np.ones(len(shares[some])) @ periodograms
        squared_power += (1 / shares[some]) @ periodograms**2
        _add_cross_products(spectra, pairs, cross)
    return cross, np.maximum(power, ZERO_POWER), squared_power


def _weighted_transforms(
    series: Array, windows: Windows, shares: Array, transform: HannTransform
) -> Array:
    """Return the transforms (F, W, C) of W windows, times the roots of their ``shares`` (W,)."""
    channels = series.shape[1]
    weights = np.sqrt(shares / transform.response[:, None])[..., None]
    spectra = np.empty((len(transform.response), len(windows), channels), complex)
    step = max(SAMPLES_AT_ONCE // round(windows.width * channels), 1)
    for start in range(0, len(windows), step):
        stop_if_abandoned()
        some = slice(start, start + step)
        by_frequency = transform.with_levels(series, windows[some])[0].transpose(2, 0, 1)
        np.multiply(by_frequency, weights[:, some], out=spectra[:, some])
    return spectra


def _add_cross_products(spectra: Array, pairs: Array, sums: Array) -> None:
    """Add ``X_i conj X_j`` of all windows of ``spectra`` (F, W, C) to ``sums`` (F, P)."""
    _, windows, channels = spectra.shape
    first, second = pairs.T
    one_by_one = channels <= 2 or len(pairs) < MATRIX_PRODUCT_SHARE * channels**2
    step = max(PRODUCTS_AT_ONCE // (windows * len(pairs) if one_by_one else channels**2), 1)
    for start in range(0, len(spectra), step):
        x, total = spectra[start : start + step], sums[start : start + step]
        if one_by_one:
            total += np.einsum("fwp,fwp->fp", x[..., first], x[..., second].conj())
        else:
            matrices = x.swapaxes(1, 2) @ x.conj()
            total += matrices.reshape(len(x), -1).take(first * channels + second, axis=1)


def _wishart_count(windows: Windows) -> float:
    """Return the number m of independent windows that gives unrelated channels the same ``|C|^2``.

    To second order ``1 / m = s2 - 2 (s3 - s2^2)``, where s2 and s3 are the traces of the square
    and the cube of the windows' correlation matrix, scaled by the roots of their shares.
    """
    w, r = windows.shares, dict(enumerate(windows.correlations, 1))
    s2 = 1 / windows.independent()
    # s3 sums w_i w_j w_k r_ij r_jk r_ki over one, two and three different windows, in any order.
    s3 = (w**3).sum()
    for lag in r:
        s3 += 3 * (w[:-lag] * w[lag:] * (w[:-lag] + w[lag:])) @ r[lag] ** 2
        for middle in range(1, lag):
            i, j = slice(len(w) - lag), slice(middle, middle + len(w) - lag)
            s3 += 6 * (w[i] * w[j] * w[lag:]) @ (r[middle][i] * r[lag - middle][j] * r[lag])
    return float(1 / (s2 - 2 * (s3 - s2**2)))


def _unbiased(coherency: Array, squared: Array, m: float, part: str) -> Array:
    """Return a ``part`` of the coherency C (F, P) of m windows, with a mean that is free of m.

    The "magnitude" is ``-log(1 - |C|^2) - 1 / (m - 1)``, which is unbiased, as it is a difference
    of log determinants of Wishart matrices (Goodman 1963). The "real" and "imaginary" parts are
    multiplied by ``1 + (1 - |C|^2) / 4(m - 1)``, as Olkin and Pratt (1958) do for a correlation.
    ``squared`` (F, P) is ``|C|^2``.
    """
    squared = np.minimum(squared, MOST_SQUARED_COHERENCE)
    if part == "magnitude":
        return -np.log1p(-squared) - 1 / (m - 1)
    values = coherency.real if part == "real" else coherency.imag
    return values * (1 + (1 - squared) / (4 * (m - 1)))
