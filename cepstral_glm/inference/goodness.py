"""How well a stage 2 fit describes the cepstra."""

import numpy as np
from scipy import linalg

from .._parallel import in_batches
from .._typing import Array
from ..cepstra.value import Cepstra
from ..cepstra.yardstick import depends_on_formula, principal_scores
from ..estimators.solvers.criteria import information_criteria
from ..estimators.solvers.moments import is_regular, normal_loglik
from ..estimators.solvers.principal import leading_count
from ..estimators.solvers.random_effects.full_likelihood import mixed_loglik
from .fit import Fit

# Singular values below about the root of the precision of doubles are rounding.
RANK_TOLERANCE = 1e-8


def loglik(stage1: Cepstra, fit: Fit) -> float:
    """Return a log-likelihood that can be compared between formulas."""
    return _likelihood(stage1, fit)[0]


def _likelihood(stage1: Cepstra, fit: Fit) -> tuple[float, float]:
    """Return the log-likelihood, and the number of its parameters."""
    if depends_on_formula(stage1):
        return _of_components(stage1, fit)
    k = fit.coefs.shape[1]
    count = mean_params(fit) + (fit.estimate.covariance_params or k * (k + 1) // 2)
    return _of_coefficients(fit), count


def _of_components(stage1: Cepstra, fit: Fit) -> tuple[float, float]:
    """Fit the design to each leading principal component of the spectra, by maximum likelihood.

    The components are uncorrelated, so their log-likelihoods are added. Free covariances between
    them would favour large formulas wherever the subjects, or the groups, are few.
    """
    data, (n, columns) = fit.data, fit.data.x.shape
    scores = principal_scores(stage1, leading_count(n))
    if scores is None or not scores.size:
        return np.nan, np.nan
    count = scores.shape[1]
    if fit.is_mixed:
        assert data.groups is not None
        z = data.z
        total = sum(mixed_loglik(data.x, z, y, data.groups) for y in scores.T)
        return total, count * (columns + 1 + z.shape[1] * (z.shape[1] + 1) // 2)
    span, chosen = _span_in_use(fit)
    if span.shape[1] >= n:
        return np.nan, np.nan
    variances = ((scores - span @ (span.T @ scores)) ** 2).mean(axis=0)
    total = float(normal_loglik(variances[:, None, None], n).sum())
    return total, count * (span.shape[1] + 1) + chosen


def _span_in_use(fit: Fit) -> tuple[Array, int]:
    """Return an orthonormal basis (N, r) of what a fit regresses on, and the parameters it took.

    A restricted estimator uses r combinations of s covariates, which take r (s - r) to choose.
    """
    data = fit.data
    if fit.unbiased:
        return np.linalg.qr(data.x)[0], 0
    x, slopes = data.x[:, data.slopes], fit.coefs[data.slopes]
    constant = np.delete(data.x, data.slopes, axis=1)
    if constant.size:
        x = x - x.mean(axis=0)
    combinations = linalg.orth(x @ slopes, RANK_TOLERANCE)
    rank, used = combinations.shape[1], int(slopes.any(axis=1).sum())
    return np.hstack([constant / np.sqrt(len(x)), combinations]), rank * (used - rank)


def _of_coefficients(fit: Fit) -> float:
    """Return the estimator's own log-likelihood, or that of independent normal residuals."""
    if fit.estimate.loglik is not None:
        return fit.estimate.loglik
    n, k = fit.resid.shape
    if n <= k or np.isnan(fit.resid).any():
        return np.nan
    covariance = fit.resid.T @ fit.resid / n
    return float(normal_loglik(covariance, n)) if is_regular(covariance) else np.nan


def mean_params(fit: Fit) -> float:
    """Count the free parameters in the coefficients."""
    slopes = np.nan if fit.estimate.n_params is None else float(fit.estimate.n_params)
    return slopes + fit.coefs.shape[1] * (fit.data.intercept is not None)


def df_resid(fit: Fit) -> float:
    """Return N less the free parameters per coefficient."""
    n, k = fit.resid.shape
    return n - mean_params(fit) / k


def rsquared(fit: Fit) -> float:
    """Return ``1 - |E|^2 / |Y - mean|^2``, with a mean of zero if the design has no constant."""
    y, ones, ols = fit.data.y, np.ones(len(fit.data.y)), fit.ols
    centred = fit.data.intercept is not None or (
        ols is not None and np.allclose(ols.q @ (ones @ ols.q), ones)
    )
    total = unexplained = 0.0
    for columns in in_batches(y.shape[1], len(y)):
        some = y[:, columns]
        total += np.nansum((some - np.nanmean(some, axis=0) * centred) ** 2)
        unexplained += np.nansum((some - fit.data.x @ fit.coefs[:, columns]) ** 2)
    return float(1 - unexplained / total) if total else np.nan


def criterion(stage1: Cepstra, fit: Fit, name: str) -> float:
    """Return the AIC or the BIC, counting the covariance parameters too."""
    value, count = _likelihood(stage1, fit)
    return float(information_criteria(np.array(value), count, len(fit.data.x))[name])
