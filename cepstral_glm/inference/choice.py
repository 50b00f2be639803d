"""Which errors, bands and test are valid for a fit. These rules choose, and compute nothing."""

from typing import Literal

from .._typing import Array
from ..basis.axes import Basis
from .bootstrap.refits import Draws
from .errors.covariance import Classical, Clustered, Covariance, Heteroscedastic
from .errors.mixed import ClusteredGLS, RandomCurves, RandomSlopes
from .fit import Fit

# Flips take every part as complete, so each must be present in this share of the recordings.
# Below it, bands use the closed form, which counts each part's own recordings. Chosen by judgement.
LEAST_SHARE_PRESENT = 0.9


def respected_groups(fit: Fit) -> Array | None:
    """Return the groups (N,) that errors and flips respect; OLS may be told to ignore them."""
    return fit.data.groups if fit.cov_type == "cluster" or fit.is_mixed else None


def closed_form_covariance(fit: Fit, basis: Basis) -> Covariance | None:
    """Return the covariance of the fit's own coefficients if they are unbiased, or of OLS's."""
    ols, groups = fit.ols, fit.data.groups
    if ols is None:
        return None
    if fit.is_mixed:
        assert groups is not None
        if fit.cov_type != "nonrobust":
            return ClusteredGLS(fit.gls, basis, fit.gls_scores)
        if basis.parts > 1:  # each part has a model, but none says how the parts are correlated
            return Clustered(ols, groups, basis)
        (weighting,) = fit.weightings
        if weighting.between is None:
            return RandomSlopes(fit.gls)
        return RandomCurves(ols, groups, weighting.within, weighting.between)
    if fit.cov_type == "nonrobust":
        return Classical(ols)
    if fit.cov_type == "HC3":
        return Heteroscedastic(ols, basis)
    return Clustered(ols, respected_groups(fit), basis)


def covariance_behind_draws(fit: Fit, basis: Basis, draws: Draws) -> Covariance | None:
    """Return the closed form that assumes what the draws do, for its degrees of freedom."""
    if fit.ols is None:
        return None
    if fit.is_mixed:
        return closed_form_covariance(fit, basis)
    if fit.data.groups is not None or not draws.pooled:
        return Clustered(fit.ols, fit.data.groups, basis)
    return Classical(fit.ols)


def has_flip_bands(fit: Fit, basis: Basis, covariance: Covariance) -> bool:
    """Say whether flips of sign give the bands: for robust errors over more than one curve."""
    is_robust = isinstance(covariance, Clustered)
    is_surface = basis.parts > 1 or bool(basis.part.others)
    is_nearly_complete = fit.data.present.mean(axis=0).min() >= LEAST_SHARE_PRESENT
    return is_robust and is_surface and bool(is_nearly_complete)


def default_test(fit: Fit, draws: Draws | None) -> Literal["sign-flip", "bootstrap", "classical"]:
    """Name the test that is used unless the user names one.

    It is the sign-flip test, unless the user asked for errors that assume more than it does. Then
    the test follows those errors, or the bootstrap if one has replaced them.
    """
    is_classical = fit.cov_type == "nonrobust" and not fit.is_mixed
    ignores_groups = fit.data.groups is not None and respected_groups(fit) is None
    if fit.unbiased and draws is not None and (is_classical or ignores_groups):
        return "bootstrap"
    if is_classical or fit.ols is None:
        return "classical"
    return "sign-flip"
