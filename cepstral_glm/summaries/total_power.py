"""Each recording's total power in bands, which is not linear in its coefficients.

A region has a span of each smooth axis: a band of frequency, after a span of time if the family
has one. Power is integrated over the band and averaged over the time.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import logsumexp

from .._kronecker import Kronecker
from .._typing import Array
from ..basis.axes import Interval, Span
from ..cepstra.value import Cepstra
from ..inputs.study import Study
from ..spectra.noise import log_bias
from ..spectra.value import Pieces, mean_by_owner
from .observed import periodograms_worth
from .regions import of_channels

# A band of n tapered ordinates has about this many independent ones more than its width implies,
# since those at its edges lack neighbours to correlate with. One ordinate then counts as 1.
EDGE_ORDINATES = 0.5


def log_band_power(
    study: Study,
    stage1: Cepstra,
    bands: Mapping[str, Span],
    period: Span | None = None,
    as_share: bool = False,
) -> Array:
    """Return the log of the variance (N, parts, bands) that each band holds.

    That is ``2 / fs`` times the spectrum's integral, since white noise of unit variance has the
    spectrum 1 from 0 to ``fs / 2``. Supplied spectra are densities already. A time-varying spectrum
    is averaged over a ``period``, by default all time. ``as_share`` divides by the variance of the
    whole modelled range. The weights of a mean or a contrast of channels apply to each channel's
    result.
    """
    if stage1.regions is not None:
        return of_channels(
            stage1, lambda channels: log_band_power(study, channels, bands, period, as_share)
        )
    all_time = [axis.limits for axis in _smooth_axes(stage1)[:-1]]  # empty without such an axis
    time_spans = all_time if period is None else [period]
    seconds, repeats = periodograms_worth(study, stage1)
    supplied = study.supplied
    corrects_bias = supplied is None or supplied.averages is not None or supplied.blurred

    totals = []
    for name, band in bands.items():
        try:
            totals.append(
                log_totals(stage1, (*time_spans, band), seconds, repeats if corrects_bias else None)
            )
        except ValueError as error:
            raise ValueError(f"Band {name!r}: {error}") from None
    log_power = np.dstack(totals) + (0 if supplied else np.log(2 / study.fs))
    if as_share:
        log_power -= log_band_power(study, stage1, {"all": stage1.basis.main.limits}, period)
    return log_power


def log_totals(
    stage1: Cepstra, spans: Sequence[Span], seconds: Array, repeats: Array | None
) -> Array:
    """Return the log of each spectrum's integral over a region, corrected for its bias.

    As for the curves, the logarithm is taken in each piece of a recording, and then averaged.
    A sum of ordinates with the means s is nearly a gamma variable of shape
    ``m = (sum s)^2 / sum s^2`` (Satterthwaite 1946). Its logarithm is too low by
    ``log m - digamma(m)``, which is added back, since it would make short recordings differ from
    long ones. A line does not vary as noise does: if the curves hold only the share b of the
    power, the variance, and so that bias, is ``b (2 - b)`` times as large.

    Parameters
    ----------
    stage1 : Cepstra
        Its kept periodograms are integrated, or its curves if it has none.
    spans : sequence of (float, float)
        The region, with the band last.
    seconds, repeats : ndarray (P,)
        A piece is worth the mean periodogram of so many repeats of so many seconds. Without
        ``repeats``, the bias is left.

    Returns
    -------
    ndarray (N, parts)
    """
    coefs = stage1.coefs

    # A midpoint rule over the region: `at` evaluates curves at its nodes, and `weights` sum to 1.
    axes = _smooth_axes(stage1)
    nodes, steps = zip(*map(Interval.nodes, axes, spans), strict=True)
    at = Kronecker(tuple(axis.values(points) for axis, points in zip(axes, nodes, strict=True)))
    weights = functools.reduce(np.kron, [step / step.sum() for step in steps])

    if stage1.pieces is None:
        log_means = np.array([logsumexp(at(recording), axis=1, b=weights) for recording in coefs])
        width = steps[-1].sum()
    else:
        log_means, width = _log_mean_ordinates(stage1.pieces, spans)

    # The study's mean curves stand for s. A flat spectrum over `bandwidth` would have the same m.
    typical = at(np.nanmean(coefs, axis=0))  # (parts, nodes)
    log_typical_mean = logsumexp(typical, axis=1, b=weights)
    log_typical_square = logsumexp(2 * typical, axis=1, b=weights)
    bandwidth = width / np.exp(log_typical_square - 2 * log_typical_mean)  # (parts,)

    # The number (P, parts) of independent ordinates in one repeat, which is at least 1.
    if len(axes) == 1:
        is_tapered = stage1.pieces is not None and stage1.pieces.repeats is not None
        counts = np.maximum(np.outer(seconds, bandwidth) + EDGE_ORDINATES * is_tapered, 1)
    else:
        # A window spreads a short span, and a narrow band, over its own size; hypot(1, x) is a
        # smooth max(1, x). `window` and `duration` are shares of the axis of time.
        time = axes[0]
        window = 1 / time.size
        if stage1.pieces is not None and stage1.pieces.window:
            window = stage1.pieces.window
        duration = steps[0].sum() / np.ptp(time.limits)
        counts = np.hypot(1, duration / window) * np.hypot(1, np.outer(seconds * window, bandwidth))

    bias = 0 if repeats is None else log_bias(repeats[:, None] * counts)
    curve_share = np.minimum(np.exp(log_typical_mean - np.nanmean(log_means - bias, axis=0)), 1)
    totals = log_means + np.log(width) - curve_share * (2 - curve_share) * bias
    return totals if stage1.pieces is None else mean_by_owner(totals, stage1.pieces.owners)


def _log_mean_ordinates(table: Pieces, spans: Sequence[Span]) -> tuple[Array, float]:
    """Return the log of the mean ordinate (P, parts) in a region, and the width of its band.

    Each cell is weighted by its overlap with the region. The width counts only what cells cover.
    """
    overlap_by_axis = [
        np.ptp(np.clip(edges, *span), axis=0)
        for edges, span in zip(table.edges, spans, strict=True)
    ]
    overlap = functools.reduce(np.kron, overlap_by_axis)  # (cells,)
    if not overlap.any():
        raise ValueError(
            "No Fourier frequency lies in it. Widen it, or use longer series or windows."
        )
    inside = overlap > 0
    log_power = table.values[..., inside]
    log_means = logsumexp(log_power + np.log(overlap[inside] / overlap.sum()), axis=2)
    return log_means, overlap_by_axis[-1].sum()


def _smooth_axes(stage1: Cepstra) -> list[Interval]:
    return [axis for axis in stage1.basis.part.axes if isinstance(axis, Interval)]
