"""Advice where the cosines may not show the spectra: K at its limit, a misfit, or short series."""

from typing import NamedTuple

import numpy as np

from .._checks import listing
from .._typing import Array
from ..basis.cosines import Cosines
from ..inputs.study import Study
from ..spectra.sampling import Sampling
from ..spectra.settings import LARGEST_K, Settings
from ..spectra.value import lowest_measured, sampling_of
from .criteria import resolvable_k, whittle_limit
from .k_rule import UNDERSMOOTHING
from .misfit import CurveMisfit
from .value import Cepstra, Route

# These thresholds decide only whether advice is given, and change no estimate. Each trades advice
# that is missed against advice that is needless. All were chosen by judgement.

# A criterion that is least in the last tenth of its range has not been seen to turn.
NEAR_LIMIT = 0.9
# A log axis is suggested where it needs at most this share of the cosines, and saves so many.
LOG_AXIS_K_SHARE, LOG_AXIS_K_SAVED = 0.5, 10
# Up to this share of the series may be worth dropping for being short.
DROPPABLE_SHARE = 0.2
# A series is blamed for the limit on K if it has under this share of the ordinates that
# the shortest would have once the droppable ones are gone.
OUTLYING_LENGTH_SHARE = 0.75
# A longer window is suggested if every recording has room for one this many times as long.
LONGER_WINDOW_FACTOR = 1.5
# A series that holds more windows than this, end to end, cannot have set their length.
WINDOWS_IN_SHORT_SERIES = 4.5
# The main lobe of a Hann window reaches two Fourier steps to each side, so within those of an end
# the periodogram is blurred. A loss at the low end counts from the first step beyond them.
BLURRED_STEPS = 2
# A warning names a misfit of this factor in power, which chance gives one cell in a million.
MISFIT_RATIO, MISFIT_CHANCE = 2, 1e-6


class ShortSeries(NamedTuple):
    """The ``message`` on short series, and whether they ``are_few`` enough to drop."""

    message: str
    are_few: bool


def log_axis_helps(cepstra: Cepstra) -> bool:
    """Whether the mean curves would need far fewer cosines on a log axis."""
    choice = cepstra.k_choice
    if choice is None or choice.log_k is None:
        return False
    k = UNDERSMOOTHING * choice.seen_k  # what the linear axis costs the user
    return choice.log_k <= min(LOG_AXIS_K_SHARE * k, k - LOG_AXIS_K_SAVED)


def is_at_limit(cepstra: Cepstra) -> bool:
    """Whether the study's criterion for K is least at the end of its range."""
    choice = cepstra.k_choice
    return choice is not None and choice.seen_k > NEAR_LIMIT * choice.limit


def limit_advice(cepstra: Cepstra, study: Study, settings: Settings, axis: Cosines) -> str | None:
    """Say what sets the limit on K, and what would lift it, if the choice ran into it."""
    if not settings.chooses_k or cepstra.route is None:
        return None
    segments, sampling = Sampling.of(study.shapes), sampling_of(study, cepstra.windowing)
    counts = settings.counts(segments.spans)
    if cepstra.k_choice is None:
        limit, series_limit = (
            whittle_limit(sampling, settings, axis.log_offset),
            resolvable_k(counts),
        )
        has_run_out = axis.size >= limit
    else:
        limit, series_limit = cepstra.k_choice.limit, cepstra.k_choice.series_limit
        has_run_out = is_at_limit(cepstra)
    if not has_run_out:
        return None

    opening = (
        f"The chosen K = {axis.size} is at the limit of the search, so the spectra may need more "
        "cepstral coefficients than that."
    )
    narrow = (
        "If a filter's edge, a notch or a narrow peak is the cause, model only the frequency band "
        "of interest with freq_range=(low, high), or leave out the cause with freq_exclude."
    )
    if axis.log_offset is None and (settings.k != "auto" or log_axis_helps(cepstra)):
        narrow += " For detail at the lowest frequencies, use freq_scale='log'."
    if limit == settings.k_max:
        remedy = "Raise k_max. " if limit < counts.min() - 1 else ""
        return f"{opening} {remedy}{narrow}"
    if limit < series_limit:
        auto_goes_further = settings.k != "auto" and limit < LARGEST_K
        remedy = "k='auto' goes further. " if auto_goes_further else ""
        return f"{opening} The search goes no further, however long the series. {remedy}{narrow}"
    short = counts < OUTLYING_LENGTH_SHARE * np.quantile(counts, DROPPABLE_SHARE, method="higher")
    if short.any() and cepstra.route is not Route.WINDOWS:
        return f"{opening} {_short_cause(short, study, settings)}{_rate_cause(study, settings)}"
    pieces, remedy = "Series", "longer ones"
    if cepstra.route is Route.WINDOWS:
        assert cepstra.windowing is not None
        pieces = "Windows"
        has_room = LONGER_WINDOW_FACTOR * cepstra.windowing.window <= segments.periods.min()
        remedy = "a longer window=" if has_room else "longer recordings or epochs"
    shortest_span = sampling.spans.min()
    length = f"{shortest_span:.0f} samples"
    if np.ptp(study.rates):  # a number of samples would be true of the slowest recordings alone
        length = _time_text(shortest_span, settings)
    return (
        f"{opening} {pieces} of {length} cannot resolve detail finer than "
        f"{study.fs / shortest_span:.3g} {settings.freq_unit}, so sharp features are "
        f"blurred; {remedy} would show them.{_rate_cause(study, settings)} {narrow}"
    )


