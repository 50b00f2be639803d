"""Find the stretches of every recording of a study, before its window is chosen."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._parallel import Runner
from ..._typing import Array
from ...inputs.recordings.blocks import Block, ChannelWise, Source
from ...inputs.recordings.segments import Shapes
from ...inputs.study import Study
from .stretches import Stretches, stretches_by_pattern


def survey(study: Study, source: Source, members: Array, runner: Runner) -> list[list[Stretches]]:
    """Return each recording's stretches, for each pattern of gaps among its ``members``."""
    shapes = source.shapes
    if len(shapes.lengths) == len(shapes) and study.complete.all():
        return unbroken(shapes)
    stretches: list[list[Stretches]] = [[] for _ in range(len(shapes))]
    work: Callable[[Block], list[list[Stretches]]] = partial(_survey_block, members)
    if members.shape[1] == 1:
        work = ChannelWise(_survey_channels, _all_patterns)
    for rows, block in source.map(work, runner, "Gaps"):
        for row, patterns in zip(rows, block, strict=True):
            stretches[row] = patterns
    return stretches


def _survey_block(members: Array, block: Block) -> list[list[Stretches]]:
    by_recording = []
    for row in range(len(block.shapes)):
        patterns = stretches_by_pattern(block.part(slice(row, row + 1)), members)
        by_recording.append([stretches for _, stretches in patterns])
    return by_recording


def _survey_channels(block: Block) -> list[list[Stretches]]:
    return _survey_block(np.arange(block.values.shape[1])[:, None], block)


def _all_patterns(parts: list[list[list[Stretches]]]) -> list[list[Stretches]]:
    """Join the surveys of one recording's channels."""
    return [[stretches for (patterns,) in parts for stretches in patterns]]


def unbroken(shapes: Shapes) -> list[list[Stretches]]:
    """Return the stretches of recordings without gaps. Those of one shape share an object."""
    by_shape: dict[tuple[bytes, float], list[Stretches]] = {}
    by_recording = []
    for sizes, rate in zip(np.split(shapes.lengths, shapes.firsts[1:]), shapes.rates, strict=True):
        key = sizes.tobytes(), rate
        if key not in by_shape:
            by_shape[key] = [Stretches.unbroken(sizes, rate)]
        by_recording.append(by_shape[key])
    return by_recording
