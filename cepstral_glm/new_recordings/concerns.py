"""Find what makes new recordings unlike a cohort's for reasons other than the person.

Each check returns sentences for one warning. ``benchmarks/norms.py`` counts how often they are
raised for healthy people who were held out.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..cepstra.fine_detail import fine_detail
from ..cepstra.value import Cepstra
from ..inputs.design.covariates import is_levels
from ..inputs.design.formula import split_formula
from ..inputs.design.newdata import as_columns, covariates_of
from ..inputs.recordings.rates import RATE_TOLERANCE
from ..inputs.study import Study
from ..quality.artefacts import LINKED_FLAT_SHARE
from ..quality.comparison import TEXTS, stated_passbands
from ..quality.table import Quality
from ..spectra.settings import Settings
from ..summaries.norms.norm import Grid
from .procedure import Measured

# The limits below were chosen by judgement, for the reasons given with each.

# A covariate may lie this share of the cohort's range beyond it. One in ten people who are like a
# cohort of twenty does lie beyond it, but seldom by more.
OUTSIDE_SHARE = 0.1
# Power that is this far from the expected at most frequencies suggests other units. The nearest
# usual ones, mm and cm, differ a hundredfold, less what the person differs by. It must also be so
# many of the cohort's robust standard deviations, unless the series' mean has moved too.
UNIT_DISTANCE, UNIT_SD, MEAN_DISTANCE = np.log(15), 3, np.log(5)
# A filter is suspected if a stretch of the curve departs this much further from the rest than in
# any of the cohort. A filter's stop band lies at least so far below the pass band.
FILTER_DISTANCE, STOP_BAND_DEPTH = np.log(10), np.log(1000)
# Bursts are named if they raise the power this much more than in 95% of the cohort.
BURST_DISTANCE = np.log(2)
# A spectrum is noisier than the cohort's if it is this much rougher than nine tenths of them, as
# when it averages half as many windows.
ROUGHER = 2**0.5
# It is also if it is stated to average under this share of the fewest windows in the cohort.
FEWER_AVERAGES = 0.8
# A peak is named if it rises this much further above its smooth curve than in 95% of the cohort,
# and by so many steps of its own noise, which under a Hann window are five standard deviations.
LINE_DISTANCE, LINE_STEPS = np.log(2), 7
# Functions on the left of a formula that give the same signal at any rate, as np.diff does not.
SAME_AT_ANY_RATE = {"Q", "log", "log2", "log10", "sqrt", "abs", "mark_outliers", "resample_beats"}
MAD_TO_SD = 1.4826


def outside_range(study: Study, covariates: Any) -> dict[str, tuple[Array, Array, str]]:
    """For each number in a formula, mark the new rows beyond the cohort's range, and far beyond.

    The text gives that range.
    """
    trained = covariates_of(study.design.uncut or study.design)
    covariates, _ = as_columns(covariates, study.design, list(trained))
    found = {}
    for name, old in trained.items():
        if name in covariates and not is_levels(old) and np.ndim(old) == 1:
            new = pd.to_numeric(covariates[name], errors="coerce").to_numpy(float, na_value=np.nan)
            low, high = float(np.min(old)), float(np.max(old))
            beyond = np.fmax(low - new, new - high)
            found[name] = beyond > 0, beyond > OUTSIDE_SHARE * (high - low), f"{low:g} to {high:g}"
    return found


def of_acquisition(cohort: Study, new: Study, settings: Settings) -> list[str]:
    """Name the filters, references and the like that files state, and that no cohort's file has."""
    if cohort.acquisition is None or new.acquisition is None:
        return []
    span, found = settings.modelled_span, []
    old_edges, new_edges = (np.hstack(stated_passbands(one, span)) for one in (cohort, new))
    states = [
        one[["highpass", "lowpass"]].notna().any(axis=1).to_numpy()
        for one in (cohort.acquisition, new.acquisition)
    ]
    known = np.unique(old_edges[states[0]], axis=0)
    differs = states[1] & ~(new_edges[:, None] == known).all(axis=2).any(axis=1)
    if len(known) and differs.any():
        (low, high), (old_low, old_high) = new_edges[differs][0], known[0]
        found.append(
            f"The filters of {listing(new.labels[differs])} pass {low:g} to {high:g} "
            f"{settings.freq_unit} of the modelled range, but the cohort's pass {old_low:g} to "
            f"{old_high:g}. Filter them alike, or fit the cohort with a freq_range that both pass."
        )
    for column, (title, _) in TEXTS.items():
        old, own = (_texts(one, column) for one in (cohort.acquisition, new.acquisition))
        known_texts = set(old[old != ""].str.casefold())
        differs = ((own != "") & ~own.str.casefold().isin(known_texts)).to_numpy()
        if known_texts and differs.any():
            found.append(
                f"The {title} of {listing(new.labels[differs])} is {own[differs].iloc[0]!r}, and "
                f"the cohort's is {old[old != ''].iloc[0]!r}. Prepare them as the cohort's were."
            )
    return found


