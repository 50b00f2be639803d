"""Assess recordings for artefacts while stage 1 reads them, and say when those matter."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from .._checks import listing
from .._parallel import Runner
from .._typing import Array
from ..inputs.recordings.blocks import Block, Result, Source, in_order
from ..inputs.recordings.faults import FAULTS
from ..inputs.study import Study
from .assessment import assess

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
# Series are taken to be in other units if nobody's log variance lies in a gap this wide. The gap is
# halfway, in logs, to a slip of one SI prefix, which multiplies the power by a million.
UNIT_GAP = np.log(1000)
# The gap must also be this many standard deviations of the majority's log variances, which
# Gaussian ones exceed once in 1.7 million.
UNIT_GAP_SD = 5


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
    """

    flat: Array
    outlying: Array
    log_variance: Array
    inflation: Array
    tail_weight: Array

    @classmethod
    def unknown(cls, n: int) -> "Quality":
        """Describe recordings that were not assessed."""
        return cls(*np.full((len(fields(cls)), n, 1), np.nan))

    @property
    def level(self) -> Array:
        """Natural log of the variance over the median recording's, in the same channel."""
        return self.log_variance - pd.DataFrame(self.log_variance).median().to_numpy()

    def table(self, study: Study) -> pd.DataFrame:
        """Return a row per series; if there are channels, with the reason why one is left out."""
        usable, present = study.usable, 1 - study.missing
        columns = {
            "missing": np.where(usable | (study.missing > 0), study.missing, np.nan),
            "flat": np.where(usable, self.flat * present, np.nan),
            "outlying": np.where(usable, self.outlying * present, np.nan),
            "level": self.level,
        }
        index = study.index
        if study.channels is not None:
            names = pd.Index(study.channels.names, name="channel")
            index = pd.MultiIndex.from_product([index, names])
            columns["left_out"] = np.array(FAULTS)[study.faults]
        return pd.DataFrame(
            {name: column.ravel() for name, column in columns.items()}, index, copy=True
        )

    def caution(self, labels: pd.Index, ignores_amplitude: bool) -> str | None:
        """Name the subjects whose spectra artefacts are likely to drive, if there are any."""
        flat, inflation = self.flat.max(axis=1), self.inflation.max(axis=1)
        stuck = flat > NAMED_FLAT_SHARE
        inflated, apart = np.zeros(len(flat), bool), np.zeros(len(flat), bool)
        if not ignores_amplitude:
            inflated = (inflation > NAMED_INFLATION) & self._beyond_chance(inflation)
            sound = np.flatnonzero(~stuck & ~inflated)
            by_channel = [_in_other_units(levels) for levels in self.log_variance[sound].T]
            apart[sound] = np.any(by_channel, axis=0)

        def named(mask: Array, size: Array) -> str:
            return listing(labels[mask][np.argsort(-size[mask], kind="stable")])

        findings = []
        if inflated.any():
            findings.append(
                f"outliers or jumps at least double the power of {named(inflated, inflation)}"
            )
        if stuck.any():
            findings.append(
                f"over {NAMED_FLAT_SHARE:.0%} is flat or clipped in {named(stuck, flat)}"
            )
        text = ""
        if findings:
            text = (
                f"Artefacts are likely to drive some spectra: {'; '.join(findings)}. Put "
                "mark_outliers(...) around the series and pass gaps='allow'. "
            )
        if apart.any():
            distance = np.fmax.reduce(np.abs(self.level), axis=1)
            text += (
                f"The power of {named(apart, distance)} differs from the others' more than a "
                "thousandfold: check that all series are in the same units. "
            )
        return f"{text}model.quality has the figures." if text else None

    def _beyond_chance(self, inflation: Array) -> bool:
        """Say whether the ``inflation`` (N,) of a study is more than its heavy tails explain."""
        weights = self.tail_weight[~np.isnan(self.tail_weight)]
        if not len(weights):
            return False
        log_limit = np.interp(np.median(weights), TAIL_WEIGHTS, np.log(WARNING_INFLATIONS))
        count = (inflation > WIDESPREAD_INFLATION).sum()
        is_widespread = count > max(WIDESPREAD_SHARE * len(inflation), 2)
        return bool(is_widespread or inflation.max() > np.exp(log_limit))


def _in_other_units(levels: Array) -> Array:
    """Mark the log variances ``levels`` (N,) that a wide gap parts from the largest cluster."""
    ordered = np.sort(levels[np.isfinite(levels)])
    if len(ordered) < 2:
        return np.zeros(len(levels), bool)
    clusters = np.split(ordered, np.flatnonzero(np.diff(ordered) > UNIT_GAP) + 1)
    main = max(clusters, key=len)
    gap = max(UNIT_GAP, UNIT_GAP_SD * main.std())
    return (levels < main[0] - gap) | (levels > main[-1] + gap)


class Assessed:
    """A source that assesses the recordings during the first pass that is made over them."""

    def __init__(self, source: Source, band: tuple[float, float]) -> None:
        self._source, self._band = source, band
        self._quality: Quality | None = None
        self.shapes, self.in_memory = source.shapes, source.in_memory
        self.require_unchanged = source.require_unchanged

    def map(
        self, work: Callable[[Block], Result], runner: Runner, label: str
    ) -> list[tuple[Array, Result]]:
        """Return, for each block, the positions of its series and ``work(block)``."""
        if self._quality is not None:
            return self._source.map(work, runner, label)
        results = self._source.map(partial(_assess_and_work, work, self._band), runner, label)
        positions = [rows for rows, _ in results]
        assessments = [assessment for _, (assessment, _) in results]
        self._quality = Quality(*np.moveaxis(in_order(positions, assessments), -1, 0))
        return [(rows, result) for rows, (_, result) in results]

    def quality(self, runner: Runner) -> Quality:
        """Return the assessment, making a pass for it only if there has been none."""
        if self._quality is None:
            self.map(_no_work, runner, "Quality")
        assert self._quality is not None
        return self._quality


def _no_work(block: Block) -> None:
    """Do nothing, in a pass that is made for the assessment alone."""


def _assess_and_work(
    work: Callable[[Block], Result], band: tuple[float, float], block: Block
) -> tuple[Array, Result]:
    return assess(block, band), work(block)
