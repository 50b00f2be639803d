"""Each recording's log-spectrum as it was measured, and how noisy that is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._typing import Array
from ..basis.axes import Span
from ..cepstra.value import Cepstra
from ..inputs.study import Study
from ..spectra.cells import Cells
from ..spectra.noise import log_bias
from ..spectra.sampling import Sampling
from ..spectra.value import Pieces, Spectra, mean_by_owner


@dataclass(frozen=True)
class LogSpectra:
    """Unsmoothed log-spectra, and what a fit of a shape to them needs to know.

    Attributes
    ----------
    edges : ndarray (2, cells)
        The ends of the cells of frequency, which may differ in width and leave gaps.
    values : ndarray (N, parts, cells)
        NaN for a part that a recording lacks.
    noise : ndarray (N,)
        The variance of one independent ordinate of a stationary Gaussian series.
    spacing : ndarray (N,)
        The distance between independent ordinates. The mean over a wider band has the variance
        ``noise * spacing / width``.
    owners : ndarray (N,) or None
        If the rows are pieces, the recording of each.
    """

    edges: Array
    values: Array
    noise: Array
    spacing: Array
    owners: Array | None = None

    @property
    def freq(self) -> Array:
        """The centre of each cell."""
        return self.edges.mean(axis=0)

    @property
    def widths(self) -> Array:
        """The width of each cell."""
        return np.ptp(self.edges, axis=0)

    def take(self, cells: Array) -> "LogSpectra":
        """Keep the cells of a mask."""
        return replace(self, edges=self.edges[:, cells], values=self.values[..., cells])

    def merged(self, labels: Array) -> "LogSpectra":
        """Average each run of neighbouring cells that have the same of the ``labels`` (cells,)."""
        follows_gap = self.edges[0, 1:] - self.edges[1, :-1] > self.widths.min() / 2
        starts = np.flatnonzero(np.r_[True, (np.diff(labels) != 0) | follows_gap])
        sums = np.add.reduceat(self.values * self.widths, starts, axis=-1)
        edges = np.array([self.edges[0, starts], np.maximum.reduceat(self.edges[1], starts)])
        return replace(self, edges=edges, values=sums / np.add.reduceat(self.widths, starts))

    def without(self, bands: tuple[Span, ...] | list[Span]) -> "LogSpectra":
        """Leave out the cells that reach into any of some bands."""
        kept = np.ones(len(self.freq), bool)
        for low, high in bands:
            kept &= (self.edges[1] <= low) | (self.edges[0] >= high)
        return self.take(kept)


def log_spectra(study: Study, stage1: Cepstra, what: str) -> LogSpectra:
    """Return the spectra without the cells of narrow lines, or say why ``what`` cannot be had."""
    stage1.basis.quantity.require_power(what)
    observed = observed_values(study, stage1, what)
    duration, repeats = periodograms_worth(study, stage1)
    owners = np.arange(len(repeats)) if stage1.pieces is None else stage1.pieces.owners
    # The log of a mean of m exponentials has the variance trigamma(m), and pieces are averaged.
    noise = mean_by_owner(special.polygamma(1, repeats), owners) / np.bincount(owners)
    spacing = mean_by_owner(1 / duration, owners)
    spectra = LogSpectra(observed.cells.edges, observed.values.astype(float), noise, spacing)
    return spectra.without(stage1.bridges.bands)


def piece_spectra(study: Study, stage1: Cepstra, what: str) -> LogSpectra:
    """Do as ``log_spectra``, but with a row for each piece of a recording."""
    whole, table = log_spectra(study, stage1, what), stage1.pieces
    if table is None or len(table.owners) == len(whole.values):
        return replace(whole, owners=np.arange(len(whole.values)))
    duration, repeats = periodograms_worth(study, stage1)
    pieces = _without_bias(table, duration, repeats)
    noise = special.polygamma(1, repeats)
    spectra = LogSpectra(pieces.cells.edges, pieces.values, noise, 1 / duration, table.owners)
    return spectra.without(stage1.bridges.bands)


def observed_values(study: Study, stage1: Cepstra, what: str) -> Spectra:
    """Return what was measured before any smoothing, or say why ``what`` cannot be had."""
    if others := stage1.basis.part.others:
        raise ValueError(
            f"{what} needs one spectrum per recording, but this fit's spectra vary over "
            f"{others[0].dim!r}. Fit the same data with the default family, Power()."
        )
    if stage1.observed is not None:
        return stage1.observed
    table = stage1.pieces
    if table is None:
        raise ValueError(
            f"{what} needs the observed spectra, which this fit does not hold. If it was saved "
            "by an earlier release, fit the model again."
        )
    return _without_bias(table, *periodograms_worth(study, stage1))


def _without_bias(table: Pieces, duration: Array, repeats: Array) -> Spectra:
    """Correct the logarithm of mean periodograms, which is too low by a known sum."""
    edges = table.edges[0]
    ordinates = np.maximum(np.outer(duration, np.ptp(edges, axis=0)), 1) * repeats[:, None]
    values = table.values - log_bias(ordinates)[:, None]
    return Spectra(values, Cells.between(edges))


def periodograms_worth(study: Study, stage1: Cepstra) -> tuple[Array, Array]:
    """Return the duration and the number, both (P,), of the periodograms that a piece is worth."""
    table = stage1.pieces
    if table is not None and table.repeats is not None:
        return np.full(len(table.repeats), table.duration), table.repeats
    sampling = Sampling.of(study.shapes)
    return sampling.periods / study.fs, sampling.repeats
