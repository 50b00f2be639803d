"""The height and width of a peak that may be too faint to detect.

The bump that fits best follows the noise, so a faint peak comes out too tall, and differences in
height too small. Here every bump of a grid is fitted instead, and their heights and widths are
averaged by how probable each is. A clear peak leaves only its least-squares fit probable.
"""

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Span
from .bumps import BumpFit

# Centres lie a third of an sd apart, and sds differ by a tenth. The nearest bump of the grid is
# then within 3% of any peak's height, and 5% of its width.
CENTRE_SPACING, SD_FACTOR = 1 / 3, 1.1
# Spectra times bumps that are held at once, which bounds the memory.
SCORES_AT_ONCE = 2**18


def heights_and_sds(
    fit: BumpFit, span: Span, values: Array, variance: Array, usual_height: float
) -> Array:
    """Return the height and sd (R, 2) of the one peak in ``span`` of ``values`` (R, F).

    Squared residuals over ``variance`` (R,) are on the scale of chi-square. A resonance changes
    its form a little with its height, and is given that of the ``usual_height``.
    """
    centre, sd, prior = _grid(fit, span)
    bumps = np.column_stack([np.full_like(sd, usual_height), centre, sd])
    forms = fit.project(fit.curves(bumps)) / usual_height
    norms = np.linalg.norm(forms, axis=1)
    result = np.empty((len(values), 2))
    batches = 1 + len(values) * len(sd) // SCORES_AT_ONCE
    for rows in np.array_split(np.arange(len(values)), batches):
        heights = fit.project(values[rows]) @ forms.T / norms**2
        z = heights * norms / np.sqrt(variance[rows, None])
        # The likelihood of each form, integrated over positive heights in units of their error.
        weights = special.softmax(z**2 / 2 + special.log_ndtr(z) + np.log(prior), axis=1)
        result[rows] = np.column_stack([(weights * heights).sum(axis=1), weights @ sd])
    return result


def _grid(fit: BumpFit, span: Span) -> tuple[Array, Array, Array]:
    """Return centres, sds and prior weights (M,), which are even in the centre and in log sd."""
    inside = fit.freq[(fit.freq >= span[0]) & (fit.freq <= span[1])]
    low, high = max(span[0], fit.freq[0]), min(span[1], fit.freq[-1])
    narrowest, widest = fit.sd_limits(inside)
    levels = 1 + int(np.ceil(np.log(widest.max() / narrowest.min()) / np.log(SD_FACTOR)))
    grids = []
    for sd in np.geomspace(narrowest.min(), widest.max(), levels):
        centres = np.linspace(low, high, 2 + int((high - low) / (CENTRE_SPACING * sd)))
        grids.append(np.broadcast_arrays(centres, sd, 1 / len(centres)))
    centre, sd, prior = np.hstack(grids)
    # A bump must be seen: not narrower than its cell, nor hidden in a line's or a filter's gap.
    nearest = np.abs(centre[:, None] - fit.freq).min(axis=1)
    is_seen = (sd * SD_FACTOR >= fit.sd_limits(centre)[0]) & (nearest <= sd)
    return centre[is_seen], sd[is_seen], prior[is_seen]
