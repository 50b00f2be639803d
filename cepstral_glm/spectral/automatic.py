"""Log power for ``k="auto"``: tabulate each log-spectrum, set lines apart, and project the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from .._checks import listing
from .._parallel import Runner, in_batches, serial_blas
from .._typing import Array
from ..basis.cosines import Cosines, within
from ..inputs.recordings.blocks import Block, ChannelWise, Source, each_array
from ..inputs.study import Study
from .findings import BridgedLine, Findings
from .outcome import Route, mean_by_owner
from .projection.cells import Cells
from .projection.kept_spectra import kept_edges, kept_mean, kept_power
from .projection.lines import Line, find_lines
from .projection.reduction import Curves, KChoice, project_curves
from .settings import Settings
from .whittle.k_criteria import criteria_from_gains
from .windows.bins import Bins
from .windows.blur import Blur
from .windows.layout import MOST_SHARE, Layout, WindowRule, choose_layout, too_short
from .windows.placement import INTERIOR_SHARE
from .windows.power import PowerTables, tabulate_power
from .windows.survey import survey, without_gaps
from .windows.transform import ORDINATES_PER_INDEPENDENT
from .windows.troughs import filled_troughs, leaky_troughs

# A double overflows above exp(709). This cap leaves room to add up such ratios over the cells.
LARGEST_LOG_RATIO = 600
# The recordings are measured again only for a window that is this many times as long.
WORTHWHILE_LENGTHENING = 1.25


@dataclass(frozen=True)
class Tabulator:
    """Tabulates log-spectra by the ``bins`` of the window that a ``layout`` gives."""

    layout: Layout
    bins: Bins
    settings: Settings

    @classmethod
    def of(cls, layout: Layout, settings: Settings, n: int, channels: int) -> "Tabulator":
        """Prepare for tables of so many recordings and channels."""
        return cls(layout, Bins.of(layout.window, settings, n * channels), settings)

    def __call__(self, block: Block) -> PowerTables:
        """Return Welch's tables of a block."""
        return tabulate_power(self.layout, self.bins, self.settings.average, block)

    def as_work(self) -> Callable[[Block], PowerTables]:
        """Return the same as work that a source may do channel by channel, or ahead of time."""
        # The size of the study has a say only in the cells and their precision.
        cells = self.bins.searched
        key = (self.layout, self.settings, cells.starts.tobytes(), cells.dtype)
        return ChannelWise(self, _join_channels, key)

    def curves(self, tables: PowerTables, skipped: Array | None) -> Curves:
        """Return the modelled log-spectra (N, channels, cells), to be bridged where ``skipped``."""
        cells, values = self.bins.cells, self.bins.modelled_part(tables.log_spectrum)
        noise = np.nanmean(tables.noise, axis=1) / len(cells.ordinates)
        return Curves(values, noise, cells, skipped, windowed=True)


def _join_channels(parts: list[PowerTables]) -> PowerTables:
    """Join the tables of one recording's channels, as if those were recordings."""
    swap = partial(np.swapaxes, axis1=0, axis2=1)
    tables = [each_array(swap, part) for part in parts]
    ends = np.cumsum([len(part.independent) for part in tables])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    return each_array(swap, PowerTables.joined(list(zip(rows, tables, strict=True))))


@dataclass(frozen=True)
class Spectra:
    """A study's tabulated spectra, which serve any K and any covariates.

    The ``lines`` include those beside the modelled range or in an excluded band. The recordings
    that are ``too_short`` (N,) hold no window, or far less than a piece.
    """

    tabulator: Tabulator
    welch: PowerTables
    lines: list[Line]
    too_short: Array

    @property
    def bridged(self) -> tuple[tuple[float, float], ...]:
        """The bands that lines spoil. The taper spreads one from outside into the range."""
        return tuple(line.extent for line in self.lines)


def lines_in(welch: PowerTables, bins: Bins) -> list[Line]:
    """Search Welch's tables for lines."""
    with serial_blas:
        return find_lines(welch.log_power, welch.fluctuation, welch.independent, bins.searched)


