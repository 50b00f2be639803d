"""The plot of marginal means, overlaid."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._checks import check_flag
from ..analysis import Analysis
from ..tables import curves
from ..wording import level_text
from .canvas import (
    legend,
    legend_below,
    panels,
    part_names,
    share_limits,
    why_no_interval,
    wrapped,
)
from .effect_maps import MOST_PANELS, plot_maps, require_panels
from .spectra import MOST_NAMED_SPECTRA, OBSERVED_STYLE, finish, observed_means, plot_parts
from .units import with_units

# Once the colours are used up, they come again with the next of these.
LINE_STYLES = ("-", "--", "-.")
# In inches: what a row of the legend adds to the figure.
KEY_HEIGHT = 0.18


def plot_means(analysis: Analysis, alpha: float, scale: str, ax: Any, observed: bool) -> Figure:
    """Overlay the rows of the question with their pointwise bands, in a panel for each part.

    Means that change over time are maps, side by side. If the parts are too many for a panel
    each, each mean gets a panel with a curve for every part.
    """
    check_flag("observed", observed)
    basis, question = with_units(analysis), analysis.question
    names = list(question.columns)
    spectra = curves.predict(analysis, question.rows, analysis.columns, None, alpha, False, scale)
    if basis.part.others:
        return plot_maps(analysis, basis, spectra.rename(subject="term"), None, ax)
    seen = observed_means(analysis, question.rows) if observed else None
    if basis.parts > MOST_PANELS:
        require_panels(len(names), "means")
        return plot_parts(analysis, basis, spectra, names, seen, ax)
    if len(names) > (most := MOST_NAMED_SPECTRA * len(LINE_STYLES)):
        raise ValueError(
            f"At most {most} means can be told apart, and there are {len(names)}. Choose fewer "
            "levels with marginal_means(at=...)."
        )

    shown, freq = basis.quantity.scale(scale, effect=False), spectra[basis.main.dim].values
    estimate, lower, upper = (
        spectra[name].values.reshape(len(names), basis.parts, len(freq))
        for name in ("estimate", "lower", "upper")
    )
    figure, axes = panels(basis.parts, ax)
    keys: dict[str, Any] = {}
    for part, (panel, title) in enumerate(zip(axes, part_names(analysis), strict=True)):
        for i, name in enumerate(names):
            colour, style = f"C{i % MOST_NAMED_SPECTRA}", LINE_STYLES[i // MOST_NAMED_SPECTRA]
            key = wrapped(name, 44) + ("" if seen is None else f" (n = {seen.counts[i]})")
            (keys[key],) = panel.plot(freq, estimate[i, part], color=colour, ls=style, lw=1.6)
            panel.fill_between(freq, lower[i, part], upper[i, part], color=colour, alpha=0.2, lw=0)
            if seen is not None:
                panel.plot(seen.freq, shown(seen.means[i, part]), color=colour, **OBSERVED_STYLE)
        finish(panel, basis, scale, title)
    if basis.labelled and basis.labelled[-1].comparable:
        share_limits(axes)

    if seen is not None:
        keys[wrapped(seen.key, 36)] = Line2D([], [], color="black", **OBSERVED_STYLE)
    bands = f" with {level_text(alpha)} pointwise bands"
    if np.isnan(lower).all():
        bands = f"; {why_no_interval(analysis)}"
    heading = {"title": f"Marginal means{bands}", "title_fontsize": 8}
    if basis.parts == 1 and len(names) <= MOST_NAMED_SPECTRA // 2:
        legend(axes[0], list(keys.values()), list(keys), **heading)
        return figure
    columns = 2 if basis.parts == 1 else 3
    if ax is None:
        figure.set_figheight(figure.get_figheight() + KEY_HEIGHT * len(keys) / columns)
    legend_below(figure, axes, keys, own_figure=ax is None, ncols=columns, **heading)
    return figure
