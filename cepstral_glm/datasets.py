"""A simulated study of postural sway, with known effects."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ._checks import check_integer
from ._typing import Array, Seed
from .basis.cosines import cosine_basis
from .simulate import from_cepstra

__all__ = ["make_sway_study", "sway_study_effects"]

_FS, _SAMPLES = 25.0, 750
_MEAN_CEPSTRUM = np.array([-2.0, 1.3, -0.35, 0.2, -0.15])
_SUBJECT_SD = np.array([0.3, 0.14, 0.1, 0.06, 0.05])
_COVARIATES = pd.DataFrame.from_dict(
    {
        "age": (68, 8, 45, 92, 0, 0.45, 0.0),
        "FES": (30, 10, 10, 100, 0, 0.6, 0.55),
        "ABC": (74, 13, 0, 100, 0, -0.65, -0.5),
        "TUG": (11, 2.4, 5, 30, 1, 0.8, 0.0),
        "4SST": (12, 2.8, 5, 30, 1, 0.75, 0.0),
        "PWS": (1.1, 0.18, 0.4, 2, 2, -0.75, 0.25),
        "FWS": (1.6, 0.25, 0.6, 3, 2, -0.75, 0.3),
    },
    orient="index",
    columns=["mean", "sd", "low", "high", "decimals", "frailty", "fear"],
)
_EFFECTS_PER_SD = np.array(
    [
        [0.4, 0.0, -0.14, 0.0, 0.0],
        [0.18, -0.3, -0.12, 0.0, 0.0],
        [-0.35, 0.0, 0.0, 0.0, 0.0],
        [0.1, 0.15, 0.0, 0.0, 0.0],
        [0.0, -0.1, 0.0, 0.1, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0],
    ]
)
_SLOPES = _EFFECTS_PER_SD / _COVARIATES["sd"].to_numpy()[:, None]
_INTERCEPT = _MEAN_CEPSTRUM - _COVARIATES["mean"].to_numpy() @ _SLOPES


def make_sway_study(n_subjects: int = 29, seed: Seed = None) -> pd.DataFrame:
    """Simulate a study of standing balance, shaped like that in Li and Dong (2025, Section 5).

    No real person is in these data. :func:`sway_study_effects` gives the true effects.

    Parameters
    ----------
    n_subjects : int
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row per simulated subject.

        ============  ========================================================================
        ``series``    sway length in mm per sample: 30 s at 25 Hz
        ``ap, ml``    centre of pressure in mm, of which ``series`` is ``sway_length(ap, ml)``
        ``age``       years
        ``FES``       fear of falling, from 10 to 100
        ``ABC``       confidence in one's balance, from 0 to 100
        ``TUG``       Timed Up and Go test, in seconds
        ``4SST``      Four Square Step Test, in seconds; write ``Q("4SST")`` in a formula
        ``PWS, FWS``  preferred and fast walking speed, in m/s; these have no effect
        ============  ========================================================================

    Examples
    --------
    >>> data = make_sway_study(seed=0)
    >>> data.shape, data["series"].iloc[0].shape
    ((29, 10), (750,))
    """
    check_integer("n_subjects", n_subjects, 1, 10**5)
    rng = np.random.default_rng(seed)
    loadings = _COVARIATES[["frailty", "fear"]].to_numpy()
    scores = rng.standard_normal((n_subjects, 2)) @ loadings.T
    scores += rng.standard_normal(scores.shape) * np.sqrt(1 - (loadings**2).sum(axis=1))
    data = pd.DataFrame(
        {
            name: (about["mean"] + about["sd"] * score)
            .clip(about["low"], about["high"])
            .round(int(about["decimals"]))
            for (name, about), score in zip(_COVARIATES.iterrows(), scores.T, strict=True)
        },
        index=pd.Index([f"sim{i + 1:03d}" for i in range(n_subjects)], name="subject"),
    )
    cepstra = _INTERCEPT + data.to_numpy() @ _SLOPES
    steps = from_cepstra(cepstra + rng.normal(0, _SUBJECT_SD, cepstra.shape), _SAMPLES, seed=rng)
    # A length is positive, and a constant leaves the spectrum alone.
    steps += 0.1 * steps.std(axis=1, keepdims=True) - steps.min(axis=1, keepdims=True)
    path = _wander(steps, rng)
    data = data.assign(series=list(steps), ap=list(path.real.copy()), ml=list(path.imag.copy()))
    data.attrs["description"] = "Simulated postural sway study"
    return data


def _wander(steps: Array, rng: np.random.Generator) -> Array:
    """Walk steps of given lengths in the plane, turning at random and towards the centre."""
    path = np.zeros((len(steps), steps.shape[1] + 1), complex)
    heading = np.exp(2j * np.pi * rng.uniform(size=len(steps)))
    pull = 0.02 / steps.mean(axis=1)
    for t, turn in enumerate(rng.normal(0, 0.5, steps.T.shape)):
        heading = heading * np.exp(1j * turn) - pull * path[:, t]
        heading /= np.abs(heading)
        path[:, t + 1] = path[:, t] + steps[:, t] * heading
    return path


def sway_study_effects(freq: ArrayLike) -> xr.DataArray:
    """Return the true effects in the simulated sway study, per unit of each covariate.

    Parameters
    ----------
    freq : array_like
        Frequencies in Hz, from 0 to 12.5.

    Returns
    -------
    xarray.DataArray
        Effects on log power over ``(term, freq)``. Terms are named as a formula names them.

    Examples
    --------
    >>> float(sway_study_effects([3.0]).sel(term="PWS")[0])
    0.0
    """
    freq = np.atleast_1d(np.asarray(freq, dtype=float))
    if not ((freq >= 0) & (freq <= _FS / 2)).all():
        raise ValueError(f"freq must lie from 0 to {_FS / 2:g} Hz.")
    terms = [name if name.isidentifier() else f'Q("{name}")' for name in _COVARIATES.index]
    curves = np.vstack([_INTERCEPT, _SLOPES]) @ cosine_basis(freq / _FS, len(_INTERCEPT)).T
    return xr.DataArray(curves, {"term": ["Intercept", *terms], "freq": freq})
