import numpy as np
import pytest
import statsmodels.api as sm
from helpers import basis, fit, inference_of, model_with_cepstra
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.multivariate import multivariate_ols

from cepstral_glm import DataWarning
from cepstral_glm._kronecker import Kronecker

FORMULA = "series ~ age + site * sex"


def classical(*args, **options):
    return fit(*args, **options).model.fit(cov_type="nonrobust")


def test_stage_two_equals_statsmodels(frame):
    res = classical(frame, FORMULA)
    robust = res.model.fit(cov_type="HC3")
    cepstra, exog = res.cepstra["cepstrum"].values, res.model.exog
    columns = [sm.OLS(y, exog).fit() for y in cepstra.T]
    for k, theirs in enumerate(columns):
        for name in ("params", "bse", "tvalues", "pvalues", "resid", "fittedvalues"):
            assert_allclose(getattr(res, name)[k], getattr(theirs, name), rtol=1e-8)
        assert_allclose(res.conf_int(0.1).xs(k, level="quefrency"), theirs.conf_int(0.1), atol=1e-8)
        assert_allclose(robust.bse[k], theirs.HC3_se)
        assert_allclose(res.model.fit().bse[k], theirs.HC2_se)
    assert (res.nobs, res.df_resid) == (40, columns[0].df_resid)
    assert_allclose(
        res.rsquared, 1 - sum(c.ssr for c in columns) / sum(c.centered_tss for c in columns)
    )
    normal = stats.multivariate_normal(cov=np.cov(res.resid.T, bias=True))
    assert_allclose(res.llf, normal.logpdf(res.resid).sum())


def test_curves_equal_a_regression_at_that_frequency(frame):
    res = classical(frame, FORMULA, fs=10, freq_range=(1, 4))
    theirs = sm.OLS(res.cepstra["cepstrum"].values @ basis([0.2], 3)[0], res.model.exog).fit()
    effects = res.effects(2.2).squeeze()
    assert_allclose(np.c_[effects["lower"], effects["upper"]], theirs.conf_int())
    predicted = res.predict(freq=2.2).squeeze()
    assert_allclose(
        np.c_[predicted["lower"], predicted["upper"]], theirs.get_prediction().conf_int()
    )
    constraint = "site[T.b] - site[T.c] + 10 * age = 0.5"
    contrast = res.contrast(constraint, 2.2).squeeze()
    assert_allclose(
        [contrast["lower"], contrast["upper"]], theirs.t_test(constraint).conf_int()[0] - 0.5
    )


@pytest.mark.parametrize(
    ("test", "name"),
    [
        ("pillai", "Pillai's trace"),
        ("wilks", "Wilks' lambda"),
        ("hotelling-lawley", "Hotelling-Lawley trace"),
        ("roy", "Roy's greatest root"),
    ],
)
def test_anova_equals_statsmodels(frame, test, name):
    res = fit(frame, FORMULA)
    data = frame.join(res.resid.add(res.fittedvalues).add_prefix("y"))
    kind = getattr(multivariate_ols, "MultivariateLS", None) or multivariate_ols._MultivariateOLS
    theirs = kind.from_formula("y0 + y1 + y2 ~ age + site * sex", data).fit().mv_test().results
    ours = res.anova(test)
    assert set(ours.index) == set(theirs)
    for term, row in ours.iterrows():
        expected = theirs[term]["stat"].loc[
            name, ["Value", "F Value", "Num DF", "Den DF", "Pr > F"]
        ]
        assert_allclose(row.iloc[:5].astype(float), expected.astype(float), rtol=1e-8)


def test_cr2_equals_its_dense_definition(rng):
    groups = rng.permutation(np.repeat(np.arange(9), [1, 2, 2, 3, 5, 5, 6, 8, 8]))
    x, y = np.c_[rng.normal(size=9)[groups], rng.normal(size=40)], rng.normal(size=(40, 2))
    res = model_with_cepstra(y, x, groups=groups).fit()
    x = sm.add_constant(x)
    weights, annihilator = np.linalg.pinv(x), np.eye(40) - x @ np.linalg.pinv(x)
    for j, term in enumerate(res.params.index):
        scores = np.array(
            [
                weights[j, own]
                @ np.linalg.inv(linalg.sqrtm(annihilator[own][:, own]).real.astype(float))
                @ annihilator[own]
                for own in groups == np.arange(9)[:, None]
            ]
        )
        se, gram = np.linalg.norm(scores @ y, axis=0), scores @ scores.T
        df = np.trace(gram) ** 2 / (gram**2).sum()
        assert_allclose(res.bse.loc[term], se)
        assert_allclose(res.pvalues.loc[term], 2 * stats.t.sf(abs(weights[j] @ y) / se, df))


