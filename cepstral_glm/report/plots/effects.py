"""Plots of effects as curves, and the choice between these and maps."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ..._checks import check_between, check_flag, find_term
from ...basis.axes import Basis, Labels
from ..analysis import Analysis
from ..slices import AS_FITTED, Slice
from ..tables import curves
from ..wording import level_text
from .canvas import (
    ACCENT,
    INK,
    along,
    label,
    legend,
    panels,
    share_limits,
    why_no_interval,
    wrapped,
)
from .effect_maps import (
    columns_of,
    panel_data,
    plot_maps,
    plot_pairs,
    require_pairs,
    require_panels,
)
from .names import title_of
from .splines import Panel, shown_splines, spline_panels
from .units import with_units
from .wording import band_text, scale_of

# More curves than this, with their bands, cannot be told apart in one panel.
MOST_COMPARED_CURVES = 6
# A logarithmic axis adds margins and ticks beyond its data, which must stay below 1e308.
WIDEST_BAND = 1e100
TOO_WIDE = "band unbounded, or too wide to draw"


def plot_effects(
    analysis: Analysis,
    terms: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    ax: Any,
    bands: Any = None,
    view: Slice = AS_FITTED,
) -> Figure:
    """Draw each design column's effect: as curves, as a map, or as matrices of pairs by band.

    A spline is drawn as one thing, after the columns.
    """
    basis = view(with_units(analysis))
    check_between("alpha", alpha, 0, 1)
    check_flag("simultaneous", simultaneous)
    if bands is not None:
        require_pairs(basis)
    columns, splines = _chosen(analysis, terms, not basis.others or view.baseline is not None)
    further = spline_panels(analysis, splines, scale, view)
    require_panels(len(columns) + len(further), "columns with terms=")
    if not columns:
        return panels(0, ax, size=(4.2, 3.0), further=further)[0]
    if bands is not None or any(
        axis.links and axis.size > MOST_COMPARED_CURVES for axis in basis.labelled
    ):
        return plot_pairs(analysis, columns, bands, alpha, simultaneous, scale, ax, view, further)

    def effects(joint: bool) -> xr.Dataset:
        titles = [title_of(analysis, column) for column in columns]
        dataset = curves.effects(analysis, None, alpha, joint, scale, columns, view)
        return dataset.assign_coords(term=np.array(titles, object))

    last = basis.others[-1] if basis.others else None
    if isinstance(last, Labels) and last.comparable and last.size <= MOST_COMPARED_CURVES:
        return _plot_compared(analysis, basis, last, effects(simultaneous), columns, ax, further)
    if last is not None:
        return plot_maps(analysis, basis, effects(simultaneous), columns, ax, further)
    by_kind = {"pointwise": effects(False)}
    if simultaneous:
        by_kind["simultaneous"] = effects(True)
    return _plot_curves(analysis, basis, by_kind, columns, ax, further)


def _chosen(analysis: Analysis, terms: Any, intercept: bool) -> tuple[list[int], list[str]]:
    """Return the columns to draw one by one, and the splines to draw whole."""
    question, splines = analysis.question, shown_splines(analysis)
    if terms is None:
        columns = columns_of(analysis, None, intercept)
        whole = [term for term, own in splines.items() if np.isin(own, columns).any()]
        return [column for column in columns if question.terms[column] not in whole], whole
    known = dict.fromkeys([*question.columns, *question.terms])
    given = [terms] if isinstance(terms, str) else terms
    names = [find_term(term, known, "terms") for term in given]
    single = [name for name in names if name not in splines]
    return columns_of(analysis, single, intercept), [name for name in names if name in splines]


def _plot_curves(
    analysis: Analysis,
    basis: Basis,
    bands: dict[str, xr.Dataset],
    columns: list[int],
    ax: Any,
    further: list[Panel],
) -> Figure:
    effects = bands["pointwise"]
    freq, level = effects[analysis.basis.main.dim].values, level_text(effects.attrs["alpha"])
    figure, axes = panels(len(columns), ax, further=further)
    keys: dict[str, Any] = {}
    for i, panel in enumerate(axes):
        (keys["Estimate"],) = panel.plot(freq, effects["estimate"][i], color=INK, lw=1.6, zorder=3)
        if not np.isnan(effects["lower"][i]).all():
            for (name, band), shade in zip(bands.items(), (0.3, 0.14), strict=False):
                key = wrapped(f"{level} {name}{band_text(analysis.question, name)}", 30)
                keys[key] = _shade(panel, freq, band.isel(term=i), INK, shade)
        _finish(
            analysis, basis, panel, effects.isel(term=i), columns[i], str(effects["term"].values[i])
        )
    _share_within_terms(analysis, axes, columns)
    if len(keys) > 1 and ax is None:
        legend(figure, list(keys.values()), list(keys), loc="outside lower center", ncols=3)
    elif len(keys) > 1:
        legend(axes[0], list(keys.values()), list(keys))
    return figure


def _plot_compared(
    analysis: Analysis,
    basis: Basis,
    axis: Labels,
    effects: xr.Dataset,
    columns: list[int],
    ax: Any,
    further: list[Panel],
) -> Figure:
    """Draw a curve per label in each panel."""
    contents = panel_data(effects, columns, [axis.dim, analysis.basis.main.dim])
    figure, axes = panels(len(contents), ax, further=further)
    freq = effects[analysis.basis.main.dim].values
    for panel, (column, title, effect) in zip(axes, contents, strict=True):
        lines = []
        for i in range(axis.size):
            lines += panel.plot(freq, effect["estimate"][i], color=f"C{i}", lw=1.5, zorder=3)
            _shade(panel, freq, effect.isel({axis.dim: i}), f"C{i}", 0.17)
        _finish(analysis, basis, panel, effect, column, title)
    _share_within_terms(analysis, axes, [content.column for content in contents])
    names = [f"{axis.dim} {name}" for name in axis.labels]
    if analysis.regions and axis.dim == "channel":
        names = list(axis.labels)
    title = f"With {level_text(effects.attrs['alpha'])} {effects.attrs['band']} bands"
    title += band_text(analysis.question, effects.attrs["band"])
    options = {"loc": "outside lower center", "ncols": 3} if ax is None else {}
    legend(
        figure if ax is None else axes[0], lines, names, title=title, title_fontsize=8, **options
    )
    return figure


def _shade(ax: Axes, freq: Any, band: xr.Dataset, colour: str, alpha: float) -> Any:
    """Fill a band. Where it is too wide to draw, say so, lest it be taken for a narrow one."""
    lower, upper = band["lower"].to_numpy(), band["upper"].to_numpy()
    too_wide = np.maximum(np.abs(lower), np.abs(upper)) > WIDEST_BAND
    if too_wide.any() and TOO_WIDE not in [text.get_text() for text in ax.texts]:
        ax.text(0.98, 0.02, TOO_WIDE, transform=ax.transAxes, ha="right", fontsize=8, color=ACCENT)
    lower, upper = np.where(too_wide, np.nan, [lower, upper])
    return ax.fill_between(freq, lower, upper, color=colour, alpha=alpha, lw=0)


def _share_within_terms(analysis: Analysis, axes: list[Axes], columns: list[int]) -> None:
    """Give the panels of one term, such as the levels of a factor, the same limits."""
    terms = [analysis.question.unit_of(column) for column in columns]
    for term in set(terms):
        share_limits([panel for panel, own in zip(axes, terms, strict=True) if own == term])


def _finish(
    analysis: Analysis, basis: Basis, ax: Axes, effect: xr.Dataset, column: int, title: str
) -> None:
    """Add the line of no effect, the labels, and the reason for any lack of bands."""
    question = analysis.question
    shown = scale_of(question, basis, effect.attrs["scale"])
    if np.isnan(effect["lower"]).all():
        why = why_no_interval(analysis)
        ax.text(0.98, 0.02, why, transform=ax.transAxes, ha="right", fontsize=8, color=ACCENT)
    has_reference = question.kind != "means" or "relative" in effect.attrs
    is_level = question.is_level(column)
    if shown.exponential and is_level and "relative" not in effect.attrs:
        has_reference = False  # a power of 1 depends on the units, and means nothing
    if shown.exponential:
        _log_axis(ax, has_reference)
    if has_reference:
        ax.axhline(float(shown(np.zeros(()))), color="black", lw=0.7, ls="--")
    along(ax, basis.main)
    label(ax, basis.main.label, shown.level_label if is_level else str(shown.effect_label), title)


def _log_axis(ax: Axes, has_one: bool) -> None:
    """Use a logarithmic axis, with plain numbers where it spans up to two decades."""
    ax.set_yscale("log")
    low, high = ax.dataLim.intervaly
    if has_one:
        low, high = min(low, 1), max(high, 1)
    if 0 < high < 200 * low:
        # Even steps over a wider span would leave the lower end, and so 1, without a tick.
        is_wide = high > 4 * low
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if is_wide else MaxNLocator(6))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
