"""What stage 1 did to a study's recordings, as a procedure to repeat on others."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._parallel import Runner
from .._typing import Array
from ..basis.axes import Basis
from ..cepstra.fine_detail import FineDetail, fine_detail
from ..cepstra.value import Cepstra, Route
from ..exceptions import DataWarning
from ..families.base import Family
from ..families.coherence import Coherence
from ..inputs.channels import Channels
from ..inputs.readers.arguments import Reading
from ..inputs.recordings.chunked import ChunkedSource
from ..inputs.recordings.rates import RATE_TOLERANCE
from ..inputs.recordings.segments import Shapes
from ..inputs.recutting import recut
from ..inputs.study import Recorded, Study, assemble
from ..quality.source import Assessed
from ..quality.table import Quality
from ..spectra.sampling import Sampling
from ..spectra.settings import Choices, Settings


@dataclass(frozen=True)
class Measured:
    """New recordings, in the basis of a fit.

    Attributes
    ----------
    labels : Index (M,)
        Everyone who was given.
    coefs : ndarray (M, parts, K)
        NaN for an unusable recording, and for a part that a recording lacks.
    rows : ndarray (usable,)
        The positions of the usable recordings, which the remaining fields describe.
    study : Study
    detail : FineDetail
    quality : Quality or None
    averages : ndarray (usable,) or None
        The windows behind spectra from another tool, if the user gave them.
    """

    labels: pd.Index
    coefs: Array
    rows: Array
    study: Study
    detail: FineDetail
    quality: Quality | None = None
    averages: Array | None = None


@dataclass(frozen=True)
class Procedure:
    """The ``family`` and the ``settings`` of a fit, with all that it chose from its data fixed.

    It gives coefficients in the ``basis``, for recordings with these ``channels``. A Whittle fit
    may have cut long segments to a ``common_span``, in units of time. It holds no recording.
    If only some channels are ``needed``, the others may be absent.
    """

    family: Family
    settings: Settings
    basis: Basis
    channels: Channels | None
    common_span: float | None
    needed: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, study: Study, cepstra: Cepstra, family: Family, settings: Settings) -> "Procedure":
        """Describe how a study's ``cepstra`` were made, or say why that cannot be repeated."""
        if reason := why_not_repeatable(cepstra, family):
            raise ValueError(reason)
        windowing, k = cepstra.windowing, cepstra.basis.main.size
        fixed = Choices(windowing, k, cepstra.log_offset, cepstra.bridges.bands)
        settings = replace(settings, fixed=fixed, resolution=None)
        if cepstra.route is Route.WHITTLE_FIT:
            settings = replace(settings, k=k)
        elif windowing is not None:  # which also rules out the Whittle fit of short series
            settings = replace(settings, window=windowing.window / settings.fs)
        return cls(family, settings, cepstra.basis, study.channels, study.common_span)

    @property
    def fixed(self) -> Choices:
        """What the fit chose."""
        assert self.settings.fixed is not None
        return self.settings.fixed

    def measure(self, reading: Reading, missing: str, runner: Runner) -> Measured:
        """Measure recordings, warning of or refusing those that are unusable."""
        reading = self._with_known_channels(reading)
        self.require_rates(reading.rates, reading.layout.labels)
        layout = replace(reading.layout, shared_objects=0)  # that matters only to a regression
        study = assemble(
            replace(reading, layout=layout), self._limits_at, missing, windowed=True, for_fit=False
        )
        recordings = study.require_source()
        rows = np.flatnonzero(np.isin(layout.source.rows, recordings.rows))
        if self.common_span is not None:
            extents = recut(recordings.extents, self.common_span * study.fs, study.fs)
            recordings = replace(recordings, extents=extents)
        source: Any = Assessed(recordings, self.settings.modelled_span, study.fs)
        study = replace(study, origin=Recorded(recordings.shapes, study.fs))
        cepstra = self.cepstra_of(replace(study, source=source), runner)
        coefs = self.in_basis(cepstra, study.fs, rows, len(layout.labels))
        detail = fine_detail(cepstra, self.fixed.bridged)
        return Measured(layout.labels, coefs, rows, study, detail, source.quality(runner))

    def cepstra_of(self, study: Study, runner: Runner) -> Cepstra:
        """Run stage 1 on a study that has some or all of the fit's channels."""
        family, settings = self._family_for(study), self.at_rate(study.fs)
        settings = replace(settings, threads=runner.threads)
        return family.reduce(family.measure(study, settings, runner), study, settings)

    def at_rate(self, fs: float) -> Settings:
        """Return the settings for a study of another rate, with the same durations."""
        fixed, ratio = self.fixed, fs / self.settings.fs
        if (windowing := fixed.windowing) is not None:
            assert windowing.piece is not None
            window, piece = round(windowing.window * ratio), round(windowing.piece * ratio)
            fixed = replace(fixed, windowing=replace(windowing, window=window, piece=piece))
        return replace(self.settings, fs=fs, fixed=fixed)

    def in_basis(self, cepstra: Cepstra, fs: float, rows: Array, count: int) -> Array:
        """Return coefficients (count, parts, K), with those of ``cepstra`` in some ``rows``.

        Those were measured at the rate ``fs``, which is NaN for supplied spectra.
        """
        values = cepstra.coefs
        if self.basis.quantity.is_power and not np.isnan(fs):
            # The curves are of the density times fs / 2.
            values = values + np.log(self.settings.fs / fs) * self.basis.main.constant
        places = {part: place for place, part in enumerate(parts_of(self.basis))}
        known = [(i, places[part]) for i, part in enumerate(parts_of(cepstra.basis))]
        own, in_fit = np.array(known).T
        coefs = np.full((count, self.basis.parts, self.fixed.k), np.nan)
        coefs[np.ix_(rows, in_fit)] = values[:, own]
        return coefs

    def require_rates(self, rates: Array, labels: pd.Index) -> None:
        """Refuse recordings whose ``rates`` (M,) are too low for the modelled range."""
        top, unit = self.settings.freq_range[1], self.settings.freq_unit
        if (slow := rates / 2 < top * (1 - RATE_TOLERANCE)).any():
            slowest = rates[slow].min()
            raise ValueError(
                f"The recordings of {listing(labels[slow])} are sampled at {slowest:g}, so they "
                f"hold nothing above {slowest / 2:g} {unit}, and the fit reaches {top:g} {unit}. "
                "If that is not their rate, give fs=. If it is, fit the cohort again with a "
                f"freq_range that ends well below {slowest / 2:g}."
            )

    def shared_channels(self, channels: Channels | None, labels: pd.Index) -> Array:
        """Return the positions of those new ``channels`` that the fit has, and warn of the rest."""
        own = self.channels
        if own is None or channels is None:
            if own is not channels:
                raise ValueError(
                    f"The fit has {_counted(own)}, but the new recordings ({listing(labels, 3)}) "
                    f"have {_counted(channels)}. Give the same channels as in the fit."
                )
            return np.arange(1)
        if not (own.named and channels.named) and own.names != channels.names:
            raise ValueError(
                f"The fit has {_counted(own)}, and the new recordings have {_counted(channels)}. "
                "Without names on both sides they cannot be matched: give the same rows in the "
                "same order, with NaN for an absent channel."
            )
        extra = [name for name in channels.names if name not in own.names]
        needed = self.needed or own.names
        lacking = [name for name in needed if name not in channels.names]
        if len(lacking) == len(needed):
            raise ValueError(
                f"The new recordings have none of the fit's channels. They have {listing(extra)}, "
                f"and the fit has {listing(needed)}. Channels are matched by name."
            )
        notes = []
        if lacking:
            notes.append(f"The new recordings lack the channels {listing(lacking)}, which are NaN.")
        if extra:
            notes.append(f"The fit has no channels {listing(extra)}, so these are left out.")
        if notes:
            notes.append(
                "If the reference is an average of channels, a different set of channels changes "
                "the spectra of all of them."
            )
            warn(" ".join(notes), DataWarning)
        return np.array([i for i, name in enumerate(channels.names) if name in own.names])

    def _with_known_channels(self, reading: Reading) -> Reading:
        """Screen the recordings of a Dask store, and leave out the channels that the fit lacks."""
        layout, source = reading.layout, reading.layout.source
        if isinstance(source, ChunkedSource):
            source = source.screened()
        if layout.channels is None and self.channels is not None:
            layout = replace(layout, channels=self._lone_channel(layout.acquisition))
        kept = self.shared_channels(layout.channels, layout.labels)
        source = replace(source, extents=source.extents.of_channels(kept))
        channels = layout.channels and layout.channels.take(kept)
        return replace(reading, layout=replace(layout, source=source, channels=channels))

    def _lone_channel(self, acquisition: pd.DataFrame | None) -> Channels | None:
        """Name the only channel of new recordings: as their files do, or as the one needed."""
        assert self.channels is not None
        names = set() if acquisition is None else set(acquisition["channel"]) - {""}
        names = names or set(self.needed or ())
        return Channels(tuple(names)) if len(names) == 1 and self.channels.named else None

    def _family_for(self, study: Study) -> Family:
        """Return the family; for coherence, with those of the fit's pairs that a study has."""
        if not isinstance(self.family, Coherence):
            return self.family
        assert study.channels is not None
        links, names = self.basis.labelled[0].links or (), set(study.channels.names)
        if not (pairs := [link for link in links if set(link) <= names]):
            raise ValueError(
                "The new recordings lack at least one channel of each of the fit's pairs, so no "
                "coherence can be compared. Give recordings that have both channels of a pair."
            )
        return replace(self.family, pairs=pairs)

    def _limits_at(self, fs: float) -> "Lengths":
        return Lengths(self.at_rate(fs))


