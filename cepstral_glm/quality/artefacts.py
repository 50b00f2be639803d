"""Decide whether bursts or flat runs call for a warning, and what would cure them.

``benchmarks/artefacts.py`` measures these rules on clean and spoilt studies, real and simulated.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._parallel import in_batches
from .._typing import Array
from ..inputs.study import Study
from .concerns import Concern, Link, links, worst_first
from .table import SHARED_REST_SHARE, Quality

# The limits below were chosen by judgement, except STATIONARY_BURSTS, which is derived. No script
# repeats the measurements that they quote.

# A recording is named if a few windows raise its power fourfold. Of thousands of simulated Gaussian
# series, of 50 samples or more, none reached threefold.
NAMED_BURSTS = np.log(4)
# In some studies every recording is uneven, as heavy-tailed noise and frontal EEG are. So the limit
# for a single recording rises with the study's unevenness: the lower quartile of its bursts, or
# their interquartile range if that is less. It runs from Gaussian noise's to that of Student's t
# with 3 degrees of freedom.
UNEVENNESS, LIMITS = (0.1, 0.25), (NAMED_BURSTS, np.log(50))
# Those limits were measured on studies of up to this many recordings.
LARGE_STUDY = 200
# Bursts go with a term if it raises them by this much. One blink in a minute of quiet EEG adds 0.2
# to 0.6, and moving a hand under 0.1. What a median leaves varies more with a series' length.
LINKED_BURSTS, LINKED_LASTING_BURSTS = 0.15, np.log(2)
# Stationary noise has up to this much, in a band of one frequency. A steady tone has less, so those
# who lack the tone would otherwise seem to have bursts.
STATIONARY_BURSTS = -np.log(np.log(2))
# The rise must also be a third of their usual level, and a fifth of the term's effect on the band's
# power: a new peak or tone changes the bursts too, but by a small part of its effect.
USUAL_SHARE, EFFECT_SHARE = 1 / 3, 1 / 5
# Bursts may vary too much between people for a significant rise. It then still counts if it is this
# share of a significant rise in the band's power.
EXPLAINED_SHARE = 1 / 2
# A series is named if this share of it is flat, which takes about as much from its power.
NAMED_FLAT_SHARE = 0.2
# Less is enough if it goes with a term. This much clipping takes a tenth of the power.
LINKED_FLAT_SHARE = 0.05


def artefact_concerns(
    quality: Quality, study: Study, ignores_amplitude: bool, averages: tuple[str, ...]
) -> tuple[list[Concern], Array]:
    """Return any concern about artefacts, and a mask (N,) of the recordings that they swamp.

    ``averages`` are those that the model could take over its windows, with the one in use first.
    There are none if it models change over time, and bursts that go with a term are then its aim.
    """
    flat = (quality.flat - quality.resting if quality.shares_rests else quality.flat).max(axis=1)
    stuck = flat > NAMED_FLAT_SHARE
    has_median, findings = averages[:1] == ("median",), []
    driven, terms = np.zeros(len(flat)), list[str]()
    if not ignores_amplitude:
        driven, terms = _driven(quality, study, has_median, by_terms=bool(averages))
    if driven.any():
        names = worst_first(study.labels, driven > 0, driven)
        bursts = "bursts too frequent for the median to remove" if has_median else "brief bursts"
        findings.append(f"{bursts} raise the power of {names}")
    if stuck.any():
        names = worst_first(study.labels, stuck, flat)
        findings.append(f"over {NAMED_FLAT_SHARE:.0%} of the signal is flat or clipped in {names}")
    elif by_terms := _flat_by_terms(flat, study):
        stuck, terms = flat > LINKED_FLAT_SHARE, [*terms, *by_terms]
        names = worst_first(study.labels, stuck, flat)
        findings.append(f"over {LINKED_FLAT_SHARE:.0%} of the signal is flat or clipped in {names}")
    swamped = stuck | (_broadband(quality.bursts) > NAMED_BURSTS).any(axis=1)
    if not findings:
        return [], swamped

    spoilt = stuck | (driven > 0)
    has_rests = quality.shares_rests or (quality.resting[spoilt] > SHARED_REST_SHARE).any()
    call = "mark_outliers(..., keep=0)" if quality.shares_rests else "mark_outliers(...)"
    remedy = f"Put {call} around the series and pass gaps='allow'"
    remedy += " if these are spikes, pauses or error codes." if driven.any() else "."
    if has_rests and not quality.shares_rests:
        remedy += " If runs of zeros are true rests, give mark_outliers the option keep=0."
    if driven.any():
        suits_median = "median" in averages[1:] and not has_rests
        remedy += " mark_outliers misses blinks, movements and muscle bursts: for those, "
        if suits_median and not _driven(quality, study, lasting=True)[0].any():
            remedy += "pass average='median'."
        else:
            remedy += "set the bad samples to NaN."
        remedy += " For heartbeats on a time axis, use resample_beats on the intervals instead."
    finding = f"Artefacts are likely to drive some spectra: {'; '.join(findings)}."
    return [Concern(finding, remedy, stuck, terms)], swamped


def _flat_by_terms(flat: Array, study: Study) -> list[str]:
    """Return the terms that change the ``flat`` (N,) share by enough to pass for an effect."""
    shares = flat[:, None]
    if not (flat > LINKED_FLAT_SHARE).any():
        return []
    return [
        one.term for one in links(shares, study) if np.ptp(one.fitted(shares)) > LINKED_FLAT_SHARE
    ]


def _driven(
    quality: Quality, study: Study, lasting: bool, by_terms: bool = True
) -> tuple[Array, list[str]]:
    """Return the bursts (N,) of the recordings to name, or else 0, and the terms they go with."""
    bursts = quality.lasting_bursts if lasting else quality.bursts
    broad = _broadband(bursts)
    lower, upper = pd.DataFrame(_broadband(quality.bursts)).quantile([0.25, 0.75]).to_numpy()
    limits = np.interp(np.minimum(lower, upper - lower), UNEVENNESS, LIMITS)
    # The largest of many channels or recordings is large by chance, and counts for little.
    limits += np.log(broad.shape[1] * max(len(broad) / LARGE_STUDY, 1)) / 2
    is_named = broad > NAMED_BURSTS
    # Uneven power is the nature of counts that rest at zero.
    is_widespread = is_named.sum() > np.isfinite(broad).sum() / 2 and not quality.shares_rests
    is_named &= is_widespread | (broad > limits).any(axis=0)
    driven = np.where(is_named, broad, 0).max(axis=1)

    terms = []
    for term, raised in _raised_by_terms(quality, study, lasting) if by_terms else ():
        terms.append(term)
        driven = np.maximum(driven, raised)
    return driven, list(dict.fromkeys(terms))


def _raised_by_terms(quality: Quality, study: Study, lasting: bool) -> Iterator[tuple[str, Array]]:
    """Yield each term that raises bursts, with those (N,) of the recordings that stand out.

    Each band of each channel is tested, since larger bursts elsewhere would hide a link.
    """
    by_band = (quality.lasting_bursts if lasting else quality.bursts, quality.band_power)
    bursts, power = (part.reshape(len(part), -1) for part in by_band)
    windows = quality.windows.reshape(bursts.shape)
    least = LINKED_LASTING_BURSTS if lasting else LINKED_BURSTS
    for tested in (bursts, power):
        for link in _in_parts(links(tested, study), len(tested)):
            own, lengths = bursts[:, link.columns], np.log(np.maximum(windows[:, link.columns], 1))
            lengths[np.isnan(own)] = np.nan
            values = np.array([own, power[:, link.columns], lengths])
            # The highest tenth are lowered, so that one or two recordings make no link.
            values[0] = np.minimum(values[0], pd.DataFrame(values[0]).quantile(0.9).to_numpy())
            fitted = np.array([link.fitted(one) for one in values])
            columns = np.arange(len(link.columns))
            base, low_power, low_length = fitted[:, fitted[0].argmin(axis=0), columns]
            peak, high_power, high_length = fitted[:, fitted[0].argmax(axis=0), columns]
            # A longer recording meets more of the rare bursts. Since the log is concave, a part of
            # it still shows at least that part of its value on average. So only that is compared.
            rise = peak * np.exp(np.minimum(low_length - high_length, 0)) - base
            effect = high_power - low_power
            counts = rise > np.fmax(USUAL_SHARE * base, EFFECT_SHARE * np.abs(effect)).clip(least)
            counts &= peak > STATIONARY_BURSTS
            if tested is power:
                counts &= (effect > 0) & (rise > EXPLAINED_SHARE * effect)
            if counts.any():
                stands_out = counts & (np.minimum(own, fitted[0]) > (base + peak) / 2)
                yield link.term, np.where(stands_out, own, 0).max(axis=1)


def _in_parts(found: list[Link], n: int) -> Iterator[Link]:
    """Split links into a few columns of ``n`` recordings each, to bound temporary arrays."""
    for link in found:
        for some in in_batches(len(link.columns), n):
            yield link._replace(columns=link.columns[some])


def _broadband(bursts: Array) -> Array:
    """Return the largest ``bursts`` (N, channels) that the top band or two neighbours reach.

    A rhythm that comes and goes raises one band. A spike on a steep spectrum raises the top one.
    """
    pairs = np.minimum(bursts[..., 1:], bursts[..., :-1])
    return np.fmax(np.fmax.reduce(pairs, axis=-1), bursts[..., -1])
