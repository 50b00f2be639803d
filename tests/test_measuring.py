"""Spectra that are measured, saved and joined give the fit of the recordings themselves."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load, measure_spectra

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")

N, BANDS = 16, {"alpha": (8, 13)}
DATA = pd.DataFrame({"x": np.arange(N) % 2, "z": np.cos(np.arange(N))}, [f"s{i}" for i in range(N)])
OPTIONS = {"fs": 100, "window": 2, "piece": 10, "freq_range": (1, 40)}


def recordings(rng, *channels, fs=100):
    """Simulated EEG with hum, of 10 to 40 s."""
    series = {}
    for i, label in enumerate(DATA.index):
        noise = rng.normal(size=(2, *channels, (1 + i % 4) * 10 * fs))
        alpha = signal.lfilter([0.3 + 0.2 * (i % 2)], [1, -1.5, 0.87], noise[0])
        hum = 2 * np.sin(2 * np.pi * 30 * np.arange(noise.shape[-1]) / fs)
        series[label] = signal.lfilter([1], [1, -0.8], noise[1]) + alpha + hum
    return series


def at_sites(series, folder, cuts=(1, 7), **options):
    """Measure at three sites, of which the first has one recording, and join their files."""
    parts = []
    for i, labels in enumerate(np.split(DATA.index.to_numpy(), cuts)):
        site = measure_spectra({label: series[label] for label in labels}, **OPTIONS | options)
        site.to_netcdf(folder / f"{i}.nc")
        parts.append(xr.load_dataset(folder / f"{i}.nc"))
    return xr.concat(parts[::-1], "subject", join="outer")


def assert_same_fit(ours, theirs):
    assert_allclose(ours.params, theirs.params, atol=1e-9)
    assert_allclose(ours.anova()["pvalue"], theirs.anova()["pvalue"], rtol=1e-6)
    assert_allclose(ours.line_effects(), theirs.line_effects(), rtol=1e-3, atol=1e-5)
    asked = {"bands": BANDS, "peaks": BANDS}
    assert_allclose(ours.features(**asked), theirs.features(**asked), atol=1e-3)
    pd.testing.assert_frame_equal(ours.model.quality, theirs.model.quality, check_like=True)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("channels", [(), (2,)])
def test_saved_and_joined_spectra_repeat_the_fit(rng, tmp_path, channels, average):
    series = recordings(rng, *channels)
    series["s3"][..., 1500:1900] = np.nan
    options = {
        "dims": ("channel", "time")[-1 - len(channels) :],
        "average": average,
        "gaps": "allow",
    }
    spectra = at_sites(series, tmp_path, **options)
    ours = CepstralModel.from_spectra("~ x + z", DATA, spectra=spectra).fit()
    theirs = CepstralModel.from_formula("~ x + z", DATA, series=series, **OPTIONS, **options).fit()
    assert len(ours.line_effects())
    assert_same_fit(ours, theirs)
    assert ours.summary().as_text() == theirs.summary().as_text()
    assert ours.methods() == theirs.methods()
    ours.save(tmp_path / "fit.nc")
    assert_same_fit(load(tmp_path / "fit.nc"), theirs)
    other = pickle.loads(pickle.dumps(ours.model)).with_formula("~ x").fit()
    assert_same_fit(other, theirs.model.with_formula("~ x").fit())


def test_the_default_windows_repeat_the_default_fit(rng):
    series = list(recordings(rng).values())
    spectra = measure_spectra(series, fs=100)
    ours = CepstralModel.from_spectra("~ x", DATA, spectra=spectra, groups=np.arange(N) // 2)
    theirs = CepstralModel.from_formula(
        "~ x", DATA, series=series, fs=100, groups=np.arange(N) // 2
    )
    assert_same_fit(ours.fit(), theirs.fit())


def test_the_density_is_scipys(rng):
    series = signal.lfilter([1], [1, -0.6], rng.normal(size=(3, 60_000)))
    ours = measure_spectra(series, fs=50, window=2)["log_density"].sel(freq=slice(2, 23))
    freq, theirs = signal.welch(series, 50, nperseg=100, noverlap=67)
    assert_allclose(ours, np.log(theirs[:, (freq >= 2) & (freq <= 23)]), atol=0.05)


def test_sites_may_differ_in_rate_and_channels(rng):
    names, parts, series = ["Cz", "O1", "Pz"], [], {}
    for labels, fs, count in ((DATA.index[:8], 100, 3), (DATA.index[8:], 128, 2)):
        site = {
            label: xr.DataArray(x, {"channel": names[:count]}, ("channel", "time"))
            for label, x in recordings(rng, count, fs=fs).items()
            if label in labels
        }
        parts.append(measure_spectra(site, **OPTIONS | {"fs": fs}))
        series |= site
    spectra = xr.concat(parts, "subject", join="outer")
    with pytest.warns(DataWarning, match="Pz of 's8'"):
        ours = CepstralModel.from_spectra("~ x", DATA, spectra=spectra).fit()
        options = OPTIONS | {"fs": np.repeat([100, 128], 8)}
        theirs = CepstralModel.from_formula("~ x", DATA, series=series, **options).fit()
    assert_allclose(ours.spectra.mean("freq"), theirs.spectra.mean("freq"), atol=0.01)


@pytest.mark.parametrize(
    "other", [{"window": 4}, {"piece": 5}, {"average": "median"}, {"freq_range": (2, 40)}]
)
def test_spectra_that_were_not_measured_alike_are_refused(rng, other):
    series = list(recordings(rng).values())
    parts = [measure_spectra(series[:8], **OPTIONS), measure_spectra(series[8:], **OPTIONS | other)]
    spectra = xr.concat(parts, "subject", join="outer")
    with pytest.raises(ValueError, match=f"not measured alike.*'s8'.*same {next(iter(other))}="):
        CepstralModel.from_spectra("~ x", DATA, spectra=spectra)


def test_an_unusable_recording_keeps_its_row_and_is_named_twice(rng):
    series = list(recordings(rng).values())
    series[2] = np.ones(1000)
    with pytest.warns(DataWarning, match="constant for 2"):
        spectra = measure_spectra(series, **OPTIONS)
    assert spectra["log_density"].isnull().all("freq").values.nonzero()[0].tolist() == [2]
    with pytest.warns(DataWarning, match="not measured for 's2'"):
        assert len(CepstralModel.from_spectra("~ x", DATA, spectra=spectra).exog) == N - 1


def test_artefacts_are_still_warned_of_in_the_fit(rng):
    series = recordings(rng)
    series["s5"][700] = 1e4
    spectra = measure_spectra(series, **OPTIONS)
    with pytest.warns(DataWarning, match="raise the power of 's5'"):
        CepstralModel.from_spectra("~ x", DATA, spectra=spectra).fit()


def test_the_fit_may_narrow_the_range_and_fix_k_but_not_measure_again(rng):
    series = recordings(rng)
    spectra = measure_spectra(series, **OPTIONS)

    def model(**options):
        return CepstralModel.from_spectra("~ x", DATA, spectra=spectra, **options)

    narrow = OPTIONS | {"freq_range": (4, 20), "resolution": 2}
    theirs = CepstralModel.from_formula("~ x", DATA, series=series, **narrow).fit()
    ours = model(freq_range=(4, 20), k=8).fit()
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert "Hann windows" in ours.summary().as_text() and "K was preset" in ours.methods()
    for options, message in [
        ({"freq_range": (0, 20)}, "within the 1 to 40 Hz that were measured"),
        ({"window": 4}, "needs recordings"),
        ({"scale": "db"}, "leave out scale="),
    ]:
        with pytest.raises(ValueError, match=message):
            model(**options)
    with pytest.raises(ValueError, match="recordings"):
        model().periodogram()


@pytest.mark.parametrize("series", [np.ones(500), [], 3.0])
def test_what_is_no_set_of_recordings_is_refused(series):
    with pytest.raises(ValueError, match="recording"):
        measure_spectra(series)


@pytest.mark.parametrize(("option", "value"), [("resolution", 3), ("freq_scale", "log")])
def test_options_of_the_fit_on_which_sites_differ_must_be_given_again(rng, option, value):
    series = list(recordings(rng).values())
    other = measure_spectra(series[8:], **OPTIONS, **{option: value})
    spectra = xr.concat([measure_spectra(series[:8], **OPTIONS), other], "subject", join="outer")
    with pytest.raises(ValueError, match=f"Give from_spectra the {option}="):
        CepstralModel.from_spectra("~ x", DATA, spectra=spectra)
    ours = CepstralModel.from_spectra("~ x", DATA, spectra=spectra, **{option: value})
    theirs = CepstralModel.from_formula("~ x", DATA, series=series, **OPTIONS, **{option: value})
    assert_allclose(ours.fit().params, theirs.fit().params, atol=1e-6)


def test_troughs_that_filling_may_have_raised_are_named_again_in_the_fit(rng):
    notch = signal.butter(4, (15, 25), "bandstop", fs=100, output="sos")
    series = signal.sosfiltfilt(notch, rng.normal(size=(N, 3000)))
    series[::2, ::9] = np.nan
    with pytest.warns(DataWarning) as at_site:
        spectra = measure_spectra(series, gaps="allow", **OPTIONS)
    with pytest.warns(DataWarning) as in_fit:
        CepstralModel.from_spectra("~ x", DATA.reset_index(drop=True), spectra=spectra).fit()
    troughs = [str(w.message) for w in at_site if "raise the trough" in str(w.message)]
    assert len(troughs) == 1 and troughs[0] in [str(w.message) for w in in_fit]
