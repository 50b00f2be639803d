"""From each recording's curves, given by cell, to as many coefficients as the study can see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..basis.axes import Interval
from ..inputs.study import Study
from ..spectra.cells import Cells, mean_of_present
from ..spectra.settings import LARGEST_K, Settings
from .cosine_fit import Projection, resolvable
from .k_rule import AIC_PENALTY, Resolution, TermWeights, choose_resolution
from .value import KChoice

# These four constants were chosen by judgement.

# The offsets of a log axis that are tried, as shares of the top frequency: half a decade apart,
# from a nearly linear axis down. A finer grid would cost a projection for each offset.
OFFSET_SHARES = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# An offset must allow this many times the K of the mean, since an effect may need more than it. A
# larger factor leaves more cosines for effects, but rules out the offsets that suit the mean best.
OFFSET_K_HEADROOM = 1.5
# Tests of whole series look at this share of the resolvable cosines. Those are two thirds of the
# Fourier frequencies, so this makes 3/8 * 2/3 = 1/4 of them: twice the detail of Welch's method
# with segments of T / 4.
TESTED_SHARE = 0.375
# More cosines in a test find finer faint effects, but cost time. A clear effect raises K itself.
MOST_TESTED_COSINES = 64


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
        less noise in the finer cosines. For a cosine that turns by ``w`` from one ordinate to the
        next, the variance is proportional to ``1 + 2 (4/9) cos(w) + 2 (1/36) cos(2 w)``.
        """
        if not self.windowed:
            return np.outer(self.noise, np.ones(axis.size))
        turn = np.pi * np.arange(axis.size) * self.cells.step / np.ptp(axis.limits)
        shape = 1 + 8 / 9 * np.cos(turn) + np.cos(2 * turn) / 18
        return np.outer(self.noise, shape / shape[0])


@dataclass(frozen=True)
class Reduction:
    """Projected curves: the ``coefs`` (N, curves, K) on an axis with this ``log_offset``.

    If K was chosen there is a ``k_choice``, and may be a ``detail`` (N, curves, more than K).
    """

    coefs: Array
    log_offset: float | None
    k_choice: KChoice | None = None
    detail: Array | None = None


class OffsetFit(NamedTuple):
    """The ``gain`` in AIC of the best ``k`` cosines on the axis ``log(f + log_offset)``."""

    gain: float
    log_offset: float
    k: int


def limit_of(cells: Cells, settings: Settings, log_offset: float | None) -> int:
    """Return the largest K to consider."""
    return min(*resolvable(cells, settings.axis(1, log_offset)), settings.k_max or LARGEST_K)


def best_offset(curves: Curves, settings: Settings, most: int) -> OffsetFit:
    """Find the offset on whose axis at ``most`` so many cosines describe the mean curves best.

    The gain of K cosines is ``sum(t_k^2 - AIC_PENALTY)`` over k < K, where ``t_k^2`` is the mean
    curves' squared score over its variance. A K that the user gave must be resolvable.
    """
    mean = mean_of_present(curves.values, axis=0)
    variance = curves.noise.mean() / len(curves.noise)
    if not settings.odd:  # odd curves have no level to remove
        mean = mean - np.median(mean, axis=1, keepdims=True)
    fits: list[OffsetFit] = []
    for share in OFFSET_SHARES:
        log_offset = share * settings.freq_range[1]
        limit = limit_of(curves.cells, settings, log_offset)
        if fits:
            needed = OFFSET_K_HEADROOM * max(fits).k if isinstance(settings.k, str) else settings.k
            if limit < needed:
                break  # a lower offset allows fewer cosines still
        axis = settings.axis(min(limit, most), log_offset)
        scores = Projection.of(curves.cells, axis, curves.skipped).scores(mean)
        gains = np.cumsum((scores**2).mean(axis=0) / variance - AIC_PENALTY)
        fits.append(OffsetFit(gains.max(), log_offset, int(gains.argmax()) + 1))
    return max(fits)


def choose_for_study(
    scores: Array, curves: Curves, study: Study, projection: Projection
) -> Resolution:
    """Choose K from the ``scores`` (N, curves, limit) of curves."""
    return choose_resolution(scores, curves.noise_by_cosine(projection.axis), TermWeights.of(study))


