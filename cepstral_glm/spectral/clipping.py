"""Turn series into the indicators ``1{rank / T <= level}``, whose spectra are copula spectra.

The source is Kley, Volgushev, Dette and Hallin (2016).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_between, listing
from .._parallel import Runner
from .._typing import Array
from ..exceptions import DataWarning
from ..inputs.recordings.blocks import Block, Result, Source, in_order
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Study
from .outcome import Cepstra

# Ties have moved a level far if it is off by more than this in log odds. For a level in a tail
# that changes the indicator's variance, and so its log-spectrum, by about as much.
FAR_IN_LOG_ODDS = 0.25


def check_levels(levels: Sequence[Any]) -> None:
    """Require probabilities."""
    for level in levels:
        check_between("A quantile level", level, 0, 1)


def clipped_source(study: Study, levels: Sequence[float]) -> "Clipped":
    """Serve a study's indicators, which must have one rate: their steps alias at any."""
    if np.ptp(study.shapes.rates):
        raise ValueError(
            "Copula spectra depend on the sampling rate, even in a band that all rates share, and "
            f"{listing(study.labels[study.shapes.rates > 1])} are sampled faster than "
            f"{study.fs:g}. Resample the series to one rate."
        )
    return Clipped(study.require_source(), levels)


def clipped(block: Block, levels: Sequence[float]) -> tuple[Block, Array]:
    """Return the indicators as channels, level by level, and the levels (n, levels, channels) met.

    Ranks run over all of a recording's segments. Tied values stay on one side: the cut is the
    one between two distinct values that leaves nearest to ``floor(level T)`` below it.
    """
    shapes, (segments, channels, width) = block.shapes, block.values.shape
    inside = np.arange(width) < shapes.lengths[:, None]
    cuts, met = np.full((2, len(shapes), len(levels), channels), np.nan)
    for row, (first, count) in enumerate(zip(shapes.firsts, shapes.counts, strict=True)):
        own = slice(first, first + count)
        for channel in range(channels):
            values = block.values[own, channel][inside[own]]
            values = np.sort(values[~np.isnan(values)])
            below = np.flatnonzero(np.diff(values)) + 1
            if len(below):
                wanted = np.floor(np.multiply(levels, len(values)) + 1e-9)
                nearest = below[np.abs(below - wanted[:, None]).argmin(axis=1)]
                cuts[row, :, channel] = values[nearest - 1]
                met[row, :, channel] = np.where(nearest == wanted, levels, nearest / len(values))
    values = block.values[:, None]
    indicators = np.where(np.isnan(values), np.nan, values <= cuts[shapes.owners, ..., None])
    return Block(indicators.reshape(segments, -1, width) * inside[:, None], shapes), met


@dataclass(frozen=True)
class Clipped:
    """The indicators of a ``source`` at some ``levels``. A pass leaves the levels ``met``."""

    source: Source
    levels: Sequence[float]
    met: list[Array] = field(default_factory=list)

    @property
    def shapes(self) -> Shapes:
        """The segments of each recording."""
        return self.source.shapes

    @property
    def in_memory(self) -> bool:
        """Whether the series live in this process."""
        return self.source.in_memory

    def require_unchanged(self) -> None:
        """Refuse to go on if the series are known to differ from those first read."""
        self.source.require_unchanged()

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work`` of its indicators."""
        blocks = self.source.map(partial(_clip_and, work, self.levels), runner, label)
        self.met[:] = [in_order(*zip(*((rows, met) for rows, (met, _) in blocks), strict=True))]
        return [(rows, result) for rows, (_, result) in blocks]


def _clip_and(
    work: Callable[[Block], Result], levels: Sequence[float], block: Block
) -> tuple[Array, Result]:
    indicators, met = clipped(block, levels)
    return met, work(indicators)


def with_tie_warning(found: Cepstra, met: Array, levels: Sequence[float], study: Study) -> Cepstra:
    """Warn of the levels that ties moved far, given those that were ``met``."""
    asked, parts = np.array(levels)[:, None], []
    moved = np.abs(np.log(met / (1 - met) * (1 - asked) / asked)) > FAR_IN_LOG_ODDS
    for i, level in enumerate(levels):
        if (own := moved[:, i]).any():
            span = dict.fromkeys(f"{f(met[:, i][own]):.2g}" for f in (np.min, np.max))
            who = listing(study.labels[own.any(axis=1)])
            parts.append(f"level {level:g} is in effect {' to '.join(span)} for {who}")
    cautions = found.diagnostics.cautions
    if parts:
        message = (
            f"Tied values cannot be split, so {'; '.join(parts)}. Their spectra are of another "
            "level than the others'. Choose levels outside the ties."
        )
        cautions = (*cautions, (message, DataWarning))
    return replace(found, diagnostics=replace(found.diagnostics, cautions=cautions))
