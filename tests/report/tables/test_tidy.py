import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.families import Coherence, TimeVarying
from cepstral_glm.report.wording import ratio_texts

NUMBERS = ["estimate", "se", "lower", "upper"]
INTERVAL = ["estimate", "lower", "upper"]


def classical(frame, formula):
    """Return our fit, and statsmodels' of each recording's mean log power."""
    model = CepstralModel.from_formula(f"series ~ {formula}", frame, k=3)
    level = model.cepstra["cepstrum"].to_numpy()[:, 0]
    return model.fit(cov_type="nonrobust"), smf.ols(f"y ~ {formula}", frame.assign(y=level)).fit()


def two_channels(frame, rng, **options):
    series = [np.array([x, x + rng.normal(size=len(x))]) for x in frame["series"]]
    return CepstralModel.from_formula(
        "series ~ age + sex", frame.assign(series=series), dims=("channel", "time"), **options
    )


def notes(summary):
    return " ".join(summary.notes)


@pytest.mark.parametrize(
    ("scale", "convert"),
    [("log", np.array), ("ratio", np.exp), ("db", lambda x: 10 * np.log10(np.exp(x)))],
)
def test_the_numbers_are_those_of_statsmodels(frame, scale, convert):
    res, ols = classical(frame, "age + site")
    table = res.tidy(0.1, scale=scale)
    assert list(table.index) == ["Intercept", "site", "site[T.b]", "site[T.c]", "age"]
    expected = convert(np.c_[ols.params, ols.conf_int(0.1)])
    assert_allclose(table.loc[ols.params.index, INTERVAL], expected)
    assert_allclose(table["pvalue"].dropna(), res.anova()["pvalue"])
    assert table.loc["site", NUMBERS].isna().all()
    shown = res.summary(0.1, scale=scale).tables[1].loc[ols.params.index].iloc[:, :3]
    assert_allclose(shown.astype(float), expected, rtol=5e-3)


def test_sizes_in_sds_are_cohens_and_the_intercept_has_none(frame):
    res, ols = classical(frame, "age + sex")
    table = res.tidy(scale="sd")
    assert_allclose(table["estimate"][1:], ols.params[1:] / np.sqrt(ols.scale))
    whole = res.band_effects({"all": (0, 0.5)}, scale="sd")
    assert_allclose(table[NUMBERS][1:], whole[NUMBERS][1:])
    assert table.loc["Intercept", NUMBERS].isna().all()
    assert res.summary(scale="sd").tables[1].loc["Intercept", "Mean effect (SD)"] == ""


def test_sizes_in_sds_of_several_channels_are_those_of_their_average(frame, rng):
    model = two_channels(frame, rng, k=3)
    level = model.cepstra["cepstrum"].to_numpy()[..., 0].mean(axis=1)
    ols = smf.ols("y ~ age + sex", frame.assign(y=level)).fit()
    sizes = model.fit().tidy(scale="sd")["estimate"]
    assert_allclose(sizes[1:], ols.params[1:] / np.sqrt(ols.scale))


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_sizes_in_sds_need_every_channel(frame, rng):
    series = rng.normal(size=(len(frame), 2, 128))
    series[0, 1] = np.nan
    res = fit(frame.assign(series=list(series)), dims=("channel", "time"))
    with pytest.raises(ValueError, match="some recordings lack a channel"):
        res.summary(scale="sd")


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_a_scale_that_the_rows_lack_is_refused(frame, rng):
    coherence = two_channels(frame, rng, family=Coherence()).fit()
    for table in coherence.summary, coherence.tidy:
        with pytest.raises(ValueError, match=r"scale.*'ratio'"):
            table(scale="ratio")
    with pytest.raises(ValueError, match="marginal means are levels"):
        fit(frame).marginal_means("sex").summary(scale="sd")


def test_the_summary_says_its_scale(frame):
    summary = fit(frame).summary(scale="ratio", coefficients=True)
    assert summary.tables[1].columns[0] == "Ratio"
    for words in "as ratios", "coefficients of log power", "The intercept is a level":
        assert words in summary.as_csv()
    assert "excludes zero" not in notes(summary)


