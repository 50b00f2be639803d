"""The log power spectrum."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._parallel import Runner
from ..basis.cosines import Cosines
from ..cepstra.projection import BasisOf, project
from ..cepstra.value import Cepstra
from ..inputs.readers.arguments import Reading
from ..inputs.recordings.blocks import Block
from ..inputs.recordings.chunked import ChunkedSource
from ..inputs.study import Study
from ..measure.per_channel import ByChannel
from ..measure.power import Tabulator, measure_power
from ..measure.windows.survey import unbroken
from ..measure.windows.window_rule import WindowRule, choose_windowing
from ..quality.outlying import with_outliers
from ..quality.source import with_assessment
from ..simulation.replicates import GaussianStudy
from ..spectra.settings import Settings
from ..spectra.value import Spectra
from ..whittle.study import (
    Periodograms,
    fitted_periodograms,
    periodograms_if_suited,
    takes_whittle_fit,
)
from .base import Family


@dataclass(frozen=True)
class Power(Family):
    """Model the natural log of power over frequency. This is the default family."""

    has_whittle_fit = True
    has_median = True

    def measure(self, study: Study, settings: Settings, runner: Runner) -> Spectra | Periodograms:
        """Measure the log-spectrum of each channel."""
        return measure_log_spectra(study, self.series(study), settings, runner)

    def reduce(self, measured: Spectra | Periodograms, study: Study, settings: Settings) -> Cepstra:
        """Choose K, if that is still to be done, and fit so many cosines."""
        return reduce_log_spectra(measured, study, settings, partial(self.basis, study, settings))

    def simulator(self, cepstra: Cepstra, study: Study, settings: Settings) -> GaussianStudy:
        """Simulate Gaussian series with the fitted spectra."""
        fitted = cepstra.basis.main
        assert isinstance(fitted, Cosines) and cepstra.route is not None
        axis, bridged = settings.axis(fitted.size, fitted.log_offset), cepstra.bridges.bands
        return GaussianStudy(study, settings, axis, bridged, cepstra.route, cepstra.windowing)


def measure_log_spectra(
    study: Study, series: ByChannel, settings: Settings, runner: Runner
) -> Spectra | Periodograms:
    """Measure series through windows, or as whole periodograms if they get the Whittle fit."""
    if settings.asks_for_whittle_fit:
        return fitted_periodograms(study, series, settings, runner)
    if periodograms := periodograms_if_suited(study, series, settings, runner):
        return periodograms
    return measure_power(study, series.source, series.usable.shape[1], settings, runner).searched()


def reduce_log_spectra(
    measured: Spectra | Periodograms, study: Study, settings: Settings, basis_of: BasisOf
) -> Cepstra:
    """Return the cepstra of what ``measure_log_spectra`` gave."""
    if isinstance(measured, Periodograms):
        return measured.cepstra(study, settings, basis_of)
    return project(measured, study, settings, basis_of)


def screened_ahead(
    reading: Reading, at_rate: Callable[[float], Settings] | None, for_fit: bool = True
) -> Reading:
    """Screen the recordings of a Dask store, and if possible measure their power in that pass.

    ``at_rate(fs)`` gives the settings, or is None if something other than power is to be measured.
    Unless it is ``for_fit``, the work is that of ``measure_spectra``.
    """
    source, rates = reading.layout.source, reading.rates
    if not isinstance(source, ChunkedSource):
        return reading
    work = None
    if at_rate is not None and source.epochs == 1 and (rates == rates[0]).all():
        # If an error holds of the screened study too, it is raised there.
        with contextlib.suppress(ValueError):
            work = _expected_work(source, at_rate(float(rates[0])), for_fit)
    return replace(reading, layout=replace(reading.layout, source=source.screened(work)))


def _expected_work(
    source: ChunkedSource, settings: Settings, for_fit: bool
) -> Callable[[Block], Any] | None:
    """Return the first work that the model will ask for, if the recordings have no faults.

    For a Whittle fit it is None, since that work depends on the samples.
    """
    shapes, n = source.shapes, len(source.shapes)
    if (for_fit and takes_whittle_fit(shapes, settings)) or settings.too_short(shapes)[1].any():
        return None
    windowing = choose_windowing(unbroken(shapes), WindowRule(settings), range(n), np.ones(n, bool))
    settings.require_ordinates(windowing.window)
    size = (n, len(source.extents.channels)) if for_fit else (1, 1)
    tabulate = Tabulator.of(windowing, settings, *size).as_work()
    work = with_assessment(tabulate, settings.modelled_span, settings.fs)
    return work if for_fit else with_outliers(work)
