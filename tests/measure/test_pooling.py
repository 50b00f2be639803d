"""Epochs and rates, against spectra that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel

FREQ = np.arange(2.0, 45.0)
FAST = np.fft.rfftfreq(24_000, 1 / 500)
SPECTRUM = np.sqrt((0.3 + FAST) ** -1.5 + 0.6 * np.exp(-((FAST - 10) ** 2) / 2) + 1e-4)


def log_density(freq):
    return np.exp(-((freq - 10) ** 2) / 18) - np.log1p((freq / 4) ** 2)


def record(rng, fs, seconds):
    """Draw from the one-sided density, cut from a longer stretch so that the ends do not meet."""
    n = int(4 * fs * seconds)
    gain = np.sqrt(np.exp(log_density(np.fft.rfftfreq(n, 1 / fs))) * fs / 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=n)) * gain, n)[: n // 4]


def fitted(res, site):
    return np.log(
        res.predict(pd.DataFrame({"site": [site]}), freq=FREQ, scale="density")["estimate"].values[
            0
        ]
    )


@pytest.mark.parametrize("k", ["auto", 16])
def test_two_rates_share_one_density(k):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"site": [0, 1] * 30, "rate": [100, 250] * 30})
    data["y"] = [record(rng, fs, 20) for fs in data.rate]
    res = CepstralModel.from_formula("y ~ site", data, fs="rate", k=k).fit()
    for site in (0, 1):
        assert np.abs(fitted(res, site) - log_density(FREQ)).max() < 0.12


@pytest.mark.parametrize("k", ["auto", 16])
def test_epochs_of_any_lengths_pool_without_seams(k):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"site": [0, 1] * 30})
    # Each epoch has an offset of its own, which joining them would turn into steps.
    data["y"] = [
        [
            record(rng, 100, s) + 50 * rng.normal()
            for s in ([2, 3, 1.5, 4, 2.5] * 2 if site else [26])
        ]
        for site in data.site
    ]
    res = CepstralModel.from_formula("y ~ site", data, fs=100, k=k, dims=("epoch", "time")).fit()
    for site in (0, 1):
        assert np.abs(fitted(res, site) - log_density(FREQ)).max() < 0.12


def test_the_raw_periodogram_of_equal_epochs_is_bartletts():
    series = np.random.default_rng(3).normal(size=(6, 5, 64))
    model = CepstralModel(series, np.ones(6), dims=("epoch", "time"), periodogram="raw", k=2)
    density = signal.periodogram(series, return_onesided=False)[1].mean(axis=1)
    ordinates = model.periodogram()
    assert np.allclose(ordinates, density[:, 1 : 1 + ordinates.shape[1]])


@pytest.mark.filterwarnings("ignore::cepstral_glm.exceptions.SelectionWarning")
@pytest.mark.parametrize("k", ["auto", 15])
def test_the_length_of_epochs_is_no_effect(k):
    """At 500 Hz, an epoch of a second leaks the alpha peak into theta; one of 8 s does not."""
    rng, site = np.random.default_rng(4), np.repeat([0, 1], 30)
    series = SPECTRUM * np.fft.rfft(rng.normal(size=(60, 24_000)))
    series = np.fft.irfft(series)[:, :8000]
    cut = [one.reshape(16 if short else 2, -1) for one, short in zip(series, site, strict=True)]
    options = {"fs": 500, "freq_range": (2, 40), "dims": ("epoch", "time"), "k": k}
    res = CepstralModel.from_formula("~ x", pd.DataFrame({"x": site}), series=cut, **options).fit()
    assert abs(res.band_effects({"theta": (4, 8)}).loc["x", "estimate"].item()) < 0.1
    text = "Hann windows of 0.96 s" if k == "auto" else "cut into parts of about 500 samples"
    assert text in " ".join(str(res.summary()).split())


def test_gaps_leave_a_tone_its_power():
    rng, x = np.random.default_rng(5), np.repeat([0, 1], 20)
    tone = np.sin(2 * np.pi * (15.02 * np.arange(2000) / 100 + rng.random((20, 1))))
    whole = np.array([record(rng, 100, 20) for _ in range(20)]) + 2 * tone
    holed = np.where(np.repeat(rng.random((20, 500)) < 0.25, 4, axis=1), np.nan, whole)
    model = CepstralModel.from_formula(
        "~ x", pd.DataFrame({"x": x}), series=np.vstack([whole, holed]), fs=100, gaps="allow"
    )
    res = model.fit()
    assert abs(res.line_effects().loc["x", "estimate"].item()) < 0.05
    assert abs(res.band_effects({"flanks": (14, 16)}).loc["x", "estimate"].item()) < 0.15
