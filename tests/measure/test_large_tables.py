"""A study with very many series is held in single precision, and worked through in batches."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, _parallel, load
from cepstral_glm.spectra import cells

BANDS = {"wide": (8, 30), "narrow": (10, 11)}


def model_of(series, **options):
    n = len(series)
    exog = np.c_[np.ones(n), np.arange(n) % 2]
    return CepstralModel(
        series,
        exog,
        fs=250,
        dims=("channel", "time"),
        groups=np.arange(n) // 4,
        n_jobs=1,
        **options,
    )


@pytest.fixture
def as_if_large(monkeypatch):
    def shrink_limits():
        monkeypatch.setattr(cells, "TABLE_ENTRIES", 1)
        monkeypatch.setattr(_parallel, "ENTRIES_AT_ONCE", 1)

    return shrink_limits


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize(
    ("samples", "options"),
    [(500, {}), (500, {"freq_range": (1, 90), "freq_exclude": [(70, 75)]}), (300, {})],
)
def test_results_are_those_of_double_precision(rng, as_if_large, tmp_path, samples, options):
    times = np.arange(samples) / 250
    series = signal.lfilter([1], [1, -0.8], rng.normal(size=(40, 3, samples)))
    series[1::2] += signal.lfilter([0.2], [1, -1.7, 0.9], rng.normal(size=(20, 3, samples)))
    series = 1e-13 * (series + 4 * np.sin(2 * np.pi * 50 * times))  # in tesla, with hum
    series[3, 1] = np.nan
    series[5, 2] = np.sin(times)
    series[::3, :, 200:202] = np.nan
    double = model_of(series, gaps="allow", **options).fit()
    as_if_large()
    model = model_of(series, gaps="allow", **options)
    assert model._measurement[0].values.dtype == np.float32
    model.fit().save(tmp_path / "fit.nc")

    for single in (model.fit(), load(tmp_path / "fit.nc")):
        assert single.k == double.k
        np.testing.assert_allclose(
            single.cepstra["cepstrum"], double.cepstra["cepstrum"], atol=1e-5
        )
        for table in (
            lambda res: res.line_effects(),
            lambda res: res.band_effects(BANDS),
            lambda res: res.band_effects(BANDS, power="total"),
        ):
            np.testing.assert_allclose(
                table(single)["estimate"], table(double)["estimate"], atol=1e-5
            )


@pytest.mark.parametrize("absent", [False, True])
def test_the_mean_of_a_long_table_in_single_precision_keeps_its_digits(rng, absent):
    table = rng.normal(-60, 1, (200_000, 2, 2)).astype(np.float32)
    if absent:
        table[::7, 1] = np.nan
    expected = np.nanmean(table.astype(float), axis=0)
    np.testing.assert_allclose(cells.mean_of_present(table, 0), expected, rtol=1e-12)


def test_stage_1_of_many_short_series_takes_less_memory_than_they_do(rng, monkeypatch):
    monkeypatch.setattr(cells, "TABLE_ENTRIES", 1)
    series = rng.random((400, 32, 500))
    _ = model_of(series[:8]).cepstra  # imports are not counted
    tracemalloc.start()
    try:
        _ = model_of(series).cepstra
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.8 * series.nbytes
