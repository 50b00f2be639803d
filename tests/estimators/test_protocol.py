import numpy as np
import pytest
from helpers import assert_same, fit
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from cepstral_glm.estimators import OLS, Estimate, ReducedRank
from cepstral_glm.estimators.protocol import Tags


class LeastSquares:
    def estimate(self, problem):
        return Estimate(np.linalg.lstsq(problem.x, problem.y, rcond=None)[0])


@pytest.fixture
def model(frame):
    return fit(frame, "series ~ age + sex + score").model


@pytest.mark.parametrize(
    "estimator",
    [
        LeastSquares(),
        LinearRegression(),
        PLSRegression(3),
        make_pipeline(StandardScaler(), LinearRegression()),
    ],
)
def test_outside_estimators_work_throughout(model, estimator):
    res, ols = model.fit(estimator), model.fit()
    assert_same(res, ols)
    assert res.bse.isna().all(axis=None)
    assert "bootstrap()" in res.summary().as_text()
    own, known = (one.bootstrap(10, "residual", 0, adjust=False).draws for one in (res, ols))
    assert_allclose(own, known, atol=1e-3)
    assert_allclose(
        res.bootstrap(10, "case", 0).draws, ols.bootstrap(10, "case", 0).draws, atol=1e-8
    )


def test_a_regressor_is_cloned(model):
    ridge = RidgeCV([3.0, 30.0])
    res = model.fit(ridge)
    assert not hasattr(ridge, "coef_")
    ridge.fit(model.exog.values[:, 1:], model.cepstra["cepstrum"].values)
    assert_allclose(res.params, np.vstack([ridge.intercept_, ridge.coef_.T]), atol=1e-9)


@pytest.mark.parametrize(
    "regressor",
    [
        RandomForestRegressor(3),
        make_pipeline(PolynomialFeatures(), LinearRegression()),
        StandardScaler(),
    ],
)
def test_a_regressor_without_linear_coefficients_is_refused(model, regressor):
    with pytest.raises(TypeError, match="linear coefficients"):
        model.fit(regressor)


def test_wrong_methods_and_answers_are_refused(model):
    class Wrong:
        def estimate(self, problem):
            return Estimate(np.zeros((1, 3)))

    assert model.fit(ReducedRank(1)).rank == 1
    for method, options, message in [
        ("OLS", {}, "method must be one of"),
        ("ols", {"rank": 2}, "no option 'rank'"),
        ("ols", {"cov_type": "cluster"}, "needs a model with groups"),
        ("rrr", {"rank": 4}, "limit of 3"),
        ("envelope", {"dim": 4}, "limit of 3"),
        ("sparse", {"penalty": -1}, "penalty"),
        (RidgeCV, {}, "instance"),
        (Wrong(), {}, r"shape \(1, 3\)"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            model.fit(method, **options)


def test_a_subclass_of_ols_keeps_its_errors_and_cov_type(model):
    class Named(OLS):
        name = "Mine"

    for cov_type in ("nonrobust", "HC3"):
        ours, theirs = model.fit(Named(cov_type)), model.fit(cov_type=cov_type)
        assert_allclose(ours.bse, theirs.bse)
        assert ours.anova().equals(theirs.anova())


def test_a_subclass_that_shrinks_does_not_borrow_the_errors_of_ols(model):
    class Halved(OLS):
        def estimate(self, problem):
            return Estimate(super().estimate(problem).slopes / 2)

    assert model.fit(Halved()).bse.isna().all(axis=None)


def test_tags_are_an_estimators_own_members_or_else_the_defaults():
    class OneAtATime(ReducedRank):
        batched = False

    assert Tags.of(LeastSquares()) == Tags("LeastSquares")
    assert Tags.of(OLS("HC3")) == Tags(
        "OLS", batched=True, needs_intercept=False, unbiased=True, cov_type="HC3"
    )
    own = OneAtATime()
    assert Tags.of(own) == Tags("Reduced rank", hold=own.hold, needs_full_rank=True)
