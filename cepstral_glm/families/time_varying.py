"""Log power as a surface over time and frequency."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_between, check_integer, listing
from .._parallel import Runner, serial_blas
from ..basis.axes import Basis, Interval
from ..basis.cosines import Cosines
from ..cepstra.k_advice import NEAR_LIMIT
from ..cepstra.projection import bridged_cells, bridges_over
from ..cepstra.surfaces import reduce_surfaces
from ..cepstra.value import Cepstra, Diagnostics, Route
from ..exceptions import DataWarning, SelectionWarning
from ..inputs.recordings.blocks import joined
from ..inputs.recordings.faults import MIN_SEGMENT_SAMPLES
from ..inputs.study import Study
from ..measure.surfaces import tabulate_windows
from ..measure.windows.bins import Bins
from ..spectra.kept import kept_edges
from ..spectra.sampling import Sampling, Windowing
from ..spectra.settings import FEWEST_ORDINATES, Settings
from ..spectra.timeline import SurfaceTables, Timeline, epoch_counts, lines_over_time
from ..spectra.value import Pieces
from .base import Family

# ``TimeChoice.unseen_windows`` counts quarters of a window, so this many make a whole one.
QUARTERS_PER_WINDOW = 4
# A constant, a line and a parabola: a change that needs no more is slow, whatever the window.
# Chosen by judgement.
SLOW_TRENDS = 3
# The variance of a surface's mean over that of an efficient estimate. It lies between 1, for many
# epochs, and 1.64 for a single periodogram, and is only a floor for the choice of K.
# Chosen by judgement.
LOG_INEFFICIENCY = 1.2


@dataclass(frozen=True)
class TimeVarying(Family):
    """Model log power as a smooth surface over time and frequency.

    Time is in seconds: from the stamps or the Epochs' own times, and otherwise from 0. Recordings
    that are timed from an event are cropped to the span that all share. If others differ in their
    times, it is the share of each recording, from 0 to 1. Epochs are repeats, aligned in time.

    Parameters
    ----------
    window : float
        Length of the sliding window, in seconds. It resolves about ``window`` in time and
        ``1 / window`` in frequency, so take it shorter than the briefest change of interest.
    k : int, optional
        By default a surface is a local mean over time, which cannot ring, written in as many
        splines as the study needs. Give ``k`` for a least-squares fit of that many trends instead:
        a constant, a line, a parabola, and then cosines. They suit slow drifts, but reach over the
        whole axis, so a brief change also shows at other times.
    subtract_evoked : bool, default False
        Subtract from each epoch the mean of its recording's epochs, to model only the power that
        is not locked in phase to the event. Each recording needs two epochs, and n count as n - 1.
    """

    window: float
    k: int | None = None
    subtract_evoked: bool = False
    varies_in_time = True

    def __post_init__(self) -> None:
        check_between("window", self.window, 0, np.inf)
        if self.k is not None:
            check_integer("k", self.k, 1)
        if not isinstance(self.subtract_evoked, bool | np.bool_):
            raise TypeError(f"subtract_evoked must be True or False; got {self.subtract_evoked!r}.")

    def measure(self, study: Study, settings: Settings, runner: Runner) -> SurfaceTables:
        """Tabulate each channel's log-spectrum by time and cell."""
        timeline, bins = self._grids(study, settings)
        if self.subtract_evoked and (single := epoch_counts(study.shapes, study.fs) < 2).any():
            raise ValueError(
                "subtract_evoked=True needs at least two epochs of each recording, aligned in "
                f"time, but there is only one of {listing(study.labels[single])}. Drop those, or "
                "give each row all of its epochs."
            )
        work = partial(tabulate_windows, timeline, bins, settings, self.subtract_evoked)
        tables = joined(study.require_source().map(work, runner, "Windows"))
        if (empty := np.isnan(tables.log_spectrum[..., 0, 0]).all(axis=1)).any():
            where = " in two epochs" if self.subtract_evoked else ""
            raise ValueError(
                f"{listing(study.labels[empty])} has no window of {self.window:g} s in which at "
                f"least half of the samples are present{where}. Drop it, or shorten the window."
            )
        return tables

    def reduce(self, tables: SurfaceTables, study: Study, settings: Settings) -> Cepstra:
        """Choose both numbers of functions, and project the surfaces."""
        timeline, bins = self._grids(study, settings)
        sampling = self._sampling(study)
        noise = LOG_INEFFICIENCY / settings.information(sampling)
        windows_per_recording = sampling.repeats * sampling.periods / self.window / study.fs
        lines = lines_over_time(tables, bins.searched, windows_per_recording)
        bridges = bridges_over(lines, settings)
        skipped = bridged_cells(bins.modelled_cells, bridges.bands)
        with serial_blas:
            reduced, time = reduce_surfaces(
                tables, noise, bins.modelled_cells, skipped, timeline, self.k, study, settings
            )
        n, channels, size = reduced.coefs.shape
        edges, power = (timeline.edges, kept_edges(bins.modelled_cells)), tables.cell_power
        pieces = Pieces(edges, power.reshape(n, channels, -1), np.arange(n), timeline.reach)
        if self.subtract_evoked:  # the log bias of total power must know of the lost epoch too
            period = float(np.median(sampling.periods))
            repeats = sampling.repeats * sampling.periods / period
            pieces = replace(pieces, repeats=repeats, duration=period / study.fs)
        lowest = settings.fs / sampling.spans.min()
        axis = settings.shown_axis(size // time.size, reduced.log_offset, lowest, bridges.freq)
        return Cepstra(
            reduced.coefs,
            self.basis(study, settings, axis, time),
            detail=reduced.detail,
            pieces=pieces,
            route=Route.WINDOWS,
            windowing=Windowing(round(self.window * study.fs), piece=None, independent=1),
            bridges=bridges,
            k_choice=reduced.k_choice,
            of_family=time,
        )

    def basis(self, study: Study, settings: Settings, axis: Cosines, own: Any = None) -> Basis:
        """Label the surfaces by channel and time. ``own`` is their ``TimeChoice``."""
        time = own.axis(Timeline.of(study.shapes, study.fs, self.window))
        lowest = max(settings.freq_range[0], settings.fs / (self.window * study.fs))
        curves = super().basis(study, settings, replace(axis, lowest=lowest))
        return replace(curves, others=(*curves.others, time))

    def _sampling(self, study: Study) -> Sampling:
        """Describe the recordings, less the one epoch that their mean costs."""
        sampling = Sampling.of(study.shapes)
        if not self.subtract_evoked:
            return sampling
        epochs = epoch_counts(study.shapes, study.fs)
        return replace(sampling, repeats=sampling.repeats * (epochs - 1) / epochs)

    def _grids(self, study: Study, settings: Settings) -> tuple[Timeline, Bins]:
        """Check the window, and return where it lies in time and its bins of frequency."""
        samples = self.window * study.fs
        if samples < MIN_SEGMENT_SAMPLES or settings.counts(np.array(samples)) < FEWEST_ORDINATES:
            raise ValueError(
                f"window={self.window:g} is too short: at fs={study.fs:g} it needs "
                f"{MIN_SEGMENT_SAMPLES} samples, and {FEWEST_ORDINATES} Fourier frequencies in the "
                "modelled range."
            )
        if (short := Sampling.of(study.shapes).periods < 2 * samples - 1).any():
            raise ValueError(
                f"window={self.window:g} is in seconds, and must fit twice into a segment of each "
                f"recording. At fs={study.fs:g} it does not for {listing(study.labels[short])}."
            )
        timeline = Timeline.of(study.shapes, study.fs, self.window)
        curves = study.usable.shape[1] * len(timeline.starts)
        return timeline, Bins.of(samples, settings, curves * len(study.labels), padding=2)

    def diagnose(self, cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
        """Also describe the axis of time."""
        diagnostics = super().diagnose(cepstra, study, replace(settings, window=self.window))
        (time,), choice = cepstra.basis.part.others, cepstra.of_family
        assert isinstance(time, Interval)
        how = "chosen for the study" if self.k is None else "given"
        if time.unit == "s":
            start, end = time.limits
            span = f"{start:g} to {end:g} s"
        else:
            span = "0 to 1, as a share of each recording"
        functions = f"{time.size} {choice.kind}, {how}"
        setup = {"Time": f"{span}; windows of {self.window:g} s; {functions}"}
        if self.subtract_evoked:
            setup["Evoked response"] = "subtracted from each recording's epochs"
        notes, cautions = diagnostics.notes, diagnostics.cautions
        if time.unit != "s":
            notes += (
                "The recordings differ in their times of start or end, so time is given as the "
                "share of each recording, from 0 at its start to 1 at its end.",
            )
        if choice.seen > max(NEAR_LIMIT * choice.limit, SLOW_TRENDS):
            message = (
                f"The {time.size} functions of time are all that a window of {self.window:g} s "
                "resolves, so the spectra may change faster than is shown. Shorten the window."
            )
            cautions += ((message, SelectionWarning),)
        if (absent := choice.unseen_windows >= QUARTERS_PER_WINDOW).any():
            message = (
                f"{listing(study.labels[absent])} have no data, in any epoch, for a period longer "
                "than the window. Their spectra are interpolated across that period, so any change "
                "during it is missed, which may look like an effect. Drop them, or crop the "
                "recordings."
            )
            cautions += ((message, DataWarning),)
        setup = {**diagnostics.setup, **setup}
        return replace(diagnostics, setup=setup, notes=notes, cautions=cautions)
