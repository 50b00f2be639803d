"""The paper's baseline: penalised least squares on log periodograms, with fixed effects only."""

import numpy as np


def penalised_least_squares(series, design):
    """Return the effect curves (columns, L) at the Fourier frequencies.

    Minimises the squared error of the bias-corrected log periodograms plus lambda times the
    curves' integrated squared second derivatives, with one lambda chosen by GCV.
    """
    length = series.shape[1]
    count = (length - 1) // 2
    logs = np.log(np.abs(np.fft.rfft(series)[:, 1 : count + 1]) ** 2 / length) + np.euler_gamma
    orders = np.arange(count)
    cosines = np.cos(2 * np.pi * np.outer(orders + 1, orders) / length)
    # The penalty is diagonal in the right singular vectors of this root of it.
    _, roughness, curves = np.linalg.svd(orders[:, None] ** 2 * np.linalg.inv(cosines))
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    rotated = left.T @ logs @ curves.T
    outside = (logs**2).sum() - (rotated**2).sum()

    lambdas = np.geomspace(1e-5, 1e4, 91)[:, None, None]
    kept = 1 / (1 + lambdas * roughness**2 / singular[:, None] ** 2)
    squares = outside + (((1 - kept) * rotated) ** 2).sum(axis=(1, 2))
    best = np.argmin(squares / (logs.size - kept.sum(axis=(1, 2))) ** 2)
    return right.T @ (kept[best] * rotated / singular[:, None]) @ curves
