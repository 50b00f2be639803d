"""Measure the coherency of pairs in a whole study: of channels, or of levels."""

import itertools
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from .._checks import listing
from .._parallel import Runner
from .._typing import Array
from ..basis.naming import as_label, is_collection
from ..inputs.recordings.blocks import Source, joined
from ..inputs.recordings.breaks import MAX_FILLED_GAP
from ..inputs.study import Study
from ..spectra.settings import Settings
from ..spectra.value import Coverage, MeanPower, Spectra
from .windows.bins import Bins
from .windows.coherency import tabulate_coherency
from .windows.stretches import Stretches
from .windows.survey import survey
from .windows.window_rule import WindowRule, choose_windowing, lacks_windows, too_short

# A pair that has under this share of a recording's best pair's samples does not set the window. A
# lower share would let one badly covered pair shorten the window of the whole study.
# Chosen by judgement.
LEAST_PAIR_COVERAGE = 0.5


def as_pairs(pairs: Any, example: str, most: int) -> tuple[tuple[Any, Any], ...]:
    """Check at ``most`` so many pairs of different things, none twice; one may stand alone."""
    given = list(itertools.islice(pairs, most + 1)) if is_collection(pairs) else []
    if len(given) > most:
        raise ValueError(
            f"The number of pairs is above the limit of {most}. Name those of interest, such "
            f"as {example}."
        )
    if len(given) == 2 and not any(map(np.ndim, given)):
        given = [given]
    if not given or any(np.ndim(pair) != 1 or len(pair) != 2 for pair in given):
        raise ValueError(f"pairs must be a list of pairs, such as {example}; got {pairs!r}.")
    checked = tuple(map(as_label, given))
    if bad := [pair for pair, count in Counter(checked).items() if pair[0] == pair[1] or count > 1]:
        raise ValueError(f"The pair {listing(bad)} is repeated, or has one member twice.")
    return checked


def measure_coherency(
    study: Study, source: Source, pairs: Array, part: str, settings: Settings, runner: Runner
) -> tuple[Spectra, Array]:
    """Measure one ``part`` of the coherency of ``pairs`` (P, 2) of a source's channels.

    Also mark the pairs (N, P) in which one channel is a multiple of the other.
    """
    stretches = [_well_covered(patterns) for patterns in survey(study, source, pairs, runner)]
    rule = WindowRule(settings, for_coherency=True)
    windowing = choose_windowing(stretches, rule, study.labels, study.complete)
    settings.require_ordinates(windowing.window)
    lacks = lacks_windows(stretches, windowing.window)
    is_short = too_short(stretches, windowing)
    if len(lacking := study.labels[lacks & ~is_short]):
        raise ValueError(
            "Coherency needs several windows of every recording, but too few windows of "
            f"{windowing.window / settings.fs:g} units of time (seconds, if fs is in Hz) fit into "
            f"{listing(lacking)}. Ask for a shorter window, a coarser resolution or a lower k."
        )
    bins = Bins.of(windowing.window, settings, len(study.labels) * len(pairs))
    blocks = source.map(
        partial(tabulate_coherency, pairs, part, windowing, bins), runner, "Coherency"
    )
    tables = joined(blocks)
    spectra = Spectra(
        values=tables.values,
        cells=bins.searched,
        modelled=bins.modelled,
        power=MeanPower(tables.log_power, tables.fluctuation, tables.independent),
        windowing=windowing,
        coverage=Coverage(too_short=is_short & lacks, lost_pairs=tables.lost),
    )
    return spectra, tables.copies


def _well_covered(patterns: list[Stretches]) -> list[Stretches]:
    """Keep those of a recording's patterns of gaps that leave a pair enough samples."""
    if len(patterns) < 2:
        return patterns
    totals = [runs.bridged(MAX_FILLED_GAP).durations.sum() for runs in patterns]
    enough = LEAST_PAIR_COVERAGE * max(totals)
    return [runs for runs, total in zip(patterns, totals, strict=True) if total >= enough]
