"""What users are told about stage 1: its set-up, and what deserves a warning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import listing
from ..basis.axes import Span
from ..basis.cosines import Cosines
from ..exceptions import ConvergenceWarning, DataWarning, SelectionWarning
from ..inputs.study import Study
from .misfit import Misfit
from .outcome import Diagnostics, Measurement, Observed, Ratios
from .periodogram.sampling import Sampling
from .settings import Settings
from .whittle.k_criteria import COLUMNS, LARGEST_K, resolvable_k
from .whittle_route import whittle_limit
from .windows.layout import WINDOWS, Layout, sampling_of, without_gaps

# A criterion that peaks in the last tenth of its range has not been seen to turn.
NEAR_LIMIT = 0.9
# A log axis is suggested where it needs at most this share of the cosines, and saves ten.
LOG_SAVING, FEWEST_SAVED = 0.5, 10
# Up to this share of the series may be worth dropping, if they cost the typical series three
# Fourier frequencies: within two of an end, its curve is unreliable anyway.
FEW_SERIES, LOST_ORDINATES = 0.2, 3
# Files of versions 1 and 2 count ratios of ordinates to the fit from these lower edges.
RATIO_EDGES = np.arange(0, 20.125, 0.125)
# A warning names a misfit of this factor in power, which chance gives one cell in a million.
MISFIT_RATIO, MISFIT_CHANCE = 2, 1e-6
# Epochs that are shorter than the window are named if they hold more than this share of a series.
UNUSED_SHARE = 0.1
MOST_RANGES = 4


def layout_of(measurement: Measurement) -> Layout | None:
    """Return how the recordings were cut; None for a Whittle fit, or a file of version 2."""
    stored = measurement.details.get("layout")
    return None if stored is None else Layout(**stored)


def sampling_behind(measurement: Measurement, study: Study) -> Sampling:
    """Describe what was transformed: the study's windows, or each recording's own segments."""
    layout = layout_of(measurement)
    if layout is None:
        return Sampling.of(study.shapes)
    return sampling_of(layout.length, len(study.labels))


def diagnose(
    measurement: Measurement,
    study: Study,
    settings: Settings,
    axis: Cosines,
) -> Diagnostics:
    """Describe a study's cepstra, from a Whittle fit or from ``reduce_curves``."""
    sampling, layout = sampling_behind(measurement, study), layout_of(measurement)
    details, ratios = measurement.details, None
    is_chosen = isinstance(settings.k, str) and settings.resolution is None
    criterion = str(settings.k) if is_chosen else None
    if "ratios_by_freq" in details:
        sums, sizes = details["ratios_by_freq"]
        centres = axis.grid(2 * len(sizes) + 1)[1::2]
        ratios = Ratios(RATIO_EDGES, details["ratio_counts"], centres, sums, sizes)
    cautions = _cautions(measurement, study) + _range_cautions(measurement, study, settings)
    advice = _limit_advice(details, study, settings, axis, sampling, layout) if is_chosen else None
    if advice := advice or _misfit(measurement, settings, axis, sampling):
        cautions.append((advice, SelectionWarning))
    notes = _notes(details)
    if (least := measurement.series.get("used_share", np.ones(1)).min()) < 1 - UNUSED_SHARE:
        notes += (
            f"Stretches shorter than the window are not used. They hold up to {1 - least:.0%} of a "
            "recording's samples.",
        )
    short, few = _unseen_low_end(study, settings, sampling.spans.min())
    if short and "limit" in details and not few:
        notes += (short,)
    elif short and "limit" in details and not advice:
        cautions.append((short, SelectionWarning))
    attrs = {
        "freq_range": list(settings.freq_range),
        "freq_scale": settings.freq_scale,
        "k_criterion": criterion or "given",
        "periodogram": settings.periodogram,
        "debias": int(settings.debias),
        "detrend": settings.detrend,
    }
    if layout is not None:
        attrs |= {"route": layout.route, "window": layout.length / settings.fs}
    return Diagnostics(
        attrs=attrs | ({} if axis.knee is None else {"knee": axis.knee}),
        setup=_setup(details, settings, axis, layout),
        cautions=tuple(cautions),
        notes=notes,
        criterion=criterion,
        choice=_choice(details, criterion),
        ratios=ratios,
    )


