"""The public recordings, if CEPSTRAL_GLM_DATA names a folder that holds them."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("CEPSTRAL_GLM_DATA", ""))
BALANCE, FIST = DATA / "balance", DATA / "eeg_fist"


@cache
def balance():
    """A row per trial, with the front-to-back centre of pressure at 100 Hz in ``ap``."""
    trials = pd.read_csv(BALANCE / "BDSinfo.txt", sep="\t", index_col="Trial")
    files = (pd.read_csv(BALANCE / f"{trial}.txt", sep="\t") for trial in trials.index)
    return trials.assign(ap=[one["COPx[cm]"].to_numpy() for one in files])


@cache
def fist(start=0, stop=4):
    """A row per run and condition, with its epochs in ``eeg``: (epoch, channel, time) at 160 Hz."""
    import mne

    rows = []
    for path in sorted(FIST.glob("*.edf")):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        mne.datasets.eegbci.standardize(raw)
        events, _ = mne.events_from_annotations(raw, {"T0": 0, "T1": 1, "T2": 1}, verbose="error")
        for moving in (0, 1):
            epochs = mne.Epochs(
                raw, events, moving, start, stop - 1 / 160, None, preload=True, verbose="error"
            )
            rows.append({"person": path.name[:4], "moving": moving, "eeg": epochs})
    return pd.DataFrame(rows)


@cache
def fist_runs():
    """A row per run, with its two minutes in ``eeg``: (channel, time) at 160 Hz, as recorded."""
    import mne

    paths = sorted(FIST.glob("*.edf"))
    runs = [mne.io.read_raw_edf(path, verbose="error").get_data() for path in paths]
    return pd.DataFrame({"person": [path.name[:4] for path in paths], "eeg": runs})


@cache
def glucose():
    """A row per person, with a value every 5 minutes in ``glucose``."""
    people = pd.read_csv(DATA / "glucose" / "clinical_data.txt", sep=" ").reset_index(drop=True)
    files = (DATA / "glucose" / f"case  {row + 1}.csv" for row in people.index)
    people["glucose"] = [pd.read_csv(one)["glucemia"].to_numpy(float) for one in files]
    return people.drop(17)  # its file is a copy of the one before it


@cache
def hearts():
    """A row per person, with two hours of uncleaned beat-to-beat intervals in ``rr``."""
    paths = sorted((DATA / "heart_failure").glob("*.txt"))
    rows = [(int(path.stem.startswith("chf")), np.loadtxt(path)) for path in paths]
    return pd.DataFrame(rows, [path.stem for path in paths], ["chf", "rr"])


@cache
def children():
    """A row per child, with the stride intervals in ``strides`` and the ``age`` in years."""
    folder = DATA / "gait_maturation"
    table = pd.read_csv(folder / "variable_table.txt", index_col=0)
    files = (folder / f"{child}-{months}.txt" for child, months in table["age-months"].items())
    strides = [np.loadtxt(one)[:, 1] for one in files]
    return table.assign(age=table["age-months"] / 12, strides=strides)


@cache
def walkers():
    """A row per adult, with the left foot's intervals in ``strides`` and the ``GROUP``."""
    folder = DATA / "gait_disease"
    table = pd.read_csv(folder / "subjects.tsv", sep="\t", index_col=0)
    strides = [np.loadtxt(folder / f"{name}.ts")[:, 1] for name in table.index]
    return table.assign(age=table["AGE(YRS)"], strides=strides)


@cache
def resting_spectra():
    """A row per child and condition, and a table of their spectra with the same index."""
    folder, files = DATA / "eeg_spectra", {"ECL": "ecl.csv", "EOP": "eop.csv"}
    tables = {eyes: pd.read_csv(folder / name, index_col="ID") for eyes, name in files.items()}
    table = pd.read_csv(folder / "biq.csv").set_index(["COND", "ID"])
    return table, pd.concat(tables, names=["COND"])
