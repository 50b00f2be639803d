"""Whether a recording's length passes for an effect on its peak or its knee.

One large pool of recordings is fitted for each setting, and studies are drawn from its values.
That is valid because a recording's values depend on the others only through the window, the piece
and the shape of the mean spectrum. Draws are with replacement, so a pool's own chance difference
counts as an effect. To keep that small, the two groups of a pool hold the same people. The last
rows fit every study by itself, as a check.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import collect, options, write_table
from recordings import FIST
from scipy import signal, stats
from spectra import Spectrum, bump

from cepstral_glm import CepstralModel, CepstralWarning

FS, ALPHA, SIZES, FALL = 100, {"alpha": (7, 13)}, (40, 1000), 0.4
KNEE = {"knee": True, "exclude": [(6, 14)]}
PEOPLE_IN_POOL = 5000
NULLS = {
    "height 1.5, 60 s against 10 s": {},
    "height 0.7, 60 s against 10 s": {"height": 0.7},
    "higher peaks are faster, 60 s against 10 s": {"height": 1.1, "coupling": 0.5},
    "knee of 1.5 Hz, 40 s against 8 s": {"knee": 1.5, "seconds": (40, 8)},
    "32 s against 8 epochs of 4 s": {"seconds": (32, 32), "epochs": 8},
}
FALLS = {
    "60 s against 10 s": {"fall": FALL},
    "10 s against 10 s": {"fall": FALL, "seconds": (10, 10)},
    "60 s against 60 s": {"fall": FALL, "seconds": (60, 60)},
}


def log_spectrum(f, x, normal, *, scores, height, knee, coupling):
    of_height, of_centre, of_knee, of_exponent = scores.T[..., None]
    exponent = 2 + 0.2 * of_exponent
    fall = np.log((knee * np.exp(0.25 * of_knee)) ** exponent + f**exponent)
    centre = 9.5 + 0.7 * (coupling * of_height + np.sqrt(1 - coupling**2) * of_centre)
    return np.maximum(height + 0.6 * of_height, 0) * bump(f, centre, 1) - fall


def simulated(rng, scores, seconds=(60, 10), height=1.5, fall=0, knee=4, coupling=0, epochs=1):
    """Return the series of two groups, whose people have the ``scores`` (2, people, 4)."""
    groups = [], []
    for group in (0, 1):
        for some in np.array_split(scores[group], 1 + scores.shape[1] // 500):
            shape = {"height": height - fall * group, "knee": knee, "coupling": coupling}
            curves = partial(log_spectrum, scores=some, **shape)
            made = Spectrum(curves, FS, FS * seconds[group]).series(np.zeros(len(some)), rng)
            groups[group].extend(made.reshape(len(some), epochs if group else 1, -1).copy())
    return groups


def measured(groups, fs=FS):
    """Fit the (epoch, time) series of two ``groups``, and return each group's values."""
    series = [*groups[0], *groups[1]]
    data = pd.DataFrame({"x": np.repeat([0, 1], [len(group) for group in groups])})
    settings = {"fs": fs, "freq_range": (1, 40), "dims": ("epoch", "time")}
    model = CepstralModel.from_formula(
        "~ x", data, series=series, n_jobs=1, progress=False, **settings
    )
    values = model.fit().features(peaks=ALPHA, aperiodic=KNEE).drop(columns="offset")
    values.columns = values.columns.str.removeprefix("alpha_")
    return values[data["x"].to_numpy() == 0], values[data["x"].to_numpy() == 1]


def compared(first, second):
    """Return each column's difference, and whether Welch's test, the fit's own here, finds it."""
    moments = [np.array([v.mean(), v.std(), v.count()]) for v in (first, second)]
    pvalues = stats.ttest_ind_from_stats(*moments[0], *moments[1], equal_var=False).pvalue
    rejected = dict(zip(first.columns + " (%)", 100.0 * (pvalues < 0.05), strict=True))
    return rejected | {"effect on height": (second.mean() - first.mean())["height"]}


def drawn(name, groups, repetitions, rng):
    return [
        {"setting": name, "N": size}
        | compared(*(group.sample(size // 2, replace=True, random_state=rng) for group in groups))
        for size in SIZES
        for _ in range(repetitions)
    ]


def from_pool(name, repetitions):
    warnings.simplefilter("ignore", CepstralWarning)
    settings = NULLS | FALLS
    rng = np.random.default_rng([31, list(settings).index(name)])
    scores = np.tile(rng.standard_normal((PEOPLE_IN_POOL, 4)), (2, 1, 1))
    return drawn(name, measured(simulated(rng, scores, **settings[name])), repetitions, rng)


def from_own_fit(repetition):
    warnings.simplefilter("ignore", CepstralWarning)
    rng = np.random.default_rng([310, repetition])
    groups = measured(simulated(rng, rng.standard_normal((2, SIZES[0] // 2, 4))))
    return [{"setting": "height 1.5, each study fitted", "N": SIZES[0]} | compared(*groups)]


def from_real_eeg(seconds, repetitions):
    """Each channel of each run is a recording: its first 120 s, against each cut of those."""
    import mne

    warnings.simplefilter("ignore", CepstralWarning)
    runs = [mne.io.read_raw_edf(path, verbose="error") for path in sorted(FIST.glob("*.edf"))]
    whole = np.vstack([run.get_data(stop=120 * 160) for run in runs])
    # A clinical band-pass. Without it the mean spectrum has no knee to measure.
    whole = signal.sosfiltfilt(signal.butter(4, (0.5, 40), "band", fs=160, output="sos"), whole)
    groups = measured((whole[:, None], whole.reshape(-1, 1, seconds * 160)), fs=160)
    name = f"real EEG, 120 s against {seconds} s"
    return drawn(name, groups, repetitions, np.random.default_rng([3100, seconds]))


if __name__ == "__main__":
    args = options(__doc__, 400)

    def averaged(*parts):
        table = pd.concat(parts).groupby(["setting", "N"], sort=False).mean()
        table["effect on height"] = table["effect on height"].map("{:.3f}".format)
        return table

    def run(work, names):
        return collect(work, [(name, args.repetitions) for name in names], args.processes)

    nulls = [run(from_pool, NULLS)]
    if FIST.is_dir():
        nulls.append(run(from_real_eeg, (20, 8)))
    nulls.append(collect(from_own_fit, [(i,) for i in range(args.repetitions)], args.processes))
    write_table(averaged(*nulls), args.out, "peak_lengths", digits=1)
    write_table(averaged(run(from_pool, FALLS)), args.out, "peak_falls", digits=1)
