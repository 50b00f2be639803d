"""From spectra to cepstra: set the lines apart, choose the axis and K, and fit the cosines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._parallel import Runner, in_batches, serial_blas
from .._typing import Array
from ..basis.axes import Basis, Span
from ..basis.cosines import Cosines, within
from ..inputs.study import Study
from ..spectra.cells import Cells, rough_exp
from ..spectra.kept import kept_pieces, kept_spectra
from ..spectra.leakage import leaky_troughs
from ..spectra.lines import Line
from ..spectra.noise import ORDINATES_PER_INDEPENDENT
from ..spectra.settings import Settings
from ..spectra.value import Spectra, lowest_measured, mean_by_owner
from .criteria import criteria_from_gains
from .reduction import Curves, project_curves
from .value import BridgedLine, Bridges, Cepstra, Likelihood, Lines, Route

# A double overflows above exp(709). This cap leaves room to add up such ratios over the cells.
LARGEST_LOG_RATIO = 600
# The noise of a recording or a part is at least this share of the mean, which bounds its weight.
# Chosen by judgement.
LEAST_NOISE_SHARE = 1e-3

# Gives the basis of a family's curves, from their axis of frequency.
BasisOf = Callable[[Cosines], Basis]


def project(spectra: Spectra, study: Study, settings: Settings, basis_of: BasisOf) -> Cepstra:
    """Reduce spectra to as many cosines as the study can see, and to their values at the lines."""
    if spectra.modelled is None:
        spectra = replace(spectra, modelled=settings.modelled(spectra.cells.freq))
    lines = [line for line in spectra.lines if settings.models(line.freq)]
    bridges = bridges_over(spectra.lines, settings)
    if settings.fixed is not None:
        bridges = replace(bridges, bands=settings.fixed.bridged)
    curves, scales = curves_of(spectra, bridges.bands)
    with serial_blas:
        reduction = project_curves(curves, study, settings)
    coefs, detail, k_choice = reduction.coefs, reduction.detail, reduction.k_choice
    if scales is not None:
        coefs, detail = coefs * scales, None if detail is None else detail * scales

    lowest = lowest_measured(study, spectra.windowing)
    axis = settings.shown_axis(coefs.shape[2], reduction.log_offset, lowest, bridges.freq)
    cepstra = Cepstra(
        coefs,
        basis_of(axis),
        detail=detail,
        lines=_line_values(spectra, lines),
        observed=kept_spectra(spectra),
        pieces=kept_pieces(spectra),
        route=None if spectra.windowing is None else Route.WINDOWS,
        windowing=spectra.windowing,
        coverage=spectra.coverage,
        bridges=bridges,
        k_choice=k_choice,
    )
    if spectra.pieces is None or spectra.power is None:  # only measured power has a likelihood
        return cepstra
    if spectra.windowing is not None:
        coverage = replace(spectra.coverage, leaky_troughs=leaky_troughs(spectra))
        cepstra = replace(cepstra, coverage=coverage)
    per_ordinate = spectra.power.independent / ORDINATES_PER_INDEPENDENT
    log_power = spectra.modelled_part(spectra.power.log_power)
    with serial_blas:
        loss = per_ordinate * _whittle_loss(log_power, coefs, axis, curves, settings.threads)
    cepstra = replace(cepstra, likelihood=Likelihood(loss, np.ones(loss.shape, bool)))
    return with_criteria(cepstra, per_ordinate * len(curves.cells.ordinates))


def bridges_over(lines: list[Line], settings: Settings) -> Bridges:
    """Bridge all ``lines``, since a taper spreads one from outside the modelled range into it."""
    inside = (BridgedLine(line.freq, *line.extent) for line in lines if settings.models(line.freq))
    return Bridges(tuple(inside), tuple(line.extent for line in lines))


def bridged_cells(cells: Cells, bands: tuple[Span, ...]) -> Array:
    """Mark the cells within some ``bands``; none if fewer than two would be left."""
    skipped = within(cells.freq, bands)
    return skipped if (~skipped).sum() >= 2 else np.zeros_like(skipped)


def curves_of(spectra: Spectra, bridged: tuple[Span, ...] = ()) -> tuple[Curves, Array | None]:
    """Return the modelled values with their noise, and any scales (parts, 1) that they lost.

    The rule for K takes all parts of a recording to be equally noisy. A coherent pair is noisier
    than others, and among many pairs such noise would pass for fine detail. So where noise is
    judged from the values, each part is divided by its own.
    """
    cells, values = spectra.modelled_cells, spectra.modelled_part(spectra.values)
    skipped = bridged_cells(cells, bridged)
    windowed = spectra.is_tapered or spectra.windowing is not None
    if spectra.noise is not None:
        noise = np.nanmean(spectra.noise, axis=1) / len(cells.ordinates)
        return Curves(values, noise, cells, skipped, windowed), None
    noise, scales = _judged_noise(values)
    return Curves(values / scales[:, None], noise, cells, skipped, windowed), scales[:, None]


def with_criteria(cepstra: Cepstra, counts: Array) -> Cepstra:
    """Tabulate the criteria by K, for series of so many independent ordinates (N, parts)."""
    likelihood, k_choice = cepstra.likelihood, cepstra.k_choice
    if likelihood is None or k_choice is None:
        return cepstra
    assert k_choice.gains is not None and k_choice.explained is not None
    loss, k = likelihood.loss, cepstra.basis.main.size
    criteria = criteria_from_gains(k_choice.explained, k, np.nansum(loss), counts[~np.isnan(loss)])
    return replace(
        cepstra,
        k_choice=replace(k_choice, gains=None, explained=None),
        likelihood=replace(likelihood, criteria=np.column_stack([criteria, -k_choice.gains])),
    )


def _line_values(spectra: Spectra, lines: list[Line]) -> Lines | None:
    """Return the lines' log power, by the pieces; or else the value of each line's own cell."""
    if not lines:
        return None
    freq, cells, pieces = np.array([line.freq for line in lines]), spectra.cells, spectra.pieces
    if pieces is None or pieces.repeats is None:
        nearest = np.abs(cells.freq - freq[:, None]).argmin(axis=1)
        return Lines(freq, spectra.values.take(nearest, axis=2).astype(float))
    repeats = pieces.repeats[:, None]
    total = np.dstack([line.power(pieces.values, cells) for line in lines])
    above = np.dstack([one.power_above_background(pieces.values, cells, repeats) for one in lines])
    return Lines(freq, mean_by_owner(total, pieces.owners), mean_by_owner(above, pieces.owners))


def _whittle_loss(
    log_power: Array, coefs: Array, axis: Cosines, curves: Curves, threads: int
) -> Array:
    """Return each series' ``sum(I / f + log f)`` (N, parts) over the ordinates that aren't bridged.

    ``log_power`` (N, parts, cells) is ``log I``, and the ``coefs`` (N, parts, K) give ``log f``.
    """
    counts = curves.cells.counts.astype(float)
    if curves.skipped is not None:
        counts = np.where(curves.skipped, 0, counts)
    functions = axis.everywhere(curves.cells.freq).T
    totals = functions @ counts

    def loss_of(rows: slice) -> Array:
        fitted = np.tensordot(coefs[rows], functions, 1)
        log_ratios = np.subtract(log_power[rows], fitted, out=fitted)
        ratios = rough_exp(np.minimum(log_ratios, LARGEST_LOG_RATIO, out=log_ratios))
        return ratios @ counts + coefs[rows] @ totals

    batches = in_batches(len(coefs), log_power[0].size)
    return np.concatenate(list(Runner(threads).map(loss_of, batches, "")))


def _judged_noise(values: Array) -> tuple[Array, Array]:
    """Return the variance (N,) of a curve's mean over the cells, from ``values`` (N, P, cells).

    Also return each part's standard deviation relative to that of all (P,), in the values' type.

    A second difference removes a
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

    by_recording, by_part = pooled(1), pooled(0)
    return by_recording, np.sqrt(by_part / by_part.mean()).astype(values.dtype)
