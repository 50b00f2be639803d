"""Tests that some curves are zero at every frequency.

In: a fit, and rows (q, Q) that combine its terms.
Out: a statistic and its p-value, by the default sign-flip test or by a named one.
"""
