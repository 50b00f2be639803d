"""How often each warning and note appears, in ordinary real studies and in clean simulated ones.

A note that nearly every study gets tells nobody anything. The notes that only explain the
summary's columns are not counted.
"""

import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from scipy import signal

from cepstral_glm import CepstralModel
from cepstral_glm.families import Coherence, Power, Quantile, TimeVarying

QUIET = {"n_jobs": 1, "progress": False}
# The share of clean studies that may warn.
MOST_WARNED = 0.05
LEGEND = re.compile(r"Mean effect|p \(|Beside an interaction|Raises and lowers|Dropped, as")
# A message that is not listed here is counted under its first words.
KINDS = {
    "Artefacts are likely": "artefacts drive some spectra",
    "dB or more below": "an effect lies in a band without signal",
    "have almost no power": "some recordings lack a band",
    "differs from the others'": "units differ",
    "beyond every recording's filters": "much of the range is filtered out",
    "freq_scale='log' would": "a log axis would help",
    "at the limit of the search": "K is at its limit",
    "detail that the curves miss": "the curves miss detail",
    "are too short for the trough": "power leaks into a trough",
    "are too short for the": "some recordings are too short",
    "shorter than the window": "short stretches are not used",
    "show nothing below": "short series cost the lowest frequencies",
    "bridge the narrow lines": "narrow lines are bridged",
    "Durations run": "durations go with a term",
    "of a recording is missing": "missing samples go with a term",
    "so they were filled": "filled gaps may raise a trough",
    "covariances are unstructured": "how a mixed model's covariances were fitted",
    "Tied values cannot": "ties move the levels of quantiles",
    "Dropped ": "subjects were dropped",
    "as many as these frequencies support": "K is as large as the grid allows",
}


def real_studies():
    """Return each study's data set, formula, table and options: the notebooks' and the defaults."""
    sway, runs, sugar = recordings.balance(), recordings.fist(1, 4), recordings.glucose()
    young, adults, hearts = recordings.children(), recordings.walkers(), recordings.hearts()
    table, psd = recordings.resting_spectra()
    motor = runs.assign(eeg=[one.copy().pick(["C3", "Cz", "C4"]) for one in runs["eeg"]])
    people, gaps = {"fs": 100, "groups": "Subject"}, {"gaps": "allow"}
    eeg, hourly = {"groups": "person", "freq_range": (1, 40)}, {"fs": 12, **gaps}
    log, beats = {"freq_scale": "log"}, {"freq_range": (0.003, 0.5), **gaps}
    return [
        ("balance", "ap ~ Vision * Surface + Age", sway, {**people, "freq_range": (0.1, 8)}),
        ("balance", "ap ~ Vision + Surface", sway, people),
        ("balance", "ap ~ Surface + (1 | Subject)", sway, {"fs": 100, "freq_range": (0, 10)}),
        ("balance", "np.diff(ap) ~ Vision + Age", sway, {**people, "freq_range": (0.1, 5)}),
        ("eeg_fist", "eeg ~ moving", runs, eeg),
        ("eeg_fist", "eeg ~ moving", motor, {"groups": "person"}),
        ("eeg_fist", "eeg ~ moving + (1 | person)", motor, {"freq_range": (1, 40)}),
        ("eeg_fist", "eeg ~ moving", motor, {**eeg, "family": Coherence()}),
        ("eeg_spectra", "~ COND + GRP + (1 | ID)", table, {"spectra": psd}),
        ("eeg_spectra", "~ COND + (1 | ID)", table, {"spectra": psd, "freq_range": (2, 40)}),
        ("eeg_spectra", "~ GRP", table.loc["ECL"], {"spectra": psd.loc["ECL"]}),
        ("gait_maturation", "mark_outliers(strides) ~ age + gender", young, gaps),
        ("gait_maturation", "strides ~ age", young, {}),
        ("gait_maturation", "strides ~ age", young, {"family": Quantile()}),
        ("gait_disease", "mark_outliers(strides) ~ GROUP + age", adults, gaps),
        ("gait_disease", "strides ~ GROUP", adults, {}),
        ("gait_disease", "strides ~ GROUP", adults, {"family": Quantile()}),
        ("glucose", "mark_outliers(glucose) ~ T2DM + center(age)", sugar, hourly | log),
        ("glucose", "glucose ~ T2DM + center(age)", sugar, {**hourly, **log, "family": Quantile()}),
        ("glucose", "glucose ~ T2DM", sugar, hourly),
        ("glucose", "glucose ~ T2DM + BMI", sugar, {"fs": 12}),
        ("heart_failure", "resample_beats(rr) ~ chf", hearts, beats | log),
        ("heart_failure", "resample_beats(rr) ~ chf", hearts, beats),
        ("heart_failure", "resample_beats(rr) ~ chf", hearts, gaps),
        ("heart_failure", "rr ~ chf", hearts, {}),
    ]


