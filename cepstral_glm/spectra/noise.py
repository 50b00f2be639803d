"""The noise of periodograms, and what it does to their logarithm."""

import numpy as np
from scipy import special

from .._typing import Array

# Ordinates this far below a series' mean power are zeros blurred by rounding: their amplitude,
# 1e-13, is under 500 times the precision of a double.
ZERO_POWER = 1e-26
# The Hann taper's mean(w^4) / mean(w^2)^2: so many neighbouring ordinates are worth one.
ORDINATES_PER_INDEPENDENT = 35 / 18


def log_bias(count: Array | float) -> Array:
    """Return ``digamma(m) - log m``, the mean log of the mean of m unit exponentials."""
    return special.digamma(count) - np.log(count)


def weighted_log_bias(weights: Array, firsts: Array) -> Array:
    """Return ``E log sum(w E)`` (runs,) for unit exponentials E, and runs of ``weights`` w.

    The runs begin at ``firsts``, and each adds up to 1. By Frullani's integral the result is that
    of ``exp(-t) - prod(1 + w t)^-1`` over ``log t``.
    """
    log_t, step = np.linspace(-12, 20, 65, retstep=True)
    laplace = np.exp(-np.add.reduceat(np.log1p(np.outer(weights, np.exp(log_t))), firsts))
    return step * (np.exp(-np.exp(log_t)) - laplace).sum(axis=1)
