"""Replicates of a study, and an estimator refitted to each.

In: a stage 2 fit, a kind of replicate and a random generator.
Out: draws (B, Q, K) of the coefficients.
"""
