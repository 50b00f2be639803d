"""From each recording's curves, given by cell, to as many coefficients as the study can see."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...basis.axes import Interval
from ...inputs.study import Study
from ..outcome import Measurement
from ..settings import Settings
from ..whittle.k_criteria import LARGEST_K
from .cells import Cells
from .cosine_fit import Projection, resolvable
from .k_rule import PENALTY, Contrasts, Resolution, choose_resolution

# The knees of a log axis that are tried, as shares of the top frequency.
KNEES = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# A knee must allow this many times the K of the mean, since an effect may need more than it.
ROOM = 1.5
# Tests look at up to this share of the resolvable cosines: a quarter of the Fourier frequencies,
# twice the detail of Welch's method with segments of T / 4. Beyond 64 they cost more time than
# they add power, since a clear effect raises K itself.
DETAIL_SHARE, DETAIL_K = 0.375, 64


@dataclass(frozen=True)
class Curves:
    """Unbiased ``values`` (N, curves, cells), NaN for a curve that a recording lacks.

    ``noise`` (N,) is the variance of a curve's mean over the cells, ``skipped`` the cells that
    are bridged. If they are ``windowed``, the Hann taper has smoothed them and their noise.
    """

    values: Array
    noise: Array
    cells: Cells
    skipped: Array | None = None
    windowed: bool = False

    def noise_by_cosine(self, axis: Interval) -> Array:
        """Return the variance (N, K) of the scores on an axis' cosines.

        The Hann taper gives neighbouring ordinates the correlations 4/9 and 1/36, which leaves
        less noise in the finer cosines.
        """
        if not self.windowed:
            return np.outer(self.noise, np.ones(axis.size))
        turn = np.pi * np.arange(axis.size) * self.cells.step / np.ptp(axis.limits)
        shape = 1 + 8 / 9 * np.cos(turn) + np.cos(2 * turn) / 18
        return np.outer(self.noise, shape / shape[0])


def limit_of(cells: Cells, settings: Settings, knee: float | None) -> int:
    """Return the largest K to consider."""
    return min(*resolvable(cells, settings.axis(1, knee)), settings.k_max or LARGEST_K)


def best_knee(curves: Curves, settings: Settings, most: int) -> tuple[float, int]:
    """Return the knee whose cosines describe the mean curves best, by AIC, and their K.

    A K that the user gave must be resolvable.
    """
    mean, variance = np.nanmean(curves.values, axis=0), curves.noise.mean() / len(curves.noise)
    mean = mean - np.median(mean, axis=1, keepdims=True) * (not settings.odd)
    found: list[tuple[float, float, int]] = []
    for share in KNEES:
        knee = share * settings.freq_range[1]
        limit = limit_of(curves.cells, settings, knee)
        if found and limit < (ROOM * max(found)[2] if isinstance(settings.k, str) else settings.k):
            break  # a lower knee allows fewer cosines still
        axis = settings.axis(min(limit, most), knee)
        scores = Projection.of(curves.cells, axis, curves.skipped).scores(mean)
        gains = np.cumsum((scores**2).mean(axis=0) / variance - PENALTY)
        found.append((gains.max(), knee, int(gains.argmax()) + 1))
    return max(found)[1:]


def choose_for_study(
    scores: Array, curves: Curves, study: Study, projection: Projection
) -> Resolution:
    """Choose K from the ``scores`` (N, curves, limit) of curves."""
    return choose_resolution(scores, curves.noise_by_cosine(projection.axis), Contrasts.of(study))


def k_for_resolution(settings: Settings, knee: float | None, limit: int) -> int:
    """Return the K whose finest detail is ``settings.resolution``."""
    assert settings.resolution is not None
    axis = settings.axis(1, knee)
    k = max(round(np.pi / float(axis.angles(np.array(axis.limits[0] + settings.resolution)))), 1)
    if k > limit:
        finest = settings.axis(limit, knee).resolution
        raise ValueError(
            f"resolution={settings.resolution:g} is finer than the {finest:.3g} "
            f"{settings.freq_unit} that these recordings, their window and the limit of K = "
            f"{LARGEST_K} allow over this range."
        )
    return k


def reduce_curves(curves: Curves, study: Study, settings: Settings) -> Measurement:
    """Choose the axis and K, and project the curves: ``cepstrum`` (N, curves * K), and details.

    "aic", "bic" and "gcv" all take the K of a single series, since there is no Whittle loss.
    """
    rule, n = settings.k, len(curves.values)
    most = LARGEST_K if isinstance(rule, str) else rule
    knee = best_knee(curves, settings, most)[0] if settings.freq_scale == "log" else None
    limit = limit_of(curves.cells, settings, knee)
    if not isinstance(rule, str) and rule > limit:
        raise ValueError(
            f"k={rule} is above the limit of {limit} that these series resolve. Lower k, or use "
            "k='auto'."
        )
    projection = Projection.of(curves.cells, settings.axis(min(limit, most), knee), curves.skipped)
    scores = projection.scores(curves.values, settings.threads)
    if not isinstance(rule, str):
        return Measurement(
            {"cepstrum": projection.coefficients(scores).reshape(n, -1)}, {"knee": knee}
        )

    resolution = choose_for_study(scores, curves, study, projection)
    k = resolution.k if rule == "auto" else resolution.single
    share = 1 if curves.windowed else DETAIL_SHARE
    finer = min(limit, DETAIL_K, int(share * resolvable(curves.cells, settings.axis(1))[0]))
    if settings.resolution is not None:
        k = k_for_resolution(settings, knee, limit)
    series = {"cepstrum": projection.coefficients(scores[..., :k]).reshape(n, -1)}
    if rule == "auto" and finer > k:
        series["detail"] = projection.coefficients(scores[..., :finer]).reshape(n, -1)
    penalties = PENALTY * np.arange(limit)
    details = {
        "knee": knee,
        "limit": limit,
        "series_limit": resolvable(curves.cells, settings.axis(1, knee))[0],
        "single_k": min(resolution.single, k),
        "seen_k": resolution.seen if rule == "auto" else k,
        "log_k": best_knee(curves, settings, k)[1] if knee is None else None,
        "gains": -resolution.criterion
        if rule == "auto"
        else resolution.explained / scores[..., 0].size - penalties,
        "explained": resolution.explained,
    }
    return Measurement(series, details)
