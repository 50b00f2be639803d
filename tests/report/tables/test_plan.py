"""What `plan` accepts, says and refuses. Its numbers are tested in summaries/test_planning.py."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import cepstral_glm
from cepstral_glm import CepstralModel, CepstralWarning
from cepstral_glm.summaries.planning import effects, power

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(autouse=True)
def few_studies(monkeypatch):
    monkeypatch.setattr(power, "STUDIES", 8)
    monkeypatch.setattr(power, "FEWEST_STUDIES", 8)
    monkeypatch.setattr(power, "SCOUTS", 3)
    monkeypatch.setattr(effects, "PILOTS", 3)


def large(freq):
    return 5.0


def test_the_fitted_effect_comes_with_a_caution(frame):
    with pytest.warns(CepstralWarning, match="probably still overestimated"):
        table = fit(frame).plan("age", seed=0)
    assert list(table) == ["target", "n", "power", "se"]
    assert table["n"].is_monotonic_increasing
    assert 0 < table.attrs["share_of_fitted"] <= 1


@pytest.mark.filterwarnings("ignore:The pilot has only")
def test_results_depend_on_the_seed_alone(frame, tmp_path):
    res = fit(frame, groups="family", method="mixed")
    res.save(tmp_path / "fit.nc")
    threaded = fit(frame, groups="family", method="mixed", n_jobs=2)
    fits = res, cepstral_glm.load(tmp_path / "fit.nc"), threaded
    first, *others = (one.plan("sex", [8, 12], effect=lambda f: 0.2, seed=1) for one in fits)
    for other in others:
        pd.testing.assert_frame_equal(first, other)


def test_an_effect_in_some_channels(rng):
    series = rng.normal(size=(20, 2, 128))
    series[:, 1] *= np.exp(rng.normal(0, 1, (20, 1)))
    series[0, 0] = np.nan
    data = pd.DataFrame({"x": np.arange(20) % 2})
    options = {"series": series, "k": 1, "dims": ("channel", "time")}
    with pytest.warns(CepstralWarning, match="absent"):
        res = CepstralModel.from_formula("~ x", data, **options).fit()
    quiet, noisy = (res.plan("x", 20, effect={c: lambda f: 0.5}, seed=0) for c in (0, 1))
    assert quiet["power"][0] == 1 and noisy["power"][0] <= 0.5
    with pytest.raises(ValueError, match="no channel 'Oz'"):
        res.plan("x", 20, effect={"Oz": 1})


def test_an_effect_on_a_line(rng):
    hum = np.sin(2 * np.pi * (0.2 * np.arange(2000) + rng.random((20, 1))))
    data = pd.DataFrame({"x": np.arange(20) % 2})
    model = CepstralModel.from_formula("~ x", data, series=rng.normal(size=(20, 2000)) + 3 * hum)
    res = model.fit()
    lines = res._analysis.stage1.lines.freq
    assert res.plan("x", 20, effect=lambda f: 1.0 * np.isin(f, lines), seed=0)["power"][0] == 1


def test_a_term_with_several_columns(frame):
    res = fit(frame, "series ~ site + age")
    assert res.plan("site", 30, effect=lambda f: [0, 5 + f], seed=0)["power"][0] == 1
    with pytest.raises(ValueError, match=r"a curve for each .*site\[T.b\]"):
        res.plan("site", 30, effect=large)


@pytest.mark.parametrize("name", ["v1_mixed", "v2_quantile", "v3_time_varying", "v3_coherence"])
@pytest.mark.filterwarnings("ignore:The pilot has only")
def test_other_families_and_old_files(name):
    res = cepstral_glm.load(DATA / f"{name}.nc")
    term = res.anova().index[-1]
    count = len(res._analysis.study.design.term_columns[term])
    assert res.plan(term, 30, effect=lambda f: [5] * count, seed=0)["power"][0] == 1


def test_what_cannot_be_reached_or_seen_is_said(frame):
    res = fit(frame)
    for effect in (0, lambda f: 1e-6):
        with pytest.warns(CepstralWarning, match="No study of up to 100,000"):
            assert res.plan("sex", power=0.8, effect=effect, seed=0)["n"].isna().all()
    with pytest.warns(CepstralWarning, match="too few people"):
        assert res.plan("sex", 3, effect=large)["power"][0] == 0
    with pytest.warns(CepstralWarning, match="finer than this fit resolves"):
        res.plan("sex", 20, effect=lambda f: abs(f - 0.2) < 0.01)
    with pytest.warns(CepstralWarning, match="zero at all modelled frequencies"):
        res.plan("sex", 20, effect=lambda f: f > 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": "agee"}, "Did you mean 'age'"),
        ({"n": 20, "power": 0.8}, "not both"),
        ({"n": []}, "n is empty"),
        ({"n": 20.5}, "n must be an integer"),
        ({"power": 80}, "power must lie"),
        ({"alpha": 5}, "alpha must lie"),
        ({"effect": np.nan}, "effect must lie"),
        ({"effect": [1, 2]}, "effect must be a multiple"),
        ({"effect": {"Oz": 1}}, "this fit has none"),
        ({"effect": lambda f: f[1:]}, "for each frequency"),
        ({"effect": lambda f: f * np.nan}, "not finite"),
    ],
)
def test_bad_arguments(frame, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(frame).plan(**{"term": "age"} | arguments)


def test_a_classical_test_is_refused(frame):
    res = CepstralModel.from_formula("series ~ age", frame, k=3).fit(cov_type="nonrobust")
    with pytest.raises(ValueError, match="Fit without cov_type"):
        res.plan("age", 20)


def test_a_pilot_with_a_tiny_group_says_so(frame):
    res = fit(frame.assign(rare=np.arange(40) < 3), "series ~ rare")
    with pytest.warns(CepstralWarning, match="only [23] degrees of freedom for 'rare'"):
        res.plan("rare", 60, effect=lambda freq: 0.3, seed=0)
