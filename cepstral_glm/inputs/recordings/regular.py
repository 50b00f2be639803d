"""The one path of every layout: from samples and their clocks to evenly sampled recordings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._checks import plain
from ..._typing import Array
from ..design.formula import Side, sole_column
from ..design.scope import DEFAULT_NAMES
from .samples import as_real
from .timing import Clock, Timing

# Stamps that span this many ticks per sample are not laid out: one stray stamp could fill memory.
# Such a recording lacks far more than half of its samples, and would be dropped anyway.
MAX_TICKS_PER_SAMPLE = 10

# A recording's epochs as given, each (channel, time).
Epochs: TypeAlias = Sequence[Array]


@dataclass(frozen=True)
class Recording:
    """Evenly sampled ``epochs``, each (channel, time), with NaN for missing samples.

    Each begins ``lags`` samples after its entry of ``starts``, in seconds. A recording whose
    stamps are too sparse has no epochs, only the share that is ``unfilled``. ``bad`` lists the
    channels that the user marked as bad. In an ``annotated`` recording the user marked the gaps
    too, so they are accepted without ``gaps="allow"``.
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
        return replace(self, epochs=[epoch.copy() for epoch in self.epochs])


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
    code = _compiled(left.text, left.columns) if left else None
    given = list(columns.values())
    if not all(map(len, given)):
        return Recording.of([])
    if timing is None and code is None:
        return Recording.of(list(given[0]))
    if len(set(map(len, given))) > 1:
        raise ValueError(f"The series {list(columns)} of {plain(label)!r} differ in epochs.")
    clocks = list(timing.clocks) if timing else [Clock(slice(None), None, None)]
    clocks *= len(given[0]) // len(clocks)
    trimmed = [_trimmed(parts, clock) for clock, *parts in zip(clocks, *given, strict=True)]
    samples = sum(epoch.samples for epoch in trimmed)
    span = sum(epoch.span for epoch in trimmed)
    if span > MAX_TICKS_PER_SAMPLE * samples:
        return Recording((), (), (), unfilled=1 - samples / span)
    epochs: list[Array] = []
    for epoch in trimmed:
        inputs = {
            name: _on_grid(values, epoch.ticks)
            for name, values in zip(columns, epoch.parts, strict=True)
        }
        if left is None or code is None:
            epochs.extend(inputs.values())
        else:
            epochs.append(_by_channel(left, code, inputs, constants, label))
    starts = np.subtract([epoch.start for epoch in trimmed], _origins(clocks))
    return Recording(epochs, starts.tolist(), tuple(epoch.lag for epoch in trimmed))


def _origins(clocks: list[Clock]) -> Array:
    """Return each epoch's own zero: its first stamp, if epochs follow one another on a clock."""
    spans = np.array(
        [clock.times[[0, -1]] for clock in clocks if clock.times is not None and len(clock.times)]
    )
    if len(clocks) > 1 and len(spans) == len(clocks):
        ordered = spans[spans[:, 0].argsort()]
        if (ordered[1:, 0] > ordered[:-1, 1]).all():
            return spans[:, 0]
    return np.zeros(len(clocks))


class _TrimmedEpoch(NamedTuple):
    """An epoch of each column, as ``parts`` (channel, time), in order and without padding.

    The samples lie at ``ticks`` (time,) of an even grid, which are None if none is skipped. The
    first comes ``lag`` samples after ``start`` seconds.
    """

    parts: list[Array]
    ticks: Array | None = None
    start: float = 0.0
    lag: float = 0.0

    @property
    def samples(self) -> int:
        return self.parts[0].shape[-1]

    @property
    def span(self) -> float:
        return self.samples if self.ticks is None else self.ticks[-1] + 1


def _trimmed(parts: list[Array], clock: Clock) -> _TrimmedEpoch:
    """Sort an epoch (channel, time) of each column, and strip the padding that they share."""
    if len({part.shape[-1] for part in parts}) > 1:
        return _TrimmedEpoch(parts)
    parts = [part[:, clock.order] for part in parts]
    inside = unpadded(np.logical_and.reduce([np.isnan(part).all(axis=0) for part in parts]))
    parts = [part[:, inside] for part in parts]
    if not inside.stop:
        return _TrimmedEpoch(parts)
    lag, ticks = inside.start, None
    if clock.ticks is not None:
        lag = clock.ticks[inside.start]
        ticks = clock.ticks[inside] - lag
    if clock.times is None:
        return _TrimmedEpoch(parts, ticks, lag=lag)
    return _TrimmedEpoch(parts, ticks, start=clock.times[inside.start])


def _on_grid(values: Array, ticks: Array | None) -> Array:
    """Put ``values`` (channel, time) at their ``ticks`` (time,), with NaN at the other ticks."""
    if ticks is None:
        return values
    grid = np.full((len(values), int(ticks[-1]) + 1), np.nan)
    grid[:, ticks.astype(int)] = values
    return grid


def evaluated(
    left: Side, inputs: dict[str, Array], constants: Mapping[str, Any], label: Any
) -> Array:
    """Evaluate a left side on each channel of ``inputs``, which are each (channel, values)."""
    return _by_channel(left, compile(left.text, "<formula>", "eval"), inputs, constants, label)


def _by_channel(
    left: Side, code: CodeType, inputs: dict[str, Array], constants: Mapping[str, Any], label: Any
) -> Array:
    """Evaluate a left side on each channel that an epoch has. A lone channel goes with any."""
    count = max(map(len, inputs.values()))
    if not all(values.size for values in inputs.values()):
        return np.empty((count, 0))
    results = {}
    for channel in range(count):
        rows = {
            name: np.array(samples[channel % len(samples)], float)
            for name, samples in inputs.items()
        }
        if count == 1 or not any(np.isnan(samples).all() for samples in rows.values()):
            results[channel] = _evaluate(left, code, rows | dict(constants), label)[0]
    values = np.full((count, max(map(len, results.values()), default=0)), np.nan)
    for channel, samples in results.items():
        values[channel, : len(samples)] = samples
    return values


def _evaluate(left: Side, code: CodeType, columns: dict[str, Any], label: Any) -> Array:
    """Evaluate a left side on one channel of its columns, and return the series as (1, time)."""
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
