"""Whether a study's mean log-spectrum plainly departs from its 1/f curve, and what mends it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Span
from ..observed import LogSpectra
from .knee import LEVEL, MeanSpectrum, has_part

# A departure matters from this root mean square, in natural log power: a tenth of the power.
# Chosen by judgement.
LEAST_MISFIT = 0.1
# A curve with a knee has three parameters, and one more cell is needed to judge it.
LEAST_CELLS = 4
# What fills over half of the range is no peak on a background, and any curve fits what it leaves.
# Chosen by judgement.
WIDEST_PEAK = 0.5


@dataclass(frozen=True)
class Misfit:
    """The ``parts`` that depart from the curve, the worst first, and how that one does.

    It departs by the root mean square ``size``, and most at the frequency ``worst``. It fits
    with a ``knee`` at that frequency and without the band of a ``peak``, either of which may be
    None. If both are, neither is enough.
    """

    parts: list[int]
    size: float
    worst: float
    knee: float | None = None
    peak: Span | None = None


def find_misfit(spectra: LogSpectra, with_knee: bool) -> Misfit | None:
    """Judge the line, or the curve ``with_knee``, in each part. None means that all fit."""
    if len(spectra.freq) < LEAST_CELLS:
        return None
    everywhere = np.ones(len(spectra.freq), bool)
    parts = np.flatnonzero(has_part(spectra).any(axis=0)).tolist()
    means = {part: MeanSpectrum.of(spectra, part) for part in parts}
    sizes = {}
    for part, mean in means.items():
        curve = mean.knee()[0] if with_knee else mean.line()
        size = _plain_size(mean, curve, everywhere, LEVEL / len(parts))
        if size > LEAST_MISFIT:
            sizes[part] = size
    if not sizes:
        return None

    failing = sorted(sizes, key=lambda part: -sizes[part])
    mean, size = means[failing[0]], sizes[failing[0]]
    curve = mean.knee()[0] if with_knee else mean.line()
    worst = mean.freq[np.argmax(np.abs(mean.values - curve))]
    # A remedy must leave too little to warn of, and explain most of what there was.
    allowed = min(LEAST_MISFIT, size / 2)
    return Misfit(failing, size, worst, *_remedy(mean, spectra.edges, allowed))


def _remedy(mean: MeanSpectrum, edges: Array, allowed: float) -> tuple[float | None, Span | None]:
    """Try a knee, leaving out a peak, and both. Return the first knee and peak that fit."""
    everywhere = np.ones(len(mean.freq), bool)
    curve, shape = mean.knee()
    if shape is not None and _plain_size(mean, curve, everywhere, LEVEL) < allowed:
        return np.exp(shape[1]), None

    peak = _highest_run(mean.values - curve)
    if np.sum(~peak) >= LEAST_CELLS:
        # The peak lifted that curve, which hid its flanks.
        peak = _highest_run(mean.values - mean.knee(~peak)[0])
    if peak[0] or peak[-1] or np.sum(~peak) < LEAST_CELLS or _fills_most(peak, edges):
        return None, None
    band = edges[0, peak][0], edges[1, peak][-1]
    if _plain_size(mean, mean.line(~peak), ~peak, LEVEL) < allowed:
        return None, band
    curve, shape = mean.knee(~peak)
    if shape is not None and _plain_size(mean, curve, ~peak, LEVEL) < allowed:
        return np.exp(shape[1]), band
    return None, None


def _fills_most(peak: Array, edges: Array) -> bool:
    """Say if the cells of a ``peak`` are most of the range, in frequency or in its logarithm."""
    widths = np.ptp([edges, np.log(edges)], axis=1)
    return bool((widths[:, peak].sum(axis=1) > WIDEST_PEAK * widths.sum(axis=1)).any())


def _plain_size(mean: MeanSpectrum, curve: Array, kept: Array, level: float) -> float:
    """Return the root mean square departure beyond noise, or 0 if noise can explain it all."""
    widths = mean.widths[kept]
    squares = widths @ (mean.values - curve)[kept] ** 2
    freedom = len(widths) - 2
    if squares < mean.noise * special.chdtri(freedom, level):
        return 0.0
    return float(np.sqrt((squares - mean.noise * freedom) / widths.sum()))


def _highest_run(residuals: Array) -> Array:
    """Return a mask (cells,) of the run of positive residuals around the largest."""
    is_above = residuals > 0
    runs = np.cumsum(~is_above)
    return is_above & (runs == runs[np.argmax(residuals)])
