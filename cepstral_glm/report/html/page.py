"""Fill the report's template. It escapes every value, so users' names stay text."""

from typing import Any

import jinja2

from ..._checks import check_between, encodable
from ..._parallel import Runner
from ..._version import __version__
from ..analysis import Analysis
from ..methods.paragraph import Methods
from ..notes import summary_warnings
from ..plots.splines import shown_splines
from ..plots.wording import band_text
from ..requests import named_spans
from ..summary import build_summary
from ..wording import level_text
from . import figures, tables
from .effect_tables import effect_tables


def page(
    analysis: Analysis,
    whole: Analysis,
    methods: Methods,
    bands: Any,
    peaks: Any,
    aperiodic: Any,
    alpha: float,
    runner: Runner,
) -> str:
    """Return the report of an ``analysis``, which is a part of the ``whole`` fit or all of it."""
    check_between("alpha", alpha, 0, 1)
    axis, question = analysis.basis.main, analysis.question
    asked_tables = effect_tables(analysis, bands, peaks, aperiodic, alpha, runner)
    bands = figures.default_bands(axis) if bands is None else named_spans("bands", bands, axis)
    summary, warnings = build_summary(analysis, alpha, False), summary_warnings(analysis)
    terms = figures.drawn_terms(analysis)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = environment.get_template("report.html").render(
        title=analysis.study.formula or ", ".join(analysis.study.design.columns),
        version=__version__,
        level=level_text(alpha),
        quantity=analysis.basis.quantity.name,
        kind=question.kind,
        description=question.description,
        for_family=band_text(question, "simultaneous"),
        splines=[
            term for term in shown_splines(analysis) if term in figures.terms_with_effects(analysis)
        ],
        effect_tables=asked_tables,
        warnings=warnings,
        summary=summary.sections,
        notes=[note for note in summary.notes if note not in map(encodable, warnings)],
        spectra=figures.spectra(analysis, alpha),
        effects=figures.effects(analysis, terms, alpha),
        terms_not_drawn=len(figures.terms_with_effects(analysis)) - len(terms),
        scalp_maps=figures.scalp_maps(analysis, terms, bands, alpha, runner),
        bands=bands,
        unit=axis.unit,
        ranges=tables.ranges(analysis, alpha),
        quality=tables.quality(whole),
        is_supplied=whole.study.supplied is not None,
        diagnostics=figures.diagnostics(analysis),
        methods=methods,
    )
    return encodable(text)
