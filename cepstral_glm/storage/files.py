"""Write and read the file around a saved fit: its version, its checksum, and safe replacement."""

import hashlib
import inspect
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from .records import Saved, from_dataset, to_dataset

FORMAT, FORMAT_VERSION = "cepstral_glm", 4


def write(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Write a fit, with the format's name and version and a checksum."""
    with replacing(path) as temporary:
        dataset = to_dataset(saved)
        dataset.attrs |= {"format": FORMAT, "format_version": FORMAT_VERSION}
        dataset.attrs["package_version"] = __version__
        dataset.attrs["checksum"] = _checksum(dataset)
        dataset.to_netcdf(temporary, engine="scipy")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path beside the target to write to, and rename it, so no file is ever partial."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {path}: the folder {target.parent} does not exist."
        )
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Saved:
    """Check a file, and rebuild what it holds."""
    source = Path(path).expanduser()
    with source.open("rb") as file:
        start = file.read(4)
    if not start.startswith((b"CDF", b"\x89HDF")):
        raise ValueError(f"{path} is not a saved fit: it cannot be read as netCDF.")
    engine = "scipy" if start.startswith(b"CDF") else None
    try:
        dataset = None
        if _is_ours(source, engine):
            dataset = xr.load_dataset(io.BytesIO(source.read_bytes()), engine=engine)
    except Exception as error:  # readers fail on damaged files in many ways
        problem = "is truncated or damaged" if engine else "is not a saved fit"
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


def _is_ours(source: Path, engine: str | None) -> bool:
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
