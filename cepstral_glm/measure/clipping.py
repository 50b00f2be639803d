"""Turn series into the indicators ``1{rank / T <= level}``, whose spectra are copula spectra.

The source is Kley, Volgushev, Dette and Hallin (2016).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_between, listing
from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, Result, Source, in_order
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Study

# Each level is a copy of the recording and has its own tests. This allows steps of 0.001.
MOST_LEVELS = 1000
# One recording's indicators may take 512 MB, and their spectra a few times that. Steps of 0.05 are
# allowed whatever its size.
MOST_INDICATORS, LEVELS_ALWAYS_ALLOWED = 2**26, 20
# A block's recordings are clipped a few at a time, so that their indicators take about 64 MB.
INDICATORS_AT_ONCE = 2**23


def check_levels(levels: Sequence[Any]) -> None:
    """Require probabilities."""
    for level in levels:
        check_between("A quantile level", level, 0, 1)


def clipped_source(study: Study, levels: Sequence[float]) -> "Clipped":
    """Serve a study's indicators. Their jumps alias at any rate, so all must have the same."""
    if np.ptp(study.shapes.rates):
        raise ValueError(
            "Copula spectra depend on the sampling rate, even at the frequencies that all rates "
            f"share, and {listing(study.labels[study.shapes.rates > 1])} are sampled faster than "
            f"{study.fs:g}. Resample the series to one rate."
        )
    samples = int(study.shapes.total.max()) * study.usable.shape[1]
    most = min(max(MOST_INDICATORS // samples, LEVELS_ALWAYS_ALLOWED), MOST_LEVELS)
    if len(levels) > most:
        raise ValueError(
            f"{len(levels)} quantile levels are above the limit of {most} for recordings of this "
            "size. Neighbouring levels have nearly the same spectrum, so give fewer."
        )
    return Clipped(study.require_source(), levels)


def measure_clipped(
    study: Study, levels: Sequence[float], measure: Callable[[Source], Result]
) -> tuple[Result, Array]:
    """Return ``measure`` of a study's indicators, and the levels (N, levels, channels) met.

    Ties decide those levels. They are noted while ``measure`` reads the series, to save a pass.
    """
    by_pass: list[Array] = []
    measured = measure(replace(clipped_source(study, levels), note_levels=by_pass.append))
    return measured, by_pass[0]


def clipped(block: Block, levels: Sequence[float]) -> tuple[Block, Array]:
    """Return the indicators (segments, levels * channels, samples), and the levels that were met.

    The latter are (recordings, levels, channels). Ranks run over all of a recording's segments.
    """
    shapes = block.shapes
    segments, channels, width = block.values.shape
    inside = np.arange(width) < shapes.lengths[:, None]
    cuts, met = np.full((2, len(shapes), len(levels), channels), np.nan)
    for row, (first, count) in enumerate(zip(shapes.firsts, shapes.counts, strict=True)):
        its_segments = slice(first, first + count)
        for channel in range(channels):
            samples = block.values[its_segments, channel][inside[its_segments]]
            cuts[row, :, channel], met[row, :, channel] = _cuts(samples, levels)
    values = block.values[:, None]
    indicators = np.where(np.isnan(values), np.nan, values <= cuts[shapes.owners, ..., None])
    return Block(indicators.reshape(segments, -1, width) * inside[:, None], shapes), met


def _cuts(samples: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """Return the values (levels,) at which to cut ``samples`` (T,), and the levels that these meet.

    Tied values stay on one side: the cut is the one between two distinct values that leaves
    nearest to ``floor(level T)`` below it. Both are NaN for a constant series.
    """
    ordered = np.sort(samples[~np.isnan(samples)])
    possible_counts = np.flatnonzero(np.diff(ordered)) + 1
    if len(possible_counts) == 0:
        return np.full(len(levels), np.nan), np.full(len(levels), np.nan)
    wanted = np.floor(np.multiply(levels, len(ordered)) + 1e-9)  # 0.29 * 100 rounds to below 29
    nearest = possible_counts[np.abs(possible_counts - wanted[:, None]).argmin(axis=1)]
    return ordered[nearest - 1], np.where(nearest == wanted, levels, nearest / len(ordered))


@dataclass(frozen=True)
class Clipped:
    """The indicators of a ``source`` at some ``levels``, as a source.

    Each pass gives the levels that ties allowed (N, levels, channels) to any ``note_levels``.
    """

    source: Source
    levels: Sequence[float]
    note_levels: Callable[[Array], None] | None = None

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
        parts = [(rows[run], met, result) for rows, runs in blocks for run, met, result in runs]
        positions, met, results = zip(*parts, strict=True)
        if self.note_levels is not None:
            self.note_levels(in_order(positions, met))
        return list(zip(positions, results, strict=True))


def _clip_and(
    work: Callable[[Block], Result], levels: Sequence[float], block: Block
) -> list[tuple[slice, Array, Result]]:
    """Return runs of a block's recordings, each with the levels met and the result of ``work``."""
    count, runs = len(block.shapes), []
    step = max(INDICATORS_AT_ONCE * count // (block.values.size * len(levels)), 1)
    for start in range(0, count, step):
        run = slice(start, min(start + step, count))
        indicators, met = clipped(block if step >= count else block.part(run), levels)
        runs.append((run, met, work(indicators)))
    return runs
