"""Series in Dask arrays, which go through stage 1 chunk by chunk on the active scheduler."""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import listing
from ..._parallel import Runner, serial_blas
from ..._typing import Array
from ..design.formula import Side
from .blocks import Block, ChannelWise, Collector, Result, compacted
from .faults import USABLE
from .in_memory import MemorySource
from .regular import Rows, from_stacks
from .samples import require_real
from .screening import Extents, screen
from .segments import Shapes
from .timing import Timing, first_time


def is_chunked(array: Any) -> bool:
    """Whether this is a Dask array, without importing Dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "to_delayed")


@dataclass(frozen=True)
class ChunkedSource:
    """The series at ``rows`` of Dask ``arrays``, or of a left ``side`` on them.

    The arrays are (subject, epoch, channel, time), with so many ``epochs``. Until the source is
    ``screened``, its ``extents`` presume one whole epoch without faults.

    ``ahead`` has what was measured during screening, by the key of the work and the number of
    channels: for each block, its rows of the arrays and its result. It is emptied on first use.
    """

    arrays: Mapping[str, Any]
    timing: Timing | None
    side: Side | None
    scalars: Mapping[str, Array]
    labels: Array
    rows: Array
    extents: Extents
    gaps: bool
    epochs: int
    ahead: dict[Hashable, list[tuple[Array, Any]]] = field(default_factory=dict)
    in_memory = False

    @classmethod
    def of(
        cls,
        arrays: Mapping[str, Any],
        rows: Array,
        labels: Any,
        timing: Timing | None,
        side: Side | None,
        scalars: Mapping[str, Array],
        gaps: bool,
    ) -> "ChunkedSource":
        """Describe the series without reading them; ``labels`` and ``scalars`` follow ``rows``."""
        import dask.array as da

        for name, array in arrays.items():
            require_real(array.dtype, name)
        lead = next(array for array in arrays.values() if is_chunked(array))
        if max(lead.numblocks[1:]) > 1:
            lead = lead.rechunk(("auto", -1, -1, -1))
        chunks = (lead.chunks[0], -1, -1, -1)
        aligned = {name: da.asarray(array).rechunk(chunks) for name, array in arrays.items()}
        _, epochs, channels, length = lead.shape
        presumed = Extents.whole(len(rows), length, channels)
        return cls(aligned, timing, side, scalars, np.asarray(labels), rows, presumed, gaps, epochs)

    def screened(self, expected: Callable[[Block], Any] | None = None) -> "ChunkedSource":
        """Find the segments and faults, in one pass.

        The same pass does the ``expected`` work on the recordings that are as presumed, and
        ``map`` uses those results if it is asked for that work.
        """
        work = expected if isinstance(expected, ChannelWise) and expected.key else None
        positions, parts, collector = [], [], Collector(len(self.rows))

        def receive(keep: Array, found: tuple[Extents, list[tuple[Array, Any]]]) -> None:
            extents, blocks = found
            positions.append(keep)
            # A cluster's arrays are views of one message, which any of them would keep alive.
            parts.append(deepcopy(extents))
            for rows, result in blocks:
                collector.add(keep[rows], result)

        self._each_chunk(partial(_screen_chunk, self.gaps, first_time(self.timing), work), receive)
        ahead: dict[Hashable, list[tuple[Array, Any]]] = {}
        if work is not None:
            ahead[work.key, len(self.extents.channels)] = [
                (self.rows[rows], result) for rows, result in collector.blocks()
            ]
        return replace(self, extents=Extents.join(parts, positions), ahead=ahead)

    @property
    def shapes(self) -> Shapes:
        """The segments of each recording."""
        return self.extents.shapes

    def secured(self) -> "ChunkedSource":
        """Leave the series in their store."""
        return self

    def take(self, keep: Array) -> "ChunkedSource":
        """Keep some of the series."""
        scalars = {name: values[keep] for name, values in self.scalars.items()}
        rows, extents = self.rows[keep], self.extents.take(keep)
        return replace(self, scalars=scalars, labels=self.labels[keep], rows=rows, extents=extents)

    def require_unchanged(self) -> None:
        """Trust the store, since checking it would mean reading it again."""

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        done = self._done_ahead(work)
        rest = np.arange(len(self.rows))
        if done:
            rest = np.delete(rest, np.concatenate([positions for positions, _ in done]))
        if len(rest):
            done += [(rest[rows], result) for rows, result in self.take(rest)._read_for(work)]
        return done

    def _read_for(self, work: Callable[[Block], Result]) -> list[tuple[Array, Result]]:
        """Do as ``map``, by a pass over the store."""
        is_tabular = isinstance(work, ChannelWise) and work.key is not None
        collector, others = Collector(len(self.rows)), []

        def receive(keep: Array, blocks: list[tuple[Array, Result]]) -> None:
            for rows, result in blocks:
                if is_tabular:
                    collector.add(keep[rows], result)
                else:
                    others.append((keep[rows], result))

        self._each_chunk(partial(_map_chunk, work), receive)
        # Sums over blocks must not depend on which chunk came first.
        return sorted(collector.blocks() + others, key=lambda block: block[0][0])

    def _done_ahead(self, work: Callable[[Block], Result]) -> list[tuple[Array, Result]]:
        """Hand over the results of this work that screening left, for the series still kept."""
        if not isinstance(work, ChannelWise) or work.key is None:
            return []
        blocks = self.ahead.pop((work.key, len(self.extents.channels)), [])
        self.ahead.clear()
        places = np.full(len(next(iter(self.arrays.values()))), -1)
        places[self.rows] = np.arange(len(self.rows))
        done = []
        for rows, result in blocks:
            kept = places[rows] >= 0
            if kept.any():
                done.append((places[rows[kept]], compacted(result, kept)))
        return done

    def _each_chunk(
        self, work: Callable[[Rows, Extents], Any], receive: Callable[[Array, Any], None]
    ) -> None:
        """Give ``receive`` the positions of each Dask chunk's series and the result of ``work``."""
        import dask

        edges = np.cumsum([0, *next(iter(self.arrays.values())).chunks[0]])
        owners = np.searchsorted(edges, self.rows, side="right") - 1
        pieces = [array.to_delayed().ravel() for array in self.arrays.values()]
        positions, tasks = [], []
        for chunk in np.unique(owners):
            keep = np.flatnonzero(owners == chunk)
            part = self.take(keep)
            rows = part.rows - edges[chunk]
            local = replace(part, arrays=dict.fromkeys(self.arrays), rows=rows, ahead={})
            # The partial hides our arguments from Dask, which would search them for graph keys.
            task = dask.delayed(partial(_run_chunk, work, local), traverse=False)
            positions.append(keep)
            tasks.append(task(*(piece[chunk] for piece in pieces)))
        with serial_blas:
            _compute(tasks, lambda number, result: receive(positions[number], result))


