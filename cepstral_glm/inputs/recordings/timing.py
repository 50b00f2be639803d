"""Find a recording's even grid from its time stamps: the order, the gaps and the rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import plain
from ..._typing import Array
from .stamps import Stamps

# The limits on uneven time stamps were chosen by judgement.

# The next three trade accepting the stamps of real devices against taking uneven samples as even.
# Stamps may stray from an even grid by their rounding, plus this share of a step. That shifts the
# phase at the Nyquist frequency by at most 0.02 pi, or 3.6 degrees.
MAX_JITTER = 0.02
# After more steps than this a device may resume off its grid, as glucose sensors do. Rounding to
# the grid then changes the gap by at most a tenth.
RESTART_STEPS = 4
# So it may after shorter gaps, if that happens at no more than this share of the stamps.
MAX_RESTART_SHARE = 0.01
# Spacings below this many times a short one are single steps. It lies above the 3 / 2 of stamps
# that were rounded to two or three units, and below the 2 of a skipped sample.
SINGLE_STEP_RATIO = 1.6
# However coarsely stamps were rounded, no spacing may miss its steps by this share of one. Near a
# whole step, a skipped sample would pass for rounding.
MAX_SPACING_ERROR = 0.7
# The relative error of a rate that is exact but for the rounding of doubles.
EXACT = 1e-12


class Rate(NamedTuple):
    """Samples per second, a bound on the relative ``error``, and ``Stamps.loose`` of the stamps."""

    value: float
    error: float
    loose: bool


UNKNOWN_RATE = Rate(np.nan, np.nan, False)


class _GridStep(NamedTuple):
    """The ``length`` of a grid's step in the stamps' unit, and a bound on its relative error."""

    length: float
    error: float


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
    """A recording's ``clocks``, one per epoch, and the ``rate`` that they share.

    ``has_event`` says that the times are known to count from an event.
    """

    clocks: Sequence[Clock]
    rate: Rate
    has_event: bool = False


def read_timing(epochs: Sequence[Stamps], label: Any, gaps: bool) -> Timing:
    """Place the stamps of each epoch on grids of one step; with ``gaps``, ticks may be skipped."""
    label, lead = plain(label), epochs[0]
    orders = [_order(stamps, label, gaps) for stamps in epochs]
    parts = [stamps.since(lead)[order] for stamps, order in zip(epochs, orders, strict=True)]
    times, edges = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    inside = ~np.isin(np.arange(1, len(times)), edges)  # the spacings that lie within an epoch
    steps, rate = np.ones(len(inside)), UNKNOWN_RATE
    if inside.any():
        steps, step = _grid(times, inside, lead, label, gaps)
        if lead.unit is not None:
            rate = Rate(1 / (step.length * lead.unit), step.error, lead.loose)
    zero = times.min() if lead.zero is not None and len(times) else 0.0
    clocks = []
    for order, part, first in zip(orders, parts, edges, strict=False):
        epoch_steps = steps[first : first + max(len(part) - 1, 0)]
        ticks = np.r_[0, np.cumsum(epoch_steps)] if (epoch_steps > 1).any() else None
        seconds = None if lead.unit is None else (part - zero) * lead.unit
        clocks.append(Clock(order, ticks, seconds))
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
    """Return the index that sorts the stamps and leaves out missing ones; refuse repeated ones."""
    times, known = stamps.values, ~np.isnan(stamps.values)
    if np.isinf(times).any() or not (gaps or known.all()):
        message = f"The time {stamps.name!r} is missing or infinite in rows of {label!r}."
        if not gaps:
            message += " With gaps='allow', a row without a time is a missing sample."
        raise ValueError(message)
    if known.all() and (times[1:] > times[:-1]).all():
        return slice(None)
    order = np.argsort(times)[: known.sum()]
    repeated = times[order][1:][np.diff(times[order]) == 0]
    if len(repeated):
        raise ValueError(
            f"{label!r} has the time {stamps.shown(repeated[0])} more than once in "
            f"{stamps.name!r}.{stamps.clock_advice} If it "
            "holds several recordings, add the column that tells them apart to by=; if it holds "
            "epochs or channels of one, name that column with epoch= or channel=."
        )
    return order


def _grid(
    times: Array, inside: Array, stamps: Stamps, label: Any, gaps: bool
) -> tuple[Array, _GridStep]:
    """Return the number of steps (T - 1,) from each stamp to the next, and the step.

    ``times`` (T,) rise within each epoch, and ``inside`` (T - 1,) marks the spacings within one.
    First every spacing is tried as a single step, and then as a whole number of steps.
    """
    spacing, steps = np.diff(times), np.ones(len(inside))
    fit = _fit_step(times, steps, inside)
    if stamps.unit is None and (spacing[inside] == 1).any() and np.ptp(spacing[inside]):
        fit = None  # a counter is never rounded
    if fit is None:
        # With at most half of the samples missing, a quarter of the spacings are single steps.
        short = np.quantile(spacing[inside], 0.25, method="lower")
        step = spacing[inside & (spacing < SINGLE_STEP_RATIO * short)].mean()
        steps = np.where(inside, np.maximum(np.round(spacing / step), 1), 1)
        joined = inside & (steps <= RESTART_STEPS)
        astray = joined & (steps > 1) & (np.abs(spacing / step - steps) > MAX_JITTER)
        if astray.sum() <= MAX_RESTART_SHARE * inside.sum():
            joined &= ~astray
        fit = _fit_step(times, steps, joined)
        if fit is None or not gaps:
            expected = step * steps if gaps else step
            worst = np.where(inside, np.abs(spacing - expected), 0).argmax()
            remedy = (
                "Resample the series, or take its samples in their order, as for beat or stride "
                "intervals: leave out time=, or give plain arrays."
                if fit is None
                else "Samples seem to be missing: pass gaps='allow' to keep the series."
            )
            raise ValueError(
                f"The times of {label!r} in {stamps.name!r} are uneven: a step of "
                f"{spacing[worst]:.6g} after {stamps.shown(times[worst])}, where "
                f"{np.median(spacing[inside]):.6g} is usual.{stamps.clock_advice} {remedy}"
            )
        steps = np.where(inside & (steps > RESTART_STEPS), np.round(spacing / fit.length), steps)
    return steps, fit


def _fit_step(times: Array, steps: Array, joined: Array) -> _GridStep | None:
    """Fit ``time = step * tick + a level per run of joined stamps`` by least squares.

    ``times`` is (T,). From each stamp to the next, ``steps`` (T - 1,) counts the ticks, and
    ``joined`` (T - 1,) says whether both are on one grid. None means that they stray too far.
    """
    firsts = np.flatnonzero(np.r_[True, ~joined])
    sizes = np.diff(firsts, append=len(times))
    ticks = np.r_[0, np.cumsum(steps * joined)]
    ticks -= np.repeat(np.add.reduceat(ticks, firsts) / sizes, sizes)
    elapsed = times - np.repeat(times[firsts], sizes)
    step = ticks @ elapsed / (ticks @ ticks)
    residuals = elapsed - step * ticks
    stray = (np.maximum.reduceat(residuals, firsts) - np.minimum.reduceat(residuals, firsts)).max()
    allowed = 2 * MAX_JITTER * step
    if stray > allowed:
        # Rounding spreads the residuals over one unit. The other half allows for the fit's error.
        allowed += 1.5 * _resolution(times, elapsed, step)
    spacing_error = np.abs(np.diff(times) / step - steps)[joined].max()
    if stray > allowed or spacing_error > MAX_SPACING_ERROR:
        return None
    return _GridStep(step, max(stray / elapsed.max(), EXACT))


def _resolution(times: Array, offsets: Array, step: float) -> float:
    """Return the unit to which ``times`` (T,) were rounded, or 0 if none below ``step`` shows.

    That is the spacing of single floats if they were stored as such. Otherwise it is the largest of
    the three powers of ten below the step of which all ``offsets`` (T,) are multiples, within 1%.
    """
    if (times.astype(np.float32) == times).all() and (times % 1).any():
        return float(np.spacing(np.float32(np.abs(times).max())))
    for unit in 10.0 ** (np.ceil(np.log10(step) - 1e-2) - np.arange(1, 4)):
        if np.abs(offsets / unit - np.round(offsets / unit)).max() < 1e-2:
            return unit
    return 0.0
