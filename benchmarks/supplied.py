"""Spectra that were computed elsewhere: against OLS, specparam, fake covariates and other grids."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import collect, options, write_table
from recordings import DATA, FIST, fist
from scipy import signal

from cepstral_glm import CepstralModel, CepstralWarning

CHILDREN = DATA / "eeg_spectra"
RANGE = {"freq_range": (1, 40), "n_jobs": 1, "progress": False}
LINE = {"freq_range": (2, 40), "exclude": [(7, 30)]}
CHANNELS = ["Fz", "C3", "Pz", "O1"]
METHODS = {
    "MNE's Welch": {"method": "welch", "n_fft": 320, "n_overlap": 160},
    "MNE's multitaper": {"method": "multitaper"},
}
# name: the arguments of scipy.signal.welch in each of two groups, and their seconds of recording
MIXTURES = {
    "windows of 1 s and 2 s": ({"nperseg": 160}, {"nperseg": 320}, 60, 60),
    "windows of 1 s and 4 s": ({"nperseg": 160}, {"nperseg": 640}, 60, 60),
    "windows of 1.6 s and 2 s": ({"nperseg": 256}, {"nperseg": 320}, 60, 60),
    "1 s, with and without padding": ({"nperseg": 160}, {"nperseg": 160, "nfft": 512}, 60, 60),
    "3 and 30 windows": ({"nperseg": 320, "noverlap": 0}, {"nperseg": 320, "noverlap": 0}, 6, 60),
}


@cache
def study(name):
    """Return a row per person and condition, the frequencies and the power (N, channels, F)."""
    if name == "children":
        tables = [pd.read_csv(CHILDREN / f"{eyes}.csv", index_col="ID") for eyes in ("ecl", "eop")]
        table = pd.concat(tables, keys=[0, 1], names=["condition", "person"])
        data, power = table.index.to_frame(index=False), table.to_numpy()[:, None]
        freq = table.columns.astype(float).to_numpy()
        return data.assign(psd=list(power[:, 0])), freq, power
    data = fist().rename(columns={"moving": "condition"})
    data = data[data.groupby(["person", "condition"]).cumcount() == 0].reset_index(drop=True)
    options = {"fmin": 1, "fmax": 40, "picks": CHANNELS, "verbose": "error", **METHODS[name]}
    spectra = [epochs.compute_psd(**options) for epochs in data.pop("eeg")]
    data["psd"] = pd.Series(spectra, dtype=object)
    return data, spectra[0].freqs, np.array([one.get_data().mean(axis=0) for one in spectra])


def fit(name, right, data=None, **settings):
    own, freq, _ = study(name)
    data = own if data is None else data
    return CepstralModel.from_spectra(f"psd ~ {right}", data, freq=freq, **RANGE, **settings).fit()


def against_ols(name):
    """The effect of the condition, less that of OLS at each frequency, with clustered errors."""
    data, freq, power = study(name)
    inside = freq <= 40
    res = fit(name, "condition", groups="person")
    ours = res.contrast("condition", freq[inside])
    x, groups = sm.add_constant(data["condition"]), {"groups": pd.factorize(data["person"])[0]}
    fits = [
        sm.OLS(y, x).fit(cov_type="cluster", cov_kwds=groups)
        for y in np.log(power[..., inside]).reshape(len(data), -1).T
    ]
    effect, se = np.transpose([(one.params["condition"], one.bse["condition"]) for one in fits])
    gap = ours["estimate"].to_numpy().ravel() - effect
    return {
        "K": res.k,
        "largest effect": np.abs(effect).max(),
        "correlation": np.corrcoef(effect + gap, effect)[0, 1],
        "difference, RMS": np.sqrt(np.mean(gap**2)),
        "largest, in OLS errors": np.abs(gap / se).max(),
        "our error over OLS's": np.median(ours["se"].to_numpy().ravel() / se),
    }


def against_specparam(name):
    """Each recording's exponent from 2 to 40 Hz, and the effect of the condition on it."""
    from specparam import SpectralGroupModel

    data, freq, power = study(name)
    model = SpectralGroupModel(peak_width_limits=(1, 12), max_n_peaks=6, verbose=False)
    model.fit(freq, power.reshape(-1, len(freq)), LINE["freq_range"])
    theirs = np.reshape(model.get_params("aperiodic", "exponent"), power.shape[:2])
    res = fit(name, "condition", groups="person")
    ours = res.features(aperiodic=LINE)["exponent"].to_numpy().reshape(theirs.shape)

    def effect(exponents):
        table = data.assign(y=exponents.mean(axis=1))
        change = table.pivot(index="person", columns="condition", values="y").diff(axis=1)[1]
        return f"{change.mean():.3f} ({change.sem():.3f})"

    return {
        "mean exponent": ours.mean(),
        "specparam's": theirs.mean(),
        "correlation": np.corrcoef(ours.ravel(), theirs.ravel())[0, 1],
        "effect": effect(ours),
        "specparam's effect": effect(theirs),
    }


