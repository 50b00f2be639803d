"""The shortcuts of the artefact screen against the plain computations that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from cepstral_glm.inputs.recordings.blocks import Block
from cepstral_glm.quality import assessment


@pytest.mark.parametrize("share", [0, 0.02, 0.1, 0.5])
def test_clusters_are_a_morphological_closing(share):
    size = assessment.CLUSTER_GAP + 1
    for marked in np.random.default_rng(0).random((50, 100)) < share:
        closed = ndimage.minimum_filter1d(ndimage.maximum_filter1d(marked, size), size)
        assert_array_equal(assessment._clustered(marked), closed)


@pytest.mark.parametrize("jump", [3, 30, 300])
def test_the_bound_overstates_the_rough_inflation(jump, monkeypatch):
    x = signal.lfilter([1], [1, -0.95], np.random.default_rng(1).normal(size=30_000))
    flat, band = np.arange(len(x)) >= 29_000, np.array([0.002, 0.08])
    x[flat] = jump
    monkeypatch.setattr(assessment, "INFLATION_TO_EXAMINE", np.inf)
    bound = assessment._rough_inflation(x, flat, band)
    monkeypatch.setattr(assessment, "INFLATION_TO_EXAMINE", 0)
    assert 1 < assessment._rough_inflation(x, flat, band) < bound < np.inf


@pytest.mark.parametrize("offset", [0, 50, 1e8])
@pytest.mark.parametrize("unit", [1e-170, 1, 1e170])
def test_the_variance_survives_any_offset_and_unit(offset, unit):
    series = [np.random.default_rng(n).normal(size=n) for n in (300, 200)]
    found = assessment.assess(Block.of([(x + offset) * unit for x in series]), (0, 0.5))
    assert_allclose(found[:, 0, 2] - 2 * np.log(unit), [np.log(x.var()) for x in series], atol=1e-7)
