"""The sentences about the data: what was used, what was left out, and what is on show."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inputs.recordings.faults import EMPTY, FAULTS, USABLE
from ...inputs.study import Study
from ...spectra.settings import Settings
from ..analysis import Analysis
from ..wording import in_words, range_text
from .prose import built_in_name, counted, exact, in_time, names, quoted, were

# The reasons of `sel` and `regions` start so. Those recordings did take part in the fit.
NOT_ON_SHOW = "it lacks "


def describe_data(study: Study, settings: Settings) -> list[str]:
    """Say how many recordings there were, which were excluded, and what the rest hold."""
    reasons = Counter(why for _, why in study.dropped if not why.startswith(NOT_ON_SHOW))
    total, shown = len(study.labels) + len(study.dropped), len(study.labels)
    fitted = total - reasons.total()
    sentences = []
    if reasons:
        sentences.append(
            f"Of {total} recordings, {were(reasons.total())} excluded{_because(reasons)}."
        )
    if shown == fitted:
        sentences.append(f"We analysed {shown} recordings {_contents(study, settings)}.")
    else:
        sentences.append(
            f"We analysed {fitted} recordings, and report on the {shown} that have the data "
            f"selected below. These were recordings {_contents(study, settings)}."
        )
    if study.common_span:
        sentences.append(
            f"Longer segments were cut into parts of about {study.common_span * study.fs:.0f} "
            f"samples{in_time([study.common_span], settings.freq_unit)}, so that all spectra had "
            "the same frequency resolution."
        )
    return sentences + _lost_channels(study)


def _because(reasons: Counter[str]) -> str:
    if len(reasons) == 1:
        return f" because {next(iter(reasons))}"
    return ": " + in_words(f"{count} because {why}" for why, count in reasons.items())


def _contents(study: Study, settings: Settings) -> str:
    if study.supplied:
        count = len(study.channels.names) if study.channels else 1
        return f"{f'of {count} channels ' * (count > 1)}whose spectra had been computed beforehand"
    shapes, unit = study.shapes, settings.freq_unit
    text = f"of {range_text(study.lengths)} samples"
    if study.channels is not None and len(study.channels.names) > 1:
        text = f"of {len(study.channels.names)} channels and {range_text(study.lengths)} samples"
    text += in_time(study.lengths / study.rates, unit)
    if len(shapes.lengths) > len(shapes):
        segments = f"segments per recording: {range_text(shapes.counts)})"
        text = f"{text[:-1]}; {segments}" if text.endswith(")") else f"{text} ({segments}"
    if unit == "cycles per sample" and study.fs == 1 and study.rates.max() == 1:
        return text
    unit = unit.removeprefix("cycles ")  # a rate is "12 per hour"
    if study.rates.max() == study.fs:
        return f"{text}, sampled at {exact(study.fs)} {unit}"
    return (
        f"{text}, sampled at {exact(study.fs)} to {exact(study.rates.max())} {unit} (lengths "
        "below are in samples of the lowest rate)"
    )


def _lost_channels(study: Study) -> list[str]:
    sentences = []
    if study.dropped_channels:
        sentences.append(
            "Channels that were present in too few recordings were excluded "
            f"({names(study.dropped_channels)})."
        )
    reasons = Counter(
        "the channel is absent" if fault == EMPTY else FAULTS[fault]
        for fault in study.faults[study.faults != USABLE]
    )
    if reasons:
        sentences.append(
            f"Of the recordings' {study.faults.size} single-channel series, "
            f"{were(reasons.total())} left out{_because(reasons)}."
        )
    return sentences


def describe_selection(analysis: Analysis, family: Any) -> list[str]:
    """Say which regions were formed, and which channels, pairs or levels are reported."""
    sentences = []
    if analysis.regions:
        each = "; ".join(
            f"{quoted(name)}, {_combination(region.weights)}{_without(len(region.left_out))}"
            for name, region in analysis.regions.items()
        )
        what = "values" if analysis.fit.unbiased else "estimates"
        sentences.append(f"The channels' {what} were then combined into regions: {each}.")
    chosen = [f"{dim} {quoted(label)}" for dim, label in analysis.selection.items()]
    for axis in analysis.stage1.basis.labelled:
        if axis.size < _fitted_count(analysis, family, axis.dim):
            chosen.append(f"{axis.dim}{'s' if axis.size > 1 else ''} {names(axis.labels)}")
    if chosen:
        sentences.append(
            f"Results are reported for {' and for '.join(chosen)}, selected after the fit and "
            "without correction for that selection."
        )
    return sentences


def _fitted_count(analysis: Analysis, family: Any, dim: str) -> int:
    """Count a dimension's labels before any selection; 0 if they are named anyway, or unknown."""
    channels = analysis.study.channels
    n_channels = len(channels.names) if channels else 1
    if dim == "channel":
        return 0 if analysis.regions else n_channels
    if built_in_name(family) is None:
        return 0
    if dim == "level":
        return len(family.levels)
    if (copies := analysis.stage1.of_family) is not None and built_in_name(family) == "Coherence":
        return len(copies.kept_pairs)
    return len(family.pairs) if family.pairs else n_channels * (n_channels - 1) // 2


def _combination(weights: Mapping[Any, float]) -> str:
    if np.allclose(list(weights.values()), 1 / len(weights), rtol=1e-12, atol=0):
        return f"{'the mean of' if len(weights) > 1 else 'channel'} {names(weights)}"
    return f"the sum of {names(weights)} with weights {in_words(map(exact, weights.values()))}"


def _without(count: int) -> str:
    return f" (without {counted(count, 'recording')} lacking a channel)" if count else ""
