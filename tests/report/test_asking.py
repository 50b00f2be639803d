"""Marginal means and comparisons, against R's emmeans and against the fit's own terms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.stats.multitest import multipletests

from cepstral_glm import CepstralModel, load
from cepstral_glm.families import Coherence, Quantile, TimeVarying

R = json.loads((Path(__file__).parents[1] / "data" / "emmeans_reference.json").read_text())
GROUPS = ["control", "ALS", "PD"]
BANDS = {"alpha": (8, 13), "beta": (15, 30)}
QUESTIONS = {
    "means": lambda res: res.marginal_means("group"),
    "means_by": lambda res: res.marginal_means("group", by="eyes", at={"age": 40}),
    "pairs": lambda res: res.pairwise("group"),
    "pairs_by": lambda res: res.pairwise("group", by="eyes", reference="ALS"),
    "ages": lambda res: res.pairwise("age", at={"age": [40, 70]}),
}


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2", "HC3", "cluster"])
@pytest.mark.filterwarnings("ignore:The study holds copies")  # as all have one shape
def test_estimates_errors_and_degrees_of_freedom_equal_emmeans(rng, cov_type):
    data = pd.DataFrame(R["data"]).astype({"group": pd.CategoricalDtype(GROUPS)})
    # All spectra have one shape, so the log of their total power is y plus a constant.
    spectra = data[["y"]].to_numpy() + rng.normal(0, 0.1, 40)
    options = {"freq": np.arange(1.0, 41), "scale": "log", "k": 1}
    options["groups"] = "id" if cov_type == "cluster" else None
    formula = "~ group * eyes + site + age + I(age ** 2)"
    model = CepstralModel.from_spectra(formula, data, spectra=spectra, **options)
    res, band = model.fit("ols", cov_type=cov_type), {"all": (1, 40)}
    constant = res.features(band)["all"].iloc[0] - data["y"][0]
    for name, ask in QUESTIONS.items():
        ours, theirs = ask(res).band_effects(band, power="total"), R[cov_type][name]
        estimate = ours["estimate"] - constant * name.startswith("means")
        assert_allclose(estimate, theirs["estimate"], atol=1e-5)
        assert_allclose(ours["se"], theirs["se"], rtol=1e-5)
        reach = (ours["upper"] - ours["estimate"]) / ours["se"]
        assert_allclose(reach, stats.t.ppf(0.975, theirs["df"]), rtol=1e-8)


def study(*channels, seed=0):
    """18 simulated people, twice each. ALS has a higher alpha peak, with eyes closed only."""
    rng, person = np.random.default_rng(seed), np.repeat(np.arange(18), 2)
    data = pd.DataFrame(
        {
            "id": person,
            "group": pd.Categorical(np.repeat(GROUPS, [7, 5, 6])[person], GROUPS),
            "eyes": ["closed", "open"] * 18,
            "age": rng.uniform(30, 80, 18)[person],
        }
    )
    noise = rng.normal(size=(2, 36, *channels, 1000))
    gain = np.where((data["group"] == "ALS") & (data["eyes"] == "closed"), 1.2, 0.4)
    alpha = signal.lfilter([1], [1, -1.54, 0.9], noise[0]) * gain.reshape(
        -1, *[1] * len(channels), 1
    )
    return data.assign(eeg=list(alpha + signal.lfilter([1], [1, -0.7], noise[1])))


def model_of(formula, *channels, **options):
    dims = ("channel", "time") if channels else None
    return CepstralModel.from_formula(
        formula, study(*channels), fs=100, dims=dims, freq_range=(2, 40), **options
    )


@pytest.fixture(scope="module")
def res():
    return model_of("eeg ~ group * eyes + age").fit()


def test_labels_read_as_the_first_less_the_second(res):
    pairs = res.pairwise("group", by="eyes")
    assert list(pairs.params.index[:4]) == [
        "ALS vs control, eyes closed",
        "PD vs control, eyes closed",
        "PD vs ALS, eyes closed",
        "ALS vs control, eyes open",
    ]
    assert list(res.pairwise("age", at={"age": [40, 65.5]}).params.index) == ["age 65.5 vs 40"]
    flagged = pairs.anova().query("pvalue_adj < 0.05").index
    assert list(flagged) == ["ALS vs control, eyes closed", "PD vs ALS, eyes closed"]
    directions = pairs.ranges().groupby("term")["direction"].agg(set).to_dict()
    assert directions == dict(zip(flagged, [{"raises"}, {"lowers"}], strict=True))


def test_means_are_averages_of_predictions(res):
    age, means = study()["age"].mean(), res.marginal_means("group")
    for group in GROUPS:
        new = {"group": group, "eyes": ["closed", "open"], "age": age}
        expected = res.predict(new, scale="db")["estimate"].mean("subject")
        assert_allclose(means.effects(scale="db")["estimate"].sel(term=group), expected)
    cell = res.marginal_means("group", at={"eyes": "open"}).effects(scale="density")
    expected = res.predict({"group": GROUPS, "eyes": "open", "age": age}, scale="density")
    assert_allclose(cell["upper"], expected["upper"])


@pytest.mark.parametrize(
    "formula", ["C(group, Sum) * eyes + center(age)", "0 + group:eyes + I(age / 10)"]
)
def test_the_coding_changes_no_comparison(res, formula):
    ours, theirs = (
        fit.pairwise("group", by="eyes")
        for fit in (res, res.model.with_formula(f"~ {formula}").fit())
    )
    totals = (pairs.band_effects(BANDS, power="total") for pairs in (ours, theirs))
    pd.testing.assert_frame_equal(*totals)


@pytest.mark.parametrize(
    ("channels", "options", "draws"),
    [
        ((), {}, 0),
        ((), {}, 40),
        ((), {"groups": "id"}, 0),
        ((3,), {}, 0),
        ((3,), {"family": Coherence()}, 0),
        ((), {"family": TimeVarying(1.0)}, 0),
        ((), {"family": Quantile([0.25, 0.5])}, 0),
    ],
)
@pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")
def test_a_single_comparison_is_the_term_that_it_restates(tmp_path, channels, options, draws):
    res = model_of("eeg ~ group + eyes", *channels, **options).fit(
        "mixed" if "groups" in options else "ols"
    )
    pair = res.pairwise("eyes")
    if draws:
        res, pair = (fit.bootstrap(draws, "wild", seed=0) for fit in (res, pair))
        assert_allclose(pair.draws[:, 0], res.draws.sel(term="eyes[T.open]"))
    pair.save(tmp_path / "pair.nc")
    for ours in (pair, load(tmp_path / "pair.nc")):
        expected = res.effects(simultaneous=True).sel(term=["eyes[T.open]"])
        assert_allclose(ours.effects(simultaneous=True)["upper"], expected["upper"], rtol=1e-5)
        assert_allclose(ours.anova()["pvalue_adj"], res.anova()["pvalue"]["eyes"], rtol=1e-4)
        bands, expected = ours.band_effects(BANDS), res.band_effects(BANDS).loc["eyes[T.open]"]
        assert_allclose(bands[expected.columns], expected, rtol=1e-5)
        assert "open vs closed" in ours.summary().as_text()


@pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")
def test_peaks_the_line_clusters_and_regions_follow_the_comparisons():
    res = model_of("eeg ~ group * eyes", 3).fit()
    pairs = res.pairwise("group", by="eyes", reference="control")
    name, term = "ALS vs control, eyes closed", "group[T.ALS]"
    plain = ["estimate", "se", "pvalue"]
    for table in (
        lambda fit: fit.peak_effects({"alpha": (7, 13)}),
        lambda fit: fit.aperiodic(exclude=[(6, 15)]),
        lambda fit: fit.regions({"mean": [0, 1]}).band_effects(BANDS),
        lambda fit: fit.sel(channel=2).band_effects(BANDS),
    ):
        assert_allclose(table(pairs).loc[name, plain], table(res).loc[term, plain], rtol=1e-6)
    ours, theirs = pairs.clusters(name, False), res.clusters(term, False)
    assert_allclose(ours["mass"], theirs["mass"], rtol=1e-5)
    assert_allclose(ours["pvalue_adj"], np.minimum(4 * theirs["pvalue"], 1))

    by_channel = pairs.anova(by="channel")
    holm = multipletests(by_channel["pvalue"], method="holm")[1]
    assert (by_channel["pvalue_adj"] <= holm + 1e-12).all()
    assert (
        by_channel["pvalue_adj"].drop(name, level=0).min()
        > 2 * by_channel["pvalue"].drop(name, level=0).min()
    )


def test_bands_and_p_values_hold_for_the_family(res):
    pairs = res.pairwise("group", by="eyes")
    alone = res.effects(alpha=0.05 / 6, simultaneous=True)["upper"].sel(term="group[T.ALS]")
    assert_allclose(pairs.effects(simultaneous=True)["upper"][0], alone)
    shown = pairs.effects(simultaneous=True)
    assert pairs.ranges()["low"].iloc[0] == shown["freq"][shown["lower"][0] > 0].min()
    for table in (pairs.band_effects({"alpha": (8, 13)}), pairs.anova("pillai")):
        assert_allclose(table["pvalue_adj"], multipletests(table["pvalue"], method="holm")[1])


def test_copies_of_a_comparison_cost_the_test_nothing(res):
    copies = res.comparisons({name: "group[T.PD]" for name in "abcd"}).anova()
    assert 0.05 < copies["pvalue"].min() < 0.9
    assert_allclose(copies["pvalue_adj"], copies["pvalue"])


def test_comparisons_combine_the_terms_on_show(res):
    assert_allclose(res.comparisons({"decade": "10 * age"}).params, 10 * res.params.loc[["age"]])
    weights = {"ALS": 0.5, "PD": 0.5, "control": -1}
    patients = res.marginal_means("group").comparisons({"patients": weights})
    expected = res.pairwise("group", reference="control").params.mean()
    assert_allclose(patients.params.iloc[0], expected)
    by_label = res.marginal_means("group").comparisons({"patients": pd.DataFrame([weights])})
    assert_allclose(by_label.params, patients.params)


def test_levels_keep_the_order_of_the_formula_and_codes_are_factors():
    data = study().assign(code=lambda d: d["group"].cat.codes * 10, flag=lambda d: d["id"] % 2)
    formula = "eeg ~ C(code) + C(eyes, levels=['open', 'closed']) + flag"
    res = CepstralModel.from_formula(formula, data, fs=100).fit()
    assert list(res.marginal_means("eyes").params.index) == ["open", "closed"]
    assert list(res.pairwise("flag").params.index) == ["flag 1 vs 0"]
    by_code = res.marginal_means(["code", "eyes"]).params.to_numpy().reshape(3, 2, -1)
    assert_allclose(res.marginal_means("eyes").params, by_code.mean(axis=0))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.pairwise("grup"), "not a covariate.*Did you mean 'group'"),
        (lambda res: res.pairwise("age"), "'age' is a number, so give its levels"),
        (lambda res: res.pairwise("group", by="group"), "each once"),
        (lambda res: res.pairwise("group", reference="als"), "Did you mean 'ALS'"),
        (lambda res: res.pairwise("group", at={"group": "ALS"}), "two or more levels"),
        (lambda res: res.pairwise("group", at={"eyes": "shut"}), "has not seen"),
        (lambda res: res.pairwise("age", at={"age": [40, np.nan]}), "different values"),
        (lambda res: res.marginal_means("group").pairwise("group"), "on the fit itself"),
        (lambda res: res.comparisons({"a": pd.DataFrame({"age": [1], "b": [1]})}), "'b' is not"),
        (lambda res: res.comparisons({"a": "age = 1"}), "against a constant"),
        (lambda res: res.comparisons({"a": "age, eyes[T.open]"}), "2 constraints"),
        (lambda res: res.comparisons({"a": "weight"}), "Comparison 'a': Cannot read"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(res, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(res)


def test_names_from_statsmodels_point_to_ours(res):
    with pytest.raises(AttributeError, match="no f_test: wald_test"):
        res.f_test("age")
    assert not hasattr(res, "anything_else")