@dataclass(frozen=True)
class Lengths:
    """Says which recordings are too short for ``settings``, whatever the others' lengths."""

    settings: Settings

    def too_short(self, shapes: Shapes) -> tuple[str, Array]:
        """Return the reason why some series cannot be used, and their mask."""
        k = self.settings.k
        _, short = replace(self.settings, k="auto", k_max=None).too_short(shapes)
        if not isinstance(k, str):
            short = short | (self.settings.counts(Sampling.of(shapes).spans) <= k)
        return "the series is too short for the fit's curves", short


def why_not_repeatable(cepstra: Cepstra, family: Family) -> str | None:
    """Say what keeps a fit from measuring new recordings, if anything does."""
    if family.varies_in_time:
        return (
            "A TimeVarying fit cannot measure new recordings. Fit Power() to the span of time "
            "that matters, and compare the new recordings with that."
        )
    lacks_piece = cepstra.windowing is not None and cepstra.windowing.piece is None
    is_earlier = cepstra.route in (Route.WHOLE_SERIES, Route.WHOLE_SEGMENTS) or cepstra.periodogram
    if lacks_piece or is_earlier:
        return (
            "This fit was saved by a release before 0.4.0, which measured spectra in another way "
            "and did not record the piece that it averaged over. New recordings cannot be measured "
            "alike: fit the cohort again, and save that."
        )
    return None


def parts_of(basis: Basis) -> list[tuple[Any, ...]]:
    """Return each part's label along every labelled axis."""
    return list(itertools.product(*(axis.links or axis.labels for axis in basis.labelled)))


def _counted(channels: Channels | None) -> str:
    if channels is None:
        return "one channel"
    if channels.named:
        return f"the channels {listing(channels.names, 5)}"
    return f"{len(channels.names)} channels without names"
