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
from .layout import Layout
from .placement import Windows
from .transform import SAMPLES_AT_ONCE, centred, hann_transform

# Duplicated channels are this close to a squared coherence of 1.
NEARLY_ONE = 1 - 1e-10
# The noise of -log(1 - |C|^2) goes as 1 / (m - 1), so fewer independent windows say too little.
FEWEST_WINDOWS = 2.5
# A matrix product gives all pairs of the channels about as quickly as this share one by one.
FEW_PAIRS = 1 / 16


@dataclass(frozen=True)
class CoherencyTables:
    """The ``values`` (N, pairs, cells), and what the search for lines needs of the channels.

    ``log_power``, ``fluctuation`` and ``independent`` are as in ``PowerTables``, with one channel
    that stands for all. ``lost`` (N,) marks recordings in which a pair has too few windows.
    """

    values: Array
    log_power: Array
    fluctuation: Array
    independent: Array
    lost: Array


def tabulate_coherency(
    pairs: Array, part: str, layout: Layout, bins: Bins, block: Block
) -> CoherencyTables:
    """Measure the ``pairs`` (P, 2) of channels in a block. One that a recording lacks is NaN."""
    n, cells = len(block.shapes), bins.searched
    coarse = int(np.clip(COARSE_ORDINATES - bins.first, 0, bins.count))
    values = np.full((n * len(pairs), len(cells.starts)), np.nan)
    log_power, fluctuation = (np.full((n, 1, size), np.nan) for size in (values.shape[1], coarse))
    independent, lost = np.full((n, 1), np.nan), np.zeros(n, bool)
    for row in range(n):
        batches = recording_batches(block, row, pairs, layout.window)
        # The batch with the most pairs comes last, and so stands for the recording.
        for batch in sorted(batches, key=lambda batch: len(batch.places)):
            windows = Windows.on(batch.stretches, layout.window)
            if not len(windows) or windows.independent() < FEWEST_WINDOWS:
                lost[row] = True
                continue
            series = centred(_without_gaps(batch), windows)[0]
            pieces = [windows[piece] for piece in windows.pieces(layout.piece)]
            estimates, powers, squares = [], [], []
            for piece in pieces:
                cross, power, square = _mean_products(series, piece, batch.members, bins)
                coherency = cross / np.sqrt(power[batch.members].prod(axis=1))
                estimates.append(_unbiased(coherency, _wishart_count(piece), part))
                powers.append(power)
                squares.append(square)
            values[batch.places] = cells.means(np.mean(estimates, axis=0))

            m, power = windows.independent(), np.mean(powers, axis=0)
            relative = power / np.exp(np.log(power).mean(axis=1, keepdims=True))
            spread = (np.mean(squares, axis=0) / power**2 - 1) * (m + 1) / max(m - 1, 1)
            log_power[row] = np.log(cells.means(relative.mean(axis=0)))
            fluctuation[row] = np.average(spread, axis=0, weights=relative)[:coarse]
            independent[row] = m
    return CoherencyTables(
        values.reshape(n, len(pairs), -1), log_power, fluctuation, independent, lost
    )


def _without_gaps(batch: Batch) -> Array:
    """Fill the channels' gaps together, since separate draws would dilute their coherence."""
    if not batch.has_gaps:
        return batch.values
    values = batch.filled()[0]
    stretches, missing = (batch.stretch_values(one) for one in (values, np.isnan(batch.values)))
    for stretch, drawn in zip(stretches, jointly_filled(stretches, missing), strict=True):
        stretch[:] = drawn
    return values


def _mean_products(
    values: Array, windows: Windows, pairs: Array, bins: Bins
) -> tuple[Array, Array, Array]:
    """Return the means over windows of ``X_i conj X_j`` (P, F), ``|X|^2`` and ``|X|^4`` (C, F)."""
    transform, channels = hann_transform(windows.width, bins.first, bins.count), values.shape[1]
    cross, (first, second) = np.zeros((len(pairs), bins.count), complex), pairs.T
    power, squares = np.zeros((2, channels, bins.count))
    step = max(4 * SAMPLES_AT_ONCE // round(windows.width * channels), 1)
    for start in range(0, len(windows), step):
        stop_if_abandoned()
        spectra = transform.of(values, windows[start : start + step])
        shares = windows.shares[start : start + step, None, None]
        spectra *= np.sqrt(shares)
        each = spectra.real**2 + spectra.imag**2
        power += each.sum(axis=0)
        squares += (each**2 / shares).sum(axis=0)
        if channels <= 2 or len(pairs) < FEW_PAIRS * channels**2:
            cross += np.einsum("wpf,wpf->pf", spectra[:, first], spectra[:, second].conj())
        else:
            by_frequency = np.ascontiguousarray(spectra.T)
            cross += (by_frequency @ by_frequency.conj().swapaxes(1, 2))[:, first, second].T
    size = transform.response
    return cross / size, np.maximum(power / size, ZERO_POWER), squares / size / transform.response


def _wishart_count(windows: Windows) -> float:
    """Return the number m of independent windows that gives unrelated channels the same ``|C|^2``.

    To second order ``1 / m = s2 - 2 (s3 - s2^2)``, where s2 and s3 are the traces of the square
    and the cube of the windows' correlation matrix, scaled by the roots of their shares.
    """
    w, bands = windows.shares, enumerate(windows.correlations(), 1)
    beside = [np.sqrt(w[lag:] * w[:-lag]) * band for lag, band in bands]
    lags = np.arange(1, len(beside) + 1)
    matrix = sparse.diags([w, *beside, *beside], [0, *lags, *-lags], format="csr")
    squared = matrix @ matrix
    s2, s3 = squared.diagonal().sum(), squared.multiply(matrix).sum()
    return float(1 / (s2 - 2 * (s3 - s2**2)))


def _unbiased(coherency: Array, m: float, part: str) -> Array:
    """Return a ``part`` of the coherency C of m windows, with a mean that does not depend on m.

    The "magnitude" is ``-log(1 - |C|^2) - 1 / (m - 1)``, which is unbiased, as it is a difference
    of log determinants of Wishart matrices (Goodman 1963). The "real" and "imaginary" parts are
    multiplied by ``1 + (1 - |C|^2) / 4(m - 1)``, as Olkin and Pratt (1958) do for a correlation.
    """
    squared = np.minimum(coherency.real**2 + coherency.imag**2, NEARLY_ONE)
    if part == "magnitude":
        return -np.log1p(-squared) - 1 / (m - 1)
    values = coherency.real if part == "real" else coherency.imag
    return values * (1 + (1 - squared) / (4 * (m - 1)))
