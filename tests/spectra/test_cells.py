"""Means over runs of cells agree with their definitions."""

import numpy as np
import pytest
from scipy.special import logsumexp

from cepstral_glm.spectra.cells import log_means, rough_exp, run_means

COUNTS, STARTS = np.array([1, 1, 2, 3, 5, 8]), np.array([0, 1, 4])
RUNS = [slice(0, 1), slice(1, 4), slice(4, 6)]


def test_run_means_weigh_cells_by_their_ordinates_and_keep_absent_parts_apart():
    values = np.random.default_rng(0).normal(size=(4, 3, 6))
    values[1, 2] = np.nan
    expected = np.dstack([np.average(values[..., run], 2, COUNTS[run]) for run in RUNS])
    np.testing.assert_allclose(run_means(values, COUNTS, STARTS), expected)


@pytest.mark.parametrize("depth", [1, 30, 300])
@pytest.mark.parametrize(("rough", "error"), [(False, 1e-12), (True, 4e-6)])
def test_log_means_hold_in_deep_troughs(depth, rough, error):
    logs = np.random.default_rng(0).normal(size=(4, 6)) - np.linspace(0, depth, 6)
    expected = [logsumexp(logs[:, run], 1, COUNTS[run] / COUNTS[run].sum()) for run in RUNS]
    found = log_means(logs, COUNTS, STARTS, rough=rough)
    np.testing.assert_allclose(found.T, expected, rtol=0, atol=error)


@pytest.mark.parametrize("extreme", [-600, -69.9, 69.9, 600])
def test_rough_exp_neither_overflows_nor_underflows(extreme):
    logs = np.array([np.nan, 0.3, extreme])
    np.testing.assert_allclose(rough_exp(logs), np.exp(logs), rtol=4e-6)
