"""The paper's criteria for K: AIC, BIC and GCV, and the K up to which they are computed."""

import numpy as np

from .._typing import Array
from ..spectra.sampling import Sampling
from ..spectra.settings import CRITERIA, LARGEST_K, Settings

COLUMNS = ("loglik", *CRITERIA)
# The largest K that a criterion searches without ``k_max``. A Newton step costs the cube of K.
# Chosen by judgement.
AUTOMATIC_LIMIT = 256
# With this many half waves in an excluded band, some sum of cosines has all but 3e-6 of its
# energy there (Slepian 1978), and is no longer determined by the data.
HALF_WAVES_IN_GAP = 5


def resolvable_k(counts: Array) -> int:
    """Return two thirds of the shortest series' ordinates; finer detail is blurred."""
    return 2 * int(counts.min()) // 3


def search_limit(counts: Array, k_max: int | None) -> int:
    """Return the largest K to consider, given each series' number of ordinates."""
    fewest = int(counts.min())
    if k_max is None:
        return min(AUTOMATIC_LIMIT, resolvable_k(counts))
    return min(k_max, fewest - 1)


def supported_k(
    sampling: Sampling, settings: Settings, log_offset: float | None, most: int = LARGEST_K
) -> int:
    """Return the most cosines that the ordinates determine, given excluded bands and an offset.

    Cosine k has ``k w / pi`` half waves in an angle ``w`` of the axis. It may have
    ``HALF_WAVES_IN_GAP`` in an excluded band, and one between neighbouring ordinates.
    """
    axis = settings.axis(1, log_offset)
    for band in settings.freq_exclude:
        width = np.ptp(axis.angles(np.array(band)))
        if band[0] == axis.limits[0] or band[1] == axis.limits[1]:
            width *= 2  # cosines are even about the axis' ends, so the band joins its mirror image
        most = min(most, int(HALF_WAVES_IN_GAP * np.pi / width))
    if log_offset is not None:
        step = axis.angles(np.array(axis.limits[0] + settings.fs / sampling.spans.min()))
        most = min(most, int(np.pi / step))
    return most


def whittle_limit(sampling: Sampling, settings: Settings, log_offset: float | None) -> int:
    """Return the largest K that AIC, BIC and GCV consider."""
    limit = search_limit(settings.counts(sampling.spans), settings.k_max)
    return min(limit, supported_k(sampling, settings, log_offset))


def criteria_table(loss: Array, k: Array, counts: Array, gcv: Array) -> Array:
    """Return ``COLUMNS`` (sizes, 4) from ``loss``, ``k`` and ``gcv`` (sizes,), and N ``counts``."""
    aic, bic = loss + 2 * len(counts) * k, loss + np.log(counts).sum() * k
    return np.column_stack([-loss, aic, bic, gcv])


def criteria_from_gains(explained: Array, k: int, loss: float, counts: Array) -> Array:
    """Return ``COLUMNS`` to second order, from the summed ``loss`` at ``k``.

    A coefficient lowers the loss by ``t^2 / 2``, and ``explained`` adds up these t^2 by K. A
    good fit leaves a Gamma deviance of ``2 gamma`` (Euler's) per ordinate, less one per cosine.

    ``explained`` is (sizes,), ``counts`` (N,) are the series' ordinates, and the result is
    (sizes, 4).
    """
    sizes = np.arange(1, len(explained) + 1)
    excess = explained[k - 1] - explained
    deviance = 2 * np.euler_gamma * counts.sum() - k * len(counts) + excess
    gcv = deviance / (1 - sizes / max(counts.mean(), len(sizes) + 1)) ** 2
    return criteria_table(loss + excess / 2, sizes, counts, gcv)
