"""Judge from a study's log-spectra whether its windows are too short for them.

The Hann taper's main lobe has the variance 1/3, in Fourier steps squared. So it shifts a
log-spectrum g by ``(g'' + g'^2) / 6``, which falls with the square of the window's length.
"""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property, in_batches
from ..._typing import Array
from ...basis.cosines import within
from ...spectra.cells import mean_of_present
from ...spectra.leakage import leaked_share
from ...spectra.lines import WANDER_SHARE, Line
from ...spectra.noise import ORDINATES_PER_INDEPENDENT
from .bins import Bins
from .power import PowerTables

# These limits were chosen by judgement, and no script repeats the measurements that they quote.

# A window may lower a peak of the mean spectrum by this much in log power, which is 3%.
MOST_PEAK_BLUR = 0.03
# It may shift a typical frequency by this much. With a third of a recording, the paper's Example 2
# has 0.16 at 128 samples and 0.04 at 300, and 10 and 1.6 times the error of long windows. The
# spectra of benchmarks/spectra.py have under 0.003.
MOST_TYPICAL_BLUR = 0.01
# Leakage passes this share of an effect at the peaks on to a trough. In real sway, windows of 10 s
# gave the rounding noise an effect of 0.16, and those of 20 s none.
MOST_LEAKED_SHARE = 0.03
# Standard errors of a peak's height that are put down to noise. One of 10,000 cells and channels
# gets so far by chance in a third of a percent of studies.
NOISE_ALLOWANCE = 5
# A tone that adds less than this to the log-spectrum is left in the curves. One that adds more gets
# a window in which it has 1.5 times its background's power, since a line needs once as much.
FAINTEST_TONE, CLEAR_EXCESS = 0.05, 1.5
# A peak of this height in log power doubles the power that lies a main lobe's half width away.
UNRESOLVED_LOG_HEIGHT = 1.5
# Slow power is worth a longer window if it is twice what the spectrum's slope leads one to expect,
# which is as much as a line needs.
HIDDEN_LOG_HEIGHT = np.log(2)


