"""How often null terms are rejected at level 5%, and 95% simultaneous bands cover a whole curve."""

import numpy as np
import pandas as pd
from common import collect, options, write_table

from cepstral_glm import CepstralModel, simulate

FREQ = np.linspace(0, 0.5, 201)
SUBJECT_SD = np.array([0.5, 0.35, 0.35, 0, 0])  # as in the paper's examples
MEAN, EFFECT = np.array([0, 1.4, 0, 0, 0]), np.array([0.2, 0, 0.3, 0.3, 0])
CURVE = EFFECT[0] + np.sqrt(2) * np.cos(2 * np.pi * np.outer(FREQ, range(1, 5))) @ EFFECT[1:]


def independent(rng, n, samples, unequal=False, **settings):
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["real", "null", "a", "b", "c"])
    data["factor"] = rng.permutation(np.array(list("abc"))[np.arange(n) % 3])
    spread = np.sqrt(0.5 + data["null"] ** 2 / 2).to_numpy()[:, None] if unequal else 1
    cepstra = MEAN + np.outer(data["real"], EFFECT) + spread * rng.normal(0, SUBJECT_SD, (n, 5))
    series = simulate.from_cepstra(cepstra, samples, seed=rng)
    model = CepstralModel.from_formula(
        "~ real + null + factor + a + b + c", data, series=series, progress=False, **settings
    )
    return model, {"number": ("null", "real"), "factor of 3": ("factor", None)}


def grouped(rng, **settings):
    person = np.repeat(np.arange(17), 12)
    data = pd.DataFrame(
        {
            "person": person,
            "age": rng.normal(size=17)[person],
            "null_between": rng.normal(size=17)[person],
            "arm": rng.permutation(np.array(list("abc"))[np.arange(17) % 3])[person],
            "foam": np.arange(204) % 2,
            "null_within": np.arange(204) // 2 % 2,
        }
    )
    cepstra = MEAN + np.outer(data["age"] + data["foam"], EFFECT)
    cepstra += (
        rng.normal(0, SUBJECT_SD / 2, (204, 5)) + rng.normal(0, 2 * SUBJECT_SD, (17, 5))[person]
    )
    model = CepstralModel.from_formula(
        "~ age + null_between + arm + foam + null_within",
        data,
        series=simulate.from_cepstra(cepstra, 200, seed=rng),
        groups="person",
        progress=False,
        **settings,
    )
    return model, {
        "between groups": ("null_between", "age"),
        "factor of 3, between": ("arm", None),
        "within groups": ("null_within", "foam"),
    }


FITS = {
    "OLS": lambda model, rng: model.fit(),
    "HC3": lambda model, rng: model.fit(cov_type="HC3"),
    "CR2": lambda model, rng: model.fit(),
    "mixed": lambda model, rng: model.fit("mixed"),
    "bootstrap": lambda model, rng: model.fit().bootstrap(200, seed=rng),
}
SETTINGS = {
    "N = 50": (lambda rng: independent(rng, 50, 200), ["OLS", "HC3", "bootstrap"]),
    "N = 50, unequal variances": (lambda rng: independent(rng, 50, 200, True), ["OLS", "HC3"]),
    "N = 50, T = 100: K often too small": (lambda rng: independent(rng, 50, 100), ["OLS"]),
    "N = 29, K = 25": (lambda rng: independent(rng, 29, 750, k=25), ["OLS"]),
    "17 groups of 12": (grouped, ["CR2", "mixed", "bootstrap"]),
}


def records(setting, repetition):
    rng = np.random.default_rng([4, list(SETTINGS).index(setting), repetition])
    build, fits = SETTINGS[setting]
    model, terms = build(rng)
    found = []
    for name in fits:
        res = FITS[name](model, rng)
        anova, band = res.anova(), res.effects(FREQ, simultaneous=True)
        for kind, (null, real) in terms.items():
            covered = np.nan
            if real:
                own = band.sel(term=real)
                covered = 100.0 * bool(((own["lower"] <= CURVE) & (own["upper"] >= CURVE)).all())
            found.append(
                {
                    "setting": setting,
                    "errors": name,
                    "term": kind,
                    "test": anova.loc[null, "test"],
                    "rejected (%)": 100.0 * (anova.loc[null, "pvalue"] < 0.05),
                    "band covers (%)": covered,
                }
            )
    return found


if __name__ == "__main__":
    args = options(__doc__, 1500)
    jobs = [(setting, i) for setting in SETTINGS for i in range(args.repetitions)]
    table = collect(records, jobs, args.processes).groupby(
        ["setting", "errors", "term"], sort=False
    )
    how = {"test": lambda names: names.mode()[0], "rejected (%)": "mean", "band covers (%)": "mean"}
    write_table(table.agg(how), args.out, "error_rates", digits=1)
