"""One study must give one result, however it is held."""

import threading

import cftime
import dask.array as da
import distributed
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load

N, T, FS = 8, 200, 50
PEOPLE = pd.DataFrame({"age": np.arange(N) ** 1.5}, [f"s{i}" for i in range(N)])
EPOCHS = {"dims": ("epoch", "time")}
DAY = pd.Timestamp("2024-03-31 00:59:58")


def simulated(*shape, seed=0):
    return signal.lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(size=(N, *shape)))


def build(data=PEOPLE, left="", **options):
    return CepstralModel.from_formula(f"{left} ~ age", data, eval_env=1, **{"k": 3} | options)


def cells(values):
    return PEOPLE.assign(x=pd.Series(list(values), PEOPLE.index, object))


def dataset(x, time=None, dims=("time",), **attrs):
    coords = {"id": list(PEOPLE.index)} | ({} if time is None else {"time": ("time", time, attrs)})
    return xr.Dataset({"x": (("id", *dims), x), "age": ("id", PEOPLE["age"].to_numpy())}, coords)


def long_table(series):
    table = pd.concat(dict(zip(PEOPLE.index, series, strict=True)), names=["id", "t"])
    return table.rename("x").reset_index().join(PEOPLE, on="id")


def assert_one(model, expected):
    assert model.fs == pytest.approx(expected.fs, rel=1e-9)
    for name in ("cepstrum", "n_samples"):
        own = model.cepstra[name].sel(subject=expected.cepstra["subject"])
        assert_allclose(own, expected.cepstra[name], atol=1e-8)
    assert_allclose(model.fit().params, expected.fit().params, atol=1e-8)


def dates(t):
    return DAY + pd.to_timedelta(np.round(t * 1000), unit="ms")


def calendar_dates(t):
    return cftime.num2date(np.round(t * 1000), "milliseconds since 2000-02-30", "360_day")


def mixed_zones(t):
    zoned = dates(t).tz_localize("UTC")
    return pd.Index([d.tz_convert("Asia/Tokyo") if i % 2 else d for i, d in enumerate(zoned)])


CLOCKS = {
    "seconds": lambda t: t + 7,
    "durations": lambda t: dates(t) - DAY,
    "dates": dates,
    "zoned": lambda t: dates(t).tz_localize("UTC").tz_convert("Europe/Paris"),
    "mixed zones": mixed_zones,
    "periods": lambda t: dates(t).to_period("ms"),
    "cftime": calendar_dates,
}


def stamped_layouts(x, stamps):
    """Yield the same samples and stamps in every layout that can hold them."""
    series = [pd.Series(one, stamps) for one in x]
    data = dataset(x, stamps)
    yield {"data": cells(series), "left": "x"}
    yield {"series": dict(zip(PEOPLE.index[::-1], series[::-1], strict=True))}
    yield {"series": [data["x"][i] for i in range(N)]}
    yield {"series": data["x"].T[:, ::-1]}
    yield {"data": data, "left": "x"}
    yield {"data": data.chunk({"id": 5}), "left": "x"}
    table = long_table(series).sample(frac=1, random_state=0)
    yield {"data": table, "left": "x", "by": "id", "time": "t"}


@pytest.mark.parametrize(("seed", "clock"), list(enumerate(CLOCKS)))
def test_every_layout_order_and_clock_gives_one_result(seed, clock):
    rng, x = np.random.default_rng(seed), simulated(T, seed=seed)
    lost = rng.choice(np.arange(1, T - 1), 20 * (seed % 2), replace=False)
    kept = rng.permutation(np.delete(np.arange(T), lost))
    x[:, lost], x[2, :9], x[3, 50] = np.nan, np.nan, np.nan
    expected = build(series=x, fs=FS, gaps="allow")
    for layout in stamped_layouts(x[:, kept], CLOCKS[clock](kept / FS)):
        assert_one(build(**layout, gaps="allow"), expected)
        with pytest.raises(ValueError, match="sampled at 50.*fs=100"):
            build(**layout, gaps="allow", fs=100)
        if len(lost):
            with pytest.raises(ValueError, match="uneven.*gaps='allow'"):
                build(**layout)


