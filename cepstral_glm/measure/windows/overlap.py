"""Find where a recording's epochs overlap, from the samples that they share.

Arrays do not say where their epochs were cut, and the events of an ``EpochsArray`` are made up.
"""

import numpy as np
from scipy import fft

from ..._typing import Array

# Tapers that share less than an eighth of their length have a correlation below 0.0003.
LEAST_OVERLAP = 1 / 8
# Shared samples agree to this share of their size: single precision, with three digits to spare.
SHARED_SAMPLE_TOLERANCE = 1e-4
# Epochs that were filtered, scaled or resampled one by one no longer agree exactly. Their usual
# shift is then sought in so many of them; more would show a fainter overlap, and take longer. This
# number and the two limits below were chosen by judgement.
TRIED_EPOCHS = 12
# The cross-correlation at that shift must be this many standard deviations of the other shifts'.
# Gaussian noise gets there with a chance of 1e-9 per shift.
LEAST_PEAK_DEVIATIONS = 6
# The parts that two epochs share must then correlate by this much. A lower value recognises more
# heavily processed epochs, but may take similar epochs for overlapping ones.
LEAST_CORRELATION = 0.8


def segment_onsets(values: Array, sizes: Array) -> Array:
    """Return each segment's first sample on one clock, for ``values`` (segments, channels, time).

    A segment that does not overlap the one before it follows directly.

    ``sizes`` and the result are (segments,), in samples.
    """
    steps = sizes[:-1].copy()
    if len(steps):
        channel = np.isnan(values[:, :, 0]).sum(axis=0).argmin()
        # Second differences ignore a baseline or a trend that was removed from each epoch.
        second_differences = np.diff(values[:, channel], 2)
        for i in range(len(steps)):
            earlier = second_differences[i, : sizes[i] - 2]
            later = second_differences[i + 1, : sizes[i + 1] - 2]
            if (shift := _exact_shift(earlier, later)) is not None:
                steps[i] = shift
        if (steps == sizes[:-1]).all() and sizes.min() == sizes.max():
            steps = _steps_by_correlation(np.nan_to_num(values[:, channel, : sizes[0]]))
    return np.r_[0, np.cumsum(steps)]


def _steps_by_correlation(epochs: Array) -> Array:
    """Return the steps (n - 1,) between ``epochs`` (n, T) that were cut a fixed distance apart.

    The cross-correlation of neighbours is whitened (Knapp and Carter 1976), so that hum and
    rhythms, which repeat too, count for no more than any other frequency.
    """
    n, length = epochs.shape
    steps, least = np.full(n - 1, length), int(LEAST_OVERLAP * length)
    if least < 4:
        return steps
    epochs = np.diff(epochs, axis=1)
    epochs = epochs / np.maximum(np.abs(epochs).max(axis=1, keepdims=True), np.finfo(float).tiny)
    ramps = np.minimum(np.arange(1, length), np.arange(length - 1, 0, -1)) / least
    spectra = fft.rfft(epochs[:TRIED_EPOCHS] * np.minimum(ramps, 1), 2 * length)
    cross = spectra[:-1] * spectra[1:].conj()
    correlation = fft.irfft((cross / np.maximum(np.abs(cross), 1e-300)).mean(axis=0))
    # An evoked response repeats without any shift.
    shifts = np.arange(least // 2, length - least)
    shift = shifts[correlation[shifts].argmax()]
    others = correlation[shifts[np.abs(shifts - shift) > 2]]
    if correlation[shift] <= max(LEAST_PEAK_DEVIATIONS * others.std(), 2 * others.max()):
        return steps
    earlier, later = epochs[:-1, shift:], epochs[1:, :-shift]
    sizes = np.linalg.norm(earlier, axis=1) * np.linalg.norm(later, axis=1)
    return np.where((earlier * later).sum(axis=1) > LEAST_CORRELATION * sizes, shift, steps)


def _exact_shift(earlier: Array, later: Array) -> int | None:
    """Return the position in ``earlier`` at which ``later`` begins, if it repeats the rest.

    Both are vectors. The largest of the first samples of ``later`` is looked up in ``earlier``,
    and each match is then checked over all the samples that the two would share.
    """
    least = int(LEAST_OVERLAP * min(len(earlier), len(later)))
    if least < 2:
        return None
    probe = int(np.fmax(np.abs(later[:least]), 0).argmax())
    tolerance = SHARED_SAMPLE_TOLERANCE * abs(later[probe])
    candidates = earlier[probe : len(earlier) - least + probe]
    for shift in np.flatnonzero(np.abs(candidates - later[probe]) < tolerance).tolist():
        shared = min(len(earlier) - shift, len(later))
        if not (np.abs(earlier[shift : shift + shared] - later[:shared]) > tolerance).any():
            return shift
    return None
