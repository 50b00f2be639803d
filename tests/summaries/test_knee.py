"""The fit of a knee, on log-spectra whose truth and noise are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from cepstral_glm.summaries.observed import LogSpectra
from cepstral_glm.summaries.shapes.knee import fit_knees
from cepstral_glm.summaries.shapes.misfit import find_misfit

FREQ = np.arange(1.5, 40)
EDGES = np.array([FREQ - 0.5, FREQ + 0.5])
SPAN = (1, 40)
PEAK = 1.5 * np.exp(-((FREQ - 10) ** 2) / 2)


def curve(freq, offset, exponent, log_knee):
    return offset - np.log(np.exp(log_knee) ** exponent + freq**exponent)


def observe(rng, curves, seconds):
    """Add to curves (N, cells) the noise of cells of 1 Hz in recordings of some length."""
    noise, spacing = np.full(len(curves), np.pi**2 / 6), np.full(len(curves), 1 / seconds)
    values = curves + rng.normal(size=curves.shape) * np.sqrt(noise * spacing)[:, None]
    return LogSpectra(EDGES, values[:, None], noise, spacing)


def people(rng, n):
    truth = rng.normal([0, 2, np.log(5)], [0.4, 0.3, 0.5], (n, 3))
    return truth, curve(FREQ, *truth.T[..., None])


def test_long_recordings_get_their_own_least_squares_fit(rng):
    truth, curves = people(rng, 10)
    spectra = observe(rng, curves, 5000)
    pairs = zip(spectra.values[:, 0], truth, strict=True)
    direct = [optimize.curve_fit(curve, FREQ, values, start)[0] for values, start in pairs]
    assert_allclose(fit_knees(spectra, SPAN)[0][:, 0], direct, atol=2e-3)


def test_noisy_spectra_get_the_least_squares_within_the_limits(rng):
    truth, curves = people(rng, 40)
    spectra = observe(rng, curves, 2)
    found, at_limit = fit_knees(spectra, SPAN)
    lower, upper = [-np.inf, 0.1, 0], [np.inf, 6, np.log(40)]
    assert ((found >= lower) & (found <= upper)).all() and at_limit.any()
    for y, ours, start in zip(spectra.values[:, 0], found[:, 0], truth, strict=True):
        theirs = optimize.curve_fit(curve, FREQ, y, start, bounds=(lower, upper))[0]
        squares = [np.sum((y - curve(FREQ, *one)) ** 2) for one in (ours, theirs)]
        assert squares[0] < squares[1] + 0.01


def test_a_knee_is_outside_where_least_squares_ends_at_the_range(rng):
    knees = np.geomspace(0.3, 8, 20)[:, None]
    spectra = observe(rng, curve(FREQ, 0, 2, np.log(knees)), 30)
    lowest = np.log(SPAN[0])
    bounds = [-np.inf, 0, lowest], np.inf
    fits = [
        optimize.curve_fit(curve, FREQ, y, [0, 2, 1], bounds=bounds) for y in spectra.values[:, 0]
    ]
    expected = [parameters[2] < lowest + 1e-3 for parameters, _ in fits]
    assert 0 < sum(expected) < len(knees)
    assert list(fit_knees(spectra, SPAN)[1][:, 0]) == expected


@pytest.mark.parametrize(
    ("knee", "peak", "seconds", "expected"),
    [
        (1e-3, 0, 2, None),  # noise alone is far above the size that matters
        (1e-3, 0.1, 1e5, None),  # significant, but too small to matter
        (5, 0, 20, (True, False)),
        (1e-3, 1, 20, (False, True)),
        (5, 1, 20, (True, True)),
        (1e-3, -1, 20, (False, False)),
    ],
)
def test_a_misfit_is_put_down_to_its_cause(rng, knee, peak, seconds, expected):
    curves = np.tile(curve(FREQ, 0, 2, np.log(knee)) + peak * PEAK, (20, 1))
    misfit = find_misfit(observe(rng, curves, seconds), with_knee=False)
    assert (misfit and (misfit.knee is not None, misfit.peak is not None)) == expected
