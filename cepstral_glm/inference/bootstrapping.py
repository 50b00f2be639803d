"""From the arguments of ``bootstrap`` to a plan of what to resample and refit."""

from dataclasses import replace

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._parallel import Runner
from .._typing import Array, Seed
from ..cepstra.value import Route, Simulator
from ..estimators import OLS
from ..estimators.protocol import Tags
from ..estimators.registry import method_of
from ..estimators.scikit import ScikitLearn
from ..estimators.solvers.incomplete import fill_absent_parts
from .bootstrap.refits import Draws, RefitPlan, run_bootstrap
from .bootstrap.resampling import KINDS, World, stage1_bias
from .core import Inference
from .fit import Fit

# The draws are kept, and may take a gigabyte.
MOST_DRAWS, MOST_DRAWN_NUMBERS = 10**6, 2**27
# A batch stays in cache, and is small enough to share the work among threads.
BATCH_ENTRIES, BATCH_REPLICATES = 2**19, 250


def bootstrapped(
    inference: Inference,
    n_boot: int,
    kind: str | None,
    seed: Seed,
    adjust: bool,
    reselect: bool,
    runner: Runner,
) -> Inference:
    """Return the inference with draws."""
    fit, simulator = inference.fit, inference.stage1.simulator
    check_integer("n_boot", n_boot, 2, min(MOST_DRAWS, MOST_DRAWN_NUMBERS // fit.coefs.size))
    check_flag("adjust", adjust)
    check_flag("reselect", reselect)
    kind = _default_kind(inference) if kind is None else kind
    plan, rng = _plan(inference, kind, adjust, reselect), np.random.default_rng(seed)
    draws = run_bootstrap(plan, n_boot, rng, runner)
    if isinstance(plan.estimator, OLS) and plan.unrestricted:
        held = {name: np.full(len(draws.values), n) for name, n in fit.estimate.sizes.items()}
        draws = replace(draws, sizes=draws.sizes | held)
    if kind == "spectral" and adjust and simulator is not None and fit.ols is not None:
        draws = _with_stage1_bias(draws, fit, simulator, rng, runner)
    return replace(inference, draws=draws)


def bootstrapped_like(inference: Inference, draws: Draws, runner: Runner) -> Inference:
    """Bootstrap something derived from a fit, such as its regions, in the way of the fit's draws.

    As many replicates are tried, and the result depends on the fit's seed alone.
    """
    kind = draws.kind
    if kind == "spectral":  # no series can be simulated from derived values
        kind = "residual" if draws.pooled else "wild"
    rng = np.random.default_rng(np.frombuffer(draws.values[0].tobytes()[:32], np.uint32))
    count = len(draws.values) + sum(draws.failures.values())
    return bootstrapped(inference, count, kind, rng, draws.adjust, reselect=False, runner=runner)


def _with_stage1_bias(
    draws: Draws, fit: Fit, simulator: Simulator, rng: np.random.Generator, runner: Runner
) -> Draws:
    """Regress each recording's bias (N, K) on the design, which gives the coefficients' (Q, K)."""
    data, ols = fit.data, fit.ols
    assert ols is not None
    bias = stage1_bias(simulator, data.y, _batch(simulator.samples), rng, runner)
    absent = np.isnan(data.y)
    if lost := (np.isnan(bias) & ~absent).any(axis=1).sum():
        note = f"Stage 1 did not converge for {lost} series, whose bias is taken as zero."
        draws = replace(draws, notes=(*draws.notes, note))
    bias = fill_absent_parts(data.x, np.where(absent, np.nan, np.nan_to_num(bias)), data.parts)
    return replace(draws, bias=ols.root @ ols.q.T @ bias)


def given_size(fit: Fit) -> str | None:
    """Return "rank" or "dim" if the user gave it, and the data chose nothing about the fit."""
    estimate = fit.estimate
    built_in = fit.estimator is not None and method_of(fit.estimator)
    if estimate.selections or "penalty" in estimate.sizes or not built_in:
        return None
    return next((name for name in ("rank", "dim") if name in estimate.sizes), None)


def _default_kind(inference: Inference) -> str:
    fit = inference.fit
    if fit.reference is None:
        return "case"
    wild = fit.data.groups is not None or fit.cov_type == "HC3" or fit.data.parts > 1
    return "wild" if wild or inference.stage1.simulator is None else "spectral"


def _residuals(inference: Inference) -> Array:
    """Return the reference's residuals, each part's scaled up for its own recordings' leverage."""
    data, reference = inference.fit.data, inference.fit.reference
    assert reference is not None
    if data.present.all():
        return reference.unshrunk(reference.resid, data.groups)
    parts = np.full((len(data.y), data.parts, data.y.shape[1] // data.parts), np.nan)
    for i, (part, rows) in enumerate(zip(inference.parts, data.present.T, strict=True)):
        parts[rows, i] = _residuals(part) if part.fit.reference else part.fit.resid
    return parts.reshape(data.y.shape)


def _batch(entries: int) -> int:
    return min(max(BATCH_ENTRIES // entries, 1), BATCH_REPLICATES)


def _plan(inference: Inference, kind: str, adjust: bool, reselect: bool) -> RefitPlan:
    fit, simulator = inference.fit, inference.stage1.simulator
    estimator, data = fit.estimator, fit.data
    check_choice("kind", kind, KINDS)
    if kind == "spectral" and inference.stage1.route is Route.SUPPLIED:
        raise ValueError(
            "kind='spectral' needs recordings, and these spectra were supplied. Use 'wild', "
            "'residual' or 'case'."
        )
    if kind == "spectral" and simulator is None:
        raise ValueError(
            f"kind='spectral' simulates series, which {inference.stage1.basis.quantity.name} does "
            "not determine. Use 'wild', 'residual' or 'case'."
        )
    if estimator is None:
        raise ValueError(f"A saved fit does not hold its {fit.title} estimator; fit it again.")
    if adjust and fit.reference is None and kind != "case":
        raise ValueError(
            f"With {len(data.x)} subjects for {len(data.terms)} columns the residuals "
            "understate the noise, so intervals would be too narrow. Use kind='case'."
        )
    tags = Tags.of(estimator)
    reference = fit.reference if adjust else None
    residuals = _residuals(inference) if adjust and reference else fit.resid
    tie_copies = reselect and tags.hold is not None

    # No resampling of a shrunken or selected estimate holds at every strength of effect (Leeb and
    # Poetscher 2005), so OLS stands in, unless the user vouches for the restriction.
    stand_in = fit.ols if adjust and not fit.unbiased and not given_size(fit) else None
    held = method_of(estimator) and not reselect and fit.estimate.selected is None
    if stand_in and (held or isinstance(estimator, ScikitLearn)):
        estimator = OLS()  # refits would have no choices to report
    elif tags.hold and not reselect:
        estimator = tags.hold(fit.estimate)

    chooses_k = simulator is not None and reselect and simulator.chooses_k
    if kind != "spectral" or (adjust and not chooses_k):
        simulator = None
    entries = max(data.x.size + data.y.size, data.x.shape[1] ** 2 // 4)
    if simulator is not None:  # replicates that choose their own K cannot share a batch
        entries = BATCH_ENTRIES if chooses_k else max(entries, simulator.samples)
    basis, fitted = inference.stage1.basis, data.x @ fit.coefs
    return RefitPlan(
        world=World(data, fitted, residuals, simulator, basis, kind, adjust, reselect, tie_copies),
        estimator=estimator,
        centre=(stand_in or fit).coefs,
        unrestricted=stand_in is not None,
        identified=fit.ols is not None or tags.needs_full_rank,
        batch=_batch(entries),
        basis=basis,
    )
