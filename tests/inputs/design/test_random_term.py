import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import xarray as xr

import cepstral_glm
from cepstral_glm import CepstralModel
from cepstral_glm.exceptions import DataWarning
from cepstral_glm.inputs.design.formula import UnknownName
from cepstral_glm.inputs.design.matrix import RandomPart

N, T = 48, 64
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "id": np.arange(N) // 6,
        "home": np.arange(N) // 12,
        "cond": list("abc") * (N // 3),
        "hand": list("lr") * (N // 2),
        "x": RNG.uniform(1, 2, N),
        "age": np.repeat(RNG.uniform(20, 60, N // 6), 6),
    }
)
ROWS["the | id"] = ROWS["id"]
SERIES = RNG.normal(size=(N, T))


def build(right, layout="apart", rows=ROWS, **options):
    if layout == "apart":
        return CepstralModel.from_formula(f"~ {right}", rows, series=SERIES, k=3, **options)
    if layout == "cells":
        data = rows.assign(y=list(SERIES))
    elif layout == "long":
        data = rows.loc[rows.index.repeat(T)].reset_index().assign(y=SERIES.ravel())
        options["by"] = "index"
    else:
        data = xr.Dataset.from_dataframe(rows).assign(y=(("index", "time"), SERIES))
    return CepstralModel.from_formula(f"y ~ {right}", data, k=3, **options)


@pytest.mark.parametrize(
    ("fixed", "slopes"),
    [
        ("x", "1"),
        ("age + x", "x"),
        ("x", "0 + x"),
        ("x", "x - 1"),
        ("0 + x", "1 + x"),
        ("x + cond", "0 + cond"),
        ("0 + cond", "1 + cond"),
        ("0 + cond", "0 + cond"),
        ("0 + cond + hand", "0 + hand"),
        ("0 + cond:hand", "cond:hand"),
        ("cond * hand", "hand:cond"),
        ("cond * x", "cond * x"),
        ("cond * x", "0 + cond:x"),
        ("C(cond, Sum) + np.log(x)", "np.log( x ) + C(cond, Sum)"),
        ("bs(x, 3) + age", "bs(x, 3)"),
    ],
)
def test_the_random_columns_are_a_basis_of_the_term(fixed, slopes):
    design = build(f"{fixed} + ({slopes} | id)")._study.design
    assert design.side.text == fixed
    np.testing.assert_array_equal(design.matrix, build(fixed).exog)
    found = design.matrix[:, list(design.random.columns)]
    if design.random.intercept:
        found = np.c_[np.ones(N), found]
    expected, rank = patsy.dmatrix(slopes, ROWS), np.linalg.matrix_rank
    assert found.shape[1] == rank(found) == rank(expected) == rank(np.c_[found, expected])


@pytest.mark.parametrize(
    ("right", "fixed"),
    [
        ("(1|id)", "1"),
        ("x + (1 | factor(id))", "x"),
        ("x + (1 | as.factor(id))", "x"),
        ("x + ((1 | id))", "x"),
        ("( ((1 | (id))) ) + x", "x"),
        ("(1 | C(id)) + x", "x"),
        ('x + (1 | Q("the | id")) + age', "x + age"),
        ("(1 | C(Q('id'))) - 1 + x", "1 - 1 + x"),
        ("I((x > 1.5) | (age > 40)) + (1 | id)", "I((x > 1.5) | (age > 40))"),
    ],
)
def test_the_term_may_stand_anywhere(right, fixed):
    model = build(right)
    assert (model.formula, model._study.design.side.text) == (f"~ {right}", fixed)
    assert model._study.design.random == RandomPart()
    np.testing.assert_array_equal(model._study.groups.codes, ROWS["id"])


@pytest.mark.parametrize("layout", ["apart", "cells", "long", "dataset"])
def test_groups_come_and_go_with_the_term(layout):
    model = build("x + (x | id)", layout)
    assert (model._study.groups.name, model._study.design.random) == ("id", RandomPart(True, (1,)))
    changed = model.with_formula("~ (1 | home)")._study
    np.testing.assert_array_equal(changed.groups.codes, ROWS["home"])
    with pytest.warns(DataWarning, match=r"lacks \(x \| id\)"):
        plain = model.with_formula("~ x")
    assert (plain._study.groups, plain._study.design.random) == (None, None)
    assert plain.with_formula("~ x + (0 + x | id)")._study.design.random == RandomPart(False, (1,))


@pytest.mark.parametrize("groups", ["id", "the | id", ROWS["id"].to_numpy()])
def test_given_groups_must_agree_and_stay(groups):
    model = build("x + (1 | id)", groups=groups)
    np.testing.assert_array_equal(model.with_formula("~ x")._study.groups.codes, ROWS["id"])
    with pytest.raises(ValueError, match="without groups="):
        model.with_formula("~ x + (1 | home)")


def test_the_term_makes_the_default_mixed(tmp_path):
    model, grouped = build("x + (1 | id)"), build("x", groups="id")
    res = model.fit()
    pd.testing.assert_frame_equal(res.bse, grouped.fit("mixed").bse)
    pd.testing.assert_frame_equal(model.fit("ols").bse, grouped.fit().bse)
    assert not np.allclose(res.params, grouped.fit().params)
    assert "x + (1 | id)" in str(res.summary())
    res.save(tmp_path / "fit.nc")
    new = {"x": [1.5]}
    xr.testing.assert_allclose(
        cepstral_glm.load(tmp_path / "fit.nc").predict(new), res.predict(new)
    )


def test_a_series_without_a_group_is_dropped():
    with pytest.warns(DataWarning, match="'id' is missing for 0"):
        build("x + (x | id)", rows=ROWS.assign(id=[None, *ROWS["id"][1:]]))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x - (1 | id)", "brackets of its own"),
        ("(x + (1 | id)):age", "brackets of its own"),
        ("x + (1 | id | home)", "has one"),
        ("x + (1 |id", r"'\(1 \|id' is never closed"),
        ("x + 1 | id)", r"has no '\('"),
        ("x + (1, x | id)", r"not by commas. Write: \(1 \+ x \| id\)"),
        ("x + (1 | id, home)", "must be one column"),
        ("x + (0 | id)", "Nothing varies"),
        ("x + ( | id)", "Nothing varies"),
        ("x + (1 | )", "needs the column"),
        ("x + (x + | id)", "Cannot read"),
        ("poly(age, 2) + (poly(age, 2) | id)", r"constant within.*\(1 \| id\)"),
        ("x * age + (x * age | id)", r"constant within.*\(1 \+ x \| id\)"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(ValueError, match=message):
        build(right)


@pytest.mark.parametrize("right", ["load", "(1 | load)", "x + (load | id)"])
def test_an_unknown_name_is_named(right):
    with pytest.raises(UnknownName, match="not a column") as caught:
        build(right)
    assert pickle.loads(pickle.dumps(caught.value)).name == "load"


def test_a_changed_term_equals_a_fresh_model():
    def fresh(right):
        return CepstralModel.from_formula(right, ROWS, series=SERIES.cumsum(axis=1))

    changed = fresh("~ x").with_formula("~ x + (1 | home)")
    pd.testing.assert_frame_equal(changed.fit().params, fresh("~ x + (1 | home)").fit().params)


def test_an_interaction_whose_columns_hide_a_margin_needs_its_main_effects():
    rows = ROWS.assign(late=np.arange(N) // 6 % 2 == np.arange(N) % 6 // 3)
    with pytest.raises(ValueError, match=r"with '\*' instead of ':'"):
        build("cond:hand + hand:late + (hand:late | id)", rows=rows)
    model = build("cond:hand + hand*late + (hand:late | id)", rows=rows)
    assert len(model._study.design.random.columns) == 3
