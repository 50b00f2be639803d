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

# The numbers here define the simulated study. They are its truth, and not estimates from data.
_FS, _SAMPLES = 25.0, 750
# The mean cepstrum, and the standard deviation of subjects around their expected one.
_MEAN_CEPSTRUM = np.array([-2.0, 1.3, -0.35, 0.2, -0.15])
_SUBJECT_SD = np.array([0.3, 0.14, 0.1, 0.06, 0.05])
# Each covariate is normal, clipped and rounded. It loads on two latent traits, frailty and fear,
# which make the covariates correlated.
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
# A row per covariate, in the order above, and a column per cepstral coefficient.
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
# The shortest step, in standard deviations of the steps.
_SHORTEST_STEP = 0.1
# At each step the path turns by a normal angle with this standard deviation, in radians, and is
# pulled to the centre by this much per mean step of distance. Neither changes a step's length.
_TURN_SD, _CENTRE_PULL = 0.5, 0.02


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
    columns = {}
    for (name, covariate), score in zip(_COVARIATES.iterrows(), scores.T, strict=True):
        values = covariate["mean"] + covariate["sd"] * score
        clipped = values.clip(covariate["low"], covariate["high"])
        columns[name] = clipped.round(int(covariate["decimals"]))
    subjects = pd.Index([f"sim{i + 1:03d}" for i in range(n_subjects)], name="subject")
    data = pd.DataFrame(columns, index=subjects)
    cepstra = _INTERCEPT + data.to_numpy() @ _SLOPES
    steps = from_cepstra(cepstra + rng.normal(0, _SUBJECT_SD, cepstra.shape), _SAMPLES, seed=rng)
    # A length is positive, and a constant leaves the spectrum alone.
    steps += _SHORTEST_STEP * steps.std(axis=1, keepdims=True) - steps.min(axis=1, keepdims=True)
    path = _wander(steps, rng)
    data = data.assign(series=list(steps), ap=list(path.real.copy()), ml=list(path.imag.copy()))
    data.attrs["description"] = "Simulated postural sway study"
    return data


def _wander(steps: Array, rng: np.random.Generator) -> Array:
    """Walk steps of given lengths in the plane, turning at random and towards the centre.

    ``steps`` (N, T) gives positions (N, T + 1) as complex numbers, from the origin.
    """
    path = np.zeros((len(steps), steps.shape[1] + 1), complex)
    heading = np.exp(2j * np.pi * rng.uniform(size=len(steps)))
    pull = _CENTRE_PULL / steps.mean(axis=1)
    for t, turn in enumerate(rng.normal(0, _TURN_SD, steps.T.shape)):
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
