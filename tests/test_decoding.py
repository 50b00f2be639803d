"""The scikit-learn transformer, on simulated recordings."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import cepstral_glm as cg

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from cepstral_glm.decoding import CepstralTransformer

PAGE = Path(__file__).resolve().parents[1] / "docs" / "decoding.md"
FS = 100
CHANNELS = {"fs": FS, "dims": ("channel", "time")}
pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.SelectionWarning")


def log_density(freq, height=1.5):
    return height * np.exp(-((freq - 20) ** 2) / 32) - freq / 25


def simulated(shape, fs=FS, height=1.5, seed=0):
    """Return series whose one-sided density is ``exp(log_density)``."""
    gain = np.sqrt(np.exp(log_density(np.fft.rfftfreq(shape[-1], 1 / fs), height)) * fs / 2)
    return np.fft.irfft(gain * np.fft.rfft(np.random.default_rng(seed).normal(size=shape)))


@pytest.fixture(scope="module")
def X():
    return simulated((12, 1000))


@pytest.fixture(scope="module")
def fitted(X):
    return CepstralTransformer(fs=FS).fit(X)


class Lengthened(CepstralTransformer):
    """Makes recordings of the checks' rows of 2 to 10 numbers, and passes all else on as it is."""

    def fit(self, X, y=None):
        return super().fit(lengthened(X), y)

    def transform(self, X):
        return super().transform(lengthened(X))


def lengthened(X):
    values = np.asarray(X)
    if values.ndim != 2 or values.shape[1] < 2:
        return X
    long = values[:, np.arange(160) % values.shape[1]]
    # Without noise a row repeats, and has no spectrum. The first samples stay as they were given.
    long[:, 10:] = np.random.default_rng(0).integers(0, 20, 150)
    return long


# All three want a fixed number of columns. Columns are samples, and recordings have any length.
CANNOT_APPLY = {
    "check_n_features_in": 'hasattr(estimator, "n_features_in_")',
    "check_n_features_in_after_fitting": "does not set the `n_features_in_` attribute",
    "check_transformer_general": "does not raise an error when the number of features",
}


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
@parametrize_with_checks([Lengthened()])
def test_estimator_checks(estimator, check):
    if check.func.__name__ not in CANNOT_APPLY:
        check(estimator)
        return
    # They fail where they ask for that, having passed all that comes before.
    with pytest.raises(AssertionError) as failure:
        check(estimator)
    assert CANNOT_APPLY[check.func.__name__] in f"{failure.value} {failure.traceback[-1].statement}"


@pytest.mark.parametrize(("fs", "length"), [(100, 1000), (100, 300), (250, 2500)])
def test_new_recordings_of_any_length_and_rate_have_the_true_spectrum(X, fs, length):
    cepstra = CepstralTransformer(fs=FS, freq_range=(2, 45), resolution=3).fit(X)
    features = cepstra.transform(simulated((150, length), fs, seed=1), fs=fs)
    curve = cepstra.features_to_curve(features).mean("row")
    np.testing.assert_allclose(curve, log_density(curve["freq"]) + np.log(FS / 2), atol=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"k": 6}, {"average": "median"}, {"freq_scale": "log"}], ids=str
)
def test_a_row_is_the_same_alone_and_in_a_batch(X, options):
    cepstra = CepstralTransformer(fs=FS, gaps="allow", **options).fit(X)
    new = [simulated((n,), seed=n) for n in (400, 3000, 1000, 150)] + [simulated((2000,), 200)]
    new[2][500:503] = np.nan
    rates = [FS] * 4 + [200]
    alone = [cepstra.transform([x], fs=fs)[0] for x, fs in zip(new, rates, strict=True)]
    np.testing.assert_allclose(cepstra.transform(new, fs=rates), alone, atol=1e-5)


def test_the_features_are_the_models_cepstra_in_every_layout(X):
    expected = cg.CepstralModel(X, np.ones(12), fs=FS, resolution=FS / 128).cepstra["cepstrum"]
    assert expected.shape[1] == 64 > cg.CepstralModel(X, np.ones(12), fs=FS).fit().k
    cells = pd.Series(list(X), index=list("zyxwvuabcdef"))
    layouts = [X, list(X), pd.DataFrame(X), cells, cells.to_frame(), cells.to_frame().to_numpy()]
    layouts += [cells.set_axis([0, 1] * 6), xr.DataArray(X, dims=("subject", "time"))]
    for layout in layouts:
        np.testing.assert_allclose(CepstralTransformer(fs=FS).fit_transform(layout), expected)


