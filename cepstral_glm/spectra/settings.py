"""The options of stage 1, and which series are long enough for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_between, check_choice, check_flag, check_integer, check_size
from .._typing import Array
from ..basis.axes import disjoint, remainder
from ..basis.cosines import FULL_BAND, Band, Cosines, ordinate_range, within
from ..inputs.recordings.faults import MIN_SEGMENT_SAMPLES
from ..inputs.recordings.segments import Shapes
from .sampling import Sampling, Windowing

# The simplest curve has two coefficients, a level and a tilt. A series needs as many ordinates
# again, to judge them by.
FEWEST_ORDINATES = 4
# The largest K of any fit. It trades finer detail against time: a Newton step costs the cube of K.
# Chosen by judgement.
LARGEST_K = 1000
CRITERIA = ("aic", "bic", "gcv")


@dataclass(frozen=True)
class Choices:
    """What stage 1 chose for one study, so that other recordings can be measured alike.

    The ``windowing`` is None for a Whittle fit and for supplied spectra. The curves have ``k``
    cosines on the axis with this ``log_offset``, and pass straight over the ``bridged`` bands.
    """

    windowing: Windowing | None
    k: int
    log_offset: float | None
    bridged: tuple[Band, ...]


@dataclass(frozen=True)
class Settings:
    """The options of stage 1. Frequencies are in ``freq_unit``, the unit of ``fs``.

    ``CepstralModel`` documents those that users give. A family sets ``odd`` if its values change
    sign with the frequency. ``threads`` is the number of threads that work on the study's tables.
    If another study's choices are ``fixed``, nothing is chosen from the data.
    """

    k: int | str = "auto"
    k_max: int | None = None
    periodogram: str = "prewhitened"
    debias: bool = True
    detrend: str = "constant"
    freq_scale: str = "linear"
    fs: float = 1.0
    freq_range: Band = FULL_BAND
    freq_exclude: tuple[Band, ...] = ()
    freq_unit: str = "cycles per sample"
    resolution: float | None = None
    window: float | None = None
    piece: float | None = None
    average: str = "mean"
    odd: bool = False
    threads: int = 1
    fixed: Choices | None = None

    def __post_init__(self) -> None:
        check_size("k", self.k, ("auto", *CRITERIA), 1, LARGEST_K)
        if self.k_max is not None:
            check_integer("k_max", self.k_max, 1, LARGEST_K)
            if not isinstance(self.k, str) and self.k > self.k_max:
                raise ValueError(f"k={self.k} is above k_max={self.k_max}; give only k.")
        check_choice("periodogram", self.periodogram, ("prewhitened", "raw"))
        check_choice("detrend", self.detrend, ("constant", "linear"))
        check_choice("freq_scale", self.freq_scale, ("linear", "log"))
        check_flag("debias", self.debias)
        check_choice("average", self.average, ("mean", "median"))
        for name in ("resolution", "window", "piece"):
            if getattr(self, name) is not None:
                check_between(name, getattr(self, name), 0, np.inf)
        if self.resolution is not None and (self.k != "auto" or self.k_max is not None):
            other = "k_max" if self.k == "auto" else f"k={self.k!r}"
            raise ValueError(f"resolution= fixes K, so it does not go with {other}; give only one.")

    def at_rate(
        self, fs: float, freq_range: Any, freq_exclude: Any, freq_unit: str | None
    ) -> "Settings":
        """Add the options that depend on the sampling rate, once that is known."""
        limits = (0.0, fs / 2) if freq_range is None else _checked("freq_range", freq_range, fs)
        return replace(
            self,
            fs=fs,
            freq_range=limits,
            freq_exclude=_excluded(freq_exclude, limits, fs),
            freq_unit=freq_unit or ("cycles per sample" if fs == 1 else "Hz"),
        )

    def without_rate(
        self, freq_range: Band, freq_exclude: tuple[Band, ...], freq_unit: str | None
    ) -> "Settings":
        """Do as ``at_rate`` for supplied spectra, whose rate ``fs`` is NaN as it is not known."""
        excluded = _excluded(freq_exclude, freq_range, np.inf)
        unit = freq_unit or "Hz"
        return replace(
            self, fs=np.nan, freq_range=freq_range, freq_exclude=excluded, freq_unit=unit
        )

    @property
    def asks_for_whittle_fit(self) -> bool:
        """Whether ``k`` is a number, "aic", "bic" or "gcv", as in the paper."""
        return self.k != "auto"

    @property
    def options_of_windows(self) -> list[str]:
        """The options that were given and that only windows have, as a message names them."""
        given = [f"{name}=" for name in ("window", "piece") if getattr(self, name) is not None]
        return given + ["average='median'"] * (self.average == "median")

    @property
    def asks_for_whole_series(self) -> bool:
        """Whether the options rule windows out, for a family that has a Whittle fit."""
        is_raw = self.periodogram == "raw" and not self.options_of_windows
        return self.asks_for_whittle_fit or is_raw

    @property
    def chooses_k(self) -> bool:
        """Whether the data choose K, which neither ``k`` nor ``resolution`` has fixed."""
        return isinstance(self.k, str) and self.resolution is None

    @property
    def band(self) -> Band:
        """The modelled range in cycles per sample."""
        return self.freq_range[0] / self.fs, self.freq_range[1] / self.fs

    @property
    def holes(self) -> tuple[Band, ...]:
        """The excluded bands in cycles per sample."""
        return tuple((low / self.fs, high / self.fs) for low, high in self.freq_exclude)

    @property
    def modelled_span(self) -> Band:
        """The lowest and the highest frequency that is modelled and not excluded."""
        spans = remainder(self.freq_range, self.freq_exclude)
        return spans[0][0], spans[-1][1]

    def modelled(self, freq: Array) -> Array:
        """Mark the frequencies that lie in the modelled range, and in no excluded band."""
        return np.asarray(within(freq, (self.freq_range,)) & ~within(freq, self.freq_exclude))

    def models(self, freq: float) -> bool:
        """Say the same of one frequency."""
        return bool(self.modelled(np.array(freq)))

    def axis(self, k: int, log_offset: float | None = None) -> Cosines:
        """Return ``k`` cosines over the modelled range."""
        return Cosines(
            size=k,
            limits=self.freq_range,
            unit=self.freq_unit,
            log_offset=log_offset,
            excluded=self.freq_exclude,
            zeros=(self.odd and self.band[0] == 0, self.odd and self.band[1] == 0.5),
        )

    def shown_axis(
        self, k: int, log_offset: float | None, lowest: float, lines: tuple[float, ...] = ()
    ) -> Cosines:
        """Return the axis of results, whose log plots start at the ``lowest`` frequency."""
        lowest = max(self.freq_range[0], lowest)
        return replace(
            self.axis(k, log_offset), lowest=lowest, logarithmic=log_offset is not None, lines=lines
        )

    def counts(self, lengths: Array) -> Array:
        """Count the modelled Fourier frequencies (N,) of series with these ``lengths`` (N,)."""
        counts = ordinate_range(lengths, self.band)[1]
        return counts - sum(ordinate_range(lengths, hole)[1] for hole in self.holes)

    def require_ordinates(self, window: int) -> None:
        """Refuse a window, in samples, with too few modelled frequencies for a level and a tilt."""
        if window >= MIN_SEGMENT_SAMPLES / 2 and self.counts(np.array(window)) >= 2:
            return
        cause = "The recordings' gaps or lengths allow only" if self.window is None else "There are"
        raise ValueError(
            f"{cause} windows of {window / self.fs:g} in units of time ({window} samples), which "
            "have too few Fourier frequencies in the modelled range. Widen freq_range, or give a "
            "longer window."
        )

    def information(self, sampling: Sampling) -> Array:
        """Count the independent ordinates (N,) that each recording is worth."""
        return self.counts(sampling.periods) * sampling.repeats

    def too_short(self, shapes: Shapes) -> tuple[str, Array]:
        """Return the reason why some series cannot be fitted, and their mask."""
        counts = self.counts(Sampling.of(shapes).spans)
        most = int(counts.max())
        for name, k in (("k", self.k), ("k_max", self.k_max)):
            if k is None or isinstance(k, str):
                continue
            if k >= most >= FEWEST_ORDINATES:
                raise ValueError(
                    f"{name}={k} is above the limit of {most - 1}: the longest series has {most} "
                    "Fourier frequencies in the modelled range."
                )
        needed = FEWEST_ORDINATES
        if not isinstance(self.k, str):
            needed = max(needed, self.k + 1)
        reason = (
            f"the series is too short (it needs {MIN_SEGMENT_SAMPLES} samples, and {needed} "
            "Fourier frequencies in the modelled range)"
        )
        return reason, (shapes.longest < MIN_SEGMENT_SAMPLES) | (counts < needed)


def default_k(settings: Settings) -> str:
    """Return the default rule for K: the paper's AIC if the other options are the paper's too."""
    is_papers = settings.asks_for_whole_series and not settings.debias
    return "aic" if is_papers and settings.resolution is None else "auto"


def _checked(name: str, band: Any, fs: float) -> Band:
    if np.shape(band) != (2,):
        raise ValueError(f"{name} must be a pair (low, high); got {band!r}.")
    low, high = band
    for edge in band:
        check_between(name, edge, -np.inf, np.inf)
    if not 0 <= low < high <= fs / 2 * (1 + 1e-9):  # allow for rounding in fs
        raise ValueError(
            f"{name}=({low:g}, {high:g}) must be an interval within 0 to {fs / 2:g}, "
            f"which is half the sampling rate fs={fs:g}."
        )
    return float(low), min(float(high), fs / 2)


def _excluded(bands: Any, limits: Band, fs: float) -> tuple[Band, ...]:
    """Check the bands, and merge them into sorted, disjoint ones within the modelled range."""
    if bands is None:
        return ()
    if isinstance(bands, str) or not np.iterable(bands):
        raise ValueError(f"freq_exclude must be a list of pairs (low, high); got {bands!r}.")
    bands = list(bands)
    if len(bands) == 2 and not any(map(np.iterable, bands)):
        bands = [bands]
    merged = disjoint(_checked("freq_exclude", band, fs) for band in bands)
    inside = tuple(piece for band in merged for piece in remainder(band, _outside(limits)))
    if not remainder(limits, inside):
        raise ValueError("freq_exclude leaves nothing of the modelled range.")
    return inside


def _outside(limits: Band) -> tuple[Band, ...]:
    return (-np.inf, limits[0]), (limits[1], np.inf)