def test_a_ratio_near_one_keeps_its_digits():
    assert ratio_texts([1.00123, 1.00051, 1.00195]) == ["1.0012", "1.0005", "1.0019"]
    assert ratio_texts([1.5, 1.0004, 2.25]) == ["1.50", "1.0004", "2.25"]
    assert ratio_texts([1.0, np.nan, np.inf]) == ["1.00", "n/a", "inf"]


def test_comparisons_have_adjusted_pvalues_and_their_own_intervals(frame):
    res, ols = classical(frame, "age + site")
    pairs = res.pairwise("site")
    expected = ols.t_test_pairwise("site").result_frame
    table, summary = pairs.tidy(), pairs.summary()
    assert_allclose(table[NUMBERS], expected.iloc[:, [0, 1, 4, 5]])
    assert_allclose(table["pvalue_adj"], pairs.anova()["pvalue_adj"])
    assert list(summary.tables[1].columns[3:5]) == ["p (curve)", "p (adj)"]
    assert "adjusted for the 3 comparisons (Holm's method)" in notes(summary)
    assert "Differences between the marginal means of site, at age" in notes(summary)
    assert "per unit" not in notes(summary)
    assert "shared sign flips" in notes(fit(frame, "series ~ site").pairwise("site").summary())


def test_a_comparison_that_keeps_the_intercept_is_called_a_level(frame):
    asked = fit(frame).comparisons({"at 60": "Intercept + 60 * age", "decade": "10 * age"})
    assert "does not cancel in 'at 60', so" in notes(asked.summary())


def test_means_are_levels_without_tests_or_ranges(frame):
    res, ols = classical(frame, "age + site")
    means = res.marginal_means("site")
    expected = ols.get_prediction(pd.DataFrame({"site": list("abc"), "age": frame["age"].mean()}))
    table = means.tidy(scale="ratio")
    assert list(table.columns) == NUMBERS
    assert_allclose(table[INTERVAL], np.exp(np.c_[expected.predicted_mean, expected.conf_int()]))
    summary = means.summary(scale="ratio", coefficients=True)
    assert list(summary.tables[1].columns) == ["Geometric mean", "Lower", "Upper"]
    assert "p" not in summary.tables[2]
    assert "p (" not in notes(summary)


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_change_over_time_is_tested_and_adjusted_for_means_too(frame, rng):
    data = frame.assign(series=list(rng.normal(size=(len(frame), 512))))
    res = CepstralModel.from_formula("series ~ site", data, fs=32, family=TimeVarying(2)).fit()
    for asked, first in (res.pairwise("site"), 7), (res.marginal_means("site"), 3):
        shown = asked.summary().tables[1].iloc[:, first:]
        assert list(shown.columns) == ["p (time)", "p (time, adj)"]
        expected = asked.anova()[["pvalue_time", "pvalue_time_adj"]]
        assert_allclose(shown.astype(float), expected, atol=5.1e-4)


def test_a_spline_is_one_row(frame):
    res, spline = fit(frame, "series ~ bs(age, df=4) + sex"), "bs(age, df=4)"
    table, summary = res.tidy(), res.summary()
    assert list(table.index) == list(summary.tables[1].index) == ["Intercept", "sex[T.M]", spline]
    assert table.loc[spline, "pvalue"] == res.anova().loc[spline, "pvalue"]
    assert summary.tables[1].loc[spline].drop("p (curve)").eq("").all()
    assert 'plot_covariate("age")' in notes(summary)
    assert len(res.params) == 6
    # The note's claim about the intercept.
    assert "by default the smallest value" in notes(summary)
    youngest = res.marginal_means("sex", at={"age": frame["age"].min()}).tidy()
    assert_allclose(youngest[NUMBERS].iloc[0], table.loc["Intercept", NUMBERS])
    assert "Raises power" not in fit(frame, f"series ~ {spline}").summary().tables[1]
