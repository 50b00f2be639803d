"""The ways in which the default test looks at curves: as they are, smoothed, and by their shape."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._kronecker import Kronecker
from ..._typing import Array
from ...basis.axes import Basis, Interval

# The weights were chosen by judgement, and no script tunes them. People differ most in broad
# features, so narrow effects show mainly in the shapes, which count double the smoothed curves. The
# curve itself counts most, so that the test seldom disagrees with its confidence band. The flips
# calibrate any fixed weights, which thus decide power rather than the error rate. For these weights
# alone, benchmarks/error_rates.py measures both, and how often the test and the band disagree.
CURVE_WEIGHT, SMOOTHED_WEIGHT, SHAPE_WEIGHT, LINES_WEIGHT = 1.5, 0.5, 1.0, 1.0
# A shape is a bump's mean less that of one so many times as wide. Chosen by judgement.
WIDER = 6
# Bumps lie 2/3 of their standard deviation apart, between which a peak loses under 3%.
CENTRES_PER_BUMP = 3


@dataclass(frozen=True)
class View:
    """A map ``at`` from some ``columns`` of the responses to values, and its ``weight``.

    In a ``shape``, neighbouring values have about the same variance.
    """

    weight: float
    columns: slice
    at: Kronecker
    shape: bool = False


def views_of(shown: Basis, finer: Basis | None, lines: int) -> list[View]:
    """Return the views of responses that hold curves in one or two bases, and then lines.

    The curve is that of the basis that is ``shown``, so that the test sees what its band does.
    """
    curve = slice(shown.size)
    detail = curve if finer is None else slice(shown.size, shown.size + finer.size)
    finer = finer or shown
    views = [View(CURVE_WEIGHT, curve, shown.dense(stride=2))]
    # Any further axis, such as time, is looked at as a whole and point by point.
    candidates = [finer.mean().factors[:-1], finer.coarse().factors[:-1]] if finer.others else [()]
    # The mean of a change from the mean is zero, and shows nothing.
    across = [maps for maps in candidates if all(np.abs(m).max() > 1e-9 for m in maps)]
    for others in across:
        for weight, smoother, shape in _smoothers(finer.main):
            views.append(View(weight / len(across), detail, Kronecker((*others, smoother)), shape))
    if lines:
        at = Kronecker((*finer.coarse().factors[:-1], np.eye(lines)))
        views.append(View(LINES_WEIGHT, slice(detail.stop, None), at))
    return views


@lru_cache(4)
def _smoothers(axis: Interval) -> list[tuple[float, Array, bool]]:
    """Return the weight and the map (points, K) of each smoothing, and whether it is a shape.

    The range is divided into 2, 4, 8, ... bumps, down to the detail of the functions. A bump
    is a Gaussian kernel whose standard deviation is half its share of the range.
    """
    functions = axis.dense(0)[:: 4 if axis.size > 16 else 1]
    places = np.linspace(0, 1, len(functions))

    def smoothed(bumps: float, centres: Array) -> Array:
        kernel = np.exp(-2 * (bumps * (centres[:, None] - places)) ** 2)
        return kernel / kernel.sum(axis=1, keepdims=True) @ functions

    smoothers, bumps = [(SMOOTHED_WEIGHT, axis.mean()[None], False)], 2
    while bumps < 2 * axis.size:
        centres = np.linspace(0, 1, min(CENTRES_PER_BUMP * bumps, 2 * axis.size) + 1)
        narrow = smoothed(bumps, centres)
        smoothers.append((SHAPE_WEIGHT, narrow - smoothed(bumps / WIDER, centres), True))
        if np.log2(bumps) % 2 == 0:  # broad features need only every other scale
            smoothers.append((SMOOTHED_WEIGHT, narrow, False))
        bumps *= 2
    return smoothers
