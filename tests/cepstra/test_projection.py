"""k="auto": the estimate of the log-spectrum, the study's K, and the warnings at its limits."""

import numpy as np
import pandas as pd
import pytest
from helpers import PAPER
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, SelectionWarning, load, simulate


def bump(f, centre, width):
    return np.exp(-((f - centre) ** 2) / (2 * width**2))


def two_groups(rng, effect, n=40, length=1000, base=lambda f: -np.log(1 + (25 * f) ** 2)):
    x = np.arange(n) % 2
    level = rng.normal(0, 0.3, (n, 1))
    series = simulate.from_log_spectrum(
        lambda f: level + base(f) + x[:, None] * effect(f), length, seed=rng
    )
    return series, np.c_[np.ones(n), x]


def test_the_default_rule_follows_the_other_options(frame):
    def rule(**options):
        model = CepstralModel.from_formula("series ~ age", frame, **options)
        return model.cepstra.attrs["k_criterion"]

    assert (rule(), rule(**PAPER), rule(k="auto", **PAPER)) == ("auto", "aic", "auto")


@pytest.mark.parametrize("length", [50, 333])
def test_cepstra_are_unbiased_and_nearly_efficient(rng, length):
    truth = [1, 1.5, 0, -1, 0.7]
    series = simulate.from_cepstra(np.tile(truth, (3000, 1)), length, wrap=True, seed=rng)
    model = CepstralModel(series, np.ones(3000), resolution=0.1, periodogram="raw")
    cepstra = model.cepstra["cepstrum"].values[:, :5]
    assert_allclose(cepstra.mean(axis=0), truth, atol=0.02)
    assert (cepstra.var(axis=0) * (length // 2)).mean() < 1.45  # the plain logarithm has 1.64


def test_the_study_keeps_a_peak_that_no_single_series_shows(rng):
    series, exog = two_groups(rng, lambda f: 1.5 * bump(f, 0.1, 0.008), n=100)
    res, released = (CepstralModel(series, exog, k=k).fit() for k in (None, "aic"))
    freq = np.linspace(0.01, 0.49, 97)
    band = res.effects(freq, alpha=0.001, simultaneous=True).sel(term="x1")
    truth = 1.5 * bump(freq, 0.1, 0.008)
    assert ((band["lower"] < truth) & (truth < band["upper"])).all()
    assert band["estimate"].max() > 1.25 > 0.7 > released.effects()["estimate"][1].max()
    text = res.summary().tables[0].loc["Coefficients", "value"]
    assert text.startswith(f"K = {res.k}, chosen for the study; a single series supports K = ")
    assert abs(int(text.split()[-1]) - released.k) <= 1
    assert res.plot_selection().axes[0].get_title().startswith(f"K = {res.k}")


def test_a_faint_narrow_peak_is_found_at_its_own_frequency(rng):
    """Each coefficient has t^2 below 3, so AIC drops it; at the peak they add up."""
    series, exog = two_groups(rng, lambda f: 1.6 * bump(f, 0.04, 0.002), length=2000)
    assert CepstralModel(series, exog).fit().effects(0.04)["estimate"][1] > 1


def test_covariates_without_an_effect_do_not_raise_k(rng):
    study = [simulate.example1(60, 200, n_covariates=30, seed=rng) for _ in range(20)]
    sizes = [CepstralModel(one.series, one.exog).fit().k for one in study]
    assert 3 <= min(sizes) <= np.quantile(sizes, 0.8) <= 6  # the truth has 3, and K a quarter more


def test_k_ignores_coding_units_and_order(rng):
    series, exog = two_groups(rng, lambda f: bump(f, 0.1, 0.01), n=60)
    data = pd.DataFrame({"x": exog[:, 1], "site": np.repeat(list("abc"), 20), "y": list(series)})
    fits = [
        CepstralModel.from_formula(formula, table).fit()
        for formula, table in [
            ("y ~ x * site", data),
            ("y ~ C(site, Treatment('c')) * I(5 - 1000 * x)", data[::-1]),
        ]
    ]
    assert fits[0].k == fits[1].k > 15
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues[::-1], atol=1e-8)


def test_length_has_no_effect_on_a_steep_spectrum(rng):
    def some(length):
        curve = lambda f: np.tile(-1.2 * np.log(np.hypot(f, 0.01)), (500, 1))  # noqa: E731
        return simulate.from_log_spectrum(curve, length, seed=rng)

    exog = np.c_[np.ones(1000), np.arange(1000) < 500]
    res = CepstralModel([*some(200), *some(1000)], exog).fit()
    assert np.abs(res.effects(np.linspace(0.01, 0.49, 49))["estimate"][1]).max() < 0.15
    assert abs(res.params.iloc[1, 0]) < 0.02


def test_a_high_rate_needs_no_freq_range(rng):
    def base(f):
        return bump(1000 * f, 10, 1.5) - np.log(1 + (1000 * f) ** 1.5)

    series, exog = two_groups(rng, lambda f: bump(1000 * f, 10, 1.5), length=20_000, base=base)
    res = CepstralModel(series, exog, fs=1000).fit()
    alpha = res.effects(10, alpha=0.001).sel(term="x1")
    assert alpha["lower"] < 1 < alpha["upper"]
    assert alpha["estimate"] > 0.7
    assert "freq_scale='log'" in " ".join(res.summary().notes)


@pytest.mark.filterwarnings("ignore:The spectra have narrow lines")
def test_a_binding_limit_names_its_cause(rng):
    series = list(
        simulate.from_cepstra(np.tile(rng.choice([-0.2, 0.2], 40), (30, 1)), 400, seed=rng)
    )
    for some, options, cause in [
        (series, {"k_max": 10}, "Raise k_max"),
        ([one[:60] for one in series], {}, "Series of 60 samples cannot resolve"),
        ([series[0][:60], *series[1:]], {"k": "aic"}, "The shortest series, 0,"),
    ]:
        with pytest.warns(SelectionWarning, match=cause):
            CepstralModel(some, np.ones(30), **options).fit()


@pytest.mark.filterwarnings("ignore:The spectra have narrow lines")
def test_a_long_series_is_not_called_too_short(rng):
    echoes = rng.choice([-0.08, 0.08], 300)
    series = [simulate.from_cepstra(echoes, n, seed=rng) for n in (5000, 9000, 9000)]
    with pytest.warns(SelectionWarning, match="however long the series. k='auto' goes further"):
        CepstralModel(series, np.ones(3), k="aic").fit()


@pytest.mark.filterwarnings("ignore:The chosen K")
def test_the_diagnostics_tell_a_good_fit_from_a_bad_one(rng):
    def outside(res):
        ax = res.plot_diagnostics().axes[1]
        freq, ratio = ax.lines[0].get_data()
        band = ax.collections[0].get_paths()[0]
        return np.mean(~band.contains_points(np.c_[freq, ratio][1:-1]))

    series, exog = two_groups(rng, lambda f: 0 * f, base=lambda f: 2 * bump(f, 0.1, 0.01))
    series *= np.repeat(np.exp(rng.normal(0, 0.5, (40, 20))), 50, axis=1)  # no Gaussian model fits
    assert outside(CepstralModel(series, exog, resolution=0.01).fit()) < 0.03
    assert outside(CepstralModel(series, exog, resolution=0.1).fit()) > 0.2
    assert outside(CepstralModel(series, exog, k=5).fit()) > 0.1


def test_k_respects_groups(rng):
    """A person's own fine structure, repeated in each recording, is no evidence of an effect."""
    person = np.repeat(np.arange(16), 12)
    series = simulate.from_cepstra(rng.normal(0, 0.08, (16, 30))[person], 500, seed=rng)
    exog = np.c_[np.ones(len(person)), person % 2]
    with_groups, without = (CepstralModel(series, exog, groups=g).fit().k for g in (person, None))
    assert with_groups < 10 < 25 < without


def test_a_band_finer_than_the_curves_is_taken_from_the_observed_spectra(rng):
    series, exog = two_groups(rng, lambda f: 1.5 * bump(f, 0.2, 0.012), n=100, base=lambda f: 0 * f)
    bands = {"peak": (0.195, 0.205), "beside": (0.24, 0.25), "wide": (0.1, 0.4)}
    res = CepstralModel(series, exog, resolution=0.1).fit()
    table = res.band_effects(bands, ["peak/beside"])
    assert table.attrs["observed"] == ["peak", "beside"]
    assert_allclose(table.loc["x1", "estimate"], [1.45, 0, 0.15, 1.45], atol=0.25)
    assert_allclose(table.xs("wide", level=1), res.band_effects({"wide": bands["wide"]}))
    with pytest.warns(SelectionWarning, match="band 'peak'.* is narrower than the 0.1 "):
        CepstralModel(series, exog, k=5).fit().band_effects(bands)
    with pytest.warns(SelectionWarning, match="band 'slow' lies below"):
        res.band_effects({"slow": (0, 0.002)})


@pytest.mark.parametrize("options", [{}, {"freq_scale": "log", "freq_exclude": [(0.3, 0.35)]}])
def test_saving_and_the_spectral_bootstrap(rng, tmp_path, options):
    series, exog = two_groups(rng, lambda f: bump(f, 0.1, 0.03), length=300)
    series += 2 * np.sin(2 * np.pi * 0.2 * np.arange(300))
    res = CepstralModel(series, exog, **options).fit()
    res.save(tmp_path / "fit.nc")
    back = load(tmp_path / "fit.nc")
    assert back.summary().as_text() == res.summary().as_text()
    pd.testing.assert_frame_equal(back.line_effects(), res.line_effects())
    boot = back.bootstrap(100, "spectral", seed=0)
    assert_allclose(boot.effects([0.1, 0.4])["se"], res.effects([0.1, 0.4])["se"], rtol=0.3)
    assert len(set(res.bootstrap(15, "spectral", 0, reselect=True).draws["k"].values)) > 1


def test_short_series_that_hide_the_lowest_frequencies_are_named(rng):
    series = list(rng.normal(size=(30, 3000)))
    res = CepstralModel([one[:100] for one in series[:10]] + series[10:], np.ones(30), fs=100).fit()
    assert "nothing below 1.25 Hz" in " ".join(res.summary().notes)


def test_chance_seldom_passes_for_a_narrow_peak():
    rng, ks = np.random.default_rng(11), []
    for _ in range(150):
        exog = np.c_[np.ones(20), rng.normal(size=(20, 3))]
        ks.append(CepstralModel(rng.normal(size=(20, 400)), exog).cepstra.attrs["k"])
    assert np.mean(np.array(ks) > 30) < 0.02