def of_rates(cohort: Study, new: Study, is_of_ranks: bool) -> list[str]:
    """Name the recordings at another rate, if what is modelled depends on the rate itself."""
    if cohort.supplied:
        return []
    differs = (np.abs(new.rates[:, None] / np.unique(cohort.rates) - 1) > RATE_TOLERANCE).all(
        axis=1
    )
    left = split_formula(cohort.formula)[0] if cohort.formula else ""
    calls = set(re.findall(r"(\w+)\s*\(", left))
    if not differs.any() or not (is_of_ranks or calls - SAME_AT_ANY_RATE or "[" in left):
        return []
    what = "a quantile spectrum depends" if is_of_ranks else f"{left} may depend"
    return [
        f"The recordings of {listing(new.labels[differs])} have another sampling rate than the "
        f"cohort's {cohort.fs:g}, and {what} on the rate, so the difference could be mistaken for "
        "a deviation. Resample them to the cohort's rate first."
    ]


def _texts(acquisition: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of texts, which are empty where nothing is known."""
    texts = acquisition[column].astype(object)
    if column == "processing":  # here an empty text is known, if the file says anything
        return texts.mask((acquisition["channel_types"] != "") & (texts == ""), "none")
    return texts


def of_size(
    labels: pd.Index, grid: Grid, cohort: Array, new: Array, expected: Array, moved_mean: Array
) -> list[str]:
    """Name the recordings that seem to be in other units, or to have passed other filters.

    ``cohort`` (N, parts, K) and ``new`` (M, parts, K) are residuals of log power, and ``expected``
    (M, parts, K) is the fit for the new. ``moved_mean`` (M,) is the log of a series' mean over the
    cohort's, or 0 if that says nothing.
    """
    freq, unit, found = grid.points[grid.basis.main.dim], grid.basis.main.unit, []
    modelled = ~np.isnan(grid.basis.main.values(freq)[:, 0])
    freq = freq[modelled]
    old, own, usual = (grid.curves(one)[:, :, 0][..., modelled] for one in (cohort, new, expected))
    old_levels, levels = np.median(old, axis=2), np.median(own, axis=2)

    by_channel = pd.DataFrame(old_levels)
    spread = MAD_TO_SD * (by_channel - by_channel.median()).abs().median().to_numpy()
    is_far = np.abs(levels) > np.fmax(UNIT_DISTANCE, UNIT_SD * spread)
    typical = pd.DataFrame(levels).median(axis=1).to_numpy()
    in_other_units = is_far.any(axis=1)
    in_other_units |= (np.abs(moved_mean) > MEAN_DISTANCE) & (moved_mean * typical > 0)
    if in_other_units.any():
        row = np.flatnonzero(in_other_units)[0]
        level = levels[row, is_far[row]].mean() if is_far[row].any() else typical[row]
        where = "" if is_far[row].all() or not is_far[row].any() else " in some channels"
        found.append(
            f"The power of {listing(labels[in_other_units])} is far from the cohort's at most "
            f"frequencies: that of {listing(labels[[row]])} is {np.exp(level):.2g} times the "
            f"expected{where}. Check that the units are the cohort's."
        )

    old_shapes, shapes = old - old_levels[..., None], own - levels[..., None]
    lacks = shapes < np.fmin.reduce(old_shapes, axis=(0, 2))[:, None] - FILTER_DISTANCE
    in_stop_band = usual < usual.max(axis=2, keepdims=True) - STOP_BAND_DEPTH
    adds = shapes > np.fmax.reduce(old_shapes, axis=(0, 2))[:, None] + FILTER_DISTANCE
    for marked, words in ((lacks, "far less"), (adds & in_stop_band, "far more")):
        if (rows := marked.any(axis=(1, 2))).any():
            where_seen = freq[marked.any(axis=(0, 1))]
            found.append(
                f"Between {where_seen[0]:.3g} and {where_seen[-1]:.3g} {unit}, "
                f"{listing(labels[rows])} have {words} power than any of the cohort, as after "
                "another filter or resampling. Check that they were processed as the cohort's were."
            )
    return found


def moved_means(cohort: Quality | None, new: Measured) -> Array:
    """Return the log (M,) of each series' mean over the cohort's, if the series lie far above 0."""
    moved = np.zeros(len(new.labels))
    if cohort is None or new.quality is None or cohort.mean.shape[1] > 1:
        return moved
    means, own = cohort.mean[:, 0], new.quality.mean[:, 0]
    if (means > np.exp(cohort.log_variance[:, 0] / 2)).mean() > 0.5 and means.min() > 0:
        logs = np.log(np.where(own > 0, own, np.nan))
        moved[new.rows] = np.nan_to_num(logs - logs.clip(np.log(means.min()), np.log(means.max())))
    return moved


def of_artefacts(study: Study, cohort: Quality, new: Measured, has_median: bool) -> list[str]:
    """Name the recordings with more bursts, or more flat runs, than the cohort has."""
    quality, labels, found = new.quality, new.study.labels, []
    assert quality is not None
    channels = [0]
    if study.channels is not None and new.study.channels is not None:
        channels = [study.channels.names.index(name) for name in new.study.channels.names]

    def excess(old: Array, own: Array) -> Array:
        """Return how far (M,) values lie above those of 95% of the cohort, in any channel."""
        usual = pd.DataFrame(old[:, channels].reshape(len(old), -1)).quantile(0.95).to_numpy()
        return np.fmax.reduce(own.reshape(len(own), -1) - usual, axis=1)

    name = "lasting_bursts" if has_median else "bursts"
    if (rows := excess(getattr(cohort, name), getattr(quality, name)) > BURST_DISTANCE).any():
        found.append(
            f"Brief bursts raise the power of {listing(labels[rows])} more than in the cohort. "
            "Blinks, movements and dropouts cause such bursts. Look at these recordings; if that "
            "is the cause, set the bad samples to NaN and pass gaps='allow'."
        )
    old_flat, flat = (one.flat - cohort.shares_rests * one.resting for one in (cohort, quality))
    if (rows := excess(old_flat, flat) > LINKED_FLAT_SHARE).any():
        found.append(
            f"More of {listing(labels[rows])} is flat or clipped than in the cohort. If the device "
            "was off or saturated, set those samples to NaN and pass gaps='allow'."
        )
    return found


def of_measuring(study: Study, cohort: Cepstra, new: Measured) -> list[str]:
    """Name narrow lines that the cohort lacks, short epochs, and spectra that are noisier."""
    labels, own, found = new.study.labels, new.detail, list[str]()
    if cohort.observed is None:
        return found
    usual = fine_detail(cohort, cohort.bridges.bands)
    limit = np.maximum(np.quantile(usual.spike, 0.95) + LINE_DISTANCE, LINE_STEPS * own.roughness)
    if cohort.basis.quantity.is_power and (rows := own.spike > limit).any():
        found.append(
            f"The spectra of {listing(labels[rows])} have a narrow peak that the cohort lacks, the "
            f"first of them at {own.spike_freq[rows][0]:.3g} {cohort.basis.main.unit}. It counts "
            "as a deviation. If it is mains hum, fit the cohort with freq_exclude= around it."
        )
    if study.supplied:
        rows = own.roughness > ROUGHER * np.quantile(usual.roughness, 0.9)
        if study.supplied.averages and new.averages is not None:
            rows |= new.averages < FEWER_AVERAGES * study.supplied.averages[0]
        if rows.any():
            found.append(
                f"The spectra of {listing(labels[rows])} are noisier than the cohort's, as when "
                "they average fewer windows. The extra noise cannot be corrected for in spectra "
                "from another tool, so their p-values are too small. Compute all spectra from "
                "equal durations."
            )
    elif cohort.windowing is not None:
        shapes = new.study.shapes
        rows = (shapes.counts > 1) & (
            shapes.longest / new.study.rates * study.fs < cohort.windowing.window - 1
        )
        if rows.any():
            found.append(
                f"No epoch or unbroken stretch of {listing(labels[rows])} is as long as the "
                f"cohort's window of {cohort.windowing.window / study.fs:g} units of time "
                "(seconds, if fs is in Hz), so their peaks are blurred more than the cohort's. Fit "
                "the cohort with a window= that is short enough to fit into them."
            )
    return found
