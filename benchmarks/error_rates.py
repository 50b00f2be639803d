"""How often the default test rejects without an effect, and with one beside Welch's max-T.

The rows on real recordings need CEPSTRAL_GLM_DATA to name a folder that holds ``balance/`` and
``eeg_fist/``.
"""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from scipy import signal
from spectra import SPECTRA, STRETCH

from cepstral_glm import CepstralModel, CepstralWarning

HEART = SPECTRA["heart rate"]
FREQ = np.fft.rfftfreq(STRETCH * HEART.length)
PERMUTATIONS = 999


def plain(spectrum, rng):
    return spectrum.model(spectrum.series(np.zeros(40), rng), {"x": np.arange(40) % 2})


def series_of(curves, rng):
    noise = np.fft.rfft(rng.normal(size=(len(curves), STRETCH * HEART.length)))
    return np.fft.irfft(noise * np.exp(curves / 2))[:, : HEART.length]


@cache
def mean_curve():
    return HEART.curves(FREQ, np.zeros(40_000), np.random.default_rng(0)).mean(axis=0)


def levels(sizes, spreads, rng):
    """Scale whole deviations: a wider spread of a peak's place would change the mean curve."""
    level = np.repeat(np.arange(len(sizes)), sizes)
    deviations = HEART.curves(FREQ, 0 * level, rng) - mean_curve()
    series = series_of(mean_curve() + np.array(spreads)[level, None] * deviations, rng)
    return HEART.model(series, {"x": level if len(sizes) == 2 else np.array(list("abcdef"))[level]})


def lengths(rng, **settings):
    series = [*HEART.series(np.zeros(12), rng, 200), *HEART.series(np.zeros(38), rng, 1000)]
    return HEART.model(series, {"x": 1.0 * (np.arange(50) < 12)}, **settings)


def skewed(rng):
    return HEART.model(HEART.series(np.zeros(40), rng), {"x": rng.lognormal(size=40)})


def heavy_tails(rng):
    series = HEART.series(np.zeros(40), rng, spread=np.sqrt(3 / rng.chisquare(3, (40, 1))))
    return HEART.model(series, {"x": np.arange(40) % 2})


def nuisance(rng):
    data = pd.DataFrame(rng.normal(size=(40, 20)), columns=["x", *"abcdefghijklmnopqrs"])
    return HEART.model(HEART.series(np.zeros(40), rng), data, "~ " + " + ".join(data))


def grouped(count, rng):
    """Each person has a curve of their own, and 2 to 6 recordings that stray half as far."""
    person = np.repeat(np.arange(count), 2 + np.arange(count) % 5)
    zeros = np.zeros(len(person))
    curves = HEART.curves(FREQ, zeros[:count], rng)[person] + HEART.curves(FREQ, zeros, rng, 0.5)
    series = series_of(curves - HEART.curves(FREQ, zeros, rng, 0), rng)
    data = {"x": person % 2, "within": rng.normal(size=len(person)), "person": person}
    return HEART.model(series, data, "~ x + within", groups="person")


@cache
def balance_trials():
    trials = recordings.balance().drop_duplicates(["Subject", "Vision", "Surface"])
    return trials.drop(columns="ap"), np.stack(trials["ap"])


def balance(rng):
    trials, series = balance_trials()
    person = pd.factorize(trials["Subject"])[0]
    data = trials.assign(x=rng.normal(size=17)[person], within=rng.normal(size=len(person)))
    return CepstralModel.from_formula(
        "~ x + within + Vision + Surface",
        data,
        series=series,
        groups="Subject",
        fs=100,
        freq_range=(0, 10),
        n_jobs=1,
        progress=False,
    )


