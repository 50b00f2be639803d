import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import METHODS, fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel


@pytest.mark.parametrize("method", METHODS)
def test_a_row_out_per_row_in(frame, method):
    frame["site"] = pd.Categorical(frame["site"], ["c", "a", "b"])
    res = fit(frame, "series ~ bs(age, 4) + center(score) + sex + site", method, groups="family")
    new = frame.loc[["s6", "s0", "s12", "s18"]].astype({"site": object, "age": "Int64"})
    new.loc["s0", "age"], new.loc["s12", "site"] = pd.NA, None
    predicted = res.predict(new)
    assert list(predicted["subject"]) == list(new.index)
    assert predicted["estimate"].sel(subject=["s0", "s12"]).isnull().all()
    rows = {"subject": ["s6", "s18"]}
    xr.testing.assert_allclose(predicted.sel(rows), res.predict().sel(rows))


def test_new_data_in_other_forms(frame):
    res = fit(frame)
    expected = res.predict()["estimate"][:1]
    row = {"age": frame["age"].iloc[0], "sex": "F"}
    for new in (row, frame.iloc[0], xr.Dataset({n: ("i", [v]) for n, v in row.items()})):
        assert_allclose(res.predict(new)["estimate"], expected)
    from_arrays = CepstralModel(frame["series"].tolist(), res.model.exog.values, k=3).fit()
    assert_allclose(from_arrays.predict([1, 0, row["age"]])["estimate"], expected)


def test_unseen_levels_and_absent_columns(frame):
    res = fit(frame, "series ~ site + C(family)")
    with pytest.raises(ValueError, match="'z'.*known levels are 'a', 'b', 'c'"):
        res.predict({"site": "z", "family": 1})
    with pytest.raises(ValueError, match=r"known levels of C\(family\) are 0, 1, 2, 3, 4"):
        res.predict({"site": "a", "family": 77})
    with pytest.raises(ValueError, match="lack the column 'family'"):
        res.predict({"site": "a"})


def test_a_term_that_depends_on_the_whole_column_is_refused(frame):
    with pytest.raises(ValueError, match=r"center\(x\)"):
        fit(frame, "series ~ I(age - age.mean())").predict({"age": [30, 31]})


def test_pickles_predict_in_a_fresh_process(frame, tmp_path):
    def decades(years):
        return years / 10

    res = fit(frame, "series ~ center(decades(age)) + np.log(score) + sex").bootstrap(20, seed=0)
    res.summary()
    (tmp_path / "fit").write_bytes(pickle.dumps((res, res.model, frame.iloc[:2])))
    code = (
        "import pickle, numpy; res, model, new = pickle.load(open('fit', 'rb')); "
        "numpy.save('out', [res.predict(new)['upper'], model.fit().predict(new)['estimate']])"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    expected = res.predict()
    assert_allclose(
        np.load(tmp_path / "out.npy"), [expected["upper"][:2], expected["estimate"][:2]]
    )


def test_a_stacked_dataset_predicts(frame):
    series = np.stack(frame["series"]).reshape(10, 4, -1)
    data = xr.Dataset({"eeg": (("person", "trial", "time"), series)}, {"trial": list("abcd")})
    data = data.stack(recording=("person", "trial"))
    res = fit(data, "eeg ~ trial", groups="person")
    xr.testing.assert_allclose(res.predict(data), res.predict())


def test_a_spline_is_not_extrapolated(frame):
    with pytest.raises(ValueError, match="outside the range"):
        fit(frame, "series ~ bs(age, 4)").predict({"age": 150})
