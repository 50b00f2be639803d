"""Put new spectra into the basis of a fit: those of ``measure_spectra``, or of another tool."""

from dataclasses import replace

import numpy as np

from .._checks import listing, warn
from ..cepstra.fine_detail import fine_detail
from ..cepstra.reduction import limit_of
from ..exceptions import DataWarning
from ..from_measured import assemble_measured
from ..inputs.readers.arguments import Reading
from ..inputs.recordings.blocks import joined
from ..inputs.recordings.faults import INCOMPLETE, USABLE
from ..inputs.study import Study, Supplied, design_and_groups, drop, report_channels
from ..inputs.supplied.assembly import spectrum_problems
from ..inputs.supplied.given import GivenSpectra
from ..inputs.supplied.grids import COINCIDENT, SAME_STEP, OnGrid, bridged, by_grid
from ..inputs.supplied.missing_bins import FEWEST_BINS, has_long_run
from ..spectra.settings import Settings
from ..spectra.supplied import spectra_of_log_power
from ..storage import measured
from .procedure import Measured, Procedure

# Durations that agree within this share are the same, as after rounding to whole samples.
SAME_DURATION = 0.01


def take_measured(procedure: Procedure, reading: Reading, missing: str) -> Measured:
    """Project the Dataset of ``measure_spectra``, if it was measured as the fit's recordings."""
    layout = reading.layout
    kept = procedure.shared_channels(layout.channels, layout.labels)
    channels = layout.channels and layout.channels.take(kept)
    layout = replace(layout, source=layout.source.isel(channel=kept), channels=channels)
    study, dataset, rows = assemble_measured(
        replace(reading, layout=layout), missing, for_fit=False
    )
    own = measured.settings_of(dataset, study.labels)
    _require_alike(procedure, own, float(measured.column_of(dataset, "window")[0]))

    settings, spectra = procedure.at_rate(study.fs), measured.spectra_of(dataset, own)
    spectra = replace(spectra, modelled=settings.modelled(spectra.cells.freq))
    cepstra = procedure.family.reduce(spectra, study, settings)
    coefs = procedure.in_basis(cepstra, study.fs, rows, len(layout.labels))
    detail = fine_detail(cepstra, procedure.fixed.bridged)
    return Measured(layout.labels, coefs, rows, study, detail, measured.quality_of(dataset))


def _require_alike(procedure: Procedure, own: Settings, window: float) -> None:
    """Refuse spectra that were measured with other settings than a fit's."""
    settings, windowing = procedure.settings, procedure.fixed.windowing
    if windowing is None or not procedure.family.has_median:
        raise ValueError(
            "measure_spectra gives log power from windows, and this fit measured its recordings in "
            "another way. Give the new recordings themselves."
        )
    assert windowing.piece is not None and own.piece is not None
    wanted = np.array([windowing.window, windowing.piece]) / settings.fs
    (low, high), (own_low, own_high) = settings.freq_range, own.freq_range
    if (
        not np.allclose([window, own.piece], wanted, rtol=SAME_DURATION, atol=0)
        or own.average != settings.average
        or own_low > low
        or own_high < high * (1 - COINCIDENT)
    ):
        raise ValueError(
            "The new spectra were not measured as the fit's were. Give measure_spectra "
            f"window={wanted[0]:.10g}, piece={wanted[1]:.10g}, average={settings.average!r} and "
            f"freq_range=({low:g}, {high:g})."
        )


