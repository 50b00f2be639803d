"""Do short series, or unequal lengths and rates, pass for an effect?

Two groups have the same spectrum, and differ only in how long or how fast they were recorded. The
real recordings need CEPSTRAL_GLM_DATA to name a folder that holds ``heart_failure/`` and
``eeg_fist/``. Each subject is then a random stretch of a random person, so N may exceed the people.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import recordings
from common import collect, options, write_table
from processing import cut, filtered
from scipy import fft, signal
from spectra import SPECTRA

from cepstral_glm import CepstralModel, CepstralWarning

SIZES = (40, 1000)
BOLD_BAND = (0.01, 0.1)


def by_fft(x, fs):
    freq = fft.rfftfreq(x.shape[-1], 1 / fs)
    return fft.irfft(fft.rfft(x) * (freq >= BOLD_BAND[0]) * (freq <= BOLD_BAND[1]), x.shape[-1])


def by_butterworth(x, fs):
    return signal.sosfiltfilt(signal.butter(4, BOLD_BAND, "band", fs=fs, output="sos"), x)


def bold(band_pass, lengths, rates=(0.4, 0.5), scrubbed=0):
    """White noise of one density, band-passed as resting fMRI is."""

    def draw(group, n, rng):
        fs = rates[group]
        x = band_pass(rng.normal(size=(n, lengths[group])) * np.sqrt(fs), fs)
        if group and scrubbed:
            x[:, 2:-2][rng.random((n, lengths[group] - 4)) < scrubbed] = np.nan
        return list(x), fs

    return draw


def simulated(name, lengths):
    def draw(group, n, rng):
        return list(SPECTRA[name].series(np.ones(n), rng, lengths[group])), SPECTRA[name].fs

    return draw


@cache
def heartbeats():
    paths = sorted((recordings.DATA / "heart_failure").glob("*[0-9].txt"))
    return [x for x in map(np.loadtxt, paths) if len(x) >= 8192]


def real(people, lengths, fs, tone=0):
    def draw(group, n, rng):
        pool = people()
        x = np.array([cut(pool[i], lengths[group], rng) for i in rng.integers(len(pool), size=n)])
        if tone:  # a response to flicker that comes and goes every two seconds
            seconds = np.arange(x.shape[1]) / fs + rng.uniform(0, 2, (n, 1))
            size = np.take_along_axis(rng.lognormal(0, 0.5, x.shape), seconds.astype(int) // 2, 1)
            x = x + 30 * size * np.sin(2 * np.pi * tone * seconds)
        return list(x), fs

    return draw


def eeg():
    return filtered("clinical")


@dataclass(frozen=True)
class Null:
    """``draw(group, n, rng)`` gives a group's series and rate; ``band`` is for total power."""

    draw: Callable
    band: tuple
    settings: dict = field(default_factory=dict)
    is_real: bool = False


FMRI, SLOW = {"freq_range": (0.02, 0.08)}, (0.03, 0.07)
LF, ALPHA, MEDIAN = (0.04, 0.15), (8, 13), {"average": "median"}
NULLS = {
    "fMRI, Fourier filter, 156 against 195 samples": Null(bold(by_fft, (156, 195)), SLOW, FMRI),
    "fMRI, Butterworth filter, 156 against 195": Null(bold(by_butterworth, (156, 195)), SLOW, FMRI),
    "fMRI, Butterworth filter, 80 against 100": Null(bold(by_butterworth, (80, 100)), SLOW, FMRI),
    "fMRI at one rate, 120 against 300, whole range": Null(
        bold(by_butterworth, (120, 300), (0.5, 0.5)), SLOW
    ),
    "fMRI of 120 samples, 5% scrubbed in one group": Null(
        bold(by_butterworth, (120, 120), (0.5, 0.5), 0.05), SLOW, FMRI
    ),
    "tremor, 128 against 500 samples": Null(simulated("tremor", (128, 500)), (4, 6)),
    "real heartbeats, 150 against 300": Null(real(heartbeats, (150, 300), 1), LF, is_real=True),
    "real heartbeats, 1,024 against 8,192": Null(
        real(heartbeats, (1024, 8192), 1), LF, is_real=True
    ),
    "the same with the median": Null(real(heartbeats, (1024, 8192), 1), LF, MEDIAN, True),
    "real EEG, 1 s against 4 s": Null(real(eeg, (160, 640), 160), ALPHA, is_real=True),
    "real EEG with a simulated tone, 8 s against 40 s": Null(
        real(eeg, (1280, 6400), 160, tone=24), ALPHA, {"freq_range": (1, 40)}, True
    ),
}


def records(name, n, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    null, rng = NULLS[name], np.random.default_rng([31, list(NULLS).index(name), n, repetition])
    (first, first_fs), (second, second_fs) = (null.draw(group, n // 2, rng) for group in (0, 1))
    data = pd.DataFrame({"x": [0, 1], "fs": [first_fs, second_fs]}).loc[np.repeat([0, 1], n // 2)]
    settings = {"fs": "fs", "gaps": "allow", "n_jobs": 1, "progress": False} | null.settings
    res = CepstralModel.from_formula(
        "~ x", data.reset_index(drop=True), series=first + second, **settings
    ).fit()
    pvalues = {
        "curve": res.anova()["pvalue"]["x"],
        "total power": res.band_effects({"band": null.band}, power="total")["pvalue"]["x"].item(),
    }
    if len(lines := res.line_effects(above_background=True)):
        pvalues["line"] = lines["pvalue"]["x"].iloc[0]
    found = {f"{what}, N = {n:,}": 100.0 * (p < 0.05) for what, p in pvalues.items()}
    return [{"how the groups differ": name, **found}]


if __name__ == "__main__":
    args = options(__doc__, 400)
    has_data = recordings.FIST.is_dir() and (recordings.DATA / "heart_failure").is_dir()
    names = [name for name, null in NULLS.items() if has_data or not null.is_real]
    jobs = [(name, n, i) for name in names for n in SIZES for i in range(args.repetitions)]
    found = collect(records, jobs, args.processes).groupby("how the groups differ", sort=False)
    write_table(found.mean().sort_index(axis=1), args.out, "lengths", digits=1)
