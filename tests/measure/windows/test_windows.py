"""The default's windows, against SciPy, known spectra, and other forms of the same recordings."""

import numpy as np
import pytest
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, simulate
from cepstral_glm.families import Coherence, Quantile, TimeVarying
from cepstral_glm.measure.windows.overlap import segment_onsets
from cepstral_glm.measure.windows.placement import taper_correlation
from cepstral_glm.measure.windows.transform import hann_transform

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def red(rng, *shape):
    return signal.lfilter([1], [1, -0.9], rng.normal(size=shape))


def notched(rng, *shape):
    return signal.filtfilt(*signal.iirnotch(60, 5, 160), red(rng, *shape))


def two_forms(first, second, **options):
    x = np.repeat([0, 1], [len(first), len(second)])
    return CepstralModel([*first, *second], np.c_[np.ones(len(x)), x], **options).fit()


def largest(res, freq=None):
    return float(np.abs(res.effects(freq)["estimate"][1]).max())


@pytest.mark.parametrize("length", [64, 125])
def test_a_windows_power_is_scipys_less_its_weighted_line(rng, length):
    x, times = red(rng, length) + 50, np.arange(length)
    taper = signal.get_window("hann", length)
    rest = x - np.polyval(np.polyfit(times, x, 1, w=np.sqrt(taper)), times)
    expected = signal.periodogram(rest, window="hann", detrend=False)[1][1:31] / 2
    transform = hann_transform(length, 1, 30)
    assert_allclose(np.abs(transform(x.copy())) ** 2 / (taper @ taper), expected, rtol=1e-8)


@pytest.mark.parametrize("width", [50, 62.5])
def test_the_response_is_the_mean_power_of_white_noise(width):
    transform = hann_transform(width, 1, 20)
    each_sample = np.abs(transform(np.eye(round(width)))) ** 2
    assert_allclose(transform.response, each_sample.sum(axis=0))


def test_the_tapers_correlation_is_that_of_scipys_window():
    taper = signal.get_window("hann", 600)
    expected = np.correlate(taper, taper, "full")[599:] / (taper @ taper)
    assert_allclose(taper_correlation(np.arange(600) / 600), expected, atol=1e-8)


@pytest.mark.parametrize(("epochs", "hop"), [(1, 400), (2, 200), (5, 100), (12, 100), (12, 25)])
def test_white_noise_has_a_level_of_zero_however_many_windows_it_has(rng, epochs, hop):
    size = max(hop, 100)
    series = sliding_window_view(rng.normal(size=(300, size + hop * (epochs - 1))), size, axis=1)
    model = CepstralModel(series[:, ::hop], np.ones(300), dims=("epoch", "time"), window=96)
    assert abs(model.fit().params.iloc[0, 0]) < 0.015  # the logarithm's bias is 0.04 to 0.13


def test_overlap_is_found_whatever_each_epochs_baseline_and_trend(rng):
    onsets, x = np.array([0, 30, 100, 300, 301]), red(rng, 500)
    epochs = signal.detrend([x[start : start + 100] for start in onsets]).astype(np.float32)
    assert segment_onsets(epochs[:, None], np.full(5, 100)).tolist() == [0, 30, 100, 200, 201]


def test_overlap_is_found_in_epochs_that_were_processed_one_by_one(rng):
    def onsets(x, hop):
        epochs = signal.sosfiltfilt(sos, sliding_window_view(x, 320)[::hop][:8])
        return segment_onsets((epochs / epochs.std(1, keepdims=True))[:, None], np.full(8, 320))

    sos, hum = signal.butter(4, 0.5, output="sos"), 100 * np.sin(0.2 * np.pi * np.arange(3000))
    assert np.diff(onsets(red(rng, 3000), 80)).tolist() == [80] * 7
    assert np.diff(onsets(red(rng, 3000) + hum, 320)).tolist() == [320] * 7


