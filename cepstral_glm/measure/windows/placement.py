"""Where a recording's windows lie, and how many independent ones they are worth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array
from ...inputs.recordings.breaks import MAX_FILLED_GAP
from ...spectra.noise import log_bias, weighted_log_bias
from ...spectra.sampling import LENGTH_ROUNDING
from .stretches import Stretches

# Squared Hann tapers a third of their length apart add up to a constant, so every sample of a
# stretch's interior counts equally.
HOPS_PER_WINDOW = 3

# The constants from here on were chosen by judgement. No script repeats the comparisons that they
# quote, since the benchmarks run the present values only.

# For windows this long the transforms are most of the time, and the noise is least of the error.
# They lie half their length apart, which saves 30% of that time and adds 6% to that variance.
LONG_WINDOW, HOPS_PER_LONG_WINDOW = 4096, 2
# Resampling or filtering after cutting leaves a transient at the ends, which a Hann taper damps
# too little for a filter's stop band. So windows keep this share away from both ends of a stretch.
# For the resamplers of benchmarks/processing.py, the largest false effect is 8 standard errors
# with none, 1.3 with 1%, and 0.9 with 2.5%.
END_SHARE = 0.02
INTERIOR_SHARE = 1 - 2 * END_SHARE
# Gaps are filled in a recording that would be left with under a quarter of its samples: a higher
# share has less noise, but more of the bias of filling.
LEAST_KEPT_SHARE = 0.25
# Gaps as brief as an ectopic beat or a lost packet are filled before any others.
BRIEF_GAP = 8
# The mean of m independent windows stands for that of more than so many that overlap, with a bias
# under 0.002 in the log. For two that overlap closely it would be 0.05.
MOST_EXACT_WINDOWS = 16
# The default windows of a piece are never closer than a sixth of their length. Two that are
# closer than an eighth are nearly one, so each is then a piece, in short and long recordings alike.
MOST_HOPS_PER_WINDOW = 8


def to_fill(stretches: Stretches, window: int) -> Stretches:
    """Return the stretches to lay windows on: across gaps only if too few windows would remain."""
    if stretches.share_in(window) >= LEAST_KEPT_SHARE:
        return stretches
    bridged = stretches.bridged(BRIEF_GAP)
    if bridged.share_in(window) >= LEAST_KEPT_SHARE:
        return bridged
    return stretches.bridged(MAX_FILLED_GAP)


def fitting_window(stretches: Stretches, window: int) -> int:
    """Return the study's ``window``, or a shorter one for a recording that cannot hold it."""
    if stretches.share_in(window) > 0 or stretches.bridged(MAX_FILLED_GAP).share_in(window) > 0:
        return window
    return int(INTERIOR_SHARE * stretches.bridged(MAX_FILLED_GAP).usual(0.5))


