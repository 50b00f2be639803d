"""Effects on peaks, and an account of the recordings in which none is detected."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Span
from ...cepstra.value import Cepstra
from ...exceptions import DataWarning
from ...spectra.value import mean_by_owner
from ...summaries.observed import piece_spectra
from ...summaries.presence import presence_pvalues
from ...summaries.regions import of_sides
from ...summaries.shapes.peaks import PARAMETERS, measure_peak
from ..analysis import Analysis
from ..requests import named_spans
from .labels import level, part_levels, product_index
from .values import effects_on

# Both values were chosen by judgement.

# The level at which a warning says that having a peak goes with a term.
PRESENCE_LEVEL = 0.05
# A recording has a frequency if this share of its pieces show the peak. If one piece were enough,
# noise would give a peak to long recordings more often than to short ones.
LEAST_SHARE = 0.5


def per_recording(analysis: Analysis, peaks: Any) -> tuple[list[str], Array, Array]:
    """Measure the peaks in each piece, and average over each recording's pieces.

    Returns
    -------
    names : list of str
    values : ndarray (N, parts, peaks, 3)
        The ``PARAMETERS``. The frequency is NaN where the peak is not detected.
    missed : ndarray (N, peaks)
        The share of a recording's pieces and parts in which the peak is not detected.
    """
    stage1 = analysis.stage1
    stage1.basis.quantity.require_power("A peak")
    spans = named_spans("peaks", peaks, stage1.basis.main)
    values, missed = [], []
    for name, span in spans.items():
        try:
            parameters, share = _measure(analysis, span)
        except ValueError as error:
            raise ValueError(f"Peak {name!r}: {error}") from None
        values.append(parameters)
        missed.append(share)
    return list(spans), np.stack(values, axis=2), np.column_stack(missed)


def _measure(analysis: Analysis, span: Span) -> tuple[Array, Array]:
    """Return one peak's values (N, parts, 3), and the share (N,) in which it is missed."""
    shares = []  # kept apart from the values, since a contrast of regions would subtract them

    def measure(stage1: Cepstra) -> Array:
        pieces = piece_spectra(analysis.study, stage1, "It")
        assert pieces.owners is not None
        by_piece = measure_peak(pieces, span)
        undetected = np.where(np.isnan(by_piece[..., 1]), np.nan, np.isnan(by_piece[..., 0]))
        missed = mean_by_owner(undetected, pieces.owners)  # (N, parts)
        values = mean_by_owner(by_piece, pieces.owners)
        values[missed > 1 - LEAST_SHARE, 0] = np.nan
        shares.append(np.nansum(missed, axis=1) / np.maximum(np.isfinite(missed).sum(axis=1), 1))
        return values

    return of_sides(analysis.stage1, measure), shares[0]


def effects(analysis: Analysis, peaks: Any, alpha: float, runner: Runner) -> pd.DataFrame:
    """Tabulate the effects on each peak: on its frequency, among the recordings that show it."""
    names, values, missed = per_recording(analysis, peaks)
    levels = [*part_levels(analysis.stage1.basis), level("peak", names)]
    parameters = level("parameter", PARAMETERS)
    table = effects_on(analysis, values, [*levels, parameters], alpha, "log", runner)

    present = analysis.fit.data.present  # (N, parts)
    lacking = np.isnan(values[..., 0]) & present[..., None]  # (N, parts, peaks)
    counts = lacking.sum(axis=0).ravel().tolist()
    table.attrs["without_peak"] = dict(zip(product_index(levels).tolist(), counts, strict=True))
    table.attrs["pvalue_presence"] = {}
    for position, name in enumerate(names):
        lacks = lacking[..., position]
        pvalues = presence_pvalues(analysis.inference, missed[:, position])
        table.attrs["pvalue_presence"] |= {(term, name): p for term, p in pvalues.items()}
        if lacks.any():
            has_gaps = table.xs(name, level="peak")["estimate"].isna().any()
            warn(_account(analysis, name, lacks, pvalues, has_gaps), DataWarning)
    return table


def _account(
    analysis: Analysis, name: str, lacks: Array, pvalues: dict[str, float], has_gaps: bool
) -> str:
    """Say who ``lacks`` (N, parts) a peak, and which terms predict that."""
    study, labelled = analysis.study, analysis.stage1.basis.labelled
    who = study.labels[lacks.any(axis=1)]
    text = f"{len(who)} of {len(study.labels)} recordings have no detectable {name!r} peak"
    if lacks.shape[1] > 1:
        spectra = analysis.fit.data.present.sum()
        text += f" in some {labelled[-1].dim} ({lacks.sum()} of {spectra} spectra)"
    text += (
        f", and are left out of the effects on its frequency: {listing(who, 5)}. features() has "
        "NaN for that. Its height and width are estimated for everyone."
    )
    if has_gaps:
        text += " An effect is NaN where too few recordings are left for the design."
    if study.groups is not None and not analysis.fit.is_mixed:
        text += " If a term varies within people, fit('mixed') still compares within each person."
    related = [f"{term!r} (p = {p:.2g})" for term, p in pvalues.items() if p < PRESENCE_LEVEL]
    if related:
        text += (
            f" Having the peak goes with {' and '.join(related)}, so the recordings that have it "
            "are a biased sample for its frequency, and an effect on its width may reflect an "
            "effect on its height. Report that too."
        )
    return text
