"""How names and numbers are written in tables and plots."""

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


def pvalue_text(value: float) -> str:
    """Write a p-value."""
    if np.isnan(value):
        return BLANK
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def range_text(counts: Array) -> str:
    """Write the range of some counts, or their one value."""
    low, high = counts.min(), counts.max()
    return f"{low}" if low == high else f"{low} to {high}"
