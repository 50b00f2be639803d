"""Which effects are drawn on the scalp, under what names and in what units."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ..._checks import check_choice, suggest
from ..._parallel import Runner
from ...basis.quantity import Scale
from ..analysis import Analysis
from ..slices import Slice
from ..tables import aperiodic, features, peaks, recording_effects
from .effect_maps import require_panels, shown_columns
from .names import title_of
from .scalps import FEWEST_SITES, ScalpMap, plot_scalps, sensors_by_type
from .splines import shown_splines
from .wording import family_text, relabelled

SPLINE_NOTE = "A spline's columns mean nothing one by one;\npairwise(at=...) compares values."


@dataclass(frozen=True)
class Wanted:
    """The arguments of ``CepstralResults.plot_topomap`` that say which effects to draw."""

    bands: Any
    contrasts: Any
    power: str
    peaks: Any
    aperiodic: Any
    show: Any
    times: Any
    view: Slice

    @property
    def has_line(self) -> bool:
        """Whether the 1/f line is wanted. An empty dict asks for it, with the default options."""
        return self.aperiodic is not None and self.aperiodic is not False


class MappedEffects(NamedTuple):
    """The ``effects`` on one value, by term and channel. ``show`` knows it by its ``name``."""

    name: Any
    title: str
    effects: pd.DataFrame
    scale: Scale


def plot_topomap(
    analysis: Analysis,
    term: Any,
    wanted: Wanted,
    alpha: float,
    scale: str,
    ax: Any,
    runner: Runner,
) -> Figure:
    """Draw a scalp map for each of a term's columns, each type of channel and each measure."""
    axes = analysis.basis.labelled
    _require_channels(analysis)
    columns = shown_columns(analysis, term, intercept=False)
    _check(wanted, scale)
    sensors_by_type(axes[0])  # refuses channels without positions before anything is measured

    by_table = {}
    if wanted.bands is not None:
        by_table["bands"] = _bands(analysis, wanted, alpha, scale, runner)
    if wanted.peaks is not None:
        by_table["peaks"] = _peaks(analysis, wanted, alpha, runner)
    if wanted.has_line:
        by_table["the 1/f fit"] = _line(analysis, wanted, alpha, runner)
    measures = _chosen([each for table in by_table.values() for each in table], wanted.show)
    require_panels(len(columns) * len(measures), "panels, with fewer terms or bands, or show=")

    question = analysis.question
    is_effect = question.kind != "means" or wanted.view.baseline is not None
    rows = []
    for column in columns:
        row = []
        for measure in measures:
            effects = measure.effects.xs(analysis.columns[column], level="term")
            values, pvalues = effects["estimate"].to_numpy(), effects["pvalue_adj"].to_numpy()
            title = f"{title_of(analysis, column)}, {measure.title}"
            shown = relabelled(question, measure.scale)
            if not is_effect:  # the levels of bands lie too far apart to share a colour bar
                shown = replace(shown, units=f"{shown.units}, {measure.title}")
            row.append(ScalpMap(title, values, (pvalues < alpha) & is_effect, shown, is_effect))
        rows.append(row)
    note = _dots_note(alpha, list(by_table)) if is_effect else "Marginal means"
    if len(measures) == 1:  # one map is too narrow for the line
        note = note.replace(" for all channels", "\nfor all channels")
    if is_effect and (family := family_text(question)):
        note += f",\nand for {family}"
    if is_effect and not analysis.fit.unbiased:
        note += "\nThe p-values are those of OLS"
    if any(question.terms[column] in shown_splines(analysis) for column in columns):
        note += f"\n{SPLINE_NOTE}"
    return plot_scalps(axes[0], rows, note, ax)


def _require_channels(analysis: Analysis) -> None:
    """Refuse results that do not have a value for each of several channels, and say why."""
    sizes = {axis.dim: axis.size for axis in analysis.basis.labelled}
    if "pair" in sizes or "pair" in analysis.selection:
        raise ValueError(
            "Scalp maps need a value per channel, and this fit has pairs of channels. Use "
            "plot_effects(bands=...)."
        )
    if analysis.regions:
        raise ValueError(
            "Scalp maps need a value per channel, and regions have no positions. Draw the maps "
            "from the results before regions(), or use plot_effects()."
        )
    if (count := sizes.pop("channel", 1)) < FEWEST_SITES:
        raise ValueError(
            f"Scalp maps need at least {FEWEST_SITES} channels, and these results have only "
            f"{count}. Draw the maps from results with more channels, as before any "
            "sel(channel=...), or use plot_effects() or band_effects()."
        )
    if sizes:
        raise ValueError(
            "Scalp maps need a value per channel. Pick one of any other dimension with sel(), as "
            f"in sel({next(iter(sizes))}=...)."
        )


