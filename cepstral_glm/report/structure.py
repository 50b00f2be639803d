"""What an estimator chose and found on its way, with labels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._typing import Array
from ..estimators.reml import predicted_groups
from ..estimators.rrr import latent_factors
from ..inference.fit import Fit
from ..inputs.study import Study
from ..spectral.selection import COLUMNS
from ..spectral.stage import Cepstra
from .curves import Curves

Size = TypeVar("Size", int, float)


def size(fit: Fit, name: str, kind: Callable[[Any], Size]) -> Size | None:
    """Return the rank, dimension or penalty, if the estimator has one."""
    return kind(fit.estimate.sizes[name]) if name in fit.estimate.sizes else None


def k_table(cepstra: Cepstra) -> pd.DataFrame | None:
    """Return the criteria by K."""
    if cepstra.table is None:
        return None
    index = pd.RangeIndex(1, len(cepstra.table) + 1, name="k")
    return pd.DataFrame(cepstra.table, index, list(COLUMNS), copy=True)


def selection_table(fit: Fit, name: str) -> pd.DataFrame | None:
    """Return the criteria by candidate."""
    selection = fit.estimate.selections.get(name)
    return None if selection is None else pd.DataFrame(dict(selection.table)).set_index(name)


def penalty_table(fit: Fit) -> pd.DataFrame | None:
    """Return the criteria and the selected terms by penalty."""
    table = selection_table(fit, "penalty")
    if table is None:
        return None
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


def selection_frequency(fit: Fit) -> pd.Series | None:
    """Return how often the bootstrap selected each term."""
    if fit.draws is None or fit.draws.selected is None:
        return None
    shares = {fit.data.terms[i]: fit.draws.selected[i] for i in fit.data.slopes}
    return pd.Series(shares, name="frequency").rename_axis("term")


def _reduced_columns(study: Study, fit: Fit) -> tuple[Array, pd.Index]:
    columns = fit.data.slopes[fit.estimate.arrays.get("reduced", slice(None))]
    return columns, pd.Index(study.design.columns, object, name="term")[columns]


def envelope_basis(study: Study, fit: Fit) -> pd.DataFrame | None:
    """Return the basis by covariate."""
    basis = fit.estimate.arrays.get("basis")
    if basis is None:
        return None
    directions = pd.RangeIndex(1, basis.shape[1] + 1, name="direction")
    return pd.DataFrame(basis, _reduced_columns(study, fit)[1], directions, copy=True)


def factors(curves: Curves, freq: Any) -> xr.Dataset:
    """Return the loadings and curves of a reduced-rank fit."""
    fit, freq = curves.fit, curves.frequencies(freq)
    rank = size(fit, "rank", int)
    if rank is None:
        raise ValueError("Latent factors need fit('rrr') or fit('sparse_rrr').")
    columns, names = _reduced_columns(curves.study, fit)
    x = fit.data.x[:, columns]
    loadings, cepstra = latent_factors(x - x.mean(axis=0), fit.coefs[columns], rank)
    values = cepstra @ curves.basis(freq, fit.coefs.shape[1]).T
    return xr.Dataset(
        {
            "loadings": (("term", "factor"), loadings),
            "curves": (("factor", "freq"), values, {"units": "log power"}),
        },
        {"term": names, "factor": np.arange(1, rank + 1), "freq": curves.freq_coordinate(freq)},
    )


def group_effects(curves: Curves, freq: Any) -> xr.Dataset:
    """Return the predicted curves and the variances of a mixed fit."""
    fit, groups, freq = curves.fit, curves.study.groups, curves.frequencies(freq)
    if fit.method != "mixed" or groups is None:
        raise ValueError("Curves of groups need fit('mixed').")
    basis = curves.basis(freq, fit.coefs.shape[1])
    covariances = [fit.estimate.arrays[name] for name in ("within", "between")]
    within, between = (((basis @ matrix) * basis).sum(axis=1) for matrix in covariances)
    predicted = predicted_groups(fit.resid, groups.codes, *covariances) @ basis.T
    return xr.Dataset(
        {
            "curves": (("group", "freq"), predicted, {"units": "log power"}),
            "between": ("freq", between),
            "within": ("freq", within),
            "share": ("freq", between / (between + within)),
        },
        {"group": groups.labels.rename("group"), "freq": curves.freq_coordinate(freq)},
    )


def influence(study: Study, fit: Fit) -> pd.DataFrame:
    """Return each series' residual size, leverage and Cook's distance."""
    ols = fit.reference
    columns = {
        "resid_rms": np.linalg.norm(fit.resid, axis=1),
        "leverage": ols.leverage if ols else np.nan,
        "cooks_distance": ols.cooks_distance if ols else np.nan,
    }
    return pd.DataFrame(columns, study.index)


def draws_array(study: Study, fit: Fit) -> xr.DataArray | None:
    """Return the bootstrap draws."""
    draws = fit.draws
    if draws is None:
        return None
    coords: dict[str, Any] = {name: ("draw", sizes.copy()) for name, sizes in draws.sizes.items()}
    coords |= {"term": list(study.design.columns), "quefrency": np.arange(draws.values.shape[2])}
    attrs = {
        "kind": draws.kind,
        "adjust": int(draws.adjust),
        "n_failed": sum(draws.failures.values()),
    }
    return xr.DataArray(draws.values.copy(), coords, ("draw", "term", "quefrency"), "draws", attrs)
