"""What the summary says."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..basis.axes import Basis, disjoint
from ..inference import goodness
from . import cells
from .analysis import Analysis
from .notes import summary_notes
from .render import Section, Summary
from .tables import ranges, stage1, structure, tidy
from .tables import terms as tables
from .wording import (
    BLANK,
    RULES,
    SIZES,
    level_text,
    number_text,
    pvalue_text,
    range_text,
    span_text,
)

HEADINGS = {
    "loglik": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "cv": "CV error",
    "lrt_pvalue": "LRT p",
    "n_terms": "Terms",
    "penalty": "Penalty",
}
# Limits that keep the tables short: the ranges that one cell names, the labels that the
# set-up lists in full, and the candidates shown on each side of a chosen rank or dimension.
MOST_RANGES = 3
MOST_LISTED_LABELS = 6
CANDIDATES_EACH_SIDE = 5
ABRIDGED = "Raises and lowers are abridged here; ranges() lists every frequency range."


def build_summary(
    analysis: Analysis, alpha: float, coefficients: bool, scale: str = "log"
) -> Summary:
    """Assemble the set-up, the table by term, the tables of choices and the notes."""
    tidy.shown_scale(analysis, scale)  # refuse before the tests, which can be slow
    anova = tables.anova(analysis)
    rows = cells.term_cells(analysis, anova, alpha, scale)
    effects = _effects(analysis, [row for row, _ in rows])
    # Means and splines have no ranges, and alone they need no columns for them.
    with_ranges = bool(effects) or not (analysis.asked or tidy.shown_splines(analysis))
    range_cells, abridged = _range_cells(analysis, alpha, effects) if effects else ({}, False)
    by_term = _by_term(analysis, anova, scale, rows, range_cells if with_ranges else None)
    sections = [_setup(analysis), by_term]
    sections += [
        _choice(analysis, name)
        for name in ("rank", "dim")
        if name in analysis.fit.estimate.selections
    ]
    if coefficients:
        sections.append(_coefficients(analysis, alpha, scale))
    notes = summary_notes(analysis, anova, alpha, scale, with_ranges)
    if abridged:
        notes.insert(1, ABRIDGED)  # after the note that explains those columns
    return Summary("Cepstral Regression Results", sections, notes)


def _setup(analysis: Analysis) -> Section:
    study, fit, axis = analysis.study, analysis.fit, analysis.basis.main
    used = f"{len(study.labels)} used, {len(study.dropped)} dropped"
    rows = {"Formula": study.formula or "none (design given as an array)"}
    if study.groups is None:
        rows["Subjects"] = used
    else:
        sizes = np.bincount(study.groups.codes)
        each = range_text(sizes)
        rows["Recordings"] = used
        rows["Groups"] = f"{len(sizes)} by {study.groups.name}, with {each} recordings each"
    low, high = axis.limits
    rows |= {
        **stage1.recording_rows(study, axis.unit),
        "Frequencies": f"{low:g} to {high:g} {axis.unit}",
        **part_rows(analysis),
        **analysis.stage1.diagnostics.setup,
        "Method": fit.title,
    }
    for name, size in fit.estimate.sizes.items():
        choice = fit.estimate.selections.get(name)
        how = f"chosen by {RULES.get(choice.criterion, choice.criterion)}" if choice else "given"
        rows[SIZES.get(name, name)] = f"{float(size):.4g}, {how}"
    if (selected := structure.selected_terms(fit)) is not None:
        rows["Selected terms"] = (
            f"{len(selected)} of {len({fit.data.terms[i] for i in fit.data.slopes})}"
        )
    if (selected_ranges := structure.selected_ranges(analysis)) is not None:
        spans = disjoint(map(tuple, selected_ranges.to_numpy()))
        text = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in spans)
        rows["Selected ranges"] = f"{text} {axis.unit}" if text else "none"
    if fit.weightings:
        rows |= _random_part(analysis)
    rows |= {"Errors": errors_text(analysis), "R-squared": f"{goodness.rsquared(fit):.3f}"}
    table = pd.DataFrame({"value": list(rows.values())}, list(rows))
    return Section(table, header=False, wrapped=(1,))


def _random_part(analysis: Analysis) -> dict[str, str]:
    """Say what share of the variance lies between groups, and in their slopes."""

    def extent(share: xr.DataArray) -> str:
        return f"{float(share.min()):.0%} to {float(share.max()):.0%}"

    random = structure.group_effects(analysis, None)
    rows = {"Between groups": f"{extent(random['share'])} of the variance"}
    if "slope_share" in random:
        rows["Random slopes"] = f"{extent(random['slope_share'])} of the variance"
    return rows


def part_rows(analysis: Analysis) -> dict[str, str]:
    """Name the channels, pairs or levels on show."""
    rows = {dim.capitalize(): str(label) for dim, label in analysis.selection.items()}
    for axis in analysis.basis.labelled:
        names = [str(name) for name in axis.labels]
        if axis.size > MOST_LISTED_LABELS:
            names = [*names[: MOST_LISTED_LABELS - 2], "...", names[-1]]
        rows[f"{axis.dim.capitalize()}s"] = f"{axis.size}: {', '.join(names)}"
    return rows


def errors_text(analysis: Analysis) -> str:
    """Say where the standard errors come from."""
    inference = analysis.inference
    if draws := inference.draws:
        how = "adjusted" if draws.adjust else "unadjusted"
        again = ", choices repeated" if draws.reselect else ""
        return f"{draws.kind} bootstrap, {len(draws.values)} draws, {how}{again}"
    if analysis.fit.unbiased and inference.analytic:
        return inference.analytic.covariance.name
    return "none until bootstrap()"


def _effects(analysis: Analysis, rows: list[tidy.Row]) -> set[str]:
    """Name the rows that are effects, and so can raise or lower a spectrum."""
    is_level = analysis.question.is_level
    return {row.label for row in rows if row.column is not None and not is_level(row.column)}


def _by_term(
    analysis: Analysis,
    anova: pd.DataFrame,
    scale: str,
    rows: list[tuple[tidy.Row, dict[str, str]]],
    range_cells: dict[tuple[str, str], str] | None,
) -> Section:
    """Add to the cells of ``tidy`` any ranges."""
    basis, caption = analysis.basis, cells.caption(analysis, scale)
    directions = {}
    if range_cells is not None:
        noun = basis.quantity.noun
        directions = {f"Raises {noun}": ranges.RAISES, f"Lowers {noun}": ranges.LOWERS}
        caption += f"; frequencies in {basis.main.unit}"
    tests = list(map(cells.pvalue_heading, tidy.pvalue_columns(analysis, anova)))
    # The ranges follow the tests of the curve, and the tests of change over time follow them.
    of_curve = [test for test in tests if test in ("p (curve)", "p (adj)")]
    headings = [cells.estimate_heading(analysis, scale), cells.LOWER, cells.UPPER, *of_curve]
    wrapped = tuple(len(headings) + 1 + i for i in range(len(directions)))  # the index counts as 0
    headings += [*directions, *tests[len(of_curve) :]]

    body = []
    for row, texts in rows:
        line = dict.fromkeys(headings, "") | texts
        if range_cells and row.column is not None:
            line |= {h: range_cells.get((row.label, way), "") for h, way in directions.items()}
        body.append(line)
    table = pd.DataFrame(body, pd.Index([row.label for row, _ in rows], name="Term")).fillna("")
    return Section(table, caption, wrapped=wrapped)


def _range_cells(
    analysis: Analysis, alpha: float, effects: set[str]
) -> tuple[dict[tuple[str, str], str], bool]:
    """Put the ranges of some ``effects`` into words by direction, and say if any is abridged."""
    by_curve = [curve for curve in ranges.find(analysis, alpha) if curve.term in effects]
    with_band = {curve.term for curve in by_curve if curve.has_band}
    rows: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for curve in by_curve:
        for direction in (ranges.RAISES, ranges.LOWERS):
            rows.setdefault((curve.term, direction), []).extend(
                row | {"part": curve.part} for row in curve.rows if row["direction"] == direction
            )
    texts, abridged = {}, False
    for (term, direction), of_cell in rows.items():
        if of_cell:
            texts[term, direction], complete = _where(analysis.basis, of_cell)
            abridged |= not complete
        else:
            texts[term, direction] = "none" if term in with_band else BLANK
    return texts, abridged


def _where(basis: Basis, rows: list[dict[str, Any]]) -> tuple[str, bool]:
    """Describe some rows of ``ranges()``, and say whether all of them are named.

    A range is only ever named with its own part and time.
    """
    by_part: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in rows:
        by_part.setdefault(row["part"], []).append(row)
    # The extent of a patch over time takes as much room as several ranges of frequency.
    most = 1 if basis.part.others else MOST_RANGES
    noun = basis.labelled[0].dim if len(basis.labelled) == 1 else "curve"

    def extents(of_part: list[dict[str, Any]]) -> str:
        return ", ".join(_extent(basis, row) for row in of_part)

    if len(rows) <= most:
        texts = [extents(of_part) + _in_part(basis, part) for part, of_part in by_part.items()]
        return "; ".join(texts), True
    if not basis.labelled and not basis.part.others:
        grid = basis.main.points()  # widths are in its steps, as a plot shows them
        steps = [np.ptp(np.searchsorted(grid, [row["low"], row["high"]])) for row in rows]
        widest = np.sort(np.argsort(np.negative(steps), kind="stable")[:most])
        return f"{len(rows)} ranges, the widest {extents([rows[i] for i in widest])}", False
    if len(by_part) == basis.parts and len(rows) <= most * basis.parts:
        ends = {tuple((row["low"], row["high"]) for row in each) for each in by_part.values()}
        if len(ends) == 1 and not basis.part.others:
            return f"{extents(by_part[rows[0]['part']])} in every {noun}", True

    largest = max(rows, key=lambda row: abs(row["estimate"]))
    count = f"{len(by_part)} of {basis.parts} {noun}s" if basis.labelled else f"{len(rows)} patches"
    return f"{count}; strongest: {_extent(basis, largest)}{_in_part(basis, largest['part'])}", False


def _extent(basis: Basis, row: dict[str, Any]) -> str:
    """Write a row's range of frequency, and of time if it has one."""
    text = span_text(row["low"], row["high"], basis.main.points())
    if not basis.part.others:
        return text
    axis = basis.part.others[0]
    text += f" at {span_text(row['start'], row['stop'], axis.points())} {axis.attrs['units']}"
    return text if row["share"] == 1 else f"part of {text}"


