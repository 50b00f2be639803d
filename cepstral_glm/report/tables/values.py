"""The one way from values that each recording has to a table of effects on them."""

import pandas as pd

from ..._checks import check_between
from ..._parallel import Runner
from ..._typing import Array
from ...summaries.effects import effects_on_values
from ..analysis import Analysis
from .curves import adjusts, effects_table


def effects_on(
    analysis: Analysis,
    values: Array,
    levels: list[pd.Index],
    alpha: float,
    scale: str,
    runner: Runner | None,
) -> pd.DataFrame:
    """Regress ``values`` (N, ...) on the design, with the fit's groups, errors and correction.

    ``levels`` label the further axes of the values. See ``effects_on_values`` for NaN and for the
    ``runner``.
    """
    check_between("alpha", alpha, 0, 1)
    analysis.basis.quantity.scale(scale, effect=True)
    adjust, rows = adjusts(analysis), analysis.question.rows
    columns = values.reshape(len(values), -1)
    found = effects_on_values(analysis.inference, rows, columns, alpha, scale, adjust, runner)
    return effects_table(analysis, found, levels, adjust)
