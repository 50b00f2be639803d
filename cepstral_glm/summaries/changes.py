"""Regress the part of each recording's surface that changes over time."""

from ..basis.axes import Interval
from ..inference.core import Inference


def regress_changes(inference: Inference) -> dict[str, Inference]:
    """Regress by OLS what varies along each further smooth axis, such as time; by its name."""
    if inference.fit.ols is None:
        return {}
    return {
        axis.dim: inference.change_along(axis)
        for axis in inference.stage1.basis.part.others
        if isinstance(axis, Interval) and axis.size > 1
    }
