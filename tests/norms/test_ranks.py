"""The z, the limits and the p-values of new people, against theory and known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import basis
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, DataWarning, simulate
from cepstral_glm._parallel import Runner
from cepstral_glm.basis.axes import Basis
from cepstral_glm.basis.cosines import Cosines
from cepstral_glm.summaries.norms.calibration import Calibration
from cepstral_glm.summaries.norms.norm import Cohort, Grid

K = 5
BASIS = Basis(Cosines(size=K, limits=(0, 0.5), unit="Hz"), None)
GRID = Grid(BASIS, {"freq": np.linspace(0, 0.5, 21)})


def held_out(x, y, new_x, new_y, person=None):
    """Return the p-values and the shares within the pointwise limits, of new cepstra."""
    cohort = Cohort(x, y[:, None], np.arange(len(x)) if person is None else person)
    calibration = Calibration.of(cohort, 0, GRID, Runner())
    z = np.abs(calibration.norm.z(new_x, new_y[:, None], GRID))[:, 0, 0]
    ranking = calibration.ranking(np.ones(1, bool))
    pvalues = np.array([ranking.pvalue(score) for score in z.max(axis=1)])
    assert np.array_equal(pvalues <= 0.1, z.max(axis=1) > ranking.limit(0.1))
    return pvalues, (z <= calibration.pointwise_limit(0.1)).mean(axis=1)


def test_skewed_people_are_flagged_and_covered_at_the_stated_rates(rng):
    def draw(n):
        return np.ones((n, 1)), rng.lognormal(size=(n, K))

    pvalues, covered = np.hstack([held_out(*draw(29), *draw(100)) for _ in range(60)])
    # A cohort's rate has a standard deviation of 0.06, so the mean's is 0.008.
    assert np.mean(pvalues <= 0.1) == pytest.approx(0.1, abs=0.025)
    assert covered.mean() == pytest.approx(0.9, abs=0.025)


def test_a_spread_that_triples_with_age_is_allowed_for_at_both_ends(rng):
    def draw(age):
        return np.c_[np.ones(len(age)), age], 3 ** age[:, None] * rng.normal(size=(len(age), K))

    ends = np.repeat([0.15, 0.85], 150)
    found = np.array([held_out(*draw(rng.uniform(size=100)), *draw(ends)) for _ in range(20)])
    flagged = (found[:, 0] <= 0.1).reshape(20, 2, -1).mean(axis=(0, 2))
    assert_allclose(flagged, 0.1, atol=0.04)  # one spread for all gives 0.00 and 0.25
    assert_allclose(found[:, 1].reshape(20, 2, -1).mean(axis=(0, 2)), 0.9, atol=0.03)


def test_copies_of_each_recording_change_nothing(rng):
    x, y = np.c_[np.ones(24), rng.normal(size=24)], rng.normal(size=(24, K))
    new = x[:9], rng.normal(size=(9, K))
    thrice = np.repeat(np.arange(24), 3)
    assert_allclose(held_out(x[thrice], y[thrice], *new, thrice), held_out(x, y, *new))


def study(rng, n, length=256):
    age = rng.uniform(20, 80, n)
    cepstra = 0.25 * rng.normal(size=(n, 3)) + np.outer(age, [0.02, 0.01, 0])
    return pd.DataFrame({"age": age, "y": list(simulate.from_cepstra(cepstra, length, seed=rng))})


def test_the_prediction_interval_is_that_of_statsmodels_for_gaussian_people(rng):
    res = CepstralModel.from_formula("y ~ age", study(rng, 600), k=3).fit()
    freq = np.array([0.1, 0.25, 0.4])
    ours = res.predict({"age": 50}, freq, interval="prediction")
    curves = res.cepstra["cepstrum"].values @ basis(freq, 3).T
    for i, y in enumerate(curves.T):
        theirs = sm.OLS(y, res.model.exog).fit().get_prediction([1, 50]).conf_int(obs=True)[0]
        assert_allclose([ours["lower"][0, i], ours["upper"][0, i]], theirs, atol=0.07)
    assert_allclose(ours["estimate"], res.predict({"age": 50}, freq)["estimate"])


def test_deviations_agree_with_predict_and_show_where_a_patient_differs(rng):
    res = CepstralModel.from_formula("y ~ age", study(rng, 40), resolution=0.05).fit()
    new = study(rng, 2).assign(age=[40.0, 60.0])
    gain = np.exp(1.5 * np.exp(-(((np.fft.rfftfreq(256) - 0.3) / 0.05) ** 2)))
    new.at[1, "y"] = np.fft.irfft(gain * np.fft.rfft(new.at[1, "y"]))
    found, usual = res.deviations(new), res.predict(new, interval="prediction")
    assert found["pvalue"][1] == pytest.approx(1 / 41)
    assert float(found["z"][1].idxmax()) == pytest.approx(0.3, abs=0.04)
    assert_allclose(found["upper"], usual["upper"])
    assert_allclose(found["z"], (found["spectrum"] - usual["estimate"]) / usual["se"])
    whole = res.predict(new, interval="prediction", simultaneous=True)
    assert_allclose(whole["upper"], usual["estimate"] + found["critical_z"] * usual["se"])

    figure = res.plot_deviations(new, scale="log")
    assert figure.axes[1].get_title() == "1: p = 0.024, the least possible"
    assert_allclose(figure.axes[1].lines[1].get_ydata(), found["spectrum"][1])


def test_shorter_recordings_are_flagged_at_the_stated_rate(rng):
    rates = []
    for _ in range(4):
        res = CepstralModel.from_formula("y ~ age", study(rng, 80, 1024), resolution=0.03).fit()
        new = study(rng, 100, 300).assign(age=lambda table: table["age"].clip(25, 75))
        rates.append(float((res.deviations(new, alpha=0.2)["pvalue"] <= 0.2).mean()))
    assert np.mean(rates) == pytest.approx(0.2, abs=0.09)  # without the excerpts it is over 0.8


def test_a_small_cohort_is_counted_in_people_and_says_so(rng):
    data = study(rng, 36).assign(id=np.arange(36) // 3)
    res = CepstralModel.from_formula("y ~ 1 + (1 | id)", data).fit()
    new = study(rng, 3).assign(id=[100, 100, 101])
    with pytest.warns(DataWarning, match=r"among 12 people.*under 0\.0769.*needs 19"):
        found = res.deviations(new)
    assert found["critical_z"].isnull().all() and (found["pvalue"] >= 1 / 13).all()
    assert found["group_pvalue"][0] == found["group_pvalue"][1]
    with pytest.warns(DataWarning, match="too small"):
        res.predict(interval="prediction", simultaneous=True)


def test_one_of_the_cohort_is_compared_with_the_others(rng):
    data = study(rng, 25)
    options = {"window": 64, "resolution": 0.1}
    whole = CepstralModel.from_formula("y ~ age", data, **options).fit()
    others = CepstralModel.from_formula("y ~ age", data.drop(7), **options).fit()
    assert_allclose(whole.deviations(data[7:8])["z"], others.deviations(data[7:8])["z"], atol=1e-8)


def test_a_short_recording_is_compared_with_short_ones_in_a_mixed_cohort(rng):
    data = pd.concat([study(rng, 22, 256), study(rng, 18, 2048)], ignore_index=True)
    cut = data.assign(y=[y[:256] for y in data["y"]])
    options, new = {"window": 64, "piece": 256, "resolution": 0.05}, study(rng, 1).assign(age=50)
    mixed, short = (
        CepstralModel.from_formula("y ~ age", one, **options).fit() for one in (data, cut)
    )
    widths = [
        (d["upper"] - d["lower"]).mean() for d in (mixed.deviations(new), short.deviations(new))
    ]
    assert_allclose(widths[0], widths[1], rtol=0.05)
