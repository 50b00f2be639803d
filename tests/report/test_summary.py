import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from helpers import fit

NASTY = ["=cmd(), x", "a<b>&c", "$x^2_y$ 5% #1 {~}\\"]


@pytest.fixture
def nasty(frame):
    exog = fit(frame, "series ~ age + score + sex").model.exog.set_axis(
        ["Intercept", *NASTY], axis=1
    )
    return type(fit(frame).model)(frame["series"], exog, k=3).fit()


def test_the_summary_states_the_set_up_and_the_findings(frame):
    res = fit(frame, "series ~ age + sex + site", fs=20, k="aic")
    summary = res.summary()
    setup, terms = summary.tables
    for row, text in {
        "Formula": "series ~ age + sex + site",
        "Subjects": "40 used, 0 dropped",
        "Series length": "128",
        "Sampling rate": "20 Hz",
        "Periodogram": "prewhitened",
        "Coefficients": "K = 3, chosen by AIC",
    }.items():
        assert text in setup.loc[row, "value"]
    assert float(terms.loc["age", "Mean effect"]) == pytest.approx(
        res.params.loc["age", 0], rel=5e-3
    )
    assert float(terms.loc["site", "p (curve)"]) == round(res.anova().loc["site", "pvalue"], 3)
    assert list(terms.loc["age", ["Raises power", "Lowers power"]]) == ["0-10", "none"]
    assert terms.loc["sex[T.M]", "Raises power"].startswith("0-")
    assert terms.loc["sex[T.M]", "Lowers power"].endswith("-10")
    assert summary._repr_html_() == summary.as_html()


def test_it_stays_short_with_forty_coefficients(frame):
    res = fit(frame, k=40)
    lines = str(res.summary()).splitlines()
    assert len(lines) < 35
    assert max(map(len, lines)) <= 100
    assert len(res.summary(coefficients=True).tables[-1]) == 3 * 40


def test_names_stay_text_in_html_and_csv(nasty):
    summary = nasty.summary(coefficients=True)
    assert set(NASTY) <= {
        cell.text for cell in ElementTree.fromstring(summary.as_html()).iter("th")
    }
    rows = {row[0]: row for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert {"'" + NASTY[0], *NASTY[1:]} <= set(rows)
    assert len({len(rows[name]) for name in ("Term", *NASTY[1:])}) == 1
    assert r"\$x\textasciicircum{}2\_y\$ 5\% \#1" in summary.as_latex()


def test_names_stay_text_in_plots(nasty):
    figure = nasty.plot_effects()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes[1:]] == NASTY
    assert not any(ax.title.get_parse_math() for ax in figure.axes)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_and_fits_the_line(nasty, frame, tmp_path):
    wide = fit(frame, "series ~ bs(age, df=4) + C(site, Treatment('b')) * sex", "rrr", k=20)
    summaries = nasty.summary(), wide.bootstrap(20, seed=0).summary(coefficients=True)
    body = "\n".join(summary.as_latex() for summary in summaries)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout
