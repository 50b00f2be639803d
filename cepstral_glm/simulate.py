"""Simulated series with known spectra, and the two examples of Li and Dong (2025)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft, linalg

from ._checks import check_between, check_integer
from ._typing import Array, Seed
from .basis.cosines import cosine_basis, norms
from .simulation.synthesis import shaped_noise

__all__ = ["SimulatedStudy", "example1", "example2", "from_cepstra", "from_log_spectrum"]

# A series that must not wrap around is cut from a periodic one this many times longer. More would
# bring its autocovariances closer to those of the spectrum, at a cost in time and memory.
LENGTH_FACTOR = 8
# In both examples of Li and Dong (2025), a subject's own curve has this many random coefficients.
RANDOM_COEFFICIENTS = 3


def from_log_spectrum(
    log_spectrum: Callable[[Array], ArrayLike],
    n_samples: int,
    *,
    wrap: bool = False,
    seed: Seed = None,
) -> Array:
    """Simulate Gaussian series with a given log-spectrum.

    Parameters
    ----------
    log_spectrum : callable
        Maps F frequencies, from 0 to 1/2 cycles per sample, to an array (..., F) with a
        log-spectrum per series. Zero everywhere is white noise of unit variance.
    n_samples : int
        Length of each series.
    wrap : bool
        If True the series wrap around, as in the paper's tables, and their periodograms cannot
        leak. If False they are stretches of longer series, as recordings are.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray of shape (..., n_samples)

    Examples
    --------
    >>> from_log_spectrum(lambda freq: -4 * freq, 200, seed=0).shape
    (200,)
    """
    check_integer("n_samples", n_samples, 2, 10**8)
    length = n_samples if wrap else LENGTH_FACTOR * n_samples
    freq = fft.rfftfreq(length)
    curves = np.asarray(log_spectrum(freq), dtype=float)
    if curves.shape[-1:] != freq.shape or not np.isfinite(curves).all():
        raise ValueError("The log-spectrum must be finite, with frequency on its last axis.")
    return shaped_noise(curves, length, np.random.default_rng(seed))[..., :n_samples].copy()


def from_cepstra(
    cepstra: ArrayLike, n_samples: int, *, wrap: bool = False, seed: Seed = None
) -> Array:
    """Simulate Gaussian series with given cepstra.

    Parameters
    ----------
    cepstra : array_like of shape (..., K)
        Coefficients of ``1, sqrt(2) cos(2 pi w), sqrt(2) cos(4 pi w), ...`` in the log-spectrum.
    n_samples, wrap, seed
        As for :func:`from_log_spectrum`.

    Returns
    -------
    ndarray of shape (..., n_samples)

    Examples
    --------
    >>> from_cepstra([[0, 1], [0, -1]], 200, seed=0).shape
    (2, 200)
    """
    coefs = np.atleast_1d(np.asarray(cepstra, dtype=float))
    return from_log_spectrum(
        lambda freq: coefs @ cosine_basis(freq, coefs.shape[-1]).T, n_samples, wrap=wrap, seed=seed
    )


@dataclass(frozen=True)
class SimulatedStudy:
    """A simulated study with its truth.

    Attributes
    ----------
    series : ndarray of shape (N, T)
    exog : pandas.DataFrame
        The design: ``Intercept``, ``x1``, ``x2``, ...
    params : pandas.DataFrame
        The true coefficients, laid out as a fit's ``params``.
    cepstra : ndarray of shape (N, K)
        Each subject's true cepstrum, with its random part.
    """

    series: Array
    exog: pd.DataFrame
    params: pd.DataFrame
    cepstra: Array

    @property
    def data(self) -> pd.DataFrame:
        """A row per subject, with the covariates and a column ``series`` of arrays."""
        return self.exog.drop(columns="Intercept").assign(series=list(self.series))

    @property
    def formula(self) -> str:
        """The formula with every covariate."""
        return "series ~ " + " + ".join(self.exog.columns[1:])

    def effects(self, freq: ArrayLike) -> xr.DataArray:
        """Return the true curves over ``(term, freq)``, at frequencies in cycles per sample."""
        freq = np.atleast_1d(freq)
        curves = self.params.to_numpy() @ cosine_basis(freq, self.params.shape[1]).T
        return xr.DataArray(curves, {"term": list(self.params.index), "freq": freq})


def example1(
    n_subjects: int = 50,
    n_samples: int = 50,
    *,
    n_covariates: int = 1,
    sd: float = 0.5,
    wrap: bool = False,
    seed: Seed = None,
) -> SimulatedStudy:
    """Simulate the paper's Example 1: one uniform covariate matters, and the rest are noise.

    The intercept is ``2 cos(2 pi w)`` and the effect of ``x1`` is ``2 cos(4 pi w)``.

    Parameters
    ----------
    n_subjects, n_samples, n_covariates : int
    sd : float
        Standard deviation of the three random coefficients of each subject's own curve. The
        paper's text has a variance of 0.5, but its tables match this default.
    wrap, seed
        As for :func:`from_log_spectrum`.

    Returns
    -------
    SimulatedStudy
    """
    check_integer("n_subjects", n_subjects, 1)
    check_integer("n_covariates", n_covariates, 1)
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_subjects, n_covariates))
    x[:, 0] = rng.uniform(size=n_subjects)
    return _study(x, [[0, 2, 0], [0, 0, 2]], n_samples, sd, wrap, rng)


def example2(
    n_subjects: int = 50,
    n_samples: int = 50,
    *,
    n_covariates: int = 10,
    tau: float = 0.0,
    sd: float = 0.5,
    wrap: bool = False,
    seed: Seed = None,
) -> SimulatedStudy:
    """Simulate the paper's Example 2: two of several correlated normal covariates matter.

    The intercept is ``2 cos(2 pi w)``, the effect of ``x1`` is ``2 cos(4 pi w) + 2 cos(6 pi w)``
    and that of ``x2`` is ``2 cos(8 pi w)``.

    Parameters
    ----------
    n_subjects, n_samples, n_covariates : int
    tau : float
        Covariates p and q have the correlation ``tau ** abs(p - q)``.
    sd, wrap, seed
        As for :func:`example1`.

    Returns
    -------
    SimulatedStudy

    Examples
    --------
    >>> example2(30, 100, n_covariates=3, seed=0).formula
    'series ~ x1 + x2 + x3'
    """
    check_integer("n_subjects", n_subjects, 1)
    check_integer("n_covariates", n_covariates, 2)
    check_between("tau", tau, -1, 1)
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(linalg.toeplitz(tau ** np.arange(n_covariates)))
    x = rng.standard_normal((n_subjects, n_covariates)) @ root.T
    return _study(x, [[0, 2, 0, 0, 0], [0, 0, 2, 2, 0], [0, 0, 0, 0, 2]], n_samples, sd, wrap, rng)


def _study(
    x: Array,
    cosines: list[list[int]],
    n_samples: int,
    sd: float,
    wrap: bool,
    rng: np.random.Generator,
) -> SimulatedStudy:
    """Simulate a study with the covariates ``x`` (N, P).

    ``cosines`` has a row for the intercept and for each of the first covariates, which holds the
    amplitudes of ``1, cos(2 pi w), cos(4 pi w), ...``. The other covariates have no effect.
    """
    n, p = x.shape
    k = len(cosines[0])
    exog = pd.DataFrame(
        np.c_[np.ones(n), x], columns=["Intercept", *(f"x{i + 1}" for i in range(p))]
    )
    params = np.zeros((p + 1, k))
    params[: len(cosines)] = np.array(cosines) / norms(k)
    cepstra = exog.to_numpy() @ params
    random_amplitudes = rng.normal(0, sd, (n, RANDOM_COEFFICIENTS))
    cepstra[:, :RANDOM_COEFFICIENTS] += random_amplitudes / norms(RANDOM_COEFFICIENTS)
    series = from_cepstra(cepstra, n_samples, wrap=wrap, seed=rng)
    return SimulatedStudy(series, exog, pd.DataFrame(params, exog.columns), cepstra)
