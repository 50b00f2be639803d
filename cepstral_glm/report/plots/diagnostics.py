"""The figure that shows how well both stages fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._checks import plain
from ...basis.axes import Basis, Interval
from ...cepstra.misfit import CurveMisfit
from ...cepstra.value import Ratios
from ..analysis import Analysis
from ..tables.terms import influence
from .canvas import ACCENT, GREY, INK, along, label, legend, panels, thinned

NAMED_SUBJECTS = 3


def plot_diagnostics(analysis: Analysis, ax: Any) -> Figure:
    """Draw two panels on stage 1 and two on stage 2."""
    stage1 = analysis.stage1
    if stage1.regions is not None:  # stage 1 fitted the channels, whose misfits a contrast hides
        stage1 = stage1.regions.channels
    basis, ratios = stage1.basis, stage1.ratios
    observed = stage1.observed if basis.quantity.is_power else None
    figure, axes = panels(2 if ratios is None and observed is None else 4, ax)
    if observed is not None:
        misfit = CurveMisfit.of(observed, stage1.coefs, basis.main, stage1.bridges.bands)
        _mean_spectrum(misfit, basis, axes[0])
        _misfit(misfit, basis.main, axes[1])
    elif ratios is not None:
        _quantiles(ratios, axes[0])
        _ratios(ratios, basis.main, axes[1])
    _residuals(analysis, axes[-2])
    _influence(analysis, axes[-1])
    return figure


def _mean_spectrum(misfit: CurveMisfit, basis: Basis, ax: Axes) -> None:
    (observed,) = ax.plot(misfit.freq, misfit.observed, color=GREY, lw=2)
    (fitted,) = ax.plot(misfit.freq, misfit.fitted, color=INK, lw=1)
    along(ax, basis.main)
    legend(ax, [observed, fitted], ["Observed", "Fitted"])
    label(ax, basis.main.label, f"Mean {basis.quantity.name}", "Stage 1: the mean spectrum")


def _misfit(misfit: CurveMisfit, axis: Interval, ax: Axes) -> None:
    limits = np.exp([-misfit.tolerance(), misfit.tolerance()])
    band = ax.fill_between(misfit.freq, *limits, color=GREY, alpha=0.4, lw=0)
    ax.plot(misfit.freq, np.exp(misfit.mean), color=INK, lw=0.9)
    ax.axhline(1, color="black", lw=0.7, ls="--")
    ax.margins(y=0.25)
    along(ax, axis)
    legend(ax, [band], ["Too small to matter"], loc="upper right")
    label(ax, axis.label, "Observed / fitted power", "Stage 1: misfit by frequency")


def _quantiles(ratios: Ratios, ax: Axes) -> None:
    counts = ratios.counts
    share = np.cumsum(counts[::-1])[::-1] / counts.sum()
    seen = counts > 0
    ax.plot(-np.log(share[seen]), ratios.edges[seen], "o", color=INK, ms=2)
    ax.axline((0, 0), slope=1, color="black", lw=0.7, ls="--")
    label(ax, "Unit exponential quantile", "Periodogram / fit", "Stage 1: distribution of ratios")
    if counts[-1]:
        beyond = f"{counts[-1]} ratios above {ratios.edges[-1]:g}"
        ax.text(0.98, 0.03, beyond, transform=ax.transAxes, ha="right", fontsize=8, color=ACCENT)


def _ratios(ratios: Ratios, axis: Interval, ax: Axes) -> None:
    seen = ratios.sizes > 0
    freq, counts = ratios.freq[seen], ratios.sizes[seen]
    means = ratios.sums[seen] / counts
    ax.plot(freq, means, color=INK, lw=0.9)
    ax.axhline(1, color="black", lw=0.7, ls="--")
    ax.margins(x=0.02, y=0.2)  # a spike at the very edge must not hide behind the axis
    if axis.logarithmic:
        along(ax, axis)
    label(ax, axis.label, "Mean periodogram / fit", "Stage 1: ratios by frequency")


def _residuals(analysis: Analysis, ax: Axes) -> None:
    basis, resid = analysis.stage1.basis, analysis.fit.resid
    points = basis.points()
    freq, at = points[basis.main.dim], basis.part.at(points)
    by_part = resid.reshape(len(resid), basis.parts, -1)  # so that an absent part hides no other
    curves = at(by_part[thinned(len(resid))]).reshape(-1, len(freq))
    ax.plot(freq, curves[thinned(len(curves))].T, color=GREY, lw=0.5, alpha=0.6)
    worst = basis.rms(resid).argmax()
    line, *_ = ax.plot(freq, at(by_part[worst]).reshape(-1, len(freq)).T, color=ACCENT, lw=1.2)
    ax.axhline(0, color="black", lw=0.7, ls="--")
    along(ax, basis.main)
    ax.margins(y=0.2)
    legend(ax, [line], [f"Largest: {plain(analysis.study.labels[worst])}"], loc="upper right")
    label(ax, basis.main.label, f"Residual {basis.quantity.name}", "Stage 2: residual curves")


def _influence(analysis: Analysis, ax: Axes) -> None:
    table = influence(analysis)
    column, name = "cooks_distance", "Cook's distance"
    if not np.isfinite(table[column]).all():
        column, name = "resid_rms", "Residual (root mean square)"
    values = table[column].to_numpy()
    ax.vlines(np.arange(1, len(values) + 1), 0, values, color=INK, lw=1)
    top = np.argsort(-values)[:NAMED_SUBJECTS]
    marks = [
        ax.plot(row + 1, values[row], marker, color=ACCENT, ms=4)[0]
        for row, marker in zip(top, "os^", strict=False)
    ]
    ax.set_ylim(0, 1.5 * values.max() or 1)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend(
        ax,
        marks,
        [str(plain(table.index[row])) for row in top],
        loc="upper right",
        labelspacing=0.2,
    )
    label(ax, "Series, in order", name, "Stage 2: influence")
