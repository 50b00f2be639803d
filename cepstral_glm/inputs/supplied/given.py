"""Spectra as the user gave them: their conversion to log power, and the check of their scale."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._checks import listing
from ..._typing import Array
from ..channels import Channels

# By scale, the factor that turns the values, or their logarithms, into natural log power.
LINEAR_SCALES = {"density": 1.0, "amplitude": 2.0}
LOG_SCALES = {"db": np.log(10) / 10, "log10": np.log(10), "log": 1.0}
# Power is a zero with a rounding error this far below a spectrum's peak. Double precision leaves
# 1e-32 of the peak, and a converter of 24 bits spans 1e-14.
ROUNDED_ZERO = np.log(1e-24)

# The limits below, which tell logarithms from linear power, were chosen by judgement.

# No logarithm of a measured power is larger in size: this is 1e-100 in decibels.
LARGEST_LOG = 1000
# Logarithms that are all positive pass this if their power spans a factor of 10, in any base.
LEAST_TOP_OF_LOGS = 1
# Values whose 1st and 99th percentiles lie closer than this factor may be logarithms.
WIDEST_RATIO_OF_LOGS = 100
# Below this ratio of the upper to the lower third of the values, their growth cannot be told.
LEAST_RATIO_OF_THIRDS = 1.2
# A spread is constant, or proportional to the level, if its growth is this near 0, or 1.
GROWTH_TOLERANCE = 0.35
# The scale is judged from at most so many spectra, and only from at least so many values.
JUDGED_SPECTRA, FEWEST_JUDGED_VALUES = 200, 300


@dataclass(frozen=True)
class GivenSpectrum:
    """One recording's ``values`` (epoch, channel, F) at ``freq`` (F,); F is 0 if it has none.

    ``channels`` is None for a lone unnamed one, and ``bads`` are the names that the user marked.
    ``method`` is MNE's, with the sampling rate if the unit may depend on that.
    """

    freq: Array
    values: Array
    channels: Channels | None = None
    bads: tuple[Any, ...] = ()
    method: str | None = None


@dataclass(frozen=True)
class GivenSpectra:
    """Every subject's natural ``log_power`` (channels, F) at its own rising ``freq`` (F,).

    A bin is NaN if it was NaN or zero. ``faults`` (N, channels) are codes of ``FAULTS``.
    ``averages`` (N,) is None if they were not given, and ``scale`` is that of the user's values.
    """

    freq: Sequence[Array]
    log_power: Sequence[Array]
    faults: Array
    averages: Array | None
    scale: str

    def take(self, rows: Array) -> "GivenSpectra":
        """Keep some of the subjects."""
        return replace(
            self,
            freq=[self.freq[row] for row in rows],
            log_power=[self.log_power[row] for row in rows],
            faults=self.faults[rows],
            averages=None if self.averages is None else self.averages[rows],
        )


def log_power(values: Array, scale: str) -> Array:
    """Map ``values`` (epoch, channel, F) to the log (channel, F) of the epochs' mean power.

    A zero becomes minus infinity.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale in LINEAR_SCALES:
            logs = LINEAR_SCALES[scale] * np.log(values, dtype=float)
        else:
            logs = LOG_SCALES[scale] * values.astype(float)
        if len(logs) > 1:
            known = ~np.isnan(logs)
            total = logsumexp(np.where(known, logs, -np.inf), axis=0)
            logs = (total - np.log(known.sum(axis=0)))[None]
    peak = logs[0].max(axis=1, keepdims=True, initial=-np.inf, where=np.isfinite(logs[0]))
    return np.where(logs[0] < peak + ROUNDED_ZERO, -np.inf, logs[0])


def check_scale(spectra: Sequence[Array], labels: pd.Index, scale: str) -> None:
    """Refuse ``spectra``, each (epoch, channel, F), that cannot be on this scale."""
    logarithmic = "scale='db', 'log10' or 'log'"
    if scale in LINEAR_SCALES:
        if (negative := np.array([(values < 0).any() for values in spectra])).any():
            raise ValueError(
                f"The spectra of {listing(labels[negative], 5)} have negative values, which "
                f"scale={scale!r} rules out. If they are logarithms, give {logarithmic}. If a "
                "baseline was subtracted, give the spectra without that step, and if the values "
                "mark missing bins, set them to NaN."
            )
        # Amplitudes span too little to be told from logarithms, and are never given by oversight.
        if scale == "density" and _looks_like(spectra) == "logarithms":
            raise ValueError(
                f"The spectra look like logarithms, not like scale={scale!r}: they vary as much "
                f"where they are low as where they are high. Give {logarithmic}. If they are "
                "linear power after all, pass their np.log with scale='log'."
            )
        return
    too_large = any((np.abs(v[np.isfinite(v)]) > LARGEST_LOG).any() for v in spectra)
    if too_large or _looks_like(spectra) == "power":
        raise ValueError(
            f"The spectra are too large or too widely spread for logarithms of scale={scale!r}. "
            "For linear power give scale='density', and set any codes for missing bins to NaN."
        )


def _looks_like(spectra: Sequence[Array]) -> str | None:
    """Say whether positive values are clearly "power" or clearly "logarithms".

    Power varies in proportion to its level, from bin to bin and from subject to subject, and a
    logarithm varies alike at every level. So either spread grows as ``level ** 1`` or ``** 0``.
    """
    rows = [v[0, 0] for v in spectra[:: len(spectra) // JUDGED_SPECTRA + 1]]
    size = Counter(map(len, rows)).most_common(1)[0][0]
    table = np.array([row for row in rows if len(row) == size], float)
    table = table[np.isfinite(table).any(axis=1)]
    table = table[:, (np.isfinite(table) & (table != 0)).all(axis=0)]
    if table.size < FEWEST_JUDGED_VALUES or min(table.shape) < 8 or (table < 0).any():
        return None
    level = np.median(table, axis=0)
    roughness = np.median(np.abs(table[:, :-4] - 2 * table[:, 2:-2] + table[:, 4:]), axis=0)
    between_subjects = np.median(np.abs(table - level), axis=0)
    growths, errors = np.transpose(
        [_growth(roughness, level[2:-2], len(table)), _growth(between_subjects, level, len(table))]
    )
    is_proportional = (np.abs(growths - 1) < GROWTH_TOLERANCE).any()
    least, most = np.quantile(table, [0.01, 0.99])
    if most > WIDEST_RATIO_OF_LOGS * least:
        return "power" if is_proportional else None
    is_constant = (growths < np.minimum(GROWTH_TOLERANCE, 1 - 3 * errors)).any()
    has_their_size = LEAST_TOP_OF_LOGS < most < LARGEST_LOG
    return "logarithms" if is_constant and has_their_size and not is_proportional else None


def _growth(spread: Array, level: Array, n: int) -> tuple[float, float]:
    """Return the power of the ``level`` (F,) with which a ``spread`` (F,) grows, and its error.

    Each spread is a median of n absolute values, whose log has a variance of about ``1.36 / n``.
    Neighbours are correlated, so a quarter of them count. Both results are NaN if levels are alike.
    """
    lower, _, upper = np.array_split(np.argsort(level), 3)
    ratio = np.median(level[upper]) / np.median(level[lower])
    low, high = np.median(spread[lower]), np.median(spread[upper])
    if ratio < LEAST_RATIO_OF_THIRDS or not low or not high:
        return np.nan, np.nan
    error = np.sqrt(2 * 1.36 / (n * len(lower) / 4))
    return float(np.log(high / low) / np.log(ratio)), float(error / np.log(ratio))
