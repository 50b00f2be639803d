"""Turn a table with an MNE object per person into one with a row per trial."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._checks import listing, plain, suggest, warn
from ._typing import Array
from .exceptions import DataWarning
from .inputs.dataframes import as_pandas
from .inputs.labels import flat_labels
from .inputs.readers.from_mne import is_mne
from .inputs.readers.layouts import column_of
from .inputs.readers.mne_samples import is_epochs, is_raw
from .inputs.readers.mne_trials import Trials, trials_of
from .inputs.readers.subject_columns import holds_scalars
from .inputs.readers.trial_cells import TrialCell
from .inputs.readers.trial_columns import (
    event_factor,
    joined_metadata,
    with_own_events,
    without_repeats,
)

EVENT_COLUMNS = ("event", "onset")


def trials(data: Any, column: str, pool: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Turn a table with an MNE object for each person into one with a row for each trial.

    A trial is an epoch of an ``Epochs`` object, or an annotated span of a ``Raw``. The samples are
    not copied. The rows refer to your objects, so finish preprocessing those first. Epochs that are
    not loaded are read one at a time to apply their rejection criteria, and your objects are not
    changed.

    Parameters
    ----------
    data : DataFrame (pandas or polars), Arrow table or dict
        A row per person, or per session of a person.
    column : str
        The column that holds the MNE objects.
    pool : str or list of str, optional
        ``"event"``, or columns of the metadata. The trials of one object that have the same values
        in these columns are pooled into one row, as ``epochs[level]`` would select them. The result
        then lacks ``onset``, and any other column that varies among the trials of a row.

    Returns
    -------
    pandas.DataFrame
        The rows are numbered from 0, and have these columns.

        - The columns of ``data``, and its index. An unnamed index is called ``id``. If it holds
          integers, it is kept only if no columns of text or integers identify the rows.
        - ``event`` is the name in ``event_id``, or the description of the annotation. It is text,
          so a formula treats it as a factor even if the names are numbers, as triggers are.
        - ``onset`` is the time of the event, in seconds from the start of the acquisition, so
          cropping does not change it. It is NaN if the events do not give real times, as in an
          ``EpochsArray`` without events or an epoched EEGLAB file, unless the metadata have an
          ``onset``.
        - The columns of ``Epochs.metadata``, or of the annotations' ``extras``. If one has the name
          of a column above, their values must agree.
        - The column that ``column`` names holds the trials, for the left side of a formula.

    See Also
    --------
    CepstralModel.from_formula : Build a model from recordings.
    CepstralResults.group_effects : Each person's random curve in a mixed model.

    Notes
    -----
    One person's trials are not independent. Name the person in the model, as in
    ``"eeg ~ load + (1 + load | id)"`` or with ``groups="id"``.

    Examples
    --------
    >>> rows = trials(people, "eeg")  # doctest: +SKIP
    >>> model = CepstralModel.from_formula("eeg ~ load + (1 + load | id)", rows)  # doctest: +SKIP
    """
    data = _as_table(data)
    labels = flat_labels(data.index)
    found = _find_trials(column_of(data, column), labels, column)
    names = pd.Index([name for listed in found.values() for name in listed.metadata.columns])
    people = _person_columns(data, column, names)
    _require_distinct_names(people.columns, column, names)
    shared = people.loc[:, people.columns.isin(names)]
    for row, listed in found.items():
        person = {name: values.iloc[row] for name, values in shared.items()}
        found[row] = without_repeats(listed, person, f"{column!r} of {plain(labels[row])!r}")
    metadata = joined_metadata([listed.metadata for listed in found.values()])
    _warn_of_partial_metadata(found, labels, metadata.columns)

    # Each trial's row of the data, and its place among the trials of that row.
    counts = [len(listed.events) for listed in found.values()]
    owners = np.repeat(list(found), counts)
    places = np.concatenate([np.arange(count) for count in counts])
    events = pd.concat([listed.events for listed in found.values()], ignore_index=True)
    events["event"] = event_factor(events["event"])
    table = pd.concat([events, metadata], axis=1)
    if pool is None:
        members = list(np.arange(len(table))[:, None])
    else:
        table, members = _pooled(table, owners, _pool_columns(pool, table, people))
    if "onset" in table:
        _warn_of_joined_epochs(found, labels, column)

    firsts = [rows[0] for rows in members]
    result = pd.concat(
        [
            people.iloc[owners[firsts]].reset_index(drop=True),
            table.iloc[firsts].reset_index(drop=True),
        ],
        axis=1,
    )
    cells = [found[owners[rows[0]]].cell.take(places[rows]) for rows in members]
    result[column] = pd.Series(cells, dtype=object)
    return result


def _as_table(data: Any) -> pd.DataFrame:
    data = as_pandas(data)
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            "data must be a table with a row per person, such as "
            f"pandas.DataFrame({{'id': ids, 'eeg': list_of_epochs}}), not {type(data).__name__}."
        )
    return data


