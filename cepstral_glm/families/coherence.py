"""Coherence between channels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks import check_choice, listing, suggest
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Basis, Labels
from ..basis.cosines import Cosines
from ..basis.naming import pair_labels
from ..basis.quantity import Quantity, Scale, signed_coherency
from ..cepstra.projection import project
from ..cepstra.value import Cepstra, Diagnostics
from ..exceptions import DataWarning
from ..inputs.channels import estimable
from ..inputs.study import Study
from ..measure.coherency import as_pairs, measure_coherency
from ..spectra.settings import Settings
from ..spectra.value import Spectra
from .base import Family

# This bounds time and memory, which both grow with the pairs: see benchmarks/many_pairs.py. It
# leaves room for a cap of 128 channels with its reference and a few other leads.
MOST_PAIRS = 10_000
MOST_CHANNELS = (1 + math.isqrt(1 + 8 * MOST_PAIRS)) // 2  # of which all pairs are within that


@dataclass(frozen=True)
class Copies:
    """The pairs ``marked`` (N, pairs) as having copied channels, and those still fitted."""

    marked: Array
    kept_pairs: list[int]


@dataclass(frozen=True)
class Coherence(Family):
    r"""Model how strongly pairs of channels go together, over frequency.

    Parameters
    ----------
    pairs : list of (name, name), optional
        The default is all pairs. There may be 10,000, which allows all pairs of 141 channels. A
        pair is left out, with a warning, where one channel is a multiple of the other, as linked
        mastoids are.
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
            object.__setattr__(self, "pairs", as_pairs(self.pairs, "[('C3', 'C4')]", MOST_PAIRS))

    @property
    def is_odd(self) -> bool:
        """Whether the imaginary part is modelled."""
        return self.part == "imaginary"

    def measure(self, study: Study, settings: Settings, runner: Runner) -> tuple[Spectra, Array]:
        """Measure each pair's curve, and mark the pairs whose channels are copies."""
        links = self._axis(study).links or ()
        names = list(study.channels.names) if study.channels else []
        pairs = np.array([[names.index(name) for name in link] for link in links])
        return measure_coherency(study, study.require_source(), pairs, self.part, settings, runner)

    def reduce(self, measured: tuple[Spectra, Array], study: Study, settings: Settings) -> Cepstra:
        """Leave out the pairs whose channels are copies, choose K, and project the curves."""
        spectra, copies = measured
        if not copies.any():
            return super().reduce(spectra, study, settings)
        values = np.where(copies[..., None], np.nan, spectra.values)
        present = ~np.isnan(values[..., 0])
        kept = _can_be_fitted(study, present)
        if (without_pairs := ~present[:, kept].any(axis=1)).any():
            remedy = "Drop those recordings, or name" if kept.any() else "Name"
            raise ValueError(
                f"{_copies_text(self._axis(study), copies, study)} That leaves no pair to fit for "
                f"{listing(study.labels[without_pairs], 5)}. {remedy} other pairs of channels."
            )
        own = Copies(copies, np.flatnonzero(kept).tolist())
        basis_of = partial(self.basis, study, settings, own=own)
        cepstra = project(replace(spectra, values=values[:, kept]), study, settings, basis_of)
        return replace(cepstra, of_family=own)

    def basis(
        self, study: Study, settings: Settings, axis: Cosines, own: Copies | None = None
    ) -> Basis:
        """Label the curves by pair."""
        pairs = self._axis(study) if own is None else self._axis(study).take(own.kept_pairs)
        return Basis(axis, signed_coherency("imaginary") if self.is_odd else MAGNITUDE, (pairs,))

    def diagnose(self, cepstra: Cepstra, study: Study, settings: Settings) -> Diagnostics:
        """Also warn of pairs that were left out."""
        told, copies = super().diagnose(cepstra, study, settings), cepstra.of_family
        if copies is None:
            return told
        caution = _copies_caution(self._axis(study), copies.marked, copies.kept_pairs, study)
        return replace(told, cautions=((caution, DataWarning), *told.cautions))

    def _axis(self, study: Study) -> Labels:
        if study.channels is None or len(study.channels.names) < 2:
            raise ValueError(
                "Coherence needs recordings of several channels: give MNE objects, arrays with "
                "dims=('channel', 'time'), or channel=."
            )
        names = study.channels.names
        if self.pairs is None and (count := math.comb(len(names), 2)) > MOST_PAIRS:
            raise ValueError(
                f"{count} pairs are above the limit of {MOST_PAIRS}, which allows all pairs of "
                f"{MOST_CHANNELS} channels. Name those of interest: "
                "Coherence([('C3', 'C4'), ...])."
            )
        links = tuple(self.pairs or itertools.combinations(names, 2))
        for name in itertools.chain(*links):
            if name not in names:
                raise ValueError(f"The pair's channel {name!r} is unknown. {suggest(name, names)}")
        labels = pair_labels(links)
        members = [[names.index(name) for name in link] for link in links]
        has_both: Any = study.usable[:, members].all(axis=2)  # (N, pairs)
        enough = _can_be_fitted(study, has_both)
        if not enough.all():
            raise ValueError(
                f"Too few subjects have both channels of {listing(np.array(labels)[~enough])} to "
                "fit the formula. Name the other pairs: Coherence([('C3', 'C4'), ...])."
            )
        return Labels("pair", labels, links=links, comparable=True)


def _can_be_fitted(study: Study, present: Array) -> Array:
    """Say of each pair whether the recordings that have it, ``present`` (N, pairs), are enough."""
    if not study.for_fit:
        return np.ones(present.shape[1], bool)
    groups = study.groups.codes if study.groups else None
    return estimable(study.design.matrix, groups, present)


def _copies_text(axis: Labels, copies: Array, study: Study) -> str:
    """Name the pairs and the recordings that ``copies`` (N, pairs) marks."""
    pairs, affected = axis.points()[copies.any(axis=0)], copies.any(axis=1)
    where = "every recording" if affected.all() else listing(study.labels[affected], 5)
    return (
        f"In {where}, one channel of {listing(pairs)} is a multiple of the other, as with linked "
        "mastoids or a duplicated channel, so their coherence is 1 whatever the covariates."
    )


def _copies_caution(axis: Labels, copies: Array, kept: list[int], study: Study) -> str:
    """Say what was left out of those recordings, and what of the whole fit."""
    sentences = [_copies_text(axis, copies, study)]
    if left_out := np.delete(axis.points(), kept).tolist():
        sentences.append(f"The fit leaves out {listing(left_out)}.")
    if partly := axis.points()[kept][copies[:, kept].any(axis=0)].tolist():
        sentences.append(f"For {listing(partly)}, the fit leaves out only those recordings.")
    return " ".join(sentences)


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
