"""Log power that the user supplied. It is the family and the options of ``from_spectra``."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._checks import suggest
from .._typing import Array
from ..basis.axes import Basis
from ..basis.cosines import Cosines
from ..basis.quantity import log_of
from ..cepstra.value import Cepstra, Route
from ..inputs.readers.arguments import Reading
from ..inputs.study import Study, needs_recordings
from ..inputs.supplied.assembly import assemble_spectra
from ..spectra.settings import CRITERIA, Settings
from ..spectra.supplied import spectra_of_log_power
from ..spectra.value import Spectra
from .base import Family
from .power import Power

# The model's options that say how to read or to measure recordings.
OPTIONS_OF_RECORDINGS = (
    *("fs", "gaps", "window", "piece", "average", "periodogram", "debias", "detrend"),
    *("series", "time", "epoch"),
)


@dataclass(frozen=True)
class SuppliedPower(Family):
    """Model the natural log of a density in the user's own units. It measures nothing."""

    def reduce(self, measured: Spectra, study: Study, settings: Settings) -> Cepstra:
        """Choose K, and fit so many cosines."""
        return replace(super().reduce(measured, study, settings), route=Route.SUPPLIED)

    def basis(self, study: Study, settings: Settings, axis: Cosines, own: Any = None) -> Basis:
        """Say that the coefficients are of log power, whose exponential is the density."""
        return Basis(axis, log_of("power", None, settings.freq_unit), self.series_axes(study))


@dataclass(frozen=True)
class SuppliedOptions:
    """The options of ``CepstralModel`` that apply to supplied spectra."""

    dims: Any = None
    k: int | str | None = None
    resolution: float | None = None
    k_max: int | None = None
    freq_range: Any = None
    freq_scale: str | None = None
    freq_exclude: Any = ()
    missing: str = "drop"
    groups: Any = None
    freq_unit: str | None = None
    progress: bool | None = None
    n_jobs: int | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> "SuppliedOptions":
        """Refuse the options that need recordings, and unknown ones."""
        options, known = dict(options), [field.name for field in fields(cls)]
        if (family := options.pop("family", None)) is not None and type(family) is not Power:
            raise needs_recordings(f"family={getattr(family, '__name__', type(family).__name__)}()")
        if isinstance(k := options.get("k"), str) and k in CRITERIA:
            raise needs_recordings(f"k={k!r} asks for the Whittle fit, which")
        for name in options:
            if name in OPTIONS_OF_RECORDINGS:
                raise needs_recordings(f"{name}=")
            if name not in known:
                raise TypeError(f"from_spectra has no option {name!r}. {suggest(name, known)}")
        return cls(**options)

    def apply(self, reading: Reading, threads: int) -> tuple[Study, Settings, tuple[Spectra, None]]:
        """Return the study of the usable subjects, the settings, and the spectra."""
        k = "auto" if self.k is None else self.k
        settings = Settings(k, self.k_max, resolution=self.resolution, threads=threads)
        study, common = assemble_spectra(reading, self.missing, self.freq_range, self.freq_exclude)
        grid = common.grid
        settings = settings.without_rate(common.limits, common.excluded, self.freq_unit)
        default_scale = "log" if _steps_grow(grid.freq[settings.modelled(grid.freq)]) else "linear"
        settings = replace(settings, freq_scale=self.freq_scale or default_scale)
        spectra = spectra_of_log_power(grid.freq, grid.log_power, settings, grid.averages)
        return study, settings, (spectra, None)  # nothing is known of their quality


def _steps_grow(freq: Array) -> bool:
    """Whether the upper half of a grid has steps over twice those of the lower, as wavelets do."""
    lower, upper = np.array_split(np.diff(freq), 2)
    return bool(np.median(upper) > 2 * np.median(lower))
