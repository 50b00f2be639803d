"""Least squares where some recordings lack some parts of the response, such as a channel."""

import numpy as np

from ..._typing import Array
from .moments import pseudo_inverse, transposed


def fill_absent_parts(x: Array, y: Array, parts: int, inflate: bool = False) -> Array:
    """Replace the NaN in ``y`` (..., N, K) by the fit to the recordings that have that part.

    ``x`` (..., N, Q) is the design, and ``y`` has so many ``parts`` of equal size side by side.
    Least squares on the result equals that on each part's own recordings (Yates 1933). To
    ``inflate`` multiplies a part's residuals by ``N / n``, for n recordings that have it, which
    restores the sandwich variance if they are a fair sample.
    """
    part_size = y.shape[-1] // parts
    absent = np.isnan(y[..., ::part_size])  # (..., N, parts)
    if not absent.any():
        return y
    if x.shape[-1] >= x.shape[-2]:  # no such fit exists, and the mean takes its place
        x = np.ones((x.shape[-2], 1))
    q = np.linalg.qr(x)[0]
    result = np.nan_to_num(y).reshape(*y.shape[:-1], parts, -1)
    for part in np.flatnonzero(absent.reshape(-1, parts).any(axis=0)):
        present, values = ~absent[..., part, None], result[..., part, :]
        # Multiplying by the mask zeroes the absent rows, which may differ within a batch.
        q_present = transposed(q * present)
        fitted = q @ (pseudo_inverse(q_present @ q) @ (q_present @ values))
        residuals = np.where(present, values - fitted, 0.0)
        if inflate:
            # Where no recording has the part there are no residuals, and any divisor will do.
            share_present = np.maximum(present.mean(axis=-2, keepdims=True), 1 / y.shape[-2])
            residuals = 1 / share_present * residuals
        result[..., part, :] = fitted + residuals
    return result.reshape(y.shape)