def test_epochs_as_an_array_are_decoded_at_the_right_channel_and_frequency():
    epochs, y = simulated((80, 3, 400)), np.arange(80) % 2
    epochs[y == 1, 1] = simulated((40, 400), height=2.5, seed=1)
    pipeline = make_pipeline(CepstralTransformer(**CHANNELS), RidgeClassifier())
    assert cross_val_score(pipeline, epochs, y, cv=2).min() > 0.8
    cepstra, ridge = pipeline.fit(epochs, y)
    curve = cepstra.weights_to_curve(ridge.coef_.ravel())
    peak = curve[curve.argmax(...)]
    assert peak["channel"] == 1 and abs(peak["freq"] - 20) < 3


@pytest.mark.filterwarnings("ignore:The study holds copies")
def test_mne_channels_are_matched_by_name_and_none_may_lack():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["C3", "C4", "Oz"], FS, "eeg")
    values = 1e-5 * simulated((6, 3, 1000)) * [[1], [2], [4]]
    raws = [mne.io.RawArray(x, info, verbose=False) for x in values]
    cepstra = CepstralTransformer().set_output(transform="pandas")
    table = cepstra.fit_transform(raws)
    assert (table["C4_cepstrum0"] - table["C3_cepstrum0"]).mean() == pytest.approx(1.39, abs=0.1)
    turned = raws[2].copy().reorder_channels(["Oz", "C3", "C4"])
    np.testing.assert_allclose(cepstra.transform([turned]), table.iloc[[2]])
    mixed = [raws[0].copy().resample(200, verbose=False), raws[1]]
    np.testing.assert_allclose(cepstra.transform(mixed), table.iloc[:2], atol=0.05)

    lacking, bad = raws[0].copy().drop_channels("C4"), raws[0].copy()
    bad.info["bads"] = ["C4"]
    for faulty in (lacking, bad):
        with pytest.raises(ValueError, match="C4.* 'eve'.*Every recording needs every channel"):
            cepstra.transform({"eve": faulty})
        for method in (cepstra.transform, clone(cepstra).fit):
            with pytest.raises(ValueError, match="C4.* 6.*Every recording needs every channel"):
                method([*raws, faulty])


@pytest.mark.parametrize("faulty", [np.ones(500), np.arange(8.0) ** 2, np.full(500, np.nan)])
def test_an_unusable_recording_is_an_error_that_names_it(X, fitted, faulty):
    cells = pd.Series([*X[:3], faulty], index=["a", "b", "c", "eve"])
    for method in (fitted.transform, clone(fitted).fit):
        with pytest.raises(ValueError, match="for 'eve'. A transformer keeps every row"):
            method(cells)


def test_other_bad_input(X, fitted):
    with pytest.raises(ValueError, match="ColumnTransformer"):
        fitted.transform(pd.DataFrame({"a": list(X), "b": list(X)}))
    with pytest.raises(ValueError, match="hold nothing above 25"):
        fitted.transform(X, fs=50)
    with pytest.raises(ValueError, match="weights must have the shape"):
        fitted.weights_to_curve(np.ones(fitted.k_ + 1))
    with pytest.raises(TypeError, match="fs must be one number"):
        CepstralTransformer(fs=[FS] * 12).fit(X)


@pytest.mark.parametrize(
    "options",
    [{}, {"freq_scale": "log"}, {"freq_exclude": [(15, 22)]}, {"freq_range": (3, 30)}],
    ids=str,
)
def test_the_output_is_the_mean_of_the_curve_times_the_measured_log_spectrum(options):
    series = simulated((8, 2, 1000))
    options = {"window": 2, "piece": 10, **CHANNELS, **options}
    cepstra = CepstralTransformer(**options).fit(series)
    weights = np.random.default_rng(0).normal(size=(3, 2 * cepstra.k_))
    curve = cepstra.weights_to_curve(weights)
    assert curve.dims == ("target", "channel", "freq")
    assert curve.sel(freq=18, method="nearest").isnull().all() == ("freq_exclude" in options)
    measured = cg.measure_spectra(series, **options)["log_density"] + np.log(FS / 2)
    measured = measured.reindex(freq=curve["freq"], method="nearest", tolerance=1e-6)
    output = (measured * curve).mean("freq").sum("channel")
    np.testing.assert_allclose(output, cepstra.transform(series) @ weights.T, atol=1e-4)


