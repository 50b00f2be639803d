"""What the summary says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..inference.bootstrap import describe_failures
from . import stage1
from .render import Section, Summary
from .structure import shown_columns

if TYPE_CHECKING:
    from ..results import CepstralResults

RULES = {
    "aic": "AIC",
    "bic": "BIC",
    "gcv": "GCV",
    "cv": "cross-validation",
    "lrt": "likelihood-ratio tests",
}
SIZES = {"rank": "Rank", "dim": "Dimension", "penalty": "Penalty"}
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
BLANK = "n/a"


def build_summary(res: CepstralResults, alpha: float, coefficients: bool) -> Summary:
    """Assemble the set-up, the table by term, the tables of choices and the notes."""
    anova = res.anova()
    sections = [_setup(res), _by_term(res, anova, alpha)]
    sections += [
        _choice(res, name) for name in ("rank", "dim") if name in res._fit.estimate.selections
    ]
    if coefficients:
        sections.append(_coefficients(res, alpha))
    return Summary("Cepstral Regression Results", sections, _notes(res, anova, alpha))


def level_text(alpha: float) -> str:
    """Write a confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def _number(value: float) -> str:
    if np.isnan(value):
        return BLANK
    if value == 0 or abs(value) >= 100:
        return f"{value:.0f}" if abs(value) < 1e6 else f"{value:.2e}"
    return f"{value:#.3g}"


def _pvalue(value: float) -> str:
    return BLANK if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _setup(res: CepstralResults) -> Section:
    study, fit, settings = res._study, res._fit, res._study.settings
    used = f"{res.nobs} used, {len(study.dropped)} dropped"
    rows = {"Formula": study.formula or "none (design given as an array)"}
    if study.groups is None:
        rows["Subjects"] = used
    else:
        sizes = np.bincount(study.groups.codes)
        each = f"{sizes.min()}" + f" to {sizes.max()}" * int(sizes.max() > sizes.min())
        rows["Recordings"] = used
        rows["Groups"] = f"{len(sizes)} by {study.groups.name}, with {each} recordings each"
    low, high = study.freq_range
    rate = "Hz" if study.freq_unit == "Hz" else ""
    bias = "bias-corrected" if settings.debias else "no bias correction"
    rows |= {
        "Series length": f"{stage1.describe_lengths(study)} samples",
        "Sampling rate": f"{study.fs:g} {rate}".strip(),
        "Frequencies": f"{low:g} to {high:g} {study.freq_unit}",
        "Periodogram": f"{settings.periodogram}, {settings.detrend} trend removed, {bias}",
        "Coefficients": f"K = {res.k}, given",
        "Method": fit.title,
    }
    if isinstance(settings.k, str) and res._stage1.table is not None:
        tried = len(res._stage1.table)
        rows["Coefficients"] = f"K = {res.k}, chosen by {RULES[settings.k]} from 1 to {tried}"
    for name, size in fit.estimate.sizes.items():
        choice = fit.estimate.selections.get(name)
        how = f"chosen by {RULES.get(choice.criterion, choice.criterion)}" if choice else "given"
        rows[SIZES.get(name, name)] = f"{float(size):.4g}, {how}"
    if (selected := res.selected_terms) is not None:
        rows["Selected terms"] = (
            f"{len(selected)} of {len({fit.data.terms[i] for i in fit.data.slopes})}"
        )
    if fit.method == "mixed":
        share = res.group_effects()["share"]
        rows["Between groups"] = (
            f"{float(share.min()):.0%} to {float(share.max()):.0%} of the variance"
        )
    rows |= {"Errors": _errors(res), "R-squared": f"{res.rsquared:.3f}"}
    table = pd.DataFrame({"value": list(rows.values())}, list(rows))
    return Section(table, header=False, wrapped=(1,))


def _errors(res: CepstralResults) -> str:
    fit = res._fit
    if draws := fit.draws:
        how = "adjusted" if draws.adjust else "unadjusted"
        again = ", choices repeated" if draws.reselect else ""
        return f"{draws.kind} bootstrap, {len(draws.values)} draws, {how}{again}"
    if fit.unbiased and fit.analytic:
        return fit.analytic.covariance.name
    return "none until bootstrap()"


def _by_term(res: CepstralResults, anova: pd.DataFrame, alpha: float) -> Section:
    design, columns = res._study.design, shown_columns(res._fit)
    means = res._curves.coefficient_intervals(alpha)[..., 0]
    freq, frequency = res._curves.frequencies(None), res.selection_frequency
    evidence = res._fit.evidence
    basis = res._curves.basis(freq, evidence.coefs.shape[1])
    band = evidence.intervals(np.eye(len(design.columns))[columns], basis, alpha, True)
    index, rows, terms = [], [], design.term_columns
    for place, column in enumerate(columns):
        term, name = design.terms[column], design.columns[column]
        mean, _, lower, upper = map(_number, means[:, column])
        row = {"Mean effect": mean, "Lower": lower, "Upper": upper, "p (curve)": ""}
        row |= {"Raises power": "", "Lowers power": ""}
        if column != design.intercept:
            row["Raises power"] = _ranges(freq, band[2, place])
            row["Lowers power"] = _ranges(freq, -band[3, place])
        about_term = {"p (curve)": _pvalue(anova["pvalue"][term])}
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
    caption = f"Effects on log power; frequencies in {res._study.freq_unit}"
    return Section(table, caption, wrapped=(5, 6))


