"""Choose the window and the piece of a whole study.

Every recording is measured through windows of one duration. All are then blurred alike and leak
alike, whatever their lengths, epochs, rates and gaps, so that this cancels in any effect.
Durations here are in samples at the study's rate.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from ..._checks import listing
from ..._typing import Array
from ...inputs.recordings.breaks import MAX_FILLED_GAP
from ...spectra.cells import USABLE_SHARE
from ...spectra.sampling import LENGTH_ROUNDING, Windowing
from ...spectra.settings import Settings
from .placement import BRIEF_GAP, INTERIOR_SHARE, Windows, to_fill
from .stretches import Stretches

Recordings = Sequence[Sequence[Stretches]]

# The constants of this rule were chosen by judgement, and no script repeats the comparisons that
# they quote. benchmarks/resolution.py and benchmarks/lengths.py measure the rule as it stands.

# What the curves need. A window holds three cycles of the lowest modelled frequency, which puts
# the taper's main lobe clear of zero. It has at least 128 Fourier frequencies in the range: two
# for each cosine that "walking" in benchmarks/resolution.py takes. A range that starts near zero
# gets 512 at first, and no window has more than 32,768, which keeps memory in check.
LOWEST_CYCLES = 3
AMPLE_FREQUENCIES, FREQUENCIES_FROM_ZERO, MOST_FREQUENCIES = 128, 512, 2**15
# Those spectra need K = 20 to 30 at the least. So a window takes nearly all of a short stretch to
# have 48 frequencies, and gaps are filled if it would have under 32.
FEWEST_FREQUENCIES, WANTED_FREQUENCIES = 32, 48
# What a stretch allows. It holds three windows end to end, or 2.5 if they would have too few
# frequencies. For "walking", bands of 200 subjects cover 89% with 3 and 94% with 2.5.
MOST_WINDOWS_PER_STRETCH, FEWEST_WINDOWS_PER_STRETCH = 3, 2.5
# A window takes at most this share of a whole recording. Coherency needs three end to end.
MOST_SHARE, MOST_SHARE_FOR_COHERENCY = 0.8, 1 / 3
# A median needs most windows to be clean. With 30 of them end to end, three blinks spoil a tenth.
# A window that would be too coarse is lengthened until four are left.
WINDOWS_FOR_MEDIAN, FEWEST_WINDOWS_FOR_MEDIAN = 30, 4
# Where coherence is low, its noise falls with the number of windows faster than it rises with
# fewer frequencies. So a window has no more of them than K = 128 cosines need.
MOST_FREQUENCIES_FOR_COHERENCY = 192
# The noise of -log(1 - |C|^2) goes as 1 / (m - 1), so fewer independent windows say too little.
FEWEST_FOR_COHERENCY = 2.5

# The shortest tenth of the recordings do not set everybody's window or piece. A higher share
# resolves more, but measures more recordings unlike the others.
SHORT_SHARE = 0.1
# A recording of under this share of a piece is named. The bias that bursts cause grows with the
# log of the length, so milder differences matter little.
LEAST_SHARE_OF_PIECE = 0.5
# A recording's usual stretch is the length such that stretches as long hold three quarters of its
# samples. A higher share wastes fewer samples, and resolves less.
KEPT_SHARE = 0.75
# Short trials may differ from long ones, so a window fits nearly all of every recording's epochs.
EPOCHS_KEPT_SHARE = 0.95
# So few gaps do not shorten the window while half of the samples can still be used. With more,
# windows as long as the stretches would waste most of the recording.
FEW_GAPS, KEPT_DESPITE_FEW_GAPS = 10, 0.5
# Brief gaps are filled rather than cut the window below 512 samples, which in heartbeats is the
# five minutes that the slowest standard band needs.
WINDOW_DESPITE_BRIEF_GAPS = 512


@dataclass(frozen=True)
class WindowRule:
    """Gives the window that one recording would have by itself.

    Attributes
    ----------
    settings : Settings
    for_coherency : bool
    fill_brief_gaps : bool
        If False, the window shrinks to fit between brief gaps as it does for others.
    at_least : float
        The length that the measured spectra have shown to be needed, if the recording allows it.
    stretch_share : float
        The share of a stretch that a window may take to reach that length.
    """

    settings: Settings
    for_coherency: bool = False
    fill_brief_gaps: bool = True
    at_least: float = 0
    stretch_share: float = 1 / MOST_WINDOWS_PER_STRETCH

    @property
    def width(self) -> float:
        """The width of the modelled range, in cycles per sample."""
        return self.settings.band[1] - self.settings.band[0]

    @property
    def least(self) -> float:
        """The window below which gaps are filled."""
        return FEWEST_FREQUENCIES / self.width

    @property
    def needed(self) -> float:
        """The window that the modelled range needs, however long the recordings are."""
        most = MOST_FREQUENCIES_FOR_COHERENCY if self.for_coherency else MOST_FREQUENCIES
        from_zero = most if self.settings.freq_scale == "log" else FREQUENCIES_FROM_ZERO
        low = self.settings.band[0]
        for_lowest = min(LOWEST_CYCLES * self.width / low, from_zero) if low else from_zero
        frequencies = max(AMPLE_FREQUENCIES, for_lowest, self.at_least * self.width)
        return min(frequencies, most) / self.width

    def allowed(self, stretch: float, total: float) -> float:
        """Return the window for stretches of this length, in a recording of ``total`` samples.

        Long windows resolve more, and short ones lose less at the ends of each stretch.
        """
        needed, wanted = self.needed, WANTED_FREQUENCIES / self.width
        if self.settings.average == "median":
            coarsest = min(wanted, total / FEWEST_WINDOWS_FOR_MEDIAN)
            needed = min(needed, max(total / WINDOWS_FOR_MEDIAN, coarsest))
        ample = min(AMPLE_FREQUENCIES / self.width, stretch / FEWEST_WINDOWS_PER_STRETCH)
        window = max(self.stretch_share * stretch, ample, wanted)
        most_share = MOST_SHARE_FOR_COHERENCY if self.for_coherency else MOST_SHARE
        most = min(INTERIOR_SHARE * stretch, max(most_share, self.stretch_share) * total)
        return min(window, needed, most)

    def for_epochs(self, stretches: Stretches) -> float:
        """Return the window for a recording whose stretches are the user's own epochs."""
        return self.allowed(stretches.usual(KEPT_SHARE), stretches.durations.sum())

    def between_gaps(self, stretches: Stretches) -> float:
        """Return the window that fits between a recording's gaps, without filling any."""
        total = stretches.durations.sum()
        if_unbroken = self.allowed(total, total)
        has_few_gaps = len(stretches.durations) <= FEW_GAPS + 1
        if has_few_gaps or if_unbroken <= stretches.usual(KEPT_SHARE):
            return min(if_unbroken, INTERIOR_SHARE * stretches.usual(KEPT_DESPITE_FEW_GAPS))
        return self.for_epochs(stretches)

    def despite_gaps(self, stretches: Stretches) -> float:
        """Return the window for a recording with gaps.

        Where the stretches between gaps are too short, it reaches across brief gaps, and then
        across all that can be filled. The table under "Gaps" in docs/method.md has both steps.
        """
        if_filled = self.between_gaps(stretches.bridged(MAX_FILLED_GAP))
        shortest = WINDOW_DESPITE_BRIEF_GAPS if self.fill_brief_gaps else self.least
        too_short = self.between_gaps(stretches) < min(shortest, if_filled)
        if too_short and (self.fill_brief_gaps or stretches.usual(KEPT_SHARE) < self.least):
            stretches = stretches.bridged(BRIEF_GAP)
        if stretches.usual(KEPT_SHARE) < min(self.least, if_filled / 2):
            return if_filled
        return self.between_gaps(stretches)


