"""The Dataset of ``measure_spectra``: a study's spectra, with all else that a fit needs.

Users save these, so the names are a format that must stay readable. Whatever may differ between
sites is a variable over ``subject``, since ``xr.concat`` keeps only the first part's attributes.
Joining pads the dimensions ``channel``, ``freq``, ``piece_number`` and ``segment`` with NaN.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing
from .._typing import Array
from .._version import __version__
from ..basis.axes import Span
from ..inputs.channels import Channels
from ..inputs.readers.acquisition import Acquisition
from ..inputs.recordings.faults import EMPTY
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Recorded, Study
from ..measure.windows.bins import Bins
from ..quality.table import Quality
from ..spectra.noise import ORDINATES_PER_INDEPENDENT
from ..spectra.sampling import Windowing
from ..spectra.settings import Settings
from ..spectra.value import Coverage, MeanPower, Pieces, Spectra

VERSION = 1
QUALITY = (
    *("flat", "outlying", "log_variance", "resting", "mean", "drift", "power_from", "power_to"),
    *("bursts", "lasting_bursts", "windows", "band_power"),
)
# What must be the same in all recordings, with the argument of ``measure_spectra`` that sets it.
SHARED = {
    "window": "window",
    "piece": "piece",
    "average": "average",
    "lowest_freq": "freq_range",
    "highest_freq": "freq_range",
    "freq_exclude": "freq_exclude",
    "freq_unit": "freq_unit",
}
# Frequencies and durations are rounded to so many digits, so that they are equal at all rates.
DIGITS = 10


def is_measured(spectra: Any) -> bool:
    """Whether this is a Dataset from ``measure_spectra``."""
    return isinstance(spectra, xr.Dataset) and "spectra_version" in spectra


def to_dataset(spectra: Spectra, quality: Quality, study: Study, settings: Settings) -> xr.Dataset:
    """Lay out a study's spectra, without labels of the subjects."""
    power, pieces, windowing = spectra.power, spectra.pieces, spectra.windowing
    assert power and pieces and windowing and windowing.piece and pieces.repeats is not None
    coverage, shapes, n = spectra.coverage, study.shapes, len(study.labels)
    to_density = np.log(2 / study.fs)
    by_subject: dict[str, Any] = {
        "window": _rounded(windowing.window / study.fs),
        "piece": _rounded(windowing.piece / study.fs),
        "average": settings.average,
        "window_was_given": settings.window is not None,
        "lowest_freq": settings.freq_range[0],
        "highest_freq": settings.freq_range[1],
        "freq_exclude": json.dumps(settings.freq_exclude),
        "freq_scale": settings.freq_scale,
        "freq_unit": settings.freq_unit,
        "resolution": settings.resolution or np.nan,
        "fs": study.rates,
        "common_fs": study.fs,
        "piece_windows": windowing.independent,
        "own_piece_windows": pieces.repeats[np.searchsorted(pieces.owners, np.arange(n))],
        "too_short": coverage.too_short,
        "used_share": coverage.used_share,
        "filled_troughs": json.dumps(coverage.filled_troughs),
        "spectra_version": VERSION,
    }
    if study.acquisition is not None:
        by_subject |= {f"file_{name}": v.to_numpy() for name, v in study.acquisition.items()}
    by_channel = {
        "noise": spectra.noise,
        "independent_windows": power.independent,
        "filled_share": coverage.filled_share,
        "has_zeros": coverage.has_zeros,
        "missing_share": study.missing,
        "channel_fault": study.faults,
    }
    by_channel |= {f"quality_{name}": getattr(quality, name) for name in QUALITY}

    over_freq = ("subject", "channel", "freq")
    variables: dict[str, Any] = {
        "log_density": (over_freq, spectra.values + to_density),
        "log_mean_density": (over_freq, power.log_power + to_density),
        "fluctuation": (("subject", "channel", "low_freq"), power.fluctuation),
        # These are on the scale of ``common_fs``, since a conversion would round them again.
        "piece_log_power": (
            ("subject", "piece_number", "channel", "freq"),
            _padded(pieces.values, pieces.owners),
        ),
        "segment_length": (("subject", "segment"), _padded(shapes.lengths, shapes.owners)),
        "segment_start": (("subject", "segment"), _padded(shapes.starts, shapes.owners)),
    }
    for name, value in by_subject.items():
        variables[name] = ("subject", _storable(np.broadcast_to(value, n)))
    for name, table in by_channel.items():
        assert table is not None
        variables[name] = (("subject", "channel", "band")[: table.ndim], _storable(table))
    freq = [_rounded(value) for value in spectra.cells.freq]
    dataset = xr.Dataset(variables, {"freq": ("freq", freq, {"units": settings.freq_unit})})
    numbered = ("piece_number", "segment", "low_freq")
    dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in numbered})
    dataset.attrs["package_version"] = __version__
    return _with_channels(dataset, study.channels)


