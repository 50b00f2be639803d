"""The panels that show a spline as one thing.

They are made of the design matrix and the stored covariates, so no formula is evaluated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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


class Shape(NamedTuple):
    """The ``values`` (V, F) on a ``grid`` (V,) of the covariate ``name``, as ``observed``."""

    title: str
    name: str
    grid: Array
    values: Array
    observed: Array


def shown_splines(analysis: Analysis) -> dict[str, Array]:
    """Return the columns of each spline. Means and comparisons have none among their rows."""
    design = analysis.study.design
    terms = [] if analysis.asked else spline_terms(design)
    return {term: design.term_columns[term] for term in terms}


def spline_panels(analysis: Analysis, terms: list[str], scale: str, view: Slice) -> list[Panel]:
    """Return what draws each term: its shape over its covariate, or without room, its size.

    A spline that is crossed with factors has a shape at each of their levels. All shapes over one
    covariate share their colours.
    """
    basis = view(analysis.basis)
    by_term = {term: [] if basis.others else _shapes(analysis, term, scale, view) for term in terms}
    every = [shape for shapes in by_term.values() for shape in shapes]
    drawers: list[Panel] = []
    for term, shapes in by_term.items():
        if not shapes:
            drawers += _size_panels(analysis, term, scale, view)
        for shape in shapes:
            alike = np.vstack([each.values for each in every if each.name == shape.name])
            drawers.append(partial(_draw_shape, basis, shape, alike, scale))
    return drawers


def _shapes(analysis: Analysis, term: str, scale: str, view: Slice) -> list[Shape]:
    """Return a term's shape at each level of its factors; none if it has no one axis."""
    design, splines = analysis.study.design, shown_splines(analysis)
    if (layout := _layout(design, term)) is None:
        return []
    name, x, members = layout
    # The shape at a level is the sum of the main effect and the interaction.
    summed = np.zeros_like(design.matrix)
    for other, columns in splines.items():
        if is_within(other, term):
            summed[:, columns] = design.matrix[:, columns]
    at_reference, shapes = _at_reference(design, term), []
    for levels, in_cell in members.items():
        inside = in_cell & at_reference
        if len(np.unique(x[inside])) < 2:  # there is no reference level, as with sum coding
            inside = in_cell
        if not design.matrix[inside][:, splines[term]].any():  # the main effect has this level
            continue
        grid = adjusted.value_grid(x[inside])
        if len(grid) < 2:
            return []
        first = (x[inside] == grid[:, None]).argmax(axis=1)
        rows = summed[inside][first] - summed[inside].mean(axis=0)
        values = _estimates(analysis, rows, scale, view).values
        shapes.append(Shape(term_title(design, term, levels), name, grid, values, x[inside]))
    return shapes


def _draw_shape(basis: Basis, shape: Shape, alike: Array, scale: str, ax: Axes) -> None:
    shown = basis.quantity.scale(scale, effect=True)
    points, colours = (shape.grid, basis.main.points()), maps.colour_scale(alike, shown, True)
    image = maps.draw_over_number(ax, basis.main, points, shape.values, shape.observed, colours)
    label(ax, shape.name, basis.main.label, shape.title)
    maps.colour_bar(image, ax, f"{shown.effect_label},\nrelative to the mean")


def _at_reference(design: Design, term: str) -> Array:
    """Mark (N,) the recordings at the reference level of all that a term interacts with."""
    terms = list(design.term_columns)
    higher = [other for other in terms if other != term and is_within(term, other)]
    # The partners' own columns count too, since a spline may be zero at its lowest value.
    partners = [
        other
        for other in terms
        if not is_within(other, term) and any(is_within(other, each) for each in higher)
    ]
    return np.asarray(~design.matrix[:, np.isin(design.terms, partners)].any(axis=1))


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


def _size_panels(analysis: Analysis, term: str, scale: str, view: Slice) -> list[Panel]:
    """Draw the standard deviation over the recordings of what a term adds to their fits."""
    basis, design = view(analysis.basis), analysis.study.design
    if basis.quantity.scale(scale, effect=True).exponential:  # ratios have no useful deviation
        scale = "log"
    # These few rows have the same sums of squares and products as all the recordings' rows.
    columns = design.term_columns[term]
    own, rows = design.matrix[:, columns], np.zeros((len(columns), len(design.columns)))
    rows[:, columns] = np.linalg.qr(own - own.mean(axis=0), mode="r")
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
