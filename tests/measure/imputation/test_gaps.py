import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, block_of
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

from cepstral_glm import CepstralModel
from cepstral_glm.inputs.recordings.blocks import Block
from cepstral_glm.inputs.recordings.segments import Shapes
from cepstral_glm.measure.imputation.conditional import Chain, _bias, _stationary
from cepstral_glm.measure.imputation.gaps import _usual_gap, filled

FILTER = np.array([1, -1.2, 0.6, -0.1])


def simulated(n, length, share, seed=0):
    rng = np.random.default_rng(seed)
    whole = signal.lfilter([1], FILTER, rng.standard_normal((n, length + 200)))[:, 200:]
    return whole, np.where(rng.random(whole.shape) < share, np.nan, whole)


def fill(series):
    return filled(block_of(series)).values[:, 0]


def log_power(series, bands=8):
    power = signal.periodogram(series, window="blackmanharris")[1][:, 1:-1]
    return np.array([np.log(part).mean() for part in np.array_split(power, bands, axis=1)])


class Fixed:
    def __init__(self, noise):
        self.noise = noise

    def standard_normal(self, size):
        return self.noise[: np.prod(size)].reshape(size)


@pytest.mark.parametrize(
    ("length", "lost"), [(20, [0, 1, 5, 6, 8, 17, 19]), (4, [1, 2]), (2, [0]), (9, [2, 3, 4, 5, 6])]
)
def test_draws_have_the_gaussian_conditional_mean_and_covariance(length, lost):
    x = np.random.default_rng(0).standard_normal(length)
    x[lost], seen = np.nan, np.setdiff1d(np.arange(length), lost)
    cov = 4 * linalg.toeplitz(np.fft.irfft(np.abs(np.fft.rfft(FILTER, 4096)) ** -2)[:length])
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, lost)]).T

    def draw(noise):
        chain = Chain([np.ones(5), x, np.ones(5)], 3)
        return chain.draw_gaps(FILTER, 2.0, Fixed(noise))[0, : len(lost)]

    mean = draw(np.zeros(10))
    root = np.array([draw(unit) - mean for unit in np.eye(10)])
    assert_allclose(mean, weights @ x[seen], atol=1e-10)
    expected = cov[np.ix_(lost, lost)] - weights @ cov[np.ix_(seen, lost)]
    assert_allclose(root.T @ root, expected, atol=1e-10)


def test_draws_that_share_a_factor_are_those_made_in_turn():
    segments = list(simulated(3, 40, 0.3)[1])
    together = Chain(segments, 3).draw_gaps(FILTER, 2.0, np.random.default_rng(0), 2)
    chain, rng = Chain(segments, 3), np.random.default_rng(0)
    in_turn = [chain.draw_gaps(FILTER, 2.0, rng)[0] for _ in range(2)]
    assert_allclose(together, in_turn, atol=1e-10)


@pytest.mark.parametrize("order", [1, 4, 9])
def test_the_filter_is_least_squares_on_the_windows_inside_segments(order):
    whole, _ = simulated(4, 200, 0)
    segments = [x[:n] for x, n in zip(whole, [200, order, order + 1, 50], strict=True)]
    windows = np.vstack([sliding_window_view(x, order + 1) for x in segments if len(x) > order])
    both = np.vstack([windows, windows[:, ::-1]])
    slopes, (squares,), *_ = np.linalg.lstsq(both[:, 1:], both[:, 0], rcond=None)
    expected = np.append(1, -slopes)
    a, rms = Chain(segments, order).fit_filter()
    assert_allclose(a, expected + _bias(order) @ expected / len(windows), atol=1e-10)
    assert_allclose(rms**2, squares / len(both))


def test_the_usual_gap_leaves_out_those_at_the_ends():
    lost = [np.array([0, 1, 4, 6, 7, 8, 11]), np.arange(5), np.array([], int)]
    assert _usual_gap([np.zeros(12), np.zeros(5), np.zeros(5)], lost) == (1 + 9) / 4


def test_a_filter_without_lags_makes_lapack_print_nothing(capfd):
    assert np.isfinite(fill([np.array([1.0, 3, np.nan, 2])])).all()
    assert capfd.readouterr() == ("", "")


def test_an_explosive_filter_is_mirrored_and_keeps_its_spectrum():
    explosive = np.poly([1.1, 0.5, 0.8 + 0.8j, 0.8 - 0.8j])
    a, gain = _stationary(explosive)
    assert np.abs(np.roots(a)).max() < 1
    assert_allclose(gain * np.abs(np.fft.rfft(a, 64)), np.abs(np.fft.rfft(explosive, 64)))


