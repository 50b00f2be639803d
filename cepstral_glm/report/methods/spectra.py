"""The sentences about stage 1: what was measured, by which route, and in how much detail."""

from typing import Any

import numpy as np

from ...basis.axes import Interval
from ...cepstra.value import Cepstra, Route
from ...inputs.study import Study
from ...measure.windows.blur import MOST_PEAK_BLUR
from ...measure.windows.window_rule import WindowRule
from ...spectra.settings import Settings
from ..analysis import Analysis
from ..wording import SUPPLIED_SCALES, averages_text, in_words
from .bibliography import Citations
from .prose import built_in_name, counted, exact, in_time, percent, quoted, time_unit

TRENDS = {"constant": "mean", "linear": "linear trend"}
# A share of the samples below this is the rounding of single precision.
ROUNDING = 1e-6


def describe_spectra(
    analysis: Analysis, family: Any, settings: Settings, cite: Citations
) -> list[str]:
    """Describe the way from recordings to coefficients."""
    stage1, name = analysis.stage1, built_in_name(family)
    if name is None:
        return [
            f"Each recording's {stage1.basis.quantity.name} {_range(settings)} was reduced to "
            f"{counted(stage1.basis.part.size, 'coefficient')} per curve by our own code "
            f"({quoted(type(family).__name__)}), which is needed to repeat the analysis."
        ]
    cepstra, has_whittle_fit = stage1, family.has_whittle_fit
    sentences = [f"We modelled {_quantity(family, cite)} {_range(settings)}."]
    if name == "Coherence" and cepstra.of_family is not None:
        sentences.append("A pair was left out where one channel was a multiple of the other.")
    if cepstra.route is Route.WHOLE_SEGMENTS and not has_whittle_fit:
        whitened = " and were prewhitened" if settings.periodogram == "prewhitened" else ""
        sentences.append(f"Series had their {TRENDS[settings.detrend]} removed{whitened}.")
    if name == "TimeVarying":
        sentences += _sliding_windows(family, cepstra, settings)
        sentences += _gaps(analysis, cepstra)
    elif analysis.study.supplied:
        sentences += _supplied(analysis.study, settings.freq_unit)
    else:
        sentences.append(_estimator(cepstra, settings, has_whittle_fit, cite))
        sentences += _gaps(analysis, cepstra) + _unused(cepstra)
    if cepstra.bridges.lines:
        where = in_words(f"{freq:.4g}" for freq in cepstra.bridges.freq)
        lines = "A narrow line" if len(cepstra.bridges.lines) == 1 else "Narrow lines"
        verb = "was" if len(cepstra.bridges.lines) == 1 else "were"
        sentences.append(
            f"{lines} at {where} {settings.freq_unit} {verb} detected and left out of the smooth "
            "curves, which were interpolated across those frequencies."
        )
    sentences.append(_cosines(analysis, cepstra, settings, cite))
    if name == "TimeVarying":
        sentences.append(_time_axis(analysis, family, cepstra))
    return sentences


def _quantity(family: Any, cite: Citations) -> str:
    name = built_in_name(family)
    if name == "Coherence":
        pairs = "all pairs of channels"
        if family.pairs is not None:
            pairs = f"the channel pairs {_pairs(family.pairs)}"
        if family.part == "imaginary":
            return f"the imaginary part of the coherency {cite('nolte2004')} of {pairs}"
        return f"the squared coherence C², as -log(1 - C²), of {pairs}"
    if name == "Quantile":
        levels = in_words(map(exact, family.levels))
        noun = "level" if len(family.levels) == 1 else "levels"
        return f"the log copula spectrum {cite('kley2016')} at the quantile {noun} {levels}"
    if name == "CrossQuantile":
        return (
            f"the {family.part} part of the copula coherency {cite('kley2016')} between the "
            f"quantile levels {_pairs(family.pairs)}"
        )
    return "time-varying log power" if name == "TimeVarying" else "the log power spectrum"


def _pairs(pairs: Any) -> str:
    return in_words(f"({quoted(first)}, {quoted(second)})" for first, second in pairs)


def _range(settings: Settings) -> str:
    low, high = map(exact, settings.freq_range)
    text = f"from {low} to {high} {settings.freq_unit}"
    if not settings.freq_exclude:
        return text
    bands = in_words(f"{exact(low)} to {exact(high)}" for low, high in settings.freq_exclude)
    return f"{text}, excluding {bands} {settings.freq_unit}"


def _duration(samples: int, settings: Settings) -> str:
    """Write a length in samples, which is exact, and in time if its unit is known."""
    return f"{samples} samples{in_time([samples / settings.fs], settings.freq_unit)}"


