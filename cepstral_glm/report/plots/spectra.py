"""The plot of spectra."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._checks import check_flag
from ..._typing import Array
from ...basis.axes import Basis
from ...inputs.design.newdata import new_rows
from ...inputs.design.scope import caller_names
from ...summaries.adjusted import mean_of_present, nearest_recordings
from ..analysis import Analysis
from ..tables import curves, features
from ..wording import level_text
from .canvas import (
    GREY,
    INK,
    NO_BANDS,
    along,
    label,
    legend,
    legend_below,
    panels,
    part_names,
    share_limits,
    thinned,
    wrapped,
)
from .effect_maps import plot_maps, require_panels
from .units import with_units

# As many as matplotlib's default cycle has colours.
MOST_NAMED_SPECTRA = 10
# A longer list of covariates is no use as a name in a legend.
MOST_NAMING_COVARIATES = 3
OBSERVED_STYLE: dict[str, Any] = {"marker": ".", "ms": 2.5, "mew": 0, "lw": 0.4, "zorder": 1.9}


class ObservedMeans(NamedTuple):
    """Observed spectra at ``freq`` (F,), as they are modelled, and the ``key`` to their means.

    ``each`` is (N, parts, F). The ``means`` (rows, parts, F) are of ``counts`` (rows,) recordings.
    """

    freq: Array
    each: Array
    means: Array
    counts: Array
    key: str


def plot_spectra(
    analysis: Analysis,
    spectra: xr.Dataset | None,
    new: Any,
    alpha: float,
    scale: str,
    ax: Any,
    observed: bool,
) -> Figure:
    """Draw the ``spectra`` predicted for ``new``; without them, the typical one among all."""
    check_flag("observed", observed)
    basis = with_units(analysis)
    if spectra is None:
        mean = analysis.fit.data.x.mean(axis=0, keepdims=True)
        typical = pd.Index(["At the mean covariates"])
        spectra = curves.predict(analysis, mean, typical, None, alpha, False, scale)
    names = _row_names(new, spectra.indexes["subject"])
    if basis.part.others:
        spectra = spectra.rename(subject="term").assign_coords(term=names)
        return plot_maps(analysis, basis, spectra, None, ax)
    # Too many rows are drawn as one cloud, in which nobody could pair a mean with its curve.
    is_cloud = not basis.others and len(names) > MOST_NAMED_SPECTRA
    if basis.others:
        require_panels(len(names), "rows of new")
    rows = None
    if observed and new is not None and not is_cloud:
        rows, _ = new_rows(analysis.study.design, new, caller_names())
    seen = observed_means(analysis, rows) if observed else None
    if basis.others:
        return plot_parts(analysis, basis, spectra, names, seen, ax)

    shown = basis.quantity.scale(scale, effect=False)
    figure, (panel,) = panels(1, ax)
    entries = [] if new is not None else [_draw_recordings(analysis, panel, seen, scale)]
    freq = spectra[basis.main.dim].values
    colours = [f"C{i}" if len(names) > 1 and not is_cloud else INK for i in range(len(names))]
    for i in thinned(len(names)):
        width = 0.5 if is_cloud else 1.6
        (line,) = panel.plot(freq, spectra["estimate"][i], color=colours[i], lw=width)
        if not is_cloud:
            limits = spectra["lower"][i], spectra["upper"][i]
            panel.fill_between(freq, *limits, color=colours[i], alpha=0.25, lw=0, zorder=2)
            count = "" if seen is None or new is None else f" (n = {seen.counts[i]})"
            entries.append((line, wrapped(names[i], 44) + count))
    if seen is not None:
        is_overall = new is None or is_cloud
        for means, colour in zip(seen.means, ["black"] if is_overall else colours, strict=True):
            style: dict[str, Any] = OBSERVED_STYLE | ({"zorder": 3} if is_overall else {})
            panel.plot(seen.freq, shown(means[0]), color=colour, **style)
        if is_cloud:
            entries.append((line, "Fit at each row"))
        entries.append((Line2D([], [], color="black", **OBSERVED_STYLE), wrapped(seen.key, 36)))
    title = NO_BANDS if np.isnan(spectra["lower"]).all() else f"{level_text(alpha)} pointwise bands"
    if entries:
        handles, keys = map(list, zip(*entries, strict=True))
        legend(panel, handles, keys, title=None if is_cloud else title, title_fontsize=8)
    finish(panel, basis, scale)
    return figure


def observed_means(analysis: Analysis, rows: Array | None) -> ObservedMeans | None:
    """Average the recordings that belong to design ``rows`` (m, Q), or all; None without spectra.

    Each is first moved to the row's covariates, by the fitted effect of any difference.
    """
    stage1, x = analysis.stage1, analysis.fit.data.x
    if stage1.observed is None and stage1.pieces is None:
        return None
    spectra = features.spectra(analysis)
    freq = spectra[stage1.basis.main.dim].values
    each = spectra.values.reshape(len(x), stage1.basis.parts, len(freq))
    is_overall = rows is None
    if rows is None:
        rows, members = x.mean(axis=0, keepdims=True), np.ones((1, len(x)), bool)
        is_adjusted = not analysis.fit.data.present.all()
    else:
        members = nearest_recordings(analysis.study.design, rows)
        is_adjusted = not all(
            np.allclose(x[own], row, rtol=1e-9, atol=0)
            for row, own in zip(rows, members, strict=True)
        )
    coefs = analysis.fit.coefs.reshape(x.shape[1], stage1.basis.parts, -1)
    effects = coefs @ stage1.basis.main.values(freq).T  # (Q, parts, F)
    means = [
        mean_of_present(each[own] + np.tensordot(row - x[own], effects, 1))
        for row, own in zip(rows, members, strict=True)
    ]
    key = f"Observed: {'geometric mean' if stage1.basis.quantity.is_power else 'mean'}"
    if is_overall:
        key += ", adjusted to the mean covariates" if is_adjusted else " of all recordings"
    elif is_adjusted:
        key += " of the n nearest recordings, adjusted to these covariates"
    else:
        key += " of the n recordings with these covariates"
    return ObservedMeans(freq, each, np.array(means), members.sum(axis=1), key)


def _draw_recordings(
    analysis: Analysis, ax: Axes, seen: ObservedMeans | None, scale: str
) -> tuple[Line2D, str]:
    """Draw the recordings' observed spectra, or else their curves; return the legend's entry."""
    basis, cepstra = analysis.stage1.basis, analysis.stage1.values
    picked = thinned(len(cepstra))
    is_all = len(picked) == len(cepstra)
    if seen is None:
        freq = analysis.basis.main.points()
        values = basis.at({basis.main.dim: freq})(cepstra[picked])
        key = "Each series" if is_all else f"{len(picked)} of the series"
        style: dict[str, Any] = {"lw": 0.5, "alpha": 0.5}
    else:
        freq, values = seen.freq, seen.each[picked, 0]
        key = "Observed: each recording" if is_all else f"Observed: {len(picked)} of the recordings"
        style = {"lw": 0.4, "alpha": 0.3, "zorder": 1}
    shown = basis.quantity.scale(scale, effect=False)
    ax.plot(freq, shown(values).T, color=GREY, **style)
    return Line2D([], [], color=GREY, lw=0.5), key


def plot_parts(
    analysis: Analysis,
    basis: Basis,
    spectra: xr.Dataset,
    names: list[str],
    seen: ObservedMeans | None,
    ax: Any,
) -> Figure:
    """Draw a panel per row, with a curve for each labelled part."""
    scale = spectra.attrs["scale"]
    shown = basis.quantity.scale(scale, effect=False)
    figure, axes = panels(len(names), ax)
    labels = part_names(analysis)
    named = len(labels) <= MOST_NAMED_SPECTRA
    for row, (panel, name) in enumerate(zip(axes, names, strict=True)):
        style: dict[str, Any] = {"lw": 1.3} if named else {"lw": 0.5, "color": INK, "alpha": 0.6}
        values = spectra["estimate"].values[row].reshape(len(labels), -1)
        lines = panel.plot(spectra[basis.main.dim], values.T, **style)
        if seen is not None:
            for line, means in zip(lines, seen.means[row], strict=True):
                colour = line.get_color() if named else GREY
                panel.plot(seen.freq, shown(means), color=colour, **OBSERVED_STYLE)
            name = f"{name} (n = {seen.counts[row]})"
        finish(panel, basis, scale, name)
    share_limits(axes)
    dims = " and ".join(axis.dim for axis in basis.labelled)
    handles, keys = (lines, labels) if named else (lines[:1], [f"Each {dims}"])
    if seen is None:
        legend(axes[0], handles, keys)
        return figure
    observed = Line2D([], [], color="black" if named else GREY, **OBSERVED_STYLE)
    entries = dict(zip(keys, handles, strict=True)) | {wrapped(seen.key, 36): observed}
    legend_below(figure, axes, entries, own_figure=ax is None)
    return figure


def finish(ax: Axes, basis: Basis, scale: str, title: str = "") -> None:
    """Scale and label the axes of spectra."""
    shown = basis.quantity.scale(scale, effect=False)
    if shown.exponential:
        ax.set_yscale("log")
    along(ax, basis.main)
    label(ax, basis.main.label, shown.level_label, title)


def _row_names(new: Any, labels: pd.Index) -> list[str]:
    """Name rows by their labels, or if those are mere numbers, by the covariates that differ."""
    if isinstance(new, pd.DataFrame | dict) and labels.equals(pd.RangeIndex(len(labels))):
        varying = {
            name: list(values)
            for name, values in new.items()
            if np.ndim(values) == 1
            and all(map(pd.api.types.is_scalar, values))
            and len(set(values)) > 1
        }
        if len(labels) == 1:  # nothing differs, so all its covariates name the row
            varying = {
                name: list(np.ravel(values)) for name, values in new.items() if np.size(values) == 1
            }
        if 0 < len(varying) <= MOST_NAMING_COVARIATES:
            return [
                ", ".join(_setting(name, values[i]) for name, values in varying.items())
                for i in range(len(labels))
            ]
    return [str(name) for name in labels]


def _setting(name: Any, value: Any) -> str:
    return f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
