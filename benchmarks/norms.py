"""Are healthy people who were held out flagged at the stated rate, and are patients told apart?"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import DATA, fist_runs, glucose, hearts
from scipy import fft, stats

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.preprocess import resample_beats

QUIET = {"n_jobs": 1, "progress": False}
# The shares of their length at which new recordings are compared. The fit has excerpts of a third,
# and interpolates for a seventh.
SHARES = {"whole": 1, "a third": 1 / 3, "a seventh": 1 / 7}
# name: the cohort's size, and the weights of the ways in which people differ
SIMULATED = {
    "spread doubles, 200 people": (200, "shapes"),
    "spread doubles, 60 people": (60, "shapes"),
    "the level's spread doubles, 200 people": (200, "level"),
    "one peak's spread doubles, 200 people": (200, "peak"),
}


@cache
def study(name):
    """Return healthy people, any patients, and how to model them. ``y`` holds the recordings."""
    if name == "glucose":
        people = glucose().query("not T2DM").dropna(subset="age").rename(columns={"glucose": "y"})
        return people, None, "y ~ age", {"fs": 12, "gaps": "allow", "freq_scale": "log"}
    if name == "heartbeats, uncleaned":
        people = hearts().assign(y=hearts()["rr"])
        return people.query("chf == 0"), people.query("chf == 1"), "y ~ 1", {}
    if name == "heartbeats, resampled":
        people = hearts().assign(y=hearts()["rr"].map(resample_beats))
        settings = {"fs": 4, "gaps": "allow", "freq_range": (0.003, 0.5), "freq_scale": "log"}
        return people.query("chf == 0"), people.query("chf == 1"), "y ~ 1", settings
    if name == "EEG spectra":
        table = pd.read_csv(DATA / "eeg_spectra" / "ecl.csv", index_col="ID").to_numpy(float)
        return pd.DataFrame({"y": list(table)}), None, "y ~ 1", {"freq": np.arange(1, 50.5, 0.5)}
    settings = {"fs": 160, "dims": ("channel", "time"), "freq_range": (1, 40), "groups": "person"}
    return fist_runs().rename(columns={"eeg": "y"}), None, "y ~ 1", settings


def compared(norms, new):
    """Return the deviations of new people, and whether anything was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = norms.deviations(new)
    return found, bool(caught)


def covered(found):
    """Return each person's share of points within the pointwise limits."""
    inside = (found["lower"] <= found["spectrum"]) & (found["spectrum"] <= found["upper"])
    return inside.where(found["z"].notnull()).mean(found["z"].dims[1:])


def real_split(name, seed):
    people, patients, formula, settings = study(name)
    rng = np.random.default_rng(seed)
    ids = people["person"] if "person" in people else people.index.to_series()
    # A fifth are held out, but the cohort keeps the 20 people that a level of 5% needs.
    count = min(ids.nunique() // 5, ids.nunique() - 20)
    is_out = ids.isin(rng.choice(ids.unique(), count, replace=False))
    build = CepstralModel.from_spectra if "freq" in settings else CepstralModel.from_formula
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CepstralWarning)
        norms = build(formula, people[~is_out], **settings, **QUIET).fit()
    records = []
    for length, share in SHARES.items() if "freq" not in settings else [("whole", 1)]:
        cut = [y[..., : round(share * y.shape[-1])] for y in people["y"][is_out]]
        new = people[is_out].assign(y=cut)
        found, _ = compared(norms, new)
        pvalues = found["pvalue"].dropna("subject").values
        record = {"data": name, "length": length, "flagged": 100 * np.mean(pvalues <= 0.05)}
        record["covered"] = 100 * float(covered(found).mean())
        if share == 1:
            record["warned"] = 100 * compared(norms, new.iloc[[rng.integers(len(new))]])[1]
        if patients is not None and share == 1:
            ill = compared(norms, patients)[0]["pvalue"].dropna("subject").values
            record["AUC"] = stats.mannwhitneyu(pvalues, ill).statistic / len(ill) / len(pvalues)
        records.append(record)
    return records


def simulated(rng, n, kind, length=1024):
    """Simulate people aged 20 to 80, who differ twice as much at 80 as at 20."""
    age, freq = rng.uniform(20, 80, n), fft.rfftfreq(length)
    spread, peak = 2 ** ((age[:, None] - 20) / 60), np.exp(-(((freq - 0.1) / 0.025) ** 2) / 2)
    draws = rng.standard_t(6, (n, 5))
    shapes = 0.2 * draws[:, 1:] @ np.cos(2 * np.pi * np.outer(np.arange(1, 5), freq))
    level = 0.3 * draws[:, :1]
    own = {
        "shapes": spread * (level + shapes),
        "level": spread * level,
        "peak": 0.5 * shapes + spread * 2 * level * peak,
    }[kind]
    log_power = 2 * peak - 4 * freq + np.outer((age - 50) / 60, 1 - 4 * freq) + own
    series = fft.irfft(fft.rfft(rng.normal(size=(n, length))) * np.exp(log_power / 2))
    return pd.DataFrame({"age": age, "y": list(series)})


def simulated_split(name, seed):
    rng, (n, kind) = np.random.default_rng(seed), SIMULATED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CepstralWarning)
        norms = CepstralModel.from_formula("y ~ age", simulated(rng, n, kind), **QUIET).fit()
    new = simulated(rng, 150, kind)
    found, _ = compared(norms, new)
    table = pd.DataFrame({"flagged": found["pvalue"] <= 0.05, "covered": covered(found)})
    thirds = pd.cut(new["age"], [20, 40, 60, 80], labels=["youngest", "middle", "oldest"])
    means = 100 * table.groupby(thirds, observed=True).mean()
    return [{"norms": name, "third": third, **row} for third, row in means.iterrows()]


if __name__ == "__main__":
    arguments = options(__doc__, repetitions=200)
    seeds = range(arguments.repetitions)
    jobs = [(name, seed) for name in SIMULATED for seed in seeds]
    table = collect(simulated_split, jobs, arguments.processes)
    table = table.groupby(["norms", "third"], sort=False).mean()
    write_table(table, arguments.out, "norms_simulated", digits=1)
    if (DATA / "glucose").is_dir():
        names = ["glucose", "heartbeats, uncleaned", "heartbeats, resampled", "EEG spectra"]
        jobs = [(name, seed) for seed in seeds for name in [*names, "EEG, 19 channels"]]
        table = collect(real_split, jobs, arguments.processes)
        table = table.groupby(["data", "length"], sort=False).mean()
        table["AUC"] = table["AUC"].map(lambda value: "" if np.isnan(value) else f"{value:.2f}")
        write_table(table, arguments.out, "norms", digits=1)
