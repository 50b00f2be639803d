"""Advice on faint bands, lengths, rates and the axis: it is due, and following it helps."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, load
from cepstral_glm.families import TimeVarying

N = 20
GROUP = np.arange(N) % 2
FAINT = "80 dB or more below"


def fit(series, formula="~ treated", **options):
    """Return the fit, and its warnings as one text."""
    data = pd.DataFrame({"treated": GROUP, "age": np.arange(N) * 7 % N, "id": np.arange(N) // 2})
    build = CepstralModel.from_spectra if "freq" in options else CepstralModel.from_formula
    given = {"spectra" if "freq" in options else "series": series}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = build(formula, data[: len(series)], **given, **options).fit()
    return res, "\n".join(str(one.message) for one in caught)


def notes(res):
    return " ".join(res.summary().notes)


def advised(text):
    (message,) = [line for line in text.splitlines() if FAINT in line]
    found = re.findall(r"(freq_range|freq_exclude)=(\[.*?\]|\(.*?\))", message)
    return {name: ast.literal_eval(value) for name, value in found}


def low_passed(rng, length):
    sos = signal.butter(8, 30, fs=400, output="sos")
    return signal.sosfiltfilt(sos, rng.normal(size=(N, length + 800)))[:, 400:-400]


def resampled(rng):
    """Everyone is decimated by two, and the treated by the Fourier method."""
    series = low_passed(rng, 4000)
    clean = series[:, ::2]
    return clean, np.where(GROUP[:, None], signal.resample(series, 2000, axis=1), clean)


@pytest.mark.parametrize("formula", ["~ treated + age", "~ treated + (1 | id)"])
def test_ringing_of_a_resampler_is_named_and_the_range_mends_it(rng, formula, tmp_path):
    clean, mixed = resampled(rng)
    spoilt, text = fit(mixed, formula, fs=200)
    assert "differ with 'treated' from" in text
    mended, said = fit(mixed, formula, fs=200, **advised(text))
    reference, _ = fit(clean, formula, fs=200, **advised(text))
    assert FAINT not in said and 30 < advised(text)["freq_range"][1] < 60
    assert spoilt.anova().loc["treated", "pvalue"] < 0.01 < mended.anova().loc["treated", "pvalue"]
    assert np.abs(mended.effects()["estimate"] - reference.effects()["estimate"]).max() < 0.05
    spoilt.save(tmp_path / "fit.nc")
    assert FAINT in notes(load(tmp_path / "fit.nc"))


@pytest.mark.parametrize("options", [{"k": 20}, {"family": TimeVarying(2)}])
def test_a_floor_of_rounding_is_named_on_other_routes(rng, options):
    series = low_passed(rng, 2000)[:, ::2] + 1e-5 * (1 + GROUP[:, None]) * rng.normal(
        size=(N, 1000)
    )
    text = fit(series, fs=200, **options)[1]
    assert FAINT not in fit(series, fs=200, **options, **advised(text))[1]


@pytest.mark.parametrize(
    ("band", "option"),
    [((0, 5), "freq_range"), ((20, 30), "freq_exclude"), ((40, 50), "freq_range")],
)
def test_a_faint_band_is_found_anywhere_but_only_with_an_effect(rng, band, option):
    freq = np.arange(0.5, 50, 0.5)
    inside = (freq > band[0]) & (freq < band[1])
    clean = np.exp(0.1 * rng.normal(size=(N, len(freq))) - 22 * inside)
    spoilt = clean * np.exp(np.outer(GROUP, inside))
    assert FAINT not in fit(clean * np.exp(np.outer(GROUP, ~inside)), freq=freq)[1]
    assert FAINT not in fit(clean * np.exp(GROUP[:, None]), freq=freq)[1]
    assert FAINT not in fit(spoilt * np.exp(8 * inside), freq=freq)[1]
    options = advised(fit(spoilt, freq=freq)[1])
    assert list(options) == [option]
    mended, reference = (fit(one, freq=freq, **options)[0] for one in (spoilt, clean))
    assert np.allclose(mended.params, reference.params)


def sharp(rng, seconds, rates):
    sos = signal.ellip(6, 1, 50, [6, 13], "band", fs=200, output="sos")
    series = (signal.sosfilt(sos, rng.normal(size=int(200 * t) + 2000))[2000:] for t in seconds)
    return [signal.resample_poly(x, 1, 200 // rate) for x, rate in zip(series, rates, strict=True)]


def test_the_slow_recording_is_not_blamed_for_the_limit_of_short_ones(rng):
    rates = [50] + [200] * (N - 1)
    series = sharp(rng, [2, 0.5, 0.6] + [2] * (N - 3), rates)
    limited, text = fit(series, fs=rates, k="aic")
    assert "The shortest series, 1, 2, set that limit" in text
    assert "rate of 0 ends the range at 25 Hz" in text
    assert "The lowest rate is that of 0." in notes(limited)
    mended, said = fit([series[0], *series[3:]], fs=rates[:-2], k="aic")
    assert "at the limit" not in said and mended.resolution < limited.resolution


def test_short_epochs_are_not_called_a_short_series(rng):
    series = [x[None] for x in sharp(rng, [4] + [2] * (N - 1), [50] * N)]
    options = {"fs": 50, "dims": ("epoch", "time"), "k": "aic"}
    text = fit([series[0].reshape(8, -1), *series[1:]], **options)[1]
    assert "shortest series" not in text and "short epochs of 0, of about 0.5 s" in text
    assert "short epochs" not in fit(series, **options)[1]


def test_unequal_durations_get_no_note_where_pieces_allow_for_them(rng):
    whole = signal.lfilter([1], [1, -0.5], rng.normal(size=(N, 6000)))
    stages = [x[: 1500 if short else None] for x, short in zip(whole, GROUP, strict=True)]
    res, _ = fit(stages, fs=100)
    assert "Durations" not in notes(res)
    cropped, _ = fit(whole[:, :1500], fs=100)
    assert abs(res.params.iloc[1, 0] - cropped.params.iloc[1, 0]) < 2 * cropped.bse.iloc[1, 0]
    assert "leave out piece=" in notes(fit(stages, fs=100, piece=25)[0])
    assert "crop all" in notes(fit(stages, fs=100, k=5)[0])


def band_share(build):
    """Return whether the log axis is suggested, and its bands' width over the linear axis's."""
    linear, log = (build(freq_scale=scale) for scale in ("linear", "log"))
    freq = linear.effects()["freq"].values
    bands = [res.effects(freq, simultaneous=True).isel(term=1) for res in (log, linear)]
    widths = [band["upper"] - band["lower"] for band in bands]
    return "freq_scale='log'" in notes(linear), float((widths[0] / widths[1]).mean())


@pytest.mark.parametrize(("pole", "length"), [(0.98, 4000), (0.995, 4000)])
def test_the_log_axis_is_suggested_where_it_narrows_the_bands(rng, pole, length):
    series = signal.lfilter([1], [1, -pole], rng.normal(size=(N, length)))
    is_suggested, share = band_share(lambda **options: fit(series, **options)[0])
    assert is_suggested and share < 0.8


def test_the_log_axis_is_not_suggested_for_resting_eeg(real_data):
    psd = pd.read_csv(real_data / "eeg_spectra" / "ecl.csv", index_col="ID")
    data = pd.read_csv(real_data / "eeg_spectra" / "biq.csv").groupby("ID").first()
    is_suggested, share = band_share(
        lambda **options: CepstralModel.from_spectra("~ GRP", data, spectra=psd, **options).fit()
    )
    assert not is_suggested and share > 0.9
