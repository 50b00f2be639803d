"""The content of a saved fit, as a Dataset.

The names written here are the file format, which later releases must keep reading. They are spelt
out on purpose: renaming a field elsewhere in the package must not change them.
"""

import contextlib
import copy
import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import encodable
from ..cepstra.excerpts import Excerpts
from ..estimators.protocol import Estimate, Selection
from ..estimators.registry import METHODS, method_of
from ..families.base import Family
from ..families.registry import FAMILIES, name_of
from ..inference.bootstrap.refits import Draws
from ..inference.core import Inference
from ..inference.fit import Fit, regression_of
from ..inputs.channels import Channels
from ..inputs.design.formula import Side
from ..inputs.design.matrix import Design, RandomPart
from ..inputs.design.scope import Scope
from ..inputs.labels import flat_labels
from ..inputs.readers.layout_options import LayoutOptions
from ..inputs.recordings.segments import Shapes
from ..inputs.study import Groups, Recorded, Study, Supplied
from ..quality.table import BY_BAND, Quality
from ..report.analysis import Analysis, ReportedTests
from ..report.question import Question
from ..report.subset import Combination, Step, narrowed
from ..spectra.settings import Settings
from .codec import decode, encode
from .migration import migrate
from .stage1 import BY_PIECE, Arrays, from_records, to_records

# The attributes that are saved of each object, under these same names.
CHANNELS = ("names", "positions", "named", "types")
STUDY = ("dropped", "formula", "dropped_channels", "common_span")
SUPPLIED = ("scale", "lowest", "bins", "step", "grids", "blurred", "averages", "notes")
SETTINGS = (
    *("k", "k_max", "periodogram", "debias", "detrend"),
    *("fs", "freq_range", "freq_scale", "freq_exclude", "freq_unit", "resolution", "window"),
    *("piece", "average"),
)
DESIGN = ("columns", "terms", "intercept")
SIDE = ("text", "columns", "as_levels", "required")
QUESTION = ("rows", "columns", "terms", "kind", "description")
FIT = ("title", "cov_type", "unbiased")
ESTIMATE = (
    *("n_params", "selected", "notes", "cautions", "converged", "offset"),
    *("loglik", "covariance_params", "sizes", "arrays"),
)
DRAWS = (
    *("kind", "adjust", "reselect", "failures", "selected", "unrestricted", "sizes", "notes"),
    *("pooled", "bias"),
)
QUALITY = (
    *("flat", "outlying", "log_variance", "resting", "mean", "drift", "power_from", "power_to"),
    *BY_BAND,
)
DTYPES = {"f": float, "b": bool, "i": int}


def _no_excerpts() -> None:
    return None


@dataclasses.dataclass(frozen=True)
class Saved:
    """An ``analysis``, with the ``family`` and the ``settings`` that made its stage 1.

    ``selections`` are the arguments of the calls of ``sel`` and ``regions`` that lead to the part
    on show, and ``asked`` has any marginal means or comparisons. If that is a fit as it was
    loaded, it has the tests that it ``reported``. New data are read with its ``layout``, and
    shorter recordings are compared with its ``excerpts``, which are measured when first needed.
    """

    analysis: Analysis
    family: Family
    settings: Settings
    selections: tuple[Step, ...] = ()
    reported: ReportedTests | None = None
    asked: Question | None = None
    layout: LayoutOptions | None = None
    excerpts: Callable[[], Excerpts | None] = _no_excerpts

    def shown(self) -> Analysis:
        """Return the analysis of the part on show."""
        part = functools.reduce(narrowed, self.selections, self.analysis)
        return dataclasses.replace(part, reported=self.reported, asked=self.asked)

    def derived(self, **changes: Any) -> "Saved":
        """Return other results of the same fit, to which saved tests do not apply."""
        reported = self.reported and ReportedTests(self.reported.version)
        return dataclasses.replace(self, reported=reported, **changes)


