"""Stage 1 for any family whose values are the coherency of pairs: of channels, or of levels."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import listing
from .._parallel import Runner, serial_blas
from .._typing import Array
from ..basis.axes import Basis, Labels
from ..basis.quantity import Quantity
from ..inputs.recordings.blocks import Source, joined
from ..inputs.recordings.breaks import LONGEST_FILLED
from ..inputs.study import Study
from .automatic import bridged_cells
from .diagnostics import diagnose, sampling_behind
from .outcome import Cepstra, Lines, Measurement, Observed
from .projection.kept_spectra import kept_edges, kept_mean
from .projection.lines import find_lines
from .projection.reduction import Curves, reduce_curves
from .settings import Settings
from .windows.bins import Bins
from .windows.coherency import FEWEST_WINDOWS, CoherencyTables, tabulate_coherency
from .windows.layout import Layout, choose_layout, survey, without_gaps
from .windows.stretches import Stretches
from .windows.transform import ORDINATES_PER_INDEPENDENT

# Where coherence is low, its noise falls with the number of windows faster than it rises with
# fewer frequencies. So a window has no more of them than the finest curves, K = 128, need.
MOST_FREQUENCIES = 192
# A pair that has under this share of a recording's best pair's samples does not set the window.
THIN_SHARE = 0.5


def as_pairs(pairs: Any, example: str) -> tuple[tuple[Any, Any], ...]:
    """Check pairs of different things, none of them twice; one pair may stand alone."""
    given = [] if isinstance(pairs, str) or not np.iterable(pairs) else list(pairs)
    if len(given) == 2 and not any(map(np.ndim, given)):
        given = [given]
    if not given or any(np.ndim(pair) != 1 or len(pair) != 2 for pair in given):
        raise ValueError(f"pairs must be a list of pairs, such as {example}; got {pairs!r}.")
    found = tuple((first, second) for first, second in given)
    if bad := [pair for i, pair in enumerate(found) if pair[0] == pair[1] or pair in found[:i]]:
        raise ValueError(f"The pair {listing(bad)} is repeated, or has one member twice.")
    return found


@dataclass(frozen=True)
class Coherencies:
    """A study's tabulated coherency, which serves any K and any covariates."""

    layout: Layout
    bins: Bins
    tables: CoherencyTables


def measure_coherency(
    study: Study, source: Source, pairs: Array, part: str, settings: Settings, runner: Runner
) -> Coherencies:
    """Tabulate one ``part`` of the coherency of ``pairs`` (P, 2) of a source's channels."""
    stretches = [_well_covered(patterns) for patterns in survey(study, source, pairs, runner)]
    layout = choose_layout(
        stretches,
        settings,
        study.labels,
        most_frequencies=MOST_FREQUENCIES,
        for_coherency=True,
        complete=without_gaps(study),
    )
    settings.require_ordinates(layout.window)
    if layout.piece < FEWEST_WINDOWS:
        shortest = study.labels[study.lengths / study.rates == min(study.lengths / study.rates)]
        raise ValueError(
            f"Coherency needs several windows of every recording, and those of "
            f"{layout.window / settings.fs:g} in units of time fit too seldom into "
            f"{listing(shortest)}. Ask for a shorter window, a coarser resolution or a lower k."
        )
    bins = Bins.of(layout.window, settings, len(study.labels) * len(pairs))
    blocks = source.map(partial(tabulate_coherency, pairs, part, layout, bins), runner, "Coherency")
    return Coherencies(layout, bins, joined(blocks))


def _well_covered(patterns: list[Stretches]) -> list[Stretches]:
    totals = [runs.bridged(LONGEST_FILLED).durations.sum() for runs in patterns]
    if len(patterns) < 2:
        return patterns
    pairs = zip(patterns, totals, strict=True)
    return [runs for runs, total in pairs if total >= THIN_SHARE * max(totals)]


def reduce_coherency(measured: Coherencies, study: Study, settings: Settings) -> Measurement:
    """Set lines apart, choose K, and project the pairs' curves."""
    tables, bins = measured.tables, measured.bins
    found = find_lines(tables.log_power, tables.fluctuation, tables.independent, bins.searched)
    lines = [line for line in found if settings.models(line.freq)]
    values, cells = tables.values[..., bins.modelled], bins.cells
    noise = _noise(values)
    skipped = bridged_cells(cells, tuple(line.extent for line in found))
    with serial_blas:
        reduced = reduce_curves(Curves(values, noise, cells, skipped, True), study, settings)
    series = {**reduced.series, "noise": noise, "lost_pairs": tables.lost}
    series["observed"] = kept_mean(values, cells)
    if lines:
        peaks = [np.abs(bins.searched.freq - line.freq).argmin() for line in lines]
        series["line_power"] = tables.values[..., peaks].reshape(len(values), -1)
    details = {
        "layout": asdict(measured.layout),
        "observed_edges": kept_edges(cells),
        "lines": [(line.freq, *line.extent) for line in lines],
    }
    return Measurement(series, {**reduced.details, **details})


def _noise(values: Array) -> Array:
    """Return the variance (N,) of a curve's mean over the cells, from ``values`` (N, P, cells).

    It depends on the coherence, so it is read from second differences (Rice 1984), of every other
    cell because the taper correlates neighbours.
    """
    stride = 2 if values.shape[2] >= 5 else 1
    squares = np.diff(values[..., ::stride], 2) ** 2 / 6
    counts = np.maximum(np.isfinite(squares).sum(axis=(1, 2)), 1)
    noise = np.nansum(squares, axis=(1, 2)) / counts * ORDINATES_PER_INDEPENDENT / values.shape[2]
    return np.maximum(noise, 1e-3 * noise.mean() + 1e-30)


def coherency_outcome(
    measurement: Measurement,
    study: Study,
    settings: Settings,
    parts: tuple[Labels, ...],
    quantity: Quantity,
) -> Cepstra:
    """Interpret the coefficients of the ``parts``."""
    cepstra, details = measurement.series["cepstrum"], measurement.details
    k = cepstra.shape[1] // int(np.prod([axis.size for axis in parts]))
    lines, sampling = Lines.of(measurement), sampling_behind(measurement, study)
    axis = settings.shown_axis(k, details["knee"], sampling, tuple(lines.freq) if lines else ())
    return Cepstra(
        values=cepstra,
        basis=Basis(axis, quantity, parts),
        measurement=measurement,
        diagnostics=diagnose(measurement, study, settings, axis),
        lines=lines,
        observed=Observed.of(measurement),
        coarse_k=details.get("single_k"),
        detail=measurement.series.get("detail"),
    )
