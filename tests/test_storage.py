import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import METHODS, fit
from numpy.testing import assert_allclose
from sklearn.linear_model import RidgeCV

import cepstral_glm
from cepstral_glm import DataWarning, load
from cepstral_glm.model import CepstralModel
from cepstral_glm.storage.files import _checksum

DATA = Path(__file__).parent / "data"


@pytest.fixture
def saved(frame, tmp_path):
    fit(frame).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("draws", [False, True])
@pytest.mark.parametrize("method", [*METHODS, RidgeCV()])
@pytest.mark.filterwarnings("ignore:The likelihood of this fit")
def test_a_fit_comes_back_whole(frame, tmp_path, method, draws):
    frame.index = pd.MultiIndex.from_product([["Zoë", "李"], range(20)])
    frame["band"] = pd.cut(frame["score"], [0, 50, 100])
    frame.iloc[3, 0] = np.nan
    knots = [50]
    with pytest.warns(DataWarning):
        formula = "series ~ bs(age, knots=knots, degree=1) + sex + band + np.log(score)"
        res = fit(frame, formula, method, groups="family", k="aic", fs=25)
    if draws:
        res = res.bootstrap(15, seed=0)
    res.save(tmp_path / "fit.nc")
    del knots
    back = load(tmp_path / "fit.nc")
    assert back.summary(coefficients=True).as_text() == res.summary(coefficients=True).as_text()
    for call in (
        lambda r: r.effects(simultaneous=True),
        lambda r: r.predict(frame),
        lambda r: r.cepstra,
    ):
        xr.testing.assert_allclose(call(back), call(res))
    for name in (
        "resid",
        "k_selection",
        "rank_selection",
        "dim_selection",
        "penalty_selection",
        "basis",
    ):
        if getattr(res, name) is not None:
            pd.testing.assert_frame_equal(getattr(back, name), getattr(res, name))
    assert_allclose([back.aic, back.df_resid], [res.aic, res.df_resid])
    assert len(back.plot_diagnostics().axes) == 4
    if isinstance(method, str):
        xr.testing.assert_allclose(back.bootstrap(5, seed=1).draws, res.bootstrap(5, seed=1).draws)
    with xr.open_dataset(tmp_path / "fit.nc") as dataset:
        assert dataset.attrs["format_version"] == 4
        assert_allclose(dataset["params"], res.params)


def test_a_saved_fit_keeps_its_tests_when_a_later_release_has_others(frame, saved, monkeypatch):
    reported, made_by = fit(frame).anova(), cepstral_glm.__version__
    monkeypatch.setattr(
        "cepstral_glm.inference.hypothesis.evidence.Evidence.pvalue", lambda self: 0.5
    )
    monkeypatch.setattr("cepstral_glm.report.notes.__version__", "9.0")
    back = load(saved)
    pd.testing.assert_frame_equal(back.anova(), reported)
    assert f"p (curve) is as it was saved, by version {made_by}." in back.summary().notes
    again = back.bootstrap(10, seed=0)
    assert (again.anova()["pvalue"] == 0.5).all()
    assert "those of the present version, 9.0" in " ".join(again.summary().notes)


@pytest.mark.parametrize("name", ["v1_mixed", "v2_power"])
def test_an_older_file_says_that_its_tests_are_those_of_the_present_version(name):
    res = load(DATA / f"{name}.nc")
    assert "tests and confidence bands are those of the present version" in " ".join(
        res.summary().notes
    )
    assert len(res.plot_diagnostics().axes) == 4


def test_loading_runs_nothing_and_predict_asks_for_functions(frame, tmp_path):
    calls = []

    def decades(years):
        calls.append(1)
        return years / 10

    res = fit(frame, "series ~ decades(age)")
    res.save(tmp_path / "fit.nc")
    calls.clear()
    back = load(tmp_path / "fit.nc")
    back.summary(), back.predict()
    assert not calls
    xr.testing.assert_allclose(back.predict(frame), res.predict())
    del decades
    with pytest.raises(ValueError, match="'decades', which was not stored"):
        back.predict(frame)


