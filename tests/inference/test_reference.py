"""Statistics against the output of R, and against their definitions."""

import json
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from helpers import basis, inference_of, model_with_cepstra
from numpy.testing import assert_allclose
from scipy import optimize, stats

from cepstral_glm import DataWarning
from cepstral_glm._kronecker import Kronecker
from cepstral_glm.cepstra.value import KChoice
from cepstral_glm.inference.errors.group_variances import relative_variances
from cepstral_glm.inference.hypothesis.manova import hotelling_lawley

R = json.loads((Path(__file__).parents[1] / "data" / "inference_reference.json").read_text())
X = np.c_[np.ones(40), np.eye(4)[R["f"]][:, 1:], R["x"]]
Y, GROUPS = np.array(R["y"]), np.array(R["g"]) - 1
FACTOR = np.eye(5)[1:4]


@pytest.mark.parametrize(("name", "groups"), [("CR2", GROUPS), ("HC2", None)])
def test_default_errors_equal_clubsandwich(name, groups):
    ours, at = inference_of(X, Y, groups).analytic, Kronecker((np.eye(3),))
    se, df, p = (np.array([one[key] for one in R[name]]).T for key in ("se", "df", "p"))
    assert_allclose(ours.intervals(np.eye(5), at, 0.05, False)[1], se, rtol=1e-8)
    assert_allclose(ours.covariance.df(np.eye(5)), df[:, 0], rtol=1e-8)
    assert_allclose(ours.pvalues(np.eye(5), at), p, rtol=1e-8)
    many = ours.intervals(np.tile(np.eye(5), (2, 1)), at, 0.05, False)[1]
    assert_allclose(many[5:], se, rtol=1e-8)


@pytest.mark.parametrize("n", [8, 9, 40])
@pytest.mark.parametrize("test", ["pillai", "wilks", "hotelling-lawley", "roy"])
def test_named_tests_equal_r(n, test):
    """With 8 and 9 subjects, df is K and K + 1. R's F for Hotelling-Lawley is a cruder one."""
    ours = astuple(inference_of(X[:n], Y[:n]).curve_test(FACTOR, test=test))
    count = 1 if test == "hotelling-lawley" else 5
    assert_allclose(ours[:count], R["manova"][str(n)][test][:count], rtol=1e-7)


@pytest.mark.parametrize(("k", "q", "nu"), [(3, 1, 3), (3, 2, 3), (3, 2, 4), (3, 2, 5), (3, 2, 6)])
def test_hotelling_lawley_holds_its_level_at_few_df(rng, k, q, nu):
    h, e = rng.normal(size=(20_000, q, k)), rng.normal(size=(20_000, nu, k))
    traces = np.einsum("bqk,bkq->b", h, np.linalg.solve(e.swapaxes(1, 2) @ e, h.swapaxes(1, 2)))
    roots = np.eye(1, min(k, q))[0] * np.quantile(traces, 0.95)
    assert 0.035 < stats.f.sf(*hotelling_lawley(roots, k, q, nu)[1:]) < 0.065


def test_the_integrated_test_equals_its_definition():
    coefs = np.linalg.lstsq(X, Y, rcond=None)[0]
    sigma, df = (Y - X @ coefs).T @ (Y - X @ coefs) / 35, 35
    explained = coefs[1:4].T @ np.linalg.solve(np.linalg.inv(X.T @ X)[1:4, 1:4], coefs[1:4])
    box = np.trace(sigma) ** 2 / (sigma**2).sum()
    huynh_feldt, pairs = ((df + 1) * box - 2) / (df - box), df - 1 + df * (df - 1) / 2
    size = min(huynh_feldt * (pairs - 2) * (pairs - 4) / pairs**2, 3)
    fvalue = np.trace(explained) / 3 / np.trace(sigma)
    expected = [fvalue, 3 * size, df * size, stats.f.sf(fvalue, 3 * size, df * size)]
    assert_allclose(astuple(inference_of(X, Y).curve_test(FACTOR, test="ise"))[1:5], expected)


