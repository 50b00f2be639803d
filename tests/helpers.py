"""Small builders that are independent of the package's own numerics."""

import numpy as np
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.basis.axes import Basis
from cepstral_glm.basis.cosines import Cosines
from cepstral_glm.cepstra.value import Cepstra
from cepstral_glm.estimators import OLS, Problem
from cepstral_glm.estimators.regression import Regression
from cepstral_glm.inference.core import Inference
from cepstral_glm.inference.fit import Fit
from cepstral_glm.inputs.recordings.blocks import Block
from cepstral_glm.inputs.recordings.segments import Shapes

PAPER = {"periodogram": "raw", "debias": False}
METHODS = {
    "ols": {},
    "rrr": {},
    "envelope": {"standardize": True},
    "mixed": {},
    "sparse": {},
    "sparse_rrr": {},
    "response_envelope": {},
    "sparse_envelope": {},
    "mrce": {},
    "sir": {"repeats": 1},
}


def basis(freq, k):
    values = np.sqrt(2) * np.cos(2 * np.pi * np.outer(freq, np.arange(k)))
    values[:, 0] = 1
    return values


def model_with_cepstra(cepstra, x, **options):
    """Build a model whose cepstra are exactly those given, with an intercept before x."""
    n, k = cepstra.shape
    length = 4 * k + 32
    amplitude = np.exp(cepstra @ basis(np.fft.rfftfreq(length), k).T / 2) * np.sqrt(length)
    phase = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=amplitude.shape))
    series = np.fft.irfft(amplitude * phase, length)
    return CepstralModel(series, np.c_[np.ones(n), x], k=k, **PAPER, **options)


def inference_of(x, y, groups=None, **options):
    """Fit cepstra by OLS without any series, which makes a simulation quick."""
    axis = Cosines(size=y.shape[1], limits=(0, 0.5), unit="Hz")
    data = Regression(x, y, tuple(map(str, range(x.shape[1]))), 0, groups)
    stage1 = Cepstra.of(y, Basis(axis, None))
    return Inference(stage1, Fit.of(data, OLS(**options)))


def centred(x, y, **more):
    return Problem(x - x.mean(axis=-2, keepdims=True), y - y.mean(axis=-2, keepdims=True), **more)


def fit(data, formula="series ~ age + sex", method="ols", **options):
    model = CepstralModel.from_formula(formula, data, eval_env=1, **{"k": 3} | options)
    return model.fit(method, **METHODS.get(method, {}))


def assert_same(first, second, atol=1e-8):
    assert_allclose(first.params, second.params, rtol=0, atol=atol)


def simulated_spectra(freq, x, seed, averages=40, effect=0.5):
    """Densities (N, F): 1/f with an alpha peak, whose log `x` raises by `effect`, times noise."""
    rng = np.random.default_rng(seed)
    freq, x = np.asarray(freq, float), np.asarray(x)[:, None]
    line = rng.normal(2, 0.2, x.shape) - rng.normal(1.2, 0.05, x.shape) * np.log(freq.clip(0.1))
    peak = (rng.normal(1.5, 0.1, x.shape) + effect * x) * np.exp(-((freq - 10) ** 2) / 4.5)
    counts = np.broadcast_to(averages, len(x))[:, None]
    return np.exp(line + peak) * rng.gamma(counts, 1 / counts, line.shape)


def block_of(series):
    """Pack the rows of a matrix, or a list of vectors, as unbroken recordings."""
    lengths = np.array([len(samples) for samples in series])
    values = np.zeros((len(series), lengths.max()))
    for row, samples in zip(values, series, strict=True):
        row[: len(samples)] = samples
    return Block(values[:, None], Shapes.unbroken(lengths))
