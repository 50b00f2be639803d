"""Copula spectra: of one quantile level, and between two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks import check_choice, listing
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Basis, Labels
from ..basis.cosines import Cosines
from ..basis.naming import pair_labels
from ..basis.quantity import log_of, signed_coherency
from ..cepstra.value import Cepstra, Diagnostics
from ..exceptions import DataWarning
from ..inputs.recordings.blocks import Source
from ..inputs.study import Study
from ..measure.clipping import check_levels, clipped_source, measure_clipped
from ..measure.coherency import as_pairs, measure_coherency
from ..measure.per_channel import ByChannel, channel_axes
from ..spectra.settings import Settings
from ..spectra.value import Spectra
from ..whittle.study import Periodograms
from .base import Family
from .power import measure_log_spectra, reduce_log_spectra

# All 99 * 98 / 2 pairs of percentiles. This bounds the time, since each pair has its own tests.
MOST_LEVEL_PAIRS = 4851
# Ties have moved a level far if it is off by more than this in log odds. For a level in a tail
# that changes the indicator's variance, and so its log-spectrum, by about as much. A lower value
# would also warn of ties that hardly change a spectrum. Chosen by judgement.
TIE_SHIFT_LOG_ODDS = 0.25


@dataclass(frozen=True)
class LevelsMet:
    """The ``levels`` (N, levels, channels) at which the series were cut, as their ties allowed."""

    levels: Array


@dataclass(frozen=True)
class Quantile(Family):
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

    def series_axes(self, study: Study) -> tuple[Labels, ...]:
        """Return the axes of the levels and of any channels."""
        return Labels("level", tuple(self.levels), comparable=True), *channel_axes(study)

    def measure(
        self, study: Study, settings: Settings, runner: Runner
    ) -> tuple[Spectra | Periodograms, Array]:
        """Measure the log-spectrum of each indicator, and note the levels that ties allowed."""
        usable = np.tile(study.usable, len(self.levels))

        def measure(indicators: Source) -> Spectra | Periodograms:
            return measure_log_spectra(study, ByChannel(indicators, usable), settings, runner)

        return measure_clipped(study, self.levels, measure)

    def reduce(
        self, measured: tuple[Spectra | Periodograms, Array], study: Study, settings: Settings
    ) -> Cepstra:
        """Choose K, if that is still to be done, and fit so many cosines."""
        spectra, levels = measured
        cepstra = reduce_log_spectra(spectra, study, settings, partial(self.basis, study, settings))
        # Sums of zeros and ones cancel exactly by chance, which is no sign of a periodic series.
        coverage = replace(cepstra.coverage, has_zeros=None)
        return replace(cepstra, coverage=coverage, of_family=LevelsMet(levels))

    def basis(self, study: Study, settings: Settings, axis: Cosines, own: Any = None) -> Basis:
        """Label the curves by level and channel."""
        quantity = log_of("copula spectrum", settings.fs, settings.freq_unit)
        return Basis(axis, quantity, self.series_axes(study))

    def diagnose(self, cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
        """Also warn of levels that ties moved."""
        told = super().diagnose(cepstra, study, settings)
        return _with_tie_warning(told, cepstra.of_family.levels, self.levels, study)


@dataclass(frozen=True)
class CrossQuantile(Family):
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

    def measure(self, study: Study, settings: Settings, runner: Runner) -> tuple[Spectra, Array]:
        """Tabulate each pair's coherency by cell, and note the levels that ties allowed."""
        levels, places = np.unique(self.pairs, return_inverse=True)
        channels = study.usable.shape[1]
        # The indicators are served level by level, each with all channels.
        first_channel = places.reshape(-1, 1, 2) * channels
        pairs = (first_channel + np.arange(channels)[:, None]).reshape(-1, 2)

        def measure(indicators: Source) -> Spectra:
            return measure_coherency(study, indicators, pairs, self.part, settings, runner)[0]

        return measure_clipped(study, levels.tolist(), measure)

    def reduce(self, measured: tuple[Spectra, Array], study: Study, settings: Settings) -> Cepstra:
        """Choose K, and project the pairs' curves."""
        spectra, levels = measured
        return replace(super().reduce(spectra, study, settings), of_family=LevelsMet(levels))

    @property
    def is_odd(self) -> bool:
        """Whether the imaginary part is modelled."""
        return self.part == "imaginary"

    def basis(self, study: Study, settings: Settings, axis: Cosines, own: Any = None) -> Basis:
        """Label the curves by pair of levels and channel."""
        names = pair_labels(self.pairs, "g")
        pairs = Labels("pair", names, links=tuple(self.pairs), comparable=True)
        return Basis(axis, signed_coherency(self.part), (pairs, *channel_axes(study)))

    def diagnose(self, cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
        """Also warn of levels that ties moved."""
        told, levels = super().diagnose(cepstra, study, settings), np.unique(self.pairs).tolist()
        return _with_tie_warning(told, cepstra.of_family.levels, levels, study)


def _with_tie_warning(
    told: Diagnostics, met: Array, levels: Sequence[float], study: Study
) -> Diagnostics:
    """Warn of the levels that ties moved far, given those ``met`` (N, levels, channels)."""
    asked, parts = np.array(levels)[:, None], []
    shift = np.log(met / (1 - met) * (1 - asked) / asked)
    for i, level in enumerate(levels):
        moved = np.abs(shift[:, i]) > TIE_SHIFT_LOG_ODDS
        if moved.any():
            in_effect = met[:, i][moved]
            lowest, highest = f"{in_effect.min():.2g}", f"{in_effect.max():.2g}"
            span = lowest if lowest == highest else f"{lowest} to {highest}"
            who = listing(study.labels[moved.any(axis=1)])
            parts.append(f"level {level:g} is in effect {span} for {who}")
    cautions = told.cautions
    if parts:
        message = (
            f"Tied values cannot be split, so {'; '.join(parts)}. The spectra of these "
            "recordings therefore describe a different quantile from the one that you asked for, "
            "and may not be comparable with the others. Choose levels that do not fall among the "
            "tied values."
        )
        cautions = (*cautions, (message, DataWarning))
    return replace(told, cautions=cautions)
