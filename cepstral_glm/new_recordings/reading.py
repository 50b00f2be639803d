"""Read new data in the layout of a fit's own, and measure them."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import suggest
from .._parallel import Runner
from ..families.supplied import SuppliedOptions
from ..from_measured import read_measured
from ..inputs.dataframes import as_pandas, is_foreign
from ..inputs.design.formula import split_formula
from ..inputs.design.newdata import covariates_of
from ..inputs.readers.arguments import FormulaData, Reading, groups_apart, read
from ..inputs.readers.layout_options import OF_RECORDINGS, OF_SPECTRA
from ..inputs.recordings.rates import RateMismatch
from ..inputs.study import Study
from ..inputs.supplied.arguments import SpectraData, read_spectra
from ..storage.measured import is_measured
from ..storage.records import Saved
from .procedure import Measured, Procedure
from .spectra import take_measured, take_supplied


@dataclass(frozen=True)
class NewData:
    """What was ``measured``, its ``covariates`` as ``predict`` takes them, and any ``groups``."""

    measured: Measured
    covariates: Any
    groups: pd.Series | None


def read_new(
    saved: Saved,
    needed: tuple[Any, ...] | None,
    new: Any,
    given: Mapping[str, Any],
    caller: Mapping[str, Any],
    runner: Runner,
) -> NewData:
    """Measure ``new`` data as a fit did its own; the ``given`` options replace those of the fit.

    Only the channels that are ``needed`` must be there; None stands for all.
    """
    study = saved.analysis.study
    procedure = Procedure.of(study, saved.analysis.stage1, saved.family, saved.settings)
    procedure, options = replace(procedure, needed=needed), _options(saved, given)
    missing = options.get("missing", "drop")
    if saved.layout is not None:
        caller = ChainMap(dict(saved.layout.scope), dict(caller))
    if study.formula is None and isinstance(new, tuple) and len(new) == 2:
        options["series"], new = new
    is_apart = options.get("series") is not None or options.get("spectra") is not None
    left = "" if is_apart or study.formula is None else split_formula(study.formula)[0]
    if not (left or is_apart):
        name = "spectra" if study.supplied or saved.analysis.stage1.quality is None else "series"
        raise ValueError(
            f"The fit's formula names no column of recordings, so give the new ones as {name}=, "
            "beside a table of their covariates. The Dataset of measure_spectra goes in spectra=."
        )
    if left and isinstance(new, np.ndarray | list):
        raise TypeError(
            "new must be a table with a row per recording, and with the columns of the formula "
            f"{study.formula!r}. Put each recording's array into one cell."
        )
    if is_apart and "by" not in given:
        options.pop("by", None)
    table = _as_rows(new) if study.formula is not None else _rows_of(new)
    if isinstance(table, pd.DataFrame) and len(table) == 1:
        options |= {name: _as_one_of_many(options.get(name)) for name in ("series", "spectra")}
    formula = f"{left} ~ 1"

    if is_measured(options.get("spectra")):
        data = SpectraData(formula, table, caller, options["spectra"])
        reading = read_measured(data, SuppliedOptions())
        measured = take_measured(procedure, reading, missing)
    elif study.supplied:
        chosen = {name: options[name] for name in ("spectra", *OF_SPECTRA) if name in options}
        dims, chosen["scale"] = chosen.pop("dims", None), study.supplied.scale
        reading = read_spectra(SpectraData(formula, table, caller, **chosen), None, dims)
        measured = take_supplied(procedure, study.supplied, reading, missing)
    else:
        names = ("series", "by", "time", "epoch", "channel")
        recordings = FormulaData(formula, table, caller, *map(options.get, names))
        reading = _read_recordings(recordings, options, "fs" in given, study)
        measured = procedure.measure(reading, missing, runner)
    covariates = new if study.formula is None else _covariates(study, reading)
    return NewData(measured, covariates, _groups(study, reading, options.get("groups")))


def _options(saved: Saved, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options that were given, and add those of the fit."""
    study = saved.analysis.study
    known = ["spectra", "groups", "missing"]
    known += OF_SPECTRA if study.supplied else ("series", *OF_RECORDINGS)
    for name in given:
        if name not in known:
            raise TypeError(
                f"New data are measured as the fit's own were, so there is no option {name!r}. "
                f"{suggest(name, known)}"
            )
    spectra = given.get("spectra")
    if spectra is not None and is_measured(spectra) == bool(study.supplied):
        raise ValueError(
            "The fit is of spectra from another tool, so the new ones must come from that tool too."
            if study.supplied
            else "The fit measured its recordings itself, and spectra from another tool would "
            "differ from its own. Give the new recordings, or the Dataset of measure_spectra."
        )
    return dict(saved.layout.options if saved.layout else {}) | dict(given)


