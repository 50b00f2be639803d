"""The summary's table by term, as numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array
from ...basis.quantity import Scale
from ...inputs.design.splines import spline_terms
from ...summaries.effect_sizes import standardized
from ..analysis import Analysis
from . import curves, structure, terms
from .finite import explained


class Row(NamedTuple):
    """A row of the table, with the estimate of a ``column`` if any, and its term's tests or not."""

    label: str
    term: str
    column: int | None
    has_tests: bool


def tidy(analysis: Analysis, alpha: float, scale: str) -> pd.DataFrame:
    """Return ``VARIABLES`` of the mean over the whole domain, and p-values, for each ``Row``."""
    shown_scale(analysis, scale)  # refuse before the tests, which can be slow
    table = numbers(analysis, terms.anova(analysis), alpha, scale)
    # The layout leaves some cells empty, and those need no reason.
    rows = layout(analysis, scale)
    cells = table.copy()
    cells.loc[[row.column is None for row in rows], list(curves.VARIABLES)] = 0
    cells.loc[[not row.has_tests for row in rows], cells.columns.str.startswith("pvalue")] = 0
    table.attrs = explained(cells, analysis).attrs
    return table


def numbers(analysis: Analysis, anova: pd.DataFrame, alpha: float, scale: str) -> pd.DataFrame:
    """Return ``tidy``'s table, with the tests in ``anova``."""
    rows, tests = layout(analysis, scale), pvalue_columns(analysis, anova)
    means = _means(analysis, alpha, scale)
    estimates = np.full((len(rows), len(curves.VARIABLES)), np.nan)
    pvalues = np.full((len(rows), len(tests)), np.nan)
    for i, row in enumerate(rows):
        if row.column is not None:
            estimates[i] = means[:, row.column]
        if row.has_tests:
            pvalues[i] = [anova[test][row.term] for test in tests]
    index = pd.Index([row.label for row in rows], object, name="term")
    table = pd.DataFrame(np.hstack([estimates, pvalues]), index, [*curves.VARIABLES, *tests])
    if not analysis.asked and (shares := structure.selection_frequency(analysis)) is not None:
        table["selected"] = [shares.get(r.term, np.nan) if r.has_tests else np.nan for r in rows]
    table.attrs = {"alpha": alpha, "scale": scale, "units": shown_scale(analysis, scale).units}
    return table


def layout(analysis: Analysis, scale: str) -> list[Row]:
    """Give each column a row. A term of several has its tests above, and a spline only those."""
    question, splines = analysis.question, shown_splines(analysis)
    term_columns = question.term_columns
    rows = []
    for column in structure.shown_columns(analysis).tolist():
        term = question.terms[column]
        is_alone = len(term_columns[term]) == 1
        if not is_alone and column == term_columns[term][0]:
            rows.append(Row(term, term, None, True))
        if term not in splines:
            # A level's zero is set by the units of the series, so it has no size in SDs.
            has_estimate = scale != "sd" or not question.is_level(column)
            label = question.columns[column]
            rows.append(Row(label, term, column if has_estimate else None, is_alone))
    return rows


def shown_splines(analysis: Analysis) -> list[str]:
    """Return the terms on show whose columns mean nothing one by one."""
    if analysis.question.is_family:
        return []
    design = analysis.study.design
    shown = {design.terms[column] for column in structure.shown_columns(analysis)}
    return [term for term in spline_terms(design) if term in shown]


def pvalue_columns(analysis: Analysis, anova: pd.DataFrame) -> list[str]:
    """Name the p-values worth showing: not that a mean is zero, but that it changes over time."""
    names = [name for name in anova.columns if name.startswith("pvalue")]
    if analysis.question.kind == "means":
        return [name for name in names if name not in ("pvalue", "pvalue_adj")]
    return names


def shown_scale(analysis: Analysis, scale: str) -> Scale:
    """Look up the scale, or say why these rows lack it."""
    are_means = analysis.question.kind == "means"
    if are_means and scale == "sd":
        raise ValueError(
            "scale='sd' is for effects, and marginal means are levels. Use another scale, or "
            "pairwise() for their differences in SDs."
        )
    return analysis.basis.quantity.scale(scale, effect=not are_means)


def _means(analysis: Analysis, alpha: float, scale: str) -> Array:
    """Return ``VARIABLES`` (4, m) of each row's mean, which is taken before it is rescaled."""
    at = analysis.basis.mean()
    values = curves.intervals(analysis, at, alpha)
    if scale == "sd":
        values = standardized(values, analysis.inference, at)
    return shown_scale(analysis, scale).intervals(values)[..., 0]
