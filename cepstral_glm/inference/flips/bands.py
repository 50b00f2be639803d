"""Bands over channels, pairs or time whose critical value comes from flips of sign.

Closed forms treat such a surface as Gaussian, and bound its largest t from above. Flipping each
group's residuals keeps their own correlations and tails, and so gives a tighter value.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._kronecker import Kronecker
from ..._parallel import Runner, in_batches
from ..._typing import Array
from ...basis.axes import Basis
from ..errors.least_squares import LeastSquares
from ..intervals.estimates import Uncertainty
from .signs import FLIPS, Flips
from .wild import WildBootstrap

# Flips are used for an effect with at least so many degrees of freedom, and this share of one per
# group. Where a few groups carry it, their residuals understate its tails. Chosen by judgement.
FEWEST_DF, LEAST_DF_SHARE = 10, 0.6
# Ten draws must lie beyond the critical value. Chosen by judgement.
LEAST_ALPHA = 10 / (FLIPS + 1)


@dataclass(frozen=True)
class FlipBands(Uncertainty):
    """The intervals of ``closed_form``, with bands narrowed to what the ``flips`` of a ``fit`` ask.

    ``df(rows)`` gives their degrees of freedom.
    """

    closed_form: Uncertainty
    fit: LeastSquares
    flips: Flips
    df: Callable[[Array], Array]
    runner: Runner

    def through(self, change: Callable[[Basis], Basis]) -> Uncertainty:
        """Return the same errors for other functions of the coefficients, as bands need them."""
        closed_form = self.closed_form.through(change)
        return replace(self, basis=closed_form.basis, closed_form=closed_form)

    def intervals(self, rows: Array, at: Kronecker, alpha: float, simultaneous: bool) -> Array:
        """Return the estimate, standard error, lower and upper limit, as (4, m, F)."""
        result = self.closed_form.intervals(rows, at, alpha, simultaneous)
        if not simultaneous or alpha < LEAST_ALPHA:
            return result
        estimate, se, lower, upper = result
        fewest = max(FEWEST_DF, LEAST_DF_SHARE * self.flips.signs.shape[1])
        flipped = [
            i
            for i, row in enumerate(rows)
            if not np.isnan(row).any() and self.df(row[None])[0] >= fewest
        ]
        if not flipped:
            return result
        largest = largest_t(self.fit, rows[flipped], self.flips, self.basis, self.runner)
        for i, drawn in zip(flipped, largest, strict=True):
            half = np.quantile(drawn, 1 - alpha, method="weibull") * se[i]
            np.maximum(lower[i], estimate[i] - half, out=lower[i])
            np.minimum(upper[i], estimate[i] + half, out=upper[i])
        return result

    def pvalues(self, rows: Array, at: Kronecker) -> Array:
        """Test each value (m, F) against zero."""
        return self.closed_form.pvalues(rows, at)

    def errors(self, row: Array) -> tuple[Array, float] | None:
        """Return a root of one row's covariance and its degrees of freedom, if it has them."""
        return self.closed_form.errors(row)


def largest_t(fit: LeastSquares, rows: Array, flips: Flips, basis: Basis, runner: Runner) -> Array:
    """Return each draw's largest robust ``|t|`` (m, B) of each row's effect, over all of the basis.

    The residuals are those of the full fit, so that the band holds whatever the effect is.
    """
    by_part = fit.resid.reshape(len(fit.q), basis.parts, -1).swapaxes(0, 1)
    at = basis.part.dense(stride=2)

    def largest_f(job: tuple[int, slice]) -> tuple[int, Array]:
        i, parts = job
        direction = fit.q @ (rows[i] @ fit.root)[:, None]
        wild = WildBootstrap(fit, direction / np.linalg.norm(direction), by_part[parts], flips)
        return i, wild.largest(slice(None), [at]).max(axis=(0, 1))

    jobs = list(itertools.product(range(len(rows)), in_batches(basis.parts, by_part[0].size)))
    largest = np.zeros((len(rows), len(flips.signs)))
    for i, drawn in runner.map(largest_f, jobs, "Bands by sign flips"):
        np.maximum(largest[i], drawn, out=largest[i])
    return np.sqrt(largest)
