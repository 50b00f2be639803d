"""The plot of each recording's band power against a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._checks import check_between, listing, plain, suggest, warn
from ..._typing import Array
from ...basis.axes import Span
from ...exceptions import SelectionWarning
from ...inputs.design.covariates import Column
from ...inputs.design.matrix import Design
from ...summaries import adjusted, band_means
from ..analysis import Analysis
from ..requests import checked_span
from ..tables.recording_effects import BAND_EXTRAPOLATED
from ..wording import level_text
from .canvas import (
    ACCENT,
    GREY,
    INK,
    MOST_CURVES,
    label,
    legend_below,
    panels,
    part_names,
    share_limits,
    why_no_interval,
    wrapped,
)
from .covariate_maps import plot_over_covariate
from .effect_maps import require_panels

# More names than this do not fit beside an axis, so they are counted.
MOST_NAMED_COVARIATES = 3
# More levels than this overlap if they are written across.
MOST_LEVELS_ACROSS = 4
# Steps of the golden ratio spread points evenly, without random numbers.
GOLDEN_STEP = (5**0.5 - 1) / 2
BAND_SMOOTHED = (
    "The band {} is narrower than the {:.3g} {} that these curves resolve, so the points and the "
    "fit also reflect neighbouring frequencies. features() gives the observed power in the band."
)


def plot_covariate(
    analysis: Analysis, name: str, band: Any, alpha: float, ax: Any, caller: Mapping[str, Any]
) -> Figure:
    """Draw a panel per part: the fit along a covariate, and about it each recording's residual.

    Without a ``band``, the fit at all frequencies is drawn as a map.
    """
    design, basis = analysis.study.design, analysis.stage1.basis
    check_between("alpha", alpha, 0, 1)
    values = _covariate(design, name)
    span = None if band is None else checked_span("band", band, basis.main)
    require_panels(basis.parts, "channels, pairs or levels with sel() or regions()")

    is_factor = adjusted.is_factor(design, name, values)
    if is_factor:
        levels = pd.Categorical(values).remove_unused_categories()
        grid, x = np.asarray(levels.categories), np.asarray(levels.codes, float)
        places = np.arange(len(grid), dtype=float)
    else:
        grid, x = adjusted.value_grid(np.asarray(values)), np.asarray(values, float)
        places = grid.astype(float)
    rows = adjusted.average_rows(design, name, grid, caller)
    if span is None:
        note = _map_note(analysis, name, is_factor)
        return plot_over_covariate(analysis, name, grid, rows, x, is_factor, note, ax)
    residuals, (fits, _, lowers, uppers) = _in_band(analysis, span, rows, alpha)

    figure, axes = panels(basis.parts, ax)
    keys: dict[str, Any] = {}
    for part, (panel, title) in enumerate(zip(axes, part_names(analysis), strict=True)):
        present = ~np.isnan(residuals[:, part])
        draw = _draw_levels if is_factor else _draw_curve
        fit = np.array([fits[:, part], lowers[:, part], uppers[:, part]])
        handles = draw(panel, x[present], residuals[present, part], places, fit)
        fit_key = f"Fit, {level_text(alpha)} interval"
        if np.isnan(fit[1]).all():
            fit_key = f"Fit;\n{why_no_interval(analysis)}"
        names = "Recordings", "Their mean" if is_factor else "Their smoother", fit_key
        keys |= zip(names, handles, strict=True)
        if is_factor:
            _name_levels(panel, grid)
        label(panel, name, _quantity_label(analysis, name, span), title)
    if basis.labelled and basis.labelled[-1].comparable:
        share_limits(axes)
    legend_below(figure, axes, keys, own_figure=ax is None)
    return figure


def _covariate(design: Design, name: str) -> Column:
    """Return the values (N,) of a covariate, or say why it cannot be drawn."""
    known = adjusted.all_covariates(design)
    if not isinstance(name, str) or name not in known:
        advice = suggest(name, list(known)) if known else "The model has none."
        raise ValueError(f"{name!r} is not a column of the data that the model uses. {advice}")
    if known[name].ndim > 1:
        raise ValueError(f"{name!r} holds several numbers per recording, so it has no one axis.")
    return adjusted.covariate_values(design, name)


def _in_band(analysis: Analysis, span: Span, rows: Array, alpha: float) -> tuple[Array, Array]:
    """Return the residuals and intervals of ``fit_in_band``, and warn if the band is doubtful."""
    axis, bands = analysis.stage1.basis.main, {f"{span[0]:g} to {span[1]:g}": span}
    if extrapolated := band_means.extrapolated_bands(axis, bands):
        warn(
            BAND_EXTRAPOLATED.format(listing(extrapolated), axis.lowest, axis.unit),
            SelectionWarning,
        )
    residuals, intervals, is_blurred = band_means.fit_in_band(analysis.inference, span, rows, alpha)
    if is_blurred:
        warn(BAND_SMOOTHED.format(listing(bands), axis.resolution, axis.unit), SelectionWarning)
    return residuals, intervals


def _draw_curve(ax: Axes, x: Array, residuals: Array, grid: Array, fit: Array) -> list[Any]:
    """Draw the ``fit`` (3, V) with its limits over a ``grid`` (V,), the points, and a smoother."""
    (line,) = ax.plot(grid, fit[0], color=INK, lw=1.6, zorder=3)
    band = ax.fill_between(grid, fit[1], fit[2], color=INK, alpha=0.2, lw=0, zorder=2)
    points = _scatter(ax, x, np.interp(x, grid, fit[0]) + residuals)
    # Smoothing only the residuals cannot flatten a bend that the fit has right.
    at = adjusted.value_grid(x)
    smooth = np.interp(at, grid, fit[0]) + adjusted.local_quadratic(x, residuals, at)
    (smoother,) = ax.plot(at, smooth, color=ACCENT, lw=1.4, ls="--", zorder=4)
    return [points, smoother, (band, line)]


def _draw_levels(ax: Axes, x: Array, residuals: Array, grid: Array, fit: Array) -> list[Any]:
    """Draw each level's points, and beside them the ``fit`` (3, V) with its limits."""
    codes = x.astype(int)
    y = fit[0][codes] + residuals
    (estimates,) = ax.plot(grid + 0.25, fit[0], "o", color=INK, ms=5, zorder=3)
    ax.vlines(grid + 0.25, fit[1], fit[2], color=INK, lw=1.6)
    points = _scatter(ax, x + 0.3 * (np.arange(len(x)) * GOLDEN_STEP % 1 - 0.5), y)
    means = pd.Series(y).groupby(codes).mean()
    bars = ax.hlines(means, means.index - 0.17, means.index + 0.17, ACCENT, lw=1.4, zorder=4)
    ax.set_xlim(-0.5, len(grid) - 0.4)
    return [points, bars, estimates]


