"""Uneven and differing grids, missing bins, unequal averaging and lines in supplied spectra."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_spectra
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning

FREQ = np.arange(1, 40.5, 0.5)
DATA = pd.DataFrame({"x": np.arange(60) % 2})
X = DATA["x"].to_numpy()


def fit(spectra, freq=FREQ, data=DATA, **options):
    return CepstralModel.from_spectra("~ x", data, spectra=spectra, freq=freq, **options).fit()


def effect(res, freq):
    return res.contrast("x", freq)["estimate"].to_numpy()


def difference(psd):
    return np.log(psd[X == 1]).mean(axis=0) - np.log(psd[X == 0]).mean(axis=0)


def resonant(seed, samples=4000):
    """Series at 100 Hz with a peak at 10 Hz, 1.5 Hz wide at half its height."""
    noise = np.random.default_rng(seed).normal(size=(2, 60, samples))
    poles = [1, -2 * 0.953 * np.cos(0.2 * np.pi), 0.953**2]
    return signal.lfilter([0.4], poles, noise[0]) + noise[1]


@pytest.mark.parametrize(
    "freq", [FREQ, np.geomspace(1, 40, 50), np.r_[np.arange(1, 15, 0.5), np.arange(15, 41, 2)]]
)
def test_effects_follow_ols_on_any_grid(freq):
    psd = simulated_spectra(freq, X, 0, averages=200, effect=1)
    res = fit(psd, freq)
    assert np.abs(effect(res, freq) - difference(psd)).max() < 0.06
    density = res.predict(pd.DataFrame({"x": [0]}), freq=freq, scale="density")["estimate"]
    # Cosines are flat at the ends of the range, so the first bins of a steep spectrum are missed.
    assert np.abs(np.log(density[0]) - np.log(psd[X == 0]).mean(axis=0))[2:].max() < 0.1


def test_grids_that_differ_are_no_effect():
    series = resonant(0)[:30]  # each is measured in both ways
    coarse, fine = (signal.welch(series, 100, nperseg=n) for n in (100, 400))
    data = pd.DataFrame({"x": [0] * 30 + [1] * 30, "f": [coarse[0]] * 30 + [fine[0]] * 30})
    with pytest.warns(DataWarning, match="steps of 0.25 to 1"):
        res = fit([*coarse[1], *fine[1]], "f", data, freq_range=(2, 45), resolution=1.6)
    naive = np.log(fine[1][:, ::4] / coarse[1]).mean(axis=0)
    assert np.abs(naive[2:46]).max() > 0.15
    assert np.abs(effect(res, np.arange(2, 46))).max() < 0.05


def test_the_ends_of_welch_are_left_out():
    freq, psd = signal.welch(resonant(1), 100, nperseg=100)
    assert fit(psd, freq).model.cepstra.attrs["freq_range"] == [1, 49]
    whole = fit(psd, freq, freq_range=(0, 50))
    top = whole.predict(DATA[:1], freq=[50], scale="density")["estimate"]
    assert float(top[0, 0]) == pytest.approx(2 / 100, rel=0.1)


def test_unequal_averaging_is_corrected_or_named():
    counts = np.where(X, 3, 60)
    psd = simulated_spectra(FREQ, X, 2, counts, effect=0)
    clean = difference(simulated_spectra(FREQ, X, 2, 1e9, effect=0)).mean()
    with pytest.warns(DataWarning, match="roughness depends on 'x'.*averages="):
        biased = fit(psd)
    assert effect(biased, FREQ).mean() - clean == pytest.approx(-0.167, abs=0.03)
    corrected = fit(psd, data=DATA.assign(m=counts), averages="m")
    assert effect(corrected, FREQ).mean() - clean == pytest.approx(0, abs=0.03)


def test_missing_bins():
    psd = simulated_spectra(FREQ, X, 3)
    holed = psd.copy()
    holed[:, FREQ > 35] = 1e-33  # a filter's zeros, rounded
    holed[X == 1, 48:51] = 0  # one group's notch
    holed[4, 18], holed[6, 10:20], holed[8] = np.nan, np.nan, np.nan
    with pytest.warns(DataWarning) as caught:
        res = fit(holed)
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("Only 1 to 35 is", "at 24.75 to 26.25", "Single bins of 4", "Dropped 2 of 60"):
        assert words in said
    assert list(res.model.dropped.index) == [6, 8]
    kept = DATA.drop([6, 8])
    expected = fit(psd[kept.index], data=kept, freq_range=(1, 35), freq_exclude=(24.75, 26.25))
    at = np.arange(1, 35.5, 0.5)
    np.testing.assert_allclose(effect(res, at), effect(expected, at), atol=0.02)
    assert np.isnan(effect(res, [25.5])).all()
    with pytest.raises(ValueError, match="Cannot use 2 of 60"):
        fit(holed, missing="raise")


@pytest.mark.parametrize("samples", [100, 200, 800])
def test_mains_are_a_line_and_alpha_is_not(samples):
    time = np.arange(4000) / 200
    hum = (1 + X[:, None]) * np.sin(2 * np.pi * 50 * time)
    noise = np.random.default_rng(4).normal(size=(2, 60, 4000))
    alpha = signal.lfilter([0.2], [1, -2 * 0.985 * np.cos(0.1 * np.pi), 0.985**2], noise[0])
    freq, psd = signal.welch(alpha + noise[1] + hum, 200, nperseg=samples)
    res = fit(psd, freq, freq_range=(2, 80))
    lines = res.line_effects(above_background=True).loc["x"]
    assert lines.index.to_numpy() == pytest.approx([50], abs=0.2)
    assert lines["estimate"].iloc[0] == pytest.approx(np.log(4), abs=0.06)
    assert np.abs(effect(res, [46, 50, 54])).max() < 0.15


@pytest.mark.parametrize("top", [50, 80])
def test_mains_under_multitapers(top):
    mne = pytest.importorskip("mne")
    noise = np.random.default_rng(5).normal(size=(60, 5, 400))
    series = noise + np.sin(np.pi / 2 * np.arange(400))
    psd, freq = mne.time_frequency.psd_array_multitaper(series, 200, 1, top, verbose="error")
    res = fit(psd, freq, dims=("epoch", "freq"))
    assert res.line_effects().loc["x"].index.to_numpy() == pytest.approx([50], abs=0.5)


def test_zero_padding_is_not_taken_for_detail():
    series = resonant(6)[:30]
    plain, padded = (signal.welch(series, 100, nperseg=100, nfft=n) for n in (100, 320))
    data = pd.DataFrame({"x": [0] * 30 + [1] * 30, "f": [plain[0]] * 30 + [padded[0]] * 30})
    with pytest.warns(DataWarning, match="steps of"):
        res = fit([*plain[1], *padded[1]], "f", data, freq_range=(2, 45), resolution=1.6)
    assert np.abs(effect(res, np.arange(2, 46))).max() < 0.03
