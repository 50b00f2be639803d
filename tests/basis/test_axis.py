"""The log axis and excluded bands."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import PAPER
from numpy.testing import assert_allclose
from scipy import integrate

from cepstral_glm import CepstralModel, simulate


def steep(f):
    return -1.5 * np.log(f + 0.004)


def study(rng, n=30, length=1500):
    x = np.arange(n) % 2
    series = simulate.from_log_spectrum(
        lambda f: steep(f) * (1 + 0.1 * x[:, None]), length, seed=rng
    )
    return series, np.c_[np.ones(n), x]


@pytest.mark.parametrize("lengths", [(400, 400), (400, 517)])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_given_k_is_a_gamma_glm_on_the_ordinates_that_are_left(rng, lengths, scale):
    series = [simulate.from_log_spectrum(steep, n, seed=rng) for n in lengths]
    options = {"fs": 10, "freq_scale": scale, "freq_exclude": [(2, 2.5)], "k": 6}
    cepstra = CepstralModel(series, np.ones(2), **options, **PAPER).cepstra
    for one, ours in zip(series, cepstra["cepstrum"], strict=True):
        freq = np.fft.rfftfreq(len(one), 0.1)[1 : (len(one) + 1) // 2]
        power = np.abs(np.fft.rfft(one)[1 : len(freq) + 1]) ** 2 / len(one)
        kept = (freq < 2 - 1e-9) | (freq > 2.5 + 1e-9)
        c = cepstra.attrs.get("knee")
        share = freq / 5 if c is None else np.log((freq + c) / c) / np.log((5 + c) / c)
        phi = np.cos(np.pi * np.outer(share, range(6))) * np.sqrt([1, 2, 2, 2, 2, 2])
        glm = sm.GLM(power[kept], phi[kept], sm.families.Gamma(sm.families.links.Log()))
        assert_allclose(ours, glm.fit(tol=1e-13, tol_criterion="params").params, atol=1e-6)


def test_a_log_axis_needs_fewer_coefficients_and_is_suggested(rng):
    series, exog = study(rng)
    linear, log = (CepstralModel(series, exog, freq_scale=s).fit() for s in ("linear", "log"))
    assert 1.5 * log.k < linear.k
    assert ["freq_scale='log'" in str(res.summary()) for res in (linear, log)] == [True, False]
    band = log.effects(np.geomspace(0.002, 0.49, 40), 0.001, True).sel(term="x1")
    assert (
        (band["lower"] < 0.1 * steep(band["freq"])) & (0.1 * steep(band["freq"]) < band["upper"])
    ).all()
    figures = log.plot_effects(), log.plot_spectra(), log.plot_diagnostics()
    axes = [*figures[0].axes, *figures[1].axes, *figures[2].axes[1:3]]
    assert {ax.get_xscale() for ax in axes} == {"log"}
    assert linear.plot_effects().axes[0].get_xscale() == "linear"


def test_a_plain_spectrum_gets_no_suggestion(frame):
    assert "freq_scale" not in str(
        CepstralModel.from_formula("series ~ age", frame).fit().summary()
    )


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_means_are_over_linear_frequency_without_excluded_bands(rng, scale):
    res = CepstralModel(*study(rng), freq_scale=scale, freq_exclude=[(0.2, 0.3)]).fit()

    def integral(low, high):
        freq = np.linspace(low + 1e-8, high - 1e-8, 2001)
        return integrate.simpson(res.effects(freq)["estimate"], x=freq)

    table = res.band_effects({"wide": (0.1, 0.45)})
    assert_allclose(table["estimate"], (integral(0.1, 0.2) + integral(0.3, 0.45)) / 0.25, atol=1e-5)
    mean = float(res.summary().tables[1].loc["x1", "Mean effect"])
    assert mean == pytest.approx((integral(0, 0.2) + integral(0.3, 0.5))[1] / 0.4, rel=0.01)
    with pytest.raises(ValueError, match="Band 'gone'.*freq_exclude"):
        res.band_effects({"gone": (0.22, 0.28)})


@pytest.mark.parametrize("k", [None, 8, "aic"])
@pytest.mark.filterwarnings("ignore:The power of .* thousandfold")
def test_what_lies_in_an_excluded_band_does_not_matter(rng, k):
    series = simulate.from_cepstra(rng.normal(0, 0.3, (20, 3)), 400, wrap=True, seed=rng)
    exog = np.c_[np.ones(20), np.arange(20) % 2]
    hum = 100 * exog[:, 1:] * np.sin(2 * np.pi * 0.25 * np.arange(400))
    options = {"fs": 200, "freq_exclude": [(49, 51)], "k": k, "periodogram": "raw"}
    clean, humming = (CepstralModel(one, exog, **options).fit() for one in (series, series + hum))
    assert_allclose(humming.params, clean.params, atol=1e-6)
    for res in (humming, humming.bootstrap(30, seed=0)):
        curves = res.effects([48, 50, 52], simultaneous=True).to_dataarray()
        assert curves.isnull().all(["variable", "term"]).values.tolist() == [False, True, False]
        assert curves.isnull().sum() == 8
        assert np.isfinite(res.anova()["pvalue"]).all()
        assert "49 to 51 Hz" in str(res.summary())
    assert humming.model.periodogram().sel(freq=50).isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq_exclude": [(0.3, 0.2)]}, "freq_exclude=.*must be an interval"),
        ({"freq_exclude": [(0, 0.3), (0.25, 0.5)]}, "leaves nothing"),
        ({"freq_exclude": 0.2}, "list of pairs"),
        ({"freq_exclude": [(0.1, 0.3)], "k": 20}, "k=20 is above the limit of 12"),
        ({"freq_scale": "mel"}, "freq_scale must be one of"),
    ],
)
def test_bad_options_are_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        CepstralModel.from_formula("series ~ age", frame, **options).fit()
