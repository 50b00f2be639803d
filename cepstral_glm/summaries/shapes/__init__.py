"""Shapes that are fitted to the log-spectrum of each piece of a recording: peaks, and a knee.

In: ``observed.LogSpectra``.
Out: parameters (pieces, parts, M), which are NaN where they cannot be measured.
"""
