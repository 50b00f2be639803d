"""Evaluate a fit at points and over bands, with intervals and labels."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import check_between, check_flag, warn
from ..._kronecker import Kronecker
from ..._typing import Array
from ...basis.axes import Basis
from ...basis.power_law import PowerLaw
from ...exceptions import SelectionWarning
from ...inference.intervals.family_wise import within_holm
from ...summaries.effect_sizes import standardized
from ...summaries.effects import effects_at, statistics
from ..analysis import Analysis
from ..requests import band_contrasts, named_spans, parse_constraint
from ..slices import AS_FITTED, Slice, time_axis
from .finite import why_not_finite
from .labels import level, over_points, part_levels, point_coords, product_index

VARIABLES = ("estimate", "se", "lower", "upper")
ESTIMATE, SE, LOWER, UPPER = range(len(VARIABLES))
# Evaluating curves holds about two arrays of the functions' values, and three of the four
# variables. More points than the default grid has may take this many numbers, or 2.4 GB.
MOST_NUMBERS = 300_000_000
PVALUES_OF_OLS = (
    "This method ({}) has no valid test of its own, so the p-values are those of OLS, or NaN if "
    "there are too few recordings for OLS. Standard errors and intervals need bootstrap()."
)


def intervals(
    analysis: Analysis,
    at: Kronecker,
    alpha: float,
    rows: Array | None = None,
    simultaneous: bool = False,
    view: Slice = AS_FITTED,
) -> Array:
    """Return ``VARIABLES`` (4, m, F) at the F values of ``at``.

    ``rows`` (m, Q) are combinations of the design columns, by default those of the question.
    """
    check_between("alpha", alpha, 0, 1)
    check_flag("simultaneous", simultaneous)
    rows = analysis.question.rows if rows is None else rows
    return analysis.inference.uncertainty.through(view).intervals(rows, at, alpha, simultaneous)


def effects(
    analysis: Analysis,
    freq: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    columns: Any = slice(None),
    view: Slice = AS_FITTED,
) -> xr.Dataset:
    """Return the curves of some rows of the question. A family's bands hold for all its rows."""
    question = analysis.question
    rows, labels = question.rows[columns], analysis.columns[columns]
    # Means are spectra, and so also have the scales of predictions.
    effect = question.kind != "means" or scale == "sd"
    return _dataset(
        analysis,
        rows,
        labels,
        freq,
        alpha,
        simultaneous,
        scale,
        view,
        effect=effect,
        family_size=question.family_size,
    )


def predict(
    analysis: Analysis,
    rows: Array,
    labels: pd.Index,
    freq: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    view: Slice = AS_FITTED,
) -> xr.Dataset:
    """Return the spectra of design rows."""
    labels = labels.rename("subject")
    return _dataset(analysis, rows, labels, freq, alpha, simultaneous, scale, view, effect=False)


def contrast(
    analysis: Analysis,
    constraint: Any,
    freq: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    view: Slice,
) -> xr.Dataset:
    """Return the curves of linear combinations, each with a test."""
    weights, levels, labels = parse_constraint(constraint, list(analysis.columns))
    rows = weights @ analysis.question.rows
    curves = _dataset(
        analysis,
        rows,
        labels,
        freq,
        alpha,
        simultaneous,
        scale,
        view,
        effect=True,
        subtract=levels[:, None],
    )
    if view.relative is not None:
        return curves
    tests = [analysis.inference.curve_test(rows[[i]], levels[i]) for i in range(len(rows))]
    return with_curve_pvalue_marked(curves.assign(pvalue=("term", [test.pvalue for test in tests])))


def with_curve_pvalue_marked(curves: xr.Dataset) -> xr.Dataset:
    """Say what ``pvalue`` tests, since ``to_dataframe`` repeats it on every frequency's row.

    A coordinate follows the p-value through any selection and into the table, as attributes do
    not. It is a flag and not text, so that arithmetic on that table still works.
    """
    pvalue = curves["pvalue"]
    pvalue.attrs["long_name"] = "p-value of the whole curve, not of any one frequency"
    return curves.assign_coords(
        pvalue_is_for_whole_curve=(pvalue.dims, np.ones(pvalue.shape, bool))
    )


def bands(
    analysis: Analysis,
    bands: Any,
    contrasts: Any,
    alpha: float,
    scale: str,
    times: Any = None,
    view: Slice = AS_FITTED,
) -> pd.DataFrame:
    """Return effects on band means and on their differences, in spans of time if there are any."""
    basis = view(analysis.basis)
    warn_if_blurred(analysis, view.line(analysis.basis))
    spans = named_spans("bands", bands, basis.main)
    names, weights = band_contrasts(list(spans), contrasts)
    means = weights @ [basis.main.mean(span) for span in spans.values()]
    return linear_table(analysis, basis, means, level("band", names), alpha, scale, times)


