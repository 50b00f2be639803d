"""The principal components of many cepstral coefficients, on which estimators make choices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..protocol import Problem

NOTE = "The fit was guided by the {} leading principal components of the K = {} coefficients."
# Gavish and Donoho (2014) approximate their threshold omega(beta) by this cubic in beta.
OMEGA_POLYNOMIAL = (0.56, -0.95, 1.82, 1.43)


@dataclass(frozen=True)
class Principal:
    """A problem in the coordinates ``y axes'``, with ``y = U diag(d) axes`` (Hotelling 1933).

    The ``whole`` problem has at most N of them and loses nothing. The ``leading`` one has few
    enough for a likelihood. The axes do not look at the covariates, so they favour no term.
    ``axes`` is (..., min(N, K), K), with a row per component.
    """

    leading: Problem
    whole: Problem
    axes: Array

    @classmethod
    def of(cls, problem: Problem, least: object = 0) -> "Principal | None":
        """Reduce a ``fine`` problem with more than ``sqrt(N)`` coefficients; otherwise None.

        If ``least`` is an integer, such as a given rank, at least so many components lead.
        """
        n, k = problem.y.shape[-2:]
        count = leading_count(n)
        if isinstance(least, int | np.integer):
            count = max(count, int(least))
        if not problem.fine or k <= count:
            return None
        return cls.split(problem, count)

    @classmethod
    def split(cls, problem: Problem, count: int) -> "Principal":
        """Reduce any problem to so many leading components."""
        u, d, axes = np.linalg.svd(problem.y, full_matrices=False)
        whole = replace(problem, y=u * d[..., None, :], fine=False)
        return cls(replace(whole, y=whole.y[..., :count]), whole, axes)

    def with_every_spike(self, most: int) -> "Principal":
        """Let up to ``most`` components lead, if they stand above the noise.

        Such a "spike" has a singular value above ``omega(beta)`` times the median one, where
        ``beta`` is the ratio of the matrix's shorter side to its longer (Gavish and Donoho 2014).
        """
        singular_values = np.linalg.norm(self.whole.y, axis=-2)
        n, k = self.whole.y.shape[-2], self.axes.shape[-1]
        omega = np.polyval(OMEGA_POLYNOMIAL, min(n, k) / max(n, k))
        threshold = omega * np.median(singular_values, axis=-1, keepdims=True)
        n_spikes = int((singular_values > threshold).sum(axis=-1).max())
        count = max(self.leading.y.shape[-1], min(n_spikes, most))
        return replace(self, leading=replace(self.leading, y=self.whole.y[..., :count]))

    @property
    def note(self) -> str:
        """What the summary says."""
        return NOTE.format(self.leading.y.shape[-1], self.axes.shape[-1])

    def restore(self, slopes: Array) -> Array:
        """Turn slopes (B, P, any) of the first components into those of the coefficients."""
        slopes = slopes.reshape(*self.axes.shape[:-2], *slopes.shape[-2:])
        return slopes @ self.axes[..., : slopes.shape[-1], :]


def leading_count(n: int) -> int:
    """Return ``ceil(sqrt(N))``, at which a covariance has about half as many entries as rows."""
    return math.ceil(math.sqrt(n))
