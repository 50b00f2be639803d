"""Tests of nested fits and of several constraints, against statsmodels and the test by term."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel


def fit(data, right, **options):
    return CepstralModel.from_formula(f"series ~ {right}", data, **options).fit()


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        ("site * sex + age", "age + C(sex, Sum)"),
        ("bs(score, df=4) + sex", "I(score * 1e6) + sex"),
        ("0 + site", "I(site == 'a')"),
    ],
)
def test_with_one_coefficient_compare_is_statsmodels_f_test(frame, larger, smaller):
    model = CepstralModel.from_formula(f"series ~ {larger}", frame, k=1)
    res = model.fit(cov_type="nonrobust")
    data = frame.assign(y=(res.fittedvalues + res.resid)[0])
    fits = [smf.ols(f"y ~ {right}", data).fit() for right in (larger, smaller)]
    table = res.compare(model.with_formula(f"~ {smaller}").fit())
    assert_allclose(table[["fvalue", "pvalue", "df_diff"]].iloc[0], fits[0].compare_f_test(fits[1]))


@pytest.mark.parametrize(
    "constraints", ["age = 0.03, score = 0, sex[T.M] = -0.1", "site[T.b] = site[T.c], score"]
)
def test_with_one_coefficient_wald_test_is_statsmodels(frame, constraints):
    right = "age + score + sex + site"
    res = CepstralModel.from_formula(f"series ~ {right}", frame, k=1).fit(cov_type="nonrobust")
    data = frame.assign(y=(res.fittedvalues + res.resid)[0])
    expected = smf.ols(f"y ~ {right}", data).fit().f_test(constraints)
    table = res.wald_test(constraints)
    assert_allclose(table[["fvalue", "pvalue"]].iloc[0], [expected.fvalue, expected.pvalue])


def test_dropping_a_term_repeats_its_default_test(frame):
    res = fit(frame, "age + sex + site")
    expected = res.anova()["pvalue"]["site"]
    shuffled = frame.sample(frac=1, random_state=0)
    assert_allclose(res.compare(fit(shuffled, "sex + age"))["pvalue"], expected, rtol=1e-5)
    assert_allclose(res.wald_test("site[T.b], site[T.c]")["pvalue"], expected, rtol=1e-5)
    pairs = res.pairwise("site")  # three differences, of which one follows from the others
    assert_allclose(pairs.wald_test(np.eye(3))["pvalue"], expected, rtol=1e-5)
    assert res.compare(fit(frame, "site"))["pvalue"].item() < 1e-3


def test_fits_that_cannot_be_compared_are_refused(frame):
    res = fit(frame, "age + sex")
    other = frame.assign(series=list(frame["series"])[::-1])
    for smaller, message in [
        (fit(frame, "score"), "not nested"),
        (fit(frame, "age + sex + score"), "is the larger one"),
        (fit(frame, "sex + center(age)"), "the same model"),
        (fit(frame.iloc[1:], "age"), "only one has 's0'"),
        (fit(other, "age"), "their series, channels or ranges"),
        (fit(frame, "age + (1 | family)"), "differ in groups="),
    ]:
        with pytest.raises(ValueError, match=message):
            res.compare(smaller)
    with pytest.raises(ValueError, match="contradict"):
        res.wald_test("age = 1, 2 * age = 1")