def _ranges(freq: Array, margin: Array) -> str:
    """Describe where ``margin`` is positive."""
    if np.isnan(margin).any():
        return BLANK
    edges = np.flatnonzero(np.diff(np.r_[False, margin > 0, False])).reshape(-1, 2)
    digits = max(2 - int(np.floor(np.log10(freq[-1] - freq[0]) + 0.3)), 0)
    widest = np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:MOST_RANGES])
    texts = [
        "-".join(f"{round(freq[i], digits):g}" for i in (start, stop - 1))
        for start, stop in edges[widest]
    ]
    if len(edges) > MOST_RANGES:
        texts.append(f"{len(edges) - MOST_RANGES} more")
    return ", ".join(texts) or "none"


def _choice(res: CepstralResults, name: str) -> Section:
    table = getattr(res, f"{name}_selection").dropna(axis=1, how="all")
    chosen = getattr(res, name)
    table = table[abs(table.index - chosen) <= 5]
    formats = {"lrt_pvalue": _pvalue, "cv": "{:.4g}".format, "penalty": _number, "n_terms": str}
    shown = {
        HEADINGS.get(column, column): values.map(formats.get(column, "{:.1f}".format))
        for column, values in table.items()
    }
    index = pd.Index([f"{i} (chosen)" if i == chosen else str(i) for i in table.index])
    text = pd.DataFrame(shown).replace("nan", BLANK).set_axis(index.rename(SIZES[name]))
    return Section(text, f"Choice of the {SIZES[name].lower()}")


def _coefficients(res: CepstralResults, alpha: float) -> Section:
    values = res._curves.coefficient_intervals(alpha).reshape(4, -1)
    names = np.repeat(res._study.design.columns, res.k)
    table = pd.DataFrame(values.T, pd.Index(names, name="Term"), ["Coef.", "SE", "Lower", "Upper"])
    table = table.map(_number).assign(p=[_pvalue(p) for p in res.pvalues.to_numpy().ravel()])
    table.insert(0, "Quefrency", [str(i % res.k) for i in range(len(table))])
    return Section(table, f"Cepstral coefficients, with {level_text(alpha)} intervals")


def _notes(res: CepstralResults, anova: pd.DataFrame, alpha: float) -> list[str]:
    study, fit, level = res._study, res._fit, level_text(alpha)
    notes = [
        f"Mean effect: change in log power per unit, averaged over frequency, with its {level} "
        f"interval. Raises, lowers: where the {level} simultaneous band excludes zero."
    ]
    tests = [name.removesuffix(" (OLS)") for name in anova["test"].unique()]
    if fit.analytic is None:
        notes.append("There are too few subjects for a valid test of so many columns.")
    else:
        named = " or ".join(name for name in tests if name != "none")
        notes.append(f"p (curve): test that the term has no effect at any frequency ({named}).")
        if not fit.unbiased:
            notes.append(
                "This method has no valid test of its own; p-values are those of OLS, and so are "
                "the frequency ranges."
            )
        if "none" in tests:
            notes.append(f"{BLANK}: the term rests on too few subjects or groups to be tested.")
    if not fit.unbiased and fit.draws is None:
        notes.append("This method has no closed-form errors: call bootstrap() for intervals.")
    if any(":" in term for term in study.design.terms):
        notes.append("Beside an interaction, a main effect holds at the other's zero or reference.")
    if study.groups is not None and fit.cov_type != "cluster" and fit.draws is None:
        notes.append("These errors ignore the groups, and are too small if recordings are alike.")
    if fit.estimate.selected is not None:
        notes.append("Terms that were not selected are left out. Intervals are post-selection.")
    notes += [*fit.estimate.notes, *fit.estimate.cautions]
    if not fit.estimate.converged:
        notes.append(f"The {fit.title} fit did not converge.")
    notes += _bootstrap_notes(res)
    notes += [message for message, _ in stage1.cautions(study, res._stage1)]
    dropped = stage1.dropped_subjects(study)
    for reason in dropped.unique():
        notes.append(f"Dropped, as {reason}: {listing(dropped.index[dropped == reason])}.")
    return notes


def _bootstrap_notes(res: CepstralResults) -> list[str]:
    draws, fit = res._fit.draws, res._fit
    if draws is None:
        return []
    notes = [
        f"In some replicates: {note}" for note in draws.notes if note not in fit.estimate.notes
    ]
    if draws.failures:
        notes.append(
            describe_failures(draws.failures, len(draws.values) + sum(draws.failures.values()))
        )
    if draws.unrestricted.any():
        names = listing(np.array(res._study.design.columns)[draws.unrestricted])
        notes.append(
            f"For {names} the fit differs from OLS by more than chance, so the intervals are those "
            "of OLS, extended to the estimate."
        )
    if (np.ptp(draws.values, axis=0).max(axis=1) == 0).any():
        notes.append("An interval of zero width means that every draw was zero, not certainty.")
    return notes
