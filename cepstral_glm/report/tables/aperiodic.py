"""Effects on the 1/f background: a straight line through the curves, or a curve with a knee."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_flag, listing, warn
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis
from ...basis.power_law import PowerLaw
from ...exceptions import DataWarning, SelectionWarning
from ...summaries.aperiodic import fine_enough, line_misfit, line_parameters, measure_knees
from ...summaries.shapes.misfit import Misfit
from ..analysis import Analysis
from ..slices import AS_FITTED, Slice, line_pieces, power_law, time_axis
from .curves import linear_table, warn_if_blurred
from .labels import level, part_levels, product_index
from .values import effects_on

LINE_NAMES = ("offset", "exponent")
KNEE_NAMES = (*LINE_NAMES, "knee")

NO_KNEE = (
    "The mean spectrum shows no knee from {:.3g} to {:.3g} {}{}. Use knee=False, or, if the "
    "spectrum levels off outside that range, widen freq_range."
)
KNEES_OUTSIDE = (
    "{} of {} recordings ({}) show no knee between {:.3g} and {:.3g} {} with an exponent between "
    "{:g} and {:g}{}. They are kept with values at those limits, since leaving them out would bias "
    "the effects. If there are many, the effects are understated. The cause may be noise in short "
    "recordings, a knee outside freq_range, or a filter's edge inside it."
)
RESTRICTION_IGNORED = (
    "A knee is not linear in the cepstra, so it was regressed by OLS on all terms. The reduction "
    "or selection that this fit's method ({}) makes does not apply to it."
)


def effects(
    analysis: Analysis,
    freq_range: Any,
    exclude: Any,
    knee: bool,
    alpha: float,
    times: Any,
    view: Slice,
    runner: Runner,
) -> pd.DataFrame:
    """Return effects on the offset and the exponent, and with a ``knee`` on its log frequency."""
    check_flag("knee", knee)
    check_between("alpha", alpha, 0, 1)
    basis = view(analysis.basis)
    if times is not None:
        time_axis(basis, "times")  # refuses times= for a fit without an axis of time
    if not knee:
        analysis, line = _line(analysis, freq_range, exclude, view)
        names = level("parameter", LINE_NAMES)
        return linear_table(
            analysis, view(analysis.basis), line.weights, names, alpha, "log", times
        )

    values, outside = _knees(analysis, freq_range, exclude)
    levels = [*part_levels(basis), level("parameter", KNEE_NAMES)]
    table = effects_on(analysis, values, levels, alpha, "log", runner)
    table.attrs["knee_outside"] = int(outside.any(axis=1).sum())
    if not analysis.fit.unbiased:
        table.attrs["note"] = RESTRICTION_IGNORED.format(analysis.fit.title)
        warn(table.attrs["note"], SelectionWarning)
    return table


def per_recording(
    analysis: Analysis, freq_range: Any = None, exclude: Any = (), knee: bool = False
) -> tuple[list[str], Array]:
    """Return the parameters' names, and the values (N, parts, names) that ``effects`` is about.

    If spectra vary in time, the line is that of their mean over it.
    """
    check_flag("knee", knee)
    if knee:
        return list(KNEE_NAMES), _knees(analysis, freq_range, exclude)[0]
    analysis, line = _line(analysis, freq_range, exclude, AS_FITTED)
    return list(LINE_NAMES), line_parameters(analysis.inference, line)


def _line(
    analysis: Analysis, freq_range: Any, exclude: Any, view: Slice
) -> tuple[Analysis, PowerLaw]:
    """Return an analysis whose curves are fine enough for the line, and the line."""
    inference, line = fine_enough(
        analysis.inference, lambda basis: power_law(view(basis), freq_range, exclude)
    )
    analysis, basis = replace(analysis, inference=inference), inference.stage1.basis
    warn_if_blurred(analysis, line)
    ranges = line_pieces(basis, freq_range, exclude)
    _warn_of_misfit(basis, line_misfit(analysis.study, analysis.stage1, ranges), with_knee=False)
    return analysis, line


def _knees(analysis: Analysis, freq_range: Any, exclude: Any) -> tuple[Array, Array]:
    """Return the parameters (N, parts, 3), and which show no knee in the range (N, parts)."""
    basis = analysis.stage1.basis
    knees = measure_knees(analysis.study, analysis.stage1, line_pieces(basis, freq_range, exclude))
    values, outside, span = knees.values, knees.outside, knees.span
    _warn_of_misfit(basis, knees.misfit, with_knee=True)

    has_knee = np.isfinite(values[..., 0]).any(axis=0)
    if not has_knee.any():
        raise ValueError(NO_KNEE.format(*span, basis.main.unit, ""))
    if len(without := np.flatnonzero(knees.measured & ~has_knee)):
        where = f"{_in_parts(basis, without)}, where the values are therefore NaN"
        warn(NO_KNEE.format(*span, basis.main.unit, where), DataWarning)

    if outside.any():
        labels = analysis.study.labels[outside.any(axis=1)]
        where = _in_parts(basis, np.flatnonzero(outside.any(axis=0)))
        counts = len(labels), len(outside), listing(labels, 5)
        limits = *span, basis.main.unit, *knees.exponents
        warn(KNEES_OUTSIDE.format(*counts, *limits, where), DataWarning)
    return values, outside


def _warn_of_misfit(basis: Basis, misfit: Misfit | None, with_knee: bool) -> None:
    if misfit is None:
        return
    curve = "A 1/f curve with a knee" if with_knee else "A straight 1/f line"
    subject = "It"
    if len(misfit.parts) > 1:
        subject = f"At worst,{_in_parts(basis, misfit.parts[:1])}, it"
    warn(
        f"{curve} does not fit the mean spectrum{_in_parts(basis, misfit.parts)}, so other changes "
        f"in the spectrum can be mistaken for a change in the exponent. {subject} is off by "
        f"{misfit.size:.2f} in log power (root mean square). "
        f"{_advice(misfit, basis.main.unit, with_knee)}",
        SelectionWarning,
    )


def _advice(misfit: Misfit, unit: str, with_knee: bool) -> str:
    """Say what would make the curve fit."""
    remedies = []
    if misfit.peak is not None:
        low, high = misfit.peak
        remedies.append(f"There is a peak: add ({low:.3g}, {high:.3g}) to exclude.")
    if misfit.knee is not None and not with_knee:
        remedies.append(
            f"The spectrum levels off below about {misfit.knee:.2g} {unit}: use "
            "aperiodic(knee=True)."
        )
    return " ".join(remedies) or (
        f"It departs most at {misfit.worst:.3g} {unit}, and neither a knee nor one peak explains "
        "it. Look at plot_spectra(), add every peak to exclude, and keep freq_range clear of any "
        "noise floor or filter's edge. If peaks fill most of the range, widen freq_range, so "
        "that there is background on both sides of them."
    )


def _in_parts(basis: Basis, parts: Any) -> str:
    """Name some channels, as in " in channel Fz, Cz"; nothing if the fit has none."""
    levels = part_levels(basis)
    if not levels:
        return ""
    return f" in {levels[0].name} {listing(product_index(levels)[parts], 5)}"
