"""Results for some of the labels of a dimension, such as one channel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import listing, suggest
from ..basis.axes import Labels
from .analysis import Analysis


def selected(analysis: Analysis, wanted: Mapping[str, Any]) -> Analysis:
    """Keep the wanted labels: a list keeps its dimension, and one label drops it."""
    basis = analysis.stage1.basis
    dims = [axis.dim for axis in basis.labelled]
    if unknown := [dim for dim in wanted if dim not in dims]:
        have = f"has {listing(dims)}" if dims else "has none"
        raise ValueError(f"{listing(unknown)} is not a dimension to select from; this fit {have}.")
    places, axes, single = [], [], dict[str, Any]()
    for axis in basis.labelled:
        given = wanted.get(axis.dim, list(axis.labels))
        several = isinstance(given, list | np.ndarray)
        own = [_place(axis, label) for label in (given if several else [given])]
        if len(set(own)) < max(len(own), 1):
            raise ValueError(f"Name each {axis.dim} once, and one at least; got {given!r}.")
        places.append(own)
        axes += [axis.take(own)] * several
        single |= {} if several else {axis.dim: axis.labels[own[0]]}
    parts = (
        np.arange(basis.parts).reshape([a.size for a in basis.labelled])[np.ix_(*places)].ravel()
    )
    rows = np.flatnonzero(analysis.fit.data.present[:, parts].any(axis=1))
    chosen = replace(basis, others=(*axes, *basis.part.others))
    study = analysis.study.take(rows, f"it lacks that {' or '.join(wanted)}")
    inference = analysis.inference.of_parts(parts, chosen, rows)
    return Analysis(study, inference, {**analysis.selection, **single})


def _place(axis: Labels, label: Any) -> int:
    place = axis.find(label)
    if place is None:
        raise ValueError(f"There is no {axis.dim} {label!r}. {suggest(label, axis.labels)}")
    return place