@pytest.mark.parametrize(
    ("units", "per_second"),
    [
        ("days", 1 / 86400),
        ("ns", 10**9),
        ("\N{MICRO SIGN}s", 1e6),
        ("\N{GREEK SMALL LETTER MU}s", 1e6),
        ("Minutes", 1 / 60),
        ("milliseconds since 2020-01-01", 1000),
    ],
)
def test_units_of_time_are_converted(units, per_second):
    x = simulated(T)
    data = dataset(x, np.arange(T) * per_second / FS, units=units)
    for options in ({"data": data, "left": "x"}, {"series": data["x"]}, {"series": [*data["x"]]}):
        assert_one(build(**options), build(series=x, fs=FS))


@pytest.mark.parametrize("units", ["furlongs", "m", "months since 2020-01-01"])
def test_unknown_units_are_refused(units):
    with pytest.raises(ValueError, match=f"'time' has the units '{units}'"):
        build(dataset(simulated(T), np.arange(T), units=units), "x")


def test_the_advice_on_zoned_text_works():
    x = simulated(T)
    table = long_table([pd.Series(one, mixed_zones(np.arange(T) / FS)) for one in x])
    table["t"] = [one.isoformat(timespec="milliseconds") for one in table["t"]]
    with pytest.raises(TypeError, match=r"to_datetime\(..., utc=True\)"):
        build(table, "x", by="id", time="t")
    table["t"] = pd.to_datetime(table["t"], utc=True)
    assert_one(build(table, "x", by="id", time="t"), build(series=x, fs=FS))


def test_every_mark_of_a_missing_sample_is_one():
    x = simulated(T)
    x[1, 40:45] = np.nan
    masked = np.ma.masked_equal(np.nan_to_num(x, nan=-999), -999)
    raw = dataset(masked.data)
    raw["x"].attrs["_FillValue"] = -999
    expected = build(series=x, gaps="allow")
    assert_allclose(expected._study.missing[:, 0], 0.025 * (np.arange(N) == 1))
    for options in [
        {"series": masked},
        {"series": list(masked)},
        {"series": da.ma.masked_equal(da.from_array(masked.data, (3, 70)), -999)},
        {"series": raw["x"]},
        {"series": [*raw["x"]]},
        {"data": raw, "left": "x"},
        {"data": raw.chunk({"id": 3}), "left": "x + 0"},
    ]:
        assert_one(build(**options, gaps="allow"), expected)
        with pytest.warns(DataWarning, match="gap.* for 's1'.*gaps='allow'"):
            build(**options)


def test_a_masked_or_filled_covariate_is_missing():
    x, exog = simulated(T), np.c_[np.ones(N), np.where(np.arange(N) == 4, -999, PEOPLE["age"])]
    masked = np.ma.masked_equal(exog, -999)
    for given in (masked, list(masked), xr.DataArray(exog, attrs={"_FillValue": -999})):
        with pytest.warns(DataWarning, match="is missing for 4"):
            CepstralModel(x, given)
    with pytest.warns(DataWarning, match="'age' is missing for 's4'"):
        build(dataset(x).assign(age=("id", exog[:, 1], {"missing_value": -999})), "x")


@pytest.mark.parametrize("left", ["x", "np.diff(x)", "np.where(x > 3.5, np.nan, x)"])
def test_epochs_in_every_layout(left):
    x = simulated(3, 64)
    x[0, 2], x[1, 0, 40:], x[2, 1, 30] = np.nan, np.nan, np.nan
    ready = eval(left, {"np": np, "x": x})
    expected = build(series=ready, fs=FS, gaps="allow", **EPOCHS)
    assert_array_equal(expected._study.shapes.counts, [2] + [3] * (N - 1))
    data = dataset(x, np.arange(64) / FS, ("epoch", "time"))
    table = data.to_dataframe().dropna().reset_index().sample(frac=1, random_state=0)
    ragged = [[e[: np.flatnonzero(e == e)[-1] + 1] for e in one if (e == e).any()] for one in x]
    stamped = [[pd.Series(e, dates(np.arange(len(e)) / FS + 99)) for e in one] for one in ragged]
    for given, options in [
        (cells(x.transpose(0, 2, 1)), {"dims": ("time", "epoch"), "fs": FS}),
        (cells(one[::-1] for one in ragged), {"fs": FS, **EPOCHS}),
        (cells(stamped), EPOCHS),
        (cells(data["x"]), {}),
        (data.transpose("time", "id", "epoch"), {}),
        (data.rename(epoch="trial").chunk({"id": 5, "trial": 2}), {"epoch": "trial"}),
        (table, {"by": "id", "time": "time", "epoch": "epoch"}),
    ]:
        assert_one(build(given, left, gaps="allow", **options), expected)
    plain = CepstralModel(
        ready.swapaxes(1, 2), expected.exog, fs=FS, k=3, gaps="allow", dims=("time", "epoch")
    )
    assert_one(plain, expected)


