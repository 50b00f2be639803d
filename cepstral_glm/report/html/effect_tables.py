"""The report's tables of effects on bands, peaks and the 1/f fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..._checks import noted_warnings
from ..._parallel import Runner
from ...basis.axes import Span
from ..analysis import Analysis
from ..plots.names import title_of
from ..plots.splines import shown_splines
from ..render import Section
from ..requests import named_spans
from ..slices import AS_FITTED, line_pieces
from ..tables import aperiodic as line_tables
from ..tables import features, recording_effects, structure
from ..tables import peaks as peak_tables
from ..wording import in_words, level_text, number_text, pvalue_text

# About ten printed pages.
MOST_ROWS = 400


@dataclass(frozen=True)
class EffectTable:
    """A ``section`` under a ``heading``, with its ``lead``, ``warnings`` and ``notes``."""

    heading: str
    lead: str
    section: Section | None
    warnings: list[str]
    notes: list[str]


def effect_tables(
    analysis: Analysis, bands: Any, peaks: Any, aperiodic: Any, alpha: float, runner: Runner
) -> list[EffectTable]:
    """Return a table for each of ``bands``, ``peaks`` and ``aperiodic`` that is given."""
    axis, quantity = analysis.basis.main, analysis.basis.quantity.name
    over_time = " Values are averaged over time." if analysis.basis.part.others else ""
    tables = []
    if bands is not None:
        spans = _spans_text(named_spans("bands", bands, axis), axis.unit)
        lead = f"The values are the mean {quantity} in each frequency band: {spans}.{over_time}"
        compute = partial(
            recording_effects.band_effects,
            analysis, bands, None, alpha, "log", None, AS_FITTED, runner,
        )  # fmt: skip
        tables.append(_table(analysis, "Bands", lead, compute, alpha))
    if peaks is not None:
        spans = _spans_text(named_spans("peaks", peaks, axis), axis.unit)
        lead = (
            f"Each peak's centre was sought in its range: {spans}. Frequency and width are in "
            f"{axis.unit}, and height is in {quantity} above the background."
        )
        compute = partial(peak_tables.effects, analysis, peaks, alpha, runner)
        tables.append(_table(analysis, "Peaks", lead, compute, alpha))
    if aperiodic is not None and aperiodic is not False:
        options = features.line_options(aperiodic)
        compute = partial(
            line_tables.effects,
            analysis, options["freq_range"], options["exclude"], options["knee"],
            alpha, None, AS_FITTED, runner,
        )  # fmt: skip
        lead = _line_lead(analysis, options) + over_time
        tables.append(_table(analysis, "The 1/f fit", lead, compute, alpha))
    return tables


def _spans_text(spans: Mapping[str, Span], unit: str) -> str:
    return "; ".join(f"{name}, {low:g} to {high:g} {unit}" for name, (low, high) in spans.items())


def _line_lead(analysis: Analysis, options: Mapping[str, Any]) -> str:
    basis = analysis.basis
    pieces = line_pieces(basis, options["freq_range"], options["exclude"])
    where = in_words([f"{low:.4g} to {high:.4g}" for low, high in pieces])
    text = f"The 1/f fit covers {where} {basis.main.unit}. Its offset is in "
    text += f"{basis.quantity.name}, and a larger exponent means a steeper fall with frequency."
    return text + (f" The knee is in log {basis.main.unit}." if options["knee"] else "")


def _table(
    analysis: Analysis, heading: str, lead: str, compute: Callable[[], pd.DataFrame], alpha: float
) -> EffectTable:
    with noted_warnings() as warnings:
        found = compute()
    question, splines = analysis.question, shown_splines(analysis)
    columns = [c for c in structure.shown_columns(analysis) if c != question.intercept] or [0]
    titles = {
        question.columns[column]: title_of(analysis, column)
        for column in columns
        if question.terms[column] not in splines
    }
    # That a spectrum's level differs from zero is no finding.
    is_level = all(map(question.is_level, columns))
    rows = found[found.index.get_level_values("term").isin(list(titles))]

    notes = [f"Each {level_text(alpha)} interval holds for its own row alone."]
    if not is_level and not question.is_family:
        notes.insert(0, "An estimate is the change per unit of its term, or between its levels.")
    if "pvalue_adj" in rows and not is_level:
        family = (
            "all rows of this table"
            if question.is_family
            else "all rows under the same name in the first column"
        )
        notes.append(f"Adjusted p-values hold for {family} together.")
    elif not is_level:
        notes.append("The p-values are not adjusted for the number of rows.")
    if (note := found.attrs.get("note")) and note not in warnings:
        notes.append(note)
    if observed := found.attrs.get("observed"):
        notes.append(
            "These frequency bands are narrower than the resolution of the curves, and were taken "
            f"from the observed spectra: {in_words([str(name) for name in observed])}."
        )
    if len(rows) > MOST_ROWS:
        notes.append(f"These are the first {MOST_ROWS} of {len(rows)} rows.")
    section = _section(rows.iloc[:MOST_ROWS], titles, is_level) if len(rows) else None
    return EffectTable(heading, lead, section, list(dict.fromkeys(warnings)), notes)


def _section(rows: pd.DataFrame, titles: Mapping[str, str], is_level: bool) -> Section:
    labels = rows.index.to_frame(index=False)
    cells = {str(name).capitalize(): list(map(str, labels[name])) for name in labels.columns[1:]}
    wrapped = tuple(range(1, len(cells) + 1))
    for name in ("estimate", "lower", "upper"):
        cells[name.capitalize()] = list(map(number_text, rows[name]))
    for name, heading in {"pvalue": "p", "pvalue_adj": "Adjusted p"}.items():
        if name in rows and not is_level:
            cells[heading] = list(map(pvalue_text, rows[name]))
    index = pd.Index([titles[term] for term in labels["term"]], name="Term")
    return Section(pd.DataFrame(cells, index), wrapped=wrapped)
