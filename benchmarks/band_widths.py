"""How wide are the confidence bands on real EEG, beside those around Welch's spectra?

It needs CEPSTRAL_GLM_DATA to name a folder that holds ``eeg_fist/``. Each channel is analysed by
itself, and Welch's bands take their critical value from the same formula as ours.
"""

import warnings

import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import FIST, fist, fist_runs
from scipy import signal

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.inference.intervals.critical_values import critical_value, path_length

FS, RANGE, CHANNELS = 160, (1, 40), 19
MOVING = "moving against rest, epochs of 4 s"
SECONDS = {f"two random groups, {seconds} s each": seconds for seconds in (20, 120)}


def our_widths(series, data, **settings):
    """Return the band's mean width by default, and with the detail of Welch's segments of 2 s."""
    settings |= {"fs": FS, "freq_range": RANGE, "n_jobs": 1, "progress": False}
    widths = []
    for detail in ({}, {"resolution": 0.5}):
        res = CepstralModel.from_formula("~ x", data, series=series, **settings, **detail).fit()
        band = res.effects(simultaneous=True).sel(term="x")
        widths.append((band["upper"] - band["lower"]).mean().item())
    return widths


def log_welch(epochs, seconds):
    """Return the log of the mean spectrum of ``epochs`` (..., time), within the range."""
    freq, power = signal.welch(np.atleast_2d(epochs), FS, nperseg=round(seconds * FS))
    return np.log(power.mean(axis=0)[(freq >= RANGE[0]) & (freq <= RANGE[1])])


def welch_width(logs, exog):
    """Return the mean width of the band around the last column's effect on ``logs`` (N, F)."""
    resid = logs - exog @ np.linalg.lstsq(exog, logs, rcond=None)[0]
    df = np.array([len(exog) - exog.shape[1]], float)
    se = np.sqrt((resid**2).sum(axis=0) / df * np.linalg.inv(exog.T @ exog)[-1, -1])
    return 2 * critical_value(0.05, path_length(resid[None]), df)[0] * se.mean()


def between_people(seconds, channel, rng):
    """Split the people at random, and compare the start of their first runs."""
    runs = fist_runs().drop_duplicates("person")["eeg"]
    series = [run[channel, : seconds * FS] for run in runs]
    x = rng.permutation(len(series)) % 2
    exog = np.column_stack([np.ones(len(x)), x])
    theirs = [
        welch_width(np.array([log_welch(one, segment) for one in series]), exog)
        for segment in (seconds / 4, 2)
    ]
    return *our_widths(series, pd.DataFrame({"x": x})), *theirs


def within_people(channel):
    """Compare moving with rest; Welch's band is that of a paired t test."""
    rows = fist()
    series = [epochs.get_data()[:, channel] for epochs in rows["eeg"]]
    theirs = []
    for segment in (1, 2):
        logs = pd.DataFrame([log_welch(one, segment) for one in series])
        means = logs.groupby([rows["moving"], rows["person"]]).mean()
        changes = (means.loc[1] - means.loc[0]).to_numpy()
        theirs.append(welch_width(changes, np.ones((len(changes), 1))))
    data = pd.DataFrame({"x": rows["moving"], "person": rows["person"]})
    return *our_widths(series, data, dims=("epoch", "time"), groups="person"), *theirs


def records(name, channel, repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    rng = np.random.default_rng([37, channel, repetition])
    ours, fine, quarter, short = (
        within_people(channel) if name == MOVING else between_people(SECONDS[name], channel, rng)
    )
    ratios = {
        "against segments of a quarter": ours / quarter,
        "against segments of 2 s": ours / short,
        "the same, with `resolution=0.5`": fine / short,
    }
    return [{"comparison": name, "channel": channel, **ratios}]


def median_and_range(ratios):
    return f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


if __name__ == "__main__":
    args = options(__doc__, 1)  # each channel has a split of its own
    if FIST.is_dir():
        counts = dict.fromkeys(SECONDS, args.repetitions) | {MOVING: 1}
        jobs = [
            (name, c, i) for name in counts for c in range(CHANNELS) for i in range(counts[name])
        ]
        found = collect(records, jobs, args.processes)
        by_channel = found.groupby(["comparison", "channel"], sort=False).mean()
        table = by_channel.groupby("comparison", sort=False).agg(median_and_range)
        write_table(table, args.out, "band_widths")
