"""Minimise the Whittle loss for a block of series, by damped Newton steps.

For L ordinates ``I_l`` (``power``) and coefficients ``a`` (``coefs``), the loss is (Whittle 1953;
Li and Dong 2025)::

    loss = sum_l (I_l / f_l + log f_l),    log f_l = sum_m a_m cos(m theta_l)

Inside this module the cosines lack the basis' sqrt(2), and ``Phi`` (L, K) is their matrix. With
``moments_m = sum_l cos(m theta_l) I_l / f_l`` and ``sums_m = sum_l cos(m theta_l)``, the gradient
is ``sums - moments``. Where segments were averaged, the loss counts ``repeats`` times.

The bulk of the iterations run in single precision, where ``exp`` is several times faster.
"""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property, stop_if_abandoned
from ..._typing import Array
from ...basis.cosines import norms
from ..periodogram.ordinates import Periodogram
from .cosine_sums import Grid, make_grid
from .newton import hessian, newton_step

# Bounds on the squared Newton decrement. The step that meets the bound is still used, so the
# error left is of its order in the coefficients, and far below it in the loss.
TOLERANCE: dict[type, float] = {np.float32: 4e-3, np.float64: 1e-9}
# Backstops. Single precision gives up early, since double precision takes over from it.
MAX_ITERATIONS: dict[type, int] = {np.float32: 30, np.float64: 300}
# The quadratic model of an exponential holds only nearby. A step this long in one coefficient
# already changes the spectrum by a factor of up to exp(4) = 55.
LONGEST_STEP = 4.0
# A rejected step is divided by this; any factor above 1 would do.
BACKTRACK = 3
# A loss of L terms may rise by this many times L eps and still count as no worse.
ROUNDING_MARGIN = 100
# The mean ratio is summed as 1 + mean(I / f - 1). Below this, cancellation has taken three of
# single precision's seven digits, and the trial is rejected.
LEAST_LEVEL = 1e-3
# Small blocks fit several K side by side, up to this much work, to spread NumPy's overhead.
WAVE_ROWS, WAVE_ORDINATES, WAVE_WIDTH = 1200, 2**17, 12


@dataclass(frozen=True)
class WhittleFit:
    """``cepstra`` (n, K), and each series' minimal ``loss`` and whether it ``converged``."""

    cepstra: Array
    loss: Array
    converged: Array


def fit_whittle(ordinates: Periodogram, k: int, *, debias: bool, exact: bool = True) -> WhittleFit:
    """Fit ``k`` coefficients to each periodogram; to about three decimals unless ``exact``."""
    problem = _Problem(ordinates, 2 * k)
    search = _Search(problem, np.array([k]), problem.start(np.array([k])), 2 * k - 1)
    search.converge(exact)
    coefs = search.coefs + search.step
    coefs[:, 0] += ordinates.log_scale
    if debias:
        coefs -= problem.first_order_bias(k) / ordinates.repeats[:, None]
    return WhittleFit(coefs / norms(k), search.minimum(), search.converged)


