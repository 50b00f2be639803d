"""Compare a study's recordings, and put what could pass for an effect into one warning.

A new check is a function that returns ``Concern``s, and a line in ``compare``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..inputs.study import Study
from .artefacts import artefact_concerns
from .concerns import Concern
from .table import Quality
from .units import size_concerns

Span = tuple[float, float]

# Each text of ``Study.acquisition``: what a message calls it, and the remedy if it differs.
TEXTS = {
    "channel_types": ("type of channel", "Pick the same type in all."),
    "channel": (
        "name of the only channel",
        "Pick the same channel in all, or use rename_channels if it is the same.",
    ),
    "reference": ("reference", "Call set_eeg_reference with the same reference on all."),
    "processing": ("processing", "Process all alike, or add the processing to the formula."),
}
# A message gives so many of the values that differ, and so many subjects for each.
MOST_VALUES, MOST_SUBJECTS = 4, 5
# Filter edges are compared to this many digits, since some files hold them in single precision.
EDGE_DIGITS = 4

# The next three shares were chosen by judgement.

# The summary suggests a range if this share of the modelled one lies beyond everyone's filters.
# A smaller share is usual: the edge of an anti-aliasing filter, or a high-pass against drift.
EMPTY_SHARE = 0.25
# Lengths and missing shares are compared if they differ by more than this share of a recording.
NEGLIGIBLE_SHARE = 0.05
# Pieces allow for unequal durations. The default piece leaves at most this share of the recordings
# shorter than itself, so more can only come from the user's own.
SHORT_OF_PIECE = 0.2


class Passbands(NamedTuple):
    """The ``low`` and ``high`` (N, channels) ends of what is left of the modelled range."""

    low: Array
    high: Array

    @classmethod
    def within(cls, low: Array, high: Array, span: Span) -> "Passbands":
        """Cut edges to the modelled ``span``, which NaN is taken to reach."""
        return cls(np.fmax(low, span[0]).clip(*span), np.fmin(high, span[1]).clip(*span))

    @property
    def shared(self) -> Span:
        """The range that every series has; it is reversed if there is none."""
        return float(self.low.max()), float(self.high.min())


def compare(
    quality: Quality,
    study: Study,
    span: Span,
    unit: str,
    ignores_amplitude: bool,
    detrended: bool,
    averages: tuple[str, ...],
    piece: int | None,
) -> tuple[str | None, list[str]]:
    """Return the warning, if there is one, and the notes for the summary.

    ``span`` is the modelled range, in ``unit``. What goes with a covariate comes first in the
    warning, and otherwise what changes a spectrum most. ``averages`` are those that the model
    could take over its windows, with the one in use first. ``piece`` is the number of samples
    over which it averages them, if it does.
    """
    stated = stated_passbands(study, span)
    measured = Passbands.within(quality.power_from, quality.power_to, span)
    narrow = _range_advice(stated.shared, measured.shared)
    filters = _filters(study, stated, unit, narrow)
    artefacts, swamped = artefact_concerns(quality, study, ignores_amplitude, averages)
    concerns = [
        *filters,
        *_empty_bands(study, measured, stated if filters else None, span, unit, narrow),
        *([] if ignores_amplitude else size_concerns(quality, study.labels, ~swamped, detrended)),
        *artefacts,
        *_texts(study),
    ]
    linked = sorted((one.linked(study) for one in concerns), key=lambda one: not one.terms)
    texts = [concern.text for concern in linked]
    warning = " ".join([*texts, "model.quality has the figures."]) if texts else None

    notes = _beyond_all_filters(stated, measured, span, unit, narrow)
    notes += _sampling_notes(study, piece)
    if quality.shares_rests:
        notes.append(
            "Most series have long runs of zeros, which are taken as signal, like the nights in "
            "activity counts. If a device was off then, set them to NaN and pass gaps='allow'."
        )
    return warning, notes


def stated_passbands(study: Study, span: Span) -> Passbands:
    """Return what the filters that the files record leave of ``span``."""
    edges = np.full((len(study.labels), 2), np.nan)
    if study.acquisition is not None:
        edges = study.acquisition[["highpass", "lowpass"]].map(_rounded).to_numpy(float)
    # A recording without a low-pass filter gives half its rate.
    low, high = edges[:, :1], edges[:, 1:]
    return Passbands.within(low, np.where(high >= _rounded(span[1]), np.nan, high), span)


def _rounded(edge: float) -> float:
    return float(f"{edge:.{EDGE_DIGITS}g}")


def _range_advice(stated: Span, measured: Span) -> str:
    """Name the range that all recordings share. It is one range, whichever check asks."""
    low, high = max(stated[0], measured[0]), min(stated[1], measured[1])
    if low >= high:
        return "No modelled frequency is shared by all recordings: choose another freq_range."
    shared = f"({edge_text(low, 1)}, {edge_text(high, -1)})"
    return f"Pass freq_range={shared}, the range in which all recordings have signal."


def edge_text(edge: float, inwards: int) -> str:
    """Write the edge of a range, rounded ``inwards`` so that it never passes the Nyquist limit."""
    if (_rounded(edge) - edge) * inwards < 0:
        edge += inwards * 10 ** (np.floor(np.log10(edge)) - EDGE_DIGITS + 1) / 2
    return f"{_rounded(edge):g}"


def _by_value(values: Array, labels: pd.Index) -> str:
    """List each of the texts ``values`` (N,) with its subjects, the most frequent first."""
    kinds = pd.Series(values).value_counts().index
    parts = [
        f"{kind} in {listing(labels[values == kind], MOST_SUBJECTS)}"
        for kind in kinds[:MOST_VALUES]
    ]
    more = len(kinds) - MOST_VALUES
    return "; ".join(parts) + (f"; and {more} other values" if more > 0 else "")


def _filters(study: Study, stated: Passbands, unit: str, remedy: str) -> list[Concern]:
    """Find filters that differ inside the modelled range, among the files that record theirs."""
    if study.acquisition is None:
        return []
    edges = study.acquisition[["highpass", "lowpass"]]
    known = edges.notna().any(axis=1).to_numpy()
    inside = np.hstack(stated)
    if len(np.unique(inside[known], axis=0)) < 2:
        return []
    texts = np.array([f"{low:.4g} to {high:.4g} {unit}" for low, high in edges.to_numpy()])
    finding = f"The filters differ: they pass {_by_value(texts[known], study.labels[known])}."
    kinds = np.array([f"{low} {high}" for low, high in inside])
    return [Concern(finding, remedy, kinds)]


def _empty_bands(
    study: Study, measured: Passbands, stated: Passbands | None, span: Span, unit: str, remedy: str
) -> list[Concern]:
    """Find bands that some recordings lack, except where ``stated`` filters were already named."""
    known = study.usable
    above = known & (measured.high < np.max(measured.high, 0, where=known, initial=span[0]))
    below = known & (measured.low > np.min(measured.low, 0, where=known, initial=span[1]))
    if stated is not None:
        above &= stated.high == span[1]
        below &= stated.low == span[0]
    concerns = []
    for side, lacking, edges in (("above", above, measured.high), ("below", below, measured.low)):
        if not lacking.any():
            continue
        rows, where = lacking.any(axis=1), ""
        if study.channels is not None:
            names = [study.channels.names[i] for i in np.flatnonzero(lacking.any(axis=0))]
            where = f" at {listing(names, MOST_SUBJECTS)}"
        finding = (
            f"Unlike the others, {listing(study.labels[rows])} have almost no power{where} {side} "
            f"about {np.median(edges[lacking]):.3g} {unit}, as after filtering or upsampling."
        )
        concerns.append(Concern(finding, remedy, rows))
    return concerns


def _texts(study: Study) -> list[Concern]:
    """Find the other things that the files say, and that differ between them."""
    if study.acquisition is None:
        return []
    concerns = []
    for column, (title, remedy) in TEXTS.items():
        values = study.acquisition[column].to_numpy(object)
        if column == "processing":  # here an empty text is known, if the file says anything
            is_described = study.acquisition["channel_types"].to_numpy(object) != ""
            values = np.where(is_described & (values == ""), "none", values)
        known = values != ""
        if len({text.casefold() for text in values[known]}) > 1:
            finding = f"The {title} differs: {_by_value(values[known], study.labels[known])}."
            concerns.append(Concern(finding, remedy, np.where(known, values, np.nan)))
    return concerns


def _beyond_all_filters(
    stated: Passbands, measured: Passbands, span: Span, unit: str, advice: str
) -> list[str]:
    """Say if much of the modelled range has no power in any recording."""
    low = max(stated.low.min(), measured.low.min())
    high = min(stated.high.max(), measured.high.max())
    empty = min(1 - (high - low) / (span[1] - span[0]), 1)
    if empty < EMPTY_SHARE:
        return []
    return [
        f"About {empty:.0%} of the range from {span[0]:g} to {span[1]:g} {unit} lies beyond every "
        f"recording's filters, where the curves show only what leaks through the filters. {advice}"
    ]


def _sampling_notes(study: Study, piece: int | None) -> list[str]:
    """Name what stage 1 allows for, and what therefore matters only if it goes with a term."""
    durations = study.lengths / study.rates
    missing = np.mean(study.missing, axis=1, where=study.usable)
    concerns = []
    if np.ptp(study.rates):
        concerns.append(
            Concern(
                f"Sampling rates run from {study.rates.min():g} to {study.rates.max():g}.",
                f"Anti-aliasing filters differ near {study.fs / 2:g}, which is half the lowest "
                "rate, so choose a freq_range that ends well below that.",
                study.rates,
            )
        )
    if np.ptp(durations) > NEGLIGIBLE_SHARE * durations.max():
        finding = f"Durations run from {durations.min():.4g} to {durations.max():.4g}."
        if piece is None:
            remedy = "If spectra change during a recording, crop all to the same span."
            concerns.append(Concern(finding, remedy, durations))
        elif np.mean(durations < (1 - NEGLIGIBLE_SHARE) * piece / study.fs) > SHORT_OF_PIECE:
            remedy = (
                "Many recordings are shorter than a piece, the duration over which windows are "
                "averaged: leave out piece=, so that all are averaged over the same duration."
            )
            concerns.append(Concern(finding, remedy, durations))
    if np.ptp(missing) > NEGLIGIBLE_SHARE:
        concerns.append(
            Concern(
                f"From {missing.min():.0%} to {missing.max():.0%} of a recording is missing.",
                "Check that samples are not missing because of their values, as when large values "
                "were removed.",
                missing,
            )
        )
    linked = [concern.linked(study) for concern in concerns]
    return [concern.text for concern in linked if concern.terms]