def test_a_long_gap_is_a_break_and_is_saved(tmp_path):
    x = simulated(1000)
    x[0, 300:500], x[1, 10:210] = np.nan, np.nan
    model = build(dataset(x, np.arange(1000) / FS - 1), "x", gaps="allow")
    pieces = [[x[0, :300], x[0, 500:]], [x[1, 210:]], *x[2:, None]]
    assert_one(model, build(series=pieces, fs=FS, **EPOCHS))
    model.fit().save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert_allclose(loaded.model._study.shapes.starts[:4], [-1, 9, 3.2, -1])
    assert_allclose(loaded.model.quality["missing"][:3], [0.2, 0.21, 0])
    text = loaded.summary().as_text()
    assert "in 2 of 8 series" in text and "1 to 2 per series, of 300 to 1000 samples" in text
    assert_allclose(build(series=x, fs=FS, gaps="allow")._study.shapes.starts[:4], [0, 10, 4.2, 0])


@pytest.mark.parametrize(
    ("times", "reason"),
    [
        (np.r_[:40, 160:T], r"more than half.*\(60%\)"),
        (np.r_[:T, 10**14], r"more than half.*\(100%\)"),
    ],
)
def test_too_much_missing_is_dropped_by_name(times, reason):
    series = [pd.Series(one, np.arange(T) / FS) for one in simulated(T)]
    series[5] = pd.Series(simulated(len(times))[0], times / FS)
    for options in ({"data": cells(series)}, {"data": long_table(series), "by": "id", "time": "t"}):
        with pytest.warns(DataWarning, match=f"{reason} for 's5'"):
            build(left="x", gaps="allow", **options)


def test_gaps_hide_no_other_fault():
    x = simulated(T)
    x[0], x[1], x[2, 5], x[3, 1::2] = 1, np.sin(np.arange(T)), np.inf, np.nan
    x[:3, 3] = np.nan
    with pytest.warns(DataWarning):
        reasons = build(series=x, gaps="allow").dropped
    for reason, word in zip(reasons, ["constant", "sinusoid", "infinite", "in a row"], strict=True):
        assert word in reason


@pytest.mark.parametrize(("fs", "digits"), [(30, 2), (256, 3), (1 / 300, 0)])
def test_rounded_stamps_with_gaps_and_a_restart(fs, digits, rng):
    x = simulated(2000)
    x[:, rng.choice(np.arange(1, 1999), 500, replace=False)], x[:, 900:960] = np.nan, np.nan
    times = ((np.arange(2000) + 0.2 * (np.arange(2000) > 930)) / fs).round(digits)
    model = build(series=[pd.Series(one, times).dropna() for one in x], gaps="allow")
    assert_one(model, build(series=x, fs=fs, gaps="allow"))
    times[905:920] += 0.4 / fs  # the stamps of missing samples do not matter
    table = long_table(pd.Series(one, times) for one in x)
    assert_one(build(table, "x", by="id", time="t", gaps="allow"), model)


def test_only_rare_slips_at_short_gaps_are_forgiven():
    x = simulated(T)
    times = np.arange(T) + 1.7 * (np.arange(T) >= 90)
    model = build(series=[pd.Series(one, times) for one in x], gaps="allow")
    assert_one(model, build(series=np.insert(x, [90, 90], np.nan, axis=1), gaps="allow"))
    times = np.r_[:100, 100 + 1.75 * np.arange(100)]
    with pytest.raises(ValueError, match="uneven.*Resample"):
        build(series=[pd.Series(one, times) for one in x], gaps="allow")


