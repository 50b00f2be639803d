"""Each new recording's z, its limits and its p-value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .calibration import Calibration
from .norm import Grid, standardised


@dataclass(frozen=True)
class Newcomers:
    """New recordings with the design ``x`` (M, Q).

    Attributes
    ----------
    x : ndarray (M, Q)
    coefs, fitted : ndarray (M, parts, C)
        Their coefficients, and those that the fit gives them.
    in_cohort : ndarray (M,)
        The code of their person in the cohort, or -1.
    groups : ndarray (M,) or None
        Codes that tie new recordings of one person together; -1 is nobody's.
    durations : ndarray (M,)
        Recordings of one duration share their norms. With NaN there are none.
    """

    x: Array
    coefs: Array
    fitted: Array
    in_cohort: Array
    groups: Array | None
    durations: Array


@dataclass(frozen=True)
class Deviations:
    """New recordings against the norm. All is NaN for a recording that cannot be compared.

    Attributes
    ----------
    spectrum, expected, sd, z : ndarray (M, parts, 1, F)
    pointwise, simultaneous : ndarray (M,)
        The sizes of z that are unusual at one point, and anywhere.
    largest, pvalue, people : ndarray (M,)
        The largest size of z, its rank, and the number of people among whom it was ranked.
    group_pvalue : ndarray (M,) or None
        The rank of the mean of ``largest`` over a person's new recordings.
    """

    spectrum: Array
    expected: Array
    sd: Array
    z: Array
    pointwise: Array
    simultaneous: Array
    largest: Array
    pvalue: Array
    people: Array
    group_pvalue: Array | None


def deviations_of(
    new: Newcomers, calibration_at: Callable[[float], Calibration], grid: Grid, alpha: float
) -> Deviations:
    """Compare each recording with the norms for its duration, without its own person."""
    spectrum, count = grid.curves(new.coefs), len(new.x)
    expected, sd, z = np.full((3, *spectrum.shape), np.nan)
    pointwise, simultaneous, largest, pvalue, people, group_pvalue = np.full((6, count), np.nan)
    usable = ~np.isnan(new.coefs - new.fitted).all(axis=(1, 2)) & ~np.isnan(new.durations)
    rankings = {}
    for duration in np.unique(new.durations[usable]):
        calibration, alike = calibration_at(duration), usable & (new.durations == duration)
        pointwise[alike] = calibration.pointwise_limit(alpha)
        for person in np.unique(new.in_cohort[alike]):
            rows, norm = alike & (new.in_cohort == person), calibration.norm_without(person)
            x = new.x[rows]
            expected[rows] = grid.curves(new.fitted[rows] + np.tensordot(x, norm.shift, 1))
            sd[rows] = norm.sd(x, grid)
        z[alike] = standardised((spectrum - expected)[alike], sd[alike])
        for row in np.flatnonzero(alike):
            by_part = np.fmax.reduce(np.abs(z[row]), axis=(1, 2))
            if np.isnan(by_part).all():
                continue
            ranking = rankings[row] = calibration.ranking(~np.isnan(by_part), new.in_cohort[row])
            largest[row], people[row] = np.nanmax(by_part), ranking.people
            pvalue[row], simultaneous[row] = ranking.pvalue(largest[row]), ranking.limit(alpha)

    if new.groups is not None:
        for row in rankings:
            same = (
                new.groups == new.groups[row] if new.groups[row] >= 0 else np.arange(count) == row
            )
            rows = np.flatnonzero(same & ~np.isnan(largest))
            # The shortest recording's norms have the most scatter, and so are the safe ones.
            ranking = rankings[rows[new.durations[rows].argmin()]].of_means(len(rows))
            group_pvalue[row] = ranking.pvalue(largest[rows].mean())
    return Deviations(
        *(spectrum, expected, sd, z, pointwise, simultaneous, largest, pvalue, people),
        None if new.groups is None else group_pvalue,
    )
