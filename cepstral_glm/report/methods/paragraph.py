"""The methods paragraph of a fit, with its references."""

import html
from collections.abc import Sequence
from typing import Any, Self

from ..._version import __version__
from ...cepstra.value import Route
from ...spectra.settings import Settings
from ..analysis import Analysis
from .bibliography import Citations
from .evidence import describe_evidence
from .question import describe_question
from .recordings import describe_data, describe_selection
from .regression import describe_regression
from .samples import describe_levels
from .spectra import describe_spectra

# The first release whose files hold observed spectra, and whose default estimator has windows.
FIRST_WITH_WINDOWS = "0.3.0"


class Methods(str):
    """A methods paragraph followed by its reference list, as plain text.

    Attributes
    ----------
    paragraph : str
        The paragraph alone.
    references : list of str
        The works that it cites, by author.
    bibtex : str
        The same works as BibTeX entries. Authors are given by their surnames.
    """

    paragraph: str
    references: list[str]
    bibtex: str

    def __new__(cls, paragraph: str, references: Sequence[str], bibtex: str) -> Self:
        """Join the paragraph and its references."""
        text = super().__new__(cls, "\n".join([paragraph, "", "References", *references]))
        text.paragraph, text.references, text.bibtex = paragraph, list(references), bibtex
        return text

    def __getnewargs__(self) -> tuple[str, list[str], str]:  # type: ignore[override]
        return self.paragraph, self.references, self.bibtex

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(entry)}</li>" for entry in self.references)
        # The classes keep MathJax from reading a user's dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self.paragraph)}</p>'
            f"<p><strong>References</strong></p><ul>{items}</ul></div>"
        )


def describe(analysis: Analysis, family: Any, settings: Settings) -> Methods:
    """Say what was done to reach an ``analysis``, whose stage 1 had this family and settings."""
    cite = Citations()
    sentences = [
        *_software(analysis, cite),
        *describe_data(analysis.study, settings),
        *describe_spectra(analysis, family, settings, cite),
        *describe_regression(analysis, cite),
        *describe_levels(analysis.study),
        *describe_selection(analysis, family),
        *describe_question(analysis.question, cite),
        *describe_evidence(analysis, cite),
    ]
    references = cite.references
    return Methods(
        " ".join(sentences),
        [reference.entry() for reference in references],
        "\n\n".join(reference.bibtex() for reference in references) + "\n",
    )


def _software(analysis: Analysis, cite: Citations) -> list[str]:
    """Name the model, the version that made the fit, and the one behind its tests and bands."""
    stage1, reported = analysis.stage1, analysis.reported
    saved_by = __version__ if reported is None else reported.version
    is_early = stage1.route is Route.WHOLE_SEGMENTS or (
        stage1.route is Route.WHITTLE_FIT and stage1.observed is None
    )
    # A file names the version that last saved it, so an early fit that was saved again has lost
    # its own.
    made_by = f"version {saved_by}"
    if is_early and _release(saved_by) >= _release(FIRST_WITH_WINDOWS):
        made_by = f"a version before {FIRST_WITH_WINDOWS}"
    sentences = [
        f"Spectra were related to covariates by cepstral regression {cite('li2025')}, with the "
        f"Python package cepstral-glm ({made_by})."
    ]
    if is_early or saved_by != __version__:
        tests_by = saved_by if reported is not None and reported.tables else __version__
        if tests_by == __version__:
            later = (
                "Confidence bands and tests were computed from the saved fit by version "
                f"{__version__}"
            )
        else:
            later = (
                f"Tests are as saved by version {tests_by}, and confidence bands were computed "
                f"from the saved fit by version {__version__}"
            )
        sentences.append(f"{later}; repeating the fit itself may need the original version.")
    return sentences


def _release(version: str) -> list[int]:
    """Return the major and the minor number of a version."""
    return [int(number) for number in version.split(".")[:2]]
