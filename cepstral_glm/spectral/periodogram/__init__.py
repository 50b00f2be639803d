"""Periodograms of whole segments, raw or prewhitened.

In: a block of series (N, T) without gaps.
Out: their ordinates at the Fourier frequencies of a band, and what each is worth.
"""
