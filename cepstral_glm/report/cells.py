"""The numbers of the table by term as text, under headings that say their scale."""

import pandas as pd

from .analysis import Analysis
from .tables import tidy
from .wording import number_text, pvalue_text, ratio_texts

LOWER, UPPER = "Lower", "Upper"
HEADING_UNITS = {"db": " (dB)", "sd": " (SD)"}


def term_cells(
    analysis: Analysis, anova: pd.DataFrame, alpha: float, scale: str
) -> list[tuple[tidy.Row, dict[str, str]]]:
    """Return each row of ``tidy``, with the cells that apply to it by heading."""
    table, heading = tidy.numbers(analysis, anova, alpha, scale), estimate_heading(analysis, scale)
    tests = tidy.pvalue_columns(analysis, anova)
    found = []
    for row, values in zip(tidy.layout(analysis, scale), table.to_dict("records"), strict=True):
        cells: dict[str, str] = {}
        if row.column is not None:
            interval = [values["estimate"], values["lower"], values["upper"]]
            is_ratio = scale == "ratio" and not analysis.question.is_level(row.column)
            texts = ratio_texts(interval) if is_ratio else list(map(number_text, interval))
            cells |= dict(zip([heading, LOWER, UPPER], texts, strict=True))
        if row.has_tests:
            cells |= {pvalue_heading(test): pvalue_text(values[test]) for test in tests}
        if pd.notna(values.get("selected")):
            cells["Selected"] = f"{values['selected']:.0%}"
        found.append((row, cells))
    return found


def estimate_heading(analysis: Analysis, scale: str) -> str:
    """Name the column of estimates."""
    units = HEADING_UNITS.get(scale, "")
    if analysis.question.kind != "means":
        return "Ratio" if scale == "ratio" else f"Mean effect{units}"
    return "Geometric mean" if tidy.shown_scale(analysis, scale).exponential else f"Mean{units}"


def pvalue_heading(test: str) -> str:
    """Name a column of ``anova()``, as in "p (curve)" or "p (time, adj)"."""
    return f"p ({', '.join(test.split('_')[1:]) or 'curve'})"


def caption(analysis: Analysis, scale: str) -> str:
    """Say what the estimates are of, and on which scale."""
    quantity = analysis.basis.quantity
    if analysis.question.kind == "means":
        label = tidy.shown_scale(analysis, scale).level_label.replace("\n", " ")
        return f"Marginal means of {label[0].lower()}{label[1:]}"
    opening = "Comparisons of" if analysis.question.is_family else "Effects on"
    what = {
        "db": f"{quantity.noun}, in decibels",
        "ratio": f"{quantity.noun}, as ratios",
        "sd": f"{quantity.name}, in SDs between subjects",
    }
    return f"{opening} {what.get(scale, quantity.name)}"
