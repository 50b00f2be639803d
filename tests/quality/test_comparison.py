"""Recordings that differ in how they were made, against the clean form of the same study."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import block_of
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load, simulate
from cepstral_glm.artefacts import detection
from cepstral_glm.preprocess import lowpass, mark_outliers
from cepstral_glm.quality import assessment

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")

N = 20
GROUP = np.arange(N) % 2
EEG = {"freq_range": (1, 40)}


def noise(rng, *shape, pole=0.5):
    return signal.lfilter([1], [1, -pole], rng.normal(size=(N, *shape)))


def fit(series, left="y", **options):
    cells = np.empty(N, object)
    for i, one in enumerate(series):
        cells[i] = one
    data = pd.DataFrame({"y": cells, "g": GROUP}, [f"s{i}" for i in range(N)])
    return CepstralModel.from_formula(f"{left} ~ g", data, **options).fit()


def warned(series, **options):
    """Return the fit and its only warning about the comparison."""
    with pytest.warns(DataWarning) as caught:
        res = fit(series, **options)
    (message,) = [str(one.message) for one in caught if "model.quality" in str(one.message)]
    return res, message


def advised_range(text):
    return tuple(map(float, re.search(r"freq_range=\(([^,]+),\s+([^)]+)\)", text).groups()))


def effect(res):
    return res.params.loc["g"].to_numpy()[0]


def raws(values, names=("Fz", "Cz", "Pz")):
    mne = pytest.importorskip("mne")
    info = mne.create_info(list(names), 100, "eeg")
    return [mne.io.RawArray(1e-5 * one, info.copy(), verbose=False) for one in values]


@pytest.mark.parametrize(
    ("edges", "passes", "shared"),
    [((0.1, 30), "0.1 to 30", (1, 30)), ((2, None), "2 to 50", (2, 40))],
)
def test_filters_that_differ(rng, edges, passes, shared, tmp_path):
    values = noise(rng, 3, 4000)
    filtered = [
        raw.filter(*(edges if g else (0.1, None)), verbose=False)
        for raw, g in zip(raws(values), GROUP, strict=True)
    ]
    res, message = warned(filtered, **EEG)
    assert f"{passes} Hz in 's1', 's3'" in message and "0.1 to 50 Hz in 's0'" in message
    assert "goes with 'g'" in message
    assert advised_range(message) == shared
    clean = fit(raws(values), freq_range=shared)
    assert effect(fit(filtered, freq_range=shared)) == pytest.approx(effect(clean), abs=0.02)

    res.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.model.quality, res.model.quality)
    assert loaded.model.quality.loc[("s1", "Cz"), "highpass"] == edges[0]
    assert "The filters differ" in str(loaded.summary())


LOSSES = {
    "Fourier upsampling": lambda x: signal.resample(signal.resample(x, 1500), 3000),
    "polyphase upsampling": lambda x: signal.resample_poly(signal.resample_poly(x, 1, 2), 2, 1),
    "low-pass": lambda x: lowpass(x, 15, fs=100),
    "high-pass": lambda x: signal.sosfiltfilt(
        signal.butter(6, 15, "high", fs=100, output="sos"), x
    ),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_band_without_power_in_one_group(rng, loss):
    clean = noise(rng, 3000)
    spoilt = [LOSSES[loss](x) if g else x for x, g in zip(clean, GROUP, strict=True)]
    res, message = warned(spoilt, fs=100, **EEG)
    assert re.search("'s1', 's3'.* no power.*goes with 'g'", message)
    edges = res.model.quality[["power_from", "power_to"]]
    assert edges.notna().any(axis=1).tolist() == list(GROUP == 1)
    options = {"fs": 100, "freq_range": advised_range(message)}
    assert effect(fit(spoilt, **options)) == pytest.approx(effect(fit(clean, **options)), abs=0.05)


def test_one_upsampled_channel_is_named_and_may_be_excluded(rng):
    values = noise(rng, 3, 3000)
    values[4, 1] = LOSSES["Fourier upsampling"](values[4, 1])
    _, message = warned(raws(values), **EEG)
    assert "'s4' have almost no power at 'Cz' above" in message and "goes with" not in message
    assert fit(raws(values), freq_exclude=[(22, 40)], **EEG).model.quality["power_to"].isna().all()


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_range_beyond_all_filters_gets_a_note(rng, is_stated):
    series = [raw.filter(None, 15, verbose=False) for raw in raws(noise(rng, 1, 3000), ["Cz"])]
    series = series if is_stated else [raw.get_data()[0] for raw in series]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Windows of")
        text = " ".join(str(fit(series, fs=100).summary()).split())
    low, high = advised_range(text[text.index("beyond every recording's filters") :])
    assert low == 0 and 12 < high < 18
    assert "beyond every" not in str(fit(series, fs=100, freq_range=(low, high)).summary())


def test_single_channels_of_other_names(rng):
    values = noise(rng, 1, 1000)
    series = [raws([x], ["O1" if g else "Fz"])[0] for x, g in zip(values, GROUP, strict=True)]
    _, message = warned(series, **EEG)
    assert re.search("Fz in 's0'.*O1 in 's1'.*goes with 'g'.*rename_channels", message)
    renamed = [raw.rename_channels(lambda _: "Fz") for raw in series]
    assert effect(fit(renamed, **EEG)) == effect(fit(raws(values, ["Fz"]), **EEG))


def test_what_goes_with_a_covariate_comes_first(rng):
    values = noise(rng, 3, 1000)
    series = raws(values)
    for raw in series[1::2]:
        raw.set_eeg_reference("average", verbose=False)
    series[2].filter(None, 30, verbose=False)
    _, message = warned(series, **EEG)
    assert re.match("The reference differs.*goes with 'g'.*The filters differ", message)
    for raw in series:
        raw.set_eeg_reference("average", verbose=False)
    options = {"freq_range": advised_range(message)}
    clean = fit(raws(values - values.mean(axis=1, keepdims=True)), **options)
    assert effect(fit(series, **options)) == pytest.approx(effect(clean), abs=0.01)


def test_rates_and_gaps_are_noted_if_they_go_with_a_term(rng):
    def notes(kind):
        series = list(noise(rng, 1000))
        for row in np.flatnonzero(kind):
            series[row][300:500] = np.nan
        res = fit(series, fs=100 + 100 * kind, gaps="allow")
        assert res.model.quality["duration"].tolist() == list(np.where(kind, 800 / 200, 10))
        return " ".join(str(res.summary()).split())

    assert notes(GROUP).count("This goes with 'g'") == 2
    assert "goes with" not in notes(np.arange(N) // 10)


def test_nights_in_activity_counts_are_signal(rng):
    counts = rng.poisson(100 * np.exp(0.5 * noise(rng, 7200, pole=0.8))).astype(float)
    counts[np.arange(7200) % 1440 < 520 + 120 * GROUP[:, None]] = 0
    clean = fit(counts)
    assert "mark_outliers" not in str(clean.summary())
    assert clean.model.quality["resting"].mean() == pytest.approx(0.4, abs=0.01)
    counts[3, [1000, 2500]] = np.nan
    without_spikes = fit(counts, "mark_outliers(y, keep=0)", gaps="allow")
    counts[3, [1000, 2500]] = 32767
    _, message = warned(counts)
    assert "power of 's3'. Put mark_outliers(..., keep=0)" in message
    assert np.array_equal(mark_outliers(counts[3], keep=0) == 0, counts[3] == 0)
    mended = fit(counts, "mark_outliers(y, keep=0)", gaps="allow")
    assert effect(mended) == pytest.approx(effect(without_spikes), abs=0.05)


@pytest.mark.parametrize(("mean", "spread"), [(6, 0.5), (0, 0.1)])
def test_glucose_in_two_units(rng, mean, spread):
    sizes = 0.4 * np.exp(rng.normal(0, spread, (N, 1)))
    clean = mean * rng.uniform(0.8, 1.3, (N, 1)) + sizes * noise(rng, 576, pole=0.9)
    _, message = warned(clean * 18.0 ** GROUP[:, None])
    assert re.search("goes with 'g'.*same units", message)
    assert "units" not in str(fit(clean).summary())


@pytest.mark.parametrize("k", [None, 4])
@pytest.mark.parametrize("slope", [1, 1e6])
def test_a_drift_is_not_taken_for_other_units(rng, k, slope):
    clean = noise(rng, 1000)
    drifting = clean + slope * GROUP[:, None] * np.arange(1000)
    _, message = warned(drifting, k=k)
    assert "detrend='linear'" in message and "units" not in message
    mended, expected = (fit(x, k=k, detrend="linear") for x in (drifting, clean))
    assert effect(mended) == pytest.approx(effect(expected), abs=1e-3)


def test_a_long_series_is_searched_for_flat_runs_in_pieces(rng, monkeypatch):
    x = rng.normal(size=2**18)
    x[np.arange(len(x)) % 8000 < 2500] = 30

    def measured():
        tracemalloc.start()
        found = assessment.assess(block_of(x[None]), (0, 0.5))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, peak

    whole, _ = measured()
    monkeypatch.setattr(detection, "LONGEST_PIECE", 2**14)
    found, peak = measured()
    assert peak < 5 * x.nbytes
    assert found.flat == pytest.approx(whole.flat, abs=1e-3)


def resonances(rng):
    radii = rng.uniform(0.7, 0.98, N)
    return [signal.lfilter([1], [1, -1.6 * r, r * r], rng.normal(size=600)) for r in radii]


CLEAN = [
    lambda rng: noise(rng, 200),
    lambda rng: noise(rng, 600) * rng.lognormal(0, 0.7, (N, 1)),
    lambda rng: noise(rng, 600, pole=1),
    lambda rng: noise(rng, 600) + rng.lognormal(2, 1, (N, 1)) * np.sin(np.arange(600)),
    lambda rng: noise(rng, 600) + rng.lognormal(3, 2, (N, 1)),
    lambda rng: lowpass(noise(rng, 900), 0.2, fs=1)[:, 100:-100],
    lambda rng: rng.standard_t(5, (N, 400)),
    lambda rng: rng.poisson(rng.lognormal(1, 0.7, (N, 1)), (N, 400)).astype(float),
    lambda rng: [x[: rng.integers(300, 600)] for x in noise(rng, 600, pole=0.9)],
    resonances,
    lambda rng: simulate.example2(N, 200, n_covariates=12, tau=0.5, seed=rng).data["series"],
]


def test_clean_studies_stay_quiet(rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for make in CLEAN * 10:
            fit(make(rng), resolution=0.1)
    assert sum("model.quality" in str(one.message) for one in caught) <= 5
