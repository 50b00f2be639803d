"""From log-spectra by time and cell to as many coefficients of each as the study can see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg
from scipy.special import roots_legendre

from .._typing import Array
from ..basis.time_axis import TimeAxis, Trends
from ..inputs.study import Study
from ..spectra.cells import USABLE_SHARE, Cells
from ..spectra.settings import Settings
from ..spectra.timeline import SurfaceTables, Timeline
from .cosine_fit import Projection
from .k_rule import TermWeights, choose_resolution, mean_filled
from .reduction import Curves, Reduction, project_curves
from .time_smoothing import choose_smoother, spline_axis

# Half waves of time per window, at most. The window then damps the finest to 0.8 of its height.
# Chosen by judgement.
HALF_WAVES_PER_WINDOW = 1.5
# Each point of time has a share of the data only, so detail that the choice of K cannot see still
# biases a band. For the drifting AR(2) and the burst of benchmarks/time_varying.py, bands cover in
# 90 and 85% of studies without this floor, 90 and 94% with 8 cosines, and 93 and 95% with 12. That
# script runs the present value only, and no script repeats the comparison.
FEWEST_COSINES = 12
# The normal equations square this, which leaves a double two of its sixteen digits.
LARGEST_CONDITION = 1e7
# The kinds of functions of time, as a saved fit names them.
SPLINES, TRENDS = "splines", "trends"


@dataclass(frozen=True)
class TimeChoice:
    """The functions of time: their ``kind``, and how many there are (``size``).

    The criterion is least at ``seen`` of them, and the window resolves ``limit``. For each
    recording, ``unseen_windows`` (N,) is the longest time that was interpolated, in quarters of a
    window.
    """

    kind: str
    size: int
    seen: int
    limit: int
    unseen_windows: Array

    def axis(self, timeline: Timeline) -> TimeAxis:
        """Return those functions on a timeline."""
        if self.kind == SPLINES:
            return spline_axis(timeline, self.size)
        return Trends(size=self.size, limits=timeline.limits, unit=timeline.unit)


def time_projection(timeline: Timeline) -> Projection:
    """Project on functions of time as a window sees them, so that its blur is undone.

    A window averages the log-spectrum, to first order, with the square of its taper as weight.
    """
    duration = timeline.limits[1] - timeline.limits[0]
    limit = min(
        HALF_WAVES_PER_WINDOW * duration / timeline.width, USABLE_SHARE * len(timeline.starts)
    )
    axis = Trends(size=max(int(limit), 1), limits=timeline.limits, unit=timeline.unit)
    # Gauss-Legendre quadrature over a window, on which the squared Hann taper is cos^4.
    nodes, weights = roots_legendre(12)
    weights *= np.cos(np.pi * nodes / 2) ** 4
    weights /= weights.sum()
    phi = np.empty((len(timeline.starts), axis.size))
    for times, windows in timeline.runs(len(nodes) * axis.size):
        at_nodes = axis.values(timeline.centres[windows, None] + nodes * timeline.width / 2)
        phi[times] = timeline.means(weights @ at_nodes, times)
    # A short recording keeps the windows' centres far from both ends, where the finest trends
    # can then not be told apart.
    while phi.shape[1] > 1 and np.linalg.cond(phi) > LARGEST_CONDITION:
        phi = phi[:, :-1]
    axis = replace(axis, size=phi.shape[1])
    return Projection(axis, phi / len(phi), linalg.cholesky(phi.T @ phi / len(phi)))


def reduce_surfaces(
    tables: SurfaceTables,
    noise: Array,
    cells: Cells,
    skipped: Array,
    timeline: Timeline,
    size: int | None,
    study: Study,
    settings: Settings,
) -> tuple[Reduction, TimeChoice]:
    """Reduce log-spectra (N, channels, times, cells) to functions of time and of frequency.

    The functions of time are ``size`` trends, or if that is None as many local splines as the study
    needs. ``noise`` (N,) is the variance of a surface's mean, and ``skipped`` (cells,) marks the
    cells that lines spoil.

    The number of functions on each axis is chosen from curves at points of the other axis, since a
    burst that is brief and narrow shows there, and hardly in any one coefficient. Those choices
    rest on the trends, whose scores have uncorrelated noise.
    """
    table, trends = tables.log_spectrum, time_projection(timeline)
    n = len(table)

    def choose_cosines(scores: Array) -> Reduction:
        """Choose K from ``scores`` (N, channels, trends, cells), as curves at as many times."""
        at_times = fft.idct(scores, norm="ortho", axis=2).reshape(n, -1, scores.shape[-1])
        curves = Curves(at_times, noise, cells, skipped, windowed=True)
        return project_curves(curves, study, settings)

    def cosines_of(k: int, log_offset: float | None) -> Projection:
        return Projection.of(cells, settings.axis(k, log_offset), skipped)

    limit = trends.axis.size
    if size is not None and size > limit:
        raise ValueError(
            f"TimeVarying(k={size}) is above the limit of {limit} functions that a window of "
            f"{timeline.window:g} s resolves in these recordings. Lower k, or shorten the window."
        )
    scores = trends.scores(table.swapaxes(2, 3)).swapaxes(2, 3)

    if size is None:
        # A first K, from the mean over time, gives the frequencies at which time is looked at.
        first = choose_cosines(scores[:, :, :1])
        cosines = cosines_of(first.coefs.shape[2], first.log_offset)
        at_frequencies = fft.idct(cosines.scores(scores), norm="ortho").swapaxes(2, 3)
        pilots = _fit_pilots(at_frequencies.reshape(n, -1, limit), noise, trends, study)
        kind, trend_count, seen = SPLINES, pilots.trend_count, pilots.seen
        in_time = choose_smoother(pilots.values, timeline).to_coefficients() @ table
    else:
        kind, trend_count, seen = TRENDS, size, 0
        in_time = trends.coefficients(scores[:, :, :size].swapaxes(2, 3)).swapaxes(2, 3)

    chosen = choose_cosines(scores[:, :, :trend_count])
    k = chosen.coefs.shape[2]
    if chosen.k_choice is not None and settings.k == "auto" and settings.resolution is None:
        k = max(k, min(FEWEST_COSINES, chosen.k_choice.limit))

    def coefficients(k: int) -> Array:
        cosines = cosines_of(k, chosen.log_offset)
        return cosines.coefficients(cosines.scores(in_time)).reshape(n, table.shape[1], -1)

    detail = None
    if chosen.detail is not None and chosen.detail.shape[2] > k:
        detail = coefficients(chosen.detail.shape[2])
    time = TimeChoice(kind, in_time.shape[2], seen, limit, tables.unseen_windows)
    return replace(chosen, coefs=coefficients(k), detail=detail), time


@dataclass(frozen=True)
class Pilots:
    """Fits of the mean and of each effect, with the ``trend_count`` trends that the study shows.

    ``values`` (curves, times) are as the windows see them, in standard errors of a curve's mean
    over time. ``seen`` is the minimum of the effects' criterion, as in ``Resolution``.
    """

    values: Array
    trend_count: int
    seen: int


def _fit_pilots(scores: Array, noise: Array, trends: Projection, study: Study) -> Pilots:
    """Fit curves over time, from their ``scores`` (N, curves, limit) on the trends.

    The mean counts as an effect, since against a baseline it is the event-related change. Standard
    errors are those of ``noise`` (N,) alone, since a baseline also removes the subjects' levels.
    """
    term_weights = TermWeights.of(study)
    mean_alone = replace(term_weights, weights=term_weights.weights[:1])
    noise_by_trend = np.outer(noise, np.ones(scores.shape[2]))
    of_terms = choose_resolution(scores, noise_by_trend, term_weights)
    count = max(of_terms.k, choose_resolution(scores, noise_by_trend, mean_alone).k)

    weights = np.hstack(term_weights.weights)
    weights /= np.sqrt(noise @ weights**2)
    effects = np.tensordot(weights.T, mean_filled(scores)[..., :count], 1).reshape(-1, count)
    blurred_trends = len(trends.weighted) * trends.weighted[:, :count]
    return Pilots(trends.coefficients(effects) @ blurred_trends.T, count, of_terms.seen)
