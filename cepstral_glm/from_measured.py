"""Build a study from the Dataset of ``measure_spectra``, as if from the recordings themselves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._checks import check_choice
from ._typing import Array
from .families.supplied import SuppliedOptions
from .inputs.design.formula import parse_formula
from .inputs.labels import flat_labels, match_labels
from .inputs.readers.arguments import Reading, as_table, column_names, groups_apart, with_right_side
from .inputs.readers.layouts import SubjectRows, column_of
from .inputs.readers.subject_columns import of_dataset, of_table
from .inputs.recordings.faults import USABLE
from .inputs.study import (
    Study,
    choose_channels,
    design_and_groups,
    drop,
    read_covariates,
    report_channels,
)
from .inputs.supplied.arguments import SpectraData
from .quality.table import Quality
from .spectra.settings import Settings
from .spectra.value import Spectra
from .storage import measured


def read_measured(given: SpectraData, options: SuppliedOptions) -> Reading:
    """Match measured spectra to their covariates. The layout's source is their Dataset."""
    unused = {"freq": given.freq, "averages": given.averages, "by": given.by}
    unused |= {"channel": given.channel, "dims": options.dims}
    unused["scale"] = None if given.scale == "density" else given.scale
    if names := [f"{name}=" for name, value in unused.items() if value is not None]:
        raise ValueError(f"The Dataset of measure_spectra describes itself; leave out {names[0]}.")
    dataset, channels = measured.with_channel_axis(given.spectra)

    data = as_table(given.data)
    left, right = parse_formula(given.formula, column_names(data), given.caller)
    if left is not None:
        raise ValueError("Give the spectra once: on the left of the '~', or as spectra=.")
    if isinstance(data, xr.Dataset):
        all_columns = of_dataset(data, "subject")
        along = {name: one.values for name, one in all_columns.items() if one is not None}
        data = pd.DataFrame(along, data.get_index("subject"))
    else:
        all_columns = of_table(data)
    labels = flat_labels(data.index)
    if "subject" in dataset.indexes:
        rows = match_labels(labels, flat_labels(dataset.indexes["subject"]), "spectra")
        dataset = dataset.isel(subject=rows)
    elif dataset.sizes["subject"] != len(labels):
        raise ValueError(
            f"spectra has {dataset.sizes['subject']} rows, but the covariates have {len(labels)}. "
            "It needs a row per subject, in their order."
        )

    groups: Any = options.groups
    columns = {name: column_of(data, name) for name in right.needed}
    if isinstance(groups, str):
        columns[groups] = column_of(data, groups)
        groups = groups, columns[groups]
    else:
        groups = groups_apart(groups, labels)
    rates = measured.column_of(dataset, "fs")
    layout = SubjectRows(labels, dataset.load(), rates, channels, columns, all_columns=all_columns)
    return with_right_side(layout, rates, groups, right, given.formula)


@dataclass(frozen=True)
class MeasuredOptions:
    """The ``options`` of ``from_spectra``, as they apply to measured spectra."""

    options: SuppliedOptions

    def apply(
        self, reading: Reading, threads: int
    ) -> tuple[Study, Settings, tuple[Spectra, Quality]]:
        """Return the study of the usable subjects, the settings, and what was measured."""
        study, dataset, _ = assemble_measured(reading, self.options.missing)
        as_measured = measured.settings_of(dataset, study.labels)
        spectra = measured.spectra_of(dataset, as_measured)
        settings = replace(self._settings(as_measured, dataset), threads=threads)
        assert spectra.modelled is not None and spectra.windowing is not None
        settings.require_ordinates(spectra.windowing.window)
        spectra = replace(
            spectra, modelled=spectra.modelled & settings.modelled(spectra.cells.freq)
        )
        return study, settings, (spectra, measured.quality_of(dataset))

    def _settings(self, as_measured: Settings, dataset: xr.Dataset) -> Settings:
        """Add the options of the fit to those of measuring."""
        options, (low, high) = self.options, as_measured.freq_range
        resolution = options.resolution
        if resolution is None and options.k is None and options.k_max is None:
            measured.require_agreement(dataset, "resolution")
            resolution = as_measured.resolution
        if options.freq_scale is None:
            measured.require_agreement(dataset, "freq_scale")
        settings = replace(
            as_measured,
            k="auto" if options.k is None else options.k,
            k_max=options.k_max,
            resolution=resolution,
            freq_scale=options.freq_scale or as_measured.freq_scale,
        )
        limits = (low, high) if options.freq_range is None else options.freq_range
        unit = options.freq_unit or as_measured.freq_unit
        settings = settings.at_rate(settings.fs, limits, options.freq_exclude, unit)
        if settings.freq_range[0] < low or settings.freq_range[1] > high:
            raise ValueError(
                f"freq_range must lie within the {low:g} to {high:g} {unit} that were measured."
            )
        excluded = (*as_measured.freq_exclude, *settings.freq_exclude)
        return settings.at_rate(settings.fs, limits, excluded, unit)


def assemble_measured(
    reading: Reading, missing: str, for_fit: bool = True
) -> tuple[Study, xr.Dataset, Array]:
    """Drop or refuse unusable subjects and channels; return the study, its Dataset and its rows.

    That Dataset is a copy.
    """
    check_choice("missing", missing, ("drop", "raise"))
    dataset, labels, channels = (
        reading.layout.source,
        reading.layout.labels,
        reading.layout.channels,
    )
    columns, problems = read_covariates(reading)
    faults = measured.faults_of(dataset)
    problems["the recording was not measured"] = ~(faults == USABLE).any(axis=1)
    keep, dropped = drop(problems, labels, missing, "", for_fit)
    design, groups = design_and_groups(reading, columns, keep)
    kept, left_out = np.arange(faults.shape[1]), ()
    if channels and for_fit:
        kept, left_out = choose_channels(faults[keep], channels, design, groups, labels[keep])
    dataset = dataset.isel(subject=keep, channel=kept)
    study = Study(
        labels=labels[keep],
        origin=measured.recordings_of(dataset),
        source=None,
        design=design,
        groups=groups,
        dropped=dropped,
        formula=reading.formula,
        missing=np.nan_to_num(measured.table_of(dataset, "missing_share")),
        faults=measured.faults_of(dataset),
        channels=channels and channels.take(kept),
        dropped_channels=left_out,
        acquisition=measured.acquisition_of(dataset, labels[keep]),
        for_fit=for_fit,
    )
    report_channels(study, missing, "")
    return study, dataset, keep
