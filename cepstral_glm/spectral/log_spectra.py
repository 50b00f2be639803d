"""Stage 1 for any family whose values are the log-spectra of series: a channel's, or a level's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._parallel import Runner
from ..basis.axes import Basis, Labels
from ..basis.quantity import Quantity
from ..inputs.recordings.blocks import Block
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Study
from .automatic import Spectra, Tabulator, measure_spectra, reduce_spectra
from .diagnostics import diagnose
from .findings import Findings
from .outcome import Cepstra, Measurement
from .per_channel import ByChannel
from .settings import Settings
from .whittle_route import Periodograms, fit_cepstra, periodograms_if_suited, takes_whittle_fit
from .windows.layout import WindowRule, choose_layout
from .windows.survey import unbroken

# What ``measure_log_spectra`` gives: tables that serve any K, or a finished Whittle fit.
Measured = Spectra | Periodograms | Measurement


def measure_log_spectra(
    study: Study, series: ByChannel, settings: Settings, runner: Runner
) -> Measured:
    """Tabulate each series' log-spectrum for the default estimator, or make its Whittle fit."""
    if settings.asks_for_whittle_fit:
        return fit_cepstra(study, series, settings, runner).to_arrays()
    if periodograms := periodograms_if_suited(study, series, settings, runner):
        return periodograms
    return measure_spectra(study, series.source, series.usable.shape[1], settings, runner)


def expected_work(
    shapes: Shapes, channels: int, settings: Settings
) -> Callable[[Block], Any] | None:
    """Return the work that ``measure_log_spectra`` will ask for, of recordings without faults.

    Each is one segment. For a Whittle fit it is None, since that work depends on the samples.
    """
    n = len(shapes)
    if takes_whittle_fit(shapes, settings) or settings.too_short(shapes)[1].any():
        return None
    layout = choose_layout(unbroken(shapes), WindowRule(settings), range(n), np.ones(n, bool))
    settings.require_ordinates(layout.window)
    return Tabulator.of(layout, settings, n, channels).as_work()


def reduce_log_spectra(measured: Measured, study: Study, settings: Settings) -> Measurement:
    """Choose K for the study and fit so many cosines, unless that has been done."""
    if isinstance(measured, Spectra):
        return reduce_spectra(measured, study, settings).to_arrays()
    if isinstance(measured, Periodograms):
        return measured.fit_for_study(study, settings).to_arrays()
    return measured


def log_spectra_outcome(
    measurement: Measurement,
    study: Study,
    settings: Settings,
    parts: tuple[Labels, ...],
    quantity: Quantity,
) -> Cepstra:
    """Interpret the cepstra of the ``parts``."""
    findings = Findings.from_arrays(measurement, settings, has_whittle_fit=True)
    assert findings.loss is not None and findings.converged is not None
    shape = [axis.size for axis in parts]
    k = findings.cepstrum.shape[1] // int(np.prod(shape))
    lines = findings.narrow_lines()
    line_freq = () if lines is None else tuple(lines.freq)
    axis = settings.shown_axis(k, findings.knee, findings.sampling(study), line_freq)
    by_series = {
        "loss": findings.loss.reshape(-1, *shape),
        "converged": findings.converged.reshape(-1, *shape),
    }
    return Cepstra(
        values=findings.cepstrum,
        basis=Basis(axis, quantity, parts),
        measurement=measurement,
        diagnostics=replace(diagnose(findings, study, settings, axis), by_series=by_series),
        lines=lines,
        coarse_k=findings.single_k,
        power=findings.power_table(),
        observed=findings.observed_spectra(),
        detail=findings.detail,
        route=findings.route,
    )
