"""Labelled arrays and tables of a fit.

In: an ``Analysis``, and the frequencies, bands or terms asked for.
Out: pandas and xarray objects.
"""
