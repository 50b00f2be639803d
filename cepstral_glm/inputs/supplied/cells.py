"""Read one recording's spectrum: an array, a pandas or xarray object, or an MNE spectrum."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing
from ..._typing import Array
from ..channels import Channels
from ..dataframes import as_pandas
from ..readers.from_mne import MneRecording, is_mne
from ..recordings.samples import as_real, decoded
from .given import GivenSpectrum

ROLES = ("epoch", "channel", "freq")
FREQ_NAMES = ("freq", "freqs", "frequency")
NO_SPECTRUM = GivenSpectrum(np.empty(0), np.empty((1, 1, 0)))


@dataclass(frozen=True)
class SpectrumAxes:
    """The user's ``dims`` of a plain array, and names for xarray's frequencies and channels."""

    dims: tuple[str, ...] | None = None
    freq: Any = None
    channel: Any = None

    def __post_init__(self) -> None:
        dims = self.dims or ("freq",)
        if "freq" not in dims or any(n not in ROLES or dims.count(n) > 1 for n in dims):
            raise ValueError(
                "dims must name the axes of one spectrum, such as ('channel', 'freq'), each once "
                f"and without the subjects'; got {dims!r}."
            )

    def roles(self, array: xr.DataArray, what: str) -> dict[str, Any]:
        """Return by role the dimensions that an array has, in the order of ``ROLES``."""
        names: dict[str, Any] = {"epoch": ("epoch",), "channel": ("channel",), "freq": FREQ_NAMES}
        for role, name in (("channel", self.channel), ("freq", self.freq)):
            if name is not None:
                if name not in (*array.dims, *array.coords) or array[name].ndim != 1:
                    raise ValueError(
                        f"{role}={name!r} is not one of the dimensions {array.dims} of {what}."
                    )
                names[role] = array[name].dims
        roles = {role: dim for role in ROLES for dim in names[role] if dim in array.dims}
        if "freq" not in roles:
            raise ValueError(
                f"{what} has the dimensions {array.dims}. Say with freq= which holds frequencies."
            )
        return roles


def read_spectrum(cell: Any, freq: Any, axes: SpectrumAxes, what: str) -> GivenSpectrum:
    """Read a cell. ``freq`` holds its frequencies, or is None if the cell must have its own."""
    cell = as_pandas(cell)
    own: Array | None
    method = None
    if is_mne(cell):
        raise TypeError(
            f"{what} is a recording, not a spectrum. Use from_formula, or its compute_psd()."
        )
    if is_mne_spectrum(cell):
        own, values, channels, bads = _from_mne(cell, what)
        method = cell.method + f" at {cell.sfreq:g} Hz" * (cell.method == "multitaper")
    elif pd.api.types.is_scalar(cell) and pd.isna(cell):
        return NO_SPECTRUM
    elif isinstance(cell, xr.DataArray):
        own, values, channels, bads = *_from_xarray(decoded(cell), axes, what), ()
    else:
        own, values, channels, bads = *_from_array(cell, axes, freq is None, what), ()
    if not values.size:
        return NO_SPECTRUM
    if own is None and freq is None:
        raise ValueError(
            f"{what} does not say what its frequencies are. Give them as freq=: an array, or the "
            "name of a column that holds an array for each recording."
        )
    given = as_real(own if freq is None else freq, f"The frequencies of {what}").astype(float)
    if given.shape != values.shape[-1:]:
        raise ValueError(
            f"{what} has {values.shape[-1]} values along its axis of frequency, but there are "
            f"{given.size} frequencies. If that is the wrong axis, name the axes with dims=."
        )
    if own is not None and freq is not None and not np.allclose(own, given, 1e-3, 0):
        raise ValueError(f"{what} has frequencies of its own, which differ; leave out freq=.")
    if len(channels.names) == 1 and not channels.named:
        return in_rising_order(GivenSpectrum(given, values), what)
    return in_rising_order(GivenSpectrum(given, values, channels, bads, method), what)


def in_rising_order(spectrum: GivenSpectrum, what: str) -> GivenSpectrum:
    """Check the frequencies, and sort the bins by them."""
    freq = spectrum.freq
    if not (np.isfinite(freq) & (freq >= 0)).all():
        raise ValueError(
            f"The frequencies of {what} must be finite and not negative. Of a two-sided spectrum, "
            "give the positive half, doubled."
        )
    if (np.diff(freq) > 0).all():
        return spectrum
    order = np.argsort(freq)
    if len(repeated := freq[order][1:][np.diff(freq[order]) == 0]):
        raise ValueError(f"{what} has the frequency {listing(repeated, 3)} more than once.")
    return replace(spectrum, freq=freq[order], values=spectrum.values[..., order])


def frequencies_in(names: pd.Index, what: str) -> Array:
    """Read labels that are numbers or their text."""
    freq = pd.to_numeric(pd.Series(names.to_numpy(object)), errors="coerce").to_numpy(float)
    if np.isnan(freq).any():
        raise ValueError(
            f"The labels of {what} must be frequencies, but include "
            f"{listing(names[np.isnan(freq)], 5)}. Move an id to the index and drop covariates; "
            "rename any others to plain numbers."
        )
    return freq


def _from_array(
    cell: Any, axes: SpectrumAxes, needs_freq: bool, what: str
) -> tuple[Array | None, Array, Channels]:
    """Return the frequencies in pandas' labels, values (epoch, channel, F), and the channels."""
    values, dims = as_real(cell, what), axes.dims or ("freq",)
    if not values.ndim:
        raise ValueError(
            f"{what} is a single number, not a spectrum. For a table with a row per frequency, "
            "name the column that identifies a spectrum with by=, and that of the frequencies "
            "with freq=."
        )
    if not values.size:
        return None, values, Channels.of(None, 1, what)
    if axes.dims is None and values.size == max(values.shape) and not hasattr(cell, "axes"):
        values = values.ravel()
    if values.ndim != len(dims):
        raise ValueError(
            f"{what} has the shape {values.shape}, but the axes {dims}. Name its axes, as in "
            "dims=('channel', 'freq')."
        )
    labels = {}
    if isinstance(cell, pd.Series | pd.DataFrame):
        pairs = zip(dims, cell.axes, strict=True)
        labels = {role: index for role, index in pairs if not _counts_rows(index)}
    values = values.transpose([dims.index(role) for role in ROLES if role in dims])
    values = values[tuple(slice(None) if role in dims else np.newaxis for role in ROLES)]
    own = None
    if "freq" in labels and (needs_freq or labels["freq"].dtype.kind == "f"):
        own = frequencies_in(labels["freq"], what)
    return own, values, Channels.of(labels.get("channel"), values.shape[1], what)


