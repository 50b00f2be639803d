"""Time whole analyses, from arrays to ``summary()``, against the transforms of SciPy and MNE.

Each side has one thread, and SciPy gets a recording at a time, which is its quickest way. The jobs
on real EEG need CEPSTRAL_GLM_DATA.
"""

import time
import warnings
from functools import cache, partial

import mne
import numpy as np
import pandas as pd
from common import options, write_table
from recordings import FIST, fist
from scipy import signal
from spectra import Spectrum, bump, eeg, heart_rate
from threadpoolctl import threadpool_limits

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.families import TimeVarying

PEOPLE = pd.DataFrame({"person": np.arange(72) // 2, "task": np.arange(72) % 2})
PEOPLE["age"] = np.repeat(np.random.default_rng(0).uniform(18, 70, 36), 2)


def recorded_eeg(f, x, normal):
    """EEG with a beta peak, mains hum, an amplifier's low-pass filter and its noise."""
    brain = eeg(f, x, normal) + normal(0.6, 0.2) * bump(f, normal(20, 2), 3)
    return np.log(np.exp(brain) / (1 + (f / 70) ** 8) + 1e-4 + 3 * bump(f, 50, 0.02))


@cache
def scalp_eeg(seconds=60):
    """72 recordings of 19 channels at 500 Hz, each a mixture of its neighbours."""
    rng, spectrum = np.random.default_rng(1), Spectrum(recorded_eeg, 500, 500 * seconds)
    mixing = 0.6 ** np.abs(np.subtract.outer(range(19), range(19)))
    return np.array([mixing @ spectrum.series([x] * 19, rng) for x in PEOPLE["task"]])


def unequal_eeg():
    """Recordings of 180 s at rest and 60 s in the task, with blinks and with padded ends.

    A blink comes every 5 s on average, and fades from the first channel. Each recording ends as
    some EDF files do, in a second of zeros and then a second of another constant.
    """
    rng, long = np.random.default_rng(4), scalp_eeg.__wrapped__(180)  # only half of it is used
    series = [(scalp_eeg() if task else long)[i].copy() for i, task in enumerate(PEOPLE["task"])]
    for one in series:
        blink = 5 * one[0].std() * np.outer(0.6 ** np.arange(19), np.hanning(200))
        for start in rng.integers(one.shape[1] - 1200, size=one.shape[1] // 2500):
            one[:, start : start + 200] += blink
        one[:, -1000:-500], one[:, -500:] = 0, rng.normal(size=(19, 1))
    return series


@cache
def wide_study():
    """300 people with 12 covariates, and 32 channels of 1,500 samples at 250 Hz."""
    rng, spectrum = np.random.default_rng(6), Spectrum(eeg, 250, 1500)
    data = pd.DataFrame(rng.normal(size=(300, 12)), columns=[f"x{i}" for i in range(12)])
    data["x0"] = np.arange(300) % 2
    return data, np.array([spectrum.series([x] * 32, rng) for x in data["x0"]])


def heartbeats():
    """25 series of 75,000 to 210,000 intervals in seconds, with ectopic beats and pauses."""
    rng, spectrum, series = np.random.default_rng(2), Spectrum(heart_rate, 1, 0), []
    for i, length in enumerate(rng.integers(75_000, 210_000, 25)):
        beats = spectrum.series([i % 2], rng, int(length))[0]
        beats = 0.8 + 0.05 * beats / beats.std()
        early = np.flatnonzero(rng.random(length - 1) < 0.01)
        beats[early] -= 0.25
        beats[early + 1] += 0.25  # the compensating pause
        beats[rng.integers(length, size=10)] += rng.uniform(1, 4, 10)
        series.append(beats)
    return series


def scattered(series):
    rng = np.random.default_rng(3)
    return [np.where(rng.random(one.shape) < 0.1, np.nan, one) for one in series]


def in_blocks(series):
    """Blank three blocks of 2 s in each recording of 60 s, at random places."""
    rng, series = np.random.default_rng(3), [one.copy() for one in series]
    for one in series:
        for start in np.sort(rng.integers(27_000, size=3)) + np.arange(3) * 1000:
            one[:, start : start + 1000] = np.nan
    return series


def analyse(formula, data, series, n_jobs=1, summary=True, **settings):
    model = CepstralModel.from_formula(
        formula, data, series=series, n_jobs=n_jobs, progress=False, **settings
    )
    res = model.fit()
    if summary:
        res.summary().as_text()
    return res


def of_wide_study(summary):
    data, series = wide_study()
    settings = {"fs": 250, "freq_range": (1, 40), "dims": ("channel", "time"), "summary": summary}
    return partial(analyse, "~ " + " + ".join(data.columns), data, series, **settings)


def plans():
    """Plan a study from a pilot of 24 people with 19 channels, and with one of those."""
    series, people = scalp_eeg()[:24, :, :10_000], PEOPLE[:24]

    def planned(channels, **settings):
        res = analyse("~ task + age", people, channels, fs=500, freq_range=(1, 40), **settings)
        return lambda: (res.plan("task", n=[20, 40, 80], seed=0), res)[1]

    return planned(series, dims=("channel", "time")), planned(series[:, 0])


def of_eeg(series=None, **settings):
    settings = {"fs": 500, "freq_range": (1, 40), "dims": ("channel", "time")} | settings
    series = scalp_eeg() if series is None else series
    return partial(analyse, "~ task + age", PEOPLE, series, groups="person", **settings)


def of_beats(series, **settings):
    return partial(analyse, "~ x", pd.DataFrame({"x": np.arange(25) % 2}), series, **settings)


def welch(series, segment):
    return lambda: [signal.welch(one, nperseg=segment) for one in series]


def time_varying():
    data, freq = fist()[:24], np.arange(2, 41)  # six people, as the other side is slow
    epochs = [one.get_data() for one in data["eeg"]]
    settings = {"fs": 160, "freq_range": (2, 40), "dims": ("epoch", "channel", "time")}
    settings |= {"family": TimeVarying(1), "groups": "person"}

    def multitaper():
        for one in epochs:
            mne.time_frequency.tfr_array_multitaper(one, 160, freq, freq / 2, output="avg_power")

    return partial(analyse, "~ moving", data[["person", "moving"]], epochs, **settings), multitaper


def real_eeg():
    runs = [mne.io.read_raw_edf(path).get_data() for path in sorted(FIST.glob("*.edf"))]
    settings = {"fs": 160, "freq_range": (1, 40), "dims": ("channel", "time")}
    ours = partial(analyse, "~ task + age", PEOPLE[: len(runs)], runs, groups="person", **settings)
    return ours, welch(runs, 320)


def against_welch(analysis, series, segment):
    return analysis(series), welch(series, segment)


# name: what it is set against, and a function that prepares both sides
JOBS = {
    "EEG, 60 s each": ("Welch", lambda: against_welch(of_eeg, scalp_eeg(), 1000)),
    "EEG, 180 s and 60 s, blinks and padded ends": (
        "Welch",
        lambda: against_welch(of_eeg, unequal_eeg(), 1000),
    ),
    "EEG, 0 to 250 Hz": ("Welch", lambda: (of_eeg(freq_range=None), welch(scalp_eeg(), 1000))),
    "real EEG": ("Welch", real_eeg),
    "heartbeats, 1% ectopic": ("Welch", lambda: against_welch(of_beats, heartbeats(), 1024)),
    "300 people, to the fit": (
        "Welch",
        lambda: (of_wide_study(False), welch(wide_study()[1], 500)),
    ),
    "300 people": ("Welch", lambda: (of_wide_study(True), welch(wide_study()[1], 500))),
    "heartbeats, 10% missing, scattered": (
        "no gaps",
        lambda: (of_beats(scattered(heartbeats()), gaps="allow"), of_beats(heartbeats())),
    ),
    "EEG, 10% missing, in blocks": (
        "no gaps",
        lambda: (of_eeg(in_blocks(scalp_eeg()), gaps="allow"), of_eeg()),
    ),
    "EEG, 10% missing, scattered": (
        "no gaps",
        lambda: (of_eeg(scattered(scalp_eeg()), gaps="allow"), of_eeg()),
    ),
    "EEG, 180 s and 60 s, two threads": (
        "one thread",
        lambda: (of_eeg(series := unequal_eeg(), n_jobs=2), of_eeg(series)),
    ),
    "`plan`, 19 channels": ("one channel", plans),
    "time-varying, real EEG": ("MNE's multitaper", time_varying),
}


def by_channel(rounds):
    """Time the tests of 306 channels, once the summary is made, against all that came before."""
    rng, spectrum = np.random.default_rng(5), Spectrum(eeg, 250, 7500)
    people = PEOPLE[:40]
    series = [spectrum.series([task] * 306, rng) for task in people["task"]]
    settings = {"fs": 250, "freq_range": (1, 40), "dims": ("channel", "time"), "groups": "person"}
    whole, tests = [], []
    for _ in range(rounds):
        res, seconds = timed(partial(analyse, "~ task + age", people, series, **settings))
        whole.append(seconds)
        tests.append(timed(partial(res.anova, by="channel"))[1])
    return row('306 channels, `anova(by="channel")`', res, tests, "the analysis", whole)


def row(name, res, own, against, other):
    """Give the medians of both sides' times, and the median and the range of their ratios."""
    ratios = np.divide(own, other)
    times = {"ours (s)": np.median(own), "against": against, "its time (s)": np.median(other)}
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return {"job": name, "K": res.k, **times, "ratio": np.median(ratios), "range": spread}


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def compared(name, against, ours, theirs, rounds):
    """Take turns, so that both sides meet the same drift in the machine's speed."""
    own, other = [], []
    for _ in range(rounds):
        res, seconds = timed(ours)
        own.append(seconds)
        other.append(timed(theirs)[1])
    return row(name, res, own, against, other)


if __name__ == "__main__":
    args = options(__doc__, 5)
    warnings.simplefilter("ignore", CepstralWarning)
    mne.set_log_level("error")
    with threadpool_limits(1):
        rows = [
            compared(name, against, *prepare(), args.repetitions)
            for name, (against, prepare) in JOBS.items()
            if FIST.is_dir() or "real" not in name
        ]
        rows.append(by_channel(args.repetitions))
    write_table(pd.DataFrame(rows), args.out, "peers")
