"""The report's figures, as images inside the page."""

import base64
import io
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._parallel import Runner
from ...basis.axes import Interval, Span
from ..analysis import Analysis
from ..plots.canvas import without_pyplot
from ..plots.diagnostics import plot_diagnostics
from ..plots.effect_maps import MOST_PANELS
from ..plots.effects import plot_effects
from ..plots.means import plot_means
from ..plots.spectra import plot_spectra
from ..plots.splines import shown_splines
from ..plots.topomaps import Wanted, plot_topomap
from ..slices import AS_FITTED
from ..tables import structure
from ..tables.terms import anova

# Sharp on paper, at some 100 kB a figure.
DOTS_PER_INCH = 200
# Further terms would add pages that nobody reads; those with the smallest p-values are drawn.
MOST_TERMS = 12
# The customary bands of EEG, in Hz.
EEG_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
EQUAL_BANDS = 4
# Matplotlib has one parser of mathematical text, and MNE one log level, for all threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Picture:
    """A PNG as a data ``uri`` with its width in ``inches``, or the ``reason`` why there is none."""

    description: str
    uri: str = ""
    inches: float = 0.0
    reason: str = ""


def picture(description: str, draw: Callable[[], Figure]) -> Picture:
    """Draw a figure without showing it or leaving it open."""
    try:
        with _ONE_AT_A_TIME, without_pyplot():
            figure, image = draw(), io.BytesIO()
            figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
    except (ValueError, ImportError) as error:  # such as too many panels, or no MNE for a map
        return Picture(description, reason=str(error))
    uri = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return Picture(description, uri, figure.get_figwidth())


def terms_with_effects(analysis: Analysis) -> list[str]:
    """Return the fit's terms without the intercept, unless that is the only one."""
    question = analysis.question
    columns = [c for c in structure.shown_columns(analysis) if c != question.intercept]
    return list(dict.fromkeys(question.terms[column] for column in columns or [0]))


def drawn_terms(analysis: Analysis) -> list[str]:
    """Return at most ``MOST_TERMS`` of them, in the formula's order."""
    terms = terms_with_effects(analysis)
    if len(terms) <= MOST_TERMS:
        return terms
    if analysis.question.kind == "means":  # their p-values say nothing
        return terms[:MOST_TERMS]
    strongest = anova(analysis)["pvalue"][terms].sort_values(kind="stable").index[:MOST_TERMS]
    return [term for term in terms if term in strongest]


def spectra(analysis: Analysis, alpha: float) -> Picture:
    """Draw the typical spectrum, or any marginal means, over the observed spectra."""
    quantity = analysis.basis.quantity
    scale = "density" if "density" in quantity.scales else quantity.natural
    if analysis.question.kind == "means":
        return picture("Spectra", partial(plot_means, analysis, alpha, scale, None, True))
    return picture("Spectra", partial(plot_spectra, analysis, None, None, alpha, scale, None, True))


def effects(analysis: Analysis, terms: list[str], alpha: float) -> list[Picture]:
    """Draw curves in one figure, and maps in one per term or per family of like rows."""
    basis = analysis.basis
    # Matrices of pairs take a panel per band, and maps one per label of all but their own axes.
    each = EQUAL_BANDS * math.prod(axis.size for axis in basis.others[:-1])
    by_figure = _by_figure(analysis, terms, each) if basis.others else [terms]
    return [
        picture(
            f"Effects of {', '.join(some)}",
            partial(plot_effects, analysis, some, alpha, True, "log", None),
        )
        for some in by_figure
    ]


def _by_figure(analysis: Analysis, terms: list[str], panels_each: int) -> list[list[str]]:
    """Keep means, or their differences, in one figure if they fit, so that they share colours."""
    if analysis.question.description and len(terms) * panels_each <= MOST_PANELS:
        return [terms]
    return [[term] for term in terms]


def scalp_maps(
    analysis: Analysis, terms: list[str], bands: Any, alpha: float, runner: Runner
) -> list[Picture]:
    """Draw each term's effect in the ``bands``, if the fit has channels with positions."""
    axes = analysis.basis.labelled
    if [axis.dim for axis in axes] != ["channel"] or axes[0].positions is None:
        return []
    if not np.isfinite(axes[0].positions).any():
        return []
    wanted = Wanted(bands, None, "geometric", None, None, None, None, AS_FITTED)
    terms = [term for term in terms if term not in shown_splines(analysis)]
    return [
        picture(
            f"Scalp maps of {', '.join(some)}",
            partial(plot_topomap, analysis, some, wanted, alpha, "log", None, runner),
        )
        for some in _by_figure(analysis, terms, len(bands))
    ]


def default_bands(axis: Interval) -> dict[str, Span]:
    """Return the customary bands that the modelled range holds whole, or else equal ones."""
    low, high = axis.limits
    customary = {n: (a, b) for n, (a, b) in EEG_BANDS.items() if low <= a and b <= high}
    spans: dict[str, Span] = dict(customary) if axis.unit == "Hz" else {}
    if not spans:
        edges = axis.grid(EQUAL_BANDS + 1).tolist()
        spans = {f"band {i + 1}": (edges[i], edges[i + 1]) for i in range(EQUAL_BANDS)}
    return {name: span for name, span in spans.items() if axis.nodes(span).size}


def diagnostics(analysis: Analysis) -> Picture:
    """Draw how well both stages fit."""
    return picture("Diagnostics", partial(plot_diagnostics, analysis, None))
