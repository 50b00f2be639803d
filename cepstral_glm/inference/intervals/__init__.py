"""Pointwise intervals and simultaneous bands.

In: coefficients, their covariance or their draws, and the points at which to evaluate them.
Out: estimates with standard errors and limits, for one part or for many.
"""
