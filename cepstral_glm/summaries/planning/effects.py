"""The effect to plan for: the fitted one without the pilot's noise, or a curve that is given."""

from functools import cache, reduce

import numpy as np
from scipy import optimize

from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis, Interval
from .pilot import Pilot, PilotPart

# The values below were chosen by judgement, for the reasons given.

# The median of so many simulated pilots errs by 1.25 / sqrt(41), a fifth of the pilot's own error.
PILOTS = 41
# The share is sought to within this, which changes a number of people by about 2%.
SHARE_TOLERANCE = 0.01
# A given curve is evaluated at so many points per cosine, to see any detail that those miss.
POINTS_PER_COSINE, FEWEST_POINTS = 8, 4096


def supported_share(pilot: Pilot, runner: Runner) -> float:
    """Return the share of the fitted effect that the pilot's evidence supports, from 0 to 1.

    The fitted effect is the true one plus noise. A study that had it as its truth would add noise
    again, and so find more than the pilot did. At this share, half of the studies of the pilot's
    size find more and half find less: a median-unbiased estimate, by inverting the test. The
    seeds are fixed, so that the effect depends on the fit alone.
    """
    if pilot.evidence.pvalue() >= 0.5:
        return 0.0

    @cache
    def excess(share: float) -> float:
        effect = [share * part.fitted for part in pilot.parts]

        def statistic(seed: int) -> float:
            evidence = pilot.simulate(pilot.size, effect, seed, all_flips=False)
            return 0.0 if evidence is None else evidence.observed

        median = np.median(list(runner.map(statistic, range(PILOTS), "Pilot's noise")))
        return float(np.log1p(median) - np.log1p(pilot.evidence.observed))

    if excess(1.0) <= 0:
        return 1.0
    if excess(0.0) >= 0:
        return 0.0
    return float(optimize.brentq(excess, 0.0, 1.0, xtol=SHARE_TOLERANCE))


def frequencies(part: PilotPart) -> Array:
    """Return the frequencies (F,) at which a given curve is needed: a grid, and then the lines."""
    grid, is_modelled = _grid((part.finer or part.shown).main)
    return np.r_[grid[is_modelled], part.lines]


def responses(part: PilotPart, curves: Array) -> tuple[Array, float]:
    """Turn ``curves`` (q, F) at the ``frequencies`` into an effect (q, M) on the tested responses.

    It is constant along any other axis, such as time. Also return the share of the curves'
    variation over frequency that is too fine for the finest cosines.
    """
    finest = (part.finer or part.shown).main
    grid, is_modelled = _grid(finest)
    on_grid, at_lines = np.hsplit(curves, [is_modelled.sum()])
    # Stage 1 bridges excluded bands by straight lines as well.
    bridged = np.array([np.interp(grid, grid[is_modelled], curve) for curve in on_grid])
    cosines = finest.everywhere(grid)
    coefs = bridged @ cosines / len(grid)
    missed = np.mean((bridged - coefs @ cosines.T) ** 2)
    variation = bridged.var(axis=1).mean()
    is_flat = variation <= np.finfo(float).eps * np.mean(bridged**2)

    blocks = [coefs[:, : part.shown.main.size], *([coefs] if part.finer else []), at_lines]
    effect = np.hstack([np.kron(_constant_across(part.shown), block) for block in blocks])
    return effect, 0.0 if is_flat else min(float(missed / variation), 1.0)


def _grid(axis: Interval) -> tuple[Array, Array]:
    """Return midpoints (F,), over which cosines are orthonormal, and which are not excluded."""
    count = max(POINTS_PER_COSINE * axis.size, FEWEST_POINTS)
    grid = axis.grid(2 * count + 1)[1::2]
    return grid, np.isfinite(axis.values(grid)[:, 0])


def _constant_across(basis: Basis) -> Array:
    """Return the coefficients of the function 1 on all axes but frequency."""
    return reduce(np.kron, [axis.constant for axis in basis.others], np.ones(1))
