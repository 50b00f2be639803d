"""Find recordings that are in a study more than once, by the shapes of their spectra.

A change of unit or offset leaves a log-spectrum's shape as it is, and no two recordings share
their noise. Sorting brings equal shapes together, so the cost is nearly linear in N.
"""

import numpy as np
import pandas as pd

from .._checks import listing, plain
from .._parallel import in_batches
from .._typing import Array
from .value import Cepstra

# The sizes of the search and the limits for a copy were chosen by judgement.

# The search looks at so many points, in so many parts. These bound its cost, and several parts
# find a copy that lacks a channel. What it finds is then compared in full.
POINTS, PARTS = 25, 4
# Each sort brings most near copies together, and all exact ones. Ten signs divide 100,000
# recordings into sets of about 100, in which little lies between a recording and its copy.
SORTS, SIGNS = 3, 10
# So many recordings show how far apart two shapes usually are.
SAMPLE = 64
# Copies lie within this share of the usual distance. Rounding noise of unit variance to three
# decimals moves a shape by under a tenth of that.
NEAR = 1e-2
# Where shapes vary in few directions, the share is lowered until a chance match is this rare.
CHANCE = 1e-4
# If more distinct shapes than this are expected to tie within rounding, a tie shows nothing.
MOST_TIES = 1e-2
# Single precision holds a log power of -30, as of volts or teslas, to a fifth of this.
ROUNDING = 1e-5
# The warning names so many sets of copies.
MOST_NAMED = 10


def first_occurrences(cepstra: Cepstra) -> Array:
    """Return the position (N,) of the first recording that equals each; mostly that is its own."""
    table = _table(cepstra)
    some_parts, points = _spread(table.shape[1], PARTS), _spread(table.shape[2], POINTS)
    shapes = _shapes(table[:, some_parts[:, None], points], cepstra, points).swapaxes(0, 1)
    parts, n, size = shapes.shape
    firsts = np.arange(n)
    present = np.einsum("pnm,pnm->pn", shapes, shapes) > size * ROUNDING**2
    if size < 2 or not present.any():
        return firsts
    limits = np.array([_limit(*pair) for pair in zip(shapes, present, strict=True)])
    rng, pairs = np.random.default_rng(0), []
    for turn in range(max(SORTS, parts)):
        part = turn % parts
        pairs.append(_neighbours(shapes[part], present[part], limits[part], rng))
    left, right = np.divmod(np.unique(np.array([n, 1]) @ np.hstack(pairs)), n)
    equal = _agree_throughout(cepstra, left, right, limits.max() / np.sqrt(size))
    if not equal.any():
        return firsts
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(equal.sum()), (left[equal], right[equal])), (n, n))
    _, sets = csgraph.connected_components(links, directed=False)
    return np.asarray(np.unique(sets, return_index=True)[1][sets])


def repeats_only(cepstra: Cepstra, groups: Array) -> bool:
    """Whether some group has several rows, but none has two distinct recordings."""
    count = groups.max() + 1
    distinct = np.unique(first_occurrences(cepstra) * count + groups)
    return bool(len(distinct) == count < len(groups))


def _table(cepstra: Cepstra) -> Array:
    """Return the spectra (N, parts, any), or the coefficients where there are none."""
    return cepstra.coefs if cepstra.observed is None else cepstra.observed.values


def _shapes(values: Array, cepstra: Cepstra, points: Array) -> Array:
    """Take the level out of the table's ``values`` (..., points); what is missing becomes zero."""
    if cepstra.observed is None:  # the first coefficient along frequency is the level
        shapes = values[..., points % cepstra.basis.main.size > 0]
    else:
        with np.errstate(invalid="ignore"):
            shapes = np.diff(values)
    shapes[~np.isfinite(shapes)] = 0
    return np.asarray(shapes, np.float32)


def _agree_throughout(cepstra: Cepstra, left: Array, right: Array, limit: float) -> Array:
    """Say which pairs of rows are within a root mean square in every part that both have."""
    table, equal = _table(cepstra), np.zeros(len(left), bool)
    for batch in in_batches(len(left), table[0].size):
        with np.errstate(invalid="ignore"):
            gaps = table[left[batch]] - table[right[batch]]
        gaps = _shapes(gaps, cepstra, np.arange(table.shape[2]))
        equal[batch] = ((gaps**2).mean(axis=2) <= limit**2).all(axis=1)
    return equal


def _spread(count: int, most: int) -> Array:
    """Return at most so many positions, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _limit(shapes: Array, present: Array) -> float:
    """Return the distance within which two of the ``shapes`` (N, points) are copies.

    It is negative if copies cannot be told from chance, as among exact curves of one parameter.
    """
    rows, least = np.flatnonzero(present), ROUNDING * np.sqrt(shapes.shape[1])
    steps = np.diff(shapes[rows[_spread(len(rows), SAMPLE)]], axis=0).astype(float)
    lengths = np.linalg.norm(steps, axis=1)
    distinct = lengths > least
    if not distinct.any():
        return float(least)
    units = steps[distinct] / lengths[distinct, None]
    directions = len(units) ** 2 / ((units.T @ units) ** 2).sum()  # the participation ratio
    share = min(NEAR, (2 * CHANCE / len(rows) ** 2) ** (1 / directions))
    usual = np.median(lengths[distinct])
    ties = len(rows) ** 2 / 2 * (least / usual) ** directions
    if ties > MOST_TIES and 2 * len(np.unique(lengths)) > len(lengths):
        return -1.0
    return float(max(least, share * usual))


def _neighbours(shapes: Array, present: Array, limit: float, rng: np.random.Generator) -> Array:
    """Sort by random projections, and return the rows (2, pairs) of neighbours that are close."""
    rows = np.flatnonzero(present)
    if len(rows) < 2:
        return np.empty((2, 0), int)
    axes = rng.normal(size=(SIGNS + 1, shapes.shape[1])).astype(np.float32)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    views = (axes @ shapes.T).take(rows, axis=1)
    signs = views[1:] > views[1:].mean(axis=1, keepdims=True) + limit
    keys = np.packbits(signs, axis=0).astype(float)
    width = 2 * float(np.ptp(views[0])) + 1
    order = np.argsort((256 * keys[0] + keys[1]) * width + views[0])
    close = np.arange(len(rows) - 1)
    for view in views:
        close = close[np.abs(view[order[close]] - view[order[close + 1]]) <= limit]
    return np.asarray(rows[order[[close, close + 1]]])


def copies_caution(firsts: Array, labels: pd.Index) -> str | None:
    """Name the recordings that repeat, given their ``first_occurrences``."""
    repeats = firsts != np.arange(len(firsts))
    if not repeats.any():
        return None
    originals, named = np.unique(firsts[repeats]), []
    for first in originals[:MOST_NAMED]:
        same = labels[firsts == first]
        if same.nunique(dropna=False) == 1:
            named.append(f"{plain(same[0])!r} ({len(same)} times)")
        else:
            named.append(f"{plain(same[0])!r} is repeated as {listing(same[1:], 5)}")
    more = f"; and {len(originals) - MOST_NAMED} more" if len(originals) > MOST_NAMED else ""
    return (
        f"The study holds copies: {repeats.sum()} of {len(firsts)} recordings have the same "
        f"spectrum as an earlier one, apart from any change of unit: {'; '.join(named)}{more}. "
        "A copy counts as new evidence, which makes standard errors and p-values too small. Check "
        "how the table was joined, and keep one row of each recording. model.cepstra['is_copy'] "
        "marks the copies."
    )
