"""Coherence, against SciPy and against processes whose coherency is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm
from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.families import Coherence

FREQ, DELAY = np.linspace(0.04, 0.46, 15), 3
ONE = pd.DataFrame({"x": [0]})


def delayed(rng, n, length):
    """Channel 1 is an AR(1) channel 0, three samples later, plus white noise."""
    source = signal.lfilter([1], [1, -0.6], rng.normal(size=(n, length + 100)))
    follower = source[:, 100 - DELAY : -DELAY] + 1.5 * rng.normal(size=(n, length))
    return np.stack([source[:, 100:], follower], axis=1)


def coherency():
    power = 1 / np.abs(1 - 0.6 * np.exp(-2j * np.pi * FREQ)) ** 2
    return np.sqrt(power / (power + 1.5**2)) * np.exp(2j * np.pi * FREQ * DELAY)


def fit(series, family=None, x=None, dims=("channel", "time"), **options):
    data = pd.DataFrame({"x": np.zeros(len(series)) if x is None else x})
    formula = "~ 1" if x is None else "~ x"
    return CepstralModel.from_formula(
        formula, data, series=series, dims=dims, family=family or Coherence(), **options
    ).fit()


def mean_curve(res, **options):
    return res.predict(ONE, freq=FREQ, **options)["estimate"].values.ravel()


def test_long_series_agree_with_scipy():
    series = delayed(np.random.default_rng(0), 6, 30_000)
    freq, squared = signal.coherence(series[:, 0], series[:, 1], nperseg=128)
    expected = np.interp(FREQ, freq, squared.mean(axis=0))
    assert np.allclose(mean_curve(fit(series), scale="coherence"), expected, atol=0.03)


def test_the_imaginary_part_is_positive_where_the_first_channel_leads():
    series = delayed(np.random.default_rng(1), 20, 4000)
    for pair, sign in (((0, 1), 1), ((1, 0), -1)):
        found = mean_curve(fit(series, Coherence([pair], "imaginary")))
        assert np.allclose(found, sign * coherency().imag, atol=0.03)


@pytest.mark.parametrize("damage", ["short", "epochs", "gaps"])
def test_short_series_epochs_and_gaps_leave_no_bias(damage):
    rng = np.random.default_rng(2)
    series, options = delayed(rng, 200, 250) if damage == "short" else delayed(rng, 40, 1280), {}
    if damage == "epochs":
        series, options = series.reshape(40, 2, 10, -1), {"dims": ("channel", "epoch", "time")}
    if damage == "gaps":
        series[rng.random(series.shape) < 0.15], options = np.nan, {"gaps": "allow"}
    error = mean_curve(fit(series, **options)) + np.log1p(-(np.abs(coherency()) ** 2))
    assert abs(error.mean()) < 0.025
    assert np.abs(error).max() < 0.1


def test_one_source_in_two_channels_has_no_imaginary_effect():
    rng, x = np.random.default_rng(3), np.arange(40) % 2
    series = rng.normal(size=(40, 2, 2000)) + x[:, None, None] * rng.normal(size=(40, 1, 2000))
    magnitude, imaginary = (
        fit(series, Coherence(part=part), x).effects(FREQ).sel(term="x")["estimate"]
        for part in ("magnitude", "imaginary")
    )
    assert np.allclose(magnitude, -np.log(1 - 1 / 4), atol=0.04)
    assert np.abs(imaginary).max() < 0.03


def test_units_do_not_matter_and_predictions_stay_within_bounds(tmp_path):
    series, x = np.random.default_rng(4).normal(size=(12, 5, 400)), np.arange(12)
    res = fit(series, x=x)
    assert np.allclose(fit(series * np.logspace(-9, 9, 5)[:, None], x=x).params, res.params)
    found = res.predict(pd.DataFrame({"x": [-1e4, 0, 1e4]}), scale="coherence")
    assert 0 <= found["lower"].min() <= found["upper"].max() <= 1
    assert found.sizes["pair"] == 10
    res.save(tmp_path / "fit.nc")
    loaded = cepstral_glm.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.sel(pair=(1, 3)).effects(), res.sel(pair="1-3").effects())
    assert len(res.sel(pair=["0-1", "0-2"]).plot_effects().axes) == 1
    assert len(res.plot_effects(bands={"low": (0, 0.2), "high": (0.2, 0.5)}).axes) == 3


@pytest.mark.parametrize(
    ("channels", "pairs", "message"),
    [
        (1, None, "several channels"),
        (2, [(0, 7)], "channel 7 is unknown"),
        (2, [(0, 0)], "one member twice"),
        (142, None, "10011 pairs are above the limit of 10000, .* of 141 channels"),
    ],
)
def test_bad_pairs_are_refused(channels, pairs, message):
    with pytest.raises(ValueError, match=message):
        fit(np.random.default_rng(5).normal(size=(4, channels, 100)), Coherence(pairs))


def test_frequent_gaps_in_one_group_are_no_effect():
    rng, x = np.random.default_rng(6), np.repeat([0, 1], 8)
    rhythm = signal.lfilter(
        [1], [1, -1.96 * np.cos(0.1 * np.pi), 0.9604], rng.normal(size=(8, 1, 4000))
    )
    series = np.tile(rhythm + 20 * rng.normal(size=(8, 2, 4000)), (2, 1, 1))
    series[8:, :, np.arange(4000) % 200 // 50 == 1] = np.nan
    res = fit(series, x=x, gaps="allow", fs=200, freq_range=(2, 30))
    assert abs(res.band_effects({"alpha": (8, 12)}).loc["x", "estimate"].item()) < 0.08


def test_a_short_recording_is_named_and_blurs_nobody_else():
    series = list(delayed(np.random.default_rng(7), 10, 2000))
    whole = fit(series).spectra
    series[6] = series[6][:, :150]
    with pytest.warns(cepstral_glm.DataWarning, match="recordings 6 are too short"):
        cut = fit(series).spectra
    assert cut.drop_sel(subject=6).equals(whole.drop_sel(subject=6))
    assert np.isfinite(cut).all()


def test_exact_copies_in_pairs_cannot_be_tested():
    series = np.repeat(delayed(np.random.default_rng(8), 8, 600), 2, axis=0)
    with pytest.warns(DataWarning, match="holds copies"):
        res = fit(series, x=np.arange(16) % 2, groups=np.arange(16) // 2, k=4)
    assert np.isnan(res.anova()["pvalue"]["x"])


def test_the_mixed_model_takes_a_single_pair(rng):
    options = {"dims": ("channel", "time"), "family": Coherence(), "groups": np.arange(24) // 2}
    model = CepstralModel(
        rng.normal(size=(24, 2, 400)), np.c_[np.ones(24), np.arange(24) % 2], **options
    )
    ratio = model.fit("mixed").bse / model.fit().bse
    assert 0.7 < np.median(ratio) < 1.4


def test_overlapping_epochs_are_allowed_for(rng):
    x, series = np.arange(40) % 2, rng.normal(size=(40, 2, 1000))
    every = np.lib.stride_tricks.sliding_window_view(series, 100, axis=2)
    cut = [one[:, :: 25 if changed else 100] for one, changed in zip(every, x, strict=True)]
    table = fit(cut, x=x, dims=("channel", "epoch", "time")).band_effects({"all": (0, 0.5)})
    assert np.abs(table["estimate"]).max() < 0.012  # taken as independent, they would add 0.04


def test_shared_hum_is_a_line_and_leaves_the_curve_alone(rng):
    x, hum = np.arange(30) % 2, 3 * np.sin(2 * np.pi * 50.1 * np.arange(5000) / 250)
    res = fit(rng.normal(size=(30, 2, 5000)) + x[:, None, None] * hum, x=x, fs=250)
    ((place, effect),) = res.line_effects().loc["x"].iterrows()
    assert place[-1] == pytest.approx(50.1, abs=0.3)
    assert effect["lower"] > 3
    assert np.abs(res.effects().sel(term="x")["estimate"]).max() < 0.02
    with pytest.raises(ValueError, match="needs a spectrum of power"):
        res.line_effects(above_background=True)


def test_a_pair_that_one_person_nearly_lacks_costs_nobody_else(rng):
    series = rng.normal(size=(12, 3, 2000))
    clean = fit(series).cepstra.attrs["window"]
    series[0, 0, 1010:], series[0, 1, :990] = np.nan, np.nan
    with pytest.warns(cepstral_glm.DataWarning, match="In 0, the channels of some pairs"):
        res = fit(series, gaps="allow")
    assert res.cepstra.attrs["window"] > 0.8 * clean
    assert np.isnan(res.cepstra["cepstrum"][0, :, 0]).values.tolist() == [True, False, False]


@pytest.mark.parametrize("count", [3, 4, 5])
def test_gaps_in_short_recordings_shorten_the_window(rng, count):
    series = rng.normal(size=(20, 1, 288)) + rng.normal(size=(20, 2, 288))
    for recording in series:
        for start in rng.integers(20, 250, count):
            recording[:, start : start + 12] = np.nan
    options = {"dims": ("channel", "time"), "gaps": "allow", "family": Coherence()}
    res = CepstralModel(series, np.ones(20), **options).fit()
    assert res.nobs == 20
    assert abs(res.params.iloc[0, 0] + np.log(1 - 0.25)) < 3 * res.bse.iloc[0, 0] < 0.15
