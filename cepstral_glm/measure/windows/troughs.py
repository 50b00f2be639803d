"""Find where a trough of the spectra may have been raised by the draws that fill gaps."""

import numpy as np

from ...basis.axes import Span
from ...spectra.leakage import marked_ranges
from .bins import Bins
from .power import PowerTables

# These limits were chosen by judgement, and no script repeats the measurements that they quote.

# Where the spectrum is typical, the draws add about the filled share of the power. In the troughs
# of autoregressions and of unfiltered EEG, which filling moves by under 0.15, they add up to four
# times that; in notches, which it raises by 7 or more, they add over three quarters of the power.
DRAWN_FACTOR, DRAWN_LIMITS = 4, (0.1, 0.55)
# Standard errors that are put down to noise. A Gaussian estimate is further out once in 740.
NOISE_ALLOWANCE = 3


def filled_troughs(welch: PowerTables, bins: Bins) -> tuple[Span, ...]:
    """Return the ranges in which the power of filled series is mostly that of the draws."""
    filled = welch.filled > 0
    if not filled.any():
        return ()
    # A ratio of sums, since the mean of ratios of few windows is far too high.
    logs = welch.log_power[filled]
    power = np.exp(logs - logs.mean(axis=1, keepdims=True), dtype=float)
    drawn_share = np.average(welch.drawn_share[filled], axis=0, weights=power)
    # The filling may have hidden its own trough, which series that lost less still show.
    less_filled = (welch.filled < np.median(welch.filled[filled])) & ~np.isnan(welch.independent)
    if less_filled.any():
        raised = welch.log_spectrum.mean((0, 1), float, where=filled[..., None])
        raised -= welch.log_spectrum.mean((0, 1), float, where=less_filled[..., None])
        chance = NOISE_ALLOWANCE * np.sqrt(
            np.nanmean(welch.noise) * (1 / less_filled.sum() + 1 / filled.sum())
        )
        drawn_share *= np.exp(np.maximum(raised - np.median(raised) - chance, 0))
    bound = np.clip(DRAWN_FACTOR * welch.filled[filled].mean(), *DRAWN_LIMITS)
    # The bound must be passed by more than the noise of a few series.
    noise = np.sqrt(2 / (welch.independent[filled].sum() * bins.searched.counts))
    marked = drawn_share * np.exp(-NOISE_ALLOWANCE * noise) > bound
    return marked_ranges(marked & bins.modelled, bins.searched)