def measure_spectra(
    study: Study, source: Source, channels: int, settings: Settings, runner: Runner
) -> Spectra:
    """Tabulate every channel of a source, and do so again while the spectra need another window."""
    stretches = survey(study, source, np.arange(channels)[:, None], runner)
    choose = partial(choose_layout, stretches, labels=study.labels, complete=without_gaps(study))

    def measured(layout: Layout) -> Spectra:
        settings.require_ordinates(layout.window)
        tabulator = Tabulator.of(layout, settings, len(stretches), channels)
        welch = PowerTables.joined(source.map(tabulator.as_work(), runner, "Spectra"))
        if settings.average == "median":
            _require_finite_medians(welch, study)
        is_short = too_short(stretches, layout)
        lines = lines_in(_without(welch, is_short), tabulator.bins)
        return Spectra(tabulator, welch, lines, is_short)

    rule = WindowRule(settings)
    spectra = measured(choose(rule))
    if filled_troughs(spectra.welch, spectra.tabulator.bins):
        between_gaps = choose(replace(rule, fill_brief_gaps=False))
        return spectra if between_gaps == spectra.tabulator.layout else measured(between_gaps)
    while settings.window is None:
        layouts = [choose(longer) for longer in _rules_for_longer_windows(rule, spectra)]
        least = WORTHWHILE_LENGTHENING * spectra.tabulator.layout.window
        longer_layouts = [layout for layout in layouts if layout.window >= least]
        if not longer_layouts:
            break
        spectra = measured(longer_layouts[0])
    return spectra


def _rules_for_longer_windows(rule: WindowRule, spectra: Spectra) -> list[WindowRule]:
    """Return the rules that would show what the spectra's window hides, the mildest first."""
    bins, window = spectra.tabulator.bins, spectra.tabulator.layout.window
    blur, rules = Blur(_without(spectra.welch, spectra.too_short), bins, spectra.lines), []

    def lengthened(factor: float) -> float:
        # With steps of two, similar studies get the same window.
        return float(window * 2 ** np.ceil(np.log2(factor)))

    if rule.settings.freq_range[0] < bins.searched.step and blur.hides_slow_power():
        rules.append(replace(rule, at_least=np.inf))
    if (factor := blur.factor_for_detail()) > 1:
        rules.append(replace(rule, at_least=lengthened(factor)))
    # These two are worth the noise of windows that take most of a recording.
    if (factor := blur.factor_for_slopes()) > WORTHWHILE_LENGTHENING:
        rules.append(replace(rule, at_least=lengthened(factor), stretch_share=MOST_SHARE))
    if blur.has_unresolved_rhythm():
        rules.append(replace(rule, at_least=3 * window, stretch_share=INTERIOR_SHARE))
    return rules


def _without(welch: PowerTables, short: Array) -> PowerTables:
    """Leave out the ``short`` (N,) recordings, which have no say in how the others are measured."""
    return each_array(itemgetter(~short), welch) if short.any() else welch


def _require_finite_medians(welch: PowerTables, study: Study) -> None:
    if len(flat := study.labels[welch.has_flat_piece.any(axis=1)]):
        raise ValueError(
            f"average='median' cannot measure {listing(flat)}: most of the windows are constant, "
            "so their median power is zero and has no logarithm. If these are true rests, as in "
            "counts, use average='mean'. If the device was off, set them to NaN and pass "
            "gaps='allow'."
        )


def reduce_spectra(spectra: Spectra, study: Study, settings: Settings) -> Findings:
    """Choose the axis and K, and reduce the tables to cepstra and to the lines' power."""
    tabulator, welch, bridged = spectra.tabulator, spectra.welch, spectra.bridged
    bins, cells = tabulator.bins, tabulator.bins.cells
    lines = [line for line in spectra.lines if settings.models(line.freq)]
    with serial_blas:
        curves = tabulator.curves(welch, bridged_cells(cells, bridged))
        reduction = project_curves(curves, study, settings)
        cepstra = reduction.cepstrum.reshape(*curves.values.shape[:2], -1)
        axis = settings.axis(cepstra.shape[-1], reduction.knee)
        # How many independent values each ordinate of a series is worth.
        worth = welch.independent / ORDINATES_PER_INDEPENDENT
        log_power = bins.modelled_part(welch.log_power)
        loss = _whittle_loss(log_power, cepstra, axis, curves, worth, settings.threads)

    assert reduction.k_choice is not None
    line_power, line_excess = _line_values(lines, welch, bins.searched)
    findings = Findings(
        route=Route.WINDOWS,
        cepstrum=reduction.cepstrum,
        detail=reduction.detail,
        knee=reduction.knee,
        layout=tabulator.layout,
        loss=loss,
        converged=np.ones(loss.shape, bool),
        has_zeros=welch.has_zeros,
        observed=kept_mean(curves.values, cells),
        observed_edges=kept_edges(cells),
        lines=tuple(BridgedLine(line.freq, *line.extent) for line in lines),
        line_power=line_power,
        line_excess=line_excess,
        bridged=bridged,
        too_short=spectra.too_short,
        filled_share=welch.filled,
        used_share=np.nanmin(welch.used, axis=1),
        filled_troughs=filled_troughs(welch, bins),
        leaky_troughs=leaky_troughs(welch, bins, bridged),
    )
    findings = with_criteria(findings, reduction.k_choice, worth * len(cells.ordinates))
    return with_power_from_windows(findings, welch, tabulator)


