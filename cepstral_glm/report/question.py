"""The combinations of design columns that the tables and plots of effects show."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._typing import Array
from ..inputs.design.matrix import Design, positions_by_term


@dataclass(frozen=True)
class Question:
    """Weights ``rows`` (m, Q) on the design's columns, with the name and the term of each row.

    A fit shows the design's own columns, each tested with its term. Marginal means and
    comparisons are a *family*: each row is a term, and tests and bands hold for all rows together.
    ``description`` is a sentence on how a family's rows were made.
    """

    rows: Array
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    kind: Literal["design", "means", "comparisons"]
    intercept: int | None = None
    description: str = ""

    @classmethod
    def of(cls, design: Design) -> "Question":
        """Ask for each column of the design."""
        rows = np.eye(len(design.columns))
        return cls(rows, design.columns, design.terms, "design", design.intercept)

    @property
    def is_family(self) -> bool:
        """Whether the user asked for these rows."""
        return self.kind != "design"

    @property
    def family_size(self) -> int:
        """The number of rows that share one chance of a false alarm."""
        return len(self.rows) if self.is_family else 1

    @property
    def term_columns(self) -> dict[str, Array]:
        """Positions of each term's rows."""
        return positions_by_term(self.terms)

    def is_level(self, column: int) -> bool:
        """Whether a row is a spectrum itself, and no effect on one."""
        return self.kind == "means" or column == self.intercept

    def unit_of(self, column: int) -> str:
        """Return a key that is the same for rows whose plots should share their limits."""
        return self.kind if self.kind == "means" or self.description else self.terms[column]