def _choice(details: Mapping[str, Any], criterion: str | None) -> dict[str, Any] | None:
    if criterion is None:
        return None
    if "table" not in details:  # curves without a Whittle loss
        return {criterion: -details["gains"]}
    return dict(zip((*COLUMNS, "auto"), details["table"].T, strict=False))


def _setup(
    details: Mapping[str, Any], settings: Settings, axis: Cosines, layout: Layout | None
) -> dict[str, str]:
    rows, unit, how = {}, settings.freq_unit, "given"
    if settings.freq_exclude:
        bands = ", ".join(f"{low:g} to {high:g}" for low, high in settings.freq_exclude)
        rows["Left out"] = f"{bands} {unit}"
    if axis.knee is not None:
        rows["Frequency axis"] = f"log(f + {axis.knee:.3g})"
    if lines := details.get("lines"):
        rows["Narrow lines"] = f"{', '.join(f'{line[0]:.4g}' for line in lines)} {unit}"
    if settings.resolution is not None:
        how = "set by the resolution"
    elif settings.k == "auto":
        how = f"chosen for the study; a single series supports K = {details['single_k']}"
    elif "limit" in details:
        how = "as a single series supports"
    elif isinstance(settings.k, str):
        how = f"chosen by {settings.k.upper()} from 1 to {len(details['table'])}"
    return rows | {
        "Periodogram": _estimator_text(details, settings, layout),
        "Coefficients": f"K = {axis.size}, {how}",
        "Resolution": f"{axis.resolution:.3g} {unit}",
    }


def _estimator_text(details: Mapping[str, Any], settings: Settings, layout: Layout | None) -> str:
    trend = f"{settings.detrend} trend removed"
    if layout is None:
        is_whittle = "table" in details and settings.k != "auto"
        bias = "no bias correction" if is_whittle and not settings.debias else "bias-corrected"
        return f"{details.get('periodogram', settings.periodogram)}, {trend}, {bias}"
    length = duration_text(layout.length, settings)
    if layout.route == WINDOWS:
        return f"Hann windows of {length}, each detrended; bias-corrected"
    return f"whole series of {length}; {settings.periodogram}, {trend}, bias-corrected"


def duration_text(samples: int, settings: Settings) -> str:
    """Write a duration, in seconds too if frequencies are in Hz."""
    if settings.freq_unit == "Hz":
        return f"{samples / settings.fs:.3g} s ({samples} samples)"
    return f"{samples} samples"


def _notes(details: Mapping[str, Any]) -> tuple[str, ...]:
    notes = []
    if details.get("lines") and "time_size" in details:
        notes.append("The surfaces bridge the narrow lines. For effects on those, fit Power().")
    elif details.get("lines"):
        notes.append(
            "The curves bridge the narrow lines. p (curve) counts the lines too, and "
            "line_effects() gives the effects on them."
        )
    if _log_helps(details):
        notes.append(
            "The detail lies at low frequencies: freq_scale='log' would need far fewer "
            "coefficients, and give narrower bands."
        )
    return tuple(notes)


def _log_helps(details: Mapping[str, Any]) -> bool:
    log_k, linear_k = details.get("log_k"), details.get("seen_k", 0)
    return log_k is not None and log_k <= min(LOG_SAVING * linear_k, linear_k - FEWEST_SAVED)


