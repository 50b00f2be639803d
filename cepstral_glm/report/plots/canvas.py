"""The figure, the axes and the look that all plots share."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ...basis.axes import Interval
from ..analysis import Analysis

INK, ACCENT, GREY = "#1f4e79", "#c1440e", "#9a9a9a"
# In inches: a panel's width and height, and what a figure adds for a colour bar and for a footer.
PANEL_SIZE = (3.3, 2.5)
COLOUR_BAR_WIDTH = 0.8
FOOTER_HEIGHT = 0.3
# A figure's only panel is enlarged by this factor.
SINGLE_PANEL_ZOOM = 1.5
# More curves in a panel would slow its drawing, and show no more.
MOST_CURVES = 300
NO_BANDS = "no intervals until bootstrap()"

_is_for_user: ContextVar[bool] = ContextVar("is_for_user", default=True)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Keep the figures that this thread makes from pyplot, so that nothing shows or holds them."""
    token = _is_for_user.set(False)
    try:
        yield
    finally:
        _is_for_user.reset(token)


def _new_figure(size: tuple[float, float]) -> Figure:
    if not _is_for_user.get():
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot  # only its figures appear in notebooks and with show()

    return pyplot.figure(figsize=size, layout="constrained")


def panels(
    count: int,
    ax: Any,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
    further: Sequence[Callable[[Axes], None]] = (),
) -> tuple[Figure, list[Axes]]:
    """Return ``count`` axes: the user's, or those of a new figure.

    Images give the ``size`` of a panel, and get room for a colour bar. Each of ``further``
    draws one more panel, after those that are returned.
    """
    figure, axes = _blank_panels(count + len(further), ax, columns, size)
    for draw, panel in zip(further, axes[count:], strict=True):
        draw(panel)
    return figure, axes[:count]


def _blank_panels(
    count: int, ax: Any, columns: int | None, size: tuple[float, float] | None
) -> tuple[Figure, list[Axes]]:
    if ax is not None:
        axes = list(np.ravel(ax))
        if strangers := [each for each in axes[:count] if not isinstance(each, Axes)]:
            raise TypeError(
                f"ax must hold Matplotlib axes; got {type(strangers[0]).__name__}. To draw in a "
                f"figure of your own, pass ax=figure.subplots({count})."
            )
        if len(axes) < count:
            raise ValueError(f"This plot has {count} panels, but ax holds {len(axes)} axes.")
        figure = axes[0].figure
        return figure.figure, axes[:count]  # the second step leaves any subfigure
    columns = columns or _default_columns(count)
    rows = math.ceil(count / columns)
    if size is None:
        zoom = SINGLE_PANEL_ZOOM if count == 1 else 1
        width, height = zoom * PANEL_SIZE[0], zoom * PANEL_SIZE[1]
        margin = 0.0
    else:
        width, height = size
        margin = COLOUR_BAR_WIDTH
    figure_size = (width * columns + margin, height * rows + FOOTER_HEIGHT)
    figure = _new_figure(figure_size)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, axes


def _default_columns(count: int) -> int:
    if count == 4:
        return 2
    return min(count, 3) if count <= 9 else 4


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Label axes with text that is never read as mathematics or TeX."""
    literal: dict[str, Any] = {"parse_math": False, "usetex": False}
    ax.set_xlabel(x, fontsize=9, **literal)
    ax.set_ylabel(y, fontsize=9, **literal)
    ax.set_title(wrapped(title), fontsize=10, **literal)


def along(ax: Axes, axis: Interval) -> None:
    """Span the horizontal axis over a basis' axis, and mark the lines that its curves bridge."""
    if axis.logarithmic:
        ax.set_xscale("log", nonpositive="mask")
        steps = (1.0,) if axis.limits[1] > 100 * axis.lowest else (1.0, 2.0, 5.0)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.set_xlim(axis.lowest if axis.logarithmic else axis.limits[0], axis.limits[1])
    for freq in axis.lines:
        ax.axvline(freq, color=ACCENT, lw=0.8, ls=":", gid="narrow line")
    if axis.lines:
        name = "narrow line" if len(axis.lines) == 1 else "narrow lines"
        style: dict[str, Any] = {"color": ACCENT, "fontsize": 7, "rotation": 90, "va": "top"}
        place = (axis.lines[0], 0.98), (2, 0)
        ax.annotate(name, *place, ax.get_xaxis_transform(), "offset points", **style)


def wrapped(text: str, width: int = 34) -> str:
    """Break a long name into lines."""
    return textwrap.fill(text, width, break_on_hyphens=False) if len(text) > width else text


def legend(target: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """Add a legend whose names stay text, even those that start with an underscore."""
    box = target.legend(handles, ["x"] * len(names), edgecolor="none", fontsize=8, **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, usetex=False)


def legend_below(
    figure: Figure, axes: list[Axes], keys: dict[str, Any], own_figure: bool, **options: Any
) -> None:
    """Put a legend under a figure of ours, where it hides nothing; else in the first panel."""
    handles, names = list(keys.values()), list(keys)
    if own_figure:
        below = {"loc": "outside lower center", "ncols": 3, "columnspacing": 1.2}
        legend(figure, handles, names, **(below | options))
    else:
        legend(axes[0], handles, names, **options)


def share_limits(axes: list[Axes]) -> None:
    """Give panels that are to be compared the same vertical limits."""
    if len(axes) > 1:
        limits = np.array([panel.get_ylim() for panel in axes])
        for panel in axes:
            panel.set_ylim(limits.min(), limits.max())


def why_no_interval(analysis: Analysis) -> str:
    """Say why a fit is drawn without an interval."""
    has_errors = analysis.fit.unbiased or analysis.inference.draws
    return "no interval: too few people" if has_errors else NO_BANDS


def part_names(analysis: Analysis) -> list[str]:
    """Name each part on show, such as a channel; a fit without any has one, without a name."""
    labels = [
        [f"level {name}" if axis.dim == "level" else name for name in axis.labels]
        for axis in analysis.basis.labelled
    ]
    return [", ".join(map(str, combination)) for combination in itertools.product(*labels)]


def thinned(count: int) -> Any:
    """Pick evenly from more curves than a plot can show."""
    return np.unique(np.linspace(0, count - 1, min(count, MOST_CURVES)).astype(int))