def test_truncated_and_altered_files_are_refused(saved):
    content = saved.read_bytes()
    for size in (0, 3, 100, len(content) // 2, len(content) - 9):
        saved.write_bytes(content[:size])
        with pytest.raises(ValueError, match="fit.nc is (truncated|damaged|not a saved fit)"):
            load(saved)
    saved.write_bytes(content)
    dataset = xr.load_dataset(saved)
    dataset.assign(params=dataset["params"] * 2).to_netcdf(saved, engine="scipy")
    with pytest.raises(ValueError, match="edited after saving"):
        load(saved)


def test_foreign_and_newer_files_are_refused(saved):
    xr.load_dataset(saved).assign_attrs(format_version=5).to_netcdf(saved, engine="scipy")
    with pytest.raises(ValueError, match="version 5, which is newer"):
        load(saved)
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(saved, engine="scipy")
    with pytest.raises(ValueError, match="not a fit saved by"):
        load(saved)


def test_a_failed_write_leaves_the_old_file(saved, frame, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("disk full")

    content = saved.read_bytes()
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fit(frame).save(saved)
    assert saved.read_bytes() == content
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", ["v1_envelope", "v1_mixed", "v1_sparse_rrr"])
def test_version_1_files_still_open(name):
    """These fits of simulated data are permanent: never write them again."""
    res, stored = load(DATA / f"{name}.nc"), xr.load_dataset(DATA / f"{name}.nc")
    assert_allclose(res.params, stored["params"])
    assert_allclose(res.cepstra["cepstrum"], stored["cepstrum"])
    assert list(res.model.dropped.index) == ["sim004"]
    assert "series ~ center(age) + arm + FES" in res.summary().as_text()
    predicted = res.predict({"age": 70, "arm": "b", "FES": 30}, freq=2.0)
    expected = pd.read_csv(DATA / "v1_predictions.csv", index_col=0).loc[name]
    assert_allclose([predicted[column].item() for column in expected.index], expected, rtol=1e-6)


VERSION_2 = json.loads((DATA / "v2_effects.json").read_text())


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_still_open(name):
    """These fits of simulated data are permanent too."""
    res, expected = load(DATA / f"v2_{name}.nc"), VERSION_2[name]
    effect = res.effects([5.0], time=[2.0] if name == "time_varying" else None).sel(term="x")
    for variable in ("estimate", "se"):
        assert_allclose(effect[variable].values.ravel(), expected[variable], rtol=1e-6)
    assert len(res.line_effects()) == expected["lines"]
    assert res.model.quality.loc[(5, "b"), "left_out"] == "the series is empty"
    assert "Missing samples" in res.summary().as_text()


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([b"\xff%d" % i for i in range(40)]),
        pd.Index([f"\udc80{i}" for i in range(40)], object),
        pd.date_range("2024-03-10", periods=40, tz="Europe/Paris", unit="s"),
        pd.period_range("2024-01", periods=40, freq="M"),
    ],
)
def test_labels_and_levels_keep_their_type(frame, tmp_path, labels):
    frame.index = labels
    frame["level"] = pd.Categorical.from_codes(np.arange(40) % 3, labels[:3])
    frame["text"] = frame["level"].astype(object) if labels.dtype == object else frame["site"]
    for formula in ("series ~ text", "series ~ level"):
        res = fit(frame, formula, groups=np.asarray(labels, object)[np.arange(40) // 2])
        res.save(tmp_path / "fit.nc")
        back = load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(back.resid, res.resid)
        # pandas 2 makes nanoseconds of any list of time stamps.
        stamps = isinstance(labels, pd.DatetimeIndex)
        assert back.resid.index.dtype == (pd.Index(list(labels)) if stamps else labels).dtype
        xr.testing.assert_allclose(back.predict(frame), res.predict(frame))
        assert back.summary().as_text().encode() == res.summary().as_text().encode()


@pytest.mark.parametrize("netcdf", [False, True])
def test_a_large_foreign_file_is_not_read(saved, netcdf):
    xr.Dataset({"a": ("x", np.zeros(4_000_000))}).to_netcdf(saved, engine="scipy")
    if not netcdf:
        with saved.open("rb+") as file:
            file.write(b"RIFF")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="not a (saved )?fit"):
            load(saved)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_malformed_metadata_under_a_valid_checksum(saved):
    dataset = xr.load_dataset(saved)
    record = json.loads(dataset.attrs["metadata"])
    edits = [json.dumps(record | {key: ["x"]}) for key in record]
    for text in ["[]", "null", "[" * 100_000, *edits]:
        dataset.attrs["metadata"] = text
        dataset.assign_attrs(checksum=_checksum(dataset)).to_netcdf(saved, engine="scipy")
        with pytest.raises(ValueError, match="damaged"):
            load(saved)


@pytest.mark.parametrize("name", ["totals", "totals_in_time"])
@pytest.mark.filterwarnings("ignore:Total power is not linear")
def test_version_2_keeps_total_power_and_selected_ranges(name):
    res, expected = load(DATA / f"v2_{name}.nc"), json.loads((DATA / "v2_totals.json").read_text())
    total = res.band_effects({"b": (1, 3)}, power="total").iloc[1, :2]
    assert_allclose(total, expected[name]["total"], rtol=1e-6)
    ranges = res.selected_ranges
    assert (ranges if ranges is None else ranges.values.tolist()) == expected[name]["ranges"]


def test_version_1_warns_that_its_total_power_is_that_of_the_curves():
    res = load(DATA / "v1_mixed.nc")
    whole = {"all": tuple(res.effects()["freq"].values[[0, -1]])}
    with pytest.warns(DataWarning, match="does not hold the periodograms"):
        total = res.band_effects(whole, power="total")
    assert np.isfinite(total).all(axis=None)
    assert np.corrcoef(total["estimate"][1:], res.band_effects(whole)["estimate"][1:])[0, 1] > 0.9


VERSION_3 = json.loads((DATA / "v3_effects.json").read_text())


@pytest.mark.parametrize("name", VERSION_3)
@pytest.mark.filterwarnings("ignore:The band 'b' is narrower")
def test_version_3_files_still_open(name):
    res, expected = load(DATA / f"v3_{name}.nc"), VERSION_3[name]
    effect = res.effects([5.0], time=[2.0] if name == "time_varying" else None).sel(term="x")
    for variable in ("estimate", "se"):
        assert_allclose(effect[variable].values.ravel(), expected[variable], rtol=1e-6)
    assert_allclose(res.anova()["pvalue"], expected["pvalue"], rtol=1e-6)
    assert_allclose(res.band_effects({"b": (2, 2.3)})["estimate"], expected["narrow"], rtol=1e-5)
    assert len(res.line_effects()) == expected["lines"]
    assert set(expected["quality"]) <= set(res.model.quality.columns)


VERSION_4 = json.loads((DATA / "v4_effects.json").read_text())


def assert_as_recorded(res, name):
    expected = VERSION_4[name]
    effect = res.effects([5.0], time=[2.0] if name == "time_varying" else None).sel(term="x")
    for variable in ("estimate", "se"):
        assert_allclose(effect[variable].values.ravel(), expected[variable], rtol=1e-6)
    assert len(res.line_effects()) == expected["lines"]
    assert res.cepstra.attrs["route"] == expected["route"]
    if "total" in expected:
        total = res.band_effects({"b": (3, 7)}, power="total")
        assert_allclose(total["estimate"], expected["total"], atol=1e-5)


@pytest.mark.parametrize("name", VERSION_4)
def test_version_4_files_still_open(name):
    res = load(DATA / f"v4_{name}.nc")
    assert_as_recorded(res, name)
    assert_allclose(res.anova()["pvalue"], VERSION_4[name]["pvalue"], rtol=1e-6)
    assert ("too short" in res.summary().as_text()) == (name in ("pieces", "coherence"))


def test_measured_spectra_of_version_1_still_open():
    spectra, data = xr.load_dataset(DATA / "measured_v1.nc"), pd.DataFrame({"x": np.arange(10) % 2})
    with pytest.warns(DataWarning, match="recordings 3 are too short"):
        assert_as_recorded(CepstralModel.from_spectra("~ x", data, spectra=spectra).fit(), "pieces")
