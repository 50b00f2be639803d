"""What users are told about stage 1: its set-up, with the warnings and notes that apply."""

from typing import Any

from .._typing import Array
from ..basis.cosines import Cosines
from ..exceptions import DataWarning, SelectionWarning
from ..inputs.study import Study
from ..spectra.settings import Settings
from .cautions import UNUSED_SHARE, data_cautions, duration_text
from .criteria import COLUMNS
from .faint_bands import faint_band_caution
from .k_advice import is_at_limit, limit_advice, misfit_advice, short_series_advice
from .log_axis import log_axis_note
from .value import Cepstra, Diagnostics, Route

Cautions = list[tuple[str, type[Warning]]]


def diagnose(cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
    """Describe a study's cepstra, from any route."""
    axis = cepstra.basis.main
    if not isinstance(axis, Cosines):  # a family with functions of its own
        return Diagnostics()
    if study.supplied:
        cautions, notes = _advice_on_supplied(cepstra, study, settings)
    else:
        cautions, notes = _advice_on_recordings(cepstra, study, settings, axis)
    if faint_band := faint_band_caution(cepstra, study, settings):
        cautions.append((faint_band, DataWarning))
    criterion = str(settings.k) if settings.chooses_k else None
    return Diagnostics(
        attrs=_attrs(cepstra, settings, axis, criterion),
        setup=_setup(cepstra, settings, axis),
        cautions=tuple(cautions),
        notes=tuple(notes),
        criterion=criterion,
        choice=None if criterion is None else _criteria_by_k(cepstra, criterion),
    )


def _advice_on_recordings(
    cepstra: Cepstra, study: Study, settings: Settings, axis: Cosines
) -> tuple[Cautions, list[str]]:
    """Return the warnings, and the notes for the summary alone."""
    cautions = data_cautions(cepstra, study, settings)
    notes = _notes(cepstra, study, settings)
    k_advice = limit_advice(cepstra, study, settings, axis)
    if k_advice is None:
        k_advice = misfit_advice(cepstra, study, settings, axis)
    if k_advice is not None:
        cautions.append((k_advice, SelectionWarning))
    if short_series := short_series_advice(cepstra, study, settings):
        if not short_series.are_few:
            notes.append(short_series.message)
        elif k_advice is None:
            cautions.append((short_series.message, SelectionWarning))
    return cautions, notes


def _advice_on_supplied(
    cepstra: Cepstra, study: Study, settings: Settings
) -> tuple[Cautions, list[str]]:
    """Do as ``_advice_on_recordings``. What was done to the spectra was warned of before."""
    assert study.supplied is not None
    notes, axis = [*study.supplied.notes, *_notes(cepstra, study, settings)], cepstra.basis.main
    if settings.chooses_k and is_at_limit(cepstra) and axis.size != settings.k_max:
        notes.append(
            f"K = {axis.size} is about as many as these frequencies support. Spectra that are "
            "computed at more closely spaced frequencies may show more detail."
        )
    assert isinstance(axis, Cosines)
    misfit = misfit_advice(cepstra, study, settings, axis)
    return [(misfit, SelectionWarning)] if misfit else [], notes


def _attrs(
    cepstra: Cepstra, settings: Settings, axis: Cosines, criterion: str | None
) -> dict[str, Any]:
    """Return the attributes of ``model.cepstra``."""
    attrs: dict[str, Any] = {
        "freq_range": list(settings.freq_range),
        "freq_scale": settings.freq_scale,
        "k_criterion": criterion or "given",
    }
    if cepstra.route is not Route.SUPPLIED:
        attrs |= {"periodogram": settings.periodogram, "debias": int(settings.debias)}
        attrs["detrend"] = settings.detrend
    if cepstra.route is not None and cepstra.route is not Route.WHOLE_SEGMENTS:
        attrs["route"] = cepstra.route.value
    if (windowing := cepstra.windowing) is not None:
        attrs["window"] = windowing.window / settings.fs
        if windowing.piece is not None:
            attrs |= {"piece": windowing.piece / settings.fs, "average": settings.average}
    if axis.log_offset is not None:
        attrs["knee"] = axis.log_offset
    return attrs


def _criteria_by_k(cepstra: Cepstra, criterion: str) -> dict[str, Array]:
    """Return a column per criterion. Curves without a Whittle loss have only the one in use."""
    if cepstra.likelihood is not None and cepstra.likelihood.criteria is not None:
        return dict(zip((*COLUMNS, "auto"), cepstra.likelihood.criteria.T, strict=False))
    assert cepstra.k_choice is not None and cepstra.k_choice.gains is not None
    return {criterion: -cepstra.k_choice.gains}


def _setup(cepstra: Cepstra, settings: Settings, axis: Cosines) -> dict[str, str]:
    """Return the rows of the summary."""
    rows, unit = {}, settings.freq_unit
    if settings.freq_exclude:
        bands = ", ".join(f"{low:g} to {high:g}" for low, high in settings.freq_exclude)
        rows["Left out"] = f"{bands} {unit}"
    if axis.log_offset is not None:
        rows["Frequency axis"] = f"log(f + {axis.log_offset:.3g})"
    if cepstra.bridges.lines:
        where = ", ".join(f"{freq:.4g}" for freq in cepstra.bridges.freq)
        rows["Narrow lines"] = f"{where} {unit}"
    if cepstra.route not in (None, Route.SUPPLIED):
        rows["Periodogram"] = _estimator_text(cepstra, settings)
    if cepstra.windowing is not None and cepstra.windowing.piece is not None:
        piece = duration_text(cepstra.windowing.piece, settings)
        rows["Averaging"] = f"{settings.average} of the windows in each piece of {piece}"
    rows["Coefficients"] = f"K = {axis.size}, {_k_text(cepstra, settings)}"
    rows["Resolution"] = f"{axis.resolution:.3g} {unit}"
    return rows


def _k_text(cepstra: Cepstra, settings: Settings) -> str:
    if settings.resolution is not None:
        return "set by the resolution"
    if not isinstance(settings.k, str):
        return "given"
    if cepstra.route is Route.WHITTLE_FIT and settings.asks_for_whittle_fit:
        assert cepstra.likelihood is not None and cepstra.likelihood.criteria is not None
        return f"chosen by {settings.k.upper()} from 1 to {len(cepstra.likelihood.criteria)}"
    if settings.k == "auto":
        one = "spectrum" if cepstra.route is Route.SUPPLIED else "series"
        return f"chosen for the study; a single {one} supports K = {cepstra.coarse_k}"
    return "as a single series supports"


def _estimator_text(cepstra: Cepstra, settings: Settings) -> str:
    periodogram = cepstra.periodogram or settings.periodogram
    trend = f"{settings.detrend} trend removed"
    if cepstra.route is Route.WHITTLE_FIT:
        bias = "bias-corrected" if settings.debias else "no bias correction"
        fit = "" if settings.asks_for_whittle_fit else "Whittle fit; "
        return f"{fit}{periodogram}, {trend}, {bias}"
    if cepstra.route is Route.WHOLE_SEGMENTS:
        return f"{periodogram}, {trend}, bias-corrected"
    assert cepstra.windowing is not None
    length = duration_text(cepstra.windowing.window, settings)
    if cepstra.route is Route.WINDOWS:
        return f"Hann windows of {length}, each detrended; bias-corrected"
    return f"whole series of {length}; {periodogram}, {trend}, bias-corrected"


def _notes(cepstra: Cepstra, study: Study, settings: Settings) -> list[str]:
    notes = []
    if cepstra.bridges.lines and cepstra.basis.part.others:
        notes.append(
            "The surfaces bridge the narrow lines: they pass straight under them. For the effects "
            "on the narrow lines, fit Power()."
        )
    elif cepstra.bridges.lines:
        notes.append(
            "The curves bridge the narrow lines: they pass straight under them. p (curve) tests "
            "the narrow lines too, and line_effects() gives the effects on them."
        )
    if log_axis := log_axis_note(cepstra, study, settings):
        notes.append(log_axis)
    if (
        cepstra.coverage.used_share is not None
        and cepstra.coverage.used_share.min() < 1 - UNUSED_SHARE
    ):
        unused = 1 - cepstra.coverage.used_share.min()
        notes.append(
            "Stretches shorter than the window are not used. (A stretch is a run of samples "
            f"without a gap or a seam.) They hold up to {unused:.0%} of a recording's samples."
        )
    return notes
