"""Each recording's values at the narrow lines that its curve leaves out."""

from .._typing import Array
from ..cepstra.value import Lines


def line_values(lines: Lines, above_background: bool) -> Array:
    """Return the values (N, parts, lines), if asked without the spectrum beneath each line."""
    if not above_background:
        return lines.values
    if lines.above_background is None:
        raise ValueError(
            "This saved fit does not hold the narrow lines' backgrounds; fit the model again."
        )
    return lines.above_background
