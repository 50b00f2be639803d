"""Cut some labelled parts, such as channels, out of a fit, with the recordings that have them."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..cepstra.value import of_rows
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
