import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, SelectionWarning, simulate
from cepstral_glm.families import Coherence, Power, TimeVarying
from cepstral_glm.spectra.lines import _most_mean_ratio, _over_background

X = np.arange(40) % 2
EXOG = np.c_[np.ones(40), X]


def eeg(rng, length, alpha=2):
    level = rng.normal(0, 0.1, (40, 1))

    def curve(f):
        return (
            level
            - 1.5 * np.log(np.hypot(250 * f, 1) / 10)
            + alpha * np.exp(-((250 * f - 10) ** 2) / 2)
        )

    return simulate.from_log_spectrum(curve, length, seed=rng)


def tone(rng, freq, length):
    return np.sin(2 * np.pi * freq * np.arange(length) / 250 + rng.uniform(0, 7, (40, 1)))


@pytest.mark.parametrize(
    ("length", "freq", "amplitude"),
    [(5000, 20, 0.5), (5000, 20.02, 0.07), (1000, 20.12, 100), (250, 20.4, 2), (250, 20.5, 30)],
)
@pytest.mark.filterwarnings("ignore:The power of .* differs")
@pytest.mark.filterwarnings("ignore:Near [0-9.]* Hz the spectra have detail")  # alpha, in 1 s
def test_a_tone_in_one_group_is_a_line_and_leaves_the_curve_alone(rng, length, freq, amplitude):
    series = eeg(rng, length) + amplitude * X[:, None] * tone(rng, freq, length)
    res = CepstralModel(series, EXOG, fs=250, freq_range=(1, 40)).fit()
    ((found, effect),) = res.line_effects().loc["x1"].iterrows()
    assert abs(found - freq) <= 0.5 * 250 / length
    assert effect["lower"] > 0
    assert res.anova().loc["x1", "pvalue"] < 1e-3
    band = res.effects(alpha=0.001, simultaneous=True).sel(term="x1")
    assert ((band["lower"] < 0) & (band["upper"] > 0)).all()
    assert res.summary().tables[0].loc["Narrow lines", "value"] == f"{found:.4g} Hz"


@pytest.mark.parametrize("freq", [50, 50.02, 50.05])
def test_a_lines_effect_is_a_regression_of_its_log_power(rng, freq):
    amplitude = np.exp(0.4 * X + rng.normal(0, 0.2, 40))
    series = eeg(rng, 2500) + 20 * amplitude[:, None] * tone(rng, freq, 2500)
    res = CepstralModel(series, EXOG, fs=250).fit(cov_type="nonrobust")
    theirs = sm.OLS(2 * np.log(amplitude), EXOG).fit()
    ((_, ours),) = res.line_effects().loc["x1"].iterrows()
    assert_allclose(ours[["estimate", "se"]], [theirs.params[1], theirs.bse[1]], atol=0.005)


@pytest.mark.filterwarnings("ignore:The chosen K")
@pytest.mark.filterwarnings("ignore:Near [0-9., ]* Hz the spectra have detail")  # alpha, in 1 s
@pytest.mark.parametrize("length", [250, 1000])
def test_a_rhythm_is_no_line_even_in_short_series(rng, length):
    for alpha in (1, 2, 3):
        res = CepstralModel(eeg(rng, length, alpha), EXOG, fs=250, freq_range=(1, 40)).fit()
        assert res.line_effects().empty
        assert res.line_effects().index.names == ["term", "freq"]


@pytest.mark.filterwarnings("ignore:The chosen K")
@pytest.mark.parametrize("fundamental", [6, 6.1])
def test_harmonics_in_one_group_leave_the_spectrum_between_them_alone(rng, fundamental):
    comb = sum(tone(rng, h * fundamental, 1000) / h for h in range(1, 5))
    res = CepstralModel(eeg(rng, 1000) + X[:, None] * comb, EXOG, fs=250, freq_range=(1, 40)).fit()
    assert_allclose(res.line_effects().loc["x1"].index, fundamental * np.arange(1, 5), atol=0.15)
    assert abs(res.band_effects({"between": (13.2, 17)})["estimate"].iloc[1]) < 0.2


@pytest.mark.parametrize("freq", [20, 20.13])
def test_a_tone_has_one_power_in_series_of_any_length(rng, freq):
    short, long = (eeg(rng, n) + 5 * tone(rng, freq, n) for n in (1000, 1400))
    series = [(long if x else short)[i] for i, x in enumerate(X)]
    res = CepstralModel(series, EXOG, fs=250, freq_range=(1, 40)).fit()
    assert abs(res.line_effects().loc["x1", "estimate"].item()) < 0.03  # log(1.4) is 0.34


def test_an_equal_tone_over_unequal_noise_is_no_effect_above_its_background(rng):
    series = rng.normal(size=(40, 5000)) * (1 + X[:, None]) + 0.5 * tone(rng, 20, 5000)
    res = CepstralModel(series, EXOG, fs=250).fit()
    total, above = (res.line_effects(above_background=a).loc["x1"].iloc[0] for a in (False, True))
    assert total["lower"] > 0
    assert above["lower"] < 0 < above["upper"] < 0.15