def _short_cause(short: Array, study: Study, settings: Settings) -> str:
    """Name all who are ``short`` (N,), since dropping one would leave the limit to the next."""
    names, shapes = listing(study.labels[short]), study.shapes
    durations = shapes.total / shapes.rates
    if durations[short].max() >= OUTLYING_LENGTH_SHARE * durations[~short].min():
        span = _time_text(Sampling.of(shapes).spans[short].min(), settings)
        return (
            f"The short epochs of {names}, of about {span}, set that limit. Cut longer epochs "
            "from those recordings, or drop them."
        )
    if short.sum() == 1:
        return f"The shortest series, {names}, sets that limit; consider dropping it."
    return f"The shortest series, {names}, set that limit; consider dropping them all."


def _rate_cause(study: Study, settings: Settings) -> str:
    """Say what the slowest recordings do limit, if rates differ."""
    if not np.ptp(study.rates):
        return ""
    slowest = listing(study.labels[study.rates == study.rates.min()], 5)
    return (
        f" The lower sampling rate of {slowest} ends the range at {study.fs / 2:g} "
        f"{settings.freq_unit}, but it is duration, not rate, that limits the detail."
    )


def _time_text(samples: float, settings: Settings) -> str:
    if settings.freq_unit == "Hz":
        return f"{samples / settings.fs:.3g} s"
    return f"{samples / settings.fs:.3g} {'samples' if settings.fs == 1 else 'units of time'}"


def short_series_advice(cepstra: Cepstra, study: Study, settings: Settings) -> ShortSeries | None:
    """Say if series of under half the median length cost the others their lowest frequencies.

    That happens if they are so many that they set the window.
    """
    if cepstra.windowing is None or settings.window is not None:
        return None
    lowest = study.fs / sampling_of(study, cepstra.windowing).spans.min()
    spans = Sampling.of(study.shapes).spans
    short = spans < np.median(spans) / 2
    if cepstra.coverage.too_short is not None:
        short &= ~cepstra.coverage.too_short
    short &= spans < WINDOWS_IN_SHORT_SERIES * cepstra.windowing.window
    lost_steps = (lowest - settings.freq_range[0]) * np.median(spans) / study.fs
    if not short.any() or lost_steps < BLURRED_STEPS + 1:
        return None
    are_few = bool(short.mean() < DROPPABLE_SHARE)
    remedy = (
        "Drop them if you want to model those frequencies."
        if are_few
        else "Do not interpret the effects at those frequencies."
    )
    message = (
        f"The short series {listing(study.labels[short], 5)} show nothing below {lowest:.3g} "
        f"{settings.freq_unit}, so no series is used there and the curves are extrapolated. "
        + remedy
    )
    return ShortSeries(message, are_few)


def misfit_advice(cepstra: Cepstra, study: Study, settings: Settings, axis: Cosines) -> str | None:
    """Name the frequencies at which the curves of ``k="auto"`` miss the mean spectrum by far."""
    observed = cepstra.observed
    are_log_spectra = cepstra.likelihood is not None or study.supplied
    if settings.k != "auto" or not settings.chooses_k or observed is None or not are_log_spectra:
        return None
    misfit = CurveMisfit.of(observed, cepstra.coefs, axis, cepstra.bridges.bands)
    step = observed.cells.step if study.supplied else lowest_measured(study, cepstra.windowing)
    margin = BLURRED_STEPS * step
    low, high = settings.freq_range
    inside = (misfit.freq > low + margin) & (misfit.freq < high - margin)
    threshold = np.maximum(misfit.tolerance(MISFIT_CHANCE), np.log(MISFIT_RATIO))
    missed = inside & (np.abs(misfit.mean) > threshold)
    if not missed.any():
        return None
    rounded = [float(f"{centre:.3g}") for centre in misfit.freq[missed]]
    freq = listing(dict.fromkeys(rounded), 5)
    return (
        f"Near {freq} {settings.freq_unit} the spectra have detail that the curves miss; "
        "plot_diagnostics() shows it. If it is a notch or a filter's edge, leave it out with "
        "freq_exclude or freq_range. If it is a rhythm, give a finer resolution."
    )
