"""The one value that stage 1 hands on, and what a family must do to make it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Basis, Span, remainder
from ..exceptions import DataWarning
from ..inputs.study import Study
from ..quality.comparison import compare
from ..quality.table import Quality
from .settings import Settings


class Route(Enum):
    """The way from recordings to coefficients."""

    WINDOWS = "windows"  # spectra from Hann windows of one duration, projected on cosines
    WHITTLE_FIT = "Whittle fit"  # cosines fitted to each periodogram by maximum likelihood
    # Only saved fits have these two. Both projected the periodogram of each whole series.
    WHOLE_SERIES = "whole series"  # short series, in format version 3
    VERSION_2 = "version 2"  # any series, in format version 2, which records no layout


@dataclass(frozen=True)
class Measurement:
    """A family's plain findings, as a saved fit holds them.

    ``series`` has arrays with a row per recording or piece, and ``details`` anything else that
    JSON can hold. The built-in families read and write both through ``findings.Findings``.
    """

    series: Mapping[str, Array]
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Ratios:
    """Tallies of ordinates over their fit, which only files of versions 1 and 2 hold.

    ``counts`` are by size, from the lower ``edges``; ``sums`` and ``sizes`` are by ``freq``.
    """

    edges: Array
    counts: Array
    freq: Array
    sums: Array
    sizes: Array


@dataclass(frozen=True)
class Diagnostics:
    """What users are told about stage 1.

    Attributes
    ----------
    by_series, attrs : dict
        The further variables and the attributes of ``model.cepstra``.
    setup : dict
        Rows of the summary.
    cautions : tuple
        Each warning's message and category. The summary repeats them.
    notes : tuple of str
        Advice for the summary alone.
    criterion, choice : str, dict
        If K was chosen: by what, and a column per criterion with a row for each K from 1.
    ratios : Ratios or None
    """

    by_series: Mapping[str, Array] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    setup: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[tuple[str, type[Warning]], ...] = ()
    notes: tuple[str, ...] = ()
    criterion: str | None = None
    choice: Mapping[str, Array] | None = None
    ratios: Ratios | None = None


class Simulator(Protocol):
    """Simulates recordings like the study's from coefficients, and measures them again."""

    @property
    def samples(self) -> int:
        """Number of samples in one simulated study."""

    @property
    def chooses_k(self) -> bool:
        """Whether the study chose its K, so that a replicate can do so too."""

    def remeasure(self, coefs: Array, rng: np.random.Generator, reselect: bool) -> Array:
        """Measure studies (B, N, K) again; NaN where that fails. To ``reselect``, B is 1."""


@dataclass(frozen=True)
class Lines:
    """Narrow lines that the curves leave out: ``freq`` (F,), and ``values`` (N, parts * F).

    The values are on the curves' scale, for each combination of the basis' other coefficients.
    For power, ``above_background`` has them without the spectrum beneath.
    """

    freq: Array
    values: Array
    above_background: Array | None = None


@dataclass(frozen=True)
class PowerTable:
    """The log mean ordinate by cell, in each of P pieces: ``values`` (P, parts * cells).

    ``owners`` (P,) are the pieces' recordings, in rising order, and each recording has at least
    one. The cells have ``edges`` (2, count) along each smooth axis. Over time, a value rests on
    a ``window`` of this share of the axis. A piece's values are worth as much as the mean
    periodogram of so many ``repeats`` (P,) of a ``duration``; if None, those of its segments.
    """

    edges: tuple[Array, ...]
    values: Array
    owners: Array
    window: float | None = None
    repeats: Array | None = None
    duration: float | None = None

    def take(self, rows: Array) -> "PowerTable":
        """Keep the pieces of some recordings."""
        starts, stops = np.searchsorted(self.owners, [rows, rows + 1])
        owners = np.repeat(np.arange(len(rows)), stops - starts)
        if np.array_equal(rows[owners], self.owners):
            return self
        kept = np.concatenate([np.arange(*span) for span in zip(starts, stops, strict=True)])
        repeats = None if self.repeats is None else self.repeats[kept]
        return replace(self, values=self.values[kept], owners=owners, repeats=repeats)


