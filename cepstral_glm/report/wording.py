"""How names and numbers are written in tables and plots."""

from collections.abc import Iterable

import numpy as np

from .._typing import Array

RULES = {
    "auto": "AIC for the study",
    "aic": "AIC",
    "bic": "BIC",
    "gcv": "GCV",
    "cv": "cross-validation",
    "lrt": "likelihood-ratio tests",
}
SIZES = {"rank": "Rank", "dim": "Dimension", "penalty": "Penalty"}
BARE_ANSWERS = {"true", "false", "yes", "no", "y", "n"}
BLANK = "n/a"


def level_text(alpha: float) -> str:
    """Write a confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def number_text(value: float) -> str:
    """Write a number with three significant digits."""
    if np.isnan(value):
        return BLANK
    if abs(value) >= 1e6:
        return f"{value:.2e}"
    if value == 0 or abs(value) >= 100:
        return f"{value:.0f}"
    return f"{value:#.3g}"


def ratio_texts(values: list[float]) -> list[str]:
    """Write a ratio and its limits with enough decimals to show how far they are from 1."""
    reach = max((abs(value - 1) for value in values if not np.isnan(value)), default=0)
    texts = []
    for value in values:
        text, decimals = number_text(value), 2
        if 0 < reach < 0.5 and not np.isnan(value):
            decimals = max(3, 1 - int(np.floor(np.log10(reach))))
            text = f"{value:.{decimals}f}"
        while value != 1 and text != BLANK and float(text) == 1:  # the side of 1 matters
            decimals += 1
            text = f"{value:.{decimals}f}"
        texts.append(text)
    return texts


def pvalue_text(value: float) -> str:
    """Write a p-value."""
    if np.isnan(value):
        return BLANK
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def range_text(counts: Array) -> str:
    """Write the range of some counts, or their one value."""
    low, high = counts.min(), counts.max()
    return f"{low}" if low == high else f"{low} to {high}"


def span_text(low: float, high: float, grid: Array) -> str:
    """Write the span between two points of a ``grid``, as precisely as the grid knows it."""
    # Each end gets the decimals that suit a linear axis with the grid's spacing there: one if
    # that axis is 5 to 50 long, two if 0.5 to 5, and so on (0.3 is log10 of 2).
    axis_lengths = np.gradient(grid)[np.searchsorted(grid, [low, high])] * (len(grid) - 1)
    decimals = np.maximum(2 - np.floor(np.log10(axis_lengths) + 0.3), 0).astype(int)
    if high - low < 2 * 10.0 ** -decimals[0]:
        decimals += 1
    # Adding zero turns -0 into 0.
    first, last = (f"{np.round(x, n) + 0:g}" for x, n in zip((low, high), decimals, strict=True))
    separator = " to " if grid[0] < 0 else "-"
    return first if first == last else f"{first}{separator}{last}"


SUPPLIED_SCALES = {
    "density": "power",
    "amplitude": "amplitudes",
    "db": "decibels",
    "log10": "base-10 logarithms of power",
    "log": "natural logarithms of power",
}


def averages_text(averages: tuple[float, float]) -> str:
    """Write the least and the most windows behind supplied spectra."""
    return " to ".join(dict.fromkeys(f"{count:.4g}" for count in averages))


def in_words(names: Iterable[str]) -> str:
    """Write "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def is_clear_level(text: str) -> bool:
    """Whether a level says something without the name of its factor, as "yes" and "2" do not."""
    return any(map(str.isalpha, text)) and text.lower() not in BARE_ANSWERS
