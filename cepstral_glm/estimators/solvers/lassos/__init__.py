"""Lassos on whole terms, on responses and on single entries.

In: the moments of covariates and cepstra, and a penalty or a criterion for one.
Out: sparse slopes (P, K).
"""
