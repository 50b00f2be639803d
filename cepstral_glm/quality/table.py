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

# A series is named if artefacts multiply its power by this, or if this share of it is flat.
DOUBLED, MOSTLY_FLAT = 2.0, 0.2
# Heavy tails alone double some series of a study. So the factor that gives a warning rises with
# the tail weight, from Gaussian noise's to that of Student's t with 3 degrees of freedom, unless
# a tenth of the series are inflated fourfold, which such noise does to about one in a hundred.
TAILS, FACTORS, COMMON, FOURFOLD = (1.03, 1.18), (DOUBLED, 50.0), 0.1, 4.0
# Levels are in other units if nobody lies in a gap of a thousandfold in power (32 in amplitude),
# which is also this many standard deviations of the majority's levels.
UNIT_GAP, UNIT_SPREADS = np.log(1000), 5


@dataclass(frozen=True)
class Quality:
    """What was found in each recording and channel, as arrays (N, channels).

    Attributes
    ----------
    flat, outlying : ndarray
        Shares of the samples that are present.
    log_variance : ndarray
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
        return pd.DataFrame({name: one.ravel() for name, one in columns.items()}, index, copy=True)

    def caution(self, labels: pd.Index, ignores_amplitude: bool) -> str | None:
        """Name the subjects whose spectra artefacts are likely to drive, if there are any."""
        flat, inflation = self.flat.max(axis=1), self.inflation.max(axis=1)
        stuck, inflated, apart = flat > MOSTLY_FLAT, *np.zeros((2, len(flat)), bool)
        if not ignores_amplitude:
            inflated = (inflation > DOUBLED) & self._beyond_chance(inflation)
            sound = np.flatnonzero(~stuck & ~inflated)
            apart[sound] = np.any([_apart(one) for one in self.log_variance[sound].T], axis=0)

        def named(mask: Array, size: Array) -> str:
            return listing(labels[mask][np.argsort(-size[mask], kind="stable")])

        found = []
        if inflated.any():
            found.append(
                f"outliers or jumps at least double the power of {named(inflated, inflation)}"
            )
        if stuck.any():
            found.append(f"over {MOSTLY_FLAT:.0%} is flat or clipped in {named(stuck, flat)}")
        text = ""
        if found:
            text = (
                f"Artefacts are likely to drive some spectra: {'; '.join(found)}. Put "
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
        weights = self.tail_weight[~np.isnan(self.tail_weight)]
        if not len(weights):
            return False
        factor = np.exp(np.interp(np.median(weights), TAILS, np.log(FACTORS)))
        many = (inflation > FOURFOLD).sum() > max(COMMON * len(inflation), 2)
        return bool(many or inflation.max() > factor)


def _apart(levels: Array) -> Array:
    """Mark the levels that a wide gap parts from the largest cluster."""
    ordered = np.sort(levels[np.isfinite(levels)])
    if len(ordered) < 2:
        return np.zeros(len(levels), bool)
    main = max(np.split(ordered, np.flatnonzero(np.diff(ordered) > UNIT_GAP) + 1), key=len)
    gap = max(UNIT_GAP, UNIT_SPREADS * main.std())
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
        results = self._source.map(partial(_alongside, work, self._band), runner, label)
        found = in_order([rows for rows, _ in results], [pair[0] for _, pair in results])
        self._quality = Quality(*np.moveaxis(found, -1, 0))
        return [(rows, pair[1]) for rows, pair in results]

    def quality(self, runner: Runner) -> Quality:
        """Return the assessment, making a pass for it only if there has been none."""
        if self._quality is None:
            self.map(type, runner, "Quality")
        assert self._quality is not None
        return self._quality


def _alongside(
    work: Callable[[Block], Result], band: tuple[float, float], block: Block
) -> tuple[Array, Result]:
    return assess(block, band), work(block)