def _cautions(measurement: Measurement, study: Study) -> list[tuple[str, type[Warning]]]:
    found: list[tuple[str, type[Warning]]] = []
    series, n = measurement.series, len(study.labels)
    if "has_zeros" not in series:
        return found
    has_zeros, converged = (
        series["has_zeros"].reshape(n, -1).any(1),
        series["converged"].reshape(n, -1).all(1),
    )
    if has_zeros.any():
        message = (
            f"The periodogram of {listing(study.labels[has_zeros])} has exact zeros, as "
            "that of a periodic or noise-free series does. Its cepstrum is finite but unreliable."
        )
        found.append((message, DataWarning))
    if not converged.all():
        message = (
            f"The Whittle fit did not converge for {listing(study.labels[~converged])}. "
            "Look for sharp lines in these series, or lower k."
        )
        found.append((message, ConvergenceWarning))
    return found


def _range_cautions(
    measurement: Measurement, study: Study, settings: Settings
) -> list[tuple[str, type[Warning]]]:
    """Say where the estimator itself may make an effect, and what it leaves out."""
    details, unit = measurement.details, settings.freq_unit
    found: list[tuple[str, type[Warning]]] = []
    if lines := details.get("unbridged_lines"):
        where = listing([float(f"{line:.4g}") for line in lines], 5)
        message = (
            f"The spectra have narrow lines at {where} {unit}, "
            "which make the curves of a Whittle fit ring, and can give false effects at any "
            "frequency. Leave out k, or give resolution= in its place: lines are then set apart."
        )
        found.append((message, SelectionWarning))
    if ranges := details.get("filled_troughs"):
        filled = (measurement.series["filled_share"] > 0).any(axis=1)
        message = (
            f"The gaps of {listing(study.labels[filled], 5)} lie too close together for windows to "
            f"fit between them, so they were filled. That can raise the trough at "
            f"{_ranges_text(ranges)} {unit}, and pass for an effect there. Leave that out with "
            "freq_range or freq_exclude."
        )
        found.append((message, DataWarning))
    unused = 1 - measurement.series.get("used_share", np.ones(len(study.labels)))
    if (short := (unused > UNUSED_SHARE) & without_gaps(study)).any():
        window = duration_text(details["layout"]["window"], settings)
        message = (
            f"Up to {unused[short].max():.0%} of {listing(study.labels[short], 5)} lies in epochs "
            f"that are shorter than the window of {window}, and is not used. To use them, "
            "give a window= that fits into them."
        )
        found.append((message, DataWarning))
    if (lost := measurement.series.get("lost_pairs", np.zeros(1, bool))).any():
        message = (
            f"In {listing(study.labels[lost], 5)}, the channels of some pairs are seldom present "
            "together, so those pairs are left out of those recordings."
        )
        found.append((message, DataWarning))
    if ranges := details.get("leaky_troughs"):
        message = (
            f"Windows of {duration_text(details['layout']['window'], settings)} are too short for "
            f"the trough at {_ranges_text(ranges)} {unit}: most of its power has leaked in from "
            "stronger frequencies, and takes their effects along. Leave that out with freq_range "
            "or freq_exclude."
        )
        found.append((message, DataWarning))
    return found


def _ranges_text(ranges: tuple[Span, ...]) -> str:
    if len(ranges) > MOST_RANGES:
        ranges = (*ranges[: MOST_RANGES - 1], (ranges[MOST_RANGES - 1][0], ranges[-1][1]))
    return ", ".join(f"{low:.3g} to {high:.3g}" for low, high in ranges)


