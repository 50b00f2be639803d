"""A longer recording's pieces must be measured as a short recording is."""

import numpy as np
import pandas as pd
import pytest

from cepstral_glm import CepstralModel
from cepstral_glm.measure.windows.placement import Windows
from cepstral_glm.measure.windows.stretches import Stretches


@pytest.mark.parametrize("length", [151, 170, 200, 300, 1000])
@pytest.mark.parametrize("rate", [1, 2.5])
def test_every_piece_has_the_windows_of_a_short_recording(length, rate):
    short = Windows.on(Stretches.unbroken(np.array([150]), 1), 96)
    size = round(length * rate)
    long = Windows.as_in_piece(Stretches.unbroken(np.array([size]), rate), 96, 150)
    for piece in long.pieces(short.independent()):
        np.testing.assert_allclose(
            np.diff(long.starts[piece]) / rate, np.diff(short.starts), atol=1
        )
    assert long.starts[0] >= 0 and long.starts[-1] + long.width <= size
    unused = long.starts[0] + size - long.starts[-1] - long.width
    assert unused <= 0.04 * size + long.width / 3


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize("length", [200, 300])
def test_outliers_give_a_longer_recording_no_more_log_power(rng, length):
    n = 2000
    long = rng.normal(size=(n, length)) + 100 * (rng.random((n, length)) < 0.005)
    series = [*long[:, :150], *long]
    data = pd.DataFrame({"long": np.repeat([0, 1], n)})
    spectra = CepstralModel.from_formula("~ long", data, series=series, window=96).fit().spectra
    short_level, long_level = spectra.mean("freq").values.reshape(2, n)
    gain = long_level - short_level
    assert abs(gain.mean()) < 3 * gain.std() / np.sqrt(n)


@pytest.mark.parametrize(("window", "length"), [(280, 900), (260, 900), (300, 360), (200, 900)])
@pytest.mark.parametrize("average", ["mean", "median"])
def test_a_window_nearly_as_long_as_the_short_recordings_gives_no_effect(
    rng, window, length, average
):
    series = [*rng.normal(size=(100, 300)), *rng.normal(size=(100, length))]
    data = pd.DataFrame({"long": np.repeat([0, 1], 100)})
    model = CepstralModel.from_formula(
        "~ long", data, series=series, window=window, average=average
    )
    effect = model.fit().band_effects({"all": (0.01, 0.49)}).loc["long"].iloc[0]
    assert abs(effect["estimate"]) < 3 * effect["se"]
