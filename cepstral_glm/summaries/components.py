"""What a fit splits into: latent factors, directions, and the random curves of groups."""

from typing import NamedTuple

import numpy as np

from .._kronecker import Kronecker
from .._typing import Array
from ..estimators.solvers.low_rank import latent_factors, leading_signs
from ..estimators.solvers.random_effects.reml import predicted_groups
from ..inference.core import Inference
from ..inference.fit import Fit


class Factors(NamedTuple):
    """The ``loadings`` (P, rank) of the reduced columns, and the ``cepstra`` (rank, K)."""

    loadings: Array
    cepstra: Array


class GroupCurves(NamedTuple):
    """The groups' ``predicted`` curves (G, M), and the variances (M,) within and between groups.

    M counts the points of all parts. A group that lacks a part has NaN there.
    """

    predicted: Array
    within: Array
    between: Array

    @property
    def share_between(self) -> Array:
        """The share (M,) of the variance that lies between groups; NaN where none lies within."""
        return self.between / np.where(self.within > 0, self.between + self.within, np.nan)


def reduced_columns(fit: Fit) -> Array:
    """Return the design columns that the estimator reduced: by default all but the intercept."""
    return fit.data.slopes[fit.estimate.arrays.get("reduced", slice(None))]


def factors_of(fit: Fit, rank: int) -> Factors:
    """Split the slopes of the reduced columns into factors of the centred covariates."""
    columns = reduced_columns(fit)
    x = fit.data.x[:, columns]
    return Factors(*latent_factors(x - x.mean(axis=0), fit.coefs[columns], rank))


def signed_directions(directions: Array) -> Array:
    """Turn directions (D, M) into columns (M, D), each with its largest entry positive."""
    return directions.T * leading_signs(directions)


def group_curves(inference: Inference, codes: Array, n_groups: int, at: Kronecker) -> GroupCurves:
    """Predict each group's random curve in a mixed fit, part by part.

    ``codes`` (N,) are the recordings' groups, and ``at`` maps one part's coefficients to points.
    """
    n_parts = inference.stage1.basis.parts
    predicted: Array = np.full((n_groups, n_parts, len(at)), np.nan)
    within, between = np.empty((2, n_parts, len(at)))
    for i, part in enumerate(inference.parts):
        fit = part.fit
        assert fit.components is not None and fit.data.groups is not None
        within_cov, between_cov = fit.components
        present_groups = np.unique(codes[inference.fit.data.present[:, i]])
        coefs = predicted_groups(fit.resid, fit.data.groups, within_cov, between_cov)
        predicted[present_groups, i] = at(coefs)
        within[i] = _pointwise_variance(within_cov, at)
        between[i] = _pointwise_variance(between_cov, at)
    return GroupCurves(predicted.reshape(n_groups, -1), within.ravel(), between.ravel())


def _pointwise_variance(covariance: Array, at: Kronecker) -> Array:
    """Return the variance (points,) of curves whose coefficients have a ``covariance`` S (K, K).

    The diagonal of ``A S A'`` is ``sum_i lambda_i (A v_i)^2`` over the eigenvectors v of S.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return np.maximum(eigenvalues, 0) @ at(eigenvectors.T) ** 2
