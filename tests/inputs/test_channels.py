"""One study of several channels, in every layout that can hold it."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cepstral_glm import CepstralModel, load
from cepstral_glm.exceptions import DataWarning

N, NAMES, T = 14, ["C3", "Cz", "O1"], 128
X = np.random.default_rng(0).normal(size=(N, 2, len(NAMES), T))
PEOPLE = pd.DataFrame({"age": np.linspace(-1, 1, N)}, pd.RangeIndex(N, name="subject"))
ARRAY = xr.DataArray(
    X,
    {"subject": PEOPLE.index, "channel": NAMES, "time": np.arange(T) / 64},
    ("subject", "epoch", "channel", "time"),
)


def cepstra(model):
    found = model.cepstra["cepstrum"]
    return (found.sel(channel=NAMES) if "C3" in found["channel"] else found).values


def from_cells(cells, left="y", **options):
    column = pd.Series(list(cells), PEOPLE.index, object)
    return CepstralModel.from_formula(f"{left} ~ age", PEOPLE.assign(y=column), k=3, **options)


def long_table():
    table = ARRAY.rename("y").to_dataframe().reset_index().join(PEOPLE, on="subject")
    return table.sample(frac=1, random_state=0)


def from_long(table, left="y", **options):
    names = {"by": "subject", "time": "time", "epoch": "epoch", "channel": "channel"} | options
    return CepstralModel.from_formula(f"{left} ~ age", table, k=3, **names)


def from_dataset(array, left="y", **options):
    data = xr.Dataset({"y": array, "age": PEOPLE["age"]})
    return CepstralModel.from_formula(f"{left} ~ age", data, k=3, **options)


LAYOUTS = {
    "cells": lambda left: from_cells(X, left, dims=("epoch", "channel", "time")),
    "transposed": lambda left: from_cells(
        map(np.transpose, X), left, dims=("time", "channel", "epoch")
    ),
    "named cells": lambda left: from_cells(
        (one.roll(channel=i, roll_coords=True) for i, one in enumerate(ARRAY)), left
    ),
    "frames": lambda left: from_cells(
        ([pd.DataFrame(epoch.T, columns=NAMES).iloc[:, ::-1] for epoch in one] for one in X),
        left,
        dims=("epoch", "time", "channel"),
    ),
    "long": lambda left: from_long(long_table(), left),
    "dataset": lambda left: from_dataset(ARRAY.transpose("time", "channel", ...), left),
    "renamed": lambda left: from_dataset(ARRAY.rename(channel="lead"), left, channel="lead"),
    "dask": lambda left: from_dataset(ARRAY.copy(data=da.from_array(X, (5, 1, 2, T))), left),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("left", "values"), [("y", X), ("np.diff(y)", np.diff(X))])
def test_each_channel_gets_the_cepstra_that_it_has_alone(layout, left, values):
    alone = [
        CepstralModel(values[:, :, i], PEOPLE, dims=("epoch", "time"), k=3).cepstra["cepstrum"]
        for i in range(len(NAMES))
    ]
    assert np.allclose(cepstra(LAYOUTS[layout](left)), np.stack(alone, axis=1))


@pytest.mark.parametrize(
    ("value", "reason"), [(np.nan, "absent"), (3.0, "constant"), (np.inf, "infinite")]
)
def test_a_faulty_channel_costs_only_itself(value, reason):
    spoilt = ARRAY.copy()
    spoilt[4, :, 1] = value
    with pytest.warns(DataWarning, match=f"{reason}.*Cz of 4"):
        model = from_dataset(spoilt)
    expected = cepstra(from_dataset(ARRAY))
    expected[4, 1] = np.nan
    assert np.allclose(cepstra(model), expected, equal_nan=True)
    assert "Cz of 4" in str(model.fit().summary())
    assert model.periodogram().isnull().all("freq").sum() == 1
    with pytest.raises(ValueError, match="Cz of 4"):
        from_dataset(spoilt, missing="raise")


def test_a_gap_in_one_channel_needs_leave():
    holed = ARRAY.copy()
    holed[4, 0, 1, 50:55] = np.nan
    with pytest.warns(DataWarning, match="gap.*Cz of 4.*gaps='allow'"):
        from_dataset(holed)
    change = cepstra(from_dataset(holed, gaps="allow")) - cepstra(from_dataset(ARRAY))
    assert 0 < np.abs(change[4, 1]).max() < 0.1
    assert np.count_nonzero(np.abs(change).max(axis=2) > 1e-9) == 1


def test_a_channel_that_one_group_lacks_is_left_out():
    table = long_table().assign(age=lambda t: t["age"] > 0).query("not (age and channel == 'O1')")
    with pytest.warns(DataWarning, match="Too few subjects have the channels 'O1'"):
        model = from_long(table)
    assert list(model.cepstra["channel"]) == ["C3", "Cz"]
    with pytest.warns(DataWarning, match="absent"):
        assert list(model.with_formula("~ 1").cepstra["channel"]) == NAMES


def test_channels_that_cannot_be_matched_are_refused():
    with pytest.raises(ValueError, match=r"channels of 3 \(2\) cannot be matched"):
        from_cells((x[0, : 3 - (i == 3)] for i, x in enumerate(X)), dims=("channel", "time"))
    with pytest.raises(ValueError, match="more than one channel named 'C3'"):
        from_dataset(ARRAY.assign_coords(channel=["C3", "C3", "O1"]))
    with pytest.raises(ValueError, match="epoch= or channel="):
        from_long(long_table(), channel=None)
    with pytest.raises(ValueError, match="different numbers of rows"):
        from_long(long_table().iloc[1:], time=None)
    renamed = [one.assign_coords(channel=["c3.", "Cz", "O1"]) for one in ARRAY[::2]]
    with pytest.warns(DataWarning) as caught:
        from_cells([*renamed, *ARRAY[1::2]])
    assert "differ only in case" in str(caught[0].message)


@pytest.mark.parametrize("right", ["age", "center(age)", "center(age) + site"])
def test_a_channel_that_a_subject_lacks_predicts_as_in_the_whole_fit(right, tmp_path):
    cells = [ARRAY[0].drop_sel(channel="Cz"), *ARRAY[1:]]
    data = PEOPLE.assign(y=pd.Series(cells, PEOPLE.index, object), site=["a", "b"] * (N // 2))
    with pytest.warns(DataWarning, match="absent"):
        res = CepstralModel.from_formula(f"y ~ {right}", data, k=3).fit()
    new = pd.DataFrame({"age": [-0.5, 2.0], "site": ["b", "a"]})
    expected = res.predict(new).sel(channel="Cz", drop=True)
    res.save(tmp_path / "whole.nc")
    res.sel(channel="Cz").save(tmp_path / "channel.nc")
    for selection in (
        res.sel(channel="Cz"),
        res.sel(channel=["Cz"]).sel(channel="Cz"),
        load(tmp_path / "whole.nc").sel(channel="Cz"),
        load(tmp_path / "channel.nc"),
    ):
        predicted = selection.predict(new).drop_vars("channel", errors="ignore")
        xr.testing.assert_allclose(predicted, expected)