@pytest.mark.parametrize("length", [300, 20_000])
def test_draws_depend_on_the_recording_alone(length):
    _, series = simulated(3, length, 0.1)
    before, done = series.copy(), fill(series)
    assert_array_equal(series, before)
    assert_array_equal(done[~np.isnan(series)], series[~np.isnan(series)])
    assert_array_equal(fill([np.ones(length + 9), series[2]])[1, :length], done[2])
    assert_allclose(fill(7 - 1e-3 * series), 7 - 1e-3 * done, rtol=0, atol=1e-10)
    assert_allclose(fill(series.astype(np.float32)), done, atol=1e-4)


def test_recordings_with_one_mask_do_not_share_their_noise():
    series = np.random.default_rng(0).standard_normal((100, 200))
    series[:, 50:70] = np.nan
    assert np.abs(fill(series)[:, 50:70].mean(axis=0)).max() < 0.4


def test_segments_share_a_filter_in_any_order_and_an_absent_channel_stays_so():
    whole, series = simulated(60, 40, 0.2)
    values = np.stack([series, np.full_like(series, np.nan)], axis=1)
    shapes = Shapes(np.full(60, 40), np.zeros(60, int), np.zeros(60), np.ones(1))
    done = filled(Block(values, shapes)).values
    assert np.isnan(done[:, 1]).all()
    assert_array_equal(filled(Block(values[::-1], shapes)).values[::-1], done)
    assert np.abs(log_power(done[:, 0], 2) - log_power(whole, 2)).max() < 0.15


ALIASED = pytest.mark.xfail(
    reason="the peak folds onto the trough, which rises by 0.3", strict=True
)
PATTERNS = ["scattered", "half", "ends", 10, pytest.param(3, marks=ALIASED), "drift", "steep"]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_filling_keeps_the_spectrum(pattern):
    whole, series = simulated(12, 3000, 0.5 if pattern == "half" else 0.2)
    lost, times = np.isnan(series), np.arange(3000)
    if pattern == "ends":
        lost[:] = (times < 600) | (times >= 2700)
    elif isinstance(pattern, int):
        lost[:] = times % pattern == 1
    elif pattern == "drift":
        whole = whole + times + 30 * np.sin(0.7 * times)
    elif pattern == "steep":
        whole = signal.sosfilt(signal.butter(8, 0.2, output="sos"), whole).round(4)
    change = log_power(fill(np.where(lost, np.nan, whole)), 4) - log_power(whole, 4)
    assert np.abs(change).max() < 0.12


def test_series_that_are_exactly_predictable_are_continued():
    times = np.arange(500.0)
    whole = np.array([np.sin(0.3 * times), 2 * times, np.full(500, 3.0), times % 2])
    series = np.where(np.random.default_rng(0).random(whole.shape) < 0.1, np.nan, whole)
    errors = np.abs(fill(series) - whole)
    assert errors[:, 25:-25].max() < 1e-3
    # The ends are extrapolated, by a filter that its bias correction has moved by about 1 / 500.
    assert errors.max() < 1e-2


@pytest.mark.parametrize("length", [2, 3, 5, 9, 17])
def test_the_shortest_series_are_filled(length):
    series = simulated(20, length, 0)[0]
    series[:, 1::2] = np.nan
    assert np.isfinite(fill(series)).all()


def study(**options):
    data = pd.DataFrame(np.random.default_rng(1).standard_normal((24, 2)), columns=["a", "b"])
    data["person"] = np.arange(24) // 2
    series = simulated(24, 128, 0.1)[1] * np.exp(data[["a"]].to_numpy() / 2)
    return CepstralModel.from_formula("~ a + b", data, series=series, gaps="allow", **options)


@pytest.mark.parametrize("method", METHODS)
def test_every_estimator_takes_gaps(method):
    res = study(k=4, groups="person" if method == "mixed" else None).fit(method, **METHODS[method])
    assert abs(res.params.loc["a", 0] - 1) < 0.2


@pytest.mark.parametrize("kind", ["spectral", "residual", "wild", "case"])
def test_every_bootstrap_takes_gaps_and_repeats(kind):
    one, two = (study(n_jobs=n).fit().bootstrap(100, kind, seed=0).effects() for n in (1, 2))
    assert one.equals(two)
    assert (one["lower"].sel(term="a") > 0).all()