@dataclass(frozen=True)
class Windows:
    """Windows of ``width`` samples, in the order of time.

    Each has its segment (``segments``), its first sample there (``starts``), and that sample's
    time on the recording's clock (``onsets``). The width need not be whole if rates differ.
    Their ``weights`` make each stretch count by its length, however many windows fit into it.
    If they repeat the windows of the study's piece, there are so many ``per_piece``.
    """

    segments: Array
    starts: Array
    onsets: Array
    width: float
    weights: Array | None = None
    per_piece: int | None = None

    @classmethod
    def on(cls, stretches: Stretches, window: int) -> "Windows":
        """Lay windows evenly over each stretch, a third of their length apart at most.

        The ``window`` is in samples at the study's rate.
        """
        width = window * stretches.rate
        hops = HOPS_PER_WINDOW if window < LONG_WINDOW else HOPS_PER_LONG_WINDOW

        # By stretch: the samples avoided at each end, and the distance from first to last window.
        lengths = stretches.stops - stretches.starts
        margin = np.clip((lengths - round(width)) // 2, 0, (END_SHARE * lengths).astype(int))
        room = lengths - 2 * margin - round(width)
        steps = np.ceil(room * hops / width - LENGTH_ROUNDING).astype(int)
        counts = np.where(room >= 0, steps + 1, 0)

        # By window: its stretch, and its number within that stretch.
        run = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
        offsets = place * room[run] // np.maximum(counts[run] - 1, 1)
        starts = (stretches.starts + margin)[run] + offsets
        segments = stretches.segments[run]
        onsets = stretches.onsets[segments] + starts
        order = np.argsort(onsets, kind="stable")
        return cls(
            segments[order],
            starts[order],
            onsets[order],
            width,
            (lengths[run] / counts[run])[order],
        )

    @classmethod
    def as_in_piece(cls, stretches: Stretches, window: int, piece: int) -> "Windows":
        """Lay windows as ``on`` does, but repeat a short piece's over a longer unbroken recording.

        The log of a mean of few windows depends on their number and overlap. ``log_bias_by_piece``
        allows for that in Gaussian noise, but not amid outliers or in a trough that leakage fills:
        raw heartbeats had 0.11 more log power in 300 beats than in 150, and have 0.01 with this.
        """
        spread = cls.on(stretches, window)
        if len(stretches.starts) > 1 or not len(spread) or piece < window:
            return spread
        in_piece = cls.on(Stretches.unbroken(np.array([piece]), 1), window).starts
        if np.ptp(in_piece) * MOST_HOPS_PER_WINDOW < window:
            return replace(spread, per_piece=1)
        if len(in_piece) > MOST_EXACT_WINDOWS or stretches.durations[0] < piece + 1:
            return spread
        hop = np.diff(in_piece).mean() * stretches.rate
        room = spread.starts[-1] - spread.starts[0]
        count = int(room / hop + LENGTH_ROUNDING) + 1
        if count < len(in_piece):  # it is longer by no more than its wider margins
            return spread
        offsets = ((room - (count - 1) * hop) / 2 + hop * np.arange(count)).round().astype(int)
        starts, onsets = spread.starts[0] + offsets, spread.onsets[0] + offsets
        segments = np.repeat(spread.segments[0], count)
        return cls(segments, starts, onsets, spread.width, np.ones(count), len(in_piece))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice) -> "Windows":
        weights = None if self.weights is None else self.weights[rows]
        return Windows(
            self.segments[rows], self.starts[rows], self.onsets[rows], self.width, weights
        )

    @cached_property
    def shares(self) -> Array:
        """The weights, scaled to add up to 1."""
        weights = np.ones(len(self)) if self.weights is None else self.weights
        return weights / weights.sum()

    @cached_property
    def correlations(self) -> list[Array]:
        """Each window's correlation with the one that is 1, 2, ... places later.

        The entry for a lag has the shape (windows - lag,). The list ends where none overlap.
        """
        bands = []
        for lag in range(1, len(self)):
            distances = (self.onsets[lag:] - self.onsets[:-lag]) / self.width
            if distances.min() >= 1:
                break
            bands.append(taper_correlation(distances))
        return bands

    def independent(self) -> float:
        """Return ``m = 1 / sum_ij w_i w_j r_ij^2``, for the ``shares`` w (Welch 1967).

        The weighted mean of the periodograms has the variance of a mean of m independent ones.
        """
        if not len(self):
            return 0.0
        w = self.shares
        by_lag = [(w[lag:] * w[:-lag]) @ r**2 for lag, r in enumerate(self.correlations, 1)]
        return float(1 / (w @ w + 2 * sum(by_lag)))

    def independent_by_piece(
        self, pieces: list[slice], dependence: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Return ``independent()`` of each piece (pieces,).

        ``dependence`` maps the periodograms' correlation, r^2, to that of what is averaged.
        """
        if pieces == [slice(0, len(self))] and dependence is np.asarray:
            return np.array([self.independent()])
        firsts, stops = np.array([(piece.start, piece.stop) for piece in pieces]).T

        def sums(values: Array, lag: int = 0) -> Array:
            """Add up within each piece the values of the pairs of windows at this lag."""
            running = np.concatenate([[0], np.cumsum(values)])
            ends = np.minimum([firsts, np.maximum(stops - lag, firsts)], len(values))
            return running[ends[1]] - running[ends[0]]

        w = self.shares
        variance = sums(w * w)
        for lag, correlation in enumerate(self.correlations, 1):
            variance += 2 * sums(w[lag:] * w[:-lag] * dependence(correlation**2), lag)
        return sums(w) ** 2 / variance

    def log_bias_by_piece(self, pieces: list[slice]) -> Array:
        """Return the mean (pieces,) of the log of a piece's mean periodogram over the spectrum.

        That mean is a sum of independent exponentials, whose weights are the eigenvalues of
        ``sqrt(w_i w_j) r_ij``. The pieces are of one size.
        """
        size = pieces[0].stop - pieces[0].start
        if size == 1 or size > MOST_EXACT_WINDOWS:
            return log_bias(self.independent_by_piece(pieces))
        rows = np.array([piece.start for piece in pieces])[:, None] + np.arange(size)
        onsets, shares = self.onsets[rows], self.shares[rows]
        roots = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
        correlation = taper_correlation(np.abs(onsets[:, None] - onsets[..., None]) / self.width)
        weights = np.linalg.eigvalsh(roots[:, None] * correlation * roots[..., None]).clip(min=0)
        return weighted_log_bias(weights.ravel(), np.arange(0, weights.size, size))

    def pieces(self, independent: float) -> list[slice]:
        """Cover the windows evenly with runs that are each worth so many ``independent`` ones."""
        size = self.per_piece or round(len(self) * independent / self.independent())
        size = int(np.clip(size, 1, len(self)))
        firsts = np.linspace(0, len(self) - size, math.ceil(len(self) / size)).round().astype(int)
        return [slice(first, first + size) for first in firsts.tolist()]


def taper_correlation(distance: Array) -> Array:
    """Return the Hann taper's autocorrelation at a ``distance``, as a share of its length.

    Elementwise, this is ``int w(t) w(t + d) dt / int w(t)^2 dt`` for ``w = sin^2(pi t)`` on [0, 1].
    """
    d = np.minimum(distance, 1)
    return (1 - d) * (2 + np.cos(2 * np.pi * d)) / 3 + np.sin(2 * np.pi * d) / (2 * np.pi)
