"""Do default bands hold on realistic spectra, and how wide are they beside Welch's?"""

import numpy as np
import pandas as pd
from common import collect, model_of, options, write_table
from scipy import signal
from spectra import FAST_EEG, SPECTRA, UNSEEN

from cepstral_glm import simulate
from cepstral_glm.inference.intervals.critical_values import critical_value, path_length

# name: spectrum, size of the effect, numbers of subjects
SETTINGS = {name: (one, 1, (40, 200)) for name, one in (SPECTRA | UNSEEN).items()}
SETTINGS["tremor, 0.4 times the effect"] = (SPECTRA["tremor"], 0.4, (40,))
SETTINGS["EEG at 1,000 Hz, whole range"] = (FAST_EEG, 1, (40,))
# An effect this small is none, when ranges are judged.
NEGLIGIBLE = 0.01
# Widths vary little between studies, so every few of them is enough.
WELCH_EVERY = 8
TRUTHS = {}


def welch_half_width(spectrum, series, x):
    """The same kind of band around the groups' difference in log Welch spectra."""
    freq, power = signal.welch(series, spectrum.fs, nperseg=spectrum.length // 4)
    logs = np.log(power[:, (freq >= spectrum.freq[0]) & (freq <= spectrum.freq[-1])])
    resid = logs - np.array([logs[x == level].mean(axis=0) for level in (0, 1)])[x]
    df = np.array([len(x) - 2.0])
    se = np.sqrt((resid**2).sum(axis=0) / df * 4 / len(x))
    return critical_value(0.05, path_length(resid[None]), df)[0] * se.mean()


def records(name, n, repetition):
    spectrum, size, _ = SETTINGS[name]
    freq = (
        spectrum.freq if spectrum is not FAST_EEG else np.r_[spectrum.freq, np.arange(5, 15.1, 0.5)]
    )
    if name not in TRUTHS:
        TRUTHS[name] = spectrum.effect(size, freq)
    truth, x = TRUTHS[name], np.arange(n) % 2
    rng = np.random.default_rng([11, list(SETTINGS).index(name), n, repetition])
    series = spectrum.series(size * x, rng)
    found = {"spectrum": name, "N": n}
    for axis in ("linear", "log") if n == 40 or repetition % WELCH_EVERY == 0 else ("linear",):
        if axis == "log" and spectrum is FAST_EEG and repetition % WELCH_EVERY:
            continue
        res = spectrum.model(series, {"x": x}, freq_scale=axis).fit()
        band = res.effects(freq, simultaneous=True)
        estimate, lower, upper = (band[part].values[1] for part in ("estimate", "lower", "upper"))
        false = ((lower > 0) & (truth < NEGLIGIBLE)) | ((upper < 0) & (truth > -NEGLIGIBLE))
        peak = np.abs(truth).argmax()
        own = {
            "K": res.k,
            "covers (%)": 100.0 * ((lower <= truth) & (truth <= upper)).all(),
            "false range (%)": 100.0 * false.any(),
            "peak (%)": 100 * estimate[peak] / truth[peak],
            "half-width": (upper - lower).mean() / 2,
        }
        found |= own if axis == "linear" else {f"log: {key}": value for key, value in own.items()}
    if repetition % WELCH_EVERY == 0:
        found["Welch"] = welch_half_width(spectrum, series, x)
    return [found]


def paper_records(example, size, repetition):
    rng = np.random.default_rng([12, example, size, repetition])
    study = (simulate.example1 if example == 1 else simulate.example2)(size, size, seed=rng)
    freq = np.arange(1, (size - 1) // 2 + 1) / size
    found = {"example": example, "N = T": size}
    for k in ("aic", "auto"):
        error = model_of(study, k=k).fit().effects(freq)["estimate"] - study.effects(freq)
        squares = 100 * (error.values**2).mean(axis=1)
        found |= {f"intercept, {k}": squares[0], f"effects, {k}": squares[1 : 1 + example].mean()}
    return [found]


if __name__ == "__main__":
    args = options(__doc__, 400)
    repetitions = range(args.repetitions)
    jobs = [(example, size, i) for example in (1, 2) for size in (50, 100) for i in repetitions]
    errors = collect(paper_records, jobs, args.processes).groupby(["example", "N = T"]).mean()
    write_table(errors.sort_index(axis=1), args.out, "resolution_paper")

    jobs = [(name, n, i) for name, one in SETTINGS.items() for n in one[2] for i in repetitions]
    means = collect(records, jobs, args.processes).groupby(["spectrum", "N"], sort=False).mean()
    whole = {name: means[name].map("{:.0f}".format) for name in ("K", "peak (%)")}
    rates = {
        name: means[name].map("{:.1f}".format)
        for name in means
        if "covers" in name or "false" in name
    }
    table = pd.DataFrame(
        {"K": whole["K"]} | {n: rates[n] for n in ("covers (%)", "false range (%)")}
    )
    table["peak (%)"] = whole["peak (%)"]
    table["width / Welch's"] = means["half-width"] / means["Welch"]
    table["log axis: covers (%)"] = rates["log: covers (%)"]
    table["log axis: width / Welch's"] = means["log: half-width"] / means["Welch"]
    write_table(table, args.out, "resolution")
