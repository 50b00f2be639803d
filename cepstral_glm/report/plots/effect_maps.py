"""Which images show a fit's effects, and what is marked in them."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._checks import find_term
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis, Interval, Labels
from ...basis.quantity import Scale
from ..analysis import Analysis
from ..slices import Slice
from ..tables import structure
from ..tables.recording_effects import band_effects
from ..wording import level_text
from . import maps
from .canvas import NO_BANDS, panels, wrapped
from .names import title_of
from .wording import band_text, family_text, relabelled, scale_of

# A figure with more panels is too large to read.
MOST_PANELS = 48


class PanelData(NamedTuple):
    """The ``data`` that one panel draws, its ``title``, and its design ``column`` if it has one."""

    column: Any
    title: str
    data: xr.Dataset


class BandPanels(NamedTuple):
    """Each panel's title, its ``values`` (panel, part), which are significant, and their scale."""

    titles: list[str]
    values: Array
    significant: Array
    scale: Scale


def require_panels(count: int, what: str) -> None:
    """Refuse a figure that nobody could read."""
    if not 0 < count <= MOST_PANELS:
        raise ValueError(f"Choose 1 to {MOST_PANELS} {what}; there are {count}.")


def shown_columns(analysis: Analysis, terms: Any, intercept: bool) -> list[int]:
    """Return the design columns of some terms: by default all, with or without the intercept."""
    columns = columns_of(analysis, terms, intercept)
    require_panels(len(columns), "columns with terms=")
    return columns


def columns_of(analysis: Analysis, terms: Any, intercept: bool) -> list[int]:
    """Return the same columns as ``shown_columns``, however many they are."""
    question = analysis.question
    columns = list(structure.shown_columns(analysis))
    if not intercept:
        columns = [column for column in columns if column != question.intercept] or columns
    if terms is not None:
        known: dict[str, Any] = {name: [i] for i, name in enumerate(question.columns)}
        known |= question.term_columns
        columns = []
        for term in [terms] if isinstance(terms, str) else terms:
            columns.extend(known[find_term(term, known, "terms")])
    return columns


def panel_data(effects: xr.Dataset, columns: Sequence[Any], drawn: list[str]) -> list[PanelData]:
    """Split effects along all dimensions that are not ``drawn``."""
    dims = [dim for dim in effects["estimate"].dims if dim not in drawn]
    places = list(itertools.product(*(range(effects.sizes[dim]) for dim in dims)))
    require_panels(len(places), "panels, with terms= and sel()")
    contents = []
    for place in places:
        data = effects.isel(dict(zip(dims, place, strict=True)))
        title = ", ".join(str(data[dim].item()) for dim in dims)
        contents.append(PanelData(columns[place[0]], title, data))  # terms are the first dimension
    return contents


def plot_maps(
    analysis: Analysis,
    basis: Basis,
    effects: xr.Dataset,
    columns: list[int] | None,
    ax: Any,
    further: Sequence[Callable[[Axes], None]] = (),
) -> Figure:
    """Draw a map over the last two axes for each column; without ``columns``, of spectra."""
    attrs, question = effects.attrs, analysis.question
    if columns is None:
        shown = basis.quantity.scale(attrs["scale"], effect=False)
    else:
        shown = scale_of(question, basis, attrs["scale"])
    other, dims = basis.others[-1], [axis.dim for axis in basis.axes[-2:]]
    contents = panel_data(effects, columns or [None] * effects.sizes["term"], dims)
    height = 2.6 if other.smooth else float(np.clip(1.2 + 0.11 * other.size, 2.2, 6.5))
    figure, axes = panels(len(contents), ax, size=(4.2, height), further=further)
    no_effect = shown(np.zeros(()))
    # All panels of one term share their colours, and so do all spectra.
    terms = [None if columns is None else question.unit_of(each.column) for each in contents]
    for panel, term, (column, title, data) in zip(axes, terms, contents, strict=True):
        # The intercept is a level and no effect, unless a baseline makes it a change.
        is_level = question.is_level(column) and "baseline" not in attrs
        is_effect = column is not None and not is_level
        marked = ((data["lower"] > no_effect) | (data["upper"] < no_effect)).values & is_effect
        same_term = np.array(
            [
                each.data["estimate"]
                for each, own in zip(contents, terms, strict=True)
                if own == term
            ]
        )
        colours = maps.colour_scale(same_term, shown, is_effect)
        points = (data[dims[0]].values, data[dims[1]].values)
        image = maps.draw_map(
            panel, (other, basis.main), points, data["estimate"].values, marked, colours
        )
        panel.set_title(wrapped(title), fontsize=10, parse_math=False, usetex=False)
        maps.colour_bar(image, panel, str(shown.effect_label if is_effect else shown.level_label))
    has_effects = "baseline" in attrs or not all(map(question.is_level, columns or []))
    if ax is None and columns is not None and has_effects:
        level = level_text(attrs["alpha"])
        band = f"{level} {attrs['band']} band{band_text(question, attrs['band'])}"
        note = f"Outlined: the {band} leaves out {float(no_effect):g}"
        figure.supxlabel(NO_BANDS if effects["lower"].isnull().all() else note, fontsize=8)
    return figure


