"""What a fit of supplied spectra gives, and what it says that it cannot."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_spectra
from scipy import integrate

import cepstral_glm
from cepstral_glm import CepstralModel, DataWarning

FREQ = np.arange(1, 40.5, 0.5)
DATA = pd.DataFrame({"x": np.arange(40) % 2, "id": np.arange(40) // 2, "z": np.cos(np.arange(40))})
PSD = 1e-12 * np.stack([simulated_spectra(FREQ, DATA["x"], seed) for seed in (1, 2)], axis=1)
GIVEN = {"spectra": PSD, "freq": FREQ, "dims": ("channel", "freq")}


@pytest.fixture(scope="module")
def res():
    return CepstralModel.from_spectra("~ x + (1 | id)", DATA, **GIVEN).fit()


def test_total_power_is_the_integral(res):
    alpha = (FREQ >= 8) & (FREQ <= 13)
    logs = np.log(integrate.trapezoid(PSD[..., alpha], FREQ[alpha]))
    table = res.band_effects({"alpha": (8, 13)}, power="total")["estimate"]
    np.testing.assert_allclose(table.loc["Intercept"], logs[::2].mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(table.loc["x"], (logs[1::2] - logs[::2]).mean(axis=0), atol=1e-5)


def test_shapes_are_recovered(res):
    mean = res.regions({"both": [0, 1]})
    line = mean.aperiodic(exclude=[(5, 15)])["estimate"]
    assert line["Intercept"].xs("exponent", level=-1).item() == pytest.approx(1.2, abs=0.05)
    peak = res.sel(channel=0).peak_effects({"alpha": (7, 13)})["estimate"]
    assert peak["x"].xs("height", level=-1).item() == pytest.approx(0.5, abs=0.15)


def test_nothing_is_claimed_of_recordings(res):
    text = f"{res.summary()} {res.methods().paragraph} {res.model!r} {res.model.cepstra}"
    assert "supplied as power" in text
    for word in ("sample", "Sampling", "Hann", "Welch", "detrend", "eriodogram", "nan"):
        assert word not in text.replace("small-sample", "")
    assert res.model.fs is None
    for ask in (
        res.model.periodogram,
        lambda: res.model.quality,
        lambda: res.bootstrap(kind="spectral"),
    ):
        with pytest.raises(ValueError, match="needs recordings"):
            ask()


def test_saving_and_pickling(res, tmp_path):
    res.save(tmp_path / "fit.nc")
    loaded = cepstral_glm.load(tmp_path / "fit.nc")
    for copy in (loaded, pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        assert copy.methods() == res.methods()
        pd.testing.assert_frame_equal(
            copy.band_effects({"a": (8, 13)}, power="total"),
            res.band_effects({"a": (8, 13)}, power="total"),
        )
    with pytest.raises(ValueError, match="build the model again"):
        loaded.model.with_formula("~ z")


def test_with_formula_equals_a_new_model():
    data = DATA.assign(z=DATA["z"].where(DATA.index != 3))
    with pytest.warns(DataWarning, match="'z' is missing for 3"):
        changed = CepstralModel.from_spectra("~ x", data, **GIVEN).with_formula("~ x + z")
        fresh = CepstralModel.from_spectra("~ x + z", data, **GIVEN)
    pd.testing.assert_frame_equal(changed.fit().params, fresh.fit().params)


def test_a_version_4_file_still_opens():
    folder = Path(__file__).parents[1] / "data"
    res = cepstral_glm.load(folder / "v4_supplied.nc")
    expected = json.loads((folder / "v4_supplied.json").read_text())
    found = {
        "se": res.contrast("x", [10.0])["se"],
        "density": res.predict({"x": [1]}, freq=[10.0], scale="density")["estimate"],
        "total": res.band_effects({"alpha": (8, 13)}, power="total")["estimate"],
        "line": res.line_effects()["estimate"],
        "pvalue": res.anova()["pvalue"],
    }
    for name, values in found.items():
        np.testing.assert_allclose(np.ravel(values), expected[name], rtol=1e-5)
    assert "from 2 different grids" in str(res.summary())
