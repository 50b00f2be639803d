"""Parts that are worked on together give what each gives by itself."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, ndimage

from cepstral_glm._kronecker import Identity, Kronecker
from cepstral_glm.basis.axes import Basis, Labels
from cepstral_glm.basis.cosines import Cosines
from cepstral_glm.cepstra.value import Cepstra
from cepstral_glm.estimators import OLS
from cepstral_glm.estimators.regression import Regression
from cepstral_glm.inference.core import Inference
from cepstral_glm.inference.errors.mixed import Weighting
from cepstral_glm.inference.errors.scores import Spread
from cepstral_glm.inference.fit import Fit
from cepstral_glm.inference.flip_tests import flip_test_of
from cepstral_glm.inference.hypothesis.sign_flip_test import NEIGHBOURS, _with_neighbours
from cepstral_glm.summaries.planning.pilot import Pilot

N, K, PARTS = 24, 5, 6


def basis_of(parts):
    channels = Labels("channel", tuple(range(parts)))
    return Basis(Cosines(size=K, limits=(0, 0.5), unit="Hz"), None, (channels,))


def channels(rng, groups, cov_type=None):
    """Each channel has its own unit and noisy subjects; two lack a recording, and one is zero."""
    x = np.c_[np.ones(N), np.arange(N) % 2, rng.normal(size=N)]
    y = rng.normal(size=(N, PARTS, K)) * rng.lognormal(size=(N, PARTS, 1))
    y *= 10.0 ** np.arange(PARTS)[:, None]
    y[:, 2], y[3, [1, 4]] = 0, np.nan
    y = y.reshape(N, -1)
    data = Regression(x, y, tuple("abc"), 0, groups, parts=PARTS)
    return Inference(Cepstra.of(y, basis_of(PARTS)), Fit.of(data, OLS(cov_type)))


@pytest.mark.parametrize("groups", [None, np.arange(N) // 2])
def test_each_channel_gets_the_test_that_it_has_alone(rng, groups):
    inference, hypotheses = channels(rng, groups), [np.eye(3)[[1]], np.eye(3)[1:]]
    together = inference.flip_tests.by_part(hypotheses, 0.0)
    for rows, by_part in zip(hypotheses, together, strict=True):
        assert [i for i, evidence in enumerate(by_part) if evidence is None] == [2]
        for i in [0, 1, 3, 4, 5]:
            part, flips = inference.parts[i], inference.flips.take(inference.fit.data.present[:, i])
            (alone,) = flip_test_of(part.stage1, part.fit).evidence(rows, 0.0, flips)
            for name, expected in vars(alone).items():
                assert_allclose(getattr(by_part[i], name), expected, rtol=1e-3)


@pytest.mark.parametrize("cov_type", ["cluster", "HC2", "HC3", "nonrobust"])
def test_each_channel_gets_the_band_that_it_has_alone(rng, cov_type):
    inference, row = channels(rng, np.arange(N) // 2, cov_type), np.eye(3)[[2]]
    by_part = getattr(inference.uncertainty, "closed_form", inference.uncertainty)
    basis, alpha = by_part.basis, 0.05 / by_part._effective_parts(row, 0.05)
    at = basis.part.at(basis.part.points())
    alone = [part.uncertainty.intervals(row, at, alpha, True) for part in inference.parts]
    together = by_part.intervals(row, basis.at(basis.points()), 0.05, True)
    assert_allclose(together, np.dstack(alone), rtol=1e-6)


@pytest.mark.parametrize("points", [7, 48, 129])
def test_variances_are_averaged_as_by_a_moving_filter(rng, points):
    variance = rng.random((2, 3, points, 4))
    expected = (variance + ndimage.uniform_filter1d(variance, NEIGHBOURS, axis=2)) / 2
    assert_allclose(_with_neighbours(points, variance.reshape(2, -1, 4)).ravel(), expected.ravel())


def test_maps_equal_the_full_kronecker_product(rng):
    first, last, coefs = rng.random((4, 2)), rng.random((5, 3)), rng.random((6, 7 * 6))
    at = Kronecker((Identity.of(7), first, last))
    expected = coefs @ np.kron(np.eye(7), np.kron(first, last)).T
    assert_allclose(at(coefs), expected)
    assert_allclose(np.hstack([piece(coefs) for piece in at.pieces(3)]), expected)
    columns = Kronecker((first, last)).on_columns(coefs[:, :6].T)
    assert_allclose(columns, np.kron(first, last) @ coefs[:, :6].T)


def test_maps_of_many_pairs_hold_no_matrix_of_pairs():
    basis = basis_of(8128)
    tracemalloc.start()
    for at in basis.at(basis.points()), basis.dense(), basis.over({}), basis.identity():
        at.pieces(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8128**2 / 10


def test_scores_of_long_groups_are_those_of_the_definition(rng):
    groups = rng.permutation(np.repeat(np.arange(5), [2, 5, 9, 9, 14]))
    x, y = np.c_[np.ones(39), rng.normal(size=(39, 2))], rng.normal(size=(39, 2))
    z, ratios = x[:, :2], np.array([[1.0, 0.3], [0.3, 0.5]])
    whiten = linalg.inv(linalg.sqrtm(np.eye(39) + z @ ratios @ z.T * (groups == groups[:, None])))
    solve = np.linalg.pinv(whiten @ x)
    annihilator = np.eye(39) - whiten @ x @ solve
    resid = annihilator @ whiten @ y
    expected = [
        solve[:, own] @ linalg.inv(linalg.sqrtm(annihilator[own][:, own])) @ resid[own]
        for own in groups == np.arange(5)[:, None]
    ]
    scores = Weighting(np.arange(39), np.eye(2), None, ratios).scores(x, z, y, groups)
    assert_allclose(scores, expected, atol=1e-10)


@pytest.mark.parametrize("groups", [None, np.arange(N) // 2])
@pytest.mark.parametrize("size", [0, 3])
def test_a_planned_study_is_decided_as_with_each_channel_alone_and_all_draws(rng, groups, size):
    pilot = Pilot.of(channels(rng, groups), np.array([1]))
    effect = [size * part.errors.std() * np.ones_like(part.fitted) for part in pilot.parts]
    apart = replace(pilot)
    vars(apart)["_alike"] = [[i] for i in range(PARTS)]
    for seed in range(5):
        expected = apart.simulate(30, effect, seed, False).pvalue()
        assert_allclose(pilot.simulate(30, effect, seed, False).pvalue(), expected, rtol=1e-3)
        bound = pilot.pvalue(30, effect, seed, False, 0.05)
        assert bound >= 0.999 * expected
        assert (bound < 0.05) == (expected < 0.05)


@pytest.mark.parametrize("rows", [4, 40])
def test_a_spread_gives_the_variances_of_its_root(rng, rows):
    root, at = rng.normal(size=(2, rows, 9)), Kronecker((rng.normal(size=(5, 2)), np.ones((4, 3))))
    spread = Spread.of(root)
    assert_allclose(spread.variances(slice(3, 9), at), (at(root[..., 3:]) ** 2).sum(axis=1))
    assert_allclose(spread.traces, (root**2).sum(axis=(1, 2)))
