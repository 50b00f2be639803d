"""Peaks and values per recording, against known spectra, SciPy and statsmodels."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, signal

import cepstral_glm as cg
from cepstral_glm.families import Coherence, TimeVarying
from cepstral_glm.summaries.observed import LogSpectra
from cepstral_glm.summaries.shapes.bumps import BumpFit
from cepstral_glm.summaries.shapes.peaks import measure_peak

ALPHA, FS = {"alpha": (7, 13)}, 100
DATA = Path(__file__).parents[1] / "data"


def bump(f, centre, sd=1.0):
    return np.exp(-((f - np.reshape(centre, (-1, 1))) ** 2) / (2 * sd**2))


def eeg(rng, centre, height, seconds=30, second=0.0, sd=1.0):
    """A series per centre: a 1/f line, a peak, and a neighbour at 13.5 Hz of height ``second``."""
    f = np.fft.rfftfreq(seconds * FS, 1 / FS)
    peaks = np.reshape(height, (-1, 1)) * bump(f, centre, sd) + second * bump(f, 13.5)
    noise = np.fft.rfft(rng.standard_normal((len(peaks), seconds * FS)))
    return np.fft.irfft(noise * np.exp(peaks / 2) * np.hypot(f, 0.5) ** -0.75)


def fit(series, x, formula="~ x", **options):
    data = x if isinstance(x, pd.DataFrame) else pd.DataFrame({"x": x})
    options = {"fs": FS, "freq_range": (1, 40)} | options
    return cg.CepstralModel.from_formula(formula, data, series=list(series), **options).fit()


@pytest.fixture(scope="module")
def shifted():
    rng, x = np.random.default_rng(0), np.arange(30) % 2
    centre = rng.normal(9.5, 0.3, 30) + x
    series = eeg(rng, centre, np.full(30, 2.0))
    return fit(series, x), series, x, centre


def test_bumps_are_those_of_scipys_least_squares(rng):
    f = np.linspace(4, 20, 80)
    background = np.vander(np.log(f), 3)

    def curve(f, *p):
        return p[0] * bump(f, p[1], p[2])[0] + p[3] * bump(f, p[4], p[5])[0] + background @ p[6:]

    truth = [2, 9, 1, 1, 15, 1.5, 0.1, -1, 3]
    y = curve(f, *truth) + rng.normal(0, 0.1, 80)
    ours = BumpFit(f, np.ones(80), background, top=13)
    start = np.array([[[1.5, 9.5, 0.8], [0.8, 14.5, 1.2]]])
    found, _ = ours.refine(ours.project(y[None]), start, np.array([1e-6]), pinned=0)
    assert_allclose(found.ravel(), optimize.curve_fit(curve, f, y, truth)[0][:6], atol=1e-3)


@pytest.mark.parametrize("sd", [0.4, 1.0, 2.0])
def test_a_clear_peak_gets_its_true_height_and_width(rng, sd):
    f, centre = np.arange(1, 40, 0.25), rng.uniform(8, 12, 20)
    values = (2 * bump(f, centre, sd) - 1.5 * np.log(f))[:, None]
    spectra = LogSpectra(f + np.c_[[-0.125, 0.125]], values, np.full(20, 1e-3), np.full(20, 0.25))
    found = measure_peak(spectra, ALPHA["alpha"])[:, 0]
    assert_allclose(found, np.column_stack(np.broadcast_arrays(centre, 2, 2 * sd)), rtol=0.03)


def test_each_recordings_peak_is_the_true_one(shifted):
    res, _, _, centre = shifted
    found = res.features(peaks=ALPHA)
    assert list(found) == ["alpha_frequency", "alpha_height", "alpha_width"]
    assert (found["alpha_frequency"] - centre).std() < 0.18
    assert_allclose(found.mean(), [centre.mean(), 2, 2], atol=0.12)


def test_effects_are_the_regression_of_the_features(shifted):
    res, _, x, _ = shifted
    table = res.peak_effects(ALPHA)
    bands = {"beta": (15, 30)}
    values = res.features(bands, ALPHA, {"exclude": [(6, 15)]}).assign(x=x)
    assert list(table.index.names) == ["term", "peak", "parameter"]
    assert list(table) == list(res.band_effects(bands))
    for column, row in {
        "alpha_frequency": table.loc["x", "alpha", "frequency"],
        "alpha_width": table.loc["x", "alpha", "width"],
        "beta": res.band_effects(bands, power="total").loc["x", "beta"],
        "exponent": res.aperiodic(exclude=[(6, 15)]).loc["x", "exponent"],
    }.items():
        theirs = smf.ols(f"{column} ~ x", values).fit(cov_type="HC2")
        assert_allclose(row[["estimate", "se"]], [theirs.params["x"], theirs.bse["x"]], rtol=1e-6)


def test_spectra_and_band_power_are_on_welchs_scale(shifted):
    res, series, _, _ = shifted
    freq, density = signal.welch(series, FS, nperseg=1000)
    assert res.spectra.dims == ("subject", "freq")
    theirs = np.interp(res.spectra["freq"], freq, np.log(density.mean(axis=0) * FS / 2))
    ours = res.spectra.mean("subject").to_numpy()
    assert abs((ours - theirs)[res.spectra["freq"] > 15].mean()) < 0.03
    total = np.log(density[:, (freq > 15) & (freq <= 30)].sum(axis=1) * freq[1])
    assert_allclose(res.features({"beta": (15, 30)})["beta"], total, atol=0.08)


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_length_is_no_effect_and_a_fall_in_height_is_found(rng):
    # The same people in three groups: long, short, and short with a lower peak.
    centre, height = rng.normal(10, 0.7, 300), rng.normal(1.5, 0.6, 300).clip(0.4)
    groups = {"a": (height, 40), "short": (height, 10), "shorter_peak": (height - 0.4, 10)}
    series = [one for h, seconds in groups.values() for one in eeg(rng, centre, h, seconds)]
    res = fit(series, np.repeat(list(groups), 300))
    table, values = res.peak_effects(ALPHA), res.features(peaks=ALPHA)
    assert values[["alpha_height", "alpha_width"]].notna().all(axis=None)
    assert (table.loc["x[T.short]", "pvalue"] > 0.01).all()
    heights = table["estimate"].xs(("alpha", "height"), level=("peak", "parameter"))
    assert_allclose(heights, [height.mean(), 0, -0.4], atol=0.08)


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize("sd", [0.4, 1.6])
def test_a_missing_peak_is_no_change_in_width(rng, sd):
    x = np.arange(60) % 2
    table = fit(eeg(rng, np.full(60, 10.0), 2.0 * x, sd=sd), x).peak_effects(ALPHA)
    assert abs(table.loc["x", "alpha", "width"]["estimate"]) < 0.15 * 2 * sd


def test_a_neighbour_does_not_pull_on_a_lower_peak(rng):
    series = eeg(rng, np.full(120, 10.5), np.full(120, 1.8), seconds=20, second=1.0)
    found = fit(series, np.arange(120) % 2).features(peaks=ALPHA)["alpha_frequency"]
    assert abs(found.mean() - 10.5) < 0.08


def test_two_groups_far_apart_are_not_each_others_neighbours(rng):
    x = np.arange(30) % 2
    res = fit(eeg(rng, 8 + 4 * x, np.full(30, 2.0), sd=0.7), x)
    assert res.peak_effects(ALPHA).loc["x", "alpha", "frequency"]["estimate"] == pytest.approx(
        4, abs=0.15
    )


@pytest.mark.parametrize("lacking, related", [(np.s_[:8], False), (np.s_[:24:2], True)])
def test_those_without_a_peak_are_counted_and_left_out(rng, lacking, related):
    x, height = np.arange(40) % 2, np.full(40, 2.0)
    height[lacking] = 0
    res = fit(eeg(rng, 9.5 + x, height), x)
    with pytest.warns(cg.DataWarning, match="of 40 recordings have no detectable 'alpha'") as said:
        table = res.peak_effects(ALPHA)
    assert ("goes with 'x'" in str(said[0].message)) == related
    assert (table.attrs["pvalue_presence"]["x", "alpha"] < 0.05) == related
    absent = res.features(peaks=ALPHA)["alpha_frequency"].isna()
    assert table.attrs["without_peak"] == {"alpha": absent.sum()}
    assert (absent != (height == 0)).sum() <= 1
    assert res.features(peaks=ALPHA)["alpha_height"][height == 0].mean() < 0.3
    assert table.loc["x", "alpha", "frequency"]["estimate"] == pytest.approx(1, abs=0.3)


def test_channels_groups_and_a_channel_without_the_peak(rng, tmp_path):
    data = pd.DataFrame({"x": np.arange(24) % 2, "id": np.arange(24) // 2})
    centre = rng.normal(10, 0.7, 12)[data["id"]] + 0.5 * data["x"]
    series = np.stack([eeg(rng, centre, np.full(24, height)) for height in (2, 2.5, 0)], axis=1)
    res = fit(series, data, dims=("channel", "time"), groups="id")
    res.save(tmp_path / "fit.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.DataWarning)
        table = res.peak_effects(ALPHA)
        pd.testing.assert_frame_equal(cg.load(tmp_path / "fit.nc").peak_effects(ALPHA), table)
        for other in (res.model.fit("mixed"), res.bootstrap(50, seed=0)):
            assert_allclose(other.peak_effects(ALPHA)["estimate"], table["estimate"], atol=1e-6)
    shifts = table.xs(("x", "frequency"), level=("term", "parameter"))
    assert (shifts["pvalue_adj"].iloc[:2] < 0.01).all() and shifts.iloc[2].isna().all()
    assert (shifts["se"].iloc[:2] < 0.1).all()  # between people it would be 0.3
    assert res.features(peaks=ALPHA).index.names == ["subject", "channel"]


def test_bad_requests_are_refused(shifted):
    res, series, x, _ = shifted
    for call, message in [
        (lambda: res.peak_effects({"gamma": (30, 80)}), "Peak 'gamma'.*outside"),
        (lambda: res.peak_effects({"a": (13, 7)}), "Peak 'a' must be"),
        (lambda: res.peak_effects({"a": (10, 10.01)}), "Peak 'a'.*too few frequencies"),
        (lambda: res.peak_effects({"a": (1, 40)}), "background must be seen"),
        (lambda: res.peak_effects((7, 13)), "peaks must be a dict"),
        (lambda: res.features(), "Say what to measure"),
        (lambda: res.features(aperiodic={"range": (1, 5)}), "not 'range'"),
        (lambda: res.features({"alpha_width": (1, 5)}, ALPHA), "Two columns"),
        (lambda: fit(series[:8], x[:8], family=TimeVarying(4)).spectra, "one spectrum per"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message), warnings.catch_warnings():
            warnings.simplefilter("ignore", cg.CepstralWarning)
            call()
    pairs = fit(series.reshape(15, 2, -1), x[:15], dims=("channel", "time"), family=Coherence())
    assert pairs.spectra.dims == ("subject", "pair", "freq")
    with pytest.raises(ValueError, match="A peak needs a spectrum of power"):
        pairs.peak_effects(ALPHA)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_older_files_give_spectra_or_say_what_they_lack():
    res = cg.load(DATA / "v2_totals.nc")
    curves = res.cepstra["cepstrum"].isel(quefrency=0)
    assert_allclose(res.spectra.mean("freq").mean(), curves.mean(), atol=0.1)
    with pytest.raises(ValueError, match="earlier release"):
        _ = cg.load(DATA / "v1_mixed.nc").spectra


def test_a_filters_edge_makes_no_peak(rng):
    series = eeg(rng, np.full(20, 20.0), np.arange(20) % 2 * 1.5, sd=2)
    filtered = signal.filtfilt(signal.firwin(45, 38, fs=FS), 1, series)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.CepstralWarning)
        res = fit(filtered, np.arange(20) % 2, freq_range=None)
    found = res.features(peaks={"beta": (14, 28)})
    heights = found["beta_height"]
    assert found["beta_frequency"][::2].notna().sum() <= 1 and heights[::2].mean() < 0.3
    assert heights[1::2].mean() == pytest.approx(1.5, abs=0.2)


def test_a_tall_resonance_keeps_its_height(rng):
    x, f = np.arange(20) % 2, np.fft.rfftfreq(60 * FS, 1 / FS)
    power = 1 + 100 * 5.0 ** x[:, None] / (1 + ((f - rng.normal(5, 0.4, (20, 1))) / 0.15) ** 2)
    series = np.fft.irfft(np.fft.rfft(rng.standard_normal((20, 60 * FS))) * np.sqrt(power))
    table = fit(series, x).peak_effects({"tremor": (3, 8)})
    assert table.loc["x", "tremor", "height"]["estimate"] == pytest.approx(np.log(5), abs=0.35)


def test_regions_average_spectra_and_subtract_peaks(rng):
    centre = rng.normal(10, 0.5, 12)
    series = np.stack([eeg(rng, centre + shift, np.full(12, 2.0)) for shift in (0, 0, 1)], axis=1)
    res = fit(series, np.arange(12) % 2, dims=("channel", "time"))
    regions = res.regions({"mean": [0, 1], "difference": {2: 1, 0: -1}})
    found = regions.features(peaks=ALPHA, aperiodic={"exclude": [(6, 15)]})
    frequency = found["alpha_frequency"].unstack()
    assert_allclose(frequency["mean"], centre, atol=0.3)
    assert frequency["difference"].mean() == pytest.approx(1, abs=0.15)
    assert_allclose(found["exponent"].unstack().mean()[["mean", "difference"]], [1.5, 0], atol=0.1)
