"""Show that a change to the code changes no result.

``python benchmarks/frozen.py write FILE`` records what many fits give, for every family, estimator
and version of the file format. ``check FILE`` then lists whatever is not identical, to the bit,
and ``near FILE`` whatever differs by more than the rounding of single precision.
"""

import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from cepstral_glm import CepstralModel, load
from cepstral_glm.families import Coherence, CrossQuantile, Quantile, TimeVarying

SAVED = Path(__file__).resolve().parents[1] / "tests" / "data"
N, FS = 24, 100
CHANNELS = {"dims": ("channel", "time")}
METHODS = [
    "rrr",
    "envelope",
    "response_envelope",
    "sir",
    "sparse",
    "sparse_rrr",
    "sparse_envelope",
    "mrce",
    "mixed",
]


def recordings(length, channels=None, hum=0, gaps=False, uneven=False, copied=False):
    rng = np.random.default_rng(length)
    noise = rng.normal(size=(N, channels or 1, length))
    x = signal.lfilter([1], [1, -0.8], noise + noise.mean(axis=1, keepdims=True))
    x[1::2] += signal.lfilter([0.3], [1, -1.5, 0.85], rng.normal(size=x[1::2].shape))
    x += hum * np.sin(2 * np.pi * 30 * np.arange(length) / FS)
    if gaps:
        x[::3, :, length // 3 : length // 3 + 4] = np.nan
        x[2, -1, 5:] = np.nan if channels else x[2, -1, 5:]
    if copied:
        x[:, 1] = -x[:, 0]
    series = list(x if channels else x[:, 0])
    if uneven:
        series = [one[..., : length // (1 + i % 3)] for i, one in enumerate(series)]
        series[5] = series[5][..., :90]
    return series


STUDIES = {
    "windows": (recordings(1000), {}),
    "range": (recordings(3000, hum=3), {"freq_range": (1, 40), "freq_exclude": [(20, 22)]}),
    "log axis": (recordings(1000), {"freq_scale": "log"}),
    "resolution": (recordings(1000), {"resolution": 3}),
    "pieces": (recordings(3000, 3, hum=3, gaps=True, uneven=True), CHANNELS),
    "median": (recordings(3000, uneven=True), {"average": "median"}),
    "long": (recordings(40_000, 2, hum=1), CHANNELS | {"freq_range": (1, 40)}),
    "rates": (recordings(900), {"fs": np.where(np.arange(N) % 3, 100, 130)}),
    "epochs": ([x.reshape(4, -1) for x in recordings(1200)], {"dims": ("epoch", "time")}),
    "short": (recordings(100, 2), CHANNELS),
    "raw": (recordings(400), {"periodogram": "raw"}),
    "paper": (recordings(100), {"periodogram": "raw", "debias": False}),
    "whittle": (recordings(500, 3, hum=3, gaps=True), CHANNELS | {"k": 6}),
    "bic": (recordings(500), {"k": "bic", "freq_scale": "log"}),
    "coherence": (recordings(1500, 3, hum=3, uneven=True), CHANNELS | {"family": Coherence()}),
    "copies": (recordings(1000, 3, copied=True), CHANNELS | {"family": Coherence(), "k": 5}),
    "imaginary": (recordings(1000, 3), CHANNELS | {"family": Coherence(part="imaginary")}),
    "quantile": ([x.round() for x in recordings(600)], {"family": Quantile([0.1, 0.5])}),
    "quantile, whittle": (recordings(300), {"family": Quantile([0.5]), "k": 4}),
    "cross": (recordings(800), {"family": CrossQuantile([(0.2, 0.8)])}),
    "time": (recordings(600, 2, hum=3), CHANNELS | {"family": TimeVarying(1)}),
    "trends": (recordings(600), {"family": TimeVarying(1, k=3), "k": 5}),
}


def questions(res):
    """Yield names, and calls that ask a fit for all that depends on stage 1."""
    low, high = res.effects()["freq"].values[[0, -1]]
    band, narrow = (low + np.array(ends) * (high - low) for ends in ((0.1, 0.3), (0.2, 0.21)))
    bands = {"band": tuple(band), "narrow": tuple(narrow)}
    yield "summary", lambda: res.summary().as_text()
    yield "methods", lambda: str(res.methods())
    yield "cepstra", lambda: res.cepstra
    yield "spectra", lambda: res.spectra
    yield "quality", lambda: res.model.quality
    yield "effects", lambda: res.effects(simultaneous=True)
    yield "anova", lambda: res.anova()
    yield "pillai", lambda: res.anova("pillai")
    yield "bands", lambda: res.band_effects(bands)
    yield "total", lambda: res.band_effects(bands, power="total")
    yield "lines", lambda: res.line_effects()
    yield "lines above", lambda: res.line_effects(above_background=True)
    yield "peaks", lambda: res.peak_effects({"peak": tuple(band)})
    yield "line", lambda: res.aperiodic()
    yield "knee", lambda: res.aperiodic(knee=True)
    yield "aic", lambda: (res.llf, res.aic)
    yield "k", lambda: [line.get_xydata() for line in res.plot_selection().axes[0].lines]
    yield "misfit", lambda: [one.get_xydata() for one in res.plot_diagnostics().axes[1].lines]


def answer(call):
    """Return what a call gives or raises, with its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except (ValueError, TypeError, KeyError) as error:
            value = f"{type(error).__name__}: {error}"
    return value, [str(one.message) for one in caught if "cepstral_glm" in one.category.__module__]


def views(res):
    """Yield a fit, the same as it is loaded again, and parts of it."""
    yield "", res
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder) / "fit.nc")
        yield ", saved", load(Path(folder) / "fit.nc")
    if "channel" in res.cepstra.dims:
        first, *_, last = res.cepstra["channel"].values.tolist()
        yield ", a channel", res.sel(channel=last)
        yield ", regions", res.regions({"both": [first, last], "gap": {first: 1, last: -1}})


def results():
    from matplotlib import pyplot

    data = pd.DataFrame({"x": np.arange(N) % 2, "z": np.sin(np.arange(N)), "id": np.arange(N) // 2})
    fits = {path.name: load(path) for path in sorted(SAVED.glob("v[123]_*.nc"))}
    for name, (series, options) in STUDIES.items():
        options = {"fs": FS, "gaps": "allow", "groups": "id", "n_jobs": 1} | options
        model = CepstralModel.from_formula("~ x + z", data, series=series, **options)
        yield f"{name}: warnings", answer(lambda model=model: model.cepstra)
        fits[name] = model.fit()
        if name == "windows":
            for method in METHODS:
                res = model.fit(method)
                yield method, answer(lambda res=res: (res.params, res.summary().as_text()))
    for name, fit in fits.items():
        for view, res in views(fit):
            for question, call in questions(res):
                yield f"{name}{view}: {question}", answer(call)
            pyplot.close("all")
        for reselect in (False, True):
            draws = lambda f=fit, r=reselect: f.bootstrap(4, "spectral", 0, reselect=r).draws  # noqa: E731
            yield f"{name}: spectral bootstrap, {reselect=}", answer(draws)


def same(first, second, tolerance=0):
    """Whether two results agree, within a share of the largest value of each array."""
    if isinstance(first, list | tuple):
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(same(*pair, tolerance) for pair in pairs)
    if isinstance(first, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series):
        if type(first) is not type(second):
            return False
        if not tolerance:
            return first.identical(second) if hasattr(first, "identical") else first.equals(second)
        if isinstance(first, xr.Dataset | pd.DataFrame):
            names = list(first)
            return names == list(second) and all(
                same(first[n], second[n], tolerance) for n in names
            )
    if isinstance(first, str):
        return isinstance(second, str) and first == second
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind != "f" or first.shape != second.shape:
        return np.array_equal(first, second)
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=0, atol=tolerance * size, equal_nan=True)


if __name__ == "__main__":
    import matplotlib

    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    action, path = sys.argv[1], Path(sys.argv[2])
    found = dict(results())
    if action == "write":
        path.write_bytes(pickle.dumps(found))
        sys.exit(print(f"{len(found)} results"))
    frozen = pickle.loads(path.read_bytes())
    tolerance = {"check": 0, "near": 1e-4}[action]
    changed = [name for name in frozen if not same(frozen[name], found.get(name, ""), tolerance)]
    print(*changed, f"{len(frozen) - len(changed)} of {len(frozen)} results agree", sep="\n")
    path.with_suffix(".new").write_bytes(pickle.dumps(found))
    sys.exit(bool(changed))
