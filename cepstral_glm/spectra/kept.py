"""The coarse copy of each recording's spectrum that a fit keeps beside its coefficients."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .cells import Cells, log_means, run_means, spaced
from .value import Pieces, Spectra

# A fit keeps at most so many cells of each periodogram, and spaces this share of them evenly in log
# frequency. More cells would sharpen the edges of bands, and make fits larger in memory and on
# disk. With 256 cells of each kind, none is wider than 1 / 256 = 0.4% of the range, nor than about
# log(L) / 256 of its own frequency: 5% for L = 360,000 ordinates. Both were chosen by judgement.
KEPT_CELLS = 512
KEPT_LOG_SHARE = 0.5
# Ordinates are one step apart, or at least two across an excluded band. This lies between.
GAP_IN_STEPS = 1.5


def kept_spectra(spectra: Spectra) -> Spectra:
    """Return the modelled values in the cells that a fit keeps, and nothing else."""
    cells = spectra.modelled_cells
    values = run_means(spectra.modelled_part(spectra.values), cells.counts, _first_cells(cells))
    return Spectra(_as_kept(values), Cells.between(kept_edges(cells)))


def kept_pieces(spectra: Spectra) -> Pieces | None:
    """Return the pieces' modelled power in the cells that a fit keeps."""
    if spectra.pieces is None:
        return None
    cells = spectra.modelled_cells
    values = kept_power(spectra.modelled_part(spectra.pieces.values), cells)
    return replace(spectra.pieces, edges=(kept_edges(cells),), values=values)


def kept_power(log_power: Array, cells: Cells) -> Array:
    """Merge log mean ordinates (..., cells) into those (..., C) of the cells that a fit keeps."""
    return _as_kept(log_means(log_power, cells.counts, _first_cells(cells), rough=True))


def _as_kept(values: Array) -> Array:
    """Return values in single precision; a table that is so already is shared, even in part."""
    return values if values.dtype == np.float32 else np.ascontiguousarray(values, np.float32)


def kept_edges(cells: Cells) -> Array:
    """Return the lower and upper edges (2, C) of the kept cells, padded by half a step."""
    return replace(cells, starts=cells.starts[_first_cells(cells)]).edges


def _first_cells(cells: Cells) -> Array:
    """Return the index (C,) of the first of the ``cells`` in each kept cell; a gap starts one."""
    kept_cell = spaced(len(cells.ordinates), KEPT_CELLS, KEPT_LOG_SHARE)[cells.starts]
    starts_kept_cell = np.diff(kept_cell, prepend=-1) > 0
    steps = np.diff(cells.ordinates, prepend=-np.inf)
    follows_gap = steps[cells.starts] > GAP_IN_STEPS * steps.min()
    return np.flatnonzero(follows_gap | starts_kept_cell)