def _limit_advice(
    details: Mapping[str, Any],
    study: Study,
    settings: Settings,
    axis: Cosines,
    sampling: Sampling,
    layout: Layout | None,
) -> str | None:
    """Say what sets the limit on K, and what would lift it, if the choice ran into it."""
    counts, shortest_span = settings.counts(Sampling.of(study.shapes).spans), sampling.spans.min()
    if "limit" in details:
        limit, by_series = details["limit"], details["series_limit"]
        if details["seen_k"] <= NEAR_LIMIT * limit:
            return None
    elif isinstance(settings.k, str):
        limit, by_series = whittle_limit(sampling, settings, axis.knee), resolvable_k(counts)
        if axis.size < limit:
            return None
    else:
        return None
    opening = (
        f"The chosen K = {axis.size} is at the limit of the search, so the spectra may need more."
    )
    narrow = (
        "If a filter's edge, a notch or a narrow peak is the cause, model only the band of "
        "interest with freq_range=(low, high), or leave it out with freq_exclude."
    )
    if axis.knee is None and (settings.k != "auto" or _log_helps(details)):
        narrow += " For detail at the lowest frequencies, use freq_scale='log'."
    if limit == settings.k_max:
        return f"{opening} {'Raise k_max. ' * int(limit < counts.min() - 1)}{narrow}"
    if limit < by_series:
        larger = settings.k != "auto" and limit < LARGEST_K
        remedy = "k='auto' goes further. " if larger else ""
        return f"{opening} The search goes no further, however long the series. {remedy}{narrow}"
    if counts.min() < 0.75 * np.quantile(counts, FEW_SERIES, method="higher"):
        shortest = listing(study.labels[counts == counts.min()])
        return f"{opening} The shortest series, {shortest}, sets that limit; consider dropping it."
    pieces, remedy = "Series", "longer ones"
    if layout is not None and layout.route == WINDOWS:
        pieces = "Windows"
        has_room = 1.5 * layout.window <= Sampling.of(study.shapes).periods.min()
        remedy = "a longer window=" if has_room else "longer recordings or epochs"
    return (
        f"{opening} {pieces} of {shortest_span:.0f} samples cannot resolve detail finer than "
        f"{study.fs / shortest_span:.3g} {settings.freq_unit}, so sharp features are "
        f"blurred; {remedy} would show them. {narrow}"
    )


def _unseen_low_end(study: Study, settings: Settings, length: float) -> tuple[str | None, bool]:
    """Say if short series cost the others their lowest frequencies, and whether they are few."""
    lowest, spans = study.fs / length, Sampling.of(study.shapes).spans
    short = spans < np.median(spans) / 2
    if not short.any() or settings.window is not None:
        return None, False
    if (lowest - settings.freq_range[0]) * np.median(spans) / study.fs < LOST_ORDINATES:
        return None, False
    few = bool(short.mean() < FEW_SERIES)
    remedy = "Drop them to model it." if few else "Do not read an effect there."
    return (
        f"The short series {listing(study.labels[short], 5)} show nothing below {lowest:.3g} "
        f"{settings.freq_unit}, so no series is used there and the curves are extrapolated. "
        + remedy
    ), few


def _misfit(
    measurement: Measurement, settings: Settings, axis: Cosines, sampling: Sampling
) -> str | None:
    """Name the frequencies at which curves of a chosen K miss the mean spectrum by far."""
    observed, is_chosen = Observed.of(measurement), settings.resolution is None
    if (
        settings.k != "auto"
        or not is_chosen
        or observed is None
        or "loss" not in measurement.series
    ):
        return None
    bridged = measurement.details["bridged"]
    misfit = Misfit.of(observed, measurement.series["cepstrum"], axis, bridged)
    # Within two Fourier steps of an end, the periodogram itself is blurred and curves are flat.
    margin, (low, high) = 2 * settings.fs / sampling.spans.min(), settings.freq_range
    inside = (misfit.freq > low + margin) & (misfit.freq < high - margin)
    missed = inside & (
        np.abs(misfit.mean) > np.maximum(misfit.tolerance(MISFIT_CHANCE), np.log(MISFIT_RATIO))
    )
    if not missed.any():
        return None
    freq = listing(dict.fromkeys(float(f"{one:.3g}") for one in misfit.freq[missed]), 5)
    return (
        f"Near {freq} {settings.freq_unit} the spectra have detail that the curves miss; "
        "plot_diagnostics() shows it. If it is a notch or a filter's edge, leave it out with "
        "freq_exclude or freq_range. If it is a rhythm, give a finer resolution."
    )
