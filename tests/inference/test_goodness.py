from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import simulated_spectra
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import cepstral_glm
from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.cepstra.yardstick import principal_scores
from cepstral_glm.families import Coherence, Quantile, TimeVarying

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")
FREQ = np.arange(1, 40, 0.25)


def people(n, seed):
    rng = np.random.default_rng([seed, 1])
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "null"])
    return data.assign(proxy=0.7 * data["x"] + 0.7 * rng.normal(size=n), id=np.arange(n) // 4)


def of_spectra(data, seed, effect=0.5, **options):
    spectra = simulated_spectra(FREQ, data["x"], seed, effect=effect)
    return CepstralModel.from_spectra("~ x", data, spectra=spectra, freq=FREQ, **options)


def of_recordings(length=1024, **options):
    """Two channels that share a rhythm, which is stronger with x."""
    data, rng = people(32, 0), np.random.default_rng(0)
    rhythm = signal.lfilter([0.3], [1, -1.2, 0.9], rng.normal(size=(32, 1, length)))
    series = rng.normal(size=(32, 2, length)) + np.exp(0.7 * data[["x"]].values[..., None]) * rhythm
    if options.pop("lacking", False):
        series[[3, 7], 1] = np.nan
    return CepstralModel.from_formula(
        "~ x", data, series=series, dims=("channel", "time"), fs=64, **options
    )


def scores_of(res):
    return principal_scores(res._analysis.stage1, int(np.ceil(np.sqrt(res.nobs))))


def test_the_likelihood_is_that_of_a_regression_per_component():
    model = of_spectra(people(40, 0), 0)
    res = model.fit()
    fits = [sm.OLS(y, model.exog).fit() for y in scores_of(res).T]
    assert len(fits) == 7
    assert_allclose(res.llf, sum(fit.llf for fit in fits))
    # statsmodels does not count the variance.
    assert_allclose(res.aic, sum(fit.aic + 2 for fit in fits))
    assert_allclose(res.bic, sum(fit.bic + np.log(40) for fit in fits))


def dense_loglik(y, x, z, groups):
    """Maximise the normal density with the whole covariance matrix, by a simplex."""
    lower, same = np.tril_indices(z.shape[1]), groups[:, None] == groups

    def loss(point):
        root = np.zeros((z.shape[1],) * 2)
        root[lower] = point
        factor = np.linalg.cholesky(np.eye(len(y)) + same * (z @ root @ root.T @ z.T))
        white_x, white_y = np.linalg.solve(factor, x), np.linalg.solve(factor, y)
        resid = white_y - white_x @ np.linalg.lstsq(white_x, white_y, rcond=None)[0]
        variance = np.mean(resid**2)
        return np.log(np.diag(factor)).sum() + len(y) / 2 * (1 + np.log(2 * np.pi * variance))

    return -optimize.minimize(loss, np.eye(z.shape[1])[lower], method="Nelder-Mead").fun


@pytest.mark.parametrize("random", ["1", "1 + x"])
def test_a_mixed_fit_has_the_full_likelihood(random):
    data, rng = people(48, 0).assign(id=np.arange(48) // 6), np.random.default_rng(2)
    level, slope = rng.normal(size=(2, 8))[:, data["id"]]
    spectra = simulated_spectra(FREQ, data["x"], 0) * np.exp(level + slope * data[["x"]].T.values).T
    model = CepstralModel.from_spectra(f"~ x + ({random} | id)", data, spectra=spectra, freq=FREQ)
    res, z = model.fit(), model.exog.values[:, : 1 + ("x" in random)]
    expected = [dense_loglik(y, model.exog.values, z, data["id"].values) for y in scores_of(res).T]
    assert_allclose(res.llf, sum(expected), atol=0.01)
    assert_allclose(res.aic + 2 * res.llf, 2 * 7 * (6 if "x" in random else 4))
    with pytest.warns(DataWarning, match="taken as independent"):
        assert res.aic < model.with_formula("~ x").fit().aic


def test_criteria_prefer_the_true_formula_although_k_differs():
    model = of_spectra(people(60, 0), 0)
    true = model.fit()
    others = [model.with_formula(f).fit() for f in ("~ 1", "~ proxy", "~ null", "~ x + proxy")]
    assert len({res.k for res in (true, *others)}) > 1
    assert all(true.aic < res.aic and true.bic < res.bic for res in others)
    assert others[-1].llf > true.llf


def test_a_null_covariate_is_preferred_as_rarely_as_theory_says():
    studies, gains = 60, []
    for seed in range(studies):
        model = of_spectra(people(40, seed), seed)
        gains.append(2 * (model.with_formula("~ x + null").fit().llf - model.fit().llf))
    assert stats.kstest(gains, stats.chi2(7).cdf).pvalue > 0.001
    assert sum(np.array(gains) > 14) <= stats.binom.ppf(0.999, studies, stats.chi2.sf(14, 7))


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lacking": True},
        {"length": 100},
        {"freq_scale": "log"},
        {"family": Coherence()},
        {"family": Quantile()},
        {"family": TimeVarying(window=2)},
        {"family": TimeVarying(window=2), "freq_scale": "log"},
        {"family": TimeVarying(window=2), "resolution": 4},
    ],
    ids=str,
)
def test_every_family_is_compared_on_the_same_responses(options, tmp_path):
    model = of_recordings(**options)
    res, empty = model.fit(), model.with_formula("~ 1").fit()
    assert_allclose(scores_of(res), scores_of(empty))
    assert res.aic < empty.aic
    res.save(tmp_path / "fit.nc")
    assert_allclose(cepstral_glm.load(tmp_path / "fit.nc").aic, res.aic)