def test_a_resolution_keeps_lines_apart_and_a_whittle_fit_warns_of_them(rng):
    series = eeg(rng, 2500) + 5 * X[:, None] * tone(rng, 50, 2500)
    res = CepstralModel(series, EXOG, fs=250, resolution=2.5).fit()
    assert (res.k, len(res.line_effects().loc["x1"])) == (50, 1)
    assert np.abs(res.effects()["estimate"][1]).max() < 0.5
    with pytest.warns(SelectionWarning, match="narrow lines at (50|49.9).*resolution="):
        CepstralModel(series, EXOG, fs=250, k=50).fit()


@pytest.mark.filterwarnings("ignore:The chosen K")
@pytest.mark.parametrize("days", [3, 4, 5, 7, 14, 28])
def test_a_daily_rhythm_is_in_the_curve_or_is_marked(rng, days):
    minutes = np.arange(days * 1440)
    daily = np.sin(2 * np.pi * minutes / 1440 + rng.uniform(0, 7, (40, 1)))
    series = rng.normal(size=daily.shape) + (0.5 + X[:, None]) * daily
    res = CepstralModel(series, EXOG, fs=1440, freq_unit="per day").fit()
    assert abs(res.band_effects({"12 h": (2, 4)}, power="total")["estimate"].iloc[1]) < 0.4
    if res.line_effects().empty:
        assert res.effects(1).sel(term="x1")["estimate"] > 1.2  # log(9) is 2.2
        return
    assert res.line_effects().loc["x1", "estimate"].item() == pytest.approx(np.log(9), abs=0.15)
    for figure in (res.plot_effects(), res.plot_spectra()):
        marks = [line for line in figure.axes[0].lines if line.get_gid() == "narrow line"]
        assert [mark.get_xdata()[0] for mark in marks] == pytest.approx([1], abs=0.1)


def test_a_weak_line_above_its_background_does_not_depend_on_length(rng):
    series = rng.normal(size=(200, 12_500))
    series[:100] += 0.3 * np.sin(2 * np.pi * 20 * np.arange(12_500) / 250)
    short = np.arange(200) % 2
    cut = [one[:1250] if is_short else one for one, is_short in zip(series, short, strict=True)]
    res = CepstralModel(cut, np.c_[np.ones(200), short, np.arange(200) < 100], fs=250).fit()
    assert abs(res.line_effects(above_background=True).loc["x1", "estimate"].item()) < 0.15


@pytest.mark.filterwarnings("ignore:The chosen K")
def test_neighbouring_tones_and_a_tone_that_varies_are_lines(rng):
    tags = eeg(rng, 2500) + tone(rng, 20, 2500) + tone(rng, 21, 2500)
    found = CepstralModel(tags, EXOG, fs=250, freq_range=(1, 40)).fit().line_effects()
    assert_allclose(found.loc["x1"].index, [20, 21], atol=0.1)
    hum = eeg(rng, 5000) + tone(rng, 50, 5000) * np.repeat([1, 3], 2500)
    res = CepstralModel(hum.reshape(40, 20, -1), EXOG, fs=250, dims=("epoch", "time")).fit()
    assert_allclose(res.line_effects().loc["x1"].index, [50], atol=0.3)


@pytest.mark.parametrize("half_width", [0.1, 0.5, 2, 5])
def test_a_band_mean_leaves_a_line_out_however_narrow_the_band(rng, half_width):
    x, seconds = np.arange(30) % 2, np.arange(2048) / 64
    series = rng.normal(size=(30, 2048)) + np.outer(3 * x, np.sin(2 * np.pi * 20 * seconds))
    res = CepstralModel(series, sm.add_constant(x), fs=64).fit()
    band = {"hum": (20 - half_width, 20 + half_width)}
    assert abs(res.band_effects(band)["estimate"].iloc[1]) < 0.2
    assert res.band_effects(band, power="total")["estimate"].iloc[1] > 2


@pytest.mark.parametrize("family", [Power(), Coherence(), TimeVarying(2)])
@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_a_line_in_one_channel_of_many_is_found(rng, family):
    series = rng.normal(size=(40, 16, 1500))
    series[:, 5] += 0.35 * tone(rng, 40, 1500)
    series[0, 5] = np.nan
    model = CepstralModel(series, EXOG, fs=250, dims=("channel", "time"), family=family)
    assert re.search(r"Narrow lines +40 Hz\n", model.fit().summary().as_text())


def test_noise_makes_no_line_in_any_of_many_channels(rng):
    series = rng.normal(size=(6, 200, 1500))
    model = CepstralModel(series, np.ones(6), fs=250, dims=("channel", "time"))
    assert "Narrow lines" not in model.fit().summary().as_text()


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_bound_never_hides_a_bin_that_stands_out(seed):
    rng = np.random.default_rng(seed)
    n, bins = rng.integers(2, 60), rng.integers(17, 80)
    logs = rng.choice([0.001, 1]) * rng.normal(size=(n, bins)) + rng.normal(size=bins).cumsum()
    logs[: n // 2, rng.choice([0, bins // 2, bins - 1])] += 3
    mean_ratio = np.sort(_over_background(logs), axis=0)[: n - 1].mean(axis=0)
    assert _most_mean_ratio(logs, n - 1) >= mean_ratio.max()
