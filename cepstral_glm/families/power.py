"""The log power spectrum."""

from dataclasses import dataclass, replace

from .._parallel import Runner
from ..basis.axes import Labels
from ..basis.quantity import log_of
from ..inputs.study import Study
from ..spectral.findings import Findings
from ..spectral.log_spectra import (
    Measured,
    log_spectra_outcome,
    measure_log_spectra,
    reduce_log_spectra,
)
from ..spectral.outcome import Cepstra, Measurement
from ..spectral.per_channel import ByChannel, channel_axes
from ..spectral.settings import Settings
from ..spectral.simulation.replicates import GaussianStudy


@dataclass(frozen=True)
class Power:
    """Model the natural log of power over frequency. This is the default family."""

    has_whittle_fit = True
    has_median = True

    def series(self, study: Study) -> ByChannel:
        """Return each channel as a series."""
        return ByChannel(study.require_source(), study.usable)

    def parts(self, study: Study) -> tuple[Labels, ...]:
        """Return the axis of the channels, if there are several."""
        return channel_axes(study)

    def measure(self, study: Study, settings: Settings, runner: Runner) -> Measured:
        """Measure the log-spectrum of each channel."""
        return measure_log_spectra(study, self.series(study), settings, runner)

    def reduce(self, measured: Measured, study: Study, settings: Settings) -> Measurement:
        """Choose K, if that is still to be done."""
        return reduce_log_spectra(measured, study, settings)

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret the cepstra."""
        quantity = log_of("power", settings.fs, settings.freq_unit)
        cepstra = log_spectra_outcome(measurement, study, settings, self.parts(study), quantity)
        findings = Findings.from_arrays(measurement, settings, has_whittle_fit=True)
        axis = settings.axis(cepstra.basis.main.size, findings.knee)
        simulator = GaussianStudy(
            study, settings, axis, findings.bridged_bands, findings.route, findings.layout
        )
        return replace(cepstra, simulator=simulator)
