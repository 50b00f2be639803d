"""The Whittle fit of a whole study: periodograms, the choice of K, and each series' cepstrum.

A rule of the paper's, or a number, gives K at once. With ``k="auto"`` the covariates have a say, so
the periodograms are kept, and are fitted once K has been chosen for the study.

The series need not fit into memory, so each step is a pass over their blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._parallel import Runner
from .._typing import Array
from ..basis.cosines import FULL_BAND
from ..cepstra.criteria import AUTOMATIC_LIMIT, supported_k, whittle_limit
from ..cepstra.projection import BasisOf, curves_of, with_criteria
from ..cepstra.reduction import Curves, best_offset, project_curves
from ..cepstra.value import Bridges, Cepstra, Likelihood, Route
from ..inputs.recordings.blocks import Block, Tables, each_array, joined
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Study
from ..measure.imputation.gaps import filled
from ..measure.per_channel import ByChannel
from ..measure.power import Tabulator, measure_power
from ..measure.windows.power import PowerTables
from ..measure.windows.survey import unbroken
from ..measure.windows.window_rule import WindowRule, choose_windowing
from ..spectra.cells import Cells, mean_of_present
from ..spectra.kept import kept_edges, kept_pieces, kept_power, kept_spectra
from ..spectra.sampling import Sampling
from ..spectra.settings import LARGEST_K, Settings
from ..spectra.value import Coverage, Pieces, Spectra, lowest_measured, mean_by_owner
from .k_criteria import CriterionChoice, choose_k
from .likelihood import WhittleFit, fit_whittle
from .periodogram import Periodogram, ordinates_of
from .tables import tabulate_ordinates, tabulate_spectrum

# The limits that decide between the Whittle fit and windows were chosen by judgement, and no script
# repeats the measurements that they quote.

# Series of fewer samples, as the paper's are, get the Whittle fit by default. On its Example 2,
# windows have 7 times the squared error at 50 samples, 3 times at 100, and 1.3 times at 200.
SHORTEST_WINDOWED = 128
# A mean spectrum that falls a thousandfold is taken to be filtered. In band-passed noise of 120
# samples, the Whittle fit has a ripple of 1.7 to 3.3 times, and windows 1.3 at most.
STOP_BAND_DEPTH = np.log(1000)
# In log power, a periodogram of the paper's Example 2 falls short of its windows by over 1 in under
# a tenth of the series, and by 0.04 more on average. A tone with nine times the power of the noise
# falls short by 2, so the limit is passed if a seventh of the recordings have one.
CHANCE_LOSS, MOST_MEAN_LOSS = 1.0, 0.15
# Periodograms are kept between passes only up to this many samples, which bounds the memory.
CACHED_SAMPLES = 2**22
# A Newton step costs the cube of K for each series. This bounds their sum over the series and the K
# that are fitted. It allows K = 1000 for 250 series, which takes minutes.
MOST_NEWTON_WORK = 250 * LARGEST_K**3


class Transformed(NamedTuple):
    """A block's ``ordinates`` to fit, and Welch's tables, which show lines and total power."""

    ordinates: Periodogram
    welch: PowerTables


@dataclass(frozen=True)
class Observations:
    """What the periodograms show before any fit, with a row per series or per recording.

    ``log_spectrum`` is by cell, and ``cell_power`` by the fewer cells that a fit keeps.
    """

    has_zeros: Array
    log_spectrum: Array
    cell_power: Array


class Fitted(NamedTuple):
    """The ``fits`` (N, channels, ...) on the axis with this offset, and any ``criteria`` by K."""

    fits: WhittleFit
    log_offset: float | None
    criteria: Array | None = None


def takes_whittle_fit(shapes: Shapes, settings: Settings) -> bool:
    """Whether the options ask for a Whittle fit, or the series are too short for windows.

    A periodogram leaks differently at each length and rate, so the series must share both.
    """
    if settings.asks_for_whole_series:
        return True
    are_unbroken = len(shapes.lengths) == len(shapes)
    are_alike = are_unbroken and not np.ptp(shapes.lengths) and not np.ptp(shapes.rates)
    is_short = shapes.lengths[0] < SHORTEST_WINDOWED
    return bool(are_alike and is_short and not settings.options_of_windows)


def periodograms_if_suited(
    study: Study, source: ByChannel, settings: Settings, runner: Runner
) -> "Periodograms | None":
    """Return the periodograms for ``k="auto"``, or None if the study is better served by windows.

    A Whittle fit cannot set lines apart. Its prewhitening loses pure tones, and rings in the pass
    band of a filter, even if the stop band lies outside the modelled range.
    """
    if not takes_whittle_fit(study.shapes, settings):
        return None
    periodograms = whole = Periodograms.measure(study, source, settings, runner)
    if periodograms.lines:
        return None
    if settings.periodogram == "raw":
        return periodograms
    if periodograms.lose_tones:
        return None
    if settings.band != FULL_BAND or settings.freq_exclude:
        everything = replace(settings, freq_range=(0, settings.fs / 2), freq_exclude=())
        whole = Periodograms.measure(study, source, everything, runner)
    typical = mean_of_present(whole.seen.log_spectrum[:, source.usable.any(axis=0)], axis=0)
    # The upper tenth stands for the pass band, since a slope's first ordinates may be far higher.
    depth = np.quantile(typical, 0.9, axis=1) - typical.min(axis=1)
    return None if depth.max() > STOP_BAND_DEPTH else periodograms


def fitted_periodograms(
    study: Study, source: ByChannel, settings: Settings, runner: Runner
) -> "Periodograms":
    """Fit every series of a source, with a K that is given, or chosen as in the paper."""
    sampling = Sampling.of(source.shapes)
    log_offset = (
        _log_offset(study, source, settings, runner) if settings.freq_scale == "log" else None
    )
    _require_supported_k(sampling, settings, log_offset)
    _require_affordable_k(int(source.usable.sum()), sampling, settings, log_offset)
    passes = _Passes.of(study, source, settings, runner)
    if isinstance(settings.k, str):
        passes.keep_if_small()
        choice = choose_whittle_k(partial(passes.total, log_offset), sampling, settings, log_offset)
        k, table = choice.k, choice.table
    else:
        k, table = settings.k, None
    observe, fit = (
        partial(_observe, passes.cells, settings.fs),
        partial(_fit, k, log_offset, settings),
    )
    blocks = passes.map(partial(_both, observe, fit), "Cepstra")
    periodograms = Periodograms.of(passes, [(rows, seen) for rows, (seen, _) in blocks])
    fits = passes.gathered([(rows, fitted) for rows, (_, fitted) in blocks])
    return replace(periodograms, fitted=Fitted(fits, log_offset, table))


@dataclass(frozen=True)
class Periodograms:
    """A study's periodograms, with tables (N, channels, ...), and their fits if K was known.

    The spectra ``by_windows`` show the lines and the total power.
    """

    passes: "_Passes"
    seen: Observations
    by_windows: Spectra
    fitted: Fitted | None = None

    @classmethod
    def measure(
        cls, study: Study, source: ByChannel, settings: Settings, runner: Runner
    ) -> "Periodograms":
        """Transform the series, but fit nothing yet."""
        passes = _Passes.of(study, source, settings, runner)
        passes.keep_if_small()
        return cls.of(passes, passes.map(partial(_observe, passes.cells, settings.fs), "Spectra"))

    @classmethod
    def of(
        cls, passes: "_Passes", blocks: list[tuple[Array, tuple[Observations, PowerTables]]]
    ) -> "Periodograms":
        """Join the tables of blocks."""
        seen = passes.gathered([(rows, seen) for rows, (seen, _) in blocks])
        by_series = PowerTables.joined([(rows, welch) for rows, (_, welch) in blocks])
        welch = PowerTables(*(passes.source.gathered(v[:, 0]) for v in vars(by_series).values()))
        return cls(passes, seen, passes.tabulator.spectra(welch))

    @property
    def lines(self) -> tuple[float, ...]:
        """The frequencies of the narrow lines in the modelled range."""
        settings = self.passes.tabulator.settings
        return tuple(line.freq for line in self.by_windows.lines if settings.models(line.freq))

    @property
    def lose_tones(self) -> bool:
        """Whether prewhitening has removed most of some series' power, as it does with a tone.

        Tones whose frequency differs between people are no line of the study. Windows keep them.
        """
        pieces = kept_pieces(self.by_windows)
        assert pieces is not None

        def log_total(log_power: Array, edges: Array) -> Array:
            return np.asarray(special.logsumexp(log_power, axis=2, b=np.ptp(edges, axis=0)))

        by_windows = mean_by_owner(log_total(pieces.values, pieces.edges[0]), pieces.owners)
        lost = by_windows - log_total(self.seen.cell_power, kept_edges(self.passes.cells))
        return bool(np.nanmean(np.maximum(lost - CHANCE_LOSS, 0)) > MOST_MEAN_LOSS)

    def cepstra(self, study: Study, settings: Settings, basis_of: BasisOf) -> Cepstra:
        """Return the fits. If need be, choose the axis and K as for windows, and make them now."""
        if self.fitted is not None:
            return self._described(self.fitted, study, settings, basis_of)
        passes, sampling = self.passes, Sampling.of(study.shapes)
        if passes.kept is None:
            passes.source.require_unchanged()
        curves = log_periodograms(self.seen.log_spectrum, passes.cells, sampling, settings)
        most = _affordable_k(int(passes.source.usable.sum()), searches=False)
        chosen = project_curves(
            curves, study, settings, partial(supported_k, sampling, settings, most=most)
        )
        assert chosen.k_choice is not None

        def fit_like(projected: Array) -> WhittleFit:
            work = partial(_fit, projected.shape[2], chosen.log_offset, settings)
            return passes.gathered(passes.map(work, "Cepstra"))

        fitted = Fitted(fit_like(chosen.coefs), chosen.log_offset)
        cepstra = replace(
            self._described(fitted, study, settings, basis_of),
            detail=None if chosen.detail is None else fit_like(chosen.detail).cepstra,
            k_choice=chosen.k_choice,
        )
        counts = np.broadcast_to(settings.information(sampling)[:, None], fitted.fits.loss.shape)
        return with_criteria(cepstra, counts)

    def _described(
        self, fitted: Fitted, study: Study, settings: Settings, basis_of: BasisOf
    ) -> Cepstra:
        """Put fits together with what their periodograms show."""
        fits, cells, lowest = fitted.fits, self.passes.cells, lowest_measured(study, None)
        # A prewhitening filter takes most of a strong rhythm's power, and a taper does not.
        pieces = kept_pieces(self.by_windows)
        if settings.periodogram == "raw":
            pieces = Pieces((kept_edges(cells),), self.seen.cell_power, np.arange(len(fits.loss)))
        converged = fits.converged | ~self.passes.source.usable
        return Cepstra(
            fits.cepstra,
            basis_of(settings.shown_axis(fits.cepstra.shape[2], fitted.log_offset, lowest)),
            observed=kept_spectra(Spectra(self.seen.log_spectrum, cells)),
            pieces=pieces,
            likelihood=Likelihood(fits.loss, converged, fitted.criteria),
            route=Route.WHITTLE_FIT,
            coverage=Coverage(has_zeros=self.seen.has_zeros),
            bridges=Bridges(unbridged=self.lines),
        )


def log_periodograms(values: Array, cells: Cells, sampling: Sampling, settings: Settings) -> Curves:
    """Add their noise to log-periodograms (N, channels, cells): trigamma of the repeats."""
    noise = special.polygamma(1, sampling.repeats) / settings.counts(sampling.periods)
    return Curves(values, noise, cells)


@dataclass
class _Passes:
    """Passes over a source's periodograms, which are computed anew unless they were ``kept``."""

    source: ByChannel
    cells: Cells
    tabulator: Tabulator
    runner: Runner
    kept: list[tuple[Array, Transformed]] | None = None

    @classmethod
    def of(cls, study: Study, source: ByChannel, settings: Settings, runner: Runner) -> "_Passes":
        """Lay out the cells of the periodograms, and the windows for lines and total power."""
        n, channels = source.usable.shape
        cells = Cells.of(Sampling.of(source.source.shapes), settings, channels)
        # The gaps are filled, so the segments' shapes will do. No second pass can lengthen these.
        # Two windows end to end show whether a line is steady.
        by_default = replace(settings, k="auto", resolution=None)
        rule = WindowRule(by_default, at_least=np.inf, stretch_share=1 / 2)
        windowing = choose_windowing(unbroken(study.shapes), rule, study.labels, np.ones(n, bool))
        return cls(source, cells, Tabulator.of(windowing, settings, n, channels), runner)

    def keep_if_small(self) -> None:
        """Transform the series once for all passes, if that takes little memory."""
        shapes = self.source.shapes
        is_small = self.source.in_memory and shapes.total.sum() <= CACHED_SAMPLES
        if is_small or shapes.longest.max() < SHORTEST_WINDOWED:
            transform = partial(_transform, self.tabulator)
            self.kept = self.source.map(transform, self.runner, "Periodograms")

    def total(self, log_offset: float | None, work: Callable[[Periodogram], Array]) -> Array:
        """Add up ``work`` of every block's periodograms, on the axis with this ``log_offset``."""
        settings = self.tabulator.settings
        if self.kept is None:
            ordinates = partial(ordinates_of, settings=settings, log_offset=log_offset)
            parts = self.source.map(partial(_composed, work, ordinates), self.runner, "Choosing K")
        else:
            parts = self.map(
                lambda block: work(_on_axis(block, log_offset, settings)), "Choosing K"
            )
        return np.sum([part for _, part in parts], axis=0)

    def map(self, work: Callable[[Transformed], Any], label: str) -> list[tuple[Array, Any]]:
        """Return, for each block, the positions of its series and ``work`` of their transforms."""
        if self.kept is None:
            transform = partial(_transform, self.tabulator)
            return self.source.map(partial(_composed, work, transform), self.runner, label)
        return list(self.runner.map(lambda item: (item[0], work(item[1])), self.kept, label))

    def gathered(self, blocks: list[tuple[Array, Tables]]) -> Tables:
        """Join dataclasses with a row per series into one with arrays (N, channels, ...)."""
        tables: Tables = each_array(self.source.gathered, joined(blocks))
        return tables


