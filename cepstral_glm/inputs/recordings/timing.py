"""Find a recording's even grid from its time stamps: the order, the gaps and the rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import plain
from ..._typing import Array
from .stamps import Stamps

# Stamps may stray from an even grid by their rounding, plus this share of a step.
JITTER = 0.02
# After more steps than this a device may resume off its grid, as glucose sensors do. Rounding to
# the grid then changes the gap by at most a tenth.
RESTART = 4
# So it may after shorter gaps, if that happens at no more than this share of the stamps.
RARE = 0.01
UNKNOWN_RATE = (np.nan, np.nan, False)


@dataclass(frozen=True)
class Clock:
    """Where an epoch's samples belong.

    The ``order`` sorts them. They then lie at the ``ticks`` of an even grid, which are None if
    none is skipped, and at the ``times`` in seconds, which are None for a counter.
    """

    order: Array | slice
    ticks: Array | None
    times: Array | None


@dataclass(frozen=True)
class Timing:
    """A recording's ``clocks``, one per epoch.

    Its ``rate`` comes with a bound on the relative error, and whether its unit is loose.
    """

    clocks: Sequence[Clock]
    rate: tuple[float, float, bool]


def read_timing(epochs: Sequence[Stamps], label: Any, gaps: bool) -> Timing:
    """Place the stamps of each epoch on grids of one step; with ``gaps``, ticks may be skipped."""
    label, lead = plain(label), epochs[0]
    orders = [_order(stamps, label, gaps) for stamps in epochs]
    parts = [stamps.since(lead)[order] for stamps, order in zip(epochs, orders, strict=True)]
    times, edges = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    inside = ~np.isin(np.arange(1, len(times)), edges)
    steps, rate = np.ones(len(inside)), UNKNOWN_RATE
    if inside.any():
        steps, step, error = _grid(times, inside, lead, label, gaps)
        rate = rate if lead.unit is None else (1 / (step * lead.unit), error, lead.loose)
    zero = times.min() if lead.zero is not None and len(times) else 0.0
    clocks = []
    for order, part, first in zip(orders, parts, edges, strict=False):
        own = steps[first : first + max(len(part) - 1, 0)]
        ticks = np.r_[0, np.cumsum(own)] if (own > 1).any() else None
        clocks.append(Clock(order, ticks, None if lead.unit is None else (part - zero) * lead.unit))
    return Timing(clocks, rate)


def time_samples(
    epochs: Sequence[Stamps], columns: Sequence[Sequence[Array]], label: Any, gaps: bool
) -> Timing:
    """Do as ``read_timing``, but forgive the stamps of samples that all ``columns`` lack."""
    try:
        return read_timing(epochs, label, gaps)
    except ValueError:
        if not gaps:
            raise
    known = []
    for stamps, *parts in zip(epochs, *filter(len, columns), strict=True):
        absent = np.isnan(np.concatenate(parts)).all(axis=0)
        known.append(replace(stamps, values=np.where(absent, np.nan, stamps.values)))
    return read_timing(known, label, gaps)


def first_time(timing: Timing | None) -> float:
    """Return the time of the first sample, in seconds."""
    times = timing.clocks[0].times if timing else None
    return float(times[0]) if times is not None and len(times) else 0.0


def _order(stamps: Stamps, label: Any, gaps: bool) -> Array | slice:
    times, known = stamps.values, ~np.isnan(stamps.values)
    if np.isinf(times).any() or not (gaps or known.all()):
        raise ValueError(
            f"The time {stamps.name!r} is missing or infinite in rows of {label!r}."
            + " With gaps='allow', a row without a time is a missing sample." * (not gaps)
        )
    if known.all() and (times[1:] > times[:-1]).all():
        return slice(None)
    order = np.argsort(times)[: known.sum()]
    repeated = times[order][1:][np.diff(times[order]) == 0]
    if len(repeated):
        raise ValueError(
            f"{label!r} has the time {repeated[0]:g} more than once in {stamps.name!r}. If it "
            "holds several recordings, add the column that tells them apart to by=; if it holds "
            "epochs or channels of one, name that column with epoch= or channel=."
        )
    return order


def _grid(
    times: Array, inside: Array, stamps: Stamps, label: Any, gaps: bool
) -> tuple[Array, float, float]:
    """Return the steps from each stamp to the next, a step's length, and its relative error."""
    spacing, steps = np.diff(times), np.ones(len(inside))
    fit = _line(times, steps, inside)
    if stamps.unit is None and (spacing[inside] == 1).any() and np.ptp(spacing[inside]):
        fit = None  # a counter is never rounded
    if fit is None:
        # With at most half of the samples missing, a quarter of the spacings are single steps.
        short = np.quantile(spacing[inside], 0.25, method="lower")
        step = spacing[inside & (spacing < 1.6 * short)].mean()
        steps = np.where(inside, np.maximum(np.round(spacing / step), 1), 1)
        joined = inside & (steps <= RESTART)
        astray = joined & (steps > 1) & (np.abs(spacing / step - steps) > JITTER)
        if astray.sum() <= RARE * inside.sum():
            joined &= ~astray
        fit = _line(times, steps, joined)
        if fit is None or not gaps:
            worst = np.where(inside, np.abs(spacing - step * (steps if gaps else 1)), 0).argmax()
            remedy = (
                "Resample the series, or take its samples in their order, as for beat or stride "
                "intervals: leave out time=, or give plain arrays."
                if fit is None
                else "Samples seem to be missing: pass gaps='allow' to keep the series."
            )
            raise ValueError(
                f"The times of {label!r} in {stamps.name!r} are uneven: a step of "
                f"{spacing[worst]:.6g} after {times[worst]:.10g}, where "
                f"{np.median(spacing[inside]):.6g} is usual. {remedy}"
            )
        steps = np.where(inside & (steps > RESTART), np.round(spacing / fit[0]), steps)
    return steps, *fit


def _line(times: Array, steps: Array, joined: Array) -> tuple[float, float] | None:
    """Fit ``time = step * tick + a level per run of joined stamps`` by least squares.

    Return the step and a bound on its relative error, or None if the stamps stray too far.
    """
    firsts = np.flatnonzero(np.r_[True, ~joined])
    sizes = np.diff(firsts, append=len(times))
    ticks = np.r_[0, np.cumsum(steps * joined)]
    ticks -= np.repeat(np.add.reduceat(ticks, firsts) / sizes, sizes)
    elapsed = times - np.repeat(times[firsts], sizes)
    step = ticks @ elapsed / (ticks @ ticks)
    rest = elapsed - step * ticks
    stray = (np.maximum.reduceat(rest, firsts) - np.minimum.reduceat(rest, firsts)).max()
    allowed = 2 * JITTER * step
    if stray > allowed:
        allowed += 1.5 * _resolution(times, elapsed, step)
    if stray > allowed or np.abs(np.diff(times) / step - steps)[joined].max() > 0.7:
        return None
    return step, max(stray / elapsed.max(), 1e-12)


def _resolution(times: Array, offsets: Array, step: float) -> float:
    """Return the unit to which stamps were rounded, if it is below their step."""
    if (times.astype(np.float32) == times).all() and (times % 1).any():
        return float(np.spacing(np.float32(np.abs(times).max())))
    for unit in 10.0 ** (np.ceil(np.log10(step) - 1e-2) - np.arange(1, 4)):
        if np.abs(offsets / unit - np.round(offsets / unit)).max() < 1e-2:
            return unit
    return 0.0
