"""Estimators at a K that was chosen for the study, and may exceed N."""

import numpy as np
import pytest
from helpers import centred, model_with_cepstra
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

from cepstral_glm.estimators import Envelope, Mixed, ReducedRank, Sparse, SparseReducedRank


def narrow_effect(rng, batch=()):
    """Only the first of four covariates acts, and only on late coefficients."""
    x, y = rng.normal(size=(40, 4)), rng.normal(0, 0.1, (*batch, 40, 90))
    y[..., :3] *= 5
    y[..., 50:55] += 0.3 * x[:, :1]
    return centred(x, y, fine=True)


@pytest.mark.parametrize("kind", [ReducedRank, Envelope, Sparse, SparseReducedRank])
def test_an_effect_beyond_the_first_coefficients_is_found(rng, kind):
    batch = narrow_effect(rng, (2,))
    found = kind().estimate(centred(batch.x, batch.y[1], fine=True))
    assert_allclose(found.slopes[0, 50:55], 0.3, atol=0.1)
    assert found.n_params < 2 * 90
    assert "7 leading principal components" in " ".join(found.notes)
    assert_allclose(kind().estimate(batch).slopes[1], found.slopes, atol=1e-3)


@pytest.mark.parametrize(
    "estimator",
    [ReducedRank(4), Envelope(4), Sparse(0), Sparse(0, refit=False), SparseReducedRank(0, rank=4)],
)
def test_without_a_restriction_every_coefficient_is_that_of_ols(rng, estimator):
    problem = narrow_effect(rng)
    ols = np.linalg.lstsq(problem.x, problem.y, rcond=None)[0]
    assert_allclose(estimator.estimate(problem).slopes, ols, atol=1e-10)


@pytest.mark.parametrize(("method", "options"), [("rrr", {}), ("sparse_rrr", {"penalty": 0})])
def test_ranks_are_scored_by_the_maximised_likelihood(rng, method, options):
    x = rng.normal(size=(60, 3))
    y = rng.normal(size=(60, 4)) * [1, 0.5, 0.1, 0.1] + 0.1 * x @ rng.normal(size=(3, 4))
    loglik = model_with_cepstra(y, x).fit(method, **options).rank_selection["loglik"]
    assert_allclose(np.diff(loglik), -30 * np.log(1 - CanCorr(y, x).cancorr ** 2), rtol=1e-6)


def test_a_mixed_fit_with_more_coefficients_than_rows_is_gls(rng):
    groups = np.repeat(np.arange(6), [1, 2, 3, 2, 4, 2])
    x = rng.normal(size=(14, 1))
    problem = centred(
        x, rng.normal(size=(14, 20)) + rng.normal(size=(6, 20))[groups], groups=groups
    )
    fit = Mixed().estimate(problem)
    same = groups[:, None] == groups
    covariance = np.kron(np.eye(14), fit.arrays["within"]) + np.kron(same, fit.arrays["between"])
    design = np.kron(np.c_[np.ones(14), problem.x], np.eye(20))
    weighted = np.linalg.solve(covariance, design).T
    gls = np.linalg.solve(weighted @ design, weighted @ problem.y.ravel())
    assert_allclose(np.r_[fit.offset, fit.slopes[0]], gls, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Artefacts are likely")  # these series are made, not drawn
def test_mixed_intervals_hold_with_more_coefficients_than_rows(rng):
    groups, covered = np.arange(30) // 2, []
    for _ in range(25):
        x = np.c_[groups % 2, np.arange(30) % 2, rng.normal(size=15)[groups] + rng.normal(size=30)]
        y = (rng.normal(size=(15, 40)) / np.arange(1, 41))[groups] + rng.normal(0, 0.1, (30, 40))
        curves = model_with_cepstra(y, x, groups=groups).fit("mixed").effects()
        covered.append((curves["lower"] * curves["upper"] < 0).mean("freq")[-3:])
    assert (np.mean(covered, axis=0) > 0.92).all()
    assert (np.mean(covered, axis=0) < 0.995).all()
