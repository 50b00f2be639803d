import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import fit

from cepstral_glm import CepstralModel, DataWarning, summary_col
from cepstral_glm.families import Coherence


def cautions(*fits):
    return " ".join(note for note in summary_col(fits).notes if note.startswith("Caution"))


def test_each_column_has_its_own_fits_numbers(frame):
    fits = {"crude": fit(frame, "series ~ age"), "full": fit(frame, "series ~ site + age + sex")}
    table = summary_col(fits, 0.1, scale="db").tables[0]
    age = list(table.index).index("age")
    assert list(table.iloc[age : age + 3, 0]) == ["Mean effect (dB)", "90% CI", "p (curve)"]
    for name, res in fits.items():
        estimate, interval, pvalue = table[name].iloc[age : age + 3]
        expected = res.band_effects({"all": (0, 0.5)}, alpha=0.1, scale="db").loc["age", "all"]
        shown = [float(text) for text in [estimate, *interval.strip("[]").split(",")]]
        assert shown == pytest.approx(list(expected[["estimate", "lower", "upper"]]), rel=5e-3)
        assert pvalue == res.summary().tables[1].loc["age", "p (curve)"]
        foot = ["40", "3", f"{res.rsquared:.3f}", "OLS"]
        assert list(table.loc[["N", "K", "R-squared", "Method"], name]) == foot
    site = f"{fits['full'].anova().loc['site', 'pvalue']:.3f}"
    assert list(table.loc["site"]) == ["p (curve)", "", site]
    assert cautions(*fits.values()) == ""


def test_it_carries_warnings_and_says_that_recordings_differ(frame):
    frame.loc["s3", "score"] = np.nan
    with pytest.warns(DataWarning):
        fits = [fit(frame), fit(frame, "series ~ age + score")]
    notes = summary_col(fits, model_names=["all", "scored"]).notes
    assert "scored has other recordings (39 of the labels are shared)" in notes[0]
    assert "[scored] Dropped, as 'score' is missing: 's3'." in notes


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_other_frequencies_series_channels_and_codings_get_a_caution(frame, rng):
    res = fit(frame)
    assert "another range" in cautions(res, fit(frame, freq_range=(0.1, 0.4)))
    assert "another range" in cautions(res, fit(frame, freq_exclude=[(0.2, 0.25)]))
    assert "other series" in cautions(res, fit(frame.assign(series=list(frame["series"])[::-1])))
    assert "reference of 'age'" in cautions(res, fit(frame.assign(age=12 * frame["age"])))
    assert cautions(res, fit(frame[::-1], k=4)) == ""
    data = frame.assign(series=list(rng.normal(size=(40, 2, 128))))
    both = fit(data, dims=("channel", "time"))
    assert "other channels" in cautions(both.sel(channel=0), both.sel(channel=1))
    coherence = CepstralModel.from_formula(
        "series ~ age", data, dims=("channel", "time"), family=Coherence()
    )
    for other in coherence.fit(), res.marginal_means("sex"):
        with pytest.raises(ValueError, match="cannot be compared"):
            summary_col([res, other])


def test_comparisons_keep_their_adjustment(frame):
    fits = [fit(frame, f"series ~ {side}").pairwise("site") for side in ("site", "site + age")]
    table = summary_col(fits).tables[0]
    adjusted = table[table[""] == "p (adj)"]["(2)"].astype(float)
    assert list(adjusted) == pytest.approx(list(fits[1].anova()["pvalue_adj"]), abs=5.1e-4)


def test_bad_arguments_are_refused(frame):
    res = fit(frame)
    with pytest.raises(ValueError, match="empty"):
        summary_col([])
    with pytest.raises(TypeError, match="got CepstralModel"):
        summary_col([res.model])
    with pytest.raises(ValueError, match="list of 2 names"):
        summary_col([res, res], model_names="ab")
    with pytest.raises(ValueError, match="name of its own"):
        summary_col([res, res], model_names=["a", "a"])


def test_names_stay_text(frame):
    names = ["=cmd()", "a<b>&c", "$x_y$ 5%"]
    summary = summary_col([fit(frame)] * 3, model_names=names)
    assert set(names) <= {th.text for th in ElementTree.fromstring(summary.as_html()).iter("th")}
    assert ["Term", "", "'=cmd()", *names[1:]] in list(csv.reader(io.StringIO(summary.as_csv())))
    assert r"\$x\_y\$ 5\%" in summary.as_latex()


def test_the_foot_stands_under_a_rule(frame):
    summary = summary_col([fit(frame)] * 2)
    assert "---\nN " in summary.as_text()
    assert "\\hline\nN &" in summary.as_latex()
    heads = ElementTree.fromstring(summary.as_html()).iter("th")
    assert [th.text for th in heads if "border-top" in th.get("style")] == ["N"]