NULLS = {
    **{f"{name}, N = 40": partial(plain, spectrum) for name, spectrum in SPECTRA.items()},
    "12 against 38, the 12 with 3 times the sd": partial(levels, (12, 38), (3, 1)),
    "12 against 38, the 38 with 3 times the sd": partial(levels, (12, 38), (1, 3)),
    "12 of 200 samples against 38 of 1,000": lengths,
    "the same with k=10": partial(lengths, k=10),
    "levels of 6, 12 and 22, the 6 with twice the sd": partial(levels, (6, 12, 22), (2, 1, 1)),
    "six levels of 4 to 10": partial(levels, (4, 4, 6, 8, 8, 10), (1,) * 6),
    "log-normal covariate": skewed,
    "subjects' deviations from t(3)": heavy_tails,
    "20 covariates": nuisance,
    "8 groups": partial(grouped, 8),
    "balance, 17 people": balance,
    "5 against 11, the 5 with 3 times the sd": partial(levels, (5, 11), (3, 1)),
    "4 against 4": partial(levels, (4, 4), (1, 1)),
}
# The number of subjects, and the share of the spectrum's effect.
POWER = dict.fromkeys(SPECTRA, (40, 1)) | dict.fromkeys(("sway", "tremor"), (20, 0.4))


def verdicts(pvalue, band=None):
    found = {"p < 0.05 (%)": 100.0 * (pvalue < 0.05), "p < 0.005 (%)": 100.0 * (pvalue < 0.005)}
    if band is not None:
        covers = (band["lower"].max() < 0 < band["upper"].min()).item()
        found["band covers (%)"] = 100.0 * covers
        found["band marks, p > 0.1 (%)"] = 100.0 * (not covers and pvalue > 0.1)
    return found


