"""From spectra tabulated by cell of frequency to a few coefficients.

In: a table (N, parts, cells) of log power or coherency.
Out: the lines that are set apart, the study's K, and coefficients (N, parts, K).
"""
