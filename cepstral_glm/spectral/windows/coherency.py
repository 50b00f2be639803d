"""The coherency of pairs of series over a recording's windows, without the bias of few windows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._parallel import stop_if_abandoned
from ..._typing import Array
from ...inputs.recordings.blocks import Block
from ..imputation.joint_gaps import jointly_filled
from ..periodogram.ordinates import ZERO_POWER
from ..projection.lines import COARSE_ORDINATES
from .batches import Batch, recording_batches
from .bins import Bins
from .layout import FEWEST_FOR_COHERENCY, Layout
from .placement import Windows
from .transform import SAMPLES_AT_ONCE, centred, hann_transform

# Duplicated channels have a squared coherence of 1. This cap keeps -log(1 - |C|^2) finite, and
# leaves the difference from 1 six of a double's sixteen digits.
MOST_SQUARED_COHERENCE = 1 - 1e-10
# A squared coherence above this leaves a residual of under a thousandth of the amplitude. Where
# most frequencies have it, one channel is taken for a multiple of the other, up to rounding.
COPY_SQUARED_COHERENCE = 1 - 1e-6
# Affects only speed. One matrix product gives all channels^2 pairs in about the time that this
# share of them takes one by one.
MATRIX_PRODUCT_SHARE = 1 / 16


@dataclass(frozen=True)
class CoherencyTables:
    """The ``values`` (N, pairs, cells), and what the search for lines needs of the channels.

    ``log_power``, ``fluctuation`` and ``independent`` are as in ``PowerTables``, with one channel
    that stands for all. ``lost`` (N,) marks recordings in which a pair has too few windows, and
    ``copies`` (N, pairs) the pairs in which one series is a multiple of the other.
    """

    values: Array
    log_power: Array
    fluctuation: Array
    independent: Array
    lost: Array
    copies: Array


def tabulate_coherency(
    pairs: Array, part: str, layout: Layout, bins: Bins, block: Block
) -> CoherencyTables:
    """Measure the ``pairs`` (P, 2) of channels in a block. One that a recording lacks is NaN."""
    n, cells = len(block.shapes), bins.searched
    coarse = int(np.clip(COARSE_ORDINATES - bins.first, 0, bins.count))
    values = np.full((n * len(pairs), len(cells.starts)), np.nan)
    log_power = np.full((n, 1, len(cells.starts)), np.nan)
    fluctuation = np.full((n, 1, coarse), np.nan)
    independent = np.full((n, 1), np.nan)
    lost, copies = np.zeros(n, bool), np.zeros(n * len(pairs), bool)
    for row in range(n):
        batches = recording_batches(block, row, pairs, layout.window)
        # The batch with the most pairs comes last, and so stands for the recording.
        for batch in sorted(batches, key=lambda batch: len(batch.places)):
            windows = Windows.on(batch.stretches, layout.window)
            if not len(windows) or windows.independent() < FEWEST_FOR_COHERENCY:
                lost[row] = True
                continue
            series, _ = centred(_without_gaps(batch), windows)
            pieces = [windows[piece] for piece in windows.pieces(layout.piece)]
            estimates, powers, squares, at_one = [], [], [], []
            for piece in pieces:
                cross, power, square = _mean_products(series, piece, batch.members, bins)
                coherency = cross / np.sqrt(power[batch.members].prod(axis=1))
                estimates.append(_unbiased(coherency, _wishart_count(piece), part))
                at_one.append(np.abs(coherency) ** 2 > COPY_SQUARED_COHERENCE)
                powers.append(power)
                squares.append(square)
            values[batch.places] = cells.means(np.mean(estimates, axis=0))
            copies[batch.places] = np.mean(at_one, axis=(0, 2)) > 0.5

            m, power = windows.independent(), np.mean(powers, axis=0)
            relative = power / np.exp(np.log(power).mean(axis=1, keepdims=True))
            # For noise, the variance over the squared mean is (m - 1) / (m + 1).
            spread = (np.mean(squares, axis=0) / power**2 - 1) * (m + 1) / max(m - 1, 1)
            log_power[row] = np.log(cells.means(relative.mean(axis=0)))
            fluctuation[row] = np.average(spread, axis=0, weights=relative)[:coarse]
            independent[row] = m
    return CoherencyTables(
        values.reshape(n, len(pairs), -1),
        log_power,
        fluctuation,
        independent,
        lost,
        copies.reshape(n, -1),
    )


def _without_gaps(batch: Batch) -> Array:
    """Fill the channels' gaps together, since separate draws would dilute their coherence."""
    if not batch.has_gaps:
        return batch.values
    values = batch.filled()[0]
    stretches = batch.stretch_values(values)
    missing = batch.stretch_values(np.isnan(batch.values))
    for stretch, drawn in zip(stretches, jointly_filled(stretches, missing), strict=True):
        stretch[:] = drawn
    return values