def _with_channels(dataset: xr.Dataset, channels: Channels | None) -> xr.Dataset:
    if channels is None:
        return dataset.squeeze("channel")
    n, dims = dataset.sizes["subject"], ("subject", "channel", "xyz")
    dataset = dataset.assign_coords(channel=list(channels.names))
    if channels.positions is not None:
        dataset["channel_position"] = dims, np.tile(channels.positions, (n, 1, 1))
    if channels.types is not None:
        dataset["channel_type"] = dims[:2], np.tile(np.array(channels.types, object), (n, 1))
    return dataset


def _padded(values: Array, owners: Array) -> Array:
    """Turn rows (R, ...) with rising ``owners`` (R,) into (N, most, ...), padded with NaN."""
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    if values.dtype.kind == "f" and not places.any():
        return values[:, None]
    shape = (owners[-1] + 1, places.max() + 1, *values.shape[1:])
    table = np.full(shape, np.nan, values.dtype if values.dtype.kind == "f" else float)
    table[owners, places] = values
    return table


def _storable(values: Array) -> Array:
    """Return text as objects and the rest as floats, which keep their type if padded with NaN."""
    return values.astype(object if values.dtype.kind in "UO" else float)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def with_channel_axis(dataset: xr.Dataset) -> tuple[xr.Dataset, Channels | None]:
    """Check a Dataset, give it the dimension ``channel`` if it has none, and name its channels."""
    if "subject" not in dataset.dims:
        raise ValueError("The measured spectra need their dimension 'subject'.")
    if (version := dataset["spectra_version"].max().item()) > VERSION:
        raise ValueError(
            f"These spectra are in version {version:g} of their format, which is newer than this "
            "release of cepstral_glm reads. Upgrade it."
        )
    if "channel" not in dataset.dims:
        return dataset.drop_vars("channel", errors="ignore").expand_dims("channel"), None
    names = dataset["channel"].values.tolist()
    positions = types = None
    if "channel_position" in dataset:
        known = dataset["channel_position"].transpose("subject", "channel", "xyz")
        first = known.notnull().all("xyz").argmax("subject")
        positions = known.isel(subject=first).values
    if "channel_type" in dataset:
        by_subject = dataset["channel_type"].transpose("channel", "subject").values
        types = tuple(next((t for t in row if isinstance(t, str) and t), "") for row in by_subject)
    return dataset, Channels(tuple(names), positions, names != list(range(len(names))), types)


def table_of(dataset: xr.Dataset, name: str) -> Array:
    """Return a variable as (subject, channel, ...), or if it has pieces, with those second."""
    array = dataset[name].transpose(
        "subject", "piece_number", "channel", ..., missing_dims="ignore"
    )
    return np.ascontiguousarray(array.values)


def column_of(dataset: xr.Dataset, name: str) -> Array:
    """Return a variable that does not depend on the channel, as (subject, ...)."""
    return table_of(dataset.isel(channel=0), name)


def faults_of(dataset: xr.Dataset) -> Array:
    """Return the channels' faults (N, C). One that joining added to a site is absent there."""
    return np.nan_to_num(table_of(dataset, "channel_fault"), nan=EMPTY).astype(int)


def settings_of(dataset: xr.Dataset, labels: pd.Index) -> Settings:
    """Return the options with which the spectra were measured, or refuse it if they differ."""
    for name, option in SHARED.items():
        values = pd.Series(column_of(dataset, name))
        if values.nunique() > 1:
            kinds = [f"{v} in {listing(labels[values == v], 3)}" for v in values.unique()[:4]]
            raise ValueError(
                f"The spectra were not measured alike, which could look like an effect: {name} is "
                f"{'; '.join(kinds)}. Give measure_spectra the same {option}= for all."
            )

    def shared(name: str) -> Any:
        return column_of(dataset, name).tolist()[0]

    resolution = shared("resolution")
    settings = Settings(
        freq_scale=shared("freq_scale"),
        resolution=None if np.isnan(resolution) else resolution,
        window=shared("window") if column_of(dataset, "window_was_given").all() else None,
        piece=shared("piece"),
        average=shared("average"),
    )
    limits, excluded = (shared("lowest_freq"), shared("highest_freq")), shared("freq_exclude")
    fs = float(column_of(dataset, "fs").min())
    return settings.at_rate(fs, limits, json.loads(excluded), shared("freq_unit"))


