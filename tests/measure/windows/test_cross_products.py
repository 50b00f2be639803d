"""The coherency of many pairs is that of each pair alone, however the work is divided."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import cepstral_glm
from cepstral_glm.families import Coherence
from cepstral_glm.measure.windows import coherency
from cepstral_glm.measure.windows.placement import Windows, taper_correlation
from cepstral_glm.spectra import cells

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")


def lagged(rng, recordings, channels, samples):
    """Noise, and a source that reaches each channel with a delay of 0 to 4 samples."""
    source = rng.normal(size=(recordings, samples))
    delayed = np.stack([np.roll(source, i % 5, axis=1) for i in range(channels)], axis=1)
    return delayed + rng.normal(size=delayed.shape)


def fit(series, family, **options):
    data = pd.DataFrame({"x": np.arange(len(series)) % 2, "s": list(series)})
    options |= {"fs": 100, "dims": ("channel", "time"), "family": family}
    return cepstral_glm.CepstralModel.from_formula("s ~ x", data, **options).fit()


@pytest.mark.parametrize("at_once", [1, 500, 2**21])
@pytest.mark.parametrize("pairs", [[(7, 2), (0, 3)], list(itertools.permutations(range(8), 2))])
def test_cross_products_are_scipys(rng, monkeypatch, pairs, at_once):
    for name in "SAMPLES_AT_ONCE", "TRANSFORMS_AT_ONCE", "PRODUCTS_AT_ONCE":
        monkeypatch.setattr(coherency, name, at_once)
    series, pairs, starts = lagged(rng, 1, 8, 640), np.array(pairs), np.arange(0, 577, 32)
    windows = Windows(np.zeros_like(starts), starts, starts, 64)
    # Well above zero, where it matters little how each window's line is removed.
    freq = np.arange(12, 30)
    transform = coherency.hann_transform(64, 12, 18)
    cross, power, _ = coherency._mean_products(series, windows, pairs, transform)
    _, expected = signal.csd(series[0, pairs[:, 1]], series[0, pairs[:, 0]], nperseg=64)
    assert_allclose(cross, expected[:, freq].T / 2, atol=2e-3)
    assert_allclose(power, signal.welch(series[0], nperseg=64)[1][:, freq].T / 2, atol=2e-3)


def test_the_wishart_count_is_that_of_the_whole_matrix(rng):
    starts = np.cumsum(rng.integers(10, 50, 30))
    windows = Windows(np.zeros_like(starts), starts, starts, 100, rng.uniform(1, 3, 30))
    roots = np.sqrt(windows.shares)
    matrix = np.outer(roots, roots) * taper_correlation(np.abs(starts - starts[:, None]) / 100)
    s2, s3 = (np.sum(np.linalg.eigvalsh(matrix) ** power) for power in (2, 3))
    assert_allclose(coherency._wishart_count(windows), 1 / (s2 - 2 * (s3 - s2**2)))


@pytest.mark.parametrize("part", ["magnitude", "imaginary"])
def test_a_pair_among_64_channels_is_that_pair_alone(rng, part):
    series = lagged(rng, 8, 64, 600)
    series[0, 5] = np.nan
    every = fit(series, Coherence(part=part), k=3, gaps="allow")
    pairs = [(0, 1), (5, 63), (61, 62)]
    alone = fit(series, Coherence(pairs, part), k=3, gaps="allow")
    assert_allclose(every.sel(pair=pairs).params, alone.params, atol=1e-10)


def test_a_large_table_in_single_precision_gives_the_same_fit(rng, monkeypatch):
    series = lagged(rng, 8, 4, 1200) + np.sin(np.arange(1200) * 2 * np.pi * 0.2)
    double = fit(series, Coherence())
    monkeypatch.setattr(cells, "TABLE_ENTRIES", 1)
    single = fit(series, Coherence())
    assert not np.array_equal(single.params, double.params)
    assert_allclose(single.params, double.params, atol=1e-6)
    assert_allclose(single.line_effects()["estimate"], double.line_effects()["estimate"], atol=1e-6)


def test_the_noise_of_a_few_coherent_pairs_is_not_taken_for_detail(rng):
    # All coherences are flat: 0.9 for 8 of the 120 pairs, and 0 for the others.
    series = rng.normal(size=(6, 16, 6000))
    series[:, 8:] += 3 * series[:, :8]
    assert fit(series, Coherence()).k <= 3
