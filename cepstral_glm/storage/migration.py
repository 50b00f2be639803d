"""Bring the metadata of a file in an earlier format up to the current one."""

from typing import Any

from ..inputs.recordings.segments import Shapes

# Version 2 tapered series of at least so many samples, if their durations were within this ratio.
VERSION_2_TAPERED_LENGTH, VERSION_2_TAPERED_RATIO = 4096, 2


def migrate(record: dict[str, Any], version: int, shapes: Shapes | None) -> dict[str, Any]:
    """Return decoded metadata as the current version would have written it."""
    if version < 2:
        record = _from_version_1(record)
    if version < 3:
        assert shapes is not None  # only later versions hold supplied spectra
        record = _from_version_2(record, shapes)
    if version < 4:
        record = _from_version_3(record)
    return _with_mixed_errors(record)


def _from_version_3(record: dict[str, Any]) -> dict[str, Any]:
    """Version 3 knew a piece only by its independent windows, and projected short series whole."""
    stage1 = dict(record["stage1"])
    if layout := stage1.get("layout"):
        if layout.get("series_length"):
            stage1["route"] = "whole series"
        window = layout.get("series_length") or layout["window"]
        stage1["layout"] = {"window": window, "piece": None, "independent": layout["piece"]}
    settings = record["settings"] | {"piece": None, "average": "mean"}
    return record | {"settings": settings, "stage1": stage1}


def _with_mixed_errors(record: dict[str, Any]) -> dict[str, Any]:
    """Keep the model's own errors for a mixed fit that was saved before there was a choice."""
    fit, options = record["fit"], record["options"]
    carries_covariance = "between" in record["estimate"]["arrays"] and fit["unbiased"]
    if "random" in record or not carries_covariance:
        return record
    errors = {"cov_type": "nonrobust"}
    return record | {"fit": fit | errors, "options": None if options is None else options | errors}


def _from_version_2(record: dict[str, Any], shapes: Shapes) -> dict[str, Any]:
    """Version 2 had no windows. Its default tapered long series of similar lengths, unrecorded."""
    settings, stage1 = record["settings"], dict(record["stage1"])
    spans = shapes.typical / shapes.rates
    are_long = shapes.typical.min() >= VERSION_2_TAPERED_LENGTH
    are_similar = spans.max() <= VERSION_2_TAPERED_RATIO * spans.min()
    is_default = (settings["k"], settings["periodogram"]) == ("auto", "prewhitened")
    if is_default and are_long and are_similar and "table" in stage1:
        stage1["periodogram"] = "tapered"
    return record | {
        "settings": settings | {"resolution": None, "window": None},
        "stage1": stage1,
        "tests": None,
    }


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew log power alone, and left what an estimator declares to its name."""
    study, fit = dict(record["study"]), record["fit"]
    settings = {name: value for name, value in record["settings"].items() if name != "band"}
    settings |= {name: study.pop(name) for name in ("freq_range", "freq_unit")}
    draws = record["draws"]
    if draws:
        draws = draws | {"pooled": draws["kind"] in ("spectral", "residual")}
    return record | {
        "study": study,
        "sel": (),
        "channels": None,
        "settings": settings | {"fs": study["fs"]},
        "family": {"name": "power", "options": {}},
        "draws": draws,
        "series": {"cepstrum": "f", "loss": "f", "converged": "b", "has_zeros": "b"},
        "stage1": record["stage1"] | {"knee": None},
        "fit": fit | {"unbiased": fit["method"] in ("ols", "mixed")},
    }
