"""Measure the log-spectra of a whole study, through windows that are as long as they need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from .._checks import listing
from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, ChannelWise, Source, each_array
from ..inputs.study import Study
from ..spectra.noise import ORDINATES_PER_INDEPENDENT
from ..spectra.sampling import Windowing
from ..spectra.settings import Settings
from ..spectra.value import Coverage, MeanPower, Pieces, Spectra
from .windows.bins import Bins
from .windows.blur import Blur
from .windows.placement import INTERIOR_SHARE
from .windows.power import PowerTables, tabulate_power
from .windows.survey import survey
from .windows.troughs import filled_troughs
from .windows.window_rule import MOST_SHARE, WindowRule, choose_windowing, too_short

# The recordings are measured again only for a window that is this many times as long.
# Chosen by judgement.
WORTHWHILE_LENGTHENING = 1.25


@dataclass(frozen=True)
class Tabulator:
    """Tabulates log-spectra by the ``bins`` of the window that a ``windowing`` gives."""

    windowing: Windowing
    bins: Bins
    settings: Settings

    @classmethod
    def of(cls, windowing: Windowing, settings: Settings, n: int, channels: int) -> "Tabulator":
        """Prepare for tables of so many recordings and channels."""
        return cls(windowing, Bins.of(windowing.window, settings, n * channels), settings)

    def __call__(self, block: Block) -> PowerTables:
        """Return Welch's tables of a block."""
        return tabulate_power(self.windowing, self.bins, self.settings.average, block)

    def as_work(self) -> Callable[[Block], PowerTables]:
        """Return the same as work that a source may do channel by channel, or ahead of time."""
        # The size of the study has a say only in the cells and their precision.
        cells = self.bins.searched
        key = (self.windowing, self.settings, cells.starts.tobytes(), cells.dtype)
        return ChannelWise(self, _join_channels, key)

    def spectra(self, welch: PowerTables, too_short: Array | None = None) -> Spectra:
        """Return what the tables of a study hold as its spectra."""
        cells, (log_power, owners) = self.bins.searched, welch.by_piece()
        # An untapered series of this length has as many independent ordinates as a window.
        duration = self.windowing.window / ORDINATES_PER_INDEPENDENT / self.settings.fs
        repeats = np.nanmean(welch.per_piece, axis=1)[owners]
        return Spectra(
            values=welch.log_spectrum,
            cells=cells,
            modelled=self.bins.modelled,
            noise=welch.noise,
            power=MeanPower(welch.log_power, welch.fluctuation, welch.independent),
            pieces=Pieces((cells.edges,), log_power, owners, repeats=repeats, duration=duration),
            windowing=self.windowing,
            coverage=Coverage(
                too_short=too_short,
                used_share=np.nanmin(welch.used, axis=1),
                filled_share=welch.filled,
                has_zeros=welch.has_zeros,
                filled_troughs=filled_troughs(welch, self.bins),
            ),
        )


def _join_channels(parts: list[PowerTables]) -> PowerTables:
    """Join the tables of one recording's channels, as if those were recordings."""
    swap = partial(np.swapaxes, axis1=0, axis2=1)
    tables = [each_array(swap, part) for part in parts]
    ends = np.cumsum([len(part.independent) for part in tables])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    return each_array(swap, PowerTables.joined(list(zip(rows, tables, strict=True))))


def measure_power(
    study: Study,
    source: Source,
    channels: int,
    settings: Settings,
    runner: Runner,
    any_size: bool = False,
) -> Spectra:
    """Measure every channel of a source, and do so again while the spectra need another window.

    A very large study merges neighbouring frequencies to save memory, unless its cells are to be
    those of a study of ``any_size``.
    """
    size = (1, 1) if any_size else (len(study.labels), channels)
    stretches = survey(study, source, np.arange(channels)[:, None], runner)
    choose = partial(choose_windowing, stretches, labels=study.labels, complete=study.complete)

    def measured(windowing: Windowing) -> tuple[Spectra, Blur]:
        settings.require_ordinates(windowing.window)
        tabulator = Tabulator.of(windowing, settings, *size)
        welch = PowerTables.joined(source.map(tabulator.as_work(), runner, "Spectra"))
        if settings.average == "median":
            _require_finite_medians(welch, study)
        short = too_short(stretches, windowing)
        spectra = tabulator.spectra(welch, short)
        # Recordings that are too short have no say in how the others are measured.
        usual = each_array(itemgetter(~short), welch) if short.any() else welch
        return spectra, Blur(usual, tabulator.bins, spectra.lines)

    rule = WindowRule(settings)
    spectra, blur = measured(windowing := choose(rule))
    if spectra.coverage.filled_troughs:
        between_gaps = choose(replace(rule, fill_brief_gaps=False))
        if between_gaps == windowing:
            return spectra
        del spectra, blur
        return measured(between_gaps)[0]
    while settings.window is None:
        others = map(choose, _rules_for_longer_windows(rule, blur, windowing.window))
        least = WORTHWHILE_LENGTHENING * windowing.window
        if (longer := next((one for one in others if one.window >= least), None)) is None:
            break
        del spectra, blur  # or the study's tables would be held twice
        spectra, blur = measured(windowing := longer)
    return spectra


def _rules_for_longer_windows(rule: WindowRule, blur: Blur, window: int) -> list[WindowRule]:
    """Return the rules that would show what a ``window`` hides, the mildest first."""
    rules = []

    def lengthened(factor: float) -> float:
        # With steps of two, similar studies get the same window.
        return float(window * 2 ** np.ceil(np.log2(factor)))

    if rule.settings.freq_range[0] < blur.bins.searched.step and blur.hides_slow_power():
        rules.append(replace(rule, at_least=np.inf))
    if (factor := blur.factor_for_detail()) > 1:
        rules.append(replace(rule, at_least=lengthened(factor)))
    # These two are worth the noise of windows that take most of a recording.
    if (factor := blur.factor_for_slopes()) > WORTHWHILE_LENGTHENING:
        rules.append(replace(rule, at_least=lengthened(factor), stretch_share=MOST_SHARE))
    if blur.has_unresolved_rhythm():
        rules.append(replace(rule, at_least=3 * window, stretch_share=INTERIOR_SHARE))
    return rules


def _require_finite_medians(welch: PowerTables, study: Study) -> None:
    if len(flat := study.labels[welch.has_flat_piece.any(axis=1)]):
        raise ValueError(
            f"average='median' cannot measure {listing(flat)}: most of the windows are constant, "
            "so their median power is zero and has no logarithm. If these are true rests, as in "
            "counts, use average='mean'. If the device was off, set them to NaN and pass "
            "gaps='allow'."
        )
