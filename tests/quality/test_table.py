from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import block_of
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load
from cepstral_glm.families import Power
from cepstral_glm.inputs.recordings.blocks import Block
from cepstral_glm.inputs.recordings.segments import Shapes
from cepstral_glm.preprocess import lowpass
from cepstral_glm.quality.assessment import assess
from cepstral_glm.quality.outlying import _shares

GROUP = np.arange(40) % 2


@pytest.fixture
def series(rng):
    noise = signal.lfilter([1], [1, -0.5], rng.normal(size=(40, 500)))
    return 800 + noise * np.exp(0.25 * GROUP)[:, None]


def model_of(series, left="y", **options):
    data = pd.DataFrame({"y": list(series), "g": GROUP}, [f"s{i}" for i in range(40)])
    return CepstralModel.from_formula(f"{left} ~ g", data, **options)


@pytest.mark.parametrize(
    ("where", "value", "column", "share"),
    [
        (slice(-15, None), 0, "flat", 0.03),
        (slice(100, 250), 800, "flat", 0.3),
        ([40, 41, 300], -999, "outlying", 0.006),
        ([0], 860, "outlying", 0.002),
    ],
)
def test_artefacts_are_named_once_and_the_remedy_works(series, where, value, column, share):
    effect = model_of(series).fit().params.iloc[1, 0]
    series[3, where] = series[5, where] = value
    model = model_of(series)
    with pytest.warns(DataWarning, match="'s[35]', 's[35]'. Put mark_outliers.*gaps=") as caught:
        res = model.fit()
    assert sum(one.category is DataWarning for one in caught) == 1
    assert "Artefacts" in str(res.summary())
    assert model.quality[column].to_numpy() == pytest.approx(share * np.isin(range(40), [3, 5]))
    mended = model_of(series, "mark_outliers(y)", gaps="allow").fit()
    assert mended.params.iloc[1, 0] == pytest.approx(effect, abs=0.02)


@pytest.mark.filterwarnings("ignore:The periodogram of .s7. has exact zeros")
def test_a_series_that_is_nearly_all_flat(series):
    series[7, 10:] = 800
    with pytest.warns(DataWarning, match="flat or clipped in 's7'"):
        assert model_of(series).quality.loc["s7", "flat"] == pytest.approx(0.98)


def test_other_units_warn_and_a_large_effect_does_not(series):
    quality = model_of(800 + (series - 800) * 10.0 ** GROUP[:, None]).quality
    level = np.log(series.var(axis=1) * 100.0**GROUP)
    assert list(quality)[:4] == ["missing", "flat", "outlying", "level"]
    np.testing.assert_allclose(quality["level"], level - np.median(level))
    series[[1, 9]] *= 1e-6
    with pytest.warns(DataWarning, match="'s[19]', 's[19]' differs.*units"):
        model_of(series).fit()


def test_a_small_spike_counts_where_it_drives_the_modelled_band(rng):
    x = lowpass(rng.normal(size=(40, 1200)).cumsum(axis=1), 10, fs=100)[:, 100:-100]
    x += rng.normal(0, 1e-4, x.shape)
    x[2, 500] += 1  # two usual steps, and a tenth of the standard deviation
    with pytest.warns(DataWarning, match="power of 's2'"):
        assert model_of(x, fs=100).quality.loc["s2", "outlying"] == 0.001
    model_of(x, fs=100, freq_range=(0, 8)).fit()


def test_skewed_and_heavy_tailed_noise_give_no_warning(rng):
    for noise in (rng.lognormal(size=(40, 300)), rng.standard_t(3, (40, 300))):
        model_of(noise).fit()


def test_a_family_can_opt_out_of_all_but_flat_runs(series):
    @dataclass(frozen=True)
    class Ranks(Power):
        ignores_amplitude = True

    series[0, 9], series[1] = -999, 1e6 * series[1]
    assert model_of(series, family=Ranks()).quality.loc["s0", "outlying"] > 0
    series[2, 100:] = 800
    with pytest.warns(
        DataWarning, match="spectra: over 20% of the signal is flat or clipped in 's2'"
    ):
        model_of(series, family=Ranks()).fit()


def test_channels_segments_gaps_and_padding(rng):
    values = rng.normal(size=(3, 2, 200))
    values[1] += 1000
    values[1, :, 120:], values[1, 1, 50], values[2, 0, :100:7], values[2, 0, 150:] = 0, 0, np.nan, 1
    shapes = Shapes(np.array([200, 120, 200]), np.array([0, 0, 1]), np.zeros(3), np.ones(2))
    found = assess(Block(values, shapes), (0, 0.5))
    np.testing.assert_allclose(found.flat, [[0, 0], [50 / 185, 0]])
    np.testing.assert_allclose(_shares(Block(values, shapes)), [[0, 1 / 320], [0, 0]])
    assert (found.bursts[..., -1] > 2).tolist() == [[False, True], [False, False]]
    np.testing.assert_allclose(found.log_variance[1], np.log(np.nanvar(values[2], axis=1)))


@pytest.mark.parametrize("offset", [0, 50, 1e8])
@pytest.mark.parametrize("unit", [1e-170, 1, 1e170])
def test_the_measures_survive_any_offset_and_unit(offset, unit):
    series = [np.random.default_rng(n).normal(size=n) for n in (300, 200)]
    found = assess(block_of([(x + offset) * unit for x in series]), (0, 0.5))
    log_variance = found.log_variance[:, 0] - 2 * np.log(unit)
    np.testing.assert_allclose(log_variance, [np.log(x.var()) for x in series], atol=1e-7)
    drift = [np.log(x.var() / signal.detrend(x).var()) for x in series]
    np.testing.assert_allclose(found.drift[:, 0], drift, atol=1e-7)
    np.testing.assert_allclose(found.bursts, assess(block_of(series), (0, 0.5)).bursts, atol=1e-5)


def test_a_loaded_fit_keeps_its_quality(series, tmp_path):
    series[4, 77], series[6, 20:30] = -999, np.nan
    with pytest.warns(DataWarning):
        res = model_of(series, gaps="allow").fit()
    res.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.model.quality, res.model.quality)
    assert loaded.model.quality.loc["s6", "missing"] == pytest.approx(0.02)
    assert "Artefacts" in str(loaded.summary())
    old = load(Path(__file__).parents[1] / "data" / "v1_mixed.nc").model.quality
    assert old[["flat", "outlying", "level"]].isna().all(axis=None)


def test_childrens_strides_warn_until_they_are_marked(real_data):
    paths = sorted((real_data / "gait_maturation").glob("*-*.txt"))
    data = pd.DataFrame({"age": [int(path.stem.split("-")[1]) / 12 for path in paths]})
    data["strides"] = [np.loadtxt(path)[:, 1] for path in paths]
    with pytest.warns(DataWarning, match="mark_outliers"):
        CepstralModel.from_formula("strides ~ age", data).fit()
    res = CepstralModel.from_formula("mark_outliers(strides) ~ age", data, gaps="allow").fit()
    assert -0.25 < res.params.loc["age", 0] < -0.15


def test_mild_clipping_is_named_if_it_goes_with_a_term(series):
    limits = np.quantile(series, [0.08, 0.92], axis=1)[..., None]
    clipped = np.clip(series, *limits)
    model_of(clipped).fit()
    with pytest.warns(
        DataWarning, match="over 5% of the signal is flat or clipped in .* goes with 'g'"
    ):
        model_of(np.where(GROUP[:, None], clipped, series)).fit()
