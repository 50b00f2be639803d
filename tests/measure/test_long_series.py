"""Hum, drift and jumps in long series."""

import numpy as np
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.families import Coherence

X = np.arange(24) % 2
DESIGN = np.c_[np.ones(24), X]
pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def red(rng, *shape):
    return signal.lfilter([1], [1, -0.9], rng.normal(size=shape))


def largest_effect(series, freq, **options):
    res = CepstralModel(series, DESIGN, fs=250, **options).fit()
    return res, float(abs(res.effects(freq)["estimate"][1]).max())


@pytest.mark.parametrize("length", [3000, 5000])
def test_hum_stays_inside_its_excluded_band(rng, length):
    hum = 30 * np.sin(2 * np.pi * np.outer(rng.normal(50, 0.02, 24), np.arange(length) / 250))
    series = red(rng, 24, length) + X[:, None] * hum
    res, effect = largest_effect(series, [48.5, 48.9, 51.1], freq_exclude=[(49, 51)])
    assert effect < 0.3
    assert res.line_effects().empty


def test_a_notch_is_as_deep_in_series_of_any_length(rng):
    notch = signal.butter(2, [49, 51], "stop", fs=250, output="sos")
    series = [signal.sosfilt(notch, red(rng, 6000))[-n:] for n in 4000 + 200 * X]
    assert largest_effect(series, [50])[1] < 0.8


@pytest.mark.filterwarnings("ignore:The power of")
def test_drift_does_not_leak(rng):
    series = red(rng, 24, 5000) + np.outer(X, np.linspace(0, 3000, 5000))
    assert largest_effect(series, [0.5, 1, 2, 4], freq_range=(0.3, 40))[1] < 0.35


@pytest.mark.filterwarnings("ignore:The power of")
def test_a_shared_drift_is_no_coherence(rng):
    series = red(rng, 24, 2, 5000) + X[:, None, None] * np.linspace(0, 300, 5000)
    options = {"dims": ("channel", "time"), "family": Coherence(), "freq_range": (1, 40)}
    assert largest_effect(series, [1, 2], **options)[1] < 0.1


def test_jumps_are_warned_of_in_a_low_band(rng):
    series = red(rng, 24, 8000)
    for start in (2000, 5000):
        series[3, start:] += 400 * np.exp(-np.arange(8000 - start) / 80)
    with pytest.warns(DataWarning, match="raise the power of 3"):
        CepstralModel(series, DESIGN, fs=250, freq_range=(1, 30)).fit()
