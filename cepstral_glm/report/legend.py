"""The notes that say how to read the rows and columns of the table by term."""

import re

import numpy as np
import pandas as pd

from .._checks import listing
from ..basis.quantity import WEIGHT_TOLERANCE
from ..inference.choice import default_test
from ..inputs.design.covariates import is_levels
from ..inputs.design.matrix import Design
from ..inputs.design.splines import SMOOTH_CALL
from .analysis import Analysis
from .cells import estimate_heading, pvalue_heading
from .tables import tidy
from .wording import BLANK, in_words, level_text


def estimate_notes(analysis: Analysis, alpha: float, scale: str, with_ranges: bool) -> list[str]:
    """Explain the estimates and any ranges, and then the rows that are no plain effects."""
    question, level = analysis.question, level_text(alpha)
    what = _mean(analysis, scale) if question.kind == "means" else _effect(analysis, scale)
    note = f"{estimate_heading(analysis, scale)}: {what}, with its {level} interval."
    if with_ranges:
        no_effect = "a ratio of 1" if scale == "ratio" else "zero"
        note += (
            f" Raises, lowers: the frequencies at which the {level} simultaneous confidence band "
            f"excludes {no_effect}."
        )
    if question.is_family:
        return [note, *_family_notes(analysis, scale)]
    return [note, *_scale_notes(analysis, scale), *_spline_notes(analysis, scale)]


def pvalue_notes(analysis: Analysis, anova: pd.DataFrame, with_ranges: bool) -> list[str]:
    """Say what each column of p-values tests, and what is adjusted."""
    question, shown = analysis.question, tidy.pvalue_columns(analysis, anova)
    if not shown:
        return []
    if analysis.inference.analytic is None:
        return ["There are too few subjects for a valid test of so many columns."]
    tests = [name.removesuffix(" (OLS)") for name in anova["test"].unique()]
    anywhere = _over(analysis).replace(" and ", " or ")
    named = " or ".join(name for name in tests if name != "none")
    notes = []
    if question.kind == "design":
        notes.append(f"p (curve): test that the term has no effect at any {anywhere} ({named}).")
    elif question.kind == "comparisons":
        notes.append(
            f"p (curve): test of no difference at any {anywhere} ({named}). It is not a test of "
            "the average, and so can disagree with the interval."
        )
    changing = "mean" if question.kind == "means" else "effect"
    for dim in (axis.dim for axis in analysis.basis.part.others):
        if f"pvalue_{dim}" in shown:
            notes.append(f"p ({dim}): test that the {changing} does not change over {dim}.")
    if question.is_family:
        notes.append(_adjustment(analysis, shown, with_ranges))
    if not analysis.fit.unbiased:
        ranges = ", and so are the frequency ranges" if with_ranges else ""
        notes.append(
            f"This method has no valid test of its own; p-values are those of OLS{ranges}."
        )
    if "none" in tests:
        notes.append(f"{BLANK}: the term rests on too few recordings or people to be tested.")
        if analysis.fit.cov_type in ("HC2", "HC3"):
            notes[-1] += " If variances are equal, cov_type='nonrobust' can test it."
    return notes


def _over(analysis: Analysis) -> str:
    """Name the axes in words."""
    basis = analysis.basis
    return in_words([basis.main.title.lower(), *(axis.dim for axis in basis.others)])


def _effect(analysis: Analysis, scale: str) -> str:
    quantity, over, is_family = analysis.basis.quantity, _over(analysis), bool(analysis.asked)
    if scale == "ratio" and is_family:
        return f"ratio of {quantity.noun}, as a geometric mean over {over}"
    if scale == "ratio":
        return (
            f"the factor by which {quantity.noun} is multiplied per unit (1 is no effect), as a "
            f"geometric mean over {over}"
        )
    name = f"{quantity.noun} in decibels" if scale == "db" else quantity.name
    change = f"difference in {name}" if is_family else f"change in {name} per unit"
    in_sds = ", in SDs of that average" if scale == "sd" else ""
    return f"{change}, averaged over {over}{in_sds}"


def _mean(analysis: Analysis, scale: str) -> str:
    quantity, over = analysis.basis.quantity, _over(analysis)
    shown = tidy.shown_scale(analysis, scale)
    if shown.exponential:
        name = shown.units if scale == "density" else quantity.noun
        return f"the fitted {name}, as a geometric mean over {over}"
    name = f"{quantity.noun} in decibels" if scale == "db" else quantity.name
    converted = f" and then converted to {shown.units}" if shown.link else ""
    return f"the fitted {name}, averaged over {over}{converted}"


