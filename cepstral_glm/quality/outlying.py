"""Count the outliers of every series. No warning rests on this, so it waits until it is wanted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._checks import warn
from .._parallel import Runner
from .._typing import Array
from ..artefacts.detection import MIN_SAMPLES, OUTLIER_SD, Z75, flat_runs, outliers
from ..artefacts.medians import median
from ..exceptions import DataWarning
from ..inputs.recordings.blocks import Block, ChannelWise, Result, Source, in_order

# Both constants were chosen by judgement.

# A small spike on a smooth series stands out in its fourth differences.
DIFFERENCE_ORDER = 4
# The rules of ``mark_outliers`` take as long as a hundred transforms. They are applied to series
# that have a spike and at most this many samples; in longer ones the spikes are only counted.
LONGEST_EXAMINED = 4096


def outlying_shares(source: Source, runner: Runner, shape: tuple[int, int]) -> Array:
    """Read the series again, and return the outlying share (N, channels) of the samples present."""
    try:
        source.require_unchanged()
        blocks = source.map(ChannelWise(_shares, np.hstack), runner, "Outliers")
    except Exception as error:  # whatever became of the series, the fit can still be saved
        warn(f"The outlying samples of model.quality cannot be counted. {error}", DataWarning)
        return np.full(shape, np.nan)
    return in_order(*zip(*blocks, strict=True))


class Counted:
    """A source that finds the outlying ``shares`` (N, channels) during the first pass over it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.shares: Array | None = None
        self.shapes, self.in_memory = source.shapes, source.in_memory
        self.require_unchanged = source.require_unchanged

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        if self.shares is not None:
            return self._source.map(work, runner, label)
        positions, found = zip(*self._source.map(with_outliers(work), runner, label), strict=True)
        shares, results = zip(*found, strict=True)
        self.shares = in_order(positions, shares)
        return list(zip(positions, results, strict=True))


def with_outliers(work: Callable[[Block], Any]) -> Callable[[Block], tuple[Array, Any]]:
    """Return work that gives a block's outlying shares and ``work(block)``."""
    both = partial(_count_and_work, work)
    if not isinstance(work, ChannelWise):
        return both
    key = None if work.key is None else (work.key, "outliers")
    return ChannelWise(both, partial(_join_channels, work.join), key)


def _count_and_work(work: Callable[[Block], Result], block: Block) -> tuple[Array, Result]:
    return _shares(block), work(block)


def _join_channels(
    join: Callable[[list[Result]], Result], parts: list[tuple[Array, Result]]
) -> tuple[Array, Result]:
    shares, results = zip(*parts, strict=True)
    return np.hstack(shares), join(list(results))


def _shares(block: Block) -> Array:
    shares = np.zeros((len(block.shapes), block.values.shape[1]))
    for row, channel in np.ndindex(shares.shape):
        segments = [segment[channel] for segment in block.segments(row)]
        present = sum(np.count_nonzero(~np.isnan(x)) for x in segments)
        counts = [_spikes(x[~np.isnan(x)]) for x in segments]
        if present <= LONGEST_EXAMINED:
            spiky = [x for x, count in zip(segments, counts, strict=True) if count]
            counts = [int(outliers(np.where(flat_runs(x), np.nan, x)).sum()) for x in spiky]
        shares[row, channel] = sum(counts) / max(present, 1)
    return shares


def _spikes(x: Array) -> int:
    """Count the stretches of ``x`` (T,) whose differences are outlying; flat runs have none."""
    size = np.abs(np.diff(x, DIFFERENCE_ORDER))
    size = size[size > 0]
    if len(size) < MIN_SAMPLES:
        return 0
    places = np.flatnonzero(size > OUTLIER_SD / Z75 * median(size))
    return int(np.count_nonzero(np.diff(places, prepend=-np.inf) > DIFFERENCE_ORDER))
