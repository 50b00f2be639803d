"""Series in cache-sized blocks, and the interface of whatever stores them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..._parallel import Runner, in_batches
from ..._typing import Array
from .segments import Shapes

Result = TypeVar("Result")
Tables = TypeVar("Tables")

# These three affect only speed and memory. A block holds about this many samples: 4 MB of doubles.
BLOCK_SAMPLES = 2**19
# Short series get up to twice the samples if that makes this many rows, since their fits are many
# small calls whose cost hardly depends on the number of rows.
PREFERRED_ROWS = 1000
MAX_ROWS = 2500


@dataclass(frozen=True)
class Block:
    """A few whole recordings: float64 ``values`` (segment, channel, time), and their ``shapes``.

    A segment is padded with zeros to the longest. Inside it, a missing sample is NaN, and so is
    all of a channel that the recording lacks. A long recording may come alone as one segment, with
    equal gaps between those that it had; ``unjoined`` then holds their shapes.
    """

    values: Array
    shapes: Shapes
    unjoined: Shapes | None = None

    def segments(self, row: int) -> list[Array]:
        """Return a view (channel, time) of each segment of a recording, as it was recorded."""
        if self.unjoined is None:
            positions = self.shapes.segments_of(np.array([row]))
            return [self.values[i, :, : self.shapes.lengths[i]] for i in positions]
        lengths = self.unjoined.lengths
        gap = (self.values.shape[2] - lengths.sum()) // (len(lengths) - 1)
        stops = np.cumsum(lengths + gap) - gap
        spans = zip(stops - lengths, stops, strict=True)
        return [self.values[0, :, start:stop] for start, stop in spans]

    def part(self, rows: slice) -> "Block":
        """Return a run of the recordings, without copying their samples."""
        taken = np.arange(len(self.shapes))[rows]
        if len(taken) == len(self.shapes):
            return self
        first, last = self.shapes.segments_of(taken)[[0, -1]]
        return Block(self.values[first : last + 1], self.shapes.take(taken))


@dataclass(frozen=True)
class ChannelWise(Generic[Result]):
    """Work that treats each channel by itself, and sees only its stretches between long gaps.

    A source may thus give it a long recording a few channels at a time, and ``join`` the results.
    Works of an equal ``key`` give equal results, in arrays that start with the recordings, so a
    source may reuse those, and hand over several blocks as one.
    """

    work: Callable[[Block], Result]
    join: Callable[[list[Result]], Result]
    key: Hashable | None = None

    def __call__(self, block: Block) -> Result:
        """Do the work."""
        return self.work(block)


class Source(Protocol):
    """A store of series that can run a function over them, block by block."""

    @property
    def shapes(self) -> Shapes:
        """The segments of each recording."""

    @property
    def in_memory(self) -> bool:
        """Whether the series live in this process."""

    def require_unchanged(self) -> None:
        """Refuse to go on if the series are known to differ from those first read."""

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""


def plan_blocks(shapes: Shapes, channels: int = 1) -> list[Array]:
    """Split recordings into blocks of similar length that hold about ``BLOCK_SAMPLES``."""
    lengths, counts = shapes.longest, shapes.counts * channels
    order = np.lexsort((shapes.rates, -lengths))
    blocks, start = [], 0
    while start < len(order):
        rows = order[start : start + MAX_ROWS]
        capacity = BLOCK_SAMPLES // max(int(lengths[rows[0]]), 1)
        if capacity < PREFERRED_ROWS <= 2 * capacity:
            capacity = PREFERRED_ROWS
        fitting = int(np.searchsorted(np.cumsum(counts[rows]), min(capacity, MAX_ROWS), "right"))
        rows = rows[: max(fitting, 1)]
        rows = rows[2 * lengths[rows] >= lengths[rows[0]]]  # bounds the waste on padding
        blocks.append(rows)
        start += len(rows)
    return blocks


def equal_runs(lengths: Array, *others: Array) -> Iterator[tuple[slice, Any]]:
    """Yield each run of neighbours that share a length, and any other values, with that length."""
    changes = np.diff([lengths, *others]).any(axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(lengths)]
    for i in range(len(edges) - 1):
        yield slice(edges[i], edges[i + 1]), lengths[edges[i]].item()


def in_order(positions: Sequence[Array], parts: Sequence[Array]) -> Array:
    """Join per-block results into one array (N, ...) in the order of the series.

    Each of the ``parts`` is (rows, ...), and its entry of ``positions`` is (rows,). A single part
    that is in order already is not copied.
    """
    if len(parts) == 1 and (np.diff(positions[0]) > 0).all():
        return np.ascontiguousarray(parts[0])
    ranks = np.argsort(np.argsort(np.concatenate(positions)))
    places = np.split(ranks, np.cumsum([len(part) for part in parts]))
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), np.result_type(*parts[:1]))
    for rows, part in zip(places, parts, strict=False):
        whole[rows] = part
    return whole


def each_array(change: Callable[[Array], Any], tables: Any) -> Any:
    """Apply ``change`` to every array in nested tuples and dataclasses."""
    if isinstance(tables, np.ndarray):
        return change(tables)
    if is_dataclass(tables):
        kind: Any = type(tables)
        return kind(*(each_array(change, field) for field in vars(tables).values()))
    if isinstance(tables, tuple):
        rebuild = getattr(tables, "_make", tuple)  # a named tuple stays one
        return rebuild(each_array(change, entry) for entry in tables)
    return tables


def _arrays_of(tables: Any) -> list[Array]:
    """List the arrays in nested tuples and dataclasses."""
    arrays: list[Array] = []
    each_array(arrays.append, tables)
    return arrays


def compacted(tables: Tables, kept: Array) -> Tables:
    """Keep the rows of a mask (N,) in tables (N, ...), which are overwritten to spare a copy."""
    if kept.all():
        return tables
    rows = np.flatnonzero(kept)

    def moved_up(table: Array) -> Array:
        front = table[: len(rows)]
        for batch in in_batches(len(rows), table[0].size):
            front[batch] = table[rows[batch]]
        return front

    result: Tables = each_array(moved_up, tables)
    return result


class Collector:
    """Copies the results of blocks into tables (N, ...) for all ``count`` recordings as they come.

    Holding them all until they are joined would take twice the memory, and for good, since the
    system seldom gets small arrays back. Results of other shapes or types get tables of their own.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._by_layout: dict[Hashable, tuple[Array, Any]] = {}

    def add(self, positions: Array, result: Any) -> None:
        """Take a block's ``result``, whose arrays start with its ``positions`` (rows,)."""
        parts = _arrays_of(result)
        layout = tuple((part.shape[1:], part.dtype) for part in parts)
        if layout not in self._by_layout:
            blank = each_array(lambda a: np.empty((self._count, *a.shape[1:]), a.dtype), result)
            self._by_layout[layout] = np.zeros(self._count, bool), blank
        filled, tables = self._by_layout[layout]
        filled[positions] = True
        for table, part in zip(_arrays_of(tables), parts, strict=True):
            table[positions] = part

    def blocks(self) -> list[tuple[Array, Any]]:
        """Hand over what has come, as ``Source.map`` does; mostly that is one block."""
        found, self._by_layout = self._by_layout.values(), {}
        return [(np.flatnonzero(filled), compacted(tables, filled)) for filled, tables in found]


def joined(blocks: Sequence[tuple[Array, Tables]]) -> Tables:
    """Join per-block dataclasses of arrays, as ``Source.map`` returns them, field by field."""
    positions, tables = zip(*blocks, strict=True)
    columns = zip(*(vars(table).values() for table in tables), strict=True)
    return type(tables[0])(*(in_order(positions, column) for column in columns))
