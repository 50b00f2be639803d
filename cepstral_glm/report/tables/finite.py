"""Say why an estimate or its limits are not finite."""

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import DataWarning

UNBOUNDED = (
    "The band of {} is unbounded, since too few subjects or groups inform it to bound a whole "
    "curve. Use simultaneous=False, or band_effects() for bands that were chosen in advance."
)
OVERFLOW = (
    "Some values of {} are infinite, as they are too large for this scale. That happens with "
    "very few subjects or groups, or with a covariate in a very large unit. Use scale='log'."
)
NO_DEVIATION = (
    "Some values of {} are NaN, since subjects do not differ there, which leaves no standard "
    "deviation to divide by. Use scale='log'."
)
NO_ERRORS = (
    "There is no standard error or interval for {}. A restricted method has them only after "
    "bootstrap(), and no method has them for an effect that rests on one subject or group."
)


def why_not_finite(labels: pd.Index, shown: Array, modelled: Array | None = None) -> dict[str, str]:
    """Warn of the rows of ``shown`` (S, m, F) that are not finite, and return that as ``attrs``.

    ``modelled`` has the same values before their scale was applied. Without those, they are taken
    to have been finite, as pointwise intervals are, and NaN is left to the caller.
    """
    faults = {OVERFLOW: np.isinf(shown)}
    if modelled is not None:
        faults[UNBOUNDED] = np.isinf(modelled)
        faults[OVERFLOW] &= ~faults[UNBOUNDED].any(axis=(0, 2), keepdims=True)
        faults[NO_DEVIATION] = np.isnan(shown) & ~np.isnan(modelled)
    notes = [
        text.format(listing(labels[where.any(axis=(0, 2))]))
        for text, where in faults.items()
        if where.any()
    ]
    for note in notes:
        warn(note, DataWarning)
    # This is no warning, since it holds for every restricted fit until its bootstrap.
    if modelled is not None and (lacking := np.isnan(modelled[1]) & ~np.isnan(modelled[0])).any():
        notes.append(NO_ERRORS.format(listing(labels[lacking.any(axis=1)])))
    return {"note": " ".join(notes)} if notes else {}
