import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from cepstral_glm import CepstralModel
from cepstral_glm.inputs.recordings.segments import Shapes
from cepstral_glm.whittle import prewhiten as whitening

# The transients are artefacts, and the stop bands reach down to rounding: both are warned about.
pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")

LOW_PASS = signal.butter(4, 45, fs=480, output="sos")


def low_passed(rng, n, length):
    """Red noise at 480 Hz, filtered long before it was cut."""
    red = signal.lfilter([1], [1, -0.95], rng.normal(size=(n, length + 1000)))
    return signal.sosfiltfilt(LOW_PASS, red)[:, 500:-500]


def spiked(series):
    series = series.copy()
    series[..., 0] += 100 * series.std()
    return series


FAULTS = {
    "resample_poly": lambda x: signal.resample_poly(x, 1, 2, axis=1),
    "offset": lambda x: signal.resample_poly(x + 1000, 1, 2, axis=1),
    "resample": lambda x: signal.resample(x, x.shape[1] // 2, axis=1),
    "decimate": lambda x: signal.decimate(x, 2),
    "causal": lambda x: signal.sosfilt(signal.butter(4, 60, fs=240, output="sos"), x[:, ::2] + 50),
    "spike": lambda x: spiked(x[:, ::2]),
}


def cepstra(series, **options):
    model = CepstralModel(series, np.ones(len(series)), fs=240, k=12, **options)
    return model.cepstra["cepstrum"].values


def whitened(rows, owners=None):
    lengths = np.array([len(row) for row in rows])
    owners = np.arange(len(rows)) if owners is None else np.array(owners)
    values = np.array([np.pad(row, (0, lengths.max() - len(row))) for row in rows])
    shapes = Shapes(lengths, owners, np.zeros(len(rows)), np.ones(owners[-1] + 1))
    return whitening.prewhiten(values, shapes)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("freq_range", [(1, 40), None])
def test_losing_the_ends_changes_nothing(rng, fault, freq_range):
    series = FAULTS[fault](low_passed(rng, 20, 4000))
    whole, cropped = (cepstra(one, freq_range=freq_range) for one in (series, series[:, 24:-24]))
    assert np.abs((whole - cropped).mean(axis=0)).max() < 0.05


@pytest.mark.parametrize("length", [200, 400])
def test_short_series_match_their_clean_selves(rng, length):
    longer = low_passed(rng, 100, 2 * length + 200)
    clean = FAULTS["resample_poly"](longer)[:, 50:-50]
    spoilt = FAULTS["resample_poly"](longer[:, 100:-100])
    assert np.abs((cepstra(spoilt) - cepstra(clean)).mean(axis=0)).max() < 0.1


@pytest.mark.parametrize("fault", FAULTS)
def test_the_pass_band_has_the_power_of_welchs_method(rng, fault):
    series = FAULTS[fault](low_passed(rng, 20, 4000))
    ours = CepstralModel(series, np.ones(20), fs=240, k=12).periodogram().values * 2 / 240
    freq, welch = signal.welch(series[:, 50:], 240, nperseg=240)
    ours = ours[:, 79:254]  # 9.5 to 30.5 Hz
    assert_allclose(ours.mean(), welch[:, (freq >= 10) & (freq <= 30)].mean(), rtol=0.1)


@pytest.mark.parametrize("length", [16, 50, 400])
def test_clean_series_are_left_alone(rng, length):
    values = signal.lfilter([1], [1, -0.5], rng.normal(size=(300, length)))
    plain = whitening.burg(values, Shapes.unbroken(np.full(300, length)))
    assert_array_equal(whitened(values).errors, plain.errors)


def test_a_spike_costs_only_its_own_sample(rng):
    series = signal.lfilter([1], [1, -0.8], rng.normal(size=300))
    ours, without = whitened([spiked(series)]), whitened([series[1:]])
    assert_allclose(ours.filters[:, : without.filters.shape[1]], without.filters)
    assert_allclose(ours.errors[..., :-1], without.errors, atol=1e-12)


def test_each_segment_has_its_own_ends(rng):
    first, second, third = (rng.normal(size=n) for n in (200, 150, 90))
    ours = whitened([first, spiked(second), spiked(third)[::-1], first[:2]], [0, 0, 0, 0])
    without = whitened([first, second[1:], third[:0:-1], first[:2]], [0, 0, 0, 0])
    assert_array_equal(ours.counts, without.counts)
    assert_allclose(ours.errors, without.errors, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The spectra have narrow lines at 11")  # the resampler rings
@pytest.mark.parametrize("fault", FAULTS)
def test_reversal_scale_and_company_change_nothing(rng, fault):
    series = [FAULTS[fault](low_passed(rng, 1, n))[0] for n in (300, 500, 800, 802)]
    together = cepstra([*series, *rng.normal(size=(6, 333))])
    for one, row in zip(series, together, strict=False):
        alone = cepstra([one, one[::-1], -3 * one])
        alone[2, 0] -= 2 * np.log(3)
        assert_allclose(alone, [row] * 3, atol=1e-5)


def test_a_series_with_a_flat_middle_keeps_its_ends(rng):
    series = np.r_[rng.normal(size=10), np.zeros(200)]
    plain = whitening.burg(series[None], Shapes.unbroken(np.array([210])))
    assert_array_equal(whitened([series]).counts, plain.counts)
