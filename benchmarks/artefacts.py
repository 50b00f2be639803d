"""What mark_outliers marks, and when a fit warns, in simulated clean and spoilt studies."""

import numpy as np
import pandas as pd
from common import collect, options, write_table
from scipy import signal
from spectra import SPECTRA

from cepstral_glm import CepstralModel, datasets, simulate
from cepstral_glm.inputs.recordings.blocks import Block
from cepstral_glm.preprocess import mark_outliers, sway_length
from cepstral_glm.quality.assessment import assess
from cepstral_glm.quality.table import Quality

T = 500


def ar(noise, phi):
    return signal.lfilter([1], [1, -phi], noise)


def bursts(n, rng):
    on = np.repeat(rng.random((n, T // 50)) < 0.2, 50, axis=1)
    envelope = signal.convolve(on, signal.windows.hann(21)[None] / 10, "same")
    return ar(rng.normal(size=(n, T)), 0.8) + 15 * envelope * np.sin(0.4 * np.arange(T))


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
    "bursts of a rhythm": bursts,
    "random walk": lambda n, rng: rng.normal(size=(n, T)).cumsum(axis=1),
    "coarse steps": lambda n, rng: ar(rng.normal(0, 0.7, (n, T)), 0.95).round(),
    "counts, mean 0.3": lambda n, rng: rng.poisson(0.3, (n, T)).astype(float),
}


def warns(series):
    found = assess(Block.of(series), (0, 0.5))
    return bool(Quality(*np.moveaxis(found, -1, 0)).caution(pd.RangeIndex(len(series)), False))


def clean(name, seed):
    rng = np.random.default_rng(seed)
    small, large = (CLEAN[name](n, rng) for n in (40, 200))
    return [
        {
            "clean series": name,
            "samples marked, %": 100 * np.isnan(mark_outliers(small[:5])).mean(),
            "warnings at N = 40, %": 100.0 * warns(small),
            "warnings at N = 200, %": 100.0 * warns(large),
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


if __name__ == "__main__":
    args = options(__doc__, 50)
    seeds = range(args.repetitions)
    table = collect(clean, [(name, seed) for name in CLEAN for seed in seeds], args.processes)
    write_table(table.groupby("clean series", sort=False).mean(), args.out, "artefacts")
    table = collect(ectopic, [(seed,) for seed in seeds], args.processes)
    write_table(table.groupby("ectopic beats", sort=False).mean(), args.out, "ectopic")
