"""What the summary says."""

import numpy as np
import pandas as pd

from .._typing import Array
from ..basis.axes import Basis, Interval, disjoint
from ..inference import goodness
from .analysis import Analysis
from .notes import summary_notes
from .render import Section, Summary
from .tables import curves, stage1, structure
from .tables import terms as tables
from .wording import BLANK, RULES, SIZES, level_text, number_text, pvalue_text, range_text

HEADINGS = {
    "loglik": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "cv": "CV error",
    "lrt_pvalue": "LRT p",
    "n_terms": "Terms",
    "penalty": "Penalty",
}
# Limits that keep the tables short: the ranges or labels that one cell names, the labels that the
# set-up lists in full, and the candidates shown on each side of a chosen rank or dimension.
MOST_RANGES = 3
MOST_LISTED_LABELS = 6
CANDIDATES_EACH_SIDE = 5


def build_summary(analysis: Analysis, alpha: float, coefficients: bool) -> Summary:
    """Assemble the set-up, the table by term, the tables of choices and the notes."""
    anova = tables.anova(analysis)
    sections = [_setup(analysis), _by_term(analysis, anova, alpha)]
    sections += [
        _choice(analysis, name)
        for name in ("rank", "dim")
        if name in analysis.fit.estimate.selections
    ]
    if coefficients:
        sections.append(_coefficients(analysis, alpha))
    notes = [*summary_notes(analysis, anova, alpha), *stage1.recording_notes(analysis.study)]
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
        **_parts(analysis),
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
    if (ranges := structure.selected_ranges(analysis)) is not None:
        spans = disjoint(map(tuple, ranges.to_numpy()))
        text = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in spans)
        rows["Selected ranges"] = f"{text} {axis.unit}" if text else "none"
    if fit.components is not None:
        share = structure.group_effects(analysis, None)["share"]
        rows["Between groups"] = (
            f"{float(share.min()):.0%} to {float(share.max()):.0%} of the variance"
        )
    rows |= {"Errors": _errors(analysis), "R-squared": f"{goodness.rsquared(fit):.3f}"}
    table = pd.DataFrame({"value": list(rows.values())}, list(rows))
    return Section(table, header=False, wrapped=(1,))


def _parts(analysis: Analysis) -> dict[str, str]:
    rows = {dim.capitalize(): str(label) for dim, label in analysis.selection.items()}
    for axis in analysis.basis.labelled:
        names = [str(name) for name in axis.labels]
        if axis.size > MOST_LISTED_LABELS:
            names = [*names[: MOST_LISTED_LABELS - 2], "...", names[-1]]
        rows[f"{axis.dim.capitalize()}s"] = f"{axis.size}: {', '.join(names)}"
    return rows


def _errors(analysis: Analysis) -> str:
    inference = analysis.inference
    if draws := inference.draws:
        how = "adjusted" if draws.adjust else "unadjusted"
        again = ", choices repeated" if draws.reselect else ""
        return f"{draws.kind} bootstrap, {len(draws.values)} draws, {how}{again}"
    if analysis.fit.unbiased and inference.analytic:
        return inference.analytic.covariance.name
    return "none until bootstrap()"


def _by_term(analysis: Analysis, anova: pd.DataFrame, alpha: float) -> Section:
    """Give each design column a row. A term of several columns has its tests in a row above."""
    design, basis = analysis.study.design, analysis.basis
    columns = structure.shown_columns(analysis.fit)
    means = curves.intervals(analysis, basis.mean(), alpha)[..., 0]
    selection_frequency = structure.selection_frequency(analysis)

    points, evidence = basis.points(), analysis.inference.evidence
    slopes = columns[columns != design.intercept]
    slope_rows = np.eye(len(design.columns))[slopes]
    band = evidence.intervals(slope_rows, evidence.basis.at(points), alpha, True)
    band_lower = dict(zip(slopes, band[curves.LOWER], strict=True))
    band_upper = dict(zip(slopes, band[curves.UPPER], strict=True))

    raises, lowers = f"Raises {basis.quantity.noun}", f"Lowers {basis.quantity.noun}"
    index, rows = [], []
    for column in columns:
        mean, _, lower, upper = map(number_text, means[:, column])
        row = {"Mean effect": mean, "Lower": lower, "Upper": upper, "p (curve)": ""}
        row |= {raises: "", lowers: ""}
        if column != design.intercept:
            row[raises] = _where(basis, points, band_lower[column])
            row[lowers] = _where(basis, points, -band_upper[column])
        term = design.terms[column]
        term_columns = design.term_columns[term]
        term_cells = _term_cells(term, anova, selection_frequency)
        if len(term_columns) == 1:
            row |= term_cells
        elif column == term_columns[0]:
            index.append(term)
            rows.append(dict.fromkeys(row, "") | term_cells)
        index.append(design.columns[column])
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index(index, name="Term")).fillna("")
    caption = f"Effects on {basis.quantity.name}; frequencies in {basis.main.unit}"
    return Section(table, caption, wrapped=(5, 6))  # raises and lowers; the index counts as 0


