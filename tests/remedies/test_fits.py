"""Advice on stage 2: estimators, tests, the bootstrap and what is asked of a fit."""

import numpy as np
import pandas as pd
import pytest
from remedies.following import (
    EFFECT,
    OMIT,
    TABLE,
    Case,
    each_remedy,
    finds_effect,
    finds_no_effect,
    fit_table,
    follow_error,
    follow_note,
    follow_warning,
    noise,
    same_as,
)
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GroupKFold
from sklearn.tree import DecisionTreeRegressor

from cepstral_glm import simulate
from cepstral_glm.estimators import OLS
from cepstral_glm.families import Quantile

N = 40
COVARIATES = pd.DataFrame(noise(N, 4), columns=list("abcd")).assign(x=np.arange(N) % 2)
CEPSTRA = np.c_[EFFECT * COVARIATES["x"], 0.4 * COVARIATES[["a", "b"]], np.zeros(N)]
STUDY = COVARIATES.assign(
    y=list(simulate.from_cepstra(CEPSTRA, 256, seed=0)), home=np.arange(N) // 4
)
MANY = {"formula": "y ~ x + a + b + c + d", "data": STUDY, "k": 4}
ONE_EFFECT = MANY | {
    "data": STUDY.assign(y=list(simulate.from_cepstra(CEPSTRA * [1, 0, 0, 0], 256, seed=0)))
}
WIDE = {
    "formula": "y ~ x + " + " + ".join(f"z{i}" for i in range(12)),
    "data": TABLE.join(pd.DataFrame(noise(12, 12, seed=1)).add_prefix("z")),
    "k": 2,
}
HOMES = {"data": TABLE.assign(home=np.arange(12) // 2, own=np.arange(12))}


def bootstrap(kind=None):
    return lambda res: res.bootstrap(60, kind, seed=0)


def has_errors(res):
    finds_effect(res)
    assert 0 < res.bse.iloc[1, 0] < EFFECT / 2


def finds_no_effect_with_errors(res):
    finds_no_effect(res)
    assert 0 < res.bse.iloc[1, 0] < 0.2


def rejects(anova):
    assert anova.loc["x", "pvalue"] < 0.01


def is_finite(dataset):
    assert dataset.data_vars
    assert all(np.isfinite(values).all() for values in dataset.data_vars.values())


def predicts(**new):
    return lambda res: res.predict({"x": [0, 1]} | new)


def predicts_effect(spectra):
    low, high = np.asarray(spectra["estimate"]).mean(axis=-1)
    assert high - low == pytest.approx(EFFECT, abs=EFFECT / 4)


def anova(**options):
    return lambda res: res.anova(**options)


WARNINGS = [
    Case(
        "Consider standardize=True",
        fit_table,
        MANY | {"data": STUDY.assign(c=1000 * STUDY["c"]), "method": "envelope"},
        [{"fit": {"standardize": True}}],
        finds_effect,
    ),
    Case(
        "max_dim=1; raise it",
        fit_table,
        ONE_EFFECT | {"method": "envelope", "fit": {"dim": "bic", "max_dim": 1}},
        [{"fit": {"dim": "bic", "max_dim": 5}}],
        finds_effect,
    ),
    Case(
        "limit max_dim=1",
        fit_table,
        ONE_EFFECT | {"method": "response_envelope", "fit": {"dim": "bic", "max_dim": 1}},
        [{"fit": {"dim": "bic", "max_dim": 4}}],
        finds_effect,
    ),
    Case(
        "takes recordings as independent",
        fit_table,
        MANY | {"groups": "home", "method": "rrr", "fit": {"rank": "bic"}},
        [{"fit": {"rank": "cv"}}],
        finds_effect,
    ),
]

NOTES = [
    Case(
        "call bootstrap", fit_table, MANY | {"method": "rrr"}, [{"then": bootstrap()}], has_errors
    ),
    Case(
        "cov_type='nonrobust' can test it",
        fit_table,
        {"data": TABLE.iloc[[0, 1, 2, 4, 6, 8, 10]], "fit": {"cov_type": "HC2"}},
        [{"fit": {"cov_type": "nonrobust"}}],
        lambda res: rejects(res.anova()),
    ),
]

ERRORS = [
    Case("needs groups=", fit_table, HOMES | {"method": "mixed"}, [{"groups": "home"}], has_errors),
    Case(
        "needs a model with groups=",
        fit_table,
        HOMES | {"fit": {"cov_type": "cluster"}},
        [{"groups": "home"}],
        has_errors,
    ),
    Case(
        "leave none",
        fit_table,
        HOMES | {"method": "mixed", "groups": "own"},
        [{"method": "ols"}],
        has_errors,
    ),
    Case(
        "nothing for a random curve",
        fit_table,
        HOMES | {"formula": "y ~ x + C(home)", "method": "mixed", "groups": "home"},
        [{"formula": "y ~ x"}],
        has_errors,
    ),
    Case(
        "more subjects than columns",
        fit_table,
        WIDE,
        [{"formula": "y ~ x"}, {"method": "sparse"}],
        finds_effect,
    ),
    Case(
        "belong to the model", fit_table, {"fit": {"k": 3}}, [{"fit": OMIT, "k": 3}], finds_effect
    ),
    Case("Pass an instance", fit_table, {"method": OLS}, [{"method": OLS()}], same_as()),
    Case(
        "to the estimator object itself",
        fit_table,
        {"method": OLS(), "fit": {"cov_type": "HC3"}},
        [{"method": OLS(cov_type="HC3"), "fit": OMIT}],
        same_as(),
    ),
    Case(
        "needs an intercept",
        fit_table,
        MANY | {"formula": "y ~ 0 + x + a", "method": "rrr"},
        [{"formula": "y ~ x + a"}],
        finds_effect,
    ),
    Case(
        "for a mean spectrum use",
        fit_table,
        {"formula": "y ~ 1", "method": "rrr"},
        [{"method": "ols"}],
        lambda res: np.testing.assert_allclose(res.params.iloc[0, 0], EFFECT / 2, atol=0.1),
    ),
    Case(
        "nothing to reduce",
        fit_table,
        {"method": "envelope", "fit": {"keep": ["x"]}},
        [{"method": "ols", "fit": OMIT}],
        finds_effect,
    ),
    Case(
        "leave it out for all",
        fit_table,
        MANY | {"method": "response_envelope", "fit": {"terms": []}},
        [{"fit": OMIT}],
        finds_effect,
    ),
    Case(
        "no linear coefficients",
        fit_table,
        MANY | {"method": DecisionTreeRegressor()},
        [{"method": RidgeCV()}, {"method": PLSRegression(3)}],
        finds_effect,
    ),
    Case(
        "invertible residual covariance",
        fit_table,
        {"k": 12, "fit": {"cov_type": "nonrobust"}, "then": anova(test="wilks")},
        [{"then": anova()}, {"then": anova(test="ise")}],
        rejects,
    ),
    Case(
        "assumes independent subjects",
        fit_table,
        MANY | {"groups": "home", "then": anova(test="wilks")},
        [{"then": anova()}, {"then": anova(test="ise")}],
        rejects,
    ),
    Case(
        "Use kind='case'",
        fit_table,
        {
            "formula": "y ~ x + age",
            "data": TABLE[:6],
            "k": 2,
            "method": "rrr",
            "fit": {"rank": 1},
            "then": bootstrap("residual"),
        },
        [{"then": bootstrap("case")}],
        has_errors,
        remains="collinear in the resample",
    ),
    Case(
        "simulates series",
        fit_table,
        {"family": Quantile([0.5]), "then": bootstrap("spectral")},
        [{"then": bootstrap(kind)} for kind in ("wild", "residual", "case")],
        finds_no_effect_with_errors,
    ),
    Case(
        "splits by group",
        fit_table,
        MANY | {"method": RidgeCV(cv=GroupKFold(2))},
        [{"groups": "home"}],
        finds_effect,
    ),
    Case(
        "Latent factors need",
        fit_table,
        MANY | {"then": lambda res: res.factors()},
        [{"method": "rrr"}, {"method": "sparse_rrr"}],
        is_finite,
    ),
    Case(
        "Each person's random curves need",
        fit_table,
        MANY | {"groups": "home", "then": lambda res: res.group_effects()},
        [{"method": "mixed"}],
        is_finite,
    ),
    Case(
        "Predict within the data's range",
        fit_table,
        {"formula": "y ~ x + bs(age, df=3)", "then": predicts(age=[32, 32])},
        [
            {"then": predicts(age=[25, 25])},
            {"formula": "y ~ x + bs(age, df=3, lower_bound=18, upper_bound=33)"},
        ],
        predicts_effect,
    ),
    Case(
        "depends on the whole column",
        fit_table,
        {"formula": "y ~ x + I(age - age.mean())", "then": predicts(age=[25, 25])},
        [{"formula": "y ~ x + center(age)"}, {"formula": "y ~ x + standardize(age)"}],
        predicts_effect,
    ),
    Case(
        "with_formula keeps the series",
        fit_table,
        {"then": lambda res: res.model.with_formula("z ~ x + age").fit()},
        [{"then": lambda res: res.model.with_formula("~ x + age").fit()}],
        same_as(formula="y ~ x + age"),
    ),
]


@each_remedy(WARNINGS)
def test_warnings(case, remedy):
    follow_warning(case, remedy)


@each_remedy(NOTES)
def test_notes(case, remedy):
    follow_note(case, remedy)


@each_remedy(ERRORS)
def test_errors(case, remedy):
    follow_error(case, remedy)
