"""Where along its other axes a fit is looked at, and relative to what."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_choice, listing
from ..basis.axes import Basis, Interval, Span, disjoint, remainder
from ..basis.power_law import PowerLaw
from ..basis.relative import less_fit, less_mean, with_axis
from .requests import checked_span

LINE_OPTIONS = ("freq_range", "exclude")


@dataclass(frozen=True)
class Slice:
    """The points of ``time`` to evaluate, and what is subtracted.

    That is the mean over a ``baseline`` span of time, and what the curves are ``relative`` to
    over frequency.
    """

    time: Any = None
    baseline: Any = None
    relative: Any = None

    def __call__(self, basis: Basis) -> Basis:
        """Return the basis of what is shown."""
        if self.time is not None or self.baseline is not None:
            axis = time_axis(basis, "time" if self.baseline is None else "baseline")
        if self.baseline is not None:
            span = checked_span("baseline", self.baseline, axis)
            basis = with_axis(basis, "time", lambda time: less_mean(time, span))
        if self.relative is None:
            return basis
        if (line := self.line(basis)) is None:
            return replace(basis, main=less_mean(basis.main), quantity=basis.quantity.less("mean"))
        main = less_fit(basis.main, line.coefs, line.weights)
        return replace(basis, main=main, quantity=basis.quantity.less("1/f line"))

    def line(self, basis: Basis) -> PowerLaw | None:
        """Return the 1/f line, if that is subtracted."""
        if self.relative is None or self._reference == "mean":
            return None
        return power_law(basis, **(self.relative if isinstance(self.relative, Mapping) else {}))

    @property
    def _reference(self) -> str:
        if not isinstance(self.relative, Mapping):
            check_choice("relative", self.relative, ("mean", "aperiodic"))
            return str(self.relative)
        if unknown := set(self.relative) - set(LINE_OPTIONS):
            raise ValueError(f"relative takes {listing(LINE_OPTIONS)}, not {listing(unknown)}.")
        return "aperiodic"

    @property
    def attrs(self) -> dict[str, Any]:
        """What the values are relative to, as attributes for xarray."""
        attrs: dict[str, Any] = {} if self.baseline is None else {"baseline": list(self.baseline)}
        return attrs if self.relative is None else attrs | {"relative": self._reference}


def time_axis(basis: Basis, option: str) -> Interval:
    """Return the axis of time, which an option needs."""
    for axis in basis.others:
        if isinstance(axis, Interval) and axis.dim == "time":
            return axis
    raise ValueError(f"{option}= needs a model with family=TimeVarying(window).")


def power_law(basis: Basis, freq_range: Any = None, exclude: Any = ()) -> PowerLaw:
    """Return the 1/f line over a range, without some bands."""
    return PowerLaw.of(basis.main, line_pieces(basis, freq_range, exclude))


def line_pieces(basis: Basis, freq_range: Any, exclude: Any) -> list[Span]:
    """Read the range of the 1/f line and the bands that it leaves out; return what remains."""
    basis.quantity.require_power("A 1/f fit")
    axis = basis.main
    low, high = axis.limits if freq_range is None else checked_span("freq_range", freq_range, axis)
    start = min(max(low, axis.lowest), high)
    pieces = remainder((start, high), disjoint(_excluded_bands(exclude)))
    if not pieces:
        raise ValueError(f"No frequencies from {low:g} to {high:g} are left for the 1/f fit.")
    return pieces


def _excluded_bands(exclude: Any) -> list[Span]:
    """Read None, one (low, high), or a list or dict of them."""
    if exclude is None:
        return []
    if isinstance(exclude, Mapping):
        bands = list(exclude.values())
    elif np.iterable(exclude):
        bands = list(exclude)
    else:
        bands = [exclude]
    is_single_band = len(bands) == 2 and not any(map(np.iterable, bands))
    if is_single_band:
        bands = [bands]
    for band in bands:
        is_pair_of_numbers = np.shape(band) == (2,) and np.array(band).dtype.kind in "iuf"
        if not (is_pair_of_numbers and band[0] < band[1]):
            raise ValueError(
                f"exclude must be a list of (low, high) with low < high; got {band!r}."
            )
    return [(float(band[0]), float(band[1])) for band in bands]


AS_FITTED = Slice()
