"""The route of the Whittle fit: periodograms, the choice of K, and each series' cepstrum.

The series need not fit into memory, so each step is a pass over their blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, in_order
from ..inputs.study import Study
from .automatic import Tabulator, lines_in, measure_spectra, with_power_from_windows
from .findings import Findings, route_of
from .imputation.gaps import filled
from .per_channel import ByChannel
from .periodogram.ordinates import Periodogram
from .periodogram.sampling import Sampling
from .projection.cells import Cells, tabulate_ordinates, tabulate_spectrum
from .projection.kept_spectra import kept_edges, kept_mean, kept_power
from .projection.reduction import best_knee
from .settings import Settings
from .whittle.k_criteria import AUTOMATIC_LIMIT, LARGEST_K, Choice, choose_k, search_limit
from .whittle.likelihood import fit_whittle
from .windows.layout import choose_layout, unbroken
from .windows.power import PowerTables

# Periodograms are kept between passes only up to this many samples, which bounds the memory.
CACHED_SAMPLES = 2**22
# With this many half waves in an excluded band, some sum of cosines has all but 3e-6 of its
# energy there (Slepian 1978), and is no longer determined by the data.
HALF_WAVES_IN_GAP = 5
# A Newton step costs the cube of K for each series. This bounds their sum over the series and the K
# that are fitted. It allows K = 1000 for 250 series, which takes minutes.
MOST_NEWTON_WORK = 250 * LARGEST_K**3


class Transformed(NamedTuple):
    """A block's ``ordinates`` to fit, and Welch's tables, which show lines and total power."""

    ordinates: Periodogram
    welch: PowerTables


class BlockFit(NamedTuple):
    """The fits of a block, with a row per series. The arrays are those of ``Findings``."""

    cepstrum: Array
    loss: Array
    converged: Array
    has_zeros: Array
    cell_power: Array
    observed: Array
    welch: PowerTables


def fit_cepstra(study: Study, source: ByChannel, settings: Settings, runner: Runner) -> Findings:
    """Choose K if it is not given, and fit every series of a source."""
    sampling = Sampling.of(source.shapes)
    knee = _knee(study, source, settings, runner) if settings.freq_scale == "log" else None
    _require_supported_k(sampling, settings, knee)
    _require_affordable_k(int(source.usable.sum()), sampling, settings, knee)
    channels = source.usable.shape[1]
    cells = Cells.of(Sampling.of(source.source.shapes), settings, channels)
    # The windows only serve to find lines and total power, so the segments' shapes will do.
    by_default = replace(settings, k="auto", periodogram="prewhitened")
    layout = choose_layout(unbroken(study.shapes), by_default, study.labels)
    tabulator = Tabulator.of(layout, settings, len(study.labels), channels)

    passes = _Passes(source, tabulator, knee, runner)
    if isinstance(settings.k, str):
        passes.keep_if_small()
        choice = choose_whittle_k(passes.total, sampling, settings, knee)
        k, table = choice.k, choice.table
    else:
        k, table = settings.k, None
    blocks = passes.fit(k, cells)

    def gathered(name: str) -> Array:
        """Join a field of the blocks' fits as (N, channels, ...)."""
        positions = [rows for rows, _ in blocks]
        return source.gathered(in_order(positions, [getattr(fit, name) for _, fit in blocks]))

    by_series = PowerTables.joined([(rows, fit.welch) for rows, fit in blocks])
    welch = PowerTables(*(source.gathered(values[:, 0]) for values in vars(by_series).values()))
    lines = [line.freq for line in lines_in(welch, tabulator.bins) if settings.models(line.freq)]
    findings = Findings(
        route=route_of(settings, None, has_whittle_fit=True),
        cepstrum=gathered("cepstrum").reshape(len(source.usable), -1),
        knee=knee,
        table=table,
        loss=gathered("loss"),
        converged=gathered("converged") | ~source.usable,
        has_zeros=gathered("has_zeros"),
        observed=gathered("observed"),
        observed_edges=kept_edges(cells),
        cell_power=gathered("cell_power"),
        cell_edges=(kept_edges(cells),),
        unbridged_lines=lines,
    )
    if settings.periodogram == "prewhitened" and lines:
        return with_power_from_windows(findings, welch, tabulator, settings.fs)
    return findings


@dataclass
class _Passes:
    """Passes over a source's periodograms, which are computed anew unless they were ``kept``."""

    source: ByChannel
    tabulator: Tabulator
    knee: float | None
    runner: Runner
    kept: list[tuple[Array, Transformed]] | None = None

    def keep_if_small(self) -> None:
        """Transform the series once for all passes, if that takes little memory."""
        if self.source.in_memory and self.source.shapes.total.sum() <= CACHED_SAMPLES:
            transform = partial(_transform, self.tabulator, self.knee)
            self.kept = self.source.map(transform, self.runner, "Periodograms")

    def total(self, work: Callable[[Periodogram], Array]) -> Array:
        """Add up ``work`` of every block's periodograms."""
        if self.kept is None:
            ordinates = partial(self.tabulator.settings.ordinates, knee=self.knee)
            parts = self.source.map(partial(_composed, work, ordinates), self.runner, "Choosing K")
        else:
            parts = self._map_kept(lambda block: work(block.ordinates), "Choosing K")
        return np.sum([part for _, part in parts], axis=0)

    def fit(self, k: int, cells: Cells) -> list[tuple[Array, BlockFit]]:
        """Return, for each block, the positions of its series and their fits of ``k`` cosines."""
        fit = partial(_fit_block, k, self.tabulator.settings, cells)
        if self.kept is None:
            transform = partial(_transform, self.tabulator, self.knee)
            return self.source.map(partial(_composed, fit, transform), self.runner, "Cepstra")
        return self._map_kept(fit, "Cepstra")

    def _map_kept(self, work: Callable[[Transformed], Any], label: str) -> list[tuple[Array, Any]]:
        def with_rows(item: tuple[Array, Transformed]) -> tuple[Array, Any]:
            rows, block = item
            return rows, work(block)

        assert self.kept is not None
        return list(self.runner.map(with_rows, self.kept, label))


