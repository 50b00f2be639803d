"""The median over windows, against SciPy and known spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, load
from cepstral_glm.families import Coherence, CrossQuantile, Quantile, TimeVarying

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def fit(series, **options):
    return CepstralModel(series, np.ones(len(series)), **{"average": "median"} | options).fit()


@pytest.mark.parametrize("epochs", [9, 10])
def test_separate_windows_give_scipys_median(rng, epochs):
    series = rng.normal(size=(4, epochs, 128))
    res = fit(series, dims=("epoch", "time"), window=128)
    options = {"nperseg": 128, "noverlap": 0, "average": "median", "detrend": False}
    freq, power = signal.welch(series.reshape(4, -1), **options)
    expected = np.log(power[:, (freq > 0.1) & (freq < 0.4)] / 2)
    difference = res.spectra.sel(freq=slice(0.1, 0.4)) - expected
    # Only the bias of the logarithm parts them, which is about 1 / (n log(2)^2) / 2.
    assert_allclose(difference, 0.095, atol=0.015)


@pytest.mark.parametrize("length", [400, 430, 1000, 6000])
def test_white_noise_has_the_level_zero_whatever_the_number_of_windows(rng, length):
    res = fit(rng.normal(size=(300_000 // length, length)), window=100)
    assert abs(res.spectra.mean()) < 0.02
    assert abs(res.features({"half": (0.1, 0.35)}).mean().item() - np.log(0.5)) < 0.03


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_a_few_bad_seconds_hardly_move_it(rng, tmp_path):
    series = rng.normal(size=(10, 9600))
    spoilt = series.copy()
    spoilt[:, 3000:3100] += rng.normal(0, 30, (10, 100))
    options = {"fs": 160, "freq_range": (1, 40)}
    shifts = {
        average: fit(spoilt, average=average, **options).params.iloc[0, 0]
        - fit(series, average=average, **options).params.iloc[0, 0]
        for average in ("mean", "median")
    }
    assert shifts["mean"] > 2 and shifts["median"] < 0.1
    res = fit(spoilt, **options)
    res.save(tmp_path / "fit.nc")
    for shown in (res, load(tmp_path / "fit.nc")):
        assert "median" in shown.methods() and "median" in shown.summary().as_text()


def test_counts_that_mostly_rest_are_refused_by_name(rng):
    counts = rng.poisson(3, (6, 6000)).astype(float)
    counts[:, 1000:2500] = 0
    assert np.isfinite(fit(counts).params).all(axis=None)
    counts[4, 1000:5000] = 0
    with pytest.raises(ValueError, match="cannot measure 4: most of the windows are constant"):
        fit(counts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"average": "mode"}, "average"),
        ({"k": 4}, "Whittle fit, which has no windows. Leave out average="),
        ({"family": Coherence()}, "Coherence has no median"),
        ({"family": Quantile()}, "Quantile has no median"),
        ({"family": CrossQuantile([(0.1, 0.9)])}, "CrossQuantile has no median"),
        ({"family": TimeVarying(50)}, "leave out average="),
    ],
)
def test_it_is_refused_where_it_does_not_apply(rng, options, message):
    with pytest.raises(ValueError, match=message):
        fit(rng.normal(size=(6, 2, 500)), dims=("channel", "time"), **options)