def null_records(setting, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    model = NULLS[setting](np.random.default_rng([4, list(NULLS).index(setting), repetition]))
    res, found = model.fit(), []
    if "x" not in model.exog:
        return [{"setting": setting, **verdicts(res.anova()["pvalue"]["x"])}]
    for term in model.exog.columns.intersection(["x", "within"]):
        band = res.contrast(term, simultaneous=True)
        where = ", within" if term == "within" else ", between" * ("within" in model.exog)
        found.append({"setting": setting + where, **verdicts(band["pvalue"].item(), band)})
    return found


def max_t_pvalue(y, x, rng):
    """The largest |t| between two groups of log spectra (N, F), by permutation."""
    labels = np.vstack([x, rng.permuted(np.tile(x, (PERMUTATIONS, 1)), axis=1)])
    largest = np.abs(labels @ ((y - y.mean(axis=0)) / y.std(axis=0))).max(axis=1)
    return np.mean(largest >= largest[0])


def paired_max_t_pvalue(changes, rng):
    """The largest |t| of changes (people, F), by flips of sign."""
    signs = np.vstack([np.ones(len(changes)), rng.choice([-1, 1], (PERMUTATIONS, len(changes)))])
    largest = np.abs(signs @ (changes / np.linalg.norm(changes, axis=0))).max(axis=1)
    return np.mean(largest >= largest[0] * (1 - 1e-9))


def power_record(setting, band, y, rival):
    ours = verdicts(band["pvalue"].item(), band)
    return {
        "setting": setting,
        "default test (%)": ours["p < 0.05 (%)"],
        "Welch, max-T (%)": 100.0 * (rival(y) <= 0.05),
        "the same less each mean (%)": 100.0 * (rival(y - y.mean(axis=1, keepdims=True)) <= 0.05),
        "band marks, p > 0.1 (%)": ours["band marks, p > 0.1 (%)"],
    }


def power_records(name, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    rng = np.random.default_rng([5, list(POWER).index(name), repetition])
    spectrum, (n, size) = SPECTRA[name], POWER[name]
    x = np.arange(n) % 2
    series = spectrum.series(size * x, rng)
    band = spectrum.model(series, {"x": x}).fit().contrast("x", simultaneous=True)
    freq, power = signal.welch(series, spectrum.fs, nperseg=spectrum.length // 4)
    low, high = spectrum.freq_range or (freq[1], freq[-2])
    y = np.log(power[:, (freq >= low) & (freq <= high)])
    setting = f"{name}, N = {n}" + f", {size:g} of the effect" * (size != 1)
    return [power_record(setting, band, y, partial(max_t_pvalue, x=x, rng=rng))]


@cache
def motor_cortex():
    """C3 by person and condition, upsampled to 480 Hz and low-passed at 45 Hz, in microvolts."""
    data, sos = recordings.fist(), signal.butter(4, 45, fs=480, output="sos")
    rows = data.groupby(["person", "moving"])["eeg"]
    epochs = [np.vstack([one.get_data("C3")[:, 0] for one in runs]) for _, runs in rows]
    return [signal.sosfiltfilt(sos, signal.resample_poly(1e6 * e, 3, 1, axis=1)) for e in epochs]


def recorded_records(setting, repetition):
    """Beyond the filter lies white noise whose level differs widely between recordings."""
    warnings.simplefilter("ignore", CepstralWarning)
    (people, band), rng = RECORDED[setting], np.random.default_rng([6, repetition])
    rows = (2 * rng.choice(23, people, replace=False)[:, None] + [0, 1]).ravel()
    series = [motor_cortex()[row] for row in rows]
    series = [one + np.exp(rng.normal(-3, 1.5)) * rng.normal(size=one.shape) for one in series]
    data = pd.DataFrame({"moving": rows % 2, "person": rows // 2})
    settings = {"fs": 480, "freq_range": band, "dims": ("epoch", "time"), "n_jobs": 1}
    model = CepstralModel.from_formula("~ moving", data, series=series, groups="person", **settings)
    freq, (low, high) = np.fft.rfftfreq(960, 1 / 480), band or (0.5, 239.5)
    y = np.log([signal.welch(one, 480, nperseg=960)[1].mean(axis=0) for one in series])
    changes = (y[1::2] - y[::2])[:, (freq >= low) & (freq <= high)]
    ours = model.fit().contrast("moving", simultaneous=True)
    if people == 23:
        print(f"{setting}: p = {ours['pvalue'].item():.2g}", flush=True)
    return [power_record(setting, ours, changes, partial(paired_max_t_pvalue, rng=rng))]


RECORDED = {
    "real EEG, 12 people, 1 to 40 Hz": (12, (1, 40)),
    "real EEG, 12 people, whole range": (12, None),
    "real EEG, 23 people, whole range": (23, None),
}
# So many nulls, those that reject most often, get 2.5 times the repetitions.
WORST = 3


def means(records):
    groups = records.groupby("setting", sort=False)
    return groups.mean().assign(repetitions=groups.size().astype(str))


if __name__ == "__main__":
    args = options(__doc__, 400)
    count = args.repetitions
    found = collect(power_records, [(n, i) for n in POWER for i in range(count)], args.processes)
    if recordings.FIST.is_dir():
        counts = {name: count // 4 if n < 23 else 5 for name, (n, _) in RECORDED.items()}
        jobs = [(name, i) for name, number in counts.items() for i in range(number)]
        recorded = collect(recorded_records, jobs, args.processes)
        found = pd.concat([found, recorded[~recorded["setting"].str.contains("23")]])
    write_table(means(found), args.out, "power", digits=1)

    nulls = [n for n, build in NULLS.items() if build is not balance or recordings.BALANCE.is_dir()]
    found = collect(null_records, [(n, i) for n in nulls for i in range(count)], args.processes)
    worst = means(found)["p < 0.05 (%)"].nlargest(WORST).index
    names = {name.removesuffix(", between").removesuffix(", within") for name in worst}
    jobs = [(name, i) for name in sorted(names) for i in range(count, 5 * count // 2)]
    found = pd.concat([found, collect(null_records, jobs, args.processes)])
    write_table(means(found), args.out, "error_rates", digits=1)
