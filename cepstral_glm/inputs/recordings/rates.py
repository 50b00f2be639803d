"""Settle each series' sampling rate, from ``fs`` and from what its time stamps show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing, plain
from ..._typing import Array
from ..labels import flat_labels, match_labels
from .samples import as_real

# Rates that differ by less than this share are one rate. That forgives a drifting clock, and moves
# no frequency by more than 0.1%. Chosen by judgement.
RATE_TOLERANCE = 1e-3


class RateMismatch(ValueError):
    """Time stamps show another rate than was given, or than the others have."""


def given_rates(fs: Any, labels: pd.Index) -> Array:
    """Read a rate per series, by label if it has labels. NaN is a missing one."""
    if isinstance(fs, xr.DataArray):
        fs = fs.to_series() if fs.indexes else fs.values
    if isinstance(fs, Mapping | pd.Series):
        values = [rate for _, rate in fs.items()]
        fs = [values[row] for row in match_labels(labels, flat_labels(fs.keys()), "fs")]
    rates = as_real(fs, "fs").astype(float)
    if rates.shape != labels.shape:
        raise ValueError(
            f"fs must be a number, a column name, or a rate for each of the {len(labels)} series."
        )
    if (bad := (rates <= 0) | np.isinf(rates)).any():
        raise ValueError(f"fs must be positive and finite, but is not for {listing(labels[bad])}.")
    return rates


def settle_rates(
    fs: float | Array | None, measured: Array, labels: pd.Index, needed: Array, may_differ: bool
) -> Array:
    """Return each series' rate (N,), from ``fs`` if it is given and else from the stamps.

    ``measured`` (N, 3) has a ``Rate`` in each row. That is NaN without stamps, which is an error
    for the series in the mask ``needed`` (N,) if others have stamps. Measured rates that agree
    within their errors become one round rate; unless they ``may_differ``, all must agree.
    """
    rates, errors, loose = measured.T
    if fs is not None:
        given = np.broadcast_to(np.asarray(fs, float), rates.shape)
        # Stamps in an unknown unit can be checked only against each other, so they are rescaled.
        unitless = (loose > 0) & ~np.isnan(given)
        if unitless.any():
            unit = np.quantile((given / rates)[unitless], 0.5, method="lower")
            rates = np.where(unitless, rates * unit, rates)
        mismatched = np.flatnonzero(np.abs(rates / given - 1) > RATE_TOLERANCE + errors)
        if len(mismatched):
            raise _mismatch(
                labels[mismatched[0]], rates[mismatched[0]], f"fs={given[mismatched[0]]:g}"
            )
        return given
    pending = np.flatnonzero(~np.isnan(rates))
    if not len(pending):
        return np.ones(len(rates))
    if (unknown := np.isnan(rates) & needed).any():
        raise ValueError(
            f"{plain(labels[pending[0]])!r} has time stamps that give a rate of "
            f"{rates[pending[0]]:.6g}, but nothing gives that of {listing(labels[unknown])}. "
            "Pass fs, for all or per series."
        )
    settled = np.full(len(rates), np.nan)
    while len(pending):
        typical = pending[np.argsort(rates[pending])[len(pending) // 2]]
        slack = RATE_TOLERANCE + errors[pending] + errors[typical]
        alike = np.abs(rates[pending] / rates[typical] - 1) <= slack
        same, pending = pending[alike], pending[~alike]
        if len(pending) and not may_differ:
            other = f"{plain(labels[typical])!r} at {rates[typical]:.6g}"
            raise _mismatch(labels[pending[0]], rates[pending[0]], other)
        most_exact = same[errors[same].argmin()]
        settled[same] = _roundest(rates[most_exact], errors[most_exact])
    return np.where(np.isnan(settled), np.nanmin(settled), settled)


def _mismatch(label: Any, rate: float, other: str) -> RateMismatch:
    return RateMismatch(
        f"By its time stamps, {plain(label)!r} is sampled at {rate:.6g} per unit of time, but "
        f"{other}. If rates do differ, give fs per series: a column name, or a dict by label. "
        "Numeric stamps are taken as seconds: divide milliseconds by 1000, and a sample counter "
        "by the rate."
    )


def _roundest(rate: float, error: float) -> float:
    """Return the roundest rate, or for slow sampling the roundest step, that stamps allow."""
    for digits in range(1, 17):  # the digits of a double
        by_rate, by_step = float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")
        for value in (by_rate, by_step) if rate < 1 else (by_rate,):
            if abs(value / rate - 1) <= error:
                return value
    return rate
