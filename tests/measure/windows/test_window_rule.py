"""The study's window and piece, and recordings that are too short for them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load, simulate
from cepstral_glm.families import Coherence, Quantile, TimeVarying

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def red(rng, *shape):
    return signal.lfilter([1], [1, -0.9], rng.normal(size=shape))


def fit(series, **options):
    x = np.arange(len(series)) % 2
    return CepstralModel(series, np.c_[np.ones(len(x)), x], **options).fit()


def window(series, **options):
    return fit(series, **options).cepstra.attrs["window"]


def test_the_window_follows_the_range_and_not_the_length(rng):
    series = red(rng, 8, 48_000)
    options = {"fs": 160, "freq_range": (1, 40)}
    assert (
        window(series, **options)
        == window(series[:, :9600], **options)
        == pytest.approx(128 / 39, rel=0.02)
    )
    assert window(series, fs=160, freq_range=(0.5, 40)) == 6  # three cycles of the lowest
    assert "128 Fourier frequencies" in fit(series[:, :9600], **options).methods()


def test_a_narrow_peak_gets_a_window_that_resolves_it(rng):
    def curve(f):
        return np.tile(2 * np.exp(-((100 * f - 8) ** 2) / (2 * 0.15**2)), (20, 1))

    res = fit(simulate.from_log_spectrum(curve, 12_000, seed=rng), fs=100, freq_range=(1, 40))
    assert res.spectra.mean("subject").sel(freq=8, method="nearest") == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("freq_range", [None, (30, 45)])
@pytest.mark.filterwarnings("ignore:The spectra differ with")
def test_strong_slow_power_does_not_leak_into_a_deep_floor(rng, freq_range):
    low_pass = signal.butter(8, 0.5, fs=100, output="sos")
    sway = signal.sosfilt(low_pass, rng.normal(size=(10, 14_000)))[:, 2000:]
    sway[1::2] *= 10
    res = fit(3e6 * sway + rng.normal(size=sway.shape), fs=100, freq_range=freq_range)
    assert abs(res.band_effects({"floor": (35, 45)}).loc["x1", "estimate"].item()) < 0.1


@pytest.mark.parametrize("per_day", [288, 1440, 5760])
def test_a_daily_rhythm_is_a_line_at_any_rate(rng, per_day):
    days = np.arange(7 * per_day) / per_day + rng.uniform(size=(8, 1))
    res = fit(5 * np.sin(2 * np.pi * days) + red(rng, *days.shape), fs=per_day)
    assert_allclose(res.line_effects().loc["x1"].index, [1], atol=0.1)


def test_a_few_gaps_leave_the_window_as_it_is(rng):
    series, options = red(rng, 12, 7200), {"fs": 4, "freq_range": (0.01, 0.5), "gaps": "allow"}
    gapped = series.copy()
    for row in gapped:
        for start in rng.integers(100, 6800, 3):
            row[start : start + 250] = np.nan
    assert window(gapped, **options) == window(series, **options) == 300


@pytest.mark.parametrize("options", [{}, {"average": "median"}, {"family": Quantile([0.5])}])
def test_a_short_recording_is_named_and_changes_nobody_else(rng, options):
    series = [red(rng, n) for n in rng.integers(2000, 5000, 21)]
    without = fit(series, **options)
    with pytest.warns(DataWarning, match="recordings 21 are too short") as caught:
        res = fit([*series, red(rng, 60)], **options)
    assert_allclose(res.spectra[:21], without.spectra, atol=1e-6)
    assert abs(res.spectra[21].mean() - without.spectra.mean()) < 0.8
    assert "1 short recording" in res.methods()

    advice = re.search(r"pass window=(\d+) and piece=(\d+)", str(caught[0].message))
    fit([*series, red(rng, 60)], window=int(advice[1]), piece=int(advice[2]), **options)


def test_short_recordings_that_go_with_a_term_are_said_to(rng):
    series, x = [red(rng, 100 if i < 4 else 3000) for i in range(40)], np.arange(40) < 4
    with pytest.warns(DataWarning, match="too short.*goes with 'x1'"):
        CepstralModel(series, np.c_[np.ones(40), x]).fit()


@pytest.mark.parametrize("family", [None, Coherence()])
@pytest.mark.parametrize("epochs", [1, 3])
def test_the_summarys_window_and_piece_repeat_the_fit(rng, family, epochs):
    series = [red(rng, epochs, 2, n) for n in rng.integers(1500, 2900, 12)]
    options = {"fs": 173.61, "dims": ("epoch", "channel", "time"), "family": family}
    res = fit(series, **options)
    text = " ".join(res.summary().tables[0]["value"].astype(str))
    told = {
        name: float(re.search(rf"{name}s? of ([\d.]+) s", text)[1]) for name in ("window", "piece")
    }
    for given in ({"piece": told["piece"]}, told):
        assert fit(series, **options, **given).params.equals(res.params)


def test_total_power_is_the_mean_log_of_the_pieces(rng, tmp_path):
    """Power swings by pieces, so that the log of the mean is 0.7 above the mean of the logs."""
    log_variance = np.tile(np.repeat([-1.3, 1.3], 4000), 2)
    series = list(rng.normal(size=(6, 2, 16_000)) * np.exp(log_variance / 2))
    series[3][1, :5000] = np.nan
    options = {"window": 64, "dims": ("channel", "time"), "gaps": "allow"}
    band = {"all": (0.05, 0.45)}
    whole, cut = (fit(series, piece=piece, **options) for piece in (16_000, 250))
    assert_allclose(whole.features(band).iloc[:6], np.log(0.8 * np.cosh(1.3)), atol=0.12)
    assert_allclose(cut.features(band).iloc[:6], np.log(0.8), atol=0.1)
    assert_allclose(cut.sel(channel=1).features(band), cut.features(band).iloc[1::2])
    cut.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").features(band).equals(cut.features(band))


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_length_is_no_effect_on_the_total_power_or_lines_of_bursts(rng):
    def bursts(n, length):
        size = np.repeat(rng.lognormal(0, 0.8, (n, length // 200)), 200, axis=1)
        return size * (rng.normal(size=(n, length)) + 9 * np.sin(2 * np.arange(length)))

    series = [one for pair in zip(bursts(150, 600), bursts(150, 6000), strict=True) for one in pair]
    res = fit(series)
    total = res.band_effects({"low": (0.05, 0.2)}, power="total")
    for table in (total, res.line_effects(), res.line_effects(above_background=True)):
        ((estimate, se),) = table.loc["x1", ["estimate", "se"]].to_numpy()
        assert abs(estimate) < 3 * se < 0.35  # over whole recordings it would be 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"piece": 20, "window": 50}, "piece=20 .* at least one window of 50"),
        ({"piece": -1}, "piece"),
        ({"piece": 200, "k": 4}, "Whittle fit, which has no windows. Leave out piece="),
        ({"piece": 200, "family": TimeVarying(50)}, "leave out piece="),
    ],
)
def test_a_piece_that_cannot_be_used_is_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        fit(red(rng, 6, 500), **options)
