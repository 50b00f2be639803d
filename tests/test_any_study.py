"""Any call on any study gives finite values, NaN with a stated reason, or a clear refusal.

Each seed draws a layout, a family, a formula, an estimator, and some of the results' methods. Set
CEPSTRAL_GLM_STUDIES to try more seeds than the few that are quick.
"""

import os
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm as cg
from cepstral_glm.families import Coherence, CrossQuantile, Power, Quantile, TimeVarying

FS, BANDS, PEAKS = 50, {"low": (3, 8), "high": (12, 20)}, {"rhythm": (5, 14)}
FAMILIES = [Power()] * 4 + [Quantile([0.3, 0.5]), CrossQuantile([(0.2, 0.8)]), TimeVarying(1.5)]
PAIRS = [Coherence(), Coherence(part="imaginary")]
FORMULAS = ["age + group", "group * age", "bs(age, df=3) + group", "group + age + (1 | id)"]
ESTIMATORS = [None] * 6 + ["rrr", "envelope", "response_envelope", "sparse", "sparse_rrr", "mrce"]
OPTIONS = [{}, {"freq_range": (2, 22)}, {"freq_scale": "log"}, {"k": 4}, {"resolution": 3}]
OPTIONS += [{"freq_exclude": [(9, 11)]}, {"average": "median"}]
CALLS = {
    "effects": lambda res, data: res.effects(simultaneous=True),
    "effects in SDs": lambda res, data: res.effects(scale="sd"),
    "ratios": lambda res, data: res.effects(scale="ratio", relative="mean"),
    "contrast": lambda res, data: res.contrast("group[T.b] - group[T.c]"),
    "band_effects": lambda res, data: res.band_effects(BANDS),
    "total power": lambda res, data: res.band_effects(BANDS, power="total"),
    "aperiodic": lambda res, data: res.aperiodic(),
    "peak_effects": lambda res, data: res.peak_effects(PEAKS),
    "features": lambda res, data: res.features(BANDS, aperiodic=True),
    "line_effects": lambda res, data: res.line_effects(),
    "ranges": lambda res, data: res.ranges(),
    "clusters": lambda res, data: res.clusters("group"),
    "anova": lambda res, data: res.anova(),
    "pillai": lambda res, data: res.anova("pillai")["pvalue"],
    "wald_test": lambda res, data: res.wald_test(["group[T.b]", "group[T.c]"]),
    "compare": lambda res, data: res.compare(res.model.with_formula("~ 1").fit()),
    "pairwise": lambda res, data: res.pairwise("group").band_effects(BANDS),
    "marginal_means": lambda res, data: res.marginal_means("group").effects(),
    "predict": lambda res, data: res.predict(data[:2]),
    "prediction": lambda res, data: res.predict(data[:2], interval="prediction"),
    "deviations": lambda res, data: res.deviations(data[:3], alpha=0.2),
    "regions": lambda res, data: res.regions({"both": [0, 1]}).band_effects(BANDS),
    "sel": lambda res, data: res.sel(channel=1).anova(),
    "influence": lambda res, data: res.influence(),
    "conf_int": lambda res, data: res.conf_int(),
    "fit": lambda res, data: pd.Series([res.aic, res.bic, res.rsquared, res.df_resid]),
    "bootstrap": lambda res, data: res.bootstrap(20, "wild", seed=0).effects(),
    "tidy": lambda res, data: res.tidy().loc[["Intercept"]],
    "summary": lambda res, data: res.summary().as_text() + str(res.methods()),
    "summary_col": lambda res, data: cg.summary_col([res, res]).as_text(),
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def draw_model(rng):
    """Return a model of a simulated study, and its table."""
    n, layout = (
        pick(rng, [9, 14, 24]),
        pick(rng, ["plain", "unequal", "gaps", "epochs", "channels", "spectra"]),
    )
    shape = {"epochs": (3, 200), "channels": (3, 500)}.get(layout, (pick(rng, [100, 600]),))
    series = list(signal.lfilter([1], [1, -0.6, 0.5], rng.normal(size=(n, *shape))))
    options = dict(pick(rng, OPTIONS))
    if layout == "unequal":
        series = [y[: rng.integers(len(y) // 2, len(y))] for y in series]
    elif layout == "gaps":
        series[0][40:44], options["gaps"] = np.nan, "allow"
    elif layout == "channels":
        series[1][2], options["dims"] = np.nan, ("channel", "time")
    elif layout == "epochs":
        options["dims"] = ("epoch", "time")
    # One group may have a single member.
    groups = (
        np.resize(list("abc"), n)
        if rng.random() < 0.8
        else np.r_[["c"], np.resize(list("ab"), n - 1)]
    )
    data = pd.DataFrame({"age": rng.uniform(20, 80, n), "group": groups, "id": np.arange(n) // 2})
    formula = f"y ~ {pick(rng, FORMULAS)}"
    if layout == "spectra":
        freq, power = signal.welch(np.array(series), FS, nperseg=50)
        data["y"] = list(power)
        return cg.CepstralModel.from_spectra(formula, data, freq=freq, **options), data
    data["y"] = series
    family = pick(rng, FAMILIES + PAIRS * (layout == "channels"))
    return cg.CepstralModel.from_formula(formula, data, fs=FS, family=family, **options), data


def attempt(call):
    """Return what a call gives, or None if it is refused, and the package's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", cg.CepstralWarning)
        try:
            result = call()
        except (ValueError, TypeError) as error:
            # A refusal is raised on purpose by the package itself, in a full sentence.
            last = traceback.extract_tb(error.__traceback__)[-1]
            if "cepstral_glm" not in last.filename or not last.line.startswith("raise"):
                raise
            assert len(str(error).split()) >= 5
            result = None
    return result, [
        str(one.message) for one in caught if one.category in cg.CepstralWarning.__subclasses__()
    ]


def numbers_of(result):
    """Return each numeric column or variable by name."""
    if isinstance(result, xr.Dataset):
        if "freq" in result.dims:  # curves are NaN in an excluded band, as was asked for
            result = result.sel(freq=(result["freq"] < 9) | (result["freq"] > 11))
        return {name: values.values for name, values in result.data_vars.items()}
    # The default test has no F value, as its docstring says.
    table = pd.DataFrame(result).select_dtypes("number").drop(columns="fvalue", errors="ignore")
    return {name: values.to_numpy(float) for name, values in table.items()}


@pytest.mark.parametrize("seed", range(int(os.environ.get("CEPSTRAL_GLM_STUDIES", "40"))))
def test_every_call_is_finite_explained_or_refused(seed):
    rng = np.random.default_rng(seed)
    built, _ = attempt(lambda: draw_model(rng))
    if built is None:
        return
    model, data = built
    res, _ = attempt(lambda: model.fit(pick(rng, ESTIMATORS)))
    if res is None:
        return
    faults = []
    for name in rng.choice(list(CALLS), 8, replace=False):
        result, told = attempt(lambda name=name: CALLS[name](res, data))
        if isinstance(result, str):
            assert not {"nan", "inf"} & set(result.lower().split()), name
        elif result is not None:
            values = numbers_of(result)
            lacking = [key for key, one in values.items() if not np.isfinite(one).all()]
            if lacking and not (told or result.attrs.get("note")):
                faults.append(f"{name}: {lacking}")
    assert not faults, (res, model._family, data["group"].value_counts().min(), faults)
