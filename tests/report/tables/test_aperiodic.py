"""Effects on a knee, values per recording, and the warning that a line does not fit."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal, stats

from cepstral_glm import CepstralModel, DataWarning, SelectionWarning, load
from cepstral_glm.families import TimeVarying
from cepstral_glm.report.tables.aperiodic import per_recording

X = np.arange(24) % 2
KNEES = 4 * np.exp(0.5 * X)
FREQ = np.fft.rfftfreq(4000, 1 / 100)


def eeg(knees, peak=0.0, seed=0):
    log_power = peak * np.exp(-((FREQ - 10) ** 2) / 2) - np.log(knees[:, None] ** 2 + FREQ**2)
    noise = np.fft.rfft(np.random.default_rng(seed).normal(size=(len(X), 4000)))
    return np.fft.irfft(noise * np.exp(log_power / 2))[:, :2000]


def model(series, **options):
    data = pd.DataFrame({"x": X, "person": np.arange(len(X)) // 2})
    options |= {"series": series, "fs": 100, "freq_range": (1, 40)}
    return CepstralModel.from_formula("~ x", data, **options)


@pytest.fixture(scope="module")
def bent():
    return model(eeg(KNEES)).fit()


def test_a_change_in_the_knee_is_not_one_in_the_exponent(bent, tmp_path):
    table = bent.aperiodic(knee=True)
    assert list(table.loc["x"].index) == ["offset", "exponent", "knee"]
    assert (abs(table["estimate"] - [0, 2, np.log(4), 0, 0, 0.5]) < 3 * table["se"]).all()
    assert table.loc[("x", "knee"), "se"] < 0.1
    assert table.attrs["knee_outside"] == 0
    with pytest.warns(SelectionWarning, match=r"levels off below about .* Hz: use .*knee=True"):
        assert bent.aperiodic().loc[("x", "exponent"), "pvalue"] < 0.001
    bent.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").aperiodic(knee=True), table)


@pytest.mark.filterwarnings("ignore:A straight 1/f line")
@pytest.mark.parametrize("case", ["knee", "line", "white", "time"])
def test_the_table_is_the_regression_of_the_values(bent, rng, case):
    res, knee = bent, case == "knee"
    if case == "white":
        res = model(rng.normal(size=(len(X), 500))).fit()
    if case == "time":
        res = model(eeg(KNEES), family=TimeVarying(2)).fit()
    names, values = per_recording(res._analysis, knee=knee)
    table = res.aperiodic(knee=knee)
    for name, column in zip(names, values[:, 0].T, strict=True):
        direct = sm.OLS(column, sm.add_constant(X)).fit(cov_type="HC2")
        found = table.xs(name, level="parameter")[["estimate", "se"]]
        assert_allclose(found, np.c_[direct.params, direct.bse], atol=1e-8)


@pytest.mark.parametrize("knee", [False, True])
def test_excluding_the_peak_that_is_named_mends_the_fit(knee):
    res = model(eeg(KNEES if knee else np.full(len(X), 0.1), peak=2)).fit()
    with pytest.warns(SelectionWarning, match="There is a peak") as caught:
        res.aperiodic(knee=knee)
    message = str(caught[0].message)
    assert "knee=True" not in message
    band = tuple(map(float, re.search(r"add \((.*), (.*)\) to", message).groups()))
    exponent = res.aperiodic(exclude=[band], knee=knee).loc["Intercept", "exponent"]
    assert abs(exponent["estimate"] - 2) < 3 * exponent["se"]


def test_knees_outside_the_range_are_counted_and_kept():
    res = model(eeg(np.r_[0.1, KNEES[1:]])).fit()
    with pytest.warns(DataWarning, match=r"1 of 24 recordings \(0\) show no knee"):
        assert res.aperiodic((2, 40), knee=True).attrs["knee_outside"] == 1
        assert np.isfinite(per_recording(res._analysis, (2, 40), knee=True)[1]).all()


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_short_filtered_recordings_keep_within_the_limits():
    knees = np.geomspace(0.1, 30, len(X))
    series = signal.sosfiltfilt(signal.butter(2, (1, 40), "band", fs=100, output="sos"), eeg(knees))
    values = model(series[:, :400]).fit().features(aperiodic={"knee": True})
    assert values["knee"].between(0, np.log(40)).all()
    assert values["exponent"].between(0.1, 6).all()


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_a_recordings_length_is_no_effect_on_its_knee(rng):
    # Knees below the range pile up at its end, and noise lifts only those of short recordings.
    x, knees = np.arange(400) % 2, np.repeat([0.5, 5], [300, 100])[:, None]
    series = np.fft.irfft(np.fft.rfft(rng.normal(size=(400, 4000))) / np.hypot(knees, FREQ))
    series = [one[: 500 if short else 4000] for one, short in zip(series, x, strict=True)]
    options = {"series": series, "fs": 100, "freq_range": (1, 40)}
    res = CepstralModel.from_formula("~ x", pd.DataFrame({"x": x}), **options).fit()
    low = res.features(aperiodic={"knee": True})[:300]
    assert (stats.ttest_ind(low[::2], low[1::2], equal_var=False).pvalue > 0.003).all()


def test_channels_are_fitted_apart_and_one_without_a_knee_is_named():
    series = np.stack([eeg(KNEES), eeg(np.full(len(X), 0.1), seed=1)], axis=1)
    series[0, 0] = 0
    with pytest.warns(match="constant"):
        res = model(series, dims=("channel", "time")).fit()
    with pytest.warns(DataWarning, match="no knee from .* in channel 1"):
        values = per_recording(res._analysis, knee=True)[1]
    assert np.isnan(values[0]).all() and np.isnan(values[:, 1]).all()
    assert_allclose(per_recording(res.sel(channel=0)._analysis, knee=True)[1][:, 0], values[1:, 0])
    with pytest.raises(ValueError, match="shows no knee"):
        res.sel(channel=1).aperiodic(knee=True)


def test_knees_follow_the_fit_and_its_bootstrap():
    paired = model(eeg(KNEES), groups="person")
    plain = paired.fit().aperiodic(knee=True)
    for res in (paired.fit("mixed"), paired.fit().bootstrap(200, seed=0)):
        assert_allclose(res.aperiodic(knee=True)["estimate"], plain["estimate"], atol=1e-6)
    with pytest.warns(SelectionWarning, match="regressed by OLS"):
        assert_allclose(paired.fit("rrr", rank=0).aperiodic(knee=True), plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq_range": (0.5, 40)}, "outside the modelled range"),
        ({"freq_range": (5, 5.1)}, "at least 4 observed frequencies"),
        ({"times": {"early": (0, 1)}}, "times= needs"),
        ({"baseline": (0, 1)}, "baseline= needs"),
        ({"knee": "yes"}, "knee"),
    ],
)
def test_bad_requests_are_refused(bent, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bent.aperiodic(**{"knee": True} | options)


@pytest.mark.parametrize(("width", "is_named"), [(0.12, True), (0.5, False)])
def test_a_bump_that_fills_most_of_the_range_is_not_to_be_excluded(rng, width, is_named):
    freq = np.arange(1, 60, 0.25)
    log_power = 2 * np.exp(-(np.log(freq / 7) ** 2) / (2 * width**2)) - 1.5 * np.log(freq)
    spectra = np.exp(log_power + 0.1 * rng.normal(size=(len(X), len(freq))))
    res = CepstralModel.from_spectra(
        "~ x", pd.DataFrame({"x": X}), spectra=spectra, freq=freq
    ).fit()
    with pytest.warns(SelectionWarning, match="does not fit") as caught:
        res.aperiodic((2, 20))
    message = str(caught[0].message)
    assert ("There is a peak" in message) == is_named
    assert ("widen freq_range" in message) != is_named
    if is_named:
        band = tuple(map(float, re.search(r"add \((.*), (.*)\) to", message).groups()))
        exponent = res.aperiodic((2, 20), [band]).loc[("Intercept", "exponent"), "estimate"]
        assert exponent == pytest.approx(1.5, abs=0.05)
