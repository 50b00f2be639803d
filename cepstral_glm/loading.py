"""Turn a saved fit back into results."""

import os

from .model import restored
from .results import CepstralResults
from .storage.files import read


def load(path: str | os.PathLike[str]) -> CepstralResults:
    """Read a saved fit, from this or any earlier release.

    Loading runs no code from the file. However, methods that take new covariates, such as
    :meth:`CepstralResults.predict`, evaluate the stored formula. A formula is Python code, so call
    them only if you trust the file.

    Parameters
    ----------
    path : str or path-like
        A file that :meth:`CepstralResults.save` wrote.

    Returns
    -------
    CepstralResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release; or if
        xarray wrote it again as netCDF-4, and neither netCDF4 nor h5netcdf is installed.

    See Also
    --------
    CepstralResults.save : Save a fit to a file.
    CepstralResults.deviations : Compare new people with the cohort.
    """
    return restored(read(path))