def _pick(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def to_dataset(saved: Saved) -> xr.Dataset:
    """Lay out a fit: large arrays as variables, and the rest as JSON."""
    analysis, family = saved.analysis, name_of(saved.family)
    if family is None:
        raise TypeError(f"Only built-in families can be saved, not {type(saved.family).__name__}.")
    design, fit = analysis.study.design, analysis.fit
    coords = {
        "subject": list(map(encodable, analysis.study.labels)),
        "term": list(map(encodable, design.columns)),
        "quefrency": np.arange(fit.coefs.shape[1], dtype=np.int32),
    }
    arrays, details = to_records(analysis.stage1)
    kinds = {name: values.dtype.kind for name, values in arrays.items()}
    record = _metadata(saved, family) | {"series": kinds, "stage1": details}
    metadata = {name: encode(part) for name, part in record.items()}
    variables = _variables(analysis, arrays)
    if (excerpts := saved.excerpts()) is not None:
        flat = excerpts.coefs.reshape(*excerpts.coefs.shape[:2], -1)
        variables["excerpt_duration"] = ("excerpt", excerpts.durations)
        variables["excerpt_cepstrum"] = (("excerpt", "subject", "quefrency"), flat)
    return xr.Dataset(variables, coords, {"metadata": json.dumps(metadata)})


def _variables(analysis: Analysis, of_stage1: Arrays) -> dict[str, Any]:
    """Return the dimensions and the values of each of the file's variables."""
    study, fit = analysis.study, analysis.fit
    design, groups, draws = study.design, study.groups, analysis.inference.draws
    variables: dict[str, Any] = {
        "params": (("term", "quefrency"), fit.coefs),
        "exog": (("subject", "term"), design.matrix),
        "missing_share": (("subject", "channel"), study.missing),
        "channel_fault": (("subject", "channel"), study.faults.astype(np.int8)),
    }
    if not study.supplied:
        variables |= {
            "n_samples": ("subject", study.lengths.astype(np.int32)),
            "rate": ("subject", study.shapes.rates),
            "segment_length": ("segment", study.shapes.lengths.astype(np.int32)),
            "segment_owner": ("segment", study.shapes.owners.astype(np.int32)),
            "segment_start": ("segment", study.shapes.starts),
        }
    for name, values in of_stage1.items():
        if name == "cepstrum" and values.shape[1:] == fit.coefs.shape[1:]:
            further_dims = ["quefrency"]
        else:
            further_dims = [f"{name}_{i}" for i in range(1, values.ndim)]
        variables[name] = (("piece" if name in BY_PIECE else "subject", *further_dims), values)
    if (quality := analysis.stage1.quality) is not None:
        for name, values in _pick(quality, QUALITY).items():
            variables[f"quality_{name}"] = (("subject", "channel", "band")[: values.ndim], values)
    if groups is not None:
        variables["group"] = ("subject", groups.codes.astype(np.int32))
    if draws is not None:
        variables["draws"] = (("draw", "term", "draw_quefrency"), draws.values)
    return variables


def _metadata(saved: Saved, family: str) -> dict[str, Any]:
    """Return the parts of the file's metadata; a part that the fit does not have is None."""
    analysis = saved.analysis
    study, fit = analysis.study, analysis.fit
    design, groups, draws = study.design, study.groups, analysis.inference.draws
    estimator: Any = fit.estimator
    method, options = method_of(estimator), vars(saved.family)
    return {
        "labels": list(study.labels),
        "study": _pick(study, STUDY) | {"fs": None if study.supplied else study.fs},
        "supplied": study.supplied and _pick(study.supplied, SUPPLIED),
        "channels": study.channels and _pick(study.channels, CHANNELS),
        "acquisition": None if study.acquisition is None else study.acquisition.to_dict("list"),
        "settings": _pick(saved.settings, SETTINGS),
        "family": {"name": family, "options": options},
        "design": _pick(design, DESIGN),
        "random": design.random and _pick(design.random, ("intercept", "columns")),
        "formula": design.side and _formula_record(design.side, design.covariates or {}),
        "reading": saved.layout and _layout_record(saved.layout),
        "groups": groups and {"labels": list(groups.labels), "name": groups.name},
        "fit": _pick(fit, FIT) | {"method": method},
        "options": dataclasses.asdict(estimator) if method else None,
        "estimate": _pick(fit.estimate, ESTIMATE),
        "selections": {n: (s.criterion, s.table) for n, s in fit.estimate.selections.items()},
        "sel": tuple(map(_step_record, saved.selections)),
        "asked": saved.asked and _pick(saved.asked, QUESTION),
        "tests": saved.reported and _pick(saved.reported, ("version", "tables")),
        "draws": draws and _pick(draws, DRAWS),
    }


def _step_record(step: Step) -> Any:
    """Return the arguments of ``sel`` as they are, and those of ``regions`` behind that word."""
    return ("regions", step.weights) if isinstance(step, Combination) else step


def _step_from(record: Any) -> Step:
    """Undo ``_step_record``."""
    return Combination(record[1]) if isinstance(record, tuple) else record


def _storable(values: Any) -> dict[str, Any]:
    """Keep the values that a file can hold. The caller is asked for the rest, such as functions."""
    kept = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError):
            encode(value, strict=True)
            kept[name] = value
    return kept


def _layout_record(layout: LayoutOptions) -> dict[str, Any]:
    return {"options": _storable(layout.options), "constants": _storable(layout.scope)}


def _formula_record(side: Side, covariates: Any) -> dict[str, Any]:
    columns = {name: _column_record(column) for name, column in covariates.items()}
    return {"side": _pick(side, SIDE), "constants": _storable(side.scope), "covariates": columns}


def _column_record(column: Any) -> Any:
    """Return a covariate as it is, or a categorical one as (codes, categories, ordered)."""
    if isinstance(column, pd.Categorical):
        return column.codes, list(column.categories), column.ordered
    return column


def _column_from(record: Any) -> Any:
    """Undo ``_column_record``."""
    if not isinstance(record, tuple):
        return record
    codes, categories, ordered = record
    index = pd.Index(categories, object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, index, ordered)


