import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import METHODS, assert_same, fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, DataWarning, preprocess


def long_table(frame, fs=50):
    long = frame.rename_axis("id").reset_index().explode("series", ignore_index=True)
    return long.assign(t=long.groupby("id").cumcount() / fs)


def with_series(frame, label, values):
    cells = [values if i == label else one for i, one in frame["series"].items()]
    return frame.assign(series=pd.Series(cells, frame.index, object))


@pytest.mark.parametrize("seed", range(3))
def test_order_and_layout_change_nothing(frame, seed):
    expected = fit(frame, k="aic")
    mixed = frame.sample(frac=1, random_state=seed)
    matrix = np.stack(frame["series"])
    array = xr.DataArray(matrix, {"who": frame.index.to_numpy(object)}, ("who", "time"))
    dataset = xr.Dataset(
        {n: ("who", frame[n].to_numpy()) for n in ("age", "sex")} | {"series": array.T}
    )
    for data, formula, options in [
        (mixed, "series", {}),
        (mixed.assign(series=mixed["series"].map(list)), "series", {}),
        (mixed.set_axis([1, 2] * 20), "series", {}),
        (long_table(frame).sample(frac=1, random_state=seed), "series", {"by": "id", "time": "t"}),
        (long_table(mixed), "series", {"by": ["family", "id"]}),
        (mixed, "", {"series": np.stack(mixed["series"])}),
        (mixed, "", {"series": frame["series"].to_dict()}),
        (mixed, "", {"series": pd.DataFrame(matrix, frame.index)}),
        (mixed, "", {"series": array}),
        (mixed, "", {"series": array.T}),
        (dataset, "series", {}),
    ]:
        res = fit(data, f"{formula} ~ age + sex", k="aic", **options)
        assert_same(res, expected)
        if "s5" in res.resid.index:
            assert_allclose(res.resid.loc["s5"], expected.resid.loc["s5"], atol=1e-8)
    exog = expected.model.exog
    for endog, design in [
        (matrix, exog),
        (list(matrix), exog.values),
        (array, exog.loc[mixed.index]),
    ]:
        assert_same(CepstralModel(endog, design, k="aic").fit(), expected)


@pytest.mark.parametrize("method", METHODS)
def test_order_of_subjects_changes_no_method(frame, method):
    formula = "series ~ age + sex + score"
    fits = [
        fit(d, formula, method, groups="family")
        for d in (frame, frame.sample(frac=1, random_state=1))
    ]
    assert_same(*fits, atol=1e-5)


def test_left_side_expressions(frame):
    frame["ml"] = [one[::-1] for one in frame["series"]]
    for left, work in [
        ("np.diff(series)", lambda row: np.diff(row.series)),
        ("sway_length(series, ml)", lambda row: preprocess.sway_length(row.series, row.ml)),
        ("series - ml", lambda row: row.series - row.ml),
        ("series / score", lambda row: row.series / row.score),
    ]:
        ready = frame.assign(series=[work(row) for row in frame.itertuples()])
        assert_same(fit(frame, f"{left} ~ age + sex"), fit(ready))


def test_labels_that_do_not_match_are_named(frame):
    series, data = frame["series"].to_dict(), frame.drop(columns="series")
    with pytest.warns(DataWarning, match="also has 's0'"):
        assert_same(fit(data.iloc[1:], "~ age + sex", series=series), fit(frame.iloc[1:]))
    with pytest.raises(ValueError, match="nothing labelled 'new'"):
        fit(data.rename({"s4": "new"}), "~ age", series=series)
    with pytest.raises(ValueError, match="'s5' is repeated"):
        fit(data.rename({"s4": "s5"}), "~ age", series=series)
    with pytest.raises(ValueError, match="labelled 0, 1.*'0', '1'.*another type"):
        fit(data.reset_index(), "~ age", series={k[1:]: v for k, v in series.items()})


def test_a_transposed_array_gets_a_hint(frame):
    matrix = np.stack(frame["series"]).T
    for series in (matrix, pd.DataFrame(matrix, columns=frame.index)):
        with pytest.raises(ValueError, match="transpose"):
            fit(frame, "~ age", series=series)
    with pytest.raises(ValueError, match="transpose"):
        CepstralModel(matrix, np.ones(40))


