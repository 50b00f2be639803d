"""The regression of values per recording, against statsmodels."""

from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from helpers import inference_of
from numpy.testing import assert_allclose

from cepstral_glm._parallel import Runner
from cepstral_glm.inference.bootstrapping import bootstrapped
from cepstral_glm.summaries.regression import ValueRegression


def test_any_rows_get_the_estimates_and_errors_of_statsmodels(rng):
    x, values = np.c_[np.ones(20), rng.normal(size=(20, 2))], rng.normal(size=(20, 2))
    values[:4, 1], rows = np.nan, rng.normal(size=(5, 3))
    regression = ValueRegression.by_ols(inference_of(x, rng.normal(size=(20, 4))), values)
    estimate, se, *_ = regression.intervals(rows, 0.05)
    for i, y in enumerate(values.T):
        theirs = sm.OLS(y, x, missing="drop").fit(cov_type="HC2")
        assert_allclose(estimate[:, i], theirs.t_test(rows).effect)
        assert_allclose(se[:, i], theirs.t_test(rows).sd)
        assert_allclose(regression.resid[~np.isnan(y), i], theirs.resid)


def test_failed_replicates_of_the_fit_do_not_thin_those_of_the_values(rng):
    fitted = inference_of(np.c_[np.ones(20), rng.normal(size=20)], rng.normal(size=(20, 4)))
    draws = bootstrapped(fitted, 30, "wild", 0, True, False, Runner()).draws
    fitted = replace(fitted, draws=replace(draws, failures={"the estimator did not converge": 10}))
    regression = ValueRegression.as_fitted(fitted, rng.normal(size=20), Runner())
    assert len(regression.inference.draws.values) == 40
