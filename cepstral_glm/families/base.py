"""What every family does, with the defaults of log power."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._parallel import Runner
from ..basis.axes import Basis, Labels
from ..basis.cosines import Cosines
from ..basis.quantity import log_of
from ..cepstra.copies import copies_caution, first_occurrences
from ..cepstra.diagnostics import diagnose
from ..cepstra.projection import project
from ..cepstra.value import Cepstra, Diagnostics, Route, Simulator
from ..exceptions import DataWarning
from ..inputs.study import Study
from ..measure.per_channel import ByChannel, channel_axes
from ..quality.comparison import compare
from ..quality.table import Quality
from ..spectra.settings import Settings


class Family:
    """What is modelled: the way from recordings to coefficients, and their meaning.

    A model calls ``measure``, ``reduce`` and ``finish`` in turn. A saved fit skips the first two.
    A new family needs only ``measure``, if that returns the log-spectra of the channels.

    Attributes
    ----------
    has_whittle_fit : bool
        Whether a number or a rule of the paper's for ``k`` asks for the Whittle fit.
    has_median : bool
        Whether it takes ``average="median"``.
    ignores_amplitude : bool
        Whether outliers and units cannot drive it, as for ranks. It is warned of flat runs only.
    varies_in_time : bool
        Whether it models change over time, through a window of its own.
    """

    has_whittle_fit = False
    has_median = False
    ignores_amplitude = False
    varies_in_time = False

    @property
    def is_odd(self) -> bool:
        """Whether its values change sign with the frequency, and so are zero at both ends."""
        return False

    def measure(self, study: Study, settings: Settings, runner: Runner) -> Any:
        """Read the recordings, and return their ``Spectra``. The covariates must play no part."""
        raise NotImplementedError

    def reduce(self, measured: Any, study: Study, settings: Settings) -> Cepstra:
        """Choose K, in which the covariates have a say, and fit so many cosines."""
        return project(measured, study, settings, partial(self.basis, study, settings))

    def basis(self, study: Study, settings: Settings, axis: Cosines, own: Any = None) -> Basis:
        """Say what the coefficients mean. ``own`` is any record in ``Cepstra.of_family``."""
        return Basis(
            axis, log_of("power", settings.fs, settings.freq_unit), self.series_axes(study)
        )

    def series(self, study: Study) -> ByChannel:
        """Return the series of which ``model.periodogram()`` and a Whittle fit are."""
        return ByChannel(study.require_source(), study.usable)

    def series_axes(self, study: Study) -> tuple[Labels, ...]:
        """Return the labels of those series: the channels, if there are several."""
        return channel_axes(study)

    def diagnose(self, cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
        """Say what users are told about the cepstra."""
        return diagnose(cepstra, study, settings)

    def simulator(self, cepstra: Cepstra, study: Study, settings: Settings) -> Simulator | None:
        """Return the means to simulate recordings from coefficients, if those determine any."""
        return None

    def finish(
        self, cepstra: Cepstra, study: Study, settings: Settings, quality: Quality | None
    ) -> Cepstra:
        """Add what users are told, of the cepstra and of the recordings' ``quality``."""
        cepstra = replace(cepstra, quality=quality)
        diagnostics = self.diagnose(cepstra, study, settings)
        if quality is not None:
            warning, notes = compare(
                quality,
                study,
                settings.modelled_span,
                settings.freq_unit,
                ignores_amplitude=self.ignores_amplitude,
                detrended=settings.detrend == "linear",
                averages=self._averages(cepstra, settings),
                piece=None if cepstra.windowing is None else cepstra.windowing.piece,
            )
            cautions: list[tuple[str, type[Warning]]] = [(warning, DataWarning)] if warning else []
            diagnostics = replace(
                diagnostics,
                cautions=(*cautions, *diagnostics.cautions),
                notes=(*notes, *diagnostics.notes),
            )
        if copies := copies_caution(first_occurrences(cepstra), study.labels):
            cautions = [(copies, DataWarning), *diagnostics.cautions]
            diagnostics = replace(diagnostics, cautions=tuple(cautions))
        simulator = self.simulator(cepstra, study, settings)
        return replace(cepstra, diagnostics=diagnostics, simulator=simulator)

    def _averages(self, cepstra: Cepstra, settings: Settings) -> tuple[str, ...]:
        """Return the averages over windows that the model could take, the one in use first."""
        if self.varies_in_time:
            return ()
        # Series that are short enough for a Whittle fit by default have too few windows.
        if self.has_median and cepstra.route is Route.WINDOWS:
            return settings.average, "median"
        return ("mean",)