@pytest.mark.filterwarnings("ignore:Artefacts are likely")  # the loud epochs
def test_short_epochs_count_by_their_length(rng):
    def recording(loud):
        return [*rng.normal(size=(5, 640)), *(2 if loud else 1) * rng.normal(size=(5, 200))]

    res = two_forms(*([recording(x) for _ in range(20)] for x in (0, 1)), dims=("epoch", "time"))
    assert res.params.iloc[1, 0] == pytest.approx(np.log((640 + 4 * 200) / 840), abs=0.05)


def test_epochs_that_no_window_fits_are_named_and_the_advice_holds(rng):
    series = [[*rng.normal(size=(5, 640)), *rng.normal(size=(20, 40))] for _ in range(6)]
    with pytest.warns(DataWarning, match="Up to 20% of 0, .* shorter than the window"):
        CepstralModel(series, np.ones(6), dims=("epoch", "time")).fit()
    CepstralModel(series, np.ones(6), dims=("epoch", "time"), window=40).fit()


@pytest.mark.parametrize("samples", [400, 2880])
@pytest.mark.filterwarnings("ignore:Artefacts are likely")  # the transients at the ends
@pytest.mark.filterwarnings("ignore:The study holds copies")  # each series stands in both forms
def test_resampling_after_cutting_is_no_effect(rng, samples):
    fast = signal.sosfiltfilt(signal.butter(4, 45, fs=480, output="sos"), red(rng, 60, 8000))
    slow = signal.resample_poly(fast[:, 500 : 500 + 2 * samples], 1, 2, axis=1)
    res = two_forms(slow, slow[:, 24:-24], fs=240)
    assert largest(res) < 0.2


def test_a_trough_that_is_too_deep_for_the_window_is_named(rng):
    series = signal.sosfilt(signal.butter(12, 0.2, output="sos"), rng.normal(size=(10, 900)))
    with pytest.warns(DataWarning, match=r"too short for the trough at 0\.[12]\d* to 0\.[345]"):
        CepstralModel(series[:, 500:], np.ones(10)).fit()


@pytest.mark.parametrize("change", ["shorter", "gaps", "single samples", "epochs"])
def test_a_notch_is_as_deep_in_any_form_of_a_recording(rng, change):
    whole, options = notched(rng, 100, 3200), {"fs": 160, "gaps": "allow"}
    other = whole.copy()
    if change == "shorter":
        other = other[:, 1000:2000]
    elif change == "epochs":
        whole, other, options["dims"] = (
            whole[:, None],
            other.reshape(100, 10, -1),
            ("epoch", "time"),
        )
    else:
        size, count = (64, 3) if change == "gaps" else (1, 16)
        for row in other:
            row[rng.integers(3100, size=(count, 1)) + np.arange(size)] = np.nan
    assert largest(two_forms(whole, other, **options), np.linspace(50, 70, 81)) < 0.25


@pytest.mark.filterwarnings("ignore:Artefacts are likely")  # the bursts
def test_bursts_do_not_make_short_recordings_differ_from_long_ones(rng):
    series = rng.normal(size=(400, 8000)) * np.repeat(np.exp(rng.normal(size=(400, 40))), 200, 1)
    res = two_forms(series[:200], series[200:, :800])
    assert abs(res.params.iloc[1, 0]) < 0.2  # the log of the mean power differs by 0.7


def test_rates_whose_windows_are_no_whole_number_of_samples(rng):
    def curve(fs):
        return lambda f: np.tile(np.log(fs) - np.log1p((f * fs / 5) ** 2), (60, 1))

    slow, fast = (simulate.from_log_spectrum(curve(fs), 20 * fs, seed=rng) for fs in (100, 173))
    assert largest(two_forms(slow, fast, fs=np.repeat([100, 173], 60), window=1.37)) < 0.12


