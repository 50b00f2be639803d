"""Match things that the user labelled."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._typing import Array
from ..exceptions import DataWarning


def flat_labels(labels: Any) -> pd.Index:
    """Return one label per entry; the levels of a MultiIndex become tuples."""
    if isinstance(labels, pd.Index) and isinstance(labels.dtype, np.dtype):
        return labels.to_flat_index().copy(deep=True).rename(None)
    values = list(labels)
    text = any(isinstance(value, str | tuple) for value in values)
    return pd.Index(values, dtype=object if text else None, tupleize_cols=False)


def match_labels(wanted: pd.Index, given: pd.Index, what: str) -> Array:
    """Return the position in ``given`` of each of the covariates' labels."""
    if wanted.equals(given):
        return np.arange(len(wanted))
    for labels, where in ((given, what), (wanted, "the covariates")):
        if labels.has_duplicates:
            raise ValueError(
                f"{what} cannot be matched to the covariates by label, because "
                f"{listing(labels[labels.duplicated()].unique())} is repeated in {where}. "
                "Make the labels unique, or pass a plain array in the order of the rows."
            )
    places = {label: place for place, label in enumerate(given)}
    unmatched = [label for label in wanted if label not in places]
    if unmatched:
        spelt = {str(label).strip(): label for label in given}
        twins = [spelt[text] for label in unmatched if (text := str(label).strip()) in spelt]
        hint = f"It has {listing(given, 5)}."
        if twins:
            hint = f"It has {listing(twins, 5)}, of another type or spelling; convert one side."
        raise ValueError(f"{what} has nothing labelled {listing(unmatched)}. {hint}")
    rows = np.array([places[label] for label in wanted], int)
    if len(rows) < len(given):
        warn(
            f"{what} also has {listing(given.delete(rows))}, with no row of covariates; "
            "these are not used.",
            DataWarning,
        )
    return rows
