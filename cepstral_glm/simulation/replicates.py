"""Simulate a study from its cepstra and run stage 1 again, for the spectral bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._parallel import cached_property
from .._typing import Array
from ..basis.cosines import Band, Cosines
from ..cepstra.cosine_fit import Projection
from ..cepstra.criteria import supported_k
from ..cepstra.projection import bridged_cells, curves_of
from ..cepstra.reduction import choose_for_study, limit_of
from ..cepstra.value import Route
from ..inputs.recordings.blocks import Block, in_order, plan_blocks
from ..inputs.study import Study
from ..measure.power import Tabulator
from ..measure.windows.survey import unbroken
from ..measure.windows.window_rule import WindowRule, choose_windowing
from ..spectra.cells import Cells
from ..spectra.sampling import Sampling, Windowing
from ..spectra.settings import Settings
from ..whittle.likelihood import fit_whittle
from ..whittle.periodogram import Periodogram, ordinates_of
from ..whittle.study import choose_whittle_k, log_periodograms
from ..whittle.tables import tabulate_spectrum
from .synthesis import simulate_block

Blocks = Callable[[], Iterator[Block]]


@dataclass(frozen=True)
class GaussianStudy:
    """Gaussian series like a ``study``'s, measured again by its ``route`` on its ``axis``.

    Channels are simulated independently, so the noise of stage 1 is not shared between them. A
    projection bridges the bands of the ``lines``, and cuts the series as the ``windowing`` says. A
    saved fit that projected whole series is simulated through windows that resolve its K.
    """

    study: Study
    settings: Settings
    axis: Cosines
    lines: tuple[Band, ...]
    route: Route
    windowing: Windowing | None

    @property
    def samples(self) -> int:
        """Number of samples in one simulated study."""
        return int(self.study.lengths @ self.study.usable.sum(axis=1))

    @property
    def chooses_k(self) -> bool:
        """Whether the study chose its K, so that a replicate can do so too."""
        return self.settings.chooses_k

    def remeasure(self, coefs: Array, rng: np.random.Generator, reselect: bool) -> Array:
        """Measure studies (B, N, K) again; NaN where that fails. To ``reselect``, B is 1."""
        settings, usable = self.settings, self.study.usable
        truth = coefs.reshape(len(coefs), *usable.shape, -1)[:, usable].reshape(-1, self.axis.size)
        # The fit does not depend on the level, which is added back below. So no unit can overflow.
        levelled = truth.copy()
        levelled[:, 0] = 0
        shapes = self.study.shapes.take(np.tile(np.nonzero(usable)[0], len(coefs)))
        plan = plan_blocks(shapes)
        seeds = rng.integers(2**63, size=len(plan))

        def blocks() -> Iterator[Block]:
            for rows, seed in zip(plan, seeds, strict=True):
                noise = np.random.default_rng(seed)
                yield simulate_block(
                    levelled[rows], shapes.take(rows), self.axis, settings.fs, noise
                )

        if self.route is Route.WHITTLE_FIT:
            measured = self._fitted(blocks, plan, reselect)
        else:
            measured = self._projected(blocks, plan, reselect)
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
        """Return the Whittle fits (series, K) of the blocks, whose rows the ``plan`` gives."""
        settings, k = self.settings, self.axis.size
        sampling = Sampling.of(self.study.shapes.take(np.nonzero(self.study.usable)[0]))
        ordinates = partial(ordinates_of, settings=settings, log_offset=self.axis.log_offset)

        def total(work: Callable[[Periodogram], Array]) -> Array:
            return np.sum([work(ordinates(block)) for block in blocks()], axis=0)

        if reselect and self.chooses_k and not settings.asks_for_whittle_fit:
            k = self._k_for_study([ordinates(block) for block in blocks()], plan)
        elif reselect and self.chooses_k:
            k = choose_whittle_k(total, sampling, settings, self.axis.log_offset).k
        cepstra = []
        for block in blocks():
            fit = fit_whittle(ordinates(block), k, debias=settings.debias, exact=False)
            cepstra.append(np.where(fit.converged[:, None], fit.cepstra, np.nan))
        return in_order(plan, cepstra)

    def _k_for_study(self, periodograms: list[Periodogram], plan: list[Array]) -> int:
        """Choose K from the periodograms of one study, as ``k="auto"`` does for a Whittle fit."""
        settings, sampling, log_offset = (
            self.settings,
            Sampling.of(self.study.shapes),
            self.axis.log_offset,
        )
        cells = Cells.of(sampling, settings, self.study.usable.shape[1])
        tables = [tabulate_spectrum(ordinates, cells, settings.fs) for ordinates in periodograms]
        values = self._gathered(in_order(plan, tables))[0]
        limit = min(
            limit_of(cells, settings, log_offset), supported_k(sampling, settings, log_offset)
        )
        projection = Projection.of(cells, settings.axis(limit, log_offset))
        curves = log_periodograms(values, cells, sampling, settings)
        return choose_for_study(projection.scores(values), curves, self.study, projection).k

    def _projected(self, blocks: Blocks, plan: list[Array], reselect: bool) -> Array:
        """Return the projections (series, K) of the blocks, whose rows the ``plan`` gives."""
        tabulator, reselect = self._tabulator, reselect and self.chooses_k
        projection = self._projection if reselect else self._projection.truncated(self.axis.size)
        by_block = [curves_of(tabulator.spectra(tabulator(block)))[0] for block in blocks()]
        scores = in_order(plan, [projection.scores(curves.values[:, 0]) for curves in by_block])
        if reselect:  # there is then a single study
            study_scores = self._gathered(scores)[0]
            noise_by_series = in_order(plan, [curves.noise for curves in by_block])
            noise_by_channel = self._gathered(noise_by_series[:, None])[0, ..., 0]
            curves = replace(by_block[0], noise=np.nanmean(noise_by_channel, axis=1))
            k = choose_for_study(study_scores, curves, self.study, projection).k
            scores = scores[:, :k]
        return projection.coefficients(scores)

    @cached_property
    def _tabulator(self) -> Tabulator:
        study, windowing = self.study, self.windowing
        if windowing is None or self.route is not Route.WINDOWS:
            fine_enough = WindowRule(replace(self.settings, k=self.axis.size, resolution=None))
            complete = np.ones(len(study.labels), bool)
            windowing = choose_windowing(
                unbroken(study.shapes), fine_enough, study.labels, complete
            )
        return Tabulator.of(windowing, self.settings, *study.usable.shape)

    @cached_property
    def _projection(self) -> Projection:
        cells = self._tabulator.bins.modelled_cells
        limit = max(limit_of(cells, self.settings, self.axis.log_offset), self.axis.size)
        axis = self.settings.axis(limit, self.axis.log_offset)
        return Projection.of(cells, axis, bridged_cells(cells, self.lines))
