import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, load
from cepstral_glm.families import Coherence
from cepstral_glm.report.latex.characters import literal

NAMES = ["C3", "C4", "Cz"]


def channel_model(values, **options):
    series = [xr.DataArray(v, {"channel": NAMES}, ("channel", "time")) for v in values]
    data = pd.DataFrame({"group": np.tile(["control", "long-standing illness"], len(values) // 2)})
    return CepstralModel.from_formula("~ group", data, series=series, fs=100, **options)


@pytest.fixture
def values(rng):
    return rng.normal(size=(12, 3, 400))


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        (xr.DataArray(NAMES)[1], "C4"),
        (np.array("C4"), "C4"),
        (xr.DataArray(NAMES)[1:], NAMES[1:]),
        (list(xr.DataArray(NAMES)[1:]), NAMES[1:]),
        (pd.Index(NAMES[1:]), NAMES[1:]),
        (pd.Series(NAMES)[1:], NAMES[1:]),
        (dict.fromkeys(NAMES[1:]).keys(), NAMES[1:]),
    ],
)
def test_sel_takes_labels_from_any_container(values, tmp_path, given, plain):
    res = channel_model(values).fit()
    res.sel(channel=given).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").params, res.sel(channel=plain).params)


def test_sel_keeps_no_hold_on_a_list(values):
    res, wanted = channel_model(values).fit(), ["C3", "C4"]
    part = res.sel(channel=wanted)
    wanted[0] = "Cz"
    assert_allclose(part.sel(channel="C3").params, res.sel(channel="C3").params)


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_spectra_of_a_channel_that_one_subject_lacks(values):
    values[0, 0] = np.nan
    part, new = channel_model(values, k=3).fit().sel(channel="C3"), {"group": ["control"]}
    data = pd.DataFrame({"group": np.tile(["control", "ill"], 6)[1:], "s": list(values[1:, 0])})
    clean = CepstralModel.from_formula("s ~ group", data, fs=100, k=3).fit()
    drawn, expected = (res.plot_spectra(new).axes[0].lines[0].get_ydata() for res in (part, clean))
    assert_allclose(drawn, expected, rtol=1e-5)


def test_dollars_in_a_colour_bar_stay_text(values):
    figure = channel_model(values, freq_unit=r"$\x$").fit().plot_spectra()
    figure.canvas.draw()
    bar = figure.axes[-1].yaxis.label
    assert r"$\x$" in bar.get_text()
    assert not bar.get_parse_math()


def test_a_wrapped_header_stays_above_the_rule(values):
    lines = channel_model(values, family=Coherence()).fit().summary().as_text().splitlines()
    rule = next(i for i, line in enumerate(lines) if set(line) == {"-"})
    assert "coherence" in lines[rule - 1]
    assert not lines[rule - 1].startswith("Term")
    assert lines[rule + 1].startswith("Intercept")


def test_latex_is_ascii(frame):
    levels = frame["site"].map({"a": "0", "b": "ε4", "c": "≥65"})
    text = fit(frame.assign(site=levels), "series ~ site").summary(coefficients=True).as_latex()
    assert text.isascii()
    assert r"${\varepsilon}$4" in text
    assert r"${\geq}$65" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Zürich", r"Z\"{u}rich"),
        ("e\N{COMBINING ACUTE ACCENT}í", r"\'{e}\'{\i}"),
        ("\N{MICRO SIGN}V²", r"${\mu}$V${^2}$"),
        ("中ą", "(U+4E2D)(U+0105)"),
        ("\N{FULLWIDTH PERCENT SIGN}", r"\%"),
    ],
)
def test_latex_for_other_characters(text, expected):
    assert literal(text) == expected


def test_no_character_leaves_ascii_or_a_brace_open():
    text = literal("".join(map(chr, range(0x3000))))
    assert text.isascii()
    assert len(re.findall(r"(?<!\\)\{", text)) == len(re.findall(r"(?<!\\)\}", text))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_summary_of_a_strong_effect_in_many_subjects(rng):
    x = np.arange(400) % 2
    data = pd.DataFrame({"x": x, "s": list(rng.normal(size=(400, 256)) * 3.0 ** x[:, None])})
    row = CepstralModel.from_formula("s ~ x", data, fs=100).fit().summary().tables[1].loc["x"]
    assert (row["p (curve)"], row["Raises power"]) == ("<0.001", "0-50")
    assert float(row["Mean effect"]) == pytest.approx(np.log(9), abs=0.05)