def fake_covariates(name, repetition):
    """Test a number that is drawn for each person, and a label that is drawn for each recording."""
    warnings.simplefilter("ignore", CepstralWarning)
    data, rng = study(name)[0], np.random.default_rng([32, repetition])
    people = pd.factorize(data["person"])[0]
    data = data.assign(
        trait=rng.normal(size=people.max() + 1)[people], state=rng.permutation(len(data)) % 2
    )
    first = data[data["condition"] == 0]
    alone = fit(name, "trait", first).anova()["pvalue"]
    mixed = fit(name, "condition + trait + state + (1 | person)", data).anova()["pvalue"]
    pvalues = {
        "one recording each": alone["trait"],
        "mixed, between people": mixed["trait"],
        "mixed, within people": mixed["state"],
    }
    return [{"spectra": name} | {f"{test} (%)": 100 * (p < 0.05) for test, p in pvalues.items()}]


def unlike_groups(name, repetition):
    """Simulate two groups of 30 with one 1/f spectrum and alpha peak, and measure them unalike."""
    warnings.simplefilter("ignore", CepstralWarning)
    first, second, *seconds = MIXTURES[name]
    rng, f = np.random.default_rng([33, repetition]), np.fft.rfftfreq(9600, 1 / 160)
    draw = lambda mean, sd: rng.normal(mean, sd, (60, 1))  # noqa: E731
    alpha = draw(2, 0.3) * np.exp(-((f - draw(10, 0.3)) ** 2) / (2 * 0.8**2))
    logs = draw(0, 0.15) - 1.5 * np.log(np.hypot(f, 1)) + alpha
    series = np.fft.irfft(np.exp(logs / 2) * np.fft.rfft(rng.normal(size=(60, 9600))))
    rows = []
    for group, (how, length) in enumerate(zip((first, second), seconds, strict=True)):
        freq, power = signal.welch(series[group::2, : 160 * length], 160, **how)
        rows += [(group, freq, one, length / 2) for one in power]
    data = pd.DataFrame(rows, columns=["group", "freq", "psd", "windows"])
    coarse = data["freq"][0]
    plain = [np.exp(np.interp(coarse, row.freq, np.log(row.psd))) for row in data.itertuples()]

    def is_rejected(table, **given):
        model = CepstralModel.from_spectra("psd ~ group", table, freq_range=(2, 40), **given)
        return 100 * (model.fit().anova()["pvalue"]["group"] < 0.05)

    averages = "windows" if seconds[0] != seconds[1] else None
    return [
        {
            "the groups have": name,
            "interpolated only (%)": is_rejected(data.assign(psd=plain), freq=coarse, n_jobs=1),
            "from_spectra (%)": is_rejected(data, freq="freq", averages=averages, n_jobs=1),
        }
    ]


if __name__ == "__main__":
    args = options(__doc__, 400)
    warnings.simplefilter("ignore", CepstralWarning)

    def rates(work, names, key, repetitions):
        jobs = [(name, i) for name in names for i in range(repetitions)]
        return collect(work, jobs, args.processes).groupby(key, sort=False).mean()

    if CHILDREN.is_dir() and FIST.is_dir():
        names = ["children", *METHODS]
        for title, work in (("ols", against_ols), ("specparam", against_specparam)):
            table = pd.DataFrame.from_dict({name: work(name) for name in names}, "index")
            write_table(table.rename_axis("spectra"), args.out, f"supplied_{title}", digits=3)
        table = rates(fake_covariates, names, "spectra", args.repetitions)
        write_table(table, args.out, "supplied_nulls", digits=1)
    table = rates(unlike_groups, MIXTURES, "the groups have", args.repetitions // 2)
    write_table(table, args.out, "supplied_grids", digits=1)
