"""Predict heart failure and children's age from cepstra, and from Welch's log-spectra.

CEPSTRAL_GLM_DATA must name a folder that holds ``heart_failure/`` and ``gait_maturation/``. Both
kinds of features get the same series, range, splits and ridge model. The transformer has the
options of the manual's recipes. Welch's method is given its best variant on the held-out people.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import DATA
from scipy import signal
from sklearn.linear_model import RidgeCV
from sklearn.metrics import mean_absolute_error, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cepstral_glm import CepstralWarning
from cepstral_glm.decoding import CepstralTransformer
from cepstral_glm.preprocess import mark_outliers, resample_beats

HEART, GAIT = "heart failure, AUC", "age from gait, mean error in months"
SETTINGS = {
    HEART: {"fs": 4, "freq_range": (0.02, 0.5), "freq_scale": "log"},
    GAIT: {"fs": 1, "freq_range": (0, 0.5)},
}
SEGMENTS = {HEART: (128, 256, 512, 1024, 2048), GAIT: (16, 32, 64, 128, 256)}
HELD_OUT = 0.25
PENALTIES = np.logspace(-4, 5, 28)


@cache
def people(task):
    if task == HEART:
        paths = sorted((DATA / "heart_failure").glob("*[0-9].txt"))
        series = [resample_beats(np.loadtxt(path)) for path in paths]
        return series, np.array([float(path.stem.startswith("chf")) for path in paths])
    paths = sorted((DATA / "gait_maturation").glob("*-*.txt"))
    series = [mark_outliers(np.loadtxt(path)[:, 1]) for path in paths]
    return series, np.array([float(path.stem.split("-")[1]) for path in paths])


@cache
def welch(task, segment):
    """Each person's log-spectrum, with gaps filled by straight lines. Nothing here is learnt."""
    (low, high), rows = SETTINGS[task]["freq_range"], []
    for x in people(task)[0]:
        filled = pd.Series(x).interpolate(limit_area="inside").dropna().to_numpy()
        freq, power = signal.welch(filled, SETTINGS[task]["fs"], nperseg=segment)
        rows.append(np.log(power[(freq > 0) & (freq >= low) & (freq <= high)]))
    return np.array(rows)


def split(task, seed):
    series, y = people(task)
    classes = y if task == HEART else None
    train, test = train_test_split(
        np.arange(len(y)), test_size=HELD_OUT, random_state=seed, stratify=classes
    )
    metric = roc_auc_score if task == HEART else mean_absolute_error

    def score(first, x):
        pipeline = make_pipeline(first, RidgeCV(PENALTIES)).fit([x[i] for i in train], y[train])
        return metric(y[test], pipeline.predict([x[i] for i in test]))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CepstralWarning)  # of the recordings' quality
        common = {"gaps": "allow", "n_jobs": 1, **SETTINGS[task]}
        record = {"cepstra": score(CepstralTransformer(**common), series)}
    for segment in SEGMENTS[task]:
        record[f"{segment} samples"] = score("passthrough", welch(task, segment))
        record[f"{segment} samples, scaled"] = score(StandardScaler(), welch(task, segment))
    return [record]


def compare(task, splits, processes):
    scores = collect(split, [(task, seed) for seed in range(splits)], processes)
    print(scores.mean(), flush=True)
    means = scores.drop(columns="cepstra").mean().sort_values(ascending=task == GAIT)
    difference = scores["cepstra"] - scores[means.index[0]]
    # Splits share people, so the variance of their mean gains a term that more do not shrink: the
    # ratio of held-out to training people (the corrected resampled t test).
    error = difference.std() * np.sqrt(1 / splits + HELD_OUT / (1 - HELD_OUT))
    return {
        "task": task,
        "cepstra": scores["cepstra"].mean(),
        "Welch, best": means.iloc[0],
        "its segments": means.index[0],
        "Welch, median": means.median(),
        "cepstra less best": difference.mean(),
        "SD over splits": difference.std(),
        "standard error": error,
    }


if __name__ == "__main__":
    arguments = options(__doc__, 200)
    if (DATA / "heart_failure").is_dir() and (DATA / "gait_maturation").is_dir():
        splits, processes = arguments.repetitions, arguments.processes
        rows = [compare(task, splits, processes) for task in SETTINGS]
        write_table(pd.DataFrame(rows), arguments.out, "decoding", digits=3)