def _supplied(study: Study, unit: str) -> list[str]:
    """Say what was done with supplied spectra, and nothing of how they were made."""
    supplied = study.supplied
    assert supplied is not None
    grid = f"{supplied.bins} unevenly spaced frequencies, between which log power was interpolated"
    if supplied.step is not None:
        grid = f"{supplied.bins} frequencies {supplied.step:.4g} {unit} apart"
    given = f"The spectra were supplied as {SUPPLIED_SCALES[supplied.scale]}"
    sentences = [f"{given}, at {grid}."]
    if supplied.grids > 1:
        how = "smoothed to one resolution and " * supplied.blurred
        sentences = [
            f"{given} on {supplied.grids} different grids, and were {how}interpolated onto the "
            f"coarsest: {grid}."
        ]
    if filled := int(study.missing.any(axis=1).sum()):
        sentences.append(
            f"Single missing frequency bins were interpolated in {counted(filled, 'recording')}."
        )
    if supplied.averages is not None:
        sentences.append(
            "Their logarithms were corrected for bias, given the number of independent windows "
            f"behind each ({averages_text(supplied.averages)})."
        )
    elif supplied.blurred:
        sentences.append(
            "Their logarithms were corrected for bias, which was estimated from the noise in the "
            "spectra."
        )
    else:
        sentences.append(
            "Their noise was estimated from the spectra themselves, and no bias was corrected."
        )
    return sentences


def _estimator(cepstra: Cepstra, settings: Settings, is_log: bool, cite: Citations) -> str:
    """Describe the route. ``is_log`` tells log-spectra from coherency."""
    if cepstra.route is Route.WINDOWS:
        return _windows(cepstra, settings, is_log, cite)
    if cepstra.route is Route.WHOLE_SEGMENTS and not is_log:
        return (
            "Cross-periodograms of whole segments were summed over neighbouring frequencies, and "
            "the estimates were corrected for bias."
        )
    kind = cepstra.periodogram or settings.periodogram
    periodogram = f"{kind} periodogram"
    if kind == "prewhitened":
        periodogram = f"periodogram, prewhitened by an autoregression {cite('burg1975')},"
    text = f"After removal of the {TRENDS[settings.detrend]}, the {periodogram} was computed"
    if cepstra.route is Route.WHOLE_SERIES:
        assert cepstra.windowing is not None
        text += f" over unbroken stretches of {_duration(cepstra.windowing.window, settings)}"
    else:
        text += " for each unbroken series"
    if cepstra.route is Route.WHITTLE_FIT:
        return f"{text}."
    return f"{text}, and its logarithm was corrected for bias."


def _windows(cepstra: Cepstra, settings: Settings, is_log: bool, cite: Citations) -> str:
    windowing = cepstra.windowing
    assert windowing is not None
    how = "a length chosen from the data" if settings.window is None else "a preset length"
    average = "averaged" if settings.average == "mean" else "combined by their median"
    text = (
        f"{'Spectra' if is_log else 'Cross-spectra'} were {average} over overlapping, linearly "
        f"detrended Hann windows {cite('welch1967')} of {_duration(windowing.window, settings)}, "
        f"{how}"
    )
    estimates = "the logarithms of the spectra" if is_log else "the estimates"
    if windowing.piece is None:  # an earlier release did not record it
        return f"{text}, and {estimates} were corrected for bias."
    text += (
        f". This was done within pieces of {_duration(windowing.piece, settings)}, after which "
        f"{estimates} were corrected for bias and averaged over the pieces of each recording."
    )
    if settings.window is None:
        text += f" {_window_rule(settings, is_log)}"
    if cepstra.coverage.too_short is not None and (count := int(cepstra.coverage.too_short.sum())):
        text += f" For {counted(count, 'short recording')}, shorter windows or pieces were used."
    return text


def _window_rule(settings: Settings, is_log: bool) -> str:
    """State the rule of ``windows.window_rule.WindowRule`` and ``windows.blur``, as it applied."""
    rule = WindowRule(settings, for_coherency=not is_log)
    aims = [f"give {rule.needed * rule.width:.0f} Fourier frequencies in the modelled range"]
    if is_log:
        aims.append(f"flatten no peak of the mean spectrum by more than {MOST_PEAK_BLUR:.0%}")
    if is_log and settings.freq_range[0] == 0:
        aims.append("include slow rhythms")
    if settings.resolution is not None:
        aims.append("reach the target resolution")
    limit = "the lengths of the recordings and their gaps allowed"
    if settings.average == "median":
        limit = "enough windows remained for a median"
    goals = in_words(f"to {aim}" for aim in aims)
    return f"The windows were made just long enough {goals}, as far as {limit}."


