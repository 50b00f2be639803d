"""Log power as a surface over time and frequency."""

from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from .._checks import check_between, check_integer, listing
from .._parallel import Runner, serial_blas
from ..exceptions import DataWarning, SelectionWarning
from ..inputs.blocks import joined
from ..inputs.faults import SHORTEST
from ..inputs.study import Study
from ..spectral.basis import Basis
from ..spectral.cells import INEFFICIENCY
from ..spectral.channels import channel_axes
from ..spectral.diagnostics import NEAR_LIMIT, diagnose
from ..spectral.outcome import Cepstra, Diagnostics, Measurement, PowerTable
from ..spectral.quantity import log_of
from ..spectral.sampling import Sampling
from ..spectral.settings import FEWEST_ORDINATES, Settings
from ..spectral.surfaces import reduce_surfaces
from ..spectral.time_axis import Trends
from ..spectral.timeline import SurfaceTables, Timeline, tabulate_windows
from ..spectral.totals import kept_edges
from ..spectral.windows.bins import Bins
from ..spectral.windows.layout import Layout, sampling_of


@dataclass(frozen=True)
class TimeVarying:
    """Model log power as a smooth surface over time and frequency.

    Time is in seconds: from the stamps or the Epochs' own times, and otherwise from 0. If the
    recordings differ in their times, it is the share of each recording, from 0 to 1. Epochs are
    repeats, aligned in time.

    Parameters
    ----------
    window : float
        Length of the sliding window, in seconds. It resolves about ``window`` in time and
        ``1 / window`` in frequency, so take it shorter than the briefest change of interest.
    k : int, optional
        Number of functions of time. By default it is chosen for the study, as the model's K is.
    """

    window: float
    k: int | None = None

    def __post_init__(self) -> None:
        check_between("window", self.window, 0, np.inf)
        if self.k is not None:
            check_integer("k", self.k, 1)

    def measure(self, study: Study, settings: Settings, runner: Runner) -> SurfaceTables:
        """Tabulate each channel's log-spectrum by time and cell."""
        work = partial(tabulate_windows, *self._layout(study, settings), settings)
        tables = joined(study.require_source().map(work, runner, "Windows"))
        if (empty := np.isnan(tables.log_spectrum[..., 0, 0]).all(axis=1)).any():
            raise ValueError(
                f"{listing(study.labels[empty])} has no window of {self.window:g} s that is at "
                "least half observed. Drop it, or shorten the window."
            )
        return tables

    def reduce(self, tables: SurfaceTables, study: Study, settings: Settings) -> Measurement:
        """Choose both numbers of functions, and project the surfaces."""
        timeline, bins = self._layout(study, settings)
        noise = INEFFICIENCY / settings.information(Sampling.of(study.shapes))
        with serial_blas:
            reduced = reduce_surfaces(
                tables.log_spectrum, noise, bins.cells, timeline, self.k, study, settings
            )
        series = {"unseen_windows": tables.unseen_windows, "cell_power": tables.cell_power}
        details = {
            "cell_edges": (timeline.edges, kept_edges(bins.cells)),
            "window": timeline.reach,
            "layout": asdict(Layout(round(self.window * study.fs), piece=1)),
        }
        return Measurement({**reduced.series, **series}, {**reduced.details, **details})

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret the surfaces."""
        timeline = Timeline.of(study.shapes, study.fs, self.window)
        values, details = measurement.series["cepstrum"], measurement.details
        time = Trends(size=details["time_size"], limits=timeline.limits, unit=timeline.unit)
        windows = sampling_of(self.window * study.fs, len(values))
        k = values.shape[1] // (study.usable.shape[1] * time.size)
        axis = settings.shown_axis(k, details["knee"], windows)
        quantity = log_of("power", settings.fs, settings.freq_unit)
        diagnostics = diagnose(measurement, study, replace(settings, window=self.window), axis)
        return Cepstra(
            values=values,
            basis=Basis(axis, quantity, (*channel_axes(study), time)),
            measurement=measurement,
            diagnostics=self._with_time(diagnostics, time, measurement, study),
            coarse_k=details.get("single_k", k),
            power=PowerTable.of(measurement),
        )

    def _layout(self, study: Study, settings: Settings) -> tuple[Timeline, Bins]:
        samples = self.window * study.fs
        if samples < SHORTEST or settings.counts(np.array(samples)) < FEWEST_ORDINATES:
            raise ValueError(
                f"window={self.window:g} is too short: at fs={study.fs:g} it needs {SHORTEST} "
                f"samples, and {FEWEST_ORDINATES} Fourier frequencies in the modelled range."
            )
        if (short := Sampling.of(study.shapes).periods < 2 * samples - 1).any():
            raise ValueError(
                f"window={self.window:g} is in seconds, and must fit twice into a segment of each "
                f"recording. At fs={study.fs:g} it does not for {listing(study.labels[short])}."
            )
        timeline = Timeline.of(study.shapes, study.fs, self.window)
        curves = study.usable.shape[1] * len(timeline.starts)
        return timeline, Bins.of(samples, settings, curves * len(study.labels), padding=2)

    def _with_time(
        self, found: Diagnostics, time: Trends, measurement: Measurement, study: Study
    ) -> Diagnostics:
        (low, high), details = time.limits, measurement.details
        how = "chosen for the study" if self.k is None else "given"
        span = (
            f"{low:g} to {high:g} s" if time.unit == "s" else "0 to 1, as a share of each recording"
        )
        setup = {"Time": f"{span}; windows of {self.window:g} s; {time.size} functions, {how}"}
        notes, cautions = found.notes, found.cautions
        if time.unit != "s":
            notes += ("The recordings differ in their times, so time is the share of each one.",)
        if details["time_seen"] > max(NEAR_LIMIT * details["time_limit"], 3):
            message = (
                f"The {time.size} functions of time are all that a window of {self.window:g} s "
                "resolves, so the spectra may change faster than is shown. Shorten the window."
            )
            cautions += ((message, SelectionWarning),)
        if (absent := measurement.series["unseen_windows"] >= 4).any():
            message = (
                f"{listing(study.labels[absent])} lack a stretch of time longer than the window, "
                "in all epochs. Their spectra are interpolated across it, so any change there is "
                "missed, and may look like an effect. Drop them, or crop the recordings."
            )
            cautions += ((message, DataWarning),)
        return replace(found, setup={**found.setup, **setup}, notes=notes, cautions=cautions)
