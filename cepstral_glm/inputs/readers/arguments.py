"""Read the arguments of the model's two constructors into series and columns per subject."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import check_between, check_choice, suggest
from ..._typing import Array
from ..dataframes import as_pandas, is_foreign
from ..design.covariates import Column
from ..design.formula import Side, UnknownName, parse_formula, series_as_groups
from ..design.matrix import Design, design_as_given, design_from_formula, terms_of
from ..design.resampling import default_rate, require_rate
from ..design.scope import Scope
from ..labels import flat_labels, match_labels
from ..recordings.faults import MIN_SEGMENT_SAMPLES
from ..recordings.rates import given_rates, settle_rates
from ..recordings.samples import decoded
from . import layouts
from .array_axes import ArrayOptions, checked_dims
from .layouts import SubjectRows
from .long_table import from_long
from .mistaken_spectra import refuse_frequency_name
from .subject_columns import of_dataset, of_table
from .trial_advice import advice_for
from .visits import warn_of_subtracted_visits


@dataclass(frozen=True)
class Reading:
    """A study as given, before anything is dropped.

    ``rates`` is (N,), with NaN for a missing one. ``as_levels`` names the columns that appear only
    in ``C()``. ``given_groups`` come from ``groups=`` and ``formula_groups`` from a random term;
    each is a name and a Series of labels. ``build(covariates, labels)`` makes the design, once it
    is known which subjects stay. ``left_scope`` is what a left side takes from the caller.
    """

    layout: SubjectRows
    rates: Array
    as_levels: tuple[str, ...]
    given_groups: tuple[str, Any] | None
    build: Callable[[dict[str, Column], pd.Index], Design]
    formula: str | None = None
    formula_groups: tuple[str, Any] | None = None
    left_scope: Scope = field(default_factory=Scope)

    @property
    def groups(self) -> tuple[str, Any] | None:
        """The groups from either source; if there are both, they agree."""
        return self.formula_groups or self.given_groups


@dataclass(frozen=True)
class FormulaData:
    """The arguments of ``from_formula``, which hold both the series and the covariates."""

    formula: str
    data: Any
    caller: Mapping[str, Any]
    series: Any = None
    by: Any = None
    time: Any = None
    epoch: Any = None
    channel: Any = None


def read(endog: Any, exog: Any, fs: Any, groups: Any, dims: Any, gaps: str) -> Reading:
    """Read the arguments of either constructor."""
    check_choice("gaps", gaps, ("drop", "allow"))
    if isinstance(fs, np.ndarray | xr.DataArray) and not fs.ndim:
        fs = fs.item()
    if fs is not None and not np.iterable(fs):
        check_between("fs", fs, 0, np.inf)
    axes = ArrayOptions(checked_dims(dims), gaps=gaps == "allow")
    if isinstance(endog, FormulaData):
        axes = replace(axes, time=endog.time, epoch=endog.epoch, channel=endog.channel)
        reading = _read_formula(endog, fs, groups, axes)
    else:
        reading = _read_arrays(endog, exog, fs, groups, axes)
    return replace(reading, layout=replace(reading.layout, source=reading.layout.source.secured()))


def _rates(fs: Any, layout: SubjectRows, may_differ: bool = True) -> Array:
    given = given_rates(fs, layout.labels) if np.iterable(fs) else fs
    needed = layout.source.shapes.longest >= MIN_SEGMENT_SAMPLES
    return settle_rates(given, layout.rates, layout.labels, needed, may_differ)


def _read_arrays(endog: Any, exog: Any, fs: Any, groups: Any, axes: ArrayOptions) -> Reading:
    if isinstance(fs, str):
        raise TypeError("Without a formula, fs must be a number, or a rate per series.")
    info, foreign = getattr(exog, "design_info", None), is_foreign(exog)
    exog = as_pandas(decoded(exog))
    if isinstance(exog, list | tuple) and any(map(np.ma.isMaskedArray, exog)):
        exog = np.ma.stack(exog)
    if np.ma.isMaskedArray(exog):
        exog = np.ma.filled(exog.astype(float if exog.dtype.kind in "iufb" else object), np.nan)
    if isinstance(exog, xr.DataArray):
        exog = exog.to_pandas()
    if np.ndim(exog) not in (1, 2) or not np.size(exog):
        raise ValueError(
            "exog must have a row per subject and a column per covariate; for a mean spectrum, "
            "give a column of ones."
        )
    index = names = None
    if isinstance(exog, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(exog)
        index, values = frame.index, [layouts.column_of(frame, name) for name in frame.columns]
        names = None if isinstance(frame.columns, pd.RangeIndex) else frame.columns
    else:
        values = list(np.reshape(np.asarray(exog), (len(exog), -1)).T)
    if info is not None:
        names = info.column_names
    elif names is None:
        names = [f"x{i + 1}" for i in range(len(values))]
        ones = next((i for i, column in enumerate(values) if (column == 1).all()), None)
        if ones is not None:
            names.insert(ones, "const")
    index = None if foreign else index
    layout = layouts.from_apart(endog, len(exog), index, list(names), axes, "endog")
    columns = dict(zip(map(str, names), values, strict=False))
    if isinstance(groups, str):
        raise TypeError("Without a formula, groups must be an array with a label per series.")
    if np.ndim(groups) == 1 and index is None and not layout.labelled:
        groups = np.asarray(groups, object)  # nothing else has labels to match its index to
    if isinstance(fs, pd.Series) and not layout.labelled:
        fs = fs.to_numpy()
    terms = None if info is None else terms_of(info)
    copies = {name: pd.Series(column).copy() for name, column in columns.items()}
    return Reading(
        layout=replace(layout, columns=columns, all_columns=copies),
        rates=_rates(fs, layout),
        as_levels=(),
        given_groups=groups_apart(groups, layout.labels),
        build=lambda covariates, labels: design_as_given(covariates, terms, labels),
    )


def as_table(data: Any) -> Any:
    """Return the ``data`` of a formula as a pandas DataFrame or an xarray Dataset."""
    data = as_pandas(decoded(data))
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        data = pd.DataFrame({n: list(v) if _is_matrix(v) else v for n, v in data.items()})
    if not isinstance(data, xr.Dataset | pd.DataFrame):
        raise TypeError(
            "data must be a DataFrame (pandas or polars), an Arrow table or an xarray Dataset, "
            f"not {type(data).__module__.partition('.')[0]}'s {type(data).__name__}."
        )
    if isinstance(data, pd.DataFrame) and not len(data):
        raise ValueError("The data have no rows.")
    return data


def column_names(data: pd.DataFrame | xr.Dataset) -> list[Any]:
    """List the names that a formula can use."""
    if isinstance(data, xr.Dataset):
        return list(data.variables)
    return [*data.columns, *filter(None, data.index.names)]


def _read_formula(given: FormulaData, fs: Any, groups: Any, axes: ArrayOptions) -> Reading:
    data, by = as_table(given.data), given.by
    names = column_names(data)
    try:
        left, right = parse_formula(given.formula, names, given.caller)
    except UnknownName as error:
        if advice := advice_for(error.name, data):
            raise UnknownName(f"{str(error).rstrip()} {advice}", error.name) from None
        raise
    if left is not None:
        warn_of_subtracted_visits(left, right, data, long=by is not None)
    if left is not None and fs is None:
        fs = default_rate(left)
    groups_is_column = isinstance(groups, str)
    if groups_is_column and groups not in names:
        raise ValueError(f"groups={groups!r} is not a column of the data. {suggest(groups, names)}")
    if by is not None and groups is not None and not groups_is_column and len(groups) == len(data):
        data, groups, groups_is_column = data.assign(**{"(groups)": groups}), "(groups)", True
    if isinstance(fs, str) and fs not in names:
        raise ValueError(f"fs={fs!r} is not a column of the data. {suggest(fs, names)}")
    if by is not None and isinstance(data, pd.DataFrame) and np.ndim(fs) == 1:
        data, fs = _long_rates(data, fs, by)
    wanted = list(right.needed)
    if groups_is_column:
        wanted.append(groups)
    if isinstance(fs, str):
        wanted.append(fs)
    layout = _layout(data, left, list(dict.fromkeys(wanted)), given.series, by, axes)
    if isinstance(fs, str):
        fs = layout.columns[fs].to_numpy()
    grouping = (
        (groups, layout.columns[groups])
        if groups_is_column
        else groups_apart(groups, layout.labels)
    )
    rates = _rates(fs, layout, may_differ=by is None)
    if left is not None:
        require_rate(left, rates)
    reading = with_right_side(layout, rates, grouping, right, given.formula)
    return reading if left is None else replace(reading, left_scope=left.scope)


def with_right_side(
    layout: SubjectRows, rates: Array, groups: tuple[str, Any] | None, side: Side, formula: str
) -> Reading:
    """Add a formula's right side, whose columns the layout holds."""
    right, variables = _adopt_variables(side, layout.labels, layout.long)
    columns = {name: layout.columns[name] for name in right.columns if name not in variables}
    formula_groups = None
    if side.random:
        formula_groups = side.random.column, layout.columns[side.random.column]
    for name, labels in filter(None, (groups, formula_groups)):
        if any(map(_is_series, labels.dropna().iloc[:1])):
            raise series_as_groups(name)
    if groups and formula_groups and not _same_groups(groups[1], formula_groups[1]):
        raise ValueError(
            f"The formula groups the series by {formula_groups[0]!r}, and groups= groups them "
            "in another way. The model takes one grouping factor: build it without groups=."
        )
    return Reading(
        replace(layout, columns=columns | variables),
        rates,
        right.as_levels,
        groups,
        lambda covariates, labels: design_from_formula(right, covariates, labels),
        " ".join(formula.split()),
        formula_groups,
    )


