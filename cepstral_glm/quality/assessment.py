"""Measure the artefacts of a block: a quick screen of all of it, and a close look at suspects."""

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from .._parallel import stop_if_abandoned
from .._typing import Array
from ..artefacts.autoregression import ORDER, Autoregression
from ..artefacts.detection import FEWEST, Z75, flat_runs, outliers, standardised
from ..inputs.recordings.blocks import Block

# The screen looks at fourth differences, where a small spike on a smooth series stands out.
REACH = 4
# Rows that are differenced together stay within a core's cache.
SCREENED_AT_ONCE = 2**16
# Where medians are sampled: steps of the golden ratio fall in time with no rhythm.
PROBES = np.sort(np.arange(1, 64) * (np.sqrt(5) - 1) / 2 % 1)
# Standard deviations at which the screen counts a sample, allowing for its rough median; and the
# share of the power that those must hold for a closer look.
SCREEN, SUSPECT = 6.5, 0.25
# The close look takes as long as a hundred transforms. A series of this many samples gets it
# only if a rough, generous estimate of its inflation comes near the 2 that is warned of.
LONG, WORTH_A_LOOK = 4096, 1.7
# That estimate averages over so many bands, and bridges spikes that are this close together.
ROUGH_BANDS, CLUSTER = 32, 12
# Before that, a bound from this many samples clears the series whose artefacts are far too small.
EXCERPT = 4096
EXCERPT_TAPER = np.hanning(EXCERPT)
# Runs that make up less than this share of a series are too few to matter.
FEW_TIES = 5e-4
# With less than this share of a sum of squares left, subtracting the mean's part loses digits.
CANCELLED = 1e-4


