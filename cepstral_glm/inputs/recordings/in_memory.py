"""Series held in this process, served in blocks."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._parallel import Runner
from ..._typing import Array
from .blocks import Block, ChannelWise, Result, plan_blocks
from .long_recordings import LongRecording
from .regular import Rows, Unread
from .screening import EDITED, Extents, screen, segments
from .segments import Shapes

# Up to this many samples (32 MB) the model keeps its own copy. Beyond, it saves the memory.
COPIED_SAMPLES = 2**22
# The checksum reads every so many samples for their order. Each costs a line of the cache.
ORDER_STRIDE = 251


@dataclass(frozen=True)
class MemorySource:
    """The series at ``rows`` of ``data``, within their ``extents``.

    Unless ``private``, the data are the user's, and a ``checksum`` shows whether they were edited.
    The rows that are keys of ``long`` are read through its entries, and never from ``data``.
    """

    data: Rows
    rows: Array
    extents: Extents
    checksum: Array | None = None
    private: bool = False
    long: Mapping[int, LongRecording] = field(default_factory=dict)
    in_memory = True

    @classmethod
    def of(
        cls, data: Rows, gaps: bool, channels: int, rows: Array | None = None, start: float = 0.0
    ) -> "MemorySource":
        """Screen series, and take them in the order of ``rows``."""
        rows = np.arange(len(data)) if rows is None else rows
        return cls(data, rows, screen(data, gaps, channels, start).take(rows))

    @classmethod
    def with_long(
        cls, data: Rows, long: Mapping[int, LongRecording], gaps: bool, channels: int
    ) -> "MemorySource":
        """Screen series, of which those that are ``long`` are read a few channels at a time."""
        rows = np.arange(len(data))
        screened, parts = {}, []
        for row, recording in long.items():
            screened[row], extents = recording.screened(gaps, channels)
            parts.append(extents)
        positions = [np.array([row]) for row in long]
        if len(others := np.delete(rows, list(long))):
            parts.append(screen(Unread(lambda i: data[others[i]], len(others)), gaps, channels))
            positions.append(others)
        return cls(data, rows, Extents.join(parts, positions), long=screened)

    @property
    def shapes(self) -> Shapes:
        """The segments of each recording."""
        return self.extents.shapes

    def secured(self) -> "MemorySource":
        """Copy the series, if they are few enough, so that later edits of the user's do no harm."""
        samples = self.shapes.lengths.sum() * len(self.extents.channels)
        if samples > COPIED_SAMPLES or isinstance(self.data, Unread):
            return self
        copies = self.data
        if isinstance(copies, np.ndarray):
            copies = copies[self.rows]
        else:
            copies = [copies[row].copy() for row in self.rows]
        return MemorySource(copies, np.arange(len(copies)), self.extents, private=True)

    def take(self, keep: Array) -> "MemorySource":
        """Keep some of the series."""
        return replace(self, rows=self.rows[keep], extents=self.extents.take(keep), checksum=None)

    def with_checksum(self) -> "MemorySource":
        """Read all series once, so that later edits can be told."""
        return replace(self, checksum=self._checksum())

    def require_unchanged(self) -> None:
        """Refuse to go on if the user's arrays no longer hold the series that were fitted."""
        if self.checksum is not None and not np.array_equal(self.checksum, self._checksum()):
            raise ValueError(EDITED)
        if not all(self.long[row].is_unchanged() for row in self.long.keys() & self.rows.tolist()):
            raise ValueError(EDITED)

    def _checksum(self) -> Array:
        """Take the fingerprint of each block. Long recordings have checksums of their own."""
        return np.array([_fingerprint(self._block(keep)) for keep in self._plan()])

    def _plan(self) -> list[Array]:
        """Return the positions of the series of each block, without the long recordings."""
        others = np.flatnonzero(~np.isin(self.rows, list(self.long)))
        if not len(others):
            return []
        shapes = self.shapes.take(others) if self.long else self.shapes
        return [others[rows] for rows in plan_blocks(shapes, len(self.extents.channels))]

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        plan, is_long = self._plan(), np.isin(self.rows, list(self.long))
        blocks = list(runner.map(lambda keep: (keep, work(self._block(keep))), plan, label))
        if is_long.any():  # one at a time, so that the threads do not multiply the memory
            singly = list(np.flatnonzero(is_long)[:, None])
            serial = replace(runner, n_jobs=1)
            blocks += serial.map(lambda keep: (keep, self._on_long(work, keep)), singly, label)
        return blocks

    def _on_long(self, work: Callable[[Block], Result], keep: Array) -> Result:
        """Apply ``work`` to the long recording at the position ``keep`` (1,)."""
        recording, extents = self.long[self.rows[keep[0]]], self.extents.take(keep)
        if isinstance(work, ChannelWise):
            return work.join(list(map(work, recording.blocks(extents))))
        return work(recording.whole(extents))

    def _block(self, keep: Array) -> Block:
        """Pack the series at the positions ``keep``, without a copy where their layout allows."""
        rows, shapes = self.rows[keep], self.shapes.take(keep)
        if isinstance(self.data, np.ndarray) and (shapes.lengths == self.data.shape[1]).all():
            adjacent = (np.diff(rows) == 1).all()
            matrix = self.data[rows[0] : rows[-1] + 1] if adjacent else self.data[rows]
            return Block(np.ascontiguousarray(matrix, float)[:, None], shapes)
        pieces = [
            piece for i in keep for piece in segments(self.data, self.rows[i], self.extents, i)
        ]
        channels = self.extents.channels
        if (
            len(pieces) == 1
            and len(pieces[0]) == len(channels)
            and not self.extents.faults[keep].any()
        ):
            # Trimmed ends leave each channel in one run, which is all that the work needs.
            is_in_runs = pieces[0].dtype == float and pieces[0].strides[1] == pieces[0].itemsize
            values = pieces[0] if is_in_runs else np.ascontiguousarray(pieces[0], float)
            return Block(values[None], shapes)
        values = np.zeros((len(pieces), len(channels), shapes.lengths.max()))
        for padded, piece in zip(values, pieces, strict=True):
            padded[:, : piece.shape[1]] = piece if len(piece) == len(channels) else piece[channels]
        values[self.extents.faults[keep][shapes.owners] > 0] = np.nan
        return Block(values, shapes)


def _fingerprint(block: Block) -> tuple[int, int]:
    """Return a CRC of each series' sum of bits, which any edit changes, and one that sees order."""
    bits = block.values.view(np.uint64)
    totals = np.einsum("sct->sc", bits)
    few = bits[..., ::ORDER_STRIDE].copy()
    return zlib.crc32(totals.tobytes()), zlib.crc32(few.tobytes())
