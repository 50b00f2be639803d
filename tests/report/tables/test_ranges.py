import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import cepstral_glm as cg
from cepstral_glm.exceptions import DataWarning, SelectionWarning
from cepstral_glm.families import TimeVarying
from cepstral_glm.report.summary import ABRIDGED, _where
from cepstral_glm.report.wording import span_text

COLUMNS = ["low", "high", "direction", "estimate", "se", "lower", "upper", "freq"]


def rhythms(rng, centres, envelope=1.0, **options):
    """Fit a study in which x adds a rhythm to each channel, at that channel's own frequency."""
    x = np.arange(30) % 2
    series = rng.normal(size=(30, len(centres), 800))
    for channel, centre in enumerate(centres):
        rhythm = signal.lfilter(*signal.iirpeak(centre, 3, fs=100), rng.normal(size=(30, 800)))
        series[:, channel] += (4 + channel) * x[:, None] * envelope * rhythm
    names, data = list("abcd")[: len(centres)], pd.DataFrame({"x": x})
    labelled = xr.DataArray(series, {"channel": names}, ("subject", "channel", "time"))
    return cg.CepstralModel.from_formula("~ x", data, series=labelled, fs=100, **options).fit()


@pytest.mark.parametrize("options", [{}, {"freq_scale": "log", "freq_exclude": [(19, 21)]}])
def test_the_rows_are_where_the_band_leaves_out_zero(rng, options):
    res = rhythms(rng, [10, 20, 30, 40], **options)
    table, effects = res.ranges(0.1), res.effects(alpha=0.1, simultaneous=True).sel(term="x")
    assert (table.index.names, list(table)) == (["term", "channel"], COLUMNS)
    covered = 0 * effects["estimate"].fillna(0)
    for (_, channel), row in table.iterrows():
        place = {"channel": channel, "freq": slice(row["low"], row["high"])}
        covered.loc[place] += {"raises": 1, "lowers": -1}[row["direction"]]
        inside = effects.sel(place)
        largest = inside.isel(abs(inside["estimate"]).argmax(...))
        assert_allclose(row[COLUMNS[3:]].astype(float), [largest[name] for name in COLUMNS[3:]])
    assert_array_equal(covered, 1 * (effects["lower"] > 0) - 1 * (effects["upper"] < 0))


def test_the_summary_names_a_range_with_its_own_channel(rng):
    res = rhythms(rng, [10, 20, 30, 40])
    table, summary = res.ranges(), res.summary()
    strongest = table.iloc[table["estimate"].argmax()]
    low, high = round(strongest["low"], 1), round(strongest["high"], 1)
    assert summary.tables[1].loc["x", "Raises power"] == (
        f"4 of 4 channels; strongest: {low:g}-{high:g} in {strongest.name[1]}"
    )
    assert ABRIDGED in summary.notes
    alone = res.sel(channel="a")
    assert alone.ranges().index.names == ["term"]
    assert ABRIDGED not in alone.summary().notes


def test_a_patch_over_time_says_how_much_of_its_rectangle_it_fills(rng):
    res = rhythms(rng, [20, 30], np.arange(800) > 400, family=TimeVarying(1)).sel(channel="a")
    table, effects = res.ranges(), res.effects(simultaneous=True).sel(term="x")
    row = table.iloc[table["estimate"].argmax()]
    assert row["start"] > 2.5 and row["time"] > 4 and abs(row["freq"] - 20) < 3
    box = effects.sel(time=slice(row["start"], row["stop"]), freq=slice(row["low"], row["high"]))
    assert row["share"] == pytest.approx(float((box["lower"] > 0).mean()))
    assert row["estimate"] == pytest.approx(float(box["estimate"].max()))
    assert "part of" in res.summary().tables[1].loc["x", "Raises power"]


def test_the_wording_of_few_and_of_many_ranges(rng):
    basis = rhythms(rng, [10, 20], freq_range=(1, 40))._analysis.basis

    def words(basis, *ranges):
        keys = ("part", "low", "high", "estimate")
        return _where(basis, [dict(zip(keys, each, strict=True)) for each in ranges])

    few = [(("a",), 2, 4, 1), (("a",), 8, 9, 1), (("b",), 20, 30, 1)]
    assert words(basis, *few) == ("2-4, 8-9 in a; 20-30 in b", True)
    many = [*few, (("b",), 35, 36, -2)]
    assert words(basis, *many) == ("2 of 2 channels; strongest: 35-36 in b", False)
    same = [((name,), *span, 1) for name in "ab" for span in [(1, 5), (9, 40)]]
    assert words(basis, *same) == ("1-5, 9-40 in every channel", True)
    lone = [((), low, high, 1) for low, high in [(1, 4), (6, 7), (9, 12), (20, 30)]]
    assert words(basis.part, *lone) == ("4 ranges, the widest 1-4, 9-12, 20-30", False)
    assert span_text(-0.001, 1, np.linspace(-1, 1, 33)) == "0 to 1"


def test_an_empty_table_keeps_its_columns(frame):
    full, empty = fit(frame).ranges(), fit(frame, "series ~ 1").ranges()
    assert len(full) and empty.empty
    assert (list(empty), empty.index.names) == (COLUMNS, ["term"])
    assert empty.dtypes.equals(full.dtypes)
    with pytest.raises(ValueError, match="alpha"):
        fit(frame).ranges(5)


def test_a_term_without_a_band_is_not_taken_for_one_without_an_effect(frame):
    res = fit(frame.assign(lone=1.0 * (np.arange(len(frame)) == 0)), "series ~ age + lone")
    with pytest.warns(DataWarning, match="no confidence band for 'lone'"):
        assert res.ranges().attrs["without_band"] == ["lone"]
    assert res.summary().tables[1].loc["lone", "Raises power"] == "n/a"


def test_a_restricted_fit_says_that_its_ranges_are_those_of_ols(frame):
    ols = fit(frame)
    with pytest.warns(SelectionWarning, match="those of OLS"):
        pd.testing.assert_frame_equal(ols.model.fit("rrr", rank=1).ranges(), ols.ranges())
