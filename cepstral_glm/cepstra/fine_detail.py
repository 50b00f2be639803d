"""What is left of each spectrum once its smooth curve is taken away."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..basis.axes import Span
from .projection import bridged_cells
from .value import Cepstra


@dataclass(frozen=True)
class FineDetail:
    """Arrays (N,) over all channels of a recording.

    The ``roughness`` is the median step between neighbouring frequencies, which measures noise. The
    ``spike`` is the largest rise above the curve, and lies at ``spike_freq``.
    """

    roughness: Array
    spike: Array
    spike_freq: Array


def fine_detail(cepstra: Cepstra, bridged: tuple[Span, ...]) -> FineDetail:
    """Describe how spectra scatter about their smooth curves, outside some ``bridged`` bands."""
    assert cepstra.observed is not None
    freq = cepstra.observed.cells.freq
    kept = ~bridged_cells(cepstra.observed.cells, bridged)
    smooth = cepstra.coefs @ cepstra.basis.main.everywhere(freq[kept]).T
    scatter = (cepstra.observed.values[..., kept] - smooth).reshape(len(smooth), -1)
    places = np.nan_to_num(scatter, nan=-np.inf).argmax(axis=1)
    return FineDetail(
        roughness=np.nanmedian(np.abs(np.diff(scatter)), axis=1),
        spike=np.nanmax(scatter, axis=1),
        spike_freq=freq[kept][places % kept.sum()],
    )