def test_a_rate_per_series():
    rates = pd.Series([50, 125] * (N // 2), PEOPLE.index)
    x = simulated(T)
    series = [pd.Series(one, (np.arange(T) / r).round(3)) for one, r in zip(x, rates, strict=True)]
    expected = build(series=x, fs=rates.to_numpy())
    assert expected.fs == 50 and list(expected.cepstra["fs"]) == list(rates)
    assert "fs" not in build(series=x, fs=[50] * N).cepstra
    text = expected.fit().summary().as_text()
    assert "50 Hz (4 series), 125 Hz (4 series)" in text and "anti-alias" in text
    table = {"data": long_table(series).join(rates.rename("r"), on="id"), "by": "id", "time": "t"}
    for options in [
        {"data": cells(series)},
        {"data": cells(x).assign(r=rates), "fs": "r"},
        {"data": cells(x), "fs": rates[::-1]},
        {"data": dataset(x).assign(r=("id", rates.to_numpy())).chunk({"id": 3}), "fs": "r"},
        table | {"fs": "r"},
        table | {"fs": rates.to_dict()},
    ]:
        assert_one(build(left="x", **options), expected)
    for options, message in [
        (table, "'s.' is sampled at.*give fs per series"),
        ({"data": cells(series), "fs": 50}, "'s1' is sampled at 125"),
        ({"data": cells(series), "freq_range": (1, 40)}, "lowest sampling rate is that of 's0'"),
        ({"data": cells([x[0], *series[1:]])}, "nothing gives that of 's0'"),
        ({"data": cells(x), "fs": rates - 50}, "positive.*'s0'"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(left="x", **options)
    with pytest.warns(DataWarning, match="fs is missing for 's1'"):
        assert build(series=[x[0, :5], *x[1:]], fs=[10, np.nan] + [125] * (N - 2)).fs == 125


def test_counters_give_no_rate():
    x = simulated(T)
    thinned = np.arange(7, 7 + 2 * T, 2)
    for index in (
        pd.RangeIndex(T),
        pd.RangeIndex(9, 9 + 3 * T, 3),
        pd.Index(thinned),
        pd.Index(thinned, name="sample"),
        pd.Index(np.arange(T), object),
    ):
        for series in ([pd.Series(one, index) for one in x], pd.DataFrame(x, PEOPLE.index, index)):
            assert_one(build(series=series, fs=FS), build(series=x, fs=FS))
    two = [pd.Series(one, pd.Index(thinned * (1 + i // 7), name="ms")) for i, one in enumerate(x)]
    with pytest.raises(ValueError, match="'s7' is sampled at 25"):
        build(series=two, fs=FS)
    x[4, [20, 90]] = np.nan
    joined = [pd.Series(one).dropna() for one in x]
    assert_one(build(series=joined, gaps="allow"), build(series=x, gaps="allow"))
    with pytest.warns(DataWarning, match="skips rows for 's4'"):
        build(series=joined)


def test_a_wide_table_holds_samples_alone_and_in_order():
    x = simulated(T)
    wide = pd.DataFrame(x, PEOPLE.index).add_prefix("t")
    assert_one(build(series=wide), build(series=x))
    for table, message in [
        (wide.assign(id=range(N)), "has 'id'"),
        (pd.DataFrame(x, PEOPLE.index).join(PEOPLE), "has 'age'"),
        (wide.sort_index(axis=1), "not in the order.*'t109', 't11'"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(series=table)
        with pytest.raises(ValueError, match=message):
            CepstralModel(table, PEOPLE)


@pytest.mark.parametrize("library", [pa, pl], ids=["pyarrow", "polars"])
def test_foreign_tables(library):
    def foreign(frame):
        table = pa.Table.from_pandas(frame, preserve_index=False)
        return table if library is pa else library.from_arrow(table)

    x = simulated(T)
    expected = build(series=x).fit().params
    for model in [
        build(foreign(cells(x)), "x"),
        build(foreign(long_table(map(pd.Series, x))), "x", by="id", time="t"),
        build(series=foreign(pd.DataFrame(x).add_prefix("t"))),
        CepstralModel(x, foreign(PEOPLE.assign(one=1)[["one", "age"]]), k=3),
    ]:
        assert_allclose(model.fit().params, expected)


def test_axes_that_cannot_be_read_are_explained():
    x = simulated(3, 64)
    apart = cells(pd.Series(one, np.arange(64) / FS) for one in x[:, 0])
    apart["y"] = apart["x"].map(lambda one: one.set_axis(one.index + 1)).to_numpy()
    for options, message in [
        ({"series": x}, "dims="),
        ({"data": cells(x), "left": "x"}, "'s0' has the shape.*dims="),
        ({"series": x, "dims": ("trial", "time")}, "dims must name"),
        ({"data": dataset(x, dims=("trial", "time")), "left": "x"}, "epoch="),
        ({"series": x[:, 0], "gaps": True}, "gaps must be"),
        ({"data": apart, "left": "x - y"}, "'s0' have different time stamps"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(**options)


def test_a_function_that_cannot_reach_the_workers_is_explained():
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values

    options = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with distributed.Client(**options), pytest.raises(ValueError, match="'guarded'.*pickled"):
        build(dataset(simulated(T)).chunk({"id": 4}), "guarded(x)")
