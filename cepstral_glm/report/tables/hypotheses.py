"""Joint tests that the user states: of several constraints, or that a smaller model is enough."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..._checks import listing
from ..._typing import Array
from ...inputs.design.matrix import COLLINEAR_TOLERANCE, Design
from ..analysis import Analysis
from ..requests import parse_constraint

# The same recordings give the same numbers up to single precision, in which they may be held.
SAME_RECORDINGS = 1e-4


def wald_test(analysis: Analysis, constraints: Any) -> pd.DataFrame:
    """Test that all the constraints on the rows on show hold, at every frequency."""
    weights, levels, labels = parse_constraint(constraints, list(analysis.columns))
    rows, level = _independent(weights @ analysis.question.rows, levels, analysis.fit.data.x)
    test = analysis.inference.curve_test(rows, level)
    return pd.DataFrame([asdict(test)], pd.Index([", ".join(labels)], name="hypothesis"))


def _independent(rows: Array, levels: Array, x: Array) -> tuple[Array, float]:
    """Restate ``rows @ coefs = levels`` as independent rows (q, Q) that all equal one level."""
    # Ranks are judged by what the rows estimate, so that no covariate's unit decides them.
    directions = rows @ np.linalg.pinv(np.linalg.qr(x, mode="r"))
    sizes = np.linalg.norm(directions, axis=1)
    if not sizes.all():
        raise ValueError("A constraint's weights cancel, so it holds whatever the data.")
    directions, rows, levels = directions / sizes[:, None], rows / sizes[:, None], levels / sizes
    _, triangle, order = linalg.qr(directions.T, mode="economic", pivoting=True)
    kept = np.sort(order[: (np.abs(np.diag(triangle)) > COLLINEAR_TOLERANCE).sum()])
    implied = np.linalg.lstsq(directions[kept].T, directions.T, rcond=None)[0].T @ levels[kept]
    if not np.allclose(implied, levels, atol=COLLINEAR_TOLERANCE * np.abs(levels).max()):
        raise ValueError("The constraints contradict each other.")
    rows, levels = rows[kept], levels[kept]
    if not levels.any():
        return rows, 0.0
    # Adding a multiple of one constraint to the others changes no hypothesis.
    pivot = np.abs(levels).argmax()
    return rows + np.outer(1 - levels / levels[pivot], rows[pivot]), float(levels[pivot])


def compare(larger: Analysis, smaller: Analysis) -> pd.DataFrame:
    """Test, in the larger fit, the part of its design that the smaller one lacks."""
    order = _matching_rows(larger, smaller)
    _require_same_groups(larger, smaller, order)
    design, other = larger.study.design, smaller.study.design
    rows = _beyond(design.matrix, other.matrix[order])
    if rows is None and _beyond(other.matrix[order], design.matrix) is not None:
        raise ValueError("The fit that was given is the larger one; call its compare() instead.")
    if rows is None:
        raise ValueError(
            f"The fits are not nested: {_name(design)} cannot give all the spectra that "
            f"{_name(other)} can. Compare their aic instead."
        )
    if not len(rows):
        raise ValueError(
            f"{_name(design)} and {_name(other)} are the same model of the mean spectra, so "
            "there is nothing to test."
        )
    test = larger.inference.curve_test(rows)
    index = pd.Index([f"{_name(design)} vs {_name(other)}"], name="hypothesis")
    return pd.DataFrame([{"df_diff": len(rows)} | asdict(test)], index)


def _name(design: Design) -> str:
    return f"~ {design.side.text.strip()}" if design.side else " + ".join(design.columns)


def _beyond(x: Array, smaller: Array) -> Array | None:
    """Return the rows (q, Q) that are zero where ``x`` fits as ``smaller`` does, if it can."""
    if len(x) <= x.shape[1]:
        raise ValueError(f"{len(x)} recordings are too few to test {x.shape[1]} columns.")
    q, r = np.linalg.qr(x)
    spanned = np.linalg.qr(smaller)[0]
    inside = q.T @ spanned
    if np.linalg.norm(spanned - q @ inside, axis=0).max(initial=0) > COLLINEAR_TOLERANCE:
        return None
    return np.asarray(np.linalg.qr(inside, mode="complete")[0][:, inside.shape[1] :].T @ r)


def are_same_recordings(first: Analysis, second: Analysis) -> bool:
    """Whether two fits are of the same series under the same labels, in any order."""
    try:
        _matching_rows(first, second)
    except ValueError:
        return False
    return True


def _matching_rows(larger: Analysis, smaller: Analysis) -> Array:
    """Return the place (N,) in the smaller fit of each recording of the larger."""
    ours, theirs = larger.study.labels, smaller.study.labels
    if len(unshared := ours.symmetric_difference(theirs, sort=False)):
        raise ValueError(
            f"The fits are not of the same recordings: only one has {listing(unshared)}. If a "
            "covariate is missing for those, drop them from the data and fit both again."
        )
    order = np.arange(len(ours)) if ours.equals(theirs) else theirs.get_indexer(ours)
    first, second = _fingerprints(larger, smaller)
    if first.shape != second.shape or not np.allclose(
        first, second[order], atol=SAME_RECORDINGS, equal_nan=True
    ):
        raise ValueError(
            "The fits are not of the same recordings: their series, channels or ranges of "
            "frequency differ. with_formula() gives a model that differs in its formula alone."
        )
    return order


def _fingerprints(*analyses: Analysis) -> list[Array]:
    """Return numbers (N, any) of each fit's recordings that do not depend on its K."""
    stages = [analysis.stage1 for analysis in analyses]
    if len({stage.basis.parts for stage in stages}) == 1:
        if all(stage.observed is not None for stage in stages):
            return [stage.observed.values for stage in stages if stage.observed is not None]
        if all(stage.quality is not None for stage in stages):
            return [stage.quality.log_variance for stage in stages if stage.quality is not None]
    return [stage.values for stage in stages]


def _require_same_groups(larger: Analysis, smaller: Analysis, order: Array) -> None:
    ours, theirs = larger.fit.data.groups, smaller.fit.data.groups
    if ours is None and theirs is None:
        return
    if (
        ours is None
        or theirs is None
        or not np.array_equal(pd.factorize(ours)[0], pd.factorize(theirs[order])[0])
    ):
        raise ValueError(
            "The fits differ in groups=. compare() tests fixed terms, so give both the same "
            "groups= or the same term such as (1 | id)."
        )
