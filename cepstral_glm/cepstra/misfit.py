"""How far the series' smooth curves lie from their observed spectra, on average."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array
from ..basis.axes import Interval, Span
from ..basis.cosines import within
from ..spectra.cells import mean_of_present
from ..spectra.value import Spectra

# Real spectra are never exactly smooth, so a misfit is judged by whether it matters: by whether it
# passes 10% in power, and the 99% interval of the mean spectrum's shape. Tighter values would flag
# misfits too small to change a conclusion. Chosen by judgement.
LEAST_TOLERANCE, TOLERANCE_LEVEL = 0.1, 0.01


@dataclass(frozen=True)
class CurveMisfit:
    """The ``observed`` and ``fitted`` mean log-spectrum at ``freq``, over subjects and parts.

    ``mean`` is their difference, which is NaN where the curves bridge a line. ``se`` is the
    error of the observed mean's shape, with ``df`` degrees of freedom.
    """

    freq: Array
    observed: Array
    fitted: Array
    mean: Array
    se: Array
    df: int

    def tolerance(self, level: float = TOLERANCE_LEVEL) -> Array:
        """Return the misfit that is too small to matter, with an interval of this ``level``."""
        return np.maximum(-special.stdtrit(self.df, level / 2) * self.se, LEAST_TOLERANCE)

    @classmethod
    def of(
        cls, observed: Spectra, coefs: Array, axis: Interval, bridged: tuple[Span, ...]
    ) -> "CurveMisfit":
        """Compare spectra with the curves of their ``coefs`` (N, parts, K), cell by cell.

        The error is that of a mean over N subjects, each without its own level.
        """
        spectra = mean_of_present(observed.values, axis=1)
        typical = mean_of_present(coefs, axis=1).mean(axis=0)
        # A cell may be wider than the curves' detail, so they are averaged over it too, at the
        # midpoints of its thirds.
        nodes = observed.cells.edges[0] + np.outer(
            [1 / 6, 1 / 2, 5 / 6], np.ptp(observed.cells.edges, axis=0)
        )
        fitted = np.mean([axis.everywhere(points) @ typical for points in nodes], axis=0)
        shapes = spectra - spectra.mean(axis=1, keepdims=True)
        se = shapes.std(axis=0, ddof=1) / np.sqrt(len(shapes))
        mean = spectra.mean(axis=0)
        on_line = np.any([within(points, bridged) for points in nodes], axis=0)
        misfit = np.where(on_line, np.nan, mean - fitted)
        return cls(observed.cells.freq, mean, fitted, misfit, se, len(shapes) - 1)
