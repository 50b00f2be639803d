"""Effects on the scalp, with a row of maps for each type of channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import distance

from ..._typing import Array
from ...basis.axes import Labels
from ...basis.quantity import Scale
from .canvas import panels, wrapped
from .maps import colour_bar, colour_scale

# Fewer points span no surface.
FEWEST_SITES = 3
# In metres. No two sensors are this near, unless they share a site, as planar gradiometers do.
SAME_SITE = 1e-4
# MNE requires names such as "S1_D1 hbo" or "S1_D1 760" of fNIRS channels.
FNIRS_NAME = re.compile(r"S\d+_D\d+ (\w+)")
# Neuromag's names end in 1 for a magnetometer, and in 2 or 3 for a gradiometer.
TYPES_BY_NAME = {r"MEG ?\d{3}1": "mag", r"MEG ?\d{3}[23]": "grad", r"MEG ?\d+": "meg"}
DOTS = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "markersize": 5}


@dataclass(frozen=True)
class Sensors:
    """The sites of one ``type`` of channel, with ``positions`` (sites, 3) and ``channels``."""

    type: str
    positions: Array
    channels: list[Array]

    def means(self, values: Array, shown: Scale) -> Array:
        """Average effects (panels, channels) at each site; ratios by their geometric mean."""
        linear = np.log(values) if shown.exponential else values
        means = np.column_stack([linear[:, site].mean(axis=1) for site in self.channels])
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


def plot_scalps(
    axis: Labels,
    titles: Sequence[str],
    values: Array,
    marked: Array,
    shown: Scale,
    note: str,
    columns: int,
    ax: Any,
) -> Figure:
    """Draw values (panel, channel) through MNE: each run of ``columns`` panels once per type."""
    try:
        import mne
    except ImportError:
        raise ImportError("plot_topomap needs MNE: install cepstral-glm[mne].") from None
    by_type, names_types = sensors_by_type(axis), len(set(channel_types(axis))) > 1
    figure, axes = panels(len(titles) * len(by_type), ax, columns, (2.4, 2.4))
    rows = [(start, sensors) for start in range(0, len(titles), columns) for sensors in by_type]
    for i, (start, sensors) in enumerate(rows):
        run, row_axes = slice(start, start + columns), axes[i * columns : (i + 1) * columns]
        means, info = sensors.means(values[run], shown), _info(sensors.positions)
        colours = colour_scale(means, shown, True)
        for panel, title, panel_values, marks in zip(
            row_axes, titles[run], means, marked[run], strict=True
        ):
            image, _ = mne.viz.plot_topomap(
                panel_values,
                info,
                mask=np.array([marks[site].any() for site in sensors.channels]),
                mask_params=dict(DOTS),
                contours=0,
                cmap=colours["cmap"],
                axes=panel,
                show=False,
            )
            image.set_norm(colours["norm"])
            text = f"{title}, {sensors.type}" if names_types else title
            panel.set_title(wrapped(text, 26), fontsize=10, parse_math=False, usetex=False)
        colour_bar(image, row_axes, str(shown.effect_label))
    if ax is None:
        figure.supxlabel(_footer(note, axis, by_type), fontsize=8)
    return figure


def _info(positions: Array) -> Any:
    """Describe sites to MNE as electrodes, whose values it draws as they are."""
    import mne

    places = {str(i): position for i, position in enumerate(positions)}
    info = mne.create_info(list(places), 1.0, "eeg", verbose="error")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return info


def _footer(note: str, axis: Labels, by_type: list[Sensors]) -> str:
    """Add to the ``note`` which channels are merged or not drawn."""
    sizes = [len(site) for sensors in by_type for site in sensors.channels]
    lines = [note]
    if max(sizes) > 1:
        lines.append("Channels at one site: their mean, with a dot if any has one")
    if undrawn := axis.size - sum(sizes):
        lines.append(f"{undrawn} channels have no position, or too few of their type do")
    return "\n".join(lines)