def heard(formula, data, settings):
    """Return the warnings of ``fit`` and ``summary``, and the summary's other advice."""
    build = CepstralModel.from_spectra if "spectra" in settings else CepstralModel.from_formula
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = build(formula, data, **settings, **QUIET).fit().summary().notes
    warned = [str(one.message) for one in caught]
    return warned, [note for note in notes if note not in warned and not LEGEND.match(note)]


def kinds_of(message):
    found = [kind for phrase, kind in KINDS.items() if phrase in message]
    return found[:1] or [" ".join(message.split()[:6])]


def real_counts():
    studies, records = real_studies(), []
    for number, (name, *study) in enumerate(studies):
        for where, messages in zip(("warning", "note"), heard(*study), strict=True):
            kinds = {kind for message in messages for kind in kinds_of(message)}
            records += [(where, kind, number, name) for kind in kinds]
    table = pd.DataFrame(records, columns=["Shown as", "Says", "study", "set"])
    counts = table.groupby(["Shown as", "Says"]).nunique().sort_values("study", ascending=False)
    counts.columns = [f"Studies, of {len(studies)}", "Data sets, of 7"]
    return counts


def clean_study(seed):
    """Return a formula, a table and options: stationary Gaussian series, with a modest effect."""
    rng = np.random.default_rng(seed)
    family = (Power, Power, Power, Quantile, Coherence, TimeVarying)[seed % 6]
    n, length = rng.choice([12, 20, 40, 80]), rng.choice([200, 500, 1000, 2000])
    channels = rng.choice([2, 3] if family is Coherence else [1, 1, 3])
    is_ragged = family is not TimeVarying and rng.random() < 0.3
    data = pd.DataFrame({"x": np.arange(n) % 2, "age": rng.normal(size=n), "id": np.arange(n) // 2})
    radius, angle, effect = rng.uniform(0, 0.9), rng.uniform(0, 2), rng.choice([0, 0.3])
    levels = np.exp(effect * data["x"] + 0.3 * rng.normal(size=n // 2)[data["id"]])
    series = []
    for level in levels:
        own = rng.integers(0.7 * length, length) if is_ragged else length
        noise = rng.normal(size=(channels, own + 100)) + 0.5 * rng.normal(size=own + 100)
        poles = [1, -2 * radius * np.cos(angle + 0.05 * rng.normal()), radius**2]
        series.append(level * signal.lfilter([1], poles, noise)[:, 100:].squeeze())
    settings = {"fs": 100, "family": family(length / 800) if family is TimeVarying else family()}
    if channels > 1:
        settings["dims"] = ("channel", "time")
    formula = rng.choice(["y ~ x", "y ~ x + age", "y ~ x + (1 | id)"])
    return str(formula), data.assign(y=series), settings


def simulated(seed):
    formula, data, settings = clean_study(seed)
    warned, _ = heard(formula, data, settings)
    kinds = [kind for message in warned for kind in kinds_of(message)]
    return [{"Family": type(settings["family"]).__name__, "warned": bool(warned), "kinds": kinds}]


def main():
    args = options(__doc__, 200)
    if recordings.BALANCE.exists():
        write_table(real_counts(), args.out, "notes")
    found = collect(simulated, [(seed,) for seed in range(args.repetitions)], args.processes)
    both = pd.concat([found, found.assign(Family="all")])
    counts = both.groupby("Family")["warned"].agg(Studies="size", Warned="sum")
    write_table(counts, args.out, "notes_clean")
    print(Counter(found["kinds"].sum()))
    if found["warned"].mean() > MOST_WARNED:
        raise SystemExit(f"Over {MOST_WARNED:.0%} of the clean studies warn.")


if __name__ == "__main__":
    main()
