"""Find envelopes: the smallest subspaces that hold all of an effect.

In: the moments of covariates and cepstra.
Out: an orthonormal basis of each dimension, and the choice among them.
"""
