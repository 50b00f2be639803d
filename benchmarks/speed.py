"""Time five jobs against CepReg, if R has it: from arrays in cells to summary(), on one thread.

Each time and each ratio is the median of five runs, and a ratio comes with their range.
"""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from common import PAPER, TABLES, write_table
from threadpoolctl import threadpool_limits

from cepstral_glm import CepstralModel, simulate

RUNS = 5
# CepReg takes a second for each draw of its bootstrap, so its time is scaled up from a few.
PEER_DRAWS, DRAWS = 5, 500
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Job:
    """``n`` series of one ``length``, with K up to ``k_max``, and how each package fits them.

    A job that is too short for R's clock has ``repeats``, of which both sides take their best.
    """

    n: int
    length: int
    k_max: int
    mild: bool = False
    fit: Callable = CepstralModel.fit
    peer_method: str = "ols"
    peer_draws: int = 0
    repeats: int = 1


def envelope(model):
    return model.fit("envelope", dim="cv", folds=5, repeats=50)


def bootstrap(model):
    return model.fit().bootstrap(DRAWS, "spectral", seed=0, adjust=False)


JOBS = {
    "OLS, N = T = 100, K to 10": Job(100, 100, 10, repeats=10),
    "OLS, N = 2,000, T = 1,000, K to 20": Job(2000, 1000, 20),
    "the same, mild spectra": Job(2000, 1000, 20, mild=True),
    "envelope, N = T = 100, 5-fold CV x 50": Job(100, 100, 10, fit=envelope, peer_method="env"),
    "OLS, N = T = 100, 500 spectral draws": Job(100, 100, 10, fit=bootstrap, peer_draws=PEER_DRAWS),
}


def simulated(job):
    """Return the series (N, T) and a table of their covariates."""
    study = simulate.example2(job.n, job.length, wrap=True, seed=0)
    series, covariates = study.series, study.exog.iloc[:, 1:]
    if job.mild:
        cepstra = np.c_[np.zeros(job.n), np.full(job.n, 1.5), 0.5 * covariates.to_numpy()[:, :2]]
        series = simulate.from_cepstra(cepstra, job.length, wrap=True, seed=0)
    return series, covariates


def our_seconds(job, series, covariates, **settings):
    """Return the times from a table with an array in each cell to the fit and the summary."""
    formula = "series ~ " + " + ".join(covariates.columns)
    data = covariates.assign(series=[samples.copy() for samples in series])
    settings |= {"k_max": job.k_max, "n_jobs": 1, "progress": False}
    times = []
    for _ in range(job.repeats):
        start = time.perf_counter()
        results = job.fit(CepstralModel.from_formula(formula, data, **settings))
        fitted = time.perf_counter()
        results.summary()
        times.append((fitted - start, time.perf_counter() - start))
    return np.min(times, axis=0)


def peer_seconds(job, series, covariates):
    """Return CepReg's time from matrices to its fit; NaN if R or CepReg is missing."""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        series.tofile(Path(folder, "series"))
        covariates.to_numpy().tofile(Path(folder, "covariates"))
        arguments = [folder, *series.shape, covariates.shape[1], job.peer_method, job.k_max]
        arguments += [job.peer_draws, job.repeats]
        run = subprocess.run(
            ["Rscript", Path(__file__).with_name("cepreg.R"), *map(str, arguments)],
            capture_output=True,
            text=True,
            env=os.environ | ONE_THREAD,
        )
    if run.returncode == 3:
        return np.nan
    if run.returncode:
        raise RuntimeError(f"CepReg failed:\n{run.stderr}")
    return float(run.stdout.split()[-1]) * (DRAWS / job.peer_draws if job.peer_draws else 1)


def times_as_fast(peer, ours):
    """Give the median and the range of the ratios of two sides' times, each (runs,)."""
    ratios = peer / ours
    if np.isnan(ratios).any():
        return ""
    digits = 1 if np.median(ratios) < 100 else 0
    median, least, most = (f"{r:,.{digits}f}" for r in np.quantile(ratios, [0.5, 0, 1]))
    return f"{median} ({least} to {most})"


def against_peer(name, job):
    data = simulated(job)
    our_seconds(job, *data, **PAPER)  # loads our modules, as R loads CepReg before its clock starts
    # Taking turns exposes all three to the same drift in the machine's speed.
    runs = [
        (peer_seconds(job, *data), *our_seconds(job, *data, **PAPER), *our_seconds(job, *data))
        for _ in range(RUNS)
    ]
    peer, to_fit, to_summary, _, defaults_to_summary = np.transpose(runs)

    def seconds(times):
        return f"{np.median(times):.3g}"

    return {
        "job": name,
        "CepReg (s)": "skipped: R has no CepReg" if np.isnan(peer).any() else seconds(peer),
        "paper's estimator, to the summary (s)": seconds(to_summary),
        "times as fast": times_as_fast(peer, to_summary),
        "to the fit alone (s)": seconds(to_fit),
        "times as fast, fit alone": times_as_fast(peer, to_fit),
        "our defaults, to the summary (s)": seconds(defaults_to_summary),
    }


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"Measured on {os.cpu_count()} cores of {names[0] if names else platform.processor()} with "
        f"Python {platform.python_version()}, NumPy {np.__version__} "
        f"and SciPy {scipy.__version__}.\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TABLES, help="folder for the tables")
    out = parser.parse_args().out
    with threadpool_limits(1):
        rows = [against_peer(name, job) for name, job in JOBS.items()]
    write_table(pd.DataFrame(rows), out, "speed")
    (out / "hardware.md").write_text(hardware())
