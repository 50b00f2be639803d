import numpy as np
import pytest
from helpers import assert_same, centred, fit
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskLasso

from cepstral_glm import CepstralModel, DataWarning, simulate
from cepstral_glm.estimators import Sparse, SparseReducedRank
from cepstral_glm.estimators.solvers import wide

PLAIN = {"adaptive": False, "refit": False}


def regression(rng, n, p):
    x = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    return x / x.std(axis=0), x[:, :3] @ rng.normal(size=(3, 4)) + rng.normal(size=(n, 4))


@pytest.mark.parametrize(("n", "p"), [(60, 8), (30, 50)])
@pytest.mark.parametrize("penalty", [0.1, 0.6])
def test_plain_lasso_equals_scikit_learn(rng, n, p, penalty):
    x, y = regression(rng, n, p)
    theirs = MultiTaskLasso(penalty, tol=1e-14, max_iter=10**5).fit(x, y).coef_.T
    assert_allclose(Sparse(penalty, **PLAIN).estimate(centred(x, y)).slopes, theirs, atol=1e-7)


@pytest.mark.parametrize("adaptive", [False, True])
def test_optimality_conditions_with_groups(rng, adaptive):
    terms, penalty = np.array(list("aabcccde")), 0.2
    problem = centred(*regression(rng, 70, 8), terms=tuple(terms))
    x, y = problem.x, problem.y
    slopes = Sparse(penalty, keep="e", adaptive=adaptive, refit=False).estimate(problem).slopes
    resid, ols = y - x @ slopes, np.linalg.pinv(x) @ y
    assert_allclose(x[:, -1] @ resid, 0, atol=1e-8)
    free, used = x - x[:, -1:] @ np.linalg.pinv(x[:, -1:]) @ x, []
    for own in terms == np.array(list("abcd"))[:, None]:
        q, r = np.linalg.qr(free[:, own] / np.sqrt(70))
        gradient, coefs = q.T @ resid / np.sqrt(70), r @ slopes[own]
        weight = own.sum() / np.linalg.norm(r @ ols[own]) if adaptive else np.sqrt(own.sum())
        used.append(coefs.any())
        if coefs.any():
            assert_allclose(gradient, penalty * weight * coefs / np.linalg.norm(coefs), atol=1e-7)
        else:
            assert np.linalg.norm(gradient) <= penalty * weight
    assert len(set(used)) == 2


def test_sparse_reduced_rank_is_stationary(rng):
    problem = centred(*regression(rng, 70, 8))
    x, y = problem.x, problem.y
    slopes = SparseReducedRank(0.2, rank=2, **PLAIN).estimate(problem).slopes
    assert np.linalg.matrix_rank(slopes, 1e-9) == 2
    axes = np.linalg.svd(slopes)[2][:2].T
    given_axes = MultiTaskLasso(0.2, tol=1e-14, max_iter=10**5).fit(x, y @ axes).coef_.T
    assert_allclose(slopes @ axes, given_axes, atol=1e-7)
    left, _, right = np.linalg.svd(y.T @ x @ given_axes, full_matrices=False)
    assert_allclose(left @ right, axes, atol=1e-7)


def test_no_penalty_is_ols_or_reduced_rank(frame):
    model = fit(frame, "series ~ age + sex + site + score").model
    for refit in (True, False):
        assert_same(model.fit("sparse", penalty=0, refit=refit), model.fit())
        for rank in (0, 1, 2, "bic"):
            ours = model.fit("sparse_rrr", penalty=0, rank=rank, refit=refit)
            assert_same(ours, model.fit("rrr", rank=rank))


@pytest.mark.parametrize("method", ["sparse", "sparse_rrr"])
def test_whole_terms_are_selected_whatever_their_units(frame, method):
    res = fit(frame, "series ~ bs(age, 3) + sex + site + score", method)
    assert res.selected_terms == ["sex", "bs(age, 3)"]
    assert res.penalty_selection.loc[res.penalty, "terms"] == ("sex", "bs(age, 3)")
    recoded = fit(
        frame, "series ~ bs(age, 3) + C(sex, Sum) + C(site, Sum) + I(score * 1e6)", method
    )
    assert_allclose(recoded.fittedvalues, res.fittedvalues, atol=1e-9)
    assert_allclose(recoded.penalty, res.penalty, rtol=1e-6)
    assert "score" in res.model.fit(method, keep=["score"]).selected_terms
    assert {"sex", "bs(age, 3)"} <= set(
        res.model.fit(method, penalty="cv", repeats=2).selected_terms
    )


def test_the_refit_is_ols_on_the_selected_terms(frame):
    res = fit(frame, "series ~ age + sex + score", "sparse")
    assert_allclose(res.params.drop("score"), fit(frame).params, atol=1e-10)


@pytest.mark.parametrize("method", ["sparse", "sparse_rrr"])
def test_more_covariates_than_subjects(method):
    study = simulate.example2(60, 100, n_covariates=120, seed=0)
    res = CepstralModel(study.series, study.exog).fit(method).bootstrap(20, seed=0)
    assert res.selected_terms == ["x1", "x2"]
    assert (res.selection_frequency[["x1", "x2"]] == 1).all()
    assert res.selection_frequency.drop(["x1", "x2"]).mean() < 0.02
    with pytest.warns(DataWarning, match="too few for a valid test of 121"):
        assert res.anova()["pvalue"].isna().all()
    assert "too few subjects for a valid test" in " ".join(res.summary().notes)
    assert len(res.plot_effects().axes) == 3
    never = res.selection_frequency.index[res.selection_frequency == 0]
    assert (res.draws.sel(term=list(never)) == 0).all()


@pytest.mark.parametrize(
    "estimator",
    [
        Sparse(),
        Sparse("cv", ["x3"], repeats=1),
        Sparse(0.03, refit=False),
        SparseReducedRank(rank=1),
    ],
)
def test_working_sets_give_the_answer_of_the_full_covariance(rng, monkeypatch, estimator):
    x = rng.normal(size=(30, 64)) * rng.uniform(0.1, 10, 64)
    y = np.outer(x[:, 0] / x[:, 0].std() + x[:, 5] / x[:, 5].std(), [1, 0.5]) + rng.normal(
        0, 0.3, (30, 2)
    )
    problem = centred(x, y, terms=("pair", "pair", *(f"x{i}" for i in range(2, 64))))
    dense = estimator.estimate(problem)
    monkeypatch.setattr(wide, "MANY_COLUMNS", 0)
    found = estimator.estimate(problem)
    assert found.selected[[0, 1, 5]].all()
    assert_allclose(found.slopes, dense.slopes, atol=1e-6)
