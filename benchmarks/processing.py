"""Does the way in which real recordings were processed pass for an effect?

Each study splits real people at random into two groups that differ only in their processing, or
pairs each recording with another form of itself. It needs CEPSTRAL_GLM_DATA to name a folder that
holds ``eeg_fist/`` and ``balance/``.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from scipy import signal

from cepstral_glm import CepstralModel, CepstralWarning

FS = 160


@cache
def occipital():
    """O1 of run 3, about two minutes a person, without the constant padding at its end."""
    paths = sorted(recordings.FIST.glob("*R03.edf"))
    runs = [mne.io.read_raw_edf(path, verbose="error").get_data("O1..")[0] for path in paths]
    return [1e6 * run[: 120 * FS] for run in runs]


def butter(x, edge, kind, fs=FS, order=4):
    return signal.sosfiltfilt(signal.butter(order, edge, kind, fs=fs, output="sos"), x)


def notch(x, fs=FS):
    return signal.filtfilt(*signal.iirnotch(60, 5, fs), x)


FILTERS = {
    "none": lambda x: x,
    "notch": notch,
    "high-pass": lambda x: butter(x, 0.5, "high"),
    "clinical": lambda x: butter(notch(notch(butter(x, 0.5, "high"))), 45, "low", order=8),
    "FIR": lambda x: mne.filter.filter_data(x, FS, 1, 40, verbose="error"),
    "causal": lambda x: signal.sosfilt(signal.ellip(6, 1, 60, 35, fs=FS, output="sos"), x),
    "480 Hz": lambda x: butter(
        notch(butter(signal.resample_poly(x, 3, 1), 45, "low", 480), 480), 0.5, "high", 480
    ),
}


@cache
def filtered(name):
    if name == "sway":
        return list(recordings.balance().drop_duplicates(["Subject", "Surface"])["ap"])
    return [FILTERS[name](x) for x in occipital()]


def cut(x, length, rng):
    start = rng.integers(len(x) - length + 1)
    return x[start : start + length]


def resampled(resampler, samples):
    def form(x, changed, rng):
        y = resampler(cut(x, 2 * samples, rng))
        return y[24:-24] if changed else y

    return form


def lengths(long, short):
    return lambda x, changed, rng: cut(x, short if changed else long, rng)


def gaps(samples, count, size):
    def form(x, changed, rng):
        y = cut(x, samples, rng).copy()
        free = np.sort(rng.choice(samples - count * size, count, replace=False))
        if changed:
            y[(free + size * np.arange(count))[:, None] + np.arange(size)] = np.nan
        return y

    return form


def epochs(samples, size, hop, against=None):
    def form(x, changed, rng):
        y = cut(x, samples, rng)
        if not changed:
            return y.reshape(-1, against or samples)
        pieces = np.lib.stride_tricks.sliding_window_view(y, size)[::hop]
        return pieces - pieces[:, :16].mean(axis=1, keepdims=True)

    return form


def halved(x):
    return signal.resample_poly(x, 1, 2)


def resampled_epochs(x, changed, rng):
    y = cut(x, 10_000, rng)
    if changed:
        return np.array([halved(epoch) for epoch in y[200:-200].reshape(10, -1)])
    return halved(y)[100:-100].reshape(10, -1)


@dataclass(frozen=True)
class Null:
    """``form(x, changed, rng)`` processes a recording that went through a filter."""

    filter: str
    form: Callable
    paired: bool = False
    settings: dict = field(default_factory=dict)


AT_240, EPOCHS = {"fs": 240}, {"dims": ("epoch", "time")}
NULLS = {
    "resampled after cutting, 12 s": Null("480 Hz", resampled(halved, 2880), settings=AT_240),
    "the same with k=12": Null("480 Hz", resampled(halved, 2880), settings=AT_240 | {"k": 12}),
    "the same, 400 samples": Null("480 Hz", resampled(halved, 400), settings=AT_240),
    "the same, 400 samples, k=12": Null(
        "480 Hz", resampled(halved, 400), settings=AT_240 | {"k": 12}
    ),
    "the same, 240 samples": Null("480 Hz", resampled(halved, 240), settings=AT_240),
    "Fourier resampling, 12 s": Null(
        "480 Hz", resampled(lambda x: signal.resample(x, len(x) // 2), 2880), settings=AT_240
    ),
    "decimated, 12 s": Null(
        "480 Hz", resampled(lambda x: signal.decimate(x, 2), 2880), settings=AT_240
    ),
    "notch, 30 s against 10 s": Null("notch", lengths(4800, 1600)),
    "notch, three gaps of 0.4 s in 20 s": Null("notch", gaps(3200, 3, 64)),
    "high-pass, 120 s paired with 10 s": Null("high-pass", lengths(19_200, 1600), True),
    "clinical filters, 100 s against 10 s": Null("clinical", lengths(16_000, 1600)),
    "clinical filters, 2 s against 1 s": Null("clinical", lengths(320, 160)),
    "FIR band-pass, 30 s against 15 s": Null("FIR", lengths(4800, 2400)),
    "causal elliptic, 40 s against 4 s": Null("causal", lengths(6400, 640)),
    "clinical filters, 30% lost in blocks of 1 s": Null("clinical", gaps(9600, 18, 160)),
    "notch, 30% lost in blocks of 0.4 s": Null("notch", gaps(3200, 15, 64)),
    "notch, 16 single samples lost in 20 s": Null("notch", gaps(3200, 16, 1)),
    "epochs resampled one by one, or before cutting": Null(
        "480 Hz", resampled_epochs, settings=AT_240 | EPOCHS
    ),
    "clinical filters, whole against epochs of 2 s": Null(
        "clinical", epochs(6400, 320, 320), settings=EPOCHS
    ),
    "notch, epochs that overlap by 75% or not": Null(
        "notch", epochs(3200, 320, 80, 320), settings=EPOCHS
    ),
    "sway, 60 s paired with 30 s": Null(
        "sway", lengths(6000, 3000), True, {"fs": 100, "freq_range": (0, 10)}
    ),
}


def model_of(null, ranged, rng):
    people = filtered(null.filter)
    settings = {"fs": FS, "freq_range": (1, 40), "gaps": "allow", "n_jobs": 1} | null.settings
    if null.paired:
        person, x = np.repeat(np.arange(len(people)), 2), np.tile([0, 1], len(people))
        settings["groups"] = person
    else:
        person, x = np.arange(len(people)), rng.permutation(len(people)) % 2
    if not ranged:
        settings["freq_range"] = None
    series = [null.form(people[i], changed, rng) for i, changed in zip(person, x, strict=True)]
    return CepstralModel.from_formula(
        "~ x", pd.DataFrame({"x": x}), series=series, progress=False, **settings
    )


def records(name, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    found = {"how the groups differ": name}
    for ranged, column in ((True, "with a range"), (False, "whole range")):
        rng = np.random.default_rng([20, list(NULLS).index(name), repetition])
        band = model_of(NULLS[name], ranged, rng).fit().contrast("x", simultaneous=True)
        found[f"{column}: test"] = 100.0 * (band["pvalue"].item() < 0.05)
        found[f"{column}: band"] = 100.0 * bool(band["lower"].max() > 0 or band["upper"].min() < 0)
    return [found]


if __name__ == "__main__":
    args = options(__doc__, 400)
    if recordings.FIST.is_dir() and recordings.BALANCE.is_dir():
        jobs = [(name, i) for name in NULLS for i in range(args.repetitions)]
        found = collect(records, jobs, args.processes).groupby("how the groups differ", sort=False)
        write_table(found.mean(), args.out, "processing", digits=1)
