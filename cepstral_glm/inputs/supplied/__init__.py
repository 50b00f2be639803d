"""From spectra that were computed elsewhere to a study of log power on one grid.

In: the arguments of ``CepstralModel.from_spectra``.
Out: a ``Study`` without recordings, and its ``CommonSpectra``.

Each entry imports only from the entries after it:

``assembly``
    Drop or refuse unusable subjects, and build the design.
``arguments``, ``cells``
    Read each layout, and one recording's array, pandas, xarray or MNE object.
``missing_bins``
    Find the frequencies that can be modelled, and deal with the bins that some spectra lack.
``grids``
    Put all spectra on one grid, and blur them alike.
``given``, ``noise``
    Convert to log power and check the scale; judge the noise from the spectra.
"""
