import numpy as np
import pytest
from scipy import linalg, signal

from cepstral_glm.artefacts.autoregression import Autoregression
from cepstral_glm.preprocess import lowpass, mark_outliers, sway_length

T = 600


def ar(noise, phi=0.6):
    return signal.lfilter([1], [1, -phi], noise)


def smooth(rng, n=()):
    return lowpass(rng.normal(size=(*n, T + 200)).cumsum(axis=-1), 10, fs=100)[..., 100:-100]


def marks(x):
    return np.flatnonzero(np.isnan(mark_outliers(x))).tolist()


def test_interpolation_is_the_gaussian_conditional_mean(rng):
    a, n = np.array([1, -1.2, 0.7, -0.2]), 40
    response = signal.lfilter([1], a, np.eye(1, 2000)[0])
    cov = linalg.toeplitz([response[k:] @ response[: 2000 - k] for k in range(n)])
    x, m = rng.normal(size=n), np.isin(np.arange(n), [0, 1, 9, 10, 12, 39])
    gain = np.linalg.solve(cov[~m][:, ~m], cov[~m][:, m]).T
    filled, _, spread = Autoregression(a, x).interpolate(x, m)
    np.testing.assert_allclose(filled[m], gain @ x[~m])
    np.testing.assert_allclose(spread[m] ** 2, np.diag(cov[m][:, m] - gain @ cov[~m][:, m]))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (-1e200, 0), (1, 1e9)])
def test_each_kind_of_artefact_is_marked_in_any_units(rng, scale, offset):
    x = 4 * np.round(200 + 5 * ar(rng.normal(size=T)))
    x[0], x[50], x[100:102], x[200:203] = 1300, 2400, (560, 1040), -999
    x[300:330], x[-15:] = 801, 0
    expected = [0, 50, 100, 101, 200, 201, 202, *range(300, 330), *range(T - 15, T)]
    assert marks(scale * x + offset) == expected


def test_a_spike_far_inside_the_spread_of_a_smooth_series(rng):
    x = smooth(rng)
    x[[150, 400]] += 0.02 * x.std()
    assert marks(x) == [150, 400]


def test_many_ectopic_beats_or_sentinels_do_not_hide_each_other(rng):
    x, beats = 800 + 20 * ar(rng.normal(size=T)), np.arange(5, T, 20)
    coded, absent = x.copy(), rng.random(T) < 0.3
    x[beats], x[beats + 1], coded[absent] = x[beats] - 250, x[beats + 1] + 250, -999
    assert marks(x) == sorted([*beats, *beats + 1])
    assert marks(coded) == np.flatnonzero(absent).tolist()


def test_clipped_runs(rng):
    x = smooth(rng)
    top = np.quantile(x, 0.9)
    assert marks(np.minimum(x, top)) == np.flatnonzero(x >= top).tolist()


CLEAN = {
    "log-normal": lambda rng: rng.lognormal(size=(20, T)),
    "sway length": lambda rng: sway_length(smooth(rng, [20]), smooth(rng, [20]))[:, ::4],
    "tone": lambda rng: np.sin(rng.uniform(0.1, 3, (20, 1)) * np.arange(T)),
    "burst": lambda rng: rng.normal(size=(20, T)) * np.where(np.arange(T) // 60 == 4, 10, 1),
    "smooth": lambda rng: smooth(rng, [20]),
    "coarse": lambda rng: (smooth(rng, [20]) / 2).round(),
    "counts": lambda rng: rng.poisson(0.2, (20, T)),
    "short": lambda rng: rng.normal(size=(100, 50)),
    "gaps": lambda rng: np.where(rng.random((20, T)) < 0.2, np.nan, smooth(rng, [20])),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_series_are_left_almost_untouched(rng, kind):
    x = CLEAN[kind](rng)
    assert np.isnan(mark_outliers(x)).mean() - np.isnan(x).mean() < 0.003


def test_shapes_masks_and_odd_series(rng):
    x = np.ma.masked_array(rng.normal(size=(2, 3, 200)), False)
    x[0, 0, 5], x[0, 1, 6], x[0, 2, 7], x[1, 0, 8], x[1, 1] = np.ma.masked, np.nan, np.inf, 50, 1
    x[1, 2] = np.nan
    before, marked = x.data.copy(), mark_outliers(x)
    np.testing.assert_array_equal(x.data, before)
    assert np.isnan(marked).sum(axis=-1).tolist() == [[1, 1, 1], [1, 200, 200]]
    assert (marked == before)[~np.isnan(marked)].all()
    assert mark_outliers([1, 2, 3]).tolist() == [1, 2, 3]
    assert mark_outliers([]).shape == (0,)
    with pytest.raises(TypeError, match="complex"):
        mark_outliers([1j, 2])


def test_masked_samples_are_gaps_to_lowpass_and_sway_length(rng):
    x, hidden = ar(rng.normal(size=T), 0.98), np.isin(np.arange(T), [0, 1, 200, 400, 401])
    masked = np.ma.masked_array(np.where(hidden, -999, x), hidden)
    filtered, whole = lowpass([masked, x], 10, fs=100)
    np.testing.assert_array_equal(np.isnan(filtered), hidden)
    np.testing.assert_allclose(whole, lowpass(x, 10, fs=100))
    assert np.nanmax(np.abs(filtered - whole)[20:]) < 0.1 * x.std()
    np.testing.assert_array_equal(np.isnan(sway_length(masked, x)), hidden[1:] | hidden[:-1])