def _find_trials(cells: pd.Series, labels: pd.Index, column: str) -> dict[int, Trials]:
    """Return the trials of each row that has any, and say what gets no row."""
    found: dict[int, Trials] = {}
    instants: list[str] = []
    marks: list[str] = []
    for row, cell in enumerate(cells):
        if pd.api.types.is_scalar(cell) and pd.isna(cell):
            continue
        what = f"{column!r} of {plain(labels[row])!r}"
        if isinstance(cell, TrialCell):
            raise TypeError(f"{what} holds trials already. Give the table of MNE objects.")
        if not is_mne(cell) or not (is_raw(cell) or is_epochs(cell)):
            raise TypeError(f"{what} must be an MNE Epochs or Raw, not {type(cell).__name__}.")
        listed = trials_of(cell)
        instants += listed.instants
        marks += listed.doubtful_marks
        if listed.metadata.columns.has_duplicates:
            repeated = listed.metadata.columns[listed.metadata.columns.duplicated()]
            raise ValueError(f"The metadata of {what} repeat {listing(repeated)}; rename one.")
        if len(listed.events):
            found[row] = with_own_events(listed, what)

    if marks:
        warn(
            f"The annotations {listing(dict.fromkeys(marks))} get no row, since names that begin "
            "with 'bad' or 'edge' mark bad samples and seams in MNE. If they are conditions, give "
            "them other names with raw.annotations.rename; if not, write 'BAD_' or 'EDGE'.",
            DataWarning,
        )

    about_instants = ""
    if instants:
        about_instants = (
            f"Annotations without a length get no row: {len(instants)} named "
            f"{listing(dict.fromkeys(instants))}. If they mark trials, cut those with mne.Epochs, "
            "or give them a length with raw.annotations.set_durations."
        )
    if not found:
        raise ValueError(f"{column!r} holds no epochs or annotated spans. {about_instants}".strip())
    if instants:
        warn(about_instants, DataWarning)
    if len(found) < len(cells):
        warn(
            f"{column!r} holds no epochs or annotated spans for "
            f"{listing(labels.delete(list(found)), 30)}, so they get no row.",
            DataWarning,
        )
    return found


def _warn_of_joined_epochs(found: dict[int, Trials], labels: pd.Index, column: str) -> None:
    if rows := [row for row, listed in found.items() if listed.may_be_joined]:
        warn(
            f"{column!r} of {listing(labels[rows])} may come from mne.concatenate_epochs, which "
            "moves the events of all parts but the first, so that 'onset' is not their time. To "
            "use 'onset', give each part a row of the data, or put the true times in a column "
            "'onset' of the metadata.",
            DataWarning,
        )


def _warn_of_partial_metadata(found: dict[int, Trials], labels: pd.Index, names: pd.Index) -> None:
    lacking: dict[tuple[int, ...], list[Any]] = {}
    for name in names:
        if rows := tuple(row for row, listed in found.items() if name not in listed.metadata):
            lacking.setdefault(rows, []).append(name)
    if lacking:
        details = "; ".join(
            f"{listing(columns)} for {listing(labels[list(rows)])}"
            for rows, columns in lacking.items()
        )
        warn(
            f"Only some people's metadata have every column. Missing: {details}. Their trials get "
            "NaN there, so a formula that names such a column drops them.",
            DataWarning,
        )


def _person_columns(data: pd.DataFrame, column: str, metadata_names: pd.Index) -> pd.DataFrame:
    """Return the columns beside the MNE objects, and the index as columns where it adds to them."""
    people = data.drop(columns=column).reset_index(drop=True)
    for level in reversed(range(data.index.nlevels)):
        values = data.index.get_level_values(level)
        name = values.name
        if name is None:
            if values.dtype.kind in "iu" and _tells_rows_apart(people):
                continue  # these are row numbers, and could pass for people where rows are sessions
            taken = {*people.columns, *metadata_names, *data.index.names, column}
            name = "id" if data.index.nlevels == 1 and "id" not in taken else f"level_{level}"
        if name not in people.columns:  # as in a formula, a column goes before a level of its name
            people.insert(0, name, values)
    return people


def _tells_rows_apart(people: pd.DataFrame) -> bool:
    """Whether there is a column ``id``, or the columns that could be labels differ in every row."""
    if "id" in people.columns:
        return True
    could_be_labels = [
        values.dtype.kind != "f" and holds_scalars(values) for _, values in people.items()
    ]
    return any(could_be_labels) and not people.loc[:, could_be_labels].duplicated().any()


def _require_distinct_names(person_names: pd.Index, column: str, metadata_names: pd.Index) -> None:
    if clashes := [name for name in EVENT_COLUMNS if name in [*person_names, column]]:
        raise ValueError(
            "trials makes the columns 'event' and 'onset', but the data have "
            f"{listing(clashes)} already. Rename or drop that in the data."
        )
    if column in metadata_names:
        raise ValueError(
            f"Both the data and the metadata have {column!r}. Rename or drop that in one of them."
        )


def _pool_columns(pool: Any, table: pd.DataFrame, people: pd.DataFrame) -> list[Any]:
    """Return the trials' columns that ``pool`` names. A person's are the same in all trials."""
    names = list(pool) if pd.api.types.is_list_like(pool) else [pool]
    known = [*table.columns, *people.columns]
    for name in names:
        if name not in known:
            raise ValueError(f"pool names {name!r}, which is not a column. {suggest(name, known)}")
        if name in table and not holds_scalars(table[name]):
            raise ValueError(f"pool names {name!r}, which has no single value for each trial.")
    return [name for name in dict.fromkeys(names) if name in table]


def _pooled(
    table: pd.DataFrame, owners: Array, names: list[Any]
) -> tuple[pd.DataFrame, list[Array]]:
    """Group the trials by their ``owners`` (trials,) and by the columns with these ``names``.

    Return the columns that have one value in each group, and the rows of each group. A missing
    value is a level, so that the model reports those trials when it drops them.
    """
    levels = [pd.factorize(table[name], sort=True)[0] for name in names]
    groups = np.unique(np.column_stack([owners, *levels]), axis=0, return_inverse=True)[1].ravel()
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    firsts = np.array([rows[0] for rows in members])

    def is_constant(values: pd.Series) -> bool:
        if values.name == "onset" or not holds_scalars(values):
            return False
        codes = pd.factorize(values)[0]
        return bool((codes == codes[firsts][groups]).all())

    kept = [name in names or is_constant(values) for name, values in table.items()]
    return table.loc[:, kept], members
