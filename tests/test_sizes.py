"""Large requests work in bounded memory, or are refused with their limit."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.families import Coherence, Quantile, TimeVarying
from cepstral_glm.measure import clipping
from cepstral_glm.spectra import timeline
from cepstral_glm.whittle import newton


def fit(series, **options):
    data = pd.DataFrame({"x": np.arange(len(series)) % 2, "s": list(series)})
    if np.ndim(series[0]) == 2:
        options["dims"] = ("channel", "time")
    return CepstralModel.from_formula("s ~ x", data, **{"fs": 100} | options).fit()


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((6, 64, 2100), {"k": 1000}, "k=1000 is above the limit of 866"),
        ((20, 2100), {"k": "aic", "k_max": 1000}, "k_max=1000 is above the limit of 472"),
        ((6, 200), {"family": Quantile(np.arange(1, 10000) / 1e4)}, "limit of 1000"),
        ((6, 64, 2100), {"family": Quantile(np.arange(1, 1000) / 1e3)}, "limit of 499"),
        ((4, 3000, 400), {"family": Coherence()}, "4498500 pairs are above the limit of 10000"),
    ],
)
def test_too_large_a_fit_is_refused(rng, shape, options, message):
    with pytest.raises(ValueError, match=message):
        fit(rng.normal(size=shape), **options)


def test_too_many_named_pairs_are_refused():
    with pytest.raises(ValueError, match="limit of 10000"):
        Coherence(itertools.combinations(range(3000), 2))


def test_too_many_frequencies_are_refused(rng):
    res, freq = fit(rng.normal(size=(6, 64, 200))), np.linspace(1, 40, 10**6)
    for evaluate in res.effects, res.predict:
        with pytest.raises(ValueError, match="freq has 1000000 points, above the limit of"):
            evaluate(freq=freq)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@pytest.mark.parametrize(
    ("module", "budget", "options"),
    [
        (newton, "HESSIAN_ENTRIES", {"k": 5}),
        (clipping, "INDICATORS_AT_ONCE", {"family": Quantile()}),
        (timeline, "VALUES_AT_ONCE", {"family": TimeVarying(0.2), "gaps": "allow"}),
    ],
)
def test_working_in_pieces_changes_nothing(rng, monkeypatch, module, budget, options):
    series = [rng.normal(size=1000 + i) for i in range(6)]
    if "gaps" in options:
        series[0][400:480] = np.nan
    at_once = fit(series, **options)
    monkeypatch.setattr(module, budget, 1)
    in_pieces = fit(series, **options)
    assert_allclose(in_pieces.params, at_once.params, atol=1e-6)
    totals = [res.band_effects({"all": (10, 40)}, power="total") for res in (in_pieces, at_once)]
    assert_allclose(*totals, atol=1e-6)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_short_windows_in_long_recordings_take_bounded_memory(rng):
    series = rng.normal(size=(4, 150_000))
    tracemalloc.start()
    try:
        fit(series, fs=1000, family=TimeVarying(0.07), n_jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Each of 13,000 windows has 85 trends at 12 nodes, which all at once would take 105 MB.
    assert peak < 100e6
