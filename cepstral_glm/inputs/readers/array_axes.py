"""Find the axes of arrays, and put them in the order (subject, epoch, channel, time)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._checks import warn
from ...exceptions import DataWarning
from ..channels import Channels
from ..recordings.stamps import Stamps, coordinate_stamps
from .mistaken_spectra import refuse_frequency_dimension

ROLES = ("epoch", "channel", "time")
# An axis is taken for time if it has at least this many entries, which is more than the 306 sensors
# of a whole-head MEG, and this many times as many as the axis that was called time. A lower ratio
# would catch more mistakes, but refuse short series from many voxels or sources. Both were chosen
# by judgement.
MANY_ENTRIES, SWAPPED_RATIO = 500, 20


@dataclass(frozen=True)
class ArrayOptions:
    """The user's ``dims``, names for time, epochs and channels, and whether ``gaps`` may stay."""

    dims: tuple[str, ...] | None = None
    time: Any = None
    epoch: Any = None
    channel: Any = None
    gaps: bool = False

    @property
    def named(self) -> dict[str, Any]:
        """The names that were given, by role."""
        names = {"time": self.time, "epoch": self.epoch, "channel": self.channel}
        return {role: name for role, name in names.items() if name is not None}


def checked_dims(dims: Any) -> tuple[str, ...] | None:
    """Require distinct roles, of which time is one."""
    if dims is None:
        return None
    names = tuple(dims) if isinstance(dims, list | tuple) else (dims,)
    if "time" not in names or any(n not in ROLES or names.count(n) > 1 for n in names):
        raise ValueError(
            "dims must name the axes of one recording, such as ('epoch', 'time'), each once and "
            f"without the subjects'; got {dims!r}."
        )
    return names


def arranged(values: Any, dims: tuple[str, ...], what: str, lead: int = 0) -> Any:
    """Return a view with the axes ``ROLES``, after ``lead`` axes of subjects."""
    if values.ndim != lead + len(dims):
        expected = ", ".join(["subjects", *dims] if lead else dims)
        message = f"{what} must have the shape ({expected}), not {values.shape}."
        if values.ndim > lead + 1:
            message += " Name the axes, as in dims=('epoch', 'time') or dims=('channel', 'time')."
        raise ValueError(message)
    order = [*range(lead), *(lead + dims.index(role) for role in ROLES if role in dims)]
    new = tuple(slice(None) if role in dims else np.newaxis for role in ROLES)
    return values.transpose(order)[(slice(None),) * lead + new]


def check_axis_order(shape: tuple[int, ...], dims: tuple[str, ...], what: str) -> None:
    """Refuse ``dims`` that seem to swap a recording's channels and time; warn of its epochs."""
    if len(shape) != len(dims):
        return
    samples, role = shape[dims.index("time")], dims[int(np.argmax(shape))]
    if max(shape) < max(MANY_ENTRIES, SWAPPED_RATIO * samples):
        return
    swapped = tuple({"time": role, role: "time"}.get(name, name) for name in dims)
    found = f"{max(shape)} {role}s of {samples} samples"
    advice = (
        f"Did you mean dims={swapped}? If the shape is right, give DataArrays with the dimensions "
        f"{dims}, and leave out dims."
    )
    if role == "channel":
        raise ValueError(f"With dims={dims}, {what} has {found}. {advice}")
    warn(f"With dims={dims}, a recording has {found}. {advice}", DataWarning)


def read_labelled(
    array: xr.DataArray, subject: Any, axes: ArrayOptions, what: str
) -> tuple[Any, Stamps | None, Channels]:
    """Arrange a DataArray by its dimensions, the ``subject`` first if any, and read its labels."""
    recording_dims = [dim for dim in array.dims if dim != subject]
    roles: dict[Any, Any] = {
        dim: dim for dim in recording_dims if dim in ROLES and len(recording_dims) > 1
    }
    if axes.dims and len(axes.dims) == len(recording_dims) and not roles:
        roles = dict(zip(recording_dims, axes.dims, strict=True))
    for role, name in axes.named.items():
        dim = dimension_of(array, role, name, what)
        if dim == subject:
            raise ValueError(f"{role}={name!r} is the subjects' dimension of {what}.")
        roles = {d: r for d, r in roles.items() if r != role} | {dim: role}
    unassigned = sorted(
        (dim for dim in recording_dims if dim not in roles), key=array.sizes.__getitem__
    )
    time = next((dim for dim, role in roles.items() if role == "time"), None)
    for name in {time, axes.time} - {None} or unassigned:
        refuse_frequency_dimension(array, name, what)
    if unassigned and "time" not in roles.values():
        roles[unassigned.pop()] = "time"
    if "time" not in roles.values() or any(array.sizes[dim] > 1 for dim in unassigned):
        raise ValueError(
            f"{what} has the dimensions {array.dims}. Say with time=, epoch= and channel= which "
            "of them hold samples, epochs and channels."
        )
    lead = [] if subject is None else [subject]
    array = array.squeeze(unassigned).transpose(*lead, *roles)
    time = next(dim for dim, role in roles.items() if role == "time")
    stamps = coordinate_stamps(array, time if axes.time is None else axes.time)
    if stamps and subject is not None:
        stamps = replace(stamps, loose=False)  # a study's own time axis must agree with fs
    values = arranged(array.data, tuple(map(str, roles.values())), what, len(lead))
    channel = axes.named.get("channel", next((d for d in roles if roles[d] == "channel"), None))
    names = array[channel].values if channel in array.coords else None
    return values, stamps, Channels.of(names, values.shape[-2], what)


def dimension_of(array: xr.DataArray, option: str, name: Any, what: str) -> Any:
    """Return the dimension that has this name, or along which this coordinate lies."""
    if name not in (*array.dims, *array.coords) or array[name].ndim != 1:
        raise ValueError(f"{option}={name!r} is not one of the dimensions {array.dims} of {what}.")
    return array[name].dims[0]


def subject_dimension(array: xr.DataArray, axes: ArrayOptions, n: int | None, what: str) -> Any:
    """Return the dimension that is left for ``n`` subjects."""
    if array.ndim < 2:
        raise ValueError(
            f"{what} must have two dimensions, the subjects' and time, not {array.dims}."
        )
    taken = [dimension_of(array, role, name, what) for role, name in axes.named.items()]
    if axes.time is None:
        taken.append("time")
    free = [dim for dim in array.dims if dim not in taken] or list(array.dims)
    # Prefer the name "subject", then a name that is no other role's, then the size n.
    return min(free, key=lambda dim: (dim != "subject", dim in ROLES, array.sizes[dim] != n))
