"""Advice in the warnings and notes of stage 1: windows, K, lines, bands and time."""

import re

import numpy as np
import pytest
from remedies.following import (
    EFFECT,
    OMIT,
    SERIES,
    Case,
    N,
    cut,
    each_remedy,
    estimates,
    finds_flat_effect,
    finds_no_effect,
    fit_series,
    follow_note,
    follow_warning,
    louder,
    noise,
    with_nan,
    without_pair,
)
from scipy import signal

from cepstral_glm import DataWarning, simulate
from cepstral_glm.families import Quantile, TimeVarying

EPOCHS, CHANNELS = ("epoch", "time"), ("channel", "time")


def shaped(log_spectrum, length, n=N):
    """Noise with this log-spectrum, cut from a longer series so that it does not wrap around."""
    gain = np.exp(log_spectrum(np.fft.rfftfreq(2 * length)) / 2)
    return louder(np.fft.irfft(np.fft.rfft(noise(n, 2 * length)) * gain)[:, :length])


def bump(freq, centre, width):
    return np.exp(-(((freq - centre) / width) ** 2) / 2)


def troughs(message):
    return [(float(a), float(b)) for a, b in re.findall(r"([\d.]+) to ([\d.]*\d)", message)]


def below_trough(message):
    return {"freq_range": (0, troughs(message)[0][0])}


def without_trough(message):
    return {"freq_exclude": troughs(message)}


LONG = louder(noise(N, 1500))
HUM = louder(noise(N, 1000) + 2 * np.sin(0.4 * np.pi * np.arange(1000)))
LOW_PASSED = louder(signal.sosfilt(signal.butter(12, 0.2, output="sos"), noise(N, 900))[:, 500:])
GENTLE = louder(signal.sosfilt(signal.butter(4, 0.3, output="sos"), noise(N, 1500))[:, 500:])
PEPPERED = with_nan(GENTLE, (noise(N, 1000, seed=1) > 1.3) & (np.arange(N) % 2 == 1)[:, None])
RIPPLED = louder(simulate.from_cepstra(np.tile(0.2 * np.sign(noise(40)), (30, 1)), 1200, seed=0))
ROUGH = louder(simulate.from_cepstra(np.tile(0.35 * np.sign(noise(30)), (30, 1)), 600, seed=0))
NOTCHED = shaped(lambda f: -4 * bump(f, 0.2, 0.002), 3000)
PEAKED = shaped(lambda f: 2 * bump(f, 0.2, 0.01), 1500)
STEEP = louder(signal.lfilter([1], [1, -0.98], noise(N, 4000)))
RAGGED = [
    [*one[:1920].reshape(3, 640), *one[1920:].reshape(12, 40)] for one in louder(noise(N, 2400))
]
BURST = louder(noise(N, 6, 400) * np.exp(np.sin(2 * np.pi * np.arange(400) / 130) / 2))
ABSENT = with_nan(louder(noise(N, 1600)), np.s_[0, 1120:1520])
TIED = noise(N, 400) * (np.abs(noise(N, 400)) > 0.4)


def band(low, high, **options):
    return lambda res: res.band_effects({"band": (low, high)}, **options)


def shows_rhythm(res):
    finds_flat_effect(res)
    assert res.effects([0.2])["estimate"].isel(term=0).item() == pytest.approx(3, abs=0.5)


def slope(res):
    return res.aperiodic((0.02, 0.2))


