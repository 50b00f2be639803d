"""Find flat runs and outliers in one series.

In: samples (T,), with NaN for missing ones.
Out: masks (T,) of the samples that are artefacts.
"""