def from_dataset(dataset: xr.Dataset, version: int) -> Saved:
    """Undo ``to_dataset``, of this or an earlier format version."""
    record = {name: decode(part) for name, part in json.loads(dataset.attrs["metadata"]).items()}
    shapes = None if record.get("supplied") else _read_shapes(dataset, version)
    record = migrate(record, version, shapes)
    fs = record["study"].pop("fs")
    origin = Supplied(**record["supplied"]) if shapes is None else Recorded(shapes, fs)
    study = _read_study(dataset, record, origin, version)
    family = FAMILIES[record["family"]["name"]](**record["family"]["options"])
    settings = Settings(**record["settings"], odd=family.is_odd)
    series = {name: _array(dataset, name, DTYPES[kind]) for name, kind in record["series"].items()}
    quality = _read_quality(dataset) if "quality_flat" in dataset else None
    stage1 = from_records(series, record["stage1"], study, family, settings)
    stage1 = family.finish(stage1, study, settings, quality)
    method, coefs = record["fit"].pop("method"), _array(dataset, "params")
    selections = {name: Selection(*parts) for name, parts in record["selections"].items()}
    fit = Fit(
        data=regression_of(study, stage1),
        estimator=METHODS[method](**record["options"]) if method else None,
        coefs=coefs,
        estimate=Estimate(coefs[study.design.slopes], selections=selections, **record["estimate"]),
        **record["fit"],
    )
    draws = Draws(_array(dataset, "draws"), **record["draws"]) if record["draws"] else None
    analysis = Analysis(study, Inference(stage1, fit, draws))
    tests = record["tests"] or {"version": str(dataset.attrs["package_version"])}
    steps = tuple(map(_step_from, record["sel"]))
    asked = Question(**record["asked"]) if record.get("asked") else None
    saved = Saved(analysis, family, settings, steps, ReportedTests(**tests), asked)
    if reading := record.get("reading"):
        layout = LayoutOptions(reading["options"], Scope(reading["constants"]))
        saved = dataclasses.replace(saved, layout=layout)
    if "excerpt_duration" in dataset:
        table = _array(dataset, "excerpt_cepstrum", np.float32).reshape(-1, *stage1.coefs.shape)
        excerpts = Excerpts(_array(dataset, "excerpt_duration"), table)
        saved = dataclasses.replace(saved, excerpts=functools.partial(copy.copy, excerpts))
    return saved


def _array(dataset: xr.Dataset, name: str, dtype: type = float) -> Any:
    return np.ascontiguousarray(dataset[name].values, dtype)


def _read_quality(dataset: xr.Dataset) -> Quality:
    """Read the measures of quality, with NaN for those that an earlier format lacks."""
    stored = [name for name in QUALITY if f"quality_{name}" in dataset]
    fields = {name: _array(dataset, f"quality_{name}") for name in stored}
    fields["count_outlying"] = fields.pop("outlying").copy
    quality = dataclasses.replace(Quality.unknown(*fields["flat"].shape), **fields)
    if "bursts" in stored:
        return quality
    # Up to format 3, files have the factor by which outliers raised the power. It stands in for the
    # top band's bursts in the warning. It rests on no windows, so the table leaves it out.
    name = "quality_active_inflation" if quality.shares_rests else "quality_inflation"
    bursts = quality.bursts.copy()
    bursts[..., -1] = np.log(_array(dataset, name))
    return dataclasses.replace(quality, bursts=bursts, windows=np.zeros_like(bursts))


def _read_shapes(dataset: xr.Dataset, version: int) -> Shapes:
    if version < 2:
        return Shapes.unbroken(_array(dataset, "n_samples", int))
    return Shapes(
        _array(dataset, "segment_length", int),
        _array(dataset, "segment_owner", int),
        _array(dataset, "segment_start"),
        _array(dataset, "rate"),
    )


def _read_study(
    dataset: xr.Dataset, record: dict[str, Any], origin: Recorded | Supplied, version: int
) -> Study:
    """Rebuild the study, which has no source: a file does not hold the recordings."""
    side = covariates = groups = None
    if formula := record["formula"]:
        side = Side(scope=Scope(formula["constants"]), **formula["side"])
        covariates = {name: _column_from(column) for name, column in formula["covariates"].items()}
    if grouping := record["groups"]:
        codes = _array(dataset, "group", int)
        groups = Groups(codes, flat_labels(grouping["labels"]), grouping["name"])
    if version < 2:  # one channel, with nothing missing
        shape = len(record["labels"]), 1
        missing, faults = np.zeros(shape), np.zeros(shape, int)
    else:
        missing, faults = _array(dataset, "missing_share"), _array(dataset, "channel_fault", int)
    random = RandomPart(**record["random"]) if record.get("random") else None
    matrix = _array(dataset, "exog")
    design = Design(matrix, side=side, covariates=covariates, random=random, **record["design"])
    acquisition = record.get("acquisition")
    return Study(
        labels=flat_labels(record["labels"]),
        origin=origin,
        source=None,
        missing=missing,
        faults=faults,
        channels=record["channels"] and Channels(**record["channels"]),
        design=design,
        groups=groups,
        acquisition=None if acquisition is None else pd.DataFrame(acquisition),
        **record["study"],
    )