def choose_whittle_k(
    total: Callable[[Callable[[Periodogram], Array]], Array],
    sampling: Sampling,
    settings: Settings,
    log_offset: float | None,
) -> CriterionChoice:
    """Choose K by the criterion ``settings.k``; ``total(work)`` adds up ``work`` of all blocks."""
    assert isinstance(settings.k, str)
    limit = whittle_limit(sampling, settings, log_offset)
    exhaustive = settings.k_max is not None
    return choose_k(total, settings.information(sampling), settings.k, limit, exhaustive)


def _require_supported_k(sampling: Sampling, settings: Settings, log_offset: float | None) -> None:
    most = supported_k(sampling, settings, log_offset)
    if not isinstance(settings.k, str) and settings.k > most:
        cause = "freq_exclude" if log_offset is None else "freq_scale='log' and any freq_exclude"
        raise ValueError(
            f"k={settings.k} is above the limit of {most}: with {cause}, there are too few "
            "Fourier frequencies in part of the range to determine so many coefficients. Lower k, "
            "or give resolution= in its place."
        )


def _require_affordable_k(
    series: int, sampling: Sampling, settings: Settings, log_offset: float | None
) -> None:
    """Refuse a K, or a search of every K up to ``k_max``, that is too slow for so many series."""
    if isinstance(settings.k, str):
        name, given, largest = (
            "k_max",
            settings.k_max,
            whittle_limit(sampling, settings, log_offset),
        )
    else:
        name, given, largest = "k", settings.k, settings.k
    most = _affordable_k(series, searches=isinstance(settings.k, str))
    if largest > most:
        raise ValueError(
            f"{name}={given} is above the limit of {most} for a Whittle fit of {series} series, "
            f"counting each channel: its time grows with the cube of K. Lower {name}, or leave out "
            "k and k_max and give resolution=, which is far quicker."
        )


