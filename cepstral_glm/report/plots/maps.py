"""Effects as images: over channel or time and frequency, and between channels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from ..._typing import Array
from ...basis.axes import Axis, Interval, Labels
from ...basis.quantity import Scale
from .canvas import along, label, panels

COLOURS = "RdBu_r"
# As many names as fit down one panel of twice the usual height.
MOST_TICKS = 32
# A matrix of pairs is so many inches wide, and more if its names, of 5 points, need the room.
MATRIX_INCHES, INCHES_PER_NAME = 3.0, 0.085
# The width in points of the outline of marked cells. Among many names, a cell is too small for it.
OUTLINE, FINE_OUTLINE = 0.9, 0.4


def colour_scale(values: Array, shown: Scale, effect: bool) -> dict[str, Any]:
    """Centre an effect's colours on no effect."""
    if not effect:
        norm = (LogNorm if shown.exponential else Normalize)(np.nanmin(values), np.nanmax(values))
        return {"cmap": "viridis", "norm": norm}
    reach = float(np.nanmax(np.abs(np.log(values) if shown.exponential else values))) or 1.0
    if shown.exponential:
        return {"cmap": COLOURS, "norm": LogNorm(np.exp(-reach), np.exp(reach))}
    return {"cmap": COLOURS, "norm": CenteredNorm(0, reach)}


def colour_bar(image: Any, axes: Any, name: str) -> None:
    """Explain the colours beside some axes."""
    bar = np.ravel(axes)[0].figure.colorbar(image, ax=axes, shrink=0.9, aspect=25)
    bar.set_label(name, fontsize=9, parse_math=False, usetex=False)
    bar.ax.tick_params(labelsize=8, which="both")
    low, high = image.get_clim()
    if isinstance(image.norm, LogNorm) and high < 20 * low:
        ticks = np.geomspace(low, high, 7)[1:-1]
        bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
        bar.minorticks_off()


def draw_map(
    ax: Axes,
    axes: tuple[Axis, Interval],
    points: tuple[Array, Array],
    values: Array,
    marked: Array,
    colours: Mapping[str, Any],
) -> Any:
    """Draw values (other, main): labels run down the side, and time along the bottom."""
    other, main = axes
    if isinstance(other, Interval):
        x, y, values, marked = _edges(points[0]), _edges(points[1]), values.T, marked.T
        ax.set_xlim(other.limits)
        _upwards(ax, main)
        names = other.label, main.label
    else:
        x, y = _edges(points[1]), np.arange(other.size + 1) - 0.5
        along(ax, main)
        ax.set_ylim(other.size - 0.5, -0.5)
        _name_ticks(ax.yaxis, list(points[0]))
        names = main.label, other.dim.capitalize()
    image = ax.pcolormesh(x, y, np.ma.masked_invalid(values), rasterized=True, **colours)
    _outline(ax, x, y, marked)
    label(ax, *names)
    return image


def draw_over_number(
    ax: Axes,
    main: Interval,
    points: tuple[Array, Array],
    values: Array,
    observed: Array,
    colours: Mapping[str, Any],
) -> Any:
    """Draw values (covariate, main), with a tick at each ``observed`` value of the covariate."""
    x, y = map(_edges, points)
    _upwards(ax, main)
    image = ax.pcolormesh(x, y, np.ma.masked_invalid(values.T), rasterized=True, **colours)
    ticks = np.unique(observed)
    ax.vlines(ticks, 0, 0.025, "black", lw=0.5, transform=ax.get_xaxis_transform())
    ax.set_xlim(x[0], x[-1])
    return image


def _upwards(ax: Axes, main: Interval) -> None:
    """Span the vertical axis over the frequencies."""
    if main.logarithmic:
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(main.lowest if main.logarithmic else main.limits[0], main.limits[1])


def plot_matrices(
    axis: Labels,
    titles: Sequence[str],
    values: Array,
    marked: Array,
    shown: Scale,
    terms: Array,
    note: str,
    columns: int,
    ax: Any,
    is_effect: bool = True,
    further: Sequence[Callable[[Axes], None]] = (),
) -> Figure:
    """Draw values (panel, pair) as matrices, with a row of ``columns`` panels per design column.

    Panels of the same of the ``terms`` (panel,) share their colours.
    """
    assert axis.links is not None
    names = list(dict.fromkeys(name for link in axis.links for name in link))
    first, second = np.array([[names.index(name) for name in link] for link in axis.links]).T
    inches = max(MATRIX_INCHES, INCHES_PER_NAME * min(len(names), 2 * MOST_TICKS))
    figure, axes = panels(len(titles), ax, columns, (inches, inches), further)
    outline = OUTLINE if len(names) <= MOST_TICKS else FINE_OUTLINE
    edges = np.arange(len(names) + 1) - 0.5
    for start in range(0, len(titles), columns):
        row = slice(start, start + columns)
        colours = colour_scale(values[terms == terms[start]], shown, is_effect)
        for panel, title, panel_values, marks in zip(
            axes[row], titles[row], values[row], marked[row], strict=True
        ):
            matrix, flags = np.full((2, len(names), len(names)), np.nan)
            matrix[first, second], flags[first, second] = panel_values, marks
            image = panel.pcolormesh(
                edges, edges, np.ma.masked_invalid(matrix), rasterized=True, **colours
            )
            _outline(panel, edges, edges, flags == 1, outline)
            panel.set(ylim=edges[[-1, 0]], aspect="equal")
            _name_ticks(panel.yaxis, names, size=6)
            _name_ticks(panel.xaxis, names, size=6, rotation=90)
            label(panel, "", "", title)
        colour_bar(image, axes[row], str(shown.effect_label if is_effect else shown.level_label))
    if ax is None:
        figure.supxlabel(note, fontsize=8)
    return figure


def _name_ticks(side: Any, names: list[Any], size: int = 7, rotation: int = 0) -> None:
    step = 1 + (len(names) - 1) // (2 * MOST_TICKS)
    size = size if len(names) <= MOST_TICKS else 5
    style = {"fontsize": size, "rotation": rotation, "parse_math": False, "usetex": False}
    side.set_ticks(range(0, len(names), step), [str(name) for name in names[::step]], **style)
    side.set_tick_params(length=2)


def _edges(points: Array) -> Array:
    return np.r_[points[0], (points[1:] + points[:-1]) / 2, points[-1]]


def _outline(ax: Axes, x: Array, y: Array, marked: Array, width: float = OUTLINE) -> None:
    """Trace the borders of the marked cells (rows, columns), whose edges are x and y."""
    padded = np.pad(marked, 1)
    vertical = [
        [(x[j], y[i]), (x[j], y[i + 1])] for i, j in np.argwhere(np.diff(padded[1:-1], axis=1))
    ]
    horizontal = [
        [(x[j], y[i]), (x[j + 1], y[i])] for i, j in np.argwhere(np.diff(padded[:, 1:-1], axis=0))
    ]
    lines = LineCollection(
        vertical + horizontal, colors="black", linewidths=width, capstyle="projecting"
    )
    ax.add_collection(lines, autolim=False)
