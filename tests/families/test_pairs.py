import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, DataWarning, load
from cepstral_glm.basis.naming import pair_labels
from cepstral_glm.families import Coherence


def fit(values, names, family):
    series = [xr.DataArray(v, {"channel": names}, ("channel", "time")) for v in values]
    data = pd.DataFrame({"x": np.arange(len(values)) % 2})
    return CepstralModel.from_formula("~ x", data, series=series, fs=100, family=family).fit()


@pytest.mark.parametrize(
    ("part", "dtype", "linked"),
    [("magnitude", "f8", np.s_[:]), ("imaginary", "f4", np.s_[:]), ("magnitude", "f4", np.s_[::2])],
)
def test_linked_mastoids_are_left_out(rng, tmp_path, part, dtype, linked):
    values, names = rng.normal(size=(12, 3, 600)), ["M1", "M2", "Cz"]
    values[linked, 1] = -0.7 * values[linked, 0]
    values = values.astype(dtype)
    with pytest.warns(DataWarning, match="The fit leaves out 'M1-M2'"):
        res = fit(values, names, Coherence(part=part))
    clean = fit(values, names, Coherence([("M1", "Cz"), ("M2", "Cz")], part))
    res.save(tmp_path / "fit.nc")
    for each in res, load(tmp_path / "fit.nc"):
        xr.testing.assert_allclose(each.effects(), clean.effects())
        assert_allclose(each.anova()["pvalue"], clean.anova()["pvalue"])
        assert any("M1-M2" in note for note in each.summary().notes)


def test_a_pair_that_is_copied_in_one_recording_is_left_out_of_that_one(rng):
    values = rng.normal(size=(12, 3, 600))
    values[3, 1] = values[3, 0]
    with pytest.warns(DataWarning, match="In 3, one channel of 'A-B'"):
        res = fit(values, list("ABC"), Coherence())
    assert [res.sel(pair=pair).nobs for pair in ("A-B", "A-C")] == [11, 12]
    with pytest.raises(ValueError, match="no pair to fit for 3"):
        fit(values, list("ABC"), Coherence([("A", "B")]))


def test_bipolar_pairs_have_distinct_labels(rng):
    values = rng.normal(size=(8, 4, 400))
    res = fit(values, ["A", "B-C", "A-B", "C"], Coherence())
    assert_allclose(res.params, fit(values, list("PQRS"), Coherence()).params)
    assert len(set(res.effects()["pair"].values)) == 6
    assert_allclose(res.sel(pair="(A-B)-C").params, res.sel(pair=("A-B", "C")).params)


@pytest.mark.parametrize(
    ("links", "style"), [([(1, 2), ("1", 2)], ""), ([(0.1, 0.5), (0.1, 0.5000001)], "g")]
)
def test_members_that_print_alike_have_distinct_labels(links, style):
    assert len(set(pair_labels(links, style))) == 2
