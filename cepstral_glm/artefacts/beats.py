"""Find the beat-to-beat intervals that do not run from one sinus beat to the next.

Sinus rhythm changes by small steps, or by large ones all the time. Ectopic, missed and extra beats
jump away from it and back. All sizes here are differences of log intervals, so that 0.1 is about
10% at any heart rate. ``benchmarks/heartbeats.py`` measures these rules as a whole, on simulated
and real beats. It varies no constant.
"""

import numpy as np
import pandas as pd

from .._typing import Array
from .detection import outliers, pieces
from .medians import running_median

# The constants below were chosen by judgement, except the customary value of PREMATURE.

# Beats over which the rhythm's level is taken: near a beat, and around a run of up to half as many.
NEAR_BEATS, WIDE_BEATS = 11, 201
# A missed beat doubles an interval, and an extra one halves it or worse. This is just short of
# both, and beyond what breathing does.
GROSS = np.log(1.8)
# The usual step between intervals is this quantile of the steps' sizes. It belongs to sinus rhythm
# even if most steps do not.
USUAL_STEP_QUANTILE = 0.25
# A jump is this many usual steps, which is 3.8 standard deviations of Gaussian steps.
JUMP_STEPS = 12
# Smaller jumps are left to the autoregression, since a calm heart makes them when it is roused.
# The upper limit holds where ectopy never stops. Breathing that swings the intervals by 20% either
# way, every three beats, stays below it.
LEAST_JUMP, MOST_JUMP = 0.1, 0.45
# The customary 20% by which an ectopic beat is early.
PREMATURE = -np.log(0.8)
# In bigeminy, trigeminy and quadrigeminy an early beat returns after 2, 3 or 4 beats. It must do so
# this many times, since breathing keeps exact step with the heart only briefly.
REPEATS = {2: 4, 3: 12, 4: 4}
# A smaller departure is never marked. It is two or three ticks of a Holter recorder's 128 Hz.
LEAST_STEP = 0.03


def abnormal_intervals(intervals: Array) -> Array:
    """Return a mask (B,) of the abnormal ones among positive ``intervals`` (B,), and of NaN."""
    logs = np.log(intervals)
    wide_level = running_median(logs, WIDE_BEATS)
    rest = np.where(logs - wide_level > GROSS, np.nan, logs)
    abnormal = np.isnan(rest)
    # Frequent ectopy inflates the usual step, so that is measured again without what was found.
    kept = logs[~abnormal]
    found = _jumped(kept, np.zeros(len(kept), bool))
    abnormal[~abnormal] = found | _jumped(kept, found)
    if abnormal.all():
        return abnormal
    abnormal = _with_pauses(abnormal, logs)
    # What is left is regular enough for an autoregression, which knows the breathing, and so finds
    # the beats that are early by less than breathing moves them.
    rest[abnormal] = np.nan
    steps = np.abs(np.diff(logs, prepend=logs[0], append=logs[-1]))
    unexpected = np.concatenate([outliers(piece) for piece in pieces(rest)])
    unexpected &= np.fmax(steps[:-1], steps[1:]) > LEAST_STEP
    return abnormal | _with_pauses(unexpected, logs)


def _jumped(logs: Array, aside: Array) -> Array:
    """Mark the log intervals (B,) that jump away from the rhythm's level.

    Those in the mask ``aside`` (B,) have no say in what step is usual.
    """
    steps = np.diff(logs, prepend=logs[0])
    sinus_steps = np.where(aside | np.roll(aside, 1), np.nan, steps)
    wide_limit = _jump_limit(sinus_steps, WIDE_BEATS)
    # A spell of deep breathing raises the limit for as long as it lasts.
    limit = np.maximum(wide_limit, _jump_limit(sinus_steps, 2 * NEAR_BEATS + 1))
    # The jumps divide the series into stretches. Each interval gets the length of its own.
    jumps = np.abs(steps) > limit
    stretch = np.cumsum(jumps)
    lengths = np.bincount(stretch)
    is_brief = lengths[stretch] <= NEAR_BEATS // 2

    # An early beat and its pause cancel in the mean of two intervals, so even bigeminy has a level.
    pair_means = np.logaddexp(logs, logs - steps) - np.log(2)
    departure = logs - running_median(pair_means, NEAR_BEATS)
    is_isolated = is_brief & (np.abs(departure) > limit / 3)

    # An early beat makes a drop, a rise of twice the size to its pause, and another drop. Breathing
    # seldom turns as fast, so this shape is judged by the lower limit.
    rises = np.r_[steps[1:], 0]
    has_shape = np.maximum(steps, np.r_[steps[2:], 0, 0]) < -np.abs(rises) / 4
    is_early = has_shape & (rises > wide_limit) | _is_periodic(has_shape & (rises > PREMATURE))

    # A longer run of fast beats begins with a drop and ends with a rise.
    entries = steps[jumps]
    is_trough = (np.r_[0, entries] < -PREMATURE) & (np.r_[entries, 0] > PREMATURE)
    depth = np.bincount(stretch, running_median(logs, WIDE_BEATS) - logs) / lengths
    is_run = (is_trough & (depth > PREMATURE))[stretch]
    return is_isolated | is_run | is_early | np.r_[False, is_early[:-1]]


def _jump_limit(steps: Array, window: int) -> Array:
    """Return the size (B,) from which one of ``steps`` (B,) is a jump, by a window around it."""
    sizes = pd.Series(np.abs(steps)).rolling(window, center=True, min_periods=1)
    usual_step = sizes.quantile(USUAL_STEP_QUANTILE).fillna(0).to_numpy()
    return np.clip(JUMP_STEPS * usual_step, LEAST_JUMP, MOST_JUMP)


def _is_periodic(marked: Array) -> Array:
    """Keep those marks of a mask (B,) that repeat at a fixed number of beats."""
    places, periodic = np.flatnonzero(marked), np.zeros(len(marked), bool)
    for period, repeats in REPEATS.items():
        chain = np.cumsum(np.diff(places, prepend=0) != period)
        periodic[places[np.bincount(chain)[chain] >= repeats]] = True
    return periodic


def _with_pauses(marked: Array, logs: Array) -> Array:
    """Add to a mask (B,) the interval after each short one, since it begins at the early beat."""
    is_early = marked & (logs < running_median(logs, NEAR_BEATS))
    return marked | np.r_[False, is_early[:-1]]
