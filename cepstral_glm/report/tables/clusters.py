"""The table of a term's clusters."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, listing, suggest, warn
from ..._typing import Array
from ...basis.axes import Basis
from ...exceptions import DataWarning
from ...summaries.clusters import Clusters, find_clusters
from ..analysis import Analysis
from .adjacency import neighbours_of_parts
from .labels import part_levels, product_index

# Users are warned if the flips cannot give a p-value below this. It is the customary level.
USUAL_ALPHA = 0.05


def table(
    analysis: Analysis, whole: Analysis, term: str, adjacency: Any, threshold: float | None
) -> pd.DataFrame:
    """Return a row per cluster, the heaviest first; ``attrs`` has the grid and the threshold.

    The ``analysis`` is a part of the ``whole`` fit, or all of it.
    """
    rows, basis = _rows(analysis, term), analysis.stage1.basis
    if threshold is not None:
        check_between("threshold", threshold, 0, np.inf)
    # Regions are not among the model's channels.
    montage = None if analysis.regions else whole.stage1.basis
    neighbours = neighbours_of_parts(basis, adjacency, montage)
    found = find_clusters(analysis.inference, rows, neighbours, threshold)
    if found is None:
        raise ValueError(
            f"{term!r} cannot be tested: it rests on one recording or person, or nothing varies."
        )
    _warn_of_limits(found, basis, term)
    masses = np.array([cluster.mass for cluster in found.clusters], float)
    directions = np.where(masses > 0, "raises", "lowers") if len(rows) == 1 else "differs"
    result = pd.DataFrame(_extents(found, basis)).assign(
        direction=pd.Series(directions, pd.RangeIndex(len(masses)), str),
        mass=masses,
        pvalue=np.array([cluster.pvalue for cluster in found.clusters], float),
    )
    if analysis.question.is_family:
        result["pvalue_adj"] = np.minimum(result["pvalue"] * analysis.question.family_size, 1)
    # Tuples, since pandas compares attrs when it joins tables, which arrays do not allow.
    result.attrs = {
        "term": term,
        "statistic": "t" if len(rows) == 1 else "F",
        "threshold": found.threshold,
        "flips": found.flips,
        "test": "cluster mass" if analysis.fit.unbiased else "cluster mass (OLS)",
        **{dim: tuple(points.tolist()) for dim, points in found.points.items()},
    }
    return result.rename_axis("cluster")


def _rows(analysis: Analysis, term: str) -> Array:
    """Return the contrasts (q, Q) of a formula term or of one design column."""
    if not isinstance(term, str):
        raise TypeError(f"term must be the name of one term or design column; got {term!r}.")
    known: dict[str, Any] = {name: [i] for i, name in enumerate(analysis.columns)}
    known |= analysis.question.term_columns
    if term not in known:
        raise ValueError(f"{term!r} is not a term or a design column. {suggest(term, known)}")
    return analysis.question.rows[known[term]]


def _extents(found: Clusters, basis: Basis) -> dict[str, Any]:
    """Return the columns that say where each cluster lies: its outer limits, and its labels."""
    columns: dict[str, Any] = {}
    for place, (dim, points) in reversed(list(enumerate(found.points.items()))):
        names = {basis.main.dim: ("low", "high"), "time": ("start", "stop")}
        first, last = names.get(dim, (f"{dim}_low", f"{dim}_high"))
        columns[first] = points[[cluster.first[place] for cluster in found.clusters]]
        columns[last] = points[[cluster.last[place] for cluster in found.clusters]]
    sizes, tested = [axis.size for axis in basis.labelled], np.flatnonzero(found.tested)
    for place, axis in enumerate(basis.labelled):
        labels = []
        for cluster in found.clusters:
            members = np.unique(np.unravel_index(tested[cluster.parts], sizes)[place])
            labels.append(tuple(axis.labels[i] for i in members))
        columns[f"{axis.dim}s"] = pd.Series(labels, dtype=object)
    return columns


def _warn_of_limits(found: Clusters, basis: Basis, term: str) -> None:
    """Say which parts were left out, and if no cluster could have been significant."""
    if not found.tested.all():
        untested = product_index(part_levels(basis))[~found.tested]
        warn(
            f"Too few recordings vary in {listing(untested)} to test {term!r} there, so no "
            "cluster includes them.",
            DataWarning,
        )
    if (least := 1 / (1 + found.flips)) > USUAL_ALPHA:
        warn(
            f"With so few recordings or people, no cluster's p-value can be below {least:.3g}. "
            "anova() can still test the term.",
            DataWarning,
        )
