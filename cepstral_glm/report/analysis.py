"""The value that every table, plot and saved fit is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..basis.axes import Basis
from ..cepstra.value import Cepstra
from ..inference.core import Inference
from ..inference.fit import Fit
from ..inputs.study import Study
from .question import Question


@dataclass(frozen=True)
class ReportedTests:
    """The tests that a saved fit holds, and the ``version`` of the package that saved it.

    ``tables`` has the columns of ``anova()``, under the dimensions of its ``by``. It is empty for
    files of format versions 1 and 2, and for results that were derived from a saved fit.
    """

    version: str
    tables: Mapping[tuple[str, ...], Mapping[str, list[Any]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Region:
    """The ``weights`` of the model's channels, and the recordings ``left_out`` for lack of one."""

    weights: Mapping[Any, float]
    left_out: tuple[Any, ...]


@dataclass(frozen=True)
class Analysis:
    """The ``inference`` about a ``study``, whose subjects and design columns label it.

    ``selection`` has the label of each dimension that ``sel`` has dropped. A fit that was
    loaded has the tests that it ``reported``. If the channels on show are ``regions``, those are
    described by name. Marginal means and comparisons are ``asked`` for.
    """

    study: Study
    inference: Inference
    selection: Mapping[str, Any] = field(default_factory=dict)
    reported: ReportedTests | None = None
    regions: Mapping[str, Region] = field(default_factory=dict)
    asked: Question | None = None

    @property
    def question(self) -> Question:
        """What the tables and plots of effects show: by default, each column of the design."""
        return self.asked or Question.of(self.study.design)

    @property
    def stage1(self) -> Cepstra:
        """The outcome of stage 1."""
        return self.inference.stage1

    @property
    def fit(self) -> Fit:
        """The fit of stage 2."""
        return self.inference.fit

    @property
    def basis(self) -> Basis:
        """The basis of the intervals: stage 1's, or a wider one if bootstrap replicates chose."""
        return self.inference.uncertainty.basis

    @property
    def columns(self) -> pd.Index:
        """The question's rows as the index of a table."""
        return pd.Index(self.question.columns, object, name="term")

    @property
    def design_columns(self) -> pd.Index:
        """The design's columns as the index of a table."""
        return pd.Index(self.study.design.columns, object, name="term")
