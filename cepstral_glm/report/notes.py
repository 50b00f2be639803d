"""The notes under the summary's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._version import __version__
from ..exceptions import ConvergenceWarning, DataWarning
from ..inference.bootstrap.refits import describe_failures
from ..inputs.study import channel_notes
from ..summaries.choices import given_size
from . import legend
from .analysis import Analysis
from .tables import stage1, tidy

GROUPS_IGNORED = (
    "These standard errors ignore groups=, and are too small if the recordings of one person "
    "resemble each other."
)
MODEL_TAKEN_AS_TRUE = (
    "These standard errors take the mixed model as true, and are too small if effects vary between "
    "people in a way that the model leaves out. By default, fit('mixed') gives standard errors "
    "that allow for that."
)
# How the mixed model's note on its covariances starts.
MIXED_COVARIANCES = "The covariances are unstructured in "


def summary_notes(
    analysis: Analysis, anova: pd.DataFrame, alpha: float, scale: str, with_ranges: bool
) -> list[str]:
    """Explain the table by term, and repeat every warning about the fit."""
    study, fit, inference = analysis.study, analysis.fit, analysis.inference
    notes = legend.estimate_notes(analysis, alpha, scale, with_ranges)
    notes += _region_notes(analysis)
    notes += legend.pvalue_notes(analysis, anova, with_ranges)
    if not fit.unbiased and inference.draws is None:
        notes.append(
            "This method has no closed-form standard errors; call bootstrap() for intervals."
        )
    splines = tidy.shown_splines(analysis)  # their own note says where main effects hold
    if not analysis.asked and any(":" in term for term in set(study.design.terms) - set(splines)):
        notes.append(
            "Beside an interaction, a main effect is the effect when the other variable is zero or "
            "at its reference level."
        )
    if study.groups is not None and fit.cov_type != "cluster" and inference.draws is None:
        notes.append(MODEL_TAKEN_AS_TRUE if fit.is_mixed else GROUPS_IGNORED)
    if fit.estimate.selected is not None and not analysis.asked:
        notes.append("Terms that were not selected are left out.")
    coefs = analysis.question.rows @ fit.coefs
    lost = [
        term
        for term, columns in analysis.question.term_columns.items()
        if anova["pvalue"][term] < alpha and not coefs[columns].any()
    ]
    if lost and analysis.question.kind != "means":
        notes.append(f"This fit gives {listing(lost)} no effect, although OLS finds one.")
    notes += [*_estimator_notes(analysis), *_bootstrap_notes(analysis), *_version_notes(analysis)]
    notes += [*analysis.stage1.diagnostics.notes, *summary_warnings(analysis)]
    return [*notes, *stage1.recording_notes(study)]


def summary_warnings(analysis: Analysis) -> list[str]:
    """Repeat the warnings about the fit and its recordings, and say who was dropped."""
    study, fit = analysis.study, analysis.fit
    warnings = list(fit.estimate.cautions)
    if not fit.estimate.converged:
        warnings.append(f"The {fit.title} fit did not converge.")
    warnings += [message for message, _ in analysis.stage1.diagnostics.cautions]
    dropped = stage1.dropped_subjects(study)
    for reason in dropped.unique():
        warnings.append(f"Dropped, as {reason}: {listing(dropped.index[dropped == reason])}.")
    warnings += _region_losses(analysis)
    return warnings if analysis.selection else warnings + channel_notes(study)


def warn_of_regions(analysis: Analysis) -> None:
    """Warn of what making regions has cost, which the summary repeats."""
    if losses := _region_losses(analysis):
        warn(" ".join(losses), DataWarning)
    if analysis.fit.unbiased and not analysis.fit.estimate.converged:
        warn(f"The {analysis.fit.title} fit of the regions did not converge.", ConvergenceWarning)


def _estimator_notes(analysis: Analysis) -> list[str]:
    """Leave to the methods paragraph what nearly every mixed fit with the default K would say."""
    notes = analysis.fit.estimate.notes
    is_default_k = analysis.stage1.k_is_for_study
    return [note for note in notes if not (is_default_k and note.startswith(MIXED_COVARIANCES))]


def _region_notes(analysis: Analysis) -> list[str]:
    """Say what each region is, and who is not in it."""
    regions, quantity = analysis.regions, analysis.basis.quantity
    if not regions:
        return []
    notes = [f"Region {name!r}: {_sum_text(region.weights)}." for name, region in regions.items()]
    if quantity.is_power:
        notes.append(
            f"Regions combine each channel's {quantity.name}, so a mean of channels is a geometric "
            "mean, and a contrast between channels is the log of a ratio."
        )
    if len(regions) > 1:
        notes.append(
            "The mean effect is averaged over all regions, including any contrasts. Use sel() for "
            "the effect in one region."
        )
    if not analysis.fit.unbiased:
        notes.append("The method was fitted to the channels, and its estimates were then combined.")
    return notes


def _region_losses(analysis: Analysis) -> list[str]:
    return [
        f"Region {name!r} leaves out {len(region.left_out)} of the recordings, for lack of one "
        f"of its channels: {listing(region.left_out)}."
        for name, region in analysis.regions.items()
        if region.left_out
    ]


def _sum_text(weights: Mapping[Any, float]) -> str:
    """Write weights as a mean or as a sum, with the positive ones first."""
    if len(weights) > 1 and np.allclose(list(weights.values()), 1 / len(weights)):
        return f"the mean of {', '.join(map(str, weights))}"
    terms = []
    for channel, weight in sorted(weights.items(), key=lambda item: item[1] < 0):
        name = channel if isinstance(channel, str) else f"channel {channel}"
        factor = "" if abs(weight) == 1 else f"{abs(weight):.4g} * "
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")


def _version_notes(analysis: Analysis) -> list[str]:
    reported = analysis.reported
    if reported is None or reported.version == __version__:
        return []
    if reported.tables:
        return [f"p (curve) is as it was saved, by version {reported.version}."]
    return [
        f"This fit was saved by version {reported.version}. Its tests and confidence bands are "
        f"those of the present version, {__version__}, and may differ from what it reported then."
    ]


def _bootstrap_notes(analysis: Analysis) -> list[str]:
    draws, fit = analysis.inference.draws, analysis.fit
    if draws is None:
        return []
    notes = [
        f"In some replicates: {note}" for note in draws.notes if note not in fit.estimate.notes
    ]
    if draws.failures:
        notes.append(
            describe_failures(draws.failures, len(draws.values) + sum(draws.failures.values()))
        )
    if draws.unrestricted.all():
        notes.append(
            "The estimate is shrunken or was chosen from the data, so the standard errors and "
            "intervals are those of OLS, with each interval extended to contain the estimate. They "
            "are valid whether the true effect is weak or strong."
        )
    elif size := given_size(fit):
        notes.append(
            f"Intervals are conditional on {size}={fit.estimate.sizes[size]}, which was given: "
            "they do not hold if it is too low, or was picked by looking at these data."
        )
    elif not fit.unbiased:
        notes.append(
            "Intervals are post-selection: they show how the estimate varies, but not its bias "
            "from shrinkage or selection, so they may contain the true effect far less often than "
            "stated."
        )
    if draws.unrestricted.any() and not draws.unrestricted.all():  # in files of version 1
        notes.append(
            f"For {listing(analysis.design_columns[draws.unrestricted])}, the bootstrap draws are "
            "those of OLS."
        )
    if (np.ptp(draws.values, axis=0).max(axis=1) == 0).any():
        notes.append(
            "An interval of zero width means that the effect was zero in every bootstrap draw, and "
            "not that it is certain."
        )
    return notes
