"""Estimates, tests and bands over several channels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import basis
from scipy import signal, stats
from sklearn.linear_model import Ridge

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.exceptions import DataWarning

N, NAMES = 30, ["a", "b", "c"]
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"x": RNG.normal(size=N), "z": RNG.normal(size=N), "id": np.arange(N) // 2})
X = signal.lfilter([1], [1, -0.5], RNG.normal(size=(N, 3, 200)))
X[:, 1] *= np.exp(0.3 * PEOPLE["x"].to_numpy())[:, None]


def model_of(values, people=PEOPLE, names=NAMES, **options):
    if values.ndim == 3:
        values = xr.DataArray(values, {"channel": names}, ("subject", "channel", "time"))
    return CepstralModel.from_formula("~ x + z", people, series=values, **{"k": 3} | options)


@pytest.fixture(scope="module")
def lacking():
    values = X.copy()
    values[[3, 7], 1] = np.nan
    with pytest.warns(DataWarning):
        return model_of(values, groups="id")


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HC3"}, {"cov_type": "nonrobust"}, {"method": "mixed"}]
)
@pytest.mark.parametrize(("name", "rows"), [("a", []), ("b", [3, 7])])
def test_a_channel_equals_its_own_fit(lacking, options, name, rows):
    values = np.delete(X[:, NAMES.index(name)], rows, axis=0)
    alone = model_of(values, PEOPLE.drop(rows), groups="id").fit(**options)
    res = lacking.fit(**options)
    part = res.sel(channel=name)
    pd.testing.assert_frame_equal(part.params, alone.params)
    pd.testing.assert_frame_equal(part.anova(), alone.anova())
    if "method" not in options:
        assert part.aic == pytest.approx(alone.aic)
    xr.testing.assert_allclose(part.effects(simultaneous=True), alone.effects(simultaneous=True))
    xr.testing.assert_allclose(res.effects().sel(channel=name, drop=True), alone.effects())


@pytest.mark.parametrize("k", [3, "auto"])
def test_rescaling_a_channel_changes_no_slope_and_no_test(k):
    plain, scaled = (
        model_of(X * np.array(s)[:, None], k=k).fit() for s in ([1] * 3, [1e-9, 1, 1e6])
    )
    assert np.allclose(plain.params.loc[["x", "z"]], scaled.params.loc[["x", "z"]])
    assert np.allclose(plain.anova()["pvalue"][1:], scaled.anova()["pvalue"][1:])


def half_widths(res, **options):
    band = res.effects(simultaneous=True, **options).sel(term="z")
    return band["upper"] - band["estimate"]


def test_corrections_follow_the_correlation_between_channels():
    alone = model_of(X[:, 0]).fit()
    same, apart = model_of(X[:, [0, 0, 0]]).fit(), model_of(X).fit()
    assert np.allclose(half_widths(same).sel(channel="a"), half_widths(alone))
    bonferroni = half_widths(alone, alpha=0.05 / 3)
    assert np.allclose(half_widths(apart).sel(channel="a"), bonferroni, rtol=0.02)
    p = alone.anova()["pvalue"]["z"]
    assert np.allclose(same.anova(by="channel").loc["z", "pvalue_adj"], p, atol=0.01)
    least = apart.anova(by="channel").loc["z"].sort_values("pvalue").iloc[0]
    assert least["pvalue_adj"] == pytest.approx(1 - (1 - least["pvalue"]) ** 3, abs=0.05)
    bands = {"all": (0, 0.5)}
    same_bands, apart_bands = (res.band_effects(bands).loc["z"] for res in (same, apart))
    assert np.allclose(same_bands["pvalue_adj"], same_bands["pvalue"], atol=0.03)
    assert np.allclose(apart_bands["pvalue_adj"], 1 - (1 - apart_bands["pvalue"]) ** 3, atol=0.04)


@pytest.mark.parametrize("size", [0, 0.15, 3])
def test_adjusted_p_values_keep_their_order_and_stay_within_bonferronis(size):
    rng = np.random.default_rng(2)
    gains = np.exp(size * np.outer(PEOPLE["x"], np.linspace(0, 1, 8)))[..., None]
    values = (rng.normal(size=(N, 8, 200)) + rng.normal(size=(N, 1, 200))) * gains
    with warnings.catch_warnings(action="ignore"):
        res = model_of(values, names=list("abcdefgh")).fit()
    for table in (res.anova(by="channel"), res.band_effects({"all": (0, 0.5)})):
        for term in ("Intercept", "x", "z"):
            p, adjusted = table.loc[term].sort_values("pvalue")[["pvalue", "pvalue_adj"]].values.T
            assert (np.diff(adjusted) >= 0).all()
            assert ((p <= adjusted) & (adjusted <= 8 * p * (1 + 1e-12))).all()


def test_flips_give_the_critical_value_of_a_paired_permutation_test():
    rng, names = np.random.default_rng(3), list("abcdefgh")
    levels = rng.standard_t(3, size=(40, 1, 1)) + 0.5 * rng.standard_t(3, size=(40, 8, 1))
    values = rng.normal(size=(40, 8, 200)) * np.exp(0.2 * levels)
    people = pd.DataFrame({"x": np.arange(40) % 2, "id": np.arange(40) // 2})
    series = xr.DataArray(values, {"channel": names}, ("subject", "channel", "time"))
    with warnings.catch_warnings(action="ignore"):
        res = CepstralModel.from_formula("~ x", people, series=series, groups="id", k=3).fit()
    band = res.effects(simultaneous=True).sel(term="x")
    curves = res.cepstra["cepstrum"].values @ basis(np.linspace(0, 0.5, 13), 3).T
    changes = (curves[1::2] - curves[::2]).reshape(20, -1)
    flipped = rng.choice([-1, 1], (4000, 20, 1)) * (changes - changes.mean(axis=0))
    largest = np.abs(stats.ttest_1samp(flipped, 0, axis=1).statistic).max(axis=1)
    critical = ((band["upper"] - band["estimate"]) / band["se"]).max()
    assert critical == pytest.approx(np.quantile(largest, 0.95), rel=0.04)


def test_the_parts_name_the_channel_that_differs():
    res = model_of(X).fit()
    table = res.anova(by="channel").loc["x"]
    assert list(table.index[table["pvalue_adj"] < 0.05]) == ["b"]
    assert (table["pvalue_adj"] >= table["pvalue"]).all()
    assert res.anova()["pvalue"]["x"] < 0.001
    assert " in b" in str(res.summary())
    with pytest.raises(ValueError, match="no channel 'B'"):
        res.sel(channel="B")


METHODS = ["ols", "rrr", "envelope", "mixed", "sparse", "sparse_rrr", Ridge()]


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_estimator_finds_the_effect_and_survives_saving(lacking, method, tmp_path):
    res = lacking.fit(method).bootstrap(40, seed=0)
    level = res.band_effects({"all": (0, 0.5)}).loc["x"].droplevel("band")
    assert np.allclose(level["estimate"], [0, 0.6, 0], atol=0.12)
    assert level["lower"]["b"] > 0.3
    for one in (res, res.sel(channel="b")):
        one.save(tmp_path / "fit.nc")
        loaded = cepstral_glm.load(tmp_path / "fit.nc")
        xr.testing.assert_allclose(loaded.effects(), one.effects())
        assert str(loaded.summary()) == str(one.summary())


@pytest.mark.parametrize("kind", ["spectral", "residual", "wild", "case"])
def test_every_bootstrap_gives_errors_like_the_analytic_ones(kind):
    res = model_of(X).fit()
    ratio = res.bootstrap(100, kind=kind, seed=0).effects()["se"] / res.effects()["se"]
    assert np.allclose(ratio.mean(["freq", "term"]), 1, atol=0.25)


def test_the_summary_of_64_channels_is_one_screen():
    values = np.random.default_rng(1).normal(size=(N, 64, 64)) * np.exp(
        PEOPLE[["x"]].values[:, None]
    )
    res = model_of(values, names=[f"EEG {i:03}" for i in range(64)]).fit()
    lines = str(res.summary()).splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 100
    assert len(res.plot_effects().axes[0].collections) >= 2  # the map and its outlines
