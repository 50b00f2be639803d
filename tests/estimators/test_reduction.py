"""Reduced rank and the envelope. The stored values are those of R's Renvlp 3.4.5."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, centred, model_with_cepstra
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, SelectionWarning, simulate
from cepstral_glm.estimators import Envelope, ReducedRank, Sparse, SparseReducedRank

RENVLP = json.loads((Path(__file__).parents[1] / "data" / "renvlp_xenv.json").read_text())


@pytest.fixture(scope="module")
def model():
    study = simulate.example2(80, 100, n_covariates=5, seed=0)
    return CepstralModel(study.series, study.exog, k=5)


@pytest.mark.parametrize("case", RENVLP)
@pytest.mark.filterwarnings("ignore:The power of .* thousandfold")  # the responses are no spectra
def test_envelope_likelihood_is_never_below_renvlps(case):
    res = model_with_cepstra(np.array(case["Y"]), np.array(case["X"])).fit("envelope")
    gain = res.dim_selection["loglik"].to_numpy() - case["loglik"]
    assert gain.min() > -1e-6
    assert_allclose(gain[[0, -1]], 0, atol=1e-6)
    assert np.diff(res.dim_selection["loglik"]).min() >= -1e-9
    assert res.dim == case["dim_bic"]
    # Slopes agree as far as the likelihoods do: sqrt(2 gain) standard errors of about 0.1.
    allowed = 1e-3 + 0.1 * np.sqrt(2 * abs(gain[res.dim]))
    assert_allclose(res.params[1:], case["slopes_at_dim_bic"], atol=allowed)
    assert_allclose([res.llf, res.bic], res.dim_selection.loc[res.dim, ["loglik", "bic"]])


def test_envelope_follows_its_formulas(model):
    res = model.fit("envelope", dim=2)
    x, y = model.exog.values[:, 1:], res.cepstra["cepstrum"].values
    joint = np.cov(x.T, y.T, bias=True)
    xx, xy, yy, g = joint[:5, :5], joint[:5, 5:], joint[5:, 5:], res.basis.to_numpy()
    assert list(res.basis.index) == ["x1", "x2", "x3", "x4", "x5"]
    assert_allclose(g.T @ g, np.eye(2), atol=1e-12)
    assert_allclose(res.params[1:], g @ np.linalg.solve(g.T @ xx @ g, g.T @ xy), atol=1e-10)
    m = xx - xy @ np.linalg.solve(yy, xy.T)
    logdets = sum(
        np.linalg.slogdet(s)[1] for s in (yy, xx, g.T @ m @ g, g.T @ np.linalg.inv(xx) @ g)
    )
    assert_allclose(res.llf, -40 * (10 * (1 + np.log(2 * np.pi)) + logdets))


def test_full_size_is_ols_and_zero_is_the_mean(model):
    ols = model.fit()
    assert_same(model.fit("rrr", rank=5), ols)
    assert_allclose(model.fit("rrr", rank=5).bic, ols.bic)
    assert_same(model.fit("envelope", dim=5), ols)
    assert_same(model.fit("envelope", dim=5, standardize=True), ols)
    assert_same(model.fit("envelope", dim=3, keep=["x1", "x4"]), ols)
    for res in (model.fit("rrr", rank=0), model.fit("envelope", dim=0)):
        assert (res.params[1:] == 0).all(axis=None)
        assert_allclose(res.params.iloc[0], res.cepstra["cepstrum"].mean("subject"))


def test_partial_envelope_is_the_envelope_of_residuals(model):
    res = model.fit("envelope", dim=1, keep="x1")
    x, y = model.exog.values, res.cepstra["cepstrum"].values
    remove = np.eye(80) - x[:, :2] @ np.linalg.pinv(x[:, :2])
    slopes = Envelope(1).estimate(centred(remove @ x[:, 2:], remove @ y)).slopes
    assert_allclose(res.params[2:], slopes, atol=1e-6)
    assert_allclose(x[:, :2].T @ res.resid, 0, atol=1e-9)
    with pytest.raises(ValueError, match="keep names 'x11'.*Did you mean 'x1'"):
        model.fit("envelope", keep=["x11"])


def test_reduced_rank_is_the_truncated_svd_and_its_factors_rebuild_it(model):
    res, ols = model.fit("rrr", rank=2), model.fit().fittedvalues
    u, s, vt = np.linalg.svd(ols - ols.mean(), full_matrices=False)
    assert_allclose(res.fittedvalues - ols.mean(), u[:, :2] * s[:2] @ vt[:2], atol=1e-10)
    factors = res.factors()
    rebuilt = factors["loadings"].values @ factors["curves"].values
    assert_allclose(rebuilt, res.effects()["estimate"][1:], atol=1e-10)
    assert_allclose(
        np.cov((model.exog.values[:, 1:] @ factors["loadings"].values).T), np.eye(2), atol=1e-9
    )


@pytest.mark.parametrize(
    ("method", "size", "rule"),
    [("rrr", "rank", r) for r in ("aic", "bic", "cv")]
    + [("envelope", "dim", r) for r in ("aic", "bic", "cv")],
)
def test_the_choice_minimises_its_table(model, method, size, rule):
    res = model.fit(method, **{size: rule})
    table = getattr(res, f"{size}_selection")
    assert list(table.index) == list(range(6))
    assert getattr(res, size) == table[rule].idxmin() >= 2
    assert_same(res, model.fit(method, **{size: getattr(res, size)}))
    assert f"{getattr(res, size)} (chosen)" in res.summary().as_text()


def test_true_sizes_are_found(model, rng):
    assert (model.fit("rrr").rank, model.fit("envelope").dim) == (2, 2)
    assert model.fit("envelope", dim="lrt").dim == 2
    noise = model_with_cepstra(rng.normal(size=(100, 3)), rng.normal(size=(100, 4)))
    assert (noise.fit("rrr").rank, noise.fit("envelope").dim) == (0, 0)


@pytest.mark.parametrize("grouped", [False, True])
def test_cross_validation_equals_a_loop(rng, grouped):
    x, y = rng.normal(size=(24, 3)), rng.normal(size=(24, 2))
    groups = np.arange(24) // (3 if grouped else 1)
    res = model_with_cepstra(y, x, groups=groups if grouped else None).fit(
        "rrr", rank="cv", folds=24
    )
    design, squares = np.c_[np.ones(24), x], 0
    for out in groups == np.unique(groups)[:, None]:
        squares += ((y[out] - design[out] @ np.linalg.pinv(design[~out]) @ y[~out]) ** 2).sum()
    assert_allclose(res.rank_selection["cv"].iloc[-1], squares / 24)


def test_folds_depend_on_the_seed(model):
    errors = [model.fit("rrr", rank="cv", seed=s).rank_selection["cv"] for s in (1, 1, 2)]
    assert errors[0].equals(errors[1])
    assert not errors[0].equals(errors[2])


def test_standardising_makes_units_irrelevant(model):
    units = np.array([1000, 1, 0.01, 1, 5])
    scaled = model_with_cepstra(model.cepstra["cepstrum"].values, model.exog.values[:, 1:] * units)
    fits = [one.fit("envelope", dim=2, standardize=True).params[1:] for one in (model, scaled)]
    assert_allclose(fits[0], fits[1] * units[:, None], atol=1e-6)
    with pytest.warns(SelectionWarning, match="x1 is .* times that of x3.*standardize=True"):
        scaled.fit("envelope")


@pytest.mark.parametrize("k", [18, 25, 40])
def test_a_small_study_with_large_k_gets_an_answer(k):
    study = simulate.example2(29, 300, n_covariates=7, seed=1)
    model = CepstralModel(study.series, study.exog, k=k)
    res = model.fit("envelope", dim="cv" if k == 18 else "bic")
    assert "SIMPLS" in res.summary().as_text()
    assert "cross-validation" in res.summary().as_text()
    for one in (res, model.fit("rrr"), model.fit("sparse")):
        assert np.abs(one.params.iloc[:, :5] - study.params).max(axis=None) < 0.5
        assert one.bootstrap(30, "case", seed=0).draws.attrs["n_failed"] == 0


def test_simpls_spans_the_krylov_space_of_one_response(rng):
    problem = centred(rng.normal(size=(8, 12)), rng.normal(size=(8, 1)))
    x, y = problem.x, problem.y
    krylov = np.hstack([np.linalg.matrix_power(x.T @ x, i) @ x.T @ y for i in range(3)])
    assert_allclose(Envelope(3).estimate(problem).slopes, krylov @ np.linalg.pinv(x @ krylov) @ y)


@pytest.mark.parametrize(
    "estimator",
    [
        *(ReducedRank(), ReducedRank("cv"), Envelope(), Envelope(2), Envelope("lrt")),
        *(Sparse(), SparseReducedRank()),
    ],
)
def test_a_batch_equals_its_problems(rng, estimator):
    x = rng.normal(size=(2, 2, 60, 4))
    y = x[..., :2] @ rng.normal(size=(2, 3)) + 0.3 * rng.normal(size=(2, 2, 60, 3))
    batch = estimator.estimate(centred(x, y)).slopes
    for i in np.ndindex(2, 2):
        assert_allclose(batch[i], estimator.estimate(centred(x[i], y[i])).slopes, atol=1e-4)
