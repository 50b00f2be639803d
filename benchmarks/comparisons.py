"""Do pairwise comparisons hold their error rate as a family, and does ``compare`` hold its own?

The real strides need CEPSTRAL_GLM_DATA to name a folder that holds ``gait_disease/``.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from error_rates import FREQ, HEART, mean_curve, series_of
from spectra import SPECTRA
from statsmodels.stats.multitest import multipletests

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.preprocess import mark_outliers

GAIT = recordings.DATA / "gait_disease"
QUIET = {"n_jobs": 1, "progress": False}
EEG = SPECTRA["EEG, 4 s"]
EFFECT = 1.5  # times the usual one, which gives about half of full power


def covariates(sizes, rng):
    group = np.repeat(list("abcd"), sizes)
    return pd.DataFrame({"group": group, "age": rng.uniform(20, 80, len(group))})


def simulated(spectrum, sizes, channels=0):
    """Group "d" may have an effect."""

    def build(differs, rng):
        data = covariates(sizes, rng)
        effect = EFFECT * differs * (data["group"] == "d")
        values = [spectrum.series(effect, rng) for _ in range(channels or 1)]
        values = np.stack(values, axis=1) if channels else values[0]
        dims = ("channel", "time") if channels else None
        settings = {"fs": spectrum.fs, "freq_range": spectrum.freq_range, "dims": dims} | QUIET
        return CepstralModel.from_formula("~ group + age", data, series=list(values), **settings)

    return build


def noisy_small_group(differs, rng):
    """Group "a" strays twice as far from the same mean curve, as in ``error_rates.levels``."""
    data = covariates((8, 12, 20, 30), rng)
    deviations = HEART.curves(FREQ, np.zeros(len(data)), rng) - mean_curve()
    curves = mean_curve() + np.where(data["group"] == "a", 2, 1)[:, None] * deviations
    curves[differs & (data["group"] == "d")] += heart_effect()
    series = list(series_of(curves, rng))
    return CepstralModel.from_formula("~ group + age", data, series=series, **QUIET)


@cache
def heart_effect():
    return HEART.effect(EFFECT, FREQ)


@cache
def strides():
    people = pd.read_csv(GAIT / "subjects.tsv", sep="\t")["SUBJECTID"]
    return [mark_outliers(np.loadtxt(GAIT / f"{person}.ts")[:, 1]) for person in people]


def shuffled_gait(differs, rng):
    """The 64 walkers in random groups of the real sizes; "d" may get 2.5 times the sd."""
    data = covariates((16, 20, 15, 13), rng)
    gains = np.where(differs & (data["group"] == "d"), 2.5, 1)
    series = [gain * strides()[i] for gain, i in zip(gains, rng.permutation(64), strict=True)]
    return CepstralModel.from_formula("~ group + age", data, series=series, gaps="allow", **QUIET)


STUDIES = {
    "EEG; 8, 12, 20 and 30": simulated(EEG, (8, 12, 20, 30)),
    "heart rate; 8, 12, 20 and 30, the 8 with twice the sd": noisy_small_group,
    "EEG, 3 channels; 6, 8, 10 and 16": simulated(EEG, (6, 8, 10, 16), channels=3),
    "real strides, shuffled; 16, 20, 15 and 13": shuffled_gait,
}


def records(name, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    rng, found = np.random.default_rng([33, list(STUDIES).index(name), repetition]), {}
    for differs, case in ((False, "none differs"), (True, "one differs")):
        model = STUDIES[name](differs, rng)
        res = model.fit()
        pairs = res.pairwise("group")
        tests = pairs.anova()
        is_null = ~(tests.index.str.contains("d vs") & differs)
        found[f"{case}: test"] = (tests["pvalue_adj"][is_null] < 0.05).any()
        found[f"{case}: band"] = (
            tests.index[is_null].isin(pairs.ranges().reset_index()["term"]).any()
        )
        if differs:
            holm = multipletests(tests["pvalue"], method="holm")[1]
            found["power"] = (tests["pvalue_adj"][~is_null] < 0.05).mean()
            found["Holm's power"] = (holm[~is_null] < 0.05).mean()
            larger = model.with_formula("~ group * age").fit()
            found["compare: interaction"] = larger.compare(res)["pvalue"].item() < 0.05
            larger = model.with_formula("~ group + bs(age, df=4)").fit()
            found["compare: spline"] = larger.compare(res)["pvalue"].item() < 0.05
    return [{"groups": name} | {what: 100.0 * value for what, value in found.items()}]


if __name__ == "__main__":
    args = options(__doc__, 400)
    names = [name for name, build in STUDIES.items() if build is not shuffled_gait or GAIT.is_dir()]
    jobs = [(name, i) for name in names for i in range(args.repetitions)]
    found = collect(records, jobs, args.processes).groupby("groups", sort=False)
    write_table(found.mean(), args.out, "comparisons", digits=1)
