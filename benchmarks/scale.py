"""How time and memory grow with the size of a study, in memory, on disk and on Dask.

Name some parts, as in ``python benchmarks/scale.py dask long``, to run only those.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
import timeit
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import TABLES, write_table
from scipy import signal
from spectra import Spectrum, eeg

from cepstral_glm import CepstralModel, DataWarning, measure_spectra, simulate

MB = 10**6
SETTINGS = {"fs": 250, "freq_range": (1, 40), "progress": False}
# All fits are large enough for tables in single precision, so that their growth is that of cohorts.
COHORTS = {"fit and summary": (2000, 4000, 10_000), "`measure_spectra`": (500, 2000)}
LARGE_COHORT = 100_000


def seconds(work, budget):
    """Return the best time of as many runs as fit in the budget, three at least."""
    first = timeit.timeit(work, number=1)
    return min(first, *timeit.repeat(work, number=1, repeat=min(max(int(budget / first), 2), 200)))


def study(n, channels, length, seed=0):
    """Simulate EEG at 250 Hz, a recording at a time, with a larger alpha peak in every second."""
    rng, spectrum = np.random.default_rng(seed), Spectrum(eeg, 250, length)
    series, x = np.empty((n, channels, length)), np.arange(n) % 2
    for recording, group in zip(series, x, strict=True):
        recording[:] = spectrum.series([group] * channels, rng)
    return series, np.c_[np.ones(n), x]


def stage1(series, exog):
    model = CepstralModel(series, exog, dims=("channel", "time"), n_jobs=1, **SETTINGS)
    return model, model.cepstra


def analyse(series, exog):
    return stage1(series, exog)[0].fit().summary()


def traced(work):
    """Return a result, the memory that it keeps, and the peak beyond that."""
    tracemalloc.start()
    result, (kept, peak) = work(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result, kept / MB, (peak - kept) / MB


def growth():
    first = None
    for shape in ((40, 4, 30_000), (40, 40, 30_000), (40, 4, 300_000), (400, 4, 30_000)):
        data = study(*shape)
        elapsed, (_, kept, working) = (
            seconds(partial(analyse, *data), 1),
            traced(partial(stage1, *data)),
        )
        first = first or elapsed
        yield {
            **{
                name: f"{n:,}"
                for name, n in zip(("subjects", "channels", "samples"), shape, strict=True)
            },
            "seconds": elapsed,
            "times the first row": elapsed / first,
            "input (MB)": f"{data[0].nbytes / MB:.0f}",
            "tables kept (MB)": f"{kept:.0f}",
            "working memory (MB)": f"{working:.0f}",
        }


def many_columns():
    for p in (1000, 2000, 5000):
        one = simulate.example2(100, 100, n_covariates=p, seed=0)
        fit = partial(CepstralModel(one.series, one.exog, n_jobs=1).fit, "sparse")
        yield {
            "job": f"sparse fit, N = 100, P = {p:,}",
            "seconds": seconds(fit, 1),
            "peak (MB)": f"{sum(traced(fit)[1:]):.0f}",
        }
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": rng.integers(100, size=2000), "person": np.arange(2000) // 4})
    model = CepstralModel.from_formula(
        "~ C(site)", data, series=rng.normal(size=(2000, 1000)), groups="person", k=100, n_jobs=1
    )
    _ = model.cepstra

    def summary():
        return model.fit().summary()

    yield {
        "job": "cluster-robust summary, N = 2,000, 100 levels, K = 100",
        "seconds": timeit.timeit(summary, number=1),
        "peak (MB)": f"{sum(traced(summary)[1:]):.0f}",
    }


def peak_of_this_process():
    """Return the largest resident size, which counts no page cache, since no file is mapped.

    Linux only. ``ru_maxrss`` would not do: a process inherits it from its parent.
    """
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / MB


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def write_night(path, hours, fs=256):
    """Write an EDF file of 19 channels of EEG, whose last three records are padding."""
    import edfio

    rng, hour = np.random.default_rng(0), Spectrum(eeg, fs, 3600 * fs)
    signals = []
    for channel in range(19):
        samples = np.tile(hour.series([0], rng)[0], hours)
        samples[-3 * fs :] = 0
        signals.append(edfio.EdfSignal(samples, fs, label=f"E{channel}", physical_dimension="uV"))
    edfio.Edf(signals).write(path)


def analyse_nights(path, files, awkward):
    """Analyse a file as so many recordings, with the default threads."""
    import mne

    rng, raws = np.random.default_rng(0), []
    for _ in range(files):
        raw = mne.io.read_raw_edf(path, verbose="error")
        if awkward:
            # All in the first half, which makes the segments very uneven.
            onsets = rng.uniform(0, raw.times[-1] / 2, 100)
            raw.set_annotations(mne.Annotations(onsets, rng.uniform(0.2, 10, 100), "BAD_movement"))
            raw.info["bads"] = ["E3"]
            raw.set_eeg_reference(projection=True, verbose="error")
        raws.append(raw)
    begun = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of copies, and of the channel that is always bad
        model = CepstralModel(raws, np.ones(files), freq_range=(1, 40), progress=False)
        model.fit().summary()
    return (time.perf_counter() - begun) / files, peak_of_this_process()


def long_recordings():
    with tempfile.TemporaryDirectory() as folder:
        for hours, files, awkward in ((1, 4, False), (8, 4, False), (8, 2, True)):
            path = Path(folder) / f"{hours}.edf"
            if not path.exists():
                in_new_process(write_night, path, hours)
            elapsed, peak = in_new_process(analyse_nights, path, files, awkward)
            yield {
                "EDF files, 19 channels at 256 Hz": files,
                "hours each": hours,
                "with": "100 bad spans, a bad channel, a projector" if awkward else "",
                "samples of a file (MB)": f"{19 * 256 * 3600 * hours * 8 / MB:.0f}",
                "seconds per file": elapsed,
                "peak (MB)": f"{peak:.0f}",
            }


def generated(channels, length, log, block_info=None):
    """Simulate a chunk of a cohort, and note in the file ``log`` that it was read."""
    first, stop = block_info[None]["array-location"][0]
    with open(log, "a") as file:
        file.write(".")
    # A rhythm near 10 Hz, with twice the power in every second recording.
    noise = np.random.default_rng(first).standard_normal((stop - first, channels, length))
    series = signal.lfilter([1], [1, -1.74, 0.81], noise)
    series[np.arange(first, stop) % 2 == 1] *= np.sqrt(2)
    if first % 1000 == 0:
        series[0, 0], series[1, :, 100] = 0, np.nan  # a flat channel, and a recording to drop
    return series


def effect_by_fit(data):
    res = CepstralModel.from_formula("z ~ x", data, **SETTINGS).fit()
    res.summary()
    return res.effects(np.linspace(1, 40, 79))["estimate"][1].mean("channel")


def effect_by_spectra(data):
    logs = measure_spectra(data["z"], **SETTINGS)["log_density"].sel(freq=slice(1, 40))
    return logs[1::2].mean(["subject", "channel"]) - logs[::2].mean(["subject", "channel"])


def cohort(job, n, channels=64, length=1000, chunk=20):
    """Analyse recordings that two workers generate as they are asked for."""
    import dask.array as da
    from distributed import Client, LocalCluster

    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with (
        tempfile.NamedTemporaryFile() as log,
        LocalCluster(host="127.0.0.1", dashboard_address=None, **workers) as cluster,
        Client(cluster) as client,
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        chunks = ((chunk,) * (n // chunk), (channels,), (length,))
        make = partial(generated, channels, length, log.name)
        z = da.map_blocks(make, chunks=chunks, meta=np.empty((0, 0, 0)))
        x = np.arange(n) % 2
        data = xr.Dataset({"z": (("subject", "channel", "time"), z), "x": ("subject", x)})
        addresses, begun = set(client.nthreads()), time.perf_counter()
        effect = effect_by_fit(data) if job == "fit and summary" else effect_by_spectra(data)
        return {
            "recordings": n,
            "series (GB)": z.nbytes / 1e9,
            "seconds": time.perf_counter() - begun,
            "peak of the client (MB)": peak_of_this_process(),
            "peak of a worker (MB)": max(client.run(peak_of_this_process).values()),
            "reads of the store": Path(log.name).stat().st_size / (n // chunk),
            "workers restarted": len(addresses - set(client.nthreads())),
            "largest error of the effect": float(abs(effect - np.log(2)).max()),
        }


def cohorts():
    """Yield each job's runs, and what straight lines through them give for a large cohort."""
    formats = {
        "recordings": ",.0f",
        "series (GB)": ".1f",
        "seconds": ",.0f",
        "peak of the client (MB)": ",.0f",
        "growth of the client (kB per recording)": ".0f",
        "peak of a worker (MB)": ".0f",
        "reads of the store": ".1f",
        "workers restarted": ".0f",
        "largest error of the effect": ".3f",
    }

    def row(job, values):
        texts = {name: format(values[name], formats[name]) for name in values}
        return {"job": job} | {name: texts.get(name, "") for name in formats}

    for job, sizes in COHORTS.items():
        runs = [in_new_process(cohort, job, n) for n in sizes]
        yield from (row(job, run) for run in runs)
        lines = {
            name: np.polyfit(sizes, [run[name] for run in runs], 1)
            for name in ("recordings", "series (GB)", "seconds", "peak of the client (MB)")
        }
        large = {name: np.polyval(line, LARGE_COHORT) for name, line in lines.items()}
        slope, _ = lines["peak of the client (MB)"]
        large["growth of the client (kB per recording)"] = 1000 * slope
        yield row(f"{job}, extrapolated", large)


TABLE_ROWS = {
    "long": long_recordings,
    "dask": cohorts,
    "growth": growth,
    "wide": many_columns,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TABLES, help="folder for the tables")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(TABLE_ROWS)}; all by default")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in TABLE_ROWS]:
        parser.error(f"no part is named {unknown[0]}; choose from {', '.join(TABLE_ROWS)}")
    for name in options.parts or TABLE_ROWS:
        write_table(pd.DataFrame(TABLE_ROWS[name]()), options.out, name, 1 if name == "long" else 2)
