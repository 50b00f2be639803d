"""Series with given spectra, and stage 1 run on them, for the spectral bootstrap.

In: cepstra (N, K) and the segments of the real recordings.
Out: simulated series, or the cepstra (N, K) estimated from them.
"""
