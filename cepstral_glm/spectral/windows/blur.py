"""Judge from a study's mean log-spectrum whether its windows are too short for it."""

import numpy as np

from ..._typing import Array
from ...basis.axes import Span
from ...basis.cosines import within
from ..projection.cells import mean_of_present
from .bins import Bins
from .power import PowerTables
from .transform import ORDINATES_PER_INDEPENDENT
from .troughs import leaky_troughs

# A window may lower a peak of the mean spectrum by this much in log power, which is 3%.
MOST_BLUR = 0.03
# Standard errors of a peak's height that are put down to noise. One of 10,000 cells and channels
# gets so far by chance in a third of a percent of studies.
NOISE_ALLOWANCE = 5
# A peak of this height in log power doubles the power that lies a main lobe's half width away.
UNRESOLVED_LOG_HEIGHT = 1.5


def needed_factor(welch: PowerTables, bins: Bins, lines: tuple[Span, ...]) -> float:
    """Return how many times as long a window must be for the peaks and troughs besides ``lines``.

    The Hann taper's main lobe has the variance 1/3, in Fourier steps squared. So it lowers a peak
    of curvature c by ``c / 6``, where the peak stands ``2 c`` above the values two steps away. That
    falls with the square of the window's length. The result is a power of 2.
    """
    cells = bins.searched
    typical = mean_of_present(welch.log_spectrum[:, ~np.isnan(welch.noise).all(axis=0)], axis=0)
    # The lesser fall is taken, so that a slope or a filter's edge is no peak.
    height = typical[:, 2:-2] - np.maximum(typical[:, :-4], typical[:, 4:])
    variance = np.nanmean(welch.noise) / ORDINATES_PER_INDEPENDENT / len(welch.noise)
    height -= NOISE_ALLOWANCE * np.sqrt(2 * variance)
    judged = (bins.modelled & ~within(cells.freq, lines) & (cells.counts == 1))[2:-2]
    blur = height[:, judged].max(initial=0) / 12
    if blur > MOST_BLUR:
        return float(2 ** np.ceil(np.log2(blur / MOST_BLUR) / 2))
    return 2 if leaky_troughs(welch, bins, lines) else 1


def has_slow_power(welch: PowerTables, bins: Bins, lowest_modelled: float) -> bool:
    """Whether the range reaches below one cycle per window, and much power lies hidden there."""
    lowest = _lowest_ordinates(welch, bins)
    if lowest is None or lowest_modelled >= bins.searched.step:
        return False
    slow = mean_of_present(welch.log_slow_power, axis=(0, 1))
    return _stands_out(max(float(slow), *lowest[:2]), lowest)


def has_unresolved_rhythm(welch: PowerTables, bins: Bins) -> bool:
    """Whether the two lowest ordinates hold a peak, which the taper blurs over the next two."""
    lowest = _lowest_ordinates(welch, bins)
    return lowest is not None and _stands_out(lowest[:2].max(), lowest)


def _lowest_ordinates(welch: PowerTables, bins: Bins) -> Array | None:
    """Return the mean log-spectrum at the first eight ordinates; None if they are not modelled."""
    cells = bins.searched
    starts_at_lowest = bins.first == 1 and bins.modelled[2:3].any()
    eight_single_ordinates = len(cells.starts) > 8 and cells.starts[8] == 8
    if not (starts_at_lowest and eight_single_ordinates):
        return None
    return mean_of_present(welch.log_spectrum[..., :8], axis=(0, 1))


def _stands_out(top: float, lowest: Array) -> bool:
    """Whether a log power at the low end is far above the power law of the ``lowest`` (8,).

    A power law falls from the first ordinate to the fourth twice as far as from there to the
    eighth. The main lobe of a slow rhythm falls much further, and then stops.
    """
    fall_to_eighth = max(lowest[3] - lowest[7], 0)
    return bool(top - lowest[3] - 2 * fall_to_eighth > UNRESOLVED_LOG_HEIGHT)