def _sliding_windows(family: Any, cepstra: Cepstra, settings: Settings) -> list[str]:
    length = f"{exact(family.window)} {time_unit(settings.freq_unit) or 'units of time'}"
    taper = "sine-tapered" if cepstra.route is Route.WHOLE_SEGMENTS else "Hann"
    evoked = ", after subtraction of each recording's mean epoch" if family.subtract_evoked else ""
    return [
        f"Periodograms were computed in sliding {taper} windows of {length}{evoked}, and averaged "
        "over any epochs; their logarithms were corrected for bias."
    ]


def _gaps(analysis: Analysis, cepstra: Cepstra) -> list[str]:
    study = analysis.study
    shares = study.missing[study.usable & (study.missing > 0)]
    if not len(shares):
        return []
    draws = "filled with draws from a fitted autoregression"
    if cepstra.route in (Route.WHITTLE_FIT, Route.WHOLE_SEGMENTS):
        how = f"series were split at long gaps, and short gaps were {draws}"
    elif cepstra.route is Route.WHOLE_SERIES:
        how = f"they were skipped or, where that left too little data, {draws}"
    elif (
        cepstra.coverage.filled_share is None
    ):  # coherency and surfaces do not record what was filled
        how = f"windows were placed between them or, if too few windows fitted, they were {draws}"
    elif filled := int(np.nan_to_num(cepstra.coverage.filled_share).any(axis=1).sum()):
        how = f"they were {draws} in {counted(filled, 'recording')}, and otherwise skipped"
    else:
        how = "windows were placed between them"
    overall = study.missing[study.usable].mean()
    return [
        f"Gaps were allowed, and occurred in {len(shares)} of {study.usable.sum()} series (at most "
        f"{100 * shares.max():.2g}% of the samples of a series); {how}.",
        f"Averaged over all series, {percent(overall)} of the samples were missing or marked as "
        "bad.",
    ]


def _unused(cepstra: Cepstra) -> list[str]:
    """Say how much lay in stretches too short for a window, where that was recorded."""
    if cepstra.coverage.used_share is None:
        return []
    unused = 1 - cepstra.coverage.used_share
    unused = unused[unused > ROUNDING]
    if not len(unused):
        return []
    return [
        f"In {counted(len(unused), 'recording')}, some samples lay in unbroken stretches "
        f"shorter than a window and were not used (at most {percent(unused.max())} of a series)."
    ]


def _cosines(analysis: Analysis, cepstra: Cepstra, settings: Settings, cite: Citations) -> str:
    axis, unit = analysis.stage1.basis.main, settings.freq_unit
    functions = f"K = {counted(axis.size, 'cosine function')}"
    if cepstra.log_offset is not None:
        functions += (
            f" of log(f + {cepstra.log_offset:.4g} {unit}), where f is frequency and the offset "
            "was chosen from the data"
        )
    else:
        functions += " of frequency"
    if cepstra.route is Route.WHITTLE_FIT:
        correction = "with" if settings.debias else "without"
        how = f"Whittle likelihood {cite('whittle1953')}, {correction} bias correction"
    else:
        how = "least squares"
    where = "" if cepstra.log_offset is None else " at the lowest frequencies"
    return (
        f"Each spectrum was represented by a smooth curve, a weighted sum of {functions}. The "
        f"weights (the cepstral coefficients) were estimated by {how}. K "
        f"{_k_rule(cepstra, settings)}, and gave a resolution of {axis.resolution:.4g} "
        f"{unit}{where}."
    )


def _k_rule(cepstra: Cepstra, settings: Settings) -> str:
    if settings.resolution is not None:
        target = f"{exact(settings.resolution)} {settings.freq_unit}"
        return f"followed from a target of {target} for the resolution"
    if not isinstance(settings.k, str):
        return "was preset"
    limit = "" if settings.k_max is None else f" from values up to {settings.k_max}"
    if cepstra.route is Route.WHITTLE_FIT and settings.asks_for_whittle_fit:
        return f"was chosen{limit} by {settings.k.upper()}"
    if settings.k != "auto":  # without a likelihood, every such rule means this one
        return f"was chosen{limit} by the AIC for a single series"
    return f"was chosen{limit} by an information criterion for the whole study"


def _time_axis(analysis: Analysis, family: Any, cepstra: Cepstra) -> str:
    (time,) = analysis.stage1.basis.part.others
    assert isinstance(time, Interval)
    span = "as a fraction of each recording's duration"
    if time.unit == "s":
        span = f"from {time.limits[0]:.6g} to {time.limits[1]:.6g}"
        span += f" {unit}" if (unit := time_unit(analysis.stage1.basis.main.unit)) else ""
    if cepstra.of_family.kind == "splines":
        functions = counted(time.size, "quadratic B-spline")
    else:
        functions = f"{counted(time.size, 'trend')} (polynomials up to degree two, then cosines)"
    how = "a number chosen from the data" if family.k is None else "a preset number"
    return f"Time, {span}, was represented by {functions}, {how}."
