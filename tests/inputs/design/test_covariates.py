import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, assert_same, fit

from cepstral_glm import CepstralModel, DataWarning


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("column", "dtype"),
    [
        *[("age", d) for d in ("Int64", "Float64", "int64[pyarrow]", "double[pyarrow]", object)],
        *[("sex", d) for d in ("string", "string[pyarrow]", "category", object)],
        *[("old", d) for d in ("boolean", "bool[pyarrow]", object)],
    ],
)
def test_extension_types_equal_plain_columns(frame, column, dtype, missing):
    frame["old"] = frame["score"] > 50
    typed, formula = frame.astype({column: dtype}), "series ~ age + sex + old"
    if missing:
        typed.loc["s3", column] = pd.NA
        with pytest.warns(DataWarning, match=f"'{column}' is missing for 's3'"):
            res = fit(typed, formula)
    else:
        res = fit(typed, formula)
    pd.testing.assert_frame_equal(res.params, fit(frame.drop(["s3"] * missing), formula).params)


@pytest.mark.parametrize("term", ["center(age)", "standardize(age)", "bs(age, 4)", "I(age > 50)"])
def test_a_missing_value_is_dropped_before_any_transform(frame, term):
    frame.loc["s7", "age"] = np.nan
    with pytest.warns(DataWarning, match="'s7'") as caught:
        res = fit(frame, f"series ~ {term}")
    assert [warning.filename.endswith("helpers.py") for warning in caught] == [True]
    assert res.model.dropped.to_dict() == {"s7": "'age' is missing"}
    assert_same(res, fit(frame.drop("s7"), f"series ~ {term}"))
    with pytest.raises(ValueError, match="'age' is missing for 's7'"):
        fit(frame, f"series ~ {term}", missing="raise")


def test_nan_in_an_unused_column_drops_nothing(frame):
    assert fit(frame.assign(score=np.nan)).nobs == 40


@pytest.mark.parametrize("spell", [" {:.1f}".format, lambda x: f"{x:.1f}".replace(".", ",")])
def test_unambiguous_text_becomes_numbers(frame, spell):
    assert_same(fit(frame.assign(age=frame["age"].map(spell))), fit(frame))


@pytest.mark.parametrize("value", ["MISSING", "1,234", "68 y"])
def test_unclear_text_is_shown(frame, value):
    frame["age"] = frame["age"].astype(str)
    frame.loc["s2", "age"] = value
    with pytest.raises(ValueError, match=f"'age' is mostly numbers, but '{value}'"):
        fit(frame)


def test_numeric_text_in_c_is_levels(frame):
    frame["dose"] = frame["site"].map({"a": "1", "b": "2", "c": "none"})
    assert list(fit(frame, "series ~ C(dose)").params.index[1:]) == [
        "C(dose)[T.2]",
        "C(dose)[T.none]",
    ]


def test_levels_alike_are_named(frame):
    frame.loc[["s0", "s2"], "sex"] = "f "
    with pytest.warns(DataWarning, match="'f ', 'F'"):
        fit(frame)


def test_unused_categories_leave_no_column(frame):
    frame["site"] = pd.Categorical(frame["site"], ["z", "c", "b", "a"])
    frame.loc[frame["site"] == "b", "age"] = np.nan
    with pytest.warns(DataWarning):
        assert list(fit(frame, "series ~ site + age").params.index[1:]) == ["site[T.a]", "age"]


@pytest.mark.parametrize("convert", [lambda d: d, lambda d: d.date, lambda d: d - d[0]])
def test_dates_are_refused(frame, convert):
    with pytest.raises(TypeError, match="'age' holds dates"):
        fit(frame.assign(age=convert(pd.date_range("2020", periods=40))))


def test_infinite_values_are_refused(frame):
    with pytest.raises(ValueError, match=r"'np.log\(family\)' is NaN or inf for 's0'"):
        fit(frame, "series ~ np.log(family)")
    frame.loc["s4", "age"] = np.inf
    with pytest.raises(ValueError, match="'age' is infinite.*'s4'"):
        fit(frame)


def test_narrow_integers_do_not_overflow(frame):
    formula = "series ~ I(age ** 2)"
    assert_same(fit(frame.astype({"age": "int8"}), formula), fit(frame, formula))


@pytest.mark.parametrize("name", ["4SST", "Age (years)", "speed-m/s", "class"])
def test_awkward_names_need_q(frame, name):
    renamed = frame.rename(columns={"age": name})
    assert_same(fit(renamed, f'series ~ Q("{name}") + sex'), fit(frame, "series ~ age + sex"))
    with pytest.raises(ValueError) as error:
        fit(renamed, f"series ~ {name} + sex")
    assert f'Q("{name}")' in str(error.value)


