"""resample_beats, on simulated beats whose rhythm is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cepstral_glm import CepstralModel, preprocess
from cepstral_glm.preprocess import resample_beats


def rhythm(time, period=0.85, breathing=0.25, depth=0.03):
    """Return the length in seconds of the interval that ends at each time."""
    waves = 0.03 * np.sin(2 * np.pi * 0.1 * time) + depth * np.sin(2 * np.pi * breathing * time)
    return period * (1 + waves)


def sinus(count=600, **heart):
    """Return beat times that follow ``rhythm``, with a millisecond of error."""
    beats = [0.0]
    for _ in range(count):
        end = beats[-1]
        for _ in range(12):
            end = beats[-1] + rhythm(end, **heart)
        beats.append(end)
    return beats + np.random.default_rng(0).normal(0, 0.001, count + 1)


BEATS = sinus()
RR = np.diff(BEATS)


def times_of(series):
    return BEATS[1] + np.arange(len(series)) / 4


@pytest.mark.parametrize(
    ("period", "breathing", "depth"),
    [(0.85, 0.25, 0.03), (1.3, 0.25, 0.05), (0.9, 0.22, 0.2), (0.43, 0.7, 0.04), (0.32, 0.6, 0.02)],
    ids=["rest", "slow", "strong arrhythmia", "infant", "exercise"],
)
def test_sinus_rhythm_is_not_marked_and_keeps_its_power(period, breathing, depth):
    beats = sinus(period=period, breathing=breathing, depth=depth)
    series = resample_beats(np.diff(beats), max_gap=0)
    assert not np.isnan(series).any()
    time = beats[1] + np.arange(len(series)) / 4
    waves = np.sin(2 * np.pi * np.outer(time, [0.1, breathing]))
    amplitudes = np.linalg.lstsq(waves, series / (1000 * period) - 1, rcond=None)[0]
    assert_allclose(amplitudes**2, np.square([0.03, depth]), rtol=0.05)
    assert np.abs(series / (1000 * period) - 1).max() < 1.1 * (0.03 + depth) + 0.01


def test_a_spell_of_deep_breathing_is_kept(rng):
    beat = np.arange(900)
    depth = np.where((beat > 400) & (beat < 472), 0.15, 0.02)
    rr = 0.9 * (1 + depth * np.sin(2 * np.pi * beat / 8)) + rng.normal(0, 0.008, 900)
    assert np.isnan(resample_beats(rr, max_gap=0)).mean() < 0.005


def early(places, share=0.7):
    beats = BEATS.copy()
    for place in places:
        beats[place] = beats[place - 1] + share * RR[place - 1]
    return beats


FAULTS = {
    "single": early([100, 300]),
    "slightly early": early([100, 300], 0.9),
    "couplet": early([100, 101]),
    "run": early(range(100, 105)),
    "bigeminy": early(range(100, 110, 2)),
    "trigeminy": early(range(100, 160, 3)),
    "frequent": early(np.cumsum(np.random.default_rng(0).integers(3, 10, 85))),
    "missed": np.delete(BEATS, [100, 300, 301]),
    "extra": np.sort(np.r_[BEATS, BEATS[100] + 0.4, BEATS[300] + 0.02]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_abnormal_beats_are_bridged_on_the_same_clock(fault):
    series = resample_beats(np.diff(FAULTS[fault]))
    assert len(series) == len(resample_beats(RR))
    error = series - 1000 * rhythm(times_of(series))
    assert np.abs(error).max() < 25  # the rhythm itself swings by 50 ms
    assert error.std() < 4


@pytest.mark.parametrize(
    "beats", [np.delete(BEATS, range(201, 260)), early(range(201, 260, 2))], ids=["dropout", "run"]
)
def test_what_is_too_long_to_bridge_is_a_gap(beats):
    series = resample_beats(np.diff(beats))
    time = times_of(series)
    gap = (time > BEATS[200]) & (time <= BEATS[260])
    assert_array_equal(np.isnan(series), gap)
    assert_allclose(series[~gap], 1000 * rhythm(time[~gap]), atol=10)
    assert not np.isnan(resample_beats(np.diff(beats), max_gap=60)).any()


def test_a_long_run_of_fast_beats_is_a_gap():
    rr = np.r_[RR[:200], np.full(40, 0.45), RR[200:]]
    assert np.isnan(resample_beats(rr)).sum() / 4 == pytest.approx(40 * 0.45, abs=1.5)


def test_units_and_containers_do_not_matter():
    rr = np.diff(FAULTS["frequent"]).round(3)
    whole = np.rint(1000 * rr).astype(int)
    for given in whole, list(rr), pd.Series(whole, index=np.cumsum(rr), dtype="Int64"):
        assert_allclose(resample_beats(given), resample_beats(rr))
    assert resample_beats(RR / 8, 20, unit="s").mean() == pytest.approx(850 / 8, rel=0.01)


@pytest.mark.parametrize("code", [np.nan, 0, -1, np.inf, np.ma.masked])
def test_an_unknown_interval_lasts_one_beat(code):
    rr = np.ma.array(RR, copy=True)
    rr[100] = rr[300:340] = code
    series = resample_beats(rr)
    assert abs(len(series) - len(resample_beats(RR))) <= 2
    assert not np.isnan(series[:900]).any()
    assert np.isnan(series).sum() / 4 == pytest.approx(40 * 0.85, abs=1)


@pytest.mark.parametrize(
    ("intervals", "options", "message"),
    [
        (BEATS, {}, "times of beats"),
        (1000 * BEATS, {"unit": "ms"}, "times of beats"),
        (60 / RR, {}, "Convert heart rates"),
        (RR[:9], {}, "At least 10"),
        ([], {}, "At least 10"),
        (np.stack([RR, RR]), {}, "one recording"),
        (np.r_[RR, 2**32], {}, "longer than a day"),
        (RR, {"unit": "min"}, "unit must be"),
        (RR, {"fs": 0}, "fs must"),
        (RR, {"max_gap": -1}, "max_gap must"),
    ],
)
def test_bad_input_is_refused(intervals, options, message):
    with pytest.raises(ValueError, match=message):
        resample_beats(intervals, **options)


@pytest.fixture
def people(rng):
    return pd.DataFrame({"x": [0, 1] * 3, "rr": list(rng.normal(0.8, 0.02, (6, 400)))})


def test_cells_and_long_tables_give_the_fit_of_the_resampled_series(people):
    done = people.assign(rr=people["rr"].map(resample_beats))
    expected = CepstralModel.from_formula("rr ~ x", done, fs=4).fit().params
    long = people.explode("rr").astype(float).rename_axis("id").reset_index()
    for data, options in (people, {}), (people, {"fs": 4}), (long, {"by": "id"}):
        model = CepstralModel.from_formula("resample_beats(rr) ~ x", data, **options)
        assert model.fs == 4
        assert_allclose(model.fit().params, expected)


@pytest.mark.parametrize(
    "left",
    ["resample_beats(rr, 2)", "np.log(preprocess.resample_beats(rr, fs=rate))", "even(rr, 2)"],
)
def test_the_model_has_the_functions_rate(people, left):
    names = {"eval_env": {"rate": 2, "even": resample_beats, "preprocess": preprocess}}
    assert CepstralModel.from_formula(f"{left} ~ x", people, **names).fs == 2
    with pytest.raises(ValueError, match="sampled at 2 Hz, but the model has fs=4"):
        CepstralModel.from_formula(f"{left} ~ x", people, fs=4, **names)


def test_a_rate_that_the_formula_changes_must_be_given(people):
    with pytest.raises(ValueError, match="Give the model its fs"):
        CepstralModel.from_formula("resample_beats(rr)[::2] ~ x", people)
    assert CepstralModel.from_formula("resample_beats(rr)[::2] ~ x", people, fs=2).fs == 2


def test_an_error_in_a_formula_names_the_subject(people):
    people.at[3, "rr"] = BEATS
    with pytest.raises(ValueError, match=r"fails for 3: .* times of beats"):
        CepstralModel.from_formula("resample_beats(rr) ~ x", people)
