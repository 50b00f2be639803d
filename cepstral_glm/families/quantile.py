"""Copula spectra: of one quantile level, and between two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_choice
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Labels
from ..basis.naming import pair_labels
from ..basis.quantity import log_of, signed_coherency
from ..inputs.study import Study
from ..spectral.clipping import check_levels, clipped_source, with_tie_warning
from ..spectral.coherency import (
    Coherencies,
    as_pairs,
    coherency_outcome,
    measure_coherency,
    reduce_coherency,
)
from ..spectral.log_spectra import (
    Measured,
    log_spectra_outcome,
    measure_log_spectra,
    reduce_log_spectra,
)
from ..spectral.outcome import Cepstra, Measurement
from ..spectral.per_channel import ByChannel, channel_axes
from ..spectral.settings import Settings

# All 99 * 98 / 2 pairs of percentiles. This bounds the time, since each pair has its own tests.
MOST_LEVEL_PAIRS = 4851


@dataclass(frozen=True)
class Quantile:
    """Model the log copula spectrum: how the times spent below a quantile cluster and recur.

    At level 0.1, each sample becomes 1 if it is among the lowest tenth and 0 otherwise, and the
    spectrum of that series is modelled. So neither units nor the size of outliers matter. Tied
    values are never split.

    Parameters
    ----------
    levels : list of float
        Between 0 and 1. There may be 1000, or fewer for large recordings.
    """

    levels: Sequence[float] = (0.1, 0.5, 0.9)
    ignores_amplitude = True
    has_whittle_fit = True

    def __post_init__(self) -> None:
        levels = np.atleast_1d(np.array(self.levels, object)).tolist()
        check_levels(levels)
        if not levels or len(set(levels)) < len(levels):
            raise ValueError(f"levels must be one or more, and distinct; got {self.levels!r}.")
        object.__setattr__(self, "levels", tuple(map(float, levels)))

    def series(self, study: Study) -> ByChannel:
        """Return the indicators of each level and channel."""
        source = clipped_source(study, self.levels)
        return ByChannel(source, np.tile(study.usable, len(self.levels)))

    def parts(self, study: Study) -> tuple[Labels, ...]:
        """Return the axes of the levels and of any channels."""
        return Labels("level", tuple(self.levels), comparable=True), *channel_axes(study)

    def measure(self, study: Study, settings: Settings, runner: Runner) -> tuple[Measured, Array]:
        """Measure the log-spectrum of each indicator, and note the levels that ties allowed."""
        source = clipped_source(study, self.levels)
        series = ByChannel(source, np.tile(study.usable, len(self.levels)))
        return measure_log_spectra(study, series, settings, runner), source.met[0]

    def reduce(
        self, measured: tuple[Measured, Array], study: Study, settings: Settings
    ) -> Measurement:
        """Choose K, if that is still to be done."""
        spectra, level_met = measured
        measurement = reduce_log_spectra(spectra, study, settings)
        series = {**measurement.series, "level_met": level_met}
        # Sums of zeros and ones cancel exactly by chance, which is no sign of a periodic series.
        series["has_zeros"] = np.zeros_like(series["has_zeros"])
        return replace(measurement, series=series)

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret the cepstra."""
        quantity = log_of("copula spectrum", settings.fs, settings.freq_unit)
        cepstra = log_spectra_outcome(measurement, study, settings, self.parts(study), quantity)
        return with_tie_warning(cepstra, measurement.series["level_met"], self.levels, study)


@dataclass(frozen=True)
class CrossQuantile:
    """Model the coherency between the indicators of two quantile levels of one series.

    A series that looks the same played backwards has no imaginary part. One that rises faster
    than it falls has one: for a pair (low, high) it is then negative at low frequencies.

    Parameters
    ----------
    pairs : list of (float, float)
        Levels between 0 and 1, such as ``[(0.1, 0.9)]``.
    part : {"imaginary", "real"}
    """

    pairs: Sequence[tuple[float, float]]
    part: Literal["imaginary", "real"] = "imaginary"
    ignores_amplitude = True

    def __post_init__(self) -> None:
        check_choice("part", self.part, ("imaginary", "real"))
        pairs = as_pairs(self.pairs, "[(0.1, 0.9)]", MOST_LEVEL_PAIRS)
        check_levels([level for pair in pairs for level in pair])
        object.__setattr__(self, "pairs", tuple((float(a), float(b)) for a, b in pairs))

    def measure(
        self, study: Study, settings: Settings, runner: Runner
    ) -> tuple[Coherencies, Array]:
        """Tabulate each pair's coherency by cell, and note the levels that ties allowed."""
        levels, places = np.unique(self.pairs, return_inverse=True)
        source, channels = clipped_source(study, levels.tolist()), study.usable.shape[1]
        # The indicators are served level by level, each with all channels.
        first_channel = places.reshape(-1, 1, 2) * channels
        pairs = (first_channel + np.arange(channels)[:, None]).reshape(-1, 2)
        return measure_coherency(study, source, pairs, self.part, settings, runner), source.met[0]

    def reduce(
        self, measured: tuple[Coherencies, Array], study: Study, settings: Settings
    ) -> Measurement:
        """Choose K, and project the pairs' curves."""
        coherencies, level_met = measured
        settings = replace(settings, odd=self.part == "imaginary")
        measurement = reduce_coherency(coherencies, study, settings)
        return replace(measurement, series={**measurement.series, "level_met": level_met})

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret the pairs' curves."""
        names = pair_labels(self.pairs, "g")
        axes = Labels("pair", names, links=tuple(self.pairs), comparable=True), *channel_axes(study)
        settings = replace(settings, odd=self.part == "imaginary")
        cepstra = coherency_outcome(measurement, study, settings, axes, signed_coherency(self.part))
        levels = np.unique(self.pairs).tolist()
        return with_tie_warning(cepstra, measurement.series["level_met"], levels, study)
