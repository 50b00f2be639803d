"""Local means over time: a smoother that cannot ring, and the choice of how much it smooths.

A least-squares fit has negative weights, so it answers a burst with dips on either side, whatever
its functions. Here each B-spline's coefficient is the mean of the windows under it, weighted by
that B-spline. A surface then lies between the least and the largest value of the windows nearby.
The price is a bias where the surface bends, which the number of splines must keep small.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..basis.time_axis import Splines
from ..spectra.cells import USABLE_SHARE
from ..spectra.timeline import Timeline

# The first two constants were set on the simulations of benchmarks/time_varying.py. Local means
# flatten a drift towards the ends, also one too faint to be seen. Bands cover the drifting AR(2)
# in 92.6% of 700 studies with a floor of 8 splines, and in 94.1% with 12. That script runs the
# present values only, and no script repeats these comparisons.
FEWEST_SPLINES = 12
# In standard errors. With 0.7, bands cover 1 point more often, but the error of the drifting AR(1)
# is 10% larger.
LARGEST_BIAS = 1.0
# The ratio of successive sizes that are tried. One step changes the standard error by 5%.
# Chosen by judgement.
SIZE_STEP = 1.1


def spline_axis(timeline: Timeline, size: int) -> Splines:
    """Return ``size`` splines between the centres of the first and the last cell of time."""
    first, last = timeline.times[[0, -1]].tolist()
    return Splines(size=size, limits=timeline.limits, unit=timeline.unit, observed=(first, last))


def most_splines(timeline: Timeline) -> int:
    """Return the largest number of splines, as many as cosines would be allowed.

    Their knots are a quarter of a window apart, unless a cell of time holds several windows.
    """
    return max(int(USABLE_SHARE * len(timeline.starts)), 1)


@dataclass(frozen=True)
class Smoother:
    """Local means of values by cell of time, as splines on an ``axis``.

    Attributes
    ----------
    weights : ndarray (size, times)
        Maps values to the coefficients of the B-splines. No weight is negative; a row adds up to 1.
    splines : ndarray (times, size)
        The B-splines at the cells of time.
    """

    axis: Splines
    weights: Array
    splines: Array

    @classmethod
    def of(cls, timeline: Timeline, size: int) -> "Smoother":
        """Smooth with ``size`` splines."""
        axis = spline_axis(timeline, size)
        splines = axis.b_splines(timeline.times)
        return cls(axis, splines.T / splines.sum(axis=0)[:, None], splines)

    def to_coefficients(self) -> Array:
        """Return the map (size, times) from values to the coefficients on the axis."""
        return self.axis.from_b_splines() @ self.weights

    def to_fitted(self) -> Array:
        """Return the map (times, times) from values to their local means."""
        return self.splines @ self.weights


def choose_smoother(pilots: Array, timeline: Timeline) -> Smoother:
    """Return the smoother with the fewest splines that leaves the ``pilots`` nearly as they are.

    The pilots (curves, times) are estimates of the effects over time, without the detail that is
    only noise. Each is in units of the standard error of its mean over all times.
    """
    most = most_splines(timeline)
    size = FEWEST_SPLINES
    while size < most:
        smoother = Smoother.of(timeline, size)
        fitted = smoother.to_fitted()
        bias = np.abs(pilots @ fitted.T - pilots).max(axis=0)
        # A local mean rests on a share of the axis: that of its weights, widened by the window.
        # Its standard error is 1 / sqrt(share) in the pilots' units.
        share_of_weights = 1 / (len(fitted) * (fitted**2).sum(axis=1))
        share = np.hypot(share_of_weights, timeline.reach)
        if (bias * np.sqrt(share)).max() <= LARGEST_BIAS:
            return smoother
        size = int(np.ceil(SIZE_STEP * size))
    return Smoother.of(timeline, most)
