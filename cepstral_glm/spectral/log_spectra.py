"""Stage 1 for any family whose values are the log-spectra of series: a channel's, or a level's."""

from dataclasses import replace

import numpy as np

from .._parallel import Runner
from ..basis.axes import Basis, Labels
from ..basis.quantity import Quantity
from ..inputs.study import Study
from .automatic import Spectra, measure_spectra, reduce_spectra
from .diagnostics import diagnose, sampling_behind
from .outcome import Cepstra, Lines, Measurement, Observed, PowerTable
from .per_channel import ByChannel
from .settings import Settings
from .whittle_route import fit_cepstra


def measure_log_spectra(
    study: Study, series: ByChannel, settings: Settings, runner: Runner
) -> Spectra | Measurement:
    """Tabulate each series' log-spectrum for the default estimator, or make its Whittle fit."""
    if settings.k == "auto":
        return measure_spectra(study, series.source, series.usable.shape[1], settings, runner)
    return fit_cepstra(study, series, settings, runner)


def reduce_log_spectra(
    measured: Spectra | Measurement, study: Study, settings: Settings
) -> Measurement:
    """Project tabulated spectra on cosines. A Whittle fit has its cepstra already."""
    return reduce_spectra(measured, study, settings) if isinstance(measured, Spectra) else measured


def log_spectra_outcome(
    measurement: Measurement,
    study: Study,
    settings: Settings,
    parts: tuple[Labels, ...],
    quantity: Quantity,
) -> Cepstra:
    """Interpret the cepstra of the ``parts``."""
    series, details = measurement.series, measurement.details
    values, shape = series["cepstrum"], [axis.size for axis in parts]
    k, sampling = values.shape[1] // int(np.prod(shape)), sampling_behind(measurement, study)
    lines = Lines.of(measurement)
    axis = settings.shown_axis(k, details["knee"], sampling, tuple(lines.freq) if lines else ())
    by_series = {name: series[name].reshape(-1, *shape) for name in ("loss", "converged")}
    return Cepstra(
        values=values,
        basis=Basis(axis, quantity, parts),
        measurement=measurement,
        diagnostics=replace(diagnose(measurement, study, settings, axis), by_series=by_series),
        lines=lines,
        coarse_k=details.get("single_k"),
        power=PowerTable.of(measurement),
        observed=Observed.of(measurement),
        detail=series.get("detail"),
    )