def assess(block: Block, band: tuple[float, float]) -> Array:
    """Return the fields of ``Quality`` as (recording, channel, field).

    ``band`` is what is modelled, in cycles per sample at the study's rate.
    """
    shapes, (_, channels, width) = block.shapes, block.values.shape
    x, lengths = block.values.reshape(-1, width), np.repeat(shapes.lengths, channels)
    totals = np.einsum("ij->i", x)
    if len(holed := np.flatnonzero(np.isnan(totals))):  # for the screen alone, close the gaps
        given, x = x, x.copy()
        for row in holed:
            seen = given[row, ~np.isnan(given[row])]
            lengths[row] -= width - len(seen)
            x[row, : len(seen)], x[row, len(seen) :], totals[row] = seen, 0, seen.sum()
    log_energy, units = _log_energy(x, totals, lengths)
    scaled = x if (units == 1).all() else x / units[:, None]
    spikes, suspect, runs = _screen(scaled, lengths)
    suspect[holed] |= spikes[holed] > 0  # a join may look like a spike
    for row in holed[lengths[holed] >= LONG]:  # a long series has windows enough without a join
        size = np.abs(np.diff(given[row, : shapes.lengths[row // channels]], REACH))
        if len(size := size[~np.isnan(size)]) >= LONG // 4:
            size /= size.max() or 1
            spikes[[row]], suspect[[row]] = _beyond(size[None], np.array([_fence(size)]))

    def by_recording(values: Array) -> Array:
        return np.add.reduceat(values.reshape(-1, channels).astype(float), shapes.firsts)

    present = np.maximum(by_recording(lengths), 1)
    log_energy = np.logaddexp.reduceat(log_energy.reshape(-1, channels), shapes.firsts)
    found = np.zeros((*present.shape, 5))
    found[..., 1], found[..., 3:] = by_recording(spikes) / present, (1, np.nan)
    found[..., 2] = np.where(np.isfinite(log_energy), log_energy - np.log(present), np.nan)
    suspects, tied = by_recording(suspect) > 0, by_recording(runs) > FEW_TIES * present
    stops = shapes.firsts + shapes.counts
    for row, channel in np.argwhere(suspects | tied):
        stop_if_abandoned()
        own = range(shapes.firsts[row], stops[row])
        pieces = [block.values[i, channel, : shapes.lengths[i]] for i in own]
        x, own_band = _joined(pieces), np.divide(band, shapes.rates[row])
        flat = flat_runs(x) if tied[row, channel] or len(x) < LONG else np.zeros(len(x), bool)
        if not (suspects[row, channel] or flat.any()):
            continue
        if len(pieces) > 1:  # each has a level of its own
            x = _joined([one if np.isnan(one).all() else one - np.nanmedian(one) for one in pieces])
        if len(x) < LONG or _rough_inflation(x, flat, own_band) > WORTH_A_LOOK:
            found[row, channel, [0, 1, 3, 4]] = _examine(x, flat, own_band)
        else:
            found[row, channel, 0] = flat.sum() / present[row, channel]
    return found


def _log_energy(x: Array, totals: Array, lengths: Array) -> tuple[Array, Array]:
    """Return the log of each row's sum of squares about its mean, and a unit for the row.

    ``x`` (rows, time) is padded with zeros. The unit is 1 unless the squares would leave floats.
    """
    means, units = totals / np.maximum(lengths, 1), np.ones(len(x))
    with np.errstate(all="ignore"):
        squares = _sum_of_squares(x)
        energy = squares - means * totals
        # Only rows with a large offset or an extreme unit are worth a centred copy.
        rows = np.flatnonzero(~(energy > CANCELLED * squares) | _extreme(energy))
        for some in _in_cache(len(rows), x.shape[1]):
            own = rows[some]
            centred = x[own]
            centred -= means[own, None]
            _clear_padding(centred, lengths[own])
            energy[own] = _sum_of_squares(centred)
            for place in np.flatnonzero(_extreme(energy[own])):
                row = own[place]
                units[row] = np.abs(centred[place]).max() or 1.0
                energy[row] = np.sum((centred[place] / units[row]) ** 2)
        return np.log(energy) + 2 * np.log(units), units


def _extreme(energy: Array) -> Array:
    return (energy < 1e-200) | (energy > 1e200)


def _sum_of_squares(x: Array) -> Array:
    """Sum the squares of each row, as products of vectors, for which NumPy is fastest."""
    return (x[:, None, :] @ x[:, :, None]).ravel()


def _in_cache(rows: int, width: int) -> list[slice]:
    """Split rows into runs on which several passes cost little more than one."""
    step = max(SCREENED_AT_ONCE // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, rows, step)]


def _clear_padding(x: Array, lengths: Array) -> None:
    """Set each row to zero from its length on."""
    if lengths.min() < x.shape[1]:
        x *= np.arange(x.shape[1]) < lengths[:, None]


def _screen(x: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Return each row's number of spikes, whether it is suspect, and its count of ``_runs``.

    Spikes are peaks of the fourth difference of ``x`` (rows, time). They make a row suspect if
    they hold much of that difference's power.
    """
    spikes, suspect = np.zeros(len(x)), np.zeros(len(x), bool)
    if x.shape[1] < FEWEST:
        return spikes, suspect, _runs(x, lengths)
    rows, runs = np.arange(len(x))[:, None], np.zeros(len(x))
    alike = lengths.min() == lengths.max()
    room = np.maximum((lengths[:1] if alike else lengths) - REACH, 0)
    at = (room[:, None] * PROBES).astype(int)
    for some in _in_cache(*x.shape):
        runs[some] = _runs(x[some], lengths[some])
        size = np.diff(x[some], REACH)
        np.abs(size, out=size)
        _clear_padding(size, lengths[some] - REACH)
        probes = _probe(size, at if alike else at[some])
        probes.sort(axis=1)
        spikes[some], suspect[some] = _beyond(size, SCREEN / Z75 * probes[:, len(PROBES) // 2])

    # The outermost samples barely enter a fourth difference, so their steps are checked too.
    at = at[:, ::2] + REACH
    steps = np.sort(np.abs(_probe(x, at) - _probe(x, at - 1)), axis=1)[:, 3 * at.shape[1] // 4]
    ends = np.column_stack([np.ones_like(lengths), np.maximum(lengths - 1, 1)])
    suspect |= np.abs(x[rows, ends] - x[rows, ends - 1]).max(axis=1) > SCREEN * steps
    return spikes, suspect, runs


def _probe(x: Array, at: Array) -> Array:
    """Take the samples ``at`` (rows, probes) from each row, or those at (1, probes) from all."""
    return x.take(at[0], axis=1) if len(at) == 1 else np.take_along_axis(x, at, axis=1)


def _runs(x: Array, lengths: Array) -> Array:
    """Count where each row repeats a value four times running."""
    same = x[:, 1:] == x[:, :-1]
    _clear_padding(same, lengths - 1)
    if not same.any():
        return np.zeros(len(x))
    return np.array([np.count_nonzero(row) for row in same[:, 2:] & same[:, 1:-1] & same[:, :-2]])


def _fence(size: Array) -> float:
    """Return the size from which one series' fourth differences count as spikes."""
    probes = np.sort(size[(PROBES * len(size)).astype(int)])
    return SCREEN / Z75 * probes[len(PROBES) // 2]


def _beyond(size: Array, fence: Array) -> tuple[Array, Array]:
    """Count each row's passages beyond its fence, and say if they hold much of its power."""
    count, width = size.shape
    places = np.flatnonzero(size > fence[:, None])
    if not len(places):
        return np.zeros(count), np.zeros(count, bool)
    rows, times = np.divmod(places, width)
    enters = times == 0
    enters[0] = True
    enters[1:] |= places[1:] > places[:-1] + 1
    power = np.bincount(rows, size.take(places) ** 2, count)
    return np.bincount(rows, enters, count), power > SUSPECT * _sum_of_squares(size)


def _joined(pieces: list[Array]) -> Array:
    """Join segments with gaps that no prediction reaches across."""
    if len(pieces) == 1:
        return pieces[0]
    gap = np.full(ORDER, np.nan)
    return np.concatenate([part for one in pieces for part in (gap, one)][1:])


def _rough_inflation(x: Array, flat: Array, band: Array) -> float:
    """Compare the spectrum of the steps that stand out, jumps included, with that of the rest.

    Where an upper bound already shows that no look is needed, that bound is returned.
    """
    absent = np.isnan(x)
    if absent.any():
        x, flat = x[~absent], flat[~absent]
    if len(x) < LONG // 2:
        return np.inf
    size = np.diff(np.concatenate([x[[0, 0]], x, x[[-1, -1]]]), REACH)
    np.abs(size, out=size)
    marked = _clustered(size > _fence(size)) | flat
    n = next_fast_len(len(x), real=True)
    first, last = np.clip((band * n).astype(int), 1, n // 2)
    if np.count_nonzero(marked) > len(x) / 2 or last - first < 8 * ROUGH_BANDS:
        return np.inf
    steps, marked = np.diff(x), marked[1:] | marked[:-1]
    if (bound := _inflation_bound(steps, marked, band)) < WORTH_A_LOOK:
        return bound
    steps /= np.abs(steps).max()
    clean, extra = _band_means(np.array([steps * ~marked, steps * marked]), n, first, last)
    return float(1 + np.mean(extra / clean)) if clean.all() else np.inf


def _clustered(marked: Array) -> Array:
    """Also mark, in place, gaps of up to ``CLUSTER`` samples between marks; half that at an end."""
    places = np.flatnonzero(marked)
    if len(places):
        places = np.concatenate([[-1 - places[0]], places, [2 * len(marked) - 1 - places[-1]]])
        gaps = places[1:] - places[:-1] - 1
        close = gaps <= CLUSTER
        offsets = np.arange(1, CLUSTER + 1)
        between = (places[:-1][close, None] + offsets)[offsets <= gaps[close, None]]
        marked[between.clip(0, len(marked) - 1)] = True
    return marked


def _inflation_bound(steps: Array, marked: Array, band: Array) -> float:
    """Overstate the rough inflation, without transforming the whole series.

    No ordinate of the marked steps exceeds the square of their summed sizes. The other steps have
    more power in a band than a tapered excerpt of them has, if that is a small part of the series.
    """
    first, last = np.clip((band * EXCERPT).astype(int), 1, EXCERPT // 2)
    if len(steps) < 4 * EXCERPT or last - first < 2 * ROUGH_BANDS:
        return np.inf
    part = slice((len(steps) - EXCERPT) // 2, (len(steps) + EXCERPT) // 2)
    excerpt = steps[part] * ~marked[part] * EXCERPT_TAPER
    with np.errstate(all="ignore"):
        clean = _band_means(excerpt / np.abs(excerpt).max(), EXCERPT, first, last)
        extra = (np.abs(steps[marked]).sum() / np.abs(excerpt).max()) ** 2
        return float(1 + np.mean(extra / clean)) if (clean > 0).all() else np.inf


def _band_means(x: Array, n: int, first: int, last: int) -> Array:
    """Average the power of ``x`` (..., time), padded to ``n``, in bands between two ordinates."""
    power = np.abs(rfft(x, n)[..., first:last]) ** 2
    edges = np.arange(ROUGH_BANDS + 1) * (last - first) // ROUGH_BANDS
    return np.add.reduceat(power, edges[:-1], axis=-1) / (edges[1:] - edges[:-1])


def _examine(x: Array, flat: Array, band: Array) -> tuple[float, float, float, float]:
    """Return the shares that are flat and outlying, the inflation and the tail weight.

    With the filter A that whitens the clean samples, the inflation is
    ``1 + sum |A (X - X_clean)|^2 / sum |A X_clean|^2`` over the Fourier frequencies in the band.
    """
    present, outlying = ~np.isnan(x), outliers(np.where(flat, np.nan, x))
    kept, count = present & ~flat & ~outlying, max(present.sum(), 1)
    shares = flat.sum() / count, outlying.sum() / count
    if kept.sum() < FEWEST or not np.ptp(x[kept]):
        return *shares, 1.0, np.nan
    x = standardised(x, kept)
    x -= x[kept].mean()
    model = Autoregression.of(np.where(kept, x, np.nan))
    errors = model.innovations[~np.isnan(model.innovations)]
    typical = np.median(np.abs(errors - np.median(errors))) / Z75
    tail_weight = errors.std() / typical if typical else np.inf
    if not any(shares):
        return *shares, 1.0, tail_weight
    clean, raw = model.interpolate(x, ~kept)[0], model.interpolate(x, ~present)[0]
    n = next_fast_len(len(x), real=True)
    power = np.abs(rfft([model.whiten(clean), model.whiten(raw - clean)], n)) ** 2
    freq = rfftfreq(n)
    signal, added = power[:, (freq > band[0]) & (freq <= band[1])].sum(axis=1)
    return *shares, 1 + added / signal if signal else 1.0, tail_weight
