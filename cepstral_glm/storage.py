"""Save a fit as one netCDF file, and load it without running anything that is in it.

The names written here are the file format, which later releases must keep reading. They are spelt
out on purpose: renaming a field elsewhere in the package must not change them.
"""

import contextlib
import dataclasses
import hashlib
import io
import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._codec import decode, encode
from ._version import __version__
from .estimators.protocol import Estimate, Selection
from .estimators.registry import METHODS
from .inference.bootstrap import Draws
from .inference.fit import Fit
from .inputs.design import Design
from .inputs.formula import Side
from .inputs.labels import flat_labels
from .inputs.scope import Scope
from .inputs.study import Groups, Study
from .model import CepstralModel
from .results import CepstralResults
from .spectral.stage import Cepstra, Settings

FORMAT, FORMAT_VERSION = "cepstral_glm", 1

STUDY = ("dropped", "formula", "fs", "freq_unit", "freq_range")
SETTINGS = ("k", "k_max", "periodogram", "debias", "detrend", "band")
DESIGN = ("columns", "terms", "intercept")
SIDE = ("text", "columns", "as_levels", "required")
STAGE1 = ("ratio_counts", "ratios_by_freq", "table")
FIT = ("method", "title", "cov_type")
ESTIMATE = (
    *("n_params", "selected", "notes", "cautions", "converged", "offset"),
    *("loglik", "covariance_params", "sizes", "arrays"),
)
DRAWS = ("kind", "adjust", "reselect", "failures", "selected", "unrestricted", "sizes", "notes")


def save(res: CepstralResults, path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves any old file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {path}: the folder {target.parent} does not exist."
        )
    dataset = _to_dataset(res)
    dataset.attrs["checksum"] = _checksum(dataset)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        dataset.to_netcdf(temporary, engine="scipy")
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> CepstralResults:
    """Read a fit that :meth:`CepstralResults.save` wrote, in this or any earlier release.

    Loading runs nothing from the file. ``predict`` with new data does evaluate the stored
    formula, which is Python code, so call it only on files that you trust.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    CepstralResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release.
    """
    content = Path(path).expanduser().read_bytes()
    try:
        engine = "scipy" if content.startswith(b"CDF") else None
        dataset = xr.load_dataset(io.BytesIO(content), engine=engine)
    except Exception as error:  # readers fail on damaged files in many ways
        problem = "is truncated or damaged" if content.startswith(b"CDF") else "is not a saved fit"
        raise ValueError(f"{path} {problem}: it cannot be read as netCDF.") from error
    version = dataset.attrs.get("format_version")
    if dataset.attrs.get("format") != FORMAT or not isinstance(version, int | np.integer):
        raise ValueError(f"{path} is a netCDF file, but not a fit saved by cepstral_glm.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade cepstral-glm."
        )
    try:
        if dataset.attrs["checksum"] != _checksum(dataset):
            raise ValueError("the checksum does not match")
        return _from_dataset(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged or was edited after saving: {error}.") from error


def _checksum(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256(dataset.attrs["metadata"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        digest.update(np.ascontiguousarray(dataset[name].values, "<f8").tobytes())
    return digest.hexdigest()


def _pick(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _to_dataset(res: CepstralResults) -> xr.Dataset:
    study, cepstra, fit = res._study, res._stage1, res._fit
    design, groups, draws = study.design, study.groups, fit.draws
    variables: dict[str, Any] = {
        "params": (("term", "quefrency"), fit.coefs),
        "cepstrum": (("subject", "quefrency"), cepstra.values),
        "exog": (("subject", "term"), design.matrix),
        "n_samples": ("subject", study.lengths.astype(np.int32)),
        "loss": ("subject", cepstra.loss),
        "converged": ("subject", cepstra.converged),
        "has_zeros": ("subject", cepstra.has_zeros),
    }
    if groups is not None:
        variables["group"] = ("subject", groups.codes.astype(np.int32))
    if draws is not None:
        variables["draws"] = (("draw", "term", "draw_quefrency"), draws.values)
    estimator: Any = fit.estimator
    metadata = {
        "labels": list(study.labels),
        "study": _pick(study, STUDY),
        "settings": _pick(study.settings, SETTINGS),
        "design": _pick(design, DESIGN),
        "formula": design.side and _formula_record(design.side, design.covariates or {}),
        "groups": groups and {"labels": list(groups.labels), "name": groups.name},
        "stage1": _pick(cepstra, STAGE1),
        "fit": _pick(fit, FIT),
        "options": dataclasses.asdict(estimator) if fit.method else None,
        "estimate": _pick(fit.estimate, ESTIMATE),
        "selections": {n: (s.criterion, s.table) for n, s in fit.estimate.selections.items()},
        "draws": draws and _pick(draws, DRAWS),
    }
    coords = {
        "subject": [str(label) for label in study.labels],
        "term": list(design.columns),
        "quefrency": np.arange(res.k, dtype=np.int32),
    }
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "metadata": json.dumps({name: encode(part) for name, part in metadata.items()}),
    }
    return xr.Dataset(variables, coords, attrs)


def _formula_record(side: Side, covariates: Any) -> dict[str, Any]:
    constants = {}
    for name, value in side.scope.items():
        with contextlib.suppress(TypeError):  # predict asks the caller for functions
            encode(value, strict=True)
            constants[name] = value
    columns = {
        name: (column.codes, list(column.categories), column.ordered)
        if isinstance(column, pd.Categorical)
        else column
        for name, column in covariates.items()
    }
    return {"side": _pick(side, SIDE), "constants": constants, "covariates": columns}


def _from_dataset(dataset: xr.Dataset) -> CepstralResults:
    record = {name: decode(part) for name, part in json.loads(dataset.attrs["metadata"]).items()}

    def array(name: str, dtype: type = float) -> Any:
        return np.ascontiguousarray(dataset[name].values, dtype)

    side = covariates = groups = draws = None
    if formula := record["formula"]:
        side = Side(scope=Scope(formula["constants"]), **formula["side"])
        covariates = {
            name: pd.Categorical.from_codes(c[0], pd.Index(c[1], object, tupleize_cols=False), c[2])
            if isinstance(c, tuple)
            else c
            for name, c in formula["covariates"].items()
        }
    if grouping := record["groups"]:
        groups = Groups(array("group", int), flat_labels(grouping["labels"]), grouping["name"])
    if record["draws"]:
        draws = Draws(array("draws"), **record["draws"])
    study = Study(
        labels=flat_labels(record["labels"]),
        lengths=array("n_samples", int),
        source=None,
        design=Design(array("exog"), side=side, covariates=covariates, **record["design"]),
        groups=groups,
        settings=Settings(**record["settings"]),
        **record["study"],
    )
    flags = array("converged", bool), array("has_zeros", bool)
    cepstra = Cepstra(array("cepstrum"), array("loss"), *flags, **record["stage1"])
    method, coefs = record["fit"]["method"], array("params")
    selections = {name: Selection(*parts) for name, parts in record["selections"].items()}
    model = CepstralModel._restored(study, cepstra)
    fit = Fit(
        data=model._regression(),
        estimator=METHODS[method](**record["options"]) if method else None,
        coefs=coefs,
        estimate=Estimate(coefs[study.design.slopes], selections=selections, **record["estimate"]),
        draws=draws,
        **record["fit"],
    )
    return CepstralResults(model, fit)