def _check(wanted: Wanted, scale: str) -> None:
    """Refuse an option that would be ignored."""
    check_choice("power", wanted.power, ("geometric", "total"))
    if wanted.bands is None:
        if wanted.peaks is None and not wanted.has_line:
            raise ValueError("Say what to draw, with bands=, peaks= or aperiodic=True.")
        given = {
            "contrasts": wanted.contrasts is not None,
            "power": wanted.power != "geometric",
            "scale": scale != "log",
            "relative": wanted.view.relative is not None,
        }
        for option, is_given in given.items():
            if is_given:
                raise ValueError(f"{option}= applies only to bands. Give bands=, or leave it out.")
    if wanted.peaks is not None and (wanted.times is not None or wanted.view.baseline is not None):
        raise ValueError("times= and baseline= do not apply to peaks. Draw the peaks without them.")


def _bands(
    analysis: Analysis, wanted: Wanted, alpha: float, scale: str, runner: Runner
) -> list[MappedEffects]:
    """Return the effects on bands and on their contrasts, in any spans of time."""
    is_total = wanted.power == "total"
    tabulate = recording_effects.total_effects if is_total else recording_effects.band_effects
    table = tabulate(
        analysis, wanted.bands, wanted.contrasts, alpha, scale, wanted.times, wanted.view, runner
    )
    of_band = wanted.view(analysis.basis).quantity.scale(scale, effect=True)
    if is_total:
        of_band = _qualified(of_band, "from total power")
    of_contrast = _qualified(of_band, "ratio of bands")
    measures = []
    for labels, effects in _by_value(table):
        name = labels[-1]
        shown = of_band if name in wanted.bands else of_contrast
        measures.append(MappedEffects(name, ", ".join(map(str, labels)), effects, shown))
    return measures


def _qualified(scale: Scale, words: str) -> Scale:
    level, effect = f"{scale.level_label},\n{words}", f"{scale.effect_label},\n{words}"
    return replace(scale, level_label=level, effect_label=effect)


def _peaks(analysis: Analysis, wanted: Wanted, alpha: float, runner: Runner) -> list[MappedEffects]:
    """Return the effects on each peak's frequency, height and width."""
    table = peaks.effects(analysis, wanted.peaks, alpha, runner)
    return [
        MappedEffects(
            f"{peak}_{parameter}", f"{peak} {parameter}", effects, _scale(analysis, parameter)
        )
        for (peak, parameter), effects in _by_value(table)
    ]


def _line(analysis: Analysis, wanted: Wanted, alpha: float, runner: Runner) -> list[MappedEffects]:
    """Return the effects on the parameters of the 1/f line, in any spans of time."""
    options = features.line_options(wanted.aperiodic)
    freq_range, exclude, knee = options["freq_range"], options["exclude"], options["knee"]
    view = Slice(baseline=wanted.view.baseline)
    table = aperiodic.effects(
        analysis, freq_range, exclude, knee, alpha, wanted.times, view, runner
    )
    return [
        MappedEffects(
            labels[-1], ", ".join(map(str, labels)), effects, _scale(analysis, labels[-1])
        )
        for labels, effects in _by_value(table)
    ]


def _scale(analysis: Analysis, parameter: str) -> Scale:
    """Label the effects on a parameter of a peak or of the 1/f line, with their units."""
    freq_unit, log_power = analysis.basis.main.unit, analysis.basis.quantity.name
    units = {
        "frequency": freq_unit,
        "height": log_power,
        "width": freq_unit,
        "offset": log_power,
        "exponent": "no unit",
        "knee": f"log {freq_unit}",
    }[parameter]
    return Scale(units, f"{parameter.capitalize()} ({units})", f"Effect on {parameter} ({units})")


def _by_value(table: pd.DataFrame) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Split a table by its levels after term and channel, of which it has every combination."""
    labels = list(dict.fromkeys(label[2:] for label in table.index))
    return [(label, table.iloc[i :: len(labels)]) for i, label in enumerate(labels)]


def _chosen(measures: list[MappedEffects], show: Any) -> list[MappedEffects]:
    """Return the measures that ``show`` names, in its order."""
    if show is None:
        return measures
    known = list(dict.fromkeys(measure.name for measure in measures))
    names = list(show) if pd.api.types.is_list_like(show) else [show]
    if not names:
        raise ValueError("show is empty. Name some maps, or leave it out to draw all.")
    for name in names:
        if name not in known:
            advice = suggest(name, list(map(str, known)))
            raise ValueError(f"show names {name!r}, which is not one of these maps. {advice}")
    return [measure for name in names for measure in measures if measure.name == name]


def _dots_note(alpha: float, tables: list[str]) -> str:
    """Say what is marked. Each of the ``tables`` has a correction of its own."""
    note = f"White dots: p < {alpha:g}, adjusted for all channels"
    if tables == ["bands"]:
        return f"{note} and bands"
    if len(tables) == 1:
        return f"{note}\nand parameters"
    return f"{note},\nseparately for {', '.join(tables[:-1])} and {tables[-1]}"
