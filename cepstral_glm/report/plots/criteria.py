"""The plot of the criteria behind each choice."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...summaries.choices import LRT_LEVEL
from ..analysis import Analysis
from ..tables import structure
from ..wording import RULES, SIZES
from .canvas import ACCENT, INK, label, panels


class SizeChoice(NamedTuple):
    """A size's ``name``, the ``rule`` that chose it, the criteria by candidate, and the winner."""

    name: str
    rule: Any
    table: Any
    chosen: float


def plot_selection(analysis: Analysis, ax: Any) -> Figure:
    """Draw a panel per choice."""
    fit, stage1 = analysis.fit, analysis.stage1
    choices: list[SizeChoice] = []
    k = stage1.basis.main.size
    if stage1.diagnostics.choice is not None:
        choices.append(SizeChoice("K", stage1.diagnostics.criterion, structure.k_table(stage1), k))
    for name, selection in fit.estimate.selections.items():
        table, chosen = structure.selection_table(fit, name), float(fit.estimate.sizes[name])
        choices.append(SizeChoice(SIZES[name], selection.criterion, table, chosen))
    figure, axes = panels(max(len(choices), 1), ax)
    if not choices:
        axes[0].text(0.5, 0.5, f"Nothing was chosen: K = {k} was given.", ha="center")
        axes[0].set_axis_off()
    for panel, (name, rule, table, chosen) in zip(axes, choices, strict=False):
        if rule == "lrt":
            scores, y_label = table["lrt_pvalue"], "p-value against the full model"
            panel.axhline(LRT_LEVEL, color="black", lw=0.7, ls="--")
        else:
            scores = table[rule] - table[rule].min()
            y_label = f"{'CV error' if rule == 'cv' else RULES[rule]} above its minimum"
            # Small sizes are so poor that a linear axis would hide the minimum.
            gaps = scores[scores > 1e-9 * scores.max()]
            linear_below = 10 ** np.ceil(np.log10(gaps.min())) if len(gaps) else 1
            panel.set_yscale("symlog", linthresh=linear_below)
        panel.plot(table.index, scores, "o-", color=INK, ms=3, lw=1)
        panel.axvline(chosen, color=ACCENT, lw=1)
        if name == "Penalty" and table.index.max() > 0:
            panel.set_xscale("log", nonpositive="mask")
            panel.xaxis.set_minor_formatter("")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        x_label = "Cepstral coefficients, K" if name == "K" else name
        label(panel, x_label, y_label, f"{name} = {chosen:.3g}, by {RULES[rule]}")
    return figure
