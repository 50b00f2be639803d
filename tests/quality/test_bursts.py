"""The check of artefacts from the power of windows, on simulated recordings."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import block_of
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load
from cepstral_glm.model import restored
from cepstral_glm.quality.assessment import assess
from cepstral_glm.storage.files import write
from cepstral_glm.storage.records import from_dataset

N, FS = 24, 100
GROUP = np.arange(N) % 2
EEG = {"fs": FS, "freq_range": (1, 40)}


def eeg(rng, seconds=40):
    return signal.lfilter([4], [1, -0.9], rng.normal(size=(N, seconds * FS)))


def add(series, shape, count, rng, rows=GROUP):
    for row in np.flatnonzero(rows):
        for start in rng.integers(len(series[row]) - len(shape), size=count):
            series[row][start : start + len(shape)] += shape
    return series


def fit(series, formula="y ~ g", g=GROUP, **options):
    """Return the fit and its warning about artefacts, or an empty text."""
    data = pd.DataFrame({"y": list(series), "g": g, "id": np.arange(len(g)) // 6})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = CepstralModel.from_formula(formula, data, **options).fit()
    return res, "".join(str(one.message) for one in caught if "Artefacts" in str(one.message))


@pytest.mark.parametrize("gain", [2, 5, 30])
def test_bursts_are_the_log_of_mean_over_median_power(rng, gain):
    # A twentieth of the noise is louder, which moves the median by a few percent.
    x = rng.normal(size=(2, 400_000))
    x[1, 100_000:120_000] *= gain
    clean, loud = assess(block_of(x), (0.01, 0.4)).bursts[:, 0]
    assert loud - clean == pytest.approx(np.log(0.95 + 0.05 * gain**2) - 0.04, abs=0.07)


@pytest.mark.parametrize("freq_range", [(1, 40), None])
@pytest.mark.parametrize("artefact", ["blink", "muscle"])
def test_a_few_bad_seconds_go_with_a_term_and_the_median_cures_them(rng, artefact, freq_range):
    muscle = 30 * np.diff(rng.normal(size=FS))
    clean, options = eeg(rng), {"fs": FS, "freq_range": freq_range}
    spoilt = add(clean.copy(), 100 * np.hanning(40) if artefact == "blink" else muscle, 1, rng)
    res, message = fit(spoilt, **options)
    assert "goes with 'g'" in message and "average='median'" in message
    bursts = res.model.quality.iloc[:, -1]
    assert bursts.name == "bursts" and bursts[GROUP == 1].mean() > bursts[GROUP == 0].mean() + 0.3
    mended, message = fit(spoilt, average="median", **options)
    expected, none = fit(clean, average="median", **options)
    assert not message and not none
    assert mended.params.loc["g", 0] == pytest.approx(expected.params.loc["g", 0], abs=0.06)


def test_a_whittle_fit_is_not_advised_a_median(rng):
    _, message = fit(add(eeg(rng), 100 * np.hanning(40), 2, rng), k=8, **EEG)
    assert "set the bad samples to NaN" in message and "median" not in message


@pytest.mark.parametrize("average", ["mean", "median"])
def test_frequent_spikes_are_beyond_a_median(rng, average):
    beats = add(eeg(rng, 100), np.array([-80, 80]), 100, rng, rows=np.ones(N))
    _, message = fit(beats, average=average)
    assert "mark_outliers" in message and "average='median'" not in message


@pytest.mark.parametrize("length", [50, 100, 500])
@pytest.mark.parametrize("place", [0, 1, 23, -2, -1])
def test_a_spike_anywhere_in_a_short_series(rng, length, place):
    series = rng.normal(size=(N, length))
    series[5, place] += 5 * length**0.5
    assert "power of 5." in fit(series)[1]


def test_length_and_rate_alone_make_no_link(rng):
    # Everyone has a burst about every 40 s, which most of the short recordings miss.
    series = add(eeg(rng, 160), 150 * np.hanning(40), 4, rng, rows=np.ones(N))
    cut = [x[: 10 * FS if g else None] for x, g in zip(series, GROUP, strict=True)]
    assert "goes with" not in fit(cut, **EEG)[1]
    faster = [signal.resample_poly(x, 1 + g, 1) for x, g in zip(series, GROUP, strict=True)]
    found = [fit(x, fs=FS * (1 + g), freq_range=(1, 40)) for x, g in ((faster, GROUP), (series, 0))]
    assert not found[0][1]
    np.testing.assert_allclose(*(res.model.quality["bursts"] for res, _ in found), atol=0.05)


def test_rows_of_one_person_count_once(rng):
    # Two of four people blink, and by chance they make up one group.
    g = np.arange(N) // 12
    series = add(eeg(rng), 100 * np.hanning(40), 1, rng, rows=g)
    assert "goes with 'g'" in fit(series, g=g, **EEG)[1]
    assert "goes with" not in fit(series, "y ~ g + (1 | id)", g=g, **EEG)[1]
    within = add(eeg(rng), 100 * np.hanning(40), 1, rng)
    assert "goes with 'g'" in fit(within, "y ~ g + (1 | id)", **EEG)[1]


def test_tones_and_rhythms_are_not_artefacts(rng):
    time = np.arange(40 * FS)
    tone = 50 * np.sin(0.6 * time)
    assert not fit(eeg(rng) + GROUP[:, None] * tone, **EEG)[1]
    assert not fit(add(eeg(rng), tone[:200] * np.hanning(200), 4, rng, np.ones(N)), **EEG)[1]


def test_an_old_file_warns_by_its_inflation(tmp_path):
    path = Path(__file__).parents[1] / "data" / "v3_windows.nc"
    before = load(path)
    assert "Artefacts" not in str(before.summary())
    dataset = xr.load_dataset(path)
    dataset["quality_inflation"][2] = 100
    saved = from_dataset(dataset, 3)
    write(saved, tmp_path / "again.nc")
    for res in (restored(saved), load(tmp_path / "again.nc")):
        assert "Artefacts" in str(res.summary())
        pd.testing.assert_frame_equal(res.model.quality, before.model.quality)
        assert res.model.quality["bursts"].isna().all()


def test_outliers_are_not_counted_in_edited_series(rng, monkeypatch):
    monkeypatch.setattr("cepstral_glm.inputs.recordings.in_memory.COPIED_SAMPLES", 0)
    series = eeg(rng, 5)
    model = CepstralModel(series, np.column_stack([np.ones(N), GROUP]))
    model.fit()
    series[3] = 0
    with pytest.warns(DataWarning, match="cannot be counted"):
        assert model.quality["outlying"].isna().all()


def test_dropouts_in_interpolated_heartbeats(real_data):
    series = []
    for path in sorted((real_data / "heart_failure").glob("*.txt"))[::4]:
        intervals = np.loadtxt(path)
        times = np.cumsum(intervals)
        series.append(np.interp(np.arange(times[0], times[-1], 0.25), times, intervals))
    res, message = fit(series, g=np.arange(len(series)) % 2, fs=4, freq_range=(0.01, 0.4))
    assert "resample_beats" in message and "average='median'" not in message
    assert (res.model.quality["bursts"] > np.log(4)).mean() > 0.7
