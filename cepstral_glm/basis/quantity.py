"""What a family's values measure, and the scales on which they can be shown."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice
from .._typing import Array


@dataclass(frozen=True)
class Scale:
    """Shows a value v as ``factor * v``, or if ``exponential``, as ``factor * exp(v)``.

    ``level_label`` names the axis of a spectrum, and ``effect_label`` that of an effect. A scale
    without the latter is for spectra only. Any other rising ``link`` returns values and slopes.
    """

    units: str
    level_label: str
    effect_label: str | None = None
    factor: float = 1.0
    exponential: bool = False
    link: Callable[[Array], tuple[Array, Array]] | None = None

    def _with_slope(self, values: Array) -> tuple[Array, Array | float]:
        if self.link is not None:
            return self.link(values)
        with np.errstate(over="ignore"):  # an unbounded band stays unbounded
            shown = self.factor * (np.exp(values) if self.exponential else values)
        return shown, shown if self.exponential else self.factor

    def __call__(self, values: Array) -> Array:
        """Convert values."""
        return self._with_slope(values)[0]

    def intervals(self, values: Array) -> Array:
        """Convert estimates, standard errors (by the delta method), lower and upper limits."""
        estimate, slope = self._with_slope(values[0])
        return np.array([estimate, slope * values[1], *self(values[2:])])


@dataclass(frozen=True)
class Quantity:
    """The ``name`` of the modelled values, a ``noun`` for what they rise with, and ``scales``.

    The scale ``"log"`` shows the values as they are modelled. Spectra that have no density are
    plotted on the ``natural`` one.
    """

    name: str
    noun: str
    scales: Mapping[str, Scale]
    natural: str = "log"

    def scale(self, name: str, *, effect: bool) -> Scale:
        """Look up a scale for effects, or for spectra."""
        known = [key for key, scale in self.scales.items() if scale.effect_label or not effect]
        check_choice("scale", name, known)
        return self.scales[name]

    def require_power(self, what: str) -> None:
        """Refuse something that only the logarithm of a spectrum has."""
        if "density" not in self.scales:
            raise ValueError(f"{what} needs a spectrum of power, and this fit models {self.name}.")

    def less(self, reference: str) -> "Quantity":
        """Say in the labels that a reference was subtracted."""
        scales = {
            name: replace(
                one,
                level_label=f"{one.level_label},\nrelative to its {reference}",
                effect_label=one.effect_label
                and f"{one.effect_label},\nrelative to its {reference}",
            )
            for name, one in self.scales.items()
        }
        return replace(self, scales=scales)


def signed_coherency(part: str) -> Quantity:
    """Describe the real or the imaginary part of coherency, which is modelled as it is."""
    name = f"{part} coherency"
    return Quantity(name, name, {"log": Scale(name, name.capitalize(), f"Effect on {name}")})


def log_of(noun: str, fs: float, unit: str) -> Quantity:
    """Describe the log of ``E |DFT|^2 / T``, which is zero for white noise of unit variance."""
    title, name = noun.capitalize(), f"log {noun}"
    per_unit = f"{title} per {unit.replace('cycles per', 'cycle per')}"
    scales = {
        "log": Scale(name, name.capitalize(), f"Effect on {name}"),
        "db": Scale("dB", f"{title} (dB)", f"Effect on {noun} (dB)", 10 / np.log(10)),
        "ratio": Scale(f"{noun} ratio", title, f"{title} ratio", exponential=True),
        "density": Scale(f"{noun} per {unit}", per_unit, None, 2 / fs, exponential=True),
    }
    return Quantity(name, noun, scales)
