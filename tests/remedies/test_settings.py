"""Advice in the errors about the options of stage 1, and about bands."""

import numpy as np
from remedies.following import (
    EFFECT,
    OMIT,
    SERIES,
    Case,
    N,
    cut,
    each_remedy,
    estimates,
    finds_effect,
    finds_flat_effect,
    finds_no_effect,
    fit_series,
    follow_error,
    louder,
    noise,
    number_after,
    with_nan,
    without_pair,
)
from scipy import signal

from cepstral_glm.families import Coherence, Quantile, TimeVarying

EPOCHS, CHANNELS = ("epoch", "time"), ("channel", "time")


LONG = louder(noise(N, 1500))
STEEP = louder(signal.lfilter([1], [1, -0.98], noise(N, 4000)))
PAIRED = noise(N, 2, 600) + noise(N, 1, 600, seed=1)


def band(low, high, **options):
    return lambda res: res.band_effects({"band": (low, high)}, **options)


WHITE = {"series": SERIES}
ERRORS = [
    Case("give only k", fit_series, WHITE | {"k": 5, "k_max": 3}, [{"k_max": OMIT}], finds_effect),
    Case(
        "give only one",
        fit_series,
        WHITE | {"k": 5, "resolution": 0.1},
        [{"k": OMIT}, {"resolution": OMIT}],
        finds_effect,
    ),
    Case(
        "has no windows",
        fit_series,
        WHITE | {"k": 5, "window": 64},
        [{"window": OMIT}, {"k": OMIT, "resolution": 0.1}],
        finds_effect,
    ),
    Case(
        "a window of its own",
        fit_series,
        WHITE | {"family": TimeVarying(64), "window": 64},
        [{"window": OMIT}],
        finds_effect,
    ),
    Case(
        "Widen freq_range",
        fit_series,
        {"series": LONG, "window": 20, "freq_range": (0.11, 0.16)},
        [{"freq_range": (0.05, 0.4)}, {"window": 200}],
        finds_effect,
    ),
    Case(
        "It can be .* at most",
        fit_series,
        WHITE | {"window": 300},
        [lambda message: {"window": number_after("It can be", message)}],
        finds_effect,
    ),
    Case(
        "It can be .* at most",
        fit_series,
        WHITE | {"window": 300, "fs": 6},
        [lambda message: {"window": number_after("It can be", message)}],
        finds_effect,
    ),
    Case(
        "is finer than the",
        fit_series,
        WHITE | {"resolution": 1e-4},
        [lambda message: {"resolution": number_after("finer than the", message)}],
        finds_effect,
    ),
    Case(
        "the longest series has",
        fit_series,
        WHITE | {"k": 200},
        [lambda message: {"k": int(number_after("limit of", message))}],
        finds_effect,
    ),
    Case(
        "too few Fourier frequencies in part of the range",
        fit_series,
        WHITE | {"k": 60, "freq_exclude": [(0.1, 0.3)]},
        [
            lambda message: {"k": int(number_after("limit of", message))},
            {"k": OMIT, "resolution": 0.05},
        ],
        finds_flat_effect,
    ),
    Case(
        "that these series resolve",
        fit_series,
        {"series": PAIRED, "dims": CHANNELS, "family": Coherence(), "k": 100, "window": 60},
        [{"k": 5}, {"k": "auto"}],
        finds_no_effect,
    ),
    Case(
        "but too few windows of",
        fit_series,
        {"series": PAIRED, "dims": CHANNELS, "family": Coherence(), "window": 500},
        [{"window": 60}],
        finds_no_effect,
    ),
    Case(
        "a coarser resolution",
        fit_series,
        {"series": PAIRED, "dims": CHANNELS, "family": Coherence(), "resolution": 0.002},
        [{"resolution": 0.05}],
        finds_no_effect,
    ),
    Case(
        "or a lower k",
        fit_series,
        {"series": PAIRED, "dims": CHANNELS, "family": Coherence(), "k": 200},
        [{"k": 5}],
        finds_no_effect,
    ),
    Case(
        "needs recordings of several channels",
        fit_series,
        {"series": PAIRED[:, 0], "family": Coherence()},
        [{"series": PAIRED, "dims": CHANNELS}],
        finds_no_effect,
    ),
    Case(
        "Name those of interest",
        fit_series,
        {"series": noise(N, 142, 300), "dims": CHANNELS, "family": Coherence()},
        [{"family": Coherence([(0, 1)])}],
        finds_no_effect,
    ),
    Case(
        "Name the other pairs",
        fit_series,
        {
            "series": with_nan(with_nan(noise(N, 3, 300), np.s_[:6, 1]), np.s_[6:, 2]),
            "dims": CHANNELS,
            "family": Coherence(),
        },
        [{"family": Coherence([(0, 1), (0, 2)])}],
        finds_no_effect,
        remains="as it is absent",
    ),
    Case(
        "Pass an instance",
        fit_series,
        {"series": PAIRED, "dims": CHANNELS, "family": Coherence},
        [{"family": Coherence()}],
        finds_no_effect,
    ),
    Case(
        "Resample the series to one rate",
        fit_series,
        {"series": [LONG[0], *SERIES[1:]], "fs": [2] + [1] * (N - 1), "family": Quantile([0.5])},
        [{"series": [signal.resample_poly(LONG[0], 1, 2) * 2**0.5, *SERIES[1:]], "fs": 1}],
        finds_no_effect,
    ),
    Case(
        "needs at least two epochs",
        fit_series,
        {
            "series": cut(louder(noise(N, 4, 200)), 1),
            "dims": EPOCHS,
            "family": TimeVarying(50, subtract_evoked=True),
        },
        [without_pair(louder(noise(N, 4, 200))), {"series": louder(noise(N, 4, 200))}],
        finds_effect,
    ),
    Case(
        "Lower k, or shorten",
        fit_series,
        {"series": LONG, "family": TimeVarying(500, k=12)},
        [{"family": TimeVarying(500, k=2)}, {"family": TimeVarying(80, k=12)}],
        finds_effect,
    ),
    Case(
        "too few for a 1/f fit",
        fit_series,
        {"series": STEEP, "k": 3, "then": lambda res: res.aperiodic((0.01, 0.02))},
        [{"then": lambda res: res.aperiodic((0.01, 0.5))}],
        lambda table: estimates(0, atol=0.2)(table.xs("exponent", level=1)),
        remains="1/f (fit|line)",  # K = 3 blurs it, and the spectrum bends over so wide a range
    ),
    Case(
        "Give a finer resolution",
        fit_series,
        WHITE | {"k": 1, "then": band(0.1, 0.2, relative="aperiodic")},
        [{"k": OMIT, "resolution": 0.05}],
        estimates(0),
    ),
    Case(
        "No Fourier frequency lies in it",
        fit_series,
        WHITE | {"k": 3, "then": band(0, 0.001, power="total")},
        [{"then": band(0, 0.1, power="total")}, {"series": louder(noise(N, 8000))}],
        estimates(EFFECT),
    ),
    Case(
        "relative must be 'mean'",
        fit_series,
        {
            "series": STEEP,
            "freq_scale": "log",
            "then": band(0.1, 0.2, power="total", relative="aperiodic"),
        },
        [{"then": band(0.1, 0.2, power="total", relative="mean")}],
        estimates(0),
    ),
    Case(
        "needs a model with family=TimeVarying",
        fit_series,
        WHITE | {"then": band(0.1, 0.4, times={"early": (0, 128)})},
        [{"family": TimeVarying(64)}],
        estimates(EFFECT),
    ),
]


@each_remedy(ERRORS)
def test_errors(case, remedy):
    follow_error(case, remedy)
