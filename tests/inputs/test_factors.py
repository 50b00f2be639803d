"""A column of labels is a factor in its own order, whichever way it comes in."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from cepstral_glm import CepstralModel, DataWarning, load, measure_spectra

N, ORDER = 12, [3, 1, 2]
X = np.random.default_rng(0).normal(size=(N, 64))
CODES = [1, 2, 3] * 4
CLEAN = pd.DataFrame({"g": pd.Categorical(CODES, ORDER)})
ARROW = pa.DictionaryArray.from_arrays([ORDER.index(c) for c in CODES], ORDER, ordered=True)
ENUM = pl.Series(list(map(str, CODES)), dtype=pl.Enum(list(map(str, ORDER))))
DATASET = xr.Dataset.from_dataframe(CLEAN.rename_axis("subject"))
TABLES = {
    "arrow": pa.table({"g": ARROW}),
    "arrow in pandas": pa.table({"g": ARROW}).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow in a dict": {"g": ARROW},
    "polars": pl.DataFrame({"g": ENUM}),
    "polars in a dict": {"g": ENUM},
    "xarray": DATASET,
    "xarray coordinate": DATASET.set_coords("g"),
    "index": CLEAN.set_index("g"),
}
if DATASET["g"].dtype != "category":  # early versions of xarray hold no Categorical
    del TABLES["xarray"], TABLES["xarray coordinate"]


def model_of(data, formula="~ g", series=X, **options):
    return CepstralModel.from_formula(formula, data, series=series, k=3, **options)


def assert_factor(model):
    assert list(model.exog.columns) == ["Intercept", "g[T.1]", "g[T.2]"]
    np.testing.assert_array_equal(model.exog, model_of(CLEAN).exog)


@pytest.mark.parametrize("name", TABLES)
def test_series_and_spectra(name):
    data, freq = TABLES[name], np.arange(1, 65.0)
    assert_factor(model_of(data))
    spectra = xr.DataArray(np.exp(X / 5), {"freq": freq}, ("subject", "freq"))
    assert_factor(CepstralModel.from_spectra("~ g", data, spectra=spectra, k=3))
    if name != "index":
        assert_factor(CepstralModel.from_spectra("~ g", data, spectra=measure_spectra(X), k=3))


@pytest.mark.skipif("xarray" not in TABLES, reason="this xarray holds no Categorical")
def test_a_dataset_that_holds_the_series():
    data = DATASET.assign(y=(("subject", "time"), X))
    assert_factor(model_of(data, "y ~ g", None))
    assert_factor(model_of(data, "y ~ 1", None).with_formula("~ g"))


@pytest.mark.parametrize("name", ["arrow", "arrow in pandas"])
def test_a_long_table_and_its_saved_fit(name, tmp_path):
    long = pa.table({"g": ARROW.take(np.repeat(range(N), 64)), "id": np.repeat(range(N), 64)})
    long = long.append_column("y", pa.array(X.ravel()))
    long = long if name == "arrow" else long.to_pandas(types_mapper=pd.ArrowDtype)
    model = model_of(long, "y ~ 1", None, by="id").with_formula("~ g")
    assert_factor(model)
    model.fit().save(tmp_path / "fit.nc")
    expected = model_of(CLEAN).fit().predict(CLEAN)
    for new in (TABLES[name], DATASET, {"g": CODES}):
        found = load(tmp_path / "fit.nc").predict(new)
        np.testing.assert_allclose(found.to_array(), expected.to_array(), atol=1e-10)


@pytest.mark.parametrize("spell", ["{}".format, "{:03}".format, "{}0".format, "{}.0".format])
def test_text_codes_get_a_slope_and_a_warning(spell):
    data = pd.DataFrame({"g": list(map(spell, CODES))})
    with pytest.warns(DataWarning, match="'g' holds text such as .* gets a slope"):
        res = model_of(data).fit()
    numbers = data.apply(pd.to_numeric)
    xr.testing.assert_allclose(res.predict(data), model_of(numbers).fit().predict(numbers))
    np.testing.assert_array_equal(
        model_of(data, "~ C(g)").exog, model_of({"g": CODES}, "~ C(g)").exog
    )


def test_ages_as_text_and_ids_as_text_stay_quiet():
    data = {"g": list(map(str, range(30, 30 + N))), "id": list("112233445566")}
    assert list(model_of(data, groups="id").exog.columns) == ["Intercept", "g"]