def choose_windowing(
    recordings: Recordings, rule: WindowRule, labels: Sequence[object], complete: Array
) -> Windowing:
    """Choose the window and the piece, from each recording's stretches.

    The stretches of the recordings that are ``complete`` (N,) are the user's own epochs, and those
    of the others lie between gaps. A few recordings that are far shorter than the rest have no say.
    """
    settings = rule.settings
    if settings.fixed is not None and settings.fixed.windowing is not None:
        return settings.fixed.windowing
    own = np.empty(len(recordings))
    own[complete] = _per_recording(_some(recordings, complete), rule.for_epochs)
    own[~complete] = _per_recording(_some(recordings, ~complete), rule.despite_gaps)
    room, totals = _per_recording(recordings, _room), _per_recording(recordings, _total)
    given = None if settings.window is None else round(settings.window * settings.fs)
    # One of five recordings may be short, and a tenth of a larger study.
    few = max(int(SHORT_SHARE * len(own)), int(len(own) >= 5))
    if given is not None and (room < given).sum() > few:
        raise ValueError(
            f"window={settings.window:g} is in units of time (seconds, if fs is in Hz), and is "
            "longer than any unbroken stretch of "
            f"{listing(np.asarray(labels, object)[room < given])}. It can be "
            f"{room.min() / settings.fs:g} at most, to fit into all recordings."
        )
    counted = room >= (np.sort(own)[few] if given is None else given)
    counted &= totals >= LEAST_SHARE_OF_PIECE * np.sort(totals)[few]
    usual = _some(recordings, counted)

    window = given
    if window is None:
        window = _window_of(usual, rule, own[counted], room[counted], complete[counted])
    if settings.piece is None:
        piece = _piece_of(usual, window, 0 if rule.for_coherency else SHORT_SHARE)
    elif (piece := round(settings.piece * settings.fs)) < window:
        raise ValueError(
            f"piece={settings.piece:g} is in units of time (seconds, if fs is in Hz), and must "
            f"hold at least one window of {window / settings.fs:g}. Give a longer piece, or a "
            "shorter window."
        )
    # No recording has more windows than a piece of twice its length, so none is cut beyond that.
    return Windowing(window, piece, _independent_in(min(piece, int(2 * totals.max())), window))