def _counts_rows(index: pd.Index) -> bool:
    """Whether these are the labels that pandas gives where there are none."""
    return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)


def _from_xarray(
    array: xr.DataArray, axes: SpectrumAxes, what: str
) -> tuple[Array | None, Array, Channels]:
    """Do as ``_from_array``, by the names of the dimensions."""
    roles = axes.roles(array, what)
    others = [dim for dim in array.dims if dim not in roles.values()]
    if any(array.sizes[dim] > 1 for dim in others):
        raise ValueError(
            f"{what} also has the dimensions {listing(others)}. Name that of the channels with "
            "channel=, and select from any other or give each of its entries a row."
        )
    values = as_real(array.squeeze(others).transpose(*roles.values()).values, what)
    values = values[tuple(slice(None) if role in roles else np.newaxis for role in ROLES)]
    freq, channel = axes.freq or roles["freq"], axes.channel or roles.get("channel")
    own = frequencies_in(pd.Index(array[freq].values), what) if freq in array.coords else None
    names = array[channel].values if channel in array.coords else None
    return own, values, Channels.of(names, values.shape[1], what)


def is_mne_spectrum(cell: Any) -> bool:
    """Whether this is a Spectrum or an EpochsSpectrum. None can exist unless MNE was imported."""
    module = sys.modules.get("mne.time_frequency.spectrum")
    return module is not None and isinstance(cell, module.BaseSpectrum)


def _from_mne(spectrum: Any, what: str) -> tuple[Array, Array, Channels, tuple[str, ...]]:
    """Return the frequencies, power (epoch, channel, F), the channels and the bad ones' names.

    Tapers are combined as MNE does it, and Welch's segments count as epochs.
    """
    recording = MneRecording.of(spectrum, what)
    values = spectrum.get_data(picks=recording.picks, exclude=())
    if not isinstance(spectrum, sys.modules["mne.time_frequency.spectrum"].EpochsSpectrum):
        values = values[None]
    if np.iscomplexobj(values):
        values = 2 * np.abs(values) ** 2  # the factor of a one-sided spectrum
    if values.ndim == 4 and getattr(spectrum, "weights", None) is not None:
        values = np.average(values, axis=2, weights=np.ravel(spectrum.weights) ** 2)
    elif values.ndim == 4:
        values = np.moveaxis(values, 3, 1).reshape(-1, *values.shape[1:3])
    return spectrum.freqs, values, recording.channels, tuple(recording.bads)
