"""The figure that shows how well both stages fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import gammaincinv

from .._checks import plain
from ..spectral.ratios import RATIO_EDGES
from .canvas import ACCENT, GREY, INK, label, legend, panels, thinned
from .plots import frequency_label

if TYPE_CHECKING:
    from ..results import CepstralResults

NAMED_SUBJECTS = 3


def plot_diagnostics(res: CepstralResults, ax: Any) -> Figure:
    """Draw two panels on stage 1 and two on stage 2."""
    figure, axes = panels(4, ax)
    for draw, panel in zip((_quantiles, _ratios, _residuals, _influence), axes, strict=True):
        draw(res, panel)
    return figure


def _quantiles(res: CepstralResults, ax: Axes) -> None:
    counts = res._stage1.ratio_counts
    share = np.cumsum(counts[::-1])[::-1] / counts.sum()
    seen = counts > 0
    ax.plot(-np.log(share[seen]), RATIO_EDGES[seen], "o", color=INK, ms=2)
    ax.axline((0, 0), slope=1, color="black", lw=0.7, ls="--")
    label(ax, "Unit exponential quantile", "Periodogram / fit", "Stage 1: distribution of ratios")
    if counts[-1]:
        beyond = f"{counts[-1]} ratios above {RATIO_EDGES[-1]:g}"
        ax.text(0.98, 0.03, beyond, transform=ax.transAxes, ha="right", fontsize=8, color=ACCENT)


def _ratios(res: CepstralResults, ax: Axes) -> None:
    sums, counts = res._stage1.ratios_by_freq
    edges = np.linspace(*res._study.freq_range, len(counts) + 1)
    seen = counts > 0
    freq, means, counts = (
        (edges[1:] + edges[:-1])[seen] / 2,
        sums[seen] / counts[seen],
        counts[seen],
    )
    limits = (gammaincinv(counts, p) / counts for p in (0.005, 0.995))
    band = ax.fill_between(freq, *limits, color=GREY, alpha=0.4, lw=0)
    ax.plot(freq, means, color=INK, lw=0.9)
    ax.axhline(1, color="black", lw=0.7, ls="--")
    ax.margins(x=0.02, y=0.2)  # a spike at the very edge must not hide behind the axis
    legend(ax, [band], ["99% range of a good fit"], loc="upper right")
    label(ax, frequency_label(res), "Mean periodogram / fit", "Stage 1: ratios by frequency")


def _residuals(res: CepstralResults, ax: Axes) -> None:
    freq, resid = res._curves.frequencies(None), res._fit.resid
    basis = res._curves.basis(freq, res.k)
    ax.plot(freq, basis @ resid[thinned(len(resid))].T, color=GREY, lw=0.5, alpha=0.6)
    worst = (resid**2).sum(axis=1).argmax()
    (line,) = ax.plot(freq, basis @ resid[worst], color=ACCENT, lw=1.2)
    ax.axhline(0, color="black", lw=0.7, ls="--")
    ax.set_xlim(freq[0], freq[-1])
    ax.margins(y=0.2)
    legend(ax, [line], [f"Largest: {plain(res._study.labels[worst])}"], loc="upper right")
    label(ax, frequency_label(res), "Residual log power", "Stage 2: residual curves")


def _influence(res: CepstralResults, ax: Axes) -> None:
    table = res.influence()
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