def test_hum_is_left_out_of_the_features_and_of_the_curve(X):
    hum = 10 * np.sin(2 * np.pi * 35 * np.arange(1000) / FS)
    cepstra = CepstralTransformer(fs=FS).fit(X + hum)
    assert cepstra.lines_ == pytest.approx([35], abs=0.3)
    np.testing.assert_allclose(cepstra.transform(X + hum), cepstra.transform(X), atol=0.02)
    assert cepstra.weights_to_curve(np.ones(cepstra.k_)).sel(freq=35, method="nearest") == 0


def test_the_curves_of_a_whittle_fit_give_the_output(X):
    cepstra = CepstralTransformer(fs=FS, k=6, freq_scale="log").fit(X)
    features, weights = cepstra.transform(X), np.arange(6.0)
    product = cepstra.features_to_curve(features) * cepstra.weights_to_curve(weights)
    np.testing.assert_allclose(product.mean("freq"), features @ weights)


def test_coherence_has_features_by_pair():
    series = simulated((8, 3, 1000))
    series[:, 2] += 2 * series[:, 0]
    series = xr.DataArray(series, {"channel": list("abc")}, ("subject", "channel", "time"))
    cepstra = CepstralTransformer(fs=FS, family=cg.families.Coherence())
    table = cepstra.set_output(transform="pandas").fit_transform(series)
    assert table.mean().idxmax() == "a-c_cepstrum0"
    assert cepstra.weights_to_curve(table.mean()).dims == ("pair", "freq")


def test_a_grid_search_finds_the_resolution_that_a_narrow_difference_needs():
    y = np.arange(40) % 2
    noise = np.random.default_rng(0).normal(size=(40, 1000))
    series = [
        signal.lfilter(*signal.iirnotch(24 + 2 * label, 6, FS), x) + 0.2 * x
        for x, label in zip(noise, y, strict=True)
    ]
    table = pd.DataFrame({"eeg": series, "age": 1.0}, index=np.arange(40)[::-1])
    columns = ColumnTransformer(
        [("c", CepstralTransformer(fs=FS), ["eeg"])], remainder="passthrough"
    )
    pipeline = make_pipeline(columns, Ridge(0.01)).set_output(transform="pandas")
    grid = {"columntransformer__c__resolution": [50, 2]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(table, y)
    assert search.best_score_ > 0.7
    features = search.best_estimator_[0].transform(table)
    assert features.shape == (40, 26) and features.index.equals(table.index)


def test_it_pickles_without_recordings_and_runs_in_other_processes(X, fitted):
    stored = pickle.dumps(fitted)
    assert len(stored) < X[0].nbytes
    np.testing.assert_array_equal(pickle.loads(stored).transform(X), fitted.transform(X))
    pipeline, y = make_pipeline(fitted, Ridge()), X.std(axis=1)
    scores = [cross_val_score(pipeline, X, y, cv=2, n_jobs=n) for n in (1, 2)]
    np.testing.assert_allclose(*scores, equal_nan=False)


def test_without_scikit_learn_only_this_module_fails():
    code = "import sys; sys.modules['sklearn'] = None; from cepstral_glm import *; "
    code += "import cepstral_glm as cg; print('imported'); cg.decoding"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "imported" in run.stdout and "pip install 'cepstral-glm[sklearn]'" in run.stderr
    assert not hasattr(cg, "encoding")


def test_the_page_runs_and_lists_the_checks_that_cannot_apply():
    text, names = PAGE.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```{code-cell}\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    plt.close("all")
    assert names["scores"].mean() > 0
    assert set(re.findall(r"`(check_\w+)`", text)) == set(CANNOT_APPLY)