def _is_series(cell: Any) -> bool:
    return isinstance(cell, Sized) and not isinstance(cell, str | bytes | tuple | frozenset)


def _same_groups(first: pd.Series, second: pd.Series) -> bool:
    """Whether two sets of labels tie the same series together, and lack the same ones."""
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])


def _is_matrix(values: Any) -> bool:
    return getattr(values, "ndim", 1) == 2


def _long_rates(data: pd.DataFrame, fs: Any, by: Any) -> tuple[pd.DataFrame, Any]:
    """Make rates by row a column, and refuse rates by series whose order is in doubt."""
    if len(fs) == len(data):
        return data.assign(**{"(fs)": fs}), "(fs)"
    keys = [
        layouts.column_of(data, name) for name in (by if isinstance(by, list | tuple) else [by])
    ]
    in_order = pd.MultiIndex.from_arrays(keys).unique().is_monotonic_increasing
    if not in_order and not isinstance(fs, pd.Series | xr.DataArray):
        raise ValueError(
            "The long table is not sorted by series, so the order of the rates in fs is unclear. "
            "Give a column name, or a dict by label."
        )
    return data, fs


def _layout(
    data: Any, left: Side | None, wanted: list[str], series: Any, by: Any, axes: ArrayOptions
) -> SubjectRows:
    """Read the series and the ``wanted`` columns with the reader that suits the data."""
    if (left is None) == (series is None):
        raise ValueError("Give the series once: on the left of the '~', or as series=.")
    if by is not None and (left is None or isinstance(data, xr.Dataset)):
        raise ValueError("by= is for a long DataFrame whose samples are on the left of the '~'.")
    if left is None:
        if isinstance(data, xr.Dataset):
            if not wanted:
                raise ValueError("With a Dataset and no covariates, name the series: 'eeg ~ 1'.")
            dims = data[wanted[0]].dims
            all_columns = of_dataset(data, dims[0] if dims else None)
            data = data[wanted].to_dataframe()
        else:
            all_columns = of_table(data)
        known = [*data.columns, *data.index.names]
        layout = layouts.from_apart(series, len(data), data.index, known, axes, "series")
        columns = {name: layouts.column_of(data, name) for name in wanted}
        return replace(layout, columns=columns, all_columns=all_columns)
    if not left.columns:
        raise ValueError(
            f"The left side {left.text!r} names no column of the data. If the series are not in "
            "the table, leave the left side empty and pass series=."
        )
    if isinstance(data, xr.Dataset):
        return layouts.from_dataset(data, left, wanted, axes)
    if by is not None:
        refuse_frequency_name(axes.time, "The long table")
        return from_long(data, left, wanted, by, axes)
    return layouts.from_cells(data, left, wanted, axes)


