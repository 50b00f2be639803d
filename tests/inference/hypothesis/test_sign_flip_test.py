"""The default test."""

import itertools
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import basis, fit, inference_of, model_with_cepstra
from numpy.testing import assert_allclose
from scipy import linalg, ndimage, signal, stats

from cepstral_glm import CepstralModel
from cepstral_glm._kronecker import Kronecker
from cepstral_glm.basis.axes import Labels
from cepstral_glm.cepstra.value import Lines
from cepstral_glm.estimators.solvers.random_effects.grouped import decorrelated
from cepstral_glm.inference.errors.least_squares import LeastSquares
from cepstral_glm.inference.flips.signs import Flips
from cepstral_glm.inference.flips.wild import WildBootstrap
from cepstral_glm.inference.hypothesis.evidence import share_beyond
from cepstral_glm.inference.intervals.family_wise import holm

SLOPE = np.eye(2)[1:]


def two_groups(n):
    return np.c_[np.ones(n), np.arange(n) % 2]


def test_the_test_can_be_rebuilt_from_its_description(rng):
    """One sample of nine, where each draw is a plain t test of curves with flipped signs."""
    y, grid = rng.normal(size=(9, 6)) + 0.5, np.linspace(0, 1, 49)
    curves = y @ basis(grid / 2, 6).T

    def smoothed(bumps, count):
        weights = stats.norm.pdf(grid, np.linspace(0, 1, count)[:, None], 0.5 / bumps)
        return curves @ (weights / weights.sum(axis=1, keepdims=True)).T

    views = [(1.5, curves[:, ::2], False), (0.5, y[:, :1], False), (0.5, smoothed(4, 13), False)]
    views += [(1, smoothed(n, c) - smoothed(n / 6, c), True) for n, c in ((2, 7), (4, 13), (8, 13))]
    signs = np.array(list(itertools.product([1], *[[1, -1]] * 8)))[..., None]
    total = 0
    for weight, values, is_shape in views:
        variance, df = (signs * values).var(axis=1, ddof=1) / 9, 24 if is_shape else 8
        if is_shape:
            variance = (variance + ndimage.uniform_filter1d(variance, 37)) / 2
        largest = ((signs * values).mean(axis=1) ** 2 / variance).max(axis=1)
        rarity = (1 + largest / df) ** ((df - 1) / 2)
        total += weight * rarity / np.quantile(rarity[1:], 0.9) / 5.5
    result = inference_of(np.ones((9, 1)), y).curve_test(np.eye(1))
    assert 10**result.statistic == pytest.approx(total[0], rel=0.25)
    assert result.pvalue == pytest.approx(np.mean(total >= total[0]), abs=0.01)


def test_the_p_value_ranks_the_data_among_their_refitted_sign_flips(rng):
    x, y = np.ones((8, 1)), np.array([[1.2, 0.9, -0.8, 1.1, 1.0, -0.7, 1.3, 0.75]]).T
    flipped = np.array(list(itertools.product([1, -1], repeat=8))) * y.T
    t = np.abs(stats.ttest_1samp(flipped, 0, axis=1).statistic)
    pvalue = inference_of(x, y).curve_test(np.eye(1)).pvalue
    assert np.mean(t > t[0] * (1 + 1e-9)) < pvalue < np.mean(t >= t[0] * (1 - 1e-9)) + 1 / 128


