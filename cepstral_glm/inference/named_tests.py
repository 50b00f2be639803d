"""Run a test that the user named, such as Pillai's trace, on a fit."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..cepstra.value import Cepstra
from ..estimators.solvers.moments import is_regular
from .choice import respected_groups
from .errors.covariance import Classical, Clustered, Heteroscedastic
from .fit import Fit
from .hypothesis.linear import CurveTest, integrated_test, multivariate_test
from .hypothesis.manova import MULTIVARIATE
from .intervals.estimates import Analytic


def named_test(
    test: str, stage1: Cepstra, fit: Fit, analytic: Analytic, rows: Array, level: float
) -> CurveTest:
    """Test that the curves of ``rows`` (q, Q) equal a constant ``level``."""
    ols, basis = fit.ols, stage1.basis
    assert ols is not None
    departure = rows @ analytic.coefs - level * basis.constant
    # HC2 is the default, not the user's choice, so a named test may take variances as equal.
    covariance = Classical(ols) if fit.cov_type == "HC2" else analytic.covariance

    if test not in MULTIVARIATE:
        if isinstance(covariance, Heteroscedastic):  # HC3 would make it reject far too seldom
            covariance = Clustered(ols, respected_groups(fit))
        return integrated_test(covariance, rows, departure)

    if not isinstance(covariance, Classical):
        raise ValueError(
            f"{MULTIVARIATE[test][0]} assumes independent subjects of equal variance, so it "
            f"does not go with {covariance.name} errors. Leave out test=, or use 'ise'."
        )
    columns, coarse_k = np.arange(basis.size), stage1.coarse_k
    if coarse_k is None or (basis.size <= ols.df and is_regular(ols.sigma)):
        return multivariate_test(ols, rows, departure, test, columns)
    # The package chose more coefficients than this test can take, so it gets the smoothest ones.
    smoothest = columns[columns % basis.main.size < coarse_k]
    result = multivariate_test(ols, rows, departure, test, smoothest)
    return replace(result, test=f"{result.test}, first {coarse_k} coefficients")