def _mean_products(
    values: Array, windows: Windows, pairs: Array, bins: Bins
) -> tuple[Array, Array, Array]:
    """Return the means over windows of ``X_i conj X_j`` (P, F), ``|X|^2`` and ``|X|^4`` (C, F).

    X are the transforms of the windows of ``values`` (segments, C, time), and ``pairs`` (P, 2)
    lists the channels i and j.
    """
    transform = hann_transform(windows.width, bins.first, bins.count)
    channels = values.shape[1]
    first, second = pairs.T
    cross = np.zeros((len(pairs), bins.count), complex)
    power, squares = np.zeros((2, channels, bins.count))
    step = max(4 * SAMPLES_AT_ONCE // round(windows.width * channels), 1)
    for start in range(0, len(windows), step):
        stop_if_abandoned()
        spectra = transform.of(values, windows[start : start + step])
        shares = windows.shares[start : start + step, None, None]
        spectra *= np.sqrt(shares)
        periodograms = spectra.real**2 + spectra.imag**2
        power += periodograms.sum(axis=0)
        squares += (periodograms**2 / shares).sum(axis=0)
        if channels <= 2 or len(pairs) < MATRIX_PRODUCT_SHARE * channels**2:
            cross += np.einsum("wpf,wpf->pf", spectra[:, first], spectra[:, second].conj())
        else:
            by_frequency = np.ascontiguousarray(spectra.T)
            cross += (by_frequency @ by_frequency.conj().swapaxes(1, 2))[:, first, second].T
    response = transform.response
    return cross / response, np.maximum(power / response, ZERO_POWER), squares / response / response


def _wishart_count(windows: Windows) -> float:
    """Return the number m of independent windows that gives unrelated channels the same ``|C|^2``.

    To second order ``1 / m = s2 - 2 (s3 - s2^2)``, where s2 and s3 are the traces of the square
    and the cube of the windows' correlation matrix, scaled by the roots of their shares.
    """
    shares = windows.shares
    off_diagonals = [
        np.sqrt(shares[lag:] * shares[:-lag]) * correlation
        for lag, correlation in enumerate(windows.correlations(), 1)
    ]
    lags = np.arange(1, len(off_diagonals) + 1)
    diagonals = [shares, *off_diagonals, *off_diagonals]
    matrix = sparse.diags(diagonals, [0, *lags, *-lags], format="csr")
    squared = matrix @ matrix
    s2, s3 = squared.diagonal().sum(), squared.multiply(matrix).sum()
    return float(1 / (s2 - 2 * (s3 - s2**2)))


def _unbiased(coherency: Array, m: float, part: str) -> Array:
    """Return a ``part`` of the coherency C (P, F) of m windows, with a mean that is free of m.

    The "magnitude" is ``-log(1 - |C|^2) - 1 / (m - 1)``, which is unbiased, as it is a difference
    of log determinants of Wishart matrices (Goodman 1963). The "real" and "imaginary" parts are
    multiplied by ``1 + (1 - |C|^2) / 4(m - 1)``, as Olkin and Pratt (1958) do for a correlation.
    """
    squared = np.minimum(coherency.real**2 + coherency.imag**2, MOST_SQUARED_COHERENCE)
    if part == "magnitude":
        return -np.log1p(-squared) - 1 / (m - 1)
    values = coherency.real if part == "real" else coherency.imag
    return values * (1 + (1 - squared) / (4 * (m - 1)))
