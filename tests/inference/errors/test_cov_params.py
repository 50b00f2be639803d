import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.report.tables import terms


def model_of(frame, formula="series ~ age + site", **options):
    return CepstralModel.from_formula(formula, frame, k=3, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2", "HC3"])
def test_blocks_equal_those_of_statsmodels(frame, cov_type):
    model = model_of(frame)
    res = model.fit(cov_type=cov_type)
    cov, y = res.cov_params(), model.cepstra["cepstrum"].values
    pd.testing.assert_index_equal(cov.index, res.conf_int().index)
    pd.testing.assert_index_equal(cov.columns, cov.index)
    for weights in [*np.eye(3), np.array([1, -2, 0.5])]:  # the last needs the blocks between
        combine = np.kron(np.eye(4), weights)
        theirs = sm.OLS(y @ weights, model.exog).fit(cov_type=cov_type).cov_params()
        assert_allclose(combine @ cov.values @ combine.T, theirs, atol=1e-12)


def test_clustered_errors_equal_a_direct_sandwich(frame):
    model = model_of(frame, groups="family")
    res, x, scores = model.fit(), model.exog.values, []
    bread = np.linalg.inv(x.T @ x)
    for rows in np.arange(40).reshape(10, 4):
        sizes, axes = np.linalg.eigh(np.eye(4) - x[rows] @ bread @ x[rows].T)
        resid = (axes / np.sqrt(sizes)) @ axes.T @ res.resid.values[rows]
        scores.append((bread @ x[rows].T @ resid).ravel())
    assert_allclose(res.cov_params(), np.transpose(scores) @ scores, atol=1e-12)


@pytest.mark.parametrize("random", ["1", "1 + score"])
@pytest.mark.parametrize("cov_type", ["cluster", "nonrobust", "bootstrap"])
def test_comparisons_have_the_covariance_of_their_combinations(frame, random, cov_type):
    model = model_of(frame, f"series ~ site + score + ({random} | family)")
    if cov_type == "bootstrap":
        res = model.fit("ols").bootstrap(50, seed=0)
    else:
        res = model.fit(cov_type=cov_type)
    pairs = res.pairwise("site")
    combine = np.kron(pairs._analysis.question.rows, np.eye(3))
    expected = combine @ res.cov_params().values @ combine.T
    assert_allclose(pairs.cov_params(), expected, atol=1e-12)
    # The errors of a difference come by another way, and depend on the blocks between terms.
    assert_allclose(np.sqrt(np.diag(expected)), pairs.bse.values.ravel())


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize(
    "options", [{}, {"method": "mixed"}, {"method": "mixed", "cov_type": "nonrobust"}]
)
def test_missing_channels_keep_their_own_errors(frame, rng, options):
    series = np.stack(frame["series"])[:, None] + rng.normal(size=(40, 2, 128))
    series[[3, 7, 20], 1] = np.nan
    model = model_of(frame, "~ age", series=series, dims=("channel", "time"), groups="family")
    res = model.fit(**options)
    cov = res.cov_params()
    assert cov.index.equals(res.conf_int().index)
    assert_allclose(np.sqrt(np.diag(cov)), res.bse.values.ravel())
    assert np.linalg.eigvalsh(cov).min() > -1e-12


def test_it_is_nan_where_the_errors_are(frame):
    assert model_of(frame).fit("rrr", rank=1).cov_params().isna().all(axis=None)
    res = model_of(frame.assign(one=np.arange(40) == 0), "series ~ age + one").fit()
    unknown = res.bse.isna().values.ravel()
    assert 0 < unknown.sum() < len(unknown)
    assert (res.cov_params().isna().values == (unknown | unknown[:, None])).all()


def test_a_matrix_too_large_is_refused(frame, monkeypatch):
    monkeypatch.setattr(terms, "MOST_JOINT_COEFFICIENTS", 11)
    with pytest.raises(ValueError, match=r"12 coefficients.*sel\(\)"):
        model_of(frame).fit().cov_params()
