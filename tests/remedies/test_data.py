"""Advice on the layout of the data. Following it gives the fit of the clean study."""

import numpy as np
import pandas as pd
import xarray as xr
from remedies.following import (
    GROUP,
    OMIT,
    PEOPLE,
    SERIES,
    TABLE,
    Case,
    N,
    each_remedy,
    finds_effect,
    fit_series,
    fit_table,
    follow_error,
    follow_warning,
    louder,
    noise,
    same_as,
)

from cepstral_glm import CepstralModel

T = SERIES.shape[1]
CLEAN, WITH_AGE = same_as(), same_as(formula="y ~ x + age")
LONG = pd.DataFrame(
    {
        "id": np.arange(N).repeat(T),
        "t": np.tile(np.arange(T) * 1.0, N),
        "x": GROUP.repeat(T),
        "y": SERIES.ravel(),
    }
)
BY_ID = {"data": LONG, "by": "id", "time": "t"}
APART = {"formula": "~ x", "data": PEOPLE}
WIDE = pd.DataFrame(SERIES)
TWO = np.array(louder(noise(N, 2, T)))
TWICE = pd.concat(
    [LONG.assign(part=part, y=TWO[:, part].ravel()) for part in (0, 1)], ignore_index=True
)
CUBE = xr.DataArray(TWO, dims=("subject", "lead", "sample"))
HOLED = np.where(np.arange(T) // 8 == 16, np.nan, SERIES)


def cells(series):
    values = np.empty(N, object)
    for row, one in enumerate(series):
        values[row] = one
    return {"data": PEOPLE.assign(y=values)}


def first(value, column):
    return [value, *column[1:]]


def column(**columns):
    return {"data": TABLE.assign(**columns)}


def named(names):
    return [
        xr.DataArray(one, {"channel": names[row // 6]}, ("channel", "time"))
        for row, one in enumerate(TWO)
    ]


def stepped(convert):
    steps = 10 * (1 + np.arange(N) // 6)
    return cells(
        pd.Series(one, convert(step * np.arange(T)))
        for one, step in zip(SERIES, steps, strict=True)
    )


def with_units(units):
    coords = {"time": ("time", np.arange(T), {"units": units})}
    return {"series": xr.DataArray(SERIES, coords, ("subject", "time"))}


def fit_design(exog):
    return CepstralModel(SERIES, exog).fit()


SAME_GAPS = same_as(**cells(HOLED), gaps="allow")
SAME_EPOCHS = same_as(**cells(TWO), dims=("epoch", "time"))
SAME_CHANNELS = same_as(**cells(TWO), dims=("channel", "time"))
UNEVEN = {**BY_ID, "data": LONG.assign(t=np.tile(np.cumsum(np.exp(noise(T) / 2)), N))}
SECONDS = pd.Timestamp("2020-01-01") + pd.to_timedelta(LONG["t"], "s")
SHIFTED = cells(pd.Series(one, np.arange(T) * 1.0) for one in SERIES)["data"].assign(
    z=lambda table: table["y"].map(lambda one: one.set_axis(one.index + 5))
)
MIXED = first(SECONDS[0].tz_localize("UTC"), list(SECONDS))

WARNINGS = [
    Case(
        "skips rows",
        fit_table,
        cells(pd.Series(one).dropna() for one in HOLED),
        [{"gaps": "allow"}],
        SAME_GAPS,
    ),
    Case(
        "counts in different steps",
        fit_table,
        stepped(pd.Index),
        [stepped(lambda index: pd.to_timedelta(index, "ms"))],
        same_as(fs=[100] * 6 + [50] * 6),
    ),
    Case(
        "differ only in case",
        fit_table,
        cells(named([["Fz", "Cz"], ["FZ", "Cz"]])),
        [cells(named([["Fz", "Cz"]] * 2))],
        SAME_CHANNELS,
    ),
    Case(
        "pass gaps='allow'",
        fit_table,
        cells(first(HOLED[0], SERIES)),
        [{"gaps": "allow"}],
        finds_effect,
    ),
    Case(
        "not in the order of their numbers",
        fit_table,
        APART | {"series": WIDE.set_axis(np.roll(WIDE.add_prefix("t").columns, 5), axis=1)},
        [{"series": WIDE.to_numpy()}],
        CLEAN,
    ),
]

ERRORS = [
    Case(
        "Put them in the order of time",
        fit_table,
        APART | {"series": WIDE.add_prefix("t").sort_index(axis=1)},
        [{"series": WIDE.add_prefix("t")}],
        CLEAN,
    ),
    Case(
        "Mend them",
        fit_table,
        cells(first(np.ones(T), SERIES)) | {"missing": "raise"},
        [{"data": TABLE}],
        CLEAN,
    ),
    Case("To keep series with gaps", fit_table, cells(HOLED), [{"gaps": "allow"}], finds_effect),
    Case(
        "Samples seem to be missing",
        fit_table,
        BY_ID | {"data": LONG[~np.isnan(HOLED).ravel()]},
        [{"gaps": "allow"}],
        SAME_GAPS,
    ),
    Case(
        "a row without a time",
        fit_table,
        BY_ID | {"data": LONG.assign(t=LONG["t"].mask(np.isnan(HOLED).ravel()))},
        [{"gaps": "allow"}],
        SAME_GAPS,
    ),
    Case(
        "take its samples in their order",
        fit_table,
        UNEVEN,
        [{"time": OMIT}, {"data": TABLE, "by": OMIT, "time": OMIT}],
        CLEAN,
    ),
    Case(
        "If it holds several recordings",
        fit_table,
        BY_ID | {"data": TWICE},
        [{"by": ["id", "part"]}],
        finds_effect,
    ),
    Case(
        "if it holds epochs", fit_table, BY_ID | {"data": TWICE}, [{"epoch": "part"}], SAME_EPOCHS
    ),
    Case(
        "or channels of one",
        fit_table,
        BY_ID | {"data": TWICE},
        [{"channel": "part"}],
        SAME_CHANNELS,
    ),
    Case(
        "A channel of .* more than once",
        fit_table,
        BY_ID
        | {
            "data": pd.concat(
                [TWICE.assign(lead="Cz"), TWICE.assign(lead="Fz", y=TWICE["y"] * 1.5)]
            ),
            "channel": "lead",
        },
        [{"by": ["id", "part"]}, {"epoch": "part"}],
        finds_effect,
    ),
    Case(
        "different numbers of rows",
        fit_table,
        {"data": TWICE.drop(len(TWICE) - 9), "gaps": "allow", "by": "id", "channel": "part"},
        [{"time": "t"}],
        finds_effect,
    ),
    Case(
        "dims= is for arrays",
        fit_table,
        BY_ID | {"data": TWICE, "dims": ("epoch", "time")},
        [{"dims": OMIT, "epoch": "part"}],
        SAME_EPOCHS,
    ),
    Case(
        "fill it in",
        fit_table,
        BY_ID | {"data": LONG.assign(x=LONG["x"].where(LONG["t"] == 0))},
        [{"data": LONG}],
        CLEAN,
    ),
    Case(
        "or add it to by=",
        fit_table,
        {"data": LONG.assign(id=LONG["id"] // 2), "by": "id"},
        [{"by": ["id", "x"]}],
        CLEAN,
    ),
    Case("a single number, not a series", fit_table, {"data": LONG}, [{"by": "id"}], CLEAN),
    Case("needs by=", fit_table, {"data": LONG, "time": "t"}, [{"by": "id"}], CLEAN),
    Case(
        "axes of plain arrays",
        fit_table,
        cells(TWO) | {"epoch": "part"},
        [{"epoch": OMIT, "dims": ("epoch", "time")}],
        finds_effect,
    ),
    Case(
        "not sorted by series",
        fit_table,
        BY_ID | {"data": LONG[::-1], "fs": [1] * N},
        [{"data": LONG[::-1].assign(rate=1), "fs": "rate"}, {"fs": dict.fromkeys(range(N), 1)}],
        CLEAN,
    ),
    Case(
        "must hold numbers, datetimes",
        fit_table,
        BY_ID | {"data": LONG.assign(t=LONG["t"].astype(str))},
        [
            {"data": LONG.assign(t=pd.to_numeric(LONG["t"].astype(str)))},
            {"data": LONG.assign(t=pd.to_datetime(SECONDS.astype(str), utc=True))},
        ],
        CLEAN,
    ),
    Case(
        "with and without a time zone",
        fit_table,
        BY_ID | {"data": LONG.assign(t=MIXED)},
        [{"data": LONG.assign(t=pd.to_datetime(MIXED, utc=True))}],
        CLEAN,
    ),
    Case(
        "no known length of time",
        fit_table,
        APART | with_units("ticks"),
        [with_units("s"), with_units("samples") | {"fs": 1}],
        CLEAN,
    ),
    Case(
        "divide milliseconds by 1000",
        fit_table,
        BY_ID | {"data": LONG.assign(t=LONG["t"] * 10), "fs": 100},
        [{"data": LONG.assign(t=LONG["t"] * 10 / 1000)}],
        same_as(fs=100),
    ),
    Case(
        "give fs per series",
        fit_table,
        BY_ID
        | {
            "data": LONG.assign(t=LONG["t"] / (1 + LONG["id"] // 6), rate=1 + LONG["id"] // 6),
            "fs": 1,
        },
        [{"fs": "rate"}, {"fs": {row: 1 + row // 6 for row in range(N)}}],
        same_as(fs=[1] * 6 + [2] * 6),
    ),
    Case(
        "nothing gives that of",
        fit_table,
        cells(first(pd.Series(SERIES[0], np.arange(T) / 10), SERIES)),
        [{"fs": 10}, {"fs": [10] * N}],
        same_as(fs=10),
    ),
    Case(
        "give one channel per series",
        fit_table,
        cells(TWO),
        [{"dims": ("channel", "time")}, {"dims": ("epoch", "time")}, cells(TWO[:, 0])],
        finds_effect,
    ),
    Case(
        "Name the axes",
        fit_series,
        {"series": TWO},
        [{"dims": ("channel", "time")}, {"dims": ("epoch", "time")}],
        finds_effect,
    ),
    Case(
        "Say with time=, epoch=",
        fit_table,
        APART | {"series": CUBE},
        [{"time": "sample", "channel": "lead"}],
        SAME_CHANNELS,
    ),
    Case("transpose it", fit_table, APART | {"series": SERIES.T}, [{"series": SERIES.T.T}], CLEAN),
    Case(
        "Move an id to the index",
        fit_table,
        APART | {"series": WIDE.assign(id=range(N))},
        [{"series": WIDE.assign(id=range(N)).set_index("id")}],
        CLEAN,
    ),
    Case(
        "Give the series once",
        fit_table,
        {"series": SERIES},
        [{"series": OMIT}, {"formula": "~ x"}],
        CLEAN,
    ),
    Case(
        "If the series are not in the table",
        fit_table,
        {"formula": "SERIES ~ x", "data": PEOPLE},
        [{"formula": "~ x", "series": SERIES}],
        CLEAN,
    ),
    Case(
        "Make the labels unique",
        fit_table,
        APART | {"series": WIDE.set_axis([0, *range(N - 1)])},
        [{"series": WIDE}, {"series": SERIES}],
        CLEAN,
    ),
    Case(
        "convert one side",
        fit_table,
        APART | {"series": WIDE.rename(index=str)},
        [{"data": PEOPLE.rename(index=str)}],
        CLEAN,
    ),
    Case(
        "is complex",
        fit_table,
        cells(SERIES + 1j * TWO[:, 1]),
        [cells(part(SERIES + 1j * TWO[:, 1])) for part in (np.real, np.imag, np.abs)],
        finds_effect,
    ),
    Case(
        "without names",
        fit_table,
        cells(first(TWO[0, :1], TWO)) | {"dims": ("channel", "time")},
        [
            cells(first(named([["Fz", "Cz"]] * 2)[0][:1], named([["Fz", "Cz"]] * 2)))
            | {"dims": OMIT}
        ],
        finds_effect,
        remains="as it is absent",
    ),
    Case(
        "different time stamps",
        fit_table,
        {"formula": "y + z ~ x", "data": SHIFTED},
        [{"data": SHIFTED.assign(z=SHIFTED["y"])}, {"data": TABLE.assign(z=TABLE["y"])}],
        same_as(formula="2 * y ~ x"),
    ),
    Case(
        "give a column of ones",
        fit_design,
        {"exog": None},
        [{"exog": np.ones(N)}],
        same_as(formula="y ~ 1"),
    ),
    Case(
        "use from_formula",
        lambda fit, **given: fit(**given),
        {"fit": fit_design, "exog": PEOPLE[["x"]].replace({0: "a", 1: "b"})},
        [{"fit": fit_table, "exog": OMIT} | column(x=list("ab") * 6)],
        CLEAN,
    ),
    Case(
        "more than one column named",
        fit_table,
        {"data": pd.concat([TABLE, PEOPLE["x"]], axis=1)},
        [{"data": pd.concat([TABLE, PEOPLE["x"].rename("z")], axis=1)}],
        CLEAN,
    ),
]


@each_remedy(WARNINGS)
def test_warnings(case, remedy):
    follow_warning(case, remedy)


@each_remedy(ERRORS)
def test_errors(case, remedy):
    follow_error(case, remedy)