def _affordable_k(series: int, searches: bool) -> int:
    """Return the largest K that so many series can be fitted with, or with every K up to."""
    work = np.arange(1.0, LARGEST_K + 1) ** 3
    if searches:
        work = np.cumsum(work)
    return max(int((series * work <= MOST_NEWTON_WORK).sum()), AUTOMATIC_LIMIT)


def _log_offset(study: Study, source: ByChannel, settings: Settings, runner: Runner) -> float:
    """Choose the offset of a log axis from the tables that the default estimator makes."""
    if settings.fixed is not None and settings.fixed.log_offset is not None:
        return settings.fixed.log_offset
    spectra = measure_power(study, source.source, source.usable.shape[1], settings, runner)
    curves, _ = curves_of(spectra)
    most = AUTOMATIC_LIMIT if isinstance(settings.k, str) else settings.k
    return best_offset(curves, settings, most).log_offset


def _composed(second: Callable[[Any], Any], first: Callable[[Any], Any], value: Any) -> Any:
    """Return ``second(first(value))``. Unlike a lambda, a partial of this can be pickled."""
    return second(first(value))


def _both(first: Callable[[Any], Any], second: Callable[[Any], Any], value: Any) -> tuple[Any, Any]:
    return first(value), second(value)


def _transform(tabulator: Tabulator, block: Block) -> Transformed:
    block = filled(block)
    return Transformed(ordinates_of(block, tabulator.settings), tabulator(block))


def _on_axis(block: Transformed, log_offset: float | None, settings: Settings) -> Periodogram:
    return (
        block.ordinates
        if log_offset is None
        else replace(block.ordinates, log_offset=log_offset / settings.fs)
    )


def _observe(cells: Cells, fs: float, block: Transformed) -> tuple[Observations, PowerTables]:
    ordinates = block.ordinates
    log_spectrum: Array = np.asarray(tabulate_spectrum(ordinates, cells, fs), cells.dtype)
    cell_power = kept_power(tabulate_ordinates(ordinates, cells, fs), cells)
    return Observations(ordinates.has_zeros, log_spectrum, cell_power), block.welch


def _fit(k: int, log_offset: float | None, settings: Settings, block: Transformed) -> WhittleFit:
    return fit_whittle(_on_axis(block, log_offset, settings), k, debias=settings.debias)
