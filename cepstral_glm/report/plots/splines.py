"""The panels that show a spline as one thing.

They are made of the design matrix and the stored covariates, so no formula is evaluated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ..._checks import plain
from ..._typing import Array
from ...basis.axes import Basis
from ...inputs.design.matrix import Design
from ...inputs.design.splines import spline_terms
from ...summaries import adjusted
from ..analysis import Analysis
from ..question import Question
from ..slices import Slice
from ..tables import curves
from . import maps
from .canvas import INK, along, label
from .effect_maps import panel_data
from .names import covariates_in, is_within, term_title

Panel = Callable[[Axes], None]


def shown_splines(analysis: Analysis) -> dict[str, Array]:
    """Return the columns of each spline. Means and comparisons have none among their rows."""
    design = analysis.study.design
    terms = [] if analysis.asked else spline_terms(design)
    return {term: design.term_columns[term] for term in terms}


def spline_panels(analysis: Analysis, term: str, scale: str, view: Slice) -> list[Panel]:
    """Return what draws a term: its shape over its covariate, or where that has no room, its size.

    A spline that is crossed with factors has a shape at each of their levels.
    """
    design, basis = analysis.study.design, view(analysis.basis)
    columns = design.term_columns[term]
    own = np.zeros_like(design.matrix)  # the term's part of each design row
    own[:, columns] = design.matrix[:, columns]
    layout = None if basis.others else _layout(design, term)
    if layout is None:
        return _size_panels(analysis, term, own, scale, view)

    name, x, members = layout
    # The shape at a level is the sum of the main effect and the interaction.
    summed = np.zeros_like(own)
    for other, its_columns in shown_splines(analysis).items():
        if is_within(other, term):
            summed[:, its_columns] = design.matrix[:, its_columns]
    at_reference, shapes = _at_reference(design, term), []
    for levels, in_cell in members.items():
        inside = in_cell & at_reference
        if len(np.unique(x[inside])) < 3:  # there is no reference level, as with sum coding
            inside = in_cell
        if not own[inside].any():  # the main effect has drawn this level
            continue
        grid = adjusted.value_grid(x[inside])
        if len(grid) < 2:
            return _size_panels(analysis, term, own, scale, view)
        first = (x[inside] == grid[:, None]).argmax(axis=1)
        rows = summed[inside][first] - summed[inside].mean(axis=0)
        values = _estimates(analysis, rows, scale, view).values
        shapes.append((term_title(design, term, levels), grid, values, x[inside]))
    shown = basis.quantity.scale(scale, effect=True)
    colours = maps.colour_scale(np.vstack([shape[2] for shape in shapes]), shown, True)

    def draw(title: str, grid: Array, values: Array, observed: Array, ax: Axes) -> None:
        points = grid, basis.main.points()
        image = maps.draw_over_number(ax, basis.main, points, values, observed, colours)
        label(ax, name, basis.main.label, title)
        maps.colour_bar(image, ax, f"{shown.effect_label},\nless the mean over recordings")

    return [partial(draw, *shape) for shape in shapes]


def _at_reference(design: Design, term: str) -> Array:
    """Mark (N,) the recordings to which no interaction of a term adds. Only they inform it."""
    higher = [i for i, other in enumerate(design.terms) if other != term and is_within(term, other)]
    # A spline may itself be zero at its lowest value, at any level.
    is_zero = ~design.matrix[:, design.term_columns[term]].any(axis=1)
    marked = ~design.matrix[:, higher].any(axis=1)
    return np.asarray(marked & ~is_zero if higher else marked)


def _layout(design: Design, term: str) -> tuple[str, Array, dict[tuple[str, ...], Array]] | None:
    """Return a term's one number, its values (N,), and a mask (N,) for each cell of its factors.

    The result is None for a term that is no function of one number, such as ``te(age, score)``.
    """
    try:
        values = {
            name: adjusted.covariate_values(design, name) for name in covariates_in(design, term)
        }
    except ValueError:  # a selection of channels has lost track of its recordings
        return None
    if any(column.ndim > 1 for column in values.values()):
        return None
    numbers = [
        name for name, column in values.items() if not adjusted.is_factor(design, name, column)
    ]
    if len(numbers) != 1:
        return None
    x = np.asarray(values.pop(numbers[0]), float)
    factors = {name: pd.Categorical(column) for name, column in values.items()}
    codes = np.array([np.zeros(len(x), int), *(each.codes for each in factors.values())]).T
    members = {}
    for cell in np.unique(codes, axis=0):
        levels = zip(factors.items(), cell[1:], strict=True)
        names = tuple(f"{name} = {plain(each.categories[i])}" for (name, each), i in levels)
        members[names] = (codes == cell).all(axis=1)
    return numbers[0], x, members


def _estimates(analysis: Analysis, rows: Array, scale: str, view: Slice) -> xr.DataArray:
    """Return the curves (term, ..., freq) of some combinations (m, Q) of the design's columns."""
    names = tuple(map(str, range(len(rows))))
    asking = replace(analysis, asked=Question(rows, names, names, "comparisons"))
    return curves.effects(asking, None, 0.05, False, scale, view=view)["estimate"]


def _size_panels(analysis: Analysis, term: str, own: Array, scale: str, view: Slice) -> list[Panel]:
    """Draw the standard deviation over the recordings of what a term adds to their fits."""
    basis, design = view(analysis.basis), analysis.study.design
    if basis.quantity.scale(scale, effect=True).exponential:  # ratios have no useful deviation
        scale = "log"
    # These few rows have the same sums of squares and products as all the recordings' rows.
    columns = design.term_columns[term]
    rows = np.zeros((len(columns), own.shape[1]))
    rows[:, columns] = np.linalg.qr(own[:, columns] - own[:, columns].mean(axis=0), mode="r")
    squares = _estimates(analysis, rows / np.sqrt(len(own)), scale, view) ** 2
    size = squares.sum("term", skipna=False) ** 0.5
    named = size.expand_dims(term=[term_title(design, term)]).to_dataset(name="estimate")
    shown = basis.quantity.scale(scale, effect=True)
    quantity = f"{shown.effect_label},\nSD over recordings,\nnoise included"
    colours = maps.colour_scale(np.append(size, 0), shown, False)
    drawn = [axis.dim for axis in basis.axes[-2:]]
    return [
        partial(_draw_size, basis, title, data["estimate"], quantity, colours)
        for _, title, data in panel_data(named, [None], drawn)
    ]


def _draw_size(
    basis: Basis, title: str, size: xr.DataArray, quantity: str, colours: Any, ax: Axes
) -> None:
    freq = size[basis.main.dim].values
    if not basis.others:
        ax.plot(freq, size.values, color=INK, lw=1.6)
        ax.set_ylim(bottom=0)
        along(ax, basis.main)
        label(ax, basis.main.label, quantity, title)
        return
    other, unmarked = basis.others[-1], np.zeros(size.shape, bool)
    points = size[other.dim].values, freq
    image = maps.draw_map(ax, (other, basis.main), points, size.values, unmarked, colours)
    label(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    maps.colour_bar(image, ax, quantity)
