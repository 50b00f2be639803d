"""A study's cepstra as they would be if its recordings were shorter."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array

# The multiples of this number spread most evenly over 0 to 1, modulo 1.
GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Excerpts:
    """The ``coefs`` (R, N, parts, K) of each recording's beginning, for falling ``durations`` (R,).

    A recording that is no longer than a duration is taken whole. Durations are in units of time.
    """

    durations: Array
    coefs: Array

    def at(self, duration: float, whole: Array, own_durations: Array) -> Array:
        """Interpolate the coefficients (N, parts, K) for a duration, down to the shortest excerpt.

        ``whole`` (N, parts, K) are those of the whole recordings, of ``own_durations`` (N,). Both
        the bias and the variance of an average are linear in the reciprocal of its duration.
        A blend of two excerpts would be less noisy than either. So a share of the recordings take
        the shorter one and the rest the longer, and all are moved to the interpolated mean.
        """
        step = min(int((self.durations > duration).sum()), len(self.durations) - 1)
        longer = self.coefs[step - 1] if step else whole
        upper = np.minimum(own_durations, self.durations[step - 1] if step else np.inf)
        lower = np.minimum(own_durations, self.durations[step])
        is_cut = lower < upper
        share = np.zeros(len(whole))
        share[is_cut] = ((upper / duration - 1) / np.where(is_cut, upper / lower - 1, 1))[is_cut]
        share = share.clip(0, 1)[:, None, None]

        change = self.coefs[step].astype(float) - longer
        known = ~np.isnan(change) & is_cut[:, None, None]
        bias = np.where(known, change, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        takes_shorter = (np.arange(len(whole)) * GOLDEN_RATIO % 1)[:, None, None] < share
        return np.asarray(longer + share * bias + np.where(takes_shorter, change - bias, 0))
