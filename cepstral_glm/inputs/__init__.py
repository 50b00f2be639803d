"""From formulas, frames and arrays to checked series and a design matrix.

In: the arguments of the model's constructors: series in any layout, covariates, a formula,
sampling rates and groups.
Out: a ``Study``: the subjects that can be fitted, their ``Design``, a source that serves their
series in blocks, and the reason why each other subject was dropped.

``readers.arguments.read`` turns the arguments into a ``Reading``, and ``study.assemble`` turns
that into the ``Study``. Each entry below imports only from the entries after it:

``supplied/``
    Do all this for spectra that were computed elsewhere.
``study``, ``all_subjects``
    Drop or refuse unusable subjects; remember everyone, so that another formula can be tried.
``recutting``
    Cut long segments to the length of short ones, for a Whittle fit.
``readers/``
    Read each layout: arrays, nested columns, long tables, xarray and MNE.
``recordings/``
    Put samples on an even grid, find their segments and faults, and serve them in blocks.
``design/``
    Read the formula and the covariates; build the design matrix, and its rows for new data.
``channels``, ``dataframes``, ``labels``
    Match channels by name, convert other libraries' tables, and match subjects by label.
"""
