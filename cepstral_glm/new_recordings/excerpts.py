"""Measure the beginnings of a fit's own recordings, against which shorter ones are judged.

A short recording is noisier, meets fewer rare events, and may hold less than a window. No formula
gives all that for real recordings, so the cohort is cut to the same length.
"""

from dataclasses import replace

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..cepstra.excerpts import Excerpts
from ..inputs.recutting import beginnings, recut
from ..inputs.study import Recorded, Study
from .procedure import Lengths, Procedure

# The excerpts' shares of a long recording. Together they cost 1.4 passes over the
# recordings. Durations between them are interpolated. Chosen by judgement.
SHARES = (1 / 2, 1 / 3, 1 / 4, 1 / 6, 1 / 10, 1 / 20)
# The cohort is cut for any recording that is shorter than this quantile of its own. With the
# median, a cohort of short and long recordings flagged 12% of healthy short ones. No script repeats
# that comparison.
LONG_QUANTILE = 0.9


def long_duration(durations: Array) -> float:
    """Return the duration of a study's long recordings."""
    return float(np.quantile(durations, LONG_QUANTILE, method="lower"))


def measure_excerpts(procedure: Procedure, study: Study, runner: Runner) -> Excerpts | None:
    """Return the excerpts that are long enough to be measured; None if there are none."""
    whole, everyone = study.require_source(), np.arange(len(study.labels))
    whole.require_unchanged()
    long = long_duration(study.lengths / study.shapes.rates)
    durations, tables = [], []
    for share in SHARES:
        extents = beginnings(whole.extents, share * long)
        if procedure.common_span is not None:
            extents = recut(extents, procedure.common_span * study.fs, study.fs)
        if Lengths(procedure.settings).too_short(extents.shapes)[1].any():
            break
        source = replace(whole.take(everyone), extents=extents)
        cut = replace(
            study, origin=Recorded(extents.shapes, study.fs), source=source, for_fit=False
        )
        try:
            cepstra = procedure.cepstra_of(cut, runner)
        except ValueError:  # such as too few windows for coherency; shorter ones fare no better
            break
        coefs = procedure.in_basis(cepstra, study.fs, everyone, len(everyone))
        if cepstra.coverage.has_zeros is not None:  # a flat beginning has no spectrum
            coefs[cepstra.coverage.has_zeros] = np.nan
        durations.append(share * long / study.fs)
        tables.append(coefs.astype(np.float32))
    return Excerpts(np.array(durations), np.array(tables)) if tables else None


def observed_durations(study: Study) -> Array:
    """Return how long (N,) each recording is without its gaps, in units of time."""
    shapes = study.shapes
    rates = study.rates[shapes.owners]
    # The share that is missing counts the gaps between segments too.
    between = np.diff(shapes.starts) - (shapes.lengths / rates)[:-1]
    between = np.where(np.diff(shapes.owners) == 0, between.clip(min=0), 0)
    in_segments = study.lengths / study.rates
    spans = in_segments + np.bincount(shapes.owners[1:], between, len(shapes))
    present = 1 - np.mean(study.missing, axis=1, where=study.usable)
    return np.asarray(np.minimum(in_segments, spans * present))