def _window_of(
    recordings: Recordings, rule: WindowRule, own: Array, room: Array, complete: Array
) -> int:
    """Return the study's window, from the recordings' ``own`` ones and their ``room``, all (N,)."""
    quantile = 0 if rule.for_coherency else SHORT_SHARE
    wanted = float(np.quantile(own, quantile, method="lower"))
    epochs = _per_recording(_some(recordings, complete), lambda runs: runs.usual(EPOCHS_KEPT_SHARE))
    epoch = max(epochs.min(initial=np.inf), rule.least)
    to_resolve = _window_to_resolve(rule.settings)
    window = min(max(_quick_length(min(wanted, INTERIOR_SHARE * epoch)), to_resolve), room.min())
    if not rule.for_coherency:
        return int(window)
    # Every recording must hold enough windows, also between its gaps. If not even the shortest
    # window that will do achieves that, the window stays, and the caller refuses it.
    shorter = int(window)
    while lacks_windows(recordings, shorter).any():
        shorter = _quick_length(0.95 * shorter)
        if shorter < max(to_resolve, rule.least / 2):
            return int(window)
    return shorter


def _piece_of(recordings: Recordings, window: int, quantile: float) -> int:
    """Return the length of an unbroken recording that has as many windows as the short ones."""
    counts = _independent_windows(recordings, window)
    row = np.argsort(counts, kind="stable")[int(quantile * (len(counts) - 1))]
    total = round(min(map(_total, recordings[row])))
    if math.isclose(_independent_in(total, window), counts[row]):  # it is unbroken itself
        return total
    lengths = range(window, 2 * max(total, window))
    enough = counts[row] * (1 - LENGTH_ROUNDING)
    return window + bisect_left(lengths, enough, key=partial(_independent_in, window=window))


def too_short(recordings: Recordings, windowing: Windowing) -> Array:
    """Mark the recordings (N,) that hold no window, or under half of the others' pieces."""
    totals = _per_recording(recordings, _total)
    piece = min(windowing.piece or 0, totals.max())
    lacks_window = _per_recording(recordings, _room) < windowing.window
    return np.asarray(lacks_window | (totals < LEAST_SHARE_OF_PIECE * piece))


def lacks_windows(recordings: Recordings, window: int) -> Array:
    """Mark the recordings (N,) that hold too few windows for coherency."""
    return _independent_windows(recordings, window) < FEWEST_FOR_COHERENCY


def _independent_windows(recordings: Recordings, window: int) -> Array:
    """Return each recording's least number (N,) of independent windows."""
    # Channels with different gaps mostly have the same stretches once those are filled.
    known: dict[tuple[bytes, int, float], float] = {}

    def count(stretches: Stretches) -> float:
        used = to_fill(stretches, window)
        key = used.key(), len(used.sizes), used.rate
        if key not in known:
            known[key] = Windows.on(used, window).independent()
        return known[key]

    return _per_recording(recordings, count)


def _independent_in(length: int, window: int) -> float:
    """Count the independent windows of an unbroken recording."""
    return Windows.on(Stretches.unbroken(np.array([max(length, window)]), 1), window).independent()


def _room(stretches: Stretches) -> float:
    """Return the longest window that fits, if need be across gaps that can be filled."""
    return math.floor(stretches.bridged(MAX_FILLED_GAP).durations.max() + LENGTH_ROUNDING)


def _total(stretches: Stretches) -> float:
    return float(stretches.bridged(MAX_FILLED_GAP).durations.sum())


def _some(recordings: Recordings, kept: Array) -> Recordings:
    return [recordings[row] for row in np.flatnonzero(kept).tolist()]


def _per_recording(recordings: Recordings, measure: Callable[[Stretches], float]) -> Array:
    """Return each recording's least value over its patterns of gaps, computing none twice."""
    known: dict[int, float] = {}
    for patterns in recordings:
        if id(patterns) not in known:
            known[id(patterns)] = min(map(measure, patterns), default=np.inf)
    return np.array([known[id(patterns)] for patterns in recordings], float)


def _quick_length(most: float) -> int:
    """Round down to a length whose transform is quick.

    Lengths with the factors 2, 3 and 5 alone are the quickest, but lie far apart below 1,024.
    """
    length = max(math.floor(most + LENGTH_ROUNDING), 1)
    while fft.next_fast_len(length, real=length >= 1024) != length:
        length -= 1
    return length


def _window_to_resolve(settings: Settings) -> int:
    """Return the shortest window that allows the K or the resolution that was asked for."""
    width = settings.band[1] - settings.band[0]
    if settings.resolution is not None:
        k = width * settings.fs / settings.resolution
        if settings.freq_scale == "linear":
            k = round(k)
    elif isinstance(settings.k, str):
        return 0
    else:
        k = settings.k
    # A window of L samples has L * width frequencies in the range; 1e-6 absorbs rounding.
    return math.ceil(k / USABLE_SHARE / width - 1e-6)
