"""Do pairwise comparisons hold their error rate as a family, and does ``compare`` hold its own?

The real strides need CEPSTRAL_GLM_DATA to name a folder that holds ``gait_disease/``.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from spectra import SPECTRA
from statsmodels.stats.multitest import multipletests

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.preprocess import mark_outliers

GAIT = recordings.DATA / "gait_disease"
QUIET = {"n_jobs": 1, "progress": False}
EEG, HEART = SPECTRA["EEG, 4 s"], SPECTRA["heart rate"]


def covariates(sizes, rng):
    group = np.repeat(list("abcd"), sizes)
    return pd.DataFrame({"group": group, "age": rng.uniform(20, 80, len(group))})


def simulated(spectrum, sizes, spread=1, channels=0):
    """Group "a" strays ``spread`` times as far as the others, and "d" may have an effect."""

    def build(differs, rng):
        data = covariates(sizes, rng)
        effect, spreads = (
            differs * (data["group"] == "d"),
            np.where(data["group"] == "a", spread, 1),
        )

        def series():
            return spectrum.series(1.5 * effect, rng, spread=spreads[:, None])

        values = np.stack([series() for _ in range(channels)], axis=1) if channels else series()
        dims = ("channel", "time") if channels else None
        settings = {"fs": spectrum.fs, "freq_range": spectrum.freq_range, "dims": dims} | QUIET
        return CepstralModel.from_formula("~ group + age", data, series=list(values), **settings)

    return build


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
    "heart rate; 8, 12, 20 and 30, the 8 with twice the sd": simulated(HEART, (8, 12, 20, 30), 2),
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
