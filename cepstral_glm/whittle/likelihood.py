"""Minimise the Whittle loss for a block of series, by damped Newton steps.

For L ordinates ``I_l`` (``power``) and coefficients ``a`` (``coefs``), the loss is (Whittle 1953;
Li and Dong 2025)::

    loss = sum_l (I_l / f_l + log f_l),    log f_l = sum_m a_m cos(m theta_l)

Inside this module the cosines lack the basis' sqrt(2), and ``Phi`` (L, K) is their matrix. With
``moments_m = sum_l cos(m theta_l) I_l / f_l`` and ``sums_m = sum_l cos(m theta_l)``, the gradient
is ``sums - moments``. Where segments were averaged, the loss counts ``repeats`` times.

The bulk of the iterations run in single precision, where ``exp`` is several times faster.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._parallel import cached_property, stop_if_abandoned
from .._typing import Array
from ..basis.cosines import norms
from .cosine_sums import Grid, make_grid
from .newton import hessian, newton_step, row_runs
from .periodogram import Periodogram

# Bounds on the squared Newton decrement. The step that meets the bound is still used, so the
# error left is of its order in the coefficients, and far below it in the loss.
TOLERANCE: dict[type, float] = {np.float32: 4e-3, np.float64: 1e-9}
# Backstops. Single precision gives up early, since double precision takes over from it.
MAX_ITERATIONS: dict[type, int] = {np.float32: 30, np.float64: 300}
# The quadratic model of an exponential holds only nearby. A step this long in one coefficient
# already changes the spectrum by a factor of up to exp(4) = 55.
LONGEST_STEP = 4.0
# A rejected step is divided by this; any factor above 1 would do.
BACKTRACK_FACTOR = 3
# A loss of L terms may rise by this many times L eps and still count as no worse.
ROUNDING_MARGIN = 100
# The mean ratio is summed as 1 + mean(I / f - 1). Below this, cancellation has taken three of
# single precision's seven digits, and the trial is rejected.
LEAST_MEAN_RATIO = 1e-3
# Small blocks fit several K side by side, in a "wave", to spread NumPy's overhead. These bound a
# wave's rows, its ordinates and its number of K, and affect results only within the tolerance.
WAVE_ROWS, WAVE_ORDINATES, WAVE_WIDTH = 1200, 2**17, 12
# Most iterations take all rows, and a slice spares the copies that an array of them would make.
EVERY_ROW = slice(None)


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
    """A block's n periodograms with their grid, and the sums that depend on the grid alone.

    ``mask`` (n, L) is 1 at the ordinates that count, and ``sums`` (n, orders) are its moments.
    If all series have one length, the mask has a single row.
    """

    def __init__(self, ordinates: Periodogram, orders: int) -> None:
        self.ordinates = ordinates
        self.grid = make_grid(ordinates.lengths, ordinates.band, orders, ordinates.log_offset)
        n = len(ordinates.power)
        equal = (ordinates.lengths == ordinates.lengths[0]).all()
        distinct = 1 if equal else n
        self.mask = ordinates.valid_of(slice(distinct)).astype(float)
        self._distinct_sums = self.grid.moments(self.mask, orders)
        self.sums = np.broadcast_to(self._distinct_sums, (n, orders))

    @cached_property
    def _single(self) -> tuple[Array, Array, Grid]:
        power, mask = (array.astype(np.float32) for array in (self.ordinates.power, self.mask))
        return power, mask, self.grid.single()

    def sums_of(self, series: Array, orders: int) -> Array:
        """Return ``sums`` (series, orders) for some series, or one row that serves them all."""
        if len(self._distinct_sums) == 1:
            return self._distinct_sums[:, :orders]
        return self._distinct_sums[series, :orders]

    def arrays(self, dtype: type) -> tuple[Array, Array, Grid]:
        """Return the ordinates, their mask and the grid in one precision."""
        if dtype is np.float32:
            return self._single
        return self.ordinates.power, self.mask, self.grid

    def start(self, sizes: Array) -> Array:
        """Return ``(Phi'Phi)^-1 Phi' (log I + gamma)`` for each size in turn (Li and Dong 2025).

        ``I / f`` is about standard exponential, so its log has the mean ``-gamma`` (Euler's).

        The result is (len(sizes) n, largest size), padded with zeros.
        """
        k = sizes[-1]
        logs = self.grid.moments(self.ordinates.log_power(), k)
        logs -= self.ordinates.log_bias[:, None] * self.sums[:, :k]
        coefs = np.zeros((len(sizes), len(logs), k))
        for rows, gram in self._grams(k):
            for part, size in zip(coefs, sizes, strict=True):
                inverse = np.linalg.inv(gram[:, :size, :size])
                part[rows, :size] = _matrix_times_rows(inverse, logs[rows, :size])
        return coefs.reshape(-1, k)

    def _grams(self, k: int) -> Iterator[tuple[slice, Array]]:
        """Yield runs of series with their ``Phi'Phi`` (series, k, k), or with one for them all."""
        count = len(self._distinct_sums)
        for rows in [slice(None)] if count == 1 else row_runs(count, k):
            yield rows, hessian(self._distinct_sums[rows], k)

    def score(self, coefs: Array, orders: int) -> Array:
        """Return minus the gradient, ``moments - sums`` (n, orders), at ``coefs`` (n, k)."""
        with np.errstate(all="ignore"):
            return _excess_moments(self.ordinates.power, self.mask, self.grid, coefs, orders)

    def first_order_bias(self, k: int) -> Array:
        """Return ``-(Phi'Phi)^-1 Phi' leverage / 2``, as (n, k) or one row for all.

        This is the bias of a Gamma regression with a log link (Cordeiro and McCullagh 1991). The
        ``leverage``, the diagonal of ``Phi (Phi'Phi)^-1 Phi'``, is itself a cosine series, ``hat``.
        """
        lags = np.arange(k)
        hat = np.zeros((2 * k - 1, len(self._distinct_sums)))
        for rows, gram in self._grams(k):
            halves = np.linalg.inv(gram).reshape(len(gram), -1).T / 2
            for orders in (np.abs(lags[:, None] - lags), lags[:, None] + lags):
                np.add.at(hat[:, rows], orders.ravel(), halves)
        moments = self.grid.moments(self.grid.evaluate(hat.T.copy()) * self.mask, k)
        bias = np.empty((len(moments), k))
        for rows, gram in self._grams(k):
            bias[rows] = -_matrix_times_rows(np.linalg.inv(gram), moments[rows]) / 2
        return bias


class _Search:
    """Newton's method for several sizes at once. A row is one size of one series, sizes outermost.

    Attributes
    ----------
    series : ndarray (rows,)
        The series of each row.
    free : ndarray of bool (rows, largest size)
        The coefficients that a row's size allows; the rest stay zero.
    coefs, step : ndarray (rows, largest size)
        The last point that was accepted, and the step to try from there.
    moments : ndarray (rows, orders)
        The moments of ``I / f`` at that point.
    loss, decrement, converged : ndarray (rows,)
        The loss there, the squared Newton decrement, and whether that meets the tolerance.
    """

    def __init__(self, problem: _Problem, sizes: Array, coefs: Array, orders: int) -> None:
        n = len(problem.sums)
        self.problem, self.coefs = problem, coefs
        self.series = np.tile(np.arange(n), len(sizes))
        self.free = np.repeat(np.arange(sizes[-1]) < sizes[:, None], n, axis=0)
        self.step = np.zeros_like(coefs)
        self.moments = np.ones((len(coefs), orders))
        self.loss = np.full(len(coefs), np.inf)
        self.decrement = np.full(len(coefs), np.inf)
        self.converged = np.zeros(len(coefs), bool)

    def widened(self, sizes: Array, orders: int) -> "_Search":
        """Go on to larger sizes from the largest so far, whose moments give a free first step."""
        n, k = len(self.problem.sums), self.coefs.shape[1]
        coefs = np.zeros((len(sizes), n, sizes[-1]))
        coefs[..., :k] = self.coefs[-n:]  # the largest size is last
        wider = _Search(self.problem, sizes, coefs.reshape(-1, sizes[-1]), orders)
        wider.loss = np.tile(self.loss[-n:], len(sizes))
        with np.errstate(all="ignore"):
            wider._plan_step(EVERY_ROW, np.tile(self.moments[-n:], (len(sizes), 1)), np.float32)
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
        power, mask, grid = self.problem.arrays(dtype)
        # The rows of ``power`` that the next iteration needs; None if it needs all, in order.
        keep: Array | None = self.series[active]
        if len(active) == len(self.series) == len(power):
            keep = None
        for _ in range(MAX_ITERATIONS[dtype]):
            stop_if_abandoned()
            if keep is not None:
                power, grid = power[keep], grid.take(keep)
                if len(mask) > 1:
                    mask = mask[keep]
            rows = EVERY_ROW if len(active) == len(self.coefs) else active
            rounded: Array = (self.coefs[rows] + self.step[rows]).astype(dtype)
            sums = self.problem.sums_of(self.series[rows], orders)
            moments = _excess_moments(power, mask, grid, rounded, orders) + sums
            trial, level = rounded.astype(float), moments[:, 0] / sums[:, 0]
            trial[:, 0] += np.log(level)
            moments /= level[:, None]
            loss = sums[:, 0] + np.einsum("nk,nk->n", trial, sums[:, :k])

            rounding = ROUNDING_MARGIN * np.finfo(dtype).eps * sums[:, 0]
            usable = (level > LEAST_MEAN_RATIO) & (level < np.inf)
            accepted = (loss <= self.loss[rows] + rounding) & usable
            if not accepted.all():
                self.step[active[~accepted]] /= BACKTRACK_FACTOR
                rows, trial = active[accepted], trial[accepted]
                loss, moments = loss[accepted], moments[accepted]
            self.coefs[rows], self.loss[rows], self.moments[rows] = trial, loss, moments
            self._plan_step(rows, moments, dtype)
            self.converged[rows] = self.decrement[rows] < TOLERANCE[dtype]

            unfinished = ~self.converged[active]
            if not unfinished.any():
                return
            active = active[unfinished]
            keep = None if unfinished.all() else unfinished

    def _plan_step(self, rows: Array | slice, moments: Array, dtype: type) -> None:
        """Set ``step = H^-1 descent`` and ``decrement = step' descent``.

        With ``descent = moments - sums``, the latter is the squared Newton decrement (Boyd and
        Vandenberghe 2004).
        """
        free = self.free[rows]
        # Sizes ascend, so the last row has the largest that is still being fitted.
        k = int(free[-1].sum()) if len(free) else 1
        descent = moments[:, :k] - self.problem.sums_of(self.series[rows], k)
        step = newton_step(moments, descent, free[:, :k], dtype)
        self.decrement[rows] = np.abs(np.einsum("nk,nk->n", step, descent))
        length = np.sqrt(np.einsum("nk,nk->n", step, step))
        step *= (LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None]
        self.step[rows, :k] = step

    def minimum(self) -> Array:
        """Return ``loss - decrement / 2``, the loss after the next step, in the data's units."""
        ordinates = self.problem.ordinates
        gain = np.where(self.converged, self.decrement / 2, 0)
        loss = self.loss - gain + (ordinates.counts * ordinates.log_scale)[self.series]
        return loss * ordinates.repeats[self.series]


def _excess_moments(power: Array, mask: Array, grid: Grid, coefs: Array, orders: int) -> Array:
    """Return the moments of ``I / f - 1``, whose terms cancel and so sum with little rounding.

    ``power`` is (n, L), ``mask`` (n or 1, L), ``coefs`` (n, k), and the result (n, orders).
    """
    ratios = grid.evaluate(-coefs)
    np.exp(ratios, out=ratios)
    ratios *= power
    ratios -= 1 if len(mask) == 1 and mask.all() else mask  # a number is three times as quick
    return grid.moments(ratios, orders)


def _matrix_times_rows(matrices: Array, vectors: Array) -> Array:
    """Multiply each row of ``vectors`` (n, k) by its matrix, of ``matrices`` (n or 1, k, k)."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("nab,nb->na", matrices, vectors)
