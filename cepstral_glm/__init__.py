"""How the power spectrum of a recording depends on who was recorded."""

import importlib
from types import ModuleType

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


def __getattr__(name: str) -> ModuleType:
    # It needs scikit-learn, so it is imported on first use, and "import *" leaves it out.
    if name == "decoding":
        return importlib.import_module(f"{__name__}.decoding")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