def test_draws_equal_refits(rng):
    groups = np.repeat(np.arange(6), [1, 2, 3, 3, 4, 5])
    x, y = np.c_[np.ones(18), rng.normal(size=(18, 2))], rng.normal(size=(18, 3))
    ols, null = LeastSquares(x, y, groups), y - y.mean(axis=0)
    directions = ols.q[:, 1:]
    wild = WildBootstrap(ols, directions, null[None], Flips.dealt(ols.resid[:, None], groups))
    ((*_, effect, variance),) = wild.effects(slice(3), [Kronecker((np.eye(3),))])
    squares, variance = (effect[0] ** 2).sum(axis=0).T, variance[0].T
    annihilator, expected = np.eye(18) - x @ np.linalg.pinv(x), []
    own = groups == np.arange(6)[:, None]
    cr2 = [directions[g].T @ np.linalg.inv(linalg.sqrtm(annihilator[g][:, g]).real) for g in own]
    for signs in list(itertools.product([1, -1], repeat=5))[1:]:
        flipped = np.r_[1, signs][groups, None] * null
        scores = [w @ annihilator[g] @ flipped for w, g in zip(cr2, own, strict=True)]
        expected.append([np.square(directions.T @ flipped).sum(), np.square(scores).sum()])
    ours = np.array([squares.sum(axis=1), variance.sum(axis=1)]) * np.abs(null).max() ** 2
    assert_allclose(np.sort(ours), np.sort(np.transpose(expected)), rtol=1e-4)


def test_ranks_are_interpolated_and_extended():
    drawn = 500 / np.arange(1, 1000)
    found = [share_beyond(1 / value, drawn) for value in (0.101, 0.021, 1e-30)]
    assert_allclose(found, [0.051, 0.011, 5.25e-31])
    assert share_beyond(2, np.repeat([1.0, 2, 3], 333)) == pytest.approx(0.5, abs=0.2)


def test_holms_rule_multiplies():
    assert_allclose(holm(np.array([0.04, np.nan, 0.01, 0.03])), [0.06, np.nan, 0.03, 0.06])


def test_the_mixed_test_weighs_groups_by_its_own_variances(rng):
    """Where people differ far more than their recordings do, each person counts once."""
    person = np.repeat(np.arange(20), np.tile([1, 1, 1, 1, 30], 4))
    x = np.c_[np.ones(len(person)), person % 2]
    own = rng.normal(size=(20, 1)) + np.arange(20)[:, None] % 2
    y = own[person] + 0.05 * rng.normal(size=(len(person), 1))
    found = model_with_cepstra(y, x[:, 1], groups=person).fit("mixed").anova().loc["x1"]
    assert found["df_den"] > 14  # by recordings, four people would carry it all
    assert found["pvalue"] == pytest.approx(stats.ttest_ind(own[::2], own[1::2]).pvalue, abs=0.03)


def test_noisy_empty_frequencies_do_not_hide_an_effect(rng):
    x, sos = np.arange(24) % 2, signal.butter(8, 45, fs=480, output="sos")
    rhythm = signal.lfilter(*signal.iirpeak(10, 3, 480), rng.normal(size=(24, 9600)))
    series = signal.sosfiltfilt(sos, rng.normal(size=rhythm.shape) + (1 + x[:, None]) * rhythm)
    series += np.exp(rng.normal(-5, 1.5, (24, 1))) * rng.normal(size=series.shape)
    with warnings.catch_warnings(action="ignore"):
        assert CepstralModel(series, two_groups(24), fs=480).fit().anova()["pvalue"]["x1"] < 0.001


def test_a_few_noisy_subjects_give_no_tiny_p_values(rng):
    x = np.c_[np.ones(16), np.arange(16) < 5]
    draws = rng.normal(size=(400, 16, 6)) * (1 + 4 * x[:, 1:])
    pvalues = np.array([inference_of(x, y).curve_test(SLOPE).pvalue for y in draws])
    assert np.mean(pvalues < 0.005) <= 0.015  # three standard errors above 0.005


def test_decorrelating_gives_gls(rng):
    groups = np.repeat(np.arange(3), [1, 2, 4])
    root = decorrelated(np.eye(7), np.ones((7, 1)), groups, np.array([[2.5]]))
    assert_allclose(
        np.linalg.inv(root.T @ root), np.eye(7) + 2.5 * (groups == groups[:, None]), atol=1e-12
    )


