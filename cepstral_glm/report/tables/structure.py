"""What an estimator chose and found on its way, with labels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Array
from ...estimators.solvers.low_rank import latent_factors, leading_signs
from ...estimators.solvers.random_effects.reml import predicted_groups
from ...inference.fit import Fit
from ...spectral.outcome import Cepstra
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


def shown_columns(fit: Fit) -> Array:
    """Return the design columns that a report shows by default: all that the fit uses."""
    columns = np.arange(len(fit.coefs))
    selected = fit.estimate.selected
    return columns if selected is None else np.delete(columns, fit.data.slopes[~selected])


def selection_frequency(analysis: Analysis) -> pd.Series | None:
    """Return how often the bootstrap selected each term."""
    data, draws = analysis.fit.data, analysis.inference.draws
    if draws is None or draws.selected is None:
        return None
    shares = {data.terms[i]: draws.selected[i] for i in data.slopes}
    return pd.Series(shares, name="frequency").rename_axis("term")


def _reduced_columns(fit: Fit) -> Array:
    return fit.data.slopes[fit.estimate.arrays.get("reduced", slice(None))]


def envelope_basis(analysis: Analysis) -> pd.DataFrame | None:
    """Return the basis by covariate or by coefficient, each direction mainly positive."""
    arrays = analysis.fit.estimate.arrays
    if "basis" in arrays:
        axes, names = arrays["basis"].T, analysis.columns[_reduced_columns(analysis.fit)]
    elif "response_axes" in arrays:
        labels = coefficient_coords(analysis.stage1.basis)
        axes, names = (
            arrays["response_axes"],
            product_index(list(map(level, labels, labels.values()))),
        )
    else:
        return None
    signs = leading_signs(axes)
    return pd.DataFrame(axes.T * signs, names, pd.RangeIndex(1, len(axes) + 1, name="direction"))


def selected_ranges(analysis: Analysis) -> pd.DataFrame | None:
    """Return each run of selected cells of frequency, with the labels of its part."""
    cells, basis = analysis.fit.estimate.arrays.get("cells"), analysis.stage1.basis
    if cells is None:
        return None
    flips = np.diff(np.reshape(cells, (basis.parts, -1)), prepend=False, append=False)
    parts, places = np.nonzero(flips)
    edges = basis.main.grid(flips.shape[1])[places].reshape(-1, 2)
    index = product_index(part_levels(basis))[parts[::2]] if basis.labelled else None
    return pd.DataFrame(edges, index, ["low", "high"])


def factors(analysis: Analysis, freq: Any) -> xr.Dataset:
    """Return the loadings and curves of a reduced-rank fit."""
    fit, basis = analysis.fit, analysis.stage1.basis
    points, rank = basis.points(**{basis.main.dim: freq}), size(fit, "rank", int)
    if rank is None:
        raise ValueError("Latent factors need fit('rrr') or fit('sparse_rrr').")
    columns = _reduced_columns(fit)
    x = fit.data.x[:, columns]
    loadings, cepstra = latent_factors(x - x.mean(axis=0), fit.coefs[columns], rank)
    curves = over_points(basis.at(points)(cepstra), ["factor"], points, units=basis.quantity.name)
    return xr.Dataset(
        {"loadings": (("term", "factor"), loadings), "curves": curves},
        {
            "term": analysis.columns[columns],
            "factor": np.arange(1, rank + 1),
            **point_coords(basis, points),
        },
    )


def group_effects(analysis: Analysis, freq: Any) -> xr.Dataset:
    """Return the predicted curves and the variances of a mixed fit."""
    fit, groups, basis = analysis.fit, analysis.study.groups, analysis.stage1.basis
    points = basis.points(**{basis.main.dim: freq})
    if fit.components is None or groups is None:
        raise ValueError("Curves of groups need fit('mixed').")
    at = basis.part.at(points)
    predicted: Array = np.full((len(groups.labels), basis.parts, len(at)), np.nan)
    variances = np.empty((2, basis.parts, len(at)))
    for i, (part, rows) in enumerate(
        zip(analysis.inference.parts, fit.data.present.T, strict=True)
    ):
        components, codes = part.fit.components, part.fit.data.groups
        assert components is not None and codes is not None
        curves = at(predicted_groups(part.fit.resid, codes, *components))
        predicted[np.unique(groups.codes[rows]), i] = curves
        # The diagonal of A S A' is sum_i lambda_i (A v_i)^2 over the eigenvectors of S.
        for j, (sizes, axes) in enumerate(map(np.linalg.eigh, components)):
            variances[j, i] = np.maximum(sizes, 0) @ at(axes.T) ** 2
    predicted, (within, between) = predicted.reshape(len(predicted), -1), variances.reshape(2, -1)
    return xr.Dataset(
        {
            "curves": over_points(predicted, ["group"], points, units=basis.quantity.name),
            "between": over_points(between, [], points),
            "within": over_points(within, [], points),
            "share": over_points(
                between / np.where(within > 0, between + within, np.nan), [], points
            ),
        },
        {"group": groups.labels.rename("group"), **point_coords(basis, points)},
    )


def draws_array(analysis: Analysis) -> xr.DataArray | None:
    """Return the bootstrap draws."""
    draws = analysis.inference.draws
    if draws is None:
        return None
    labels = coefficient_coords(analysis.basis)
    coords: dict[str, Any] = {name: ("draw", sizes.copy()) for name, sizes in draws.sizes.items()}
    coords |= {"term": list(analysis.columns), **labels}
    dims, values, _ = over_points(draws.values.copy(), ["draw", "term"], labels)
    attrs = {
        "kind": draws.kind,
        "adjust": int(draws.adjust),
        "n_failed": sum(draws.failures.values()),
    }
    return xr.DataArray(values, coords, dims, "draws", attrs)