def test_a_bands_df_match_the_variances_laplace_transform():
    weights, annihilator = np.linalg.pinv(X)[4], np.eye(40) - X @ np.linalg.pinv(X)
    scores = (weights / np.sqrt(np.diag(annihilator)))[:, None] * annihilator
    sizes = np.linalg.eigvalsh(scores.T @ scores) / (weights @ weights)
    df = optimize.brentq(lambda v: v * np.log1p(16 / v) - np.log1p(16 * sizes).sum(), 1, 40)
    y = np.tile([[1.0], [-1.0]], (20, 1))
    covariance = inference_of(X, y).analytic.covariance
    assert_allclose(covariance.df(np.eye(5)[4:], band=True), df, rtol=1e-4)
    assert df > 1.2 * covariance.df(np.eye(5)[4:])


def test_a_bands_df_are_those_of_a_group_that_has_all_the_variance(rng):
    x = np.c_[np.ones(50), np.arange(50) < 12]
    y = rng.normal(size=(50, 200))
    equal, unequal = (
        inference_of(x, y * (1 + more * x[:, 1:])).analytic.covariance.df(np.eye(2)[1:], True)
        for more in (0, 30)
    )
    assert 18.5 < equal < 22
    assert 10 < unequal < 11.5


def test_relative_variances_tell_chance_from_true_differences(rng):
    x, true = np.ones((4000, 1)), np.repeat([0.5, 1.5], 2000)
    for variances, spread in ((np.ones(4000), 0), (true, 0.25)):
        y = rng.normal(size=(4000, 8)) * np.sqrt(variances)[:, None]
        fit = inference_of(x, y).fit.ols
        assert relative_variances(fit, fit.resid, None).var() == pytest.approx(spread, abs=0.04)


def test_a_classical_band_solves_the_tube_formula():
    at = Kronecker((basis(np.linspace(0, 0.5, 5001), 3),))
    ours = inference_of(X, Y, cov_type="nonrobust").analytic
    estimate, se, _, upper = ours.intervals(np.eye(5)[4:], at, 0.05, True)[:, 0, 0]
    path = at(Y - X @ np.linalg.lstsq(X, Y, rcond=None)[0])
    length = np.linalg.norm(np.diff(path / np.linalg.norm(path, axis=0)), axis=0).sum()
    u = (upper - estimate) / se
    tail = 2 * stats.t.sf(u, 35) + length / np.pi * (1 + u**2 / 35) ** -17
    assert tail == pytest.approx(0.05, rel=1e-3)


def test_a_named_test_falls_back_on_the_coarse_coefficients(rng):
    y = np.c_[Y, rng.normal(size=(40, 50))]
    wide = inference_of(X, y)
    choice = KChoice(limit=53, series_limit=53, single_k=3, seen_k=53, log_k=None)
    stage1 = replace(wide.stage1, k_choice=choice)
    result = replace(wide, stage1=stage1).curve_test(FACTOR, 0, "pillai")
    assert result.test == "Pillai's trace, first 3 coefficients"
    assert_allclose(astuple(result)[:5], R["manova"]["40"]["pillai"], rtol=1e-7)


@pytest.mark.parametrize("n", range(4, 21))
def test_every_small_study_has_a_summary(rng, n):
    x = np.c_[rng.normal(size=n), np.arange(n) % 2]
    for k in range(1, 13):
        model = model_with_cepstra(rng.normal(0, 0.2, (n, k)), x)
        # The default test is the slow part, and its cases change only where K or df are small.
        for cov_type in ("nonrobust", None)[: 1 + (k == n % 12 + 1 or (n < 7 and k < 4))]:
            summary = model.fit(cov_type=cov_type).summary()
            assert "nan" not in summary.as_text()


def test_a_subject_with_leverage_one_gives_no_number(rng):
    x = np.c_[np.arange(12) == 0, rng.normal(size=12)]
    res = model_with_cepstra(rng.normal(0, 0.2, (12, 3)), x).fit()
    with pytest.warns(DataWarning, match="rests on 0 alone"):
        assert list(res.anova()["pvalue"].isna()) == [False, True, False]
    assert "cov_type='nonrobust'" in " ".join(res.summary().notes)
