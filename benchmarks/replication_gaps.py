"""Look into the replicated errors above 1.25 times the paper's, on the same studies."""

import numpy as np
from common import PAPER, collect, model_of, options, write_table
from pls import penalised_least_squares
from replication import PUBLISHED, errors, study_of

from cepstral_glm import CepstralModel


def envelope_records(tau, repetition):
    study, freq = study_of((2, 100, 50, 10, tau), repetition, wrap=True), np.arange(1, 50) / 100
    model = model_of(study, **PAPER)
    fits = {
        "envelope by BIC": model.fit("envelope"),
        "by CV": model.fit("envelope", dim="cv", repeats=2),
        "of dimension 2": model.fit("envelope", dim=2),
        "OLS on x1 and x2 alone": CepstralModel(
            study.series, study.exog.iloc[:, :3], **PAPER
        ).fit(),
    }
    truth = study.effects(freq).sel(term="x2")
    misses = {n: r.effects(freq)["estimate"].sel(term="x2") - truth for n, r in fits.items()}
    return [{"tau": tau} | {name: 100 * float((miss**2).mean()) for name, miss in misses.items()}]


def pls_records(length, repetition):
    study = study_of((1, length, 50, 10, 0.0), repetition, wrap=True)
    design, freq = study.exog.to_numpy(), np.arange(1, (length - 1) // 2 + 1) / length
    scales = np.r_[1, design[:, 1:].std(axis=0)]
    curves = {
        "pls": penalised_least_squares(study.series, design),
        "on covariates of unit variance": penalised_least_squares(study.series, design / scales)
        / scales[:, None],
    }
    return [
        {"T": length} | {name: errors(study, one, freq)["beta1"] for name, one in curves.items()}
    ]


def beside_paper(work, key, values, query, args):
    jobs = [(value, i) for value in values for i in range(args.repetitions)]
    table = collect(work, jobs, args.processes).groupby(key).mean()
    table.insert(0, "paper's table", PUBLISHED.query(query).set_index(key)["ase_x100"])
    return table


if __name__ == "__main__":
    args = options(__doc__, 500)
    rows = "example == 2 and T == 100 and N == 50 and method == 'envelope' and quantity == 'beta2'"
    write_table(
        beside_paper(envelope_records, "tau", (0.0, 0.5), rows, args), args.out, "gap_envelope"
    )
    rows = "example == 1 and P == 10 and N == 50 and method == 'pls' and quantity == 'beta1'"
    write_table(beside_paper(pls_records, "T", (50, 100), rows, args), args.out, "gap_pls")