def _scatter(ax: Axes, x: Array, y: Array) -> Any:
    """Draw every point; many of them small, faint, and as an image in a vector file."""
    many = len(x) > MOST_CURVES
    size, opacity = (5, 0.4) if many else (14, 0.8)
    return ax.scatter(x, y, size, GREY, alpha=opacity, lw=0, rasterized=many)


def _name_levels(ax: Axes, levels: Array) -> None:
    names = [wrapped(str(plain(level)), 14) for level in levels]
    rotation = 90 if len(names) > MOST_LEVELS_ACROSS else 0
    ax.set_xticks(range(len(names)), names, rotation=rotation, parse_math=False, usetex=False)


def _adjustment(analysis: Analysis, name: str) -> list[str]:
    """Return a phrase on the other covariates, if there are any."""
    others = [other for other in adjusted.all_covariates(analysis.study.design) if other != name]
    if len(others) > MOST_NAMED_COVARIATES:
        return [f"adjusted for {len(others)} covariates"]
    return [f"adjusted for {', '.join(others)}"] if others else []


def _map_note(analysis: Analysis, name: str, is_factor: bool) -> str:
    phrases = ["Fitted values without intervals", *_adjustment(analysis, name)]
    if analysis.basis.part.others:
        phrases.append("averaged over time")
    return f"{', '.join(phrases)}." + ("" if is_factor else " Ticks mark the recordings.")


def _quantity_label(analysis: Analysis, name: str, span: Span) -> str:
    basis = analysis.basis
    quantity = basis.quantity.scale("log", effect=False).level_label
    where = f"mean over {span[0]:.3g} to {span[1]:.3g} {basis.main.unit}"
    if basis.part.others:
        where += " and all time"
    lines = [quantity, where, *_adjustment(analysis, name)]
    width = 50 if basis.parts == 1 else 34  # a single panel is larger
    return ",\n".join([lines[0], *(wrapped(line, width) for line in lines[1:])])
