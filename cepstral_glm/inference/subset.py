"""Cut some labelled parts, such as channels, out of a fit, with the recordings that have them."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..basis.axes import Basis, Labels
from ..spectral.outcome import Cepstra, Regions
from .bootstrap.refits import Draws
from .fit import COVARIANCES, Fit


def of_parts(values: Array, count: int, parts: Array) -> Array:
    """Keep some of the ``count`` equal runs of the last axis; consecutive ones as a view."""
    *lead, size = values.shape
    if len(parts) and (np.diff(parts) == 1).all():
        width = size // count
        return values[..., parts[0] * width : (parts[-1] + 1) * width]
    runs = values.reshape(*lead, count, size // count)[..., parts, :]
    return runs.reshape(*lead, len(parts) * size // count)


def of_rows(values: Array, rows: Array) -> Array:
    """Keep some rows, without a copy if those are all."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]


def numbered(basis: Basis, count: int) -> Basis:
    """Return the basis of so many parts like those of ``basis``, which need no names."""
    return replace(basis, others=(Labels("part", tuple(range(count))), *basis.part.others))


def stage1_of(stage1: Cepstra, parts: Array, basis: Basis, rows: Array) -> Cepstra:
    """Return the outcome of stage 1 for some parts, in their ``basis``, and some recordings."""
    count, lines, diagnostics = stage1.basis.parts, stage1.lines, stage1.diagnostics

    def cut(values: Array) -> Array:
        return of_rows(of_parts(values, count, parts), rows)

    shape = (len(rows), *(axis.size for axis in basis.labelled))
    by_series = {
        name: values[rows] if values.ndim == 1 else cut(values.reshape(-1, count)).reshape(shape)
        for name, values in diagnostics.by_series.items()
    }
    if lines is not None:
        above = None if lines.above_background is None else cut(lines.above_background)
        lines = replace(lines, values=cut(lines.values), above_background=above)
    if (power := stage1.power) is not None:
        power = replace(power, values=of_parts(power.values, count, parts)).take(rows)
    if (regions := stage1.regions) is not None:
        regions = regions_of(regions, parts, rows)
        quantity = regions.channels.basis.quantity.combined(regions.weights.sum(axis=1))
        basis = replace(basis, quantity=quantity)
    return replace(
        stage1,
        values=cut(stage1.values),
        basis=basis,
        diagnostics=replace(diagnostics, by_series=by_series),
        simulator=None,
        lines=lines,
        power=power,
        observed=stage1.observed and replace(stage1.observed, values=cut(stage1.observed.values)),
        detail=None if stage1.detail is None else cut(stage1.detail),
        regions=regions,
    )


def regions_of(regions: Regions, parts: Array, rows: Array) -> Regions:
    """Keep some regions and recordings, and only the channels that those regions use."""
    positive, negative = regions.positive[parts], regions.negative[parts]
    used = np.flatnonzero((positive + negative).any(axis=0))
    basis = numbered(regions.channels.basis, len(used))
    channels = stage1_of(regions.channels, used, basis, rows)
    return Regions(channels, positive[:, used], negative[:, used])


def fit_of(fit: Fit, parts: Array, rows: Array) -> Fit:
    """Return the fit of some parts. What an estimator chose for all of them stays as it is."""
    data, estimate, count = fit.data, fit.estimate, fit.data.parts
    groups = None if data.groups is None else np.unique(data.groups[rows], return_inverse=True)[1]
    y, arrays = of_rows(of_parts(data.y, count, parts), rows), dict(estimate.arrays)
    if fit.weightings and count > 1:
        kept = parts if len(parts) > 1 else parts[0]
        arrays |= {name: arrays[name][kept] for name in COVARIANCES if name in arrays}
    if "cells" in arrays and count > 1:
        arrays["cells"] = arrays["cells"][parts]
    if "response_axes" in arrays:
        arrays["response_axes"] = of_parts(arrays["response_axes"], count, parts)
    n_params: float | None = None  # a restriction that the parts share cannot be divided up
    if estimate.n_params == 0:
        n_params = 0
    elif fit.unbiased and estimate.n_params is not None:
        n_params = estimate.n_params * len(parts) / count
    estimate = replace(
        estimate,
        slopes=of_parts(estimate.slopes, count, parts),
        n_params=n_params,
        loglik=None if estimate.loglik is None else np.nan,
        covariance_params=None,
        offset=None,
        arrays=arrays,
    )
    data = replace(data, x=data.x[rows], y=y, groups=groups, parts=len(parts))
    return replace(fit, data=data, coefs=of_parts(fit.coefs, count, parts), estimate=estimate)


def draws_of(draws: Draws, count: int, parts: Array) -> Draws:
    """Return the draws of some parts."""
    bias = None if draws.bias is None else of_parts(draws.bias, count, parts)
    return replace(draws, values=of_parts(draws.values, count, parts), bias=bias)
