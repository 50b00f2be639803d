"""Simulate a study from its cepstra and run stage 1 again, for the spectral bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array
from ...basis.cosines import Band, Cosines
from ...inputs.recordings.blocks import Block, in_order, plan_blocks
from ...inputs.study import Study
from ..automatic import Tabulator, bridged_cells
from ..periodogram.ordinates import Periodogram
from ..periodogram.sampling import Sampling
from ..projection.cosine_fit import Projection
from ..projection.reduction import Curves, choose_for_study, limit_of
from ..settings import Settings
from ..whittle.k_criteria import choose_k
from ..whittle.likelihood import fit_whittle
from ..whittle_route import whittle_limit
from ..windows.layout import Layout, choose_layout, unbroken
from .synthesis import simulate_block

Blocks = Callable[[], Iterator[Block]]


@dataclass(frozen=True)
class GaussianStudy:
    """Gaussian series like a ``study``'s, measured on its ``axis`` without the ``lines``.

    Channels are simulated independently, so the noise of stage 1 is not shared between them. The
    ``layout`` is None for a Whittle fit, and for a fit that was saved in format version 2.
    """

    study: Study
    settings: Settings
    axis: Cosines
    lines: tuple[Band, ...]
    layout: Layout | None

    @property
    def samples(self) -> int:
        """Number of samples in one simulated study."""
        return int(self.study.lengths @ self.study.usable.sum(axis=1))

    @property
    def chooses_k(self) -> bool:
        """Whether the study chose its K, so that a replicate can do so too."""
        return isinstance(self.settings.k, str) and self.settings.resolution is None

    def remeasure(self, coefs: Array, rng: np.random.Generator, reselect: bool) -> Array:
        """Measure studies (B, N, K) again; NaN where that fails. To ``reselect``, B is 1."""
        settings, usable = self.settings, self.study.usable
        truth = coefs.reshape(len(coefs), *usable.shape, -1)[:, usable].reshape(-1, self.axis.size)
        shape = truth.copy()
        shape[:, 0] = 0  # the fit is scale-free, and this way no unit can overflow
        shapes = self.study.shapes.take(np.tile(np.nonzero(usable)[0], len(coefs)))
        plan = plan_blocks(shapes)
        seeds = rng.integers(2**63, size=len(plan))

        def blocks() -> Iterator[Block]:
            for rows, seed in zip(plan, seeds, strict=True):
                noise = np.random.default_rng(seed)
                yield simulate_block(shape[rows], shapes.take(rows), self.axis, settings.fs, noise)

        measure = self._projected if settings.k == "auto" else self._fitted
        measured = measure(blocks, plan, reselect)
        measured[:, 0] += truth[:, 0]
        return self._gathered(measured).reshape(*coefs.shape[:-1], -1)

    def _gathered(self, rows: Array) -> Array:
        """Turn a row per simulated series into (B, N, channels, K)."""
        usable = self.study.usable
        rows = rows.reshape(-1, usable.sum(), rows.shape[-1])
        result = np.full((len(rows), *usable.shape, rows.shape[-1]), np.nan)
        result[:, usable] = rows
        return result

    def _fitted(self, blocks: Blocks, plan: list[Array], reselect: bool) -> Array:
        settings, k = self.settings, self.axis.size
        sampling = Sampling.of(self.study.shapes.take(np.nonzero(self.study.usable)[0]))
        ordinates = partial(settings.ordinates, knee=self.axis.knee)

        def total(work: Callable[[Periodogram], Array]) -> Array:
            return np.sum([work(ordinates(block)) for block in blocks()], axis=0)

        if reselect and isinstance(settings.k, str):
            limit, exhaustive = whittle_limit(sampling, settings, self.axis.knee), settings.k_max
            k = choose_k(
                total, settings.information(sampling), settings.k, limit, bool(exhaustive)
            ).k
        fits = (fit_whittle(ordinates(b), k, debias=settings.debias, exact=False) for b in blocks())
        return in_order(plan, [np.where(f.converged[:, None], f.cepstra, np.nan) for f in fits])

    def _projected(self, blocks: Blocks, plan: list[Array], reselect: bool) -> Array:
        tabulator, reselect = self._tabulator, reselect and self.chooses_k
        projection = self._projection if reselect else self._projection.truncated(self.axis.size)
        parts = [
            tabulator.curves(tabulator.by_whole_series(block) or tabulator.by_windows(block), None)
            for block in blocks()
        ]
        scores = in_order(plan, [projection.scores(part.values[:, 0]) for part in parts])
        if reselect:
            table, noise = self._gathered(scores)[0], in_order(plan, [part.noise for part in parts])
            noise = np.nanmean(self._gathered(noise[:, None])[0, ..., 0], axis=1)
            curves: Curves = replace(parts[0], noise=noise)
            scores = scores[:, : choose_for_study(table, curves, self.study, projection).k]
        return projection.coefficients(scores)

    @cached_property
    def _tabulator(self) -> Tabulator:
        study, layout = self.study, self.layout
        if layout is None:
            fine_enough = replace(self.settings, k=self.axis.size)
            layout = choose_layout(unbroken(study.shapes), fine_enough, study.labels)
        return Tabulator.of(layout, self.settings, *study.usable.shape)

    @cached_property
    def _projection(self) -> Projection:
        cells = self._tabulator.cells
        limit = max(limit_of(cells, self.settings, self.axis.knee), self.axis.size)
        axis = self.settings.axis(limit, self.axis.knee)
        return Projection.of(cells, axis, bridged_cells(cells, self.lines))
