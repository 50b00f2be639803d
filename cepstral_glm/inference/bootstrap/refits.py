"""Refit an estimator on replicates, and turn the refits into draws for inference."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis
from ...estimators import OLS, Estimator
from ...estimators.protocol import Tags
from ...estimators.regression import Regression
from ...estimators.solvers.moments import is_regular, transposed
from .resampling import World, blocks


@dataclass(frozen=True)
class Draws:
    """A bootstrap's outcome.

    Attributes
    ----------
    values : ndarray (B, Q, K)
        The replicates that succeeded, centred. K is the largest that any chose.
    failures : dict
        Number of failed replicates by cause.
    selected : ndarray (Q,) or None
        Share of the replicates that selected each column.
    unrestricted : ndarray (Q,)
        Columns whose draws are those of OLS, although the estimate is not.
    sizes : dict
        The K, rank, dimension or penalty of each replicate.
    pooled : bool
        Whether residuals were exchanged between subjects, as if their variances were equal.
    bias : ndarray (Q, K) or None
        The bias that stage 1 leaves in the coefficients, if it was measured.
    """

    values: Array
    kind: str
    adjust: bool
    reselect: bool
    failures: dict[str, int]
    selected: Array | None
    unrestricted: Array
    sizes: dict[str, Array]
    notes: tuple[str, ...]
    pooled: bool
    bias: Array | None = None


@dataclass(frozen=True)
class RefitPlan:
    """What to refit, and the ``centre`` (Q, K) of the draws.

    With ``unrestricted`` the draws are those of OLS, and the ``estimator`` only reports its
    choices. ``identified`` requires each replicate's design to have full rank. ``batch``
    replicates are drawn and fitted together.
    """

    world: World
    estimator: Estimator
    centre: Array
    unrestricted: bool
    identified: bool
    batch: int
    basis: Basis


@dataclass
class _Tally:
    """The refits of a block, without those that failed."""

    fits: list[dict[str, Array]] = field(default_factory=list)
    failures: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)


def run_bootstrap(plan: RefitPlan, n_boot: int, rng: np.random.Generator, runner: Runner) -> Draws:
    """Draw in blocks whose sizes and seeds do not depend on the number of threads."""
    step, world = plan.batch, plan.world
    if not Tags.of(plan.estimator).batched:
        step, runner = min(step, 10), replace(runner, n_jobs=1)
    total = _Tally()
    for tally in runner.map(lambda b: _run_block(plan, *b), blocks(n_boot, step, rng), "Bootstrap"):
        total.fits += tally.fits
        total.failures += tally.failures
        total.notes |= tally.notes
    if n_boot - total.failures.total() < 2:
        raise ValueError(f"The bootstrap failed: {describe_failures(total.failures, n_boot)}")

    width = max(plan.centre.shape[1], *(fit["coefs"].shape[-1] for fit in total.fits))
    padded = plan.basis.resized(width).adopt
    refits = {
        name: np.concatenate([padded(f[name]) if name == "coefs" else f[name] for f in total.fits])
        for name in total.fits[0]
    }
    values, selected = refits.pop("coefs"), refits.pop("selected", None)
    _centre(values, padded(plan.centre), selected is not None and not plan.unrestricted, world.data)
    return Draws(
        values,
        world.kind,
        world.adjust,
        world.reselect,
        failures=dict(total.failures),
        selected=None if selected is None else selected.mean(axis=0),
        unrestricted=np.full(len(plan.centre), plan.unrestricted),
        sizes=refits,
        notes=tuple(total.notes),
        pooled=world.pooled,
    )


def describe_failures(failures: dict[str, int], n_boot: int) -> str:
    """Say how many replicates failed, and why."""
    causes = "; ".join(f"{count}: {cause}" for cause, count in Counter(failures).most_common(3))
    return f"{sum(failures.values())} of {n_boot} replicates failed ({causes})."


def _run_block(plan: RefitPlan, count: int, seed: int) -> _Tally:
    tally = _Tally()
    for batch in plan.world.replicates(count, np.random.default_rng(seed)):
        if plan.world.simulator is not None:
            measured = (batch.present == plan.world.data.present).all(axis=(1, 2))
            batch = _sift(batch, measured, tally, "stage 1 did not converge")
        if batch.x.ndim == 3 and plan.identified:
            x = batch.x[..., batch.slopes]
            if batch.intercept is not None:
                x = x - x[:, :1]  # makes a constant column exactly zero
                x -= x.mean(axis=1, keepdims=True)
            cause = "a column was constant or collinear in the resample"
            batch = _sift(batch, is_regular(transposed(x) @ x), tally, cause)
        _refit(plan, batch, tally)
    return tally


def _take(batch: Regression, rows: Array) -> Regression:
    return replace(batch, x=batch.x[rows] if batch.x.ndim == 3 else batch.x, y=batch.y[rows])


def _sift(batch: Regression, good: Any, tally: _Tally, cause: str) -> Regression:
    if good.all():
        return batch
    tally.failures[cause] += int((~good).sum())
    return _take(batch, good)


def _refit(plan: RefitPlan, batch: Regression, tally: _Tally) -> None:
    count = len(batch.y)
    if not count:
        return
    try:
        coefs, estimate = batch.fit(plan.estimator)
        k = plan.basis.resized(coefs.shape[-1]).main.size
        fit = {"coefs": coefs, "k": np.full(count, k), **estimate.sizes}
        if plan.unrestricted and not isinstance(plan.estimator, OLS):
            fit["coefs"] = batch.fit(OLS())[0]
    except Exception as error:  # whatever an estimator raises is counted and reported
        if count == 1:
            tally.failures[f"{type(error).__name__}: {error}"] += 1
            return
        for row in range(count):
            _refit(plan, _take(batch, np.array([row])), tally)
        return
    if estimate.selected is not None:
        fit["selected"] = np.ones(coefs.shape[:2], bool)
        fit["selected"][:, batch.slopes] = estimate.selected
    good = np.isfinite(coefs).all(axis=(1, 2)) & estimate.converged
    _sift(batch, good, tally, "the estimator did not converge")
    tally.fits.append({name: values[good] for name, values in fit.items()})
    tally.notes |= dict.fromkeys(estimate.notes)


def _centre(values: Array, centre: Array, selects: bool, data: Regression) -> None:
    """Shift refits in place by ``centre - mean(values)`` (Li and Dong 2025).

    Where a term that was left out must stay at zero, only the curve at the mean covariates moves.
    """
    shift = centre - values.mean(axis=0)
    if not selects:
        values += shift
    elif data.intercept is not None:
        values[:, data.intercept] += data.x.mean(axis=0) @ shift
