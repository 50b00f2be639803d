"""Turn a saved fit back into results."""

import os

from .model import restored
from .results import CepstralResults
from .storage.files import read


def load(path: str | os.PathLike[str]) -> CepstralResults:
    """Read a fit that :meth:`CepstralResults.save` wrote, in this or any earlier release.

    Loading runs nothing from the file. ``predict`` with new data does evaluate the stored
    formula, which is Python code, so call it only on files that you trust.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    CepstralResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release; or if
        xarray wrote it again as netCDF-4, and neither netCDF4 nor h5netcdf is installed.
    """
    return restored(read(path))