@dataclass(frozen=True)
class Blur:
    """What the window does to Welch's tables of a study, which has these ``lines``.

    A factor says how many times as long the window should be; 1 or less means that it will do.
    """

    welch: PowerTables
    bins: Bins
    lines: list[Line]

    @cached_property
    def _typical(self) -> Array:
        """The mean log-spectrum (channels, cells) of each channel that any recording has."""
        table, recorded = self.welch.log_spectrum, ~np.isnan(self.welch.noise).all(axis=0)
        return mean_of_present(table if recorded.all() else table[:, recorded], axis=0)

    @cached_property
    def _modelled(self) -> Array:
        """The mask (cells,) of the modelled cells without a line."""
        extents = tuple(line.extent for line in self.lines)
        return np.asarray(self.bins.modelled & ~within(self.bins.searched.freq, extents))

    @property
    def _judged(self) -> Array:
        """Those of them that hold one ordinate, and so show a peak's shape."""
        return np.asarray(self._modelled & (self.bins.searched.counts == 1))

    @property
    def _noise(self) -> float:
        """The variance of one ordinate of a recording's log-spectrum."""
        return float(np.nanmean(self.welch.noise) / ORDINATES_PER_INDEPENDENT)

    def factor_for_detail(self) -> float:
        """Return the factor for sharp peaks, faint tones, slow lines and troughs that leak.

        A line counts as resolved once a step is as fine as its wander. Until then it may be a sharp
        rhythm, and its bridge is needlessly wide.
        """
        cells = self.bins.modelled_cells
        low, high = cells.freq[[0, -1]]
        steps = [line.freq / cells.step for line in self.lines if low <= line.freq <= high]
        for_lines = 1 / WANDER_SHARE / min(steps, default=np.inf)
        return max(self._factor_for_peaks(), for_lines, 2 if self._leaks() else 1)

    def _leaks(self) -> bool:
        """Whether a trough takes a noticeable share of its power from stronger frequencies."""
        slow = -np.inf
        if self.bins.first > 1:
            # The tables lack the lowest frequencies. To be safe, ten of them are taken to have the
            # power of the windows' levels in the strongest tenth of the series.
            slow = float(np.nanquantile(self.welch.log_slow_power, 0.9) + np.log(10))
        shares = leaked_share(self._typical.mean(axis=0), self.bins.searched, slow)
        return bool((shares[self._modelled] > MOST_LEAKED_SHARE).any())

    def _factor_for_peaks(self) -> float:
        """Return the factor that the peaks and tones of any channel's mean spectrum need."""
        places = 4 + np.flatnonzero(self._judged[4:-4])
        far_left, left, centre, right, far_right = (
            self._typical[:, places + steps] for steps in (-4, -2, 0, 2, 4)
        )
        # A peak of curvature c stands 2 c above the values two steps away, and is lowered by c / 6.
        # The lesser fall is taken, so that a slope or a filter's edge is no peak.
        height = centre - np.maximum(left, right)
        beyond_noise = height - NOISE_ALLOWANCE * np.sqrt(2 * self._noise / len(self.welch.noise))
        for_peaks = np.sqrt(beyond_noise.max(initial=0) / 12 / MOST_PEAK_BLUR)
        # A tone ends within two steps, where a smooth peak falls three times as far in the next
        # two. Its height grows in proportion to the window's length.
        is_narrow = left + right - far_left - far_right < height
        tones = height[is_narrow & (beyond_noise > 0) & (height > FAINTEST_TONE)]
        for_tones = max(CLEAR_EXCESS / np.expm1(tones.min()), 2) if len(tones) else 1
        return float(max(for_peaks, for_tones))

    def factor_for_slopes(self) -> float:
        """Return the factor for spectra that are steep at most frequencies, in their own ways."""
        table, judged = self.welch.log_spectrum, self._judged[3:] & self._judged[:-3]
        if not judged.any():
            return 1
        # Ordinates three steps apart have independent noise, which is subtracted.
        squares = np.zeros(len(judged))
        for rows in in_batches(len(table), table[0].size):
            squares += np.nansum((table[rows, :, 3:] - table[rows, :, :-3]) ** 2, axis=(0, 1))
        squares /= np.isfinite(self.welch.noise).sum()
        blur = (np.median(squares[judged]) - 2 * self._noise) / 3**2 / 6
        return float(np.sqrt(max(blur, 0) / MOST_TYPICAL_BLUR))

    def hides_slow_power(self) -> bool:
        """Whether the windows' levels or lowest ordinates have far more power than the rest."""
        slow = float(mean_of_present(self.welch.log_slow_power, axis=(0, 1)))
        return self._stands_out(slow, HIDDEN_LOG_HEIGHT)

    def has_unresolved_rhythm(self) -> bool:
        """Whether the two lowest ordinates hold a peak, which the taper blurs over the next two."""
        return self._stands_out(-np.inf, UNRESOLVED_LOG_HEIGHT)

    def _stands_out(self, log_slow_power: float, log_height: float) -> bool:
        """Whether this power, or that of the two lowest ordinates, tops the spectrum's power law.

        A power law falls from the first ordinate to the fifth ``log2(5)`` times as far as from
        there to the tenth. A slow rhythm falls much further, and then stops.
        """
        cells = self.bins.searched
        starts_at_lowest = self.bins.first == 1 and self.bins.modelled[2:3].any()
        ten_single_ordinates = len(cells.starts) > 10 and cells.starts[10] == 10
        if not (starts_at_lowest and ten_single_ordinates):
            return False
        typical = self._typical.mean(axis=0)
        top = max(log_slow_power, *typical[:2])
        fall_to_fifth, fall_to_tenth = top - typical[4], max(typical[4] - typical[9], 0)
        # Below a high-pass filter, the lowest ordinates stand out from a trough and are no rhythm.
        is_strong = top > np.median(typical[self.bins.modelled])
        return bool(is_strong and fall_to_fifth - np.log2(5) * fall_to_tenth > log_height)
