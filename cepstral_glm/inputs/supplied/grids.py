"""Bring spectra that were given on different grids onto one, and blur them alike.

A coarse spectrum usually comes from short windows, which lower a peak and widen it. Against finer
spectra that is a difference in power, unless those are blurred as much.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._typing import Array
from .given import GivenSpectra
from .noise import HANN_REACH, judge_noise

# The limits below were chosen by judgement.

# Frequencies lie on an even grid if none is further from it than this share of a step, as when
# they were rounded for the columns of a table.
ROUNDING_SHARE = 0.15
# An even grid may skip frequencies at this share of its steps, as where a notch was cut out.
MOST_SKIPS = 0.1
# Steps within this factor count as one, as those of 256 samples at 250 and at 256 Hz do. The blur
# of their windows then differs by under 10%.
SAME_STEP = 1.05
# A bin is on a point of the common grid within this share of a step.
COINCIDENT = 1e-3
# The median of fewer spectra than this is too noisy to say how they go on beyond their ends.
FEWEST_FOR_TILT = 10


@dataclass(frozen=True)
class OnGrid:
    """The ``log_power`` (n, channels, F) of the subjects in ``rows`` (n,), at ``freq`` (F,).

    The ``step`` is None if the grid is uneven. ``averages`` (n,) is None if they are not known.
    """

    rows: Array
    freq: Array
    step: float | None
    log_power: Array
    averages: Array | None


def by_grid(given: GivenSpectra) -> list[OnGrid]:
    """Stack the spectra that have the same frequencies. Each needs at least two."""
    rows_by_grid = defaultdict(list)
    for row, freq in enumerate(given.freq):
        rows_by_grid[freq.tobytes()].append(row)
    stacks = []
    for rows in rows_by_grid.values():
        freq, logs = given.freq[rows[0]], np.array([given.log_power[row] for row in rows])
        averages = None if given.averages is None else given.averages[rows]
        step, places = None, even_places(freq)
        if places is not None:
            step = float(np.ptp(freq) / places[-1])
            freq, known = np.linspace(freq[0], freq[-1], places[-1] + 1), logs
            if len(freq) > len(places):
                logs = np.full((*known.shape[:2], len(freq)), np.nan)
                logs[..., places] = known
            if _ends_halved(logs):
                freq, logs = freq[:-1], logs[..., :-1]
        stacks.append(OnGrid(np.array(rows), freq, step, logs, averages))
    return stacks


def even_places(freq: Array) -> Array | None:
    """Return the places (F,) of rising frequencies on an even grid; None if there is none."""
    gaps = np.diff(freq)
    usual = gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.5].mean()
    steps = np.round(gaps / usual).astype(int)
    if not steps.all() or (steps > 1).mean() > MOST_SKIPS:
        return None
    places = np.r_[0, np.cumsum(steps)]
    exact = (freq - freq[0]) / np.ptp(freq) * places[-1]
    return places if np.abs(exact - places).max() < ROUNDING_SHARE else None


def _ends_halved(logs: Array) -> bool:
    """Whether the last bin is the Nyquist frequency, where a one-sided spectrum has half the power.

    It is if it falls short by over half that much, of the bin before it and of the line through
    the two before it.
    """
    last = logs[..., -3:].reshape(-1, 3)
    last = last[np.isfinite(last).all(axis=1)]
    if logs.shape[-1] <= 4 or not len(last):
        return False
    before, fall = np.diff(last.mean(axis=0))
    return bool(max(fall, fall - before) < -np.log(2) / 2)


def steps_differ(stacks: list[OnGrid]) -> bool:
    """Whether all grids are even, and some are coarser than others."""
    steps = [stack.step for stack in stacks if stack.step]
    return len(steps) == len(stacks) and max(steps) > SAME_STEP * min(steps)


def joined(stacks: list[OnGrid]) -> OnGrid:
    """Put all spectra on the coarsest grid, in their rows' order; NaN where one has no bin."""
    if len(stacks) == 1:
        return stacks[0]
    freq, step = _coarsest_grid(stacks)
    if steps_differ(stacks):
        stacks = _blurred_alike(stacks)
    order = np.argsort(np.concatenate([stack.rows for stack in stacks]))
    logs = np.concatenate([_read_at(stack, freq) for stack in stacks])[order]
    known = [stack.averages for stack in stacks if stack.averages is not None]
    averages = np.concatenate(known)[order] if known else None
    return OnGrid(np.arange(len(order)), freq, step, logs, averages)