WARNINGS = [
    Case(
        "narrow lines at 0.2",
        fit_series,
        {"series": HUM, "k": 8},
        [{"k": OMIT}, {"k": OMIT, "resolution": 0.06}],
        finds_flat_effect,
    ),
    Case(
        "too short for the trough",
        fit_series,
        {"series": LOW_PASSED},
        [below_trough, without_trough],
        finds_flat_effect,
    ),
    Case(
        "so they were filled",
        fit_series,
        {"series": PEPPERED, "gaps": "allow"},
        [below_trough, without_trough],
        finds_flat_effect,
        # Just below the trough, filling still adds 1.1 to the effect.
        remains="almost no power|80 dB or more below",
    ),
    Case(
        "shorter than the window",
        fit_series,
        {"series": RAGGED, "dims": EPOCHS},
        [{"window": 40}],
        finds_flat_effect,
    ),
    Case(
        "Raise k_max",
        fit_series,
        {"series": RIPPLED, "k_max": 10},
        [{"k_max": 80}],
        finds_flat_effect,
    ),
    Case(
        "sets that limit",
        fit_series,
        {"series": cut(RIPPLED, 60), "k": "aic"},
        [without_pair(RIPPLED)],
        finds_flat_effect,
    ),
    Case(
        "longer ones would",
        fit_series,
        {"series": cut(ROUGH, 60, range(30))},
        [{"series": ROUGH}],
        finds_flat_effect,
    ),
    Case(
        "a longer window= would",
        fit_series,
        {"series": RIPPLED, "window": 64},
        [{"window": 300}],
        finds_flat_effect,
    ),
    Case(
        "longer recordings or epochs",
        fit_series,
        {"series": np.reshape(RIPPLED, (30, 20, 60)), "dims": EPOCHS},
        [{"series": np.reshape(RIPPLED, (30, 3, 400))}],
        finds_flat_effect,
    ),
    Case(
        "a narrow peak is the cause",
        fit_series,
        {"series": PEAKED, "k_max": 15},
        [{"freq_range": (0.25, 0.5)}, {"freq_exclude": [(0.17, 0.23)]}],
        finds_flat_effect,
    ),
    Case(
        "use freq_scale='log'",
        fit_series,
        {"series": STEEP, "k": "bic", "k_max": 12},
        [{"freq_scale": "log"}],
        finds_flat_effect,
    ),
    Case(
        "are too short for the study's windows.*window=100 and piece=100",
        fit_series,
        {"series": cut(LONG, 100)},
        [without_pair(LONG), {"window": 100, "piece": 100}],
        finds_flat_effect,
    ),
    Case(
        "detail that the curves miss",
        fit_series,
        {"series": NOTCHED},
        [{"freq_exclude": [(0.19, 0.21)]}, {"freq_range": (0, 0.19)}],
        finds_flat_effect,
    ),
    Case(
        "If it is a rhythm",
        fit_series,
        {"series": shaped(lambda f: 3 * bump(f, 0.2, 0.002), 3000)},
        [{"resolution": 0.002}],
        shows_rhythm,
    ),
    Case(
        "Shorten the window",
        fit_series,
        {"series": BURST, "dims": EPOCHS, "family": TimeVarying(100)},
        [{"family": TimeVarying(24)}],
        finds_flat_effect,
    ),
    Case(
        "have no data, in any epoch, for a period",
        fit_series,
        {"series": ABSENT, "gaps": "allow", "family": TimeVarying(160)},
        [without_pair(ABSENT), {"series": ABSENT[:, :1120]}],
        finds_flat_effect,
    ),
    Case(
        "Tied values",
        fit_series,
        {"series": TIED, "family": Quantile([0.4])},
        [{"family": Quantile([0.8])}],
        finds_no_effect,
    ),
    Case(
        "blur the lowest",
        fit_series,
        {"series": STEEP, "k": 8, "then": slope},
        [{"k": "auto"}, {"freq_range": (0.02, 0.2)}],
        lambda table: estimates(0, atol=0.1)(table.xs("exponent", level=1)),
    ),
    Case(
        "its effect is extrapolated",
        fit_series,
        {"series": LONG, "window": 50, "then": band(0.002, 0.012)},
        [{"window": 500}],
        estimates(EFFECT),
    ),
    Case(
        "Give a longer window=, or use longer",
        fit_series,
        {"series": SERIES[:, :64], "then": band(0.002, 0.012)},
        [{"series": LONG}],
        estimates(EFFECT),
    ),
    Case(
        "is narrower than",
        fit_series,
        {
            "series": [(LONG, PEAKED)[row % 2][row] / (1 + row % 2) for row in range(N)],
            "k": 4,
            "then": band(0.195, 0.205),
        },
        [{"then": band(0.195, 0.205, power="total")}],
        estimates(1.92),
    ),
]

NOTES = [
    Case(
        "would need far fewer",
        fit_series,
        {"series": STEEP},
        [{"freq_scale": "log"}],
        finds_flat_effect,
    ),
    Case(
        "For the effects on the narrow lines, fit Power",
        fit_series,
        {"series": HUM, "family": TimeVarying(200)},
        [{"family": OMIT}],
        lambda res: estimates(EFFECT)(res.line_effects()),
    ),
]


@each_remedy(WARNINGS)
def test_warnings(case, remedy):
    follow_warning(case, remedy)


@each_remedy(NOTES)
def test_notes(case, remedy):
    follow_note(case, remedy)


def test_a_range_below_an_anti_alias_filter_has_no_effect_of_the_site():
    fast = noise(N, 3000)
    series = [signal.decimate(one, 2) if row % 2 else one for row, one in enumerate(fast)]
    rates = [100, 50] * (N // 2)
    with pytest.warns(DataWarning, match="almost no power above about 20"):
        notes = fit_series(series, fs=rates).summary().notes
    assert "keep freq_range below it" in " ".join(notes)
    curve = fit_series(series, fs=rates, freq_range=(0, 19)).effects()["estimate"].isel(term=1)
    assert abs(curve).max() < EFFECT / 4
