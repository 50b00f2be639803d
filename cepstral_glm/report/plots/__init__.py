"""Figures of effects, spectra, criteria and diagnostics.

In: an ``Analysis``, and what the user asked to see.
Out: a matplotlib figure. Global settings are left as they were.
"""
