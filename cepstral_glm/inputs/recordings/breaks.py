"""Which gaps are so long that they break a segment in two."""

import numpy as np

from ..._typing import Array

# benchmarks/gaps.py measures the false effects that are left with gaps of up to 50 samples. No
# script there repeats the comparisons of filling and breaking that follow.
# A break costs resolution, and a filled gap has only the detail of its filter. On simulated EEG,
# filling was better for gaps of 125 samples, and no better for 250: twice the longest filter.
MAX_FILLED_GAP = 200
# In short series the two were level for a gap of a tenth, and breaking better from a quarter.
FILLED_SHARE = 1 / 6
# Below this, the pieces would be too short to be worth having. Chosen by judgement.
ALWAYS_FILLED = 20


def is_break(gap: Array, span: int) -> Array:
    """Say which gaps, of the lengths ``gap`` (G,), break a segment of ``span`` samples."""
    return np.asarray(gap > np.clip(FILLED_SHARE * span, ALWAYS_FILLED, MAX_FILLED_GAP))
