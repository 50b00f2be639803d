"""The 1/f line, relative curves and total band power."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import basis, model_with_cepstra
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, SelectionWarning, load, simulate
from cepstral_glm.families import Coherence, TimeVarying

X = np.arange(30) % 2
BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}


def coloured(rng, log_spectrum, length):
    freq = np.fft.rfftfreq(2 * length)
    noise = np.fft.rfft(rng.normal(size=(len(X), 2 * length)))
    return np.fft.irfft(noise * np.exp(log_spectrum(freq) / 2))[:, :length]


def fitted(series, **options):
    data = pd.DataFrame({"x": X, "person": np.arange(30) // 2})
    return CepstralModel.from_formula("~ x", data, series=series, **options)


@pytest.fixture(scope="module")
def eeg():
    def log_spectrum(freq):
        f, x = np.maximum(100 * freq, 0.3), X[:, None]
        return 0.5 * x - (1.5 + 0.3 * x) * np.log(f) + (1 + x) * np.exp(-((f - 10) ** 2) / 2)

    series = coloured(np.random.default_rng(0), log_spectrum, 4000)
    return fitted(series, fs=100, freq_range=(1, 40)).fit()


def test_the_line_is_recovered_beside_a_peak(eeg):
    table = eeg.aperiodic(exclude=[(6, 14)])
    assert table.index.names == ["term", "parameter"]
    assert (abs(table["estimate"] - [0, 1.5, 0.5, 0.3]) < 3 * table["se"]).all()
    assert table.loc[("x", "exponent"), "se"] < 0.02
    peaks = eeg.effects([2, 10, 30], relative={"exclude": (6, 14)}).sel(term="x")
    assert_allclose(peaks["estimate"], [0, 1, 0], atol=0.2)


# The series follow the projection of a line, which with three cosines is plainly bent.
@pytest.mark.filterwarnings("ignore:A straight 1/f line")
@pytest.mark.parametrize("k", [3, 6, 40])
def test_a_pure_power_law_is_exact_at_any_k(rng, k):
    f, exponents = np.linspace(0.02, 0.4, 8001)[1::2], rng.normal(1.5, 0.2, 30)
    phi = basis((f - 0.02) / 0.76, k)
    cepstra = np.linalg.lstsq(phi, -np.outer(np.log(f), exponents), rcond=None)[0].T
    amplitude = np.exp(cepstra @ basis((np.fft.rfftfreq(1000) - 0.02) / 0.76, k).T / 2)
    series = np.fft.irfft(amplitude * np.exp(2j * np.pi * rng.uniform(size=501)) * np.sqrt(1000))
    res = fitted(series, k=k, periodogram="raw", debias=False, freq_range=(0.02, 0.4)).fit()
    direct, found = sm.OLS(exponents, sm.add_constant(X)).fit(cov_type="HC2"), res.aperiodic()
    assert_allclose(
        found.xs("exponent", level=1)[["estimate", "se"]],
        np.c_[direct.params, direct.bse],
        atol=1e-3,
    )
    assert_allclose(res.effects(relative="aperiodic")["estimate"], 0, atol=2e-3)


def test_the_shape_is_the_curve_without_its_level(rng):
    cepstra = rng.normal(size=(30, 4)) * [1, 0.1, 0.1, 0.1]
    res, level_less = (model_with_cepstra(c, X).fit() for c in (cepstra, cepstra * [1e-5, 1, 1, 1]))
    shape, expected = res.effects(relative="mean"), level_less.effects()
    assert_allclose(shape.to_array(), expected.to_array(), atol=1e-4)
    band = res.effects(simultaneous=True, relative="mean")
    assert ((band["upper"] > shape["upper"]) & (band["upper"] - band["lower"] < 0.7)).all()
    assert_allclose(res.band_effects({"all": (0, 0.5)}, relative="mean")["estimate"], 0, atol=1e-12)
    assert "relative to its mean" in res.plot_effects("x1", relative="mean").axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq_range": (0.5, 40)}, "outside the modelled range"),
        ({"exclude": [(0, 50)]}, "No frequencies"),
        ({"exclude": [(14, 6)]}, "exclude must be"),
        ({"exclude": "alpha"}, "exclude must be"),
    ],
)
def test_a_bad_range_is_refused(eeg, options, message):
    with pytest.raises(ValueError, match=message):
        eeg.aperiodic(**options)


@pytest.mark.filterwarnings("ignore:The spectra have narrow lines")
@pytest.mark.parametrize("k", ["auto", 2])
def test_total_power_is_the_integral_of_welchs_spectrum_lines_included(rng, k, tmp_path):
    series = coloured(rng, lambda f: -8 * f + rng.normal(0, 0.3, (30, 1)), 4000)
    series += (0.5 + X[:, None]) * np.sin(2 * np.pi * 0.2513 * np.arange(4000))
    freq, power = signal.welch(series, nperseg=500)
    lf, hf = (np.log(power[:, (freq > a) & (freq <= b)].sum(1) / 500) for a, b in BANDS.values())
    res = fitted(series, k=k).fit()
    table = res.band_effects(BANDS, ["LF/HF"], power="total")
    for name, values in {"LF": lf, "HF": hf, "LF/HF": lf - hf}.items():
        direct, own = (
            sm.OLS(values, sm.add_constant(X)).fit(cov_type="HC2"),
            table.xs(name, level=1),
        )
        assert_allclose(own["estimate"], direct.params, atol=0.03)
        assert_allclose(own["se"], direct.bse, rtol=0.15)
    res.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc").band_effects(BANDS, ["LF/HF"], power="total")
    pd.testing.assert_frame_equal(again, table)


def test_short_series_have_no_less_total_power_than_long_ones(rng):
    series = [rng.normal(size=64 if short else 512) for short in np.arange(1000) % 2]
    res = CepstralModel(series, np.c_[np.ones(1000), np.arange(1000) % 2], k=2).fit()
    table = res.band_effects({"narrow": (0.1, 0.15)}, power="total")
    assert_allclose(table["estimate"], [np.log(0.1), 0], atol=0.07)  # uncorrected, it is -0.15


def test_totals_follow_the_fit_and_its_bootstrap(rng):
    people = np.repeat(rng.normal(size=(15, 1)), 2, axis=0)
    model = fitted(simulate.from_cepstra(people * [1, 0] + [0, 1], 256, seed=rng), groups="person")
    plain = model.fit().band_effects(BANDS, ["LF/HF"], power="total")
    assert plain.loc[("x", "LF"), "se"] < 0.1 < plain.loc[("Intercept", "LF"), "se"]
    for res in (model.fit("mixed"), model.fit().bootstrap(300, seed=0)):
        other = res.band_effects(BANDS, ["LF/HF"], power="total")
        assert_allclose(other["estimate"], plain["estimate"], atol=1e-6)
        assert 0 < np.abs(np.log(other["se"] / plain["se"])).max() < 0.3
    with pytest.warns(SelectionWarning, match="regressed by OLS"):
        restricted = model.fit("rrr", rank=0).band_effects(BANDS, ["LF/HF"], power="total")
    assert_allclose(restricted, plain)


@pytest.mark.filterwarnings("ignore:Artefacts are likely")  # the step in power
def test_channels_and_times_get_rows_of_their_own(rng):
    series = rng.normal(size=(30, 2, 800))
    series[X == 1, 1, 400:] *= 2
    series[0, 0] = 0
    options, bands = {"dims": ("channel", "time"), "fs": 100}, {"all": (5, 45)}
    with pytest.warns(match="constant"):
        whole, moving = (fitted(series, family=f, **options).fit() for f in (None, TimeVarying(1)))
    table = whole.band_effects(bands, power="total")
    assert_allclose(table["estimate"], np.log([0.8, 0.8, 1, 2.5]), atol=0.06)
    assert_allclose(whole.sel(channel=0).band_effects(bands, power="total"), table.iloc[::2, :5])
    assert whole.aperiodic().index.names == ["term", "channel", "parameter"]
    late = {"times": {"late": (5, 7)}, "baseline": (1, 3)}
    change = moving.band_effects(bands, power="total", **late)
    assert_allclose(change["estimate"], np.log([1, 1, 1, 4]), atol=0.15)
    assert_allclose(
        moving.band_effects(bands, power="total")["estimate"], table["estimate"], atol=0.05
    )
    assert abs(moving.aperiodic(**late).loc["x", 1, "late", "exponent"]["estimate"]) < 0.15
    coherence = fitted(rng.normal(size=(30, 2, 400)), family=Coherence(), **options).fit()
    for call in (coherence.aperiodic, lambda: coherence.band_effects(bands, power="total")):
        with pytest.raises(ValueError, match="needs a spectrum of power"):
            call()


@pytest.mark.parametrize("k", ["auto", 8])
def test_drift_does_not_leak_into_the_totals_of_short_series(rng, k):
    short = np.arange(120) % 2
    series = [rng.normal(size=400 if one else 4200).cumsum() for one in short]
    with warnings.catch_warnings(action="ignore"):
        res = CepstralModel(series, np.c_[np.ones(120), short], fs=100, k=k).fit()
    # The window blurs the band's edges, as it does for SciPy. A Whittle fit's is half a recording.
    options = {"nperseg": round(100 * res.cepstra.attrs.get("window", 2)), "detrend": "linear"}
    freq, density = signal.welch(np.array(series[::2]), 100, **options)
    inside = np.ptp(np.clip([freq - freq[1] / 2, freq + freq[1] / 2], 1, 4), axis=0)
    truth = np.log(density.mean(axis=0) @ inside)
    assert_allclose(
        res.band_effects({"delta": (1, 4)}, power="total")["estimate"], [truth, 0], atol=0.12
    )
    if k == 8:
        with pytest.warns(SelectionWarning, match="blur the lowest"):
            res.aperiodic((2, 40))


def test_a_line_gets_no_correction_for_noise(rng):
    series = [rng.normal(size=n) + 5 * np.sin(0.2 * np.pi * np.arange(n)) for n in 1600 - 1200 * X]
    table = fitted(series, fs=100).fit().band_effects({"line": (8.7, 11.3)}, power="total")
    assert_allclose(table["estimate"], [np.log(12.5 + 2.6 / 50), 0], atol=0.025)


def test_a_short_span_of_white_noise_shows_no_change(rng):
    model = CepstralModel(
        rng.normal(size=(300, 500)), np.ones((300, 1)), fs=100, family=TimeVarying(1)
    )
    bands = {f"from {low}": (low, low + 4) for low in range(5, 45, 5)}
    table = model.fit().band_effects(
        bands, power="total", times={"s": (3, 3.2)}, baseline=(0.5, 2.5)
    )
    assert abs(table["estimate"].mean()) < 0.05


def test_white_noise_has_an_exponent_of_zero(rng):
    res = fitted(rng.normal(size=(30, 1000))).fit()
    table = res.aperiodic((0.02, 0.5))
    assert res.k == 1
    assert (abs(table["estimate"]) < 3 * table["se"]).all()
    assert 0.01 < table.loc[("x", "exponent"), "se"] < 0.04
