"""Effects on the scalp, with a row of maps for each type of channel."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.spatial import distance

from ..._typing import Array
from ...basis.axes import Labels
from ...basis.quantity import Scale
from ..tables.sites import DEPTH_TYPES, SAME_SITE
from .canvas import COLOUR_BAR_WIDTH, GREY, panels, wrapped
from .maps import colour_bar, colour_scale

# Fewer points span no surface.
FEWEST_SITES = 3
# MNE requires names such as "S1_D1 hbo" or "S1_D1 760" of fNIRS channels.
FNIRS_NAME = re.compile(r"S\d+_D\d+ (\w+)")
# Neuromag's names end in 1 for a magnetometer, and in 2 or 3 for a gradiometer.
TYPES_BY_NAME = {r"MEG ?\d{3}1": "mag", r"MEG ?\d{3}[23]": "grad", r"MEG ?\d+": "meg"}
DOTS = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "markersize": 5}
# In inches.
MAP_SIZE = 2.4
# Maps with several colour bars go on to a new line after this many, to fit across a page.
MAPS_PER_LINE = 3


@dataclass(frozen=True)
class ScalpMap:
    """Effects (channels,), NaN where there is none, on a ``scale``; some of them ``marked``.

    Marginal means are levels, whose colours are not centred on zero.
    """

    title: str
    values: Array
    marked: Array
    scale: Scale
    is_effect: bool = True


@dataclass(frozen=True)
class Sensors:
    """The sites of one ``type`` of channel, with ``positions`` (sites, 3) and ``channels``."""

    type: str
    positions: Array
    channels: list[Array]

    def means(self, values: Array, shown: Scale) -> Array:
        """Average effects (panels, channels) at each site; ratios by their geometric mean.

        Channels without an effect are left out, and a site that has only such channels is NaN.
        """
        linear = np.ma.masked_invalid(np.log(values) if shown.exponential else values)
        by_site = [linear[:, site].mean(axis=1).filled(np.nan) for site in self.channels]
        means = np.column_stack(by_site)
        return np.exp(means) if shown.exponential else means


def channel_types(axis: Labels) -> list[str]:
    """Return each channel's type, from its name where the axis does not know it.

    The name always decides for fNIRS, since it also tells the wavelengths apart.
    """
    types = []
    for i, name in enumerate(map(str, axis.labels)):
        if fnirs := FNIRS_NAME.fullmatch(name):
            types.append(fnirs[1])
        elif axis.types is not None:
            types.append(axis.types[i])
        else:
            matches = (kind for form, kind in TYPES_BY_NAME.items() if re.fullmatch(form, name))
            types.append(next(matches, "eeg"))
    return types


def sensors_by_type(axis: Labels) -> list[Sensors]:
    """Return the sites of each type of channel that has enough of them for a map."""
    positions = np.full((axis.size, 3), np.nan) if axis.positions is None else axis.positions
    placed, types = np.isfinite(positions).all(axis=1), channel_types(axis)
    found = []
    for kind in dict.fromkeys(types):
        members = np.flatnonzero(placed & (np.array(types) == kind))
        if not len(members):
            continue
        together = distance.cdist(positions[members], positions[members]) < SAME_SITE
        site_of = members[together.argmax(axis=1)]  # a site is named by its first channel
        sites = np.unique(site_of)
        if len(sites) >= FEWEST_SITES:
            found.append(Sensors(kind, positions[sites], [members[site_of == s] for s in sites]))
    if not found:
        raise ValueError(
            f"Scalp maps need the positions of {FEWEST_SITES} channels of one type. Give MNE "
            "objects with a montage, as after raw.set_montage('easycap-M1')."
        )
    return found


def plot_scalps(axis: Labels, rows: Sequence[Sequence[ScalpMap]], note: str, ax: Any) -> Figure:
    """Draw each row of maps once per type of channel. Neighbours on one scale share a bar."""
    try:
        import mne  # noqa: F401
    except ImportError:
        raise ImportError("plot_topomap needs MNE: install cepstral-glm[mne].") from None
    by_type, names_types = sensors_by_type(axis), len(set(channel_types(axis))) > 1
    lines = [(sensors, line) for row in rows for sensors in by_type for line in _lines(row)]
    figure, axes = _axes([line for _, line in lines], ax)
    unused, has_gaps = iter(axes), False
    for sensors, line in lines:
        for group in line:
            shown, group_axes = group[0].scale, [next(unused) for _ in group]
            means = sensors.means(np.array([each.values for each in group]), shown)
            has_gaps |= bool(np.isnan(means).any())
            is_effect = group[0].is_effect
            # The rows are the columns of one term, such as a factor's levels, and are compared.
            alike = [each.values for row in rows for each in row if each.scale == shown]
            compared = sensors.means(np.array(alike), shown) if len(rows) > 1 else means
            if is_effect or np.isnan(compared).all():
                compared = np.nan_to_num(compared, nan=float(shown(np.zeros(()))))
            colours = colour_scale(compared, shown, is_effect)
            for panel, scalp_map, values in zip(group_axes, group, means, strict=True):
                marked = np.array([scalp_map.marked[site].any() for site in sensors.channels])
                image = _draw(panel, sensors.positions, values, marked, colours)
                text = f"{scalp_map.title}, {sensors.type}" if names_types else scalp_map.title
                panel.set_title(wrapped(text, 26), fontsize=10, parse_math=False, usetex=False)
            colour_bar(
                image, group_axes, str(shown.effect_label if is_effect else shown.level_label)
            )
    if has_gaps:
        note += "\nGrey: channels without an estimate"
    if ax is None:
        figure.supxlabel(_footer(note, axis, by_type), fontsize=8)
    return figure


def _lines(row: Sequence[ScalpMap]) -> list[list[list[ScalpMap]]]:
    """Break a row into lines, each a list of groups that share a colour bar and stay together."""
    lines: list[list[list[ScalpMap]]] = []
    for _, neighbours in itertools.groupby(row, key=lambda scalp_map: scalp_map.scale):
        group = list(neighbours)
        if lines and sum(map(len, lines[-1])) + len(group) <= MAPS_PER_LINE:
            lines[-1].append(group)
        else:
            lines.append([group])
    return lines


def _axes(lines: list[list[list[ScalpMap]]], ax: Any) -> tuple[Figure, list[Axes]]:
    """Return an axes for each map: the user's, or those of a new figure with these ``lines``."""
    lengths = [sum(map(len, line)) for line in lines]
    if ax is not None:
        return panels(sum(lengths), ax)
    across, bars = max(lengths), max(map(len, lines))
    width = MAP_SIZE + COLOUR_BAR_WIDTH * (bars - 1) / across  # panels() allows for one bar
    figure, grid = panels(across * len(lines), None, across, (width, MAP_SIZE))
    axes = []
    for i, panel in enumerate(grid):
        if i % across < lengths[i // across]:
            axes.append(panel)
        else:
            panel.remove()
    return figure, axes


def _draw(
    panel: Axes, positions: Array, values: Array, marked: Array, colours: dict[str, Any]
) -> Any:
    """Draw ``values`` (sites,) through MNE, with grey around the sites where they are NaN."""
    import mne

    info, missing = _info(positions), np.isnan(values)
    # MNE needs a number at every site. The nearest one disturbs the neighbours least.
    distances = np.where(missing, np.inf, distance.cdist(positions, positions))
    filled = np.nan_to_num(values[distances.argmin(axis=1)])
    image, _ = mne.viz.plot_topomap(
        filled,
        info,
        mask=marked,
        mask_params=dict(DOTS),
        contours=0,
        cmap=colours["cmap"],
        axes=panel,
        show=False,
    )
    image.set_norm(colours["norm"])
    if missing.any():
        # A map of the missing sites, drawn aside, tells which pixels belong to them.
        aside = Figure().add_subplot()
        weights, _ = mne.viz.plot_topomap(1.0 * missing, info, contours=0, axes=aside, show=False)
        gaps = np.ma.filled(weights.get_array(), 0) > 0.5
        limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}  # imshow resets them
        cover = panel.imshow(
            np.ma.masked_where(~gaps, np.zeros(gaps.shape)),
            cmap=ListedColormap([GREY]),
            origin=image.origin,
            extent=image.get_extent(),
            zorder=image.get_zorder(),
        )
        cover.set_clip_path(image.get_clip_path())
        panel.set(**limits)
    return image


def _info(positions: Array) -> Any:
    """Describe sites to MNE as electrodes, whose values it draws as they are."""
    import mne

    places = {str(i): position for i, position in enumerate(positions)}
    info = mne.create_info(list(places), 1.0, "eeg", verbose="warning")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="warning")
    return info


def _footer(note: str, axis: Labels, by_type: list[Sensors]) -> str:
    """Add to the ``note`` which channels are merged or not drawn."""
    sizes = [len(site) for sensors in by_type for site in sensors.channels]
    lines = [note]
    if max(sizes) > 1:
        lines.append("Channels at one site: their mean, with a dot if any has one")
    if any(sensors.type in DEPTH_TYPES for sensors in by_type):
        lines.append("Depth contacts are projected onto the scalp")
    if undrawn := axis.size - sum(sizes):
        lines.append(f"{undrawn} channels have no position, or too few of their type do")
    return "\n".join(lines)
