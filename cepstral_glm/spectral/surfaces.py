"""From log-spectra by time and cell to as many coefficients of each as the study can see."""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg
from scipy.special import roots_legendre

from .._typing import Array
from ..inputs.study import Study
from .cells import Cells
from .outcome import Measurement
from .projection import USABLE_SHARE, Projection
from .reduction import Curves, reduce_curves
from .resolution import Contrasts, choose_resolution
from .settings import Settings
from .time_axis import Trends
from .timeline import Timeline

# Half waves of time per window, at most. The window then damps the finest to 0.8 of its height.
HALF_WAVES_PER_WINDOW = 1.5
# A test of change needs a line and a parabola to look at, whether or not they show.
FEWEST_TRENDS = 3
# Detail along one axis is spread over the other, and sinks into the noise sooner than in a curve.
# Without this margin, bands covered a burst or a drift in 80 to 90% of studies.
MARGIN = 1.5


def time_projection(timeline: Timeline) -> Projection:
    """Project on functions of time as a window sees them, so that its blur is undone.

    A window averages the log-spectrum, to first order, with the square of its taper as weight.
    """
    duration = timeline.limits[1] - timeline.limits[0]
    limit = min(
        HALF_WAVES_PER_WINDOW * duration / timeline.width, USABLE_SHARE * len(timeline.starts)
    )
    axis = Trends(size=max(int(limit), 1), limits=timeline.limits, unit=timeline.unit)
    nodes, weights = roots_legendre(12)
    weights *= np.cos(np.pi * nodes / 2) ** 4
    seen = axis.values(timeline.centres[:, None] + nodes * timeline.width / 2)
    phi = timeline.means(weights / weights.sum() @ seen)
    return Projection(axis, phi / len(phi), linalg.cholesky(phi.T @ phi / len(phi)))


def reduce_surfaces(
    table: Array,
    noise: Array,
    cells: Cells,
    timeline: Timeline,
    size: int | None,
    study: Study,
    settings: Settings,
) -> Measurement:
    """Project a table (N, channels, times, cells) on ``size`` functions of time, and on cosines.

    Each number is chosen from curves at points of the other axis, since a burst that is brief
    and narrow shows there, and hardly in any one coefficient.
    """
    (n, channels), projection = table.shape[:2], time_projection(timeline)
    limit, contrasts = projection.axis.size, Contrasts.of(study)
    if size is not None and size > limit:
        raise ValueError(
            f"TimeVarying(k={size}) is above the limit of {limit} functions that a window of "
            f"{timeline.window:g} s resolves in these recordings. Lower k, or shorten the window."
        )
    scores = projection.scores(table.swapaxes(2, 3)).swapaxes(2, 3)

    def at_times(count: int) -> Measurement:
        local = fft.idct(scores[:, :, :count], norm="ortho", axis=2)
        curves = Curves(local.reshape(n, -1, local.shape[-1]), noise, cells, windowed=True)
        return reduce_curves(curves, study, settings, MARGIN)

    seen = 0
    if size is None:
        first = at_times(1)
        k = first.series["cepstrum"].shape[1] // channels
        across = Projection.of(cells, settings.axis(k, first.details["knee"])).scores(scores)
        local = fft.idct(across, norm="ortho").swapaxes(2, 3).reshape(n, -1, limit)
        resolution = choose_resolution(local, np.outer(noise, np.ones(limit)), contrasts)
        size, seen = min(max(round(MARGIN * resolution.k), FEWEST_TRENDS), limit), resolution.seen
    reduced = at_times(size)

    def in_time(values: Array) -> Array:
        rotated = fft.dct(values.reshape(n, channels, size, -1), norm="ortho", axis=2)
        return projection.coefficients(rotated.swapaxes(2, 3)).swapaxes(2, 3).reshape(n, -1)

    details = {**reduced.details, "time_size": size, "time_seen": seen, "time_limit": limit}
    return replace(
        reduced, series={"cepstrum": in_time(reduced.series["cepstrum"])}, details=details
    )
