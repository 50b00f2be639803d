"""Which estimator short series get, and that neither invents anything."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, signal

from cepstral_glm import CepstralModel, load, simulate

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def mean_of(series, **options):
    return CepstralModel(series, np.ones(len(series)), **options).fit()


def route(series, **options):
    return mean_of(series, **options).cepstra.attrs["route"]


def test_only_short_series_that_are_alike_get_the_whittle_fit(rng):
    series = rng.normal(size=(12, 128))
    assert route(series[:, :127]) == route(series, periodogram="raw") == "Whittle fit"
    assert route(series) == "windows"
    assert route([*series[:6, :100], *series[6:, :90]]) == "windows"
    assert route(series[:, :100], fs=np.repeat([1, 1.25], 6)) == "windows"
    assert route(series.reshape(12, 2, 64), dims=("epoch", "time")) == "windows"
    for option in ({"window": 40}, {"piece": 100}, {"average": "median"}):
        assert route(series[:, :100], **option) == "windows"


@pytest.mark.parametrize(("length", "periodogram"), [(100, "prewhitened"), (600, "raw")])
def test_the_default_whittle_fit_is_that_of_its_k(rng, tmp_path, length, periodogram):
    study = simulate.example1(60, length, seed=rng)
    res = CepstralModel(study.series, study.exog, periodogram=periodogram).fit()
    given = CepstralModel(study.series, study.exog, periodogram=periodogram, k=res.k).fit()
    assert res.k >= 3
    assert_allclose(res.params, given.params, atol=1e-8)
    assert "Whittle likelihood" in res.methods() and "for the whole study" in res.methods()
    res.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert loaded.summary().as_text() == res.summary().as_text()
    chosen = loaded.bootstrap(10, "spectral", seed=0, reselect=True).draws["k"]
    assert 3 <= np.median(chosen) <= 2 * res.k


def test_the_level_does_not_jump_where_the_estimator_changes(rng):
    series = signal.lfilter([1], [1, -0.7], rng.normal(size=(600, 200)))
    short, long = (mean_of(series[:, -n:]).params.iloc[0, 0] for n in (127, 128))
    assert_allclose([short, long], 0, atol=0.03)  # Kolmogorov's formula


@pytest.mark.parametrize("length", [60, 120, 156])
def test_band_passed_noise_is_flat_in_its_band(rng, length):
    freq = fft.rfftfreq(length, 1 / 0.4)
    series = fft.irfft(fft.rfft(rng.normal(size=(300, length))) * (freq > 0.01) * (freq < 0.1))
    res = mean_of(series, fs=0.4, freq_range=(0.02, 0.08))
    assert_allclose(res.effects(np.linspace(0.03, 0.07, 9))["estimate"], 0, atol=0.12)


@pytest.mark.parametrize(
    ("shape", "options"), [((3, 128), {}), ((1, 120), {}), ((1, 120), {"k": 6})]
)
@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_a_tremor_keeps_its_power(rng, shape, options):
    phases = rng.uniform(0, 7, (20, shape[0], 1))
    cycles = rng.uniform(4, 7, (20, 1, 1)) * np.arange(shape[1]) / 50
    series = 10 * np.sin(2 * np.pi * cycles + phases) + rng.normal(0, 0.05, (20, *shape))
    res = mean_of(series, fs=50, dims=("epoch", "time"), **options)
    assert_allclose(np.exp(res.features({"tremor": (1, 12)})), 50, rtol=0.12)


def test_steep_short_series_get_long_windows(rng):
    study = simulate.example2(100, 200, seed=rng)
    res, freq = CepstralModel(study.series, study.exog).fit(), np.arange(1, 100) / 200
    assert res.cepstra.attrs["window"] == 160
    assert np.mean((res.effects(freq)["estimate"] - study.effects(freq))[1] ** 2) < 0.03


def test_a_regular_tremor_in_very_short_series_is_found(rng):
    x = np.arange(60) % 2
    phases = 2 * np.pi * rng.uniform(4, 7, (60, 1)) * np.arange(100) / 50 + rng.uniform(
        0, 7, (60, 1)
    )
    series = np.where(x, 14, 4)[:, None] * np.sin(phases) + rng.normal(size=(60, 100))
    res = CepstralModel(series, np.c_[np.ones(60), x], fs=50).fit()
    assert res.band_effects({"tremor": (4, 7)}).loc["x1", "lower"].item() > 0.8
