import numpy as np
import pytest
import statsmodels.api as sm
from helpers import basis, fit, model_with_cepstra
from numpy.testing import assert_allclose
from scipy import stats


def grouped(rng, sizes, k):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    x = np.c_[rng.normal(size=len(sizes))[groups], rng.normal(size=len(groups))]
    y = rng.normal(size=(len(groups), k)) + (rng.normal(size=(len(sizes), k)) @ np.tri(k))[groups]
    return groups, x, y / 2


def test_one_coefficient_agrees_with_mixedlm(rng):
    groups, x, y = grouped(rng, rng.integers(1, 9, 25), 1)
    ours = model_with_cepstra(y, x, groups=groups).fit("mixed", cov_type="nonrobust")
    theirs = sm.MixedLM(y[:, 0], sm.add_constant(x), groups).fit(gtol=1e-9)
    assert_allclose(ours.params[0], theirs.fe_params, atol=1e-6)
    assert_allclose(ours.bse[0], theirs.bse_fe, rtol=0.01)
    assert_allclose(ours.llf, theirs.llf, atol=1e-7)
    random = ours.group_effects(0.1).squeeze()
    assert_allclose(
        [random["within"], random["between"]], [theirs.scale, theirs.cov_re[0, 0]], 1e-5
    )
    assert_allclose(random["curves"], np.ravel(list(theirs.random_effects.values())), atol=1e-5)


def test_the_fit_maximises_the_dense_restricted_likelihood(rng):
    groups, x, y = grouped(rng, [2, 5, 3, 1, 4, 4, 6, 2], 3)
    res = model_with_cepstra(y, x, groups=groups).fit("mixed", cov_type="nonrobust")
    design, same = np.kron(sm.add_constant(x), np.eye(3)), groups[:, None] == groups

    def dense(roots):
        within, between = roots @ roots.swapaxes(1, 2)
        inverse = np.linalg.inv(np.kron(np.eye(len(y)), within) + np.kron(same, between))
        covariance = np.linalg.inv(design.T @ inverse @ design)
        coefs = covariance @ design.T @ inverse @ y.ravel()
        resid = y.ravel() - design @ coefs
        logdets = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1]
        loglik = (logdets - resid @ inverse @ resid - (y.size - 9) * np.log(2 * np.pi)) / 2
        return loglik, coefs, np.sqrt(np.diag(covariance))

    values, vectors = np.linalg.eigh([res._fit.estimate.arrays[n] for n in ("within", "between")])
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    for ours, theirs in zip((res.llf, res.params, res.bse), dense(roots), strict=True):
        assert_allclose(np.ravel(ours), theirs, atol=1e-7)
    assert all(dense(roots + rng.normal(0, 1e-3, roots.shape))[0] < res.llf for _ in range(40))


def test_a_balanced_design_gives_the_exact_tests(rng):
    groups, x, y = grouped(rng, [6] * 12, 1)
    x[:, 1] = np.arange(72) % 2
    res = model_with_cepstra(y, x, groups=groups).fit("mixed", cov_type="nonrobust")
    of_means = sm.OLS(y.reshape(12, 6).mean(axis=1), sm.add_constant(x[::6, 0])).fit()
    assert_allclose(res.pvalues.loc["x1", 0], of_means.pvalues[1], rtol=1e-5)
    assert_allclose(
        res.pvalues.loc["x2", 0], 2 * stats.t.sf(abs(res.tvalues.loc["x2", 0]), 59), 1e-5
    )


def test_the_share_between_groups_recovers_the_truth(rng):
    groups = np.repeat(np.arange(600), 4)
    y = rng.normal(0, 0.3, (2400, 2)) + rng.normal(0, [0.1, 0.5], (600, 2))[groups]
    freq = [0, 0.25]
    share = (
        model_with_cepstra(y, rng.normal(size=2400), groups=groups).fit("mixed").group_effects(freq)
    )
    between, within = basis(freq, 2) ** 2 @ [0.01, 0.25], basis(freq, 2) ** 2 @ [0.09, 0.09]
    assert_allclose(share["share"], between / (between + within), atol=0.06)


def test_impossible_mixed_models_say_why(frame):
    with pytest.raises(ValueError, match="needs groups="):
        fit(frame, method="mixed")
    with pytest.raises(ValueError, match="degrees of freedom within people"):
        fit(frame, method="mixed", groups=np.arange(40))
    with pytest.raises(ValueError, match="tell all 10 people apart"):
        fit(frame, "series ~ C(family)", "mixed", groups="family")
