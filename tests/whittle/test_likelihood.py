import numpy as np
import pytest
import statsmodels.api as sm
from helpers import PAPER, basis
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, simulate


def mean_model(series, **options):
    return CepstralModel(series, np.ones(len(series)), **options)


def gamma_glm(series, k, band=(0, 0.5)):
    length = len(series)
    freq = np.arange(1, (length - 1) // 2 + 1) / length
    power = np.abs(np.fft.rfft(series - series.mean())[1 : len(freq) + 1]) ** 2 / length
    inside = (freq >= band[0]) & (freq <= band[1])
    phi, power = basis((freq[inside] - band[0]) / (band[1] - band[0]) / 2, k), power[inside]
    start = np.linalg.lstsq(phi, np.log(power) + np.euler_gamma, rcond=None)[0]
    glm = sm.GLM(power, phi, sm.families.Gamma(sm.families.links.Log()))
    coefs = glm.fit(start, tol=1e-13, maxiter=2000, tol_criterion="params").params
    return coefs, (power * np.exp(-phi @ coefs) + phi @ coefs).sum(), phi


@pytest.mark.parametrize(
    ("cepstrum", "lengths", "band"),
    [
        ([0, 1, 0.5], [100] * 3, (0, 0.5)),
        ([0, 1, 0.5], [101] * 90, (0, 0.5)),
        ([0, 6 * np.log(10) / np.sqrt(2), 0], [400] * 3, (0, 0.5)),  # 12 orders of magnitude
        ([3, 1, 0.5], [97, 128, 150, 151, 640], (0, 0.5)),
        ([0, 1, 0.5], [200, 333], (0.1, 0.3)),
        ([0, 1, 0.5], [140_001] * 2, (0, 0.5)),
    ],
)
def test_cepstra_equal_a_gamma_glm(rng, cepstrum, lengths, band):
    series = [simulate.from_cepstra(cepstrum, n, wrap=True, seed=rng) for n in lengths]
    cepstra = mean_model(series, k=6, freq_range=band, **PAPER).cepstra
    assert cepstra["converged"].all()
    for i, one in enumerate(series[:5]):
        coefs, loss, _ = gamma_glm(one, 6, band)
        assert_allclose(cepstra["cepstrum"][i], coefs, rtol=0, atol=1e-6)
        assert_allclose(cepstra["loss"][i], loss, rtol=1e-9)


@pytest.mark.parametrize("lengths", [(50, 50), (50, 77)])
def test_bias_correction_is_the_first_order_formula(rng, lengths):
    series = [rng.normal(size=n) for n in lengths]
    cepstra = mean_model(series, k=5, periodogram="raw").cepstra["cepstrum"]
    for one, ours in zip(series, cepstra, strict=True):
        coefs, _, phi = gamma_glm(one, 5)
        inverse = np.linalg.pinv(phi)
        assert_allclose(ours, coefs + inverse @ np.diag(phi @ inverse) / 2, atol=1e-6)


@pytest.mark.parametrize("periodogram", ["raw", "prewhitened"])
def test_white_noise_has_a_cepstrum_of_zero(rng, periodogram):
    cepstra = mean_model(rng.normal(size=(4000, 50)), k=5, periodogram=periodogram).cepstra
    assert np.abs(cepstra["cepstrum"].mean("subject")).max() < 0.035  # uncorrected: 0.11


@pytest.mark.filterwarnings("ignore:The spectra have narrow lines")
@pytest.mark.parametrize("amplitude", [1e2, 1e6])
def test_a_huge_line_still_reaches_the_minimum(rng, amplitude):
    series = rng.normal(size=(80, 256)) + amplitude * np.sin(2 * np.pi * np.arange(256) / 8)
    model = mean_model(series, k=10, **PAPER)
    power = model.periodogram()
    phi = basis(power["freq"], 10)
    score = (power.values * np.exp(-model.cepstra["cepstrum"].values @ phi.T) - 1) @ phi
    assert np.abs(score).max() < 1e-5


def test_exact_zeros_give_a_finite_fit_and_a_warning(rng):
    series = rng.normal(size=(5, 120))
    series[3] = np.tile(rng.normal(size=12), 10)
    with pytest.warns(DataWarning, match="periodogram of 3 has exact zeros"):
        cepstra = mean_model(series, k=4, **PAPER).cepstra
    assert np.isfinite(cepstra["cepstrum"]).all()


@pytest.mark.parametrize("detrend", ["constant", "linear"])
def test_raw_periodogram_equals_scipys(rng, detrend):
    series = [rng.normal(size=n) + 0.1 * np.arange(n) for n in (64, 64, 51)]
    ours = mean_model(series, fs=20, detrend=detrend, **PAPER).periodogram()
    for one, row in zip(series, ours, strict=True):
        freq, density = signal.periodogram(one, 20, detrend=detrend)
        inside, row = slice(1, (len(one) + 1) // 2), row.dropna("ordinate")
        assert_allclose(row["freq"], freq[inside])
        assert_allclose(row * 2 / 20, density[inside])


def test_prewhitening_stops_leakage(rng):
    study = simulate.example2(400, 100, seed=rng)
    errors = [
        ((CepstralModel(study.series, study.exog, k=5, **how).fit().params - study.params) ** 2)
        .loc["x1"]
        .sum()
        for how in ({}, PAPER)
    ]
    assert errors[0] < 0.014 < 0.4 < errors[1]


@pytest.mark.filterwarnings("ignore:The study holds copies")
def test_prewhitening_treats_each_series_by_itself(rng):
    series = [simulate.from_cepstra([0, 3, -1], n, seed=rng) for n in (30, 41, 55, 55, 70_000)]
    together = mean_model(series, k=3).cepstra["cepstrum"]
    for one, row in zip(series, together, strict=True):
        alone = mean_model([one, one[::-1]], k=3).cepstra["cepstrum"]
        assert_allclose(alone, [row, row], atol=1e-8)


@pytest.mark.parametrize("periodogram", ["raw", "prewhitened"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:The power of .* thousandfold")
def test_rescaling_moves_only_the_level(seed, periodogram):
    rng = np.random.default_rng(seed)
    series = simulate.from_cepstra(rng.normal(size=(6, 4)), int(rng.integers(60, 300)), seed=rng)
    factors = np.array([1e-12, 1e12, -3, 1e-200, 1e200, 1])
    before, after = (
        mean_model(one, periodogram=periodogram).cepstra["cepstrum"].values
        for one in (series, series * factors[:, None])
    )
    before[:, 0] += 2 * np.log(np.abs(factors))
    assert_allclose(after, before, atol=1e-8)