def plot_pairs(
    analysis: Analysis,
    columns: list[int],
    bands: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    ax: Any,
    view: Slice,
    further: Sequence[Callable[[Axes], None]] = (),
) -> Figure:
    """Draw a matrix of the pairs for each column and band."""
    axes, question = analysis.basis.labelled, analysis.question
    require_pairs(analysis.basis)
    bands = _quarters(analysis.basis.main) if bands is None else bands
    drawn = _by_band(analysis, axes[0], columns, bands, alpha, simultaneous, scale, view)
    note = f"Outlined: p < {alpha:g}"
    if simultaneous:
        note += ", adjusted for all pairs and bands"
        note += f" of {family}" if (family := family_text(question)) else ""
    is_effect = question.kind != "means" or view.baseline is not None
    if not is_effect:  # that a mean differs from zero is no finding
        drawn, note = drawn._replace(significant=np.zeros_like(drawn.significant)), ""
    terms = np.repeat(
        [analysis.question.unit_of(column) for column in columns],
        len(drawn.titles) // len(columns),
    )
    return maps.plot_matrices(axes[0], *drawn, terms, note, len(bands), ax, is_effect, further)


def require_pairs(basis: Basis) -> None:
    """Refuse ``bands=`` for a fit that has no pairs."""
    if len(basis.labelled) != 1 or not basis.labelled[0].links:
        raise ValueError("bands= draws matrices of pairs. For channels, see plot_topomap.")


def _quarters(axis: Interval) -> dict[str, tuple[float, float]]:
    edges = axis.grid(5)
    return {
        f"{low:.3g} to {high:.3g} {axis.unit}": (low, high)
        for low, high in itertools.pairwise(edges)
    }


def _by_band(
    analysis: Analysis,
    axis: Labels,
    columns: list[int],
    bands: Any,
    alpha: float,
    adjusted: bool,
    scale: str,
    view: Slice,
) -> BandPanels:
    """Arrange the effects on bands as a panel for each column and band."""
    table = band_effects(analysis, bands, None, alpha, scale, None, view, Runner())

    def by_panel(variable: str) -> Array:
        by_column = table[variable].to_numpy().reshape(len(analysis.columns), axis.size, -1)
        return by_column[columns].swapaxes(1, 2).reshape(-1, axis.size)

    values = by_panel("estimate")
    pvalues = by_panel("pvalue_adj" if adjusted else "pvalue")
    regions = table.index[: len(values) // len(columns)]
    titles = [
        ", ".join(map(str, (title_of(analysis, column), *region)))
        for column in columns
        for _term, _part, *region in regions
    ]
    require_panels(len(titles), "panels, with fewer terms or bands")
    shown = relabelled(analysis.question, view(analysis.basis).quantity.scale(scale, effect=True))
    return BandPanels(titles, values, pvalues < alpha, shown)
