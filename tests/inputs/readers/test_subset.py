import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import simulated_spectra
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, measure_spectra

pytestmark = pytest.mark.filterwarnings("error::cepstral_glm.DataWarning")
MASK = np.arange(40) % 5 != 1


def build(data, formula="series ~ age + site", **options):
    return CepstralModel.from_formula(formula, data, k=3, eval_env=1, **options)


def assert_same(model, expected):
    pd.testing.assert_frame_equal(model.exog, expected.exog)
    ours, theirs = model.fit(), expected.fit()
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse])


def test_masks_and_labels_select_rows(frame):
    expected, mask = build(frame[MASK]), pd.Series(MASK, frame.index)
    labels = frame.index[MASK]
    for subset in (MASK, list(MASK), mask[::-1], mask.astype("boolean"), labels, list(labels)):
        assert_same(build(frame, subset=subset), expected)
    assert_same(build(frame, subset=labels[::-1]), build(frame.loc[labels[::-1]]))
    assert_same(build(frame, subset=frame["site"] != "a"), build(frame.query("site != 'a'")))


@pytest.mark.parametrize("index", [np.arange(40) // 2, [np.arange(40) // 2, list("ab") * 20]])
def test_repeated_labels_and_levels(frame, index):
    frame = frame.set_index(index if isinstance(index, np.ndarray) else list(map(np.array, index)))
    labels = list(frame.index.unique()[4:])
    assert_same(build(frame, subset=labels), build(frame.loc[labels]))
    assert_same(build(frame, subset=frame["age"] > 30), build(frame[frame["age"] > 30]))


def test_what_is_given_apart_is_cut_too(frame):
    frame = frame.assign(rate=10.0)
    expected = build(frame[MASK], "series ~ age", groups="family", fs="rate")
    table, array = frame.drop(columns="series"), np.stack(frame["series"])
    labelled = xr.DataArray(array, {"person": frame.index.values}, ("person", "time"))
    wide = pd.DataFrame(array, frame.index)
    by_position = {"groups": frame["family"].values, "fs": [10.0] * 40}
    by_label = {"groups": frame["family"][::-1], "fs": frame["rate"].to_dict()}
    for series in (array, list(array), frame["series"].to_dict(), wide[::-1], labelled[::-1]):
        for options in (by_position, by_label):
            assert_same(build(table, "~ age", series=series, subset=MASK, **options), expected)


def test_another_formula_keeps_the_subset_also_for_the_callers_variables(frame):
    outside = frame["score"].to_numpy()
    expected = build(frame.assign(outside=outside)[MASK], "series ~ outside")
    assert_same(build(frame, "series ~ outside", subset=MASK), expected)
    model = build(frame, subset=MASK).with_formula("~ sex")
    assert_same(model, build(frame[MASK], "series ~ sex"))
    assert_same(model.with_formula("~ outside"), expected)


def test_a_long_table(frame):
    long = frame.rename_axis("id").explode("series").astype({"series": float}).reset_index()
    mask = long["id"].isin(frame.index[MASK])
    expected = build(long[mask], by="id", groups="family")
    for groups in ("family", long["family"], long["family"].values, frame["family"]):
        assert_same(build(long, by="id", groups=groups, subset=mask), expected)
    with pytest.raises(ValueError, match="column name, or a Series by label"):
        build(long, by="id", groups=frame["family"].values, subset=mask)


def test_a_dataset(frame):
    series = (("person", "time"), np.stack(frame["series"]))
    data = xr.Dataset({"series": series, "age": ("person", frame["age"])}, {"person": range(40)})
    expected = build(data.isel(person=MASK), "series ~ age")
    for subset in (MASK, data["person"] % 5 != 1, np.flatnonzero(MASK)):
        assert_same(build(data, "series ~ age", subset=subset), expected)
    with pytest.raises(ValueError, match="along 'person' alone"):
        build(data, "series ~ age", subset=data["series"][0] > 0)


def test_polars_and_dask(frame):
    polars, dask = pytest.importorskip("polars"), pytest.importorskip("dask.array")
    array, ages = np.stack(frame["series"]), frame[["age"]].reset_index(drop=True)
    expected = build(ages[MASK], "~ age", series=array[MASK])
    table = polars.DataFrame({"age": ages["age"].values})
    for series in (polars.DataFrame(array), dask.from_array(array, chunks=(10, -1))):
        assert_same(build(table, "~ age", series=series, subset=polars.Series(MASK)), expected)


def test_spectra(frame):
    freq, averages = np.arange(1, 40.0), np.arange(20, 60)
    spectra = simulated_spectra(freq, frame["age"] / 50, 0)

    def of(rows, **options):
        apart = {"averages": averages[rows], "groups": frame["family"].values[rows]}
        return CepstralModel.from_spectra(
            "~ age", frame[rows], spectra=spectra[rows], freq=freq, **apart, **options
        )

    model, expected = of(slice(None), subset=MASK), of(MASK)
    assert_same(model, expected)
    assert_same(model.with_formula("~ sex"), expected.with_formula("~ sex"))


def test_measured_spectra(frame):
    measured = measure_spectra(frame["series"], fs=1, window=64, piece=128)
    model = CepstralModel.from_spectra("~ age", frame, spectra=measured, subset=MASK)
    cut = measured.isel(subject=MASK)
    assert_same(model, CepstralModel.from_spectra("~ age", frame[MASK], spectra=cut))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (MASK[:-1], "39 entries, but the data have 40"),
        ([True, None] * 20, "20 missing values"),
        (pd.array([True, pd.NA] * 20), "20 missing values"),
        (np.ma.array(MASK, mask=~MASK), "8 missing values"),
        (pd.Series(MASK), "aligned by its index"),
        (MASK.astype(int), "convert it to booleans"),
        (["s1", "nobody"], "'nobody', which the data's index lacks"),
        (np.zeros(40, bool), "no rows"),
        ([], "no rows"),
        ("age > 60", "boolean mask"),
        (MASK[:, None], "boolean mask"),
    ],
)
def test_a_faulty_subset_is_refused(frame, subset, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(frame, subset=subset)


def test_series_that_were_cut_already_are_refused(frame):
    with pytest.raises(ValueError, match="40 rows that the data have before they are cut"):
        build(frame, "~ age", series=np.stack(frame["series"])[MASK], subset=MASK)
