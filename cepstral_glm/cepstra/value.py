"""The one value that stage 1 hands on, and the records that it is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Array
from ..basis.axes import Basis, Labels, Span
from ..basis.cosines import Cosines
from ..quality.table import Quality
from ..spectra.sampling import Windowing
from ..spectra.value import Coverage, Pieces, Spectra


class Route(Enum):
    """The way to the coefficients."""

    WINDOWS = "windows"  # spectra from Hann windows of one duration, projected on cosines
    WHITTLE_FIT = "Whittle fit"  # cosines fitted to each periodogram by maximum likelihood
    SUPPLIED = "supplied"  # spectra that were computed elsewhere, projected on cosines
    # Only saved fits have these two. Both projected periodograms on cosines.
    WHOLE_SERIES = "whole series"  # of stretches of one length
    WHOLE_SEGMENTS = "whole segments"  # of each recording's own segments


class BridgedLine(NamedTuple):
    """A narrow line at ``freq``, which the curves bridge from ``low`` to ``high``."""

    freq: float
    low: float
    high: float


@dataclass(frozen=True)
class Bridges:
    """What the curves do about narrow lines.

    ``lines`` are those in the modelled range that are set apart. The ``bands`` that are bridged
    include the skirts of lines just outside it. A Whittle fit has to follow its lines, whose
    frequencies are ``unbridged``.
    """

    lines: tuple[BridgedLine, ...] = ()
    bands: tuple[Span, ...] = ()
    unbridged: tuple[float, ...] = ()

    @property
    def freq(self) -> tuple[float, ...]:
        """The frequencies of the lines that are set apart."""
        return tuple(line.freq for line in self.lines)


@dataclass(frozen=True)
class Lines:
    """Each recording's ``values`` (N, parts, L) at the lines ``freq`` (L,), on the curves' scale.

    For power, ``above_background`` has them without the spectrum beneath.
    """

    freq: Array
    values: Array
    above_background: Array | None = None


@dataclass(frozen=True)
class KChoice:
    """How K was chosen for the study.

    Attributes
    ----------
    limit : int
        The largest K that was considered.
    series_limit : int
        The largest K that the coarsest series resolves, whatever the cells and ``k_max``.
    single_k : int
        The K that a single series supports, at most the one chosen.
    seen_k : int
        The K at which the criterion is least.
    log_k : int or None
        The K that the mean curves would need on a log axis; None if the axis is one already.
    gains, explained : ndarray (limit,) or None
        By K, minus the criterion, and the summed t^2 of all series. A ``Likelihood`` has its
        criteria in their place.
    """

    limit: int
    series_limit: int
    single_k: int
    seen_k: int
    log_k: int | None
    gains: Array | None = None
    explained: Array | None = None


@dataclass(frozen=True)
class Likelihood:
    """The Whittle ``loss`` of each log-spectrum, and whether its fit ``converged``: (N, parts).

    If K was chosen, ``criteria`` has a row for each K from 1. Its columns are ``criteria.COLUMNS``,
    and then the criterion of ``k="auto"`` if that was used.
    """

    loss: Array
    converged: Array
    criteria: Array | None = None


@dataclass(frozen=True)
class Ratios:
    """Tallies of ordinates over their fit, which early saved fits have in place of their spectra.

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
    attrs : dict
        The attributes of ``model.cepstra``.
    setup : dict
        Rows of the summary.
    cautions : tuple
        Each warning's message and category. The summary repeats them.
    notes : tuple of str
        Advice for the summary alone.
    criterion, choice : str, dict
        If K was chosen: by what, and a column per criterion with a row for each K from 1.
    """

    attrs: Mapping[str, Any] = field(default_factory=dict)
    setup: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[tuple[str, type[Warning]], ...] = ()
    notes: tuple[str, ...] = ()
    criterion: str | None = None
    choice: Mapping[str, Array] | None = None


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

    def take(self, parts: Array, rows: Array) -> "Regions":
        """Keep some regions and recordings, and only the channels that those regions use."""
        positive, negative = self.positive[parts], self.negative[parts]
        used = np.flatnonzero((positive + negative).any(axis=0))
        channels = self.channels.take(used, rows, numbered(self.channels.basis, len(used)))
        return Regions(channels, positive[:, used], negative[:, used])


@dataclass(frozen=True)
class Cepstra:
    """The outcome of stage 1. Only the first two fields are needed for a regression.

    Attributes
    ----------
    coefs : ndarray (N, parts, K)
        Each recording's coefficients in the ``basis``; NaN for a part that it lacks.
    basis : Basis
    detail : ndarray (N, parts, more than K) or None
        The coefficients in a finer basis, where a test looks for effects too faint to raise K.
    lines : Lines or None
    observed : Spectra or None
        The spectra before smoothing, in at most 512 cells.
    pieces : Pieces or None
        The periodograms, lines included, if total power is not to be taken from the curves.
    likelihood : Likelihood or None
    route : Route or None
        None for spectra that a family has measured in its own way.
    windowing : Windowing or None
    coverage : Coverage
    bridges : Bridges
    k_choice : KChoice or None
    of_family : object or None
        A record of the family's own, such as the levels of quantiles that ties allowed.
    ratios, periodogram : Ratios and str, or None
        Only in early saved fits. The kind of periodogram is given if the settings name another.
    quality : Quality or None
        The recordings' artefacts.
    diagnostics : Diagnostics
    simulator : Simulator or None
        None if the coefficients do not determine a process to simulate.
    regions : Regions or None
        Set if the parts are weighted sums of channels. So then are all the values above, and what
        is not linear in them must be measured through ``summaries.regions``.
    """

    coefs: Array
    basis: Basis

    # Further values of each recording and part.
    detail: Array | None = None
    lines: Lines | None = None
    observed: Spectra | None = None
    pieces: Pieces | None = None
    likelihood: Likelihood | None = None

    # How they were made.
    route: Route | None = None
    windowing: Windowing | None = None
    coverage: Coverage = field(default_factory=Coverage)
    bridges: Bridges = field(default_factory=Bridges)
    k_choice: KChoice | None = None
    of_family: Any = None
    ratios: Ratios | None = None
    periodogram: str | None = None

    # What is added once they are made or loaded, and never saved as it is.
    quality: Quality | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    simulator: Simulator | None = None
    regions: Regions | None = None

    @classmethod
    def of(cls, values: Array, basis: Basis, **records: Any) -> "Cepstra":
        """Take coefficients (N, parts * K), as a regression has them."""
        return cls(values.reshape(len(values), basis.parts, -1), basis, **records)

    @property
    def values(self) -> Array:
        """The coefficients as the responses (N, parts * K) of a regression."""
        return side_by_side(self.coefs)

    @property
    def log_offset(self) -> float | None:
        """The c of an axis ``log(f + c)``; None for any other axis."""
        axis = self.basis.main
        return axis.log_offset if isinstance(axis, Cosines) else None

    @property
    def coarse_k(self) -> int | None:
        """The smaller K that a single series supports, if K was chosen for the whole study."""
        if self.k_choice is not None:
            return self.k_choice.single_k
        # Surfaces have many coefficients even if K was given.
        return self.basis.main.size if self.basis.part.others and self.route else None

    @property
    def k_is_for_study(self) -> bool:
        """Whether K was chosen for the study, and so may exceed what a single series supports.

        That is not so for the paper's rules for K, nor for coherency with a given K.
        """
        return self.coarse_k is not None

    def take(self, parts: Array, rows: Array, basis: Basis) -> "Cepstra":
        """Keep some parts, which have this ``basis``, and some recordings."""

        def cut(table: Array) -> Array:
            return of_rows(_of_parts(table, parts), rows)

        pieces, likelihood, regions = self.pieces, self.likelihood, self.regions
        if pieces is not None:
            pieces = replace(pieces, values=_of_parts(pieces.values, parts)).of_recordings(rows)
        if likelihood is not None:
            likelihood = Likelihood(cut(likelihood.loss), cut(likelihood.converged))
        if regions is not None:
            regions = regions.take(parts, rows)
            quantity = regions.channels.basis.quantity.combined(regions.weights.sum(axis=1))
            basis = replace(basis, quantity=quantity)
        changed = self._with_curves(cut, basis)
        return replace(changed, pieces=pieces, likelihood=likelihood, regions=regions)

    def combine(self, weights: Array, basis: Basis) -> "Cepstra":
        """Return weighted sums of the parts, in their ``basis``; ``weights`` is (sums, parts)."""

        def summed(table: Array) -> Array:
            return weighted(table, weights)

        pieces = self.pieces and replace(self.pieces, values=summed(self.pieces.values))
        # A channel's loss has no counterpart in a sum.
        return replace(self._with_curves(summed, basis), pieces=pieces, likelihood=None)

    def _with_curves(self, change: Callable[[Array], Array], basis: Basis) -> "Cepstra":
        """Change every table (N, parts, any) that is on the curves' scale."""
        lines, observed = self.lines, self.observed
        if lines is not None:
            above = None if lines.above_background is None else change(lines.above_background)
            lines = Lines(lines.freq, change(lines.values), above)
        return replace(
            self,
            coefs=change(self.coefs),
            basis=basis,
            detail=None if self.detail is None else change(self.detail),
            lines=lines,
            observed=observed and replace(observed, values=change(observed.values)),
            simulator=None,
        )


def side_by_side(table: Array) -> Array:
    """Turn (N, parts, M) into (N, parts * M)."""
    return table.reshape(len(table), -1)


def numbered(basis: Basis, count: int) -> Basis:
    """Return the basis of so many parts like those of ``basis``, which need no names."""
    return replace(basis, others=(Labels("part", tuple(range(count))), *basis.part.others))


def weighted(values: Array, weights: Array) -> Array:
    """Turn (..., parts, M) into (..., sums, M). NaN reaches only the sums that weigh it."""
    return np.stack([row[row != 0] @ values[..., row != 0, :] for row in weights], axis=-2)


def of_rows(values: Array, rows: Array) -> Array:
    """Keep some rows, without a copy if those are all."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]


def _of_parts(table: Array, parts: Array) -> Array:
    """Keep some parts of a table (N, parts, ...); consecutive ones as a view."""
    if len(parts) and (np.diff(parts) == 1).all():
        return table[:, parts[0] : parts[-1] + 1]
    return table.take(parts, axis=1)
