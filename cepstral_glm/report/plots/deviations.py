"""The plot of new people's spectra over the range that is usual."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...summaries.norms.deviations import Deviations
from ..analysis import Analysis
from ..wording import level_text
from .canvas import ACCENT, GREY, INK, legend_below, panels, part_names
from .spectra import finish
from .units import with_units

# More panels make a figure too tall for a page.
MOST_PEOPLE = 40


def plot_deviations(
    analysis: Analysis, found: Deviations, labels: pd.Index, alpha: float, scale: str, ax: Any
) -> Figure:
    """Draw a panel per recording; of several channels, the one with its largest z."""
    if len(labels) > MOST_PEOPLE:
        raise ValueError(
            f"{len(labels)} recordings are above the limit of {MOST_PEOPLE} panels. Use "
            "deviations() to pick those of interest, and plot these."
        )
    basis, names = with_units(analysis), part_names(analysis)
    shown, freq = basis.quantity.scale(scale, effect=False), analysis.stage1.basis.main.points()
    figure, axes = panels(len(labels), ax)
    keys: dict[str, Any] = {}
    for row, (panel, label) in enumerate(zip(axes, labels, strict=True)):
        part = np.nan_to_num(np.abs(found.z[row]), nan=-1).max(axis=(1, 2)).argmax()
        spectrum, expected, sd, z = (
            table[row, part, 0] for table in (found.spectrum, found.expected, found.sd, found.z)
        )
        for limit, opacity, key in (
            (found.simultaneous[row], 0.15, "of whole spectra"),
            (found.pointwise[row], 0.3, "at each frequency"),
        ):
            low, high = shown(expected - limit * sd), shown(expected + limit * sd)
            band = panel.fill_between(freq, low, high, color=GREY, alpha=opacity, lw=0)
            if not np.isnan(limit):
                keys[f"{level_text(alpha)} {key}"] = band
        (keys["Expected"],) = panel.plot(freq, shown(expected), color="dimgrey", lw=1, ls="--")
        (keys["This recording"],) = panel.plot(freq, shown(spectrum), color=INK, lw=1.4)
        if (is_outside := np.abs(z) > found.simultaneous[row]).any():
            outside = np.where(is_outside, shown(spectrum), np.nan)
            (keys["Unusual"],) = panel.plot(freq, outside, ".-", color=ACCENT, lw=2, ms=2)
        where = f", {names[part]}" if basis.labelled else ""
        pvalue = found.pvalue[row]
        result = "not compared" if np.isnan(pvalue) else f"p = {pvalue:.2g}"
        if pvalue * (found.people[row] + 1) < 1 + 1e-9:
            result += ", the least possible"
        finish(panel, basis, scale, f"{label}{where}: {result}")
    legend_below(figure, axes, keys, own_figure=ax is None)
    return figure