def _in_part(basis: Basis, part: tuple[Any, ...]) -> str:
    """Name a part, as in " in C3" or " at level 0.5"."""
    return "".join(
        f" in {label}" if isinstance(label, str) else f" at {axis.dim} {label}"
        for axis, label in zip(basis.labelled, part, strict=True)
    )


def _choice(analysis: Analysis, name: str) -> Section:
    table = pd.DataFrame(structure.selection_table(analysis.fit, name)).dropna(axis=1, how="all")
    chosen = int(analysis.fit.estimate.sizes[name])
    table = table[abs(table.index - chosen) <= CANDIDATES_EACH_SIDE]
    formats = {
        "lrt_pvalue": pvalue_text,
        "cv": "{:.4g}".format,
        "penalty": number_text,
        "n_terms": str,
    }
    shown = {
        HEADINGS.get(column, column): values.map(formats.get(column, "{:.1f}".format))
        for column, values in table.items()
    }
    index = pd.Index([f"{i} (chosen)" if i == chosen else str(i) for i in table.index])
    text = pd.DataFrame(shown).replace("nan", BLANK).set_axis(index.rename(SIZES[name]))
    return Section(text, f"Choice of the {SIZES[name].lower()}")


def _coefficients(analysis: Analysis, alpha: float, scale: str) -> Section:
    values = tables.coefficient_intervals(analysis, alpha)
    labels = values.index.to_frame(index=False).astype(str).rename(columns=str.capitalize)
    numbers = values.map(number_text).set_axis(["Coef.", "SE", "Lower", "Upper"], axis=1)
    table = labels.join(numbers.reset_index(drop=True)).set_index("Term")
    if analysis.question.kind != "means":
        table["p"] = [pvalue_text(p) for p in tables.coefficient_pvalues(analysis).ravel()]
    unscaled = "" if scale == "log" else f" of {analysis.basis.quantity.name}"
    return Section(table, f"Cepstral coefficients{unscaled}, with {level_text(alpha)} intervals")
