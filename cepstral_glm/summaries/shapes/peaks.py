"""Each spectrum's peak in a range of frequency: its centre, height and width.

A peak is a bump in the log-spectrum, above a background that is a parabola in log
frequency. A neighbouring peak that one recording is too noisy to show would still pull on the
fit. So neighbours are found in the study's mean spectrum, and are part of everyone's fit.

The estimates of a noisy spectrum have a bias that depends on its noise. The rows are therefore
pieces of one length, and not whole recordings.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Span
from ..observed import LogSpectra
from .bumps import CENTRE, HEIGHT, SD, BumpFit, resonance
from .flanks import around, has_flanks
from .heights import FALSE_PEAK_RATE, heights_and_sds

PARAMETERS = ("frequency", "height", "width")
# The values below were chosen by judgement, for the reasons given.

# Twice the six parameters of a peak and its background.
FEWEST_CELLS = 12
# A long recording shows the faintest bump. Less than a tenth more power is not called a peak.
LEAST_HEIGHT = 0.1
# Bumps that are tried in a piece, where neighbours are already allowed for, and in the mean.
TRIES_PER_PIECE, TRIES_IN_MEAN = 3, 5
# A start that explains under this share of what a peak must is not worth refining.
HOPELESS_SHARE = 0.25
# The shape is chosen in so many spectra. One of 20 s tells simulated Gaussians from resonances by
# about 3 in chi-square. No script repeats that measurement.
SPECTRA_FOR_SHAPE = 200
# The level of the test that keeps the bend in the background of resonances.
BEND_LEVEL = 0.05
# Spectra that are fitted together, which bounds the memory.
ROWS_AT_ONCE = 1000


def measure_peak(spectra: LogSpectra, span: Span) -> Array:
    """Return the ``PARAMETERS`` (R, parts, 3) of the peak whose centre is in ``span``.

    The frequency is NaN where no peak is detected. The width is two standard deviations.
    """
    low, high = span
    local = around(spectra, span)
    cells_in_span = int(((local.freq >= low) & (local.freq <= high)).sum())
    if len(local.freq) < FEWEST_CELLS or cells_in_span < 2:
        raise ValueError(
            f"The spectra have too few frequencies in and around it ({cells_in_span} in the range, "
            f"and {len(local.freq)} with its surroundings). Widen the range or the model's "
            "freq_range, or use longer windows."
        )
    if not any(flanks := has_flanks(local, span)):
        raise ValueError(
            "The background must be seen beside it, but the spectra end, or are filtered out, at "
            f"{local.edges[0, 0]:.3g} and {local.edges[1, -1]:.3g}. Widen the model's freq_range."
        )
    least_gain = special.ndtri(FALSE_PEAK_RATE / cells_in_span) ** 2
    # A bend that is pinned on one side only could not be told from the peak.
    background = np.vander(np.log(local.freq / high), 3 if all(flanks) else 2)
    fit = BumpFit(local.freq, local.widths, background, high)
    present = ~np.isnan(local.values[..., 0])  # (R, parts)
    fit = _with_best_shape(fit, local, present, least_gain)
    counts = present.sum(axis=0)
    mean_noise, mean_spacing = local.noise @ present / counts**2, local.spacing @ present / counts
    means, none = np.nanmean(local.values, axis=0), np.empty((0, 3))
    in_mean = find_bumps(fit, means, mean_noise, mean_spacing, least_gain, TRIES_IN_MEAN, none)

    peaks = np.full((*present.shape, 3), np.nan)
    for part, bumps in enumerate(in_mean):
        rows = np.flatnonzero(present[:, part])
        if len(rows):
            values, noise, spacing = (
                local.values[rows, part],
                local.noise[rows],
                local.spacing[rows],
            )
            neighbours = _neighbours(fit, values, bumps, span)
            peaks[rows, part] = _measure(fit, span, values, noise, spacing, least_gain, neighbours)
    return peaks


def _measure(
    fit: BumpFit,
    span: Span,
    values: Array,
    noise: Array,
    spacing: Array,
    least_gain: float,
    neighbours: Array,
) -> Array:
    """Return the ``PARAMETERS`` (R, 3) of one part's ``values`` (R, F), as for ``find_bumps``."""
    detected, alone = np.empty((len(values), 3)), np.empty_like(values)
    for rows in np.array_split(np.arange(len(values)), 1 + len(values) // ROWS_AT_ONCE):
        bumps = find_bumps(
            fit, values[rows], noise[rows], spacing[rows], least_gain, TRIES_PER_PIECE, neighbours
        )
        pinned, own = np.split(bumps, [len(neighbours)], axis=1)
        detected[rows] = _strongest_in(own, span)
        others = np.concatenate([pinned, _other_bumps(own, detected[rows], span)], axis=1)
        alone[rows] = values[rows] - np.nansum(fit.curves(others), axis=1)
    height, sd = heights_and_sds(fit, span, alone, noise * spacing, detected).T
    return np.column_stack([detected[:, CENTRE], height, 2 * sd])


def _other_bumps(bumps: Array, peak: Array, span: Span) -> Array:
    """Return ``bumps`` (R, J, 3) with NaN in place of the ``peak`` (R, 3).

    Without a peak, a bump within one sd of the span takes its place. Otherwise a rhythm would lose
    all its height as soon as noise put its centre past the end.
    """
    centre, sd = bumps[..., CENTRE], bumps[..., SD]
    is_near = (centre > span[0] - sd) & (centre < span[1] + sd)
    is_peak = np.where(np.isnan(peak[:, [CENTRE]]), is_near, centre == peak[:, [CENTRE]])
    return np.where(is_peak[..., None], np.nan, bumps)


def _with_best_shape(
    fit: BumpFit, spectra: LogSpectra, present: Array, least_gain: float
) -> BumpFit:
    """Keep the Gaussians of ``fit``, unless resonances fit a sample of the spectra plainly better.

    The study has one shape for all, since heights of different shapes do not compare. Its mean
    spectrum cannot tell which, because peaks at different frequencies average to a Gaussian.
    """
    rows, parts = np.nonzero(present)
    sample = np.linspace(0, len(rows) - 1, min(len(rows), SPECTRA_FOR_SHAPE)).astype(int)
    rows, parts = rows[sample], parts[sample]
    values, noise, spacing = spectra.values[rows, parts], spectra.noise[rows], spectra.spacing[rows]
    bumps = find_bumps(fit, values, noise, spacing, least_gain, TRIES_PER_PIECE, np.empty((0, 3)))
    counts = (~np.isnan(bumps[..., HEIGHT])).sum(axis=1)

    def chi_square(candidate: BumpFit) -> float:
        """Refit the spectra that have bumps."""
        total = 0.0
        for count in np.unique(counts[counts > 0]):
            alike = counts == count
            projected, variance = candidate.project(values[alike]), (noise * spacing)[alike]
            _, left = candidate.refine(projected, bumps[alike, :count], variance, pinned=0)
            total += np.sum((left**2).sum(axis=1) / variance)
        return total

    bent = replace(fit, shape=resonance)
    misfit = chi_square(bent)
    if chi_square(fit) - misfit <= least_gain:
        return fit
    # A bend can mimic a tall resonance's skirts, which makes its height noisy and too large.
    straight = replace(bent, background=fit.background[:, -2:])
    needs_bend = chi_square(straight) - misfit > special.chdtri(np.sum(counts > 0), BEND_LEVEL)
    return bent if needs_bend else straight


def find_bumps(
    fit: BumpFit,
    values: Array,
    noise: Array,
    spacing: Array,
    least_gain: float,
    tries: int,
    neighbours: Array,
) -> Array:
    """Add bumps to log-spectra (R, F) one by one, while each lowers chi-square by ``least_gain``.

    ``noise`` and ``spacing`` (R,) are as in ``LogSpectra``. The ``neighbours`` (n, 3) are in every
    fit, with free heights. The result (R, n + tries, 3) starts with them, and is padded with NaN.
    """
    projected = fit.project(values)
    variance = noise * spacing  # of the weighted sum over a bump of unit norm
    expected_squares = noise * np.minimum(fit.widths, spacing[:, None]).sum(axis=1)
    start_centre, _, _ = fit.starts
    allowed = np.ones((len(values), len(start_centre)), bool)
    pinned, residuals = len(neighbours), projected.copy()
    bumps, counts = np.full((len(values), pinned + tries, 3), np.nan), np.full(len(values), pinned)
    if pinned:
        bumps[:, :pinned] = neighbours
        bumps[:, :pinned], residuals = fit.refine(projected, bumps[:, :pinned], variance, pinned)
    searching = np.arange(len(values))
    for _ in range(tries):
        start, promise = fit.best_start(residuals[searching], allowed[searching])
        is_promising = promise > HOPELESS_SHARE * least_gain * variance[searching]
        searching, start = searching[is_promising], start[is_promising]
        bumps_so_far = counts[searching]
        for count in np.unique(bumps_so_far):
            rows, new = searching[bumps_so_far == count], start[bumps_so_far == count]
            given = np.concatenate([bumps[rows, :count], new[:, None]], axis=1)
            refined, left = fit.refine(projected[rows], given, variance[rows], pinned)
            squares = (left**2).sum(axis=1)
            # Real recordings are not stationary, nor their peaks Gaussian, so they vary by more.
            dispersion = np.maximum(squares / expected_squares[rows], 1)
            gain = ((residuals[rows] ** 2).sum(axis=1) - squares) / (variance[rows] * dispersion)
            kept = (gain > least_gain) & _are_separate_peaks(refined[:, pinned:])
            bumps[rows[kept], : count + 1], residuals[rows[kept]] = refined[kept], left[kept]
            counts[rows[kept]] += 1
            # After a failure, the next try looks elsewhere.
            failed = new[~kept]
            allowed[rows[~kept]] &= np.abs(start_centre - failed[:, [CENTRE]]) > failed[:, [SD]]
    return bumps


def _are_separate_peaks(bumps: Array) -> Array:
    """Say (R,) whether all ``bumps`` (R, J, 3) are high enough, and none is another's shoulder.

    Two equal Gaussians have a dip between them only if they lie further apart than their two sds.
    """
    centre, sd = bumps[..., CENTRE], bumps[..., SD]
    overlap = np.abs(centre[:, None] - centre[..., None]) < sd[:, None] + sd[..., None]
    overlaps_only_itself = overlap.sum(axis=2) == 1
    return (overlaps_only_itself & (bumps[..., HEIGHT] > LEAST_HEIGHT)).all(axis=1)


def _strength(bumps: Array, span: Span) -> Array:
    """Return each bump's sum of squares over log frequency, or -1 if it is not in ``span``.

    A narrow spike of noise then loses to a broad peak, but a harmonic gains nothing by its width.
    """
    height, centre, sd = np.moveaxis(bumps, -1, 0)
    return np.where((centre >= span[0]) & (centre <= span[1]), height**2 * sd / centre, -1)


def _strongest_in(bumps: Array, span: Span) -> Array:
    """Return the strongest (R, 3) of the ``bumps`` (R, J, 3) in ``span``; NaN if there is none."""
    strength = _strength(bumps, span)
    strongest = bumps[np.arange(len(bumps)), strength.argmax(axis=1)]
    return np.where(strength.max(axis=1, keepdims=True) > 0, strongest, np.nan)


def _neighbours(fit: BumpFit, values: Array, in_mean: Array, span: Span) -> Array:
    """Return those bumps (n, 3) of the mean of ``values`` (R, F) that are not the wanted peak.

    A second bump within the span may be that same peak in other people. It is a neighbour only
    if it has at least half its usual height in those who have most of the first one.
    """
    bumps = in_mean[~np.isnan(in_mean[:, CENTRE])]
    inside = _strength(bumps, span) > 0
    if inside.sum() < 2:
        return bumps[~inside]
    is_first = np.arange(len(bumps)) == _strength(bumps, span).argmax()
    shapes = fit.project(fit.curves(bumps))
    heights = np.linalg.lstsq(shapes.T, fit.project(values).T, rcond=None)[0]  # (n, R)
    first = heights[is_first][0]
    goes_with_first = heights[:, first >= np.median(first)].mean(axis=1) > heights.mean(axis=1) / 2
    return bumps[~inside | (goes_with_first & ~is_first)]
