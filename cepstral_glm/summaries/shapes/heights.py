"""The height and width of a peak that may be too faint to detect.

The bump that fits best follows the noise, so a faint peak comes out too tall, and differences in
height too small. Here every bump of a grid is fitted instead, and their heights and widths are
averaged by how probable each is. A clear peak leaves only its least-squares fit probable.
"""

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Span
from .bumps import HEIGHT, SD, BumpFit, gaussian

# The values below were chosen by judgement, for the reasons given.

# Centres lie a third of an sd apart, and sds differ by a tenth. The best bump of the grid then
# correlates about 0.99 with any peak.
CENTRE_SPACING, SD_FACTOR = 1 / 3, 1.1
# A resonance's skirts widen with its height, so its form is made anew at steps of this much.
HEIGHT_STEP = 0.25
# By Bonferroni's inequality, noise passes for a peak in at most this share of spectra.
FALSE_PEAK_RATE = 0.05
# The powers of the sd by which the prior may be tilted. At either end, its mean is within about a
# tenth of the grid's narrowest or widest bump.
TILTS = np.linspace(-10, 10, 201)
# Spectra times bumps that are held at once, which bounds the memory.
SCORES_AT_ONCE = 2**18


def heights_and_sds(
    fit: BumpFit, span: Span, values: Array, variance: Array, detected: Array
) -> Array:
    """Return the height and sd (R, 2) of the one peak in ``span`` of ``values`` (R, F).

    Squared residuals over ``variance`` (R,) are on the scale of chi-square. A bump that was
    ``detected`` (R, 3) joins the grid, whose steps would show in a long recording.
    """
    centre, sd, prior = _grid(fit, span)
    prior = _centred(prior, sd, detected[:, SD])
    form_heights = np.ones(len(values))
    if fit.shape is not gaussian:
        form_heights = HEIGHT_STEP * np.fmax(np.round(detected[:, HEIGHT] / HEIGHT_STEP), 1)
    projected = fit.project(values)
    # Without a detected bump, the grid's first stands in for it. One of so many weighs little.
    own = np.where(np.isnan(detected), [1, centre[0], sd[0]], detected)
    own_forms = fit.project(fit.curves(own)) / own[:, [HEIGHT]]
    own_norms = np.linalg.norm(own_forms, axis=1)
    own_scores = (projected * own_forms).sum(axis=1) / own_norms
    own_prior = np.interp(own[:, SD], sd, prior)

    result = np.empty((len(values), 2))
    for height in np.unique(form_heights):
        bumps = np.column_stack([np.full_like(sd, height), centre, sd])
        forms = fit.project(fit.curves(bumps)) / height
        norms = np.linalg.norm(forms, axis=1)
        alike = np.flatnonzero(form_heights == height)
        for rows in np.array_split(alike, 1 + len(alike) * len(sd) // SCORES_AT_ONCE):
            scores = _joined(projected[rows] @ forms.T / norms, own_scores[rows])
            z = scores / np.sqrt(variance[rows, None])
            # The likelihood of each form, integrated over positive heights in units of their error.
            evidence = z**2 / 2 + special.log_ndtr(z)
            weights = special.softmax(evidence + _joined(np.log(prior), np.log(own_prior[rows])), 1)
            result[rows, 0] = (weights * scores / _joined(norms, own_norms[rows])).sum(axis=1)
            result[rows, 1] = (weights * _joined(sd, own[rows, SD])).sum(axis=1)
    return result


def _centred(prior: Array, sd: Array, detected: Array) -> Array:
    """Tilt the ``prior`` (M,) by a power of ``sd``, until its mean is the usual ``detected`` one.

    A faint peak gets the prior's mean width. If clear peaks had another, a fall in height would
    pass for a change in width.
    """
    found = detected[~np.isnan(detected)]
    if not len(found):
        return prior
    # If no more are found than noise would give, their widths must not decide alone.
    counts = len(found), FALSE_PEAK_RATE * len(detected)
    usual = np.average([np.median(found), np.average(sd, weights=prior)], weights=counts)
    tilted = special.softmax(np.log(prior) + TILTS[:, None] * np.log(sd), axis=1)
    return tilted[np.abs(tilted @ sd - usual).argmin()]


def _joined(of_grid: Array, own: Array) -> Array:
    """Append each row's ``own`` value (R,) to those ``of_grid``, (M,) or (R, M): (R, M + 1)."""
    return np.column_stack([np.broadcast_to(of_grid, (len(own), of_grid.shape[-1])), own])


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
