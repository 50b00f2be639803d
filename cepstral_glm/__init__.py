"""How the power spectrum of a recording depends on who was recorded."""

from . import datasets, estimators, families, preprocess, simulate
from ._version import __version__
from .exceptions import CepstralWarning, ConvergenceWarning, DataWarning, SelectionWarning
from .loading import load
from .measuring import measure_spectra
from .model import CepstralModel
from .results import CepstralResults
from .several_fits import summary_col
from .trial_rows import trials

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
    "families",
    "load",
    "measure_spectra",
    "preprocess",
    "simulate",
    "summary_col",
    "trials",
]
