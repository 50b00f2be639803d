"""The one path of every layout: from samples and their clocks to evenly sampled recordings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any, TypeAlias

import numpy as np

from ..._checks import plain
from ..._typing import Array
from ..design.formula import Side, sole_column
from ..design.scope import DEFAULT_NAMES
from .samples import as_real
from .timing import Clock, Timing

# Stamps that span this many ticks per sample are not laid out: one stray stamp could fill memory.
SPARSEST = 10

# A recording's epochs as given, each (channel, time).
Epochs: TypeAlias = Sequence[Array]


@dataclass(frozen=True)
class Recording:
    """Evenly sampled ``epochs``, each (channel, time), with NaN for missing samples.

    Each begins ``lags`` samples after its entry of ``starts``, in seconds. A recording whose
    stamps are too sparse has no epochs, only the share that is ``unfilled``. The user marked the
    ``bad`` channels as such, and the gaps if it is ``annotated``, which therefore need no leave.
    """

    epochs: Epochs
    starts: Sequence[float]
    lags: Sequence[float]
    unfilled: float = 0.0
    bad: Sequence[int] = ()
    annotated: bool = False

    @classmethod
    def of(cls, epochs: Epochs) -> "Recording":
        """Take epochs that have no stamps."""
        zeros = (0.0,) * len(epochs)
        return cls(epochs, zeros, zeros)

    def copy(self) -> "Recording":
        """Return the recording with samples of its own."""
        return replace(self, epochs=[one.copy() for one in self.epochs])


class Unread(Sequence[Recording]):
    """Recordings that ``read(row)`` makes anew each time, so that they never fill the memory."""

    def __init__(self, read: Callable[[int], Recording], count: int) -> None:
        self._read, self._rows = read, range(count)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: Any) -> Any:
        return self._read(self._rows[row])


# A matrix has a plain series in each row. A sequence is only ever indexed, so it may read lazily.
Rows: TypeAlias = Array | Sequence[Recording]


def recording_at(rows: Rows, row: int) -> Recording:
    """Return one of the recordings."""
    return Recording.of([rows[row, None]]) if isinstance(rows, np.ndarray) else rows[row]


def unpadded(absent: Array) -> slice:
    """Return the span from the first sample that is present to the last."""
    if absent.all():
        return slice(0, 0)
    return slice(int(absent.argmin()), len(absent) - int(absent[::-1].argmin()))


def from_stacks(
    stacks: Mapping[str, Any],
    timing: Timing | None,
    left: Side | None,
    scalars: Mapping[str, Array],
    labels: Sequence[Any],
) -> Rows:
    """Read arrays (subject, epoch, channel, time) whose epochs all share one clock."""
    arrays = {name: as_real(stack, name) for name, stack in stacks.items()}
    lead = next(iter(arrays.values()))
    clock = timing.clocks[0] if timing else Clock(slice(None), None, None)
    if (
        (left is None or _compiled(left.text, left.columns) is None)
        and lead.shape[1:3] == (1, 1)
        and clock.ticks is None
    ):
        return lead[:, 0, 0][:, clock.order]
    return [
        make_recording(row_of(arrays, row), timing, left, row_of(scalars, row), label)
        for row, label in enumerate(labels)
    ]


def row_of(columns: Mapping[str, Any], row: int) -> dict[str, Any]:
    """Return one subject's entry of each column."""
    return {name: column[row] for name, column in columns.items()}


@lru_cache(8)
def _compiled(text: str, columns: tuple[str, ...]) -> CodeType | None:
    """Compile a left side, unless it is no more than the name of a column."""
    return None if sole_column(Side(text, columns)) else compile(text, "<formula>", "eval")


