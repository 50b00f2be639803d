import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, datasets, preprocess, simulate


@pytest.mark.parametrize("length", [32, 33])
@pytest.mark.parametrize("wrap", [False, True])
def test_an_autoregressions_spectrum_gives_its_covariances(rng, wrap, length):
    def log_spectrum(freq):
        return np.tile(-np.log(1.36 - 1.2 * np.cos(2 * np.pi * freq)), (20_000, 1))

    covariance = np.cov(simulate.from_log_spectrum(log_spectrum, length, wrap=wrap, seed=rng).T)
    lags = np.minimum(np.arange(length), length - np.arange(length)) if wrap else np.arange(length)
    assert_allclose(covariance[0], 0.6**lags / 0.64, atol=0.06)


def test_the_examples_have_the_papers_curves():
    freq = np.linspace(0, 0.5, 9)
    one, two, three, four = (2 * np.cos(2 * np.pi * m * freq) for m in range(1, 5))
    assert_allclose(simulate.example1(seed=0).effects(freq), [one, two], atol=1e-12)
    study = simulate.example2(4000, 16, tau=0.5, seed=0)
    assert_allclose(study.effects(freq)[:4], [one, two + three, four, 0 * one], atol=1e-12)
    assert_allclose(study.exog.corr().loc["x1", ["x2", "x3"]], [0.5, 0.25], atol=0.05)
    random = study.cepstra - study.exog.values @ study.params.values
    assert_allclose(random.std(axis=0) * np.sqrt([1, 2, 2, 2, 2]), [0.5, 0.5, 0.5, 0, 0], atol=0.02)


def test_the_sway_study_has_its_known_effects():
    data = datasets.make_sway_study(600, seed=0)
    assert_allclose(preprocess.sway_length(*data.iloc[0][["ap", "ml"]]), data["series"].iloc[0])
    assert data["FES"].corr(data["ABC"]) < -0.5
    formula = 'series ~ age + FES + ABC + TUG + Q("4SST") + PWS + FWS'
    effects = CepstralModel.from_formula(formula, data, fs=25).fit().effects()
    error = (effects["estimate"] - datasets.sway_study_effects(effects["freq"])) / effects["se"]
    assert error.sizes["term"] == 8
    assert np.abs(error).max() < 4


def test_lowpass_has_butterworths_squared_gain_and_no_phase():
    time = np.arange(4000) / 100
    for freq in (2, 10, 20):
        wave = np.sin(2 * np.pi * freq * time)
        gain = np.abs(signal.freqz(*signal.butter(4, 10, fs=100), [freq], fs=100)[1]) ** 2
        assert_allclose(
            preprocess.lowpass(wave, 10, fs=100)[500:-500], gain * wave[500:-500], atol=1e-9
        )
    with pytest.raises(ValueError, match="cutoff"):
        preprocess.lowpass(time, 60, fs=100)


def test_sway_length_does_not_overflow():
    ap = np.array([-30_000, 30_000], np.int16)
    assert preprocess.sway_length(ap, 0 * ap) == [60_000]
