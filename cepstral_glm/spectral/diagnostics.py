"""What users are told about stage 1: its set-up, with the warnings and notes that apply."""

from typing import Any

import numpy as np

from .._typing import Array
from ..basis.cosines import Cosines
from ..exceptions import SelectionWarning
from ..inputs.study import Study
from .cautions import UNUSED_SHARE, data_cautions, duration_text
from .findings import Findings
from .k_advice import limit_advice, log_axis_helps, misfit_advice, short_series_advice
from .outcome import Diagnostics, Ratios, Route
from .settings import Settings
from .whittle.k_criteria import COLUMNS

# Files of versions 1 and 2 count ratios of ordinates to the fit from these lower edges.
RATIO_EDGES = np.arange(0, 20.125, 0.125)


def diagnose(findings: Findings, study: Study, settings: Settings, axis: Cosines) -> Diagnostics:
    """Describe a study's cepstra, from any route."""
    cautions = data_cautions(findings, study, settings)
    notes = _notes(findings)
    k_advice = limit_advice(findings, study, settings, axis)
    if k_advice is None:
        k_advice = misfit_advice(findings, study, settings, axis)
    if k_advice is not None:
        cautions.append((k_advice, SelectionWarning))
    if short_series := short_series_advice(findings, study, settings):
        if not short_series.are_few:
            notes.append(short_series.message)
        elif k_advice is None:
            cautions.append((short_series.message, SelectionWarning))

    criterion = str(settings.k) if settings.chooses_k else None
    return Diagnostics(
        attrs=_attrs(findings, settings, axis, criterion),
        setup=_setup(findings, settings, axis),
        cautions=tuple(cautions),
        notes=tuple(notes),
        criterion=criterion,
        choice=None if criterion is None else _criteria_by_k(findings, criterion),
        ratios=_ratios(findings, axis),
    )


def _attrs(
    findings: Findings, settings: Settings, axis: Cosines, criterion: str | None
) -> dict[str, Any]:
    """Return the attributes of ``model.cepstra``."""
    attrs: dict[str, Any] = {
        "freq_range": list(settings.freq_range),
        "freq_scale": settings.freq_scale,
        "k_criterion": criterion or "given",
        "periodogram": settings.periodogram,
        "debias": int(settings.debias),
        "detrend": settings.detrend,
    }
    if findings.route is not Route.VERSION_2:
        attrs["route"] = findings.route.value
    if (layout := findings.layout) is not None:
        attrs["window"] = layout.window / settings.fs
        if layout.piece is not None:
            attrs |= {"piece": layout.piece / settings.fs, "average": settings.average}
    if axis.knee is not None:
        attrs["knee"] = axis.knee
    return attrs


def _criteria_by_k(findings: Findings, criterion: str) -> dict[str, Array]:
    """Return a column per criterion. Curves without a Whittle loss have only the one in use."""
    if findings.table is not None:
        return dict(zip((*COLUMNS, "auto"), findings.table.T, strict=False))
    assert findings.k_choice is not None and findings.k_choice.gains is not None
    return {criterion: -findings.k_choice.gains}


def _ratios(findings: Findings, axis: Cosines) -> Ratios | None:
    if findings.ratios_by_freq is None or findings.ratio_counts is None:
        return None
    sums, sizes = findings.ratios_by_freq
    centres = axis.grid(2 * len(sizes) + 1)[1::2]
    return Ratios(RATIO_EDGES, findings.ratio_counts, centres, sums, sizes)


def _setup(findings: Findings, settings: Settings, axis: Cosines) -> dict[str, str]:
    """Return the rows of the summary."""
    rows, unit = {}, settings.freq_unit
    if settings.freq_exclude:
        bands = ", ".join(f"{low:g} to {high:g}" for low, high in settings.freq_exclude)
        rows["Left out"] = f"{bands} {unit}"
    if axis.knee is not None:
        rows["Frequency axis"] = f"log(f + {axis.knee:.3g})"
    if findings.lines:
        where = ", ".join(f"{freq:.4g}" for freq in findings.line_freq)
        rows["Narrow lines"] = f"{where} {unit}"
    rows["Periodogram"] = _estimator_text(findings, settings)
    if findings.layout is not None and findings.layout.piece is not None:
        piece = duration_text(findings.layout.piece, settings)
        rows["Averaging"] = f"{settings.average} of the windows in each piece of {piece}"
    rows["Coefficients"] = f"K = {axis.size}, {_k_text(findings, settings)}"
    rows["Resolution"] = f"{axis.resolution:.3g} {unit}"
    return rows


def _k_text(findings: Findings, settings: Settings) -> str:
    if settings.resolution is not None:
        return "set by the resolution"
    if not isinstance(settings.k, str):
        return "given"
    if findings.route is Route.WHITTLE_FIT and settings.asks_for_whittle_fit:
        assert findings.table is not None
        return f"chosen by {settings.k.upper()} from 1 to {len(findings.table)}"
    if settings.k == "auto":
        return f"chosen for the study; a single series supports K = {findings.single_k}"
    return "as a single series supports"


def _estimator_text(findings: Findings, settings: Settings) -> str:
    periodogram = findings.periodogram or settings.periodogram
    trend = f"{settings.detrend} trend removed"
    if findings.route is Route.WHITTLE_FIT:
        bias = "bias-corrected" if settings.debias else "no bias correction"
        fit = "" if settings.asks_for_whittle_fit else "Whittle fit; "
        return f"{fit}{periodogram}, {trend}, {bias}"
    if findings.route is Route.VERSION_2:
        return f"{periodogram}, {trend}, bias-corrected"
    assert findings.layout is not None
    length = duration_text(findings.layout.window, settings)
    if findings.route is Route.WINDOWS:
        return f"Hann windows of {length}, each detrended; bias-corrected"
    return f"whole series of {length}; {periodogram}, {trend}, bias-corrected"


def _notes(findings: Findings) -> list[str]:
    notes = []
    if findings.lines and findings.time_size is not None:
        notes.append("The surfaces bridge the narrow lines. For effects on those, fit Power().")
    elif findings.lines:
        notes.append(
            "The curves bridge the narrow lines. p (curve) counts the lines too, and "
            "line_effects() gives the effects on them."
        )
    if log_axis_helps(findings):
        notes.append(
            "The detail lies at low frequencies: freq_scale='log' would need far fewer "
            "coefficients, and give narrower bands."
        )
    if findings.used_share is not None and findings.used_share.min() < 1 - UNUSED_SHARE:
        unused = 1 - findings.used_share.min()
        notes.append(
            f"Stretches shorter than the window are not used. They hold up to {unused:.0%} of a "
            "recording's samples."
        )
    return notes
