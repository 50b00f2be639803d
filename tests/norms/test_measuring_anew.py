"""New recordings and spectra are measured exactly as a fit's own were."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, load, measure_spectra
from cepstral_glm.families import Coherence, CrossQuantile, Quantile, TimeVarying

DATA = Path(__file__).parents[1] / "data"
N, FS = 22, 100
CHANNELS = {"fs": FS, "dims": ("channel", "time")}


def people(shape=(1200,), n=N, seed=0):
    rng = np.random.default_rng(seed)
    series = signal.lfilter([1], [1, -0.6, 0.3], rng.normal(size=(n, *shape)))
    series *= np.exp(0.2 * rng.normal(size=n)).reshape(-1, *[1] * len(shape))
    labels = [f"p{i}" for i in range(n)]
    return pd.DataFrame({"age": np.linspace(20, 80, n), "y": list(series)}, labels)


def own_curves(res):
    """The fit's own smooth spectra, from its cepstra."""
    stage1 = res._analysis.stage1
    return stage1.basis.at(stage1.basis.points())(stage1.values)


def reloaded(res, tmp_path):
    res.save(tmp_path / "norms.nc")
    return load(tmp_path / "norms.nc")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"average": "median", "freq_range": (2, 45), "freq_exclude": [(20, 22)]},
        {"window": 1.5, "piece": 4, "freq_scale": "log"},
        {"k": 6, "freq_scale": "log", "freq_exclude": [(29, 33)]},
        {"family": Coherence()},
        {"family": Coherence(part="imaginary")},
        {"family": Quantile([0.3, 0.5])},
        {"family": CrossQuantile([(0.2, 0.8)])},
    ],
    ids=str,
)
def test_one_recording_alone_gets_the_curve_that_it_had_in_the_fit(options, tmp_path):
    data = people((2, 1200))
    data["y"] = [y + np.sin(2 * np.pi * 0.31 * np.arange(1200)) for y in data["y"]]  # a line
    data.at["p3", "y"] = data.at["p3", "y"][:, :1100]
    res = CepstralModel.from_formula("y ~ age", data, **CHANNELS, **options).fit()
    for fit in (res, reloaded(res, tmp_path)):
        found = fit.deviations(data.iloc[[5]])
        assert_allclose(found["spectrum"].values.ravel(), own_curves(res)[5], atol=1e-9)


def test_shorter_recordings_get_the_same_result_after_saving_and_pickling(tmp_path):
    data, gain = people(), 9.0
    formula = "y * gain ~ age"
    res = CepstralModel.from_formula(formula, data, fs=FS, gaps="allow").fit()
    del gain
    new = people(n=3, seed=1)
    new["y"] = [y[:length] for y, length in zip(new["y"], (1200, 500, 170), strict=True)]
    found = res.deviations(new)
    width = (found["upper"] - found["lower"]).mean("freq").values
    assert width[0] < width[1] < width[2]
    loaded = reloaded(res, tmp_path)
    for fit in (loaded, loaded.model.fit(), pickle.loads(pickle.dumps(res))):
        xr.testing.assert_allclose(fit.deviations(new), found)


@pytest.mark.parametrize("options", [{}, {"k": 6}], ids=str)
@pytest.mark.parametrize("rate", [80, 256])
def test_another_rate_gives_the_same_density(rate, options):
    data = people((2000,))
    res = CepstralModel.from_formula("y ~ age", data, fs=FS, freq_range=(2, 30), **options).fit()
    new = people((2000,), n=20, seed=1)
    resampled = new.assign(y=[signal.resample(y, 20 * rate) for y in new["y"]])
    change = res.deviations(resampled, fs=rate)["spectrum"] - res.deviations(new)["spectrum"]
    # A Whittle fit prewhitens each rate otherwise, so single curves differ by some of their noise.
    assert_allclose(change.mean("subject") if options else change, 0, atol=0.08)


def test_time_stamps_give_the_new_rate_and_too_low_a_rate_is_refused():
    res = CepstralModel.from_formula("y ~ age", people(), fs=FS, freq_range=(2, 30)).fit()
    new = people(n=1, seed=1)
    faster = signal.resample(new["y"].iloc[0], 2400)
    stamped = new.assign(y=[xr.DataArray(faster, {"time": np.arange(2400) / 200})])
    assert_allclose(res.deviations(stamped)["z"], res.deviations(new)["z"], atol=0.1)
    with pytest.raises(ValueError, match=r"'p0' are sampled at 50.*freq_range"):
        res.deviations(new, fs=50)


def test_every_layout_gives_the_same_deviations(tmp_path):
    data, new = people(), people(n=2, seed=1).assign(age=[30.0, 60.0])
    expected = CepstralModel.from_formula("y ~ age", data, fs=FS).fit().deviations(new)["z"].values

    def long(table):
        return table.explode("y").astype(float).rename_axis("id").reset_index()

    def dataset(table):
        over = {"y": (("subject", "time"), np.stack(table["y"])), "age": ("subject", table["age"])}
        return xr.Dataset(over, {"time": np.arange(1200) / FS})

    def exog(table):
        return np.c_[np.ones(len(table)), table["age"]]

    cases = [
        (CepstralModel.from_formula("y ~ age", long(data), by="id", fs=FS), long(new), {}),
        (CepstralModel.from_formula("y ~ age", dataset(data)), dataset(new), {}),
        (
            CepstralModel.from_formula("~ age", data, series=np.stack(data["y"]), fs=FS),
            new[["age"]],
            {"series": list(new["y"])},
        ),
        (CepstralModel(list(data["y"]), exog(data), fs=FS), (list(new["y"]), exog(new)), {}),
    ]
    for model, given, options in cases:
        found = reloaded(model.fit(), tmp_path).deviations(given, **options)
        assert_allclose(found["z"], expected, atol=1e-6)