def test_names_of_patsys_functions(frame):
    C, Q, I = 1, 2, 3  # noqa: E741, F841
    expected = fit(frame, "series ~ sex + age")
    assert_same(fit(frame.assign(C=0, I=0, Q=0), "series ~ C(sex) + I(Q('age'))"), expected)
    renamed = frame.rename(columns={"age": "C"})
    assert_same(fit(renamed, "series ~ sex + C"), expected)
    assert_same(fit(renamed, "series ~ C(sex) + Q('C')"), expected)
    with pytest.raises(ValueError, match="both a column and the function"):
        fit(renamed, "series ~ C(sex) + C")


@pytest.mark.parametrize(
    ("formula", "nearest"),
    [("series ~ Age", "age"), ("seris ~ age", "series"), ("series ~ center(scor)", "score")],
)
def test_a_misspelt_column_gets_the_nearest_names(frame, formula, nearest):
    with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
        fit(frame, formula)


def test_callers_functions_and_variables(frame):
    class Custom(CepstralModel):
        @classmethod
        def from_formula(cls, *args, **options):
            return super().from_formula(*args, k=3, **options)

    def decades(years):
        return years / 10

    model = Custom.from_formula("series ~ decades(age)", frame)
    assert isinstance(model, Custom)
    assert_same(model.fit(), fit(frame, "series ~ I(age / 10)"))

    outside = frame["score"].to_numpy()  # noqa: F841
    frame.loc["s1", "age"] = np.nan
    with pytest.warns(DataWarning):
        assert_same(fit(frame, "series ~ age + outside"), fit(frame, "series ~ age + score"))


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_designs_are_named(frame, method):
    frame = frame.assign(months=12 * frame["age"] + 6, one=2.5, all_f="F")
    for formula, message in [
        ("series ~ age + score + months", "'age', 'months' are collinear"),
        ("series ~ age + one", "'one' is constant"),
        ("series ~ age + all_f", "'all_f' is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(frame, formula, method, groups="family")


@pytest.mark.parametrize("method", ["ols", "rrr", "mixed"])
def test_too_few_subjects(frame, method):
    with pytest.raises(ValueError, match="4 subjects for 4 design columns"):
        fit(frame.iloc[2:6], "series ~ age + score + sex", method, groups="family")


@pytest.mark.parametrize("method", METHODS)
def test_without_intercept_or_covariates(frame, method):
    if method in ("ols", "mixed"):
        cells = fit(frame, "series ~ sex - 1", method, groups="family").params
        coded = fit(frame, "series ~ sex", method, groups="family").params
        np.testing.assert_allclose(cells, coded.cumsum(), atol=1e-7)
        mean = fit(frame, "series ~ 1", method, groups="family")
        np.testing.assert_allclose(mean.params.iloc[0], mean.cepstra["cepstrum"].mean("subject"))
        assert "Intercept" in mean.bootstrap(10, seed=0).summary().as_text()
    else:
        with pytest.raises(ValueError, match="needs an intercept"):
            fit(frame, "series ~ age - 1", method)
        with pytest.raises(ValueError, match="needs covariates"):
            fit(frame, "series ~ 1", method)


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("(1 || family)", r"\(1 \| family\)"),
        ("I(family ^ 2)", r"\*\* 2"),
        ("log(score)", r"np\.log"),
        ("factor(family)", r"C\(\)"),
        ("cr(score, df=3)", "constraints='center'"),
        ("site.map({'a': 'x', 'b': 'y'})", "is NaN for some subjects"),
    ],
)
def test_habits_from_r_and_faulty_transforms_get_a_remedy(frame, term, remedy):
    with pytest.raises(ValueError, match=remedy):
        fit(frame, f"series ~ age + {term}")


def test_measurements_as_text_never_become_dozens_of_dummies(frame):
    text = frame["age"].astype(int).astype(str)
    with pytest.warns(DataWarning, match="'age' holds text such as .* gets a slope"):
        assert_same(fit(frame.assign(age=text.astype("category"))), fit(frame))
    with pytest.raises(ValueError, match="mostly numbers, but '.. years'"):
        fit(frame.assign(age=text + " years"))


def test_a_blank_group_is_missing(frame):
    frame["family"] = frame["family"].astype(str).mask(frame.index.isin(["s1", "s9"]), " ")
    with pytest.warns(DataWarning, match="'family' is missing for 's1', 's9'"):
        assert fit(frame, groups="family").nobs == 38


def test_groups_go_by_position_beside_unlabelled_arrays(frame):
    mixed = frame.reset_index().sample(frac=1, random_state=0)
    exog = np.c_[np.ones(40), mixed["age"]]
    res = CepstralModel(np.stack(mixed["series"]), exog, k=3, groups=mixed["family"]).fit()
    np.testing.assert_allclose(res.bse, fit(frame, "series ~ age", groups="family").bse)
