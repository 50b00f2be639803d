"""Why the columns of several fits might not be read against each other."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import listing
from ..basis.axes import Interval
from .analysis import Analysis
from .tables.hypotheses import are_same_recordings
from .wording import in_words


def require_one_quantity(fits: Mapping[str, Analysis]) -> None:
    """Refuse fits whose estimates cannot stand under one caption."""
    (first_name, first), *others = fits.items()
    for name, other in others:
        if _quantity(first) != _quantity(other):
            raise ValueError(
                f"{first_name!r} has {_quantity(first)}, and {name!r} has {_quantity(other)}, so "
                "their numbers cannot be compared. Make a table for each."
            )


def _quantity(analysis: Analysis) -> str:
    kind = "marginal means of" if analysis.question.kind == "means" else "effects on"
    return f"{kind} {analysis.basis.quantity.name}"


def differences(fits: Mapping[str, Analysis], scale: str) -> list[str]:
    """Say how the fits differ in more than their terms and methods."""
    (first_name, first), *others = fits.items()
    unlike: dict[str, list[str]] = {}
    for name, other in others:
        for reason in _reasons(first, other):
            unlike.setdefault(reason, []).append(name)
    notes = [
        f"Caution: compared with {first_name}, {in_words(names)} {'have' if names[1:] else 'has'} "
        f"{reason}."
        for reason, names in unlike.items()
    ]
    pairs = itertools.combinations(fits.values(), 2)
    if recoded := list(dict.fromkeys(term for pair in pairs for term in _recoded(*pair))):
        notes.append(
            f"Caution: the fits differ in the values, levels or reference of {listing(recoded)}, "
            "so rows with the same name need not mean the same thing."
        )
    if len({analysis.stage1.basis.main.size for analysis in fits.values()}) > 1:
        notes.append("K differs, so the values of R-squared are shares of different variances.")
    if scale == "sd" and others:
        notes.append(
            "Each fit has its own SD, so an effect in SDs grows if the other terms explain more."
        )
    return notes


def _reasons(first: Analysis, other: Analysis) -> list[str]:
    reasons = []
    if _span(first.basis.main) != _span(other.basis.main):
        reasons.append("another range of frequencies, so the estimates average different things")
    if _parts(first) != _parts(other):
        dims = [dim for fit in (first, other) for dim in _parts(fit)]
        names = in_words([f"{dim}s" for dim in dict.fromkeys(dims)])
        reasons.append(f"other {names}, so the estimates average different things")
    ours, theirs = set(first.study.labels), set(other.study.labels)
    if ours != theirs:
        reasons.append(
            f"other recordings ({len(ours & theirs)} of the labels are shared), so estimates can "
            "differ for that reason alone"
        )
    elif not reasons and not are_same_recordings(first, other):
        reasons.append("other series, or spectra that were measured in another way")
    return reasons


def _span(axis: Interval) -> tuple[Any, ...]:
    """Describe a smooth axis by its limits, its unit and any bands that it leaves out."""
    return tuple(axis.limits), axis.unit, tuple(getattr(axis, "excluded", ()))


def _parts(analysis: Analysis) -> dict[str, Any]:
    """Describe what the estimates average besides frequency, by dimension."""
    parts: dict[str, Any] = {dim: {label} for dim, label in analysis.selection.items()}
    for axis in analysis.basis.others:
        parts[axis.dim] = _span(axis) if isinstance(axis, Interval) else set(axis.points().tolist())
    if analysis.regions:
        parts["region"] = {name: dict(region.weights) for name, region in analysis.regions.items()}
    return parts


def _recoded(first: Analysis, other: Analysis) -> list[str]:
    """Return the shared terms whose columns differ in name, or in value for the same recordings."""
    if first.question.is_family or other.question.is_family:
        return []
    ours, theirs = first.study.design, other.study.design
    same_rows = first.study.labels.equals(other.study.labels)
    recoded, their_terms = [], theirs.term_columns
    for term, columns in ours.term_columns.items():
        if term not in their_terms:
            continue
        places = their_terms[term]
        same = [ours.columns[i] for i in columns] == [theirs.columns[i] for i in places]
        if same and same_rows:
            same = np.allclose(ours.matrix[:, columns], theirs.matrix[:, places], atol=0)
        if not same:
            recoded.append(term)
    return recoded
