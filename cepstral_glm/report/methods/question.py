"""The sentences about marginal means and comparisons."""

from ..question import Question
from .bibliography import Citations
from .prose import counted, names


def describe_question(question: Question, cite: Citations) -> list[str]:
    """Say which means or comparisons are reported; nothing for the design's own columns."""
    if not question.is_family:
        return []
    if not question.description:
        return [
            f"We report {counted(question.family_size, 'linear combination')} of the regression's "
            f"coefficients: {names(question.columns)}."
        ]
    what = question.description[0].lower() + question.description[1:].removesuffix(".")
    return [f"We report {what} {cite('searle1980')}."]