def test_an_effect_that_rests_on_one_group_gets_no_error(frame):
    res = fit(frame, "series ~ age + I(family == 3)", groups="family")
    assert res.bse.isna().all(axis=1).to_dict() == {
        "Intercept": False,
        "I(family == 3)[T.True]": True,
        "age": False,
    }
    assert "too few recordings or people" in " ".join(res.summary().notes)


def test_with_one_coefficient_the_band_is_the_interval_and_tests_agree(frame):
    res = classical(frame, k=1)
    assert_allclose(res.effects(simultaneous=True)["upper"], res.effects()["upper"], rtol=1e-5)
    for test in ("pillai", "ise"):
        assert_allclose(res.anova(test)["pvalue"], res.pvalues[0], rtol=1e-6)


def unequal_groups(rng):
    x = np.arange(25) < 6
    return x[:, None], rng.normal(size=(25, 12)) * np.where(x, 3, 1)[:, None], None


def few_clusters(rng):
    groups = np.arange(60) // 5
    y = rng.normal(0, 0.1, (60, 5)) + rng.normal(0, 1 / np.arange(1, 6), (12, 5))[groups]
    return np.c_[rng.normal(size=12)[groups], rng.normal(size=60)], y, groups


@pytest.mark.parametrize("draw", [unequal_groups, few_clusters])
def test_bands_hold_their_level(rng, draw):
    """The bounds are three standard errors from 4%. Equal variances' df miss 15% of the first."""
    missed = []
    for _ in range(500):
        x, y, groups = draw(rng)
        at = Kronecker((basis(np.linspace(0, 0.5, 200), y.shape[1]),))
        one = inference_of(np.c_[np.ones(len(x)), x], y, groups).uncertainty
        _, _, lower, upper = one.intervals(np.eye(1, x.shape[1] + 1, 1), at, 0.05, True)
        missed.append((lower > 0).any() or (upper < 0).any())
    assert 0.013 < np.mean(missed) < 0.067


def test_large_k_switches_to_a_named_valid_test(frame):
    res = classical(frame, k=45)
    assert set(res.anova()["test"]) == {"integrated squared effect"}
    assert res.anova().loc["age", "pvalue"] < 1e-4
    with pytest.warns(DataWarning, match="40 recordings are too few for 45"):
        assert np.isnan(res.llf)
    with pytest.raises(ValueError, match="test='ise'"):
        res.anova("pillai")


@pytest.mark.parametrize("groups", [None, "family"])
def test_the_integrated_test_hardly_depends_on_coding(frame, groups):
    pvalues = [
        fit(frame, f"series ~ {term}", groups=groups).anova("ise")["pvalue"].iloc[1]
        for term in ("site", "C(site, Sum)")
    ]
    assert_allclose(*pvalues, rtol=0.02 if groups else 1e-9)


def test_influence_equals_leaving_a_subject_out(frame):
    res = fit(frame)
    moved = res.model.exog @ (res.params - fit(frame.drop("s5")).params)
    variance = (res.resid.to_numpy() ** 2).sum() / res.df_resid
    assert_allclose(
        res.influence().loc["s5", "cooks_distance"], (moved.values**2).sum() / 3 / variance
    )


@pytest.mark.filterwarnings("ignore:The study holds copies")
def test_a_residual_curve_through_zero_gives_no_finding():
    """With one degree of freedom, the standard error vanishes wherever the residual does."""
    cepstra = np.outer([0, 1, 2], [1, 0]) + np.outer([1, -2, 1], [0, 0.3])
    with pytest.warns(DataWarning, match="is unbounded"):
        band = (
            model_with_cepstra(cepstra, np.arange(3)).fit().effects([0.1, 0.249], simultaneous=True)
        )
    assert (band["lower"] < 0).all()
