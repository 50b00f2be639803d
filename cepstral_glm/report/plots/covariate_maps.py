"""The fitted spectrum over a covariate, as a map."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._checks import plain
from ..._typing import Array
from ...basis.axes import Labels
from ..analysis import Analysis
from ..tables import curves
from . import maps
from .canvas import label, panels, part_names, wrapped


def plot_over_covariate(
    analysis: Analysis,
    name: str,
    grid: Array,
    rows: Array,
    x: Array,
    is_factor: bool,
    note: str,
    ax: Any,
) -> Figure:
    """Draw the fit at design ``rows`` (V, Q), where a covariate has the values of ``grid`` (V,).

    ``x`` (N,) holds the recordings' values, or for a factor their places in the grid. Each part
    shows the change from the mean over the recordings, which a spectrum's slope would hide. A
    single part has the spectrum itself beside that, unless ``ax`` is one Axes.
    """
    basis = analysis.basis
    freq = basis.main.points()
    places = np.arange(len(grid)) if is_factor else grid.astype(float)
    mean_row = [np.interp(x, places, column).mean() for column in rows.T]
    at = basis.over({basis.main.dim: basis.main.values(freq)})  # and the mean over any time
    fitted = curves.intervals(analysis, at, 0.05, np.vstack([rows, mean_row]))[curves.ESTIMATE]
    fitted = fitted.reshape(len(rows) + 1, basis.parts, len(freq)).swapaxes(0, 1)
    levels, changes = fitted[:, :-1], fitted[:, :-1] - fitted[:, -1:]  # (parts, V, F)

    shown = basis.quantity.scale("log", effect=False)
    change = f"{shown.level_label},\nless the mean over recordings"
    colours = maps.colour_scale(changes, shown, True)
    contents = [
        (title or "Change from the mean", values, colours, change)
        for title, values in zip(part_names(analysis), changes, strict=True)
    ]
    if basis.parts == 1 and (ax is None or np.size(ax) > 1):
        own = maps.colour_scale(levels, shown, False)
        contents.insert(0, ("Fit", levels[0], own, shown.level_label))

    figure, axes = panels(len(contents), ax, size=(3.8, 2.9))
    for panel, (title, values, colours, quantity) in zip(axes, contents, strict=True):
        if is_factor:
            names = [wrapped(str(plain(level)), 14) for level in grid]
            both = Labels(name, tuple(names)), basis.main
            unmarked = np.zeros(values.shape, bool)
            image = maps.draw_map(panel, both, (np.array(names), freq), values, unmarked, colours)
            label(panel, basis.main.label, name, title)
        else:
            image = maps.draw_over_number(panel, basis.main, (places, freq), values, x, colours)
            label(panel, name, basis.main.label, title)
        maps.colour_bar(image, panel, quantity)
    if ax is None:
        figure.supxlabel(wrapped(note, 110), fontsize=8, parse_math=False, usetex=False)
    return figure
