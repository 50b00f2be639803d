"""Warn of an effect in a band so weak that it holds only what filters and resamplers leave."""

import numpy as np
from scipy import special

from .._checks import listing
from .._typing import Array
from ..basis.axes import Span, disjoint
from ..basis.cosines import within
from ..inputs.study import Study
from ..quality.comparison import edge_text
from ..spectra.cells import mean_of_present
from ..spectra.settings import Settings
from ..spectra.value import mean_by_owner
from .k_rule import TermWeights
from .value import Cepstra

# The levels and shares below were chosen by judgement.

# A band is faint this far below the peak. Few recorders have more usable range: 16 bits span 96 dB.
FAINT_DB = 80
# The band that is named reaches up to this level, so that a new fit stays clear of the limit.
CLEAR_DB = 70
LOG_PER_DB = np.log(10) / 10
# It must be faint in this share of the recordings, which one group of four reaches.
FAINT_SHARE = 0.2
# The band is tested whole and in so many equal parts, since ringing may lie at one end of it.
SPLITS = (1, 4, 16)
# The level of the summary's own tests, here for all terms together.
LEVEL = 0.05


def faint_band_caution(cepstra: Cepstra, study: Study, settings: Settings) -> str | None:
    """Name the terms that have an effect in a faint band, and the range that leaves it out."""
    if not cepstra.basis.quantity.is_power or (spectra := _log_spectra(cepstra)) is None:
        return None
    edges, values = spectra
    background = _without_lines(values, within(edges.mean(axis=0), cepstra.bridges.bands))
    peaks = np.fmax.reduce(background, axis=2, keepdims=True)
    faint = _lies_below(background, peaks, FAINT_DB)
    if not (faint & ~_named_already(cepstra, edges)).any():
        return None
    terms, parts = _terms_with_effect(values, faint, study)
    if not terms:
        return None

    weak = _lies_below(background, peaks, CLEAR_DB)[parts]
    bands = _runs(weak.max(axis=0), faint[parts].max(axis=0), edges, settings.freq_range)
    where = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in bands)
    return (
        f"The spectra differ with {listing(terms)} from {where} {settings.freq_unit}, where power "
        f"falls to {FAINT_DB} dB or more below the peak. So weak a frequency band seldom holds "
        "signal. It usually holds only what filters, resampling or rounding leave behind, and a "
        "difference in that alone can make a term significant. "
        f"{_remedy(bands, settings)}"
    )


def _log_spectra(cepstra: Cepstra) -> tuple[Array, Array] | None:
    """Return the cells' edges (2, cells) and log power (N, parts, cells), as a mean over time."""
    if cepstra.observed is not None and not cepstra.basis.part.others:
        return cepstra.observed.cells.edges, cepstra.observed.values
    if (pieces := cepstra.pieces) is None:
        return None
    edges = pieces.edges[-1]
    by_time = pieces.values.reshape(*pieces.values.shape[:2], -1, edges.shape[1])
    counts = np.isfinite(by_time).sum(axis=2)
    means = np.nansum(by_time, axis=2) / np.where(counts, counts, np.nan)  # a channel may be absent
    return edges, mean_by_owner(means, pieces.owners)


def _without_lines(values: Array, on_line: Array) -> Array:
    """Give the cells ``on_line`` a neighbour's value.

    A line is no measure of the peak, and a resampler's ringing is itself a line in a faint band.
    """
    others = np.flatnonzero(~on_line)
    if len(others) in (0, len(on_line)):
        return values
    neighbours = np.searchsorted(others, np.arange(len(on_line))).clip(max=len(others) - 1)
    return values[..., others[neighbours]]


def _lies_below(values: Array, peaks: Array, decibels: float) -> Array:
    """Mark the cells (parts, cells) that many recordings have so far below their own peaks."""
    counts = np.count_nonzero(values < peaks - decibels * LOG_PER_DB, axis=0)
    return np.asarray(counts > FAINT_SHARE * np.isfinite(peaks).sum(axis=0))


