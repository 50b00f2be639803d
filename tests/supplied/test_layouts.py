"""Every layout of supplied spectra gives the same model, and bad input is named."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import simulated_spectra

from cepstral_glm import CepstralModel, DataWarning, families

FREQ = np.arange(1, 40.5, 0.5)
NAMES = ["Cz", "Oz"]
DATA = pd.DataFrame({"x": np.arange(16) % 2}, pd.Index([f"s{i:02}" for i in range(16)], name="id"))
PSD = np.stack([simulated_spectra(FREQ, DATA["x"], seed) for seed in (1, 2)], axis=1)
ONE = PSD[:, 0]
ARRAY = xr.DataArray(PSD, {"id": DATA.index, "channel": NAMES, "freq": FREQ}, name="psd")
WIDE = pd.DataFrame(ONE, DATA.index, [f"{f:g}" for f in FREQ])
LONG = ARRAY.to_dataframe().reset_index().join(DATA, on="id").sample(frac=1, random_state=0)


def build(formula="~ x", data=DATA, **options):
    return CepstralModel.from_spectra(formula, data, **{"k": 12} | options)


def in_cells(cells, **columns):
    held = np.empty(len(cells), object)
    for row, cell in enumerate(cells):
        held[row] = cell
    return DATA.assign(psd=held, **columns)


def least_squares(psd):
    """The coefficients of twelve cosines, from NumPy alone."""
    angles = np.pi * (FREQ - 1) / 39
    cosines = np.cos(np.outer(angles, np.arange(12))) * np.r_[1, [np.sqrt(2)] * 11]
    return np.log(psd) @ np.linalg.pinv(cosines).T


ONE_CHANNEL = {
    "cells": lambda: build("psd ~ x", in_cells(ONE), freq=FREQ),
    "falling": lambda: build("psd ~ x", in_cells(ONE[:, ::-1]), freq=FREQ[::-1]),
    "column of grids": lambda: build("psd ~ x", in_cells(ONE, f=[FREQ] * 16), freq="f"),
    "series in cells": lambda: build("psd ~ x", in_cells([pd.Series(p, FREQ) for p in ONE])),
    "expression": lambda: build("psd / unit ~ x", in_cells(ONE * 3, unit=3), freq=FREQ),
    "long": lambda: build("psd ~ x", LONG[LONG["channel"] == "Cz"], by="id", freq="freq"),
    "wide text": lambda: build(spectra=WIDE.iloc[::-1].sort_index(axis=1)),
    "wide numbers": lambda: build(spectra=WIDE.set_axis(FREQ, axis=1)),
    "matrix": lambda: build(spectra=ONE, freq=FREQ),
    "dict": lambda: build(spectra=dict(zip(DATA.index[::-1], ONE[::-1], strict=True)), freq=FREQ),
    "xarray": lambda: build(spectra=ARRAY.sel(channel="Cz").T[:, ::-1]),
    "with zero": lambda: build(spectra=np.c_[0 * ONE[:, 0], ONE], freq=np.r_[0, FREQ]),
    "amplitude": lambda: build(spectra=WIDE**0.5, scale="amplitude"),
    "db": lambda: build(spectra=10 * np.log10(WIDE), scale="db"),
    "log10": lambda: build(spectra=np.log10(WIDE), scale="log10"),
    "log": lambda: build(spectra=np.log(WIDE), scale="log"),
}
CHANNELS = {
    "dims": lambda: build("psd ~ x", in_cells(PSD), freq=FREQ, dims=("channel", "freq")),
    "swapped": lambda: build(spectra=PSD.swapaxes(1, 2), freq=FREQ, dims=("freq", "channel")),
    "long": lambda: build("psd ~ x", LONG, by="id", freq="freq", channel="channel"),
    "xarray": lambda: build(spectra=ARRAY.rename(channel="site"), channel="site"),
    "xarray in cells": lambda: build("psd ~ x", in_cells(list(ARRAY))),
    "dataset": lambda: build("psd ~ x", DATA.to_xarray().assign(psd=ARRAY)),
    "wide": lambda: build(spectra=ARRAY.to_series().unstack(["channel", "freq"])),
}


@pytest.mark.parametrize("layout", ONE_CHANNEL)
def test_one_channel(layout):
    cepstra = ONE_CHANNEL[layout]().cepstra
    assert list(cepstra["subject"].values) == list(DATA.index)
    np.testing.assert_allclose(cepstra["cepstrum"], least_squares(ONE), atol=1e-9)


@pytest.mark.parametrize("layout", CHANNELS)
def test_channels(layout):
    cepstra = CHANNELS[layout]().cepstra["cepstrum"]
    np.testing.assert_allclose(cepstra, least_squares(PSD), atol=1e-9)
    if layout not in ("dims", "swapped"):
        assert list(cepstra["channel"].values) == NAMES


@pytest.mark.parametrize(
    "options",
    [
        {"method": "multitaper"},
        {"method": "multitaper", "output": "complex"},
        {"method": "welch", "n_fft": 100},
        {"method": "welch", "n_fft": 100, "average": None},
    ],
)
def test_mne_spectra(options):
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Cz", "Oz", "Pz"], 100, "eeg").set_montage("easycap-M1")
    noise = np.random.default_rng(0).normal(size=(8, 3, 3, 200))
    recordings = [mne.EpochsArray(one, info, verbose="error") for one in noise]
    band = {"fmin": 1, "fmax": 40, "verbose": "error"}
    cells = [one.compute_psd(**band, **options) for one in recordings]
    cells[0].info["bads"] = ["Oz"]
    plain = {name: options[name] for name in ("method", "n_fft") if name in options}
    averaged = [one.compute_psd(**band, **plain).average() for one in recordings]
    power = np.array([one.get_data() for one in averaged])
    power[0, 1] = np.nan
    data = DATA[:8].assign(psd=in_cells(cells * 2)["psd"], mean=in_cells(averaged * 2)["psd"])
    with pytest.warns(DataWarning, match="absent"):
        expected = build(data=data, spectra=power, freq=cells[0].freqs, dims=("channel", "freq"))
    model = build("psd ~ x", data)
    np.testing.assert_allclose(model.cepstra["cepstrum"], expected.cepstra["cepstrum"], atol=1e-9)
    assert np.isfinite(model._study.channels.positions).all()
    np.testing.assert_allclose(
        build("mean ~ x", data).cepstra["cepstrum"][1:], model.cepstra["cepstrum"][1:]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spectra": np.log(WIDE)}, "negative values, which scale='density'"),
        ({"spectra": 10 * np.log10(WIDE) + 40}, "look like logarithms, not like scale="),
        ({"spectra": WIDE * 1e-12, "scale": "db"}, "give scale='density'"),
        ({"spectra": WIDE, "scale": "power"}, "scale"),
        ({"spectra": WIDE.assign(age=1)}, "must be frequencies, but include 'age'"),
        ({"spectra": WIDE[1:]}, "nothing labelled 's00'"),
        ({"spectra": ONE}, "Give them as freq="),
        ({"spectra": pd.DataFrame(ONE, DATA.index)}, "Give them as freq="),
        ({"spectra": ONE, "freq": FREQ[1:]}, "79 values .* 78 frequencies"),
        ({"spectra": ONE, "freq": FREQ - 5}, "not negative"),
        ({"spectra": ONE, "freq": FREQ // 1}, "more than once"),
        ({"spectra": PSD, "freq": FREQ}, "Name its axes"),
        ({"spectra": WIDE, "freq": 2 * FREQ}, "frequencies of its own"),
        ({"spectra": WIDE, "freq_range": (1, 60)}, "reaches beyond"),
        ({"spectra": WIDE, "averages": 0}, "at least 1"),
        ({"spectra": WIDE, "k": "aic"}, "Whittle fit, which needs recordings"),
        ({"spectra": WIDE, "window": 2}, "window= needs recordings"),
        ({"spectra": WIDE, "family": families.Coherence()}, r"Coherence\(\) needs recordings"),
        ({"formula": "psd ~ x", "data": LONG, "by": "id", "freq": "freq"}, "channel="),
        ({"formula": "psd ~ x", "data": LONG}, "by="),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        build(**options)


def test_multitapers_at_two_rates_are_warned_of():
    mne = pytest.importorskip("mne")
    rng, cells = np.random.default_rng(0), []
    for fs in (100, 200) * 8:
        info = mne.create_info(1, fs, "eeg")
        raw = mne.io.RawArray(rng.normal(size=(1, 2 * fs)), info, verbose="error")
        cells.append(raw.compute_psd("multitaper", 1, 40, verbose="error"))
    with pytest.warns(DataWarning, match="multitaper at 100 Hz.*normalization='full'"):
        build("psd ~ x", in_cells(cells))
