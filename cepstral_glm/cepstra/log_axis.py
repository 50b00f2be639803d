"""Whether a logarithmic axis of frequency would give a study plainly narrower bands."""

import numpy as np

from .._typing import Array
from ..basis.cosines import Cosines
from ..inputs.study import Study
from ..spectra.settings import Settings
from .k_advice import log_axis_helps
from .k_rule import UNDERSMOOTHING, mean_filled
from .reduction import OFFSET_SHARES
from .value import Cepstra

# The note is given if K, or else the errors, would fall to these shares. In 16 real and simulated
# studies, either made simultaneous bands at least a fifth narrower. The real ones that met neither
# gained 4 to 15%. No script repeats that comparison.
MOST_K_SHARE, MOST_ERROR_SHARE = 1 / 3, 0.85
# Curves are compared at so many frequencies for each of their cosines.
POINTS_PER_COSINE = 2
# So many curves, spread over the recordings and their parts, suffice for a ratio of spreads. This
# and the number above were chosen by judgement.
MOST_CURVES = 256


def log_axis_note(cepstra: Cepstra, study: Study, settings: Settings) -> str | None:
    """Suggest a log axis if it saves most cosines, or many that carry much of the error."""
    if not log_axis_helps(cepstra):
        return None
    choice = cepstra.k_choice
    assert choice is not None and choice.log_k is not None
    k = round(UNDERSMOOTHING * choice.log_k)
    saves_most = choice.log_k <= MOST_K_SHARE * cepstra.basis.main.size
    if not saves_most and _error_share(cepstra, study, settings, k) > MOST_ERROR_SHARE:
        return None
    return (
        "The detail lies at low frequencies: freq_scale='log' would need far fewer "
        "coefficients, and give narrower confidence bands."
    )


def _error_share(cepstra: Cepstra, study: Study, settings: Settings, k: int) -> float:
    """Return the residual SD with ``k`` log cosines over the present one, on average.

    Fewer cosines remove the noise of measurement, but not the differences between people.
    """
    axis = cepstra.basis.main
    assert isinstance(axis, Cosines)
    coefs = mean_filled(cepstra.coefs)
    x, y = study.design.matrix.astype(float), coefs.reshape(len(coefs), -1)
    residuals = (y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).reshape(-1, axis.size)
    rows = np.linspace(0, len(residuals) - 1, min(len(residuals), MOST_CURVES)).astype(int)

    freq = np.linspace(*axis.limits, POINTS_PER_COSINE * axis.size + 2)[1:-1]
    functions = axis.everywhere(freq)
    mean = functions @ y.mean(axis=0).reshape(-1, axis.size).T
    span = _log_span(mean, freq, k, settings)
    curves = functions @ residuals[rows].T
    spread = np.maximum(curves.std(axis=1), np.finfo(float).tiny)
    return float(np.mean((span @ (span.T @ curves)).std(axis=1) / spread))


def _log_span(mean: Array, freq: Array, k: int, settings: Settings) -> Array:
    """Return an orthonormal basis (F, k) of the log axis that fits the ``mean`` (F, parts) best."""
    offsets = np.multiply(OFFSET_SHARES, settings.freq_range[1])
    spans = [np.linalg.qr(settings.axis(k, offset).everywhere(freq))[0] for offset in offsets]
    return np.asarray(max(spans, key=lambda span: float(np.sum((span.T @ mean) ** 2))))