def choose_whittle_k(
    total: Callable[[Callable[[Periodogram], Array]], Array],
    sampling: Sampling,
    settings: Settings,
    knee: float | None,
) -> Choice:
    """Choose K by the criterion ``settings.k``; ``total(work)`` adds up ``work`` of all blocks."""
    assert isinstance(settings.k, str)
    limit = whittle_limit(sampling, settings, knee)
    exhaustive = settings.k_max is not None
    return choose_k(total, settings.information(sampling), settings.k, limit, exhaustive)


def _require_supported_k(sampling: Sampling, settings: Settings, knee: float | None) -> None:
    most = supported_k(sampling, settings, knee)
    if not isinstance(settings.k, str) and settings.k > most:
        cause = "freq_exclude" if knee is None else "freq_scale='log' and any freq_exclude"
        raise ValueError(
            f"k={settings.k} is above the limit of {most}: with {cause}, the cosines would be "
            "finer than the Fourier frequencies that hold them. Lower k, or give resolution= in "
            "its place."
        )


def _require_affordable_k(
    series: int, sampling: Sampling, settings: Settings, knee: float | None
) -> None:
    """Refuse a K, or a search of every K up to ``k_max``, that is too slow for so many series."""
    work = np.arange(1.0, LARGEST_K + 1) ** 3
    if isinstance(settings.k, str):
        name, given, largest = "k_max", settings.k_max, whittle_limit(sampling, settings, knee)
        work = np.cumsum(work)
    else:
        name, given, largest = "k", settings.k, settings.k
    most = max(int((series * work <= MOST_NEWTON_WORK).sum()), AUTOMATIC_LIMIT)
    if largest > most:
        raise ValueError(
            f"{name}={given} is above the limit of {most} for a Whittle fit of {series} series, "
            f"counting each channel: its time grows with the cube of K. Lower {name}, or leave out "
            "k and k_max and give resolution=, which is far quicker."
        )


def supported_k(sampling: Sampling, settings: Settings, knee: float | None) -> int:
    """Return the most cosines that the ordinates determine, given excluded bands and a knee.

    Cosine k has ``k w / pi`` half waves in an angle ``w`` of the axis. It may have
    ``HALF_WAVES_IN_GAP`` in an excluded band, and one between neighbouring ordinates.
    """
    axis, most = settings.axis(1, knee), LARGEST_K
    for band in settings.freq_exclude:
        width = np.ptp(axis.angles(np.array(band)))
        if band[0] == axis.limits[0] or band[1] == axis.limits[1]:
            width *= 2  # cosines are even about the axis' ends, so the band joins its mirror image
        most = min(most, int(HALF_WAVES_IN_GAP * np.pi / width))
    if knee is not None:
        step = axis.angles(np.array(axis.limits[0] + settings.fs / sampling.spans.min()))
        most = min(most, int(np.pi / step))
    return most


def whittle_limit(sampling: Sampling, settings: Settings, knee: float | None) -> int:
    """Return the largest K that AIC, BIC and GCV consider."""
    limit = search_limit(settings.counts(sampling.spans), settings.k_max)
    return min(limit, supported_k(sampling, settings, knee))


def _knee(study: Study, source: ByChannel, settings: Settings, runner: Runner) -> float:
    """Choose the knee of a log axis from the tables that the default estimator makes."""
    spectra = measure_spectra(study, source.source, source.usable.shape[1], settings, runner)
    curves = spectra.tabulator.curves(spectra.tables, None)
    most = AUTOMATIC_LIMIT if isinstance(settings.k, str) else settings.k
    return best_knee(curves, settings, most).knee


def _composed(second: Callable[[Any], Any], first: Callable[[Any], Any], value: Any) -> Any:
    """Return ``second(first(value))``. Unlike a lambda, a partial of this can be pickled."""
    return second(first(value))


def _transform(tabulator: Tabulator, knee: float | None, block: Block) -> Transformed:
    block = filled(block)
    return Transformed(tabulator.settings.ordinates(block, knee), tabulator.by_windows(block))


def _fit_block(k: int, settings: Settings, cells: Cells, block: Transformed) -> BlockFit:
    ordinates = block.ordinates
    fit = fit_whittle(ordinates, k, debias=settings.debias)
    return BlockFit(
        cepstrum=fit.cepstra,
        loss=fit.loss,
        converged=fit.converged,
        has_zeros=ordinates.has_zeros,
        cell_power=kept_power(tabulate_ordinates(ordinates, cells, settings.fs), cells),
        observed=kept_mean(tabulate_spectrum(ordinates, cells, settings.fs, plain=True), cells),
        welch=block.welch,
    )