def _read_recordings(
    data: FormulaData, options: Mapping[str, Any], rate_is_given: bool, study: Study
) -> Reading:
    """Read at the rate that is given, else at the recordings' own, and else at the fit's."""

    def at(fs: Any) -> Reading:
        return read(data, None, fs, None, options.get("dims"), options.get("gaps", "drop"))

    fs = options.get("fs")
    if rate_is_given or isinstance(fs, str):
        return at(fs)
    if fs is not None:
        try:
            return at(fs)
        except RateMismatch:
            return at(None)
    reading = at(None)
    has_own_rates = not np.isnan(reading.layout.rates[:, 0]).all() or (reading.rates != 1).any()
    if has_own_rates:
        return reading
    if np.ptp(study.rates):
        raise ValueError(
            "The fit's recordings differ in their sampling rates, and nothing gives that of the "
            "new ones. Pass fs=."
        )
    return replace(reading, rates=np.full(len(reading.rates), study.fs))


def _as_rows(new: Any) -> Any:
    """Give one person who was picked from a table or a Dataset the form of several."""
    if isinstance(new, pd.Series):
        return new.to_frame().T.infer_objects()
    lacks_subjects = isinstance(new, xr.Dataset) and "subject" not in new.dims
    if lacks_subjects and any(not variable.ndim for variable in new.data_vars.values()):
        return new.expand_dims("subject")
    return new


def _as_one_of_many(values: Any) -> Any:
    """Put a single series or spectrum into a list."""
    is_single = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype != object
    return [values] if is_single else values


def _rows_of(exog: Any) -> pd.DataFrame:
    """Return a table without columns that has the rows of a design matrix."""
    table = as_pandas(exog)
    if isinstance(table, pd.DataFrame) and not is_foreign(exog):
        return pd.DataFrame(index=table.index)
    return pd.DataFrame(index=range(len(np.atleast_2d(table))))


def _column(reading: Reading, name: Any) -> pd.Series | None:
    """Return a column that has one value for each subject, if there is one."""
    column = reading.layout.all_columns.get(name)
    if isinstance(column, xr.DataArray):
        column = column.to_series()
    return None if column is None else column.set_axis(reading.layout.labels)


def _covariates(study: Study, reading: Reading) -> pd.DataFrame:
    """Return the columns of the fit's formula, with a row per subject."""
    known, columns = reading.layout.all_columns, {}
    for name in covariates_of(study.design.uncut or study.design):
        if name not in known:
            raise ValueError(f"The new data lack the column {name!r}. {suggest(name, known)}")
        if (column := _column(reading, name)) is None:
            raise ValueError(f"{name!r} varies within a series; a covariate needs one value.")
        columns[name] = column.array
    return pd.DataFrame(columns, reading.layout.labels)


def _groups(study: Study, reading: Reading, given: Any) -> pd.Series | None:
    """Return each new recording's person, from ``groups=`` or from the fit's column of groups."""
    if given is None:
        return None if study.groups is None else _column(reading, study.groups.name)
    if not isinstance(given, str):
        found = groups_apart(given, reading.layout.labels)
        return found and found[1].set_axis(reading.layout.labels)
    if (column := _column(reading, given)) is None:
        raise ValueError(f"groups={given!r} is not a column with one value for each recording.")
    return column
