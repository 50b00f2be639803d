import numpy as np
import pytest
import xarray as xr
from helpers import fit
from numpy.testing import assert_allclose
from scipy import integrate, signal

from cepstral_glm import CepstralModel


def test_scales(frame):
    res = fit(frame, fs=25)
    log, db, ratio = (res.effects(scale=scale) for scale in ("log", "db", "ratio"))
    assert log["freq"].attrs["units"] == "Hz"
    assert_allclose(log["freq"][[0, -1]], [0, 12.5])
    for name in ("estimate", "lower", "upper"):
        assert_allclose(ratio[name], np.exp(log[name]))
        assert_allclose(db[name], 10 * np.log10(ratio[name]))
    assert_allclose(ratio["se"], ratio["estimate"] * log["se"])


def test_density_is_scipys(rng):
    series = signal.lfilter([3], [1, -0.5], rng.normal(size=(200, 512)))
    freq, density = signal.periodogram(series, 40)
    res = CepstralModel(series, np.ones(200), fs=40, k=8).fit()
    ratio = density.mean(axis=0)[1:-1] / res.predict([1], freq[1:-1], "density")["estimate"][0]
    assert abs(ratio.mean() - 1) < 0.02


def test_band_effects_are_averages_of_the_curve(frame):
    res = fit(frame, fs=10, freq_range=(0.5, 4.5))
    bands = {"LF": (0.5, 1.5), "HF": (2, 4)}
    table = res.band_effects(bands, {"LF/HF": ("LF", "HF")})
    means = {}
    for name, (low, high) in bands.items():
        freq = np.linspace(low, high, 401)
        means[name] = integrate.simpson(res.effects(freq)["estimate"], x=freq) / (high - low)
        assert_allclose(table["estimate"].xs(name, level="band"), means[name])
    assert_allclose(table["estimate"].xs("LF/HF", level="band"), means["LF"] - means["HF"])
    for spelling in (["LF/HF"], [("LF", "HF")], ("LF", "HF"), "LF - HF"):
        assert_allclose(res.band_effects(bands, spelling), table)
    assert_allclose(
        res.band_effects(bands, "LF/HF", scale="ratio")["lower"], np.exp(table["lower"])
    )
    whole = res.band_effects({"all": (0.5, 4.5)})
    assert_allclose(
        whole[["estimate", "se", "pvalue"]], np.c_[res.params[0], res.bse[0], res.pvalues[0]]
    )


def test_a_contrast_equals_a_recoded_model(frame):
    res, recoded = fit(frame, "series ~ site"), fit(frame, "series ~ C(site, Treatment('b'))")
    expected = recoded.effects(simultaneous=True).isel(term=2, drop=True)
    for constraint in ("site[T.c] = site[T.b]", {"site[T.c]": 1, "site[T.b]": -1}, [0, -1, 1]):
        contrast = res.contrast(constraint, simultaneous=True)
        xr.testing.assert_allclose(contrast.drop_vars("pvalue").isel(term=0, drop=True), expected)
    assert_allclose(res.contrast("2 * site[T.b]")["pvalue"], res.contrast("site[T.b]")["pvalue"])
    with pytest.raises(ValueError, match=r"design columns are 'Intercept', 'site\[T.b\]'"):
        res.contrast("site")


def test_frequencies_outside_the_fit_are_refused(frame):
    res = fit(frame, fs=10, freq_range=(1, 4))
    for call in (
        lambda: res.effects([2, 4.5]),
        lambda: res.predict(freq=0.5),
        lambda: res.contrast("age", np.nan),
        lambda: res.band_effects({"low": (0, 2)}),
    ):
        with pytest.raises(ValueError, match="outside the modelled range, 1 to 4 Hz"):
            call()
    with pytest.raises(ValueError, match="alpha"):
        res.effects(alpha=95)