def _scale_notes(analysis: Analysis, scale: str) -> list[str]:
    """Say what an SD is, and keep a level from being read as a ratio or a change."""
    if scale == "log":
        return []
    notes = []
    if scale == "sd":
        notes.append(
            "The SD is the standard deviation between subjects that remains after the formula's "
            "terms are accounted for."
        )
    if analysis.question.is_family:
        return notes
    noun = analysis.basis.quantity.noun
    if analysis.question.intercept is None:
        notes.append(
            f"Without an intercept, the row for each level of a factor gives the {noun} at that "
            "level, and not an effect on it."
        )
    elif scale == "sd":
        notes.append("The intercept is a level, not an effect, and so has no size in SDs.")
    else:
        unlike = "a ratio" if scale == "ratio" else "an effect"
        notes.append(f"The intercept is a level of {noun}, and not {unlike}.")
    return notes


def _family_notes(analysis: Analysis, scale: str) -> list[str]:
    """Say what the rows are, and how many."""
    question = analysis.question
    count = _count(analysis)
    if question.kind == "means":
        return [
            f"{count}. {question.description}",
            "Means are levels, not effects, and are not tested against zero. The intervals are not "
            "adjusted for the number of means. To test whether two means differ, use pairwise() "
            "rather than the overlap of their intervals.",
        ]
    if not question.description:
        weights = "Each row combines terms, with the weights that were given."
        intercept = analysis.study.design.intercept
        if intercept is not None:
            sizes = np.abs(question.rows[:, intercept]) > WEIGHT_TOLERANCE
            if levels := [name for name, kept in zip(question.columns, sizes, strict=True) if kept]:
                weights += (
                    f" The intercept does not cancel in {listing(levels)}, so that is a level "
                    "rather than a difference, and its test against zero depends on the units of "
                    "the series."
                )
        return [f"{count}. {weights}", *_scale_notes(analysis, scale)]
    order = "divided by" if scale == "ratio" else "minus"
    return [
        f'{count}. {question.description} "A vs B" is A {order} B.',
        *_scale_notes(analysis, scale),
    ]


def _count(analysis: Analysis) -> str:
    question = analysis.question
    noun = question.kind if question.family_size > 1 else question.kind.removesuffix("s")
    return f"{question.family_size} {noun}"


def _adjustment(analysis: Analysis, shown: list[str], with_ranges: bool) -> str:
    adjusted = [pvalue_heading(test) for test in shown if test.endswith("_adj")]
    own = [pvalue_heading(test) for test in shown if not test.endswith("_adj")]
    if analysis.question.family_size == 1:
        return f"{in_words(adjusted)}: with one row there is nothing to adjust for."
    methods = []
    for test in shown:
        if test.endswith("_adj"):
            # The tests of change over time never use a bootstrap's draws.
            draws = analysis.inference.draws if test == "pvalue_adj" else None
            flips = default_test(analysis.fit, draws) == "sign-flip"
            methods.append("step-down over shared sign flips" if flips else "Holm's method")
    how = ", and ".join(dict.fromkeys(methods))
    each = "each " if len(adjusted) > 1 else ""
    note = f"{in_words(adjusted)}: {each}adjusted for the {_count(analysis)} ({how})."
    if with_ranges:
        note += (
            " The confidence bands behind the columns Raises and Lowers also hold for all rows "
            "together (Bonferroni)."
        )
    return f"{note} Not adjusted: {in_words([*own, 'the intervals'])}."


def _spline_notes(analysis: Analysis, scale: str) -> list[str]:
    """Say where to see a spline's effect, and where the other rows hold beside it."""
    design, splines = analysis.study.design, tidy.shown_splines(analysis)
    by_covariate: dict[str | None, list[str]] = {}
    for term in splines:
        by_covariate.setdefault(_smoothed_covariate(design, term), []).append(term)
    notes = []
    for name, terms in by_covariate.items():
        note = (
            f"{in_words(terms)}: a spline or polynomial has no single effect per unit, so only its "
            "test is given."
        )
        if name is not None:
            note += (
                f' plot_covariate("{name}") draws it, and pairwise("{name}", at=...) compares '
                "chosen values."
            )
        notes.append(note)
    held = ["the intercept"] if design.intercept is not None and scale != "sd" else []
    if any(":" in term for term in splines):
        held.append("a main effect that interacts with it")
    if splines and held:
        notes.append(
            f"Beside a spline or polynomial, {in_words(held)} {'hold' if held[1:] else 'holds'} "
            "where that term's columns are zero, and not at a covariate of zero."
        )
        if any(re.search(r"(?<!\w)bs\(", term) for term in splines):
            notes[-1] += " For bs() that is the lower bound, by default the smallest value."
    return notes


def _smoothed_covariate(design: Design, term: str) -> str | None:
    """Return the first numeric covariate that is named inside a term's spline."""
    inside = SMOOTH_CALL.split(term, maxsplit=1)[-1]
    places = {}
    for name, column in (design.covariates or {}).items():
        found = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", inside)
        if found and not is_levels(column):
            places[name] = found.start(), -len(name)
    return min(places, key=places.__getitem__, default=None)
