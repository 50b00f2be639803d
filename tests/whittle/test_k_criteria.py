import numpy as np
import pytest
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, SelectionWarning, simulate


def chosen(series, k="aic", **options):
    return CepstralModel(series, np.ones(len(series)), k=k, **options).fit()


@pytest.mark.parametrize(("n", "unequal"), [(12, False), (12, True), (700, False)])
def test_table_equals_an_exhaustive_search(rng, n, unequal):
    series = simulate.from_cepstra(rng.normal(size=(n, 5)) * [1, 1, 1, 0.5, 0.3], 120, seed=rng)
    if unequal:
        series = [one[: 90 + 2 * i] for i, one in enumerate(series)]
    ks = np.arange(1, 15)
    losses = np.array([chosen(series, k=k).cepstra["loss"] for k in ks])
    power = chosen(series, k=1).model.periodogram().values
    counts = np.isfinite(power).sum(axis=1)
    deviance = 2 * (losses - np.nansum(np.log(power) + 1, axis=1))
    expected = {
        "aic": losses.sum(axis=1) + 2 * n * ks,
        "bic": losses.sum(axis=1) + np.log(counts).sum() * ks,
        "gcv": (deviance / (1 - ks[:, None] / counts) ** 2).sum(axis=1),
    }
    for name, values in expected.items():
        res = chosen(series, k=name, k_max=14)
        assert_allclose(res.k_selection[name], values, rtol=0, atol=1e-4 * n)
        assert res.k == values.argmin() + 1


@pytest.mark.parametrize("periodogram", ["raw", "prewhitened"])
@pytest.mark.parametrize("lag", [24, 70])
def test_a_lone_echo_is_found(rng, lag, periodogram):
    series = simulate.from_cepstra(np.tile(np.eye(lag + 1)[lag], (10, 1)), 1000, seed=rng)
    assert chosen(series, periodogram=periodogram).k == lag + 1


def test_the_search_widens_for_a_slow_decay(rng):
    series = simulate.from_cepstra(np.full((8, 46), 0.15), 2000, seed=rng)
    assert chosen(series).k == 46


def test_a_choice_on_the_limit_warns(frame):
    with pytest.warns(SelectionWarning, match="K = 2 is at the limit.*freq_range"):
        res = chosen(frame["series"].tolist(), k_max=2)
    assert "at the limit" in " ".join(res.summary().notes)


def test_a_short_series_that_sets_the_limit_is_named(rng):
    series = list(simulate.from_cepstra(np.full((8, 9), 0.5), 500, seed=rng))
    series[5] = series[5][:16]
    with pytest.warns(SelectionWarning, match="shortest series, 5,"):
        chosen(series)


@pytest.mark.parametrize(
    ("options", "limit"), [({"k_max": 10**6}, 1000), ({"k": 63}, 62), ({"k_max": 100}, 62)]
)
def test_an_impossible_k_is_refused(frame, options, limit):
    with pytest.raises(ValueError, match=f"limit of {limit}"):
        chosen(frame["series"].tolist(), **options)
