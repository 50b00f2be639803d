"""The Whittle fit of a study: periodograms, the choice of K and the cepstra, in a few passes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, in_order
from ..inputs.study import Study
from .automatic import Tabulator, cell_duration, lines_in, measure_spectra
from .imputation.gaps import filled
from .outcome import Measurement
from .per_channel import ByChannel
from .periodogram.ordinates import Periodogram
from .periodogram.sampling import Sampling
from .projection.cells import Cells, tabulate_ordinates, tabulate_spectrum
from .projection.kept_spectra import kept_edges, kept_mean, kept_power
from .projection.reduction import best_knee
from .settings import Settings
from .whittle.k_criteria import AUTOMATIC_LIMIT, LARGEST_K, choose_k, search_limit
from .whittle.likelihood import fit_whittle
from .windows.layout import choose_layout, unbroken
from .windows.power import PowerTables

# Periodograms are kept between passes only up to this many samples, which bounds the memory.
CACHED_SAMPLES = 2**22
# With this many half waves inside a gap, some combination of cosines has all but 3e-6 of its
# energy there (Slepian 1978), and is no longer determined by the data.
HALF_WAVES_IN_GAP = 5


def fit_cepstra(study: Study, source: ByChannel, settings: Settings, runner: Runner) -> Measurement:
    """Run stage 1 on every series of a source."""
    sampling = Sampling.of(source.shapes)
    knee = _knee(study, source, settings, runner) if settings.freq_scale == "log" else None
    most = supported_k(sampling, settings, knee)
    if not isinstance(settings.k, str) and settings.k > most:
        cause = "freq_exclude" if knee is None else "freq_scale='log' and any freq_exclude"
        raise ValueError(
            f"k={settings.k} is above the limit of {most}: with {cause}, the cosines would be "
            "finer than the Fourier frequencies that hold them. Lower k, or give resolution= in "
            "its place."
        )
    channels = source.usable.shape[1]
    cells, cached = Cells.of(Sampling.of(source.source.shapes), settings, channels), None
    # The windows only serve to find lines and total power, so the segments' shapes will do.
    by_default = replace(settings, k="auto", periodogram="prewhitened")
    layout = choose_layout(unbroken(study.shapes), by_default, study.labels)
    tabulator = Tabulator.of(layout, settings, len(study.labels), channels)
    ordinates = partial(_ordinates_alone, settings, knee)
    whole = partial(_ordinates_and_welch, tabulator, knee)
    if (
        isinstance(settings.k, str)
        and source.in_memory
        and source.shapes.total.sum() <= CACHED_SAMPLES
    ):
        cached = source.map(whole, runner, "Periodograms")

    def sweep(work: Callable[..., Any], prepare: Any, label: str) -> Sequence[tuple[Array, Any]]:
        if cached is None:
            return source.map(partial(_composed, work, prepare), runner, label)
        return list(runner.map(lambda item: (item[0], work(item[1])), cached, label))

    def total(work: Callable[[Periodogram], Array]) -> Array:
        parts = sweep(partial(_composed, work, itemgetter(0)), ordinates, "Choosing K")
        return np.sum([part for _, part in parts], axis=0)

    k, table = settings.k, None
    if isinstance(k, str):
        limit = whittle_limit(sampling, settings, knee)
        choice = choose_k(
            total, settings.information(sampling), k, limit, settings.k_max is not None
        )
        k, table = choice.k, choice.table
    fitted = sweep(partial(_fit_block, k, settings, cells), whole, "Cepstra")
    rows, parts = [positions for positions, _ in fitted], [part for _, (part, _) in fitted]
    series = {name: in_order(rows, [p[name] for p in parts]) for name in parts[0]}
    series = {name: source.gathered(values) for name, values in series.items()}
    series["cepstrum"] = series["cepstrum"].reshape(len(source.usable), -1)
    series["converged"] |= ~source.usable
    details: dict[str, Any] = {"observed_edges": kept_edges(cells)}

    by_series = PowerTables.joined([(positions, welch) for positions, (_, welch) in fitted])
    welch = PowerTables(*(source.gathered(one[:, 0]) for one in vars(by_series).values()))
    lines = [line.freq for line in lines_in(welch, tabulator.bins) if settings.models(line.freq)]
    # The filter takes part of a line's power, and the taper does not.
    if settings.periodogram == "prewhitened" and lines:
        cells = tabulator.bins.cells
        series["cell_power"] = kept_power(welch.log_power[..., tabulator.bins.modelled], cells)
        series["cell_repeats"] = np.nanmean(welch.independent, axis=1)
        details["cell_duration"] = cell_duration(tabulator.layout, True) / settings.fs
    details |= {"table": table, "knee": knee, "cell_edges": (kept_edges(cells),)}
    return Measurement(series, details | {"unbridged_lines": lines})


def supported_k(sampling: Sampling, settings: Settings, knee: float | None) -> int:
    """Return the most cosines that the ordinates determine, for all that a gap or a knee cost."""
    axis, most = settings.axis(1, knee), LARGEST_K
    for band in settings.freq_exclude:
        at_edge = band[0] == axis.limits[0] or band[1] == axis.limits[1]  # it has a mirror image
        width = np.ptp(axis.angles(np.array(band))) * (1 + at_edge)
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
    spectra = measure_spectra(study, source.source, source.usable.shape[1], settings, runner)
    curves = spectra.tabulator.curves(spectra.tables, None)
    return best_knee(
        curves, settings, AUTOMATIC_LIMIT if isinstance(settings.k, str) else settings.k
    )[0]


def _composed(second: Callable[[Any], Any], first: Callable[[Any], Any], value: Any) -> Any:
    return second(first(value))


def _ordinates_alone(settings: Settings, knee: float | None, block: Block) -> tuple[Periodogram]:
    return (settings.ordinates(block, knee),)


def _ordinates_and_welch(
    tabulator: Tabulator, knee: float | None, block: Block
) -> tuple[Periodogram, PowerTables]:
    """Return the ordinates to fit, and Welch's tables, which show lines and total power."""
    block = filled(block)
    return tabulator.settings.ordinates(block, knee), tabulator.by_windows(block)


def _fit_block(
    k: int, settings: Settings, cells: Cells, prepared: tuple[Periodogram, PowerTables]
) -> tuple[dict[str, Array], PowerTables]:
    ordinates, welch = prepared
    fit = fit_whittle(ordinates, k, debias=settings.debias)
    series = {
        "cepstrum": fit.cepstra,
        "loss": fit.loss,
        "converged": fit.converged,
        "has_zeros": ordinates.has_zeros,
        "cell_power": kept_power(tabulate_ordinates(ordinates, cells, settings.fs), cells),
        "observed": kept_mean(tabulate_spectrum(ordinates, cells, settings.fs, plain=True), cells),
    }
    return series, welch
