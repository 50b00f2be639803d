"""Log power for ``k="auto"``: tabulate each log-spectrum, set lines apart, and project the rest."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from .._parallel import Runner, serial_blas
from .._typing import Array
from ..basis.cosines import Cosines, within
from ..inputs.recordings.blocks import Block, Source, joined
from ..inputs.study import Study
from .outcome import Measurement
from .projection.cells import Cells
from .projection.kept_spectra import kept_edges, kept_mean, kept_power
from .projection.lines import Line, find_lines
from .projection.reduction import Curves, reduce_curves
from .settings import Settings
from .whittle.k_criteria import criteria_from_gains
from .windows.bins import Bins
from .windows.layout import WINDOWS, Layout, choose_layout, sampling_of, survey, without_gaps
from .windows.power import PowerTables, tabulate_power
from .windows.transform import ORDINATES_PER_INDEPENDENT
from .windows.troughs import filled_troughs, has_unresolved_rhythm, leaky_troughs
from .windows.whole_series import WholeSeriesTables, tabulate_whole_series

ENTRIES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Tabulator:
    """Tabulates log-spectra by a ``layout``; its route gives them at the ``cells``."""

    layout: Layout
    bins: Bins
    cells: Cells
    settings: Settings

    @classmethod
    def of(cls, layout: Layout, settings: Settings, n: int, channels: int) -> "Tabulator":
        """Prepare for tables of so many recordings and channels."""
        bins = Bins.of(layout.window, settings, n * channels)
        if layout.route == WINDOWS:
            return cls(layout, bins, bins.cells, settings)
        cells = Cells.of(sampling_of(layout.length, n), settings, channels)
        return cls(layout, bins, cells, settings)

    def by_windows(self, block: Block) -> PowerTables:
        """Return Welch's tables, on either route."""
        return tabulate_power(self.layout, self.bins, block)

    def by_whole_series(self, block: Block) -> WholeSeriesTables | None:
        """Return the whole-series tables, if that is the route."""
        if self.layout.route == WINDOWS:
            return None
        return tabulate_whole_series(self.layout.length, self.cells, self.settings, block)

    def curves(self, tables: PowerTables | WholeSeriesTables, skipped: Array | None) -> Curves:
        """Return the route's log-spectra at the modelled cells."""
        noise = np.nanmean(tables.noise, axis=1) / len(self.cells.ordinates)
        if isinstance(tables, WholeSeriesTables):
            return Curves(tables.log_spectrum, noise, self.cells, skipped)
        values = tables.log_spectrum[..., self.bins.modelled]
        return Curves(values, noise, self.cells, skipped, windowed=True)


@dataclass(frozen=True)
class Spectra:
    """A study's tabulated spectra, which serve any K and any covariates."""

    tabulator: Tabulator
    welch: PowerTables
    whole_series: WholeSeriesTables | None

    @property
    def tables(self) -> PowerTables | WholeSeriesTables:
        """The tables of the route."""
        return self.whole_series or self.welch

    def lines(self) -> list[Line]:
        """Find the lines, also those beside the modelled range or in an excluded band."""
        return lines_in(self.welch, self.tabulator.bins)


def lines_in(welch: PowerTables, bins: Bins) -> list[Line]:
    """Search Welch's tables for lines."""
    return find_lines(welch.log_power, welch.fluctuation, welch.independent, bins.searched)


def measure_spectra(
    study: Study, source: Source, channels: int, settings: Settings, runner: Runner
) -> Spectra:
    """Tabulate every channel of a source, and do so again if the spectra ask for another window."""
    stretches = survey(study, source, np.arange(channels)[:, None], runner)
    choose = partial(choose_layout, stretches, labels=study.labels, complete=without_gaps(study))
    layout = choose(settings)
    spectra = _measured(Tabulator.of(layout, settings, len(stretches), channels), source, runner)
    welch, bins = spectra.welch, spectra.tabulator.bins
    if filled_troughs(welch, bins):
        better = choose(settings, fill_brief_gaps=False)
    elif layout.route == WINDOWS and has_unresolved_rhythm(welch, bins):
        better = choose(settings, longer_by=3)
    else:
        return spectra
    if better == layout:
        return spectra
    return _measured(Tabulator.of(better, settings, len(stretches), channels), source, runner)


def _measured(tabulator: Tabulator, source: Source, runner: Runner) -> Spectra:
    tabulator.settings.require_ordinates(tabulator.layout.length)
    blocks = source.map(partial(_tabulate, tabulator), runner, "Spectra")
    welch = PowerTables.joined([(rows, tables) for rows, (tables, _) in blocks])
    whole = [(rows, tables) for rows, (_, tables) in blocks if tables is not None]
    return Spectra(tabulator, welch, joined(whole) if whole else None)