def _named_already(cepstra: Cepstra, edges: Array) -> Array:
    """Mark the cells beyond a cliff that only some recordings have, which has its own warning."""
    named = np.zeros(edges.shape[1], bool)
    if (quality := cepstra.quality) is None:
        return named
    for cliffs, sign in ((quality.power_to, 1), (quality.power_from, -1)):
        has_cliff = np.isfinite(cliffs)
        has_power = np.isfinite(quality.log_variance) & ~has_cliff
        if (has_cliff.any(axis=0) & has_power.any(axis=0)).any():
            named |= sign * edges.mean(axis=0) > np.nanmin(sign * cliffs)
    return named


def _terms_with_effect(values: Array, faint: Array, study: Study) -> tuple[list[str], Array]:
    """Return the terms that change mean log power in the ``faint`` cells, and in which parts.

    Each mean has a t test with sandwich errors, adjusted for the other terms and by Bonferroni.
    An effect that the rest of the spectrum shows alike, as a gain does, owes nothing to the band.
    """
    design, means, rests, owners = study.design, [], [], []
    for part in np.flatnonzero(faint.any(axis=1)):
        cells = np.flatnonzero(faint[part])
        rest = values[:, part, ~faint[part] | faint[part].all()].mean(axis=1)
        for count in (count for count in SPLITS if count <= len(cells)):
            means += [values[:, part, some].mean(axis=1) for some in np.array_split(cells, count)]
            rests += [rest] * count
            owners += [part] * count
    y = np.array([means, rests, np.subtract(means, rests)], float).transpose(2, 0, 1)
    y = np.nan_to_num(y - mean_of_present(y, axis=0))
    least_variance = np.full((len(y), len(owners)), np.finfo(np.float32).eps)  # never zero
    _, *by_term = TermWeights.of(study).t_values(y, least_variance)
    names = [term for term, own in design.term_columns.items() if list(own) != [design.intercept]]
    freedom = len(y) - design.matrix.shape[1]
    if study.groups is not None:
        freedom = min(freedom, int(study.groups.codes.max()))

    terms, shown = [], np.zeros(len(owners), bool)
    for name, t in zip(names, by_term, strict=True):
        limit = -special.stdtrit(max(freedom, 1), LEVEL / 2 / t[:, 0].size / len(names))
        in_band, in_rest, differs = (np.abs(t) > limit).any(axis=0)
        if (passed := in_band & (differs | ~in_rest)).any():
            terms.append(name)
            shown |= passed
    return terms, np.unique(np.array(owners)[shown])


def _runs(weak: Array, faint: Array, edges: Array, limits: Span) -> list[Span]:
    """Return the runs of ``weak`` cells that hold a ``faint`` one; an outer run meets the limit."""
    places, runs = np.flatnonzero(weak), []
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
        if faint[run].any():
            low = limits[0] if run[0] == 0 else edges[0, run[0]]
            high = limits[1] if run[-1] == len(weak) - 1 else edges[1, run[-1]]
            runs.append((float(low), float(high)))
    return runs


def _remedy(bands: list[Span], settings: Settings) -> str:
    """Write the options that leave the ``bands`` out, besides what is left out already."""
    low, high = settings.freq_range
    start = bands[0][1] if bands[0][0] == low else low
    stop = bands[-1][0] if bands[-1][1] == high else high
    if start >= stop:
        return "Choose a freq_range in which every channel has signal."
    options = []
    if (start, stop) != (low, high):
        options.append(f"freq_range=({edge_text(start, 1)}, {edge_text(stop, -1)})")
    if inner := [band for band in bands if low < band[0] and band[1] < high]:
        holes = disjoint([*inner, *settings.freq_exclude])
        texts = (f"({edge_text(a, -1)}, {edge_text(b, 1)})" for a, b in holes)
        options.append(f"freq_exclude=[{', '.join(texts)}]")
    return f"Pass {' and '.join(options)}."
