"""Read what users ask for: combinations of design columns, and bands of frequency."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._checks import listing, suggest
from .._typing import Array
from ..basis.axes import Interval


def parse_constraint(constraint: Any, names: list[str]) -> tuple[Array, Array, pd.Index]:
    """Return the weights (m, Q) of each combination, the level it is set against, and its name."""
    if isinstance(constraint, pd.DataFrame) and constraint.columns.isin(names).any():
        if unknown := [name for name in constraint.columns if name not in names]:
            raise ValueError(f"{unknown[0]!r} is not a design column. {suggest(unknown[0], names)}")
        constraint = constraint.reindex(columns=names, fill_value=0).to_numpy(float)
    if isinstance(constraint, Mapping | pd.Series):
        # patsy would read a dict as "column = value"; weights are what a contrast has.
        weights = dict(constraint)
        for name in weights:
            if name not in names:
                raise ValueError(f"{name!r} is not a design column. {suggest(name, names)}")
        constraint = [weights.get(name, 0) for name in names]
    parts = constraint if isinstance(constraint, list | tuple) else [constraint]
    if not parts or any(isinstance(part, str) and not part.strip() for part in parts):
        raise ValueError(f"The contrast is empty. The design columns are {listing(names, 30)}.")
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraint)
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise ValueError(
            f"Cannot read the contrast: {error}\nThe design columns are {listing(names, 30)}."
        ) from None
    rows, levels = parsed.coefs, parsed.constants[:, 0]
    if not rows.any(axis=1).all() or not np.isfinite(rows).all():
        raise ValueError("A contrast needs finite weights, not all of them zero.")
    labels = [_describe(names, row, level) for row, level in zip(rows, levels, strict=True)]
    return rows, levels, pd.Index(labels, object, name="term")


def _describe(names: list[str], row: Array, level: float) -> str:
    """Write a combination of columns as a formula, such as ``2 * age - FES = 1``."""
    parts = []
    for name, weight in zip(names, row.tolist(), strict=True):
        if weight == 0:
            continue
        sign = "-" if weight < 0 else "+"
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} * "
        parts.append(f"{sign} {factor}{name}")
    if level:
        parts.append(f"= {level:g}")
    return " ".join(parts).removeprefix("+ ")


def band_contrasts(names: list[str], contrasts: Any) -> tuple[list[str], Array]:
    """Return the names of the bands and of their contrasts, and each one's weights on the bands."""
    rows = dict(zip(names, np.eye(len(names)), strict=True))
    for name, (first, second) in _band_pairs(contrasts, names).items():
        if name in rows:
            raise ValueError(f"The contrast {name!r} has the name of a band; rename it.")
        rows[name] = rows[first] - rows[second]
    return list(rows), np.array(list(rows.values()))


def checked_span(name: str, edges: Any, axis: Interval) -> tuple[float, float]:
    """Require an interval within an axis."""
    if np.shape(edges) != (2,) or not edges[0] < edges[1]:
        raise ValueError(f"{name} must be (low, high) with low < high; got {edges!r}.")
    try:
        low, high = axis.points(edges)
        axis.mean((low, high))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return float(low), float(high)


def named_spans(option: str, spans: Any, axis: Interval) -> dict[str, tuple[float, float]]:
    """Check a dict of bands, of the ranges of peaks, or of spans of time."""
    if not isinstance(spans, Mapping) or not spans:
        example = {"alpha": (7, 13)} if option == "peaks" else {"low": (0, 2), "high": (4, 10)}
        raise TypeError(f"{option} must be a dict such as {example}.")
    noun = {"bands": "Band", "peaks": "Peak"}.get(option, "Span")
    return {name: checked_span(f"{noun} {name!r}", span, axis) for name, span in spans.items()}


def _band_pairs(contrasts: Any, bands: list[str]) -> dict[str, tuple[str, str]]:
    """Read contrasts as pairs of bands, by name. A pair may be written "a/b" or "a-b"."""

    def is_pair(item: Any) -> bool:
        return isinstance(item, tuple | list) and len(item) == 2 and all(n in bands for n in item)

    def pair(item: Any) -> tuple[str, str]:
        if is_pair(item):
            return item[0], item[1]
        for first in bands:
            for second in bands:
                spellings = [f"{first}{sign}{second}".replace(" ", "") for sign in "/-"]
                if isinstance(item, str) and item.replace(" ", "") in spellings:
                    return first, second
        raise ValueError(f"The contrast {item!r} must be a pair of the bands {listing(bands)}.")

    if isinstance(contrasts, Mapping):
        return {name: pair(item) for name, item in contrasts.items()}
    if isinstance(contrasts, str) or is_pair(contrasts):
        contrasts = [contrasts]
    pairs = {}
    for item in contrasts or []:
        first, second = pair(item)
        name = item if isinstance(item, str) else f"{first}/{second}"
        pairs[name] = first, second
    return pairs
