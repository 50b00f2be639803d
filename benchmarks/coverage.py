"""Coverage and width of 95% pointwise bootstrap intervals for the non-zero effects."""

import numpy as np
from common import collect, model_of, options, write_table

from cepstral_glm import simulate

SETTINGS = {
    "Example 1, N = T = 50": lambda seed: simulate.example1(50, 50, n_covariates=10, seed=seed),
    "Example 2, N = T = 50": lambda seed: simulate.example2(50, 50, seed=seed),
    "Example 2, N = 29, P = 7, T = 100": lambda seed: simulate.example2(
        29, 100, n_covariates=7, seed=seed
    ),
}
BOOTSTRAPS = {
    "spectral (default)": {},
    "residual": {"kind": "residual"},
    "wild": {"kind": "wild"},
    "case": {"kind": "case"},
    "spectral, adjust=False": {"adjust": False},
}
DRAWS = 200


def one_study(setting, repetition):
    rng = np.random.default_rng([3, list(SETTINGS).index(setting), repetition])
    study = SETTINGS[setting](rng)
    model = model_of(study)
    freq = np.linspace(0.01, 0.49, 25)
    terms = [term for term in study.params.index[1:] if study.params.loc[term].any()]
    truth = study.effects(freq).sel(term=terms).values
    for method in ("ols", "rrr", "envelope"):
        fit = model.fit(method)
        fits = {name: fit.bootstrap(DRAWS, seed=rng, **how) for name, how in BOOTSTRAPS.items()}
        for name, res in (fits | ({"t interval": fit} if method == "ols" else {})).items():
            curves = res.effects(freq).sel(term=terms)
            lower, upper = curves["lower"].values, curves["upper"].values
            yield {
                "setting": setting,
                "method": method,
                "interval": name,
                "coverage": 100 * ((lower <= truth) & (truth <= upper)).mean(),
                "width": (upper - lower).mean(),
            }


def records(setting, repetition):
    return list(one_study(setting, repetition))


if __name__ == "__main__":
    args = options(__doc__, 300)
    jobs = [(setting, i) for setting in SETTINGS for i in range(args.repetitions)]
    groups = collect(records, jobs, args.processes).groupby(
        ["setting", "method", "interval"], sort=False
    )
    means = groups.mean()
    cells = means["coverage"].map("{:.1f}".format) + means["width"].map(" ({:.2f})".format)
    table = cells.unstack("interval").reindex(cells.index.droplevel("interval").unique())
    write_table(table[[*BOOTSTRAPS, "t interval"]].fillna(""), args.out, "coverage")
    print(f"Largest Monte Carlo error of a coverage: {groups['coverage'].sem().max():.1f} points")