def make_recording(
    columns: Mapping[str, Epochs],
    timing: Timing | None,
    left: Side | None,
    constants: Mapping[str, Any],
    label: Any,
) -> Recording:
    """Lay a subject's epochs on their grid, and evaluate the ``left`` side on each channel.

    A single clock serves all epochs.
    """
    code, given = _compiled(left.text, left.columns) if left else None, list(columns.values())
    if not all(map(len, given)) or (timing is None and code is None):
        return Recording.of(list(given[0]) if all(map(len, given)) else [])
    if len(set(map(len, given))) > 1:
        raise ValueError(f"The series {list(columns)} of {plain(label)!r} differ in epochs.")
    clocks = list(timing.clocks) if timing else [Clock(slice(None), None, None)]
    clocks *= len(given[0]) // len(clocks)
    trimmed = [_trimmed(parts, clock) for clock, *parts in zip(clocks, *given, strict=True)]
    parts, ticks, starts, lags = zip(*trimmed, strict=True)
    sizes = [one[0].shape[-1] for one in parts]
    span = sum(n if t is None else t[-1] + 1 for n, t in zip(sizes, ticks, strict=True))
    if span > SPARSEST * sum(sizes):
        return Recording((), (), (), 1 - sum(sizes) / span)
    epochs: list[Array] = []
    for own, where in zip(parts, ticks, strict=True):
        inputs = {name: _spread(one, where) for name, one in zip(columns, own, strict=True)}
        if left is None or code is None:
            epochs.extend(inputs.values())
        else:
            epochs.append(_by_channel(left, code, inputs, constants, label))
    return Recording(epochs, np.subtract(starts, _origins(clocks)).tolist(), lags)


def _origins(clocks: list[Clock]) -> Array:
    """Return each epoch's own zero: its first stamp, if epochs follow one another on a clock."""
    spans = np.array([c.times[[0, -1]] for c in clocks if c.times is not None and len(c.times)])
    if len(clocks) > 1 and len(spans) == len(clocks):
        ordered = spans[spans[:, 0].argsort()]
        if (ordered[1:, 0] > ordered[:-1, 1]).all():
            return spans[:, 0]
    return np.zeros(len(clocks))


def _trimmed(parts: list[Array], clock: Clock) -> tuple[list[Array], Array | None, float, float]:
    """Sort an epoch of each column and strip their shared padding; add its ticks, start and lag."""
    if len({one.shape[-1] for one in parts}) > 1:
        return parts, None, 0.0, 0.0
    parts = [one[:, clock.order] for one in parts]
    inside = unpadded(np.logical_and.reduce([np.isnan(one).all(axis=0) for one in parts]))
    parts = [one[:, inside] for one in parts]
    if not inside.stop:
        return parts, None, 0.0, 0.0
    lag = inside.start if clock.ticks is None else clock.ticks[inside.start]
    ticks = None if clock.ticks is None else clock.ticks[inside] - lag
    if clock.times is None:
        return parts, ticks, 0.0, lag
    return parts, ticks, clock.times[inside.start], 0.0


def _spread(values: Array, ticks: Array | None) -> Array:
    if ticks is None:
        return values
    spread = np.full((len(values), int(ticks[-1]) + 1), np.nan)
    spread[:, ticks.astype(int)] = values
    return spread


def _by_channel(
    left: Side, code: CodeType, inputs: dict[str, Array], constants: Mapping[str, Any], label: Any
) -> Array:
    """Evaluate a left side on each channel that an epoch has. A lone channel goes with any."""
    count = max(map(len, inputs.values()))
    if not all(values.size for values in inputs.values()):
        return np.empty((count, 0))
    found = {}
    for channel in range(count):
        own = {name: np.array(one[channel % len(one)], float) for name, one in inputs.items()}
        if count == 1 or not any(np.isnan(one).all() for one in own.values()):
            found[channel] = _evaluate(left, code, own | dict(constants), label)[0]
    values = np.full((count, max(map(len, found.values()), default=0)), np.nan)
    for channel, one in found.items():
        values[channel, : len(one)] = one
    return values


def _evaluate(left: Side, code: CodeType, columns: dict[str, Any], label: Any) -> Array:
    variables = left.variables(columns)
    names = {name: DEFAULT_NAMES[name] for name in code.co_names if name in DEFAULT_NAMES}
    try:
        with np.errstate(all="ignore"):  # screening names the series that end up non-finite
            value = eval(code, {"np": np, **names, **left.scope, **variables})
    except Exception as error:
        raise ValueError(f"{left.text} fails for {plain(label)!r}: {error}") from error
    what = f"{left.text} of {plain(label)!r}"
    return as_channel(as_real(value, what), what)


def as_channel(values: Array, what: str) -> Array:
    """Return a plain series as (1, time); a missing one is empty."""
    if values.ndim == 0:
        if np.isnan(values):
            return np.empty((1, 0))
        raise ValueError(
            f"{what} is a single number, not a series. For a table with a row per sample, "
            "name the column that identifies a series with by=."
        )
    if values.size != max(values.shape) and values.size:
        raise ValueError(
            f"{what} has the shape {values.shape}; give one channel per series, or name the axes, "
            "as in dims=('channel', 'time') or dims=('epoch', 'time')."
        )
    return values.reshape(1, -1)
