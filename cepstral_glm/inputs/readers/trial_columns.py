"""Join the columns that describe trials, which come from events, metadata and the user's table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..._checks import listing, plain, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..dataframes import with_levels
from ..design.covariates import MEASUREMENT, NUMBER, LevelName
from .mne_private import event_rate
from .mne_trials import Trials

# Onsets agree within a sample, or within this many seconds, since tables often round to that.
ONSET_ROUNDING = 1e-3


def event_factor(events: pd.Series) -> pd.Series:
    """Mark the names of events as levels if any could pass for a number, as triggers do.

    They stay text: a Categorical would refuse new names in ``replace``, and turn the numbers that
    ``map`` gives into a factor.
    """
    names = {name: LevelName(name) for name in events.unique()}
    if not any(NUMBER.fullmatch(n.strip()) or MEASUREMENT.fullmatch(n.strip()) for n in names):
        return events
    return pd.Series([names[name] for name in events], events.index, dtype=object)


def with_own_events(listed: Trials, what: str) -> Trials:
    """Merge the metadata's ``event`` and ``onset``, as from BIDS, with those of the events."""
    events, metadata = listed.events, listed.metadata
    if "event" in metadata:
        given = metadata["event"]
        differs = given.notna() & (given.astype(str) != events["event"])
        _require_agreement("event", given, events["event"], differs.to_numpy(bool), what)
    if "onset" in metadata:
        given = metadata["onset"]
        seconds = pd.to_numeric(given.astype(object), errors="coerce").astype(float)
        if listed.may_be_joined or events["onset"].isna().all():
            differs = given.notna() & seconds.isna()
            events = events.assign(onset=seconds)
        else:
            tolerance = max(1 / event_rate(listed.cell.instance), ONSET_ROUNDING)
            differs = given.notna() & ~((seconds - events["onset"]).abs() <= tolerance)
        _require_agreement("onset", given, listed.events["onset"], differs.to_numpy(bool), what)
    return listed._replace(
        events=events,
        metadata=metadata.drop(columns=["event", "onset"], errors="ignore"),
        may_be_joined=listed.may_be_joined and "onset" not in metadata,
    )


def _require_agreement(
    name: str, given: pd.Series, own: pd.Series, differs: Array, what: str
) -> None:
    if differs.any():
        first = int(differs.argmax())
        raise ValueError(
            f"trials makes the column {name!r}, but the metadata have {name!r} already, and the "
            f"two differ: trial {first} in {what} has {plain(given.iloc[first])!r} in the metadata "
            f"and {plain(own.iloc[first])!r} in its events. Check that the rows of the metadata "
            "match the trials. If they do, rename or drop that column in the metadata."
        )


def without_repeats(listed: Trials, person: dict[Any, Any], what: str) -> Trials:
    """Leave out the columns of the metadata that repeat those of the ``person``, such as an id."""
    shared = [name for name in person if name in listed.metadata]
    for name in shared:
        own = person[name]
        for value in listed.metadata[name].dropna():
            are_single = pd.api.types.is_scalar(own) and pd.api.types.is_scalar(value)
            if not are_single or pd.isna(own) or value != own:
                raise ValueError(
                    f"Both the data and the metadata have {name!r}, and they differ: for {what}, "
                    f"the data have {plain(own)!r} and the metadata {plain(value)!r}. Correct "
                    "that, or rename or drop the column in one of them."
                )
    return listed._replace(metadata=listed.metadata.drop(columns=shared)) if shared else listed


def joined_metadata(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack the metadata of all objects, with NaN where one lacks a column."""
    joined = pd.concat(tables, ignore_index=True)
    # pandas forgets that a column is a factor if one person lacks a level, and so does a FIF file.
    # Then 1, 2, 3 would be fitted as a slope.
    for name in joined.columns:
        dtypes = [with_levels(table[name]).dtype for table in tables if name in table]
        if factors := [dtype for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]:
            joined[name] = _as_factor(name, joined[name].astype(object), factors)
    return joined


def _as_factor(name: Any, values: pd.Series, factors: list[pd.CategoricalDtype]) -> pd.Series:
    """Give ``values`` the order of the fullest of the ``factors``, as far as that has levels."""
    fullest = max(factors, key=lambda dtype: len(dtype.categories))
    levels = fullest.categories.tolist()
    present = pd.Categorical(values.dropna().tolist()).categories
    if others := [level for level in present.tolist() if level not in levels]:
        levels += others
        if all(dtype.categories.is_monotonic_increasing for dtype in factors):
            levels = pd.Categorical(levels).categories.tolist()
        else:
            warn(
                f"No one's metadata list every level of {name!r}, so the levels are put in the "
                f"order {listing(levels)}. For another order, give that column the same categories "
                "in the metadata of every recording.",
                DataWarning,
            )
    return values.astype(pd.CategoricalDtype(levels, fullest.ordered))
