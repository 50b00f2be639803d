"""The routes of stage 1, and the typed value in which each of them ends.

Families hand on, and files hold, a ``Measurement`` of plain dictionaries. ``Findings.to_arrays``
and ``Findings.from_arrays`` convert between the two.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..basis.axes import Span
from ..inputs.study import Study
from .outcome import Lines, Measurement, Observed, PowerTable, Route
from .periodogram.sampling import Sampling
from .projection.reduction import KChoice
from .settings import Settings
from .windows.layout import Layout, sampling_of


def _route_of(details: Mapping[str, Any], settings: Settings, has_whittle_fit: bool) -> Route:
    """Name the route of a measurement, which files before version 4 do not record."""
    if "route" in details:
        return Route(details["route"])
    if has_whittle_fit and settings.asks_for_whittle_fit:
        return Route.WHITTLE_FIT
    return Route.WINDOWS if "layout" in details else Route.VERSION_2


class BridgedLine(NamedTuple):
    """A narrow line at ``freq``, which the curves bridge from ``low`` to ``high``."""

    freq: float
    low: float
    high: float


@dataclass(frozen=True)
class Findings:
    """What a route found, for N recordings with P parts each, such as channels or pairs.

    A field is None if the route or the family does not have it, or the file is too old to. The
    names of the fields are keys of saved files, and must stay.

    Attributes
    ----------
    route : Route
    cepstrum : ndarray (N, P * K)
    detail : ndarray (N, P * more than K)
        The coefficients on finer cosines, for tests.
    knee : float
        The axis is ``log(f + knee)``; None for a linear axis.
    layout : Layout
        How the recordings were cut for a projection.
    k_choice : KChoice
        How a projection chose K; None if K was given.
    table : ndarray (largest K tried, 4 or 5)
        For log-spectra whose K was chosen: ``k_criteria.COLUMNS``, then the criterion of "auto".
    loss, converged, has_zeros : ndarray (N, P)
        For log-spectra: the Whittle loss, whether the fit converged, and whether any power is zero.
    noise, lost_pairs : ndarray (N,)
        For coherency: the variance of a curve's mean, and whether gaps cost a recording some pair.
    observed, observed_edges : ndarray
        The ``values`` and ``edges`` of ``Observed``.
    cell_power, cell_owners, cell_edges, window, cell_repeats, cell_duration
        The fields of ``PowerTable``. Without ``cell_owners``, each recording is one piece.
    lines : tuple of BridgedLine
        The lines in the modelled range, which a projection sets apart.
    line_power, line_excess : ndarray (N, P * lines)
        The ``values`` and ``above_background`` of ``Lines``.
    bridged : tuple of (low, high)
        The bands that the curves bridge, also for lines just outside the modelled range.
    unbridged_lines : list of float
        The frequencies of lines that a Whittle fit had to follow.
    too_short : ndarray (N,)
        The recordings that hold no window, or far less than a piece.
    filled_share : ndarray (N, P)
        The share of the windows' samples that was drawn to fill gaps.
    used_share : ndarray (N,)
        The share of a recording that lies in stretches long enough for a window.
    filled_troughs, leaky_troughs : tuple of (low, high)
        Bands whose power comes largely from filled gaps, or from leakage.
    time_basis, time_size, time_seen, time_limit
        For surfaces: the kind and number of the functions of time, the number at which the
        criterion is least, and the most that the window resolves.
    unseen_windows : ndarray (N,)
        For surfaces: the longest time that was interpolated, in quarters of a window.
    ratio_counts, ratios_by_freq
        The ``counts``, and the ``sums`` and ``sizes``, of ``Ratios``.
    periodogram : str
        The periodogram that a file of version 2 used, if it is not that of its settings.
    """

    route: Route
    cepstrum: Array
    detail: Array | None = None
    knee: float | None = None
    layout: Layout | None = None
    k_choice: KChoice | None = None
    table: Array | None = None

    loss: Array | None = None
    converged: Array | None = None
    has_zeros: Array | None = None
    noise: Array | None = None
    lost_pairs: Array | None = None

    observed: Array | None = None
    observed_edges: Array | None = None
    cell_power: Array | None = None
    cell_owners: Array | None = None
    cell_edges: tuple[Array, ...] | None = None
    window: float | None = None
    cell_repeats: Array | None = None
    cell_duration: float | None = None

    lines: tuple[BridgedLine, ...] | None = None
    line_power: Array | None = None
    line_excess: Array | None = None
    bridged: tuple[Span, ...] | None = None
    unbridged_lines: list[float] | None = None

    too_short: Array | None = None
    filled_share: Array | None = None
    used_share: Array | None = None
    filled_troughs: tuple[Span, ...] | None = None
    leaky_troughs: tuple[Span, ...] | None = None

    time_basis: str | None = None
    time_size: int | None = None
    time_seen: int | None = None
    time_limit: int | None = None
    unseen_windows: Array | None = None

    ratio_counts: Array | None = None
    ratios_by_freq: tuple[Array, Array] | None = None
    periodogram: str | None = None

    def to_arrays(self) -> Measurement:
        """Return the plain dictionaries that a family hands on and a file holds."""
        series = _present(self, _SERIES)
        details = {"route": self.route.value, "knee": self.knee, **_present(self, _DETAILS)}
        if self.route is Route.WHITTLE_FIT:
            details["table"] = self.table  # files have this key even if K was given
        if self.k_choice is not None:
            details |= self.k_choice.to_arrays()
        if self.layout is not None:
            details["layout"] = asdict(self.layout)
        if self.lines is not None:
            details["lines"] = [tuple(line) for line in self.lines]
        return Measurement(series, details)

    @classmethod
    def from_arrays(
        cls, measurement: Measurement, settings: Settings, *, has_whittle_fit: bool
    ) -> "Findings":
        """Undo ``to_arrays``, for a file of any version. A family's own keys are passed over."""
        series, details = measurement.series, measurement.details
        layout = Layout(**details["layout"]) if "layout" in details else None
        lines = None
        if "lines" in details:
            lines = tuple(BridgedLine(*line) for line in details["lines"])
        plain: dict[str, Any] = {name: series.get(name) for name in _SERIES}
        plain |= {name: details.get(name) for name in _DETAILS}
        return cls(
            route=_route_of(details, settings, has_whittle_fit),
            layout=layout,
            k_choice=KChoice.from_arrays(details),
            lines=lines,
            **plain,
        )

    @property
    def single_k(self) -> int | None:
        """The K that a single series supports, if a projection chose K."""
        return None if self.k_choice is None else self.k_choice.single_k

    @property
    def line_freq(self) -> tuple[float, ...]:
        """The frequencies of the lines that were set apart."""
        return tuple(line.freq for line in self.lines or ())

    @property
    def bridged_bands(self) -> tuple[Span, ...]:
        """The bands that the curves bridge. Older files know only those of their ``lines``."""
        if self.bridged is not None:
            return self.bridged
        return tuple((line.low, line.high) for line in self.lines or ())

    def sampling(self, study: Study) -> Sampling:
        """Describe what was transformed: the study's windows, or each recording's own segments."""
        if self.layout is None:
            return Sampling.of(study.shapes)
        return sampling_of(self.layout.window, len(study.labels))

    def narrow_lines(self) -> Lines | None:
        """Return the values of the lines that were set apart, if there are any."""
        if self.line_power is None:
            return None
        return Lines(np.array(self.line_freq), self.line_power, self.line_excess)

    def power_table(self) -> PowerTable | None:
        """Return the table for total power; a file of version 1 has none."""
        if self.cell_power is None or self.cell_edges is None:
            return None
        values = self.cell_power.reshape(len(self.cell_power), -1)
        owners = np.arange(len(values)) if self.cell_owners is None else self.cell_owners
        return PowerTable(
            self.cell_edges, values, owners, self.window, self.cell_repeats, self.cell_duration
        )

    def observed_spectra(self) -> Observed | None:
        """Return the values before smoothing; a file from before version 3 has none."""
        if self.observed is None or self.observed_edges is None:
            return None
        return Observed(self.observed_edges, self.observed.reshape(len(self.observed), -1))


# The fields with a row per recording or piece, which go into ``Measurement.series``.
_SERIES = (
    *("cepstrum", "detail", "loss", "converged", "has_zeros", "noise", "lost_pairs"),
    *("observed", "cell_power", "cell_owners", "cell_repeats", "line_power", "line_excess"),
    *("too_short", "filled_share", "used_share", "unseen_windows"),
)
_CONVERTED = ("route", "layout", "k_choice", "lines")
# All other fields go into ``Measurement.details`` as they are.
_DETAILS = tuple(field.name for field in fields(Findings) if field.name not in _SERIES + _CONVERTED)


def _present(findings: Findings, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(findings, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
