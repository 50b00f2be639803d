"""The report's tables, as text."""

from typing import Any

import numpy as np
import pandas as pd

from ...quality.table import Quality
from ..analysis import Analysis
from ..plots.names import title_of
from ..plots.splines import shown_splines
from ..render import Section
from ..tables import ranges as range_tables
from ..wording import number_text

# About four printed pages.
MOST_RANGES = 150
# No measure of quality means anything finer than this.
DECIMALS = 3
# The measures of quality that are shown, with their factor and their meaning.
MEASURES = {
    "duration": (1, "Duration"),
    "missing": (100, "Missing samples (%)"),
    "flat": (100, "Flat or clipped samples (%)"),
    "outlying": (100, "Outlying samples (%)"),
    "drift": (100, "Variance in a linear drift (%)"),
    "level": (1, "Log variance, relative to the median recording"),
    "bursts": (1, "Bursts: log of mean over median power"),
}


def ranges(analysis: Analysis, alpha: float) -> Section | None:
    """Return where each band leaves out zero, and the largest effect there; None if nowhere.

    Means and the columns of splines are left out, since their distance from zero means nothing.
    """
    if analysis.question.kind == "means":
        return None
    splines = {analysis.columns[i] for own in shown_splines(analysis).values() for i in own}
    basis = analysis.basis
    titles = {name: title_of(analysis, i) for i, name in enumerate(analysis.columns)}
    terms, rows = [], []
    for curve in range_tables.find(analysis, alpha):
        if curve.term in splines:
            continue
        for found in curve.rows:
            text = {name: number_text(v) for name, v in found.items() if isinstance(v, float)}
            parts = zip(basis.labelled, curve.part, strict=True)
            row = {axis.dim.capitalize(): str(label) for axis, label in parts}
            row[f"Range ({basis.main.unit})"] = f"{text['low']} to {text['high']}"
            if "start" in found:
                row["Time"] = f"{text['start']} to {text['stop']}"
            row |= {"Direction": found["direction"], "Largest effect": text["estimate"]}
            row |= {"Its band": _limits(found), "Its frequency": text["freq"]}
            terms.append(titles[curve.term])
            rows.append(row)
    if not rows:
        return None
    caption = ""
    if len(rows) > MOST_RANGES:
        caption = f"The first {MOST_RANGES} of {len(rows)} ranges; ranges() has all."
    table = pd.DataFrame(rows, pd.Index(terms, name="Term"))
    return Section(table.iloc[:MOST_RANGES], caption)


def _limits(found: dict[str, Any]) -> str:
    """Write a band's limits with the decimals of its estimate."""
    decimals = max(2 - int(np.floor(np.log10(abs(found["estimate"])))), 0)
    return f"{found['lower']:.{decimals}f} to {found['upper']:.{decimals}f}"


def quality(analysis: Analysis) -> Section | None:
    """Return the spread of each measure of the recordings; None if a file holds none."""
    known: Quality | None = analysis.stage1.quality
    if known is None:
        return None
    table, rows = known.table(analysis.study), {}
    for name, (factor, title) in MEASURES.items():
        if name == "duration" and analysis.basis.main.unit == "Hz":
            title += " (s)"
        values = factor * table[name].dropna()
        if not len(values):
            continue
        least, median, most = map(
            number_text, np.percentile(values, [0, 50, 100]).round(DECIMALS) + 0
        )
        rows[title] = {"Least": least, "Median": median, "Most": most}
        rows[title]["Recording with the most"] = _name(values.idxmax()) if np.ptp(values) else ""
    summary = pd.DataFrame.from_dict(rows, "index").rename_axis("Measure")
    return Section(summary, wrapped=(4,))


def _name(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
