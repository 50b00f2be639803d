"""How well a stage 2 fit describes the cepstra."""

import numpy as np

from .._parallel import in_batches
from ..cepstra.value import Cepstra
from ..cepstra.yardstick import depends_on_formula, principal_scores
from ..estimators.solvers.criteria import information_criteria
from ..estimators.solvers.moments import is_regular, normal_loglik
from ..estimators.solvers.principal import leading_count
from ..estimators.solvers.random_effects.full_likelihood import mixed_loglik
from .fit import Fit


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
    # What another estimator selects or shrinks is tied to the coefficients that it was given.
    if not fit.unbiased or fit.ols is None:
        return np.nan, np.nan
    scores = principal_scores(stage1, leading_count(n))
    if scores is None or not scores.size:
        return np.nan, np.nan
    count = scores.shape[1]
    if fit.is_mixed:
        assert data.groups is not None
        z = data.z
        total = sum(mixed_loglik(data.x, z, y, data.groups) for y in scores.T)
        return total, count * (columns + 1 + z.shape[1] * (z.shape[1] + 1) // 2)
    resid = scores - fit.ols.q @ (fit.ols.q.T @ scores)
    variances = (resid**2).mean(axis=0)
    return float(normal_loglik(variances[:, None, None], n).sum()), count * (columns + 1)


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
