"""The report: its content, its safety, and how a browser shows it."""

import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import fit
from matplotlib import pyplot as plt

import cepstral_glm as cg
from cepstral_glm.report.html import figures

MARKUP = "<script>document.title='ran'</script><b>$x$&amp;"
DATA = Path(__file__).parents[1] / "data"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def coarse_figures(monkeypatch):
    monkeypatch.setattr(figures, "DOTS_PER_INCH", 30)


@pytest.fixture
def written(frame, tmp_path):
    frame = frame.assign(sex=np.where(frame["sex"] == "M", MARKUP, "<F>"))
    frame = frame.rename(index={"s0": f"{MARKUP}0"})
    frame.loc[f"{MARKUP}0", "age"] = np.nan
    with pytest.warns(cg.DataWarning, match="Dropped"):
        res = fit(frame)
    res.report(tmp_path / "report.html")
    return res, tmp_path / "report.html"


def test_the_report_holds_the_results_and_names_stay_text(written):
    res, path = written
    page = Page(path.read_text(encoding="utf-8"))
    assert not {"script", "b", "f", "link"} & set(page.tags)
    assert len(page.links) == 3 and all(link.startswith("data:image/png") for link in page.links)
    assert MARKUP in page.text and res.methods().paragraph in page.text
    assert page.text.index("Dropped, as 'age' is missing") < page.text.index("Summary")
    assert f"{res.ranges().loc[['age'], 'estimate'].iloc[0]:#.3g}" in page.text
    assert res.summary().tables[1].loc["age", "Mean effect"] in page.text
    assert not plt.get_fignums()


def test_a_failure_leaves_the_old_report_whole(written, monkeypatch):
    res, path = written
    before = path.read_bytes()
    with pytest.raises(ValueError, match="Band 'high'"):
        res.report(path, bands={"high": (5, 9)})
    monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        res.report(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@pytest.mark.parametrize("name", ["v1_envelope", "v2_coherence", "v3_time_varying"])
def test_saved_fits_of_each_version_have_a_report(name, tmp_path):
    cg.load(DATA / f"{name}.nc").report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "not drawn" not in page.text and len(page.links) >= 3


def test_a_browser_shows_the_report_and_runs_nothing(written, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium is installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*command, written[1].as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    page = Page(shown.stdout)
    assert page.tags.count("img") == 3 and "script" not in page.tags
    assert "<title>series ~ age + sex</title>" in shown.stdout and MARKUP in page.text


def text_of(res, path, **options):
    res.report(path / "report.html", **options)
    page = Page((path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags and "not drawn" not in page.text
    return " ".join(page.text.split())


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_tables_hold_the_effects_and_their_warnings_even_if_those_are_filtered(frame, tmp_path):
    res = fit(frame, "series ~ site + age", k="auto").pairwise("site")
    bands, peaks = {MARKUP: (0.1, 0.4)}, {"hum": (0.2, 0.3)}
    text = text_of(res, tmp_path, bands=bands, peaks=peaks, aperiodic=True)
    for table, label in [
        (res.band_effects(bands), (MARKUP,)),
        (res.peak_effects(peaks), ("hum", "height")),
        (res.aperiodic(), ("exponent",)),
    ]:
        row = table.loc[("c vs a", *label)]
        numbers = [f"{row[name]:#.3g}" for name in ("estimate", "lower", "upper")]
        pvalues = [f"{row[name]:.3f}" for name in ("pvalue", "pvalue_adj")]
        assert " ".join(["c vs a", *label, *numbers, *pvalues]) in text
    assert "no detectable 'hum' peak" in text
    assert "hold for all 3 comparisons together" in text and "per unit of each term" not in text


def test_splines_and_means_are_not_read_as_effects(frame, tmp_path):
    res, bands = fit(frame, "series ~ bs(age, df=4) + sex"), {"low": (0.1, 0.4)}
    below = text_of(res, tmp_path, bands=bands).partition("The change in log power")[2]
    assert "M vs F low" in below and "df=4)[" not in below
    means = text_of(res.marginal_means("sex"), tmp_path)
    assert "Marginal means of sex" in means
    assert "Its frequency" not in means and "in each frequency band" not in means
