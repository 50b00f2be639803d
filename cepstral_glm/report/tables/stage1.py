"""Stage 1 with its labels."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing
from ..._typing import Array
from ...basis.axes import Labels
from ...cepstra.copies import first_occurrences
from ...cepstra.value import Cepstra
from ...inputs.labels import flat_labels
from ...inputs.study import Study, Supplied
from ..wording import SUPPLIED_SCALES, averages_text, range_text
from .labels import coefficient_coords, over_points

# The summary lists so many sampling rates, and gives the range of more.
MOST_RATES = 3
# With so few groups, Student's t alone widens an interval by 40% or more. Chosen by judgement.
FEW_GROUPS = 5


def cepstra_dataset(study: Study, cepstra: Cepstra) -> xr.Dataset:
    """Label the cepstra, with the settings as attributes that netCDF can hold."""
    coords, diagnostics = coefficient_coords(cepstra.basis), cepstra.diagnostics
    by_series, rate = {}, {}
    if not study.supplied:
        by_series, rate = {"n_samples": study.lengths}, {"fs": study.fs}
    if (likelihood := cepstra.likelihood) is not None:
        shape = (-1, *(axis.size for axis in cepstra.basis.labelled))
        by_series["loss"] = likelihood.loss.reshape(shape)
        by_series["converged"] = likelihood.converged.reshape(shape)
    if rates_differ(study):
        by_series["fs"] = study.rates
    if (is_copy := first_occurrences(cepstra) != np.arange(len(study.labels))).any():
        by_series["is_copy"] = is_copy
    dims = ("subject", *(axis.dim for axis in cepstra.basis.labelled))
    return xr.Dataset(
        {
            "cepstrum": over_points(cepstra.values.copy(), ["subject"], coords),
            **{name: (dims[: values.ndim], values.copy()) for name, values in by_series.items()},
        },
        {"subject": study.index, **coords},
        {**rate, "k": cepstra.basis.main.size, **diagnostics.attrs},
    )


def periodogram_array(
    study: Study, parts: tuple[Labels, ...], freq: Array, power: Array, unit: str
) -> xr.DataArray:
    """Label ordinates (N, parts, L), whose frequencies are shared (L,) or each one's own (N, L)."""
    dims = ("subject", "freq" if freq.ndim == 1 else "ordinate")
    coords = {"subject": study.index, "freq": (dims[-freq.ndim :], freq, {"units": unit})}
    labels = {axis.dim: axis.points() for axis in parts}
    values = power.reshape(len(power), *(axis.size for axis in parts), -1)
    return xr.DataArray(values, coords | labels, (dims[0], *labels, dims[1]), "periodogram")


def dropped_subjects(study: Study) -> pd.Series:
    """List the reason for each dropped subject."""
    labels = flat_labels([label for label, _ in study.dropped]).rename("subject")
    return pd.Series([reason for _, reason in study.dropped], labels, object, "reason")


def describe_lengths(study: Study) -> str:
    """Give the series' length, or the range of their lengths."""
    return range_text(study.lengths)


def rates_differ(study: Study) -> bool:
    """Whether some recordings are sampled faster than others."""
    return not study.supplied and bool(np.ptp(study.shapes.rates))


def recording_rows(study: Study, unit: str) -> dict[str, str]:
    """Describe the lengths, segments, missing samples and rates, for the summary."""
    if study.supplied:
        return _supplied_rows(study.supplied, unit)
    shapes = study.shapes
    hertz = " Hz" if unit == "Hz" else ""
    rows = {"Series length": f"{describe_lengths(study)} samples"}
    if len(shapes.lengths) > len(shapes):
        segments, lengths = range_text(shapes.counts), range_text(shapes.lengths)
        rows["Segments"] = f"{segments} per series, of {lengths} samples"
    if len(shares := study.missing[study.usable & (study.missing > 0)]):
        rows["Missing samples"] = (
            f"in {len(shares)} of {study.usable.sum()} series: "
            f"median {100 * np.median(shares):.2g}%, at most {100 * shares.max():.2g}%"
        )
    rates, counts = np.unique(study.rates, return_counts=True)
    if len(rates) == 1:
        return rows | {"Sampling rate": f"{study.fs:g}{hertz}"}
    each = ", ".join(f"{r:g}{hertz} ({n} series)" for r, n in zip(rates, counts, strict=True))
    span = f"{rates[0]:g} to {rates[-1]:g}{hertz}"
    return rows | {"Sampling rates": each if len(rates) <= MOST_RATES else span}


def _supplied_rows(supplied: Supplied, unit: str) -> dict[str, str]:
    grid = "unevenly spaced" if supplied.step is None else f"{supplied.step:.3g} {unit} apart"
    grids = f", from {supplied.grids} different grids" if supplied.grids > 1 else ""
    averages = "not given; noise judged from the spectra"
    if supplied.averages is not None:
        averages = f"{averages_text(supplied.averages)}, as given; bias-corrected"
    return {
        "Spectra": f"supplied as {SUPPLIED_SCALES[supplied.scale]}",
        "Grid": f"{supplied.bins} frequencies, {grid}{grids}",
        "Averages": averages,
    }


def recording_notes(study: Study) -> list[str]:
    """Say if segments were cut, and caution of few people and that filters differ with rates."""
    notes = []
    if study.groups is not None and (count := len(study.groups.labels)) <= FEW_GROUPS:
        notes.append(
            f"{study.groups.name!r} has only {count} levels. The standard errors rest on how these "
            f"{count} differ, however many recordings they hold, so intervals are wide and a real "
            "effect is easily missed. If they are sites or the like, and the covariates vary "
            "within them, make them a fixed term in C(), and give the person as groups= if people "
            "were recorded more than once. The results then hold for these sites only."
        )
    if study.common_span:
        notes.append(
            "Some recordings have much shorter segments than others, which blurs their spectra. "
            f"The longer ones were cut into parts of about {study.common_span * study.fs:.0f} "
            "samples, so that all spectra are blurred alike."
        )
    if rates_differ(study):
        notes.append(
            "Sampling rates differ, so only the frequencies that all recordings share are "
            "modelled. An anti-alias filter near the lowest rate's Nyquist frequency of "
            f"{study.fs / 2:g} can look like an effect of the recording site, so keep freq_range "
            "below it. The lowest rate is that of "
            f"{listing(study.labels[study.rates == study.rates.min()], 5)}."
        )
    return notes
