"""The table of power against the number of people in a new study."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_integer, find_term, listing, suggest, warn
from ..._parallel import Runner
from ..._typing import Array, Seed
from ...basis.naming import as_label, is_collection
from ...exceptions import CepstralWarning
from ...inference.choice import default_test
from ...summaries.planning import effects
from ...summaries.planning.pilot import Effect, Pilot, PilotPart
from ...summaries.planning.power import MOST_PEOPLE, Simulation, power_at, sizes_for
from ..analysis import Analysis

# Without n or power, the table spans the part of the curve that a plan is chosen from.
DEFAULT_POWERS = (0.5, 0.8, 0.9, 0.95)
# To lose this share of an effect's sum of squares is about as bad as to lose it of the people.
# Chosen by judgement.
MOST_MISSED = 0.1
# Pilots with 3 to 6 degrees of freedom overstated a power of 58% by 12 to 17 points on average.
# Chosen by judgement; no script repeats that measurement.
FEWEST_DF = 10
ADVICE = "Plan for the smallest effect that matters, with effect= as a function of frequency."

# A multiple of the fitted effect, or a function of frequency.
Size = float | Callable[[Array], Any]


def table(
    analysis: Analysis,
    term: str,
    n: Any,
    power: Any,
    effect: Size | Mapping[Any, Size],
    alpha: float,
    seed: Seed,
    runner: Runner,
) -> pd.DataFrame:
    """Return ``n``, ``power`` and ``se``, at the given ``n`` or for each ``target`` of power."""
    check_between("alpha", alpha, 0, 1)
    if n is not None and power is not None:
        raise ValueError("Give n to get the power, or power to get n, but not both.")
    sizes = None if n is None else _sizes(n)
    targets = _targets(DEFAULT_POWERS if power is None else power, alpha) if n is None else []
    rng = np.random.default_rng(seed)
    design = analysis.study.design
    term = find_term(term, design.term_columns, "plan")
    names = [design.columns[i] for i in design.term_columns[term]]
    by_part = _by_part(analysis, effect)
    pilot = _pilot(analysis, term)
    if pilot.evidence.df_den < FEWEST_DF:
        warn(
            f"The pilot has only {pilot.evidence.df_den:.0f} degrees of freedom for {term!r}, and "
            "says little of how people vary. The power is uncertain, and tends to be too high.",
            CepstralWarning,
        )
    planned, share = _effect(pilot, by_part, names, runner)
    if share is not None:
        warn(_fitted_caution(term, share, pilot.evidence.pvalue(), alpha), CepstralWarning)

    simulation = Simulation(pilot, planned, alpha, rng, runner)
    result = _for_targets(simulation, targets) if sizes is None else _at_sizes(simulation, sizes)
    if share is not None:
        result.attrs["share_of_fitted"] = share
    return result


def _at_sizes(simulation: Simulation, sizes: list[int]) -> pd.DataFrame:
    power, error, untested = power_at(simulation, sizes)
    if untested.any():
        warn(
            f"With n = {listing(np.array(sizes)[untested > 0])}, up to {untested.max():.0%} of the "
            "studies have too few people to test the term. They count as finding nothing.",
            CepstralWarning,
        )
    return pd.DataFrame({"n": sizes, "power": power, "se": error})


def _for_targets(simulation: Simulation, targets: list[float]) -> pd.DataFrame:
    sizes, power, error = sizes_for(simulation, np.array(targets))
    if np.isnan(sizes).any():
        warn(
            f"No study of up to {MOST_PEOPLE:,} people reaches a power of "
            f"{listing(np.array(targets)[np.isnan(sizes)])} for this effect; n is left missing.",
            CepstralWarning,
        )
    n = pd.Series(sizes).astype("Int64")
    return pd.DataFrame({"target": targets, "n": n, "power": power, "se": error})


def _listed(name: str, given: Any) -> list[Any]:
    values = list(given) if is_collection(given) else [given]
    if not values:
        raise ValueError(f"{name} is empty; give one value at least.")
    return values


def _sizes(n: Any) -> list[int]:
    sizes = _listed("n", n)
    for size in sizes:
        check_integer("n", size, 2)
    return [int(size) for size in sizes]


def _targets(power: Any, alpha: float) -> list[float]:
    targets = _listed("power", power)
    for target in targets:
        check_between("power", target, alpha, 1)  # no effect at all has the power alpha
    return [float(target) for target in targets]


def _pilot(analysis: Analysis, term: str) -> Pilot:
    """Prepare the pilot, or say why its test cannot be planned for."""
    inference = analysis.inference
    if any(part.fit.ols is None for part in inference.parts):
        raise ValueError(
            "plan needs the residuals of least squares, and this fit has too few recordings for "
            "its design columns. Fit a formula with fewer terms."
        )
    if (test := default_test(inference.fit, inference.draws)) != "sign-flip":
        raise ValueError(
            f"plan simulates the sign-flip test, but with cov_type={inference.fit.cov_type!r} this "
            f"fit has a {test} test. Fit without cov_type= to plan for the default test."
        )
    pilot = Pilot.of(inference, analysis.study.design.term_columns[term])
    if pilot is None:
        raise ValueError(
            f"{term!r} has no test in this fit, so none can be planned: its effect rests on a "
            "single person, or the residuals do not vary."
        )
    return pilot


def _by_part(analysis: Analysis, effect: Any) -> list[Size]:
    """Return each part's effect. A dict names channels, or else pairs or levels."""
    basis = analysis.stage1.basis
    if not isinstance(effect, Mapping):
        return [_checked(effect)] * basis.parts
    if not basis.labelled:
        raise ValueError(
            "A dict as effect= names channels, pairs or levels, and this fit has none. Give a "
            "number or a function."
        )
    if not effect:
        raise ValueError("effect is empty; for no effect, give 0.")
    axis = basis.labelled[-1]
    by_label: list[Size] = [0.0] * axis.size
    for label, size in effect.items():
        position = axis.find(as_label(label))
        if position is None:
            raise ValueError(
                f"effect: there is no {axis.dim} {label!r}. {suggest(label, axis.labels)}"
            )
        by_label[position] = _checked(size)
    return by_label * (basis.parts // axis.size)


def _checked(size: Any) -> Size:
    if callable(size):
        return size  # type: ignore[no-any-return]
    if isinstance(size, bool) or not isinstance(size, numbers.Real):
        raise TypeError(
            "effect must be a multiple of the fitted effect, a function of frequency, or a dict "
            f"of those by channel; got {size!r}."
        )
    check_between("effect", size, -np.inf, np.inf)
    return float(size)


def _effect(
    pilot: Pilot, by_part: list[Size], names: list[str], runner: Runner
) -> tuple[Effect, float | None]:
    """Return the effect to simulate, and the supported share of the fitted one if that is used."""
    planned, missed = {}, 0.0
    for i, (part, size) in enumerate(zip(pilot.parts, by_part, strict=True)):
        if callable(size):
            planned[i], of_part = effects.responses(part, _curves(size, part, names))
            missed = max(missed, of_part)
    if missed > MOST_MISSED:
        warn(
            f"{missed:.0%} of the effect's variation over frequency is finer than this fit "
            "resolves. The power is computed for the rest of the effect, and a study with finer "
            "curves may have more.",
            CepstralWarning,
        )
    if planned and not any(own.any() for own in planned.values()):
        axis = pilot.parts[0].shown.main
        warn(
            "The function given as effect= is zero at all modelled frequencies, from "
            f"{axis.limits[0]:g} to {axis.limits[1]:g} {axis.unit}.",
            CepstralWarning,
        )
    multiples = {i: size for i, size in enumerate(by_part) if not callable(size)}
    share = effects.supported_share(pilot, runner) if any(multiples.values()) else None
    for i, multiple in multiples.items():
        planned[i] = multiple * (share or 0.0) * pilot.parts[i].fitted
    return [planned[i] for i in range(len(by_part))], share


def _curves(function: Callable[[Array], Any], part: PilotPart, names: list[str]) -> Array:
    """Evaluate the user's function: (q, F), for a term with q columns that have these ``names``."""
    freq = effects.frequencies(part)
    given = function(freq.copy())
    is_list = isinstance(given, list | tuple) and len(given) == len(names)
    rows = list(given) if is_list or np.ndim(given) == 2 else [given]
    if len(rows) != len(names):
        raise ValueError(
            f"The function given as effect= must return a curve for each of the term's columns, "
            f"{listing(names)}, in a list; it returned {len(rows)}."
        )
    for row in rows:
        if np.shape(row) not in ((), freq.shape) or np.asarray(row).dtype.kind not in "biuf":
            raise ValueError(
                "The function given as effect= must return a real number for each frequency in "
                f"its argument; got {np.asarray(row).dtype} of shape {np.shape(row)} for "
                f"{len(freq)} frequencies."
            )
    curves = np.array([np.broadcast_to(row, freq.shape) for row in rows], float)
    if len(bad := freq[~np.isfinite(curves).all(axis=0)]):
        raise ValueError(
            f"The function given as effect= is not finite at the frequency {bad[0]:g}."
        )
    return curves


def _fitted_caution(term: str, share: float, pvalue: float, alpha: float) -> str:
    """Say what a plan from the fitted effect is worth."""
    if share == 0:
        return (
            f"The fitted effect of {term!r} is no larger than the pilot's noise "
            f"(p = {pvalue:.2g}), so every multiple of it is taken as zero. {ADVICE}"
        )
    doubt = "The pilot cannot tell it from zero, so the true power may be far lower or higher."
    if pvalue < alpha:
        doubt = (
            "If you chose to follow up this effect because it was significant, it is probably "
            "still overestimated, and so is the power."
        )
    return (
        f"effect=1 stands for {share:.0%} of the fitted effect of {term!r} (p = {pvalue:.2g}), "
        f"which allows for the pilot's noise. {doubt} {ADVICE}"
    )
