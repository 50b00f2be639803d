"""Stage 1 as a file holds it: arrays by recording or piece, and a dictionary of the rest.

The keys are the file format, and must stay. A key that an earlier version lacks is simply absent.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..basis.axes import Interval
from ..cepstra.surfaces import TRENDS, TimeChoice
from ..cepstra.value import (
    BridgedLine,
    Bridges,
    Cepstra,
    KChoice,
    Likelihood,
    Lines,
    Ratios,
    Route,
    side_by_side,
)
from ..families.base import Family
from ..families.coherence import Copies
from ..families.quantile import LevelsMet
from ..inputs.study import Study
from ..spectra.cells import Cells
from ..spectra.sampling import Windowing
from ..spectra.settings import Settings
from ..spectra.value import Coverage, Pieces, Spectra, lowest_measured

Arrays = dict[str, Array]
Details = dict[str, Any]

BY_PIECE = ("cell_power", "cell_owners", "cell_repeats")
COVERAGE = ("too_short", "used_share", "filled_share", "lost_pairs", "has_zeros")
TROUGHS = ("filled_troughs", "leaky_troughs")
K_CHOICE = ("limit", "series_limit", "single_k", "seen_k", "log_k", "gains", "explained")
# Files of versions 1 and 2 count ratios of ordinates to the fit from these lower edges.
RATIO_EDGES = np.arange(0, 20.125, 0.125)


def to_records(cepstra: Cepstra) -> tuple[Arrays, Details]:
    """Return the arrays and the details of stage 1, without those that it does not have."""
    bridges = cepstra.bridges
    assert cepstra.route is not None
    arrays: dict[str, Any] = {"cepstrum": cepstra.values, "detail": _flat(cepstra.detail)}
    arrays |= {name: getattr(cepstra.coverage, name) for name in COVERAGE}
    details: Details = {
        "route": cepstra.route.value,
        "knee": cepstra.log_offset,
        "layout": cepstra.windowing and asdict(cepstra.windowing),
        "lines": [tuple(line) for line in bridges.lines],
        "bridged": bridges.bands,
        "unbridged_lines": list(bridges.unbridged),
        "periodogram": cepstra.periodogram,
        **{name: getattr(cepstra.coverage, name) for name in TROUGHS},
    }
    if lines := cepstra.lines:
        arrays |= {"line_power": _flat(lines.values), "line_excess": _flat(lines.above_background)}
    if observed := cepstra.observed:
        arrays["observed"], details["observed_edges"] = observed.values, observed.cells.edges
    if pieces := cepstra.pieces:
        values = pieces.values
        if len(pieces.edges) > 1:
            values = values.reshape(*values.shape[:2], *(ends.shape[1] for ends in pieces.edges))
        arrays |= dict(zip(BY_PIECE, (values, pieces.owners, pieces.repeats), strict=True))
        details |= {"cell_edges": pieces.edges, "cell_duration": pieces.duration}
        details["window"] = pieces.window
    if likelihood := cepstra.likelihood:
        arrays |= {"loss": likelihood.loss, "converged": likelihood.converged}
        details["table"] = likelihood.criteria
    if cepstra.k_choice:
        details |= {name: getattr(cepstra.k_choice, name) for name in K_CHOICE}
    if ratios := cepstra.ratios:
        details |= {"ratio_counts": ratios.counts, "ratios_by_freq": (ratios.sums, ratios.sizes)}
    _add_own_record(cepstra.of_family, arrays, details)
    return _present(arrays), _present(details)


def _add_own_record(own: Any, arrays: Arrays, details: Details) -> None:
    if isinstance(own, LevelsMet):
        arrays["level_met"] = own.levels
    elif isinstance(own, Copies):
        arrays["copies"], details["kept_pairs"] = own.marked, own.kept_pairs
    elif isinstance(own, TimeChoice):
        arrays["unseen_windows"] = own.unseen_windows
        details |= {"time_basis": own.kind, "time_size": own.size}
        details |= {"time_seen": own.seen, "time_limit": own.limit}


def _own_record(arrays: Arrays, details: Details) -> Any:
    """Undo ``_add_own_record``."""
    if "level_met" in arrays:
        return LevelsMet(arrays["level_met"])
    if "copies" in arrays:
        return Copies(arrays["copies"], details["kept_pairs"])
    if "time_size" in details:
        numbers = details["time_size"], details["time_seen"], details["time_limit"]
        return TimeChoice(details.get("time_basis", TRENDS), *numbers, arrays["unseen_windows"])
    return None


def from_records(
    arrays: Arrays, details: Details, study: Study, family: Family, settings: Settings
) -> Cepstra:
    """Undo ``to_records``, for a file of any version that was migrated."""
    details, own = _present(details), _own_record(arrays, details)
    windowing = Windowing(**details["layout"]) if "layout" in details else None
    lines = tuple(BridgedLine(*line) for line in details.get("lines", ()))
    bands = details.get("bridged", [(line.low, line.high) for line in lines])
    bridges = Bridges(lines, tuple(bands), tuple(details.get("unbridged_lines", ())))
    axis = settings.shown_axis(
        1, details.get("knee"), lowest_measured(study, windowing), bridges.freq
    )
    basis = family.basis(study, settings, axis, own).resized(arrays["cepstrum"].shape[1])

    def by_part(name: str) -> Any:
        return arrays[name].reshape(len(arrays[name]), basis.parts, -1) if name in arrays else None

    k_choice = None
    if "limit" in details:
        of_choice: dict[str, Any] = {name: details.get(name) for name in K_CHOICE}
        k_choice = KChoice(**of_choice)
    coverage: dict[str, Any] = {name: arrays.get(name) for name in COVERAGE}
    coverage |= {name: tuple(details.get(name, ())) for name in TROUGHS}
    cepstra = Cepstra(
        by_part("cepstrum"),
        basis,
        detail=by_part("detail"),
        route=_route(details, family, settings),
        windowing=windowing,
        coverage=Coverage(**coverage),
        bridges=bridges,
        k_choice=k_choice,
        of_family=own,
        ratios=_ratios(details, basis.main),
        periodogram=details.get("periodogram"),
    )
    tables: dict[str, Any] = {}
    if "line_power" in arrays:
        freq = np.array(bridges.freq)
        tables["lines"] = Lines(freq, by_part("line_power"), by_part("line_excess"))
    if "observed" in arrays:
        tables["observed"] = Spectra(by_part("observed"), Cells.between(details["observed_edges"]))
    if "cell_power" in arrays:
        tables["pieces"] = Pieces(
            edges=details["cell_edges"],
            values=by_part("cell_power"),
            owners=arrays.get("cell_owners", np.arange(len(study.labels))),
            window=details.get("window"),
            repeats=arrays.get("cell_repeats"),
            duration=details.get("cell_duration"),
        )
    if "loss" in arrays:
        loss, converged = by_part("loss")[..., 0], by_part("converged")[..., 0]
        tables["likelihood"] = Likelihood(loss, converged, details.get("table"))
    return replace(cepstra, **tables)


def _route(details: Details, family: Family, settings: Settings) -> Route:
    """Name the route, which files before version 4 do not record."""
    if "route" in details:
        return Route(details["route"])
    if family.has_whittle_fit and settings.asks_for_whittle_fit:
        return Route.WHITTLE_FIT
    return Route.WINDOWS if "layout" in details else Route.WHOLE_SEGMENTS


def _ratios(details: Details, axis: Interval) -> Ratios | None:
    if "ratios_by_freq" not in details or "ratio_counts" not in details:
        return None
    sums, sizes = details["ratios_by_freq"]
    centres = axis.grid(2 * len(sizes) + 1)[1::2]
    return Ratios(RATIO_EDGES, details["ratio_counts"], centres, sums, sizes)


def _flat(table: Array | None) -> Array | None:
    return None if table is None else side_by_side(table)


def _present(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}
