"""How the power spectrum of a recording depends on who was recorded."""

from . import datasets, estimators, preprocess, simulate
from ._version import __version__
from .exceptions import CepstralWarning, ConvergenceWarning, DataWarning, SelectionWarning
from .model import CepstralModel
from .results import CepstralResults
from .storage import load

__all__ = [
    "CepstralModel",
    "CepstralResults",
    "CepstralWarning",
    "ConvergenceWarning",
    "DataWarning",
    "SelectionWarning",
    "__version__",
    "datasets",
    "estimators",
    "load",
    "preprocess",
    "simulate",
]
