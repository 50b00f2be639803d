import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.exceptions import DataWarning
from cepstral_glm.families import Power

N, T = 24, 200


def study():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.normal(size=N), "sex": ["f", "m"] * (N // 2)})
    return people, rng.normal(size=(N, T)) * np.exp(0.3 * people.age.to_numpy())[:, None]


def build(layout, right, people, series, **options):
    if layout == "cells":
        return CepstralModel.from_formula(f"y {right}", people.assign(y=list(series)), **options)
    if layout == "apart":
        return CepstralModel.from_formula(right, people, series=series, **options)
    if layout == "long":
        long = people.loc[people.index.repeat(T)].rename_axis("id").reset_index()
        return CepstralModel.from_formula(
            f"y {right}", long.assign(y=series.ravel()), by="id", **options
        )
    data = xr.Dataset.from_dataframe(people.rename_axis("subject"))
    return CepstralModel.from_formula(
        f"y {right}", data.assign(y=(("subject", "time"), series)), **options
    )


@pytest.mark.parametrize("layout", ["cells", "apart", "long", "dataset"])
@pytest.mark.parametrize("k", ["auto", "aic"])
def test_it_equals_a_fresh_model_and_measures_once(layout, k, monkeypatch):
    people, series = study()
    fresh = build(layout, "~ age + sex", people, series, k=k).fit()
    calls, measure = [], Power.measure
    monkeypatch.setattr(Power, "measure", lambda *args: calls.append(1) or measure(*args))
    model = build(layout, "~ sex", people, series, k=k)
    before = model.fit().params
    people["age"], series[:] = 0.0, 0.0
    other = model.with_formula("~ age + sex")
    pd.testing.assert_frame_equal(other.fit().params, fresh.params)
    pd.testing.assert_frame_equal(model.fit().params, before)
    assert other.formula == fresh.model.formula
    assert len(calls) == 1


def test_subjects_leave_and_return_with_their_covariates():
    people, series = study()
    people.loc[3, "age"] = np.nan
    with pytest.warns(DataWarning, match="'age' is missing for 3"):
        fewer = build("cells", "~ sex", people, series).with_formula("~ age")
    rest = build("cells", "~ age", people.drop(3), np.delete(series, 3, axis=0))
    pd.testing.assert_frame_equal(fewer.fit().params, rest.fit().params)
    everyone = pickle.loads(pickle.dumps(fewer)).with_formula("y ~ sex")
    assert everyone.dropped.empty
    expected = build("cells", "~ sex", people, series).fit().params
    pd.testing.assert_frame_equal(everyone.fit().params, expected)


def test_it_sees_the_callers_names_and_the_columns_of_exog():
    people, series = study()

    def squared(x):
        return x**2

    model = CepstralModel(series, people[["age"]].assign(const=1.0))
    assert np.allclose(model.with_formula("~ squared(age)").exog.iloc[:, 1], people.age**2)


def test_what_it_cannot_do_is_refused(tmp_path):
    people, series = study()
    model = build("long", "~ age", people, series)
    with pytest.raises(ValueError, match=r"left side cannot be 'np\.diff"):
        model.with_formula("np.diff(y) ~ age")
    with pytest.raises(ValueError, match="'y' varies within a series"):
        model.with_formula("~ y")
    with pytest.raises(ValueError, match="'agee' in the formula is not a column"):
        model.with_formula("~ agee")
    model.fit().save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="not the series"):
        cepstral_glm.load(tmp_path / "fit.nc").model.with_formula("~ sex")
