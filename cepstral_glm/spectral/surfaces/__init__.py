"""Stage 1 for spectra that change over time.

In: a ``Study`` and a window.
Out: log power by time and cell, and from that the coefficients of each recording's surface.
"""
