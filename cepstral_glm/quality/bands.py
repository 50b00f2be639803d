"""Find where the power of a series ends, as it does after a filter or after upsampling.

A coarse spectrum of a few excerpts is enough to see such a cliff, whatever the family. The
constants trade cliffs that are missed against steep spectra that are taken for one. They never
change a fit.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len, rfft

from .._typing import Array
from ..inputs.recordings.blocks import Block

# The constants below were chosen by judgement.

# The modelled range is split into this many bands, so an edge is placed to about 3% of it.
BANDS = 32
# So many excerpts are taken, each with so many ordinates in a band if the series is long enough.
EXCERPTS, ORDINATES_PER_BAND = 3, 4
# With fewer ordinates than this in a band, over all excerpts, chance makes cliffs.
FEWEST_ORDINATES = 3
# The side lobes of this Kaiser taper lie 90 dB down, far below any cliff that is looked for.
KAISER_BETA = 12
# A cliff is a thousandfold drop in power, from the median of ``BEFORE`` bands to the mean of all
# that follow a transition of ``ACROSS`` bands. A line fills too few bands to move that median.
CLIFF, BEFORE, ACROSS = np.log(1000), 5, 2
# The drop that others have is this quantile of everyone's, so a tenth of the study can show that
# there is power to be had. It must be under a hundredfold.
OTHERS_QUANTILE, OTHERS_DROP = 0.1, np.log(100)
# A strong effect also makes steep spectra, but of every degree. So a cliff must stand this many
# standard deviations out from the drops of the series that have power, where those vary most.
CLIFF_SD = 5
# A filter's transition is taken to begin where it removes a fifth of the power.
ATTENUATION = np.log(0.8)


def profiles(block: Block, band: tuple[float, float]) -> Array:
    """Return log power (recording, channel, BANDS) up to a constant; NaN if it cannot be told.

    ``band`` is what is modelled, in cycles per sample at the study's rate.
    """
    shapes = block.shapes
    result = np.full((len(shapes), block.values.shape[1], BANDS), np.nan, np.float32)
    wanted = np.ceil(BANDS * ORDINATES_PER_BAND * shapes.rates / (band[1] - band[0]))
    widths = np.minimum(wanted, shapes.longest).astype(int)
    for rate in np.unique(shapes.rates):
        for width in np.unique(widths[shapes.rates == rate]).tolist():
            n = next_fast_len(width, real=True)
            edges = np.ceil(np.linspace(*band, BANDS + 1) * n / rate).astype(int)
            ordinates = (band[1] - band[0]) * width / rate / BANDS
            rows = np.flatnonzero((shapes.rates == rate) & (widths == width))
            counts = np.add.reduceat(shapes.lengths // width, shapes.firsts)[rows].clip(1, EXCERPTS)
            enough = (counts * ordinates >= FEWEST_ORDINATES) & (np.diff(edges).min() > 0)
            for count in np.unique(counts[enough]).tolist():
                chosen = rows[counts == count]
                result[chosen] = _log_power(_excerpts(block, chosen, width, count), n, edges)
    return result


def _excerpts(block: Block, rows: Array, width: int, count: int) -> Array:
    """Return excerpts (rows, count, channel, width) that are spread over each recording."""
    shapes = block.shapes
    room = shapes.lengths // width
    stops = np.cumsum(room)
    firsts, totals = (stops - room)[shapes.firsts], np.add.reduceat(room, shapes.firsts)
    slots = firsts[rows, None] + (2 * np.arange(count) + 1) * totals[rows, None] // (2 * count)
    segments = np.searchsorted(stops, slots, "right")
    starts = (slots - (stops - room)[segments]) * width
    return sliding_window_view(block.values, width, axis=-1)[segments, :, starts]


def _log_power(excerpts: Array, n: int, edges: Array) -> Array:
    """Average the log power between ``edges`` of ``n`` ordinates, over the usable excerpts."""
    line, taper = _line_and_taper(excerpts.shape[-1])
    with np.errstate(all="ignore"):  # an excerpt that is flat or has a gap comes out as NaN
        rows = excerpts.reshape(-1, len(taper))
        rows -= rows[:, :1].copy()  # exact, so that a flat excerpt leaves no rounding error
        rows -= np.dot(rows, line.T) @ line
        rows *= 1 / np.maximum(rows.max(axis=1), -rows.min(axis=1))[:, None]
        rows *= taper
        excerpts = rows.reshape(excerpts.shape)
        transform = rfft(excerpts, n)[..., : edges[-1]]
        power = np.add.reduceat(transform.real**2 + transform.imag**2, edges[:-1], axis=-1)
        logs = np.log(power / np.diff(edges))
        usable = np.isfinite(logs).all(axis=-1, keepdims=True)
        return np.where(usable, logs, 0).sum(axis=1) / usable.sum(axis=1)


@lru_cache(8)
def _line_and_taper(width: int) -> tuple[Array, Array]:
    """Return an orthonormal basis (2, width) of straight lines, and the Kaiser taper (width,)."""
    line = np.array([np.ones(width), np.arange(width) - (width - 1) / 2])
    return line / np.linalg.norm(line, axis=1, keepdims=True), np.kaiser(width, KAISER_BETA)


def edges_of_power(spectra: Array, span: tuple[float, float]) -> tuple[Array, Array]:
    """Return the frequencies (N, channels) below and above which the series have no power.

    ``spectra`` (N, channels, BANDS) are the ``profiles`` over ``span``. NaN stands for no edge.
    """
    below, above = np.full((2, *spectra.shape[:2]), np.nan)
    for channel in range(spectra.shape[1]):
        known = np.flatnonzero(~np.isnan(spectra[:, channel, 0]))
        logs = spectra[known, channel]
        if (np.ptp(logs, axis=1) > CLIFF).any():
            above[known, channel] = _bands_with_power(logs)
            below[known, channel] = _bands_with_power(logs[:, ::-1])
    low, high = span
    step = (high - low) / BANDS
    return high - below * step, low + above * step


def _bands_with_power(logs: Array) -> Array:
    """Count the bands (N,) of ``logs`` (N, BANDS) before each series' cliff; NaN without one."""
    power = np.exp(logs, dtype=float)
    beyond = np.cumsum(power[:, ::-1], axis=1)[:, ::-1] / np.arange(BANDS, 0, -1)
    places = np.arange(BEFORE, BANDS - ACROSS - 1)  # at least two bands lie beyond a cliff
    lowest = np.log(beyond[:, places + ACROSS])
    counts = np.full(len(logs), np.nan)
    # No median exceeds the largest of a majority of its values, which is far quicker to find.
    majority = [logs[:, places - back] for back in range(1, BEFORE // 2 + 2)]
    if not (np.maximum.reduce(majority) - lowest > CLIFF).any():
        return counts
    before = [np.sort(logs[:, place - BEFORE : place])[:, BEFORE // 2].copy() for place in places]
    drops = np.column_stack(before) - lowest

    others = np.quantile(drops, OTHERS_QUANTILE, axis=0, method="lower")
    if (is_shared := others > CLIFF).any():
        counts[:] = places[is_shared.argmax()] - BEFORE // 2
    is_own = (drops > CLIFF + np.maximum(others, 0)) & (others < OTHERS_DROP)
    with_power = np.ma.masked_array(drops, drops >= OTHERS_DROP)
    spread = with_power.std(axis=0).max()
    is_own &= drops > (with_power.mean(axis=0) + CLIFF_SD * spread).filled(np.inf)
    is_own &= np.cumsum(is_shared) == 0
    lacking = is_own.any(axis=1)
    if lacking.any() and not lacking.all():
        cliffs = places[is_own.argmax(axis=1)]
        first = cliffs[lacking].min()
        earliest = lacking & (cliffs <= first + ACROSS)
        # The transition begins before the cliff, where these series start to fall behind.
        behind = (logs[earliest].mean(axis=0) - logs[~lacking].mean(axis=0))[:first]
        last_whole = np.flatnonzero(behind > np.median(behind) + ATTENUATION)[-1]
        counts[lacking] = cliffs[lacking] - (first - last_whole)
        counts[earliest] = last_whole
    return counts
