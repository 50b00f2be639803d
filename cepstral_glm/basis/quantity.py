"""What a family's values measure, and the scales on which they can be shown."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice
from .._typing import Array

# Weights count as summing to 0 or 1 within this, which allows for thirds typed to six decimals.
WEIGHT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Scale:
    """Shows a value v as ``factor * v``, or if ``exponential``, as ``factor * exp(v)``.

    ``level_label`` names the axis of a spectrum, and ``effect_label`` that of an effect. A scale
    without the latter is for spectra only. A ``link`` replaces both formulas by any rising
    function, and returns the shown values and their derivatives.
    """

    units: str
    level_label: str
    effect_label: str | None = None
    factor: float = 1.0
    exponential: bool = False
    link: Callable[[Array], tuple[Array, Array]] | None = None

    def _with_slope(self, values: Array) -> tuple[Array, Array | float]:
        """Return the shown values and their derivatives, in the shape of ``values``."""
        if self.link is not None:
            return self.link(values)
        with np.errstate(over="ignore"):  # an unbounded band stays unbounded
            if not self.exponential:
                return self.factor * values, self.factor
            shown = self.factor * np.exp(values)
        return shown, shown

    def __call__(self, values: Array) -> Array:
        """Convert values."""
        shown, _ = self._with_slope(values)
        return shown

    def intervals(self, values: Array) -> Array:
        """Convert the rows of ``values``: estimates, standard errors, and then limits.

        A standard error is multiplied by the derivative at the estimate (the delta method).
        """
        estimate, standard_error, limits = values[0], values[1], values[2:]
        shown, slope = self._with_slope(estimate)
        with np.errstate(over="ignore"):  # the tables say when a ratio is beyond any number
            return np.array([shown, slope * standard_error, *self(limits)])


@dataclass(frozen=True)
class Quantity:
    """The ``name`` of the modelled values, a ``noun`` for what they rise with, and ``scales``.

    The scale ``"log"`` shows the values as they are modelled. Spectra that have no density are
    plotted on the ``natural`` one. A quantity ``is_power`` if it is the logarithm of a spectrum,
    or a weighted sum of such.
    """

    name: str
    noun: str
    scales: Mapping[str, Scale]
    natural: str = "log"
    is_power: bool = False

    def scale(self, name: str, *, effect: bool) -> Scale:
        """Look up a scale for effects, or for spectra."""
        if name == "density" and self.is_power and name not in self.scales and not effect:
            raise ValueError(
                "A region whose weights do not sum to 1, such as a contrast, has no density. Use "
                "scale='ratio', 'db' or 'log', or pick the means with sel(channel=...)."
            )
        known = [key for key, scale in self.scales.items() if scale.effect_label or not effect]
        check_choice("scale", name, [*known, "sd"] if effect else known)
        if name == "sd":  # the tables divide by that deviation, which differs from point to point
            return replace(self._qualified("in SDs between subjects").scales["log"], units="SD")
        return self.scales[name]

    def plotted(self, name: str) -> str:
        """Name the scale of a plot of spectra: the ``natural`` one if it lacks a density."""
        return self.natural if name == "density" and name not in self.scales else name

    def require_power(self, what: str) -> None:
        """Refuse something that only the logarithm of a spectrum has."""
        if not self.is_power:
            raise ValueError(f"{what} needs a spectrum of power, and this fit models {self.name}.")

    def less(self, reference: str) -> "Quantity":
        """Say in the labels that a reference was subtracted."""
        return self._qualified(f"relative to its {reference}")

    def combined(self, sums: Array) -> "Quantity":
        """Describe weighted sums of channels, whose weights have these ``sums`` (regions,).

        Only weights that sum to 1 keep the units of the channels, and so a density.
        """
        is_mean, is_contrast = np.abs([sums - 1, sums]) < WEIGHT_TOLERANCE
        if is_mean.all():
            return self
        comparison = "ratio" if self.is_power else "difference"
        if is_contrast.all():
            words = f"as a {comparison} between channels"
        elif (is_mean | is_contrast).all():
            words = f"with contrasts as {comparison}s"
        else:
            words = "with channels weighted as given"
        scales = {
            name: replace(scale, units=f"{scale.units}, {words}")
            for name, scale in self.scales.items()
            if name != "density"
        }
        return replace(self, scales=scales)._qualified(words)

    def _qualified(self, words: str) -> "Quantity":
        """Add a line to the labels of all scales."""
        suffix = f",\n{words}"
        scales = {}
        for name, scale in self.scales.items():
            scales[name] = replace(scale, level_label=scale.level_label + suffix)
            if scale.effect_label:
                scales[name] = replace(scales[name], effect_label=scale.effect_label + suffix)
        return replace(self, scales=scales)


def signed_coherency(part: str) -> Quantity:
    """Describe the real or the imaginary part of coherency, which is modelled as it is."""
    name = f"{part} coherency"
    return Quantity(name, name, {"log": Scale(name, name.capitalize(), f"Effect on {name}")})


def log_of(noun: str, fs: float | None, unit: str) -> Quantity:
    """Describe the log of ``E |DFT|^2 / T``, which is zero for white noise of unit variance.

    Without a rate ``fs``, it is the log of the one-sided density itself.
    """
    title, name = noun.capitalize(), f"log {noun}"
    per_unit = f"{title} per {unit.replace('cycles per', 'cycle per')}"
    scales = {
        "log": Scale(name, name.capitalize(), f"Effect on {name}"),
        "db": Scale("dB", f"{title} (dB)", f"Effect on {noun} (dB)", 10 / np.log(10)),
        "ratio": Scale(f"{noun} ratio", title, f"{title} ratio", exponential=True),
        "density": Scale(
            f"{noun} per {unit}", per_unit, None, 2 / fs if fs else 1, exponential=True
        ),
    }
    return Quantity(name, noun, scales, is_power=True)