def mean_by_owner(values: Array, owners: Array) -> Array:
    """Average the ``values`` (P, ...) of pieces by their ``owners`` (P,), skipping NaN."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    if len(firsts) == len(owners):
        return values
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, firsts, dtype=int)
    sums = np.add.reduceat(np.where(known, values, 0), firsts, dtype=float)
    return np.asarray(sums / np.where(counts, counts, np.nan))


@dataclass(frozen=True)
class Observed:
    """What was measured before any smoothing: unbiased ``values`` (N, parts * cells).

    They are on the curves' scale, in cells of frequency with the ``edges`` (2, cells).
    """

    edges: Array
    values: Array

    @property
    def freq(self) -> Array:
        """The centre of each cell."""
        return self.edges.mean(axis=0)

    @property
    def by_part(self) -> Array:
        """The values as (N, parts, cells)."""
        return self.values.reshape(len(self.values), -1, self.edges.shape[1])


@dataclass(frozen=True)
class Regions:
    """How parts were combined from ``channels``, which has the same recordings.

    Each part is a ``positive`` side less a ``negative`` one. Both are weights of zero or more,
    (parts, channels' parts). They are kept apart since a channel may be on both sides, as when one
    region is compared with the mean of all.
    """

    channels: "Cepstra"
    positive: Array
    negative: Array

    @property
    def weights(self) -> Array:
        """The net weights (parts, channels' parts)."""
        return self.positive - self.negative


@dataclass(frozen=True)
class Cepstra:
    """The outcome of stage 1.

    Attributes
    ----------
    values : ndarray (N, K)
        Each recording's coefficients in the ``basis``.
    basis : Basis
    measurement : Measurement
        All that the family needs to make this value again.
    diagnostics : Diagnostics
    simulator : Simulator or None
        None if the coefficients do not determine a process to simulate.
    lines : Lines or None
    coarse_k : int or None
        If K was chosen for the whole study, the smaller K that a single series supports.
    detail : ndarray (N, more than K) or None
        The coefficients in a finer basis, where a test looks for effects too faint to raise K.
    quality : Quality or None
        The recordings' artefacts. The model adds it, not the family.
    power : PowerTable or None
        The periodograms, lines included, if total power is not to be taken from the curves.
    observed : Observed or None
    route : Route or None
        None for a family that measures in its own way.
    regions : Regions or None
        Set if the parts are weighted sums of channels. So then are all the values above, and what
        is not linear in them must be measured through ``summaries.regions``.
    """

    values: Array
    basis: Basis
    measurement: Measurement
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    simulator: Simulator | None = None
    lines: Lines | None = None
    coarse_k: int | None = None
    detail: Array | None = None
    quality: Quality | None = None
    power: PowerTable | None = None
    observed: Observed | None = None
    route: Route | None = None
    regions: Regions | None = None

    @property
    def is_projection(self) -> bool:
        """Whether K was chosen for the study, and so may exceed what a single series supports.

        The values then have a ``coarse_k``. That is not so for the paper's rules for K, nor for
        coherency with a given K; ``route`` tells those apart.
        """
        return self.coarse_k is not None

    def assessed(
        self, quality: Quality, study: Study, family: "Family", settings: Settings
    ) -> "Cepstra":
        """Add the recordings' quality, with the warning and the notes that it calls for."""
        # Series that are short enough for a Whittle fit by default have too few windows for one.
        takes_median = getattr(family, "has_median", False) and self.route is Route.WINDOWS
        averages: tuple[str, ...] = (settings.average, "median") if takes_median else ("mean",)
        warning, notes = compare(
            quality,
            study,
            modelled_span(settings),
            settings.freq_unit,
            ignores_amplitude=getattr(family, "ignores_amplitude", False),
            detrended=settings.detrend == "linear",
            averages=() if self.basis.part.others else averages,
        )
        cautions = self.diagnostics.cautions
        if warning:
            cautions = ((warning, DataWarning), *cautions)
        diagnostics = replace(
            self.diagnostics, cautions=cautions, notes=(*notes, *self.diagnostics.notes)
        )
        return replace(self, quality=quality, diagnostics=diagnostics)


def modelled_span(settings: Settings) -> Span:
    """Return the lowest and the highest frequency that is modelled and not excluded."""
    spans = remainder(settings.freq_range, settings.freq_exclude)
    return spans[0][0], spans[-1][1]


class Family(Protocol):
    """What is modelled: the way from recordings to coefficients, and their meaning.

    A family that outliers and units cannot drive, such as one of ranks, sets
    ``ignores_amplitude = True``, and is warned of flat runs only. One that fits periodograms of
    something other than the channels has ``series(study)`` and ``parts(study)`` for them and their
    axes. One that has a Whittle fit for some settings sets ``has_whittle_fit = True``, and
    one that can take the median of its windows sets ``has_median = True``.

    If the covariates have a say in the number of coefficients, ``measure`` returns any value that
    serves them all, and ``reduce(measured, study, settings)`` turns it into a ``Measurement``.
    """

    def measure(self, study: Study, settings: Settings, runner: Runner) -> Any:
        """Do the work on the series. It must not depend on the covariates."""

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret a measurement, without reading the series."""
