"""Weighted sums of channels: their fit, and values that are not linear in their log-spectra.

``weights`` (regions, parts) turn a fit's parts into new ones. A recording has a region only if it
has every part with a weight, since a mean of the others would be another quantity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..basis.axes import Basis
from ..cepstra.value import Cepstra, Regions, numbered, weighted
from ..estimators import OLS, Estimator
from ..estimators.registry import method_of
from ..inference.bootstrapping import bootstrapped_like
from ..inference.core import Inference
from ..inference.fit import COVARIANCES, Fit

# Takes an outcome of stage 1, and returns M values for each recording and part: (N, parts, M).
Measure = Callable[[Cepstra], Array]


def of_channels(stage1: Cepstra, measure: Measure) -> Array:
    """Measure in each channel and apply any regions' weights, as for total power: (N, parts, M)."""
    regions = stage1.regions
    if regions is None:
        return measure(stage1)
    return _where_present(stage1, weighted(measure(regions.channels), regions.weights))


def of_sides(stage1: Cepstra, measure: Measure) -> Array:
    """Measure in the mean log-spectrum of each side of any regions, and combine: (N, parts, M).

    This is for what a difference of spectra does not have, such as a peak's frequency. A mean has
    one side. A contrast has a positive and a negative one, whose values count with the sum of
    their weights, and is NaN if either is. The parts that ``measure`` sees are the sides.
    """
    regions = stage1.regions
    if regions is None:
        return measure(stage1)
    sides = np.vstack([regions.positive, regions.negative])
    sums = sides.sum(axis=1)
    exists = sums > 0
    basis = numbered(regions.channels.basis, int(exists.sum()))
    spectra = regions.channels.combine(sides[exists] / sums[exists, None], basis)
    identity = np.eye(stage1.basis.parts)
    side_weights = np.hstack([identity, -identity]) * sums  # (parts, sides)
    return _where_present(stage1, weighted(measure(spectra), side_weights[:, exists]))


def holders(present: Array, weights: Array) -> Array:
    """Return the mask (N, regions) of who has each region, from that (N, parts) of the parts."""
    return ~(~present @ (weights != 0).T)


def fit_regions(inference: Inference, weights: Array, basis: Basis, rows: Array) -> Inference:
    """Return the inference for regions in their ``basis``, from the ``rows`` that have any.

    An unbiased method is fitted again. A restricted one keeps what it chose, and its estimates
    are combined, so each region's channels must have been fitted to the same recordings.
    """
    fit, draws = inference.fit, inference.draws
    stage1 = inference.stage1.combine(weights, basis)
    stage1 = replace(stage1, regions=_traced(inference.stage1, weights))
    summed = Inference(stage1, _summed_fit(fit, stage1.values, weights), None, inference.runner)
    regions = summed.of_parts(np.arange(len(weights)), basis, rows)
    if fit.unbiased:
        refit = Fit.of(regions.fit.data, _unbiased_estimator(fit))
        regions = replace(regions, fit=replace(refit, title=fit.title, cov_type=fit.cov_type))
    if draws is None:
        return regions

    bias = None if draws.bias is None else _summed(draws.bias, weights)
    # Least squares is linear in the data, but only among channels with the same recordings.
    # The mixed model is not, since each curve has variances of its own.
    has_some = fit.data.present @ (weights != 0).T
    are_shared = np.array_equal(has_some, holders(fit.data.present, weights))
    if not fit.unbiased or (not fit.is_mixed and are_shared):
        draws = replace(draws, values=_summed(draws.values, weights))
    else:
        draws = bootstrapped_like(regions, draws, regions.runner).draws
        assert draws is not None
    return replace(regions, draws=replace(draws, bias=bias))


def _unbiased_estimator(fit: Fit) -> Estimator:
    """Return an estimator that repeats an unbiased fit, and that a saved fit has too."""
    if fit.estimator is not None and method_of(fit.estimator):
        return fit.estimator
    if fit.is_mixed:
        raise ValueError(
            f"Regions need variances of their own, which this fit ({fit.title}) cannot give. Use "
            "fit('mixed') or fit('ols')."
        )
    return OLS()


def _traced(stage1: Cepstra, weights: Array) -> Regions:
    """Express regions in the model's own channels, also if the parts are regions already."""
    positive, negative = np.maximum(weights, 0), np.maximum(-weights, 0)
    inner = stage1.regions
    if inner is None:
        return Regions(stage1, positive, negative)
    return Regions(
        inner.channels,
        positive @ inner.positive + negative @ inner.negative,
        positive @ inner.negative + negative @ inner.positive,
    )


def _summed_fit(fit: Fit, y: Array, weights: Array) -> Fit:
    """Apply weights to a fit's estimates; ``y`` (N, regions * K) are the regions' cepstra."""
    arrays = dict(fit.estimate.arrays)
    for name in COVARIANCES:  # the covariances between channels are unknown
        arrays.pop(name, None)
    if "cells" in arrays:  # a region has an effect wherever one of its channels has
        cells = np.reshape(arrays["cells"], (fit.data.parts, -1)).astype(bool)
        arrays["cells"] = (weights != 0) @ cells
    if "response_axes" in arrays:
        arrays["response_axes"] = _summed(arrays["response_axes"], weights)
    estimate = replace(fit.estimate, slopes=_summed(fit.estimate.slopes, weights), arrays=arrays)
    data = replace(fit.data, y=y, parts=len(weights))
    return replace(fit, data=data, coefs=_summed(fit.coefs, weights), estimate=estimate)


def _summed(values: Array, weights: Array) -> Array:
    """Turn values (..., parts * M) into those of the regions, (..., regions * M)."""
    *lead, size = values.shape
    n_regions, n_parts = weights.shape
    by_part = values.reshape(*lead, n_parts, size // n_parts)
    return weighted(by_part, weights).reshape(*lead, n_regions * (size // n_parts))


def _where_present(stage1: Cepstra, values: Array) -> Array:
    """Set values (N, parts, M) to NaN where a recording has no curve."""
    return np.where(np.isnan(stage1.coefs[..., :1]), np.nan, values)
