"""Say why an estimate or its limits are not finite."""

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...cepstra.yardstick import depends_on_formula
from ...exceptions import DataWarning
from ..analysis import Analysis

UNBOUNDED = (
    "The confidence band of {} is unbounded, since the effect rests on too few recordings or "
    "people to set limits for a whole curve. Use simultaneous=False, or band_effects() for "
    "frequency bands that were chosen in advance."
)
OVERFLOW = (
    "Some values of {} are infinite, as they are too large for this scale. That happens with "
    "very few recordings or people, or with a covariate in a very large unit. Use scale='log'."
)
NO_DEVIATION = (
    "Some values of {} are NaN, since subjects do not differ there, which leaves no standard "
    "deviation to divide by. Use scale='log'."
)
NO_ERRORS = (
    "There is no standard error or interval for {}. A method that reduces or selects the effects "
    "has them only after bootstrap(), and no method has them for an effect that rests on one "
    "recording or person."
)
NEEDS_BOOTSTRAP = "This method ({}) has standard errors and intervals only after bootstrap()."
TOO_FEW = (
    "Some values are NaN, since {} recordings are too few for a valid test of {} columns. Use "
    "fewer terms, or more subjects."
)
RESTS_ON_ONE = (
    "Some values are NaN or infinite, since a part of the fit rests on {} alone, whose error "
    "cannot be estimated from the others. Merge such small groups with others, or leave them out."
)
# The columns of tables that rest on standard errors, and those that rest on a test or on OLS.
OF_ERRORS, OF_TESTS = ("se", "lower", "upper"), ("pvalue", "pvalue_adj", "cooks_distance")
# A leverage this close to 1 is 1 but for rounding.
WHOLE_LEVERAGE = 1 - 1e-9


def explained(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """Say in ``attrs["note"]`` why a table lacks some errors or tests, if it does.

    What the user would not expect is also warned of.
    """

    def lacks(columns: tuple[str, ...]) -> bool:
        present = [name for name in columns if name in table]
        return not np.isfinite(table[present].to_numpy(float)).all()

    fit, notes = analysis.fit, []
    needs_bootstrap = not fit.unbiased and analysis.inference.draws is None
    if needs_bootstrap and lacks(OF_ERRORS) and "bootstrap()" not in table.attrs.get("note", ""):
        notes.append(NEEDS_BOOTSTRAP.format(fit.title))
    if lacks(OF_TESTS) or (lacks(OF_ERRORS) and not needs_bootstrap):
        cause = None
        if fit.ols is None:
            cause = TOO_FEW.format(*fit.data.x.shape)
        elif len(alone := _fitted_exactly(analysis)):
            cause = RESTS_ON_ONE.format(listing(alone))
        if cause:
            warn(cause, DataWarning)
            notes.append(cause)
    if notes:
        table.attrs["note"] = " ".join([table.attrs.get("note", ""), *notes]).strip()
    return table


def with_reason(likelihood: float, analysis: Analysis) -> float:
    """Return a log-likelihood or a criterion, and warn of the reason if it is NaN."""
    if np.isnan(likelihood):
        fit = analysis.fit
        reason = f"{len(fit.resid)} recordings are too few for {fit.coefs.shape[1]} coefficients"
        if depends_on_formula(analysis.stage1) and analysis.stage1.observed is None:
            reason = "it does not hold the recordings' spectra"
        elif not fit.data.present.all():
            reason = "some recordings lack a channel"
        elif fit.estimate.n_params is None:
            reason = "the estimator does not count its parameters"
        warn(
            f"The likelihood of this fit and its criteria are NaN, since {reason}. To test whether "
            "a smaller formula is enough, use compare().",
            DataWarning,
        )
    return likelihood


def _fitted_exactly(analysis: Analysis) -> pd.Index:
    """Return the subjects, or the groups, without whom the design of some part has no solution."""
    study, data = analysis.study, analysis.fit.data
    codes, labels = np.arange(len(data.x)), study.labels
    if study.groups is not None:
        codes, labels = study.groups.codes, study.groups.labels
    is_alone = np.zeros(len(labels), bool)
    for rows in np.unique(data.present, axis=1).T:
        basis = np.linalg.qr(data.x[rows])[0]
        for code in np.unique(codes[rows]):
            is_alone[code] |= np.linalg.norm(basis[codes[rows] == code], 2) > WHOLE_LEVERAGE
    return labels[is_alone]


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
