"""The conversions of docs/from_mne.md, and the choice between two peaks.

The truths are in specparam's terms. On these spectra without noise, specparam 2.0 returns the
offset 1.5 and the exponent 1.5; with a knee 1.5, 50 and 2; and from 7 to 14 Hz the peak at 8.00 Hz.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, measure_spectra

FREQ = np.arange(1, 40.1, 0.25)
N, SECONDS, OFFSET = 12, 60, 1.5
# Each is specparam's (knee, exponent).
SHAPES = [(0, 1.5), (50, 2)]


def density(freq, knee, exponent):
    return 10**OFFSET / (knee + freq**exponent)


def recordings(rng, rates, knee, exponent):
    def series(fs):
        freq = np.fft.rfftfreq(SECONDS * fs, 1 / fs).clip(0.5)
        white = np.fft.rfft(rng.normal(size=SECONDS * fs))  # its one-sided density is 2 / fs
        return np.fft.irfft(white * np.sqrt(density(freq, knee, exponent) * fs / 2))

    rates = np.resize(rates, N)
    return pd.DataFrame({"y": [series(fs) for fs in rates], "rate": rates})


def supplied(rng, densities):
    spectra = densities * np.exp(rng.normal(0, 0.01, (N, len(FREQ))))
    return CepstralModel.from_spectra(
        "~ 1", pd.DataFrame(index=range(N)), spectra=spectra, freq=FREQ
    ).fit()


def assert_converts(res, shift, knee, exponent, tolerance):
    values = res.features(aperiodic={"knee": knee > 0})
    intercept = res.aperiodic(knee=knee > 0).loc[("Intercept", "offset"), "estimate"]
    for offset in (values["offset"].mean(), intercept):
        assert_allclose((offset - shift) / np.log(10), OFFSET, atol=tolerance)
    assert_allclose(values["exponent"].mean(), exponent, atol=tolerance)
    if knee:
        log_knee = np.log10(np.exp(values["knee"] * values["exponent"])).mean()
        assert_allclose(log_knee, np.log10(knee), atol=tolerance)


@pytest.mark.parametrize(("knee", "exponent"), SHAPES)
@pytest.mark.parametrize("rates", [[100], [100, 250]])
def test_the_parameters_of_recordings_convert(rng, rates, knee, exponent):
    data = recordings(rng, rates, knee, exponent)
    res = CepstralModel.from_formula("y ~ 1", data, fs="rate", freq_range=(1, 40)).fit()
    # The wrong one of the two rates would move the offset by 0.4, and no rate by 1.7.
    assert_converts(res, np.log(res.model.fs / 2), knee, exponent, tolerance=0.1)


def test_measured_spectra_convert_as_recordings(rng):
    data = recordings(rng, [100], *SHAPES[0])
    spectra = measure_spectra(data["y"], fs=100, freq_range=(1, 40))
    res = CepstralModel.from_spectra("~ 1", data[["rate"]], spectra=spectra).fit()
    assert_converts(res, np.log(res.model.fs / 2), *SHAPES[0], tolerance=0.1)


@pytest.mark.parametrize(("knee", "exponent"), SHAPES)
def test_the_parameters_of_supplied_densities_convert(rng, knee, exponent):
    assert_converts(supplied(rng, density(FREQ, knee, exponent)), 0, knee, exponent, tolerance=0.01)


@pytest.mark.parametrize(("broad_height", "winner"), [(1.0, 12), (0.7, 8)])
def test_of_two_peaks_the_documented_one_wins_and_two_ranges_give_both(rng, broad_height, winner):
    # height**2 * width / frequency is 0.225 for the narrow one, and 0.3 or 0.147 for the broad.
    truth = np.array([[8, 1.5, 0.8], [12, broad_height, 3.6]])
    bumps = sum(h * np.exp(-2 * ((FREQ - centre) / width) ** 2) for centre, h, width in truth)
    res = supplied(rng, np.exp(bumps) / FREQ)
    assert_allclose(res.features(peaks={"alpha": (7, 14)})["alpha_frequency"], winner, atol=0.1)
    apart = res.features(peaks={"slow": (7, 9.5), "fast": (9.5, 14)})
    assert_allclose(apart.mean(), truth.ravel(), rtol=0.02)