def _tabulate(tabulator: Tabulator, block: Block) -> tuple[PowerTables, WholeSeriesTables | None]:
    return tabulator.by_windows(block), tabulator.by_whole_series(block)


def reduce_spectra(spectra: Spectra, study: Study, settings: Settings) -> Measurement:
    """Find the lines, choose the axis and K, and reduce the tables to cepstra."""
    tabulator, tables, welch = spectra.tabulator, spectra.tables, spectra.welch
    cells, bins, windowed = tabulator.cells, tabulator.bins, spectra.whole_series is None
    with serial_blas:
        found = spectra.lines()
        lines = [line for line in found if settings.models(line.freq)]
        # The skirt of a line that lies outside is the taper's, which a whole series does not have.
        extents = tuple(line.extent for line in (found if windowed else lines))
        curves = tabulator.curves(tables, bridged_cells(cells, extents))
        reduced = reduce_curves(curves, study, settings)
        log_power = tables.log_power[..., bins.modelled] if windowed else tables.log_power
        cepstra = reduced.series["cepstrum"].reshape(*log_power.shape[:2], -1)
        axis = settings.axis(cepstra.shape[-1], reduced.details["knee"])
        # How many independent values each ordinate of a series is worth.
        worth = tables.independent / (ORDINATES_PER_INDEPENDENT if windowed else 1)
        loss = _whittle_loss(log_power, cepstra, axis, curves, worth)

    total_cells = cells
    if lines and not windowed:  # the filter takes part of a line's power, and the taper does not
        log_power, total_cells = welch.log_power[..., bins.modelled], bins.cells
    series = {
        "loss": loss,
        "converged": np.ones(loss.shape, bool),
        "has_zeros": tables.has_zeros,
        "cell_power": kept_power(log_power, total_cells),
        "cell_repeats": np.nanmean((welch if lines else tables).independent, axis=1),
        "observed": kept_mean(curves.values, cells),
        "filled_share": welch.filled,
        "used_share": np.nanmin(welch.used, axis=1),
        **_line_values(lines, welch, bins.searched, tabulator.layout.piece),
    }
    details = dict(reduced.details)
    counts = (worth * len(cells.ordinates))[~np.isnan(loss)]
    table = criteria_from_gains(details.pop("explained"), axis.size, np.nansum(loss), counts)
    details |= {
        "layout": asdict(tabulator.layout),
        "cell_edges": (kept_edges(total_cells),),
        "observed_edges": kept_edges(cells),
        "cell_duration": cell_duration(tabulator.layout, windowed or bool(lines)) / settings.fs,
        "table": np.column_stack([table, -details.pop("gains")]),
        "lines": [(line.freq, *line.extent) for line in lines],
        "bridged": extents,
        "filled_troughs": filled_troughs(welch, bins),
        "leaky_troughs": leaky_troughs(welch, bins, extents) if windowed else (),
    }
    return Measurement({**reduced.series, **series}, details)


def bridged_cells(cells: Cells, extents: tuple[tuple[float, float], ...]) -> Array:
    """Mark the cells that lines spoil; none if that would leave nothing to fit."""
    skipped = within(cells.freq, extents)
    return skipped if (~skipped).sum() >= 2 else np.zeros_like(skipped)


def cell_duration(layout: Layout, windowed: bool) -> float:
    """Return the samples that give one repeat of a table as many independent ordinates."""
    return layout.window / ORDINATES_PER_INDEPENDENT if windowed else layout.length


def _line_values(
    lines: list[Line], welch: PowerTables, cells: Cells, piece: float
) -> dict[str, Array]:
    """Return the lines' log power (N, channels * lines), with their background and without."""
    if not lines:
        return {}
    table, n = welch.log_power, len(welch.log_power)
    total = [line.power(table, cells) for line in lines]
    above = [line.power_above_background(table, cells, welch.independent, piece) for line in lines]
    return {
        "line_power": np.dstack(total).reshape(n, -1),
        "line_excess": np.dstack(above).reshape(n, -1),
    }


def _whittle_loss(
    log_power: Array, cepstra: Array, axis: Cosines, curves: Curves, worth: Array
) -> Array:
    """Return each series' ``sum(I / f + log f)`` (N, channels), times what an ordinate is worth."""
    counts = curves.cells.counts * (1 if curves.skipped is None else ~curves.skipped)
    functions, loss = axis.everywhere(curves.cells.freq).T, np.empty(cepstra.shape[:2])
    step = max(ENTRIES_AT_ONCE // log_power[0].size, 1)
    for start in range(0, len(loss), step):
        rows = slice(start, start + step)
        fitted = cepstra[rows] @ functions
        loss[rows] = (np.exp(np.minimum(log_power[rows] - fitted, 600)) + fitted) @ counts
    return worth * loss