def k_for_resolution(settings: Settings, log_offset: float | None, limit: int) -> int:
    """Return the K whose finest detail is ``settings.resolution``: pi over the angle it spans."""
    assert settings.resolution is not None
    axis = settings.axis(1, log_offset)
    angle = float(axis.angles(np.array(axis.limits[0] + settings.resolution)))
    k = max(round(np.pi / angle), 1)
    if k > limit:
        # Rounded up, so that the value which is quoted can be given.
        finest = 1.005 * settings.axis(limit, log_offset).resolution
        caveat = ""
        if log_offset is not None:
            caveat = " On a log axis, this limit depends on the resolution that you ask for."
        raise ValueError(
            f"resolution={settings.resolution:g} is finer than the {finest:.3g} "
            f"{settings.freq_unit} that the frequency spacing of these spectra and the limit of "
            f"K = {LARGEST_K} allow over this range. Give a larger value.{caveat}"
        )
    return k


def fixed_projection(cells: Cells, skipped: Array | None, settings: Settings) -> Projection:
    """Return the projection that another study had, whose choices the ``settings`` hold."""
    fixed = settings.fixed
    assert fixed is not None
    size = fixed.k
    if settings.freq_exclude and isinstance(settings.k, str):
        # The points that bridge an excluded band depend on how many cosines were tried.
        size = max(size, limit_of(cells, settings, fixed.log_offset))
    return Projection.of(cells, settings.axis(size, fixed.log_offset), skipped).truncated(fixed.k)


def project_curves(
    curves: Curves,
    study: Study,
    settings: Settings,
    limit_at: Callable[[float | None], int] | None = None,
) -> Reduction:
    """Choose the axis and K, and project the curves on so many cosines.

    "aic", "bic" and "gcv" all take the K of a single series, since there is no Whittle loss.
    ``limit_at(log_offset)`` is a further limit on K, for a caller that fits in another way.
    """
    if (fixed := settings.fixed) is not None:
        projection = fixed_projection(curves.cells, curves.skipped, settings)
        scores = projection.scores(curves.values, settings.threads)
        return Reduction(projection.coefficients(scores), fixed.log_offset)
    rule = settings.k
    most = LARGEST_K if isinstance(rule, str) else rule
    log_offset = (
        best_offset(curves, settings, most).log_offset if settings.freq_scale == "log" else None
    )
    limit = limit_of(curves.cells, settings, log_offset)
    if limit_at is not None:
        limit = min(limit, limit_at(log_offset))
    if not isinstance(rule, str) and rule > limit:
        raise ValueError(
            f"k={rule} is above the limit of {limit} that these series resolve. Lower k, or use "
            "k='auto'."
        )
    projection = Projection.of(
        curves.cells, settings.axis(min(limit, most), log_offset), curves.skipped
    )
    scores = projection.scores(curves.values, settings.threads)
    if not isinstance(rule, str):
        return Reduction(projection.coefficients(scores), log_offset)

    resolution = choose_for_study(scores, curves, study, projection)
    if rule == "auto":
        k, seen_k, gains = resolution.k, resolution.seen, -resolution.criterion
    else:
        k = seen_k = resolution.single
        gains = resolution.explained / scores[..., 0].size - AIC_PENALTY * np.arange(limit)
    if settings.resolution is not None:
        k = k_for_resolution(settings, log_offset, limit)

    coefs = projection.coefficients(scores[..., :k])
    detail, tested_k = None, min(limit, _tested_k(curves, settings))
    if rule == "auto" and tested_k > k:
        detail = projection.coefficients(scores[..., :tested_k], overwrite=True)
    series_limit, _ = resolvable(curves.cells, settings.axis(1, log_offset))
    k_choice = KChoice(
        limit=limit,
        series_limit=series_limit,
        single_k=min(resolution.single, k),
        seen_k=seen_k,
        log_k=best_offset(curves, settings, k).k if log_offset is None else None,
        gains=gains,
        explained=resolution.explained,
    )
    return Reduction(coefs, log_offset, k_choice, detail)


def _tested_k(curves: Curves, settings: Settings) -> int:
    """Return the number of cosines in which tests look for effects too faint to raise K."""
    series_limit, _ = resolvable(curves.cells, settings.axis(1))
    share = 1 if curves.windowed else TESTED_SHARE
    return min(MOST_TESTED_COSINES, int(share * series_limit))
