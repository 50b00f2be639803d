"""What was found in each series, and the table of ``model.quality``."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .._parallel import cached_property
from .._typing import Array
from ..inputs.recordings.faults import FAULTS
from ..inputs.study import Study
from .bursts import BANDS

# The fields of ``Quality`` that have an axis of bands.
BY_BAND = ("bursts", "lasting_bursts", "windows", "band_power")
# Zeros are rests, and so signal, if most series lie at zero for this share of the time. That is
# about an hour a day, far less than a night and more than a brief loss of contact.
# Chosen by judgement.
SHARED_REST_SHARE = 0.05


@dataclass(frozen=True)
class Quality:
    """What was found in each recording and channel, as arrays (N, channels).

    Attributes
    ----------
    flat : ndarray
        The share of the samples present that lies in flat or clipped runs.
    resting : ndarray
        The part of ``flat`` that lies at zero, in a series that is never negative.
    log_variance : ndarray
        Natural log of the variance, each segment about its own mean.
    mean : ndarray
    drift : ndarray
        Natural log of the variance over that about each segment's straight line.
    bursts, lasting_bursts, windows, band_power : ndarray (N, channels, bands)
        The fields of ``bursts.Bursts``.
    power_from, power_to : ndarray
        The frequencies below and above which a series has no power; NaN if it has some up to that
        end of the modelled range, or is too short to tell.
    count_outlying : callable
        Gives ``outlying``, which takes another pass over the series.
    """

    flat: Array
    resting: Array
    log_variance: Array
    mean: Array
    drift: Array
    bursts: Array
    lasting_bursts: Array
    windows: Array
    band_power: Array
    power_from: Array
    power_to: Array
    count_outlying: Callable[[], Array]

    @classmethod
    def unknown(cls, n: int, channels: int = 1) -> "Quality":
        """Describe recordings that were not assessed."""
        blank, by_band = np.full((n, channels), np.nan), np.full((n, channels, BANDS), np.nan)
        arrays: dict[str, Any] = {field.name: blank for field in fields(cls)}
        arrays.update(dict.fromkeys(BY_BAND, by_band), count_outlying=blank.copy)
        return cls(**arrays)

    @cached_property
    def outlying(self) -> Array:
        """The share of the samples present that are outliers."""
        return self.count_outlying()

    @property
    def level(self) -> Array:
        """Natural log of the variance over the median recording's, in the same channel."""
        return self.log_variance - pd.DataFrame(self.log_variance).median().to_numpy()

    @property
    def shares_rests(self) -> bool:
        """Whether runs of zeros are a trait of the study, as nights are in activity counts."""
        return bool(np.mean((self.resting > SHARED_REST_SHARE).any(axis=1)) > 0.5)

    def table(self, study: Study) -> pd.DataFrame:
        """Return a row per series; if there are channels, with the reason why one is left out."""
        usable, present = study.usable, 1 - study.missing
        columns: dict[str, Any] = {
            "missing": np.where(usable | (study.missing > 0), study.missing, np.nan),
            "flat": np.where(usable, self.flat * present, np.nan),
            "outlying": np.where(usable, self.outlying * present, np.nan),
            "level": self.level,
            "resting": np.where(usable, self.resting * present, np.nan),
            "drift": 1 - np.exp(-self.drift),
            "power_from": self.power_from,
            "power_to": self.power_to,
            "fs": study.rates[:, None],
            "duration": (study.lengths / study.rates)[:, None],
        }
        if study.acquisition is not None:
            for name, values in study.acquisition.items():
                # "channel" is the name of a level of the index.
                columns["channel_name" if name == "channel" else name] = values.to_numpy()[:, None]
        index = study.index
        if study.channels is not None:
            names = pd.Index(study.channels.names, name="channel")
            index = pd.MultiIndex.from_product([index, names])
            columns["left_out"] = np.array(FAULTS)[study.faults]
        bursts = np.fmax.reduce(np.where(self.windows > 0, self.bursts, np.nan), axis=-1)
        columns["bursts"] = bursts.round(2)  # further digits are noise, and in part rounding
        rows = {name: np.broadcast_to(part, usable.shape).ravel() for name, part in columns.items()}
        return pd.DataFrame(rows, index, copy=True)