@pytest.mark.parametrize(
    ("groups", "method"), [(None, "ols"), ("family", "ols"), ("family", "mixed")]
)
def test_order_coding_and_units_change_nothing(frame, rng, groups, method):
    other = frame.iloc[rng.permutation(40)].assign(score=lambda d: 1e4 * d["score"] + 3)
    first = fit(frame, "series ~ site + score + sex", method, groups=groups)
    second = fit(other, "series ~ C(site, Treatment('c')) + score + sex", method, groups=groups)
    pvalues = [res.anova()["pvalue"].to_numpy()[1:] for res in (first, second)]
    assert_allclose(*pvalues, rtol=1e-7 if method == "ols" else 1e-4)
    assert first.bootstrap(10, seed=0).anova().equals(first.anova())


def test_p_falls_smoothly_to_very_small_values(rng):
    x, y = two_groups(40), rng.normal(size=(40, 3))
    y -= x @ np.linalg.lstsq(x, y, rcond=None)[0]
    sizes = np.geomspace(0.3, 10, 40)
    logs = np.log10([inference_of(x, y + s * x[:, 1:]).curve_test(SLOPE).pvalue for s in sizes])
    assert (np.diff(logs) <= 0).all()
    assert np.diff(logs).min() > -2
    assert logs[-1] < -30


def test_the_level_holds_for_a_small_noisy_group(rng):
    """The bounds are three standard errors from 5%. Pillai's trace rejects far more often."""
    x = np.c_[np.ones(40), np.arange(40) < 10]
    draws = rng.normal(size=(300, 40, 3)) * (1 + 2 * x[:, 1:])
    assert (
        0.012 < np.mean([inference_of(x, y).curve_test(SLOPE).pvalue < 0.05 for y in draws]) < 0.088
    )


def test_a_narrow_effect_and_a_line_are_found(rng):
    x, y = two_groups(30), rng.normal(size=(30, 60))
    plain, peak = inference_of(x, y), basis([0.2], 60) / 2.5
    assert inference_of(x, y + x[:, 1:] * peak).curve_test(SLOPE).pvalue < 1e-4
    lines = Lines(np.array([0.1, 0.3]), rng.normal(size=(30, 2)) + x[:, 1:] * [0, 3])
    with_lines = replace(plain, stage1=replace(plain.stage1, lines=lines))
    assert with_lines.curve_test(SLOPE).pvalue < 1e-4 < 0.05 < plain.curve_test(SLOPE).pvalue


def test_every_labelled_part_counts_alike(rng):
    x, y = two_groups(30), np.tile(rng.normal(size=(30, 1, 4)), (1, 3, 1))
    y[:, 2] += 2 * x[:, 1:]

    def statistic(y):
        one = inference_of(x, y.reshape(30, -1))
        parts = replace(
            one.stage1.basis.resized(4), others=(Labels("channel", (*range(y.shape[1]),)),)
        )
        fitted = replace(one.fit, data=replace(one.fit.data, parts=y.shape[1]))
        return (
            replace(one, stage1=replace(one.stage1, basis=parts), fit=fitted)
            .curve_test(SLOPE)
            .statistic
        )

    assert statistic(y) == pytest.approx(statistic(y[:, 2:]) - np.log10(3), abs=0.05)


def test_a_factor_of_many_levels_needs_little_memory(rng):
    groups = np.arange(600) // 2
    one = inference_of(
        np.c_[np.ones(600), np.eye(60)[groups % 60, 1:]], rng.normal(size=(600, 60)), groups
    )
    tracemalloc.start()
    pvalues = [one.curve_test(np.eye(60)[1:], test=test).pvalue for test in (None, "ise")]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (59 * 60) ** 2 / 2
    assert min(pvalues) > 0.001


@pytest.mark.parametrize("count", [3, 4])
def test_groups_too_few_for_flips_keep_both_level_and_power(rng, count):
    groups, x = np.repeat(np.arange(count), 8), two_groups(8 * count)

    def share_rejected(effect):
        rejected = 0
        for _ in range(200):
            y = rng.normal(size=(len(x), 6)) + rng.normal(size=(count, 6))[groups]
            y[:, 0] += effect * x[:, 1]
            rejected += inference_of(x, y, groups).curve_test(SLOPE).pvalue < 0.05
        return rejected / 200

    assert share_rejected(0) < 0.1
    assert share_rejected(6) > 0.75