def take_supplied(
    procedure: Procedure, fitted: Supplied, reading: Reading, missing: str
) -> Measured:
    """Project spectra from another tool, each on its own grid."""
    layout, settings = reading.layout, procedure.settings
    given: GivenSpectra = layout.source
    kept = procedure.shared_channels(layout.channels, layout.labels)
    faults = given.faults[:, kept].copy()
    has_bins = np.array([len(freq) >= FEWEST_BINS for freq in given.freq])
    faults[~has_bins[:, None] & (faults == USABLE)] = INCOMPLETE
    stacks = []
    for stack in by_grid(given.take(np.flatnonzero(has_bins))):
        rows, logs = np.flatnonzero(has_bins)[stack.rows], stack.log_power[:, kept]
        _require_range(stack, settings, listing(layout.labels[rows]))
        lacks_bins = has_long_run(np.isnan(logs) & settings.modelled(stack.freq))
        faults[rows] = np.where(lacks_bins & (faults[rows] == USABLE), INCOMPLETE, faults[rows])
        logs = np.where((faults[rows] == USABLE)[..., None], bridged(logs, stack.freq), np.nan)
        stacks.append(replace(stack, rows=rows, log_power=logs))

    rows, dropped = drop(spectrum_problems(faults), layout.labels, missing, "", for_fit=False)
    study = Study(
        labels=layout.labels[rows],
        origin=fitted,
        source=None,
        design=design_and_groups(reading, {}, rows)[0],
        groups=None,
        dropped=dropped,
        formula=None,
        missing=np.zeros(faults[rows].shape),
        faults=faults[rows],
        channels=layout.channels and layout.channels.take(kept),
        for_fit=False,
    )
    report_channels(study, missing, "")
    coefs = np.full((len(layout.labels), procedure.basis.parts, procedure.fixed.k), np.nan)
    details = []
    for stack in stacks:
        if not (usable := np.isin(stack.rows, rows)).any():
            continue
        own, names = stack.rows[usable], listing(layout.labels[stack.rows[usable]])
        averages = None if stack.averages is None else stack.averages[usable]
        spectra = spectra_of_log_power(stack.freq, stack.log_power[usable], settings, averages)
        spectra = replace(spectra, modelled=settings.modelled(spectra.cells.freq))
        allowed = limit_of(spectra.modelled_cells, settings, procedure.fixed.log_offset)
        _check_grid(stack, allowed >= procedure.fixed.k, fitted, settings, names)
        cepstra = procedure.family.reduce(spectra, study, settings)
        coefs[own] = procedure.in_basis(cepstra, np.nan, own, len(coefs))[own]
        details.append((np.searchsorted(rows, own), fine_detail(cepstra, procedure.fixed.bridged)))
    stated = None if given.averages is None else given.averages[rows]
    return Measured(layout.labels, coefs, rows, study, joined(details), averages=stated)


def _require_range(stack: OnGrid, settings: Settings, names: str) -> None:
    """Require frequencies that reach to within a step of both ends of the modelled range."""
    freq, (low, high) = stack.freq, settings.freq_range
    slack = (1 + COINCIDENT) * np.diff(freq)[[0, -1]]
    if low < freq[0] - slack[0] or high > freq[-1] + slack[1]:
        raise ValueError(
            f"The spectra of {names} run from {freq[0]:.4g} to {freq[-1]:.4g}, and the fit from "
            f"{low:.4g} to {high:.4g} {settings.freq_unit}. Fit the cohort again with a freq_range "
            "that both have."
        )


def _check_grid(
    stack: OnGrid, holds_curves: bool, fitted: Supplied, settings: Settings, names: str
) -> None:
    """Warn of a grid that is finer or coarser than the fit's, and refuse one that is too coarse."""
    bins = int(settings.modelled(stack.freq).sum())
    if stack.step and fitted.step:
        is_same = max(stack.step / fitted.step, fitted.step / stack.step) <= SAME_STEP
    else:
        is_same = not (stack.step or fitted.step) and bins == fitted.bins
    finding = (
        f"The spectra of {names} have {bins} frequencies in the modelled range, and the fit's had "
        f"{fitted.bins}."
    )
    if not (is_same or holds_curves):
        raise ValueError(
            f"{finding} That is too few for the detail of the fit's curves. Compute the new "
            "spectra as the cohort's were."
        )
    if not is_same:
        warn(
            f"{finding} A different window length changes the height of peaks, which can be "
            "mistaken for a deviation. Compute the new spectra as the cohort's were.",
            DataWarning,
        )