def _coarsest_grid(stacks: list[OnGrid]) -> tuple[Array, float | None]:
    """Return the frequencies and their step. An even grid is extended to cover all the others."""
    if not all(stack.step for stack in stacks):
        low, high = max(s.freq[0] for s in stacks), min(s.freq[-1] for s in stacks)
        lead = min(stacks, key=lambda stack: ((stack.freq >= low) & (stack.freq <= high)).sum())
        return lead.freq, lead.step
    lead = max(stacks, key=lambda stack: stack.step or 0)
    assert lead.step is not None
    low, high = min(s.freq[0] for s in stacks), max(s.freq[-1] for s in stacks)
    if steps_differ(stacks):
        # The first bin of a window holds the slow power that leaks in, less what detrending took.
        low = max(low, 1.5 * lead.step)
    first, last = (np.array([low, high]) - lead.freq[0]) / lead.step
    places = np.arange(np.ceil(first - COINCIDENT), np.floor(last + COINCIDENT) + 1)
    return lead.freq[0] + lead.step * places, lead.step


def _blurred_alike(stacks: list[OnGrid]) -> list[OnGrid]:
    """Smooth the power of each stack until it is as blurred as the most blurred.

    An estimator whose noise reaches over a width w blurs about as a box of that width does, with
    the variance ``w^2 / 12``. That is exact for Hann windows, whose w is two steps. Smoothing also
    averages, and so changes the bias of the logarithm: the result says by how much.
    """
    # On a coarse grid the spectra's shapes pass for noise of a long reach. An estimator reaches
    # over as many bins at any length of window, so the finer grids bound the coarser ones'.
    stacks = sorted(stacks, key=lambda stack: stack.step or 0)
    noises, furthest = [], np.inf
    for stack in stacks:
        noises.append(judge_noise(stack.log_power, furthest))
        furthest = max(noises[-1].reach, HANN_REACH)
    widths = [noise.reach * (s.step or 0) for s, noise in zip(stacks, noises, strict=True)]
    results = []
    for stack, noise, width in zip(stacks, noises, widths, strict=True):
        variance = (max(widths) ** 2 - width**2) / 12 / (stack.step or 1) ** 2  # in bins
        half = int(np.ceil(4 * np.sqrt(variance))) + 1
        kernel = special.ive(np.abs(np.arange(-half, half + 1)), variance)  # a discrete Gaussian
        kernel /= kernel.sum()
        lags = np.abs(np.arange(-2 * half, 2 * half + 1))
        kept_noise = np.convolve(kernel, kernel) @ np.maximum(1 - lags / noise.reach, 0)
        averages = noise.averages if stack.averages is None else stack.averages
        logs = _smoothed(stack.log_power, stack.freq, kernel)
        results.append(replace(stack, log_power=logs, averages=averages / kept_noise))
    return results


def _smoothed(logs: Array, freq: Array, kernel: Array) -> Array:
    """Convolve the power of ``logs`` (n, channels, F) with a kernel, and keep the NaN.

    Beyond each end, a spectrum is mirrored, and tilted to go on as the stack's median does.
    """
    from scipy.ndimage import convolve1d

    half, whole = len(kernel) // 2, bridged(logs, freq)
    present = whole[np.isfinite(whole[..., 0])]
    typical = np.median(present, axis=0) if len(present) >= FEWEST_FOR_TILT else 0 * freq
    padded = np.pad(whole - typical, ((0, 0), (0, 0), (half, half)), "reflect")
    padded += np.pad(typical, half, "reflect", reflect_type="odd")
    level = padded.max(axis=-1, keepdims=True)
    power = convolve1d(np.exp(padded - level), kernel)[..., half:-half]
    return np.where(np.isnan(logs), np.nan, np.log(power) + level)


def _read_at(stack: OnGrid, freq: Array) -> Array:
    """Interpolate a stack at other frequencies; NaN next to a missing bin, and beyond the ends."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    logs, own = stack.log_power, stack.freq
    # Straight lines would flatten peaks. On an uneven grid a spline may swing far between bins.
    interpolator = CubicSpline if stack.step else PchipInterpolator
    values = interpolator(own, np.nan_to_num(bridged(logs, own)), axis=-1)(freq)
    padded = np.r_[2 * own[0] - own[1], own, 2 * own[-1] - own[-2]]
    position = np.interp(freq, padded, np.arange(len(padded)))
    lacks = np.pad(np.isnan(logs), ((0, 0), (0, 0), (1, 1)), constant_values=True)
    below, above = np.floor(position + COINCIDENT), np.ceil(position - COINCIDENT)
    return np.where(lacks[..., below.astype(int)] | lacks[..., above.astype(int)], np.nan, values)


def bridged(values: Array, freq: Array) -> Array:
    """Fill the NaN in ``values`` (..., F) with straight lines, in the rows that have any value."""
    lacks = np.isnan(values)
    partly = lacks.any(axis=-1) & ~lacks.all(axis=-1)
    if not partly.any():
        return values
    filled = values.copy()
    for row in map(tuple, np.argwhere(partly)):
        filled[row] = np.interp(freq, freq[~lacks[row]], values[row][~lacks[row]])
    return filled