def test_padding_is_the_same_as_unequal_lengths(frame):
    matrix = np.stack(frame["series"])
    for i, row in enumerate(matrix):
        row[: i % 7], row[128 - i :] = np.nan, np.nan
    ragged = frame.assign(series=[row[np.isfinite(row)] for row in matrix])
    for series in (matrix, np.ma.masked_invalid(matrix)):
        res = fit(frame, "~ age + sex", series=series)
        assert_same(res, fit(ragged))
    assert list(res.cepstra["n_samples"]) == list(ragged["series"].map(len))


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.r_[np.arange(50.0) ** 0.5, np.nan, 1, 2], "gap"),
        (np.r_[np.arange(50.0) ** 0.5, np.inf], "infinite"),
        (np.full(128, 0.1), "constant"),
        (np.array([1.0, 3, 2, 5]), "too short"),
        (None, "empty"),
        (np.full(128, np.nan), "empty"),
        (np.sin(0.7 * np.arange(128)) + 5, "pure sinusoid"),
        (np.sin(2 * np.pi * np.arange(128) / 16), "pure sinusoid"),
        (0.3 * np.arange(128), "straight line"),
    ],
)
def test_an_unusable_series_is_named(frame, values, reason):
    broken = with_series(frame, "s9", values)
    with pytest.warns(DataWarning, match=f"{reason}.* for 's9'"):
        res = fit(broken)
    assert_same(res, fit(frame.drop("s9")))
    assert "39 used, 1 dropped" in res.summary().as_text()
    with pytest.raises(ValueError, match=f"{reason}.* for 's9'"):
        fit(broken, missing="raise")


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1e-12,
        lambda x: x * 1e12,
        lambda x: x + 1e6,
        lambda x: x.astype(np.int16),
        lambda x: x.astype(np.float32),
    ],
)
def test_units_and_types_leave_the_slopes(frame, change):
    frame["series"] = [np.round(1000 * one) for one in frame["series"]]
    changed = frame.assign(series=frame["series"].map(change))
    for formula in ("series ~ age", "np.diff(series) ~ age"):
        assert_allclose(fit(changed, formula).params[1:], fit(frame, formula).params[1:], atol=1e-9)


def test_complex_and_text_series_are_refused(frame):
    with pytest.raises(TypeError, match="'s2' is complex"):
        fit(with_series(frame, "s2", np.arange(50) * 1j))
    with pytest.raises(TypeError, match="'s2' must be real numbers"):
        fit(with_series(frame, "s2", "[1, 2, 3]"))
    with pytest.raises(ValueError, match="by="):
        fit(long_table(frame))


@pytest.mark.parametrize(
    ("fs", "stamp"),
    [
        (50, lambda t: t),
        (30, lambda t: t.round(2)),
        (128, lambda t: (t + 1000).round(3)),
        (50, lambda t: (t + 100).astype(np.float32)),
        (256, lambda t: pd.to_timedelta(t, unit="s").dt.round("ms")),
        (25, lambda t: pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(t, unit="s")),
    ],
)
def test_the_rate_is_inferred(frame, fs, stamp):
    long = long_table(frame, fs)
    res = fit(long.assign(t=stamp(long["t"])).iloc[::-1], by="id", time="t")
    assert res.model.fs == fs
    assert_same(res, fit(frame))


def test_faults_of_a_long_table_name_the_subject(frame, rng):
    long = long_table(frame)
    own = long["id"] == "s6"
    row = long.index[own][60]
    for broken, message in [
        (long.drop(row), "'s6' in 't' are uneven"),
        (
            long.assign(t=long["t"] + own * rng.uniform(0, 0.008, len(long))),
            "'s6' in 't' are uneven",
        ),
        (pd.concat([long, long.loc[[row]]]), "'s6' has the time 1.2 more than once"),
        (long.assign(t=long["t"] * (1 + own)), "'s6' is sampled at 25"),
        (long.assign(t=long["t"].mask(long.index == row)), "missing.*'s6'"),
        (long.assign(age=long["age"].mask(long.index == row, 1)), "'age' varies.*'s6'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(broken, by="id", time="t")
    with pytest.raises(ValueError, match="'s0' is sampled at 50.*fs=100"):
        fit(long, by="id", time="t", fs=100)


def test_later_edits_change_nothing_and_the_data_are_untouched(frame):
    pristine = frame.assign(series=copy.deepcopy(frame["series"].tolist()))
    model = CepstralModel.from_formula("series ~ center(age) + sex", frame, k=3)
    pd.testing.assert_frame_equal(frame, pristine)
    frame.loc[:, "age"] = 0.0
    frame["series"].iloc[0][:] = 0
    res, expected = model.fit(), fit(pristine, "series ~ center(age) + sex")
    params = res.params
    params.iloc[:] = 0
    res.cepstra["cepstrum"][:] = 0
    xr.testing.assert_allclose(model.fit().predict(pristine), expected.predict())
    assert_same(res, expected)


def test_large_input_is_not_copied_yet_safe_from_edits(rng):
    series = rng.normal(size=(500, 9000))
    model = CepstralModel(series, np.ones(500), k=2, periodogram="raw")
    series[7] *= 100
    assert abs(model.cepstra["cepstrum"][7, 0]) < 0.1
    with pytest.raises(ValueError, match="edited after"):
        model.periodogram()


@pytest.mark.parametrize(
    "options",
    [
        {"fs": 0},
        {"fs": "25"},
        {"k": 2.5},
        {"k": "AIC"},
        {"periodogram": "welch"},
        {"debias": "no"},
        {"detrend": None},
        {"freq_range": (0.1, 0.7)},
        {"missing": "none"},
        {"groups": "famly"},
        {"groups": [1, 2]},
        {"n_jobs": 0},
    ],
)
def test_a_bad_option_is_named(frame, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        fit(frame, **options)


def test_a_datasets_time_is_found_and_its_units_are_read(frame):
    data = xr.Dataset(
        {
            "eeg": (("sample", "who"), np.stack(frame["series"]).T),
            "age": ("who", frame["age"].values),
        },
        {"sample": ("sample", np.arange(128) * 4, {"units": "ms"})},
    )
    res = fit(data, "eeg ~ 1")
    assert (res.nobs, res.model.fs) == (40, 250)
    with pytest.raises(ValueError, match="time="):
        fit(data[["eeg"]], "eeg ~ 1")
