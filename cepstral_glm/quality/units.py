"""Find the series whose size suggests other units than the rest have, or a drift."""

import numpy as np
import pandas as pd

from .._typing import Array
from .concerns import Concern, worst_first
from .table import Quality

# The limits below were chosen by judgement, for the reasons given with each.

# Log variances fall into clusters wherever nobody's lies in a tenfold gap.
CLUSTER_GAP = np.log(10)
# A cluster is in other units if it is this far from the largest. That is between a hundredfold,
# which a strong effect can reach, and the 324 that parts glucose in mg/dL from mmol/L.
UNIT_DISTANCE = np.log(200)
# The gap between them must also be this many standard deviations of the largest cluster, which
# Gaussian values exceed once in 1.7 million.
UNIT_GAP_SD = 5
# A change of units scales the mean too, and means vary less between people than variances do. So
# positive series are also clustered by their squared means. There half the hundredfold of mm
# against cm is enough.
MEAN_DISTANCE = np.log(50)
# A drift explains a series' size if its straight line has over ten times the power of the rest.
NAMED_DRIFT = np.log(10)


def size_concerns(
    quality: Quality, labels: pd.Index, sound: Array, detrended: bool
) -> list[Concern]:
    """Name those of the ``sound`` (N,) recordings whose size parts them from the others."""
    drift = np.nan_to_num(quality.drift)

    def distances(levels: Array) -> Array:
        """Return each recording's largest distance (N,) in any channel."""
        by_channel = map(in_other_units, levels[sound].T, quality.mean[sound].T)
        largest = np.zeros(len(labels))
        largest[sound] = np.max(list(by_channel), axis=0)
        return largest

    concerns = []
    distance = distances(quality.log_variance - drift)
    if (apart := distance > 0).any():
        typical, factor = np.median(distance[apart]), "more than a thousandfold"
        if typical < np.log(1000):
            factor = f"about {np.exp(typical):.0f}-fold"
        names = worst_first(labels, apart, distance)
        finding = f"The power of {names} differs from the others' {factor}."
        concerns.append(Concern(finding, "Check that all series are in the same units.", apart))
    steepest = drift.max(axis=1)
    drifting = sound & (steepest > NAMED_DRIFT)
    if drifting.any() and not detrended and distances(quality.log_variance)[~apart].any():
        names = worst_first(labels, drifting, steepest)
        finding = f"The power of {names} is nearly all in a linear drift."
        concerns.append(Concern(finding, "Pass detrend='linear'.", drifting))
    return concerns


def in_other_units(levels: Array, means: Array) -> Array:
    """Return how far (N,) a log variance is from the majority's if units explain it, and else 0.

    ``levels`` (N,) are the log variances of one channel, and ``means`` (N,) its means.
    """
    distance, known = np.zeros(len(levels)), np.isfinite(levels)
    if known.sum() < 2:
        return distance
    levels, means = levels[known], means[known]
    shifts = _shifts(levels, UNIT_DISTANCE)
    is_positive = (means > 0).all() and np.median(2 * np.log(means) - levels) > 0
    if is_positive and not shifts.any():
        by_mean = _shifts(2 * np.log(means), MEAN_DISTANCE)
        for shift in np.unique(by_mean[by_mean != 0]):
            cluster = by_mean == shift
            by_variance = np.median(levels[cluster]) - np.median(levels[by_mean == 0])
            # An offset moves the variance by none of the shift, a count's rate by half of it,
            # and a unit by all of it.
            if by_variance / shift > 0.75:
                shifts[cluster] = by_variance
    distance[known] = np.abs(shifts)
    return distance


def _shifts(logs: Array, least: float) -> Array:
    """Return the distance (N,) of each value's cluster from the largest; 0 if it is not far."""
    order = np.argsort(logs)
    clusters = np.split(order, np.flatnonzero(np.diff(logs[order]) > CLUSTER_GAP) + 1)
    main = logs[max(clusters, key=len)]
    shifts = np.zeros(len(logs))
    for cluster in clusters:
        shift = np.median(logs[cluster]) - np.median(main)
        gap = max(logs[cluster].min() - main.max(), main.min() - logs[cluster].max())
        if abs(shift) > least and gap > UNIT_GAP_SD * main.std():
            shifts[cluster] = shift
    return shifts
