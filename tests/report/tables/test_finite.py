"""Curves and tables have finite numbers or a reason, and p-values say what they test."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.families import Coherence

IMAGINARY = Coherence(part="imaginary")


def six_groups(formula, family=None, x=(0, 1, 2, 3, 4, 5)):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(6), "x": x, "a": rng.normal(size=6), "b": rng.normal(size=6)})
    data = pd.concat([data, data], ignore_index=True).assign(y=list(rng.normal(size=(12, 2, 512))))
    options = {"fs": 100, "k": 6, "dims": ("channel", "time"), "groups": "id"}
    return CepstralModel.from_formula(formula, data, family=family, **options).fit()


@pytest.mark.parametrize("simultaneous", [False, True])
def test_imaginary_coherency_has_no_effect_at_its_ends(simultaneous):
    res, options = six_groups("y ~ x", IMAGINARY), {"scale": "sd", "simultaneous": simultaneous}
    sizes = res.effects([0, 20, 50], **options)
    assert (sizes.sel(freq=[0, 50]).to_array() == 0).all() and "note" not in sizes.attrs
    assert_allclose(sizes.sel(freq=[20]).to_array(), res.effects([20], **options).to_array())
    with pytest.warns(DataWarning, match="subjects do not differ there"):
        assert res.contrast("x = 1", [0], **options)["estimate"].isnull().all()


@pytest.mark.parametrize(
    ("family", "scale"), [(IMAGINARY, "log"), (IMAGINARY, "sd"), (None, "ratio")]
)
def test_an_unbounded_band_says_why(family, scale):
    res = six_groups("y ~ x * a + b", family)
    with pytest.warns(DataWarning, match="is unbounded.*simultaneous=False"):
        band = res.contrast("x", simultaneous=True, scale=scale)
    assert np.isinf(band["upper"]).any() and not band.to_array().isnull().any()
    assert "unbounded" in band.attrs["note"]
    assert np.isfinite(res.contrast("x", scale=scale).to_array()).all()


@pytest.mark.parametrize(("family", "scale"), [(IMAGINARY, "log"), (None, "ratio")])
def test_a_plot_says_that_its_band_is_unbounded(family, scale):
    res = six_groups("y ~ x * a + b", family)
    with pytest.warns(DataWarning, match="is unbounded"):
        figure = (res if family else res.sel(channel=0)).plot_effects("x", scale=scale)
    assert any("band unbounded" in text.get_text() for text in figure.axes[0].texts)


def test_a_ratio_beyond_any_number_says_why():
    res = six_groups("y ~ x", x=1e-7 * np.arange(6))
    for table in (res.effects, lambda scale: res.band_effects({"b": (5, 30)}, scale=scale)):
        with pytest.warns(DataWarning, match="'x' are infinite.*scale='log'"):
            assert np.isinf(table(scale="ratio")["upper"]).any()
        assert np.isfinite(table(scale="log")["upper"]).all()


def test_an_effect_of_one_group_says_why_it_has_no_interval():
    curves = six_groups("y ~ x", x=(0, 0, 0, 0, 0, 1)).effects()
    assert curves["se"].sel(term="x").isnull().all()
    assert "no standard error or interval for 'x'" in curves.attrs["note"]


def test_a_curves_pvalue_is_marked_in_every_table(frame):
    res = fit(frame[2:])
    contrast = res.contrast("age")
    assert_allclose(contrast["pvalue"], res.anova()["pvalue"]["age"])
    for curves in (contrast, res.deviations(frame[:2])):
        for part in (curves, curves.isel(freq=3), curves[["pvalue", "lower"]]):
            table = part.to_dataframe()
            assert table["pvalue_is_for_whole_curve"].all()
            assert np.isfinite(table.to_numpy(float)).all()


@pytest.mark.parametrize("method", ["rrr", "envelope", "sparse", "response_envelope"])
@pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")
def test_restricted_fits_have_the_pvalues_of_ols(frame, method):
    formula = "series ~ age + sex + score"
    res, ols = fit(frame, formula, method), fit(frame, formula)
    assert_allclose(res.pvalues, ols.pvalues, equal_nan=False)
    for table in (
        lambda res: res.band_effects({"low": (0.05, 0.3)}),
        lambda res: res.pairwise("sex").band_effects({"low": (0, 0.2), "high": (0.2, 0.5)}),
        lambda res: res.aperiodic(),
    ):
        found = table(res)
        assert_allclose(found.filter(like="pv"), table(ols).filter(like="pv"), equal_nan=False)
        assert found["se"].isna().all() and "those of OLS" in found.attrs["note"]
