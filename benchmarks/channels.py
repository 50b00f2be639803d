"""Family-wise errors and power over 19 correlated channels, beside tests on Welch spectra.

The row on real recordings needs CEPSTRAL_GLM_DATA to name a folder that holds ``eeg_fist/``.
"""

import warnings
from functools import cache

import mne
import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import FIST, fist
from scipy import signal
from spectra import bump, eeg

from cepstral_glm import CepstralModel, CepstralWarning

NAMES = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8"]
NAMES += ["P7", "P3", "Pz", "P4", "P8", "O1", "O2"]
AFFECTED = np.isin(NAMES, ["O1", "O2", "Pz"])
FS, LENGTH, BAND, X = 100, 800, (1, 40), np.arange(40) % 2
FREQ = np.fft.rfftfreq(2 * LENGTH, 1 / FS)
EFFECTS = {"alpha peak": 0.7 * bump(FREQ, 10, 1), "beta band": 0.3 * bump(FREQ, 20, 5)}
PERMUTATIONS = 499
QUIET = {"freq_range": BAND, "n_jobs": 1, "progress": False}


@cache
def scalp():
    """Return the mixing of one source under each electrode, and the electrodes' neighbours."""
    known = mne.channels.get_builtin_montages()  # this one was renamed in MNE 1.13
    montage = "colin27_1020" if "colin27_1020" in known else "standard_1020"
    info = mne.create_info(NAMES, FS, "eeg").set_montage(montage)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    neighbours = mne.channels.find_ch_adjacency(info, "eeg")[0]
    return bump(distance, 0, 0.05), neighbours


def simulated(rng, effect):
    """A person's sources share 80% of the variance of their levels, slopes and peaks."""

    def normal(mean, sd):
        person, source = rng.normal(size=(len(X), 1, 1)), rng.normal(size=(len(X), len(NAMES), 1))
        return mean + sd * (np.sqrt(0.8) * person + np.sqrt(0.2) * source)

    gain = np.exp(eeg(FREQ, 0, normal) / 2)
    sensors = scalp()[0] @ (gain * np.fft.rfft(rng.normal(size=(*gain.shape[:2], 2 * LENGTH))))
    sensors *= np.exp(X[:, None, None] * AFFECTED[:, None] * effect / 2)
    series = np.fft.irfft(sensors)[..., :LENGTH]
    model = CepstralModel.from_formula(
        "~ x", pd.DataFrame({"x": X}), series=series, dims=("channel", "time"), fs=FS, **QUIET
    )
    return series, model


@cache
def recorded():
    """Two runs of each of 23 people, in epochs of 4 s, with made-up covariates of the people."""
    rng, paths = np.random.default_rng(0), sorted(FIST.glob("*.edf"))
    person = pd.factorize(np.array([path.name[:4] for path in paths]))[0]
    fakes = pd.DataFrame(rng.normal(size=(23, 2000))[person]).add_prefix("x")
    epochs = [mne.make_fixed_length_epochs(mne.io.read_raw_edf(path), 4) for path in paths]
    return CepstralModel.from_formula("~ 1", fakes, series=epochs, groups=person, **QUIET)


def flags(res, term):
    band = res.contrast(term, simultaneous=True)
    pvalue, marks = band["pvalue"].item(), bool(((band["lower"] > 0) | (band["upper"] < 0)).any())
    return {
        "joint test": pvalue < 0.05,
        "joint test at 0.005": pvalue < 0.005,
        "any channel": res.anova(by="channel").loc[term, "pvalue_adj"].min() < 0.05,
        "band": marks,
        "band, p > 0.1": marks and pvalue > 0.1,
    }


def marked_cells(start):
    """Count the cells of channel and whole Hz in which moving has an effect, on real EEG."""
    data = fist(start, 4)
    res = CepstralModel.from_formula("eeg ~ moving", data, groups="person", **QUIET).fit()
    band = res.contrast("moving", np.arange(1, 41), simultaneous=True)
    power = [signal.welch(one.get_data(), 160, nperseg=160)[1].mean(axis=0) for one in data["eeg"]]
    logs = np.log(np.reshape(power, (23, 2, 2, 19, -1))[..., 1:41]).mean(axis=1)
    changes = (logs[:, 1] - logs[:, 0]).reshape(23, -1)
    pvalues = mne.stats.permutation_t_test(changes, 9999, seed=0, verbose="error")[1]
    ours = int(((band["lower"] > 0) | (band["upper"] < 0)).sum())
    theirs = int((pvalues < 0.05).sum())
    return {"epochs": f"{start} to 4 s", "simultaneous band": ours, "Welch, max-T": theirs}


def peers(series, rng):
    freq, power = signal.welch(series, FS, nperseg=LENGTH // 4)
    y = np.log(power[..., (freq >= BAND[0]) & (freq <= BAND[1])]).swapaxes(1, 2)
    flat = y.reshape(len(y), -1)
    labels = np.vstack([X, rng.permuted(np.tile(X, (PERMUTATIONS, 1)), axis=1)])
    largest = np.abs(labels @ ((flat - flat.mean(axis=0)) / flat.std(axis=0))).max(axis=1)
    clusters = mne.stats.spatio_temporal_cluster_test(
        [y[X == 0], y[X == 1]], n_permutations=PERMUTATIONS, adjacency=scalp()[1], seed=rng
    )[2]
    return {
        "Welch, largest t": np.mean(largest >= largest[0]) <= 0.05,
        "Welch, MNE's clusters": clusters.min(initial=1) <= 0.05,
    }


def records(setting, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    mne.set_log_level("error")
    rng = np.random.default_rng([7, len(setting), repetition])
    if setting == "recorded":
        res = recorded().with_formula(f"~ x{repetition}").fit()
        return [{"setting": "no effect, real EEG", **flags(res, f"x{repetition}")}]
    series, model = simulated(rng, EFFECTS.get(setting, 0))
    found = flags(model.fit(), "x") | (peers(series, rng) if setting in EFFECTS else {})
    return [{"setting": setting, **found}]


if __name__ == "__main__":
    args = options(__doc__, 400)
    if FIST.is_dir():
        warnings.simplefilter("ignore", CepstralWarning)
        write_table(pd.DataFrame([marked_cells(1), marked_cells(0)]), args.out, "channel_cells")
    nulls = ["no effect, simulated", *["recorded"] * FIST.is_dir()]
    for name, settings, count in (
        ("channel_errors", nulls, args.repetitions),
        ("channel_power", EFFECTS, args.repetitions // 4),
    ):
        found = collect(records, [(s, i) for s in settings for i in range(count)], args.processes)
        if name == "channel_power":
            found = found.drop(columns=["joint test at 0.005", "band, p > 0.1"])
        write_table(100 * found.groupby("setting", sort=False).mean(), args.out, name, digits=1)
