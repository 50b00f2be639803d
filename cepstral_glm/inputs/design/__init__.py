"""From a formula and columns of covariates to a checked design matrix.

In: a formula with a column per name, or a matrix.
Out: a ``Design``, which can also build the rows for new data.
"""
