"""What an estimator chose and found on its way, with labels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array
from ...cepstra.value import Cepstra
from ...inference.fit import Fit
from ...inputs.design.matrix import RandomPart
from ...summaries import components
from ..analysis import Analysis
from .labels import coefficient_coords, level, over_points, part_levels, point_coords, product_index

Size = TypeVar("Size", int, float)


def size(fit: Fit, name: str, kind: Callable[[Any], Size]) -> Size | None:
    """Return the rank, dimension or penalty, if the estimator has one."""
    return kind(fit.estimate.sizes[name]) if name in fit.estimate.sizes else None


def k_table(cepstra: Cepstra) -> pd.DataFrame | None:
    """Return the criteria by K."""
    if cepstra.diagnostics.choice is None:
        return None
    table = pd.DataFrame(dict(cepstra.diagnostics.choice), copy=True)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="k"))


def selection_table(fit: Fit, name: str) -> pd.DataFrame | None:
    """Return the criteria by candidate."""
    selection = fit.estimate.selections.get(name)
    return None if selection is None else pd.DataFrame(dict(selection.table)).set_index(name)


def penalty_table(fit: Fit) -> pd.DataFrame | None:
    """Return the criteria and the selected terms by penalty."""
    table = selection_table(fit, "penalty")
    if table is None or "path" not in fit.estimate.arrays:
        return table
    return table.assign(terms=[tuple(_terms(fit, mask)) for mask in fit.estimate.arrays["path"]])


def _terms(fit: Fit, mask: Array) -> list[str]:
    return list(dict.fromkeys(fit.data.terms[i] for i in fit.data.slopes[mask]))


def selected_terms(fit: Fit) -> list[str] | None:
    """Return the terms in use."""
    return None if fit.estimate.selected is None else _terms(fit, fit.estimate.selected)


def shown_columns(analysis: Analysis) -> Array:
    """Return the rows that a report shows by default: all that were asked for, or are in use."""
    columns, fit = np.arange(len(analysis.columns)), analysis.fit
    selected = None if analysis.asked else fit.estimate.selected
    return columns if selected is None else np.delete(columns, fit.data.slopes[~selected])


def selection_frequency(analysis: Analysis) -> pd.Series | None:
    """Return how often the bootstrap selected each term."""
    data, draws = analysis.fit.data, analysis.inference.draws
    if draws is None or draws.selected is None:
        return None
    shares = {data.terms[i]: draws.selected[i] for i in data.slopes}
    return pd.Series(shares, name="frequency").rename_axis("term")


def envelope_basis(analysis: Analysis) -> pd.DataFrame | None:
    """Return the basis by covariate or by coefficient, each direction mainly positive."""
    arrays = analysis.fit.estimate.arrays
    names: pd.Index
    if "basis" in arrays:
        directions = arrays["basis"].T
        names = analysis.design_columns[components.reduced_columns(analysis.fit)]
    elif "response_axes" in arrays:
        directions = arrays["response_axes"]
        coords = coefficient_coords(analysis.stage1.basis)
        names = product_index([level(dim, labels) for dim, labels in coords.items()])
    else:
        return None
    numbers = pd.RangeIndex(1, len(directions) + 1, name="direction")
    return pd.DataFrame(components.signed_directions(directions), names, numbers)


def selected_ranges(analysis: Analysis) -> pd.DataFrame | None:
    """Return each run of selected cells of frequency, with the labels of its part."""
    cells, basis = analysis.fit.estimate.arrays.get("cells"), analysis.stage1.basis
    if cells is None:
        return None
    # True at each edge between cells where a run starts or stops; these alternate within a part.
    is_boundary = np.diff(np.reshape(cells, (basis.parts, -1)), prepend=False, append=False)
    parts, positions = np.nonzero(is_boundary)
    edges = basis.main.grid(is_boundary.shape[1])[positions].reshape(-1, 2)
    index = product_index(part_levels(basis))[parts[::2]] if basis.labelled else None
    return pd.DataFrame(edges, index, ["low", "high"])


def factors(analysis: Analysis, freq: Any) -> xr.Dataset:
    """Return the loadings and curves of a reduced-rank fit."""
    fit, basis = analysis.fit, analysis.stage1.basis
    points, rank = basis.points(**{basis.main.dim: freq}), size(fit, "rank", int)
    if rank is None:
        raise ValueError("Latent factors need fit('rrr') or fit('sparse_rrr').")
    columns = components.reduced_columns(fit)
    loadings, cepstra = components.factors_of(fit, rank)
    curves = over_points(basis.at(points)(cepstra), ["factor"], points, units=basis.quantity.name)
    return xr.Dataset(
        {"loadings": (("term", "factor"), loadings), "curves": curves},
        {
            "term": analysis.design_columns[columns],
            "factor": np.arange(1, rank + 1),
            **point_coords(basis, points),
        },
    )


def group_effects(analysis: Analysis, freq: Any) -> xr.Dataset:
    """Return the predicted curves and the variances of a mixed fit."""
    fit, groups, basis = analysis.fit, analysis.study.groups, analysis.stage1.basis
    points = basis.points(**{basis.main.dim: freq})
    if not fit.weightings or groups is None:
        raise ValueError("Each person's random curves need fit('mixed').")
    at = basis.part.at(points)
    curves = components.group_curves(analysis.inference, groups.codes, len(groups.labels), at)
    random, units = fit.data.random or RandomPart(), basis.quantity.name
    first_slope = int(random.intercept)
    variances = np.einsum("maa->am", curves.between)
    level, between = curves.predicted[:, 0], variances[0]
    if not random.intercept:
        level, between = 0 * level, 0 * between
    variables = {
        "curves": over_points(level, ["group"], points, units=units),
        "between": over_points(between, [], points),
        "within": over_points(curves.within, [], points),
        "share": over_points(curves.share(curves.spread), [], points),
    }
    coords = {"group": groups.labels.rename("group"), **point_coords(basis, points)}
    if random.columns:
        slopes, of_slopes = curves.predicted[:, first_slope:], variances[first_slope:]
        # All slopes together, since a factor's columns have no shares of their own.
        of_columns = np.atleast_2d(np.cov(fit.data.z, rowvar=False, bias=True))
        added = np.einsum("mab,ab->m", curves.between, of_columns)
        covariance = curves.between[:, 0, first_slope:].T * first_slope
        variables |= {
            "slopes": over_points(slopes, ["group", "term"], points, units=units),
            "slope_variance": over_points(of_slopes, ["term"], points),
            "slope_covariance": over_points(covariance, ["term"], points),
            "slope_share": over_points(curves.share(added), [], points),
        }
        coords["term"] = analysis.design_columns[list(random.columns)]
    return xr.Dataset(variables, coords)


def draws_array(analysis: Analysis) -> xr.DataArray | None:
    """Return the bootstrap draws."""
    draws = analysis.inference.draws
    if draws is None:
        return None
    labels = coefficient_coords(analysis.basis)
    coords: dict[str, Any] = {name: ("draw", sizes.copy()) for name, sizes in draws.sizes.items()}
    coords |= {"term": list(analysis.columns), **labels}
    dims, values, _ = over_points(analysis.question.rows @ draws.values, ["draw", "term"], labels)
    attrs = {
        "kind": draws.kind,
        "adjust": int(draws.adjust),
        "n_failed": sum(draws.failures.values()),
    }
    return xr.DataArray(values, coords, dims, "draws", attrs)
