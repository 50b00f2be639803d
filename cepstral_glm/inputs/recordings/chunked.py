"""Series in Dask arrays, which go through stage 1 chunk by chunk on the active scheduler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import listing
from ..._parallel import Runner, serial_blas
from ..._typing import Array
from ..design.formula import Side
from .blocks import Block, Result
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

    The arrays are (subject, epoch, channel, time).
    """

    arrays: Mapping[str, Any]
    timing: Timing | None
    side: Side | None
    scalars: Mapping[str, Array]
    labels: Array
    rows: Array
    extents: Extents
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
        """Screen the series in one pass; ``labels`` and ``scalars`` follow ``rows``."""
        import dask.array as da

        for name, array in arrays.items():
            require_real(array.dtype, name)
        lead = next(array for array in arrays.values() if is_chunked(array))
        if max(lead.numblocks[1:]) > 1:
            lead = lead.rechunk(("auto", -1, -1, -1))
        chunks = (lead.chunks[0], -1, -1, -1)
        aligned = {name: da.asarray(array).rechunk(chunks) for name, array in arrays.items()}
        unknown = Extents.whole(len(rows), 0, lead.shape[2])
        source = cls(aligned, timing, side, scalars, np.asarray(labels), rows, unknown)
        work = partial(_screen_chunk, gaps, first_time(timing))
        positions, parts = zip(*source._each_chunk(work), strict=True)
        return replace(source, extents=Extents.join(parts, positions))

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
        chunks = self._each_chunk(partial(_map_chunk, work))
        return [(keep[rows], result) for keep, blocks in chunks for rows, result in blocks]

    def _each_chunk(self, work: Callable[[Rows, Extents], Any]) -> list[tuple[Array, Any]]:
        """Return, for each Dask chunk, the positions of its series and the result of ``work``."""
        import dask

        edges = np.cumsum([0, *next(iter(self.arrays.values())).chunks[0]])
        owners = np.searchsorted(edges, self.rows, side="right") - 1
        pieces = [array.to_delayed().ravel() for array in self.arrays.values()]
        positions, tasks = [], []
        for chunk in np.unique(owners):
            keep = np.flatnonzero(owners == chunk)
            part = self.take(keep)
            local = replace(part, arrays=dict.fromkeys(self.arrays), rows=part.rows - edges[chunk])
            # The partial hides our arguments from Dask, which would search them for graph keys.
            task = dask.delayed(partial(_run_chunk, work, local), traverse=False)
            positions.append(keep)
            tasks.append(task(*(piece[chunk] for piece in pieces)))
        with serial_blas:
            return list(zip(positions, dask.compute(*tasks), strict=True))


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


def _screen_chunk(gaps: bool, start: float, series: Rows, unknown: Extents) -> Extents:
    return screen(series, gaps, len(unknown.channels), start)


def _map_chunk(work: Callable[[Block], Any], series: Rows, extents: Extents) -> Any:
    return MemorySource(series, np.arange(len(series)), extents).map(work, Runner(), "")