def _term_cells(
    term: str, anova: pd.DataFrame, selection_frequency: pd.Series | None
) -> dict[str, str]:
    """Return the cells about a whole term: its tests, and how often a bootstrap selected it."""
    cells = {"p (curve)": pvalue_text(anova["pvalue"][term])}
    for test in anova.columns[anova.columns.str.startswith("pvalue_")]:
        cells[f"p ({test.removeprefix('pvalue_')})"] = pvalue_text(anova[test][term])
    if selection_frequency is not None and term in selection_frequency.index:
        cells["Selected"] = f"{selection_frequency[term]:.0%}"
    return cells


def _where(basis: Basis, points: dict[str, Array], margin: Array) -> str:
    """Describe the frequencies at which ``margin`` is positive, and where along the other axes.

    ``margin`` is how far a band lies beyond zero, at every combination of the ``points``.
    """
    margin = margin.reshape([len(grid) for grid in points.values()])
    text = _ranges(points[basis.main.dim], _largest_along(margin, -1))
    if not (margin > 0).any():
        return text
    for position, axis in enumerate(basis.others):
        largest = _largest_along(margin, position)
        if isinstance(axis, Interval):
            text += f" at {_ranges(points[axis.dim], largest)} {axis.unit}"
        else:
            text += f" in {_labels(axis.dim, points[axis.dim], largest)}"
    return text


def _largest_along(values: Array, axis: int) -> Array:
    """Return the maximum at each point of one axis over all the others, ignoring NaN."""
    by_point = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
    return np.fmax.reduce(by_point, axis=1)


def _labels(dim: str, labels: Array, margin: Array) -> str:
    """Name the labels whose ``margin`` is positive, the largest first."""
    count = int((margin > 0).sum())
    if count == len(labels) and count > 1:
        return f"every {dim}"
    strongest = np.argsort(-margin)[: min(count, MOST_RANGES)]
    text = ", ".join(map(str, labels[strongest]))
    if not isinstance(labels[0], str):
        text = f"{dim} {text}"
    if count > MOST_RANGES:
        text += f" and {count - MOST_RANGES} more"
    return text


def _ranges(grid: Array, margin: Array) -> str:
    """Describe the widest runs of a ``grid`` in which ``margin`` is positive."""
    if np.isnan(margin).all():
        return BLANK
    starts, stops = np.flatnonzero(np.diff(np.r_[False, margin > 0, False])).reshape(-1, 2).T
    widest = np.sort(np.argsort(starts - stops, kind="stable")[:MOST_RANGES])
    # Each point gets the decimals that suit a linear axis with the grid's spacing there: one if
    # that axis is 5 to 50 long, two if 0.5 to 5, and so on (0.3 is log10 of 2).
    axis_lengths = np.gradient(grid) * (len(grid) - 1)
    decimals = np.maximum(2 - np.floor(np.log10(axis_lengths) + 0.3), 0).astype(int)
    separator = " to " if grid[0] < 0 else "-"
    texts = []
    for first, last in zip(starts[widest], stops[widest] - 1, strict=True):
        is_narrow = abs(grid[last] - grid[first]) < 2 * 10.0 ** -decimals[first]
        extra = 1 if is_narrow else 0
        low, high = (f"{round(grid[i], decimals[i] + extra):g}" for i in (first, last))
        texts.append(low if low == high else f"{low}{separator}{high}")
    if len(starts) > MOST_RANGES:
        texts.append(f"{len(starts) - MOST_RANGES} more")
    return ", ".join(texts) or "none"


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


def _coefficients(analysis: Analysis, alpha: float) -> Section:
    values = tables.coefficient_intervals(analysis, alpha)
    labels = values.index.to_frame(index=False).astype(str).rename(columns=str.capitalize)
    numbers = values.map(number_text).set_axis(["Coef.", "SE", "Lower", "Upper"], axis=1)
    table = labels.join(numbers.reset_index(drop=True)).set_index("Term")
    table["p"] = [pvalue_text(p) for p in tables.coefficient_pvalues(analysis).ravel()]
    return Section(table, f"Cepstral coefficients, with {level_text(alpha)} intervals")