def with_criteria(findings: Findings, k_choice: KChoice, counts: Array) -> Findings:
    """Add how K was chosen, for series of so many independent ordinates (N, channels)."""
    assert findings.loss is not None
    assert k_choice.gains is not None and k_choice.explained is not None
    loss, k = findings.loss, findings.cepstrum.shape[1] // findings.loss.shape[1]
    criteria = criteria_from_gains(k_choice.explained, k, np.nansum(loss), counts[~np.isnan(loss)])
    return replace(
        findings,
        k_choice=replace(k_choice, gains=None, explained=None),
        table=np.column_stack([criteria, -k_choice.gains]),
    )


def with_power_from_windows(
    findings: Findings, welch: PowerTables, tabulator: Tabulator
) -> Findings:
    """Take the table for total power from the pieces of Welch's tables."""
    bins, (log_power, owners) = tabulator.bins, welch.by_piece()
    # An untapered series of this length has as many independent ordinates as a window.
    samples = tabulator.layout.window / ORDINATES_PER_INDEPENDENT
    return replace(
        findings,
        cell_power=kept_power(bins.modelled_part(log_power), bins.cells),
        cell_owners=owners,
        cell_edges=(kept_edges(bins.cells),),
        cell_repeats=np.nanmean(welch.per_piece, axis=1)[owners],
        cell_duration=samples / tabulator.settings.fs,
    )


def bridged_cells(cells: Cells, extents: tuple[tuple[float, float], ...]) -> Array:
    """Mark the cells within the lines' ``extents``; none if fewer than two would be left."""
    skipped = within(cells.freq, extents)
    return skipped if (~skipped).sum() >= 2 else np.zeros_like(skipped)


def _line_values(
    lines: list[Line], welch: PowerTables, cells: Cells
) -> tuple[Array | None, Array | None]:
    """Return the lines' log power (N, channels * lines), with their background and without."""
    if not lines:
        return None, None
    table, owners = welch.by_piece()
    total = [line.power(table, cells) for line in lines]
    above = [line.power_above_background(table, cells, welch.per_piece[owners]) for line in lines]
    by_piece = (np.dstack(values).reshape(len(owners), -1) for values in (total, above))
    total_power, excess = (mean_by_owner(values, owners) for values in by_piece)
    return total_power, excess


def _whittle_loss(
    log_power: Array, cepstra: Array, axis: Cosines, curves: Curves, worth: Array, threads: int
) -> Array:
    """Return each series' Whittle loss (N, channels): ``worth * sum(I / f + log f)``.

    The sum is over the ordinates of the cells that are not bridged. ``log_power`` (N, channels,
    cells) is ``log I``, the ``cepstra`` (N, channels, K) give ``log f`` on the ``axis``, and
    ``worth`` (N, channels) is the number of independent values that an ordinate stands for.
    """
    counts = curves.cells.counts
    if curves.skipped is not None:
        counts = np.where(curves.skipped, 0, counts)
    functions = axis.everywhere(curves.cells.freq).T

    def loss_of(rows: slice) -> Array:
        fitted = np.tensordot(cepstra[rows], functions, 1)
        ratios = np.exp(np.minimum(log_power[rows] - fitted, LARGEST_LOG_RATIO))
        return (ratios + fitted) @ counts

    batches = in_batches(len(cepstra), log_power[0].size)
    return worth * np.concatenate(list(Runner(threads).map(loss_of, batches, "")))
