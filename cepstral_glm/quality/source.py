"""Assess recordings while stage 1 reads them, so that they are read only once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, ChannelWise, Result, Source, in_order
from .assessment import Assessment, assess
from .bands import edges_of_power, profiles
from .outlying import outlying_shares
from .table import Quality


class Assessed:
    """A source that assesses the recordings during the first pass that is made over them.

    ``span`` is the modelled range of frequency, in a study whose rate is ``fs``.
    """

    def __init__(self, source: Source, span: tuple[float, float], fs: float) -> None:
        self._source, self._span, self._fs = source, span, fs
        self._quality: Quality | None = None
        self.shapes, self.in_memory = source.shapes, source.in_memory
        self.require_unchanged = source.require_unchanged

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        if self._quality is not None:
            return self._source.map(work, runner, label)
        blocks = self._source.map(with_assessment(work, self._span, self._fs), runner, label)
        positions = [rows for rows, _ in blocks]
        assessments, spectra, results = zip(*(found for _, found in blocks), strict=True)
        found = Assessment(*(in_order(positions, part) for part in zip(*assessments, strict=True)))
        low, high = edges_of_power(in_order(positions, spectra), self._span)
        count_outlying = partial(outlying_shares, self._source, runner, low.shape)
        self._quality = Quality(*found, low, high, count_outlying)
        return list(zip(positions, results, strict=True))

    def quality(self, runner: Runner) -> Quality:
        """Return the assessment, making a pass for it only if there has been none."""
        if self._quality is None:
            self.map(_no_work, runner, "Quality")
        assert self._quality is not None
        return self._quality


def with_assessment(
    work: Callable[[Block], Any], span: tuple[float, float], fs: float
) -> Callable[[Block], tuple[Assessment, Array, Any]]:
    """Return work that gives a block's assessment, its coarse spectra and ``work(block)``."""
    band = (span[0] / fs, span[1] / fs)
    both = partial(_assess_and_work, work, band)
    if not isinstance(work, ChannelWise):
        return both
    key = None if work.key is None else (work.key, band)
    return ChannelWise(both, partial(_join_channels, work.join), key)


def _join_channels(
    join: Callable[[list[Result]], Result], parts: list[tuple[Assessment, Array, Result]]
) -> tuple[Assessment, Array, Result]:
    assessments, spectra, results = zip(*parts, strict=True)
    fields = map(np.hstack, zip(*assessments, strict=True))
    return Assessment(*fields), np.hstack(spectra), join(list(results))


def _no_work(block: Block) -> None:
    """Do nothing, in a pass that is made for the assessment alone."""


def _assess_and_work(
    work: Callable[[Block], Result], band: tuple[float, float], block: Block
) -> tuple[Assessment, Array, Result]:
    return assess(block, band), profiles(block, band), work(block)
