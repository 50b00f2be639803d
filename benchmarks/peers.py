"""Time whole analyses, from arrays to ``summary()``, against the transforms of SciPy and MNE.

Each side has one thread. The job on real EEG needs CEPSTRAL_GLM_DATA, and that on coherence
needs mne-connectivity.
"""

import importlib.util
import time
import warnings
from functools import cache, partial

import mne
import numpy as np
import pandas as pd
import xarray as xr
from common import options, write_table
from recordings import FIST, fist
from scipy import signal
from spectra import Spectrum, bump, eeg, heart_rate
from threadpoolctl import threadpool_limits

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.families import Coherence, TimeVarying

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


@cache
def unequal_eeg():
    """A list of recordings that last 180 s at rest and 60 s during the task."""
    long = scalp_eeg.__wrapped__(180)  # not cached, since only half of it is used
    return [(scalp_eeg() if task else long)[i].copy() for i, task in enumerate(PEOPLE["task"])]


@cache
def heartbeats():
    """30 series of about 100,000 beats, each of its own length."""
    rng, spectrum = np.random.default_rng(2), Spectrum(heart_rate, 1, 0)
    lengths = rng.integers(80_000, 120_000, 30)
    return [spectrum.series([i % 2], rng, int(n))[0] for i, n in enumerate(lengths)]


def holed(series):
    rng = np.random.default_rng(3)
    return [np.where(rng.random(one.shape) < 0.1, np.nan, one) for one in series]


def analyse(formula, data, series, n_jobs=1, **settings):
    model = CepstralModel.from_formula(
        formula, data, series=series, n_jobs=n_jobs, progress=False, **settings
    )
    res = model.fit()
    res.summary().as_text()
    return res


def of_eeg(series=None, **settings):
    settings = {"fs": 500, "freq_range": (1, 40), "dims": ("channel", "time")} | settings
    series = scalp_eeg() if series is None else series
    return partial(analyse, "~ task + age", PEOPLE, series, groups="person", **settings)


def first_stage(series):
    exog = np.column_stack([np.ones(len(PEOPLE)), PEOPLE["task"]])
    settings = {"fs": 500, "freq_range": (1, 40), "dims": ("channel", "time")}
    model = CepstralModel(series, exog, n_jobs=1, progress=False, **settings)
    return model.cepstra


def of_beats(series, **settings):
    return partial(analyse, "~ x", pd.DataFrame({"x": np.arange(30) % 2}), series, **settings)


def connectivity():
    from mne_connectivity import spectral_connectivity_epochs

    for recording in scalp_eeg():
        epochs = recording.reshape(19, 30, 1000).swapaxes(0, 1)
        spectral_connectivity_epochs(epochs, method="coh", sfreq=500, fmin=1, fmax=40)


def time_varying():
    data, freq = fist(), np.arange(2, 41)
    epochs = [one.get_data() for one in data["eeg"]]
    settings = {"fs": 160, "freq_range": (2, 40), "dims": ("epoch", "channel", "time")}
    settings |= {"family": TimeVarying(1), "groups": "person"}

    def multitaper():
        for one in epochs:
            mne.time_frequency.tfr_array_multitaper(one, 160, freq, freq / 2, output="avg_power")

    return partial(analyse, "~ moving", data[["person", "moving"]], epochs, **settings), multitaper


def jobs():
    """Yield a job's name, what it is set against, and both as functions."""
    welch = partial(signal.welch, scalp_eeg(), 500, nperseg=1000)

    def welch_in_turn(series=None):
        series = scalp_eeg() if series is None else series
        return [signal.welch(one, 500, nperseg=1000) for one in series]

    yield "EEG, 1 to 40 Hz", "SciPy's Welch", of_eeg(), welch
    yield "EEG, 1 to 40 Hz", "Welch, a recording at a time", of_eeg(), welch_in_turn
    yield (
        "stage 1 of EEG, 180 s and 60 s",
        "Welch, a recording at a time",
        partial(first_stage, unequal_eeg()),
        partial(welch_in_turn, unequal_eeg()),
    )
    yield "EEG, 0 to 250 Hz", "SciPy's Welch", of_eeg(freq_range=None), welch
    yield "EEG, 1 to 40 Hz, two threads", "one thread", of_eeg(n_jobs=2), of_eeg()
    beats = of_beats(heartbeats())
    yield (
        "heartbeats",
        "SciPy's Welch",
        beats,
        lambda: [signal.welch(x, nperseg=1024) for x in heartbeats()],
    )
    yield "heartbeats, 10% missing", "no gaps", of_beats(holed(heartbeats()), gaps="allow"), beats
    yield "EEG, 10% missing", "no gaps", of_eeg(holed(scalp_eeg()), gaps="allow"), of_eeg()
    if importlib.util.find_spec("mne_connectivity"):
        yield "coherence of 171 pairs", "mne-connectivity", of_eeg(family=Coherence()), connectivity
    if FIST.is_dir():
        runs = [
            mne.io.read_raw_edf(path).get_data()[:, :19_680] for path in sorted(FIST.glob("*.edf"))
        ]
        settings = {
            "fs": 160,
            "freq_range": (1, 40),
            "dims": ("channel", "time"),
            "groups": "person",
        }
        ours = partial(analyse, "~ task + age", PEOPLE[: len(runs)], runs, **settings)
        yield (
            "real EEG, 1 to 40 Hz",
            "SciPy's Welch",
            ours,
            partial(signal.welch, np.array(runs), 160, nperseg=320),
        )
        yield "time-varying, real EEG", "MNE's multitaper", *time_varying()


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def compared(name, against, ours, theirs, rounds):
    """Take turns, so that both sides meet the same drift in the machine's speed."""
    own, other = [], []
    while len(own) < rounds and sum(own + other) < 30:
        res, seconds = timed(ours)
        own.append(seconds)
        other.append(timed(theirs)[1])
    times = {"ours (s)": min(own), "against": against, "its time (s)": min(other)}
    k = res.sizes["quefrency"] if isinstance(res, xr.Dataset) else res.k
    return {"job": name, "K": k, **times, "ratio": min(own) / min(other)}


if __name__ == "__main__":
    args = options(__doc__, 5)
    warnings.simplefilter("ignore", CepstralWarning)
    mne.set_log_level("error")
    with threadpool_limits(1):
        rows = [compared(*job, args.repetitions) for job in jobs()]
    write_table(pd.DataFrame(rows), args.out, "peers")