def warn_if_blurred(analysis: Analysis, line: PowerLaw | None) -> None:
    """Warn if power from below the range of a 1/f line reaches into it."""
    if line is not None and line.blurred and not analysis.stage1.k_is_for_study:
        warn(
            f"K = {analysis.stage1.basis.main.size} coefficients blur the lowest frequencies into "
            "the range of the 1/f fit, which can make its exponent far too large. Build the model "
            "with k='auto', or, if the 1/f fit's range is narrower, with that as its freq_range.",
            SelectionWarning,
        )


def linear_table(
    analysis: Analysis,
    basis: Basis,
    weights: Array,
    names: pd.Index,
    alpha: float,
    scale: str,
    times: Any,
) -> pd.DataFrame:
    """Tabulate the effects on ``weights`` (m, K) of each curve, in any spans of time."""
    means, levels = {basis.main.dim: weights}, [names]
    if times is not None:
        axis = time_axis(basis, "times")
        periods = named_spans("times", times, axis)
        means["time"] = np.array([axis.mean(span) for span in periods.values()])
        levels.insert(0, level("time", periods))
    at, adjust = basis.over(means), adjusts(analysis)
    check_between("alpha", alpha, 0, 1)
    found = effects_at(analysis.inference, analysis.question.rows, at, alpha, scale, adjust)
    table = effects_table(analysis, found, [*part_levels(basis), *levels], adjust)
    if not analysis.fit.unbiased:
        note = PVALUES_OF_OLS.format(analysis.fit.title)
        table.attrs["note"] = f"{note} {table.attrs.get('note', '')}".strip()
    return table


def adjusts(analysis: Analysis) -> bool:
    """Whether tables have ``pvalue_adj``: for several parts or times, and for a family."""
    return bool(analysis.basis.others) or analysis.question.is_family


def effects_table(
    analysis: Analysis, found: Array, levels: list[pd.Index], adjust: bool
) -> pd.DataFrame:
    """Label the statistics (S, Q, F) of each row's effect on values with ``levels``."""
    index = product_index([analysis.columns, *levels])
    table = pd.DataFrame(found.reshape(len(found), -1).T, index, statistics(adjust))
    table.attrs |= why_not_finite(analysis.columns, found)
    if analysis.question.is_family:
        # Each row's p-values hold for its own values so far; Bonferroni's rule joins the rows.
        joined = np.minimum(table["pvalue_adj"].to_numpy() * analysis.question.family_size, 1)
        table["pvalue_adj"] = within_holm(table["pvalue"].to_numpy(), joined)
    return table


def require_room(basis: Basis, points: dict[str, Array], rows: int) -> None:
    """Refuse more frequencies or times than there is memory for. The default grid is allowed."""
    values = rows * math.prod(map(len, points.values()))
    for axis in reversed(basis.axes):
        count = len(points[axis.dim])
        per_point = 2 * axis.size + 3 * len(VARIABLES) * values // count
        most = max(MOST_NUMBERS // per_point, len(axis.points()))
        if count > most:
            raise ValueError(
                f"{axis.dim} has {count} points, above the limit of {most} for these curves. They "
                f"are smooth, so give fewer, or leave out {axis.dim}= for a grid that shows all "
                "their detail."
            )


def _dataset(
    analysis: Analysis,
    rows: Array,
    labels: pd.Index,
    freq: Any,
    alpha: float,
    simultaneous: bool,
    scale: str,
    view: Slice,
    *,
    effect: bool,
    subtract: Array | float = 0.0,
    family_size: int = 1,
) -> xr.Dataset:
    """Label the curves of ``rows`` (m, Q), less a constant ``subtract`` (m, 1) for each.

    The simultaneous bands of a family share ``alpha`` equally, by Bonferroni's rule.
    """
    check_between("alpha", alpha, 0, 1)
    check_flag("simultaneous", simultaneous)
    basis = view(analysis.basis)
    warn_if_blurred(analysis, view.line(analysis.basis))
    shown = basis.quantity.scale(scale, effect=effect)
    points = basis.points(**{basis.main.dim: freq, "time": view.time})
    require_room(basis, points, len(rows))
    each = alpha / family_size if simultaneous else alpha
    values = intervals(analysis, basis.at(points), each, rows, simultaneous, view)
    values[[ESTIMATE, LOWER, UPPER]] -= subtract
    modelled = values
    if scale == "sd":
        values = standardized(values, analysis.inference, basis.at(points))
    converted = shown.intervals(values)
    notes = why_not_finite(labels, converted, modelled)
    parts = zip(VARIABLES, converted, strict=True)
    dim = str(labels.name)
    return xr.Dataset(
        {name: over_points(part, [dim], points, units=shown.units) for name, part in parts},
        {dim: labels, **point_coords(basis, points)},
        {"alpha": alpha, "band": "simultaneous" if simultaneous else "pointwise", "scale": scale}
        | view.attrs
        | notes,
    )
