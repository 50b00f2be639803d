"""Assemble a study of supplied spectra, dropping or refusing what cannot be fitted."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import check_choice, listing, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..design.matrix import Design
from ..readers.arguments import Reading
from ..recordings.faults import INCOMPLETE, USABLE
from ..study import (
    Study,
    Supplied,
    choose_channels,
    design_and_groups,
    drop,
    read_covariates,
    report_channels,
    series_problems,
)
from .given import GivenSpectra
from .grids import OnGrid, by_grid, joined, steps_differ
from .missing_bins import FEWEST_BINS, CommonSpectra, completed
from .noise import judge_noise

# Unequal averaging is warned of if the bias that it gives a term's effect exceeds this, which is
# 3% in power, and if chance would show as much in so few studies. Both were chosen by judgement.
NOTABLE_BIAS, BIAS_CHANCE = 0.03, 1e-3


def assemble_spectra(
    reading: Reading, missing: str, freq_range: Any, freq_exclude: Any
) -> tuple[Study, CommonSpectra]:
    """Return the study of the usable subjects, and their spectra on one grid."""
    check_choice("missing", missing, ("drop", "raise"))
    given: GivenSpectra = reading.layout.source
    labels, channels = reading.layout.labels, reading.layout.channels
    columns, problems = read_covariates(reading)
    if given.averages is not None:
        problems["averages is missing"] = np.isnan(given.averages)
    too_few = np.array([len(freq) < FEWEST_BINS for freq in given.freq])
    faults = np.where(too_few[:, None] & (given.faults == USABLE), INCOMPLETE, given.faults)

    # Only subjects who are otherwise sound have a say in the grid.
    sound = np.flatnonzero(~np.any([*(spectrum_problems(faults) | problems).values()], axis=0))
    if len(sound) < 2:
        drop(spectrum_problems(faults) | problems, labels, missing, "")  # raises
    stacks = by_grid(given.take(sound))
    spectra = completed(joined(stacks), faults[sound], labels[sound], freq_range, freq_exclude)
    faults[sound] = spectra.faults
    advice = ""
    if (faults == INCOMPLETE).any():
        advice = " To keep spectra that lack frequencies, set freq_range or freq_exclude."
    keep, dropped = drop(spectrum_problems(faults) | problems, labels, missing, advice)
    if missing == "raise" and spectra.filled.any():
        raise ValueError(f"With missing='drop' this would happen: {spectra.notes[-1]}")

    design, groups = design_and_groups(reading, columns, keep)
    kept, left_out = np.arange(1), ()
    if channels:
        kept, left_out = choose_channels(faults[keep], channels, design, groups, labels[keep])
    spectra = spectra.take(np.searchsorted(sound, keep), kept)
    notes = [
        *_grid_notes(stacks, labels[sound]),
        *spectra.notes,
        *_averaging_notes(spectra.grid, design),
    ]
    study = Study(
        labels=labels[keep],
        origin=_description(given.take(keep), stacks, spectra, notes),
        source=None,
        design=design,
        groups=groups,
        dropped=dropped,
        formula=reading.formula,
        missing=spectra.filled,
        faults=spectra.faults,
        channels=channels and channels.take(kept),
        dropped_channels=left_out,
    )
    report_channels(study, missing, advice)
    for note in notes:
        warn(note, DataWarning)
    return study, spectra


def spectrum_problems(faults: Array) -> dict[str, Array]:
    """Return a mask (N,) for each reason to drop a subject whose channels all have ``faults``."""
    problems = series_problems(faults, np.zeros(faults.shape))[1]
    return {reason.replace("series", "spectrum"): mask for reason, mask in problems.items()}


def _description(
    given: GivenSpectra, stacks: list[OnGrid], spectra: CommonSpectra, notes: list[str]
) -> Supplied:
    averages = given.averages
    return Supplied(
        scale=given.scale,
        lowest=float(spectra.grid.freq[0]),
        bins=spectra.bins,
        step=spectra.grid.step,
        grids=len(stacks),
        blurred=steps_differ(stacks),
        averages=None if averages is None else (float(averages.min()), float(averages.max())),
        notes=tuple(notes),
    )


def _grid_notes(stacks: list[OnGrid], labels: pd.Index) -> list[str]:
    """Say so if the grids differ by more than interpolation can mend."""
    if steps_differ(stacks):
        steps = np.array([stack.step for stack in stacks], float)
        coarsest = labels[stacks[steps.argmax()].rows]
        return [
            f"The spectra have steps of {steps.min():.3g} to {steps.max():.3g} in frequency, so "
            f"all were smoothed to match the coarsest, those of {listing(coarsest, 5)}. That is "
            "approximate at sharp peaks: if the step goes with a covariate, compute the spectra "
            "alike if you can."
        ]
    if len(stacks) > 1 and not all(stack.step for stack in stacks):
        return [
            f"The spectra have {len(stacks)} different grids, not all even, and were interpolated "
            "onto the coarsest. If they were also smoothed differently, as by other wavelets, that "
            "looks like an effect at sharp peaks."
        ]
    return []


def _averaging_notes(grid: OnGrid, design: Design) -> list[str]:
    """Name the terms that go with the spectra's noise, unless its bias will be corrected."""
    x = design.matrix / np.linalg.norm(design.matrix, axis=0)
    df = len(x) - x.shape[1]
    if grid.averages is not None or df < 2:
        return []
    averages = judge_noise(grid.log_power).averages
    bias = special.digamma(averages) - np.log(averages)

    def fitted(columns: Array) -> Array:
        columns = np.column_stack([np.ones(len(x)), columns])
        return columns @ np.linalg.lstsq(columns, bias, rcond=None)[0]

    whole, sizes = fitted(x), {}
    error_variance = ((bias - whole) ** 2).sum() / df + np.finfo(float).eps
    for term, columns in design.term_columns.items():
        part = whole - fitted(np.delete(x, columns, axis=1))
        chance = special.fdtrc(len(columns), df, part @ part / len(columns) / error_variance)
        # Two standard deviations are the difference between two groups of one size.
        if 2 * part.std() > NOTABLE_BIAS and chance < BIAS_CHANCE:
            sizes[term] = 2 * part.std()
    if not sizes:
        return []
    return [
        f"The spectra's roughness depends on {listing(sizes)}. If some are averages of fewer "
        f"windows or epochs, their log power is too low, by about {max(sizes.values()):.2f}, which "
        "can be mistaken for an effect. Give each spectrum's number of independent windows as "
        "averages=."
    ]
