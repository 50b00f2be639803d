"""What a fit splits into: latent factors, directions, and the random curves of groups."""

from typing import NamedTuple

import numpy as np

from .._kronecker import Kronecker
from .._typing import Array
from ..estimators.solvers.low_rank import latent_factors, leading_signs
from ..estimators.solvers.random_effects.reml import predicted_groups
from ..estimators.solvers.random_effects.slopes import Pointwise, pointwise_variances
from ..inference.core import Inference
from ..inference.fit import Fit


class LatentFactors(NamedTuple):
    """The ``loadings`` (P, rank) of the reduced columns, and the ``cepstra`` (rank, K)."""

    loadings: Array
    cepstra: Array


class GroupCurves(NamedTuple):
    """The random part at M points, for the q columns of the random design.

    The groups' ``predicted`` curves are (G, q, M), the variance ``within`` groups is (M,), and the
    covariance ``between`` them (M, q, q). ``spread`` (M,) is the variance that the random part adds
    to a recording, on average over the design. M counts the points of all parts. A group that
    lacks a part has NaN there.
    """

    predicted: Array
    within: Array
    between: Array
    spread: Array

    def share(self, variance: Array) -> Array:
        """Return a variance (..., M) as a share of the total; NaN where none lies within groups."""
        return variance / np.where(self.within > 0, self.spread + self.within, np.nan)


def reduced_columns(fit: Fit) -> Array:
    """Return the design columns that the estimator reduced: by default all but the intercept."""
    return fit.data.slopes[fit.estimate.arrays.get("reduced", slice(None))]


def factors_of(fit: Fit, rank: int) -> LatentFactors:
    """Split the slopes of the reduced columns into factors of the centred covariates."""
    columns = reduced_columns(fit)
    x = fit.data.x[:, columns]
    return LatentFactors(*latent_factors(x - x.mean(axis=0), fit.coefs[columns], rank))


def signed_directions(directions: Array) -> Array:
    """Turn directions (D, M) into columns (M, D), each with its largest entry positive."""
    return directions.T * leading_signs(directions)


def group_curves(inference: Inference, codes: Array, n_groups: int, at: Kronecker) -> GroupCurves:
    """Predict each group's random curve in a mixed fit, part by part.

    ``codes`` (N,) are the recordings' groups, and ``at`` maps one part's coefficients to points.
    """
    z, n_parts = inference.fit.data.z, inference.stage1.basis.parts
    size = z.shape[1]
    predicted: Array = np.full((n_groups, size, n_parts, len(at)), np.nan)
    within = np.empty((n_parts, len(at)))
    between: Array = np.empty((n_parts, len(at), size, size))
    for i, part in enumerate(inference.parts):
        present_groups = np.unique(codes[inference.fit.data.present[:, i]])
        within[i], between[i], predicted[present_groups, :, i] = _random_part(part.fit, at)
    between = between.reshape(-1, size, size)
    spread = np.einsum("mab,ab->m", between, z.T @ z / len(z))
    return GroupCurves(predicted.reshape(n_groups, size, -1), within.ravel(), between, spread)


def _random_part(fit: Fit, at: Kronecker) -> Pointwise:
    """Return the variances and the predictions of one part."""
    (weighting,), data = fit.weightings, fit.data
    assert data.groups is not None
    if weighting.between is not None:
        coefs = predicted_groups(fit.resid, data.groups, weighting.within, weighting.between)
        between = _pointwise_variance(weighting.between, at)[:, None, None]
        return Pointwise(_pointwise_variance(weighting.within, at), between, at(coefs)[:, None])
    functions = at(np.eye(data.y.shape[1])).T
    defined = np.isfinite(functions).all(axis=1)  # not so in an excluded band
    found = pointwise_variances(
        data.x, data.z, fit.resid, data.groups, weighting.pooled, np.nan_to_num(functions)
    )
    mask = np.where(defined, 1, np.nan)
    return Pointwise(
        found.within * mask, found.between * mask[:, None, None], found.predicted * mask
    )


def _pointwise_variance(covariance: Array, at: Kronecker) -> Array:
    """Return the variance (points,) of curves whose coefficients have a ``covariance`` S (K, K).

    The diagonal of ``A S A'`` is ``sum_i lambda_i (A v_i)^2`` over the eigenvectors v of S.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return np.maximum(eigenvalues, 0) @ at(eigenvectors.T) ** 2
