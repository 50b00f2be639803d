"""Check resample_beats on simulated beats with a known spectrum, and on raw Holter intervals."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import options, write_table
from recordings import DATA
from scipy import signal
from scipy.ndimage import median_filter

from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.preprocess import resample_beats

FS = 4
BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}
# The mean interval in seconds, the breathing rate in Hz, and how far breathing moves the rate.
HEARTS = {
    "rest, 70 a minute": (0.86, 0.25, 0.04),
    "slow, 48 a minute": (1.25, 0.25, 0.05),
    "strong arrhythmia": (0.9, 0.25, 0.22),
    "heart failure": (0.65, 0.3, 0.004),
    "infant, 140 a minute": (0.43, 0.7, 0.03),
    "exercise, 175 a minute": (0.34, 0.6, 0.01),
}
FAULTS = ["none", "2% ectopic", "15% ectopic", "couplets", "bigeminy", "missed and extra"]


def sinus_beats(rng, period, breathing, depth, duration=900):
    """Return the beat times of an integral pulse frequency modulator."""
    time = np.arange(0, duration, 1 / 64)
    breaths = breathing * time + np.cumsum(rng.normal(0, 0.004, len(time)))
    slow = min(depth, 0.03)
    rate = 1 + slow * np.sin(2 * np.pi * 0.1 * time) + depth * np.sin(2 * np.pi * breaths)
    phase = np.cumsum(rate) / 64 / period
    beats = np.interp(np.arange(1, int(phase[-1])), phase, time)
    return beats + rng.normal(0, 0.001, len(beats))


def with_faults(rng, beats, fault):
    """Return beat times with early beats, which leave the sinus clock alone, or missed ones."""
    beats, places = beats.copy(), np.arange(5, len(beats) - 40)
    chosen = rng.choice(
        places, int((0.15 if fault == "15% ectopic" else 0.02) * len(places)), False
    )
    if fault == "none":
        return beats
    if fault == "missed and extra":
        extra = beats[chosen[::2]] + rng.uniform(0.3, 0.7) * np.diff(beats)[chosen[::2]]
        return np.sort(np.r_[np.delete(beats, chosen[1::2]), extra])
    if fault == "couplets":
        chosen = np.r_[chosen, chosen + 1]
    if fault == "bigeminy":
        chosen = (chosen[::8, None] // 2 * 2 + np.arange(0, 30, 2)).ravel()
    intervals = np.diff(beats)
    for beat in np.unique(chosen):
        beats[beat] = beats[beat - 1] + rng.uniform(0.6, 0.9) * intervals[beat - 1]
    return beats


def band_power(series, bands, seconds):
    """Return each band's power by Welch's method, over the windows that have no gap."""
    freq, _, power = signal.spectrogram(series, FS, "hann", FS * seconds, FS * seconds // 2)
    power = np.nanmean(power, axis=1)
    return np.array([power[(freq >= a) & (freq < b)].sum() * freq[1] for a, b in bands])


def simulated(repetitions):
    """Power over the truth, which is that of the sinus intervals themselves, beat by beat."""
    rows = []
    for heart, (period, breathing, depth) in HEARTS.items():
        bands = [BANDS["LF"], (0.6 * breathing, 1.4 * breathing)]
        for seed in range(repetitions):
            rng = np.random.default_rng(seed)
            beats = sinus_beats(rng, period, breathing, depth)
            freq, power = signal.periodogram(1000 * np.diff(beats), 1 / period)
            truth = [power[(freq >= a) & (freq < b)].sum() * freq[1] for a, b in bands]
            for fault in FAULTS:
                intervals = np.diff(with_faults(rng, beats, fault))
                for route, clean in (
                    ("`resample_beats`", resample_beats),
                    ("20% rule", by_the_20_percent_rule),
                ):
                    ratios = band_power(clean(intervals), bands, 60) / truth
                    rows += [
                        (heart, band, route, fault, ratio)
                        for band, ratio in zip(BANDS, ratios, strict=True)
                    ]
    table = pd.DataFrame(rows, columns=["heart", "band", "route", "fault", "ratio"])
    return table.pivot_table("ratio", ["route", "heart", "band"], "fault", sort=False)


def interpolated(intervals, keep=slice(None)):
    beats = np.cumsum(intervals)
    return np.interp(np.arange(beats[0], beats[-1], 1 / FS), beats[keep], 1000 * intervals[keep])


def by_the_20_percent_rule(intervals, and_next=False):
    """Interpolate across the intervals that are 20% from the median of 21, and perhaps the next."""
    is_far = np.abs(intervals / median_filter(intervals, 21, mode="mirror") - 1) > 0.2
    return interpolated(intervals, ~(is_far | and_next & np.roll(is_far, 1)))


def undisturbed(intervals):
    """Repair nothing, but leave out the time around each step of over 15% between intervals."""
    is_step = np.abs(np.diff(np.log(intervals), prepend=np.log(intervals[0]))) > 0.15
    beats = np.cumsum(intervals)
    near = np.interp(np.arange(beats[0], beats[-1], 1 / FS), beats, is_step) > 0
    return np.where(near, np.nan, interpolated(intervals))


def real():
    paths = sorted((DATA / "heart_failure").glob("*.txt"))
    data = pd.DataFrame(
        [(int(path.stem.startswith("chf")), np.loadtxt(path)) for path in paths],
        index=[path.stem for path in paths],
        columns=["chf", "rr"],
    )
    rows = {}
    settings = {"fs": FS, "freq_range": (0.02, 0.5), "freq_scale": "log", "gaps": "allow"}
    settings["progress"] = False
    fits = [("resample_beats", window) for window in (None, 150, 300, 600)]
    for left, window in [*fits, ("interpolated", None)]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CepstralWarning)
            res = CepstralModel.from_formula(
                f"{left}(rr) ~ chf", data, window=window, **settings
            ).fit()
            table = res.band_effects(BANDS, power="total", scale="ratio").loc["chf"]
        name = "plain interpolation" if left == "interpolated" else f"`{left}`"
        name += f", `window={window}`" if window else ""
        low, high = table.loc["LF"], table.loc["HF"]
        interval = f"{low['lower']:.2f} to {low['upper']:.2f}"
        rows[name] = int(res.nobs), low["estimate"], interval, high["estimate"]
    by_welch = {
        "Welch, 20% rule": by_the_20_percent_rule,
        "Welch, 20% rule and the next interval": partial(by_the_20_percent_rule, and_next=True),
        "Welch, only the minutes with no step over 15%": undisturbed,
    }
    for name, clean in by_welch.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a few people have no such minute
            power = [band_power(clean(rr), BANDS.values(), 60) for rr in data["rr"]]
        logs = pd.DataFrame(np.log(power), data["chf"]).dropna()
        low, high = np.exp(logs.loc[1].mean() - logs.loc[0].mean())
        rows[name] = len(logs), low, "", high
    columns = ["people", "LF ratio", "95% interval", "HF ratio"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("route")


if __name__ == "__main__":
    arguments = options(__doc__, 20)
    write_table(simulated(arguments.repetitions), arguments.out, "heartbeats_simulated")
    if (DATA / "heart_failure").is_dir():
        write_table(real(), arguments.out, "heartbeats")
