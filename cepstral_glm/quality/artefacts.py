"""Decide whether bursts or flat runs call for a warning, and what would cure them.

``benchmarks/artefacts.py`` measures these rules on clean and spoilt studies, real and simulated.
"""

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.study import Study
from .concerns import Concern, Link, links, worst_first
from .table import SHARED_REST_SHARE, Quality

# A recording is named if a few windows raise its power fourfold. Of thousands of simulated Gaussian
# series, of 50 samples or more, none came above 2.3-fold.
NAMED_BURSTS = np.log(4)
# In some studies every recording is uneven, as heavy-tailed noise and frontal EEG are. So the limit
# for a single recording rises with the lower quartile of the study's bursts: from that of Gaussian
# noise to that of Student's t with 3 degrees of freedom.
LOWER_QUARTILES, LIMITS = (0.1, 0.3), (NAMED_BURSTS, np.log(50))
# Bursts go with a term if it changes them by this much. One blink in a minute of quiet EEG adds
# about 0.4, and moving a hand under 0.1. What a median leaves varies more with a series' length.
LINKED_BURSTS, LINKED_LASTING_BURSTS = 0.2, np.log(2)
# A series is named if this share of it is flat, which takes about as much from its power.
NAMED_FLAT_SHARE = 0.2


def artefact_concerns(
    quality: Quality, study: Study, ignores_amplitude: bool, averages: tuple[str, ...]
) -> tuple[list[Concern], Array]:
    """Return any concern about artefacts, and a mask (N,) of the recordings that they swamp.

    ``averages`` are those that the model could take over its windows, with the one in use first.
    """
    flat = (quality.flat - quality.resting if quality.shares_rests else quality.flat).max(axis=1)
    stuck = flat > NAMED_FLAT_SHARE
    driven, terms, findings = np.zeros(len(flat)), [], []
    if not ignores_amplitude:
        driven, terms = _driven(quality, study, lasting=averages[0] == "median")
    if driven.any():
        names = worst_first(study.labels, driven > 0, driven)
        windows = "too many windows for a median" if averages[0] == "median" else "a few windows"
        findings.append(f"{windows} raise the power of {names}")
    if stuck.any():
        names = worst_first(study.labels, stuck, flat)
        findings.append(f"over {NAMED_FLAT_SHARE:.0%} is flat or clipped in {names}")
    swamped = stuck | (_broadband(quality.bursts) > NAMED_BURSTS).any(axis=1)
    if not findings:
        return [], swamped

    spoilt = stuck | (driven > 0)
    has_rests = quality.shares_rests or (quality.resting[spoilt] > SHARED_REST_SHARE).any()
    call = "mark_outliers(..., keep=0)" if quality.shares_rests else "mark_outliers(...)"
    remedy = f"Put {call} around the series and pass gaps='allow'"
    remedy += " if these are spikes, pauses or codes." if driven.any() else "."
    if has_rests and not quality.shares_rests:
        remedy += " If runs of zeros are true rests, give it keep=0."
    if driven.any():
        suits_median = "median" in averages[1:] and not has_rests
        remedy += " It misses blinks, movements and muscle bursts: for those, "
        if suits_median and not _driven(quality, study, lasting=True)[0].any():
            remedy += "pass average='median'."
        else:
            remedy += "set the bad stretches to NaN."
        remedy += " For heartbeats on a time axis, use resample_beats on the intervals instead."
    finding = f"Artefacts are likely to drive some spectra: {'; '.join(findings)}."
    return [Concern(finding, remedy, stuck, terms)], swamped


def _driven(quality: Quality, study: Study, lasting: bool) -> tuple[Array, list[str]]:
    """Return the bursts (N,) of the recordings to name, or else 0, and the terms they go with."""
    bursts = quality.lasting_bursts if lasting else quality.bursts
    broad = _broadband(bursts)
    usual = pd.DataFrame(_broadband(quality.bursts)).quantile(0.25).to_numpy()
    # The largest of many channels is large by chance.
    limits = np.interp(usual, LOWER_QUARTILES, LIMITS) + np.log(broad.shape[1]) / 2
    is_named = broad > NAMED_BURSTS
    # Uneven power is the nature of counts that rest at zero.
    is_widespread = is_named.sum() > np.isfinite(broad).sum() / 2 and not quality.shares_rests
    is_named &= is_widespread | (broad > limits).any(axis=0)
    driven = np.where(is_named, broad, 0).max(axis=1)

    # Each band of each channel is tested, since larger bursts elsewhere would hide a link.
    bursts, windows = (part.reshape(len(bursts), -1) for part in (bursts, quality.windows))
    least, terms = LINKED_LASTING_BURSTS if lasting else LINKED_BURSTS, []
    for link in links(bursts, study):
        rise, base = _rise(link, bursts[:, link.columns], windows[:, link.columns])
        if (is_large := rise > np.maximum(least, base / 2)).any():
            terms.append(link.term)
            values = bursts[:, link.columns[is_large]]
            driven = np.fmax(driven, np.where(values > base[is_large] + least, values, 0).max(1))
    return driven, terms


def _broadband(bursts: Array) -> Array:
    """Return the largest ``bursts`` (N, channels) that the top band or two neighbours reach.

    A rhythm that comes and goes raises one band. A spike on a steep spectrum raises the top one.
    """
    pairs = np.minimum(bursts[..., 1:], bursts[..., :-1])
    return np.fmax(np.fmax.reduce(pairs, axis=-1), bursts[..., -1])


def _rise(link: Link, bursts: Array, windows: Array) -> tuple[Array, Array]:
    """Return how far a term raises each column of ``bursts`` (N, M), and from what level.

    A longer recording meets more of the rare bursts. Since the log is concave, a part of it still
    shows at least that part of its value on average, so only this part is compared.
    """
    fitted = link.fitted(bursts)
    lengths = link.fitted(np.log(np.where(np.isnan(bursts), np.nan, np.maximum(windows, 1))))
    columns, low, high = np.arange(fitted.shape[1]), fitted.argmin(axis=0), fitted.argmax(axis=0)
    part = np.exp(np.minimum(lengths[low, columns] - lengths[high, columns], 0))
    base = np.maximum(fitted[low, columns], 0)
    return part * fitted[high, columns] - base, base
