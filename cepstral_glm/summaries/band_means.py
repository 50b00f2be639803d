"""Each recording's mean over bands that are too narrow for its smooth curve.

A curve of K coefficients resolves K cells of frequency. Its mean over less than one cell is mixed
with the neighbouring frequencies, so the mean of the observed spectrum is used where that is valid.
"""

from collections.abc import Mapping

import numpy as np

from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Interval, Span
from ..cepstra.value import Cepstra
from ..inference.core import Inference
from ..spectra.value import Spectra
from .regression import ValueRegression

# The values below were chosen by judgement, for the reasons given.

# The level of the test behind `blurred_bands`. By Bonferroni's inequality, it names a band in at
# most this share of the calls in which the curves miss no effect. A lower level misses more blur.
BLUR_TEST_LEVEL = 0.01
# Without observed spectra there is no test, and a band counts as blurred below this many cells.
# A higher limit would also warn of bands that the curves get nearly right.
BLURRED_BELOW_CELLS = 0.5
# Three coefficients are a level, a tilt and a bend. Spectra that need no more are taken to have no
# detail that a narrow band could miss.
FEWEST_COEFFICIENTS_WITH_DETAIL = 4
# Keeps a band of exactly one cell from being rounded to less.
ROUNDING_SLACK = 1e-9


def extrapolated_bands(axis: Interval, bands: Mapping[str, Span]) -> list[str]:
    """Name the bands that lie mostly below the lowest ordinate.

    That ordinate, at ``axis.lowest``, stands for the frequencies down to half of its own.
    """
    return [name for name, (low, high) in bands.items() if (low + high) / 2 < axis.lowest / 2]


def narrow_bands(axis: Interval, bands: Mapping[str, Span]) -> dict[str, Span]:
    """Return the bands that hold less than one cell of resolution, unless they are extrapolated."""
    extrapolated = extrapolated_bands(axis, bands)
    return {
        name: span
        for name, span in bands.items()
        if name not in extrapolated and _cells_in(axis, span) < 1
    }


def missed_by_curves(stage1: Cepstra, bands: Mapping[str, Span]) -> Array | None:
    """Return each recording's observed band means less those of its curve, (N, parts, bands).

    An observed mean weights each kept cell by the width that it shares with the band. The result
    is None if there are no bands, no observed spectra, or a band that meets no cell.
    """
    observed = stage1.observed
    if not bands or observed is None:
        return None
    overlaps = np.array(
        [np.ptp(np.clip(observed.cells.edges, *span), axis=0) for span in bands.values()]
    )
    if not overlaps.any(axis=1).all():
        return None
    weights = overlaps / overlaps.sum(axis=1, keepdims=True)  # (bands, cells)
    spectra = _without_lines(stage1, observed)
    return spectra @ weights.T - _curve_means(stage1, stage1.basis.main, bands)


def _without_lines(stage1: Cepstra, observed: Spectra) -> Array:
    """Return the observed spectra (N, parts, cells), with the curves' values where lines lie.

    The curves leave lines out, and so the mean of a narrow band must too.
    """
    on_line = np.zeros(len(observed.cells.freq), bool)
    for low, high in stage1.bridges.bands:
        on_line |= (observed.cells.edges[1] > low) & (observed.cells.edges[0] < high)
    spectra = observed.values.copy()
    if on_line.any():
        spectra[..., on_line] = (
            stage1.coefs @ stage1.basis.main.everywhere(observed.cells.freq[on_line]).T
        )
    return spectra


def allows_observed_means(inference: Inference) -> bool:
    """Whether observed means may replace the curves': neither K nor the effects were restricted."""
    stage1 = inference.stage1
    is_default = stage1.k_is_for_study and stage1.diagnostics.criterion in ("auto", None)
    return is_default and inference.fit.unbiased


def corrected_means(
    stage1: Cepstra, axis: Interval, bands: Mapping[str, Span], narrow: list[str], missed: Array
) -> Array:
    """Return each recording's band means (N, parts, bands), as observed in the ``narrow`` ones.

    ``missed`` (N, parts, narrow) is from `missed_by_curves`. The curves are evaluated along
    ``axis``, which may subtract their mean or their 1/f line.
    """
    means = _curve_means(stage1, axis, bands)
    positions = [list(bands).index(name) for name in narrow]
    means[..., positions] += missed
    return means


def blurred_bands(
    inference: Inference, rows: Array, narrow: Mapping[str, Span], missed: Array | None
) -> list[str]:
    """Name the ``narrow`` bands whose effects the curves get wrong, or may.

    They get a band wrong if one of the design ``rows`` (m, Q) has an effect on what they have
    ``missed`` (N, parts, narrow) there. If that is unknown, the band's width decides.
    """
    if missed is None:
        axis = inference.stage1.basis.main
        if axis.size < FEWEST_COEFFICIENTS_WITH_DETAIL:
            return []
        return [name for name in narrow if _cells_in(axis, narrow[name]) < BLURRED_BELOW_CELLS]
    if inference.fit.ols is None or not len(rows):
        return []
    pvalues = ValueRegression.by_ols(inference, missed).pvalues(rows)
    pvalues = pvalues.reshape(-1, len(narrow))  # (m * parts, narrow)
    smallest = np.fmin.reduce(pvalues, axis=0)
    threshold = BLUR_TEST_LEVEL / pvalues.size
    return [name for name, pvalue in zip(narrow, smallest, strict=True) if pvalue < threshold]


def fit_in_band(
    inference: Inference, span: Span, rows: Array, alpha: float
) -> tuple[Array, Array, bool]:
    """Return a band mean's residuals (N, parts), and intervals (4, m, parts) at ``rows`` (m, Q).

    The mean is that of the curves, or as observed if they are too smooth. The last result says
    whether the curves had to serve, although they blur the band.
    """
    stage1, bands = inference.stage1, {"band": span}
    axis = stage1.basis.main
    narrow = narrow_bands(axis, bands)
    missed = missed_by_curves(stage1, narrow)
    if missed is not None and allows_observed_means(inference):
        means = corrected_means(stage1, axis, bands, list(narrow), missed)
        regression = ValueRegression.as_fitted(inference, means, Runner())
        return regression.resid, regression.intervals(rows, alpha), False

    is_blurred = bool(blurred_bands(inference, inference.fit.data.slopes, narrow, missed))
    # Each part by itself, so that one that is absent hides no other.
    by_part = inference.fit.resid.reshape(len(stage1.values), stage1.basis.parts, -1)
    residuals = stage1.basis.part.over({axis.dim: axis.mean(span)[None]})(by_part)[..., 0]
    errors = inference.uncertainty
    at = errors.basis.over({axis.dim: errors.basis.main.mean(span)[None]})
    return residuals, errors.intervals(rows, at, alpha, False), is_blurred


def _curve_means(stage1: Cepstra, axis: Interval, bands: Mapping[str, Span]) -> Array:
    """Average each recording's curves over each band: (N, parts, bands)."""
    return stage1.coefs @ np.transpose([axis.mean(span) for span in bands.values()])


def _cells_in(axis: Interval, span: Span) -> float:
    """Return how many of the axis' K cells of resolution a span holds, fractions included."""
    edges = axis.grid(axis.size + 1)
    start, stop = np.interp(span, edges, np.arange(axis.size + 1))
    return float(stop - start) + ROUNDING_SLACK
