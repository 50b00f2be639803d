"""The kinds of bootstrap replicate. Each yields batches of stage 2 data."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._parallel import Runner
from ..._typing import Array
from ...basis.axes import Basis
from ...cepstra.value import Simulator
from ...estimators.regression import Regression

KINDS = ("spectral", "residual", "wild", "case")
# Simulated studies behind the bias. Their noise adds at most 1 / 50 to a variance, 1% to a width.
BIAS_STUDIES = 50


@dataclass(frozen=True)
class World:
    """The population that replicates come from: ``fitted`` cepstra plus ``residuals``.

    A ``simulator`` runs stage 1 on series made from each replicate, and may ``reselect`` K. With
    ``tie_copies``, the copies of a resampled case share a group, which keeps them in one fold.
    """

    data: Regression
    fitted: Array
    residuals: Array
    simulator: Simulator | None
    basis: Basis
    kind: str
    adjust: bool
    reselect: bool
    tie_copies: bool

    @property
    def pooled(self) -> bool:
        """Whether residuals are exchanged, which takes their variances as equal."""
        return self.kind == "residual" or (self.kind == "spectral" and not self.adjust)

    def replicates(self, count: int, rng: np.random.Generator) -> Iterator[Regression]:
        """Yield batches that make up ``count`` replicates."""
        if self.kind == "case":
            yield from self._cases(count, rng)
            return
        errors = self._swapped(count, rng) if self.pooled else self._wild(count, rng)
        y = self.fitted + errors
        if self.simulator is not None:
            measured = self.simulator.remeasure(y, rng, self.reselect)
            if self.adjust:
                # Residuals hold stage 1's noise already: only further coefficients take it anew.
                chosen = self.basis.resized(measured.shape[-1])
                measured += chosen.adopt(y - self.basis.adopt(measured))
            y = measured
        yield replace(self.data, y=y)

    @property
    def _groups(self) -> Array:
        return np.arange(len(self.fitted)) if self.data.groups is None else self.data.groups

    def _wild(self, count: int, rng: np.random.Generator) -> Array:
        """Return ``v_g e_i`` with a standard normal ``v_g`` per group (Wu 1986).

        Random signs would have too short tails when groups are few.
        """
        groups = self._groups
        return rng.standard_normal((count, groups.max() + 1))[:, groups, None] * self.residuals

    def _swapped(self, count: int, rng: np.random.Generator) -> Array:
        """Return centred residuals, drawn with replacement (Efron 1979)."""
        n = len(self.residuals)
        if self.data.groups is None:
            centred = self.residuals - np.nanmean(self.residuals, axis=0)
            drawn = centred[rng.integers(n, size=(count, n))]
            # A part that the donor lacks keeps its own residual, and one that is absent stays so.
            drawn = np.where(np.isnan(drawn), self.residuals, drawn)
            return np.where(np.isnan(self.residuals), np.nan, drawn)
        # Another group's residuals belong to other conditions, so only the sign is drawn.
        signs = rng.choice([-1, 1], (count, self._groups.max() + 1))
        return signs[:, self._groups, None] * self.residuals

    def _cases(self, count: int, rng: np.random.Generator) -> Iterator[Regression]:
        """Draw subjects or groups with replacement (Freedman 1981), batched by their layout."""
        data, groups = self.data, self._groups
        sizes = np.bincount(groups)
        order, starts = np.argsort(groups, kind="stable"), np.cumsum(sizes) - sizes
        batches = defaultdict(list)
        for drawn in rng.integers(len(sizes), size=(count, len(sizes))):
            drawn = drawn[np.argsort(sizes[drawn], kind="stable")]
            codes = np.repeat(np.arange(len(drawn)), sizes[drawn])
            inside = np.arange(len(codes)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[codes]
            rows = order[starts[drawn][codes] + inside]
            if self.tie_copies:
                codes = np.unique(groups[rows], return_inverse=True)[1]
            batches[codes.tobytes()].append((rows, codes))
        for batch in batches.values():
            taken, coded = (np.array(part) for part in zip(*batch, strict=True))
            grouping = coded[0] if self.tie_copies or data.groups is not None else None
            yield replace(data, x=data.x[taken], y=data.y[taken], groups=grouping)


def blocks(total: int, step: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Split replicates into blocks, each with its count and its seed."""
    counts = np.diff([*range(0, total, step), total])
    return list(zip(counts, rng.integers(2**63, size=len(counts)), strict=True))


def stage1_bias(
    simulator: Simulator, y: Array, step: int, rng: np.random.Generator, runner: Runner
) -> Array:
    """Return the bootstrap estimate of each recording's bias (Efron and Tibshirani 1993, ch. 10).

    It is ``mean(y*) - y``, where ``y*`` is measured on series simulated from the cepstra ``y``
    (N, K). A recording that could never be measured again has NaN.
    """

    def errors_of(block: tuple[int, int]) -> Array:
        """Return the sum of a block's errors and their number, (2, N, K)."""
        count, seed = block
        truth = np.tile(y, (count, 1, 1))
        errors = simulator.remeasure(truth, np.random.default_rng(seed), False) - y
        return np.array([np.nansum(errors, axis=0), np.isfinite(errors).sum(axis=0)])

    by_block = runner.map(errors_of, blocks(BIAS_STUDIES, step, rng), "Bias of stage 1")
    sums, counts = np.sum(list(by_block), axis=0)
    return sums / np.where(counts > 0, counts, np.nan)
