"""What was found in each series, and when its artefacts or its size call for a warning."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.recordings.faults import FAULTS
from ..inputs.study import Study
from .concerns import Concern, worst_first
from .units import in_other_units

# A series is named if artefacts multiply its power by this, so that they are most of it.
# benchmarks/artefacts.py measures how often this and the next two rules warn of clean studies,
# heavy-tailed ones included, and of ectopic beats.
NAMED_INFLATION = 2.0
# Heavy tails alone double some series of a study. So the inflation that gives a warning rises with
# the tail weight, from Gaussian noise's to that of Student's t with 3 degrees of freedom.
TAIL_WEIGHTS = (1.03, 1.18)
WARNING_INFLATIONS = (NAMED_INFLATION, 50.0)
# Whatever the tails, there is a warning if over a tenth of the series, and more than two, are
# inflated fourfold. Such noise does that to about one in a hundred.
WIDESPREAD_INFLATION, WIDESPREAD_SHARE = 4.0, 0.1
# A series is named if this share of it is flat, which takes about as much from its power.
NAMED_FLAT_SHARE = 0.2
# Zeros are rests, and so signal, if most series lie at zero for this share of the time. That is
# about an hour a day, far less than a night and more than a brief loss of contact.
SHARED_REST_SHARE = 0.05
# A drift explains a series' size if its straight line has over ten times the power of the rest.
NAMED_DRIFT = np.log(10)


@dataclass(frozen=True)
class Quality:
    """What was found in each recording and channel, as arrays (N, channels).

    Attributes
    ----------
    flat, outlying : ndarray
        Shares of the samples that are present.
    log_variance : ndarray
        Natural log of the variance, each segment about its own mean.
    inflation : ndarray
        The spectrum over that without the artefacts, averaged over the modelled band.
    tail_weight : ndarray
        Standard deviation of the other innovations over that which their median implies; NaN
        where the screen asked for no closer look.
    resting : ndarray
        The part of ``flat`` that lies at zero, in a series that is never negative.
    active_inflation : ndarray
        The inflation if those rests are not artefacts.
    mean : ndarray
    drift : ndarray
        Natural log of the variance over that about each segment's straight line.
    power_from, power_to : ndarray or None
        The frequencies below and above which a series has no power; NaN if it has some up to that
        end of the modelled range, or is too short to tell.
    """

    flat: Array
    outlying: Array
    log_variance: Array
    inflation: Array
    tail_weight: Array
    resting: Array
    active_inflation: Array
    mean: Array
    drift: Array
    power_from: Array | None = None
    power_to: Array | None = None

    @classmethod
    def unknown(cls, n: int) -> "Quality":
        """Describe recordings that were not assessed."""
        return cls(*np.full((len(fields(cls)), n, 1), np.nan))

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
            "power_from": np.nan if self.power_from is None else self.power_from,
            "power_to": np.nan if self.power_to is None else self.power_to,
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
        rows = {name: np.broadcast_to(part, usable.shape).ravel() for name, part in columns.items()}
        return pd.DataFrame(rows, index, copy=True)

    def caution(
        self, labels: pd.Index, ignores_amplitude: bool, detrended: bool = False
    ) -> list[Concern]:
        """Name the subjects whose spectra artefacts, units or drift are likely to drive."""
        flat, inflation = self.flat.max(axis=1), self.inflation.max(axis=1)
        if self.shares_rests:
            flat = (self.flat - self.resting).max(axis=1)
            inflation = self.active_inflation.max(axis=1)
        stuck, inflated = flat > NAMED_FLAT_SHARE, np.zeros(len(flat), bool)
        if not ignores_amplitude:
            inflated = (inflation > NAMED_INFLATION) & self._beyond_chance(inflation)
        spoilt = stuck | inflated
        concerns = [] if ignores_amplitude else self._sizes(labels, ~spoilt, detrended)

        findings = []
        if inflated.any():
            names = worst_first(labels, inflated, inflation)
            findings.append(f"outliers or jumps at least double the power of {names}")
        if stuck.any():
            names = worst_first(labels, stuck, flat)
            findings.append(f"over {NAMED_FLAT_SHARE:.0%} is flat or clipped in {names}")
        if findings:
            call = "mark_outliers(..., keep=0)" if self.shares_rests else "mark_outliers(...)"
            remedy = f"Put {call} around the series and pass gaps='allow'."
            if not self.shares_rests and (self.resting[spoilt] > SHARED_REST_SHARE).any():
                remedy += " If runs of zeros are true rests, give it keep=0."
            finding = f"Artefacts are likely to drive some spectra: {'; '.join(findings)}."
            concerns.append(Concern(finding, remedy, spoilt))
        return concerns

    def _sizes(self, labels: pd.Index, sound: Array, detrended: bool) -> list[Concern]:
        """Name those of the ``sound`` (N,) recordings whose size parts them from the others."""
        drift = np.nan_to_num(self.drift)

        def distances(levels: Array) -> Array:
            """Return each recording's largest distance (N,) in any channel."""
            by_channel = map(in_other_units, levels[sound].T, self.mean[sound].T)
            largest = np.zeros(len(labels))
            largest[sound] = np.max(list(by_channel), axis=0)
            return largest

        concerns = []
        distance = distances(self.log_variance - drift)
        if (apart := distance > 0).any():
            typical, factor = np.median(distance[apart]), "more than a thousandfold"
            if typical < np.log(1000):
                factor = f"about {np.exp(typical):.0f}-fold"
            names = worst_first(labels, apart, distance)
            finding = f"The power of {names} differs from the others' {factor}."
            concerns.append(Concern(finding, "Check that all series are in the same units.", apart))
        steepest = drift.max(axis=1)
        drifting = sound & (steepest > NAMED_DRIFT)
        if drifting.any() and not detrended and distances(self.log_variance)[~apart].any():
            names = worst_first(labels, drifting, steepest)
            finding = f"The power of {names} is nearly all in a linear drift."
            concerns.append(Concern(finding, "Pass detrend='linear'.", drifting))
        return concerns

    def _beyond_chance(self, inflation: Array) -> bool:
        """Say whether the ``inflation`` (N,) of a study is more than its heavy tails explain."""
        weights = self.tail_weight[~np.isnan(self.tail_weight)]
        if not len(weights):
            return False
        log_limit = np.interp(np.median(weights), TAIL_WEIGHTS, np.log(WARNING_INFLATIONS))
        count = (inflation > WIDESPREAD_INFLATION).sum()
        is_widespread = count > max(WIDESPREAD_SHARE * len(inflation), 2)
        return bool(is_widespread or inflation.max() > np.exp(log_limit))
