import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import assert_same, fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, load
from cepstral_glm.inputs.design.terms import expand

MICRO, MU = "\u00b5V", "\u03bcV"


def design(formula, data):
    return CepstralModel.from_formula(formula, data, k=3).exog


@pytest.mark.parametrize(("column", "typed"), [(MICRO, MICRO), (MICRO, MU), (MU, MICRO)])
def test_names_that_python_normalises(frame, tmp_path, column, typed):
    data = frame.rename(columns={"age": column, "series": f"eeg_{column}"})
    expected = fit(frame, "series ~ center(age)")
    for left in (f"eeg_{typed}", f"1 * eeg_{typed}"):
        res = fit(data, f"{left} ~ center({typed})")
        assert_same(res, expected)
    res.save(tmp_path / "fit.nc")
    assert_allclose(
        load(tmp_path / "fit.nc").predict(data)["estimate"], expected.predict(frame)["estimate"]
    )


def test_columns_that_look_alike_are_not_confused(frame):
    data = frame.rename(columns={"age": MICRO, "score": MU})
    assert_allclose(design(f"series ~ {MICRO} + Q('{MU}')", data).values[:, 1:], data[[MICRO, MU]])
    with pytest.raises(ValueError, match="as one name"):
        design(f"series ~ {MICRO} + {MU}", data)
    with pytest.raises(ValueError, match=r"spelt '\\xb5V'"):
        design(f"series ~ Q('{MU}')", data.drop(columns=MU))


@pytest.mark.parametrize("cut", ["mid", "high"])
def test_ordered_levels_compare_even_with_one_that_nobody_has(frame, tmp_path, cut):
    scale = pd.CategoricalDtype(["none", "low", "mid", "high"], ordered=True)
    frame["severity"] = frame["site"].map({"a": "none", "b": "low", "c": "high"}).astype(scale)
    res, expected = (
        fit(frame, f"series ~ I(severity >= '{cut}')"),
        fit(frame, "series ~ I(site == 'c')"),
    )
    assert_same(res, expected)
    res.save(tmp_path / "fit.nc")
    predicted = load(tmp_path / "fit.nc").predict({"severity": ["high", "low"]})
    assert_allclose(predicted["estimate"], expected.predict({"site": ["c", "b"]})["estimate"])
    for term in ("severity", "C(severity)"):
        res = fit(frame, f"series ~ {term}")
        assert_same(res, fit(frame, "series ~ site"))
        assert_allclose(res.predict(frame[:1])["estimate"], res.predict(frame)["estimate"][:1])


@pytest.mark.parametrize("right", [".", ". - age", "(.)**2", ".^2"])
def test_the_advice_for_a_dot_works(frame, right):
    frame = frame.rename(columns={"score": "Score (0.5)"})
    with pytest.raises(ValueError, match="Name the covariates") as caught:
        fit(frame, f"series ~ {right}")
    assert fit(frame, str(caught.value).split("out of: ")[1]).params.shape == (7, 3)


def test_poly_is_orthonormal_and_predicts_as_powers_do(frame):
    q, r = np.linalg.qr(np.vander(frame["age"] - 50, 4, increasing=True))
    assert_allclose(
        design("series ~ poly(age, 3)", frame).values[:, 1:],
        (q * np.sign(np.diag(r)))[:, 1:],
        atol=1e-10,
    )
    powers, new = fit(frame, "series ~ age + I(age ** 2)"), {"age": [10, 55.5]}
    assert_same(fit(frame, "series ~ poly(age, 2, raw=True)"), powers)
    assert_allclose(
        fit(frame, "series ~ poly(age, 2)").predict(new)["estimate"],
        powers.predict(new)["estimate"],
    )
    with pytest.raises(ValueError, match="below the 10 distinct"):
        fit(frame, "series ~ poly(family, 10)")


def test_terms_are_patsys_own(rng):
    def expression(depth):
        if not depth:
            return rng.choice([*"abcdeabcde01", "-1"])
        parts = [expression(rng.integers(depth)) for _ in range(rng.integers(2, 5))]
        text = "".join(f"{part} {rng.choice([*'++++-*:/'])} " for part in parts)[:-3]
        return f"({text}){rng.choice(['', '', '**1', '**2', '**3'])}"

    def outcome(parse, text):
        try:
            return parse(text).describe()
        except patsy.PatsyError as error:
            return error.message

    for text in (expression(3) for _ in range(150)):
        assert outcome(expand, text) == outcome(patsy.ModelDesc.from_formula, text), text


def test_a_formula_of_many_terms(rng):
    data = pd.DataFrame(rng.normal(size=(30, 600))).add_prefix("x")
    formula = "series ~ " + " + ".join(data) + " - x0"
    exog = design(formula, data.assign(series=list(rng.normal(size=(30, 64)))))
    assert_allclose(exog.values[:, 1:], data.values[:, 1:])


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("name", "5000 columns. 'name' has 10000 levels"),
        ("C(number)", "5000 columns"),
        ("C(number % 100):C(number // 100)", "5000 columns"),
        ("({}) ** 12".format(" + ".join(f"I(number + {i})" for i in range(12))), "4000 terms"),
        (" * ".join(f"I(number + {i})" for i in range(30)), "4000 terms"),
    ],
)
def test_a_design_past_the_limit_is_refused(rng, right, message):
    data = pd.DataFrame({"number": range(10_000)}).assign(name=lambda d: "s" + d.number.astype(str))
    with pytest.raises(ValueError, match=message):
        CepstralModel.from_formula(f"~ {right}", data, series=rng.normal(size=(10_000, 32)), k=2)


@pytest.mark.parametrize("dtype", ["uint64", "UInt64", object])
def test_integers_past_int64(frame, dtype):
    frame["big"] = pd.array([int(age) * 2**57 for age in frame["age"]], dtype)
    assert_allclose(design("series ~ big", frame)["big"], frame["age"] * 2.0**57)
    frame["code"] = pd.array([2**63 + i % 3 for i in range(40)], dtype)
    res, expected = fit(frame, "series ~ C(code)"), fit(frame, "series ~ site")
    assert_same(res, expected)
    assert_allclose(res.predict(frame)["estimate"], expected.predict(frame)["estimate"])
