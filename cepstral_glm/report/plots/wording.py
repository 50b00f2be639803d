"""How plots speak of means and comparisons, which are no effects per unit."""

from dataclasses import replace

from ...basis.axes import Basis
from ...basis.quantity import Scale
from ..question import Question


def scale_of(question: Question, basis: Basis, name: str) -> Scale:
    """Look up the scale of a question's rows. Means also have the scales of spectra."""
    effect = question.kind != "means" or name == "sd"
    return relabelled(question, basis.quantity.scale(name, effect=effect))


def relabelled(question: Question, scale: Scale) -> Scale:
    """Call a difference of marginal means a difference, and a mean less its baseline a change."""
    if scale.effect_label is None or not question.description:
        return scale
    words = "Change in" if question.kind == "means" else "Difference in"
    return replace(scale, effect_label=scale.effect_label.replace("Effect on", words, 1))


def family_text(question: Question) -> str:
    """Name the rows that share a correction, as in "all 3 comparisons"; nothing for one row."""
    return f"all {question.family_size} {question.kind}" if question.family_size > 1 else ""


def band_text(question: Question, kind: str) -> str:
    """Return the words that follow a ``kind`` of band, if it holds for a whole family."""
    family = family_text(question)
    return f" for {family} together" if family and kind == "simultaneous" else ""
