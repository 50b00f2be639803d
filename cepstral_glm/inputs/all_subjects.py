"""Everyone who was given, before anyone is dropped: what a model needs to take another formula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from .._typing import Array
from .design.formula import parse_formula, split_formula
from .readers.arguments import Reading, with_right_side
from .readers.layouts import SubjectRows


@dataclass(frozen=True)
class AllSubjects:
    """A reading without its covariates. ``left`` is the text of the formula's left side.

    ``groups`` are those of ``groups=``. The groups of a random term go with their formula.
    """

    layout: SubjectRows
    rates: Array
    groups: tuple[str, Any] | None
    left: str

    @classmethod
    def of(cls, reading: Reading) -> "AllSubjects":
        """Keep what does not depend on the right side."""
        groups = None
        if reading.given_groups is not None:
            name, labels = reading.given_groups
            groups = name, labels.copy()
        left = split_formula(reading.formula)[0] if reading.formula else ""
        return cls(replace(reading.layout, columns={}), reading.rates.copy(), groups, left)

    def read(self, formula: str, caller: Mapping[str, Any]) -> Reading:
        """Read another right side."""
        left, right = split_formula(formula)
        if left and "".join(left.split()) != "".join(self.left.split()):
            raise ValueError(
                f"with_formula keeps the series, so the left side cannot be {left!r}. Leave it "
                "empty, as in '~ age + sex', or build a new model."
            )
        all_columns = self.layout.all_columns
        _, side = parse_formula(f"~ {right}", list(all_columns), caller)
        columns = {name: all_columns[name] for name in side.needed}
        for name, column in columns.items():
            if column is None:
                raise ValueError(f"{name!r} varies within a series; a covariate needs one value.")
            columns[name] = column.to_series() if isinstance(column, xr.DataArray) else column
        layout = replace(self.layout, columns=columns)
        return with_right_side(layout, self.rates, self.groups, side, f"{self.left} ~ {right}")