def _compute(tasks: list[Any], receive: Callable[[int, Any], None]) -> None:
    """Run delayed ``tasks`` on the active scheduler; ``receive`` gets each one's number and result.

    A cluster's results are fetched as they come, since its workers could not hold them all.
    """
    import dask

    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if not hasattr(client, "cancel"):
        results = list(dask.compute(*tasks))
        while results:  # each is freed once it is received
            receive(len(results) - 1, results.pop())
        return
    from distributed import as_completed

    futures = client.compute(tasks)
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for batch in as_completed(futures, loop=client.loop).batches():
            for future, result in zip(batch, client.gather(batch), strict=True):
                receive(numbers[future.key], result)
                future.release()
    except BaseException:  # Ctrl-C too
        client.cancel(futures)
        raise


def _run_chunk(work: Callable[[Rows, Extents], Any], local: ChunkedSource, *chunks: Array) -> Any:
    """Read one chunk of each array as recordings, on a Dask worker, and apply ``work``."""
    whole = np.array_equal(local.rows, np.arange(len(chunks[0])))
    taken = (chunk if whole else chunk[local.rows] for chunk in chunks)
    side, stacks = local.side, dict(zip(local.arrays, taken, strict=True))
    if side is not None and (lost := [name for name in side.required if name not in side.scope]):
        raise ValueError(
            f"{listing(lost)} in {side.text} cannot be pickled, or cannot be imported by the Dask "
            "workers, so it does not reach them. Define it without locks, open files or "
            "connections, or use dask.config.set(scheduler='threads')."
        )
    series = from_stacks(stacks, local.timing, side, local.scalars, list(local.labels))
    return work(series, local.extents)


def _screen_chunk(
    gaps: bool, start: float, work: ChannelWise[Any] | None, series: Rows, presumed: Extents
) -> tuple[Extents, list[tuple[Array, Any]]]:
    """Screen recordings, and do the ``work`` on those that are whole in the channels they have."""
    extents = screen(series, gaps, len(presumed.channels), start)
    usable = extents.faults == USABLE
    is_whole = extents.shapes.longest == presumed.shapes.longest
    rows = np.flatnonzero(is_whole & usable.any(axis=1) & ~(extents.missing * usable).any(axis=1))
    if work is None or not len(rows):
        return extents, []
    blocks = MemorySource(series, rows, extents.take(rows)).map(work, Runner(), "")
    return extents, [(rows[keep], result) for keep, result in blocks]


def _map_chunk(work: Callable[[Block], Any], series: Rows, extents: Extents) -> Any:
    return MemorySource(series, np.arange(len(series)), extents).map(work, Runner(), "")
