import numpy as np
import pytest
import statsmodels.api as sm
from helpers import METHODS, PAPER, fit, model_with_cepstra
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from cepstral_glm import CepstralModel, ConvergenceWarning, SelectionWarning, load, simulate
from cepstral_glm.estimators import Estimate

KINDS = ["spectral", "residual", "wild", "case"]


@pytest.mark.parametrize("kind", KINDS)
def test_draws_depend_on_the_seed_alone(frame, kind):
    res = fit(frame)
    one, two = (res.bootstrap(520, kind, seed=1, n_jobs=n) for n in (1, 2))
    assert_array_equal(one.draws, two.draws)
    assert not np.allclose(one.draws[:5], res.bootstrap(5, kind, seed=2).draws)
    assert res.draws is None
    assert_allclose(one.bse, one.draws.std("draw", ddof=1))
    assert_allclose(one.bse, res.bse, rtol=0.25)


@pytest.mark.parametrize("groups", [None, "family"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_kind(frame, method, kind, groups):
    if method == "mixed" and groups is None:
        groups = np.arange(40) // 5
    frame["series"] = [one[: 128 - i % 3] for i, one in enumerate(frame["series"])]
    res = fit(frame, "series ~ age + sex + score", method, groups=groups).bootstrap(
        12, kind, seed=0
    )
    assert res.draws.shape == (12, 4, 3)
    point, band = res.effects(), res.effects(simultaneous=True)
    limits = [band["lower"], point["lower"], point["estimate"], point["upper"], band["upper"]]
    assert (np.diff(limits, axis=0) >= -1e-12).all()
    assert point["lower"].sel(term="age").mean() > 0
    assert (res.anova()["pvalue"] > 0).all()
    assert (res.pvalues > 0).all(axis=None)


def test_unadjusted_intervals_are_the_papers_percentiles(frame):
    res = fit(frame, **PAPER).bootstrap(200, seed=0, adjust=False)
    assert res.draws.attrs["kind"] == "spectral"
    assert_allclose(res.draws.mean("draw"), res.params)
    limits = res.draws.quantile([0.05, 0.95], "draw").values.reshape(2, -1).T
    assert_allclose(res.conf_int(0.1), limits, atol=1e-8)


def test_adjusting_removes_the_second_helping_of_stage_one_noise():
    study = simulate.example1(60, 64, sd=0, seed=0)
    res = CepstralModel(study.series, study.exog, k=3).fit()
    assert (res.bootstrap(400, seed=0, adjust=False).bse / res.bse).min(axis=None) > 1.2
    fits = [sm.OLS(y, study.exog).fit(cov_type="HC2") for y in res.cepstra["cepstrum"].values.T]
    assert_allclose(res.bootstrap(4000, seed=0).bse.T, [one.bse for one in fits], rtol=0.04)


def test_a_few_short_series_get_their_own_variance(rng):
    short = np.arange(50) < 12
    series = [rng.normal(size=200 if one else 1000) for one in short]
    res = CepstralModel(series, np.c_[np.ones(50), short], k=10).fit().bootstrap(400, seed=0)
    # A coefficient of white noise has the variance 2 / T; pooling would give 0.68 of this error.
    assert res.draws.attrs["kind"] == "spectral"
    assert_allclose(np.sqrt((res.bse.iloc[1] ** 2).mean()), np.sqrt(0.01 / 12 + 0.002 / 38), 0.2)


def test_the_spectral_bootstrap_sees_the_bias_of_stage_one(rng, tmp_path):
    res = CepstralModel(rng.normal(size=(2000, 32)), np.ones(2000), k=3, **PAPER).fit()
    assert res.conf_int().loc[("const", 0), "upper"] < 0
    boot = res.bootstrap(40, seed=0)
    assert boot.conf_int().loc[("const", 0), "upper"] > 0
    assert boot.pvalues.loc["const", 0] > 0.05
    # The bias is several errors large, and must neither move nor spread the draws.
    assert_allclose(boot.draws.mean("draw"), res.params)
    assert_allclose(boot.bse, res.bse, rtol=0.35)
    boot.save(tmp_path / "fit.nc")
    assert_allclose(load(tmp_path / "fit.nc").conf_int(), boot.conf_int())


@pytest.mark.parametrize("kind", [None, *KINDS])
def test_groups_are_resampled_whole(rng, kind):
    groups = np.repeat(np.arange(30), rng.integers(7, 10, 30))
    y = rng.normal(size=(30, 2))[groups] + rng.normal(0, 0.1, (len(groups), 2))
    model = model_with_cepstra(y, rng.normal(size=30)[groups], groups=groups)
    boot = model.fit().bootstrap(300, kind, seed=0)
    assert (boot.bse > 2 * model.fit(cov_type="nonrobust").bse).all(axis=None)
    assert_allclose(boot.bse, model.fit().bse, rtol=0.35)


def test_tests_come_from_the_draws_only_for_classical_fits(frame):
    ols = fit(frame, "series ~ age + sex + score")
    classical = ols.model.fit(cov_type="nonrobust").bootstrap(99, seed=0)
    assert_allclose(classical.anova().loc["age", "pvalue"], 0.01)
    shrunken = ols.model.fit("rrr", rank=1).bootstrap(50, seed=0)
    assert_allclose(shrunken.anova()["pvalue"], ols.anova()["pvalue"])
    assert_allclose(shrunken.pvalues, ols.pvalues)
    assert "p-values are those of OLS" in shrunken.summary().as_text()
    ranges = [one.summary().tables[1][["Raises power", "Lowers power"]] for one in (shrunken, ols)]
    assert ranges[0].equals(ranges[1])


@pytest.mark.parametrize("method", ["rrr", "envelope", "sparse", "sparse_rrr", Ridge(1e4)])
def test_a_fit_that_misses_a_weak_effect_keeps_the_intervals_of_ols(rng, method):
    x = rng.normal(size=(50, 4))
    model = model_with_cepstra(0.05 * x[:, :1] + rng.normal(0, 0.5, (50, 3)), x)
    res = model.fit(method).bootstrap(10, seed=0)
    assert np.abs(res.params[1:]).max(axis=None) < 0.01
    ours, ols = res.conf_int(), model.fit().bootstrap(10, seed=0).conf_int()
    assert_allclose(ours["lower"], np.minimum(ols["lower"], res.params.stack()), atol=1e-8)
    assert_allclose(ours["upper"], np.maximum(ols["upper"], res.params.stack()), atol=1e-8)
    assert "intervals are those of OLS" in " ".join(res.summary().notes)


@pytest.mark.parametrize(("method", "size"), [("rrr", "rank"), ("envelope", "dim")])
def test_intervals_are_conditional_on_a_given_size(rng, method, size):
    x = rng.normal(size=(50, 4)) * [3, 1, 1, 1]
    model = model_with_cepstra(x[:, :1] / 3 + rng.normal(0, 0.3, (50, 3)), x)
    res = model.fit(method, **{size: 1}).bootstrap(100, "wild", seed=0)
    assert f"conditional on {size}=1" in " ".join(res.summary().notes)
    assert res.bse[2:].mean(axis=None) < 0.8 * model.fit().bse[2:].mean(axis=None)


def test_choices_stay_fixed_unless_reselected(rng):
    x = rng.normal(size=(30, 3))
    cepstra = np.c_[0.25 * x[:, :1] + rng.normal(0, 0.3, (30, 1)), np.tile([1, 0.22], (30, 1))]
    model = CepstralModel(simulate.from_cepstra(cepstra, 128, seed=rng), np.c_[np.ones(30), x])
    res = model.fit("rrr")
    fixed, free = (res.bootstrap(40, seed=0, reselect=again) for again in (False, True))
    assert (set(fixed.draws["k"].values), set(fixed.draws["rank"].values)) == ({res.k}, {res.rank})
    assert len(set(free.draws["k"].values)) > 1
    assert free.bse.shape == free.pvalues.shape == res.params.shape
    assert np.isfinite(free.effects(simultaneous=True)["upper"]).all()
    assert "choices repeated" in free.summary().as_text()


def test_a_rank_on_the_edge_varies_only_when_reselected(rng):
    x = rng.normal(size=(30, 1))
    y = sm.OLS(rng.normal(0, 0.3, (30, 2)), sm.add_constant(x)).fit().resid
    y[:, :1] += 0.52 * y[:, 0].std() * x / x.std()  # BIC ties at sqrt(30 ** (2 / 30) - 1) = 0.505
    res = model_with_cepstra(y, x).fit("rrr")
    fixed, free = (res.bootstrap(40, seed=0, reselect=again) for again in (False, True))
    assert (set(fixed.draws["rank"].values), set(free.draws["rank"].values)) == ({1}, {0, 1})


def test_failed_replicates_are_counted(frame):
    frame["rare"] = frame.index.isin(["s1", "s2"])
    with pytest.warns(ConvergenceWarning, match="of 100 replicates failed.*constant or collinear"):
        res = fit(frame, "series ~ rare").bootstrap(100, "case", seed=0)
    assert 0 < res.draws.attrs["n_failed"] == 100 - len(res.draws)
    assert "replicates failed" in res.summary().as_text()

    class Fragile:
        calls = 0

        def estimate(self, problem):
            self.calls += 1
            if self.calls > 1:
                raise RuntimeError("out of luck")
            return Estimate(np.zeros((1, 3)))

    with pytest.raises(ValueError, match="5 of 5 replicates failed.*out of luck"):
        res.model.fit(Fragile()).bootstrap(5)


def test_requests_past_memory_are_refused(frame):
    with pytest.raises(ValueError, match="limit of 1000000"):
        fit(frame).bootstrap(10**9)


def test_progress_on_request_only(frame, capsys):
    res = fit(frame)
    res.bootstrap(10, progress=False)
    assert not capsys.readouterr().err
    res.bootstrap(10, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize("kind", KINDS)
def test_each_persons_own_effect_survives_shuffled_rows(rng, kind):
    groups, condition = np.divmod(rng.permutation(80), 4)
    condition = condition % 2 - 0.5
    y = (rng.normal(0, 2, 20)[groups] * condition + rng.normal(0, 0.1, 80))[:, None]
    res = model_with_cepstra(y, condition, groups=groups).fit()
    assert_allclose(res.bootstrap(400, kind, seed=0).bse[1:], res.bse[1:], rtol=0.15)


@pytest.mark.filterwarnings("ignore:Bootstrap")
def test_resampling_cases_finds_no_effect_in_a_rare_level(rng):
    rare = np.arange(30) < 2
    fits = (model_with_cepstra(rng.normal(size=(30, 2)), rare).fit() for _ in range(30))
    pvalues = np.array([res.bootstrap(100, "case", rng).anova()["pvalue"]["x1"] for res in fits])
    assert (pvalues < 0.05).sum() <= 5


def test_few_draws_still_reach_a_far_tail(frame):
    res = fit(frame)
    for simultaneous in (False, True):
        curves = [one.effects(None, 1e-4, simultaneous) for one in (res, res.bootstrap(60, seed=0))]
        analytic, drawn = ((one["upper"] - one["lower"]).mean() for one in curves)
        assert 0.85 < drawn / analytic < 1.2


def test_a_likelihood_that_ignores_groups_says_so(frame):
    with pytest.warns(SelectionWarning, match="takes recordings as independent"):
        res = fit(frame, method="sparse", groups="family")
    assert "takes recordings as independent" in " ".join(res.summary().notes)
    assert "as independent" not in " ".join(res.model.fit("sparse", penalty="cv").summary().notes)


def test_both_limits_of_the_band_are_near_the_analytic_ones(frame):
    res = fit(frame)
    drawn, exact = (
        one.effects(simultaneous=True) for one in (res.bootstrap(2000, "wild", seed=0), res)
    )
    for limit in ("lower", "upper"):
        ratio = (drawn[limit] - drawn["estimate"]) / (exact[limit] - exact["estimate"])
        assert_allclose(ratio.mean("freq"), 1, atol=0.07)
