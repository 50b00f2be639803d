"""Write and read the file around a saved fit: its version, its checksum, and safe replacement."""

import hashlib
import inspect
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._checks import warn
from .._version import __version__
from ..exceptions import CepstralWarning
from .records import Saved, from_dataset, to_dataset
from .replacement import replacing

FORMAT, FORMAT_VERSION = "cepstral_glm", 4
# How netCDF files start, and the engines of xarray that read each kind. We write the second.
ENGINES = {
    b"CDF\x01": ("scipy",),
    b"CDF\x02": ("scipy",),
    b"CDF\x05": ("netcdf4",),
    b"\x89HDF": ("netcdf4", "h5netcdf"),
}
NO_READER = (
    "{} is not a saved fit as save() writes it, but a newer kind of netCDF or an HDF5 file, as "
    "xarray's to_netcdf writes by default. Install the netCDF4 package to open it, or write it "
    "again with to_netcdf(path, engine='scipy')."
)
# Names that promise a table, a document or another program's format.
OTHER_FORMATS = (
    *(".csv", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".parquet", ".html", ".pdf", ".docx"),
    *(".pkl", ".pickle", ".joblib", ".npy", ".npz", ".mat", ".rds", ".fif"),
)


def write(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Write a fit, with the format's name and version and a checksum."""
    with replacing(path) as temporary:
        if (suffix := Path(path).suffix.lower()) in OTHER_FORMATS:
            warn(
                f"{path} is written as netCDF, which cepstral_glm.load reads, and not as a "
                f"{suffix} file. End its name in .nc. For a table or a document, use tidy() or "
                "report().",
                CepstralWarning,
            )
        dataset = to_dataset(saved)
        dataset.attrs |= {"format": FORMAT, "format_version": FORMAT_VERSION}
        dataset.attrs["package_version"] = __version__
        dataset.attrs["checksum"] = _checksum(dataset)
        dataset.to_netcdf(temporary, engine="scipy")


def read(path: str | os.PathLike[str]) -> Saved:
    """Check a file, and rebuild what it holds."""
    source = Path(path).expanduser()
    with source.open("rb") as file:
        start = file.read(4)
    engine = _engine(start, path)
    try:
        dataset = None
        if _is_ours(source, engine):
            # SciPy would map the file into memory; netCDF4 reads only from a path.
            content = io.BytesIO(source.read_bytes()) if engine == "scipy" else source
            dataset = xr.load_dataset(content, engine=engine)
    except ImportError as error:  # h5netcdf can be installed without the h5py that it needs
        raise ValueError(NO_READER.format(path)) from error
    except Exception as error:  # readers fail on damaged files in many ways
        problem = (
            "is truncated or damaged" if engine == "scipy" else "is damaged, or is not a saved fit"
        )
        raise ValueError(f"{path} {problem}: it cannot be read as netCDF.") from error
    version = None if dataset is None else dataset.attrs.get("format_version")
    if dataset is None or not isinstance(version, int | np.integer):
        raise ValueError(f"{path} is a netCDF file, but not a fit saved by cepstral_glm.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade cepstral-glm."
        )
    try:
        if dataset.attrs["checksum"] != _checksum(dataset):
            raise ValueError("the checksum does not match")
        saved = from_dataset(dataset, int(version))
        _require_consistent(saved)
        return saved
    except Exception as error:  # a checksum says nothing of what the metadata hold
        raise ValueError(f"{path} is damaged or was edited after saving: {error}.") from error


def _engine(start: bytes, path: str | os.PathLike[str]) -> str:
    """Choose an installed reader by a file's first bytes."""
    if start not in ENGINES:
        raise ValueError(f"{path} is not a saved fit: it cannot be read as netCDF.")
    for engine in ENGINES[start]:
        if engine == "scipy" or engine in xr.backends.list_engines():
            return engine
    raise ValueError(NO_READER.format(path))


def _is_ours(source: Path, engine: str) -> bool:
    """Read the header alone, since a foreign file may be larger than memory."""
    options: dict[str, Any] = {"engine": engine, "decode_cf": False}
    if "create_default_indexes" in inspect.signature(xr.open_dataset).parameters:
        options["create_default_indexes"] = False
    with xr.open_dataset(source, **options) as dataset:
        return str(dataset.attrs.get("format")) == FORMAT


def _require_consistent(saved: Saved) -> None:
    study = saved.analysis.study
    design = study.design
    if design.matrix.shape != (len(study.labels), len(design.columns)):
        raise ValueError("the labels do not match the design")
    saved.shown()  # fails if the saved selections do not apply
    if len(design.terms) != len(design.columns):
        raise ValueError("the terms do not match the design")


def _checksum(dataset: xr.Dataset) -> str:
    """Return the SHA-256 of the metadata and of all variables, as little-endian doubles."""
    digest = hashlib.sha256(dataset.attrs["metadata"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        digest.update(np.ascontiguousarray(dataset[name].values, "<f8").tobytes())
    return digest.hexdigest()
