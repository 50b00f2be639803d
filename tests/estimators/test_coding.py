"""A fit must not depend on how a factor is coded, or on the channels beside its own."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from helpers import centred
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.estimators import MRCE
from cepstral_glm.estimators.solvers.lassos.entrywise import TermBlocks, lasso_path


def recoded_fits(frame, formula, method, **options):
    """Fit with the usual coding, with other reference levels, and with sum contrasts."""
    data = frame.assign(
        site=pd.Categorical(frame["site"], list("cab")),
        sex=pd.Categorical(frame["sex"], ["M", "F"]),
    )
    models = [CepstralModel.from_formula(formula, each, k=3) for each in (frame, data)]
    if "keep" not in options:
        models.append(
            CepstralModel.from_formula(formula.replace("site", "C(site, Sum)"), data, k=3)
        )
    return [model.fit(method, **options) for model in models]


@pytest.mark.parametrize(
    ("right", "method", "options"),
    [
        ("age + sex + site", "mrce", {}),
        # Random folds are dealt by the coded covariates. Leaving one out has only one split.
        ("age + sex + site", "mrce", {"penalty": "cv", "folds": 40}),
        ("age + sex * site", "mrce", {}),
        ("age * sex * site", "mrce", {"penalty": 0.1}),
        ("age + sex + site", "sparse", {"penalty": 0.002, "refit": False}),
        ("age + sex + site", "sparse_rrr", {"penalty": 0.002, "refit": False}),
        ("age + sex * site", "sparse_envelope", {}),
        ("age + sex * site", "sparse", {"keep": ["sex", "site"], "penalty": 0.002, "refit": False}),
        ("age + sex * site", "sparse_rrr", {"keep": ["sex", "site"]}),
        ("age + sex + site", "envelope", {"keep": ["site"], "dim": 1, "standardize": True}),
    ],
)
def test_reference_levels_do_not_change_the_fit(frame, right, method, options):
    frame["series"] = list(np.stack(frame["series"]) * (1 + 0.2 * (frame[["site"]] == "a")).values)
    first, *others = recoded_fits(frame, f"series ~ {right}", method, **options)
    assert first.params.filter(like="site", axis=0).any(axis=None)
    for other in others:
        assert_allclose(other.fittedvalues, first.fittedvalues, atol=1e-4)


def test_the_lasso_of_terms_meets_its_optimality_conditions(rng):
    terms, penalty = np.array(list("abacbb")), 0.15
    x = rng.normal(size=(60, 6))
    y = np.outer(x[:, 0] + x[:, 1], [1, 0, 0.5, 0]) + rng.normal(size=(60, 4))
    xx, xy, precision = x.T @ x / 60, x.T @ y / 60, np.eye(4) + 0.2
    blocks = TermBlocks(tuple(terms), np.ones(6, bool))
    slopes = next(lasso_path(xx[None], xy[None], precision, np.array([penalty]), blocks))[0][0]
    gradient, used = (xy - xx @ slopes) @ precision, set()
    for own in terms == np.array(list("abc"))[:, None]:
        limit = penalty * np.sqrt(own.sum())
        for block, pull in zip(slopes[own].T, gradient[own].T, strict=True):
            used.add(block.any())
            if block.any():
                assert_allclose(pull, limit * block / np.linalg.norm(block), atol=1e-4)
            else:
                assert np.linalg.norm(pull) <= limit
    assert used == {True, False}


def test_mrce_ignores_a_level_that_a_resample_lacks(rng):
    x = rng.normal(size=(40, 3))
    y = x @ rng.normal(size=(3, 4)) + rng.normal(size=(40, 4))
    estimator = MRCE(0.3, 0.1)
    padded = centred(np.c_[x, np.zeros(40)], y, terms=("a", "b", "b", "b"))
    slopes = estimator.estimate(padded).slopes
    assert not slopes[3].any()
    # The pilot's variance counts the empty column, which scales the penalty by sqrt(36 / 35).
    plain = MRCE(0.3 * np.sqrt(36 / 35), 0.1).estimate(centred(x, y, terms=("a", "b", "b")))
    assert_allclose(slopes[:3], plain.slopes, atol=1e-4)


def test_the_methods_paragraph_says_how_mrce_treated_terms(frame):
    plain, crossed = (
        str(CepstralModel.from_formula(f"series ~ {right}", frame, k=3).fit("mrce").methods())
        for right in ("age + sex", "age * site")
    )
    for words in ("columns together", "interactions made orthogonal"):
        assert words in crossed
        assert words not in plain


@pytest.mark.parametrize("lacking", [[], [5], [0, 1, 2, 3]])
def test_a_channel_of_a_mixed_fit_equals_its_own_fit(rng, lacking):
    person = np.repeat(np.arange(12), 4)
    data = pd.DataFrame({"id": person, "x": rng.normal(size=48)})
    noise = rng.normal(size=(48, 2, 129))
    series = noise[..., 1:] + rng.normal(0, 0.3, 12)[person, None, None] * noise[..., :-1]
    series[lacking, 1] = np.nan
    data["both"], data["b"] = list(series), list(series[:, 1])
    k = 10  # more than the square root of N, from which covariances may be simplified
    with pytest.warns(DataWarning) if lacking else nullcontext():
        model = CepstralModel.from_formula(
            "both ~ x + (1 | id)", data, k=k, dims=("channel", "time")
        )
    own = CepstralModel.from_formula("b ~ x + (1 | id)", data.drop(lacking), k=k).fit("mixed")
    selected = model.fit("mixed").sel(channel=1)
    assert_allclose(selected.params, own.params, atol=1e-6)
    assert_allclose(selected.bse, own.bse, atol=1e-6)
    assert_allclose(selected.anova()["pvalue"], own.anova()["pvalue"], atol=1e-6)