def test_measured_spectra_stand_for_their_recordings():
    data, new, options = people(), people(n=2, seed=1), {"fs": FS, "window": 2, "piece": 12}
    direct = CepstralModel.from_formula("y ~ age", data, **options).fit()
    spectra = measure_spectra(data["y"], **options)
    shared = CepstralModel.from_spectra("~ age", data, spectra=spectra).fit()
    for fit in (direct, shared):
        found = fit.deviations(new, spectra=measure_spectra(new["y"], **options))
        assert_allclose(found["z"], direct.deviations(new)["z"], atol=1e-6)
    with pytest.raises(ValueError, match="window=2, piece=12, average='mean'"):
        shared.deviations(new, spectra=measure_spectra(new["y"], fs=FS, window=1, piece=12))


def test_supplied_spectra_are_read_on_their_scale_and_grid(tmp_path):
    def with_spectra(table, length=1200, nperseg=100):
        freq, psd = signal.welch(np.stack(table["y"])[:, :length], FS, nperseg=nperseg)
        return table.assign(psd=list(10 * np.log10(psd))), freq

    data, freq = with_spectra(people())
    options = {"freq": freq, "scale": "db", "freq_range": (2, 45)}
    res = reloaded(CepstralModel.from_spectra("psd ~ age", data, **options).fit(), tmp_path)
    assert_allclose(res.deviations(data[4:5])["spectrum"][0], own_curves(res)[4], atol=1e-9)
    with pytest.warns(DataWarning, match="'p0' are noisier"):
        res.deviations(with_spectra(people(n=1, seed=1), length=250)[0])
    finer, freq = with_spectra(people(n=1, seed=1), nperseg=120)
    with pytest.warns(DataWarning, match="'p0' have 52 frequencies.*had 44"):
        res.deviations(finer, freq=freq)


def test_sel_and_regions_compare_what_they_show():
    data, new = people((3, 1200)), people((3, 1200), n=2, seed=1)
    res = CepstralModel.from_formula("y ~ age", data, **CHANNELS).fit()
    whole = res.deviations(new)["spectrum"]
    assert_allclose(res.sel(channel=1).deviations(new)["spectrum"], whole.sel(channel=1))
    region = res.regions({"asymmetry": {0: 1, 2: -1}}).deviations(new)["spectrum"]
    assert_allclose(region[:, 0], whole.sel(channel=0) - whole.sel(channel=2), atol=1e-12)


@pytest.mark.parametrize("name", ["v2_power", "v3_windows", "v3_whole_series"])
def test_an_older_file_says_what_it_lacks(name):
    with pytest.raises(ValueError, match=r"before 0\.4\.0.*fit the cohort again"):
        load(DATA / f"{name}.nc").deviations(people())


def test_the_permanent_norms_still_give_their_pvalues():
    new = people(n=2, seed=1)
    new["y"] = [2 * new["y"].iloc[0], new["y"].iloc[1][:400]]
    found = load(DATA / "v4_norms.nc").deviations(new)
    res = CepstralModel.from_formula("y ~ age", people(), fs=FS, window=2, resolution=10).fit()
    xr.testing.assert_allclose(found, res.deviations(new), atol=1e-4)


def test_a_fit_that_never_had_its_recordings_says_what_it_lacks(tmp_path):
    data = people()
    spectra = measure_spectra(data["y"], fs=FS, window=2, piece=12)
    res = reloaded(CepstralModel.from_spectra("~ age", data, spectra=spectra).fit(), tmp_path)
    new = people((400,), n=1, seed=1)
    with pytest.warns(DataWarning, match="'p0' are shorter.*no excerpts"):
        res.deviations(new, series=new["y"], fs=FS)


def test_what_cannot_be_done_is_refused():
    res = CepstralModel.from_formula("y ~ age", people(), fs=FS, family=TimeVarying(2)).fit()
    with pytest.raises(ValueError, match="TimeVarying fit cannot measure"):
        res.deviations(people())
    assert np.isfinite(
        res.predict({"age": 50}, [5], time=[6], interval="prediction")["upper"]
    ).all()
    res = CepstralModel.from_formula("y ~ age", people(), fs=FS).fit()
    with pytest.raises(TypeError, match="no option 'window'"):
        res.deviations(people(), window=2)
    with pytest.raises(TypeError, match="new must be a table"):
        res.deviations(people()["y"].iloc[0])
    with pytest.raises(ValueError, match="lack the column 'age'"):
        res.deviations(people()[["y"]])


def test_one_person_may_be_picked_from_any_layout():
    data, new = people(), people(n=1, seed=1)
    res = CepstralModel.from_formula("y ~ age", data, fs=FS).fit()
    y, expected = new["y"].iloc[0], res.deviations(new)["z"].values
    picked = xr.Dataset({"y": ("time", y), "age": 20.0})
    for given, options in ((new.loc["p0"], {}), (picked, {}), (new[["age"]], {"series": y})):
        assert_allclose(res.deviations(given, **options)["z"], expected)
