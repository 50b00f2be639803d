"""Fixed patterns of signs, and which group gets which."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..._typing import Array

# The values below were chosen by judgement, for the reasons given.

# With 999 draws, a p-value of 0.05 is known to 0.007.
FLIPS = 999
# A fifth of them shows whether a p-value is anywhere near that.
FIRST_FLIPS = 199
# Beyond so many groups, several share a sign. That is as valid, and its cost does not grow.
MOST_SIGNS = 256


@dataclass(frozen=True)
class Flips:
    """The ``signs`` (B, G) of B patterns, and the one of the G that each row gets, ``owners`` (N,).

    Parts of a study, such as channels, take their rows from the same value, so that their draws
    keep their correlation.
    """

    signs: Array
    owners: Array

    @classmethod
    def dealt(cls, resid: Array, groups: Array | None) -> "Flips":
        """Deal signs by the rank of the residuals (N, parts, K).

        No coding, unit or order of rows changes that rank, so neither does it change a p-value.
        """
        # Any mixture will do that has no symmetry; the square parts groups whose residuals cancel.
        mixed = resid @ np.cos(np.arange(resid.shape[2]))
        key = (mixed + mixed**2).mean(axis=1)
        if groups is None:
            ranks = np.argsort(np.argsort(key))
        else:
            ranks = np.argsort(np.argsort(np.bincount(groups, key)))[groups]
        return cls(sign_patterns(min(int(ranks.max()) + 1, MOST_SIGNS)), ranks % MOST_SIGNS)

    def take(self, rows: Array) -> "Flips":
        """Return the flips of some rows."""
        return Flips(self.signs, self.owners[rows])

    def first(self) -> "Flips":
        """Return the first patterns, unless they are so few that all are listed."""
        return Flips(self.signs[:FIRST_FLIPS], self.owners) if len(self.signs) == FLIPS else self

    def sums(self, weights: Array, values: Array, dtype: type = float) -> Array:
        """Add up ``weights`` (L, N) times ``values`` (parts, N, K) by the sign that they get.

        The result is (parts, L, G, K).
        """
        (loads, n), count = weights.shape, self.signs.shape[1]
        # Each row of the data is a column of this matrix, with an entry for each load.
        places = (count * np.arange(loads) + self.owners[:, None]).ravel()
        starts = loads * np.arange(n + 1)
        summing = sparse.csc_array((weights.T.ravel(), places, starts), (loads * count, n))
        sums = np.empty((len(values), loads * count, values.shape[2]), dtype)
        for of_part, own in zip(sums, values, strict=True):
            of_part[:] = summing @ own
        return sums.reshape(len(values), loads, count, -1)


@lru_cache(4)
def sign_patterns(count: int) -> Array:
    """Return fixed signs (B, count): if they are few, all patterns but that of the data."""
    if 2 ** (count - 1) <= FLIPS:
        bits = np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count)
    else:  # NumPy keeps a bit generator's raw stream the same in every version
        bits = np.random.PCG64(0).random_raw((count, FLIPS)).T.view(np.int64) >> 63
    signs = (1 - 2 * (bits % 2)).astype(np.float32)
    signs.flags.writeable = False
    return signs