def _adopt_variables(side: Side, labels: pd.Index, long: bool) -> tuple[Side, dict[str, Any]]:
    """Treat the caller's arrays with a value per subject as columns, so that they stay aligned."""
    variables = {}
    for name, value in side.scope.items():
        if isinstance(value, pd.Series | np.ndarray | list) and np.shape(value)[:1] == labels.shape:
            if isinstance(value, pd.Series):
                value = value.iloc[match_labels(labels, flat_labels(value.index), repr(name))]
            elif long:
                raise ValueError(f"With a long table, {name!r} must be a column of the table.")
            variables[name] = value if np.ndim(value) == 2 else pd.Series(value)
    scope = Scope({name: value for name, value in side.scope.items() if name not in variables})
    columns = (*side.columns, *variables)
    return replace(side, columns=columns, scope=scope, required=tuple(scope)), variables


def groups_apart(groups: Any, labels: pd.Index) -> tuple[str, Any] | None:
    """Read groups that are not a column of the data, as a name and a label per series."""
    if groups is None:
        return None
    if isinstance(groups, xr.DataArray):
        groups = groups.to_series() if groups.indexes else groups.values
    if isinstance(groups, pd.Series):
        rows = match_labels(labels, flat_labels(groups.index), "groups")
        return str(groups.name or "groups"), groups.iloc[rows]
    if np.shape(groups) != labels.shape:
        raise ValueError(
            f"groups must be a column name, or one label for each of the {len(labels)} series."
        )
    return "groups", pd.Series(groups, dtype=object)
