"""What mark_outliers marks, and when a fit warns of artefacts, in clean and spoilt studies.

The rows on real recordings need CEPSTRAL_GLM_DATA to name a folder that holds them.
"""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import DATA, FIST, balance, fist
from scipy import signal
from spectra import SPECTRA, Spectrum, eeg

from cepstral_glm import CepstralModel, datasets, preprocess, simulate
from cepstral_glm.preprocess import mark_outliers, sway_length
from cepstral_glm.quality.artefacts import artefact_concerns
from cepstral_glm.quality.source import Assessed

T = 500


def ar(noise, phi):
    return signal.lfilter([1], [1, -phi], noise)


def bursts(n, rng):
    on = np.repeat(rng.random((n, T // 50)) < 0.2, 50, axis=1)
    envelope = signal.convolve(on, signal.windows.hann(21)[None] / 10, "same")
    return ar(rng.normal(size=(n, T)), 0.8) + 15 * envelope * np.sin(0.4 * np.arange(T))


def resonance(n, rng):
    x = rng.normal(size=(n, 4 * T))
    x[1::2] += signal.lfilter([1], [1, -1.8, 0.98], rng.normal(size=x[1::2].shape))
    return x


def sway(n, rng):
    data = datasets.make_sway_study(n, rng)
    return sway_length(np.stack(data["ap"]), np.stack(data["ml"]))


CLEAN = {
    name: lambda n, rng, one=one: one.series(np.arange(n) % 2, rng) for name, one in SPECTRA.items()
} | {
    "the paper's Example 1": lambda n, rng: simulate.example1(n, 100, seed=rng).series,
    "the paper's Example 2": lambda n, rng: simulate.example2(n, 100, seed=rng).series,
    "exponential noise": lambda n, rng: rng.exponential(size=(n, T)),
    "log-normal noise": lambda n, rng: rng.lognormal(size=(n, T)),
    "Student's t, 5 df": lambda n, rng: ar(rng.standard_t(5, (n, T)), 0.5),
    "Student's t, 3 df": lambda n, rng: rng.standard_t(3, (n, T)),
    "sway length": sway,
    "a strong tone": lambda n, rng: rng.normal(size=(n, T)) + 100 * np.sin(0.7 * np.arange(T)),
    "a tone in one group": lambda n, rng: (
        rng.normal(size=(n, T)) + np.outer(np.arange(n) % 2, 10 * np.sin(0.7 * np.arange(T)))
    ),
    "a resonance in one group": resonance,
    "bursts of a rhythm": bursts,
    "random walk": lambda n, rng: rng.normal(size=(n, T)).cumsum(axis=1),
    "coarse steps": lambda n, rng: ar(rng.normal(0, 0.7, (n, T)), 0.95).round(),
    "counts, mean 0.3": lambda n, rng: rng.poisson(0.3, (n, T)).astype(float),
}


def model_of(series, x, people=None, **settings):
    cells = np.empty(len(series), object)
    for row, one in enumerate(series):
        cells[row] = one
    data = pd.DataFrame({"y": cells, "x": x, "person": people})
    settings |= {"gaps": "allow", "n_jobs": 1, "progress": False}
    formula = "y ~ x" if people is None else "y ~ x + (1 | person)"
    return CepstralModel.from_formula(formula, data, **settings)


def fitted(series, x, **settings):
    """Return the fit of the series on ``x``, and its warning about artefacts, if any."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model_of(series, x, **settings).fit()
    return res, "".join(str(one.message) for one in caught if "Artefacts" in str(one.message))


def warns(series, x, people=None, **settings):
    """Say whether a fit would warn of artefacts, without the time that it takes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = model_of(series, x, people, **settings)
    source = Assessed(model._study.require_source(), model._settings.modelled_span, model.fs)
    concerns, _ = artefact_concerns(source.quality(model._runner), model._study, False, ("mean",))
    return bool(concerns)


def halves(n, rng):
    return rng.permutation(n) % 2


def clean(name, seed):
    rng = np.random.default_rng(seed)
    small, large = (CLEAN[name](n, rng) for n in (40, 200))
    return [
        {
            "clean series": name,
            "samples marked, %": 100 * np.isnan(mark_outliers(small[:5])).mean(),
            "warnings at N = 40, %": 100.0 * warns(small, np.arange(40) % 2),
            "warnings at N = 200, %": 100.0 * warns(large, np.arange(200) % 2),
        }
    ]


def ectopic(seed):
    """RR intervals in steps of 4 ms: youth raises log power by 0.25, and the old have ectopics."""
    rng = np.random.default_rng(seed)
    young = np.arange(40) % 2
    sound = SPECTRA["heart rate"].series(np.zeros(40), rng) * np.exp(0.125 * young)[:, None]
    sound = 4 * np.round((850 + 8 * sound) / 4)
    spoilt = sound.copy()
    for row in spoilt[::2]:
        for beat in rng.choice(len(row) - 1, rng.poisson(2), replace=False):
            row[beat : beat + 2] += np.array([-1, 1]) * 4 * rng.integers(40, 75)
    records = []
    for name, series in [("none", sound), ("left in", spoilt), ("marked", mark_outliers(spoilt))]:
        exog = np.column_stack([np.ones(40), young])
        res = CepstralModel(series, exog, gaps="allow", n_jobs=1, progress=False).fit()
        effect, warned = res.params.iloc[1, 0], "mark_outliers" in str(res.summary())
        records.append({"ectopic beats": name, "effect": effect, "warnings, %": 100.0 * warned})
    return records


@cache
def runs():
    """The first two minutes (person, run, channel, time) in microvolts, and the channels."""
    import mne

    raws = [mne.io.read_raw_edf(path, verbose="error") for path in sorted(FIST.glob("*.edf"))]
    values = 1e6 * np.array([raw.get_data(stop=120 * 160) for raw in raws])
    return values.reshape(-1, 2, *values.shape[1:]), [name.strip(".") for name in raws[0].ch_names]


def minute(rng, channel=None, size=None):
    """A minute of each person's first run; scaled, if ``size`` is given, to that deviation."""
    values, names = runs()
    start = rng.integers(60 * 160)
    x = values[:, 0, names.index(channel) if channel else slice(None), start : start + 60 * 160]
    return x * size / x.std(axis=-1, keepdims=True) if size else x.copy()


def simulated_minute(rng):
    x = Spectrum(eeg, 160, 60 * 160).series(np.zeros(40), rng)
    return 15 * x / np.median(x.std(axis=1))


# Fz has many blinks of its own, and a standard deviation of about 45 microvolts.
BACKGROUNDS = {
    "simulated, 15 µV": simulated_minute,
    "Pz, scaled to 10 µV": lambda rng: minute(rng, "Pz", 10),
    "Fz, scaled to 10 µV": lambda rng: minute(rng, "Fz", 10),
    "Fz, as recorded": lambda rng: minute(rng, "Fz"),
}
MUSCLE = signal.butter(4, (20, 70), "bandpass", fs=160, output="sos")
ARTEFACTS = {
    "1 blink": lambda rng: [100 * np.hanning(64)],
    "3 blinks": lambda rng: [100 * np.hanning(64)] * 3,
    "2 muscle bursts": lambda rng: 50 * signal.sosfilt(MUSCLE, rng.normal(size=(2, 160))),
}
RANGES = {"1 to 40 Hz": (1, 40), "none": None}


def rejects(res):
    return 100.0 * (res.anova().loc["x", "pvalue"] < 0.05)


def bad_seconds(background, artefact, span, seed):
    """Add artefacts to a random half of the people, and follow the advice if there is any."""
    rng = np.random.default_rng(seed)
    series = BACKGROUNDS[background](rng)
    x = halves(len(series), rng)
    for row in np.flatnonzero(x):
        for shape in ARTEFACTS[artefact](rng):
            start = rng.integers(series.shape[1] - len(shape))
            series[row, start : start + len(shape)] += shape
    res, warning = fitted(series, x, fs=160, freq_range=RANGES[span])
    record = {"EEG": background, "added": artefact, "range": span}
    record |= {"warned, %": 100.0 * bool(warning), "rejected, %": rejects(res)}
    if "average='median'" in warning:
        res, _ = fitted(series, x, fs=160, freq_range=RANGES[span], average="median")
    return [record | {"rejected after the advice, %": rejects(res)}]


@cache
def stored(name):
    if name == "strides":
        paths = sorted((DATA / "gait_maturation").glob("*-*.txt"))
        return [mark_outliers(np.loadtxt(path)[:, 1]) for path in paths]
    if name == "marked glucose":
        return [mark_outliers(x) for x in stored("glucose")]
    if name == "glucose":
        paths = sorted((DATA / "glucose").glob("case*.csv"))
        return [pd.read_csv(path)["glucemia"].to_numpy(float) for path in paths]
    paths = sorted((DATA / "heart_failure").glob("*.txt"))
    return [preprocess.resample_beats(np.loadtxt(path)) for path in paths]


def fake(series, rng, n=40, **settings):
    """At most ``n`` of the series, with a made-up covariate."""
    series = [series[i] for i in rng.permutation(len(series))[:n]]
    return warns(series, halves(len(series), rng), **settings)


def unequal(rng):
    series = minute(rng, "Fz")
    x = halves(len(series), rng)
    cut = [one[: 1600 if short else None] for one, short in zip(series, x, strict=True)]
    return warns(cut, x, **EEG)


def doubled(rng):
    series = minute(rng)
    x = halves(len(series), rng)
    return warns(series * np.sqrt(1 + x)[:, None, None], x, dims=("channel", "time"), **EEG)


def conditions(table, series, x, person, n, rng, **settings):
    """A real condition, in ``n`` of the people."""
    table = table[table[person].isin(rng.permutation(table[person].unique())[:n])]
    return warns(table[series], table[x].to_numpy(), table[person].to_numpy(), **settings)


def heart_failure(rng):
    rows = rng.permutation(83)[:40]
    return warns([stored("beats")[i] for i in rows], rows < 29, fs=4, freq_range=(0.01, 0.4))


EEG = {"fs": 160, "freq_range": (1, 40)}
REAL = {
    "EEG at Fz, 1 to 40 Hz": lambda rng: fake(minute(rng, "Fz"), rng, **EEG),
    "EEG at Fz, no range": lambda rng: fake(minute(rng, "Fz"), rng, fs=160),
    "EEG at Fz, 10 s against 60 s": unequal,
    "EEG, 19 channels": lambda rng: fake(minute(rng), rng, dims=("channel", "time"), **EEG),
    "EEG, 19 channels, moving against rest": lambda rng: conditions(
        fist(), "eeg", "moving", "person", 12, rng, freq_range=(1, 40)
    ),
    "EEG, 19 channels, twice the power in half": doubled,
    "sway": lambda rng: fake(list(balance()["ap"]), rng, fs=100),
    "sway, foam against firm": lambda rng: conditions(
        balance(), "ap", "Surface", "Subject", 8, rng, fs=100
    ),
    "glucose": lambda rng: fake(stored("glucose"), rng),
    "marked glucose": lambda rng: fake(stored("marked glucose"), rng),
    "marked strides": lambda rng: fake(stored("strides"), rng),
    "resampled heartbeats": lambda rng: fake(stored("beats"), rng, fs=4),
    "resampled heartbeats, heart failure against normal": heart_failure,
}


def real(name, seed):
    return [{"real recordings": name, "warned, %": 100.0 * REAL[name](np.random.default_rng(seed))}]


if __name__ == "__main__":
    args = options(__doc__, 400)

    def seeds(share):
        return range(max(int(args.repetitions * share), 1))

    def tabulate(name, work, jobs, keys, counted=False):
        groups = collect(work, jobs, args.processes).groupby(keys, sort=False)
        table = groups.mean().assign(studies=groups.size()) if counted else groups.mean()
        write_table(table, args.out, name, 1 if counted else 2)

    tabulate("artefacts", clean, list(product(CLEAN, seeds(1 / 8))), "clean series")
    tabulate("ectopic", ectopic, list(product(seeds(1 / 8))), "ectopic beats")
    if FIST.is_dir():
        jobs = [(name, seed) for name in REAL for seed in seeds(1 / 4 if "19" in name else 1)]
        tabulate("artefacts_real", real, jobs, "real recordings", counted=True)
        jobs = [
            (*case, seed)
            for case in product(BACKGROUNDS, ARTEFACTS, RANGES)
            for seed in seeds(1 if "Pz" in case[0] else 1 / 8)
        ]
        tabulate("bad_seconds", bad_seconds, jobs, ["EEG", "added", "range"], counted=True)
