"""Several fits in one table, a column for each."""

from collections.abc import Mapping

import pandas as pd

from ..inference import goodness
from . import cells
from .analysis import Analysis
from .comparability import differences, require_one_quantity
from .notes import summary_notes
from .render import Section, Summary
from .summary import errors_text, part_rows
from .tables import terms, tidy
from .wording import BLANK, SIZES, in_words, level_text

# The cells of each term, row and statistic, by fit.
Body = dict[str, dict[str, dict[str, dict[str, str]]]]


def build_side_by_side(fits: Mapping[str, Analysis], alpha: float, scale: str) -> Summary:
    """Assemble the estimates of the named ``fits``, the facts at the foot, and all their notes."""
    require_one_quantity(fits)
    first = next(iter(fits.values()))
    for analysis in fits.values():
        tidy.shown_scale(analysis, scale)  # refuse before the tests, which can be slow
    anovas = {name: terms.anova(analysis) for name, analysis in fits.items()}

    labels, rows = [], []
    for term, by_label in _body(fits, anovas, alpha, scale).items():
        for label in sorted(by_label, key=lambda label: label != term):  # a term's tests lead
            for i, (statistic, by_fit) in enumerate(by_label[label].items()):
                labels.append("" if i else label)
                rows.append([statistic, *(by_fit.get(name, "") for name in fits)])
    facts = [_facts(analysis) for analysis in fits.values()]
    foot = list(dict.fromkeys(fact for own in facts for fact in own))
    rows += [["", *(own.get(fact, "") for own in facts)] for fact in foot]
    table = pd.DataFrame(rows, pd.Index([*labels, *foot], name="Term"), ["", *fits])

    effects = next((fit for fit in fits.values() if not fit.question.is_family), first)
    section = Section(table, cells.caption(effects, scale), wrapped=(1,), foot=len(foot))
    notes = {
        name: summary_notes(analysis, anovas[name], alpha, scale, with_ranges=False)
        for name, analysis in fits.items()
    }
    about = [_about(name, analysis) for name, analysis in fits.items()]
    return Summary(
        "Cepstral Regression Results",
        [section],
        [*differences(fits, scale), *about, *_merged(notes)],
    )


def _body(
    fits: Mapping[str, Analysis], anovas: Mapping[str, pd.DataFrame], alpha: float, scale: str
) -> Body:
    body: Body = {}
    for name, analysis in fits.items():
        heading = cells.estimate_heading(analysis, scale)
        for row, texts in cells.term_cells(analysis, anovas[name], alpha, scale):
            shown = {}
            if row.column is not None:
                limits = [texts.pop(cells.LOWER), texts.pop(cells.UPPER)]
                interval = BLANK if limits == [BLANK, BLANK] else f"[{', '.join(limits)}]"
                statistic = "Level" if row.column == analysis.question.intercept else heading
                shown = {statistic: texts.pop(heading), f"{level_text(alpha)} CI": interval}
            statistics = body.setdefault(row.term, {}).setdefault(row.label, {})
            for statistic, text in (shown | texts).items():
                statistics.setdefault(statistic, {})[name] = text
    return body


def _facts(analysis: Analysis) -> dict[str, str]:
    """Return the cells at the foot, which are short enough for a narrow column."""
    study, fit, axis = analysis.study, analysis.fit, analysis.basis.main
    facts = {"N": str(len(study.labels))}
    if study.groups is not None:
        facts["Groups"] = str(study.groups.codes.max() + 1)
    facts |= {
        "K": str(analysis.stage1.basis.main.size),
        "R-squared": f"{goodness.rsquared(fit):.3f}",
        "Method": fit.title,
        f"Range ({axis.unit})": "{:g} to {:g}".format(*axis.limits),
    }
    return facts | {
        SIZES.get(name, name): f"{float(size):.4g}" for name, size in fit.estimate.sizes.items()
    }


def _about(name: str, analysis: Analysis) -> str:
    """Give what is too long for the foot: the formula, the parts and the errors."""
    facts = {"Formula": analysis.study.formula} if analysis.study.formula else {}
    facts |= part_rows(analysis) | {"Errors": errors_text(analysis)}
    return f"[{name}] " + " ".join(f"{fact}: {text}." for fact, text in facts.items())


def _merged(notes: Mapping[str, list[str]]) -> list[str]:
    """Give each note once: those of all fits first, and the others with their fits' names."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    shared = [note for note, names in owners.items() if len(names) == len(notes)]
    others = [f"[{in_words(names)}] {note}" for note, names in owners.items() if note not in shared]
    return shared + others
