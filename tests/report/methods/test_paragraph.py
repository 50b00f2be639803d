"""The paragraph and the data must be enough to repeat a fit: ``repeat`` reads nothing else."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm as cg
from cepstral_glm.estimators import Estimate
from cepstral_glm.estimators.registry import METHODS
from cepstral_glm.families import Coherence, CrossQuantile, Power, Quantile, TimeVarying
from cepstral_glm.families.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")

DATA = Path(__file__).parents[2] / "data"
NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
LIST = r"(?:“[^”]*”(?:, | and )?)+"
RULES = {"extended BIC": "bic", "BIC": "bic", "AIC": "aic", "GCV": "gcv"}
RULES |= {"cross-validation": "cv", "likelihood-ratio tests": "lrt"}
TITLES = {
    "ordinary least squares": "ols",
    "a linear mixed model": "mixed",
    "reduced-rank": "rrr",
    "a predictor envelope": "envelope",
    "a response envelope": "response_envelope",
    "a variant of the sparse response": "sparse_envelope",
    "sliced inverse": "sir",
    "a group lasso": "sparse",
    "sparse reduced-rank": "sparse_rrr",
    "the approximate lasso": "mrce",
}
ERRORS = {"(CR2)": "cluster", "(HC2)": "HC2", "(HC3)": "HC3"}
ERRORS |= {"classical": "nonrobust", "implied by the mixed": "nonrobust"}


def find(pattern, text):
    match = re.search(pattern.replace("#", NUMBER), text)
    return match and match[1]


def numbers(text):
    return [float(number) for number in re.findall(NUMBER, text)]


def labels(text):
    return re.findall("“(.*?)”", text)


def in_pairs(items):
    return list(zip(items[::2], items[1::2], strict=True))


def read_family(text):
    modelled = find(r"We modelled (.*?) from #", text)
    part = find(r"the (\w+) part", modelled)
    if levels := find(r"quantile levels? (.*)", modelled):
        return CrossQuantile(in_pairs(numbers(levels)), part) if part else Quantile(numbers(levels))
    if "coherenc" in modelled:
        return Coherence(in_pairs(labels(modelled)) or None, part or "magnitude")
    if "time-varying" in modelled:
        k = find(r"by (\d+) trend[^.]*a preset number", text)
        window = float(find(r"sliding Hann windows of (#)", text))
        return TimeVarying(window, k and int(k), "mean epoch" in text)
    return Power()


def read_model(text):
    options = {"family": read_family(text), "fs": float(find(r"sampled at (#)", text) or 1)}
    options["freq_range"] = numbers(find(r"We modelled .*? from (# to #)", text))
    options["freq_exclude"] = in_pairs(numbers(find(r"excluding (.*?) Hz", text) or ""))
    options["freq_scale"] = "log" if "of log(f +" in text else "linear"
    options["gaps"] = "allow" if "Gaps were allowed" in text else "drop"
    options["periodogram"] = "raw" if "raw periodogram" in text else "prewhitened"
    options["detrend"] = "linear" if "removal of the linear trend" in text else "constant"
    options["debias"] = "without bias correction" not in text
    if samples := find(r"of (\d+) samples \(# s\), a preset length", text):
        options["window"] = int(samples) / options["fs"]
    if most := find(r"from values up to (\d+)", text):
        options["k_max"] = int(most)
    if target := find(r"a target of (#)", text):
        options["resolution"] = float(target)
    elif "K was preset" in text:
        options["k"] = int(find(r"K = (\d+) cosine", text))
    else:
        rule = find(r"K was chosen[^.]*? by (?:the )?(AIC|BIC|GCV)", text)
        options["k"] = RULES.get(rule, "auto")
    if "|" not in text and (groups := find(r"nested within \d+ levels of “(.*?)”", text)):
        options["groups"] = groups
    return options


def read_fit(text):
    used = find(r"regressed on .*? using (.*)", text)
    method = next(method for title, method in TITLES.items() if used.startswith(title))
    options = {}
    for noun, name in {"rank": "rank", "dimension": "dim", "penalty": "penalty"}.items():
        if given := find(rf"he {noun} was preset to (#)", text):
            options[name] = float(given) if name == "penalty" else int(given)
        elif rule := find(rf"he {noun}(?:, #,)? was chosen by ({'|'.join(RULES)})", text):
            asked = find(rf"he {noun}, #, was chosen by {rule} \(in place of (\w+)", text)
            options[name] = RULES[asked or rule]
    patterns = {"folds": r"(\d+) folds", "repeats": r"(\d+) repeat", "seed": r"seed (\d+)"}
    patterns |= {"slices": r"(\d+) slices", "max_dim": r"those up to (\d+)"}
    options |= {name: int(n) for name, pattern in patterns.items() if (n := find(pattern, text))}
    for name, lead in {"keep": "leaving", "terms": "reducing only"}.items():
        if terms := find(f"{lead} ({LIST})", text):
            options[name] = labels(terms)
    if penalty := find(r"penalty of (#) on the inverse", text):
        options["precision_penalty"] = float(penalty)
    flags = {"standardised": ("standardize", True), "fixed weights": ("adaptive", False)}
    flags["no refit"] = ("refit", False)
    options |= dict(option for phrase, option in flags.items() if phrase in text)
    if method in ("ols", "mixed"):
        options["cov_type"] = next((kind for key, kind in ERRORS.items() if key in text), None)
    return method, options


def read_regions(text):
    regions = {}
    for region in find(r"into regions: (.*?)\. [A-Z]", text).split("; "):
        name, *channels = labels(region)
        weights = find(r"with weights ([^(]*)", region)
        regions[name] = dict(zip(channels, numbers(weights), strict=True)) if weights else channels
    return regions


def repeat(text, data, **layout):
    """Make the call that a paragraph describes. The ``layout`` of arrays belongs to the data."""
    formula = find("formula “(.*?)”", text)
    constants = {name: float(n) for name, n in re.findall(rf"“(\w+)” was ({NUMBER})", text)}
    model = cg.CepstralModel.from_formula(
        formula, data, eval_env=constants, **layout, **read_model(text)
    )
    method, options = read_fit(text)
    res = model.fit(method, **options)
    if replicates := find(r"(\d+) replicates", text):
        kind = find(r"came from a (\w+)", text)
        adjust, reselect = "unadjusted" not in text, "choices repeated" in text
        res = res.bootstrap(int(replicates), kind, 0, adjust, reselect=reselect)
    if "into regions" in text:
        res = res.regions(read_regions(text))
    for chosen in (find(r"reported for (.*?), selected", text) or "").split(" and for "):
        if dim := find(r"^(channel|pair|level)", chosen):
            values = labels(chosen) or numbers(chosen)
            res = res.sel(**{dim: values if chosen.startswith(f"{dim}s") else values[0]})
    return res


def assert_repeats(res, data, **layout):
    text = res.methods().paragraph
    again = repeat(text, data, **layout)
    pd.testing.assert_frame_equal(again.params, res.params, rtol=1e-8, atol=1e-10)
    pd.testing.assert_frame_equal(again.bse, res.bse, rtol=1e-8, atol=1e-10)
    assert again.methods() == res.methods()
    assert int(find(r"K = (\d+) cosine", text)) == res.k
    assert float(find(r"resolution of (#)", text)) == pytest.approx(res.resolution, rel=0.005)
    return text


def study(*shape, n=24):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "w"])
    data["id"] = np.arange(n) // 3
    data["y"] = [
        signal.lfilter([np.exp(z / 3)], [1, -0.4 - 0.3 * np.tanh(x)], rng.normal(size=shape))
        for x, z in zip(data["x"], data["z"], strict=True)
    ]
    return data


def named_channels(recordings):
    cells = np.empty(len(recordings), object)
    for row, values in enumerate(recordings):
        cells[row] = xr.DataArray(values, {"channel": ["a", "b", "c"]}, ("channel", "time"))
    return cells


def model_of(data, formula="y ~ x + z + w", **options):
    return cg.CepstralModel.from_formula(formula, data, **{"fs": 200 / 3} | options)


CHANNELS = {"dims": ("channel", "time")}
EPOCHS = {"dims": ("epoch", "time")}
STAGE_1 = [
    ((600,), {}, {}),
    ((600,), {}, {"window": 4.37, "resolution": 1.2345, "freq_range": (1 / 3, 12.3456789)}),
    ((600,), {}, {"freq_scale": "log", "k_max": 9, "freq_exclude": [(4.01, 5), (7, 7.77)]}),
    ((600,), {}, {"periodogram": "raw", "detrend": "linear"}),
    ((200,), {}, {"fs": 1}),
    ((200,), {}, {"k": 5, "detrend": "linear"}),
    ((200,), {}, {"periodogram": "raw", "debias": False}),
    ((200,), {}, {"k": "gcv", "k_max": 4}),
    ((3, 600), CHANNELS, {"family": Coherence(), "k": "bic"}),
    ((3, 600), CHANNELS, {"family": Coherence(part="imaginary"), "k": 4, "window": 2}),
    ((600,), {}, {"family": Quantile([1 / 3, 0.9])}),
    ((200,), {}, {"family": Quantile([0.25]), "k": "bic"}),
    ((600,), {}, {"family": CrossQuantile([(0.1, 0.9), (0.25, 0.5)], "real")}),
    ((3, 200), EPOCHS, {"family": TimeVarying(1.234567)}),
    ((3, 200), EPOCHS, {"family": TimeVarying(1.5, 3, subtract_evoked=True), "k": 4}),
]
CV = {"folds": 3, "repeats": 2, "seed": 7}
STAGE_2 = [
    ("ols", {"cov_type": "HC3"}),
    ("ols", {"cov_type": "nonrobust"}),
    ("mixed", {"cov_type": "nonrobust"}),
    ("rrr", {"rank": "cv", **CV}),
    ("rrr", {"rank": 1}),
    ("envelope", {"dim": 1, "standardize": True, "keep": ["z"]}),
    ("envelope", {"dim": "lrt", "max_dim": 1}),
    ("response_envelope", {"dim": "aic", "terms": ["x", "w"], "max_dim": 1}),
    ("sparse", {"penalty": 0.0123456789, "adaptive": False, "refit": False, "keep": ["w"]}),
    ("sparse", {"penalty": "cv", "refit": False, **CV, "seed": np.random.default_rng(1)}),
    ("sparse_rrr", {"rank": "aic", "penalty": 0.05}),
    ("sparse_envelope", {"dim": 1}),
    ("mrce", {"penalty": "cv", "precision_penalty": 0.123456789, **CV}),
    ("sir", {"dim": 1, "slices": 3, "seed": 5}),
]


def test_the_cases_cover_every_family_and_estimator():
    families = {type(options.get("family", Power())) for *_, options in STAGE_1}
    # Supplied spectra have no recordings to measure again; tests/supplied reads their text.
    assert families == {kind for name, kind in FAMILIES.items() if name != "supplied"}
    assert {method for method, _ in STAGE_2} == set(METHODS)


@pytest.mark.parametrize(("shape", "layout", "options"), STAGE_1)
def test_stage_1_is_repeated_from_the_text(shape, layout, options):
    data = study(*shape, n=12)
    assert_repeats(model_of(data, "y ~ x", **layout, **options).fit(), data, **layout)


@pytest.mark.parametrize(("method", "options"), STAGE_2)
def test_stage_2_is_repeated_from_the_text(method, options):
    data = study(128)
    model = model_of(data, k=3, groups="id" if method == "mixed" else None)
    assert_repeats(model.fit(method, **options), data)


def test_more_columns_than_recordings():
    data = study(128, n=8)
    formula = "y ~ x * z * w + I(x ** 2)"
    text = assert_repeats(model_of(data, formula, k=3).fit("envelope", **CV), data)
    assert "cross-validation (in place of BIC" in text and "SIMPLS" in text
    assert "too few recordings for standard errors or tests" in text


def test_the_window_and_resolution_that_were_chosen_repeat_the_fit():
    data = study(900, n=12)
    res = model_of(data, "y ~ x").fit()
    text = res.methods()
    window = int(find(r"Hann windows .*? of (\d+) samples", text)) * 3 / 200
    fixed = model_of(
        data, "y ~ x", window=window, resolution=float(find("resolution of (#)", text))
    )
    np.testing.assert_allclose(fixed.fit().params, res.params, atol=1e-10)


def test_random_slopes_and_constants_of_the_formula():
    data = study(128)
    model = model_of(data, "y ~ x + I(z > cut) + (1 + x | id)", k=3, eval_env={"cut": 1 / 7})
    text = assert_repeats(model.fit(), data)
    assert "random slopes of “x”" in text and "nested within 8 levels of “id”" in text
    assert "all 128 distinct patterns of sign flips of the residuals" in text
    assert "recordings with the same “id” were flipped together" in text


@pytest.mark.parametrize(("k", "in_summary"), [("auto", False), (20, True)])
def test_the_usual_covariances_of_a_mixed_model_are_left_to_the_paragraph(k, in_summary):
    data = study(2000)
    data["y"] = [signal.lfilter([1], [1, -1.2, 0.9], y) for y in data["y"]]
    res = model_of(data, "y ~ x + (1 | id)", k=k).fit()
    assert "unstructured in the leading principal components" in res.methods()
    assert ("unstructured" in " ".join(res.summary().notes)) == in_summary


def test_exclusions_gaps_and_lines():
    data = study(900, n=14)
    data["y"] = [y + 2 * np.sin(2 * np.pi * 0.3 * np.arange(900)) for y in data["y"]]
    data.loc[:1, "x"] = np.nan
    data["y"][2][:] = 1
    data["y"][3][400:490] = np.nan
    text = assert_repeats(model_of(data, "y ~ x", gaps="allow").fit(), data)
    assert "Of 14 recordings, 3 were excluded: 2 because 'x' is missing and 1 because" in text
    assert "in 1 of 11 series (at most 10% of the samples of a series); windows were placed" in text
    assert "A narrow line at 20 Hz" in text


@pytest.mark.parametrize(
    ("method", "options", "draws"),
    [
        ("ols", {"cov_type": "nonrobust"}, {"kind": "residual"}),
        ("rrr", {}, {"kind": "case", "adjust": False, "reselect": True}),
    ],
)
def test_a_bootstrap_is_repeated_but_for_its_seed(method, options, draws):
    data = study(128)
    res = model_of(data, k=3).fit(method, **options).bootstrap(20, seed=0, **draws)
    assert "its seed is not recorded" in assert_repeats(res, data)


def test_regions_and_selections(tmp_path):
    data = study(3, 128, n=12)
    data["y"] = named_channels(data["y"])
    data["y"][0].loc["c"] = 0.0
    res = model_of(data, "y ~ x", k=3).fit()
    assert "1 was left out because the series is constant" in assert_repeats(res, data)
    assert "Westfall and Young" in res.methods()
    assert_repeats(res.sel(channel=["c", "a"]), data)
    one = assert_repeats(res.sel(channel="c"), data)
    assert "We analysed 12 recordings, and report on the 11" in one and "Westfall" not in one
    regions = res.regions({"front": ["a", "b"], "side": {"a": 1 / 3, "c": -1}})
    assert "without 1 recording" in assert_repeats(regions, data)
    side = regions.sel(channel="side")
    assert_repeats(side, data)
    side.save(tmp_path / "fit.nc")
    assert cg.load(tmp_path / "fit.nc").methods() == side.methods()


def test_named_pairs_and_selected_levels():
    data = study(3, 600, n=12)
    data["y"] = named_channels(data["y"])
    pairs = Coherence([("c", "a"), ("a", "b")], "imaginary")
    assert_repeats(model_of(data, "y ~ x", family=pairs).fit().sel(pair=("c", "a")), data)
    levels = model_of(data, "y ~ x", family=Quantile()).fit()
    assert_repeats(levels.sel(level=[0.1, 0.9], channel="b"), data)


@pytest.mark.parametrize(
    ("k", "options", "name", "phrase"),
    [
        (3, {}, "sign-flip", "999 fixed patterns of sign flips of the recordings"),
        (3, {"cov_type": "nonrobust"}, "Pillai", "Pillai's trace"),
        (18, {"cov_type": "nonrobust"}, "(?i)ise|integrated", "integrated squared effect"),
    ],
)
def test_the_test_is_the_one_that_anova_runs(k, options, name, phrase):
    res = model_of(study(128), k=k).fit(**options)
    assert res.anova()["test"].str.contains(name).all() and phrase in res.methods()


@pytest.mark.parametrize("path", sorted(DATA.glob("v[123]_*.nc")), ids=lambda path: path.stem)
def test_old_files_name_their_own_version_and_route(path):
    text = cg.load(path).methods().paragraph
    if path.stem < "v3":
        version = "0.2.0" if "totals" in path.stem else "0.1.0"
        assert f"(version {version})" in text and f"by version {cg.__version__}" in text
        assert "Hann" not in text
    else:
        assert "(version 0.3.0)" in text
        assert ("Hann" in text) == (path.stem not in ("v3_whittle", "v3_whole_series"))
    assert ("Whittle" in text) == bool(re.search("v1|v2_channel|whittle", path.stem))


def test_an_early_fit_that_was_saved_again_does_not_pass_for_a_new_one(tmp_path):
    cg.load(DATA / "v1_envelope.nc").save(tmp_path / "again.nc")
    assert "a version before 0.3.0" in cg.load(tmp_path / "again.nc").methods()


def test_users_own_code_is_said_to_be_needed():
    class Zero:
        def estimate(self, problem):
            return Estimate(np.zeros((problem.x.shape[1], problem.y.shape[1])))

    class Own(Power):
        pass

    data = study(128)
    model = cg.CepstralModel(np.stack(data["y"]), data[["x"]].assign(c=1), k=3, family=Own())
    text = model.fit(Zero()).methods()
    assert "our own code (“Own”)" in text and "“Zero”, whose code and settings" in text
    assert "a design matrix with the columns “x” and “c”" in text


def test_the_string_its_references_and_its_html():
    data = study(128).rename(columns={"x": "<b>$x$"})
    text = model_of(data, "y ~ Q('<b>$x$')").fit().methods()
    assert isinstance(text, str) and text.startswith(text.paragraph) and repr(text) == str(text)
    assert text.endswith("\n".join(text.references))
    cited = set(re.findall(r"[(;] ?([A-Z]\w+)[^();]*?, (\d{4})(?=[;)])", text.paragraph))
    assert cited == {re.match(r"(\w+).*?\((\d{4})\)", entry).groups() for entry in text.references}
    assert text.bibtex.count("@") == len(text.references)
    assert "<b>" not in text._repr_html_() and "&lt;b&gt;$x$" in text._repr_html_()
    copy = pickle.loads(pickle.dumps(text))
    assert (copy, copy.bibtex) == (text, text.bibtex)
