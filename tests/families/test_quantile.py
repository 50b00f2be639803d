"""Copula spectra, against quantspec and against series whose dependence is known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.exceptions import DataWarning
from cepstral_glm.families import CrossQuantile, Quantile

X = np.arange(24) % 2
FAMILIES = [Quantile(), CrossQuantile([(0.1, 0.9)]), CrossQuantile([(0.3, 0.6)], "real")]


def model_of(series, family, **options):
    data = pd.DataFrame({"x": X})
    return CepstralModel.from_formula("~ x", data, series=series, family=family, **options)


def skewed(seed, shape=(500,)):
    """Jumps up, then decays."""
    noise = np.random.default_rng(seed).exponential(size=(len(X), *shape))
    return signal.lfilter([1], [1, -0.5], noise - 1)


def test_the_raw_periodogram_equals_quantspecs():
    path = Path(__file__).resolve().parents[1] / "data" / "quantspec_reference.json"
    reference = json.loads(path.read_text())
    series = np.tile(reference["series"], (len(X), 1))
    found = model_of(series, Quantile(), periodogram="raw").periodogram()
    assert found.dims == ("subject", "level", "freq")
    assert np.allclose(found[0] / (2 * np.pi), reference["periodogram"])


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_an_increasing_transform_changes_nothing(family):
    series = skewed(0, (200,))
    series[3, 50:55] = np.nan
    plain, bent = (
        model_of(one, family, gaps="allow").fit() for one in (series, np.exp(series) ** 3)
    )
    pd.testing.assert_frame_equal(plain.params, bent.params)


def test_white_noise_has_the_variance_of_its_indicator():
    series = np.random.default_rng(1).standard_cauchy((len(X), 1000))
    res = model_of(series, Quantile()).fit()
    level = res.band_effects({"all": (0, 0.5)}).loc["Intercept", "estimate"]
    assert np.allclose(level, np.log([0.09, 0.25, 0.09]), atol=0.03)


def test_clustered_extremes_show_in_the_tails_alone():
    series = np.random.default_rng(2).normal(size=(len(X), 1500))
    for t in range(1, series.shape[1]):
        series[:, t] *= np.sqrt(1 - 0.4 * X + 0.4 * X * series[:, t - 1] ** 2)
    slow = model_of(series, Quantile()).fit().band_effects({"slow": (0, 0.1)}).loc["x"]
    assert list(slow["pvalue_adj"] < 0.01) == [True, False, True]
    assert (slow["estimate"].iloc[[0, 2]] > 0.15).all()


def test_reversal_turns_the_imaginary_part_over():
    series = skewed(3)
    series[X == 1] = series[X == 0, ::-1]
    res = model_of(series, CrossQuantile([(0.1, 0.9)]), groups=np.arange(len(X)) // 2).fit()
    forward, backward = res.predict({"x": [0, 1]}, freq=[0.1])["estimate"].values.ravel()
    assert forward < -0.05  # as the docstring has it for a series that rises faster than it falls
    assert backward == pytest.approx(-forward, abs=0.02)


def test_ties_are_never_split_and_are_named_where_they_move_a_level():
    series = skewed(4, (200,))
    series[5] = np.maximum(series[5], np.quantile(series[5], 0.3))
    ordinates = []
    for one in (series, series[:, ::-1]):
        model = model_of(one, Quantile([0.1]), periodogram="raw", k=2)
        with pytest.warns(DataWarning) as caught:
            model.fit()
        assert any("level 0.1 is in effect 0.3 for 5" in str(w.message) for w in caught)
        ordinates.append(model.periodogram())
    assert np.allclose(*ordinates)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@pytest.mark.parametrize("family", FAMILIES[:2], ids=repr)
@pytest.mark.parametrize("method", ["ols", "rrr", "envelope", "mixed", "sparse", "sparse_rrr"])
def test_every_estimator_works_with_channels_and_is_saved(family, method, tmp_path):
    options = {"dims": ("channel", "time"), "groups": np.arange(len(X)) // 2, "k": 2}
    res = model_of(skewed(5, (2, 120)), family, **options).fit(method).bootstrap(20, seed=0)
    res.save(tmp_path / "fit.nc")
    curves = res.effects()
    assert set(curves.dims) - {"level", "pair"} == {"term", "channel", "freq"}
    assert np.isfinite(curves["upper"]).all()
    xr.testing.assert_allclose(cepstral_glm.load(tmp_path / "fit.nc").effects(), curves)


def test_what_is_not_valid_is_refused():
    with pytest.raises(ValueError, match="spectral"):
        model_of(skewed(6, (100,)), Quantile()).fit().bootstrap(20, kind="spectral")
    with pytest.raises(ValueError, match="Resample"):
        model_of(skewed(6, (100,)), Quantile(), fs=1 + X).fit()
    with pytest.raises(ValueError, match="quantile level"):
        Quantile([10, 50])
