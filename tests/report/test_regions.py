"""Means and contrasts of channels, against statsmodels on cepstra that are combined here."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.exceptions import DataWarning
from cepstral_glm.families import Coherence, Quantile, TimeVarying
from cepstral_glm.summaries.regions import of_channels, of_sides
from cepstral_glm.summaries.total_power import log_band_power

N, NAMES = 24, ["F3", "F4", "O1"]
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"x": RNG.normal(size=N), "id": np.arange(N) // 2})
DESIGN = sm.add_constant(PEOPLE["x"].to_numpy())
X = signal.lfilter([1], [1, -0.7], RNG.normal(size=(N, 3, 1024)))
X[:, 1] = signal.lfilter([1], [1, 0, 0.6], X[:, 1]) * np.exp(0.3 * DESIGN[:, 1:])
X *= np.exp(RNG.normal(size=(N, 1, 1)) + 0.3 * RNG.normal(size=(N // 2, 3, 1)).repeat(2, axis=0))
REGIONS = {"back": ["F3", "O1"], "asymmetry": {"F4": 1, "F3": -1}}
WEIGHTS = np.array([[0.5, 0, 0.5], [-1, 1, 0]])


def model_of(values=X, **options):
    series = xr.DataArray(values, {"channel": NAMES}, ("subject", "channel", "time"))
    return CepstralModel.from_formula("~ x", PEOPLE, series=series, fs=64, **options)


def text_of(res):
    return " ".join(str(res.summary()).split())


@pytest.fixture(scope="module")
def res():
    hum = X.std(axis=2, keepdims=True) * np.sin(2 * np.pi * 25 * np.arange(1024) / 64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model_of(X + hum).fit()


@pytest.fixture(scope="module")
def lacking():
    values = X.copy()
    values[[3, 7], 1] = np.nan
    with pytest.warns(DataWarning):
        return model_of(values, k=3)


def test_a_recording_without_a_channel_is_left_out_of_that_region_alone(lacking):
    with pytest.warns(DataWarning, match="'asymmetry' leaves out 2"):
        regions = lacking.fit().regions(REGIONS)
    f3, f4, o1 = lacking.cepstra["cepstrum"].values.swapaxes(0, 1)
    for name, cepstra in {"back": (f3 + o1) / 2, "asymmetry": f4 - f3}.items():
        fits = [sm.OLS(y, DESIGN, missing="drop").fit(cov_type="HC2") for y in cepstra.T]
        assert_allclose(regions.params.xs(name, level="channel").T, [fit.params for fit in fits])
        assert_allclose(regions.bse.xs(name, level="channel").T, [fit.bse for fit in fits])
    assert regions.sel(channel="asymmetry").nobs == N - 2
    for words in ("'back': the mean of F3, O1", "'asymmetry': F4 - F3", "channels: 3, 7"):
        assert words in text_of(regions)
    curves = regions.plot_diagnostics().axes[2].lines
    assert sum(np.isfinite(line.get_ydata()).all() for line in curves[: 2 * N]) == 2 * N - 2
    with pytest.raises(ValueError, match="different recordings"):
        lacking.fit("rrr", rank=1).regions(REGIONS)


@pytest.mark.filterwarnings("ignore:Region .asymmetry. leaves out")
def test_draws_leave_out_the_same_recordings(lacking):
    # The channels share a large gain, which cancels only within a recording.
    regions = lacking.fit().regions(REGIONS)
    assert_allclose(regions.bootstrap(2000, seed=0).bse, regions.bse, rtol=0.1)


def test_total_power_is_weighted_after_the_logarithm(res):
    bands = {"wide": (2, 20)}
    power = log_band_power(res._analysis.study, res._analysis.stage1, bands)[..., 0]
    table = res.regions(REGIONS).band_effects(bands, power="total").loc["x"]
    fits = [sm.OLS(y, DESIGN).fit(cov_type="HC2") for y in WEIGHTS @ power.T]
    assert_allclose(table[["estimate", "se"]], [(fit.params[1], fit.bse[1]) for fit in fits])


@pytest.mark.parametrize(
    "tabulate",
    [
        lambda res: res.band_effects({"narrow": (15.9, 16.3)}),
        lambda res: res.band_effects({"low": (2, 9)}, relative="aperiodic"),
        lambda res: res.band_effects({"low": (2, 9)}, relative="mean", power="total"),
        lambda res: res.line_effects(above_background=True),
        lambda res: res.aperiodic(),
    ],
)
@pytest.mark.filterwarnings("ignore:A straight 1/f line does not fit")
def test_tables_are_the_weighted_sums_of_the_channels(res, tabulate):
    channels = tabulate(res)["estimate"].to_numpy().reshape(2, 3, -1)
    assert channels.size
    assert_allclose(tabulate(res.regions(REGIONS))["estimate"], (WEIGHTS @ channels).ravel())


def test_a_mixed_model_fits_each_region_its_own_variances():
    model = model_of(k=1, groups="id")
    regions = model.fit("mixed").regions(REGIONS)
    y = model.cepstra["cepstrum"].values[..., 0] @ WEIGHTS[1]
    expected = sm.MixedLM(y, DESIGN, PEOPLE["id"]).fit(gtol=1e-9)
    assert_allclose(
        regions.params.xs("asymmetry", level="channel").squeeze(), expected.fe_params, rtol=1e-4
    )
    found = regions.group_effects([1]).sel(channel="asymmetry")
    assert_allclose(found["within"], expected.scale, rtol=1e-3)
    draws = regions.bootstrap(10, seed=0).draws
    assert_allclose(draws.mean("draw").values.reshape(4, 1), regions.params)


def test_a_restricted_fit_and_its_draws_are_combined():
    fit = model_of(k=3).fit("rrr", rank=1)
    assert fit.regions(REGIONS).bse.isna().all(axis=None)
    drawn = fit.bootstrap(20, seed=0)
    for regions in (drawn.regions(REGIONS), fit.regions(REGIONS).bootstrap(20, seed=0)):
        assert_allclose(
            regions.params, (WEIGHTS @ fit.params.values.reshape(2, 3, 3)).reshape(4, 3)
        )
        assert_allclose(regions.draws, WEIGHTS @ drawn.draws.values)


def test_regions_of_regions_are_selected_saved_and_loaded(res, tmp_path):
    sides = res.sel(channel=["O1", "F4", "F3"]).regions({"a": ["F3", "O1"], "b": ["F4"]})
    sides.regions({"c": {"b": 1, "a": -1}, "d": ["a"]}).sel(channel="c").save(tmp_path / "fit.nc")
    loaded = cepstral_glm.load(tmp_path / "fit.nc")
    direct = res.regions({"c": {"F4": 1, "F3": -0.5, "O1": -0.5}}).sel(channel="c")
    assert_allclose(loaded.bse, direct.bse)
    totals = [each.band_effects({"low": (2, 9)}, power="total") for each in (loaded, direct)]
    assert_allclose(*totals)
    assert "F4 - 0.5 * O1 - 0.5 * F3" in text_of(loaded)
    with pytest.raises(ValueError, match="cancel"):
        res.regions({"a": NAMES, "b": NAMES}).regions({"c": {"a": 1, "b": -1}})


def test_values_are_measured_in_channels_or_in_sides(res):
    def highest(stage1):
        return stage1.observed.values.max(axis=2, keepdims=True)

    spectra = res._analysis.stage1.observed.values.astype(float)
    inner = res.regions({"all": NAMES, "F4": ["F4"]})
    stage1 = inner.regions({"mean": ["all"], "excess": {"F4": 2, "all": -2}})._analysis.stage1
    each, of_mean = spectra.max(axis=2), spectra.mean(axis=1).max(axis=1)
    for measured, mean in ((of_channels, each.mean(axis=1)), (of_sides, of_mean)):
        assert_allclose(measured(stage1, highest)[..., 0].T, [mean, 2 * (each[:, 1] - mean)])
        assert_allclose(measured(res._analysis.stage1, highest)[..., 0], each)


def test_a_contrast_is_a_ratio_and_has_no_density(res):
    regions = res.regions(REGIONS)
    with pytest.raises(ValueError, match="no density"):
        regions.predict(scale="density")
    contrast = regions.sel(channel="asymmetry")
    assert "ratio" in contrast.predict(freq=5)["estimate"].attrs["units"]
    assert "ratio" in contrast.plot_spectra().axes[0].get_ylabel()
    channels = res.predict(freq=5, scale="density")["estimate"].sel(channel=["F3", "O1"])
    mean = regions.sel(channel="back").predict(freq=5, scale="density")["estimate"]
    assert_allclose(mean, np.sqrt(channels.prod("channel")))


def test_a_repeated_region_costs_no_power(res):
    once = res.regions({"a": REGIONS["back"]}).anova(by="channel")
    twice = res.regions({"a": REGIONS["back"], "b": REGIONS["back"]}).anova(by="channel")
    assert_allclose(twice["pvalue_adj"], once["pvalue_adj"].repeat(2))


@pytest.mark.parametrize("family", [Quantile([0.25, 0.5]), TimeVarying(4)])
def test_other_families(family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model_of(k=2, family=family).fit()
    channels = fit.effects(freq=5)["estimate"]
    found = fit.regions(REGIONS).effects(freq=5)["estimate"].sel(channel="asymmetry")
    assert_allclose(found, channels.sel(channel="F4") - channels.sel(channel="F3"))


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (["F3"], "must be a dict"),
        ({}, "is empty"),
        ({1: ["F3"]}, "must be text"),
        ({"a": []}, "'a' has no channels"),
        ({"a": ["f3"]}, "no channel 'f3'. Did you mean 'F3'"),
        ({"a": ["F3", "F3"]}, "more than once"),
        ({"a": [True, False]}, "mask"),
        ({"a": {"F3": "1"}}, "must be a number"),
        ({"a": {"F3": np.nan}}, "must be finite"),
        ({"a": {"F3": 0}}, "all zero"),
        ({"a": pd.Series({"F3": 1})}, "to_dict"),
    ],
)
def test_bad_regions(res, regions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        res.regions(regions)


def test_fits_that_cannot_have_a_region(res):
    with pytest.raises(ValueError, match="has left only 'F3'"):
        res.sel(channel="F3").regions(REGIONS)
    with pytest.raises(ValueError, match="has pairs"):
        model_of(k=2, family=Coherence([("F3", "F4")])).fit().regions(REGIONS)
    with pytest.raises(ValueError, match="copies or multiples"):
        model_of(X[:, [0, 0, 2]] * [[1], [-3], [1]]).fit().regions(REGIONS)
    values = X.copy()
    values[:12, 0] = values[12:, 1] = np.nan
    with pytest.warns(DataWarning):
        disjoint = model_of(values, k=2).fit()
    with pytest.raises(ValueError, match="'asymmetry': the 0 recordings"):
        disjoint.regions(REGIONS)
