"""A few numbers per recording that no formula has a say in, on which fits can be compared."""

import numpy as np
from scipy import linalg

from .._parallel import in_batches
from .._typing import Array
from ..basis.cosines import angles, norms, within
from .reduction import MOST_TESTED_COSINES
from .surfaces import SPLINES, TimeChoice
from .value import Cepstra

# Spectra are kept in single precision, whose rounding has about 1e-14 of their mean square. A
# component with less than this share of the first one's variance is taken to be such rounding.
LEAST_VARIANCE_SHARE = 1e-10


def depends_on_formula(cepstra: Cepstra) -> bool:
    """Say whether the covariates had a say in which coefficients a default fit regresses."""
    if cepstra.diagnostics.criterion is not None:
        return cepstra.diagnostics.criterion == "auto"
    # A resolution fixes K, but leaves the functions of time to be chosen.
    time = cepstra.of_family
    return cepstra.k_choice is not None and isinstance(time, TimeChoice) and time.kind == SPLINES


def principal_scores(cepstra: Cepstra, count: int) -> Array | None:
    """Return the scores (N, at most ``count``) of the spectra on their principal components.

     The components are those of the spectra around their mean, not of any fit's residuals. So they
     are the same for every formula, and they do not lean towards a covariate that has no effect.
    . The scores keep their mean, for formulas without an intercept. The result is
     None if the spectra were not kept, as in early saved fits.
    """
    values = _smoothed(cepstra)
    if values is None:
        return None
    mean = values.mean(axis=0)
    values -= mean
    is_wide = values.shape[1] > len(values)
    products = values @ values.T if is_wide else values.T @ values
    size = len(products)
    squares, axes = linalg.eigh(products, subset_by_index=(max(size - count, 0), size - 1))
    kept = squares > LEAST_VARIANCE_SHARE * squares[-1]
    axes = values.T @ axes[:, kept] / np.sqrt(squares[kept]) if is_wide else axes[:, kept]
    return (values @ axes + mean @ axes)[:, ::-1]


def _smoothed(cepstra: Cepstra) -> Array | None:
    """Return the kept spectra's scores (N, M) on a fixed set of cosines, with parts side by side.

    A recording gets the others' mean for what it lacks, which shows no effect.
    """
    observed, pieces = cepstra.observed, cepstra.pieces
    if observed is not None:
        # The offset of a curve's axis is chosen from the mean spectrum alone.
        table, edges = observed.values[:, :, None], observed.cells.edges
        in_time, log_offset = np.ones((1, 1)), cepstra.log_offset
    elif pieces is not None and len(pieces.edges) == 2:
        # That of a surface follows the functions of time, and so the formula.
        times, edges = pieces.edges
        table = pieces.values.reshape(*pieces.values.shape[:2], times.shape[1], -1)
        in_time, log_offset = _cosine_weights(times, None), None
    else:
        return None
    in_freq = _cosine_weights(edges, log_offset)
    in_freq[within(edges.mean(axis=0), cepstra.bridges.bands)] = 0  # lines are reported apart
    scores = np.empty((*table.shape[:2], in_time.shape[1], in_freq.shape[1]))
    for parts in in_batches(table.shape[1], table[:, 0].size):
        some = table[:, parts].astype(float)
        known = np.isfinite(some)
        mean = some.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        scores[:, parts] = in_time.T @ (np.where(known, some, mean) @ in_freq)
    return scores.reshape(len(scores), -1)


def _cosine_weights(edges: Array, log_offset: float | None) -> Array:
    """Return the weights (cells, K) that integrate values by cell against orthonormal cosines.

    ``edges`` is (2, cells). The cosines have the detail in which tests look for faint effects.
    """
    theta = angles(edges, (edges.min(), edges.max()), log_offset)
    k = min(MOST_TESTED_COSINES, edges.shape[1])
    cosines = np.cos(np.outer(theta.mean(axis=0), np.arange(k))) * norms(k)
    return cosines * (theta[1] - theta[0])[:, None] / np.pi