def require_agreement(dataset: xr.Dataset, option: str) -> None:
    """Refuse to take an option of the fit from sites that were given different values of it."""
    if pd.Series(column_of(dataset, option)).nunique(dropna=False) > 1:
        raise ValueError(
            f"The spectra were measured with different values of {option}. Give from_spectra the "
            f"{option}= to use."
        )


def recordings_of(dataset: xr.Dataset) -> Recorded:
    """Describe the recordings that were measured."""
    lengths, rates = column_of(dataset, "segment_length"), column_of(dataset, "fs")
    exists = ~np.isnan(lengths)
    starts, fs = column_of(dataset, "segment_start")[exists], float(rates.min())
    return Recorded(
        Shapes(lengths[exists].astype(int), np.nonzero(exists)[0], starts, rates / fs), fs
    )


def acquisition_of(dataset: xr.Dataset, labels: pd.Index) -> pd.DataFrame | None:
    """Return what the recordings' files said of them, if any said anything."""
    if "file_highpass" not in dataset:
        return None
    columns = {
        name: pd.Series(column_of(dataset, f"file_{name}"), labels).fillna(unknown)
        for name, unknown in Acquisition._field_defaults.items()
    }
    return pd.DataFrame(columns)


def quality_of(dataset: xr.Dataset) -> Quality:
    """Return what was found of the recordings' artefacts."""
    fields: dict[str, Any] = {name: table_of(dataset, f"quality_{name}") for name in QUALITY}
    for name in ("flat", "resting", "windows"):  # as for a channel that a recording lacks
        fields[name] = np.nan_to_num(fields[name])
    return Quality(count_outlying=fields.pop("outlying").copy, **fields)


def spectra_of(dataset: xr.Dataset, measured: Settings) -> Spectra:
    """Undo ``to_dataset``, for spectra that were ``measured`` with these settings.

    The Dataset must be a copy. Its tables of power are converted in place, since they are large.
    """
    fs = measured.fs
    window, piece = (column_of(dataset, name)[0] * fs for name in ("window", "piece"))
    if abs(window - round(window)) < 10 ** (1 - DIGITS) * window:
        window = round(window)
    bins = Bins.of(window, measured, curves=1)
    cells = bins.searched
    columns = dataset.get_index("freq").get_indexer(cells.freq, "nearest", None, cells.step / 100)
    if (columns < 0).any():
        raise ValueError(
            "Some frequencies of the measured spectra were cut away. Keep them all, and narrow the "
            "range with freq_range=."
        )
    if not np.array_equal(columns, np.arange(dataset.sizes["freq"])):
        dataset = dataset.isel(freq=columns)

    def shifted(name: str, shift: Array) -> Array:
        table = table_of(dataset, name)
        table += shift
        return table

    to_common_rate = np.log(fs / column_of(dataset, "common_fs"))[:, None, None, None]
    by_piece = shifted("piece_log_power", to_common_rate)
    # A fit of the recordings holds them in single precision if any has several pieces.
    if by_piece.shape[1] > 1:
        by_piece = by_piece.astype(np.float32, copy=False)
    exists = ~np.isnan(by_piece[..., 0]).all(axis=2)
    owners = np.nonzero(exists)[0]
    repeats = column_of(dataset, "own_piece_windows")[owners]
    duration = window / ORDINATES_PER_INDEPENDENT / fs
    by_piece = by_piece.reshape(-1, *by_piece.shape[2:]) if exists.all() else by_piece[exists]
    values = shifted("log_density", -np.log(2 / fs))
    mean_power = shifted("log_mean_density", -np.log(2 / fs))
    fluctuation = table_of(dataset, "fluctuation")[..., : bins.count]
    coverage = Coverage(
        too_short=column_of(dataset, "too_short") > 0,
        used_share=column_of(dataset, "used_share"),
        filled_share=np.nan_to_num(table_of(dataset, "filled_share")),
        has_zeros=table_of(dataset, "has_zeros") > 0,
        filled_troughs=_filled_troughs(dataset),
    )
    independent = float(column_of(dataset, "piece_windows")[0])
    spectra = Spectra(values, cells, bins.modelled, table_of(dataset, "noise"))
    return replace(
        spectra,
        power=MeanPower(mean_power, fluctuation, table_of(dataset, "independent_windows")),
        pieces=Pieces((cells.edges,), by_piece, owners, None, repeats, duration),
        windowing=Windowing(round(window), round(piece), independent),
        coverage=coverage,
    )


def _filled_troughs(dataset: xr.Dataset) -> tuple[Span, ...]:
    """Return the troughs that the filling of gaps may have raised at any site."""
    by_site = map(json.loads, set(column_of(dataset, "filled_troughs")))
    return tuple(sorted({(low, high) for troughs in by_site for low, high in troughs}))
