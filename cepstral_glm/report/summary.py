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
from .wording import BLANK, RULES, SIZES, level_text, number_text, pvalue_text

HEADINGS = {
    "loglik": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "cv": "CV error",
    "lrt_pvalue": "LRT p",
    "n_terms": "Terms",
    "penalty": "Penalty",
}
MOST_RANGES = 3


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
        each = f"{sizes.min()}" + f" to {sizes.max()}" * int(sizes.max() > sizes.min())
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
        shown = names if axis.size <= 6 else [*names[:4], "...", names[-1]]
        rows[f"{axis.dim.capitalize()}s"] = f"{axis.size}: {', '.join(shown)}"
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
    design, columns = analysis.study.design, structure.shown_columns(analysis.fit)
    basis, evidence = analysis.basis, analysis.inference.evidence
    means = curves.intervals(analysis, basis.mean(), alpha)[..., 0]
    points, frequency = basis.points(), structure.selection_frequency(analysis)
    at = evidence.basis.at(points)
    slopes = columns[columns != design.intercept]
    band = evidence.intervals(np.eye(len(design.columns))[slopes], at, alpha, True)
    places = dict(zip(slopes, range(len(slopes)), strict=True))
    raises, lowers = (f"{verb} {basis.quantity.noun}" for verb in ("Raises", "Lowers"))
    index, rows, terms = [], [], design.term_columns
    for column in columns:
        term, name = design.terms[column], design.columns[column]
        mean, _, lower, upper = map(number_text, means[:, column])
        row = {"Mean effect": mean, "Lower": lower, "Upper": upper, "p (curve)": ""}
        row |= {raises: "", lowers: ""}
        if column != design.intercept:
            row[raises] = _where(basis, points, band[2, places[column]])
            row[lowers] = _where(basis, points, -band[3, places[column]])
        about_term = {"p (curve)": pvalue_text(anova["pvalue"][term])}
        for test in anova.columns[anova.columns.str.startswith("pvalue_")]:
            about_term[f"p ({test.removeprefix('pvalue_')})"] = pvalue_text(anova[test][term])
        if frequency is not None and term in frequency.index:
            about_term["Selected"] = f"{frequency[term]:.0%}"
        if len(terms[term]) == 1:
            row |= about_term
        elif column == terms[term][0]:
            index.append(term)
            rows.append(dict.fromkeys(row, "") | about_term)
        index.append(name)
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index(index, name="Term")).fillna("")
    caption = f"Effects on {basis.quantity.name}; frequencies in {basis.main.unit}"
    return Section(table, caption, wrapped=(5, 6))


def _where(basis: Basis, points: dict[str, Array], margin: Array) -> str:
    """Describe the frequencies at which ``margin`` is positive, and where along the other axes."""
    margin = margin.reshape([len(one) for one in points.values()])

    def along(place: int) -> Array:
        return np.fmax.reduce(np.moveaxis(margin, place, 0).reshape(margin.shape[place], -1), 1)

    text = _ranges(points[basis.main.dim], along(-1))
    for place, axis in enumerate(basis.others if (margin > 0).any() else ()):
        own = along(place)
        if isinstance(axis, Interval):
            text += f" at {_ranges(points[axis.dim], own)} {axis.unit}"
        elif (count := int((own > 0).sum())) == axis.size > 1:
            text += f" in every {axis.dim}"
        else:
            names = ", ".join(
                map(str, points[axis.dim][np.argsort(-own)[: min(count, MOST_RANGES)]])
            )
            names = names if isinstance(points[axis.dim][0], str) else f"{axis.dim} {names}"
            text += f" in {names}" + f" and {count - MOST_RANGES} more" * (count > MOST_RANGES)
    return text


def _ranges(freq: Array, margin: Array) -> str:
    """Describe where ``margin`` is positive."""
    if np.isnan(margin).all():
        return BLANK
    edges = np.flatnonzero(np.diff(np.r_[False, margin > 0, False])).reshape(-1, 2)
    widest = np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:MOST_RANGES])
    # Each edge gets the digits of a linear axis with the grid's spacing there.
    spans = np.gradient(freq) * (len(freq) - 1)
    digits = np.maximum(2 - np.floor(np.log10(spans) + 0.3), 0).astype(int)
    texts = []
    for start, stop in edges[widest]:
        ends = [start, stop - 1]
        finer = int(np.ptp(freq[ends]) < 2 * 10.0 ** -digits[start])
        shown = (f"{round(freq[i], digits[i] + finer):g}" for i in ends)
        texts.append((" to " if freq[0] < 0 else "-").join(dict.fromkeys(shown)))
    if len(edges) > MOST_RANGES:
        texts.append(f"{len(edges) - MOST_RANGES} more")
    return ", ".join(texts) or "none"


def _choice(analysis: Analysis, name: str) -> Section:
    table = pd.DataFrame(structure.selection_table(analysis.fit, name)).dropna(axis=1, how="all")
    chosen = int(analysis.fit.estimate.sizes[name])
    table = table[abs(table.index - chosen) <= 5]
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
