"""Surfaces over time and frequency, against ones that are known."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.basis.relative import varying
from cepstral_glm.basis.time_axis import Splines
from cepstral_glm.families import Power, TimeVarying

FS, X = 40, np.arange(30) % 2
TIMES = np.arange(8 * FS) / FS


def model_of(series, family=None, **options):
    options = {"family": family or TimeVarying(1), "fs": FS} | options
    return CepstralModel.from_formula("~ x", pd.DataFrame({"x": X}), series=series, **options)


def rising(seed, *lead):
    """Where x is 1, log power rises by 0.25 a second at every frequency."""
    gain = np.exp(0.125 * np.outer(X, TIMES)).reshape(len(X), *[1] * len(lead), -1)
    return gain * np.random.default_rng(seed).normal(size=(len(X), *lead, len(TIMES)))


def level(res, **options):
    return res.effects(**options).sel(term="x")["estimate"].mean("freq")


@pytest.mark.parametrize(("k", "times"), [(None, [0.5, 4, 7.5]), (3, [0, 4, 8])])
def test_a_drift_keeps_its_slope_to_the_outer_windows_or_with_trends_to_the_ends(k, times):
    res = model_of(rising(0, 5), TimeVarying(1, k), dims=("epoch", "time")).fit()
    assert np.allclose(level(res, time=times), 0.25 * np.array(times), atol=0.1)
    assert np.allclose(level(res, time=[1, 7], baseline=(0, 2)), [0, 1.5], atol=0.1)
    table = res.band_effects({"all": (0, 20)}, times={"late": (6, 8)}, baseline=(0, 2))
    assert table.loc[("x", "late", "all"), "estimate"] == pytest.approx(1.5, abs=0.1)
    assert list(res.anova()["pvalue_time"] < 0.01) == [False, True]
    assert list(res.summary().tables[1].index) == ["Intercept", "x"]
    assert len(res.plot_effects(baseline=(0, 2)).axes[0].collections) >= 2


def test_stationary_series_agree_with_power():
    noise = np.random.default_rng(1).normal(size=(len(X), 40 * FS))
    series = np.where(X[:, None], signal.lfilter([1], [1, -0.7], noise), noise)
    bands = {"low": (1, 5), "high": (10, 19)}
    surface, curve = (model_of(series, family).fit() for family in (None, Power()))
    means = surface.band_effects(bands, times={"all": (0, 40)})["estimate"]
    assert np.allclose(means, curve.band_effects(bands)["estimate"], atol=0.04)
    assert surface.anova()["pvalue_time"]["x"] > 0.01


def test_time_comes_from_stamps_or_is_a_share():
    stamped = xr.DataArray(rising(2), {"time": TIMES - 2}, ("subject", "time"))
    assert np.allclose(
        level(model_of(stamped).fit(), time=[-2, 3]), level(model_of(rising(2)).fit(), time=[0, 5])
    )
    res = model_of([one[: 200 + 4 * i] for i, one in enumerate(rising(2))]).fit()
    assert res.effects()["time"].max() == 1
    assert "share of each" in str(res.summary())


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@pytest.mark.parametrize("method", ["ols", "rrr", "envelope", "mixed", "sparse", "sparse_rrr"])
def test_every_estimator_works_with_channels_gaps_and_groups(method, tmp_path):
    series = rising(3, 2)
    series[::3, :, 100:110], series[4, 1] = np.nan, np.nan
    options = {"dims": ("channel", "time"), "gaps": "allow", "groups": np.arange(len(X)) // 2}
    res = model_of(series, TimeVarying(1, k=2), k=2, **options).fit(method).bootstrap(20, seed=0)
    assert np.allclose(level(res, time=[2, 6]), [0.5, 1.5], atol=0.2)
    res.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(cepstral_glm.load(tmp_path / "fit.nc").effects(), res.effects())


def test_what_cannot_be_done_is_refused():
    for family, message in ((TimeVarying(40), "in seconds"), (TimeVarying(0.1), "too short")):
        with pytest.raises(ValueError, match=message):
            model_of(rising(4), family).fit()
    res = model_of(rising(4)).fit()
    with pytest.raises(ValueError, match="0 to 8"):
        res.effects(baseline=(-1, 0))
    with pytest.raises(ValueError, match="spectral"):
        res.bootstrap(20, kind="spectral")
    with pytest.raises(ValueError, match="TimeVarying"):
        model_of(rising(4), Power()).fit().effects(baseline=(0, 1))


def test_gaps_take_the_amplitude_around_them():
    rng = np.random.default_rng(5)
    whole = signal.lfilter([1], [1, -0.5], rng.normal(size=(15, 3, len(TIMES))))
    series = np.repeat(whole * np.exp(0.15 * TIMES), 2, axis=0)
    series[1::2][np.repeat(rng.random((15, 3, len(TIMES) // 4)) < 0.15, 4, axis=2)] = np.nan
    res = model_of(series, dims=("epoch", "time"), gaps="allow").fit()
    assert np.abs(level(res, time=[1, 4, 7])).max() < 0.06


def test_a_late_start_keeps_the_clock_and_a_long_absence_is_named():
    series = rising(6)
    series[3, :12] = np.nan
    assert np.allclose(level(model_of(series).fit(), time=[2, 6]), [0.5, 1.5], atol=0.15)
    series[7, 100:180] = np.nan
    with pytest.warns(cepstral_glm.DataWarning, match="^7 have no data, in any epoch"):
        model_of(series, gaps="allow").fit()


def test_trials_on_a_session_clock_are_aligned():
    series = rising(7, 2)
    stamped = [[pd.Series(x, TIMES + 20 * i + 3) for i, x in enumerate(one)] for one in series]
    found, expected = (model_of(one, dims=("epoch", "time")).fit() for one in (stamped, series))
    assert np.allclose(found.params, expected.params)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 17])
def test_splines_are_orthonormal_and_know_their_means(size):
    axis = Splines(size=size, limits=(-1, 3), unit="s", observed=(-0.75, 2.75))
    points = axis.grid(8001)[1::2]
    values = axis.values(points)
    assert np.allclose(values.T @ values / len(points), np.eye(size), atol=1e-4)
    assert np.allclose(values @ axis.constant, 1)
    assert np.allclose(axis.mean(), values.mean(axis=0), atol=1e-4)
    assert np.allclose(axis.mean((-1, 0.5)), values[points < 0.5].mean(axis=0), atol=1e-4)
    assert np.allclose(varying(axis).values(points).mean(axis=0), 0, atol=1e-4)


@pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")
@pytest.mark.parametrize("onset", [1.1, 4])
def test_a_burst_stays_local_and_does_not_ring(onset):
    # Both groups have the same noise, so the effect is what the estimator makes of the burst.
    series = np.repeat(np.random.default_rng(8).normal(size=(15, 10, len(TIMES))), 2, axis=0)
    series[1::2, :, round(onset * FS) : round((onset + 0.6) * FS)] *= 2
    local, trends = (
        level(model_of(series, TimeVarying(1, k), dims=("epoch", "time")).fit()) for k in (None, 12)
    )
    assert local.max() > 1
    assert local.min() > -0.005
    # Nothing reaches beyond half a window, and a spline's three quarters of one.
    assert np.allclose(local.where(local["time"] < onset - 1.25, 0), 0)
    assert trends.min() < -0.05


def test_there_are_more_splines_where_the_data_show_more():
    steady = np.random.default_rng(9).normal(size=(len(X), 3, len(TIMES)))
    burst = steady * np.sqrt(1 + 3 * np.exp(-4 * (TIMES - 4) ** 2))  # in both groups
    few, many = (model_of(one, dims=("epoch", "time")).cepstra for one in (steady, burst))
    assert few.sizes["time_order"] == 12
    assert many.sizes["time_order"] > 20


def test_with_k_the_coefficients_are_those_of_trends():
    res = model_of(rising(10, 5), TimeVarying(1, k=3), dims=("epoch", "time")).fit()
    of_level = res.params.to_numpy().reshape(2, 3, -1)[1, :, 0]
    assert np.allclose(of_level, [1, 2 / np.sqrt(12), 0], atol=0.05)


def test_a_file_that_names_no_basis_has_trends():
    res = cepstral_glm.load(Path(__file__).parents[1] / "data" / "v2_time_varying.nc")
    assert "trends" in str(res.summary())


@pytest.mark.parametrize("subtract_evoked", [False, True])
def test_the_number_of_epochs_is_no_effect(subtract_evoked):
    rng = np.random.default_rng(11)
    series = [rng.normal(size=(2 if x else 30, len(TIMES))) for x in X]
    family = TimeVarying(1, subtract_evoked=subtract_evoked)
    res = model_of(series, family, dims=("epoch", "time")).fit()
    assert np.allclose(res.band_effects({"all": (2, 18)})["estimate"], 0, atol=0.08)


@pytest.mark.parametrize("subtract_evoked", [False, True])
def test_epochs_lost_to_gaps_are_no_effect(subtract_evoked):
    series = np.random.default_rng(12).normal(size=(len(X), 8, len(TIMES)))
    series[1::2, 2:, 2 * FS : 6 * FS] = np.nan
    family = TimeVarying(1, subtract_evoked=subtract_evoked)
    res = model_of(series, family, dims=("epoch", "time"), gaps="allow").fit()
    table = res.band_effects({"all": (2, 18)}, times={"gap": (2, 6)})
    assert np.allclose(table["estimate"], 0, atol=0.12)


def test_in_total_power_two_epochs_less_their_mean_act_as_one():
    pairs = np.random.default_rng(13).normal(size=(len(X), 2, len(TIMES)))
    differences = np.diff(pairs, axis=1) / np.sqrt(2)
    found, expected = (
        model_of(series, TimeVarying(1, 3, subtract), k=2, dims=("epoch", "time"))
        .fit()
        .band_effects({"narrow": (9, 10)}, power="total", times={"brief": (3, 4)})
        for series, subtract in ((pairs, True), (differences, False))
    )
    assert np.allclose(found["estimate"], expected["estimate"], atol=1e-5)


def test_the_evoked_response_is_subtracted_and_the_choice_is_saved(tmp_path):
    induced = rising(14, 4)
    evoked = 5 * X[:, None, None] * np.sin(16 * np.pi * TIMES) * np.exp(-((TIMES - 4) ** 2))
    family = TimeVarying(1, subtract_evoked=True)
    res, without = (
        model_of(one, family, dims=("epoch", "time")).fit() for one in (induced + evoked, induced)
    )
    assert np.allclose(res.params, without.params)
    assert np.allclose(level(res, time=[2, 6]), [0.5, 1.5], atol=0.15)
    res.save(tmp_path / "fit.nc")
    loaded = cepstral_glm.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.effects(), res.effects())
    assert "Evoked response" in str(loaded.summary())


def test_a_single_epoch_has_no_evoked_response_to_subtract():
    family = TimeVarying(1, subtract_evoked=True)
    series = [one[:1] if i in (4, 9) else one for i, one in enumerate(rising(15, 3))]
    with pytest.raises(ValueError, match=r"only one of 4(,| and) 9\."):
        model_of(series, family, dims=("epoch", "time")).fit()
    broken = rising(15)
    broken[:, 150:160] = np.nan
    with pytest.raises(ValueError, match="at least two epochs"):
        model_of(broken, family, gaps="allow").fit()
    with pytest.raises(TypeError, match="True or False"):
        TimeVarying(1, subtract_evoked="no")


@pytest.mark.parametrize("excluded", [[], [(48, 52)]])
def test_hum_in_one_group_does_not_spread_over_the_surface(rng, excluded):
    hum = 10 * np.sin(2 * np.pi * 50 * np.arange(1000) / 250)
    series = rng.normal(size=(len(X), 1000)) + X[:, None] * hum
    with warnings.catch_warnings(action="ignore"):
        res = model_of(series, TimeVarying(0.5), fs=250, freq_exclude=excluded).fit()
    beside = res.effects([46, 47.8, 52.2, 54]).sel(term="x")["estimate"].mean("time")
    assert np.abs(beside).max() < 0.3


def test_a_surface_that_is_zero_by_definition_has_a_band_of_no_width():
    res = model_of(rising(0), TimeVarying(1, k=1), k=1).fit()
    shape = res.effects(relative="mean", simultaneous=True)
    assert np.allclose(shape[["estimate", "lower", "upper"]].to_array(), 0)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_one_recording_of_two_windows_does_not_break_the_fit(rng):
    series = list(rng.normal(size=(30, 400)) * np.exp(X / 2)[:, None])
    series[0] = series[0][:45]
    res = model_of(series, TimeVarying(20), fs=1).fit()
    assert np.allclose(level(res), 1, atol=0.4)
