"""Each recording's total power in bands, which is not linear in its coefficients."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from .._kronecker import Kronecker
from .._typing import Array
from ..basis.axes import Interval, Span
from ..spectral.outcome import Cepstra
from ..spectral.projection.cells import log_bias


def log_totals(stage1: Cepstra, spans: Sequence[Span], seconds: Array, repeats: Array) -> Array:
    """Return the log of each spectrum's integral (N, parts) over a region.

    The region has a span of each smooth axis, and is averaged over all but the main one. A
    recording is worth so many ``repeats`` (N,) of so many ``seconds``. A sum of ordinates
    with the means s is nearly a gamma variable of shape ``m = (sum s)^2 / sum s^2`` (Satterthwaite
    1946). Its logarithm is too low by ``log m - digamma(m)``, which is added back, since it would
    make short recordings differ from long ones. A line is no noise: if the curves hold only the
    share b of the power, the variance, and so that bias, is ``b (2 - b)`` times as large.
    """
    basis, n = stage1.basis, len(stage1.values)
    axes = [axis for axis in basis.part.axes if isinstance(axis, Interval)]
    nodes, shares = zip(*map(Interval.nodes, axes, spans), strict=True)
    at = Kronecker(tuple(axis.values(own) for axis, own in zip(axes, nodes, strict=True)))
    width, coefs = shares[-1].sum(), stage1.values.reshape(n, basis.parts, -1)
    weights = functools.reduce(np.kron, [one / one.sum() for one in shares])
    if stage1.power is None:
        totals = np.array([logsumexp(at(one), axis=1, b=weights) for one in coefs])
    else:
        pairs = zip(stage1.power.edges, spans, strict=True)
        overlap = functools.reduce(
            np.kron, [np.ptp(np.clip(e, *span), axis=0) for e, span in pairs]
        )
        if not overlap.any():
            raise ValueError(
                "No Fourier frequency lies in it. Widen it, or use longer series or windows."
            )
        table = stage1.power.values.reshape(n, basis.parts, -1)[..., overlap > 0]
        totals = logsumexp(table + np.log(overlap[overlap > 0] / overlap.sum()), axis=2)
        width = np.ptp(np.clip(stage1.power.edges[-1], *spans[-1]), axis=0).sum()

    typical = at(np.nanmean(coefs, axis=0))
    level = logsumexp(typical, axis=1, b=weights)
    band = width / np.exp(logsumexp(2 * typical, axis=1, b=weights) - 2 * level)
    counts = np.maximum(np.outer(seconds, band), 1)
    if len(axes) > 1:  # a window spreads a short span, and a narrow band, over its own size
        window = (stage1.power and stage1.power.window) or 1 / axes[0].size
        duration = shares[0].sum() / np.ptp(axes[0].limits)
        counts = np.hypot(1, duration / window) * np.hypot(1, np.outer(seconds * window, band))
    bias = log_bias(repeats[:, None] * counts)
    smooth = np.minimum(np.exp(level - np.nanmean(totals - bias, axis=0)), 1)
    return totals + np.log(width) - smooth * (2 - smooth) * bias