def test_the_unit_of_power_and_the_coding_change_nothing():
    data = people(40, 0).assign(g=list("ab") * 20)
    spectra = simulated_spectra(FREQ, data["x"], 0)
    first = CepstralModel.from_spectra("~ g", data, spectra=spectra, freq=FREQ)
    second = CepstralModel.from_spectra("~ 0 + g", data, spectra=1e-12 * spectra, freq=FREQ)
    assert_allclose(first.fit().aic, second.fit().aic, atol=0.01)  # spectra are single precision


def test_a_restricted_estimator_is_judged_by_the_covariates_that_it_uses():
    model = of_spectra(people(60, 0), 0)
    both = model.with_formula("~ x + null")
    sparse, full_rank, one = both.fit("sparse"), both.fit("rrr", rank=2), both.fit("rrr", rank=1)
    assert sparse.selected_terms == ["x"]
    assert_allclose(sparse.aic, model.fit().aic)
    assert_allclose(full_rank.aic, both.fit().aic)
    factor = sm.add_constant(one.fittedvalues[0])
    fits = [sm.OLS(y, factor).fit() for y in scores_of(one).T]
    assert_allclose(one.aic, sum(fit.aic + 2 for fit in fits) + 2)  # the variances, and a direction


@pytest.mark.parametrize(("name", "has_spectra"), [("v2_coherence", False), ("v3_windows", True)])
@pytest.mark.filterwarnings("ignore:The likelihood of this fit")
def test_an_earlier_file_needs_its_spectra(name, has_spectra):
    res = cepstral_glm.load(Path(__file__).parents[1] / "data" / f"{name}.nc")
    assert np.isfinite(res.aic) == has_spectra


def test_a_channel_or_a_region_is_compared_by_itself():
    model = of_recordings()
    res, empty = model.fit(), model.with_formula("~ 1").fit()
    names = list(res.cepstra["channel"].values)
    for part in (lambda r: r.sel(channel=names[0]), lambda r: r.regions({"both": names})):
        assert_allclose(scores_of(part(res)), scores_of(part(empty)))
        assert part(res).aic < part(empty).aic != empty.aic


@pytest.mark.parametrize("options", [{"k": 5}, {"resolution": 8}])
def test_a_fixed_k_keeps_the_likelihood_of_the_coefficients(options):
    res = of_spectra(people(40, 0), 0, **options).fit()
    normal = stats.multivariate_normal(cov=np.cov(res.resid.T, ddof=0))
    assert_allclose(res.llf, normal.logpdf(res.resid).sum())


def test_age_is_preferred_for_childrens_strides(real_data):
    paths = sorted((real_data / "gait_maturation").glob("*-*.txt"))
    data = pd.DataFrame(
        {"age": int(path.stem.split("-")[1]) / 12, "strides": np.loadtxt(path)[:, 1]}
        for path in paths
    )
    model = CepstralModel.from_formula("mark_outliers(strides) ~ age", data, gaps="allow")
    res, empty = model.fit(), model.with_formula("~ 1").fit()
    assert res.k != empty.k
    assert res.aic < empty.aic
