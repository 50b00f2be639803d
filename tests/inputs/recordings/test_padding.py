import numpy as np
import pytest

from cepstral_glm import CepstralModel
from cepstral_glm.inputs.recordings.padding import constant_padding

X = 5 + np.random.default_rng(0).normal(size=(4, 2, 1000))


@pytest.mark.parametrize("widths", [(0, 100), (40, 60)])
@pytest.mark.parametrize("dims", [("time",), ("channel", "time"), ("epoch", "time")])
def test_constant_ends_are_trimmed(widths, dims):
    clean = X[:, 0] if len(dims) == 1 else X
    padded = np.pad(clean, [(0, 0)] * len(dims) + [widths])
    found, expected = (CepstralModel(x, np.ones(4), dims=dims, k=4) for x in (padded, clean))
    np.testing.assert_allclose(found.cepstra["cepstrum"], expected.cepstra["cepstrum"])
    assert not found.quality["missing"].any()


def test_nights_of_zeros_and_one_flat_channel_are_no_padding():
    day = np.r_[np.random.default_rng(1).poisson(50, 960), np.zeros(480)]
    one_flat = X[0].copy()
    one_flat[0, -100:] = 0
    for recording in (day[None], np.tile(day, (1, 5)), one_flat):
        assert not constant_padding([recording]).any()


@pytest.mark.parametrize("dims", [("time",), ("channel", "time")])
def test_one_constant_run_after_another_is_padding(dims):
    clean = padded = X[:, 0] if len(dims) == 1 else X
    for value, widths in [(0, (20, 50)), (-3, (30, 50)), (9, (0, 25))]:
        padded = np.pad(padded, [(0, 0)] * len(dims) + [widths], constant_values=value)
    found, expected = (CepstralModel(x, np.ones(4), dims=dims, k=4) for x in (padded, clean))
    np.testing.assert_allclose(found.cepstra["cepstrum"], expected.cepstra["cepstrum"])


def test_held_samples_beside_padding_stay():
    held = np.r_[np.repeat(X[0, 0, :200], 20), np.zeros(200)]
    assert constant_padding([held[None]]).tolist() == [[0, 200]]
