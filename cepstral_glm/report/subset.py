"""Results for some of the labels of a dimension, such as one channel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import listing, suggest
from ..basis.axes import Labels
from ..basis.naming import as_label, is_collection
from .analysis import Analysis


def as_selection(wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the arguments of ``sel`` as plain labels or lists of them. A tuple is one pair."""
    selection = {}
    for dim, given in wanted.items():
        is_list = is_collection(given) and not isinstance(given, tuple)
        selection[dim] = [as_label(label) for label in given] if is_list else as_label(given)
    return selection


def selected(analysis: Analysis, wanted: Mapping[str, Any]) -> Analysis:
    """Keep the wanted labels: a list keeps its dimension, and one label drops it."""
    basis = analysis.stage1.basis
    dims = [axis.dim for axis in basis.labelled]
    if unknown := [dim for dim in wanted if dim not in dims]:
        have = f"has {listing(dims)}" if dims else "has none"
        raise ValueError(f"{listing(unknown)} is not a dimension to select from; this fit {have}.")
    positions_by_axis, kept_axes = [], []
    selection = dict(analysis.selection)
    for axis in basis.labelled:
        given = wanted.get(axis.dim, list(axis.labels))
        keeps_dimension = isinstance(given, list | np.ndarray)
        labels = given if keeps_dimension else [given]
        positions = [_position(axis, label) for label in labels]
        if not positions or len(set(positions)) < len(positions):
            raise ValueError(f"Name each {axis.dim} once, and one at least; got {given!r}.")
        positions_by_axis.append(positions)
        if keeps_dimension:
            kept_axes.append(axis.take(positions))
        else:
            selection[axis.dim] = axis.labels[positions[0]]
    all_parts = np.arange(basis.parts).reshape([axis.size for axis in basis.labelled])
    parts = all_parts[np.ix_(*positions_by_axis)].ravel()
    rows = np.flatnonzero(analysis.fit.data.present[:, parts].any(axis=1))
    chosen = replace(basis, others=(*kept_axes, *basis.part.others))
    study = analysis.study.take(rows, f"it lacks that {' or '.join(wanted)}")
    inference = analysis.inference.of_parts(parts, chosen, rows)
    return Analysis(study, inference, selection)


def _position(axis: Labels, label: Any) -> int:
    position = axis.find(label)
    if position is None:
        raise ValueError(f"There is no {axis.dim} {label!r}. {suggest(label, axis.labels)}")
    return position