@pytest.mark.filterwarnings("ignore:The spectra differ with")  # in the same trough
def test_a_trough_that_filling_raises_is_named_and_the_advice_holds(rng):
    whole = notched(rng, 20, 3200)
    holed = np.where(rng.random(whole.shape) < 0.05, np.nan, whole)
    with pytest.warns(DataWarning, match=r"gaps of 20, .* filled.* trough at 5\d.* to 6\d"):
        assert largest(two_forms(whole, holed, fs=160, gaps="allow")) > 2
    assert largest(two_forms(whole, holed, fs=160, gaps="allow", freq_range=(1, 45))) < 0.1


def test_losing_every_third_sample_is_warned_of(rng):
    series = signal.lfilter([1], [1, -1.2, 0.6, -0.1], rng.normal(size=(20, 3000)))
    series[10:, 1::3] = np.nan
    with pytest.warns(DataWarning, match=r"filled.* trough at .* to 0\.(49|5)"):
        two_forms(series[:10], series[10:], gaps="allow")


def test_single_precision_gives_way_to_double_in_a_deep_stop_band(rng):
    sos = signal.butter(12, 0.2, output="sos")
    series = signal.sosfilt(sos, rng.normal(size=(10, 16_000)))[:, 1000:]
    found = CepstralModel(series, np.ones(10), freq_range=(0.22, 0.27)).fit().effects(0.25)
    truth = 2 * np.log(np.abs(signal.sosfreqz(sos, [0.25], fs=1)[1]))
    assert truth < np.log(1e-11)
    assert_allclose(found["estimate"].item(), truth, atol=0.15)


@pytest.mark.parametrize("length", [1000, 15_000])
@pytest.mark.filterwarnings("ignore:The power of .* thousandfold")
def test_units_and_offsets_move_only_the_level(rng, length):
    series, factors = red(rng, 6, length), np.array([1e-12, 1e12, -3, 1e-200, 1e200, 1])
    before, after = (
        CepstralModel(one, np.ones(6), resolution=0.05).cepstra["cepstrum"].values
        for one in (series, (series + 1e6) * factors[:, None])
    )
    before[:, 0] += 2 * np.log(np.abs(factors))
    assert_allclose(after, before, atol=1e-5)


@pytest.mark.parametrize("length", [128, 1500])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"freq_scale": "log"},
        {"freq_range": (3, 30), "freq_exclude": [(14, 16)]},
        {"family": Coherence()},
        {"family": Quantile([0.5])},
        {"family": TimeVarying(0.5)},
    ],
)
def test_passing_the_resolution_back_repeats_the_fit(rng, length, options):
    series, options = red(rng, 16, 2, length), options | {"fs": 100, "dims": ("channel", "time")}
    first = two_forms(series[:8], series[8:], **options)
    again = two_forms(series[:8], series[8:], resolution=first.resolution, **options)
    xr.testing.assert_allclose(again.effects(), first.effects())
    assert_allclose(again.anova()["pvalue"], first.anova()["pvalue"])
    assert again.k_selection is None


def test_a_fine_resolution_lengthens_the_window(rng):
    res = CepstralModel(red(rng, 10, 1000), np.ones(10), fs=100, resolution=0.25).fit()
    assert (res.k, res.resolution, res.cepstra.attrs["window"]) == (200, 0.25, 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 1, "k": 5}, "does not go with k=5"),
        ({"resolution": 1, "k": "aic"}, "does not go with k='aic'"),
        ({"resolution": 0}, "resolution must lie"),
        ({"resolution": 0.01}, "finer than the 0.15"),
        ({"window": 2, "k": 5}, "Whittle fit, which has no windows"),
        ({"window": 11}, "stretch of 0, 1, .* 10 at most"),
        ({"window": 0.03}, "too few Fourier frequencies"),
        ({"window": 1, "family": TimeVarying(1)}, "window of its own"),
    ],
)
def test_bad_windows_and_resolutions_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        CepstralModel(red(rng, 10, 1000), np.ones(10), fs=100, **options).fit()
