"""Stage 1 for any family whose values are the coherency of pairs: of channels, or of levels."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import listing
from .._parallel import Runner, in_batches, serial_blas
from .._typing import Array
from ..basis.axes import Basis, Labels
from ..basis.naming import as_label, is_collection
from ..basis.quantity import Quantity
from ..inputs.recordings.blocks import Source, joined
from ..inputs.recordings.breaks import MAX_FILLED_GAP
from ..inputs.study import Study
from .automatic import bridged_cells
from .diagnostics import diagnose
from .findings import BridgedLine, Findings
from .outcome import Cepstra, Measurement, Route
from .projection.kept_spectra import kept_edges, kept_mean
from .projection.lines import find_lines
from .projection.reduction import Curves, project_curves
from .settings import Settings
from .windows.bins import Bins
from .windows.coherency import CoherencyTables, tabulate_coherency
from .windows.layout import Layout, WindowRule, choose_layout, lacks_windows, too_short
from .windows.stretches import Stretches
from .windows.survey import survey, without_gaps
from .windows.transform import ORDINATES_PER_INDEPENDENT

# A pair that has under this share of a recording's best pair's samples does not set the window. A
# lower share would let one badly covered pair shorten the window of the whole study.
LEAST_PAIR_COVERAGE = 0.5
# The noise of a recording or a pair is at least this share of the mean, which bounds its weight.
LEAST_NOISE_SHARE = 1e-3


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


@dataclass(frozen=True)
class Coherencies:
    """A study's tabulated coherency, which serves any K and any covariates.

    The recordings that are ``too_short`` (N,) were measured through shorter windows.
    """

    layout: Layout
    bins: Bins
    tables: CoherencyTables
    too_short: Array


def measure_coherency(
    study: Study, source: Source, pairs: Array, part: str, settings: Settings, runner: Runner
) -> Coherencies:
    """Tabulate one ``part`` of the coherency of ``pairs`` (P, 2) of a source's channels."""
    stretches = [_well_covered(patterns) for patterns in survey(study, source, pairs, runner)]
    rule = WindowRule(settings, for_coherency=True)
    layout = choose_layout(stretches, rule, study.labels, without_gaps(study))
    settings.require_ordinates(layout.window)
    lacks = lacks_windows(stretches, layout.window)
    is_short = too_short(stretches, layout)
    if len(lacking := study.labels[lacks & ~is_short]):
        raise ValueError(
            f"Coherency needs several windows of every recording, and those of "
            f"{layout.window / settings.fs:g} in units of time fit too seldom into "
            f"{listing(lacking)}. Ask for a shorter window, a coarser resolution or a lower k."
        )
    bins = Bins.of(layout.window, settings, len(study.labels) * len(pairs))
    blocks = source.map(partial(tabulate_coherency, pairs, part, layout, bins), runner, "Coherency")
    return Coherencies(layout, bins, joined(blocks), is_short & lacks)


def _well_covered(patterns: list[Stretches]) -> list[Stretches]:
    """Keep those of a recording's patterns of gaps that leave a pair enough samples."""
    if len(patterns) < 2:
        return patterns
    totals = [runs.bridged(MAX_FILLED_GAP).durations.sum() for runs in patterns]
    enough = LEAST_PAIR_COVERAGE * max(totals)
    return [runs for runs, total in zip(patterns, totals, strict=True) if total >= enough]


def reduce_coherency(measured: Coherencies, study: Study, settings: Settings) -> Measurement:
    """Set lines apart, choose K, and project the pairs' curves."""
    tables, bins = measured.tables, measured.bins
    all_lines = find_lines(tables.log_power, tables.fluctuation, tables.independent, bins.searched)
    lines = [line for line in all_lines if settings.models(line.freq)]
    values, cells = bins.modelled_part(tables.values), bins.cells
    noise, scales = _noise(values)
    skipped = bridged_cells(cells, tuple(line.extent for line in all_lines))
    # The rule for K takes all curves of a recording to be equally noisy. A coherent pair is
    # noisier than others, and among many pairs such noise would pass for fine detail.
    curves = Curves(values / scales[:, None], noise, cells, skipped, windowed=True)
    with serial_blas:
        reduction = project_curves(curves, study, settings)
    at_lines = None
    if lines:
        peaks = [np.abs(bins.searched.freq - line.freq).argmin() for line in lines]
        at_lines = tables.values[..., peaks].reshape(len(values), -1).astype(float)
    findings = Findings(
        route=Route.WINDOWS,
        cepstrum=_rescaled(reduction.cepstrum, scales),
        detail=None if reduction.detail is None else _rescaled(reduction.detail, scales),
        knee=reduction.knee,
        layout=measured.layout,
        k_choice=reduction.k_choice,
        too_short=measured.too_short,
        noise=noise,
        lost_pairs=tables.lost,
        observed=kept_mean(values, cells),
        observed_edges=kept_edges(cells),
        lines=tuple(BridgedLine(line.freq, *line.extent) for line in lines),
        line_power=at_lines,
    )
    return findings.to_arrays()


def _noise(values: Array) -> tuple[Array, Array]:
    """Return the variance (N,) of a curve's mean over the cells, from ``values`` (N, P, cells).

    Also return each pair's standard deviation relative to that of all (P,), in the values' type.

    Noise depends on the coherence, so it is read from the data. A second difference removes a
    smooth curve, and has ``1 + 4 + 1 = 6`` times the variance of independent noise. The taper
    correlates neighbours, so every other cell is taken if that leaves the three that it needs.
    """
    cells = values.shape[2]
    stride = 2 if cells >= 5 else 1
    sums, counts = np.empty((2, *values.shape[:2]))
    for rows in in_batches(len(values), values[0].size):
        squares = np.diff(values[rows, :, ::stride].astype(float), 2) ** 2 / 6
        sums[rows], counts[rows] = np.nansum(squares, axis=2), np.isfinite(squares).sum(axis=2)

    def pooled(axis: int) -> Array:
        variance = sums.sum(axis) / np.maximum(counts.sum(axis), 1)
        variance *= ORDINATES_PER_INDEPENDENT / cells
        return np.maximum(variance, LEAST_NOISE_SHARE * variance.mean() + 1e-30)  # never zero

    by_recording, by_pair = pooled(1), pooled(0)
    return by_recording, np.sqrt(by_pair / by_pair.mean()).astype(values.dtype)


def _rescaled(coefficients: Array, scales: Array) -> Array:
    """Multiply each pair's ``coefficients`` (N, P * K) by its entry of ``scales`` (P,)."""
    return coefficients * np.repeat(scales, coefficients.shape[1] // len(scales))


def coherency_outcome(
    measurement: Measurement,
    study: Study,
    settings: Settings,
    parts: tuple[Labels, ...],
    quantity: Quantity,
) -> Cepstra:
    """Interpret the coefficients of the ``parts``."""
    findings = Findings.from_arrays(measurement, settings, has_whittle_fit=False)
    k = findings.cepstrum.shape[1] // int(np.prod([axis.size for axis in parts]))
    lines = findings.narrow_lines()
    line_freq = () if lines is None else tuple(lines.freq)
    axis = settings.shown_axis(k, findings.knee, findings.sampling(study), line_freq)
    return Cepstra(
        values=findings.cepstrum,
        basis=Basis(axis, quantity, parts),
        measurement=measurement,
        diagnostics=diagnose(findings, study, settings, axis),
        lines=lines,
        observed=findings.observed_spectra(),
        coarse_k=findings.single_k,
        detail=findings.detail,
        route=findings.route,
    )