def loss_path(ordinates: Periodogram, first: int, last: int, horizon: int, exact: bool) -> Array:
    """Return the losses (n, horizon - first + 1) for K from ``first`` to ``horizon``.

    They are minimised up to ``last``, each K starting from the one before. Beyond it they are
    predicted from the score at ``last``, which shows a distant echo at the price of one product.
    A further cosine has the curvature ``L / 2``, so it lowers the loss by about ``score^2 / L``.
    """
    n = len(ordinates.power)
    problem = _Problem(ordinates, max(2 * last, horizon))
    width = max(min(WAVE_ROWS // n, WAVE_ORDINATES // ordinates.power.size, WAVE_WIDTH), 1)
    losses: list[Array] = []
    for low in range(first, last + 1, width):
        sizes = np.arange(low, min(low + width, last + 1))
        orders = 2 * min(sizes[-1] + width, last) - 1  # enough for the next wave's first step
        if low == first:
            search = _Search(problem, sizes, problem.start(sizes), orders)
        else:
            search = search.widened(sizes, orders)
        search.converge(exact)
        losses.append(search.minimum().reshape(len(sizes), n).T)
    if horizon > last:
        score = problem.score(search.coefs[-n:], horizon)[:, last:]
        gains = np.cumsum(score**2, axis=1)
        losses.append(losses[-1][:, -1:] - gains * (ordinates.repeats / ordinates.counts)[:, None])
    return np.hstack(losses)


class _Problem:
    """A block's periodograms with their grid, and the sums that depend on the grid alone."""

    def __init__(self, ordinates: Periodogram, orders: int) -> None:
        self.ordinates = ordinates
        self.grid = make_grid(ordinates.lengths, ordinates.band, orders, ordinates.knee)
        n = len(ordinates.power)
        equal = (ordinates.lengths == ordinates.lengths[0]).all()
        self.ones = ordinates.valid[: 1 if equal else n].astype(float)
        self._own_sums = self.grid.moments(self.ones, orders)
        self.sums = np.broadcast_to(self._own_sums, (n, orders))

    @cached_property
    def _single(self) -> tuple[Array, Array, Grid]:
        power, ones = (array.astype(np.float32) for array in (self.ordinates.power, self.ones))
        return power, ones, self.grid.single()

    def sums_of(self, series: Array, orders: int) -> Array:
        """Return the moments of ones for some series, or one row that serves them all."""
        return self._own_sums[slice(None) if len(self._own_sums) == 1 else series, :orders]

    def arrays(self, dtype: type) -> tuple[Array, Array, Grid]:
        """Return the ordinates, their mask and the grid in one precision."""
        return self._single if dtype is np.float32 else (self.ordinates.power, self.ones, self.grid)

    def start(self, sizes: Array) -> Array:
        """Return ``(Phi'Phi)^-1 Phi' (log I + gamma)`` for each size in turn (Li and Dong 2025).

        ``I / f`` is about standard exponential, so its log has the mean ``-gamma`` (Euler's).
        """
        k = sizes[-1]
        logs = self.grid.moments(self.ordinates.log_power(), k)
        logs -= self.ordinates.log_bias[:, None] * self.sums[:, :k]
        coefs = np.zeros((len(sizes), len(logs), k))
        gram = hessian(self._own_sums, k)
        for part, size in zip(coefs, sizes, strict=True):
            part[:, :size] = _times(np.linalg.inv(gram[:, :size, :size]), logs[:, :size])
        return coefs.reshape(-1, k)

    def score(self, coefs: Array, orders: int) -> Array:
        """Return minus the gradient, ``moments - sums``, for more orders than ``coefs`` has."""
        with np.errstate(all="ignore"):
            return _excess_moments(self.ordinates.power, self.ones, self.grid, coefs, orders)

    def first_order_bias(self, k: int) -> Array:
        """Return ``-(Phi'Phi)^-1 Phi' leverage / 2``.

        This is the bias of a Gamma regression with a log link (Cordeiro and McCullagh 1991). The
        ``leverage``, the diagonal of ``Phi (Phi'Phi)^-1 Phi'``, is itself a cosine series, ``hat``.
        """
        inverse = np.linalg.inv(hessian(self._own_sums, k))
        lags = np.arange(k)
        hat = np.zeros((2 * k - 1, len(inverse)))
        for orders in (np.abs(lags[:, None] - lags), lags[:, None] + lags):
            np.add.at(hat, orders.ravel(), inverse.reshape(len(inverse), -1).T / 2)
        leverage = self.grid.evaluate(hat.T.copy()) * self.ones
        return -_times(inverse, self.grid.moments(leverage, k)) / 2


class _Search:
    """Newton's method for each pair of a size and a series: its last point and its next step."""

    def __init__(self, problem: _Problem, sizes: Array, coefs: Array, orders: int) -> None:
        n = len(problem.sums)
        self.problem, self.coefs = problem, coefs
        self.series = np.tile(np.arange(n), len(sizes))
        self.free = np.arange(sizes[-1]) < np.repeat(sizes, n)[:, None]
        self.step = np.zeros_like(coefs)
        self.moments = np.ones((len(coefs), orders))
        self.loss = np.full(len(coefs), np.inf)
        self.decrement = np.full(len(coefs), np.inf)
        self.converged = np.zeros(len(coefs), bool)

    def widened(self, sizes: Array, orders: int) -> "_Search":
        """Go on to larger sizes from the largest so far, whose moments give a free first step."""
        n, k = len(self.problem.sums), self.coefs.shape[1]
        wider = _Search(self.problem, sizes, np.zeros((n * len(sizes), sizes[-1])), orders)
        rows = wider.series - n
        wider.coefs[:, :k], wider.loss = self.coefs[rows], self.loss[rows]
        with np.errstate(all="ignore"):
            wider._plan_step(np.arange(len(rows)), self.moments[rows], np.float32)
        return wider

    def converge(self, exact: bool) -> None:
        """Descend in single precision, then in double wherever that is not enough."""
        with np.errstate(all="ignore"):  # an overflowing trial is rejected by its loss
            self._descend(np.arange(len(self.coefs)), np.float32)
            again = np.flatnonzero(exact | ~self.converged)
            if len(again):
                self.step[~self.converged] = 0
                self.loss[again], self.converged[again] = np.inf, False
                self._descend(again, np.float64)

    def _descend(self, active: Array, dtype: type) -> None:
        """Take steps until the decrement meets its bound, and shorten those that raise the loss.

        Adding ``log level`` to ``a_0``, with ``level = mean(I / f)``, minimises the loss for its
        shape. The ratios then sum to L, so that ``loss = L + sum_m a_m sums_m``.
        """
        k, orders = self.coefs.shape[1], self.moments.shape[1]
        power, ones, grid = self.problem.arrays(dtype)
        keep: Array | None = self.series[active]
        if len(active) == len(self.series) == len(power):
            keep = None
        for _ in range(MAX_ITERATIONS[dtype]):
            stop_if_abandoned()
            if keep is not None:
                power, grid = power[keep], grid.take(keep)
                ones = ones if len(ones) == 1 else ones[keep]
            rounded: Array = (self.coefs[active] + self.step[active]).astype(dtype)
            sums = self.problem.sums_of(self.series[active], orders)
            moments = _excess_moments(power, ones, grid, rounded, orders) + sums
            trial, level = rounded.astype(float), moments[:, 0] / sums[:, 0]
            trial[:, 0] += np.log(level)
            moments /= level[:, None]
            loss = sums[:, 0] + np.einsum("nk,nk->n", trial, sums[:, :k])

            rounding = ROUNDING_MARGIN * np.finfo(dtype).eps * sums[:, 0]
            usable = (level > LEAST_LEVEL) & (level < np.inf)
            accepted = (loss <= self.loss[active] + rounding) & usable
            rows = active
            if not accepted.all():
                self.step[active[~accepted]] /= BACKTRACK
                rows, trial, loss, moments = (a[accepted] for a in (active, trial, loss, moments))
            self.coefs[rows], self.loss[rows], self.moments[rows] = trial, loss, moments
            self._plan_step(rows, moments, dtype)
            self.converged[rows] = self.decrement[rows] < TOLERANCE[dtype]

            unfinished = ~self.converged[active]
            if not unfinished.any():
                return
            active, keep = active[unfinished], None if unfinished.all() else unfinished

    def _plan_step(self, rows: Array, moments: Array, dtype: type) -> None:
        """Set ``step = H^-1 descent`` and ``decrement = step' descent``.

        With ``descent = moments - sums``, the latter is the squared Newton decrement (Boyd and
        Vandenberghe 2004).
        """
        free = self.free[rows]
        k = int(free[-1].sum()) if len(rows) else 1  # sizes ascend, and stragglers are small ones
        descent = moments[:, :k] - self.problem.sums_of(self.series[rows], k)
        step = newton_step(moments, descent, free[:, :k], dtype)
        self.decrement[rows] = np.abs(np.einsum("nk,nk->n", step, descent))
        length = np.sqrt(np.einsum("nk,nk->n", step, step))
        self.step[rows, :k] = step * (LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None]

    def minimum(self) -> Array:
        """Return ``loss - decrement / 2``, the loss after the next step, in the data's units."""
        ordinates = self.problem.ordinates
        gain = np.where(self.converged, self.decrement / 2, 0)
        loss = self.loss - gain + (ordinates.counts * ordinates.log_scale)[self.series]
        return loss * ordinates.repeats[self.series]


def _excess_moments(power: Array, ones: Array, grid: Grid, coefs: Array, orders: int) -> Array:
    """Return the moments of ``I / f - 1``, whose terms cancel and so sum with little rounding."""
    ratios = grid.evaluate(-coefs)
    np.exp(ratios, out=ratios)
    ratios *= power
    ratios -= ones
    return grid.moments(ratios, orders)


def _times(matrices: Array, vectors: Array) -> Array:
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("nab,nb->na", matrices, vectors)
