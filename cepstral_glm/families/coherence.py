"""Coherence between channels."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._checks import check_choice, listing, suggest
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Labels
from ..basis.quantity import Quantity, Scale, signed_coherency
from ..inputs.channels import estimable
from ..inputs.study import Study
from ..spectral.coherency import (
    Coherencies,
    as_pairs,
    coherency_outcome,
    measure_coherency,
    reduce_coherency,
)
from ..spectral.outcome import Cepstra, Measurement
from ..spectral.settings import Settings

# All 32 * 31 / 2 pairs of 32 channels. This bounds the time, since each pair has its own tests.
MOST_PAIRS = 496


@dataclass(frozen=True)
class Coherence:
    r"""Model how strongly pairs of channels go together, over frequency.

    Parameters
    ----------
    pairs : list of (name, name), optional
        The default is all pairs. There may be 496, which is all pairs of 32 channels.
    part : {"magnitude", "imaginary"}
        ``"magnitude"`` is how closely two channels vary together at each frequency, and
        ``"imaginary"`` keeps only coupling with a time lag.
        With the coherency :math:`C`, ``"magnitude"`` models :math:`-\log(1 - |C|^2)`, whose bias
        does not depend on a recording's length; ``predict(scale="coherence")`` gives
        :math:`|C|^2`. ``"imaginary"`` models the imaginary part of :math:`C`, which one source
        that reaches both channels at once cannot produce. It is positive where the first channel
        leads by under half a cycle.
    """

    pairs: Sequence[tuple[Any, Any]] | None = None
    part: Literal["magnitude", "imaginary"] = "magnitude"

    def __post_init__(self) -> None:
        check_choice("part", self.part, ("magnitude", "imaginary"))
        if self.pairs is not None:
            object.__setattr__(self, "pairs", as_pairs(self.pairs, "[('C3', 'C4')]"))

    def measure(self, study: Study, settings: Settings, runner: Runner) -> Coherencies:
        """Tabulate each pair's values by cell."""
        links = self._axis(study).links or ()
        names = list(study.channels.names) if study.channels else []
        pairs = np.array([[names.index(name) for name in link] for link in links])
        return measure_coherency(study, study.require_source(), pairs, self.part, settings, runner)

    def reduce(self, measured: Coherencies, study: Study, settings: Settings) -> Measurement:
        """Choose K, and project the pairs' curves."""
        return reduce_coherency(measured, study, replace(settings, odd=self.part == "imaginary"))

    def outcome(self, measurement: Measurement, study: Study, settings: Settings) -> Cepstra:
        """Interpret the pairs' curves."""
        odd = self.part == "imaginary"
        quantity = signed_coherency("imaginary") if odd else MAGNITUDE
        axes = (self._axis(study),)
        return coherency_outcome(measurement, study, replace(settings, odd=odd), axes, quantity)

    def _axis(self, study: Study) -> Labels:
        if study.channels is None or len(study.channels.names) < 2:
            raise ValueError(
                "Coherence needs recordings of several channels: give MNE objects, arrays with "
                "dims=('channel', 'time'), or channel=."
            )
        names = study.channels.names
        links = tuple(self.pairs or itertools.combinations(names, 2))
        for name in itertools.chain(*links):
            if name not in names:
                raise ValueError(f"The pair's channel {name!r} is unknown. {suggest(name, names)}")
        if len(links) > MOST_PAIRS:
            raise ValueError(
                f"{len(links)} pairs are above the limit of {MOST_PAIRS}, which is all pairs of 32 "
                "channels. Name those of interest: Coherence([('C3', 'C4'), ...])."
            )
        labels = tuple(f"{a}-{b}" for a, b in links)
        members = [[names.index(name) for name in link] for link in links]
        has_both: Any = study.usable[:, members].all(axis=2)  # (N, pairs)
        groups = study.groups.codes if study.groups else None
        enough = estimable(study.design.matrix, groups, has_both)
        if not enough.all():
            raise ValueError(
                f"Too few subjects have both channels of {listing(np.array(labels)[~enough])} to "
                "fit the formula. Name the other pairs: Coherence([('C3', 'C4'), ...])."
            )
        return Labels("pair", labels, links=links, comparable=True)


def _squared_coherence(values: Array) -> tuple[Array, Array]:
    """Return ``|C|^2 = 1 - exp(-values)`` and its derivative, each in the shape of ``values``.

    An unbiased estimate may be below zero and coherence may not, so such values count as zero.
    """
    rest = np.exp(-np.maximum(values, 0))
    return 1 - rest, rest


_NAME = "-log(1 - squared coherence)"
MAGNITUDE = Quantity(
    _NAME,
    "coherence",
    {
        "log": Scale(_NAME, _NAME, f"Effect on {_NAME}"),
        "coherence": Scale("squared coherence", "Squared coherence", link=_squared_coherence),
    },
    natural="coherence",
)
