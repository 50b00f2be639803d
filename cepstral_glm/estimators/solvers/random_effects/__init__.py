"""Restricted maximum likelihood for a random curve per group.

In: covariates (N, P), cepstra (N, K) and groups (N,).
Out: the covariances between and within groups, and the slopes under them.
"""
